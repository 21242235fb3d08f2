"""Workers of Luigi's own command that share a job."""

import os
import subprocess
from pathlib import Path

import pytest

from benchmarks.luigid import CONFIG, luigid

PIPELINE = """
import pathlib, time, luigi
from rae_tasks.execution.exit_status import credit_other_workers

class Last(luigi.Task):
    fails = luigi.BoolParameter()
    retry_count = 1
    def complete(self):
        credit_other_workers()  # as making a Register does
        return pathlib.Path("done").exists()
    def run(self):
        while not any("Done" in log.read_text() for log in pathlib.Path().glob("worker*.log")):
            time.sleep(0.05)  # until the other worker has found nothing left to do
        assert not self.fails
        pathlib.Path("done").touch()
"""


def run_two(url, *arguments):
    environment = os.environ | {"LUIGI_CONFIG_PATH": str(CONFIG), "RAE_THREADS": "1"}
    command = ["python", "-m", "luigi", *map(str, arguments), "--no-lock", "--scheduler-url", url]
    with Path("worker0.log").open("w") as first, Path("worker1.log").open("w") as second:
        workers = [subprocess.Popen(command, stderr=log, env=environment) for log in (first, second)]
        try:
            return [worker.wait(300) for worker in workers]
        finally:
            for worker in workers:
                worker.kill()


def test_two_workers_that_finish_a_registration_both_exit_0(easy, tmp_path):
    options = "--reference", easy[1], "--template", easy[2], "--out", "out", "--no-export"
    with luigid(tmp_path) as url:
        assert run_two(url, "--module", "rae_tasks", "rae.Register", *options, "--worker-timeout", 0) == [0, 0]


@pytest.mark.parametrize("fails", [False, True])
def test_a_worker_waits_for_the_last_task_and_shares_its_fate(tmp_path, fails):
    Path("pipeline.py").write_text(PIPELINE)
    with luigid(tmp_path) as url:
        statuses = run_two(
            url,
            "--module",
            "pipeline",
            "Last",
            *["--fails"] * fails,
            "--worker-max-keep-alive-idle-duration",
            "1 second",
        )
    assert [status != 0 for status in statuses] == [fails, fails]
