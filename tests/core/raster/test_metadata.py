"""Units, and what a product's metadata file says."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from support import GRID, noise, read, save

from rae_core.errors import InputError
from rae_core.raster.read.source import read_header
from rae_core.raster.vendors.mtl import read_metadata
from rae_core.stages.relief.prepare import prepare
from rae_tasks import Register

L1, L2 = "LC08_L1TP_001001_20200101_20200102_02_T1", "LC08_L2SP_001001_20200101_20200102_02_T1"


def job_of(reference, template, **options):
    return Register(reference=reference, template=template, out="out", **options).plan().job


def mtl(name, **entries):
    Path(name).write_text("".join(f'{key} = "{value}"\n' for key, value in entries.items()))
    return Path(name)


@pytest.mark.parametrize(("crs", "unit", "kind"), [("EPSG:32633+5703", None, None), ("EPSG:32633", "ft", "dem")])
def test_only_a_bands_own_unit_makes_it_a_dem(crs, unit, kind):
    with rasterio.open(save("a.tif", noise(0, 64, 64), GRID, crs=crs), "r+") as file:
        file.units = [unit] if unit else file.units
    assert read_header(["a.tif"]).source.kind == kind


@pytest.mark.parametrize(
    ("crs", "unit", "metres"),
    [
        ("EPSG:32633+6360", None, 1200 / 3937),
        ("EPSG:32633", "ftUS", 1200 / 3937),
        ("EPSG:32633", "Feet", 0.3048),
        ("EPSG:32633", "cm", 0.01),
        ("EPSG:32633", "kilometres", 1000),
        ("EPSG:32633+5703", "dm", 0.1),
        ("EPSG:32633", "m a.s.l.", 1),
    ],
)
def test_heights_become_metres(easy, crs, unit, metres):
    heights = 900 + 50 * noise(0, 320, 360)
    with rasterio.open(save("dem.tif", heights / np.float32(metres), GRID, crs=crs), "r+") as file:
        file.units = [unit] if unit else file.units
    dem = job_of(*easy[1:], dem="dem.tif").dem
    out = np.full(dem.frame.grid.shape, np.nan, np.float32)
    prepare(dem.source, dem.reading, None, dem.frame, None, out)
    assert np.nanmean(out, dtype=float) == pytest.approx(heights.mean(dtype=float), rel=2e-4)


@pytest.mark.parametrize(
    ("name", "dtype", "options", "known"),
    [
        (f"{L1}_B1.TIF", "uint16", {}, True),
        (f"{L1}_B1.TIF", "float32", {}, False),
        (f"{L1}_TOA.TIF", "uint16", {"template_band": 1}, False),
        (f"TOA_{L1}_B1.TIF", "uint16", {}, False),
        ("mine.tif", "uint16", {"template_band": 1, "template_sensor": "landsat8"}, True),
        ("mine.tif", "float32", {"template_band": 1, "template_sensor": "landsat8"}, False),
    ],
)
def test_catalogue_noise_is_for_the_products_own_files(easy, name, dtype, options, known):
    mtl(f"{L1}_MTL.txt", SPACECRAFT_ID="LANDSAT_8", SENSOR_ID="OLI_TIRS", FILE_NAME_BAND_1=f"{L1}_B1.TIF")
    pixels, profile = read(easy[2])
    save(name, pixels.astype(dtype), profile, nodata=None)
    assert (job_of(easy[1], name, **options).template.noise is not None) == known


def test_level_2_bands_are_its_own_and_not_its_parents():
    parent = {"PROCESSING_LEVEL": "L1TP", **{f"FILE_NAME_BAND_{n}": f"{L1}_B{n}.TIF" for n in (4, 8, 10)}}
    own = {
        "PROCESSING_LEVEL": "L2SP",
        "FILE_NAME_BAND_4": f"{L2}_SR_B4.TIF",
        "FILE_NAME_BAND_ST_B10": f"{L2}_ST_B10.TIF",
    }
    Path(f"{L2}_MTL.json").write_text(json.dumps({"LEVEL1": parent, "PRODUCT": own | {"SENSOR_ID": "OLI_TIRS"}}))
    metadata = read_metadata(Path(f"{L2}_MTL.json"))
    assert (metadata.level, metadata.band_files) == ("L2SP", {4: f"{L2}_SR_B4.TIF", 10: f"{L2}_ST_B10.TIF"})
    with pytest.raises(InputError, match=r"no band 8\. Choose one of 4, 10"):
        read_header([f"{L2}_MTL.json"], band=8)


@pytest.mark.parametrize(
    "keys", [("FILE_NAME_BAND_6_VCID_1", "FILE_NAME_BAND_6_VCID_2"), ("BAND61_FILE_NAME", "BAND62_FILE_NAME")]
)
def test_landsat_7s_thermal_band_has_two_gains(keys):
    path = mtl("LE07_0001_MTL.txt", SENSOR_ID="ETM", **dict(zip(keys, ("low.TIF", "high.TIF"), strict=True)))
    assert read_metadata(path).band_files == {6: "low.TIF", 61: "low.TIF", 62: "high.TIF"}


def hyperion(look, azimuth=140):
    corners = {"UL": (14, 48), "UR": (14.1, 48), "LR": (14.1, 47), "LL": (14, 47)}
    entries = {
        f"IMAGE_{name}_CORNER_{axis}": value
        for name, point in corners.items()
        for axis, value in zip(("LON", "LAT"), point, strict=True)
    }
    return mtl(
        "EO1H0000002000000000XX_MTL_L1G.TXT",
        SENSOR_ID="HYPERION",
        SENSOR_LOOK_ANGLE=look,
        SUN_AZIMUTH=azimuth,
        **entries,
    )


def test_a_look_angle_at_the_satellite_becomes_a_zenith_on_the_ground():
    view = read_metadata(hyperion(20)).view
    ground = 6371 * np.array([np.sin(np.radians(view.zenith - 20)), np.cos(np.radians(view.zenith - 20))])
    across, down = ground[0], 6371 + 705 - ground[1]
    assert math.degrees(math.atan2(across, down)) == pytest.approx(20)
    assert view.azimuth == pytest.approx(270, abs=0.1)


def test_an_unavailable_angle_is_no_angle(easy):
    hyperion("UNAVAILABLE", "UNAVAILABLE")
    template = job_of(easy[1], shutil.copy(easy[2], "EO1H0000002000000000XX_B030_L1G.TIF")).template
    assert (template.sensor, template.light, template.frame.lean) == ("hyperion", None, None)
