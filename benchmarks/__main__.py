"""`python -m benchmarks [NAME]`: one benchmark, or all of them."""

import argparse
import sys

from benchmarks import (
    archives,
    blocks,
    calibration,
    components,
    corrections,
    fit_sigma,
    frames,
    heights,
    library,
    motion,
    object_stores,
    production,
    real,
    release,
    speed,
    stacks,
    truth,
    widening,
)
from benchmarks.common import hardware
from benchmarks.real import null

_BENCHMARKS = {
    "speed": speed,
    "release": release,
    "archives": archives,
    "blocks": blocks,
    "calibration": calibration,
    "components": components,
    "corrections": corrections,
    "fit_sigma": fit_sigma,
    "heights": heights,
    "frames": frames,
    "library": library,
    "motion": motion,
    "null": null,
    "object_stores": object_stores,
    "production": production,
    "real": real,
    "stacks": stacks,
    "truth": truth,
    "widening": widening,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    commands = parser.add_subparsers(dest="name", metavar="NAME")
    for name, module in _BENCHMARKS.items():
        module.add_arguments(commands.add_parser(name, help=module.__doc__))
    for words in [sys.argv[1:]] if sys.argv[1:] else [[name] for name in _BENCHMARKS]:
        arguments = parser.parse_args(words)
        print(f"## {arguments.name}, on {hardware()}\n", flush=True)
        _BENCHMARKS[arguments.name].run(arguments)


if __name__ == "__main__":
    main()
