"""One scene against a library of 10,000 tiles, and against only the two under it."""

import argparse
import itertools
import json
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
from rasterio import Affine
from rasterio.warp import transform_bounds
from scipy.ndimage import gaussian_filter

from benchmarks.common import RAE, print_table

_SIDE, _SCENE, _PIXEL = 512, 400, 30.0
_GRID = Affine(_PIXEL, 0, -768_000, 0, -_PIXEL, 2_800_000)
_CRS = "EPSG:5070"  # one map grid that holds them all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tiles", type=int, default=100, help="tiles along each side of the library")
    parser.add_argument("--repeats", type=int, default=5)


def run(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _make(folder, arguments.tiles)
        _register(folder, "two")  # compiles the kernels
        forms = {"folder": "{}", "pattern": "{}/*.tif", "STAC ItemCollection": "{}.json"}
        rows = []
        for form, reference in forms.items():
            first, _ = _register(folder, reference.format("all"))
            seconds: dict[str, list[float]] = {"two": [], "all": []}
            for library in list(seconds) * arguments.repeats:
                taken, tiles = _register(folder, reference.format(library))
                seconds[library].append(taken)
            two, every = map(statistics.median, seconds.values())
            rows.append((form, f"{two:.2f}", f"{every:.2f}", f"{every / two:.2f}", tiles, f"{first:.1f}"))
    count = f"{arguments.tiles**2:,} tiles"
    print_table(("Library", "2 tiles, s", f"{count}, s", "Ratio", "Tiles read", "First run, s"), rows)


def _make(folder: Path, across: int) -> None:
    """The library has no gaps, so the scene's neighbouring tiles are read too. Only those hold pixels."""
    random, middle = np.random.default_rng(0), across // 2
    octaves = [scale * gaussian_filter(random.normal(size=(3 * _SIDE, 4 * _SIDE)), scale) for scale in (1, 3, 9)]
    ground = 5000 + 1000 * np.sum(octaves, axis=0)
    items: dict[str, list[dict[str, object]]] = {"all": [], "two": []}
    for row, col in itertools.product(range(across), repeat=2):
        top, left = (row - middle + 1) * _SIDE, (col - middle + 1) * _SIDE
        pixels = ground[top : top + _SIDE, left : left + _SIDE] if min(top, left) >= 0 else ground[:0]
        for library in ["all"] + ["two"] * (row == middle and col - middle in (0, 1)):
            path = folder / library / f"{row}_{col}.tif"
            items[library].append(_write(path, pixels, _SIDE, col * _SIDE, row * _SIDE))
    for library, features in items.items():
        (folder / f"{library}.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    top, left = _SIDE + 56, 2 * _SIDE - 200
    scene = ground[top : top + _SCENE, left : left + _SCENE] + random.normal(0, 30, (_SCENE, _SCENE))
    _write(folder / "scene.tif", scene, _SCENE, (middle - 1) * _SIDE + left + 3.3, (middle - 1) * _SIDE + top - 2.6)


def _write(path: Path, pixels: np.ndarray, side: int, left: float, top: float) -> dict[str, object]:
    """A raster, and its STAC Item."""
    path.parent.mkdir(exist_ok=True)
    grid = _GRID * Affine.translation(left, top)
    with rasterio.open(path, "w", "GTiff", side, side, 1, _CRS, grid, "uint16", tiled=True, sparse_ok=True) as file:
        if pixels.size:
            file.write(pixels.astype("uint16"), 1)
        bbox = transform_bounds(file.crs, "EPSG:4326", *file.bounds)
    content = {"properties": {"datetime": "2020-01-01T00:00:00Z"}, "assets": {"data": {"href": str(path)}}}
    return {"type": "Feature", "id": path.stem, "bbox": bbox, "geometry": None, **content}


def _register(folder: Path, reference: str) -> tuple[float, int]:
    """The seconds of the whole command with no stage cached, and the number of tiles that it read."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    command = [*RAE, "register", reference, "scene.tif", "--out", "out", "--grid", "overlap", "--json"]
    kernels = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache"), "NUMBA_CACHE_DIR": kernels}
    start = time.perf_counter()
    said = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start, len(json.loads(said.stdout)["inputs"]["reference"]["tiles"])
