"""One band of a user's product, described from its headers alone."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.geometry.grid import Shape
from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.hints import Hints, read_hints
from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.bands.units import can_hold, states_heights
from rae_core.raster.georeference.crs import body_of
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.georeference.placing import Georeferencing, Placed, place, place_by_arrays, place_by_corners
from rae_core.raster.read.drawing import NotOneRasterError, mosaic
from rae_core.raster.read.omissions import driver_warnings, header_assumptions
from rae_core.raster.stores.datasets import expand, open_dataset, open_tiles
from rae_core.raster.stores.dependencies import find_dependencies
from rae_core.raster.stores.fingerprint import UNVOUCHED
from rae_core.raster.stores.names import absolute, label, split
from rae_core.raster.vendors.choosing import (
    Choice,
    acquisition_of,
    choose,
    images_behind,
    stated_meanings,
    unfit_meanings,
)
from rae_core.raster.vendors.product import CloudMask, Product
from rae_core.redaction import redacted
from rae_core.settings import Modality

MAX_SIDE = 200_000
MAX_BANDS = 10_000
SIMULATED = "RAE_SIMULATED"  # the tag of a raster that the simulator wrote
_RADAR_WORDS = re.compile(r"\b(VV|VH|HH|HV|sigma0|gamma0|beta0|SAR|Sentinel-1\w?)\b", re.IGNORECASE)
_HEIGHT_WORDS = re.compile(r"(?<!sun )(?<!solar )\b(elevation|height|DEM|DSM|DTM)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    """Band `band` of the dataset, or the tiles, that GDAL opens under `names`.

    `fingerprint` is that of all the `files` that GDAL reads, and of the `part` of them that the names pick. Names and
    files may hold credentials: show `name`. `crs` is the one that the file declares. `kind` is None where only the
    pixels can tell. `nodata` is the user's, beside any that the file tags; `guess_fill` allows untagged fill too.
    `meanings`, one for each band or none, and the `acquisition` come from a product's metadata or a STAC Item.
    `assumptions` are all that was guessed from its headers.
    """

    names: tuple[str, ...]
    band: int
    files: tuple[str, ...]
    fingerprint: str
    crs: str | None
    georeference: Georeference
    kind: Modality | None = None
    nodata: float | None = None
    part: str = ""
    guess_fill: bool = True
    meanings: tuple[Meaning, ...] = ()
    acquisition: Acquisition | None = None
    assumptions: tuple[Assumption, ...] = ()

    @property
    def shape(self) -> Shape:
        return self.georeference.shape

    @property
    def name(self) -> str:
        """For messages."""
        return redacted(self.names[0]) + (f" and {len(self.names) - 1} more tiles" if len(self.names) > 1 else "")

    @property
    def vouched(self) -> bool:
        """Whether a change to it would be seen. If not, its fingerprint holds for this run alone."""
        return not self.fingerprint.startswith(UNVOUCHED)

    @property
    def product(self) -> str | None:
        """The vendor's product that it is part of, such as "Sentinel-2 L2A"."""
        return self.acquisition.product if self.acquisition else None

    def assuming(self, *more: Assumption) -> "Source":
        return replace(self, assumptions=(*self.assumptions, *more))

    def band_names(self, bands: Iterable[int]) -> tuple[str, ...]:
        """The product's names for these bands, counted from 1; none unless it names them all."""
        names = [self.meanings[band - 1].name for band in bands] if self.meanings else []
        return tuple(filter(None, names)) if all(names) else ()


@dataclass(frozen=True)
class Header:
    """A source, and what else is known of it before its pixels are read.

    `clouds` are the masks that its `product` lists for it. `sensor_clues` is text in which to look for a sensor.
    `counts` says that its pixels are integers.
    """

    source: Source
    product: Product | None
    clouds: tuple[CloudMask, ...]
    sensor_clues: str
    warnings: list[str]
    simulated: bool
    hints: Hints
    counts: bool
    band_count: int


def read_header(
    paths: list[str],
    *,
    band: int | None = None,
    subdataset: str | None = None,
    georeferencing: Georeferencing = "auto",
    corners: np.ndarray | None = None,
    nodata: float | None = None,
    subdataset_flag: str | None = None,
    any_lattice: bool = False,
) -> Header:
    """Describe a raster, its tiles, or the image to match of a vendor's product.

    `corners` (4, 2) are the lon/lat of the outer corners, clockwise from that of the first pixel.
    `subdataset_flag` is the option that an error may advise, where the command has one. With `any_lattice`, tiles
    may differ in CRS and pixel size, and are resampled to those of the first.
    """
    names = [name for path in paths for name in expand(absolute(path))]
    if len(names) > 1 and not any_lattice:
        with open_tiles(names) as tiles:
            mosaic(tiles)  # raises if they need resampling
    choice = choose(names[0], band, subdataset, subdataset_flag) if len(names) == 1 else Choice(names[0], band)
    return describe(choice, names[1:], georeferencing=georeferencing, corners=corners, nodata=nodata)


def describe(
    choice: Choice,
    more_tiles: Sequence[str] = (),
    *,
    georeferencing: Georeferencing = "auto",
    corners: np.ndarray | None = None,
    nodata: float | None = None,
) -> Header:
    """`read_header` for a raster that is chosen already."""
    names, name, product = [choice.name, *more_tiles], redacted(choice.name), choice.product
    mtl = product.mtl if product else None
    with open_dataset(names) as dataset:
        _check(dataset, choice.name, choice.band or 1)
        hints = read_hints(dataset, choice.name, choice.band)
        band = hints.bands[0]
        placed = _place(dataset, choice.name, georeferencing, corners, product)
        images = list(dict.fromkeys(filter(None, images_behind(dataset, choice))))
        warnings = [*map(redacted, (*choice.warnings, *placed.warnings)), *driver_warnings(dataset, name)]
        dtype, tags, band_count = dataset.dtypes[band - 1], dataset.tags(), dataset.count
        kind = next((image.kind for image in images if image.kind), product.kind if product and images else None)
        kind = kind or _stated_kind(dataset, band)
        meanings = stated_meanings(dataset, choice)
        assumed = [*header_assumptions(dataset, choice, hints), *unfit_meanings(dataset, choice), *placed.assumptions]

    if nodata is not None and not can_hold(dtype, nodata):
        warnings.append(f"{name}: no pixel of type {dtype} can be {nodata:g}, so that nodata value is ignored.")
        nodata = None
    if nodata is None and images and images[0].nodata is not None and can_hold(dtype, images[0].nodata):
        nodata = images[0].nodata
    # Some drivers do not list the images that they join, and read a missing one as zeros.
    joined = [] if choice.image else images
    if missing := ", ".join(image.key for image in joined if not image.file.is_file()):
        warnings.append(f"{name}: the files of {missing} are missing, so those bands are empty.")
    unlisted = [split(str(image.file)).container for image in joined if not missing]
    unlisted += [split(file).container for file in product.placing_files] if product else []
    files = find_dependencies(names, [split(str(mtl.path)).container] if mtl else unlisted)

    source = Source(
        names=tuple(names),
        band=band,
        files=files.files,
        fingerprint=files.fingerprint,
        crs=placed.crs,
        georeference=placed.georeference,
        kind=kind,
        nodata=nodata,
        part=files.part,
        meanings=meanings,
        acquisition=acquisition_of(product, images) if product else None,
        assumptions=tuple(assumed),
    )
    clouds = images[0].clouds if images else ()
    counts = dtype.startswith(("int", "uint"))
    return Header(
        source,
        product,
        clouds,
        _sensor_clues(name, tags, product),
        warnings,
        SIMULATED in tags,
        hints,
        counts,
        band_count,
    )


def _place(
    dataset: DatasetReader, name: str, wanted: Georeferencing, corners: np.ndarray | None, product: Product | None
) -> Placed:
    if corners is not None:
        return place_by_corners(redacted(name), corners, dataset.shape)
    if product and product.arrays and wanted in ("auto", "geolocation"):
        return place_by_arrays(dataset, name, product.arrays)
    mtl = product.mtl if product else None
    stated = mtl.corners(dataset.shape) if mtl and wanted == "auto" and not _on_a_body(dataset, name) else None
    if stated is not None:
        return place_by_corners(redacted(name), stated, dataset.shape, inset=0.5)  # an MTL gives the centres of pixels
    return place(dataset, name, wanted)


def _sensor_clues(name: str, tags: dict[str, str], product: Product | None) -> str:
    if product:
        return product.mtl.sensor if product.mtl else f"{product.acquisition.product}\n{product.acquisition.platform}"
    tagged = [tags.get(key, "") for key in ("SPACECRAFT_NAME", "SPACECRAFT_ID", "MISSION_ID", "SENSOR_ID")]
    return f"{' '.join(filter(None, tagged))}\n{Path(label(name)).name}"


def _on_a_body(dataset: DatasetReader, name: str) -> bool:
    return body_of(place(dataset, name).crs) is not None


def _check(dataset: DatasetReader, name: str, band: int) -> None:
    if band > dataset.count:
        raise InputError(f"{name}: there is no band {band}. Choose one from 1 to {dataset.count}.")
    if dataset.count > MAX_BANDS:
        raise InputError(
            f"{name}: its {dataset.count:,} bands are past the limit of {MAX_BANDS:,}. Pick those that you need: "
            "gdal_translate -of VRT -b 1 -b 2 ..."
        )
    if max(dataset.shape) > MAX_SIDE:
        raise NotOneRasterError(
            f"{name}: {dataset.width} × {dataset.height} pixels is past the limit of {MAX_SIDE:,} a side. "
            "Cut out the area that you need: gdal_translate -of VRT -projwin ..."
        )
    if dataset.driver == "SENTINEL2" and not any(name.lower().endswith(".jp2") for name in dataset.files):
        raise InputError(f"{name}: its JPEG 2000 files are missing, and GDAL would read zeros. Copy the whole folder.")
    # GDAL reads the missing part of a raw file as zeros.
    expected = dataset.count * math.prod(dataset.shape) * np.dtype(dataset.dtypes[0].split("_")[0]).itemsize
    raw = dataset.driver == "ENVI" and Path(name).is_file() and "file_compression" not in dataset.tags(ns="ENVI")
    if raw and Path(name).stat().st_size < expected:
        raise InputError(f"{name}: it is shorter than the {expected:,} bytes of its header. Copy it again.")


def _stated_kind(dataset: DatasetReader, band: int) -> Modality | None:
    unit = (dataset.units[band - 1] or "").lower()
    words = f"{dataset.descriptions[band - 1]} {dataset.tags().get('TIFFTAG_IMAGEDESCRIPTION')}".replace("_", " ")
    if "complex" in dataset.dtypes[band - 1] or unit == "db" or _RADAR_WORDS.search(words):
        return "sar"
    if dataset.driver in ("SRTMHGT", "DTED", "USGSDEM") or states_heights(dataset, band) or _HEIGHT_WORDS.search(words):
        return "dem"
    return None
