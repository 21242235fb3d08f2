"""Ground that no polynomial fits, against the simulator's truth."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import routes
from support import SHAPE, answer, optical_pair, rae, read, run_pair, save, shell

from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.deformation import FAMILIES
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.experiments.simulation.survey import mixed_pair, unrelated_pair
from rae_core.geometry.viewing import View
from rae_tasks import InputError, Register, apply, register
from rae_tasks.outputs.result import registration_of

CIRCLE = 2.448
QUICK = {"no_export": True, "max_shift": 50}


def scored(pair, result):
    """At many points: the error, sigma, and how far the ground is deformed."""
    assert result.registered, result.reason
    (pixels, truth), registration = pair.check_points(30), registration_of(result)
    moved = pair.template.deformation(pixels) if pair.template.deformation else 0 * pixels
    error = np.linalg.norm(registration.to_reference(pixels) - truth, axis=1)
    return error, registration.sigma(pixels), np.linalg.norm(moved, axis=1)


def assert_honest(error, sigma):
    assert np.mean(error < CIRCLE * sigma) > 0.85
    assert np.mean(error > np.maximum(0.5, 5 * sigma)) < 0.01


def clouded(pair):
    """Its files, with other ground in place of 160² pixels of the template."""
    reference, template = pair.write(Path())
    pixels, profile = read(template)
    pixels[120:280, 140:300] = optical_pair(pixels.shape, seed=7).template.render()[120:280, 140:300]
    return reference, save("clouded.tif", pixels, profile)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_polynomial_owns_up_and_the_field_follows(family):
    pair = optical_pair((400, 440)).deformed(family)
    rigid, dense = (run_pair(pair, model=model, max_shift=50) for model in ("polynomial", "field"))
    error, sigma, moved = scored(pair, rigid)
    assert_honest(error, sigma)
    assert "--model field" in rigid.warnings[0]
    assert rigid.verification.displaced > 0.1
    if family in ("seam", "slide"):
        assert np.median(error[moved == 0]) < 0.05
        assert np.median(sigma[moved == 0]) < 0.2
        assert rigid.verification.displaced == pytest.approx(np.mean(moved > 0.25), abs=0.06)

    error, sigma, moved = scored(pair, dense)
    assert_honest(error, sigma)
    assert np.median(error[moved > 0]) < 0.2
    assert np.median(sigma) < 0.3
    assert (rigid.format_version, dense.format_version) == (1, 2)


def test_on_a_rigid_pair_the_field_is_the_polynomial_and_a_cloud_costs_little():
    paths = clouded(optical_pair((400, 440)))
    rigid, dense = (register(*paths, "out", model=model, **QUICK) for model in ("polynomial", "field"))
    assert not registration_of(dense).field.displacement.any()
    assert rigid.verification.displaced == 0
    assert 0.05 < rigid.verification.unverified < 0.2  # the cloud covers 16 %, and its rim is vouched for
    assert rigid.sigma.maximum < 0.15


def test_a_cloud_over_displaced_ground_costs_much():
    pair = optical_pair((400, 440)).deformed("relief", 1)
    result = register(*clouded(pair), "out", model="field", **QUICK)
    assert_honest(*scored(pair, result)[:2])
    assert result.transform([220, 200])[2] > 5 * result.transform([60, 60])[2]


@pytest.fixture(scope="module")
def over_hills(tmp_path_factory):
    """The scores of both models, for radar without terrain correction."""
    pair, folder = routes.radar_over_hills(110, 480), tmp_path_factory.mktemp("hills")
    return [scored(pair, run_pair(pair, folder, model=model, max_shift=100)) for model in ("polynomial", "field")]


def test_radar_over_hills_registers_without_a_dem(over_hills):
    (before, *_), (after, *_) = over_hills
    assert np.median(after) < np.median(before) > 3
    for error, sigma, _ in over_hills:
        assert_honest(error, sigma)


@pytest.mark.xfail(strict=True, reason="the relief changes by pixels within the 70 that a radar match needs: 3 px")
def test_the_field_follows_radar_over_hills_to_a_pixel(over_hills):
    assert np.median(over_hills[1][0]) < 1


@pytest.mark.parametrize("number", [2044, 2068])
def test_a_piece_of_a_mosaic_is_found_where_no_single_cell_matches(number):
    pair = mixed_pair(number)
    result = run_pair(pair, max_shift=100)
    error, sigma, moved = scored(pair, result)
    assert 0.15 < np.mean(moved > 5) < 0.4
    assert_honest(error, sigma)
    assert "mosaic" in result.warnings[0]


def test_the_field_composes_with_fitted_relief():
    tilted = Sensor(view=View(30, 100), orthorectified=False)
    pair = simulate_pair(Sensor("dem"), tilted, Landscape(3, relief=110), SHAPE, misplacement(SHAPE, (8, 5))).deformed(
        "slide"
    )
    result = run_pair(pair, model="field", max_shift=30)
    error, sigma, moved = scored(pair, result)
    assert result.diagnostics.relief_lean
    assert np.median(error[moved > 1]) < 0.4
    assert_honest(error, sigma)


def test_shards_and_threads_change_no_field(monkeypatch):
    paths = optical_pair((640, 160), shift=(6, 9)).deformed("smooth").write(Path())
    fields = []
    for count in (1, 3):
        monkeypatch.setenv("RAE_THREADS", str(count))
        options = {"model": "field", "no_export": True, "shards": count, "max_shift": 30}
        fields.append(registration_of(register(*paths, f"out{count}", **options)).field)
    tasks = Register(reference=paths[0], template=paths[1], out="out3", **options).stages()["field"]
    assert {task.shard for task in tasks if hasattr(task, "shard")} == {0, 1, 2}
    assert fields[0].displacement.any()
    np.testing.assert_array_equal(fields[0].displacement, fields[1].displacement)
    assert answer("out1") == answer("out3")


def test_the_field_reaches_every_output_and_outlives_the_cache():
    pair = optical_pair().deformed("slide")
    reference, template = pair.write(Path())
    pixels, profile = read(template)
    save("bands.tif", np.array([pixels, *(np.indices(SHAPE, "float32")[::-1] + 0.5)]), profile)
    result = register(reference, "bands.tif", "out", model="field", template_band=1, max_shift=50)
    shutil.rmtree("out/stages")

    points, truth = pair.check_points(20)
    inner = np.all((truth > 12) & (truth < np.array(SHAPE[::-1]) - 12) & (points > 12), axis=1)
    points, ground = points[inner], pair.template.ground(points[inner])
    said = shell("rae", "transform", "out", input="".join(f"{col} {row}\n" for col, row in points))
    table = np.loadtxt(said.stdout.splitlines())
    assert np.quantile(np.linalg.norm(table[:, :2] - ground, axis=1), 0.9) < 0.2 * 30

    def sampled(path):
        with rasterio.open(path) as file:
            return np.array(list(file.sample(ground)))

    for path in ("out/registered.tif", apply("out", "bands.tif", "corrected")[0]):
        assert np.nanquantile(np.abs(sampled(path)[:, 1:] - points), 0.99) < 0.9  # half a pixel is the sampling's
    assert np.nanmedian(np.abs(sampled("out/accuracy.tif")[:, 0] / table[:, 2] - 1)) < 0.05
    motion = replace(pair.template, deformation=None).ground(points) - ground
    found = sampled("out/displacement.tif")
    assert np.abs(motion).max() > 60
    assert np.nanquantile(np.linalg.norm(found[:, :2] - motion, axis=1), 0.9) < 0.25 * 30
    assert np.nanmedian(found[:, 2] / table[:, 2]) == pytest.approx(30, rel=0.05)
    with rasterio.open("out/gcps.vrt") as file:
        misfits = [float(file.tags()[f"RAE_{name}_MISFIT_MAX_PX"]) for name in ("TPS", "POLYNOMIAL")]
    assert 0 < misfits[0] < 1 < 2 < misfits[1] < 1.1 * result.verification.largest
    assert "Motion of the ground" in Path("out/report.html").read_text()
    assert json.loads(Path("out/result.json").read_text())["format_version"] == 2

    Path("out/field.h5").unlink()
    assert "field.h5" in rae("apply", "out", "bands.tif", "--out", "again").err


def test_a_field_accepts_no_unrelated_pair_and_needs_gradient_features():
    pair = unrelated_pair(9)
    assert run_pair(pair, model="field", max_shift=100).status == "refused"
    with pytest.raises(InputError, match='strategy="gradient"'):
        run_pair(pair, model="field", preset="paper")
