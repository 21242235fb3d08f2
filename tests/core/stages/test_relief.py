"""What stage 1 makes of a file: its bands and its kind."""

import re
from functools import partial

import numpy as np
import pytest
import rasterio
from rasterio.enums import ColorInterp
from scenes import SIDE, ground, upsampled, write
from scipy import ndimage
from support import noise

from rae_core.geometry.grid import whole
from rae_core.imaging.modality import decibel_unit, judge_modality
from rae_core.raster.read.pixels import Band
from rae_core.raster.read.source import read_header
from rae_core.stages.relief.bands import choose_bands
from rae_core.stages.relief.record import Reading
from rae_core.stages.relief.samples import large_patches, pixel_grid, small_patches


def hints_of(path):
    return read_header([str(path)]).hints


def test_little_of_a_cube_is_read_and_its_noisy_and_empty_bands_are_passed_over():
    scene, read = ground()[:300, :300], []
    cube = [scene + noise(n, 300, 300) * (10 if 80 <= n < 130 else 900) for n in range(200)]
    cube[:8] = [0 * scene] * 8

    class Counted(Band):
        def raw(self, window):
            values, invalid = super().raw(window)
            read.append(values.size)
            return values, invalid

    with rasterio.open(write("cube.tif", np.array(cube, "i2"), interleave="band")) as file:
        choice = choose_bands(lambda n: Counted(file, n, "cube"), Reading(file.indexes), whole(file.shape), radar=False)
        assert sum(read) < 0.1 * 200 * scene.size
        assert len(choice.numbers) > 1
        assert all(80 < number <= 130 for number in choice.numbers)
        assert np.std(choice.band.read(whole(file.shape)) - scene) < 7.5


def test_quality_and_alpha_bands_are_no_candidates():
    path = write("stack.tif", np.array([ground()] * 5, "u2"), names=["SCL", "cloudfree_red", "MSK_CLDPRB", "B8", ""])
    with rasterio.open(path, "r+") as file:
        file.colorinterp = [*file.colorinterp[:4], ColorInterp.alpha]
    assert hints_of(path).bands == (2, 4)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("S1B_EW_GRDM_1SDH_20200301.tif", "sar"),
        ("site_DSM-2021.tif", "dem"),
        ("LC08_L1TP_090084_B4.TIF", "optical"),
        ("dem_hillshade.tif", None),
        ("academy.tif", None),
    ],
)
def test_a_file_name_hints_at_the_kind(name, kind):
    assert hints_of(write(name, ground())).kind == kind


def test_the_kind_follows_the_pixels_and_a_hint_settles_doubt():
    def judged(pixels, hint=None):
        with rasterio.open(write("x.tif", pixels)) as file:
            return judge_modality(small_patches(Band(file, 1, "x"), whole(file.shape)), hint, pixels.dtype == "u1")

    power = (ground() / 3e4) ** 2 * np.random.default_rng(0).gamma(4, 0.25, (SIDE, SIDE))
    hills = 1000 + 3000 * ndimage.gaussian_filter(noise(0, SIDE, SIDE), 20)
    polder = (ground() - 2000) / 300
    assert judged(ground() + 3000) == ("optical", None)
    assert judged(power) == judged(10 * np.log10(ndimage.median_filter(power, 5))) == ("sar", None)
    assert judged(hills)[0] == judged(np.maximum(hills, 990))[0] == "dem"
    assert judged((hills - 850).clip(1, 255).astype("u1")) == ("optical", None)
    assert (judged(polder), judged(polder, "dem")) == (("optical", "dem"), ("dem", None))
    assert decibel_unit((1000 * np.log10(power)).round()) == 0.01


def test_upsampling_wider_than_a_patch_can_show_is_found():
    with rasterio.open(write("x.tif", upsampled(ground(side=1500), 30, 1))) as file:
        band, window = Band(file, 1, "x"), whole(file.shape)
        assert pixel_grid(band, window, np.concatenate(large_patches(band, window)))[0] == (30, 30)


def test_the_kind_of_real_rasters(data):
    right = []
    for path in [*data.glob("sites/*/*"), *data.glob("stacks/*/*")]:
        if path.suffix.lower() not in (".tif", ".jp2") or "GLIMS" in path.name:  # that one maps classes
            continue
        if path.parent.name == "narrabeen":  # a third of its chips show only cloud
            continue
        product = read_header([str(path)])
        if product.source.georeference.method == "none":
            continue
        radar = re.search("s1_|S1B|pauli", path.name)
        heights = re.search("dem|DEM|srtm", path.name) or "nevados" in path.parent.name
        with rasterio.open(path) as file:
            window, open_band = whole(file.shape), partial(Band, file, name="x", fill=[0])
            choice = choose_bands(open_band, Reading(product.hints.bands), window, product.hints.kind == "sar")
            band = choice.band
            assert bool(choice.apart) == ("chile_chip/s2" in str(path)), path  # its 20 m bands lie 1.4 px off
            stride = round(min(pixel_grid(band, window, np.concatenate(large_patches(band, window)))[0]))
            sample, picture = small_patches(band, window, stride), file.dtypes[0] == "uint8"
        kinds = [judge_modality(sample, hint, picture)[0] for hint in (product.hints.kind, None)]
        right.append(np.equal(kinds, "sar" if radar else "dem" if heights else "optical"))
    with_hints, from_pixels = np.sum(right, axis=0)
    assert with_hints == len(right) == 92
    assert from_pixels >= 89
