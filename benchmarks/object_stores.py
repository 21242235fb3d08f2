"""Requests, kills and faults against an S3 server on loopback, and the bytes read of a large COG over HTTP."""

import argparse
import json
import os
import random
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil

from benchmarks.common import RAE, print_table
from benchmarks.store_server import BUCKET, Request, Store, store_server, without_aws
from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.raster.stores.objects import ObjectPath, listing
from rae_core.raster.stores.s3 import connection
from rae_tasks import read_result
from rae_tasks.outputs.result import registration_of

ROOT = ObjectPath(BUCKET, "")
_SHAPE = (320, 360)
_PARTS = ("requests", "kills", "faults", "cog")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=_PARTS, nargs="+", default=_PARTS)
    parser.add_argument("--kills", type=int, default=20)


def start(*arguments: object) -> "subprocess.Popen[bytes]":
    """`rae`, as on a host that has seen nothing yet."""
    scratch = tempfile.mkdtemp(dir=Path.cwd())
    command = [*RAE, *map(str, arguments), "--threads", "1"]
    return subprocess.Popen(command, env=os.environ | {"TMPDIR": scratch}, stdout=subprocess.DEVNULL)


def kill_at(store: Store, request: int, *arguments: object) -> bool:
    """SIGKILL `rae` once the store has had this many requests from it. False if it had finished."""
    store.behave()
    with start(*arguments) as run:
        while run.poll() is None and (store.folder / "requests").read_bytes().count(b"\n") < request:
            time.sleep(0.005)
        run.kill()
    return run.returncode != 0


def outcome(out: ObjectPath) -> dict[str, Any]:
    """`result.json`, and the ETag of each file that it lists but the page, which may name its folder."""
    result, present = json.loads((out / "result.json").read_bytes()), listing(out)
    return result | {"files": {name: present[name].version for name in result["files"] if name != "report.html"}}


def as_cog(chip: Path, path: Path, side: int) -> Path:
    """A compressed COG with overviews: the chip's own pixels, amid mirror images of them."""
    with rasterio.open(chip) as file:
        pixels, profile = file.read(1), file.profile
    top, left = side // 2 - 100, side // 3
    canvas = np.pad(
        pixels, [(top, side - top - pixels.shape[0]), (left, side - left - pixels.shape[1])], mode="symmetric"
    )
    profile |= {"width": side, "height": side, "compress": None, "driver": "MEM"}
    profile["transform"] *= rasterio.Affine.translation(-left, -top)
    with rasterio.open("", "w", **profile) as memory:
        memory.write(canvas, 1)
        rasterio.shutil.copy(memory, path, driver="COG", compress="deflate", level=1, overview_resampling="nearest")
    return path


def served_openly(store: Store, path: Path) -> str:
    """A plain HTTP address for a file."""
    with connection(path) as objects:
        objects.pipe_file(f"{BUCKET}/open/{path.name}", path.read_bytes(), ACL="public-read")
    return f"{store.url}/{BUCKET}/open/{path.name}"


def run(arguments: argparse.Namespace) -> None:
    before = dict(os.environ)
    with tempfile.TemporaryDirectory() as folder, store_server(Path(folder)) as store:
        environment = without_aws() | store.environment
        os.environ.clear()
        os.environ.update(environment)
        try:
            os.chdir(folder)
            _measure(store, arguments)
        finally:
            os.chdir(Path(folder).parent)
            os.environ.clear()
            os.environ.update(before)


def _measure(store: Store, arguments: argparse.Namespace) -> None:
    later = Sensor("optical", date=1, change=0.2)
    pair = simulate_pair(Sensor("optical"), later, Landscape(0), _SHAPE, misplacement(_SHAPE, shift=(21.3, -13.6)))
    files = pair.write(Path())
    for path in files:
        (ROOT / "inputs" / path.name).upload(path)
    register = ("register", *(ROOT / "inputs" / path.name for path in files), "--out")

    def requests_of(*words: object, share: float = 0) -> list[Request]:
        store.behave(share=share)
        assert start(*words).wait() == 0
        requests = store.requests()
        store.behave()
        return requests

    first = requests_of(*register, ROOT / "first")
    expected = outcome(ROOT / "first")
    if "requests" in arguments.only:
        runs = {
            "First run": first,
            "Again, on an empty host": requests_of(*register, ROOT / "first"),
            "A new --out, on an empty host": requests_of(*register, ROOT / "new", "--cache", ROOT / "first/stages"),
        }
        header = ["Run", "Requests", "HEAD", "GET", "LIST", "PUT", "Stages written"]
        print_table(header, [(name, *_counted(requests)) for name, requests in runs.items()])
    if "kills" in arguments.only:
        killed = same = 0
        for trial in range(arguments.kills):
            out = ROOT / f"killed{trial}"
            killed += kill_at(store, random.Random(trial).randint(1, len(first)), *register, out)
            requests_of(*register, out)
            same += outcome(out) == expected
        print(f"Of {arguments.kills} runs, {killed} were killed, and {same} then gave the undisturbed answer.\n")
    if "faults" in arguments.only:
        rows = []
        for trial in range(3):
            requests = requests_of(*register, ROOT / f"faulty{trial}", share=0.1)
            failed = sum(each.status not in ("200", "204", "206", "404") for each in requests)
            rows.append((len(requests), failed, outcome(ROOT / f"faulty{trial}") == expected))
        print_table(["Requests", "Failed", "The undisturbed answer"], rows)
    if "cog" in arguments.only:
        cog = as_cog(files[0], Path("large.tif"), 5490)
        requests = requests_of("register", served_openly(store, cog), files[1], "--out", "chip")
        sent, size = sum(each.sent for each in requests), cog.stat().st_size
        found, alone = (registration_of(read_result(out)) for out in ("chip", ROOT / "first"))
        apart = np.hypot(*(found.to_ground(np.array([180.0, 160])) - alone.to_ground(np.array([180.0, 160]))))
        print_table(
            ["COG, MB", "Read, MB", "Share", "Requests", "From the small pair's answer, m"],
            [(f"{size / 1e6:.1f}", f"{sent / 1e6:.2f}", f"{sent / size:.1%}", len(requests), f"{apart:.2f}")],
        )


def _counted(requests: Sequence[Request]) -> list[int]:
    kinds = Counter("LIST" if "prefix=" in each.path else each.method for each in requests)
    stages = sum(each.method == "PUT" and "/stages/" in each.path for each in requests)
    return [len(requests), *(kinds[kind] for kind in ("HEAD", "GET", "LIST", "PUT")), stages]
