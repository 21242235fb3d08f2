import numpy as np
import pytest
import rasterio

from rae_core.raster.bands.dates import date_in_name, parse_date
from rae_core.raster.read.dating import date_of
from rae_core.raster.read.source import read_header


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("S2B_MSIL2A_20190629T212529_N0212_R043_T06VVN_20201006T080531.tif", "2019-06-29T21:25:29"),
        ("LC08_L1TP_201024_20160121_20170405_01_T1_B4.TIF", "2016-01-21T00:00:00"),
        ("LT52240631988227CUB02_B3.TIF", "1988-08-14T00:00:00"),
        ("MOD09GA.A2008296.h14v17.006.2015181011753.hdf", "2008-10-22T00:00:00"),
        ("s1a-iw-grd-vv-20210809t173953-20210809t174018-039156-049f13-001.tiff", "2021-08-09T17:39:53"),
        ("AST_L1T_00305032000040446_20150409135350_78838_V.tif", "2000-05-03T04:04:46"),
        ("S2A_OPER_PRD_MSIL1C_PDMC_20160105T010101_R122_V20160102T100000_20160102T100000", "2016-01-02T10:00:00"),
        ("S2A_OPER_MSI_L1C_TL_SGS__20160105T150000_A002762_T33UVP_B04.jp2", None),
        ("dsm_processed_20240101_flight_20230607.tif", "2023-06-07T00:00:00"),
        ("ndvi_2021-03-05.tif", "2021-03-05T00:00:00"),
        ("mosaic_2020_07.tif", "2020-07-01T00:00:00"),
        ("survey_1954.tif", "1954-01-01T00:00:00"),
        ("tile_204021_03.tif", None),
        ("x20219999.tif", None),
        ("tile_2048_1024.tif", None),
        ("tile_2016_1024.tif", None),
        ("MOD09GA.A2008399.h14v17.hdf", None),
    ],
)
def test_dates_in_names(name, date):
    found = date_in_name(name)
    assert (found and found.isoformat()) == date


def test_a_date_must_start_with_its_year_and_comes_out_in_utc():
    assert parse_date("01/02/2024") is None
    assert parse_date("2024/02/01").isoformat() == "2024-02-01T00:00:00"
    assert parse_date("2024-02-01T01:00:00+02:00").isoformat() == "2024-01-31T23:00:00"


@pytest.mark.parametrize(
    ("name", "tags", "year"),
    [
        ("a_20200101.tif", {"ACQUISITION_DATE": "2011-05-06"}, 2011),
        ("a_20200101.tif", {"TIFFTAG_DATETIME": "2024:01:02 03:04:05"}, 2020),
        ("a.tif", {"TIFFTAG_DATETIME": "2024:01:02 03:04:05"}, 2024),
    ],
)
def test_metadata_beats_the_name_which_beats_the_time_of_writing(name, tags, year):
    with rasterio.open(name, "w", "GTiff", 8, 8, 1, dtype="uint8") as file:
        file.write(np.ones((1, 8, 8), np.uint8))
        file.update_tags(**tags)
    assert date_of(read_header([name]).source).year == year


@pytest.mark.parametrize(
    ("name", "tags"),
    [
        ("median_2020-01-01_2020-12-31.tif", {}),
        ("survey_2020.tif", {}),
        ("a_20200101.tif", {"time_coverage_start": "2020-01-01", "time_coverage_end": "2020-01-16"}),
    ],
)
def test_a_period_orders_scenes_but_is_no_date(name, tags):
    with rasterio.open(name, "w", "GTiff", 8, 8, 1, dtype="uint8") as file:
        file.update_tags(**tags)
    source = read_header([name]).source
    assert (date_of(source).isoformat(), date_of(source, exact=True)) == ("2020-01-01T00:00:00", None)
