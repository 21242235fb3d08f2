"""Landsat and Hyperion metadata: MTL files of four generations, as text, XML or JSON, and Hyperion's MET."""

import functools
import itertools
import math
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.viewing import View
from rae_core.raster.georeference.crs import metres_between
from rae_core.raster.stores.archives import Place
from rae_core.raster.stores.objects import ObjectPath
from rae_core.raster.stores.text import MAX_NOTES_BYTES, read_bytes

NAME = re.compile(r"(?P<scene>.*?)(_MTL\w*\.(txt|xml|json)|\.MET)", re.IGNORECASE)
# KEY = value, "KEY": value, <KEY>value</KEY>, and the MET's KEY value.
_ENTRY = re.compile(r'(?:^|[<{,])[ \t]*"?([A-Z][A-Z0-9_]+)"?(?:[ \t]*[=:>][ \t]*|[ \t]+)"?([^"<,{}\r\n]+)', re.M)
# A Level-2 file repeats its parent's scales under the keys of its own. This is their group, in any of the three forms.
_LEVEL_1_SCALES = re.compile(r"(LEVEL1_RADIOMETRIC_RESCALING).*?(?:\1|\}|\Z)", re.S)
_SCENE_ID = re.compile(r"(?:L[CEOTM1-9]\d|EO1H)\w{13}")  # enough of one to tell scenes apart
_CORNER_KEYS = ("IMAGE_{}_CORNER_{}", "PRODUCT_{}_CORNER_{}", "CORNER_{}_{}_PRODUCT")
_TERRAIN_CORRECTED = ("L1T", "L1GT", "L1GST", "L2")
_BAND_KEY = re.compile(r"FILE_NAME_BAND_(?:ST_B)?(\d{1,4})(?:_VCID_([12]))?|BAND(\d{1,4})_FILE_NAME")
_MOST_OBJECTS = 1000  # of a prefix that are searched for metadata: one request
_ORBIT = (6371 + 705) / 6371  # of EO-1 and Landsat, in radii of the Earth


def zenith_of(look_angle: float) -> float:
    """Degrees on the ground, for those from the nadir at the satellite: sin(zenith) = (R + h) / R · sin(look)."""
    return math.degrees(math.asin(min(_ORBIT * abs(math.sin(math.radians(look_angle))), 1.0)))


def look_angle_of(zenith: float) -> float:
    return math.degrees(math.asin(math.sin(math.radians(zenith)) / _ORBIT))


@dataclass(frozen=True)
class Metadata:
    """`outlines` are (4, 2) lon/lat, clockwise from the upper left: the swath and the north-up box.

    `band_files` are the product's own. Landsat 7's thermal band is 6 or 61 at low gain, and 62 at high gain.
    `other_files` are its rasters of quality, angles and the like. `entries` has the first value of each key.
    """

    path: Place
    sensor: str
    level: str
    outlines: list[np.ndarray]
    band_files: dict[int, str]
    other_files: list[str]
    entries: dict[str, str]

    def number(self, key: str) -> float | None:
        return _number(self.entries, key)

    @property
    def sun_azimuth(self) -> float | None:
        return _angle(self.entries, "SUN_AZIMUTH")

    @property
    def look_angle(self) -> float | None:
        return _angle(self.entries, "SENSOR_LOOK_ANGLE")

    def corners(self, shape: tuple[int, int]) -> np.ndarray | None:
        """The outline whose proportions are nearest to those of a raster."""

        def mismatch(outline: np.ndarray) -> float:
            width, height = np.linalg.norm(metres_between(outline[0], outline[[1, 3]]), axis=1)
            return abs(math.log(max(width, 1) / max(height, 1) * shape[0] / shape[1]))

        return min(self.outlines, key=mismatch, default=None)

    @property
    def terrain_corrected(self) -> bool:
        return self.level.upper().startswith(_TERRAIN_CORRECTED)

    @property
    def view(self) -> View | None:
        """Across the swath. On a descending pass a positive look angle points east, so the sensor is to the west."""
        if self.look_angle is None or not self.outlines:
            return None
        east, north = metres_between(self.outlines[0][0], self.outlines[0][1])
        eastwards = math.degrees(math.atan2(east, north)) % 180
        return View(zenith_of(self.look_angle), eastwards + 180 * (self.look_angle > 0))

    def number_of(self, raster: str) -> int | None:
        """The band whose file has this name, or had it before a prefix was put to it."""
        name = Path(raster).name.lower()
        return next((band for band, file in sorted(self.band_files.items()) if name.endswith(file.lower())), None)

    def is_own(self, raster: str) -> bool:
        """Whether a raster is a file of the product, and not one that was made from it."""
        name = Path(raster).name.lower()
        if not self.band_files:  # one cube, named like its metadata
            return Path(name).stem == self.path.stem.lower()
        return name in (file.lower() for file in self.band_files.values())


def metadata_beside(raster: Place) -> Place | None:
    """The metadata file in the raster's folder whose scene id is part of its name."""
    try:
        names = _metadata_names(raster)
    except (OSError, InputError):  # one may be allowed to read, but not to list
        return None
    for name in sorted(names, reverse=True):
        named = NAME.fullmatch(name)
        # Landsat 7 varies the third character between bands.
        if named and len(named["scene"]) > 8 and named["scene"][3:].lower() in raster.name.lower():
            return raster.parent / name
    return None


def _metadata_names(raster: Place) -> Iterable[str]:
    folder = raster.parent
    if isinstance(folder, Path):
        modified = folder.stat().st_mtime_ns
        settled = time.time_ns() - modified > 2e9  # a later change within one tick of the clock would not show
        return _names_in(folder, modified if settled else time.time_ns())
    if isinstance(folder, ObjectPath) and (scene := _SCENE_ID.search(raster.name)):
        starts = {scene[0], scene[0].replace("L72", "L71", 1)}
        return [name for start in starts for name, _ in folder.entries(start)]
    neighbours: Iterable[Place] = folder.iterdir()
    return [each.name for each in itertools.islice(neighbours, _MOST_OBJECTS)]


@functools.lru_cache(maxsize=16)
def _names_in(folder: Path, modified: int) -> list[str]:
    """Listed once for all the scenes of a folder, which may be thousands."""
    return [path.name for path in folder.iterdir() if NAME.fullmatch(path.name)]


def read_metadata(path: Place) -> Metadata:
    content = read_bytes(path, MAX_NOTES_BYTES).replace(b"\0", b"")  # NUL pads some, and UTF-16
    entries = _entries(content.decode(errors="replace"))
    outlines = [outline for key in _CORNER_KEYS if (outline := _outline(entries, key)) is not None]
    if not outlines and "SENSOR_ID" not in entries:
        raise InputError(f"{path}: it names no sensor and no corners. Fetch it again, or move it away.")
    bands = {
        int((named[1] or named[3]) + (named[2] or "")): value
        for key, value in entries.items()
        if (named := _BAND_KEY.fullmatch(key))
    }
    if 61 in bands and 60 not in bands:
        bands.setdefault(6, bands[61])
    rasters = [value for key, value in entries.items() if "FILE_NAME" in key and value.upper().endswith(".TIF")]
    others = sorted(set(rasters) - set(bands.values()))
    is_met = path.suffix.lower() == ".met"
    sensor = f"{entries.get('SPACECRAFT_ID', '')} {entries.get('SENSOR_ID', 'HYPERION' * is_met)}".strip()
    level = next((entries[key] for key in ("PROCESSING_LEVEL", "DATA_TYPE", "PRODUCT_TYPE") if key in entries), "")
    return Metadata(path, sensor, level, outlines, bands, others, entries)


def _entries(text: str) -> dict[str, str]:
    """The first value of each key. Of a Level-2 file, none that describes its Level-1 parent."""
    pairs = [(key, value.strip()) for key, value in _ENTRY.findall(text)]
    if any(key == "PROCESSING_LEVEL" and value.startswith("L2") for key, value in pairs):
        pairs = [(key, value.strip()) for key, value in _ENTRY.findall(_LEVEL_1_SCALES.sub("", text))]
        pairs = [(key, value) for key, value in pairs if not re.match(r"(L\w\d\d_)?L1[A-Z]{2}", value)]
    return dict(reversed(pairs))


def _number(entries: dict[str, str], key: str) -> float | None:
    """None where the file has a word such as UNAVAILABLE."""
    try:
        value = float(entries.get(key, ""))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _angle(entries: dict[str, str], key: str) -> float | None:
    value = _number(entries, key)
    return value if value is not None and abs(value) <= 360 else None


def _outline(entries: dict[str, str], key: str) -> np.ndarray | None:
    """(4, 2) lon/lat under keys of this form; None unless all four are there and differ."""
    corners = [
        (_angle(entries, key.format(corner, "LON")), _angle(entries, key.format(corner, "LAT")))
        for corner in ("UL", "UR", "LR", "LL")
    ]
    if len(set(corners)) < 4 or any(None in corner for corner in corners):
        return None
    return _untwisted(np.array(corners))


def _untwisted(corners: np.ndarray) -> np.ndarray:
    """Real files swap the labels of the lower corners."""
    _, right, lower_right, lower_left = metres_between(corners[0], corners)
    return corners if right @ (lower_right - lower_left) > 0 else corners[[0, 1, 3, 2]]
