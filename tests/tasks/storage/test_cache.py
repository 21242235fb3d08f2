"""What is recomputed, and what survives."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import pytest
from support import answer, rae, read, save, shell, stage_files, wait_for

from rae_tasks import Register, register

ROUNDS = {"search", "crlb", "em", "accuracy"}


@pytest.fixture
def out(registered):
    return shutil.copytree(registered.folder, Path("out"))


def recomputed(before, cache):
    return sorted(name.split("-")[0] for name, _ in stage_files(cache).items() - before.items())


def test_a_rerun_computes_and_writes_nothing(easy, out):
    before = {path: path.stat().st_mtime_ns for path in out.rglob("*")}
    register(os.path.relpath(easy[1]), easy[2], out, order=1.0, max_tiles="100")
    assert {path: path.stat().st_mtime_ns for path in out.rglob("*")} == before


@pytest.mark.parametrize(
    ("change", "stages"),
    [
        ({"resampling": "nearest"}, set()),
        ({"area_sigma": 0.1}, {"accuracy"}),
        ({"template_noise": (5, 0, 0, 0)}, {"noise"} | ROUNDS),
        ({"seed": 1}, {"noise", "coarse"} | ROUNDS),
        ({"max_shift": 60}, {"coarse"} | ROUNDS),
        ({"order": 2}, ROUNDS),
    ],
)
def test_a_changed_setting_recomputes_what_depends_on_it(easy, registered, out, change, stages):
    before = stage_files(out)
    assert register(*easy[1:], out, no_export=True, **change).digest != registered.digest
    assert set(recomputed(before, out)) == stages
    if "order" in change or "template_noise" in change:  # the first search comes before both
        assert len(list(out.rglob("search-round0-*"))) == 1


def test_a_changed_input_or_sidecar_recomputes_its_own_side_only(easy, out):
    template, before = Path(shutil.copy(easy[2], "copy.tif")), stage_files(out)
    register(easy[1], template, out, no_export=True)
    assert not recomputed(before, out), "the content is the same"

    def change_pixels():
        pixels, profile = read(template)
        save(template, pixels + 1, profile)

    def add_sidecar():
        Path("copy.tif.aux.xml").write_text(
            '<PAMDataset><PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand></PAMDataset>'
        )

    for change in (change_pixels, add_sidecar):
        before = stage_files(out)
        change()
        register(easy[1], template, out, no_export=True)
        stages = recomputed(before, out)
        assert (stages.count("relief"), stages.count("noise"), set(stages)) == (
            1,
            1,
            {"relief", "noise", "coarse"} | ROUNDS,
        )


def test_equal_requests_are_one_task(easy):
    one = Register(reference=easy[1], template=str(easy[2]), out="out", max_shift=50, order="2")
    other = Register(
        reference=os.path.relpath(easy[1]),
        template=easy[2],
        out=Path("out").absolute(),
        max_shift=50.0,
        order=2,
    )
    assert one.task_id == other.task_id == Register.from_str_params(one.to_str_params()).task_id


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_workers_threads_and_shards_change_nothing(easy, preset):
    for name, how in {
        "a": "--threads 1",
        "b": "--threads 3 --shards 3",
        "c": "--workers 2 --shards 2",
    }.items():
        said = shell(
            "rae",
            "register",
            *easy[1:],
            "--out",
            name,
            "--no-export",
            "--max-shift",
            40,
            "--preset",
            preset,
            *how.split(),
        )
        assert (said.returncode, "Informed" in said.stderr) == (0, False)
    assert answer("a") == answer("b") == answer("c")
    assert len(list(Path("b").rglob("search-round0-*"))) == 3


def test_truncated_files_are_made_again(easy, registered, out):
    for path in [*out.rglob("*.h5"), out / "registered.tif"]:
        os.truncate(path, path.stat().st_size - 100)
    register(*easy[1:], out)
    assert answer(out) == answer(registered.folder)
    assert (out / "registered.tif").read_bytes() == (Path(registered.folder) / "registered.tif").read_bytes()


@pytest.mark.parametrize(
    "moment", ["stages/relief/.rae-partial-*", "stages/search/search-*", ".rae-partial-*/registered*"]
)
def test_a_killed_run_finishes_with_the_same_answer(easy, registered, moment):
    with subprocess.Popen(["rae", "register", *easy[1:], "--out", "out"], stdout=subprocess.DEVNULL) as run:
        while not any(Path("out").glob(moment)) and run.poll() is None:
            time.sleep(0.0005)
        run.kill()
    assert not Path("out/result.json").exists()
    register(*easy[1:], "out")
    assert answer("out") == answer(registered.folder)
    assert not any(Path("out").glob(".rae-partial-*"))


@pytest.mark.parametrize("size", ["300k", "1500k", "3200k", "3700k"])
def test_a_full_disk_is_explained_and_costs_nothing(easy, registered, size):
    Path("disk").mkdir()
    script = (
        f'mount -t tmpfs -o size={size} none disk || exit 99; rae register "$0" "$1" --out disk; echo "status $?"; '
        'ls disk/result.json; mount -o remount,size=99m disk && rae register "$0" "$1" --out disk && cp -r disk out'
    )
    said = (
        shell("unshare", "--map-root-user", "--mount", "sh", "-c", script, *easy[1:])
        if shutil.which("unshare")
        else None
    )
    if said is None or "status" not in said.stdout:
        pytest.skip("this machine allows no private tmpfs")
    assert said.stdout.startswith("status 1\nRegistered")
    assert "room" in said.stderr
    assert "Traceback" not in said.stderr
    assert answer("out") == answer(registered.folder)
    assert (Path("out") / "registered.tif").read_bytes() == (Path(registered.folder) / "registered.tif").read_bytes()


@pytest.mark.parametrize("failure", ["missing", "constant"])
def test_a_failed_run_sets_an_earlier_runs_files_aside(easy, out, failure):
    if failure == "constant":
        pixels, profile = read(easy[2])
        save("bad.tif", pixels * 0, profile)
    assert rae("register", easy[1], "bad.tif", "--out", out).status == 2
    assert {path.name for path in out.iterdir()} == {"stages", "previous"}
    assert {"registered.tif", "result.json"} <= {path.name for path in (out / "previous").iterdir()}


@pytest.mark.parametrize("whole_group", [True, False])
def test_ctrl_c_stops_the_children_too(easy, whole_group):
    command = [
        "rae",
        "register",
        *easy[1:],
        "--out",
        "out",
        "--workers",
        "2",
        "--bound",
        "dense",
        "--shards",
        "2",
    ]
    # A background job inherits SIGINT as ignored, which a terminal's foreground job never does.
    as_in_a_terminal = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **as_in_a_terminal) as run:
        wait_for(lambda: len(list(Path("out").rglob("search-*"))) == 2)
        time.sleep(0.5)
        (os.killpg if whole_group else os.kill)(run.pid, signal.SIGINT)
        message = run.communicate(timeout=60)[1]  # the pipe stays open while a child lives
    assert run.returncode == 130
    assert "interrupted" in message
    assert "Traceback" not in message
    assert not any(Path("out").rglob("crlb-*"))


def test_pruning_removes_only_what_we_wrote(out):
    ours = next(out.rglob("em-*"))
    foreign = [
        ours.with_name("notes.txt"),
        ours.with_name(f"em-{'0' * 24}.h5"),
        ours.with_name(f"em-{'1' * 24}.h5"),
    ]
    foreign[0].write_text("mine")
    foreign[1].write_text("mine too")
    h5py.File(foreign[2], "w").close()
    os.truncate(ours, 100)
    count = len(stage_files(out)) - 2
    assert f"{count} files" in rae("cache", out).out.splitlines()[-1]
    assert " 0 files" in rae("cache", out, "--prune", "--older-than", 1).out.splitlines()[0]
    assert f"{count} files" in rae("cache", out, "--prune").out.splitlines()[0]
    assert sorted(path for path in (out / "stages").rglob("*") if path.is_file()) == sorted(foreign)
    assert (out / "registered.tif").exists()
