"""What a run would do, and the disk that it would need, from the headers alone. Nothing is written."""

import math
from dataclasses import dataclass

import numpy as np

from rae_core.errors import RaeError
from rae_core.geometry.grid import lattice, window_around, window_shape
from rae_core.raster.stores.datasets import open_dataset
from rae_tasks.planning.job import ImageJob, Job
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.batch import BatchEntry, status_of
from rae_tasks.workflows.register import Register

# Bytes, measured on real pairs and rounded up.
PER_PIXEL = 4  # of a working image, and of a band of a map
_PER_FRAGMENT = 8000  # its two patches, in the rounds of the search and of the bound
_PER_PAIR, PER_RESULT, _PER_REPORT = 1_000_000, 50_000, 2_000_000


@dataclass(frozen=True)
class Disk:
    """Upper estimates in bytes, for the stage cache and for the results, as if nothing were compressed."""

    cache: int = 0
    results: int = 0

    def __add__(self, other: "Disk") -> "Disk":
        return Disk(self.cache + other.cache, self.results + other.results)


@dataclass(frozen=True)
class ImagePreview:
    """`shape` and `working_shape` are (rows, cols). `kind` is None where only the pixels can tell."""

    path: str
    kind: str | None
    shape: tuple[int, int]
    working_shape: tuple[int, int]


@dataclass(frozen=True)
class ItemPreview:
    """One pair or scene. Its `status` is `to do`, `done`, or that of the error which its headers show.

    `resolution` is the working pixel in metres, and `max_shift` the furthest that the search may go, in working pixels.
    """

    name: str
    out: str
    status: str
    reason: str | None = None
    images: tuple[ImagePreview, ...] = ()
    resolution: float | None = None
    max_shift: float | None = None
    warnings: tuple[str, ...] = ()
    disk: Disk = Disk()


@dataclass(frozen=True)
class Preview:
    """`disk` is the sum over the `items`."""

    items: list[ItemPreview]
    disk: Disk
    format_version: int = 1

    @classmethod
    def of(cls, items: list[ItemPreview]) -> "Preview":
        return cls(items, sum((item.disk for item in items), Disk()))


def preview_pair(task: Register) -> Preview:
    """Raises `InputError` as the run would."""
    return Preview.of([_pair(task, "pair", set())])


def preview_batch(entries: list[BatchEntry]) -> Preview:
    items, counted = [], set[str]()
    for entry in entries:
        try:
            if isinstance(entry.task, RaeError):
                raise entry.task
            items.append(_pair(entry.task, entry.name, counted))
        except RaeError as error:
            items.append(ItemPreview(entry.name, str(entry.out), status_of(error), str(error)))
    return Preview.of(items)


def _pair(task: Register, name: str, counted: set[str]) -> ItemPreview:
    """The working images that are `counted` already, as a batch's one reference is, take no more room."""
    if task.complete():
        return ItemPreview(name, task.out, "done")
    planned = task.plan()
    job = planned.attempts.first
    images = [image for image in (job.reference, job.template, job.dem) if image]
    pixels = {digest(image.content()): math.prod(image.frame.grid.shape) for image in images}
    cache = _PER_PAIR + _PER_FRAGMENT * job.rounds[-1] + PER_PIXEL * sum(pixels[key] for key in pixels.keys() - counted)
    counted.update(pixels)
    exports = export_bytes(job, all_bands=True) * (_share_under(job) if planned.options.grid == "overlap" else 1)
    results = PER_RESULT + (0 if planned.options.no_export else round(exports) + _PER_REPORT)
    return to_do(name, task.out, job, images, Disk(cache, results))


def _share_under(job: Job) -> float:
    """Of the reference's pixels, in the box around the template."""
    own, other = job.reference.source.georeference, job.template.source.georeference
    corners = own.to_pixels(other.to_ground(lattice(other.shape, 3), other.crs), other.crs)
    return min(math.prod(window_shape(window_around(corners, 8))) / math.prod(own.shape), 1.0)


def export_bytes(job: Job, all_bands: bool) -> int:
    """The registered image, the two bands of sigma, and for a field the four of its displacement."""
    with open_dataset(job.template.source.names) as dataset:
        sizes = [np.dtype(name.replace("_int16", "64")).itemsize for name in dataset.dtypes]
    maps = 2 + 4 * (job.settings.accuracy.model == "field")
    per_pixel = (sum(sizes) + PER_PIXEL * maps) if all_bands else sizes[0]
    return math.prod(job.reference.source.shape) * per_pixel


def to_do(name: str, out: str, job: Job, images: list[ImageJob], disk: Disk) -> ItemPreview:
    shown = [
        ImagePreview(each.source.name, each.source.kind, each.source.shape, each.frame.grid.shape) for each in images
    ]
    widest = job.wider or job
    reach = widest.limits.shift if widest.limits else widest.max_shift
    metres = job.reference.frame.metres()
    return ItemPreview(name, out, "to do", None, tuple(shown), metres, reach, tuple(dict.fromkeys(job.warnings)), disk)
