"""Landsat and Hyperion metadata: MTL files of four generations, as text, XML or JSON, and Hyperion's MET."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.viewing import View
from rae_core.raster.crs import metres_between
from rae_core.util.objects import Location

_NAME = re.compile(r"(?P<scene>.*?)(_MTL\w*\.(txt|xml|json)|\.MET)", re.IGNORECASE)
# KEY = value, "KEY": value, <KEY>value</KEY>, and the MET's KEY value.
_ENTRY = re.compile(r'(?:^|[<{,])[ \t]*"?([A-Z][A-Z0-9_]+)"?(?:[ \t]*[=:>][ \t]*|[ \t]+)"?([^"<,{}\r\n]+)', re.M)
_CORNER_KEYS = ("IMAGE_{}_CORNER_{}", "PRODUCT_{}_CORNER_{}", "CORNER_{}_{}_PRODUCT")
_TERRAIN_CORRECTED = ("L1T", "L1GT", "L1GST", "L2")
_BAND_KEY = re.compile(r"FILE_NAME_BAND_(?:ST_B)?(\d+)(?:_VCID_([12]))?|BAND(\d+)_FILE_NAME")
_RED_AND_INFRARED = {"OLI": (4, 5), "TM": (3, 4), "HYPERION": (31, 50)}  # band 1 is hazy, or for Hyperion empty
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
    """

    path: Location
    sensor: str
    level: str
    sun_azimuth: float | None
    look_angle: float | None
    outlines: list[np.ndarray]
    band_files: dict[int, str]
    quality_files: list[str]

    def corners(self, shape: tuple[int, int]) -> np.ndarray | None:
        """The outline whose proportions are nearest to those of a raster."""

        def mismatch(outline: np.ndarray) -> float:
            width, height = np.linalg.norm(metres_between(outline[0], outline[[1, 3]]), axis=1)
            return abs(math.log(width / height * shape[0] / shape[1]))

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

    def usual_band(self) -> int:
        """The band to match if none is named: red, or else near infrared or the first whose file is at hand."""
        best = next((bands for sensor, bands in _RED_AND_INFRARED.items() if sensor in self.sensor.upper()), ())
        present = {path.name.lower() for path in self.path.parent.iterdir()}
        at_hand = [band for band, file in sorted(self.band_files.items()) if Path(file).name.lower() in present]
        return next((band for band in (*best, *at_hand) if band in at_hand), 1)

    def band_file(self, band: int) -> Location:
        if band not in self.band_files:
            remedy = f"Choose one of {_spans(self.band_files)}" if self.band_files else "Give the raster itself"
            raise InputError(f"{self.path}: this product has no band {band}. {remedy}.")
        return self._beside(self.band_files[band], f"band {band}")

    def quality_file(self, name: str) -> Location:
        """By the end of its name, such as QA_PIXEL."""
        for file in self.quality_files:
            if Path(file).stem.upper().endswith(f"_{name.upper()}"):
                return self._beside(file, name)
        raise InputError(f"{self.path}: it lists no quality band {name}. Give that band's own file.")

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

    def _beside(self, file: str, what: str) -> Location:
        name = Path(file).name
        for path in self.path.parent.iterdir():
            if path.name.lower() == name.lower():
                return path
        raise InputError(f"{self.path}: {what} is {name}, which is not beside it. Copy it there, or give a raster.")


def _spans(numbers: Iterable[int]) -> str:
    """As in "1 to 7, 10"."""
    runs = itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    spans = [[number for _, number in run] for _, run in runs]
    return ", ".join(f"{span[0]} to {span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)


def is_metadata(path: str) -> bool:
    return _NAME.fullmatch(Path(path).name) is not None


def metadata_beside(raster: Location) -> Metadata | None:
    """The metadata file in the raster's folder whose scene id is part of its name."""
    most = None if isinstance(raster, Path) else _MOST_OBJECTS
    try:
        found: Iterable[Location] = raster.parent.iterdir()
        neighbours = sorted(itertools.islice(found, most), key=str, reverse=True)
    except (OSError, InputError):  # one may be allowed to read, but not to list
        return None
    for path in neighbours:
        named = _NAME.fullmatch(path.name)
        # Landsat 7 varies the third character between bands.
        if named and len(named["scene"]) > 8 and named["scene"][3:].lower() in raster.name.lower():
            return read_metadata(path)
    return None


def read_metadata(path: Location) -> Metadata:
    try:
        text = path.read_bytes().replace(b"\0", b"").decode(errors="replace")  # NUL pads some, and UTF-16
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    pairs = [(key, value.strip()) for key, value in _ENTRY.findall(text)]
    if any(key == "PROCESSING_LEVEL" and value.startswith("L2") for key, value in pairs):
        pairs = [(key, value) for key, value in pairs if not re.match(r"(L\w\d\d_)?L1[A-Z]{2}", value)]  # its parent's
    entries = dict(reversed(pairs))  # the first of each key

    def number(key: str) -> float | None:
        """None where the file has a word such as UNAVAILABLE."""
        try:
            value = float(entries.get(key, ""))
        except ValueError:
            return None
        return value if abs(value) <= 360 else None

    outlines = []
    for key in _CORNER_KEYS:
        values = [[number(key.format(corner, axis)) for axis in ("LON", "LAT")] for corner in ("UL", "UR", "LR", "LL")]
        if all(None not in pair for pair in values):
            outlines.append(_untwisted(np.array(values)))
    if not outlines and "SENSOR_ID" not in entries:
        raise InputError(f"{path}: it names no sensor and no corners. Fetch it again, or move it away.")
    bands = {
        int((named[1] or named[3]) + (named[2] or "")): value
        for key, value in entries.items()
        if (named := _BAND_KEY.fullmatch(key))
    }
    if 61 in bands and 60 not in bands:
        bands.setdefault(6, bands[61])
    quality = [value for key, value in entries.items() if key.startswith("FILE_NAME") and "QUALITY" in key]
    is_met = path.suffix.lower() == ".met"
    sensor = f"{entries.get('SPACECRAFT_ID', '')} {entries.get('SENSOR_ID', 'HYPERION' * is_met)}".strip()
    level = next((entries[key] for key in ("PROCESSING_LEVEL", "DATA_TYPE", "PRODUCT_TYPE") if key in entries), "")
    return Metadata(path, sensor, level, number("SUN_AZIMUTH"), number("SENSOR_LOOK_ANGLE"), outlines, bands, quality)


def _untwisted(corners: np.ndarray) -> np.ndarray:
    """Real files swap the labels of the lower corners."""
    _, right, lower_right, lower_left = metres_between(corners[0], corners)
    return corners if right @ (lower_right - lower_left) > 0 else corners[[0, 1, 3, 2]]
