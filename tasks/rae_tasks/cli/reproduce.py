"""`rae reproduce`."""

import argparse
import sys

from rae_core.errors import InputError
from rae_core.experiments.baselines.methods import require_baselines
from rae_core.raster.stores.names import is_local
from rae_tasks.cli import OK
from rae_tasks.cli.cases import chosen_cases
from rae_tasks.cli.parser import given_options
from rae_tasks.cli.progress import run_with_progress
from rae_tasks.planning.options import absolute
from rae_tasks.workflows.reproduce.study import Study
from rae_tasks.workflows.reproduce.tasks import Reproduce


def run(arguments: argparse.Namespace) -> int:
    options = given_options(arguments)
    if not is_local(absolute(arguments.out)):
        raise InputError(f"{arguments.out}: `rae reproduce` writes only to a file system. Give a folder.")
    study = Study(absolute(arguments.out), arguments.data and absolute(arguments.data), **options)
    if arguments.compare:
        require_baselines()
    task = Reproduce(study=study, cases=tuple(_runnable(study, arguments.cases)), compare=arguments.compare)
    (error,) = run_with_progress([task], arguments)
    if error:
        raise error
    print("Simulated stand-ins, not the paper's scenes." if arguments.simulated else f"Scenes from {study.data}.")
    print("case    preset   order  outcome     inliers  sigma min/mean/max   true error mean/max")
    for each in task.runs():
        rows = each.load()["rows"]
        found = f"{rows.get('registered', ''):<9}{rows.get('sigma', ''):<21}{rows.get('error', '')}"
        print(f"{each.case:<8}{each.preset:<9}{each.order:<7}{rows['status']:<12}{found}".rstrip())
    print(f"Tables and figures: {task.output().path}")
    return OK


def _runnable(study: Study, asked: list[str]) -> list[str]:
    """Cases that were not asked for by name are skipped when their files are missing."""
    cases = []
    for key in chosen_cases(study.catalogue, asked):
        try:
            for image in study.catalogue.images_of(key).values():
                study.files(image)
            if study.data:
                study.registration(key, "paper", 1).plan()
            cases.append(key)
        except InputError as error:
            if asked:
                raise InputError(f"Case {key}: {error}") from None
            print(f"rae: skipping case {key}: {error}", file=sys.stderr)
    if not cases:
        raise InputError(f"{study.data}: no case has all of its files. `rae cases --data` says where to get them.")
    return cases
