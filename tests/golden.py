"""Golden results: figures from every stage of a few simulated pairs, with the stages' versions.

After raising a stage's version, `python tests/golden.py` records the new figures. It refuses to record a
change in a stage if neither that stage nor one before it has a new version.
"""

import json
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import routes

from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry.viewing import View
from rae_tasks import Register, register

PATH = Path(__file__).parent / "stored" / "golden.json"
SHAPE = (260, 300)
LATER = Sensor("optical", date=1, change=0.2)
NEAR = {"max_shift": 25}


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
    "pooling": (lambda folder: routes.warped(2.5, 3).write(folder), {}),
}


def measure(case, folder):
    """{stage: {"version": n, "figures": {dataset or attribute: number}}}, in the order of the stages."""
    write, options = CASES[case]
    reference, template = write(folder)
    options = {"reference": reference, "template": template, "out": folder / "out", "no_export": True, **options}
    assert register(**options).registered
    return {
        stage: {
            "version": tasks[-1].version,
            "figures": _figures(tasks[-1 if stage in ("em", "field") else 0].output().path),
        }
        for stage, tasks in Register(**options).stages().items()
        if tasks
    }


def _figures(path):
    """The mean magnitude of each array, and of the numbers in each attribute."""
    with h5py.File(path) as file:
        nodes = {"": file}
        file.visititems(nodes.__setitem__)
        values = {name: node[()] for name, node in nodes.items() if isinstance(node, h5py.Dataset)}
        for name, node in nodes.items():
            if isinstance(node, h5py.Group):
                values |= {f"{name}@{key}": _numbers(value) for key, value in node.attrs.items() if "format" not in key}
    return {name: float(f"{np.nanmean(np.abs(np.float64(v))):.8g}") for name, v in values.items() if np.size(v)}


def _numbers(attribute):
    if not isinstance(attribute, str):
        return [attribute]
    found = []
    json.loads(attribute, parse_float=lambda text: found.append(float(text)))
    return found


def changes(recorded, found):
    """The names of the recorded figures of one stage that differ, beyond what another processor may cause."""
    return [
        name
        for name, value in recorded["figures"].items()
        if not np.isclose(found["figures"].get(name, np.nan), value, rtol=1e-4, atol=1e-9)
    ]


def main():
    golden = json.loads(PATH.read_text()) if PATH.exists() else {}
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            found = measure(case, Path(folder))
        for stage, recorded in golden.get(case, {}).items():
            if found[stage]["version"] > recorded["version"]:
                break
            if changed := changes(recorded, found[stage]):
                sys.exit(f"{case}: {', '.join(changed)} changed. Raise the version of the {stage} stage first.")
        golden[case] = found
    PATH.write_text(json.dumps(golden, indent=1) + "\n")


if __name__ == "__main__":
    main()
