"""`rae cases`."""

import argparse
from collections.abc import Sequence

from rae_catalog.cases import Catalogue, ImageEntry
from rae_catalog.load import load_catalogue
from rae_core.errors import InputError
from rae_tasks.cli import OK
from rae_tasks.workflows.reproduce.files import find_files


def run(arguments: argparse.Namespace) -> int:
    catalogue = load_catalogue(arguments.catalog, arguments.data)
    for key in chosen_cases(catalogue, arguments.cases):
        case = catalogue.cases[key]
        shift = f", after a shift of {case.initial_shift}" if case.initial_shift else ""
        scales = f", published scales {' and '.join(case.scales)}" if case.scales else ""
        print(f"Case {key}: {case.title}; {case.resolution:g} m pixels{scales}; d_max0 {case.max_shift:g}{shift}")
        for part, name in catalogue.images_of(key).items():
            image = catalogue.images[name]
            facts = [
                image.scene or name,
                image.kind,
                image.band and f"band {image.band}",
                image.date,
                image.site and f"at {image.site}",
            ]
            print(f"  {part:<10}{', '.join(str(fact) for fact in facts if fact)}")
            for line in [
                _presence(image, arguments.data),
                *([f"MISPRINT: {image.misprint}"] if image.misprint else []),
            ]:
                print(f"  {'':<10}{line}")
        print(*(f"  Note: {note}\n" for note in case.notes), sep="")
    return OK


def chosen_cases(catalogue: Catalogue, asked: Sequence[str]) -> list[str]:
    for key in asked:
        if key not in catalogue.cases:
            raise InputError(
                f"There is no case {key}. Choose from {', '.join(catalogue.cases)}, or add it with --catalog."
            )
    return list(dict.fromkeys(asked or catalogue.cases))


def _presence(image: ImageEntry, data: str | None) -> str:
    if data is None:
        return f"needs {' or '.join(image.files)} under --data. {image.obtain}".rstrip()
    try:
        return "present: " + ", ".join(find_files(image, data))
    except InputError as error:
        return f"missing: {error}"
