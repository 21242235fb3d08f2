"""Codes, angles, false alpha bands and a camera's tags keep their meaning through an export."""

import numpy as np
import pytest
import rasterio
from PIL import Image
from rasterio.enums import ColorInterp
from scipy import ndimage
from support import GRID, noise, save

from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.source import read_header
from rae_core.raster.write.export import placement_like, write_resampled

SIDE, SHIFT, INNER = 200, 0.45, np.s_[..., 5:-5, 5:-5]
ROWS, COLS = np.indices((SIDE, SIDE), float)


def smooth(seed, width):
    field = ndimage.gaussian_filter(noise(seed, SIDE, SIDE), width)
    return field / field.std()


def bins(field, count):
    return np.digitize(field, np.quantile(field, np.arange(1, count) / count))


def parcels(count):
    seeds = np.ones((SIDE, SIDE), bool)
    seeds.flat[np.random.default_rng(0).choice(seeds.size, count, replace=False)] = False
    rows, cols = ndimage.distance_transform_edt(seeds, return_distances=False, return_indices=True)
    return rows * SIDE + cols


def exported(path):
    """Moved by a part of a pixel along its rows, and what was assumed."""
    source = read_header([str(path)]).source
    warp = Warp(lambda points: points + np.array([SHIFT, 0]), source.shape, source.shape, "cubic")
    out = path.with_name("out.tif")
    assumed = write_resampled(out, source, warp, placement_like(source), "auto")
    with rasterio.open(out) as file:
        return file.read(), assumed


CODES = {
    "numbered in groups": 10 * bins(smooth(0, 1), 7) + bins(smooth(1, 1), 5),
    "clusters in any order": np.random.default_rng(0).permutation(60)[bins(smooth(0, 12), 60)],
    "identifiers of parcels": parcels(600),
}
MEASUREMENTS = {
    "a dark band": np.round(30 + 6 * smooth(0, 1)),
    "a stretched band": np.round(2.6 * np.round(40 + 12 * smooth(0, 1)).clip(0)),
    "heights of a plain": np.round(50 + 5 * smooth(0, 25) + ROWS / 8),
    "hills beside a lake": np.round(400 + 300 * smooth(0, 4)).clip(520),
    "an enlarged band": np.kron(np.round(2000 + 300 * smooth(0, 1))[:40, :40], np.ones((5, 5))),
    "speckle": np.round(60 * np.hypot(noise(0, SIDE, SIDE), noise(1, SIDE, SIDE))).clip(0, 180),
}


@pytest.mark.parametrize("case", CODES)
def test_codes_without_a_name_are_not_interpolated(case):
    values, (assumed,) = exported(save("a.tif", CODES[case].astype("int32"), GRID))
    np.testing.assert_array_equal(values[0][INNER], CODES[case][INNER])
    assert assumed.option == "--resampling cubic"


@pytest.mark.parametrize("case", MEASUREMENTS)
def test_whole_measurements_are_interpolated_without_a_warning(case):
    _, (assumed,) = exported(save("a.tif", MEASUREMENTS[case].astype("int16"), GRID))
    assert ("measurements" in assumed.taken, assumed.doubtful) == (True, False)


@pytest.mark.parametrize(
    ("start", "period", "dtype", "name"),
    [
        (0, 360, "float32", "a"),
        (-np.pi, 2 * np.pi, "float32", "a"),
        (-90, 180, "int16", "a"),
        (0, 256, "uint8", "phase"),
    ],
)
def test_angles_are_interpolated_around_the_circle(start, period, dtype, name):
    def angles(cols):
        return start + period * ((cols / 9.3 + ROWS / 31.7) % 1)

    stored = angles(COLS) if dtype == "float32" else start + np.round(angles(COLS) - start) % period
    values, _ = exported(save(f"{name}.tif", stored.astype(dtype), GRID))
    turns = ((values[0] - angles(COLS + SHIFT)) / period + 0.5) % 1 - 0.5
    assert np.quantile(np.abs(turns[INNER]), 0.99) < 0.01  # the nearest pixel is 0.05 off


def test_the_flag_of_flat_ground_in_an_aspect_stays():
    aspect = np.where(COLS < 50, -1, (7.0 * COLS + ROWS) % 360)
    values, _ = exported(save("a.tif", aspect.astype("float32"), GRID))
    assert (values[0, 5:-5, 5:50] == -1).all()
    assert (values[0, 5:-5, 50:-5] >= 0).all()


def test_a_picture_that_is_tagged_as_alpha_moves_like_the_other_bands_and_a_feathered_alpha_stays_one():
    picture = np.round(128 + 30 * smooth(0, 1)).clip(1, 255).astype("uint8")
    values, assumed = exported(save("a.tif", np.array([picture] * 4), GRID, photometric="rgb", alpha="yes"))
    np.testing.assert_array_equal(values[3], values[0])
    assert "alpha" in [each.about for each in assumed]
    with rasterio.open("out.tif") as file:
        assert ColorInterp.alpha not in file.colorinterp

    feathered = (6 * (COLS - 30)).clip(0, 255).astype("uint8")
    exported(save("b.tif", np.array([picture] * 3 + [feathered]), GRID, photometric="rgb", alpha="yes"))
    with rasterio.open("out.tif") as file:
        assert file.colorinterp[3] == ColorInterp.alpha


@pytest.mark.parametrize("suffix", ["tif", "jpg"])
def test_another_reader_finds_a_cameras_exif_and_xmp_in_the_export(suffix, tmp_path):
    xmp = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><Band name="Blue"/></x:xmpmeta>'
    tags = {271: "Maker", 0x8825: {1: "N", 2: (37.0, 12.0, 3.5)}, 0x8769: {0x920A: 5.4}}
    exif, frame = Image.Exif(), Image.fromarray(np.round(128 + 30 * smooth(0, 1)).clip(1, 255).astype("uint8"))
    exif.update(tags)
    frame.save(
        f"frame.{suffix}", **({"tiffinfo": tags | {700: xmp}} if suffix == "tif" else {"exif": exif, "xmp": xmp})
    )
    values, assumed = exported(tmp_path / f"frame.{suffix}")
    assert not any(each.doubtful for each in assumed)
    with Image.open("out.tif") as image:
        kept = image.getexif()
        assert (kept[271], kept.get_ifd(0x8825)[2], kept.get_ifd(0x8769)[0x920A]) == ("Maker", (37, 12, 3.5), 5.4)
        assert image.info["xmp"] == xmp
        np.testing.assert_array_equal(np.asarray(image), values[0])


def test_classes_that_vary_like_a_measurement_earn_a_warning():
    _, (assumed,) = exported(save("a.tif", np.uint8(5 * bins(smooth(0, 2), 7) + bins(smooth(1, 2), 5)), GRID))
    assert (assumed.doubtful, assumed.option) == (True, "--resampling nearest")
