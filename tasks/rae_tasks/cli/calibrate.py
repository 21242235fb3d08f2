"""`rae calibrate`."""

import argparse
from collections.abc import Sequence

import numpy as np

from rae_catalog.calibration import CalibrationEntry
from rae_catalog.load import holds_only_calibration, load_calibration
from rae_core.errors import InputError
from rae_core.model.calibration import Calibration
from rae_core.products.calibration import Sample, fit_factors, held_out_factors
from rae_core.raster.stores.names import absolute, location
from rae_tasks.cli import OK
from rae_tasks.outputs.result import read_result
from rae_tasks.outputs.terms import terms_at
from rae_tasks.storage.atomic import write_text
from rae_tasks.storage.serialization import digest

_FEWEST_RESULTS, _FEWEST_POINTS = 3, 60  # two results to fit and one to test; three points expected outside the circle


def run(arguments: argparse.Namespace) -> int:
    folders, tables, out = arguments.pairs[::2], arguments.pairs[1::2], location(arguments.out)
    if len(folders) != len(tables):
        raise InputError(f"{folders[-1]} has no table of points after it. Give DIR POINTS.csv for each result.")
    if (count := len({absolute(folder) for folder in folders})) < _FEWEST_RESULTS:
        raise InputError(
            f"Each result is tested on a fit to the others, so {count} cannot do. Give {_FEWEST_RESULTS} or more."
        )
    if out.is_file() and not holds_only_calibration(out):
        raise InputError(f"{out} exists, and is not a calibration alone. Give --out another name.")
    used = load_calibration(arguments.catalog)
    samples = [_sample(*pair, arguments.points_sigma, used) for pair in zip(folders, tables, strict=True)]
    if (points := sum(len(sample.error) for sample in samples)) < _FEWEST_POINTS:
        raise InputError(
            f"{points} check points cannot show where 95 % of the errors end. Give {_FEWEST_POINTS} or more."
        )

    names = sorted({name for sample in samples for name in sample.terms.names})
    print(_report(folders, samples, held_out_factors(samples, names)))
    weights = {name: float(f"{used.weight(name) * factor:.3g}") for name, factor in fit_factors(samples, names).items()}
    name, source = (
        f"{out.name.removesuffix('.toml')}-{digest(weights)[:6]}",
        f"{points} check points of {count} results",
    )
    write_text(out, CalibrationEntry(name=name, source=source, weights=used.weights | weights).as_toml())
    print(f"Wrote the calibration {name} to {arguments.out}. Later runs use it with --catalog or RAE_CATALOG.")
    return OK


def _sample(folder: str, table: str, points_sigma: float, used: Calibration) -> Sample:
    result = read_result(folder)
    points = result.check(table, points_sigma=points_sigma).points
    if not (result.sigma_terms and result.calibration):
        raise InputError(
            f"{folder} is of an earlier release or of a stack, and has no terms to fit. Run `rae register`."
        )
    if result.calibration != used.name:
        raise InputError(
            f"{folder} was made with the calibration {result.calibration}, and {used.name} is in use. Give the "
            "--catalog that it was made with, or register it again."
        )
    terms = terms_at(result, np.array([point.template for point in points]))
    return Sample(absolute(folder), np.array([point.error for point in points]), terms, points_sigma)


def _report(folders: Sequence[str], samples: Sequence[Sample], held_out: Sequence[dict[str, float]]) -> str:
    figures = np.array(
        [
            (sample.in_circle({}), sample.in_circle(factors), sample.score({}), sample.score(factors))
            for sample, factors in zip(samples, held_out, strict=True)
        ]
    )
    counts, width = [len(sample.error) for sample in samples], max(len("result"), *map(len, folders))
    overall = np.concatenate([figures[:, :2].mean(axis=0), np.exp(np.log(figures[:, 2:]).mean(axis=0))])
    lines = [
        "Sigma now, and with weights that were fitted without each result. The circle should hold 95 %.",
        f"  {'result':<{width}}  points     in its circle   score, pixels",
    ]
    for name, count, row in zip([*folders, "all"], [*counts, sum(counts)], [*figures, overall], strict=True):
        lines.append(f"  {name:<{width}}  {count:6}  " + "{:6.1%} -> {:6.1%}   {:.3g} -> {:.3g}".format(*row))
    if overall[3] < overall[2]:
        return "\n".join([*lines, "The fit lowers the score, so it serves these results better."])
    return "\n".join(
        [*lines, "The fit does not lower the score on results that it has not seen. Keep the present one."]
    )
