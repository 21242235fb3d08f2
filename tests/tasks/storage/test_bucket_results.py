"""Writing results and stages to a bucket of moto's S3 server."""

import io
import json
import os
import sys
from pathlib import Path

import luigi
import numpy as np
import pytest
import support
from buckets import POINTS, answer_in, pixels_of, put, written
from support import answer, rae

from benchmarks.object_stores import ROOT, kill_at, outcome
from benchmarks.store_server import FAULTS, SECRET
from rae_core.raster.stores.objects import listing
from rae_tasks import InputError, Register, apply, read_result, register
from rae_tasks.storage.copies import local_copy


def test_a_result_in_a_bucket_is_that_of_a_local_run(done, registered, monkeypatch):
    inputs, out, requests = done
    assert not list(Path().iterdir())
    assert answer_in(out) == answer(registered.folder)
    assert read_result(str(out)).warnings == []
    assert (out / "registered.tif").read_bytes() == Path(registered.folder, "registered.tif").read_bytes()
    assert [each.path for each in requests if each.method == "PUT"][-1].endswith("/result.json")
    assert not [name for name, _ in out.entries(deep=True) if SECRET.encode() in (out / name).read_bytes()]
    for name in ("gcps.vrt", "corrected.vrt"):
        np.testing.assert_array_equal(pixels_of(out / name), pixels_of(inputs[1]))

    np.testing.assert_array_equal(read_result(f"{out}/result.json").transform(POINTS), registered.transform(POINTS))
    monkeypatch.setattr(sys, "stdin", io.StringIO("10.5 20.5\n"))
    assert float(rae("transform", out).out.split()[0]) == pytest.approx(registered.transform(POINTS)[0, 0], abs=1e-4)


def test_a_result_with_relief_that_another_tool_uploaded_transforms(here):
    stored = support.ROOT / "tests/stored/version-1/relief"
    put(here / "result.json", stored / "result.json")
    with pytest.raises(InputError, match=r"terrain\.h5: this part of the result is missing"):
        read_result(str(here)).transform(POINTS)
    put(here / "terrain.h5", stored / "terrain.h5")
    np.testing.assert_array_equal(read_result(str(here)).transform(POINTS), read_result(stored).transform(POINTS))


def test_apply_reads_and_writes_there_and_replaces_no_input(done, here, easy, registered):
    inputs, out, _ = done
    assert apply(str(out), [inputs[1]], str(here)) == [f"{here}/template.tif"]
    assert (here / "template.tif").read_bytes() == apply(registered, [easy[2]], "local")[0].read_bytes()
    with pytest.raises(InputError, match="replace an input"):
        apply(str(out), [inputs[1].replace("s3://", "/vsis3/")], str(ROOT / "inputs"))
    with pytest.raises(InputError, match="replaced by an output"):
        register(inputs[0], f"{out}/registered.tif", str(out))
    assert read_result(str(out)).registered


def test_a_second_run_on_an_empty_host_writes_no_stage_and_a_check_downloads_none(done, here, store):
    inputs, out, _ = done
    assert rae("register", *inputs, "--out", out).status == 0
    assert not written(store)
    assert not [each for each in store.requests() if ".h5" in each.path]

    task = Register(reference=inputs[0], template=inputs[1], out=str(here), cache=f"{out}/stages", no_export=True)
    stages = [each for tasks in task.stages().values() for each in tasks]
    store.behave()
    assert all(each.output().exists() for each in stages)
    asked = [each for each in store.requests() if ".h5" in each.path]
    assert len(asked) >= len(stages)
    assert {each.method for each in asked} == {"HEAD"}

    assert luigi.build([task], local_scheduler=True)
    assert written(store) == [f"/bucket/{here.key}/result.json"]
    assert json.load(task.output().open())["digest"] == task.result().digest


def test_another_runs_files_are_set_aside_and_a_lost_one_is_made_again(done, here):
    inputs, out, _ = done
    options = {"cache": f"{out}/stages", "reference": inputs[0], "template": inputs[1], "out": str(here)}
    for name in listing(out):
        put(here / name, (out / name).read_bytes())
    assert Register(**options).complete()
    put(here / "accuracy.tif", b"II*")
    assert not Register(**options).complete()
    register(**options, no_export=True)
    assert list(listing(here)) == ["result.json"]
    assert listing(here / "previous").keys() == listing(out).keys()


def test_a_store_that_fails_one_request_in_ten_gives_the_same_answer(done, here, store):
    inputs, out, _ = done
    store.behave(every=10)
    assert rae("register", *inputs, "--out", here).status == 0
    assert sum(each.status in FAULTS for each in store.requests()) >= 10
    store.behave()
    assert outcome(here) == outcome(out)


def test_a_killed_run_leaves_whole_objects_and_ends_in_the_same_answer(done, here, store):
    inputs, out, requests = done
    command = "register", *inputs, "--out", here
    assert kill_at(store, len(requests) // 2, *command)
    before = dict(here.entries(deep=True))
    assert before
    assert "result.json" not in before
    store.behave()
    assert rae(*command).status == 0
    assert outcome(here) == outcome(out)
    assert not {path.removeprefix(f"/bucket/{here.key}/") for path in written(store)} & before.keys()


def test_rae_cache_removes_only_what_it_wrote(done, here):
    ours = sorted(name for name, _ in (done[1] / "stages").entries(deep=True))
    for name in ours:
        (here / "stages" / name).upload(local_copy(done[1] / "stages" / name))
    foreign = ["result.json", "stages/notes.txt", "stages/em/mine.h5", f"stages/em/em-{'0' * 24}.h5"]
    for name in foreign:
        put(here / name, (done[1] / "stages" / ours[0]).read_bytes())
    assert rae("cache", here).out.splitlines()[-1].split()[:2] == ["Total", str(len(ours))]
    assert rae("cache", here, "--prune", "--older-than", 1).out.split()[:2] == ["Removed", "0"]
    assert rae("cache", here, "--prune").out.split()[:2] == ["Removed", str(len(ours))]
    assert sorted(name for name, _ in here.entries(deep=True)) == sorted(foreign)


def test_a_large_file_goes_up_in_parts_and_old_copies_are_removed(here, store, monkeypatch):
    monkeypatch.setattr("rae_core.raster.stores.objects._PART", 5 * 2**20)
    data = np.random.default_rng(0).bytes(11 * 2**20)
    Path("large").write_bytes(data)
    (here / "large").upload(Path("large"))
    assert sum("partNumber" in path for path in written(store)) == 3
    assert (here / "large").head().ours
    copy = local_copy(here / "large")
    assert copy.read_bytes() == data

    os.utime(copy, (0, 0))
    monkeypatch.setattr("rae_tasks.storage.copies._IN_USE", 1e-6)
    put(here / "large", b"new")
    assert local_copy(here / "large").read_bytes() == b"new"
    assert not copy.exists()


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--out s3://nowhere/x", "no such bucket"),
        ("--out out --cache s3://nowhere/x", "no such bucket"),
        ("--out s3://", "names no bucket"),
        (f"--out s3://dummy:{SECRET}@bucket/x", "cannot hold a host or credentials"),
        ("--out gs://bucket/x", "s3://BUCKET/KEY"),
        ("--out my-store://bucket/x", "s3://BUCKET/KEY"),
        ("--out out --cache hdfs://bucket/x", "s3://BUCKET/KEY"),
    ],
)
@pytest.mark.parametrize("command", ["register", "stack"])
def test_a_bad_place_is_explained_and_becomes_no_folder(store, easy, command, options, advice):
    for scheme in ("s3:", "gs:"):  # as an earlier release left them
        Path(scheme, "bucket/x").mkdir(parents=True)
    said = rae(command, *easy[1:], *options.split())
    assert (said.status, advice in said.err, SECRET in said.err) == (2, True, False)
    assert not [path for path in Path().rglob("*") if path.is_file()]
