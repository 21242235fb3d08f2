import ast
import inspect
import pkgutil
import re
import typing
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest
from support import ROOT, shell

import rae_tasks
from rae_core.util.jit import kernel_sources

PACKAGES = {"rae_core": "rae_core", "rae_catalog": "data_catalog/rae_catalog", "rae_tasks": "tasks/rae_tasks"}
COMPILERS = {"kernel", "subroutine", "inner_kernel"}

# Each sub-package, or loose module, may import only from those before it.
LAYERS = {
    "rae_core": (
        "redaction errors settings util geometry imaging model raster stac matching fitting passes stages products "
        "experiments warmup"
    ),
    "rae_core.matching": "fragments measurements overlay neighbours semi_global cells fine",
    "rae_tasks": "storage execution planning stages outputs workflows api cli",
}


def modules_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def imports_of(folder):
    found = {}
    for path in (ROOT / folder).rglob("*.py"):
        for name in modules_imported_by(path):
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


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way_between_sub_packages(package):
    top, *rest = package.split(".")
    folder, order, edges = ROOT.joinpath(PACKAGES[top], *rest), LAYERS[package].split(), set()
    for path in folder.rglob("*.py"):
        importer = path.relative_to(folder).parts[0].removesuffix(".py")
        for name in modules_imported_by(path) if not importer.startswith("__") else ():
            if name.startswith(f"{package}."):
                edges.add((importer, name.removeprefix(f"{package}.").split(".")[0]))
    assert len(edges) > 3
    assert not [(importer, used) for importer, used in edges if order.index(importer) < order.index(used)]


@pytest.mark.parametrize("package", ["rae_core", "rae_tasks"])
def test_few_modules_lie_loose(package):
    assert 0 < len(list((ROOT / PACKAGES[package]).glob("*.py"))) <= 5


def test_only_a_model_reaches_for_its_polynomial():
    users = {
        path.name
        for folder in PACKAGES.values()
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and node.attr == "polynomial"
    }
    assert users == {"polynomial_model.py", "georeference.py"}  # the latter has one of its own, for GCPs


def test_no_stage_imports_another():
    stages = ROOT / "rae_core" / "stages"
    edges = {
        (path.relative_to(stages).parts[0], name.split(".")[2])
        for path in stages.glob("*/**/*.py")
        for name in modules_imported_by(path)
        if name.startswith("rae_core.stages.")
    }
    assert len(edges) > 5
    assert [(importer, used) for importer, used in edges if importer != used] == []


def constants_reached_from(path):
    """The records in every `constants.py` that a module imports, directly or through other modules of the core."""
    queue, found = [path], []
    for module in queue:
        for name in modules_imported_by(module):
            source = ROOT / (name.rpartition(".")[0].replace(".", "/") + ".py")
            if not name.startswith("rae_core.") or not source.exists() or source.name == "record.py":
                continue
            if source.name == "constants.py" and hasattr(value := pkgutil.resolve_name(name), "_fields"):
                found.append(value)
            if source not in queue:
                queue.append(source)
    return found


def test_every_constant_that_a_stage_reaches_enters_its_digest_and_says_where_it_came_from(easy):
    stages = rae_tasks.Register(reference=easy[1], template=easy[2], out="out", model="field").stages()
    for name, (task, *_) in stages.items():
        reached = constants_reached_from(Path(inspect.getfile(type(task))))
        listed = [task.constants] if hasattr(task.constants, "_fields") else list(task.constants)
        assert reached, name
        for record in reached:
            assert record in listed, f"{name} misses {type(record).__module__}"
            for hint in typing.get_type_hints(type(record), include_extras=True).values():
                assert isinstance(hint.__metadata__[0], str)


def test_compiled_kernels_are_cached_under_all_of_their_sources():
    """numba misses a change to a function or a constant that it compiles in from another file."""
    needed = set()
    for path in (ROOT / "rae_core").rglob("*.py"):
        functions = [node for node in ast.parse(path.read_text()).body if isinstance(node, ast.FunctionDef)]
        compiled = [each for each in functions if COMPILERS & {ast.unparse(node) for node in each.decorator_list}]
        lines = [line for each in compiled for line in each.body]
        used = {node.id for line in lines for node in ast.walk(line) if isinstance(node, ast.Name)}
        needed |= {path} if compiled else set()
        for name in modules_imported_by(path):
            home, _, imported = name.rpartition(".")
            if home.startswith("rae_core.") and imported in used:
                needed.add(ROOT / (home.replace(".", "/") + ".py"))
    assert len(needed) > 10
    assert not needed - set(kernel_sources())


def test_no_modules_import_each_other():
    """Wherever the import stands, also in a function."""
    paths = {
        ".".join((package, *path.relative_to(ROOT / folder).with_suffix("").parts)): path
        for package, folder in PACKAGES.items()
        for path in (ROOT / folder).rglob("*.py")
    }
    graph = nx.DiGraph()
    for module, path in paths.items():
        names = [each for name in modules_imported_by(path) for each in (name, name.rpartition(".")[0])]
        graph.add_edges_from((module, name) for name in names if name in paths)
    assert len(graph) > 200
    assert [sorted(cycle) for cycle in nx.strongly_connected_components(graph) if len(cycle) > 1] == []


def test_each_class_name_has_one_meaning():
    names = Counter(
        node.name
        for folder in PACKAGES.values()
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_raster_package_touches_rasterio():
    users = {path for folder in PACKAGES.values() for path in imports_of(folder).get("rasterio", ())}
    assert users
    assert all(path.startswith("rae_core/raster/") for path in users)


def test_the_functions_that_the_manual_cites_exist():
    cited = re.findall(r"`((?:stages|geometry|imaging|model|raster)\.[\w.]+)`", (ROOT / "docs/method.md").read_text())
    assert len(cited) > 10
    for name in cited:
        assert pkgutil.resolve_name(f"rae_core.{name}")


def test_help_and_a_cached_rerun_import_nothing_slow(easy, registered):
    def loaded(*arguments):
        said = shell("python", "-X", "importtime", "-m", "rae_tasks", *arguments)
        assert said.returncode == 0
        return {line.rpartition("|")[2].strip() for line in said.stderr.splitlines()}

    assert not loaded("--help") & {"numpy", "luigi", "rasterio"}
    rerun = loaded("register", *easy[1:], "--out", registered.folder)
    assert "luigi" in rerun
    assert not rerun & {"numba", "scipy", "matplotlib", "pystac", "shapely"}
