import contextlib
import io
import json
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from hypothesis import strategies as st

from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_tasks import register
from rae_tasks.cli import main
from rae_tasks.outputs.result import registration_of

ROOT = Path(__file__).parents[1]
SHAPE = (320, 360)
GRID = {"driver": "GTiff", "crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 450_000, 0, -30, 5_400_000)}
seeds = st.integers(0, 2**16)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def optical_pair(shape=SHAPE, seed=0, **error):
    error = {"shift": (21.3, -13.6), "rotation": 0.3, "scale": 1.003} | error
    later = Sensor("optical", date=1, change=0.2)
    return simulate_pair(Sensor("optical"), later, Landscape(seed), shape, misplacement(shape, **error))


def run_pair(pair, folder=Path(), **options):
    kinds = {"reference_kind": pair.reference.sensor.kind, "template_kind": pair.template.sensor.kind}
    return register(*pair.write(folder), folder / "out", **{"no_export": True, **kinds, **options})


def errors_of(pair, result):
    """The length of the true error at each check point, and sigma there."""
    assert result.registered, result.reason
    errors, sigma = pair.errors(registration_of(result))
    return np.linalg.norm(errors, axis=1), sigma


def answer(out):
    """What must not depend on how a run was carried out."""
    result = json.loads((Path(out) / "result.json").read_text())
    return {key: result[key] for key in ("status", "coefficients", "covariance", "sigma", "counts", "geometry")}


def stage_files(cache):
    return {path.name: path.stat().st_mtime_ns for path in Path(cache).rglob("*.h5")}


def read(path):
    with rasterio.open(path) as file:
        return file.read(1), file.profile


def save(path, pixels, profile, **changes):
    pixels = pixels.reshape(-1, *pixels.shape[-2:])
    count, height, width = pixels.shape
    size = {"count": count, "height": height, "width": width, "dtype": pixels.dtype, "tiled": True}
    with rasterio.open(path, "w", **{**profile, **size, **changes}) as file:
        file.write(pixels)
    return Path(path)


def vrt_of(path, source, shape=(64, 64)):
    """A VRT on `GRID` of one band, under any name that GDAL opens."""
    relative = int("/vsi" not in str(source))
    Path(path).write_text(
        f'<VRTDataset rasterXSize="{shape[1]}" rasterYSize="{shape[0]}"><SRS>{GRID["crs"]}</SRS>'
        f"<GeoTransform>{str(GRID['transform'].to_gdal())[1:-1]}</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1"><SimpleSource><SourceFilename relativeToVRT="{relative}">'
        f"{source}</SourceFilename><SourceBand>1</SourceBand></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    return path


@dataclass
class Said:
    status: int
    out: str
    err: str


def rae(*arguments):
    """The command line, in this process."""
    out, err, handler = io.StringIO(), io.StringIO(), signal.getsignal(signal.SIGTERM)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        finally:
            signal.signal(signal.SIGTERM, handler)
    return Said(status, out.getvalue(), err.getvalue())


def shell(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value
