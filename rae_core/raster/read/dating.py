"""When a scene was taken, from its metadata or its name."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.dates import Period, parse_date, period_in_name
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.names import label

# In order of trust.
_ACQUISITION_TAGS = (
    "acquisitiondatetime", "acquisition_datetime", "acquisition_date", "acquisition_time", "acquisition_start_time",
    "date_acquired", "sensing_time", "product_start_time", "start_datetime", "time_coverage_start",
    "exif_datetimeoriginal",
)  # fmt: skip
_VAGUE_TAGS = ("datetime", "date", "time")  # these may tell when the file was made
_END_TAGS = {"start_datetime": "end_datetime", "time_coverage_start": "time_coverage_end"}


@dataclass(frozen=True)
class Dating:
    """The `period` in which a scene was taken, and the `place` that says so. A `vague` one may mean something else."""

    period: Period
    place: str
    vague: bool = False

    def assumption(self) -> Assumption:
        start, end = self.period.start, self.period.end
        if self.period.is_date:
            return Assumption("date", f"it is dated {start:%Y-%m-%d}", f"{self.place} says so", "date", self.vague)
        evidence = f"{self.place} gives a period, from {start:%Y-%m-%d} to {end:%Y-%m-%d}"
        return Assumption("date", "it has no date for a velocity", evidence, "date")


def dating_of(source: Source) -> Dating | None:
    """None if nothing says when it was taken."""
    if source.acquisition and source.acquisition.date:
        date = datetime.fromisoformat(source.acquisition.date)
        return Dating(Period(date, date), "its product's metadata")
    tags = _tags(source)
    for key in (*_ACQUISITION_TAGS, *_VAGUE_TAGS):
        if start := parse_date(tags.get(key, "")):
            end = parse_date(tags.get(_END_TAGS.get(key, ""), "")) or start
            return Dating(Period(start, end), f"its tag {key}", vague=key in _VAGUE_TAGS)
    if period := period_in_name(label(source.names[0])):
        return Dating(period, "its name")
    period = period_in_name(Path(source.names[0]).parent.name)
    return Dating(period, "its folder's name", vague=True) if period and period.is_date else None


def date_of(source: Source, exact: bool = False) -> datetime | None:
    """UTC, without a time zone; None if nothing says.

    Unless it must be `exact`, the start of a period will do, or the time at which the file was written.
    """
    if dating := dating_of(source):
        return dating.period.start if dating.period.is_date or not exact else None
    return None if exact else parse_date(_tags(source).get("tifftag_datetime", ""))


def _tags(source: Source) -> dict[str, str]:
    with open_dataset(source.names) as dataset:
        groups = [dataset.tags(ns=domain) for domain in ("EXIF", "ENVI", "IMAGERY", None)] + [dataset.tags(source.band)]
    return {key.rpartition("#")[2].lower().replace(" ", "_"): text for group in groups for key, text in group.items()}
