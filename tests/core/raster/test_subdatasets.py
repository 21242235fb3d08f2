"""Sentinel-1 and Sentinel-2 folders, as small as GDAL opens them."""

from pathlib import Path

import pytest
from deliveries import sentinel1, sentinel2

from rae_core.errors import InputError
from rae_core.raster.bands.quality import Codes
from rae_core.raster.masks.exclusion import describe_quality
from rae_core.raster.read.source import read_header
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.names import subdataset_stem


def chosen(path, name):
    source = read_header([str(path)], subdataset=name).source
    with open_dataset(source.names) as dataset:
        return source, dataset.read(1)[5, 5]


@pytest.mark.parametrize(
    ("make", "values", "file"),
    [
        (sentinel1, {"IW_VH": 1, "IW_VV": 2, "vv": 2, "1": 1}, "*-vv-*.tiff"),
        (sentinel2, {"10m": 10, "20m": 20, "60m": 60}, "*B05_20m.jp2"),
    ],
)
def test_subdatasets_go_by_their_usual_names_and_share_nothing(make, values, file):
    path = make()
    found = {name: chosen(path, name) for name in values}
    assert {name: value for name, (_, value) in found.items()} == values
    for distinct in (lambda source: source.fingerprint, lambda source: subdataset_stem(source.names[0])):
        assert len({distinct(source) for source, _ in found.values()}) == len(set(values.values()))
    first, second = list(values)[:2]
    with pytest.raises(InputError, match=f"Choose one of {first}, {second}.* with --flag"):
        read_header([str(path)], subdataset="other", subdataset_flag="--flag")

    with next(Path().rglob(file)).open("ab") as changed:
        changed.write(b"\0")
    assert read_header([str(path)], subdataset=second).source.fingerprint != found[second][0].fingerprint


def test_sentinel2s_scl_is_found_in_its_own_subdataset():
    path = sentinel2()
    layer = describe_quality([str(path)], "SCL", Codes(), chosen(path, "10m")[0], "--flag")
    assert (layer.raster.shape, 9 in layer.codes.values) == ((96, 96), True)


def test_a_sentinel2_folder_without_its_images_is_not_read_as_zeros():
    path = sentinel2()
    for image in list(path.rglob("*.jp2")):
        image.unlink()
    with pytest.raises(InputError, match="files are missing"):
        chosen(path, "10m")
