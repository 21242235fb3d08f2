"""Compiling and loading the kernels ahead of their use. Each step runs some of them once, on a tiny image."""

import contextlib
import gc
import hashlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numba
import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.polynomial import Polynomial
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.util.jit import cache_folder
from rae_core.util.threads import thread_count

if TYPE_CHECKING:
    from rae_core.matching.fine.sums import Layers

_SIDE = 64
_MOST_COMPILERS = 4  # the first step alone takes longer than a quarter of all


def warm_up() -> None:
    """Load every kernel, so that the children of a fork need not. No thread or file stays open."""
    load_common()
    for step in (_moving_ground, _wide_search, _relief):
        step()


def load_common() -> None:
    """The same for the modules and kernels that most pairs need."""
    import rae_core.passes.check
    import rae_core.products.rasters
    import rae_core.stages.accuracy.sigma_map
    import rae_core.stages.coarse.start
    import rae_core.stages.em.round
    import rae_core.stages.search.round  # noqa: F401

    compile_once()
    for step in _COMMON_STEPS:
        step()


def compile_once() -> None:
    """On the first run, share the compilation of the kernels that most pairs need among the cores."""
    folder = cache_folder()
    if folder is None or thread_count() == 1:
        return
    installation = hashlib.sha256(f"{__file__} {sys.version} {numba.__version__}".encode()).hexdigest()[:12]
    done = Path(folder, f"compiled-{installation}")
    with contextlib.suppress(OSError):  # each kernel is then compiled when it is first called
        if not done.exists():
            _compile_in_processes()
            done.touch()


def _compile_in_processes() -> None:
    with tempfile.TemporaryDirectory() as claims:
        command = [sys.executable, "-P", "-m", __name__, claims]
        count = min(thread_count(), _MOST_COMPILERS) - 1
        others = [subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for _ in range(count)]
        try:
            _run_unclaimed(claims)
            for process in others:
                process.wait()  # whatever a failed one leaves out is compiled when it is first called
        finally:
            for process in others:
                process.kill()


def _run_unclaimed(claims: str) -> None:
    """Run the steps that no other process has begun. Making a folder in `claims` succeeds for only one."""
    for step in _COMMON_STEPS:
        try:
            Path(claims, step.__name__).mkdir()
        except FileExistsError:
            continue
        step()


def _image() -> np.ndarray:
    return np.random.default_rng(0).random((_SIDE, _SIDE), np.float32)


def _identity() -> PolynomialModel:
    return PolynomialModel(Polynomial.from_affine(affine.IDENTITY, (_SIDE, _SIDE)))


def _fragments() -> None:
    from rae_core.imaging.features import gradient_features, shade
    from rae_core.matching.fragments.cutting import Fragments, ImagePair
    from rae_core.matching.fragments.match import MatchSettings, match

    pair = ImagePair(_image(), _image(), SimilarityMeasure("gradient"), _identity())
    shade(_image(), pair.comparison.reference.filters())
    gradient_features(_image(), pair.comparison.reference.filters(), 1)
    match(pair, Fragments.around(np.full((1, 2), _SIDE / 2), pair.model, None, 1.0), MatchSettings(17))


def _layers() -> tuple["Layers", np.ndarray]:
    """Features for the last pass, and lags of zero for their cells."""
    from rae_core.matching.fine.features import band_features
    from rae_core.matching.fine.sums import FINE_CELL, Layers

    half = _SIDE // 2
    layers = Layers(band_features(_image()[:half, :half]), band_features(_image()), half // 2)
    return layers, np.zeros((half // FINE_CELL, half // FINE_CELL, 2), np.float32)


def _detail() -> None:
    from rae_core.imaging.sliding import zero_filled
    from rae_core.matching.fine.patches import patch_peak
    from rae_core.matching.fine.sums import refined

    layers, lags = _layers()
    refined(layers, lags)
    patch_peak(layers.template, zero_filled(layers.reference), (0, 0), 16, (0, 0), 16)


def _moving_ground() -> None:
    from rae_core.matching.fine.search import search

    search(*_layers(), 1.0)


def _cells() -> None:
    from rae_core.imaging.image import WorkingImage
    from rae_core.matching.cells.gauss_newton import GaussNewton
    from rae_core.matching.cells.search import CellSearch
    from rae_core.model.alignment import Alignment
    from rae_core.model.pair import Pair
    from rae_core.passes.loop import Pass, run_passes

    pair = Pair(WorkingImage.of(_image(), "optical"), WorkingImage.of(np.roll(_image(), 1, axis=0), "optical"))
    passes = [Pass(CellSearch(1, 8)), Pass(GaussNewton(1, 1.0))]
    run_passes(pair, Alignment(_identity(), SimilarityMeasure("gradient")), passes)


def _resampling() -> None:
    from rae_core.imaging.resample import warp

    warp(_image(), np.zeros((2, 2, 2)), 4, (2, 2), "cubic6")


def _texture() -> None:
    from rae_core.stages.crlb.texture import PairNoise, fit_texture

    fit_texture(_image().reshape(8, 2, 16, 16), PairNoise(np.ones((8, 2)), (0.0, 0.0)))


def _noise() -> None:
    from rae_core.imaging.image import WorkingImage
    from rae_core.stages.noise.estimate import estimate_noise

    estimate_noise(WorkingImage(_image(), np.full((_SIDE, _SIDE), 255, np.uint8), "optical", 0.5))


def _mixture() -> None:
    from rae_core.fitting.polynomial.mixture import fit_mixture
    from rae_core.model.correspondences import Matches

    points, ones = _SIDE * _image()[:, :2].astype(float), np.ones(_SIDE)
    fit_mixture(_identity(), Matches(np.arange(_SIDE), points, points + _image()[:, 2:4], *[ones] * 5))


def _reading() -> None:
    from rae_core.imaging.gaps import bridge_gaps
    from rae_core.imaging.image import coverage_of
    from rae_core.raster.read.pixels import runs

    runs(_image() > 0, 0)
    coverage_of(_image())
    bridge_gaps(_image(), 2)


def _vote() -> None:
    from rae_core.imaging.image import WorkingImage
    from rae_core.stages.coarse.vote.hypotheses import accumulate_scores
    from rae_core.stages.coarse.wide.orientations import Orientations

    Orientations.of(WorkingImage.of(_image(), "optical"), _image(), 1, False).draw(np.eye(2, 3)[None], 4.0, (4, 4))
    accumulate_scores(_image()[None], np.zeros((1, 1, 2), int), _SIDE)


def _wide_search() -> None:
    from rae_core.imaging.image import WorkingImage
    from rae_core.stages.coarse.wide.climb import score
    from rae_core.stages.coarse.wide.orientations import Orientations

    orientations = Orientations.of(WorkingImage.of(_image(), "optical"), _image(), 1, False)
    score((orientations, orientations), affine.IDENTITY, 16)


def _relief() -> None:
    from rae_core.imaging.terrain import Terrain

    Terrain.from_image(_image()).at(np.zeros((1, 2)))


# The longest first, so that the processes end together.
_COMMON_STEPS: tuple[Callable[[], None], ...] = (
    _fragments,
    _cells,
    _resampling,
    _detail,
    _texture,
    _reading,
    _mixture,
    _vote,
    _noise,
)

if __name__ == "__main__":
    gc.disable()  # the compiler makes many objects, and this process ends soon
    _run_unclaimed(sys.argv[1])
    os._exit(0)  # the run is waiting, and tearing numba down takes long
