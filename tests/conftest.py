import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from benchmarks.store_server import Store, store_server, without_aws

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# No test may find real credentials, a metadata service or a real store. The `store` fixture gives it one.
for name in os.environ.keys() - without_aws().keys():
    del os.environ[name]
os.environ.update(Store("http://127.0.0.1:9", Path(os.devnull)).environment)
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _as_a_user_would_run_it(tmp_path, monkeypatch):
    """Outside the checkout, and so without its luigi.cfg."""
    import luigi.configuration

    monkeypatch.chdir(tmp_path)
    luigi.configuration.get_config().clear()


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("RAE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real rasters are absent; RAE_TEST_DATA names their folder")
    return folder


@pytest.fixture(scope="session")
def easy(tmp_path_factory):
    """An optical pair on disk: (truth, reference, template). Tests must not change it."""
    from support import optical_pair

    pair = optical_pair()
    return pair, *pair.write(tmp_path_factory.mktemp("easy"))


@pytest.fixture(scope="session")
def registered(easy, tmp_path_factory):
    """The result of `easy`, with every export."""
    import luigi.configuration

    from rae_tasks import register

    luigi.configuration.get_config().clear()
    return register(*easy[1:], tmp_path_factory.mktemp("registered"))


@pytest.fixture(scope="session")
def _store(tmp_path_factory):
    with store_server(tmp_path_factory.mktemp("store")) as running:
        yield running


@pytest.fixture
def store(_store, tmp_path_factory, monkeypatch):
    """An S3 server on loopback with a fresh log, used from a host that has no copies yet."""
    scratch = str(tmp_path_factory.mktemp("scratch"))
    for name, value in (_store.environment | {"TMPDIR": scratch}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("tempfile.tempdir", scratch)
    _store.behave()
    return _store


@pytest.fixture
def browser(tmp_path):
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in [
        *flags.split(),
        "disable-sync",
        "window-size=1300,1000",
        f"user-data-dir={tmp_path / 'profile'}",
    ]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver
