"""`rae stack --model field`, on a small simulated glacier."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from support import rae

from rae_core.experiments.simulation.moving_series import simulate_flow
from rae_core.geometry.grid import mesh
from rae_tasks import InputError, read_stack, register_stack

SIDE, INNER = 128, np.s_[..., 14:-14, 14:-14]
OPTIONS = {"template_kind": "optical", "max_shift": 20, "model": "field"}


def ground_of(series):
    return series.captures[0].grid.to_ground(mesh(np.arange(SIDE), np.arange(SIDE)) + 0.5)


def assert_true(bands, truth):
    """The error is small beside the motion, and mostly within its circle."""
    error, size = np.hypot(*(bands[:2] - np.moveaxis(truth, -1, 0)))[INNER], np.hypot(*truth.T).max()
    assert np.median(error) < 0.06 * size
    assert np.mean(error < 2.45 * bands[2][INNER]) > 0.88
    assert np.median(bands[2][INNER]) < 0.15 * size


def test_a_series_gives_a_velocity_and_takes_a_later_date_without_its_inputs():
    series = simulate_flow(2, 4, (SIDE, SIDE), clouds=0)
    paths, ground = series.write(Path("scenes")), ground_of(series)
    stack = register_stack(paths[:3], "out", reference=paths[0], **OPTIONS)
    cube = stack.displacement()
    assert cube.dims == ("time", "band", "y", "x")
    assert_true(cube[2].values, series.displacement(2, ground))
    assert not np.nanmax(np.abs(cube[0, :2]))
    pixels, last = mesh([40, 64, 90], [40, 64, 90]), stack.result(paths[2].stem)
    assert np.median(np.abs(last.transform(pixels)[..., :2] - series.captures[2].ground(pixels))) < 5
    assert {"displacement.tif", "velocity.vrt"} <= last.files.keys()
    assert "Motion through time" in Path("out/report.html").read_text()
    assert paths[1].stem in stack._repr_html_()
    assert "a year" in stack.plot(at=ground[64, 64]).axes[1].get_legend().get_texts()[0].get_text()
    with pytest.raises(InputError, match="Fewer than two dates"):
        stack.plot(at=(0, 0))

    before, later = Path(last.folder, "field.h5").read_bytes(), shutil.move(paths[3], ".")
    shutil.rmtree("scenes")
    shutil.rmtree("out/stages")
    assert "--model field" in rae("stack", later, "--out", "out", "--keep-fixed").err
    stack = register_stack([later], "out", keep_fixed=True, **OPTIONS)
    assert Path(last.folder, "field.h5").read_bytes() == before
    assert_true(stack.result(paths[3].stem).displacement(), series.displacement(3, ground))
    with rasterio.open("out/velocity.tif") as file:
        assert file.descriptions == ("velocity east", "velocity north", "sigma of the velocity")
        assert_true(file.read(), series.velocity(ground))
        np.testing.assert_allclose(read_stack("out").velocity()[:3], file.read(), rtol=1e-4)


def test_dems_give_the_rate_of_height_at_each_place():
    """The ice carries its boulders along, over a pit that stays and deepens by 20 m a year."""
    series = simulate_flow(1, 3, (SIDE, SIDE), kind="dem")
    paths, years = series.write(Path("scenes")), [(day - series.dates[0]).days / 365.25 for day in series.dates]
    pixels = mesh(np.arange(SIDE), np.arange(SIDE)) + 0.5
    for number, (path, capture) in enumerate(zip(paths, series.captures, strict=True)):
        in_pit = np.hypot(*np.moveaxis(capture.error(pixels) - 64, -1, 0)) < 15
        with rasterio.open(path, "r+") as file:
            file.write(file.read(1) + 3 * number - 20 * years[number] * in_pit, 1)
    register_stack(paths, "out", template_kind="dem", max_shift=20, vertical="offset", model="field")
    with rasterio.open("out/height_rate.tif") as file:
        rate, sigma = file.read()
    ice = (series.stream.depth(ground_of(series)) > -60)[INNER]
    assert np.mean(rate[54:74, 54:74]) == pytest.approx(-20, abs=3)
    assert np.std(rate[54:74, 54:74]) > 2 * np.std(rate[INNER][~ice])  # the boulders pass by
    assert 0.88 < np.mean((np.abs(rate) < 1.96 * sigma)[INNER][~ice]) < 0.995
