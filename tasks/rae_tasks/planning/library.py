"""A library as the reference: a folder, a pattern, a list or a STAC collection of tiles, of which a scene needs few."""

import math
import os
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from rae_core.raster.grids.coverage import Reach, bounds_of, nearby, under
from rae_core.raster.read.source import Source
from rae_core.raster.stores.buckets import reachable
from rae_core.raster.stores.datasets import opens
from rae_core.raster.stores.fingerprint import run_token
from rae_core.raster.stores.names import is_local, real
from rae_core.raster.vendors.finding import product_named, rasters_in
from rae_core.redaction import redacted
from rae_tasks.planning.items import hrefs, read_items
from rae_tasks.planning.library_index import (
    Index,
    Stamps,
    files_below,
    files_matching,
    index_of_collection,
    index_of_rasters,
    is_indexed,
    stamps_of,
)
from rae_tasks.planning.limits import USUAL_SHIFT, WIDEST_SHIFT
from rae_tasks.planning.options import Options

_MOST_REMEMBERED = 8
_latest: dict[tuple[str, ...], "Library"] = {}  # a batch would list its one library for every pair


@dataclass(frozen=True)
class Library:
    """It has `count` tiles. `watched` are the folders or the documents in which a new tile would show."""

    name: str
    count: int
    read_index: Callable[[], Index]
    watched: Stamps
    is_folder: bool = False
    run: str = field(default_factory=run_token)

    def is_current(self) -> bool:
        return self.run == run_token() and self.watched == stamps_of(self.watched)

    @staticmethod
    def can_place(scene: Source, options: Options) -> bool:
        """Whether the scene's own georeferencing says where it lies. Points would be pixels of one reference."""
        return bounds_of(scene.georeference) is not None and not options.pair.points

    def tiles_under(self, scene: Source, options: Options, widest: bool) -> list[str]:
        """Those within the shift that the search tries first, or the `widest` that it may try."""
        bounds = bounds_of(scene.georeference)
        assert bounds is not None
        names, table = self._table
        reach = _reach(options, bounds.radius, widest)
        # A scene that lies in the library's folder would match itself.
        candidates = [names[number] for number in nearby(table, bounds, reach)]
        candidates = [name for name in candidates if real(name) not in map(real, scene.names)]
        rasters = hrefs(read_items(candidates, options.reference.asset, "--reference-asset")) or candidates
        return [candidates[number] for number in under(rasters, scene.georeference, reach)]

    @cached_property
    def _table(self) -> tuple[list[str], np.ndarray]:
        tiles = self.read_index().tiles
        return list(tiles), np.array(list(map(tuple, tiles.values()))).reshape(-1, 5)


def library_named(names: list[str]) -> Library | None:
    """None if the names stand for one raster or one product."""
    library = _latest.pop(tuple(names), None)
    if library is None or not library.is_current():
        library = _listed(names)
    if library:
        _latest[tuple(names)] = library
        if len(_latest) > _MOST_REMEMBERED:
            _latest.pop(next(iter(_latest)), None)
    return library


def _listed(names: list[str]) -> Library | None:
    name = redacted(names[0])
    if len(names) == 1 and _is_folder_of_tiles(names[0]):
        files, folders = files_below(names[0])
        return Library(name, len(files), partial(index_of_rasters, names, files), stamps_of(folders), is_folder=True)
    collections = [index for each in names if (index := index_of_collection(each))]
    if collections:
        tiles = {item: bounds for index in collections for item, bounds in index.tiles.items()}
        if len(collections) < len(names) or len(tiles) < 2:
            return None
        return Library(name, len(tiles), partial(Index, tiles), stamps_of(_documents(collections, tiles)))
    files = files_matching(names)
    if len(files) < 2:
        return None
    parents = {os.path.dirname(file) for file in (*files, *(each.partition("*")[0] for each in names))}  # noqa: PTH120
    return Library(name, len(files), partial(index_of_rasters, names, files), stamps_of(parents))


def _documents(collections: list[Index], tiles: Container[str]) -> list[str]:
    """Those that list Items, without the many that are Items themselves."""
    return [document for index in collections for document in index.stamps if document not in tiles]


def _is_folder_of_tiles(name: str) -> bool:
    """A product and a Zarr store are folders too. Telling them apart is slow, and an index shows that it was done."""
    if is_local(name):
        is_folder = os.path.isdir(name)  # noqa: PTH112 - this one never raises
    else:
        is_folder = not Path(name).suffix and (prefix := reachable(name)) is not None and prefix.is_dir()
    return is_folder and (is_indexed([name]) or not (product_named(name) or opens(name) or not rasters_in(name)))


def _reach(options: Options, radius: float, widest: bool) -> Reach:
    """For a scene of this `radius` in metres, whose corners a rotation and a scale move too."""
    coarse, stated = options.method.coarse, options.pair.max_shift
    metres = radius * math.hypot(math.radians(coarse.max_rotation), coarse.max_scale / 100)
    pixels = math.hypot(*options.pair.initial_shift or (0, 0))
    if isinstance(stated, str):
        return Reach(metres + float(stated.removesuffix("m")), pixels)
    return Reach(metres, pixels + (stated or (WIDEST_SHIFT if widest else USUAL_SHIFT)))
