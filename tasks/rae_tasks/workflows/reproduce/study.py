"""What `rae reproduce` was asked for, and the registrations that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rae_catalog.cases import Catalogue
from rae_catalog.load import load_catalogue
from rae_core.errors import InputError
from rae_core.raster.read.source import read_header
from rae_core.raster.stores.datasets import open_dataset
from rae_tasks.planning.options import ROLES
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.register import Register
from rae_tasks.workflows.reproduce.files import find_files
from rae_tasks.workflows.reproduce.stand_ins import StandInFiles

_SIMULATOR_VERSION = 1  # raise it when the simulator changes its pixels


@dataclass(frozen=True)
class Study:
    """Without `data`, the scenes are simulated."""

    out: str
    data: str | None = None
    catalog: str | None = None
    cache: str | None = None
    seed: int = 0

    @cached_property
    def catalogue(self) -> Catalogue:
        return load_catalogue(self.catalog, self.data)

    @cached_property
    def _found(self) -> dict[str, list[str]]:
        return {}

    def stand_in(self, key: str) -> StandInFiles:
        image = self.catalogue.images[key]
        if image.stand_in is None:
            raise InputError(f"The image {key} has no stand-in. Add [images.{key}.stand_in], or use --data.")
        return StandInFiles(key, image, image.stand_in)

    def stand_in_folder(self, key: str) -> Path:
        return Path(self.out) / "simulated" / f"{key}-{digest(_SIMULATOR_VERSION, self.catalogue.images[key])[:8]}"

    def files(self, key: str) -> list[str]:
        """Those of an image. Raises `InputError` if they are not to be had."""
        if self.data:
            if key not in self._found:
                self._found[key] = find_files(self.catalogue.images[key], self.data)
            return self._found[key]
        return sorted(str(self.stand_in_folder(key) / name) for name in self.stand_in(key).rasters)

    def registration(self, key: str, preset: str, order: int) -> Register:
        """The task, once the case's files exist."""
        case, parts = self.catalogue.cases[key], self.catalogue.images_of(key)
        files = {part: self.files(image) for part, image in parts.items()}
        options: dict[str, Any] = {
            f"{role}_{name}": value
            for role in ROLES
            for name, value in self._image_options(parts[role], files[role]).items()
        }
        max_shift = case.max_shift
        if case.initial_shift and preset == "paper":
            corners = options["reference_corners"]
            source = read_header(files["reference"], corners=np.reshape(corners, (4, 2)) if corners else None).source
            options["initial_shift"] = np.multiply(
                case.initial_shift, case.resolution / source.georeference.pixel_size()
            )
        elif case.initial_shift:  # the vote needs no help, and so does not depend on the shift's unpublished sign
            max_shift += float(np.hypot(*case.initial_shift))
        return Register(
            **files,
            out=Path(self.out) / "runs" / f"case{key}-{preset}-order{order}",
            cache=self.cache or Path(self.out) / "stages",
            preset=preset,
            order=order,
            seed=self.seed,
            resolution=case.resolution,
            max_shift=f"{max_shift * case.resolution:.1f}m",
            catalog=self.catalog,
            no_export=True,
            **options,
        )

    def _image_options(self, key: str, files: list[str]) -> dict[str, Any]:
        image = self.catalogue.images[key]
        noise = image.noise.model if image.noise else None
        stand_in = None if self.data else self.stand_in(key)
        return {
            "kind": image.kind,
            "sensor": image.sensor,
            "band": image.band if _has_band(files, image.band) else None,
            "noise": noise and (noise.sigma_a, noise.sigma_p, noise.sigma_mu, noise.sigma_c),
            "corners": stand_in.corners if stand_in else image.corners,
            "view": stand_in.spec.view if stand_in else image.view,
        }


def _has_band(files: list[str], band: int | None) -> bool:
    """A product's band may be a file of its own."""
    with open_dataset(files) as dataset:
        return band is not None and dataset.count > 1
