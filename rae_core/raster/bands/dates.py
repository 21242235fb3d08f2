"""When a scene was taken, from its metadata or its name."""

import calendar
import contextlib
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.names import label

if TYPE_CHECKING:
    from rae_core.raster.read.source import Source

# In order of trust. TIFFTAG_DATETIME is not among them: it mostly tells when the file was written.
_TAGS = (
    "acquisitiondatetime", "acquisition_datetime", "acquisition_date", "acquisition_time", "acquisition_start_time",
    "date_acquired", "sensing_time", "product_start_time", "start_datetime", "time_coverage_start", "datetime", "date",
    "time",
)  # fmt: skip
_YEAR = r"(?P<year>19[3-9]\d|20\d\d)"
_CALENDAR = re.compile(
    rf"(?<!\d){_YEAR}(?P<mark>[-_.:/]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d)"
    r"(?:[Tt_ -]?(?P<hour>\d\d)[-:]?(?P<minute>\d\d)(?:[-:]?(?P<second>\d\d))?)?(?!\d)",
    re.ASCII,
)
# As in the names of old Landsat scenes, MODIS and HLS.
_DAY_OF_YEAR = re.compile(
    rf"(?:\b(?:L[CEOTM]\d|EO1[AH])\d{{6}}|[._]A|doy|\.T\w{{5}}\.){_YEAR}(?P<day>\d{{3}})", re.ASCII
)
_MONTH_OR_YEAR = re.compile(rf"{_YEAR}(?P<month>0[1-9]|1[0-2])?", re.ASCII)
_POSITION_WORDS = {"tile", "chip", "patch", "block", "row", "col", "x", "y"}


def date_of(source: "Source", exact: bool = False) -> datetime | None:
    """UTC, without a time zone; None if nothing says.

    Unless it must be `exact`, a year or a month in the name will do, or the time at which the file was written.
    """
    if source.acquisition and source.acquisition.date:
        return datetime.fromisoformat(source.acquisition.date)
    with open_dataset(source.names) as dataset:
        groups = [dataset.tags(ns=domain) for domain in ("ENVI", "IMAGERY", None)] + [dataset.tags(source.band)]
    tags = {key.rpartition("#")[2].lower().replace(" ", "_"): text for group in groups for key, text in group.items()}
    found = [parse_date(tags[key]) for key in _TAGS if key in tags]
    found.append(date_in_name(label(source.names[0]), rough=not exact))
    found.append(date_in_name(Path(source.names[0]).parent.name, rough=False))
    if not exact:
        found.append(parse_date(tags.get("tifftag_datetime", "")))
    return next(filter(None, found), None)


def parse_date(text: str) -> datetime | None:
    """A date that starts with its year. Others, such as 01/02/2024, could mean two things."""
    with contextlib.suppress(ValueError, OverflowError):
        date = datetime.fromisoformat(text.strip())
        return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
    found = _CALENDAR.match(text.strip())
    return _from_calendar(found) if found else None


def date_in_name(name: str, rough: bool = True) -> datetime | None:
    """The first full date; else, if a `rough` one will do, the start of a month or a year. None is in the future."""
    dates = [*map(_from_calendar, _CALENDAR.finditer(name)), *map(_from_day_of_year, _DAY_OF_YEAR.finditer(name))]
    if rough:
        dates.append(_month_or_year(name))
    next_year = datetime.now(UTC).year + 1
    return next((date for date in dates if date and date.year <= next_year), None)


def _from_calendar(found: re.Match[str]) -> datetime | None:
    """Digits after a date need not be a time: Landsat's are a second date."""
    year, month, day, hour, minute, second = (
        int(found[part] or 0) for part in ("year", "month", "day", "hour", "minute", "second")
    )
    with contextlib.suppress(ValueError):
        return datetime(year, month, day, hour, minute, second)
    with contextlib.suppress(ValueError):
        return datetime(year, month, day)
    return None


def _from_day_of_year(found: re.Match[str]) -> datetime | None:
    year, day = int(found["year"]), int(found["day"])
    return datetime(year, 1, 1) + timedelta(day - 1) if 1 <= day <= 365 + calendar.isleap(year) else None


def _month_or_year(name: str) -> datetime | None:
    """A number beside another, or after a word such as tile, is more likely a position or a size."""
    words = ["", *re.split(r"[\W_]+", name.lower()), ""]
    for before, word, after in zip(words, words[1:], words[2:], strict=False):
        found = _MONTH_OR_YEAR.fullmatch(word)
        if not found or before.isdecimal() or before in _POSITION_WORDS:
            continue
        month = found["month"] or (after if re.fullmatch(r"0[1-9]|1[0-2]", after) else None)
        if month or not after.isdecimal():
            return datetime(int(found["year"]), int(month or 1), 1)
    return None
