"""`--stable`, from the file to the reference's working grid."""

import json
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from support import GRID, SHAPE, save

from rae_tasks import InputError, Register
from rae_tasks.execution.evaluate import evaluate
from rae_tasks.stages.stable import StableGround


def drawn(easy, stable, **options):
    job = Register(reference=easy[1], template=easy[2], out="out", stable=stable, **options).plan().attempts.first
    task = StableGround(job=job)
    evaluate([task])
    with ExitStack() as files:
        return task.open(files)[:, :]


def rectangle(left, top, right, bottom):
    ring = [GRID["transform"] * corner for corner in ((left, top), (right, top), (right, bottom), (left, bottom))]
    crs = {"properties": {"name": GRID["crs"]}}
    Path("rock.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [[*ring, ring[0]]], "crs": crs}))
    return "rock.geojson"


@pytest.mark.parametrize("form", ["polygons", "raster"])
@pytest.mark.parametrize("factor", [1, 2])
def test_it_is_one_on_stable_ground_and_nan_elsewhere(easy, form, factor):
    rock = np.zeros(SHAPE, np.uint8)
    rock[40:100, 20:200] = 7
    stable = rectangle(20, 40, 200, 100) if form == "polygons" else save("rock.tif", rock, GRID)
    expected = np.where(rock, 1, np.nan)[::factor, ::factor]
    np.testing.assert_array_equal(drawn(easy, stable, resolution=30.012 * factor if factor > 1 else None), expected)


def test_a_file_that_misses_the_images_is_named(easy):
    with pytest.raises(InputError, match=r"rock\.geojson: it marks no stable ground"):
        drawn(easy, rectangle(5000, 40, 5200, 100))
