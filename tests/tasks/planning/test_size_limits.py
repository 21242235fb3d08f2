"""Oversized metadata and arrays are refused before they are read, and any file's name can stand in a VRT."""

import shutil
import zipfile
from pathlib import Path

import dask.array
import deliveries
import numpy as np
import pytest
from support import ROOT, noise, read

from rae_core.raster.read.source import read_header
from rae_core.raster.stores.text import read_table, read_toml
from rae_tasks import InputError, register, register_stack

DEMS = sorted((ROOT / "tests/stored/version-2/scenes").iterdir())[:2]


def grown(path, size):
    """Sparse, so that it takes no room."""
    with Path(path).open("ab") as file:
        file.truncate(size)
    return Path(path)


@pytest.mark.parametrize(
    ("start", "filling", "cause"),
    [
        ("", " " * 2**25, "limit of 32 MiB"),
        ("", "<a/>" * 2**20, "limit of 1,000,000 tags"),
        ('<!DOCTYPE r [<!ENTITY a "aa">]>', "&a;", "entities"),
    ],
    ids=["bytes", "tags", "entities"],
)
def test_bloated_xml_in_an_archive_is_refused(start, filling, cause):
    with zipfile.ZipFile("scene.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("S2A_MSIL2A.SAFE/MTD_MSIL2A.xml", f"{start}<r>{filling}</r>")
    with pytest.raises(InputError, match=rf"MTD_MSIL2A\.xml.*{cause}"):
        read_header(["scene.zip"])


@pytest.mark.parametrize("ending", [".tif.aux.xml", ".xml"])
def test_a_bloated_sidecar_is_refused_before_gdal_parses_it(ending):
    grown(f"dem{ending}", 2**25 + 1)
    with pytest.raises(InputError, match=f"dem{ending}.*limit of 32 MiB"):
        read_header([shutil.copy(DEMS[0], "dem.tif")])


@pytest.mark.parametrize(
    ("name", "reader", "mebibytes"),
    [
        (f"{deliveries.LANDSAT}_MTL.txt", lambda path: read_header([str(path)]), 4),
        ("settings.toml", read_toml, 4),
        ("table.csv", lambda path: read_table(path, {"template"}), 256),
        ("item.json", lambda path: register(DEMS[0], path), 256),
    ],
)
def test_bloated_text_is_refused(name, reader, mebibytes):
    with pytest.raises(InputError, match=f"{name}.*limit of {mebibytes} MiB"):
        reader(grown(name, mebibytes * 2**20 + 1))


def never_computed(*shape):
    def fail(block):
        raise AssertionError("a chunk was computed")

    return dask.array.ones(shape, dtype="float32", chunks=-1).map_blocks(fail, meta=np.empty(0, "float32"))


@pytest.mark.parametrize(
    "call",
    [
        lambda: register(noise(0, 64, 64), never_computed(250_000, 64)),
        lambda: register(noise(0, 64, 64), never_computed(150_000, 150_000)),
        lambda: register(noise(0, 64, 64), never_computed(10_001, 64, 64)),
        lambda: register(noise(0, 64, 64), never_computed(9_000, 100_000, 100_000)),
        lambda: register(*DEMS, template_mask=never_computed(64, 250_000)),
        lambda: register_stack([never_computed(64, 64), never_computed(250_000, 64)]),
        lambda: register_stack([never_computed(64, 64)] * 10_001),
        lambda: register_stack(never_computed(3, 250_000, 64), reference=never_computed(64, 64)),
        lambda: register_stack(never_computed(10_001, 64, 64)),
    ],
    ids=["side", "area", "bands", "disk", "mask", "list", "long list", "cube", "long cube"],
)
def test_an_array_past_a_limit_is_refused_from_its_shape(call):
    with pytest.raises(InputError, match="limit"):
        call()


def test_a_name_that_xml_forbids_gives_vrts_that_can_be_read_and_registered():
    template = Path(shutil.copy(DEMS[1], "b\x01\r\uffff<&.tif")).resolve()
    register(DEMS[0], template, "out", model="field", max_shift=10)
    np.testing.assert_array_equal(read("out/gcps.vrt")[0], read(template)[0])
    assert str(template) in read_header(["out/gcps.vrt"]).source.files
