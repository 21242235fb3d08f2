"""`rae demo`."""

import argparse

import numpy as np

from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.util.names import location
from rae_tasks.cli import OK, REFUSED
from rae_tasks.cli.parser import given_options
from rae_tasks.cli.register import register_and_summarise
from rae_tasks.outputs.result import registration_of
from rae_tasks.storage.atomic import replacing
from rae_tasks.workflows.register import Register

_SHAPE = (640, 800)


def run(arguments: argparse.Namespace) -> int:
    pair = simulate_pair(
        Sensor("optical", infrared=1.0, clouds=0.05),
        Sensor("sar", date=1, change=0.3),
        Landscape(seed=1, relief=40.0, parcel=450.0),
        _SHAPE,
        misplacement(_SHAPE, shift=(71.3, -48.6), rotation=0.6, scale=1.008),
        pixel=20.0,
    )
    print("Simulating a cloudy optical image, and a radar image that is misplaced by 86 pixels, 0.6° and 0.8 %.")
    out = location(arguments.out)
    paths = out / "simulated_optical.tif", out / "simulated_radar.tif"
    for path, capture in zip(paths, (pair.reference, pair.template), strict=True):
        with replacing(path) as partial:
            capture.write(partial)
    options = {"reference_kind": "optical", "template_kind": "sar", **given_options(arguments)}
    result = register_and_summarise(Register(reference=paths[0], template=paths[1], out=out, **options), arguments)
    if not result.registered:
        return REFUSED
    errors, sigma = pair.errors(registration_of(result))
    print(f"Against the simulator's truth at {len(sigma)} points, per axis, as root mean squares:")
    print(f"  True error {np.sqrt(np.mean(errors**2)):.3f} px    Predicted sigma {np.sqrt(np.mean(sigma**2)):.3f} px")
    print(f"Open {out / 'report.html'}")
    return OK
