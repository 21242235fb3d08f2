"""`rae stack`, `RegisterStack` and `register_stack`, on small simulated series."""

import csv
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import luigi
import numpy as np
import pytest
import rasterio
from support import answer, rae, read, save, stage_files, wait_for

from rae_core.experiments.simulation.capture import Capture, misplacement
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.experiments.simulation.series import simulate_series
from rae_core.geometry.grid import Grid, lattice
from rae_core.raster.georeference.crs import reproject
from rae_tasks import InputError, RegisterStack, apply, read_result, read_stack, register_stack

SHAPE = (128, 128)
POINTS = lattice(SHAPE, 4)
KNOWN = {"template_kind": "optical", "max_shift": 20}  # which spares the edges any second attempt
FLAGS = ["--template-kind", "optical", "--max-shift", "20"]


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """The truth, five files, and options with a cache that the tests share."""
    folder, truth = tmp_path_factory.mktemp("series"), simulate_series(0, 5, SHAPE, weather=False)
    return truth, truth.write(folder), KNOWN | {"cache": folder / "cache", "no_export": True}


@pytest.fixture(scope="module")
def mixed(series, tmp_path_factory):
    """Four good scenes, one far away, an empty one and a missing one, with every export."""
    folder, (_, paths, options) = tmp_path_factory.mktemp("mixed"), series
    pixels, profile = read(paths[0])
    far = save(
        folder / "far.tif", pixels, profile, transform=profile["transform"] * rasterio.Affine.translation(900, 0)
    )
    empty = save(folder / "empty.tif", pixels * np.nan, profile)
    images = [*paths[:4], far, empty, folder / "gone.tif"]
    arguments = [
        "stack",
        *images,
        *FLAGS,
        "--reference",
        paths[0],
        "--out",
        folder / "out",
        "--cache",
        options["cache"],
    ]
    return rae(*arguments), folder / "out", images, arguments


def summary(out):
    return {row["name"]: row for row in csv.DictReader((Path(out) / "summary.csv").read_text("utf-8-sig").splitlines())}


def positions(stack):
    return {
        each.name: stack.result(each.name).transform(POINTS) for each in stack.scenes if each.status == "registered"
    }


def misses(result, capture, reference):
    """The true errors in reference pixels, and sigma."""
    points = lattice(capture.grid.shape, 4)
    found = result.transform(points)
    return np.linalg.norm(
        reference.grid.to_pixels(found[:, :2]) - reference.pixels(capture.ground(points)), axis=1
    ), found[:, 2]


def test_each_scene_is_an_ordinary_result_and_bad_ones_stop_no_other(series, mixed):
    (truth, paths, _), (said, out, *_) = series, mixed
    rows = summary(out)
    assert (said.status, said.err) == (2, "")
    assert [row["status"] for row in rows.values()] == ["registered"] * 4 + ["refused", "bad input", "bad input"]
    assert "overlaps no other" in read_result(out / "far").reason
    assert "empty" in rows["empty"]["reason"]
    assert "no such file" in rows["gone"]["reason"]
    assert rows[paths[1].stem]["date"] == truth.dates[1].isoformat()
    assert read_result(out / paths[0].stem).shift.pixels == (0, 0)
    ratios = []
    for path, capture in zip(paths[1:4], truth.captures[1:], strict=False):
        errors, sigma = misses(read_result(out / path.stem), capture, truth.captures[0])
        assert errors.max() < 0.3
        ratios.append(errors / sigma)
        assert np.nanmean(read(out / path.stem / "accuracy.tif")[0]) == pytest.approx(sigma.mean(), rel=0.3)
    assert 0.5 < np.median(ratios) < 2.45
    (applied,) = apply(out / paths[1].stem, paths[1], "applied")
    assert np.nanmean(read(applied)[0]) == pytest.approx(np.nanmean(read(paths[1])[0]), rel=0.01)


def test_the_vrt_stacks_the_scenes_on_one_grid_wherever_the_folder_goes(series, mixed):
    paths, out = series[1], shutil.copytree(mixed[1], "moved")
    with rasterio.open(f"{out}/stack.vrt") as file:
        bands = file.read()
        assert file.descriptions == tuple(path.stem for path in paths[:4])
        assert file.tags(2)["ACQUISITION_DATETIME"] == series[0].dates[1].isoformat()
        for path, band in zip(paths, bands, strict=False):
            pixels, profile = read(f"{out}/{path.stem}/registered.tif")
            assert (profile["transform"], profile["crs"]) == (file.transform, file.crs)
            np.testing.assert_array_equal(band, pixels)

    def likeness(first, second):
        both = np.isfinite(first + second)
        return np.corrcoef(first[both], second[both])[0, 1]

    assert likeness(bands[1], bands[2]) > 0.7 > likeness(read(paths[1])[0], read(paths[2])[0])


def test_the_report_has_its_figures_and_a_slider_over_the_dates(series, mixed, browser):
    browser.get((mixed[1] / "report.html").as_uri())
    assert "4 of 7 scenes registered" in browser.find_element("id", "verdict").text
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 50)") == [True] * 7

    def shown():
        return [image.get_attribute("src") for image in browser.find_elements("css selector", ".series img")]

    first = shown()
    browser.find_element("id", "slider").send_keys("\ue014")  # the right arrow
    assert series[1][1].stem in browser.find_element("id", "date").text
    assert len({*first, *shown()}) == 6  # the reference is the same before and after
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    browser.find_element("link text", "far").click()
    assert "overlaps no other" in browser.find_element("id", "verdict").text
    assert not browser.get_log("browser")


def test_a_rerun_writes_nothing_but_what_is_missing(series, mixed):
    _, out, _, arguments = mixed
    times = {path: path.stat().st_mtime_ns for path in out.rglob("*") if path.is_file()}
    assert rae(*arguments).status == 2
    assert all(path.stat().st_mtime_ns == time for path, time in times.items())
    (lost := out / series[1][2].stem / "registered.tif").unlink()
    rae(*arguments)
    assert {path.parent for path, time in times.items() if path.stat().st_mtime_ns != time} == {out, lost.parent}


@pytest.mark.parametrize("new", [4, 1])
def test_a_new_scene_computes_only_its_own_edges_and_can_leave_the_archive_fixed(series, new):
    _, paths, options = series
    before = register_stack(paths[:new] + paths[new + 1 :], "out", **options)
    archive, written = positions(before), {path: path.stat().st_mtime_ns for path in Path("out").rglob("result.json")}
    fixed = register_stack(paths, "out", keep_fixed=True, **options)
    added = {(edge.reference, edge.template) for edge in fixed.edges} - {
        (edge.reference, edge.template) for edge in before.edges
    }
    assert [template for _, template in added] == [paths[new].stem] * 3
    assert all(path.stat().st_mtime_ns == time for path, time in written.items())
    assert [scene.fixed for scene in fixed.scenes] == [number != new for number in range(5)]

    held, cached = positions(fixed), stage_files(options["cache"])
    free = positions(register_stack(paths, "out", **options))
    assert stage_files(options["cache"]) == cached
    old, name = paths[0].stem, paths[new].stem
    assert np.abs(free[old] - archive[old]).max() > 3  # metres: the mean has moved
    assert (held[name] - held[old])[:, :2] == pytest.approx((free[name] - free[old])[:, :2], abs=2)


def test_a_fixed_scene_outlasts_a_night_without_its_file_and_other_options(series):
    _, paths, options = series
    archive = positions(register_stack(paths[:3], "out", **options))
    register_stack(paths[1:4], "out", keep_fixed=True, **options)
    again = positions(register_stack(paths[:4], "out", keep_fixed=True, **options))
    assert all(np.array_equal(again[name], place) for name, place in archive.items())
    with pytest.raises(InputError, match="was adjusted with no `reference`"):
        register_stack(paths[:4], "out", keep_fixed=True, reference=paths[0], **options)
    fixed = Path("out/stack.json").read_text()
    register_stack(paths[1:4], "out", **options)
    assert not Path("out", paths[0].stem, "result.json").exists()
    Path("out/stack.json").write_text(fixed)  # as if that run had been killed just before its end
    with pytest.raises(InputError, match="an unfinished run has replaced it"):
        register_stack(paths[1:], "out", keep_fixed=True, **options)


def test_a_planted_wrong_edge_is_reported_and_moves_nothing(series):
    _, paths, options = series
    clean = positions(register_stack(paths, "out", **options))
    planted = Path("out/edges", paths[2].stem, paths[1].stem, "result.json")
    document = json.loads(planted.read_text())
    document["geometry"]["model"]["polynomial"]["coefficients"][0][0] += 3
    planted.write_text(json.dumps(document))
    Path("out/stack.json").unlink()
    stack = register_stack(paths, "out", **options)
    (wrong,) = [edge for edge in stack.edges if edge.status not in ("kept", "refused")]
    assert (wrong.reference, wrong.template, wrong.status) == (paths[1].stem, paths[2].stem, "dropped")
    assert wrong.misclosure_px == pytest.approx(3, abs=0.1)
    assert "does not close its loops" in summary("out")[paths[2].stem]["warnings"]
    assert all(np.abs(place - clean[name])[:, :2].max() < 0.05 * 30 for name, place in positions(stack).items())


def test_a_killed_run_resumes_to_the_same_answer_with_other_workers(series):
    _, paths, options = series
    register_stack(paths[:3], "calm", **options)
    command = ["rae", "stack", *map(str, paths[:3]), *FLAGS, "--out", "out", "--no-export", "--workers", "2"]
    with subprocess.Popen(command, start_new_session=True) as doomed:
        wait_for(lambda: list(Path("out").glob("edges/*/*/result.json")))
        os.killpg(doomed.pid, signal.SIGKILL)
    assert not Path("out/stack.json").exists()
    register_stack(paths[:3], "out", no_export=True, workers=3, **KNOWN)
    assert [answer(f"out/{path.stem}") for path in paths[:3]] == [answer(f"calm/{path.stem}") for path in paths[:3]]


class FetchScene(luigi.Task):
    source = luigi.Parameter()

    def output(self):
        return luigi.LocalTarget(Path(self.source).name)

    def run(self):
        shutil.copy(self.source, self.output().path)


def test_the_task_in_a_pipeline_gives_the_same_and_bad_scenes_do_not_fail_it(series, mixed):
    (_, paths, options), (_, out, images, _) = series, mixed
    task = RegisterStack(
        images=[*paths[:3], FetchScene(str(paths[3])), *images[4:]], reference=paths[0], out="out", **options
    )
    assert RegisterStack.from_str_params(task.to_str_params()) is task
    with pytest.raises(InputError, match="does not hold this stack"):
        task.result()
    assert luigi.build([task], local_scheduler=True, log_level="CRITICAL", detailed_summary=True).scheduling_succeeded
    assert [scene.status for scene in task.result().scenes] == [scene.status for scene in read_stack(out).scenes]
    assert answer(f"out/{paths[3].stem}") == answer(out / paths[3].stem)


def test_the_task_shows_no_signature():
    task = RegisterStack(
        images=["http://127.0.0.1:9/a.tif?sig=SECRET", FetchScene("http://127.0.0.1:9/b.tif?sig=SECRET")], out="out"
    )
    public = task.to_str_params(only_public=True)
    assert "SECRET" not in task.task_id + str(public)
    assert len(json.loads(public["images"])) == 2


def test_pictures_stack_with_each_other_and_not_with_maps(series):
    truth, paths, options = series
    pictures = [each.write(Path(f"picture{n}.tif"), georeferenced=False) for n, each in enumerate(truth.captures[:2])]
    stack = register_stack([*pictures, paths[2]], "out", reference=pictures[0], **options | {"no_export": False})
    assert "it has its own georeferencing" in stack.scenes[0].reason
    result = stack.result("picture1")
    assert result.transform(POINTS)[:, :2] == pytest.approx(
        truth.captures[0].pixels(truth.captures[1].ground(POINTS)), abs=0.2
    )
    assert result.warnings == ["No georeferencing: the scenes are taken to start on the same pixel grid."]
    assert read("out/stack.vrt")[0].shape == SHAPE


def test_a_table_gives_names_dates_and_options(series):
    _, paths, options = series
    lines = ["Image;Name;Date;Kind;Notes", f"{paths[0]};first;2001-02-03;;a", f"{paths[1]};;;;b"]
    lines += [f"{paths[2]};odd;01/02/2024;;", f"{paths[3]};typo;;radar;"]
    Path("scenes.csv").write_text("\r\n".join(lines), "utf-16")
    stack = register_stack("scenes.csv", "out", reference="first", **options)
    assert (stack.reference.name, stack.reference.date) == ("first", "2001-02-03")
    assert [scene.status for scene in stack.scenes] == ["registered"] * 2 + ["bad input"] * 2
    assert "line 4: its date is '01/02/2024'" in stack.scenes[2].reason
    assert "line 5: --template-kind" in stack.scenes[3].reason


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--grid", "template"], "cannot take --grid template: its scenes share one grid"),
        (["--order", "auto"], "one order"),
        (["--dem", "dem.tif"], "no relief"),
        (["--reference-band", "2"], "needs a --reference"),
        (["--reference", "gone.tif"], "gone.tif: no such file"),
        (["--vertical", "offset"], "has none"),
    ],
)
def test_what_spoils_the_whole_stack_is_refused_with_the_reason(series, more, cause):
    said = rae("stack", *series[1][:2], "--out", "out", "--cache", series[2]["cache"], *FLAGS, *more)
    assert (said.status, cause in said.err) == (2, True), said.err
    assert "two scenes or more" in rae("stack", series[1][0], "--out", "out").err


def test_a_stacks_own_outputs_are_not_replaced_as_its_inputs(mixed):
    said = rae("stack", *mixed[1].glob("*/registered.tif"), "--out", mixed[1])
    assert (said.status, "would be replaced" in said.err) == (2, True)


def test_a_strip_of_other_kinds_systems_and_resolutions_reaches_beyond_the_reference():
    land, shape = Landscape(3, relief=150), (200, 200)

    def capture(number, sensor, pixel, crs=land.crs):
        x, y = reproject(np.array([700_000.0 + 3100 * number, 5_400_000.0]), land.crs, crs).tolist()
        size = (round(shape[0] * 30 / pixel), round(shape[1] * 30 / pixel))
        error = misplacement(size, (4 * number, -3 * number), 0.1 * number) if number else None
        return Capture(land, sensor, Grid(crs, (pixel, 0.0, x, 0.0, -pixel, y), size), pixel, error, seed=number)

    captures = [capture(0, Sensor(), 30), capture(1, Sensor(), 20, "EPSG:32634"), capture(2, Sensor("dem"), 30)]
    paths = [each.write(Path(f"{each.sensor.kind}{number}.tif")) for number, each in enumerate(captures)]
    stack = register_stack(paths[:0:-1], "out", reference=paths[0], max_shift=20)
    assert [(scene.kind, scene.status) for scene in stack.scenes] == [
        (kind, "registered") for kind in ("dem", "optical")
    ]
    errors, sigmas = zip(
        *(
            misses(stack.result(path.stem), each, captures[0])
            for path, each in zip(paths[1:], captures[1:], strict=True)
        ),
        strict=True,
    )
    assert np.mean(np.array(errors) < 2.45 * np.array(sigmas)) > 0.9
    assert np.all(np.diff(np.mean(sigmas, axis=1)) > 0)
    assert np.isfinite(read("out/dem2/registered.tif")[0]).sum() == pytest.approx(200 * 200, rel=0.02)


def test_six_real_crops_that_overlap_only_their_neighbours(data):
    """Alternately of the blue and the near infrared band, which the sensor has aligned."""
    bands, random = [read(data / f"sites/zion/l8_{band}.tif") for band in ("b2", "b5")], np.random.default_rng(0)
    points, paths, truths = lattice((320, 300), 5), [], []
    for number in range(6):
        pixels, profile = bands[number % 2]
        true = profile["transform"] * rasterio.Affine.translation(400, 200 * number + 50)
        wrong = rasterio.Affine.translation(*random.uniform(-30, 30, 2)) * rasterio.Affine.rotation(
            random.uniform(-0.3, 0.3)
        )
        crop = pixels[200 * number + 50 :, 400:][:320, :300]
        paths.append(
            save(
                f"crop{number}.tif",
                crop,
                profile,
                transform=true * wrong if number else true,
                blockxsize=256,
                blockysize=256,
            )
        )
        truths.append(np.transpose(true * points.T))
    stack = register_stack(paths, "out", reference=paths[0], no_export=True)
    found = np.array([stack.result(path.stem).transform(points) for path in paths])
    errors, sigmas = np.linalg.norm(found[1:, :, :2] - truths[1:], axis=-1) / 30, found[1:, :, 2]
    assert np.all(errors < 2.45 * sigmas)
    assert np.all(np.diff(sigmas.mean(axis=1)) > 0)
    assert errors.max() < 1.5
