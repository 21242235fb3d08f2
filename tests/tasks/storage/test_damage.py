"""A damaged file of a result gives a clear error and never another answer. One of the cache is made again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, rae

from rae_tasks import InputError, read_result, register

STORED = ROOT / "tests" / "stored"
DEMS = sorted((STORED / "version-2/scenes").iterdir())[:2]
OPTIONS = {"model": "field", "max_shift": 10}
POINTS = [[20.5, 30.5], [60, 70]]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return register(*DEMS, tmp_path_factory.mktemp("finished"), **OPTIONS)


def damaged(content, count):
    """Copies with zeros or noise at `count` places, and some that are cut short."""
    for number, start in enumerate(np.linspace(0, len(content) - 64, count, dtype=int)):
        patch = np.random.default_rng(number).bytes(64) if number % 2 else bytes(64)
        if patch != content[start : start + 64]:
            yield content[:start] + patch + content[start + 64 :]
    yield from (b"", content[:100], content[:-100], content[:-2000] + bytes(2000))


def test_damage_anywhere_in_a_field_is_found(finished):
    path = shutil.copytree(finished.folder, Path("out")) / "field.h5"
    for content in damaged(path.read_bytes(), 100):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"field\.h5.*damaged"):
            read_result("out").transform(POINTS)


@pytest.mark.parametrize("name", ["version-3/field/field.h5", "version-1/relief/terrain.h5"])
def test_a_file_from_before_the_checksums_gives_no_traceback(name):
    path = shutil.copytree((STORED / name).parent, Path("out")) / Path(name).name
    whole = path.read_bytes()
    for signature in (b"TREE", b"HEAP", b"SNOD", b"GCOL", b"format_version"):
        path.write_bytes(whole.replace(signature, b"?" * len(signature)))
        with pytest.raises(InputError, match=rf"{path.name}.*damaged"):
            read_result("out").transform(POINTS)


@pytest.mark.parametrize(
    ("name", "method"), [("displacement.tif", "displacement"), ("tiepoints.geojson", "tie_points")]
)
def test_a_damaged_export_is_named(finished, name, method):
    path = shutil.copytree(finished.folder, Path("out")) / name
    whole = path.read_bytes()
    for content in (b"", b"[]", b'{"features": []}', whole[: len(whole) // 2], b"[" * 100_000):
        path.write_bytes(content)
        with pytest.raises(InputError, match=name):
            getattr(read_result("out"), method)()


def test_a_result_that_is_nested_without_end_is_damaged():
    Path("result.json").write_text("[" * 100_000)
    said = rae("transform", ".")
    assert (said.status, "damaged" in said.err) == (2, True)


def test_damaged_numbers_in_the_cache_are_computed_again(finished):
    cache = shutil.copytree(Path(finished.folder, "stages"), Path("cache"))
    for path in cache.glob("field/*.h5"):
        path.write_bytes(path.read_bytes()[:-500] + bytes(500))
    again = register(*DEMS, "out", cache=cache, no_export=True, **OPTIONS)
    np.testing.assert_array_equal(again.transform(POINTS), finished.transform(POINTS))
