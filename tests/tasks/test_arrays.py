"""Registering what is in memory, and a result's arrays."""

import os
import pickle
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pystac
import pytest
import rasterio
import rioxarray
import shapely
import xarray
from matplotlib import pyplot
from rasterio.control import GroundControlPoint
from rasterio.vrt import WarpedVRT
from stac_items import item
from support import ROOT, SHAPE, optical_pair, read, save

from rae_core.geometry.grid import lattice, mesh
from rae_tasks import InputError, RefusedError, apply, read_result, register

SMALL = (150, 170)
POINTS = lattice(SMALL, 5)


def labelled(path):
    with rioxarray.open_rasterio(path) as array:
        return array.load()


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """(truth, reference, template)"""
    pair = optical_pair(SMALL, shift=(4.3, -2.6))
    return pair, *pair.write(tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="module")
def in_memory(small):
    return register(labelled(small[1]), labelled(small[2]))


@pytest.fixture(autouse=True)
def _leaves_nothing(tmp_path_factory, monkeypatch):
    scratch = tmp_path_factory.mktemp("tmp")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    pyplot.close("all")
    assert list(scratch.iterdir()) == []


def assert_same_model(first, second):
    one, other = first.transform(POINTS), second.transform(POINTS)
    pixel = 30 if first.shift.metres else 1
    assert np.abs(one - other)[:, :2].max() < 0.001 * pixel
    np.testing.assert_allclose(one[:, 2], other[:, 2], atol=0.001)


@pytest.mark.parametrize("model", ["polynomial", "field"])
def test_data_arrays_give_the_answer_and_the_rasters_of_files(small, model):
    reference, template = labelled(small[1]), labelled(small[2])
    result = register(reference, template, model=model)
    assert (list(Path().iterdir()), result.folder) == ([], "")
    assert_same_model(result, stored := register(*small[1:], "out", model=model))

    warped = result.warp(template)
    xarray.align(warped, reference, join="exact")
    assert (warped.dims, warped.rio.crs) == (template.dims, reference.rio.crs)
    np.testing.assert_allclose(warped[0], read("out/registered.tif")[0], rtol=1e-6)
    np.testing.assert_allclose(result.sigma_map(), read("out/accuracy.tif")[0], rtol=1e-3)
    np.testing.assert_array_equal(result.tie_points(), stored.tie_points())
    if model == "field":
        assert list(result.displacement().band) == ["east", "north", "sigma", "measured"]
        np.testing.assert_allclose(result.displacement(), stored.displacement(), rtol=2e-5)
    else:
        with pytest.raises(InputError, match='model="field"'):
            result.displacement()


def test_plain_arrays_are_pictures_and_keep_their_axes(small):
    reference, template = (read(path)[0] for path in small[1:])
    colours = np.dstack([template, 2 * template, 3 * template])
    result = register(reference, colours, max_shift=20, max_rotation=2, max_scale=3)
    files = [
        save(name, pixels, {"driver": "GTiff"})
        for name, pixels in (("a.tif", reference), ("b.tif", np.moveaxis(colours, -1, 0)))
    ]
    assert_same_model(result, register(*files, max_shift=20, max_rotation=2, max_scale=3))
    assert result.shift.pixels == pytest.approx((4.3, -2.6), abs=0.1)
    assert "the template array" in result.warnings[0]
    assert (result.warp().shape, type(result.sigma_map())) == ((*SMALL, 3), np.ndarray)

    coordinates = np.moveaxis(mesh(np.arange(2 * SMALL[1]), np.arange(2 * SMALL[0])) + 0.5, -1, 0) / 2
    sources = np.moveaxis(result.warp(coordinates), 0, -1)[20:-20, 20:-20]  # of an image twice as fine
    places = (mesh(np.arange(SMALL[1]), np.arange(SMALL[0])) + 0.5)[20:-20, 20:-20]
    np.testing.assert_allclose(result.transform(sources)[..., :2], places, atol=0.02)


def test_types_and_missing_pixels_survive_a_warp(small, in_memory):
    counts = read(small[2])[0].astype("uint16")
    hole = np.zeros(SMALL, bool)
    hole[60:80, 60:80] = True
    masked = in_memory.warp(np.ma.masked_array(counts, hole))
    assert (masked.dtype, masked.mask[67, 74], masked.mask[100, 100]) == ("uint16", True, False)
    assert in_memory.warp(counts).dtype == "float32"
    assert (in_memory.warp(hole).dtype, in_memory.warp(hole).sum()) == (bool, pytest.approx(400, abs=25))

    tagged = labelled(small[2])[0].copy(data=np.where(hole, 0, counts)).rio.write_nodata(0)
    classes = tagged.copy(data=np.where(np.indices(SMALL).sum(axis=0) % 9 > 4, 8, 4).astype("uint8"))
    warped = in_memory.warp(xarray.Dataset({"red": tagged, "SCL": classes}))
    np.testing.assert_array_equal(warped.red, masked.filled(0))
    assert (warped.red.rio.nodata, set(np.unique(warped.SCL))) == (0, {0, 4, 8})


def test_a_lazy_image_stays_lazy_and_a_cropped_one_keeps_its_place(small, in_memory):
    template = labelled(small[2])
    whole = in_memory.warp(template)
    lazy = in_memory.warp(template.chunk(y=40, x=64))
    assert lazy.chunks[1][0] == 40
    np.testing.assert_allclose(lazy, whole, rtol=1e-4)
    cropped = in_memory.warp(template[0, 30:120, ::-1].transpose("x", "y"))
    assert cropped.dims == ("x", "y")
    np.testing.assert_allclose(cropped.T[40:100, 20:-20], whole[0, 40:100, 20:-20], rtol=1e-4)


def test_open_datasets_and_items_give_the_answer_of_their_files(small, in_memory):
    scene = pystac.Item.from_dict(item("scene", small[2].name), href=str(small[2].with_name("scene.json")))
    with rasterio.MemoryFile(small[1].read_bytes()) as memory, memory.open() as reference:
        result = register(reference, scene, template_kind="optical")
    assert_same_model(result, in_memory)
    assert result.inputs["reference"].path == "the reference dataset"
    with rasterio.open(small[2]) as dataset, WarpedVRT(dataset) as view:
        for image in (None, dataset, view):
            np.testing.assert_allclose(result.warp(image), in_memory.warp()[0], rtol=1e-6)


def test_an_image_that_is_placed_by_a_curved_fit_to_control_points_is_warped(small):
    pixels, profile = read(small[2])
    gcps = [GroundControlPoint(row, col, *profile["transform"] * (col, row)) for col, row in POINTS.tolist()]
    result = register(small[1], save("gcps.tif", pixels, profile, transform=None, gcps=gcps), "out")
    np.testing.assert_allclose(result.warp(labelled("gcps.tif"))[0], read("out/registered.tif")[0], rtol=1e-4)


def test_masks_may_be_arrays_or_polygons(small):
    reference, template = labelled(small[1]), labelled(small[2])
    left, _, _, top = reference.rio.bounds()
    west = template.copy(data=np.indices(template.shape)[2] < 60).assign_attrs(nodata=0)  # as a comparison leaves it
    north = shapely.box(left - 1000, top - 45 * 30, left + 9000, top + 1000)
    result = register(reference, template, template_mask=west, reference_mask=north, model="field")
    points = result.tie_points()
    assert points["template_col"].min() > 60
    assert points["y"].max() < top - 45 * 30
    measured = result.displacement().sel(band="measured")
    assert np.isnan(measured[:45]).all() and np.isnan(measured[:, :60]).all() and measured[90, 110] == 1


def test_points_may_be_a_data_frame_and_a_mask_may_be_nomask(small):
    reference, template = (np.ma.masked_array(read(path)[0]) for path in small[1:])
    cols, rows = POINTS.T
    points = pandas.DataFrame({"ref_col": cols + 4, "ref_row": rows - 3, "tmpl_col": cols, "tmpl_row": rows})
    result = register(reference, template, points=points, template_mask=template.mask, max_shift=5)
    assert result.transform([85, 75])[:2] == pytest.approx((89.3, 72.4), abs=0.1)


def test_an_array_is_no_path(in_memory):
    for call in (read_result, lambda image: apply(in_memory, [image], "out")):
        with pytest.raises(InputError, match="type ndarray"):
            call(np.zeros((64, 64)))


def test_with_a_folder_the_arrays_are_kept_for_its_vrts(small, in_memory):
    arrays = labelled(small[1]), labelled(small[2])
    threads = os.environ.get("RAE_THREADS")
    result = register(*arrays, "out", threads=3)
    assert os.environ.get("RAE_THREADS") == threads
    np.testing.assert_array_equal(read("out/corrected.vrt")[0], arrays[1][0])
    written = Path("out/result.json").stat().st_mtime_ns
    assert_same_model(register(*arrays, "out"), in_memory)
    assert Path("out/result.json").stat().st_mtime_ns == written
    assert isinstance(result.warp(), xarray.DataArray)
    with pytest.raises(InputError, match="would be replaced"):
        register(result.inputs["template"].path, arrays[1], "out")


def test_a_result_from_a_folder_has_its_arrays_without_its_inputs(easy, registered):
    shutil.copytree(registered.folder, "out", ignore=shutil.ignore_patterns("stages"))
    document = Path("out/result.json")
    document.write_text(document.read_text().replace(str(easy[1].parent), "/gone"))
    result = read_result("out")
    np.testing.assert_array_equal(result.warp(), read("out/registered.tif")[0])
    sigma = result.sigma_map(xarray=True)
    assert (sigma.shape, sigma.rio.transform()) == (SHAPE, read(easy[1])[1]["transform"])
    points = result.tie_points()
    assert points["inlier"].sum() == result.counts.inliers
    truth = easy[0].template.ground(np.column_stack([points["template_col"], points["template_row"]]))
    assert np.median(np.hypot(points["x"] - truth[:, 0], points["y"] - truth[:, 1])) < 0.2 * 30
    assert result.plot().axes[2].get_title() == "Sigma"


def test_heights_are_corrected_in_an_array_as_in_the_export():
    old, new = (labelled(ROOT / f"tests/stored/version-2/scenes/dem_{year}0801.tif") for year in (2020, 2021))
    result = register(old, new + 25, reference_kind="dem", template_kind="dem", vertical="offset")
    assert abs(result.vertical.offset) > 10
    assert abs(np.nanmedian(result.warp() - old)) < 0.5
    assert np.nanmedian(result.warp(heights=False) - old) == pytest.approx(result.vertical.offset, abs=0.5)
    assert np.nanmedian(result.warp(np.full(new.shape, 1e5))) == pytest.approx(1e5)
    assert [axes.get_title() for axes in result.plot().axes[:2]] == ["Height difference", "Its histogram"]


def test_a_result_shows_itself_briefly_and_can_be_pickled(in_memory):
    assert repr(in_memory).startswith("<Result registered: shift (+4.") and len(repr(in_memory)) < 100
    html = replace(in_memory, warnings=["<script>"])._repr_html_()
    assert "Registered." in html and "&lt;script&gt;" in html
    xarray.testing.assert_identical(pickle.loads(pickle.dumps(in_memory)).warp(), in_memory.warp())


def test_a_refusal_plots_both_images_and_has_no_arrays(small):
    noise = np.random.default_rng(1602).normal(size=SMALL)
    result = register(read(small[1])[0], noise, max_shift=10, max_rotation=1, max_scale=1)
    assert repr(result).startswith("<Result refused") and len(repr(result)) < 170
    assert [axes.get_title() for axes in result.plot().axes] == ["Reference", "Template"]
    for method in (result.warp, result.sigma_map, result.displacement, result.tie_points):
        with pytest.raises(RefusedError):
            method()


SECRET = 123456.0
IMAGE = np.full((64, 64), SECRET)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"template": {"pixels": SECRET}}, "type dict"),
        ({"template": IMAGE.tolist()}, "type list"),
        ({"template": [SECRET]}, "type list"),
        ({"template": None}, "cannot be None"),
        ({"template": b"123456"}, "type bytes"),
        ({"template": IMAGE[0]}, r"shape \(64,\)"),
        ({"template": IMAGE.astype(str)}, "values of type <U"),
        ({"template": xarray.DataArray(np.array([IMAGE] * 2), dims=["time", "y", "x"])}, "2 dates"),
        ({"template": xarray.DataArray(IMAGE, {"y": np.arange(64), "x": np.arange(64) ** 2})}, "not evenly spaced"),
        ({"template_mask": IMAGE[:9] > 0}, "^The template_mask array: .* 64 × 64"),
        ({"template_mask": shapely.Point(SECRET, 0)}, "no polygons"),
        ({"template_mask": {SECRET}}, "type set"),
        ({"max_shift": IMAGE}, "type numpy.ndarray"),
        ({"out": IMAGE}, "type numpy.ndarray"),
        ({"threads": 0}, "whole number"),
        ({"modle": IMAGE}, "Did you mean model"),
    ],
)
def test_a_wrong_argument_is_named_by_its_type_and_never_quoted(arguments, expected):
    with pytest.raises(InputError, match=expected) as raised:
        register(**{"reference": IMAGE, "template": IMAGE} | arguments)
    assert "123456" not in str(raised.value)
