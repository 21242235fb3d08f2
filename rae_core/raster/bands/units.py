"""What a band's values are: the unit of its heights, and which numbers its type holds."""

import re

import numpy as np
from rasterio.io import DatasetReader

_METRES = {
    r"m|met(re|er)s?|gpm": 1.0,
    r"(us ?(survey)? ?(ft|f(oo|ee)t))|(ft|f(oo|ee)t) ?(us|survey us|us survey)|survey f(oo|ee)t|usft": 1200 / 3937,
    r"(international |intl )?(ft|f(oo|ee)t)( international| intl)?": 0.3048,
    r"km|kilomet(re|er)s?": 1000.0,
    r"dm|decimet(re|er)s?": 0.1,
    r"cm|centimet(re|er)s?": 0.01,
    r"mm|millimet(re|er)s?": 0.001,
    r"in|inch(es)?": 0.0254,
    r"yd|yards?": 0.9144,
    r"fath|ftm|fathoms?": 1.8288,
}
_VERTICAL_UNIT = re.compile(r'(?:VERT_CS|VERTCRS)\[.*?UNIT\["([^"]*)",([\d.eE+-]+)')


def metres_per_unit(dataset: DatasetReader, band: int, stated: str | None = None) -> float | None:
    """By the band's own unit, one `stated` elsewhere, or the vertical part of its CRS. None without a length."""
    vertical = _vertical_unit(dataset)
    return metres_in(_unit(dataset, band) or stated or "") or (vertical[1] if vertical else None)


def states_heights(dataset: DatasetReader, band: int) -> bool:
    """Whether the band itself is in metres or feet. GDAL gives a compound CRS's unit to a photograph's bands too."""
    unit, vertical = _unit(dataset, band), _vertical_unit(dataset)
    inherited = vertical is not None and unit == vertical[0]
    return not inherited and 0.3 < (metres_in(unit) or 0) <= 1


def can_hold(dtype: np.dtype | str, value: float) -> bool:
    """Whether a pixel of this type can have the value."""
    dtype = np.dtype(str(dtype).replace("complex_int16", "complex64"))
    if dtype.kind in "iu":
        return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
    return not np.isfinite(value) or abs(value) <= float(np.finfo(dtype).max)


def _unit(dataset: DatasetReader, band: int) -> str:
    tags = {key.lower(): value for key, value in dataset.tags(band).items()}
    return dataset.units[band - 1] or tags.get("units") or tags.get("unit") or ""


def metres_in(unit: str) -> float | None:
    """None if it is no unit of length."""
    words = re.sub(r"[\W_]+", " ", unit.lower()).strip()
    words = re.sub(r" (above .*|a ?m? ?s ?l)$", "", words)  # "metres above sea level", "m a.s.l."
    return next((metres for pattern, metres in _METRES.items() if re.fullmatch(pattern, words)), None)


def _vertical_unit(dataset: DatasetReader) -> tuple[str, float] | None:
    found = _VERTICAL_UNIT.search(dataset.crs.to_wkt()) if dataset.crs else None
    return (found[1], float(found[2])) if found else None
