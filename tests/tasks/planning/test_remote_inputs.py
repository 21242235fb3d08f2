"""Secrets, servers that fail or vouch for nothing, and targets that are not local."""

import shutil
from pathlib import Path

import luigi
import luigi.scheduler
import luigi.worker
import pytest
from loopback import behave, serving
from luigi.mock import MockTarget
from luigi.parameter import ParameterVisibility
from support import rae, stage_files

from rae_tasks import InputError, RaeError, Register, register


@pytest.fixture
def url(easy):
    shutil.copy(easy[2], "scene.tif")
    with serving() as address:
        yield address


def test_a_signature_is_in_no_output_and_a_new_one_recomputes_nothing(easy, url):
    def run(signature):
        behave(query=signature, head=403)
        name = f"{url.replace('//', '//me:SECRET@')}/scene.tif?sig={signature}&se=2030-01-01T00:00:00Z"
        Path("pairs.csv").write_text(
            f"reference,template\n{easy[1]},{name}\n{easy[1]},{url}/gone.tif?sig={signature}\n"
        )
        said = rae("register", easy[1], name, "--out", "out/scene", "--cache", "out/stages", "--verbose")
        assert said.status == 0
        files = {path: path.stat().st_mtime_ns for path in Path("out").glob("s*/**/*") if path.is_file()}
        return files, said.out + said.err + rae("batch", "pairs.csv", "--out", "out").out

    files, said = run("SECRET1")
    assert "no such file" in said
    assert "SECRET" not in said
    assert not [path for path in Path("out").rglob("*") if path.is_file() and b"SECRET" in path.read_bytes()]
    assert f"/vsicurl/{url}/scene.tif<" in Path("out/scene/gcps.vrt").read_text()
    assert run("SECRET2")[0] == files


class Fetch(luigi.Task):
    address = luigi.Parameter(default="http://127.0.0.1:9/a.tif?sig=SECRET", significant=False)
    password = luigi.Parameter(significant=False, visibility=ParameterVisibility.HIDDEN)

    def output(self):
        return luigi.LocalTarget("fetched.tif")


def test_luigi_shows_no_secret_and_can_still_rebuild_the_task(easy, url):
    def task(secret):
        luigi.task_register.Register.clear_instance_cache()
        return Register(
            reference=f"{url}/scene.tif?sig={secret}",
            template=Fetch(password=secret),
            out="out",
            dem=f"{url}/dem.tif?token={secret}",
        )

    first = task("SECRET1")
    assert first.task_id == task("SECRET2").task_id
    assert "SECRET" not in f"{first!r} {first.task_id} {first.to_str_params(only_public=True)}"
    luigi.task_register.Register.clear_instance_cache()
    rebuilt = Register.from_str_params(first.to_str_params())
    assert (rebuilt.reference, rebuilt.template.password) == (first.reference, "SECRET1")

    scheduler = luigi.scheduler.Scheduler()
    with luigi.worker.Worker(scheduler, no_install_shutdown_handler=True) as worker:
        worker.add(Register(reference=easy[1], template=first.reference, out="out"))
        shown = str([scheduler.task_list("PENDING", ""), scheduler.graph()])
    assert "scene.tif" in shown
    assert "SECRET" not in shown


@pytest.mark.parametrize("workers", [1, 2])
def test_where_nothing_vouches_it_is_said_and_only_that_side_is_made_again(easy, url, workers):
    behave(validators=False)
    for count in (2, 3):
        result = register(easy[1], f"{url}/scene.tif", "out", no_export=True, workers=workers)
        assert "nothing is reused" in result.warnings[0]
        assert sum(name.startswith("relief") for name in stage_files("out")) == count


def test_a_failing_server_costs_no_result(easy, url, monkeypatch):
    monkeypatch.setattr("rae_core.raster.stores.remote._WAITS", (0, 0))
    monkeypatch.setenv("GDAL_HTTP_RETRY_DELAY", "0.01")
    arguments = easy[1], f"{url}/scene.tif", "out"
    register(*arguments, no_export=True)
    before = {path: path.stat().st_mtime_ns for path in Path("out").rglob("*.*")}
    behave(fail=503, times=9999)
    with pytest.raises(RaeError, match="server is failing") as error:
        register(*arguments, no_export=True)
    assert not isinstance(error.value, InputError)
    behave()
    register(*arguments, no_export=True)
    assert {path: path.stat().st_mtime_ns for path in Path("out").rglob("*.*")} == before


class Elsewhere(luigi.ExternalTask):
    path = luigi.Parameter()

    def output(self):
        return MockTarget(self.path)

    def complete(self):
        return True


@pytest.mark.parametrize("wrap", [MockTarget, Elsewhere, lambda path: [MockTarget(path)] * 2])
def test_a_target_on_another_file_system_is_not_read_as_a_local_path(easy, wrap):
    with pytest.raises(InputError, match="another file system"):
        register(easy[1], wrap(str(easy[2])), "out")
