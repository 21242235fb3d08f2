"""Scores on all kinds of real pairs in a folder, and what each part of the method adds to them.

FOLDER may hold any of these:

    truth/       pairs with check points, as `benchmarks/truth.py` describes
    sites/       the rasters that `sites.toml` names, which are misplaced, and bent by known fields
    landmarks/   folders of ref.*, tmpl.* and landmarks.csv (ref_col, ref_row, tmpl_col, tmpl_row; pixel centres)
    chips/       PNG sheets of ten pairs of 256 pixels, optical above radar, every 264 columns and 260 rows
    stacks/      folders of the scenes of a series

The suite `unrelated` pairs the chips and the pictures with those of other places.
"""

import argparse
import json
import os
from dataclasses import asdict
from pathlib import Path

from benchmarks.common import in_processes
from benchmarks.real.parts import PARTS
from benchmarks.real.scores import Score, Trial, print_changes, print_scores, score_of
from benchmarks.real.suites import SUITES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=os.environ.get("RAE_TEST_DATA"), help="of the data")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--only", nargs="+", default=[""], help="the cases whose names hold one of these")
    parser.add_argument("--every", type=int, default=1, help="take every nth case of each suite")
    parser.add_argument("--seed", type=int, default=0, help="of the method; the cases stay the same")
    parser.add_argument("--without", nargs="+", choices=PARTS, default=[], help="switch each of these off in turn")
    parser.add_argument("--save", type=Path, help="write the scores to this JSON file")
    parser.add_argument("--against", type=Path, help="show what has changed since those scores were saved")


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.folder and arguments.folder.absolute()
    cases = [case for name in arguments.suites if folder for case in SUITES[name](folder)[:: arguments.every]]
    cases = [case for case in cases if any(word in case.name for word in arguments.only)]
    if not cases:
        print("No pair was found. Give a folder that is laid out as `benchmarks/real` describes.\n")
        return
    scores = in_processes(score_of, [Trial(case, arguments.seed, watched=arguments.without) for case in cases])
    print_scores(scores)
    if arguments.save:
        arguments.save.write_text(json.dumps([asdict(score) for score in scores]))
    if arguments.against:
        print_changes(
            arguments.against.name, [Score(**row) for row in json.loads(arguments.against.read_text())], scores
        )
    for part in arguments.without:
        touched = [case for case, score in zip(cases, scores, strict=True) if part in score.acted]
        lacking = in_processes(score_of, [Trial(case, arguments.seed, without=part) for case in touched])
        print_changes(f"without {part}, which acted on {len(touched)}", scores, lacking)
