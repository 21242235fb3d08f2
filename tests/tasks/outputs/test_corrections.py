import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from stac_items import valid_item
from support import read

from benchmarks.corrections import distances
from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.model.field import Field
from rae_core.products.corrections import fit_geotransform, judged
from rae_core.raster.georeference.rpc import Rpc
from rae_core.raster.read.source import read_header
from rae_tasks import register
from rae_tasks.outputs.result import registration_of


def test_the_corrected_vrt_has_the_untouched_pixels_in_their_true_places(easy, registered):
    pair, _, template = easy
    path = Path(registered.folder) / registered.corrections["geotransform"].file
    pixels, profile = read(path)
    np.testing.assert_array_equal(pixels, read(template)[0])
    points, truth = pair.check_points()
    placed = pair.reference.grid.to_pixels(affine.apply(profile["transform"][:6], points))
    assert np.linalg.norm(placed - truth, axis=1).max() < 0.1
    assert distances(registered, path, Path()).max() < 0.01


def test_a_geotransform_is_left_out_for_a_bend_or_one_small_slide(registered):
    flat = registration_of(registered)
    model = flat.geometry.model.with_order(2)
    model = model.with_parameters(model.parameters + np.outer(np.arange(6) == 3, [0.9, 0]))  # 0.9 px at the sides
    bent = replace(flat, geometry=replace(flat.geometry, model=model))
    field = Field.zero(flat.geometry.template.grid.shape, 2)
    field.displacement[77, 91] = 3, 4
    for registration, largest, cause in ((bent, 0.6, "its order, 2"), (replace(flat, field=field), 5, "dense field")):
        correction = judged(fit_geotransform(registration)[1], "corrected.vrt", "It", registration)
        assert (correction.file, correction.max_px) == (None, pytest.approx(largest, rel=0.2))
        assert cause in correction.reason


def test_rpcs_are_refitted_to_a_turn_and_read_back_by_gdal():
    coefficients = np.zeros((4, 20))
    coefficients[0, [1, 3, 4]], coefficients[2, [2, 3, 8]] = (1, 0.1, 0.01), (-1, 0.05, 0.02)
    coefficients[[1, 3], :3] = 1, 0.002, -0.001
    rpc = Rpc(np.array([10, 50, 500, 400, 300.0]), np.array([0.1, 0.1, 500, 400, 300]), coefficients)
    pixels, heights = np.tile(lattice((600, 800), 9), (5, 1)), np.repeat(np.linspace(0, 1000, 5), 81)
    ground = rpc.to_ground(affine.apply(affine.similarity(0.5, 1.01, np.zeros(2)), pixels), heights)
    Path("image_rpc.txt").write_text(rpc.refitted(ground, heights, pixels).sidecar())
    with rasterio.open("image.tif", "w", "GTiff", 800, 600, 1, dtype="uint8"):
        pass
    with rasterio.open("image.tif") as file, rasterio.transform.RPCTransformer(file.rpcs) as gdal:
        rows, cols = gdal.rowcol(*ground.T, heights, op=float)
    np.testing.assert_allclose(np.column_stack([cols, rows]), pixels, atol=0.01)


def test_gdal_warps_quickbird_by_its_refined_rpcs_onto_registered_tif(data):
    folder = data / "formats/rpc_quickbird_dem_gcps"
    original, dem = folder / "qb2_basic1b.tif", folder / "dem.tif"
    reference = data / "sites/south_africa_multisensor/sentinel2_b432_byte.tif"
    result = register(reference, original, "out", dem=dem, geoid_offset=28)
    assert "because of relief" in result.corrections["geotransform"].reason
    assert {"refined", "refined_rpc"} < valid_item("out")["assets"].keys()

    heights = {"RPC_DEM": str(dem), "RPC_HEIGHT": 28, "RPC_DEM_APPLY_VDATUM_SHIFT": "NO"}
    assert np.quantile(distances(result, Path("out/refined.vrt"), Path(), **heights), 0.999) < 0.1
    assert np.median(distances(result, original, Path(), **heights)) > 0.5

    shutil.copyfile(original, "scene.tif")  # the sidecar wins over the RPCs in the file
    shutil.copyfile("out/refined_rpc.txt", "scene_rpc.txt")
    beside, inside = (read_header([name]).source.georeference.rpc for name in ("scene.tif", "out/refined.vrt"))
    np.testing.assert_allclose(beside.coefficients, inside.coefficients)
