import ast
import re

import pytest
from support import ROOT, shell

import rae_tasks
from rae_tasks.planning.options import OPTIONS

PACKAGES = {"rae_core": "rae_core", "rae_catalog": "data_catalog/rae_catalog", "rae_tasks": "tasks/rae_tasks"}


def imports_of(folder):
    found = {}
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
                for name in names:
                    found.setdefault(name.split(".")[0], set()).add(path.relative_to(ROOT).as_posix())
    return found


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("rae_core", {"rae_catalog", "rae_tasks", "luigi", "h5py"}),
        ("rae_catalog", {"rae_tasks", "luigi", "h5py"}),
    ],
)
def test_imports_run_one_way(package, forbidden):
    found = imports_of(PACKAGES[package])
    assert "msgspec" in found
    assert not forbidden & found.keys()


def test_only_the_raster_package_touches_rasterio():
    users = {path for folder in PACKAGES.values() for path in imports_of(folder).get("rasterio", ())}
    assert users
    assert all(path.startswith("rae_core/raster/") for path in users)


def test_the_public_names_exist_and_are_listed():
    listed = (ROOT / "docs" / "python.md").read_text()
    for name in rae_tasks.__all__:
        assert getattr(rae_tasks, name)
        assert re.search(rf"`{name}\b", listed), name


def test_every_option_is_documented():
    manual = (ROOT / "docs" / "options.md").read_text()
    for option in OPTIONS.values():
        assert f"`{option.flag.replace('--template-', '--reference-')}`" in manual, option.flag


def test_help_and_a_cached_rerun_import_nothing_slow(easy, registered):
    def loaded(*arguments):
        said = shell("python", "-X", "importtime", "-m", "rae_tasks", *arguments)
        assert said.returncode == 0
        return {line.rpartition("|")[2].strip() for line in said.stderr.splitlines()}

    assert not loaded("--help") & {"numpy", "luigi", "rasterio"}
    rerun = loaded("register", *easy[1:], "--out", registered.folder)
    assert "luigi" in rerun
    assert not rerun & {"numba", "scipy", "matplotlib"}
