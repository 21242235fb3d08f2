"""CF time coordinates, which are known by their units: "UNIT since DATE"."""

import calendar
import re
from collections.abc import Iterable
from datetime import datetime, timedelta

from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.util.shared_state import ignoring_warnings

_SINCE = re.compile(r"\s*(?P<unit>[a-z]+)\s+since\s+(?P<start>-?\d.*)", re.IGNORECASE)
_BAND_TAG = re.compile(r"NETCDF_DIM_(?P<netcdf>.+)|DIM_(?P<zarr>.+)_INDEX")


def is_time(units: str) -> bool:
    return _SINCE.match(units) is not None


def band_axes(dataset: DatasetReader) -> list[str]:
    """The names of the dimensions that GDAL has turned into bands, in either driver's tags."""
    tags = dataset.tags(1) if dataset.count else {}
    return [found["netcdf"] or found["zarr"] for key in tags if (found := _BAND_TAG.fullmatch(key))]


def time_axis(dataset: DatasetReader) -> str | None:
    """The one among those that is time, whatever its name."""
    for axis in band_axes(dataset):
        if is_time(dataset.tags().get(f"{axis}#units") or dataset.tags(1).get(f"DIM_{axis}_UNIT", "")):
            return axis
    return None


def to_dates(values: Iterable[float], units: str, calendar_name: str | None, name: str) -> list[datetime]:
    """To the second, in UTC. A date keeps its label in any calendar, and 30 February becomes the month's last day."""
    import cftime

    since = _SINCE.match(units)
    assert since is not None
    unit, numbers = since["unit"].lower(), list(values)
    if unit.startswith("nano"):  # as xarray writes, and cftime does not read
        unit, numbers = "microseconds", [number / 1000 for number in numbers]
    try:
        with ignoring_warnings():  # of years before 1, which fail below
            found = cftime.num2date(numbers, f"{unit} since {since['start']}", (calendar_name or "standard").lower())
            rounded = [each + timedelta(seconds=0.5) for each in found]
        days = [min(each.day, calendar.monthrange(each.year, each.month)[1]) for each in rounded]
        return [
            datetime(each.year, each.month, day, each.hour, each.minute, each.second)
            for each, day in zip(rounded, days, strict=True)
        ]
    except (ValueError, TypeError, OverflowError, AttributeError, KeyError) as error:  # a fill value has no year
        raise InputError(
            f"{name}: its times in {units!r} and the calendar {calendar_name or 'standard'} are no dates ({error}). "
            "Give every step a time in days since a date."
        ) from None
