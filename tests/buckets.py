"""Putting and reading objects in moto's S3 server."""

from pathlib import Path

from benchmarks.object_stores import outcome
from rae_core.geometry.grid import whole
from rae_core.raster.read.pixels import Band
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.s3 import connection

POINTS = [[10.5, 20.5], [300.0, 250.0]]


def put(path, data):
    """As any other tool would."""
    with connection(path) as objects:
        objects.pipe_file(str(path), data if isinstance(data, bytes) else Path(data).read_bytes())
    return str(path)


def pixels_of(name):
    with open_dataset([str(name)]) as dataset:
        return Band(dataset, 1, str(name)).raw(whole(dataset.shape))[0]


def answer_in(out):
    return {
        key: value
        for key, value in outcome(out).items()
        if key in ("status", "coefficients", "covariance", "sigma", "counts", "geometry")
    }


def written(store):
    return [each.path for each in store.requests() if each.method not in ("GET", "HEAD")]
