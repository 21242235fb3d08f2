"""A result beside other commands, prunes and deleted inputs."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import luigi
import luigi.scheduler
import luigi.worker
import networkx as nx
import pytest
from scenes import ground, write
from support import answer, rae, stage_files

from rae_tasks import EMEstimation, Register, RegisterStack, read_result, register
from rae_tasks.storage.cache import in_use
from rae_tasks.storage.claims import claimed, live_claims

QUICK = {"max_shift": 10, "no_export": True}
FLAGS = ["--max-shift", "10", "--no-export"]


@pytest.fixture
def pair():
    return write("a.tif", ground(side=96)), write("b.tif", ground(2, 1, side=96))


def age(folder, days):
    then = time.time() - days * 86400
    for path in Path(folder).rglob("*.h5"):
        os.utime(path, (then, then))


class Download(luigi.Task):
    def output(self):
        return luigi.LocalTarget("download.tif")

    def run(self):
        shutil.copy("b.tif", self.output().path)


def test_a_result_stays_finished_when_its_download_is_deleted(pair):
    task = Register(reference=pair[0], template=Download(), out="out", **QUICK)
    luigi.build([task], local_scheduler=True, log_level="CRITICAL")
    before = answer("out")
    Path("download.tif").unlink()
    assert task.complete()
    assert task.result().transform([10, 10]).shape == (3,)
    assert rae("register", pair[0], "download.tif", "--out", "out", *FLAGS).status == 0
    assert answer("out") == before

    assert not Register(reference=pair[0], template=Download(), out="out", order=2, **QUICK).complete()
    write("a.tif", ground(1, 1, side=96))
    assert not task.complete(), "the input that is left has changed"


def test_a_command_waits_for_another_that_uses_its_folder(pair):
    command = ["rae", "register", *pair, "--out", "out", *FLAGS]
    with claimed(Path("out").absolute(), "another request"):
        run = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        assert f"out is in use by process {os.getpid()}" in run.stderr.readline()
        assert not Path("out/result.json").exists()
    run.communicate(timeout=120)
    assert (run.returncode, read_result("out").registered) == (0, True)
    assert not list(Path("out").rglob(".rae-claim-*"))


def test_the_claim_of_a_killed_process_holds_nobody_up():
    script = "import os, pathlib; from rae_tasks.storage.claims import claimed\n"
    script += "with claimed(pathlib.Path('out'), 'doomed'): os.kill(os.getpid(), 9)"
    subprocess.run(["python", "-c", script], check=False)
    assert len(list(Path("out").iterdir())) == 1
    assert live_claims(Path("out")) == []
    assert not list(Path("out").iterdir())


def test_age_means_last_use_and_a_running_command_keeps_its_files(pair):
    register(*pair, "first", cache="cache", **QUICK)
    age("cache", 30)
    register(*pair, "second", cache="cache", area_sigma=0.1, **QUICK)
    rae("cache", "cache", "--prune", "--older-than", 7)
    kept = [name.split("-")[0] for name in stage_files("cache")]
    assert (kept.count("relief"), kept.count("accuracy")) == (2, 2)

    with in_use(Path("cache")):
        assert " 0 files" in rae("cache", "cache", "--prune").out.splitlines()[0]
    rae("cache", "cache", "--prune")
    assert not stage_files("cache")


def test_stage_files_that_vanish_during_a_run_are_computed_again(pair, monkeypatch):
    register(*pair, "calm", **QUICK)
    compute, struck = EMEstimation.compute, []

    def after_a_prune(task, files):
        if not struck:
            struck.append(shutil.rmtree("out/stages"))
        return compute(task, files)

    monkeypatch.setattr(EMEstimation, "compute", after_a_prune)
    register(*pair, "out", **QUICK)
    assert struck
    assert answer("out") == answer("calm")


def scheduled(task):
    scheduler = luigi.scheduler.Scheduler()
    with luigi.worker.Worker(scheduler, no_install_shutdown_handler=True) as worker:
        worker.add(task)
        return scheduler.graph()


def test_the_visualisers_graph_has_no_edge_that_others_imply(pair):
    nodes = scheduled(Register(reference=pair[0], template=pair[1], out="out"))
    graph = nx.DiGraph([(task, need) for task, about in nodes.items() for need in about["deps"]])
    assert len(graph) > 10
    assert set(graph.edges) == set(nx.transitive_reduction(graph).edges)


def test_the_visualiser_shows_no_json(pair):
    tasks = (
        Register(reference=pair[0], template=Download(), out="out"),
        RegisterStack(images=[*pair, Download()], out="s"),
    )
    names = [scheduled(task)[task.task_id]["display_name"] for task in tasks]
    assert "template from=Download" in names[0]
    assert "images from=a list of 3" in names[1]
    assert "\\" not in json.dumps(names)
