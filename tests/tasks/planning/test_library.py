"""A library of tiles as the reference, rasters of the scene alone, and stage files that plain h5py can place."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from rasterio import Affine, warp
from scipy.ndimage import gaussian_filter, map_coordinates
from support import stage_files

from rae_tasks import InputError, Register, register
from rae_tasks.planning import library_index

WEST, EAST = "EPSG:32611", "EPSG:32612"
(X,), (Y,) = np.round(warp.transform("EPSG:4326", WEST, [-114], [37]))  # on the border of the two zones
ERROR = (47.0, -81.0)  # metres east and north, by which the scene's georeferencing is wrong
GROUND = sum(s * gaussian_filter(np.random.default_rng(s).normal(size=(900, 900)), s) for s in (2, 4, 9))


def draw(name, left, top, side=200, crs=WEST, pixel=30.0, error=(0, 0), dtype="uint16"):
    """The ground, evaluated at each pixel. The corner is (left, top) metres from (X, Y)."""
    (x,), (y,) = warp.transform(WEST, crs, [X + left], [Y + top])
    grid = Affine(pixel, 0, x, 0, -pixel, y)
    cols, rows = np.meshgrid(np.arange(side) + 0.5, np.arange(side) + 0.5)
    xs, ys = np.array(warp.transform(crs, WEST, *(grid * (cols.ravel(), rows.ravel()))))
    values = map_coordinates(GROUND, [450 - (ys - Y) / 30, 450 + (xs - X) / 30], mode="mirror").reshape(side, side)
    values = 5000 + 1000 * values
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(name, "w", "GTiff", side, side, 1, crs, Affine.translation(*error) * grid, dtype) as file:
        file.write(values.astype(dtype), 1)
    return name


@pytest.fixture(autouse=True)
def own_index(monkeypatch, tmp_path):
    monkeypatch.setattr(library_index, "_file", lambda names: tmp_path / "index" / f"{library_index.digest(names)}")


@pytest.fixture
def scene():
    """It straddles a tile of each zone. They differ in pixel size and in type too."""
    draw("tiles/west.tif", -6000, 3000)
    draw("tiles/zone 12/east.tif", -300, 3000, 300, EAST, 20.0, dtype="float32")
    draw("tiles/far.tif", 90_000, 3000, 64)
    return draw("scene.tif", -2700, 2400, 160, error=ERROR)


def used(result):
    return [Path(name).stem for name in result.inputs["reference"].tiles]


def check(result, limit=1.5):
    """The corners of the scene, in metres, against the truth."""
    corners = np.array([(0, 0), (160, 0), (0, 160), (160, 160)])
    assert np.abs(result.transform(corners)[:, :2] - (corners * [30, -30] + [X - 2700, Y + 2400])).max() < limit


def collection(*names):
    def item(name):
        with rasterio.open(name) as file:
            bbox = warp.transform_bounds(file.crs, "EPSG:4326", *file.bounds)
        parts = {"properties": {"datetime": "2020-01-01T00:00:00Z"}, "assets": {"data": {"href": name}}}
        return {"type": "Feature", "id": Path(name).stem, "bbox": bbox, "geometry": None, **parts}

    Path("tiles.json").write_text(json.dumps({"type": "FeatureCollection", "features": list(map(item, names))}))
    return "tiles.json"


@pytest.mark.parametrize("form", ["folder", "pattern", "collection"])
def test_a_scene_across_two_zones(scene, form):
    files = [str(path) for path in Path("tiles").rglob("*.tif")]
    reference = {"folder": "tiles", "pattern": "tiles/**/*.tif", "collection": collection(*files)}[form]
    result = register(reference, scene, "out", no_export=True)
    assert used(result) == ["west", "east"]
    assert result.verification.verified > 0.9
    check(result)


def test_only_a_tile_under_the_scene_changes_the_result(scene):
    task = Register(reference="tiles", template=scene, out="out", no_export=True)
    register("tiles", scene, "out", no_export=True)
    before = stage_files("out/stages")
    draw("tiles/elsewhere.tif", -60_000, 0, 64)
    Path("tiles/arriving.tif").write_bytes(b"II*\0")
    shutil.copy(scene, "tiles/more.tif")
    assert not task.complete()
    Path("tiles/more.tif").unlink()
    assert task.complete()
    Path(scene).unlink()
    assert task.complete()
    assert stage_files("out/stages") == before


def test_the_index_spares_every_header_but_those_that_changed(scene, monkeypatch):
    for number in range(40):
        draw(f"tiles/{number}.tif", 20_000, 1000 * number, 8)
    read, bounds = [], library_index.tile_bounds
    monkeypatch.setattr(library_index, "tile_bounds", lambda name: read.append(Path(name).name) or bounds(name))
    task = Register(reference="tiles", template=scene, out="out")
    task.plan()
    assert len(read) == 43
    draw("tiles/7.tif", 0, 0, 8)
    Path("tiles/8.tif").unlink()
    assert str(Path("tiles/7.tif").absolute()) in task.plan().job.reference.source.names
    assert read[43:] == ["7.tif"]


def test_a_scene_that_is_far_off_is_looked_for_on_more_tiles():
    for number in range(4):
        draw(f"tiles/{number}.tif", -3000 + 6000 * number, 3000)
    result = register("tiles", draw("scene.tif", -2700, 2400, 160, error=(10_500, 0)), "out", no_export=True)
    check(result)
    task = Register(reference="tiles", template="scene.tif", out="out", no_export=True)
    assert task.complete()
    draw("tiles/0.tif", -3000, 3000, error=(30, 0))
    assert not task.complete()


def test_what_a_library_cannot_do_is_explained(scene):
    with pytest.raises(InputError, match=r"no tile of .* lies under it"):
        register("tiles", draw("away.tif", 0, 300_000, 64), "out")
    with pytest.raises(InputError, match="inside the input"):
        register("tiles", scene, "tiles/out")
    with pytest.raises(InputError, match="own georeferencing"):
        register("tiles", np.ones((64, 64)))
    with pytest.raises(InputError, match="Merge the tiles"):
        register(scene, "tiles/**/*.tif", "out")


@pytest.fixture
def field_on_both_grids():
    files = draw("base.tif", -6000, 6000, 320), draw("scene.tif", -2700, 2400, 160, error=ERROR)
    return [register(*files, grid, grid=grid, model="field", cache="cache") for grid in ("reference", "overlap")]


def test_every_raster_of_the_overlap_is_that_part_of_the_whole_and_h5py_can_place_the_stages(field_on_both_grids):
    whole, part = field_on_both_grids
    for name in ("registered.tif", "accuracy.tif", "displacement.tif"):
        with rasterio.open(f"reference/{name}") as large, rasterio.open(f"overlap/{name}") as small:
            assert max(small.shape) < 180
            window = large.window(*small.bounds).round()
            assert np.ma.allclose(small.read(masked=True), large.read(window=window, masked=True), 1e-3, atol=1)
            assert small.read(1, masked=True).count() == pytest.approx(large.read(1, masked=True).count(), rel=0.01)
    assert part.displacement().shape == whole.displacement().shape

    stages = json.loads(Path("overlap/result.json").read_text())["stages"]

    def centres(path, name):
        with h5py.File(Path("overlap", path)) as file:
            assert file[name].attrs["crs"] == WEST
            values, grid = file[name][()], Affine.from_gdal(*file[name].attrs["geotransform"])
        rows, cols = np.indices(values.shape[:2]) + 0.5
        return values, np.stack(grid * (cols, rows), axis=-1)

    sigma, places = centres(stages["accuracy"][0], "sigma_map")
    known = np.isfinite(sigma)
    assert places[known].mean(axis=0) == pytest.approx((X - 300, Y), abs=30)
    assert sigma[known] == pytest.approx(part.inverse(places[known])[:, 2], rel=0.01)
    for path, name in ((stages["field"][-1], "field/displacement"), (stages["accuracy"][0], "uncertainty/widening")):
        assert centres(path, name)[1].mean(axis=(0, 1)) == pytest.approx(np.add((X - 300, Y), ERROR), abs=1)
    corners = sorted(tuple(centres(path, "pixels")[1][0, 0]) for path in stages["relief"])
    assert corners == pytest.approx(np.array([(X - 5985, Y + 5985), np.add((X - 2685, Y + 2385), ERROR)]))
