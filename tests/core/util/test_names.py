from pathlib import Path

import pytest

from rae_core.errors import InputError
from rae_core.raster.stores.names import absolute, gdal_name, label, stem, subdataset_stem
from rae_core.redaction import redacted

HOST = "http://127.0.0.1:9"  # these names are only spelt, never opened


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("a.tif", "@/a.tif"),
        ("file://@/a b.tif", "@/a b.tif"),
        ('NETCDF:"a.nc":red', 'NETCDF:"@/a.nc":red'),
        ("netcdf:a.nc:red", "netcdf:@/a.nc:red"),
        ('HDF5:"a.nc"://group/red', 'HDF5:"@/a.nc"://group/red'),
        ("GTIFF_DIR:2:a.tif", "GTIFF_DIR:2:@/a.tif"),
        ("SENTINEL2_L2A:a.nc:10m:EPSG_32633", "SENTINEL2_L2A:@/a.nc:10m:EPSG_32633"),
        ("vrt://a.tif?bands=2", "vrt://@/a.tif?bands=2"),
        ("/vsizip/a.zip/in/a.tif", "/vsizip/@/a.zip/in/a.tif"),
        ("/vsitar/{/vsizip/a.zip/a.tar}/a.tif", "/vsitar/{/vsizip/@/a.zip/a.tar}/a.tif"),
        ("/vsigzip/a.tif.gz", "/vsigzip/@/a.tif.gz"),
        ("zip://a.zip!a.tif", "/vsizip/{@/a.zip}/a.tif"),
        ('NETCDF:"/vsizip/a.zip/a.nc":red', 'NETCDF:"/vsizip/@/a.zip/a.nc":red'),
        (f"{HOST}/été 1%20.tif?a=b%2F", f"/vsicurl/{HOST}/%C3%A9t%C3%A9%201%20.tif?a=b%2F"),
        (f"zip+{HOST}/a.zip!a.tif", f"/vsizip/{{/vsicurl/{HOST}/a.zip}}/a.tif"),
        (f"/vsizip/vsicurl/{HOST}/a.zip/a.tif", f"/vsizip//vsicurl/{HOST}/a.zip/a.tif"),
        ("s3://bucket/a.tif", "/vsis3/bucket/a.tif"),
    ],
)
def test_every_spelling_has_one_that_gdal_reads_from_any_folder(name, expected):
    for file in ("a.tif", "a.nc"):
        Path(file).touch()
    name, expected = (text.replace("@", str(Path.cwd())) for text in (name, expected))
    assert gdal_name(absolute(name)) == expected
    assert absolute(absolute(name)) == absolute(name)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (f"{HOST}/a.tif?sv=1&sig=SECRET%3D&se=2030-01-01T00:00:00Z", f"{HOST}/a.tif"),
        (f"{HOST}/get?id=7&X-Amz-Signature=SECRET&versionId=3", f"{HOST}/get?id=7&versionId=3"),
        (f"{HOST}/a.tif?SECRET", f"{HOST}/a.tif"),
        (f"{HOST}/a.tif?unheard_of=SECRET", f"{HOST}/a.tif"),
        (f"{HOST}/a@2x.tif", f"{HOST}/a@2x.tif"),
        ("http://me:SEC@RET@127.0.0.1:9/a.tif", f"{HOST}/a.tif"),
        ("http://me:SEC/RET@127.0.0.1:9/a.tif", f"{HOST}/a.tif"),
        (f'NETCDF:"/vsicurl/{HOST}/a.nc?token=SECRET":red', f'NETCDF:"/vsicurl/{HOST}/a.nc":red'),
        (f"/vsizip/{{/vsicurl/{HOST}/a.zip?sig=SECRET}}/a.tif", f"/vsizip/{{/vsicurl/{HOST}/a.zip}}/a.tif"),
        ("/vsicurl?cookie=SECRET&url=http%3A%2F%2F127.0.0.1%3A9%2Fa.tif%3Fsig%3DSECRET", f"/vsicurl/{HOST}/a.tif"),
        ("PG:dbname=a password=SECRET table=b", "PG:dbname=a password= table=b"),
        ("/data/what?.tif", "/data/what?.tif"),
        ("/data/pwd=1/a.tif", "/data/pwd=1/a.tif"),
    ],
)
def test_a_name_loses_its_secrets_alone_and_in_an_error(name, expected):
    assert redacted(name) == expected
    assert str(InputError(f"{name}: it fails ('{name}'). Retry.")) == f"{expected}: it fails ('{expected}'). Retry."
    assert "SEC" not in label(name) + stem(name)


@pytest.mark.parametrize(
    ("name", "file", "part"),
    [
        ("/data/S2_10:30:00.tif", "S2_10_30_00", None),
        ('NETCDF:"/data/june.nc":/group/red', "june", "group_red"),
        ("/vsizip/{/data/a.zip}/in/b.tif", "b", None),
        ("vrt:///data/a.tif?bands=2", "a", None),
        (f"{HOST}/%C3%A9t%C3%A9.tif?se=00:00&id=1.5", "été", None),
    ],
)
def test_outputs_are_named_after_the_file_or_the_subdataset(name, file, part):
    assert (stem(name), subdataset_stem(name)) == (file, part)
