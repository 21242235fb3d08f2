"""`rae demo`."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rae_core.experiments.simulation import demos
from rae_core.experiments.simulation.capture import Capture, SimulatedPair
from rae_core.experiments.simulation.delivery import write_landsat
from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import Location
from rae_tasks.cli import OK, REFUSED
from rae_tasks.cli.parser import given_options
from rae_tasks.cli.register import register_and_summarise
from rae_tasks.cli.stack import stack_and_summarise
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.storage.atomic import replacing, write_text
from rae_tasks.storage.serialization import to_json
from rae_tasks.workflows.register import Register
from rae_tasks.workflows.stack.task import RegisterStack

Writer = Callable[[Capture, Path], object]


@dataclass(frozen=True)
class _PairDemo:
    """`files` are the names of the reference and the template, after `simulated_`. `write` saves the template."""

    simulate: Callable[[], SimulatedPair]
    story: str
    files: tuple[str, str]
    options: dict[str, Any] = field(default_factory=dict)
    write: Writer = Capture.write


PAIRS = {
    "radar": _PairDemo(
        demos.radar,
        "a cloudy optical image, and a radar image that is misplaced by 86 pixels, 0.6° and 0.8 %",
        ("optical.tif", "radar.tif"),
        {"reference_kind": "optical", "template_kind": "sar"},
    ),
    "scan": _PairDemo(
        demos.scan,
        "an orthophoto, and a scanned print without georeferencing that is turned by 117° and at another scale",
        ("orthophoto.tif", "scan.tif"),
        write=partial(Capture.write, dtype="uint8", georeferenced=False),
    ),
    "drone": _PairDemo(
        demos.drone,
        "an orthoimage, and a drone's frame without georeferencing that is tilted by 40° and turned by 65°",
        ("orthoimage.tif", "frame.tif"),
        write=partial(Capture.write, dtype="uint8", georeferenced=False),
    ),
    "landsat": _PairDemo(
        demos.landsat,
        "a base map, and a cloudy scene that is packed as Landsat's are and misplaced by 190 m",
        ("base.tif", "landsat.tar"),
        write=write_landsat,
    ),
    "glacier": _PairDemo(
        demos.glacier,
        "two images of mountains, between which a glacier has flowed by up to 90 m",
        ("before.tif", "after.tif"),
        {"model": "field"},
    ),
    "dems": _PairDemo(
        demos.dems,
        f"two DEMs. The newer is misplaced and {demos.HEIGHT_OFFSET:g} m too high, and its glacier has thinned",
        ("old_dem.tif", "new_dem.tif"),
        {"vertical": "offset"},
    ),
}


def run(arguments: argparse.Namespace) -> int:
    out = location(arguments.out)
    return _series(out, arguments) if arguments.name == "series" else _pair(PAIRS[arguments.name], out, arguments)


def _pair(demo: _PairDemo, out: Location, arguments: argparse.Namespace) -> int:
    print(f"Simulating {demo.story}.")
    pair = demo.simulate()
    reference = _write(pair.reference, out, demo.files[0])
    template = _write(pair.template, out, demo.files[1], demo.write)
    lines = [",".join(f"{number:.3f}" for number in point) for point in np.hstack(pair.check_points(6))]
    write_text(out / "simulated_points.csv", "\n".join(["tmpl_col,tmpl_row,ref_col,ref_row", *lines, ""]))
    if arguments.scenes_only:
        return OK
    task = Register(
        reference=str(reference), template=str(template), out=str(out), **demo.options | given_options(arguments)
    )
    result = register_and_summarise(task, arguments)
    if not result.registered:
        return REFUSED
    _compare([(pair, result)], out)
    return OK


def _series(out: Location, arguments: argparse.Namespace) -> int:
    series = demos.series()
    print(f"Simulating {len(series.dates)} scenes through the seasons, each misplaced by several pixels.")
    paths = [_write(each, out, f"{day:%Y%m%d}.tif") for each, day in zip(series.captures, series.dates, strict=True)]
    items: list[dict[str, Any]] = [
        {
            "type": "Feature",
            "stac_version": "1.1.0",
            "id": path.stem,
            "geometry": None,
            "properties": {"datetime": f"{day}T10:30:00Z"},
            "links": [],
            "assets": {"red": {"href": f"./{path.name}", "roles": ["data"]}},
        }
        for path, day in zip(paths, series.dates, strict=True)
    ]
    write_text(out / "simulated_items.json", to_json({"type": "FeatureCollection", "features": items}))
    if arguments.scenes_only:
        return OK
    task = RegisterStack(
        images=list(map(str, paths)), reference=str(paths[0]), out=str(out), **given_options(arguments)
    )
    stack, status = stack_and_summarise(task, arguments)
    if status == OK:
        pairs = [SimulatedPair(series.captures[0], each) for each in series.captures]
        _compare([(pair, stack.result(path.stem)) for pair, path in zip(pairs[1:], paths[1:], strict=True)], out)
    return status


def _write(capture: Capture, out: Location, name: str, write: Writer = Capture.write) -> Location:
    path = out / f"simulated_{name}"
    with replacing(path) as draft:
        write(capture, draft)
    return path


def _compare(results: list[tuple[SimulatedPair, Result]], out: Location) -> None:
    found = [pair.errors(registration_of(result)) for pair, result in results]
    errors, sigma = (np.concatenate(part) for part in zip(*found, strict=True))
    print(f"Against the simulator's truth at {len(sigma)} points, per axis, as root mean squares:")
    print(f"  True error {np.sqrt(np.mean(errors**2)):.3f} px    Predicted sigma {np.sqrt(np.mean(sigma**2)):.3f} px")
    print(f"Open {out / 'report.html'}")
