"""Landsat and Hyperion metadata: MTL files of four generations, as text, XML or JSON, and Hyperion's MET."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.viewing import View
from rae_core.raster.crs import metres_between

_NAME = re.compile(r"(?P<scene>.*?)(_MTL\w*\.(txt|xml|json)|\.MET)", re.IGNORECASE)
# KEY = value, "KEY": value, <KEY>value</KEY>, and the MET's KEY value.
_ENTRY = re.compile(r'(?:^|[<{,])[ \t]*"?([A-Z][A-Z0-9_]+)"?(?:[ \t]*[=:>][ \t]*|[ \t]+)"?([^"<,{}\r\n]+)', re.M)
_CORNER_KEYS = ("IMAGE_{}_CORNER_{}", "PRODUCT_{}_CORNER_{}", "CORNER_{}_{}_PRODUCT")
_TERRAIN_CORRECTED = ("L1T", "L1GT", "L1GST", "L2")


@dataclass(frozen=True)
class Metadata:
    """`outlines` are (4, 2) lon/lat, clockwise from the upper left: the swath and the north-up box."""

    path: Path
    sensor: str
    level: str
    sun_azimuth: float | None
    look_angle: float | None
    outlines: list[np.ndarray]
    band_files: dict[int, str]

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
        """Across the swath. A positive look angle points east, so the sensor is then to the west."""
        if self.look_angle is None or not self.outlines:
            return None
        east, north = metres_between(self.outlines[0][0], self.outlines[0][1])
        eastwards = math.degrees(math.atan2(east, north)) % 180
        return View(abs(self.look_angle), eastwards + 180 * (self.look_angle > 0))

    def band_file(self, band: int) -> Path:
        if band not in self.band_files:
            listed = f"it lists bands {min(self.band_files)} to {max(self.band_files)}" if self.band_files else ""
            raise InputError(f"{self.path}: no file for band {band}; {listed or 'give the raster itself'}.")
        name = Path(self.band_files[band]).name
        for path in self.path.parent.iterdir():
            if path.name.lower() == name.lower():
                return path
        raise InputError(f"{self.path}: band {band} is {name}, which is not beside it. Copy it there, or pick another.")


def is_metadata(path: str) -> bool:
    return _NAME.fullmatch(Path(path).name) is not None


def metadata_beside(raster: Path) -> Metadata | None:
    """The metadata file in the raster's folder whose scene id is part of its name."""
    try:
        neighbours = sorted(raster.parent.iterdir(), reverse=True)
    except OSError:
        return None
    for path in neighbours:
        named = _NAME.fullmatch(path.name)
        # Landsat 7 varies the third character between bands.
        if named and len(named["scene"]) > 8 and named["scene"][3:].lower() in raster.name.lower():
            return read_metadata(path)
    return None


def read_metadata(path: Path) -> Metadata:
    try:
        text = path.read_bytes().replace(b"\0", b"").decode(errors="replace")  # NUL pads some, and UTF-16
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    entries: dict[str, str] = {}
    for key, value in _ENTRY.findall(text):
        entries.setdefault(key, value.strip())  # later groups repeat keys for the parent product

    def number(key: str) -> float | None:
        try:
            return float(entries[key]) if key in entries else None
        except ValueError:
            raise InputError(f"{path}: {key} is {entries[key]!r}, not a number. Fetch the file again.") from None

    outlines = []
    for key in _CORNER_KEYS:
        values = [[number(key.format(corner, axis)) for axis in ("LON", "LAT")] for corner in ("UL", "UR", "LR", "LL")]
        if all(None not in pair for pair in values):
            outlines.append(_untwisted(np.array(values)))
    if not outlines and "SENSOR_ID" not in entries:
        raise InputError(f"{path}: it names no sensor and no corners. Fetch it again, or move it away.")
    bands = {
        int(named[1] or named[2]): value
        for key, value in entries.items()
        if (named := re.fullmatch(r"FILE_NAME_BAND_(\d+)|BAND(\d+)_FILE_NAME", key))
    }
    is_met = path.suffix.lower() == ".met"
    sensor = f"{entries.get('SPACECRAFT_ID', '')} {entries.get('SENSOR_ID', 'HYPERION' * is_met)}".strip()
    level = next((entries[key] for key in ("PROCESSING_LEVEL", "DATA_TYPE", "PRODUCT_TYPE") if key in entries), "")
    return Metadata(path, sensor, level, number("SUN_AZIMUTH"), number("SENSOR_LOOK_ANGLE"), outlines, bands)


def _untwisted(corners: np.ndarray) -> np.ndarray:
    """Real files swap the labels of the lower corners."""
    _, right, lower_right, lower_left = metres_between(corners[0], corners)
    return corners if right @ (lower_right - lower_left) > 0 else corners[[0, 1, 3, 2]]
