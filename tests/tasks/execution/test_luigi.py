"""Under luigid, on several hosts, and inside other people's pipelines."""

import json
import os
import re
import signal
import socket
import subprocess
import urllib.parse
import urllib.request
from pathlib import Path

import pytest
from network import luigid_on, private_network
from support import ROOT, answer, optical_pair, rae, shell, wait_for

from benchmarks.luigid import CONFIG, luigid


def ask(url, method, **arguments):
    with urllib.request.urlopen(f"{url}/api/{method}?data={urllib.parse.quote(json.dumps(arguments))}") as reply:
        return json.load(reply)["response"]


def client(easy, url, *options, prefix=()):
    command = [
        *prefix,
        "rae",
        "register",
        *easy[1:],
        "--out",
        "out",
        "--scheduler-url",
        url,
        "--verbose",
        *options,
    ]
    with Path(f"client{len(list(Path().glob('client*')))}.log").open("w") as log:
        return subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, start_new_session=True)


def tasks_run():
    """By each client."""
    return [re.findall(r"running +(rae\..*)", log.read_text()) for log in sorted(Path().glob("client*.log"))]


def test_the_visualiser_shows_names_progress_and_messages(easy, tmp_path, browser):
    with luigid(tmp_path) as url, client(easy, url, "--bound", "dense") as run:
        try:
            wait_for(
                lambda: any(
                    "CRLB" in task and "status_message" in about and about["status_message"]
                    for task, about in ask(url, "task_list", status="RUNNING").items()
                )
            )
            browser.get(f"{url}/static/visualiser/index.html#length=100")
            rows = wait_for(
                lambda: [
                    row for row in browser.find_elements("css selector", "#taskTable tbody tr") if "RUNNING" in row.text
                ]
            )
            assert "rae.CRLBValidation" in rows[0].text
            assert "template.tif onto reference.tif" in rows[0].text
            assert "coefficients" not in browser.find_element("id", "taskTable").text
            rows[0].find_element("class name", "statusMessage").click()
            assert "Validate candidates" in wait_for(
                lambda: browser.find_element("css selector", "#statusMessageModal pre").text
            )
            task = next(iter(ask(url, "task_list", status="RUNNING")))
            wait_for(
                lambda: 0 < (ask(url, "get_task_progress_percentage", task_id=task)["progressPercentage"] or 0) < 100
            )
            assert wait_for(
                lambda: browser.find_element("css selector", "#statusMessageModal .progress-bar").text
            ).endswith("%")
        finally:
            run.kill()


def test_two_clients_share_one_pair_and_both_succeed(easy, registered, tmp_path):
    with luigid(tmp_path, config=None) as url:
        clients = [client(easy, url, "--shards", 4) for _ in range(2)]
        assert [run.wait(300) for run in clients] == [0, 0]
    first, second = tasks_run()
    assert first
    assert second
    assert answer("out") == answer(registered.folder)
    computed = [task for task in first + second if "Register(" not in task]
    assert len(set(computed)) == len(list(Path("out").rglob("*.h5")))
    assert len(computed) <= len(set(computed)) + 2  # a race may hand out a finished task, which returns at once


def test_a_surviving_worker_takes_over_a_dead_ones_task(easy, registered, tmp_path):
    with luigid(tmp_path) as url:
        doomed = client(easy, url, "--no-export")
        wait_for(lambda: ask(url, "task_list", status="RUNNING"))
        os.killpg(doomed.pid, signal.SIGKILL)
        doomed.wait()
        assert ask(url, "task_list", status="RUNNING"), "it died in a task"
        assert client(easy, url, "--no-export").wait(300) == 0
    assert answer("out") == answer(registered.folder)


def test_a_missing_luigid_is_explained(easy):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        said = rae("register", *easy[1:], "--out", "out", "--scheduler-url", url)
    assert (said.status, f"No luigid answers at {url}" in said.err) == (1, True)


def test_hosts_split_the_shards_of_one_pair_and_the_pairs_of_a_batch(easy):
    large = optical_pair((1100, 1100))
    scene = (large, *large.write(Path("large")))
    templates = [optical_pair(shift=(5 * n, 3)).template.write(Path(f"t{n}.tif")) for n in range(4)]
    with private_network() as (hub, *hosts), luigid_on(hub) as url:
        how = ["--no-export", "--threads", "1"]
        runs = [client(scene, url, *how, "--shards", 8, "--fragments", "all", prefix=host) for host in hosts]
        assert [run.wait(300) for run in runs] == [0, 0]
        batch = [
            "rae",
            "batch",
            "--reference",
            easy[1],
            *templates,
            "--out",
            "batch",
            "--scheduler-url",
            url,
            "--verbose",
        ]
        runs = [
            subprocess.Popen([*host, *batch, *how], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
            for host in hosts
        ]
        logs = [run.communicate(timeout=300)[1] for run in runs]
    assert all(any("PCSearch" in task for task in tasks) for tasks in tasks_run())
    assert [run.returncode for run in runs] == [0, 0]
    assert all(re.search(r"running +rae\.", text) for text in logs)
    assert shell("rae", "register", *scene[1:], "--out", "alone", "--no-export", "--fragments", "all").returncode == 0
    assert answer("out") == answer("alone")


def test_luigis_own_command_line(easy, registered):
    command = [
        "luigi",
        "--module",
        "rae_tasks",
        "rae.Register",
        "--local-scheduler",
        "--out",
        "out",
        "--no-export",
        "--max-shift",
        "100",
    ]
    assert shell(*command, "--reference", easy[1], "--template", easy[2]).returncode == 0
    assert answer("out") == answer(registered.folder)
    configured = os.environ | {"LUIGI_CONFIG_PATH": str(CONFIG)}
    failed = shell(*command, "--reference", easy[1], "--template", "gone.tif", env=configured)
    assert (failed.returncode, "no such file" in failed.stderr) == (1, True)


def test_the_ingest_example(easy):
    stranger = optical_pair(seed=5).template.write(Path("stranger.tif"))
    for scene in (easy[2], stranger):
        assert shell("python", ROOT / "examples" / "ingest.py", easy[1], scene, "work").returncode == 0
    assert Path(json.loads(Path("work/template.json").read_text())["accepted"]).exists()
    assert "chance" in json.loads(Path("work/stranger.json").read_text())["quarantined"]


PIPELINE = """
import multiprocessing, shutil, sys
import luigi
from rae_tasks import Register

class Copy(luigi.Task):
    source = luigi.Parameter()
    def output(self):
        return luigi.LocalTarget("copy-" + self.source.rpartition("/")[2])
    def run(self):
        with self.output().temporary_path() as path:
            shutil.copy(self.source, path)

class Use(luigi.Task):
    paths = luigi.ListParameter()
    def requires(self):
        return Register(reference=Copy(self.paths[0]), template=Copy(self.paths[1]), out="out", max_shift=100)
    def output(self):
        return luigi.LocalTarget("sigma.txt")
    def run(self):
        with self.output().open("w") as file:
            file.write(repr(self.requires().result().sigma.mean))

def use_everything_that_breaks_after_a_fork(path):
    import numba, numpy as np, rasterio, rasterio.warp, sklearn.cluster
    numba.njit(parallel=True)(lambda x: (x * x).sum())(np.ones(9999))
    sklearn.cluster.KMeans(2, n_init=1).fit(np.random.default_rng(0).random((3000, 2)))
    file = rasterio.open(path)
    rasterio.warp.reproject(rasterio.band(file, 1), np.zeros((900, 900), "float32"), dst_crs="EPSG:4326",
                            dst_transform=rasterio.Affine(1e-4, 0, 14.33, 0, -1e-4, 48.75), num_threads=2)
    return file
"""
MAIN = """
import multiprocessing, sys, luigi, tasks
if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    still_open = tasks.use_everything_that_breaks_after_a_fork(sys.argv[2])
    done = luigi.build([tasks.Use(sys.argv[2:])], local_scheduler=True, workers=2, detailed_summary=True)
    print(done.status.name, done.summary_text)
"""


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_inside_a_pipeline_whose_upstream_tasks_make_the_inputs(easy, registered, start_method):
    Path("tasks.py").write_text(PIPELINE)
    Path("main.py").write_text(MAIN)
    said = shell("python", "main.py", start_method, *easy[1:])
    assert said.stdout.startswith("SUCCESS \n"), said.stderr
    assert "job=" not in said.stdout
    assert float(Path("sigma.txt").read_text()) == registered.sigma.mean
    assert Path("out/registered.tif").exists()
