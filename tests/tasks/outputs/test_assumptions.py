"""What was guessed reaches the result, its warnings, errors and `rae apply`."""

import json
from pathlib import Path

import numpy as np
import pytest
import rioxarray
import shapely
import xarray
from PIL import Image
from support import GRID, noise, read, save

from rae_tasks import InputError, apply, read_result, register
from rae_tasks.planning.inputs import read_input
from rae_tasks.planning.masking import plan_mask
from rae_tasks.planning.memory_inputs import chosen_variables
from rae_tasks.planning.options import resolve


def template(path, **options):
    return read_input([str(Path(path).absolute())], "template", resolve(options).template, {}, needs_date=True)


def test_a_result_lists_its_guesses_with_their_options(registered):
    listed = {(each.input, each.about): each.option for each in read_result(registered.folder).assumptions}
    assert listed["template", "values"] == "--resampling nearest"
    assert listed["reference", "kind"] == "--reference-kind"
    assert not registered.warnings


def test_a_refusal_and_an_error_name_the_fill_that_was_guessed():
    collared = np.where(np.arange(96) < 48, 0, 100 + noise(0, 96, 96))
    reference = save("a.tif", 100 + noise(1, 96, 96), GRID)
    result = register(reference, save("b.tif", collared, GRID), max_shift=5)
    assert "runs of 0 are taken for fill" in result.reason
    assert "--template-guess-fill off" in result.reason
    with pytest.raises(InputError, match=r'constant.*taken for fill.*reference_guess_fill="off"'):
        register(save("c.tif", np.float32(collared > 0), GRID), reference)


def test_apply_says_what_it_took_each_raster_for_and_which_pages_it_left(registered, easy, caplog):
    pixels, profile = read(easy[2])
    classes = save("classes.tif", np.uint8(pixels > np.median(pixels)), profile, nodata=None)
    page = Image.fromarray(pixels.astype("float32"))
    page.save("pages.tif", save_all=True, append_images=[page])
    apply(registered, [classes, "pages.tif"], "out")
    assert "classes.tif: its values are taken for codes" in caplog.text
    assert "only the first of its 2 pages is read and exported" in caplog.text
    assert not template("pages.tif", template_subdataset="2").source.assumptions


@pytest.mark.parametrize(("corners", "misses"), [((14, 48, 15, 49), False), ((48, 14, 49, 15), True)])
def test_a_mask_that_touches_no_pixel_is_doubted(corners, misses):
    Path("mask.geojson").write_text(shapely.to_geojson(shapely.box(*corners)))
    image = template(save("a.tif", noise(0, 64, 64), GRID), template_mask="mask.geojson")
    assert [each.doubtful for each in plan_mask(image, image.source, []).assumptions] == [True] * misses


@pytest.mark.parametrize(("end", "date"), [("01T10:00:25", "2020-01-01T10:00:00"), ("16T00:00:00", None)])
def test_an_item_of_a_period_has_no_date_and_an_offset_is_not_applied_twice(end, date):
    times = {"datetime": None, "start_datetime": "2020-01-01T10:00:00Z", "end_datetime": f"2020-01-{end}Z"}
    asset = {"href": save("a.tif", noise(0, 64, 64), GRID).name, "raster:bands": [{"scale": 1e-4, "offset": -0.1}]}
    item = {"type": "Feature", "stac_version": "1.0.0", "id": "a", "geometry": None, "assets": {"red": asset}}
    Path("item.json").write_text(json.dumps(item | {"properties": times | {"earthsearch:boa_offset_applied": True}}))
    image = template("item.json")
    assert (image.date, image.source.meanings[0].offset) == (date, 0)
    assert {"date", "values"} <= {each.about for each in image.source.assumptions}


def test_a_bare_mask_has_the_order_of_axes_of_its_image():
    options = {"template_mask": np.tri(4), "reference_mask": np.tri(4)}
    chosen_variables(xarray.DataArray(np.zeros((4, 4)), dims=("x", "y")), "template", options)
    np.testing.assert_array_equal(options["template_mask"], options["reference_mask"].T)


def test_a_warped_dataset_keeps_its_encoding_and_its_other_variables(registered, easy):
    pixels, profile = read(easy[2])
    path = save("counts.tif", np.int16(1 + 32766 * (pixels / pixels.max())), profile, nodata=0)
    with rioxarray.open_rasterio(path, masked=True) as array:
        given = xarray.Dataset({"red": array[0].load(), "orbit": 7, "response": ("nm", [0.2, 0.9])}, attrs={"by": "us"})
    warped = registered.warp(given)
    assert (list(warped.data_vars), warped.attrs, "by" in warped.red.attrs) == (
        list(given.data_vars),
        given.attrs,
        False,
    )
    warped.red.rio.to_raster("red.tif")
    warped.to_netcdf("all.nc", engine="scipy")
    counts, profile = read("red.tif")
    assert (profile["dtype"], profile["nodata"], counts.min()) == ("int16", 0, 0)
    np.testing.assert_array_equal(counts == 0, warped.red.isnull())
    with xarray.open_dataset("all.nc", decode_coords="all") as saved:
        assert saved.red.rio.crs == warped.red.rio.crs == profile["crs"]
        np.testing.assert_allclose(saved.red, warped.red, atol=0.51)
