"""Dates in text and in the names of files."""

import calendar
import contextlib
import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

_YEAR = r"(?P<year>19[3-9]\d|20\d\d)"
_CALENDAR = re.compile(
    rf"(?<!\d){_YEAR}(?P<mark>[-_.:/]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d)"
    r"(?:[Tt_ -]?(?!\d{4}[-_.]\d\d[-_.]\d\d)(?P<hour>\d\d)[-:]?(?P<minute>\d\d)(?:[-:]?(?P<second>\d\d))?)?(?!\d)",
    re.ASCII,
)
# As in the names of old Landsat scenes, MODIS and HLS.
_DAY_OF_YEAR = re.compile(
    rf"(?:\b(?:L[CEOTM]\d|EO1[AH])\d{{6}}|[._]A|doy|\.T\w{{5}}\.){_YEAR}(?P<day>\d{{3}})", re.ASCII
)
_MONTH_OR_YEAR = re.compile(rf"{_YEAR}(?P<month>0[1-9]|1[0-2])?", re.ASCII)
_POSITION_WORDS = {"tile", "chip", "patch", "block", "row", "col", "x", "y"}
_ASTER = re.compile(rf"\bAST\w+?_00\d(?P<month>\d\d)(?P<day>\d\d){_YEAR}(?P<time>\d{{6}})", re.ASCII)
_OLD_SENTINEL2 = re.compile(r"S2[AB]_(OPER|USER)_(.*_V(?=\d{8}T)|.*)")  # only a date after _V is an acquisition
_PRODUCTION = re.compile(
    r"(?<![a-z\d])(?:(?:proc|processed|produced|production|created|generated|exported|downloaded|updated)[-_. ]?|[cv])"
    r"\d{4}[-_.]?\d\d[-_.]?\d\d(?:t?\d+)?",
    re.IGNORECASE,
)
_LANDSAT = re.compile(r"(?<![a-z])L[CEOTM]0\d_", re.IGNORECASE)


class Period(NamedTuple):
    """In UTC, without a time zone. An instant starts and ends at once."""

    start: datetime
    end: datetime

    @property
    def is_date(self) -> bool:
        """Whether it is short enough to be one acquisition, unlike a composite or a pair of dates."""
        return self.end - self.start <= timedelta(days=1)


def parse_date(text: str) -> datetime | None:
    """A date that starts with its year. Others, such as 01/02/2024, could mean two things."""
    with contextlib.suppress(ValueError, OverflowError):
        date = datetime.fromisoformat(text.strip())
        return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
    found = _CALENDAR.match(text.strip())
    return _from_calendar(found) if found else None


def date_in_name(name: str) -> datetime | None:
    """The start of `period_in_name`."""
    period = period_in_name(name)
    return period.start if period else None


def period_in_name(name: str) -> Period | None:
    """When a scene of this name was taken: on a date, between two, or in a month or a year. None is in the future."""
    name = _ASTER.sub(r"\g<year>\g<month>\g<day>T\g<time>", name)
    name = _PRODUCTION.sub("", _OLD_SENTINEL2.sub("", name))
    next_year = datetime.now(UTC).year + 1
    found = [*map(_from_calendar, _CALENDAR.finditer(name)), *map(_from_day_of_year, _DAY_OF_YEAR.finditer(name))]
    dates = sorted(date for date in found if date and date.year <= next_year)
    if not dates:
        period = _month_or_year(name)
        return period if period and period.start.year <= next_year else None
    # A time of day marks an acquisition, and a later date is then that of its processing. So it is in Landsat's names.
    is_instant = dates[0].time() != datetime.min.time() or _LANDSAT.search(name) or _DAY_OF_YEAR.search(name)
    return Period(dates[0], dates[0] if is_instant else dates[-1])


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


def _month_or_year(name: str) -> Period | None:
    """A number beside another, or after a word such as tile, is more likely a position or a size."""
    words = ["", *re.split(r"[\W_]+", name.lower()), ""]
    for before, word, after in zip(words, words[1:], words[2:], strict=False):
        found = _MONTH_OR_YEAR.fullmatch(word)
        if not found or before.isdecimal() or before in _POSITION_WORDS:
            continue
        month = found["month"] or (after if re.fullmatch(r"0[1-9]|1[0-2]", after) else None)
        if month or not after.isdecimal():
            year, last = int(found["year"]), int(month or 12)
            end = datetime(year, last, calendar.monthrange(year, last)[1], 23, 59, 59)
            return Period(datetime(year, int(month or 1), 1), end)
    return None
