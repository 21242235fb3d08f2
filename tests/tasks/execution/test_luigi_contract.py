"""Each assumption of `luigi_contract`, against the installed Luigi."""

import os
import pickle
import re
import signal
import socket
from pathlib import Path

import luigi
import pytest
from support import ROOT

from benchmarks.luigid import luigid
from rae_tasks.execution import luigi_contract as contract


class Listener:
    """A scheduler that reads every call as the worker pool does."""

    def __init__(self, scheduler):
        self.scheduler, self.reports, self.assignments = scheduler, [], []
        self.replies = {}

    def __getattr__(self, name):
        method = getattr(self.scheduler, name)

        def call(*arguments, **keywords):
            reply = method(*arguments, **keywords)
            pickle.dumps((arguments, keywords, reply))  # they cross a pipe
            self.replies.setdefault(name, []).append(reply)
            self.reports += filter(None, [contract.report_in(name, keywords)])
            self.assignments += filter(None, [contract.assignment_in(name, keywords, reply)])
            return reply

        return call

    def states(self, task):
        return [report.state for report in self.reports if report.task_id == task.task_id]

    def run(self, task, between=lambda: None):
        with contract.worker_in_this_process(self) as worker:
            worker.add(task)
            between()
            worker.run()


class Touch(luigi.Task):
    name = luigi.Parameter()

    def output(self):
        return luigi.LocalTarget(self.name)

    def run(self):
        Path(self.name).write_text(str(os.getpid()))


class Needs(Touch):
    def requires(self):
        return Touch("needed")


class Yields(Touch):
    def run(self):
        yield Touch("yielded")
        super().run()


class Fails(Touch):
    def run(self):
        raise ValueError

    def on_failure(self, exception):
        return 'the "reason"\nin two lines'


class Talks(Touch):
    def run(self):
        self.set_status_message("half way")
        self.set_progress_percentage(50)
        super().run()


class Unschedulable(Touch):
    def requires(self):
        raise ValueError


class External(Touch):
    run = None


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("luigid")
    (folder / "luigi.cfg").write_text("[scheduler]\nstable_done_cooldown_secs = 0\n")  # else it waits ten seconds
    with luigid(folder, config=None) as url:
        yield url


@pytest.fixture(params=["local", "luigid"])
def listener(request):
    if request.param == "local":
        luigi.configuration.get_config().set("scheduler", "stable_done_cooldown_secs", "0")
        return Listener(contract.local_scheduler())
    return Listener(contract.remote_scheduler(request.getfixturevalue("url")))


def test_reports_give_the_family_the_state_and_the_dependencies(listener):
    task = Needs("top")
    listener.run(task)
    assert listener.states(task) == ["open", "done"]
    assert (listener.reports[0].family, listener.reports[0].dependencies) == ("Needs", (Touch("needed").task_id,))


def test_dependencies_that_a_task_yields_are_reported(listener):
    listener.run(task := Yields("late"))
    assert Touch("yielded").task_id in {each for report in listener.reports for each in report.dependencies}
    assert listener.states(task)[-1] == "done"


def test_a_reply_names_the_task_that_it_hands_out(listener):
    listener.run(task := Touch("given"))
    (assignment,) = listener.assignments
    assert (assignment.task_id, assignment.family) == (task.task_id, "Touch")
    assert str(os.getpid()) in assignment.worker


def test_the_calls_that_the_pool_holds_back_or_drops_have_no_reply(listener):
    listener.run(Talks("talks"))
    for name in (contract.REPORT, *contract.FOR_THE_VISUALISER):
        assert set(listener.replies[name]) == {None}


def test_a_failure_carries_its_text_and_is_not_tried_again(listener):
    listener.run(task := Fails("never"))
    assert listener.states(task) == ["open", "failed"]
    assert listener.reports[-1].explanation == 'the "reason"\nin two lines'


@pytest.mark.parametrize(("kind", "state"), [(Unschedulable, "unschedulable"), (External, "missing")])
def test_tasks_that_cannot_run_are_told_apart(listener, kind, state):
    listener.run(task := kind("cannot"))
    assert listener.states(task) == [state]


def test_a_dependency_that_vanishes_is_no_failure_and_is_made_on_the_next_submission(listener):
    Path("needed").touch()
    listener.run(task := Needs("robbed"), between=Path("needed").unlink)
    assert any("needed" in report.explanation for report in listener.reports)
    assert "failed" not in listener.states(task)
    listener.run(task)
    assert task.complete()


def test_a_task_that_is_taken_back_runs_as_soon_as_it_is_submitted_again(listener):
    task = Touch("orphan")
    listener.add_task(worker="dead", task_id=task.task_id, family="Touch", status="PENDING", runnable=True)
    listener.get_work(worker="dead")
    listener.run(task)
    assert not task.complete()
    contract.take_back(listener, listener.assignments[0], "lost")
    listener.prune()
    listener.run(task)
    assert task.complete()


def test_the_worker_stays_in_this_process_whatever_the_configuration():
    config = luigi.configuration.get_config()
    for name, value in {"timeout": "77", "force_multiprocessing": "true", "keep_alive": "true"}.items():
        config.set("worker", name, value)
    handler = signal.getsignal(signal.SIGUSR1)
    Listener(contract.local_scheduler()).run(Touch("here"))
    assert Path("here").read_text() == str(os.getpid())
    assert signal.getsignal(signal.SIGUSR1) is handler
    assert contract.configured_timeout() == 77


def test_first_contact_waits_briefly_between_tries(monkeypatch):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(luigi.rpc.RPCError):
            contract.remote_scheduler(f"http://127.0.0.1:{deaf.getsockname()[1]}")
    assert waits == [2, 2]


def test_no_other_module_knows_these_things():
    internals = re.compile(r'_rpc_|Unfulfilled|luigi\.(scheduler|worker)\b|"(get_work|expl|runnable|new_deps)"')
    assert [path.name for path in (ROOT / "tasks").rglob("*.py") if internals.search(path.read_text())] == [
        "luigi_contract.py"
    ]
