"""One band of a user's product, described from its headers alone."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, lattice
from rae_core.raster.crs import LONLAT, is_geographic, name_of
from rae_core.raster.datasets import expand, open_dataset
from rae_core.raster.fingerprint import fingerprint
from rae_core.raster.georeference import PICTURE, Georeference
from rae_core.raster.hints import Hints, read_hints
from rae_core.raster.mtl import Metadata, is_metadata, metadata_beside, read_metadata
from rae_core.raster.rpc import Rpc
from rae_core.settings import Modality
from rae_core.util.names import is_local

Georeferencing = Literal["auto", "geotransform", "gcps", "rpc", "none"]
MAX_SIDE = 200_000
SIMULATED = "RAE_SIMULATED"  # the tag of a raster that the simulator wrote
_RADAR_WORDS = re.compile(r"\b(VV|VH|HH|HV|sigma0|gamma0|beta0|SAR|Sentinel-1\w?)\b", re.IGNORECASE)
_HEIGHT_WORDS = re.compile(r"\b(elevation|height|DEM|DSM|DTM)\b", re.IGNORECASE)
_HEIGHT_UNITS = {"m", "metre", "metres", "meter", "meters", "ft", "foot", "feet"}


@dataclass(frozen=True)
class Source:
    """Band `band` of the dataset, or the tiles, that GDAL opens under `names`.

    `fingerprint` is that of its `files`, sidecars included. `crs` is the one that the file declares. `kind` is None
    where only the pixels can tell. `nodata` is the user's, beside any that the file tags.
    """

    names: tuple[str, ...]
    band: int
    files: tuple[str, ...]
    fingerprint: str
    crs: str | None
    georeference: Georeference
    kind: Modality | None = None
    nodata: float | None = None

    @property
    def shape(self) -> Shape:
        return self.georeference.shape

    @property
    def name(self) -> str:
        """For messages."""
        return self.names[0] + (f" and {len(self.names) - 1} more tiles" if len(self.names) > 1 else "")


@dataclass(frozen=True)
class Product:
    """A source, and what else its headers say. `sensor_clues` is text in which to look for a sensor."""

    source: Source
    metadata: Metadata | None
    band_number: int | None
    sensor_clues: str
    warnings: list[str]
    simulated: bool
    hints: Hints


def read_header(
    paths: list[str],
    *,
    band: int | None = None,
    subdataset: str | None = None,
    georeferencing: Georeferencing = "auto",
    corners: np.ndarray | None = None,
    nodata: float | None = None,
) -> Product:
    """Describe a raster, its tiles, or the band that an MTL file names.

    `corners` (4, 2) are the lon/lat of the outer corners, clockwise from that of the first pixel.
    """
    names = [name for path in paths for name in expand(path)]
    metadata = None
    if len(names) == 1 and is_local(names[0]):
        if is_metadata(names[0]):
            metadata = read_metadata(Path(names[0]))
            names, band = [str(metadata.band_file(band or 1))], 1
        else:
            metadata = metadata_beside(Path(names[0]))
    files = []
    for name in names:
        with open_dataset([name]) as container:
            files += container.files
            if len(names) == 1 and (subdataset or not container.count):
                names, band = _subdataset(container, subdataset, band)
    if not is_local(names[0]):
        files.append(names[0].rpartition(":")[2])  # subdatasets of one file differ

    with open_dataset(names) as dataset:
        _check(dataset, names[0], band or 1)
        hints = read_hints(dataset, names[0], band)
        band = hints.bands[0]
        inset = 0.0
        if corners is None and metadata and georeferencing == "auto" and not _methods(dataset):
            corners, inset = metadata.corners(dataset.shape), 0.5  # an MTL gives the centres of pixels
        crs, georeference = _georeference(dataset, names[0], georeferencing, corners, inset)
        files += [str(metadata.path)] if metadata else []
        kind = _stated_kind(dataset, band)
        source = Source(tuple(names), band, tuple(files), fingerprint(files), crs, georeference, kind, nodata)
        listed = metadata.band_files.items() if metadata else ()
        number = next((n for n, file in listed if Path(names[0]).name.lower().endswith(file.lower())), None)
        tags = dataset.tags()
        clues = [tags.get(key, "") for key in ("SPACECRAFT_NAME", "SPACECRAFT_ID", "MISSION_ID", "SENSOR_ID")]
        clues = [metadata.sensor] if metadata else [" ".join(filter(None, clues)), Path(names[0]).name]
        warnings = _warnings(dataset, names[0])
        return Product(source, metadata, number, "\n".join(clues), warnings, SIMULATED in tags, hints)


def _subdataset(container: DatasetReader, wanted: str | None, band: int | None) -> tuple[list[str], int | None]:
    """By name, or by number: the band's, where a file has nothing but subdatasets."""
    names = [value for key, value in container.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
    short = [name.rpartition(":")[2].lstrip("/") for name in names]
    if wanted is None and (band or len(names) == 1):
        wanted, band = str(band or 1), None
    if wanted in short:
        return [names[short.index(wanted)]], band
    if wanted and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return [names[int(wanted) - 1]], band
    if not names:
        raise InputError(f"{container.name}: it has no subdatasets. Choose a band of a raster instead.")
    problem = f"it has no subdataset {wanted}" if wanted else "it holds several subdatasets"
    raise InputError(
        f"{container.name}: {problem}. Choose one of {', '.join(short)} with --reference-subdataset or "
        "--template-subdataset."
    )


def _check(dataset: DatasetReader, name: str, band: int) -> None:
    if band > dataset.count:
        raise InputError(f"{name}: there is no band {band}. Choose one from 1 to {dataset.count}.")
    if max(dataset.shape) > MAX_SIDE:
        raise InputError(
            f"{name}: {dataset.width} × {dataset.height} pixels is past the limit of {MAX_SIDE:,} a side. "
            "Cut out the area that you need: gdal_translate -of VRT -projwin ..."
        )
    # GDAL reads the missing part of a raw file as zeros.
    expected = dataset.count * math.prod(dataset.shape) * np.dtype(dataset.dtypes[0].split("_")[0]).itemsize
    raw = dataset.driver == "ENVI" and Path(name).is_file() and "file_compression" not in dataset.tags(ns="ENVI")
    if raw and Path(name).stat().st_size < expected:
        raise InputError(f"{name}: it is shorter than the {expected:,} bytes of its header. Copy it again.")


def _methods(dataset: DatasetReader) -> list[Georeferencing]:
    """What the file offers, best first. RPCs know about height; their GCPs are often just its corners."""
    offered: dict[Georeferencing, bool] = {
        "geotransform": bool(name_of(dataset.crs)) and not dataset.transform.is_identity,
        "rpc": dataset.rpcs is not None,
        "gcps": len(dataset.gcps[0]) >= 3 and bool(name_of(dataset.gcps[1])),
    }
    return [method for method, present in offered.items() if present]


def _georeference(
    dataset: DatasetReader, name: str, wanted: Georeferencing, corners: np.ndarray | None, inset: float
) -> tuple[str | None, Georeference]:
    shape, methods = dataset.shape, _methods(dataset)
    if corners is not None:
        pixels = lattice(shape, 2)[[0, 1, 3, 2]]
        pixels += inset * np.sign(pixels.mean(axis=0) - pixels)
        georeference = _fitted(name, "corners", pixels, corners, LONLAT, shape)
        return georeference.crs, georeference
    if wanted not in ("auto", "none", *methods):
        raise InputError(f"{name}: it has no {wanted} georeferencing. Choose from {', '.join([*methods, 'none'])}.")
    method = (methods or ["none"])[0] if wanted == "auto" else wanted
    if method == "rpc":
        return LONLAT, Georeference("rpc", LONLAT, shape, rpc=Rpc.from_gdal(dataset.rpcs))
    if method == "gcps":
        table = np.array([(point.col, point.row, point.x, point.y) for point in dataset.gcps[0]])
        crs = name_of(dataset.gcps[1])
        return crs, _fitted(name, "gcps", table[:, :2], table[:, 2:], crs, shape)
    if method == "none":
        return None, Georeference("none", None, shape, PICTURE)
    crs = name_of(dataset.crs)
    georeference = Georeference("geotransform", crs, shape, affine.coefficients_of(dataset.transform[:6]))
    with np.errstate(invalid="ignore"):
        on_earth = not is_geographic(crs) or abs(georeference.to_ground(georeference.centre, crs)[1]) <= 90
        if not (on_earth and georeference.pixel_size() > 0):
            raise InputError(f"{name}: its geotransform does not fit its CRS. Correct one with gdal_edit.")
    return crs, georeference


def _fitted(
    name: str,
    method: Literal["gcps", "corners"],
    pixels: np.ndarray,
    ground: np.ndarray,
    crs: str | None,
    shape: Shape,
) -> Georeference:
    if affine.spans_plane(pixels) and np.isfinite(ground).all():
        georeference = Georeference.from_points(method, pixels, ground, crs, shape)
        spread = affine.spans_plane(georeference.to_ground(pixels, georeference.crs))
        if spread and np.abs(georeference.to_pixels(ground, crs) - pixels).max() < 0.2 * max(shape):
            return georeference
    order = "Give lon,lat of the upper left, upper right, lower right and lower left corner, in that order."
    raise InputError(
        f"{name}: its {method} lie on a line or cross over. {order if method == 'corners' else 'Correct them.'}"
    )


def _stated_kind(dataset: DatasetReader, band: int) -> Modality | None:
    unit = (dataset.units[band - 1] or "").lower()
    words = f"{dataset.descriptions[band - 1]} {dataset.tags().get('TIFFTAG_IMAGEDESCRIPTION')}".replace("_", " ")
    if "complex" in dataset.dtypes[band - 1] or unit == "db" or _RADAR_WORDS.search(words):
        return "sar"
    if dataset.driver in ("SRTMHGT", "DTED", "USGSDEM") or unit in _HEIGHT_UNITS or _HEIGHT_WORDS.search(words):
        return "dem"
    return None


def _warnings(dataset: DatasetReader, name: str) -> list[str]:
    if dataset.driver == "SAR_CEOS" and re.search(r"SIR-?C|STS-?0?(59|68)|pr\d{5}", f"{dataset.tags()} {name}", re.I):
        return [
            f"{name}: GDAL decodes multi-look SIR-C data with the single-look formula, so its values may be "
            "wrong. Convert it with a SIR-C tool and give its corners."
        ]
    return []
