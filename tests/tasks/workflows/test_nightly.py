"""A stack as an archive that grows night by night, among clouds, deleted inputs and names that repeat."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from scenes import GRID, ground, write
from scipy import ndimage
from support import noise, rae, shell

from rae_tasks import InputError, RegisterStack, read_result, read_stack, register_stack
from rae_tasks.workflows.stack.naming import Identity, name_scenes

SIDE = 96
QUICK = {"template_kind": "optical", "max_shift": 15, "no_export": True}
FLAGS = ["--template-kind", "optical", "--max-shift", "15", "--no-export", "--workers", "1"]
SHIFTS = {1: (0, 0), 2: (3, 1), 3: (1, 4), 4: (6, 2), 5: (2, 7)}


def scene(day, name="{}/B04.tif"):
    """The ground from SHIFTS[day] on, with its own noise; any other day is overcast."""
    path = Path(name.format(f"202401{day:02}"))
    path.parent.mkdir(parents=True, exist_ok=True)
    cloud = 9000 + 2e4 * ndimage.gaussian_filter(noise(day, SIDE, SIDE), 6)
    pixels = ground(*SHIFTS[day], side=SIDE) if day in SHIFTS else cloud
    return write(path, pixels + 8 * noise(day + 50, SIDE, SIDE))


def corner(out, name, day):
    """Where a result puts one and the same point of the ground, in pixels, and sigma there."""
    x, y, sigma = read_result(Path(out, name)).transform(np.subtract((40, 40), SHIFTS[day]))
    return np.array(~GRID * (x, y)), sigma


@pytest.fixture(scope="module")
def first_nights(tmp_path_factory):
    """A folder with the stack of days 2 and 3, whose inputs and cache have been deleted."""
    folder = tmp_path_factory.mktemp("nights")
    paths = [scene(day, f"{folder}/{{}}/B04.tif") for day in (2, 3)]
    register_stack(paths, folder / "out", **QUICK)
    for gone in (*(path.parent for path in paths), folder / "out" / "stages"):
        shutil.rmtree(gone)
    return folder / "out"


@pytest.fixture
def out(first_nights):
    return shutil.copytree(first_nights, Path("out"))


def test_tonights_scene_alone_joins_the_frame_of_scenes_whose_inputs_are_gone(out):
    before = {path: path.read_bytes() for path in out.glob("*/result.json")}
    assert rae("stack", scene(20), "--out", out, "--keep-fixed", *FLAGS).status == 3
    said = rae("stack", scene(1), "--out", out, "--keep-fixed", *FLAGS)
    assert (said.status, said.err) == (0, ""), "the cloudy night before is not held against this one"
    assert all(path.read_bytes() == content for path, content in before.items())

    stack = read_stack(out)
    assert [(each.name, each.status, each.fixed) for each in stack.scenes] == [
        ("20240101_B04", "registered", False),
        ("20240102_B04", "registered", True),
        ("20240103_B04", "registered", True),
        ("20240120_B04", "refused", False),
    ]
    (new, sigma), (old, _) = corner(out, "20240101_B04", 1), corner(out, "20240102_B04", 2)
    assert np.hypot(*(new - old)) < min(0.05, 4 * sigma)
    assert len((out / "summary.csv").read_text().splitlines()) == 5
    for edge in stack.edges:
        assert edge.sigma_px == read_result(out / "edges" / edge.template / edge.reference).sigma.mean

    cloudy = stack.result("20240120_B04")
    assert (cloudy.diagnostics.cause, "Cloud" in cloudy.reason, "points" in cloudy.reason) == ("cloud", True, False)
    assert not [edge for edge in stack.edges if edge.template == "20240120_B04"]


def test_a_night_stays_complete_after_later_ones_and_without_its_download(out):
    nights = [
        RegisterStack(images=scene(day, "download.tif" if day == 4 else "{}.tif"), out=out, keep_fixed=True, **QUICK)
        for day in (4, 5)
    ]
    for night in nights:
        register_stack(night.images, out, keep_fixed=True, **QUICK)
        Path(night.images[0]).unlink()
        assert night.complete()
    assert nights[0].complete()
    assert [each.status for each in nights[0].result().scenes] == ["registered"] * 4


def test_a_long_list_reads_the_headers_of_its_new_scenes_only():
    paths = [scene(day) for day in (1, 2, 20)]
    register_stack(paths, "out", **QUICK)
    task = RegisterStack(images=[*paths, scene(21)], out="out", keep_fixed=True, **QUICK)
    assert list(task.plan().scenes) == ["20240121_B04"]


def test_a_whole_stack_stays_finished_when_its_inputs_are_deleted():
    paths = [scene(day) for day in (1, 2)]
    written = register_stack(paths, "out", **QUICK)
    paths[0].unlink()
    assert RegisterStack(images=paths, out="out", **QUICK).complete()
    assert register_stack(paths, "out", **QUICK).scenes == written.scenes


def test_an_archive_without_any_pixels_says_what_it_needs(out):
    shutil.rmtree(out / "partners")
    with pytest.raises(InputError, match="holds no pixels of its fixed scenes"):
        register_stack(scene(1), out, keep_fixed=True, **QUICK)
    stack = register_stack([scene(1), scene(2)], out, keep_fixed=True, **QUICK)  # day 2 is known by its content
    assert [each.fixed for each in stack.scenes] == [False, True, True]
    assert np.abs(corner(out, "20240101_B04", 1)[0] - corner(out, "20240103_B04", 3)[0]).max() < 0.05


def test_a_reference_is_remembered_though_it_has_no_folder():
    reference = scene(1, "base.tif")
    register_stack(scene(2), "out", reference=reference, **QUICK)
    reference.unlink()
    stack = register_stack(scene(3), "out", keep_fixed=True, **QUICK | {"no_export": False})
    assert [each.name for each in (stack.reference, *stack.scenes)] == ["base", "B04", "20240103_B04"]
    assert corner("out", "20240103_B04", 3)[0] == pytest.approx([40, 40], abs=0.05)
    assert {"stack.vrt", "report.html"} < stack.files.keys()


def test_a_scene_whose_only_partner_is_unreadable_is_told_so():
    Path("broken.tif").write_bytes(scene(2).read_bytes()[:300])
    reason = register_stack([scene(1), "broken.tif"], "out", **QUICK).scenes[0].reason
    assert ("broken" in reason, "georeferencing" in reason) == (True, False)


@pytest.mark.parametrize("command", ["batch", "stack"])
def test_an_overcast_scene_is_told_so_though_nothing_names_its_kind(command):
    paths = [scene(day, "{}.tif") for day in (1, 2, 20)]
    said = rae(command, "--reference", *paths, "--out", "out", "--no-export", "--workers", 1)
    result = read_result("out/20240120")
    assert (said.status, result.diagnostics.cause, result.inputs["template"].kind) == (3, "cloud", "optical")
    assert "--points" not in said.out


def test_a_scene_that_its_own_mask_hides_is_refused_and_other_ground_gets_no_advice_to_give_points():
    write("SCL.tif", np.full((SIDE, SIDE), 9, "u1"))
    write("elsewhere.tif", ground(seed=1, side=SIDE))
    rows = ["file,quality", f"{scene(1)},", f"{scene(2)},", f"{scene(3)},SCL.tif", "elsewhere.tif,"]
    Path("scenes.csv").write_text("\n".join(rows))
    *_, hidden, elsewhere = register_stack("scenes.csv", "out", **QUICK).scenes
    assert (hidden.status, elsewhere.status) == ("refused", "refused")
    assert ("chance" in elsewhere.reason, "--points" in elsewhere.reason) == (True, False)


PATHS = st.lists(st.tuples(*[st.sampled_from(["a", "b", "B", "edges"])] * 3), min_size=1, max_size=8, unique=True)


@given(PATHS, st.randoms(use_true_random=False), st.integers(0, 8))
def test_a_name_depends_on_no_place_in_a_list_and_never_passes_to_another_scene(paths, random, earlier_count):
    scenes = [Identity(stem, f"/{top}/{folder}/{stem}.tif", "") for top, folder, stem in paths]
    earlier = dict(zip(name_scenes(scenes[:earlier_count], {}, False), scenes, strict=False))
    named = dict(zip(name_scenes(scenes, earlier, True), scenes, strict=True))
    assert len({name.lower() for name in named} - {"edges"}) == len(scenes)
    assert earlier.items() <= named.items()
    shuffled = random.sample(scenes, len(scenes))
    assert dict(zip(name_scenes(shuffled, earlier, True), shuffled, strict=True)) == named
    assert not earlier.keys() & set(name_scenes(scenes[earlier_count:], earlier, True))


def test_another_date_at_the_same_path_is_another_scene():
    earlier = {"latest": Identity("latest", "/tmp/latest.tif", "", "one", "2024-01-01")}
    tonight, mended = (Identity("latest", "/tmp/latest.tif", "", "two", day) for day in ("2024-01-02", "2024-01-01"))
    assert [name_scenes([each], earlier, True) for each in (tonight, mended)] == [["latest_20240102"], ["latest"]]


def test_a_batchs_folder_stays_its_templates_when_an_earlier_one_is_added():
    command = ["batch", "--reference", scene(1, "base.tif"), "--out", "out", *FLAGS, "--json"]
    rae(*command, scene(3))
    rows = json.loads(rae(*command, scene(2), scene(3)).out)["summary"]
    assert [(row["name"], round(row["shift_col_px"])) for row in rows] == [("B04-2", 3), ("B04", 1)]


def test_a_batch_replaces_no_result_of_a_namesake_that_is_no_longer_listed():
    def folders(*days):
        command = ["batch", "--reference", scene(5, "base.tif"), *map(scene, days), "--out", "out", "--json", *FLAGS]
        return [row["name"] for row in json.loads(rae(*command).out)["summary"]]

    assert [folders(1, 2), folders(2, 3), folders(3)] == [["B04", "B04-2"], ["B04-2", "B04-3"], ["B04-3"]]
    assert "20240101" in read_result("out/B04").inputs["template"].path


def test_bands_are_aligned_to_each_other_and_keep_their_metadata():
    bands = [ground(*SHIFTS[day], side=SIDE) for day in (1, 2, 3)] + [3000 + 100 * noise(0, SIDE, SIDE)]
    names = ["2020-01-05", "2020-02-05", "2020-03-05", "noise"]
    write("cube.tif", np.clip(bands, 1, None).astype("u2"), names=names)
    with rasterio.open("cube.tif", "r+") as file:
        file.scales = [1e-4] * 4
        file.update_tags(2, wavelength="665")
    flags = [flag for flag in FLAGS if flag != "--no-export"]
    said = rae("stack", "cube.tif", "--bands", "--reference-band", 2, "--out", "out", *flags)
    assert (said.status, "aligned.tif" in said.out) == (3, True)
    with rasterio.open("out/aligned.tif") as file:
        assert (list(file.descriptions), file.scales[0], file.dtypes[0]) == (names, 1e-4, "uint16")
        assert (file.tags(2)["wavelength"], file.transform) == ("665", GRID)
        aligned = file.read(masked=True).astype(float)
    assert np.abs(aligned[:3] - aligned[1]).mean() < 0.02 * bands[0].std()
    assert aligned[0].count() == pytest.approx((SIDE - 3) * (SIDE - 1), abs=SIDE)
    assert aligned[3].count() == 0
    assert read_stack("out").scenes[0].date == "2020-01-05"

    whole = register_stack("cube.tif", "whole", reference=scene(1), **QUICK)
    assert any("--bands" in warning for warning in whole.result("cube").warnings)


@pytest.mark.parametrize("command", ["register", "batch", "stack"])
def test_a_dry_run_writes_nothing_and_foresees_the_disk_that_the_run_takes(command):
    first, second = scene(1), scene(2)
    inputs = ["--reference", first, second] if command == "batch" else [first, second]
    arguments = [command, *inputs, "--out", "out", *FLAGS]
    assert "working image 96 x 96" in rae(*arguments, "--dry-run").out
    foreseen = json.loads(rae(*arguments, "--dry-run", "--json").out)
    assert not Path("out").exists()

    said = rae(*arguments, "--json")
    answer = json.loads(said.out)
    assert (said.status, (answer if command == "register" else answer["summary"][0])["status"]) == (0, "registered")
    used = sum(path.stat().st_size for path in Path("out").rglob("*") if path.is_file())
    assert used < sum(foreseen["disk"].values()) < 10 * used
    assert {item["status"] for item in json.loads(rae(*arguments, "--dry-run", "--json").out)["items"]} == {"done"}


@pytest.mark.parametrize(("command", "rows", "limit"), [("stack", 10_001, "10,000"), ("batch", 100_500, "100,000")])
def test_too_long_a_table_is_refused_by_the_limit(command, rows, limit):
    Path("long.csv").write_text("template\n" + "".join(f"s{row}.tif\n" for row in range(rows)))
    said = rae(command, "long.csv", "--reference", "base.tif", "--out", "out")
    assert (said.status, limit in said.err, "long.csv" in said.err) == (2, True, True)


def test_a_name_beyond_ascii_works_under_an_ascii_locale():
    paths = scene(1, "été.tif"), scene(2, "冬.tif")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    said = shell("rae", "stack", *paths, "--out", "out", *FLAGS, env=ascii_only)
    assert said.returncode == 0, said.stderr
    assert [each.name for each in read_stack("out").scenes] == ["été", "冬"]
