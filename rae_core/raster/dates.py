"""When a scene was taken, from its metadata or its name."""

import contextlib
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

from rae_core.raster.buckets import readable
from rae_core.raster.datasets import open_dataset
from rae_core.raster.mtl import is_metadata
from rae_core.raster.source import Source
from rae_core.util.names import label

# In order of trust. TIFFTAG_DATETIME is not among them: it mostly tells when the file was written.
_TAGS = (
    "acquisitiondatetime", "acquisition_datetime", "acquisition_date", "acquisition_time", "acquisition_start_time",
    "date_acquired", "sensing_time", "product_start_time", "start_datetime", "time_coverage_start", "datetime", "date",
    "time",
)  # fmt: skip
_YEAR = r"(?<!\d)(19[3-9]\d|20\d\d)"
_CALENDAR = re.compile(rf"{_YEAR}([-_.:/]?)(\d\d)\2(\d\d)(?:[Tt_ -]?(\d\d)[-:]?(\d\d)(?:[-:]?(\d\d))?)?(?!\d)")
_DAY_OF_YEAR = re.compile(r"(?:\b(?:L[CEOTM]\d|EO1[AH])\d{6}|[._]A|doy)(19[7-9]\d|20\d\d)([0-3]\d\d)")  # Landsat, MODIS
_MONTH_OR_YEAR = re.compile(rf"(?<![A-Za-z]){_YEAR}(?:[-_]?(0[1-9]|1[0-2]))?(?![\dA-Za-z])")
_IN_MTL = re.compile(r"(?:DATE_ACQUIRED|ACQUISITION_DATE)\W+([\d-]{10})")


def date_of(source: Source) -> datetime | None:
    """UTC, without a time zone; None if nothing says."""
    with open_dataset(source.names) as dataset:
        groups = [dataset.tags(ns=domain) for domain in ("ENVI", "IMAGERY", None)] + [dataset.tags(source.band)]
    tags = {key.rpartition("#")[2].lower().replace(" ", "_"): text for group in groups for key, text in group.items()}
    stated = [tags[key] for key in _TAGS if key in tags]
    for name in source.files:
        if is_metadata(name) and (path := readable(name)) and path.is_file():
            stated += _IN_MTL.findall(path.read_bytes().decode("latin-1"))
    found = [*(parse_date(text) for text in stated), date_in_name(label(source.names[0]))]
    found += [
        date_in_name(Path(source.names[0]).parent.name, rough=False),
        parse_date(tags.get("tifftag_datetime", "")),
    ]
    return next(filter(None, found), None)


def parse_date(text: str) -> datetime | None:
    """A date that starts with its year. Others, such as 01/02/2024, could mean two things."""
    with contextlib.suppress(ValueError, OverflowError):
        date = datetime.fromisoformat(text.strip())
        return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date
    found = _CALENDAR.match(text.strip())
    return _from_calendar(found) if found else None


def date_in_name(name: str, rough: bool = True) -> datetime | None:
    """The first full date; else, if a `rough` one will do, the start of a month or a year."""
    if date := next(filter(None, map(_from_calendar, _CALENDAR.finditer(name))), None):
        return date
    if found := _DAY_OF_YEAR.search(name):
        return datetime(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1)
    found = _MONTH_OR_YEAR.search(name) if rough else None
    return datetime(int(found[1]), int(found[2] or 1), 1) if found else None


def _from_calendar(found: re.Match[str]) -> datetime | None:
    """Digits after a date need not be a time: Landsat's are a second date."""
    year, _, month, day, hour, minute, second = (int(part) if part and part.isdigit() else 0 for part in found.groups())
    with contextlib.suppress(ValueError):
        return datetime(year, month, day, hour, minute, second)
    with contextlib.suppress(ValueError):
        return datetime(year, month, day)
    return None
