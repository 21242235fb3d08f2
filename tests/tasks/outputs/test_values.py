"""Values keep their meaning in every export: scale and offset, the unit and datum of heights, and their sign."""

import shutil
from pathlib import Path

import numpy as np
import odc.stac
import pystac
import pytest
import rasterio
import stackstac
from scenes import ground, run
from stac_items import dump, item, valid_item
from support import GRID, SHAPE, noise, read, save

from rae_core.raster.read.datums import crs_of_heights, vertical_datum
from rae_core.raster.write.series import SeriesBand, series_vrt
from rae_tasks import Register, apply, register

NAVD88_FEET, EGM2008 = "EPSG:32633+6360", "EPSG:32633+3855"


@pytest.fixture(scope="module")
def scaled(easy, tmp_path_factory):
    """The folder of a result whose template has two bands, with scales that only its Item states."""
    folder = tmp_path_factory.mktemp("scaled")
    pixels, profile = read(easy[2])
    save(folder / "scene.tif", np.array([pixels, pixels / 2], "uint16"), profile, nodata=None)
    bands = [{"name": "B04", "eo:common_name": "red"}, {"name": "B08", "eo:common_name": "nir", "raster:scale": 2e-4}]
    asset = {"href": "scene.tif", "bands": bands, "raster:scale": 1e-4, "raster:offset": -0.1, "nodata": 0}
    document = item("scene", "none") | {"stac_version": "1.1.0", "assets": {"image": asset}}
    return Path(register(easy[1], dump(folder / "scene.json", document), folder / "out").folder)


def test_an_items_scale_offset_and_nodata_reach_every_export(scaled):
    (applied,) = apply(scaled, scaled.parent / "scene.json", "applied")
    for path in (applied, *(scaled / name for name in ("registered.tif", "corrected.vrt", "gcps.vrt"))):
        with rasterio.open(path) as file:
            found = file.descriptions, file.scales, file.offsets, file.nodata
        assert found == (("B04", "B08"), (1e-4, 2e-4), (-0.1, -0.1), 0), path
    bands = valid_item(scaled)["assets"]["registered"]["bands"]
    assert [(band["name"], band["raster:scale"]) for band in bands] == [("B04", 1e-4), ("B08", 2e-4)]


def test_odc_stac_and_stackstac_load_every_band_of_our_item(scaled):
    ours = pystac.Item.from_file(str(scaled / "item.json"))
    ours.make_asset_hrefs_absolute()
    with rasterio.open(scaled / "registered.tif") as file:
        counts, bounds = file.read(masked=True), tuple(file.bounds)
    extent = {"x": bounds[::2], "y": bounds[1::2]}
    loaded = odc.stac.load([ours], ["red", "nir"], **extent, crs=file.crs.to_wkt(), resolution=30)
    np.testing.assert_array_equal(loaded.to_array().squeeze(), counts.filled(0))

    written = valid_item(scaled)["assets"]
    assets = {key: written[key] | {"href": ours.assets[key].href} for key in ("band_1", "band_2")}
    stacked = stackstac.stack([ours.to_dict() | {"assets": assets}], sorted(assets))
    reflectance = (counts * np.reshape([1e-4, 2e-4], (2, 1, 1)) - 0.1).filled(np.nan)
    np.testing.assert_allclose(stacked.squeeze().compute(scheduler="synchronous"), reflectance, atol=1e-6)


def test_resampling_makes_no_negative_power(easy, registered):
    power = np.exp(2 * noise(0, *SHAPE))
    save("vv.tif", power, read(easy[2])[1], nodata=None)
    assert np.nanmin(read(apply(registered, "vv.tif", "applied")[0])[0]) > 0


def test_heights_keep_the_templates_datum_and_unit_unless_they_are_shifted_to_another():
    kept = crs_of_heights(NAVD88_FEET, EGM2008)
    assert (vertical_datum(kept), "foot" in kept) == (vertical_datum(EGM2008), False)
    for lost in (crs_of_heights(NAVD88_FEET, "EPSG:32633"), crs_of_heights(NAVD88_FEET, EGM2008, shifted=True)):
        assert rasterio.CRS.from_wkt(lost).to_epsg() == 32633


@pytest.mark.parametrize(("second", "expected"), [(NAVD88_FEET, NAVD88_FEET), ("EPSG:32633", "EPSG:32633")])
def test_a_series_names_a_vertical_datum_only_if_all_scenes_have_it(second, expected):
    files = [save(f"{n}.tif", noise(0, 8, 8), GRID, crs=crs) for n, crs in enumerate((NAVD88_FEET, second))]
    bands = [SeriesBand(file.stem, file.name, 1, None, (slice(0, 8), slice(0, 8))) for file in files]
    Path("stack.vrt").write_text(series_vrt(Path.cwd(), bands, GRID | {"width": 8, "height": 8}))
    assert read("stack.vrt")[1]["crs"] == rasterio.CRS.from_user_input(expected)


def test_two_vertical_datums_are_warned_of():
    def warnings(*systems):
        files = [save(f"{n}.tif", noise(0, 96, 96), GRID, crs=crs) for n, crs in enumerate(systems)]
        return " ".join(Register(reference=files[0], template=files[1], out="out").plan().job.warnings)

    assert "vertical datums differ" in warnings(NAVD88_FEET, EGM2008)
    assert not warnings(NAVD88_FEET, "EPSG:32633+5703")  # the same datum in metres


def test_bands_that_lie_apart_are_named_and_not_averaged():
    result = run(ground(), np.array([ground(3, 0), ground(3, 0) / 2, ground(5, 1)]))
    (warning,) = (each for each in result.warnings if "lie apart" in each)
    assert "by 2.2 px" in warning
    assert sorted(result.inputs["template"].bands) in ([1, 2], [3])


def test_a_band_that_is_named_is_compared_with_the_others_but_matched_alone():
    result = run(ground(), np.array([ground(3, 0), ground(3, 0) / 2, ground(5, 1)]), template_band=2)
    assert result.inputs["template"].bands == (2,)
    assert any("band 3 by 2.2 px" in warning for warning in result.warnings)


def test_the_shift_is_from_the_files_own_georeferencing_also_with_points(easy, registered):
    cache = shutil.copytree(Path(registered.folder) / "stages", "cache")
    corners = np.array([(20, 20), (300, 30), (40, 280)])
    points = np.hstack([corners, easy[0].reference.pixels(easy[0].template.ground(corners)).round()])
    result = register(*easy[1:], "out", points=points.ravel().tolist(), cache=cache, no_export=True)
    assert result.shift.pixels == pytest.approx(registered.shift.pixels, abs=0.1)
