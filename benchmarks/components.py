"""The parts of the method against simulation: the bound, matching, noise, and the worth of the weights."""

import argparse
import itertools
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import in_processes, print_table
from rae_core.experiments.simulation.fbm import fbm_pairs, matching_errors
from rae_core.experiments.simulation.survey import KINDS, random_pair
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.similarity import Preprocessing, SimilarityMeasure
from rae_core.model.correspondences import Texture
from rae_core.stages.crlb.dense import dense_bound
from rae_core.stages.crlb.spectral import spectral_bound
from rae_core.stages.crlb.texture import PairNoise, fit_texture
from rae_core.stages.noise.estimate import estimate_noise
from rae_core.util.threads import serial_libraries
from rae_tasks import register
from rae_tasks.outputs.result import registration_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scenes", type=int, default=72, help="for the noise and the weights")


def run(arguments: argparse.Namespace) -> None:
    with serial_libraries():
        _bound()
        _efficiency()
    ratios = np.array(in_processes(_noise_ratio, range(arguments.scenes)))
    kinds = np.array([random_pair(number).reference.sensor.kind for number in range(arguments.scenes)])
    rows = [
        (
            kind,
            *np.quantile(ratios[kinds == kind], [0.1, 0.5, 0.9]).round(2),
            f"{np.mean(abs(ratios[kinds == kind] - 1) < 0.15):.0%}",
        )
        for kind in KINDS
    ]
    print_table(["noise, estimated / true", "10 %", "median", "90 %", "within 15 %"], rows)

    errors = np.array(in_processes(_weighted_and_equal, range(arguments.scenes)))
    errors = errors[np.isfinite(errors).all(axis=1)]
    ratio, wins = np.exp(np.mean(np.log(errors[:, 0] / errors[:, 1]))), np.sum(errors[:, 0] < errors[:, 1])
    print(f"Error, bound's weights / equal ones: {ratio:.2f}; better in {wins} of {len(errors)} scenes")


def _unit_noise(count: int, width: float = 0.0) -> PairNoise:
    return PairNoise(np.ones((count, 2)), (width, width))


def _bound() -> None:
    ratios = []
    for hurst, k, width in itertools.product([0.2, 0.5, 0.85], [0.5, 0.8, 0.95], [0.0, 1.2]):
        case = Texture(*np.array([[5, 5, k, hurst]]).T), _unit_noise(1, width), 17
        ratios.append(float(spectral_bound(*case)[0] / dense_bound(*case)[0]))
    pairs = fbm_pairs(np.random.default_rng(0), 2000, 17, np.zeros(2))
    fit_texture(pairs[:1], _unit_noise(1))
    start = time.perf_counter()
    spectral_bound(texture := fit_texture(pairs, _unit_noise(2000)), _unit_noise(2000), 17)
    middle = time.perf_counter()
    dense_bound(texture[:20], _unit_noise(20), 17)
    spectral, dense = (middle - start) / 2000, (time.perf_counter() - middle) / 20
    print(f"Spectral / dense bound: {min(ratios):.3f} to {max(ratios):.3f}")
    print(f"Spectral with fit {spectral * 1e6:.0f} µs, dense {dense * 1e3:.0f} ms: {dense / spectral:.0f} times\n")


def _efficiency() -> None:
    comparisons = [
        SimilarityMeasure("gradient", Preprocessing(0.0), Preprocessing(0.0)),
        SimilarityMeasure("intensity"),
    ]
    rows = []
    for k, hurst in itertools.product([0.8, 0.95], [0.3, 0.5, 0.65, 0.85]):
        bound = dense_bound(Texture(*np.array([[5, 5, k, hurst]]).T), _unit_noise(1), 17)[0]
        errors = [
            matching_errors(np.random.default_rng(0), each, 1200, 24, correlation=k, hurst=hurst)
            for each in comparisons
        ]
        rows.append([k, hurst, *(f"{bound**2 / np.mean(each**2):.2f}" for each in errors)])
    print_table(["k", "H", "efficiency, default", "efficiency, paper"], rows)


def _noise_ratio(number: int) -> float:
    capture = random_pair(number).reference
    sensor = replace(capture.sensor, radar_scale="amplitude")
    image = WorkingImage.of(replace(capture, sensor=sensor).render(), sensor.kind)
    assert sensor.noise is not None
    level = np.array(image.level)
    return float(np.sqrt(estimate_noise(image).model.variance(level) / sensor.noise.variance(level)))


def _weighted_and_equal(number: int) -> list[float]:
    """The error that weights can change: what is left once a shift common to all matches is removed."""
    pair, errors = random_pair(number), []
    with tempfile.TemporaryDirectory() as folder:
        paths = pair.write(Path(folder))
        kinds = {"reference_kind": pair.reference.sensor.kind, "template_kind": pair.template.sensor.kind}
        for weights in ("bound", "equal"):
            result = register(
                *paths,
                Path(folder) / "out",
                workers=1,
                scheduler_url=None,
                threads=None,
                weights=weights,
                no_export=True,
                **kinds,
            )
            errors.append(
                float(np.sqrt(pair.errors(registration_of(result))[0].var(axis=0).sum()))
                if result.registered
                else np.nan
            )
    return errors
