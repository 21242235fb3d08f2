"""Reading inputs from a bucket of moto's S3 server."""

import contextlib
import json
import multiprocessing
import os
import shutil
import sys
from pathlib import Path

import deliveries
import luigi
import numpy as np
import pytest
import rasterio
import support
from buckets import POINTS, answer_in, pixels_of, put, written
from luigi.contrib.s3 import S3Client, S3Target
from rasterio.session import AWSSession
from stac_items import item
from support import GRID, noise, rae, save, vrt_of

from benchmarks.object_stores import ROOT, as_cog, served_openly
from rae_core.geometry.grid import whole
from rae_core.raster.read.pixels import Band
from rae_core.raster.read.source import read_header
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.s3 import connection
from rae_tasks import InputError, Register, read_result, register, warm_up


def test_the_stores_version_is_the_fingerprint_of_all_that_is_read(here, easy):
    def fingerprints():
        sources = [read_header([str(name)]).source for name in (here / "a.tif", "outer.vrt", here / "a.zarr")]
        assert all(source.vouched for source in sources)
        return np.array([source.fingerprint for source in sources])

    def upload(seed):
        put(here / "a.tif", save("a.tif", noise(seed, 64, 64), GRID))
        rasterio.shutil.copy("a.tif", f"{seed}/a.zarr", driver="Zarr")
        for path in filter(Path.is_file, Path(f"{seed}").rglob("*")):
            put(here / path.relative_to(f"{seed}").as_posix(), path)
        shutil.rmtree(f"{seed}")

    vrt_of("outer.vrt", vrt_of("inner.vrt", f"/vsis3/bucket/{here.key}/a.tif"))
    Path("0").mkdir()
    upload(0)
    first = fingerprints()
    np.testing.assert_array_equal(pixels_of(Path("outer.vrt").absolute()), noise(0, 64, 64))
    put(here / "a.tif", "a.tif")
    assert (fingerprints() == first).all()
    Path("1").mkdir()
    upload(1)
    second = fingerprints()
    assert (second != first).all()
    np.testing.assert_array_equal(pixels_of(here / "a.tif"), noise(1, 64, 64))
    put(here / "a.tif.aux.xml", b"<PAMDataset><GeoTransform>1,30,0,2,0,-30</GeoTransform></PAMDataset>")
    assert (fingerprints() != second).tolist() == [True, True, False]


def test_tables_settings_masks_items_and_patterns_may_lie_there_too(done, here):
    inputs, out, _ = done
    put(here / "item.json", json.dumps(item("june", "../inputs/template.tif")).encode())
    put(here / "settings.toml", b"no_export = true")
    put(here / "pairs.csv", b"reference,template\n../inputs/reference.tif,item.json\n../inputs/reference.tif,gone.tif")
    shared = "--cache", out / "stages", "--settings", here / "settings.toml"
    said = rae("batch", here / "pairs.csv", "--out", here / "batch", *shared)
    assert (said.status, f"{here}/gone.tif: no such object" in said.out) == (2, True)
    assert read_result(f"{here}/batch/june").inputs["template"].path == inputs[1]
    assert f"{here}/batch/june" in (here / "batch/summary.csv").read_bytes().decode()

    assert rae("batch", "--reference", inputs[0], ROOT / "inp*/t*.tif", "--out", here / "all", *shared).status == 0
    assert answer_in(here / "all/template") == answer_in(out)

    ring = [[14.3, 48.7], [14.4, 48.7], [14.4, 48.8], [14.3, 48.7]]
    mask = put(here / "mask.geojson", json.dumps({"type": "Polygon", "coordinates": [ring]}).encode())
    assert Register(reference=inputs[0], template=inputs[1], out="out", template_mask=mask).plan().job.template.mask


def test_a_metadata_file_beside_an_object_is_read(here, easy):
    scene = "LC08_L1TP_190026_20240501_20240510_02_T1"
    lines = f'SENSOR_ID = "OLI_TIRS"\nSUN_AZIMUTH = 151.5\nFILE_NAME_BAND_4 = "{scene}_B4.TIF"\n'
    band, metadata = put(here / f"{scene}_B4.TIF", easy[2]), put(here / f"{scene}_MTL.txt", lines.encode())
    for name in (band, metadata):
        product = read_header([name])
        assert (product.source.name, product.source.acquisition.sun_azimuth, product.source.vouched) == (
            band,
            151.5,
            True,
        )


class Upload(luigi.Task):
    source, target = luigi.Parameter(), luigi.Parameter()

    def output(self):
        return S3Target(self.target)

    def run(self):
        S3Client().put(self.source, self.target)


def test_luigis_targets_are_inputs_and_its_workers_may_fork(done, here, easy):
    inputs, out, _ = done
    task = Register(
        reference=S3Target(inputs[0]),
        template=Upload(source=str(easy[2]), target=f"{here}/later.tif"),
        out=str(here),
        cache=f"{out}/stages",
        no_export=True,
    )
    warm_up()
    luigi.build([task], local_scheduler=True, workers=2)
    assert task.complete()
    assert answer_in(here) == answer_in(out)
    with pytest.raises(InputError, match="Set AWS_ENDPOINT_URL"):
        register(S3Target(inputs[0], client=S3Client(endpoint_url="http://127.0.0.1:9")), inputs[1], "out")


def test_a_forked_process_shares_no_connection(done, store):
    def ports(work):
        store.behave()
        work()
        return {each.port for each in store.requests()}

    def read_input():
        read_header([done[0][0]])

    def in_child():
        child = multiprocessing.get_context("fork").Process(target=read_input)
        child.start()
        child.join(60)
        assert child.exitcode == 0

    assert not ports(read_input) & ports(in_child)
    read_input()


def test_gdal_and_fsspec_take_one_profile(done, store, monkeypatch):
    Path("config").write_text(
        f"[profile ingest]\nendpoint_url = {store.url}\naws_access_key_id = profiled\naws_secret_access_key = x\n"
    )
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_CONFIG_FILE", "config")
    monkeypatch.setenv("AWS_PROFILE", "ingest")
    assert read_header([done[0][0]]).source.vouched
    assert {(each.key, each.method) for each in store.requests()} == {("profiled", "GET"), ("profiled", "HEAD")}
    assert "206" in {each.status for each in store.requests()}  # GDAL's


def test_anonymous_access_ends_with_its_variable(done, store, monkeypatch):
    monkeypatch.setenv("AWS_NO_SIGN_REQUEST", "YES")
    with contextlib.suppress(InputError):  # the object is private
        read_header([done[0][0]])
    assert {each.key for each in store.requests()} == {None}
    store.behave()
    monkeypatch.delenv("AWS_NO_SIGN_REQUEST")
    assert read_header([done[0][0]]).source.vouched
    assert {each.key for each in store.requests()} == {"dummy"}


def test_gdals_own_credentials_for_a_bucket_are_used(done, store):
    host = store.url.removeprefix("http://")
    settings = f"path=/vsis3/{ROOT.bucket}\nAWS_ACCESS_KEY_ID=own\nAWS_SECRET_ACCESS_KEY=x\nAWS_S3_ENDPOINT={host}\n"
    Path("gdalrc").write_text(f"[credentials]\n[.mine]\n{settings}")
    code = f"from rae_core.raster.read.source import read_header; assert read_header([{done[0][0]!r}]).source.vouched"
    ran = support.shell(sys.executable, "-c", code, env=os.environ | {"GDAL_CONFIG_FILE": "gdalrc"})
    assert ran.returncode == 0, ran.stderr
    assert {each.key for each in store.requests()} == {"own"}


def test_a_sidecar_is_found_past_a_thousand_other_objects(here):
    with connection(here) as objects:
        objects.pipe({str(here / f"other{number}"): b"x" for number in range(1001)})
    put(here / "scene.tif.aux.xml", b"<PAMDataset><GeoTransform>7, 30, 0, 9, 0, -30</GeoTransform></PAMDataset>")
    name = put(here / "scene.tif", save("scene.tif", noise(0, 64, 64), GRID))
    assert read_header([name]).source.georeference.transform[2::3] == (7, 9)


def test_a_product_may_lie_there_as_a_folder_or_an_archive(here):
    folder = deliveries.landsat()
    for file in folder.iterdir():
        put(here / folder.name / file.name, file)
    for name in (str(here / folder.name), put(here / "scene.tar", shutil.make_archive("scene", "tar", folder))):
        header = read_header([name])
        assert (header.source.band_names([1]), header.source.vouched) == (("SR_B4",), True)
        assert header.clouds[0].file.is_file()


def test_access_through_the_callers_rasterio_env_is_left_to_gdal(done, store):
    session = AWSSession(
        aws_access_key_id="own", aws_secret_access_key="x", endpoint_url=store.url.removeprefix("http://")
    )
    with rasterio.Env(session=session, AWS_HTTPS="NO", AWS_VIRTUAL_HOSTING="FALSE"):
        assert not read_header([done[0][0]]).source.vouched
    assert {each.key for each in store.requests()} == {"own"}


def test_a_reply_that_breaks_off_loses_no_sidecar_and_no_pixel(here, store):
    name = put(here / "a.tif", save("a.tif", noise(0, 300, 300), {"driver": "GTiff"}))
    put(here / "a.tfw", b"30\n0\n0\n-30\n450015\n5399985\n")

    def look():
        with open_dataset([name]) as dataset:
            assert dataset.transform == GRID["transform"]
            np.testing.assert_array_equal(Band(dataset, 1, name).raw(whole(dataset.shape))[0], noise(0, 300, 300))

    store.behave()
    look()
    for request in range(1, len(store.requests()) + 1):
        store.behave(only=request, faults=["cut"])
        look()


def test_a_store_that_keeps_failing_is_no_bad_input_and_costs_no_result(done, store, monkeypatch):
    inputs, out, _ = done
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    store.behave(every=1, faults=["500"])
    said = rae("register", *inputs, "--out", out)
    assert (said.status, "its server is failing (HTTP 500" in said.err) == (1, True)
    assert not written(store)


def test_missing_credentials_and_a_missing_extra_are_explained(done, easy, monkeypatch):
    inputs, out, _ = done
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "s3fs", None)
        for command in (("register", *easy[1:], "--out", out), ("transform", out), ("cache", out)):
            said = rae(*command)
            assert (said.status, "pip install '.[s3]'" in said.err) == (2, True)
        job = Register(reference=inputs[0], template=easy[2], out="out").plan().job  # GDAL reads it alone
        assert "pip install '.[s3]'" in job.warnings[0]
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    for command in ((*easy[1:], "--out", out), (*inputs, "--out", "out")):
        said = rae("register", *command)
        assert (said.status, "no credentials were found" in said.err) == (2, True)


def test_a_chip_reads_under_a_tenth_of_a_large_cog(store, easy, registered):
    cog = as_cog(easy[1], Path("large.tif"), 4608)
    url = served_openly(store, cog)
    store.behave()
    result = register(url, easy[2], "out", no_export=True)
    assert sum(each.sent for each in store.requests()) < 0.1 * cog.stat().st_size
    assert np.abs(result.transform(POINTS) - registered.transform(POINTS))[:, :2].max() < 0.1 * 30
