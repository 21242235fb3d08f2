"""Golden results: the transform and the sigma of a few simulated pairs, with the versions of their stages.

After raising a stage's version, `python tests/golden.py` records them anew. It refuses to record a changed result
unless one of its stages has a new version, and it cannot start from an empty record. A new case is named on the
command line.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import routes

from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry.grid import lattice
from rae_core.geometry.viewing import View
from rae_tasks import Register, register
from rae_tasks.outputs.held import registration_of

PATH = Path(__file__).parent / "stored" / "golden.json"
SHAPE = (260, 300)
LATER = Sensor("optical", date=1, change=0.2)
NEAR = {"max_shift": 25}
MOST_MOVED, MOST_WIDENED = 0.2, 0.05  # in sigmas, and a share of sigma: what another processor's rounding may cause


def _nearby(reference, template):
    error = misplacement(SHAPE, (11.3, -7.6), 0.3, 1.003)
    return lambda folder: simulate_pair(reference, template, Landscape(3, relief=70), SHAPE, error).write(folder)


# For each case, a function that writes its two files into a folder, and its options.
CASES = {
    "optical": (_nearby(Sensor("optical"), LATER), NEAR),
    "dem and raw radar": (_nearby(Sensor("dem"), Sensor("sar", view=View(38, 260), orthorectified=False)), NEAR),
    "field": (_nearby(Sensor("optical"), Sensor("optical", date=1, ice=0.3, flow=90)), NEAR | {"model": "field"}),
    "paper": (_nearby(Sensor("optical"), LATER), NEAR | {"preset": "paper", "order": 2}),
    "wide search": (routes.turned_picture, {}),
    "wider job": (routes.chip_far_off, {}),
    "bent vote": (lambda folder: routes.warped(8, 27).write(folder), {}),
    "whole": (lambda folder: routes.warped(2.5, 3).write(folder), {}),
}


def measure(case, folder):
    """The `versions` of the stages, and the `points`: (col, row, sigma) in the reference, across the template."""
    write, options = CASES[case]
    reference, template = write(folder)
    options = {"reference": reference, "template": template, "out": folder / "out", "no_export": True, **options}
    registration = registration_of(register(**options))
    shape = np.array(registration.geometry.template.georeference.shape)
    pixels = lattice(0.6 * shape, 4) + 0.2 * shape[::-1]
    points = np.column_stack([registration.to_reference(pixels), registration.sigma(pixels)])
    versions = {stage: tasks[-1].version for stage, tasks in Register(**options).stages().items()}
    return {"versions": versions, "points": points.round(5).tolist()}


def has_changed(recorded, found):
    """Whether the points have moved, as a root mean square in units of their sigma, or that sigma has changed."""
    before, after = np.array(recorded["points"]), np.array(found["points"])
    moved = np.sqrt(np.mean(((after - before)[:, :2] / before[:, 2:]) ** 2))
    return moved > MOST_MOVED or np.mean(np.abs(after[:, 2] / before[:, 2] - 1)) > MOST_WIDENED


def check(case, recorded, found):
    """Exits unless a new result may replace the recorded one."""
    raised = any(version > recorded["versions"].get(stage, 0) for stage, version in found["versions"].items())
    if not raised and has_changed(recorded, found):
        sys.exit(f"{case}: the result has changed. Raise the version of the stage that changed it first.")


def main():
    golden, new_cases = json.loads(PATH.read_text()), sys.argv[1:]
    if missing := CASES.keys() - golden.keys() - set(new_cases):
        sys.exit(f"{', '.join(sorted(missing))}: not in {PATH.name}. Restore that file, or name a case that is new.")
    lines = []
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            found = measure(case, Path(folder))
        if case in golden:
            check(case, golden[case], found)
        lines.append(f" {json.dumps(case)}: {json.dumps(found)}")
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
