"""The sigma of height differences, and the alignment on points, on pairs of DEMs between which nothing changed."""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
import shapely

from benchmarks.common import print_table
from rae_tasks import Result, register
from rae_tasks.outputs.arrays.maps import structured

_SQUARE = 20  # pixels
_TRACKS = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dems", nargs="*", type=Path, help="each reference, followed by its template; on map grids")
    parser.add_argument("--xdem", metavar="PYTHON", help="an interpreter that has xdem and scikit-gstat, to compare")


def run(arguments: argparse.Namespace) -> None:
    sigmas, tracks = [], []
    for reference, template in zip(arguments.dems[::2], arguments.dems[1::2], strict=True):
        name = f"{reference.name[:8]}, {template.name[:8]}"
        with tempfile.TemporaryDirectory() as temporary:
            out, start = Path(temporary), time.process_time()
            result = register(reference, template, out, vertical="offset", reference_kind="dem", template_kind="dem")
            with rasterio.open(out / "difference.tif") as file, rasterio.open(out / "difference_sigma.tif") as errors:
                difference, sigma, grid = file.read(1), errors.read(1), file.transform
            corners = _squares(difference)
            squares = result.change([shapely.box(*grid * tuple(at), *grid * tuple(at + _SQUARE)) for at in corners])
            seconds = time.process_time() - start
            sigmas.append(
                [name, "rae", *_scores(difference, sigma, squares["mean"], squares["sigma"]), f"{seconds:.1f}"]
            )
            if arguments.xdem:
                sigmas.append([name, "xdem", *_of_xdem(arguments.xdem, reference, template, corners, out)])
            tracks += [[name, *row] for row in _on_tracks(reference, template, result)]
    header = ["Pair", "", "Pixels within 1.96 sigma", "Squares", "RMS of mean / sigma", "Median sigma, m", "CPU s"]
    print_table(header, sigmas)
    print_table(["Pair", "Tracks", "Off by, px", "Sigma, px", "Off by, m", "Sigma, m", "CPU s"], tracks)


def _squares(difference: np.ndarray) -> np.ndarray:
    """(n, 2): the first (col, row) of each square that is at least half measured."""
    rows, cols = (side // _SQUARE for side in difference.shape)
    blocks = np.isfinite(difference[: rows * _SQUARE, : cols * _SQUARE]).reshape(rows, _SQUARE, cols, _SQUARE)
    return _SQUARE * np.argwhere(blocks.mean(axis=(1, 3)) >= 0.5)[:, ::-1]


def _scores(difference: np.ndarray, sigma: np.ndarray, means: np.ndarray, their_sigmas: np.ndarray) -> list[str]:
    known = np.isfinite(difference + sigma)
    within = np.mean(np.abs(difference[known]) < 1.96 * sigma[known])
    ratio = np.sqrt(np.nanmean((means / their_sigmas) ** 2))
    return [f"{within:.1%}", str(len(means)), f"{ratio:.2f}", f"{np.nanmedian(their_sigmas):.2f}"]


def _of_xdem(python: str, reference: Path, template: Path, corners: np.ndarray, folder: Path) -> list[str]:
    np.savez(folder / "squares.npz", corners=corners, side=_SQUARE)
    script = Path(__file__).with_name("heights_xdem.py")
    subprocess.run([python, "-P", script, reference, template, folder / "squares.npz", folder / "xdem.npz"], check=True)
    with np.load(folder / "xdem.npz") as found:
        return [
            *_scores(*(found[key] for key in ("difference", "sigma", "means", "sigmas"))),
            f"{found['seconds']:.1f}",
        ]


def _on_tracks(reference: Path, template: Path, whole: Result) -> Iterator[list[str]]:
    """Tracks of the reference's own pixels across the overlap, against what its `whole` raster gave."""
    with rasterio.open(reference) as file, rasterio.open(Path(whole.folder) / "difference.tif") as differences:
        heights, shared, grid = file.read(1), np.isfinite(differences.read(1)), file.transform
    rows, cols = np.nonzero(shared)
    for title, along, phase in (("down", cols, 0.5), ("down, others", cols, 0.2), ("across", rows, 0.5)):
        on = np.isin(along, np.quantile(along, (np.arange(_TRACKS) + phase) / _TRACKS).astype(int))
        x, y = grid * (cols[on] + 0.5, rows[on] + 0.5)
        points, start = structured({"x": x, "y": y, "height": heights[rows[on], cols[on]]}), time.process_time()
        result = register(points, template, vertical="offset")
        seconds = time.process_time() - start
        if not (result.shift and result.sigma and result.vertical and whole.shift and whole.vertical):
            yield [title, result.reason or "", "", "", "", ""]
            continue
        apart = np.hypot(*np.subtract(result.shift.pixels, whole.shift.pixels))
        higher = result.vertical.offset - whole.vertical.offset
        figures = apart, result.sigma.mean, higher, result.vertical.sigma
        yield [title, *(f"{figure:.3f}" for figure in figures), f"{seconds:.1f}"]
