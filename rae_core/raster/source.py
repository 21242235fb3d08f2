"""One band of a user's product, described from its headers alone."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.geometry.grid import Shape
from rae_core.raster.buckets import readable
from rae_core.raster.crs import body_of
from rae_core.raster.datasets import expand, open_dataset
from rae_core.raster.dependencies import find_dependencies
from rae_core.raster.fingerprint import UNVOUCHED
from rae_core.raster.georeference import Georeference
from rae_core.raster.hints import Hints, read_hints
from rae_core.raster.meanings import Acquisition, Meaning
from rae_core.raster.mtl import Metadata, is_metadata, metadata_beside, read_metadata
from rae_core.raster.placing import Georeferencing, place, place_by_corners
from rae_core.raster.subdatasets import choose_subdataset
from rae_core.raster.units import can_hold, states_heights
from rae_core.redaction import redacted
from rae_core.settings import Modality
from rae_core.util.names import absolute, label

MAX_SIDE = 200_000
SIMULATED = "RAE_SIMULATED"  # the tag of a raster that the simulator wrote
_RADAR_WORDS = re.compile(r"\b(VV|VH|HH|HV|sigma0|gamma0|beta0|SAR|Sentinel-1\w?)\b", re.IGNORECASE)
_HEIGHT_WORDS = re.compile(r"\b(elevation|height|DEM|DSM|DTM)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    """Band `band` of the dataset, or the tiles, that GDAL opens under `names`.

    `fingerprint` is that of all the `files` that GDAL reads, and of the `part` of them that the names pick. Names and
    files may hold credentials: show `name`. `crs` is the one that the file declares. `kind` is None where only the
    pixels can tell. `nodata` is the user's, beside any that the file tags; `guess_fill` allows untagged fill too.
    `meanings`, one for each band or none, and the `acquisition` come from a product's metadata or a STAC Item.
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

    def band_names(self, bands: Iterable[int]) -> tuple[str, ...]:
        """The product's names for these bands, counted from 1; none unless it names them all."""
        names = [self.meanings[band - 1].name for band in bands] if self.meanings else []
        return tuple(filter(None, names)) if all(names) else ()


@dataclass(frozen=True)
class Product:
    """A source, and what else its headers say. `sensor_clues` is text in which to look for a sensor.

    `band_number` is the one under which the `metadata` lists its file. `counts` says that its pixels are integers.
    """

    source: Source
    metadata: Metadata | None
    band_number: int | None
    sensor_clues: str
    warnings: list[str]
    simulated: bool
    hints: Hints
    counts: bool


def read_header(
    paths: list[str],
    *,
    band: int | None = None,
    subdataset: str | None = None,
    georeferencing: Georeferencing = "auto",
    corners: np.ndarray | None = None,
    nodata: float | None = None,
    subdataset_flag: str | None = None,
) -> Product:
    """Describe a raster, its tiles, or the band that an MTL file names.

    `corners` (4, 2) are the lon/lat of the outer corners, clockwise from that of the first pixel.
    `subdataset_flag` is the option that an error may advise, where the command has one.
    """
    names = [name for path in paths for name in expand(absolute(path))]
    metadata = None
    if len(names) == 1 and (path := readable(names[0])):
        if is_metadata(names[0]):
            metadata = read_metadata(path)
            names, band = [str(metadata.band_file(band or metadata.usual_band()))], 1
        else:
            metadata = metadata_beside(path)
    if len(names) == 1:
        with open_dataset(names) as container:
            if subdataset or not container.count:
                names[0], band = choose_subdataset(container, subdataset, band, subdataset_flag)
                names[0] = absolute(names[0])

    name = redacted(names[0])
    with open_dataset(names) as dataset:
        _check(dataset, names[0], band or 1)
        hints = read_hints(dataset, names[0], band)
        band, dtype, inset = hints.bands[0], dataset.dtypes[hints.bands[0] - 1], 0.0
        if corners is None and metadata and georeferencing == "auto" and not _on_a_body(dataset, names[0]):
            corners, inset = metadata.corners(dataset.shape), 0.5  # an MTL gives the centres of pixels
        if corners is None:
            placed = place(dataset, names[0], georeferencing)
        else:
            placed = place_by_corners(name, corners, dataset.shape, inset)
        warnings = [*map(redacted, placed.warnings), *_warnings(dataset, name)]
        if nodata is not None and not can_hold(dtype, nodata):
            warnings.append(f"{name}: no pixel of type {dtype} can be {nodata:g}, so that nodata value is ignored.")
            nodata = None
        kind, tags = _stated_kind(dataset, band), dataset.tags()

    files = find_dependencies(names, [str(metadata.path)] if metadata else [])
    source = Source(
        tuple(names), band, files.files, files.fingerprint, placed.crs, placed.georeference, kind, nodata, files.part
    )
    if metadata and (
        taken := re.search(
            r"(?:DATE_ACQUIRED|ACQUISITION_DATE)\W+([\d-]{10})", metadata.path.read_bytes().decode("latin-1")
        )
    ):
        source = replace(source, acquisition=Acquisition("Landsat", metadata.path.stem, date=taken[1]))
    clues = [tags.get(key, "") for key in ("SPACECRAFT_NAME", "SPACECRAFT_ID", "MISSION_ID", "SENSOR_ID")]
    clues = [metadata.sensor] if metadata else [" ".join(filter(None, clues)), Path(label(name)).name]
    number = metadata.number_of(name) if metadata else None
    counts = dtype.startswith(("int", "uint"))
    return Product(source, metadata, number, "\n".join(clues), warnings, SIMULATED in tags, hints, counts)


def _on_a_body(dataset: DatasetReader, name: str) -> bool:
    return body_of(place(dataset, name).crs) is not None


def _check(dataset: DatasetReader, name: str, band: int) -> None:
    if band > dataset.count:
        raise InputError(f"{name}: there is no band {band}. Choose one from 1 to {dataset.count}.")
    if max(dataset.shape) > MAX_SIDE:
        raise InputError(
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


def _warnings(dataset: DatasetReader, name: str) -> list[str]:
    if dataset.driver == "SAR_CEOS" and re.search(r"SIR-?C|STS-?0?(59|68)|pr\d{5}", f"{dataset.tags()} {name}", re.I):
        return [
            f"{name}: GDAL decodes multi-look SIR-C data with the single-look formula, so its values may be "
            "wrong. Convert it with a SIR-C tool and give its corners."
        ]
    if dataset.driver == "HDF5Image" and "CF-" in dataset.tags().get("Conventions", "") and not dataset.crs:
        return [
            f"{name}: GDAL reads this netCDF file as plain HDF5, without its georeferencing and perhaps upside down. "
            "Give the path of a local copy."
        ]
    return []
