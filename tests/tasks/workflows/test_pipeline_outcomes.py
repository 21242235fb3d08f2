"""Bad scenes and upstream tasks in a user's own pipeline."""

import csv
import json
import shutil
from pathlib import Path

import luigi
import numpy as np
import pytest
from support import read, save

import rae_tasks
from rae_tasks import InputError, Register, RegisterBatch, RegisterStack, register, register_stack


class Copy(luigi.Task):
    source = luigi.Parameter()
    to = luigi.Parameter()

    def output(self):
        return luigi.LocalTarget(self.to)

    def run(self):
        shutil.copyfile(self.source, self.to)


def copied(source, name):
    return Copy(source=str(Path(source).absolute()), to=str(Path(name).absolute()))


def build(task):
    """Whether every task of the pipeline succeeded."""
    run = luigi.build([task], local_scheduler=True, detailed_summary=True, log_level="CRITICAL")
    return run.status == luigi.LuigiStatusCode.SUCCESS


def cut_short(source, name, share):
    pixels, profile = read(source)
    path = Path(save(name, pixels, profile, compress="deflate"))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    return path


@pytest.mark.parametrize("damaged", ["reference", "template", "template_mask"])
def test_register_itself_fails_wherever_the_damage_lies(easy, damaged, monkeypatch):
    failures, files_seen = [], []
    handlers = {luigi.Task: {luigi.Event.FAILURE: {lambda task, error: failures.append((task, error))}}}
    handlers[luigi.Task][luigi.Event.SUCCESS] = {lambda task: files_seen.append(Path(task.output().path).exists())}
    monkeypatch.setattr(luigi.Task, "_event_callbacks", handlers)
    files = {"reference": easy[1], "template": easy[2], damaged: cut_short(easy[2], "cut.tif", 0.5)}
    task = Register(**files, out="out", no_export=True)
    assert not build(task)
    ((failed, error),) = failures
    assert failed is task
    assert files_seen == [True] * len(files_seen) != []
    assert isinstance(error, InputError)
    assert "cut.tif" in str(error)
    assert not task.stages()["accuracy"][0].complete()


def test_a_batch_gives_every_pair_an_outcome_and_tries_a_new_download_again(easy, registered):
    pixels, profile = read(easy[2])
    noise = save("noise.tif", np.random.default_rng(0).permutation(pixels.ravel()).reshape(pixels.shape), profile)
    bad = [cut_short(easy[2], "pixels.tif", 0.5), cut_short(easy[2], "header.tif", 0.0001), "missing.tif"]
    shutil.copytree(Path(registered.folder) / "stages", "out/stages")
    task = RegisterBatch(
        reference=easy[1], templates=[copied(easy[2], "good.tif"), noise, *bad], out="out", no_export=True
    )
    with pytest.raises(InputError, match="Require or run"):
        task.result()

    assert build(task)
    rows = task.result()
    assert [row["status"] for row in rows] == ["registered", "refused", "bad input", "bad input", "bad input"]
    assert rows[0]["shift_col_px"] == registered.shift.pixels[0]
    assert "truncated" in rows[2]["reason"]
    with Path("out/summary.csv").open(encoding="utf-8-sig") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["good", "noise", "pixels", "header", "missing"]

    for name in ("good.tif", "header.tif"):
        Path(name).unlink()
    assert task.result() == rows

    shutil.copyfile(easy[2], "pixels.tif")
    assert not task.complete()
    assert build(task)
    assert task.result()[2]["status"] == "registered"
    assert not Path("out/pixels/bad-input.json").exists()


def test_a_batch_of_a_pattern_follows_its_folder_and_may_be_empty(easy):
    Path("in").mkdir()
    task = RegisterBatch(reference=easy[1], templates="in/*.tif", out="out")
    for count in (1, 2):
        Path(f"in/{count}.tif").write_text("no raster")
        assert not task.complete()
        assert build(task)
        assert [row["status"] for row in task.result()] == ["bad input"] * count
    nothing = RegisterBatch(reference=easy[1], templates=[], out="none")
    assert build(nothing)
    assert nothing.result() == []


def test_the_files_of_options_may_be_tasks_and_targets(easy):
    pixels, profile = read(easy[2])
    mask = np.zeros_like(pixels)
    mask[:, : mask.shape[1] // 2] = 1
    masked = register(easy[1], easy[2], "plain", template_mask=save("mask.tif", mask, profile), no_export=True, seed=3)
    Path("options.toml").write_text("seed = 3")
    given = {"reference": easy[1], "template": easy[2], "cache": "plain/stages", "no_export": True}
    task = Register(
        **given, out="out", template_mask=copied("mask.tif", "made.tif"), settings=copied("options.toml", "s.toml")
    )
    assert build(task)
    assert task.result().shift == masked.shift
    assert Register(**given, out="plain", template_mask=luigi.LocalTarget("mask.tif"), seed=3).complete()

    tiles = Register(**given | {"reference": [copied("a", "b"), "c.tif"]}, out="o", dem=[copied("d", "e"), "f.tif"])
    assert tiles.requires() == [copied("a", "b"), copied("d", "e")]
    assert RegisterStack(images=["a.tif"], out="s", stable=copied("d", "e")).requires() == [copied("d", "e")]
    for each in (task, tiles):
        assert Register.from_str_params(each.to_str_params()).param_kwargs == each.param_kwargs


def test_results_with_an_earlier_releases_tag_outlast_their_inputs(easy):
    images = [shutil.copyfile(easy[1], "a.tif"), shutil.copyfile(easy[2], "b.tif")]
    register(*images, "pair", no_export=True)
    register_stack(images, "stack", no_export=True)
    for path in (Path("pair/result.json"), Path("stack/stack.json")):
        digest = json.loads(path.read_text())["digest"]
        path.write_text(path.read_text().replace(digest, digest[:-2]))
    Path("b.tif").unlink()
    for options, is_same in (({}, True), ({"order": 2}, False), ({"max_ce90": 1}, False)):
        assert (
            Register(reference="a.tif", template="b.tif", out="pair", no_export=True, **options).complete() == is_same
        )
        assert RegisterStack(images=images, out="stack", no_export=True, **options).complete() == is_same


def test_dir_lists_the_public_names():
    assert [name for name in dir(rae_tasks) if not name.startswith("_")] == sorted(rae_tasks.__all__)
