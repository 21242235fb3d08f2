"""Calls inside another program: a Luigi task, a pool, threads, and a process without standard error."""

import logging
import multiprocessing
import os
import pickle
import signal
import subprocess
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import luigi
import numba
import pytest
import threadpoolctl
from rasterio.env import get_gdal_config
from support import ROOT, optical_pair, rae, shell

from benchmarks.luigid import luigid
from rae_tasks import AccuracyMap, InputError, RegisterStack, apply, register, register_stack
from rae_tasks.execution import luigi_contract as contract
from rae_tasks.execution.runner import run_tasks
from rae_tasks.execution.task import RaeTask
from rae_tasks.outputs.stack.scene import PublishScene
from rae_tasks.planning.keywords import with_keywords
from rae_tasks.storage.atomic import HOST
from rae_tasks.storage.claims import live_claims
from rae_tasks.workflows.stack.edge import RegisterEdge


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    paths = optical_pair((128, 128), shift=(2.3, -1.6)).write(tmp_path_factory.mktemp("small"))
    return list(map(str, paths))


def statuses(small, **how):
    return [scene.status for scene in register_stack(small, **how).scenes]


class Step(RaeTask):
    name = luigi.Parameter()
    folder = "."

    def output(self):
        return luigi.LocalTarget(self.name)

    def run(self):
        if self.name == "yields":
            assert (yield {"one": Step("yielded")})["one"].exists()
        if self.name == "needs bad":
            yield Step("bad")
        if self.name == "bad":
            raise InputError("it is bad")
        Path(self.name).write_text(str(os.getpid()))


def outcomes(**how):
    errors = run_tasks([Step("needs bad"), Step("yields")], **how)
    return [error and (type(error), str(error)) for error in errors]


def test_one_worker_needs_no_process_and_no_luigi_worker(small, monkeypatch):
    monkeypatch.delattr(os, "fork")
    monkeypatch.delattr(luigi.worker, "Worker")
    assert outcomes() == [(InputError, "it is bad"), None]
    assert statuses(small, out="out", no_export=True) == ["registered"] * 2


PIPELINE = """
import sys, time, luigi
from rae_tasks.execution.runner import run_tasks

class Slow(luigi.Task):
    name = luigi.Parameter()
    def output(self):
        return luigi.LocalTarget(self.name)
    def run(self):
        time.sleep(0.1)  # long enough for the worker to ping
        self.output().open("w").close()

class Host(Slow):
    def run(self):
        for number, how in enumerate([{}, {"workers": 2}, {"scheduler_url": sys.argv[1]}]):
            assert run_tasks([Slow(f"inner{number}")], **how) == [None]
        super().run()

luigi.configuration.get_config().set("worker", "ping_interval", "0.02")
sys.exit(not luigi.build([Host("host")], workers=2, local_scheduler=True))
"""


def test_a_call_in_a_forked_luigi_task_returns_however_it_is_run(tmp_path):
    with luigid(tmp_path, config=None) as url:
        subprocess.run(["python", "-c", PIPELINE, url], timeout=120, check=True, capture_output=True)
    assert Path("host").exists()


def test_a_daemon_process_that_asks_for_workers_does_the_work_itself(small):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_stack_in_pool, [small]).get(120) == ["registered"] * 2


@pytest.mark.parametrize("call", [apply, register, register_stack])
def test_a_call_can_be_sent_to_a_pool(call):
    assert pickle.loads(pickle.dumps(call)) is call


def _stack_in_pool(small):
    return statuses(small, workers=2)


def test_overlapping_calls_leave_the_process_as_they_found_it(small):
    def state():
        return (
            [each["num_threads"] for each in threadpoolctl.threadpool_info()],
            list(warnings.filters),
            dict(os.environ),
            get_gdal_config("GDAL_CACHEMAX"),
            numba.config.CACHE_DIR,
            list(logging.getLogger("luigi-interface").handlers),
            [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)],
        )

    def call(number):
        return register(*small, f"out{number}", no_export=True, threads=1 + number % 2, workers=2).sigma.mean

    alone = register(*small).sigma.mean
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = state()
        assert list(pool.map(call, range(4))) == [alone] * 4
        assert state() == before


def test_no_module_swaps_the_warning_filters():
    sources = [*(ROOT / "rae_core").rglob("*.py"), *(ROOT / "tasks").rglob("*.py")]
    assert [path.name for path in sources if "warnings.catch_warnings(" in path.read_text()] == []


@pytest.fixture
def later_luigi(monkeypatch):
    monkeypatch.setattr(contract, "TESTED", ())
    contract.assumptions_hold.cache_clear()
    yield
    contract.assumptions_hold.cache_clear()


def test_a_later_luigi_that_behaves_alike_keeps_the_pool(later_luigi):
    assert contract.assumptions_hold()


def test_a_later_luigi_that_reports_otherwise_runs_its_own_workers(later_luigi, monkeypatch):
    report = luigi.worker.Worker._add_task

    def without_family(self, **task):
        report(self, **{key: value for key, value in task.items() if key != "family"})

    monkeypatch.setattr(luigi.worker.Worker, "_add_task", without_family)
    assert not contract.assumptions_hold()
    assert outcomes(workers=2) == [(InputError, "it is bad"), None]
    assert Path("yields").read_text() != str(os.getpid())


def test_under_luigi_a_stack_writes_only_while_its_folder_is_claimed_and_ends_with_no_status(small, monkeypatch):
    claims = []

    def noting_claims(publish):
        return lambda *arguments: claims.append(len(live_claims(Path("out")))) or publish(*arguments)

    monkeypatch.setattr(RegisterEdge, "_register", noting_claims(RegisterEdge._register))
    monkeypatch.setattr(PublishScene, "run", noting_claims(PublishScene.run))
    scheduler, task = contract.local_scheduler(), RegisterStack(images=small, out="out", no_export=True)
    with contract.worker_in_this_process(scheduler) as worker:
        worker.add(task)
        worker.run()
    assert task.complete()
    assert claims == [1, 1, 1]
    done = scheduler.task_list("DONE", "")
    assert {scheduler.get_task_status_message(each)["statusMessage"] or "" for each in done} == {""}


def test_a_call_tells_luigis_event_handlers(small, monkeypatch):
    heard = []
    monkeypatch.setitem(luigi.Task._event_callbacks, AccuracyMap, {})
    for event in (luigi.Event.START, luigi.Event.SUCCESS):
        AccuracyMap.event_handler(event)(lambda task, event=event: heard.append(event))
    register(*small, "out", no_export=True)
    assert heard == [luigi.Event.START, luigi.Event.SUCCESS]


def test_the_next_run_removes_what_a_killed_one_left(small, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with subprocess.Popen(["true"]) as dead:
        pass
    Path("out/stages/field").mkdir(parents=True)
    for folder in (".", "out/stages/field"):
        Path(folder, f".rae-partial-{HOST}-{dead.pid}-0123abcd").mkdir()
    Path(f"out/stages/.rae-claim-0a-{HOST}-{dead.pid}-0123abcd").touch()
    (living := Path(f"out/stages/field/.rae-partial-{HOST}-{os.getpid()}-0123abcd")).touch()
    register(*small, "out", no_export=True)
    assert list(Path().rglob(".rae-*")) == [living]


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
def test_the_exit_status_survives_an_unusable_standard_error(small, redirection):
    said = shell("sh", "-c", f"rae register {small[0]} gone.tif --out out {redirection}")
    assert (said.returncode, said.stdout) == (2, "")


def test_python_is_told_keywords_and_the_command_flags(small):
    with pytest.raises(InputError, match=r'`model="field"` needs .* `preset="paper"`, or add `strategy="gradient"`\.'):
        register(*small, model="field", preset="paper")
    assert "--model field" in rae("register", *small, "--out", "out", "--model", "field", "--preset", "paper").err


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("Set --max-candidates 1.", "Set `max_candidates=1`."),
        ("Try --max-shift 300m, or --dem and more.", 'Try `max_shift="300m"`, or `dem` and more.'),
        ("--workers is '--two'.", "`workers` is '--two'."),
        ("a--b.tif, in/--c, --d.tif: use `rae cache DIR --prune` or tar --format=gnu.", None),
    ],
)
def test_only_flags_become_keywords(message, reworded):
    assert with_keywords(message) == (reworded or message)
