"""A change to anything that GDAL reads is seen; nothing else counts as one."""

import base64
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from loopback import behave, serving
from support import GRID, noise, save, vrt_of

from rae_core.errors import InputError, UnavailableError
from rae_core.raster.read.source import read_header
from rae_core.raster.stores.fingerprint import check_unchanged, one_run


@pytest.fixture
def url():
    with serving() as address:
        yield address


def scene(last):
    """Two versions differ in their last pixel alone."""
    pixels = noise(0, 64, 64)
    pixels[-1, -1] = last
    save("scene.tif", pixels, GRID, tiled=False)
    rasterio.shutil.copy("scene.tif", "scene.nc", driver="netCDF", format="NC4")
    shutil.rmtree("scene.zarr", ignore_errors=True)
    rasterio.shutil.copy("scene.tif", "scene.zarr", driver="Zarr")
    with zipfile.ZipFile("scene.zip", "w") as archive:
        archive.write("scene.tif")
    with tarfile.open("scene.tgz", "w:gz") as archive:
        archive.add("scene.tif")


def source_of(name, **options):
    with one_run():
        return read_header([str(name)], **options).source


NAMES = {
    "a VRT of a VRT": lambda _: vrt_of("outer.vrt", vrt_of("inner.vrt", "scene.tif")),
    "a VRT of a subdataset": lambda _: vrt_of("outer.vrt", 'NETCDF:"scene.nc":Band1'),
    "a VRT of an archive": lambda _: vrt_of("outer.vrt", f"/vsizip/{Path('scene.zip').absolute()}/scene.tif"),
    "a VRT of a URL": lambda url: vrt_of("outer.vrt", f"/vsicurl/{url}/scene.tif"),
    "a URL of a VRT": lambda url: f"{url}/{vrt_of('outer.vrt', 'scene.tif')}",
    "vrt://": lambda _: "vrt://scene.tif?bands=1",
    "braces": lambda _: "/vsizip/{scene.zip}/scene.tif",
    "zip://": lambda _: "zip://scene.zip!scene.tif",
    "tar": lambda _: "/vsitar/scene.tgz/scene.tif",
    "a remote archive": lambda url: f"/vsizip/vsicurl/{url}/scene.zip/scene.tif",
    "Zarr": lambda _: "scene.zarr",
    "a Zarr array": lambda _: 'ZARR:"scene.zarr":/scene',
}


@pytest.mark.parametrize("form", NAMES)
def test_a_change_behind_a_name_is_seen(form, url):
    scene(1)
    name = NAMES[form](url)
    first = source_of(name)
    assert first.vouched
    assert source_of(name).fingerprint == first.fingerprint
    scene(2)
    assert source_of(name).fingerprint != first.fingerprint


def test_a_sidecar_of_a_vrts_source_counts():
    scene(1)
    before = source_of(vrt_of("outer.vrt", "scene.tif"))
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(shutil.copy("scene.tif", "b.tif"), "r+") as file:
        file.write_mask(np.eye(64, dtype=bool))
    Path("b.tif.msk").rename("scene.tif.msk")
    assert source_of("outer.vrt").fingerprint != before.fingerprint


def test_parts_of_one_file_differ_even_if_their_names_end_alike():
    scene(1)
    with zipfile.ZipFile("both.zip", "w") as archive:
        for folder in "ab":
            archive.write("scene.nc", f"{folder}/scene.nc")
            archive.write("scene.tif", f"{folder}/scene.tif")
    names = [f"/vsizip/both.zip/{folder}/scene.tif" for folder in "ab"]
    names += [f"DERIVED_SUBDATASET:{kind}:scene.tif" for kind in ("AMPLITUDE", "LOGAMPLITUDE")]
    assert len({source_of(name).fingerprint for name in names}) == 4


BASIC = "Basic " + base64.b64encode(b"me:DUMMY").decode()


@pytest.mark.parametrize(
    ("header", "variables"),
    [
        (("X-Key", "DUMMY"), {"GDAL_HTTP_HEADERS": "Accept-Language: en,X-Key: DUMMY"}),
        (("X-Key", "DUMMY"), {"GDAL_HTTP_HEADER_FILE": "headers.txt"}),
        (("Authorization", BASIC), {"GDAL_HTTP_USERPWD": "me:DUMMY"}),
        (("Authorization", BASIC), {}),
        (("Cookie", "key=DUMMY"), {"GDAL_HTTP_COOKIE": "key=DUMMY"}),
    ],
)
def test_a_url_that_needs_gdals_credentials_is_vouched_for(url, header, variables, monkeypatch):
    Path("headers.txt").write_text("X-Key: DUMMY\n")
    for variable in variables.items():
        monkeypatch.setenv(*variable)
    behave(header=header)
    name = f"{url if variables else url.replace('//', '//me:DUMMY@')}/scene.tif"
    scene(1)
    first = source_of(name)
    assert (first.vouched, source_of(name).fingerprint) == (True, first.fingerprint)
    scene(2)
    assert source_of(name).fingerprint != first.fingerprint


def test_what_nothing_vouches_for_holds_for_one_run(url):
    scene(1)
    behave(validators=False)
    with one_run():
        first, again = (read_header([f"{url}/scene.tif"]).source for _ in range(2))
    assert not first.vouched
    assert again.fingerprint == first.fingerprint
    assert source_of(f"{url}/scene.tif").fingerprint != first.fingerprint


def test_a_date_vouches_for_an_object_but_does_not_tell_two_apart(url):
    scene(1)
    behave(validators="Last-Modified")
    first, signed_anew, other = (
        source_of(f"{url}/scene.tif?{query}").fingerprint for query in ("tile=1&sig=A", "tile=1&sig=B", "tile=2&sig=A")
    )
    assert first == signed_anew != other


def test_a_passing_error_is_not_a_change(url, monkeypatch):
    monkeypatch.setattr("rae_core.raster.stores.remote._WAITS", (0, 0, 0))
    monkeypatch.setenv("GDAL_HTTP_RETRY_DELAY", "0.01")
    scene(1)
    source = source_of(f"{url}/scene.tif")
    for after in range(0, 40, 3):
        behave(fail=503, times=2, after=after)
        assert source_of(f"{url}/scene.tif").fingerprint == source.fingerprint
    behave(fail=503, times=999)
    with pytest.raises(UnavailableError, match="Run again later"):
        check_unchanged(source.name, source.files, source.part, source.fingerprint)
    with pytest.raises(UnavailableError, match="Run again later"):
        source_of(f"{url}/scene.tif")


@pytest.mark.parametrize("status", [400, 403, 405, 501])
def test_a_server_may_refuse_head_and_a_url_may_hold_any_letter(url, status):
    scene(1)
    shutil.copy("scene.tif", "été 北.tif")
    behave(head=status, query="sig=DUMMY")
    assert source_of(f"{url}/été 北.tif?sig=DUMMY").vouched


@pytest.mark.parametrize(
    ("rules", "file", "cause"),
    [({"query": "sig=NEW"}, "scene.tif", "denies access"), ({}, "gone.tif", "no such file")],
)
def test_a_failing_url_names_the_cause_and_not_its_signature(url, rules, file, cause):
    scene(1)
    behave(**rules)
    with pytest.raises(InputError, match=cause) as error:
        source_of(f"{url}/{file}?sig=DUMMY")
    assert "DUMMY" not in str(error.value)
