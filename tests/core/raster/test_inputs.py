"""One scene, as users might have it."""

import functools
import http.server
import json
import multiprocessing
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.warp import calculate_default_transform, reproject, transform
from support import SHAPE, errors_of, optical_pair, read, run_pair, save, stage_files

from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.geometry.viewing import View
from rae_tasks import register

ROWS, COLS = SHAPE
POINTS = lattice(SHAPE, 5) * 0.8 + 30
BARE = {"crs": None, "transform": None}


def moved(profile, change):
    return Affine(*affine.compose(profile["transform"][:6], change))


def lonlat(profile, pixels):
    return np.column_stack(
        transform(profile["crs"], "EPSG:4326", *affine.apply(profile["transform"][:6], np.array(pixels, float)).T)
    )


def corners_of(profile):
    return lonlat(profile, [(0, 0), (COLS, 0), (COLS, ROWS), (0, ROWS)])


# Each variant writes a file, and returns it, the map from the clean file's pixels to its own, and options.
def south_up(pixels, profile):
    flip = (1, 0, 0, 0, -1, ROWS)
    return save("v.tif", pixels[::-1], profile, transform=moved(profile, flip)), flip, {}


def transposed(pixels, profile):
    swap = (0, 1, 0, 1, 0, 0)
    return save("v.tif", pixels.T, profile, transform=moved(profile, swap)), swap, {}


def turned(pixels, profile):
    turn = (0, 1, 0, -1, 0, COLS)
    return save("v.tif", np.rot90(pixels), profile, transform=moved(profile, affine.invert(turn))), turn, {}


def half_resolution(pixels, profile):
    means = pixels.reshape(ROWS // 2, 2, COLS // 2, 2).mean(axis=(1, 3))
    return save("v.tif", means, profile, transform=moved(profile, affine.scaling(2))), affine.scaling(0.5), {}


def in_degrees(pixels, profile):
    bounds = rasterio.transform.array_bounds(ROWS, COLS, profile["transform"])
    grid, width, height = calculate_default_transform(profile["crs"], "EPSG:4326", COLS, ROWS, *bounds)
    out = np.full((height, width), np.nan, "float32")
    where = {
        "src_transform": profile["transform"],
        "src_crs": profile["crs"],
        "dst_transform": grid,
        "dst_crs": "EPSG:4326",
    }
    reproject(pixels, out, **where, dst_nodata=np.nan, resampling=rasterio.enums.Resampling.cubic)
    path = save("v.tif", out, profile, crs="EPSG:4326", transform=grid)
    return path, lambda points: affine.apply((~grid)[:6], lonlat(profile, points)), {}


def gcps_only(pixels, profile):
    at = lattice(SHAPE, 6)
    gcps = [
        GroundControlPoint(row, COLS - col, x, y) for (col, row), (x, y) in zip(at, lonlat(profile, at), strict=True)
    ]
    return (
        save("v.tif", pixels[:, ::-1], profile, transform=None, crs="EPSG:4326", gcps=gcps),
        (-1, 0, COLS, 0, 1, 0),
        {},
    )


def by_corners(pixels, profile):
    return save("v.tif", pixels, profile, **BARE), affine.IDENTITY, {"template_corners": corners_of(profile)}


def by_mtl_with_swapped_corners(pixels, profile):
    save("EO1H0000002000000000XX_B025_L1R.TIF", pixels, profile, **BARE)
    lines = ['SENSOR_ID = "HYPERION"', 'BAND25_FILE_NAME = "EO1H0000002000000000XX_B025_L1R.TIF"']
    for name, (lon, lat) in zip(("UL", "UR", "LL", "LR"), corners_of(profile), strict=True):
        lines += [f"IMAGE_{name}_CORNER_LAT = {lat}", f"IMAGE_{name}_CORNER_LON = {lon}"]
    Path("EO1H0000002000000000XX_MTL_L1R.TXT").write_text("\r\n".join(lines) + "\0" * 50)
    return "EO1H0000002000000000XX_MTL_L1R.TXT", affine.IDENTITY, {"template_band": 25}


def by_rough_points(pixels, profile):
    Path("points.csv").write_text("ref_col;ref_row;tmpl_col;tmpl_row\n62,5;25;40;320\n325;41;50;60\n120;270;280;262\n")
    return save("v.tif", np.rot90(pixels), profile, **BARE), (0, 1, 0, -1, 0, COLS), {"points": "points.csv"}


def ungeoreferenced(pixels, profile):
    return save("v.tif", pixels, profile, **BARE), affine.IDENTITY, {}


def untagged_fill(pixels, profile):
    rows, cols = np.indices(SHAPE)
    filled = np.where((rows + cols < 150) | (cols > 320), 0, pixels).astype("uint16")
    return save("v.tif", filled, profile, nodata=None), affine.IDENTITY, {}


def scan_gaps(pixels, profile):
    rows, cols = np.indices(SHAPE)
    gappy = np.where((rows + 0.15 * cols) % 32 < 2 + cols / 45, 0, pixels).astype("uint16")
    return save("v.tif", gappy, profile, nodata=None), affine.IDENTITY, {}


def float_sentinel(pixels, profile):
    return (
        save("v.tif", np.where(np.indices(SHAPE)[0] < 70, np.float32(-3.4e38), pixels), profile, nodata=None),
        affine.IDENTITY,
        {},
    )


def awkward_path(pixels, profile):
    Path("données d'été [1]").mkdir()
    return save("données d'été [1]/scène 100%.tif", pixels, profile), affine.IDENTITY, {}


def third_band_scaled(pixels, profile):
    path = save("v.tif", np.array([0 * pixels, 0 * pixels, pixels - 3000], "int16"), profile, nodata=None)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = (1, 1, 1e-4), (0, 0, 0.3)
    return path, affine.IDENTITY, {"template_band": 3}


def complex_values(pixels, profile):
    phase = np.exp(2j * np.pi * np.random.default_rng(0).random(SHAPE))
    return save("v.tif", (pixels * phase).astype("complex64"), profile, nodata=None), affine.IDENTITY, {}


def netcdf_subdataset(pixels, profile):
    rasterio.shutil.copy(save("v.tif", np.array([0 * pixels, pixels]), profile), "v.nc", driver="netCDF")
    return "v.nc", affine.IDENTITY, {"template_subdataset": "Band2"}


def in_tiles(pixels, profile):
    save("tile_a.tif", pixels[:, :200], profile)
    save("tile_b.tif", pixels[:, 199:], profile, transform=moved(profile, affine.translation(199, 0)))
    return "tile_*.tif", affine.IDENTITY, {}


def at_a_chosen_resolution(pixels, profile):
    return save("v.tif", pixels, profile), affine.IDENTITY, {"resolution": 45, "max_shift": "1200m"}


VARIANTS = [
    south_up, transposed, turned, half_resolution, in_degrees, gcps_only, by_corners, by_mtl_with_swapped_corners,
    by_rough_points, ungeoreferenced, untagged_fill, scan_gaps, float_sentinel, awkward_path, third_band_scaled,
    complex_values, netcdf_subdataset, in_tiles, at_a_chosen_resolution,
]  # fmt: skip


def mapped(mapping, points):
    return mapping(points) if callable(mapping) else affine.apply(mapping, points)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_of_the_template_lands_with_the_clean_file(easy, registered, variant):
    path, mapping, options = variant(*read(easy[2]))
    result = register(easy[1], path, "out", **options)
    found = result.transform(mapped(mapping, POINTS))
    assert np.abs(found - registered.transform(POINTS))[:, :2].max() < 0.25 * 30
    if variant is not third_band_scaled:
        ours, clean = (
            np.abs(read("out/registered.tif")[0]),
            read(Path(registered.folder) / "registered.tif")[0],
        )
        both = (ours > 0) & (clean > 0)
        assert np.corrcoef(ours[both], clean[both])[0, 1] > 0.95


@pytest.mark.parametrize("variant", [south_up, turned, half_resolution, in_degrees, gcps_only, by_corners])
def test_a_variant_of_the_reference_gives_the_same_ground(easy, registered, variant):
    pixels, profile = read(easy[1])
    path, _, options = variant(pixels, profile)
    result = register(
        path,
        easy[2],
        "out",
        **{name.replace("template", "reference"): value for name, value in options.items()},
    )
    found = result.transform(POINTS)[:, :2]
    if variant in (in_degrees, gcps_only):
        found = np.column_stack(transform("EPSG:4326", profile["crs"], *found.T))
    assert np.abs(found - registered.transform(POINTS)[:, :2]).max() < 0.25 * 30
    ours, own = read("out/registered.tif")[0], read(path)[0]
    both = np.isfinite(ours + own)
    assert np.corrcoef(ours[both], own[both])[0, 1] > 0.7


def test_a_pair_across_the_antimeridian(easy, registered):
    def at_the_date_line(path, west, name):
        pixels, profile = read(path)
        return save(name, pixels, profile, crs="EPSG:4326", transform=Affine(0.00027, 0, west, 0, -0.00027, 0.04))

    result = register(
        at_the_date_line(easy[1], 179.95, "a.tif"),
        at_the_date_line(easy[2], -180.05, "b.tif"),
        "out",
        no_export=True,
    )
    assert result.shift.pixels == pytest.approx(registered.shift.pixels, abs=0.1)


def test_a_thin_overlap():
    pair = optical_pair((500, 700), shift=(12.4, -9.3))
    reference, template = pair.write(Path())
    pixels, profile = read(reference)
    save(reference, pixels[:, :370], profile)
    pixels, profile = read(template)
    save(template, pixels[:, 300:], profile, transform=moved(profile, affine.translation(300, 0)))
    points = np.array([[10, 60], [40, 250], [25, 440]])
    found = register(reference, template, "out", no_export=True).transform(points)[:, :2]
    np.testing.assert_allclose(found, pair.template.ground(points + np.array([300, 0])), atol=0.15 * 30)


class RangeHandler(http.server.BaseHTTPRequestHandler):
    def __init__(self, sent, *arguments):
        self.sent = sent
        super().__init__(*arguments)

    def do_GET(self):
        path = Path(self.path[1:])
        if not path.is_file():
            return self.send_error(404)
        data, asked = path.read_bytes(), re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        body = data[int(asked[1]) : int(asked[2]) + 1] if asked else data
        self.send_response(206 if asked else 200)
        self.send_header("ETag", str(path.stat().st_mtime_ns))
        self.send_header("Content-Length", str(len(body)))
        if asked:
            self.send_header("Content-Range", f"bytes {asked[1]}-{int(asked[1]) + len(body) - 1}/{len(data)}")
        self.end_headers()
        if self.command == "GET":
            self.sent.value += len(body)
            self.wfile.write(body)
        return None

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def served():
    """The test's folder on a loopback server, and a count of the bytes sent."""
    context = multiprocessing.get_context("fork")
    sent = context.Value("q", 0)
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(RangeHandler, sent)) as server:
        process = context.Process(target=server.serve_forever, daemon=True)
        process.start()
        yield f"http://127.0.0.1:{server.server_port}", sent
        process.kill()
        process.join()


@pytest.mark.parametrize("large", ["reference", "template"])
def test_only_the_needed_window_and_band_of_a_large_url_are_read(easy, registered, served, large):
    paths = {"reference": easy[1], "template": easy[2]}
    pixels, profile = read(paths[large])
    canvas = np.random.default_rng(0).integers(500, 2000, (2, 3500, 3500), "uint16")
    canvas[1, 1800 : 1800 + ROWS, 900 : 900 + COLS] = pixels
    path = save(
        "large.tif",
        canvas,
        profile,
        nodata=None,
        interleave="band",
        transform=moved(profile, affine.translation(-900, -1800)),
    )
    options = paths | {large: f"{served[0]}/large.tif", f"{large}_band": 2, "out": "out", "no_export": True}
    result = register(**options)
    found = result.transform(POINTS + np.array([900, 1800]) * (large == "template"))
    assert np.abs(found - registered.transform(POINTS))[:, :2].max() < 0.1 * 30
    assert served[1].value < 0.15 * path.stat().st_size

    before = stage_files("out")
    assert register(**options).digest == result.digest
    assert stage_files("out") == before
    path.touch()
    assert register(**options).digest != result.digest


@pytest.mark.parametrize("form", ["raster", "coarse raster", "geojson"])
def test_a_mask_leaves_out_ground_that_would_win(easy, registered, form):
    pixels, profile = read(easy[2])
    pixels[:, 130:] = np.roll(pixels, 7, axis=0)[:, 130:]
    if form == "geojson":
        ring = lonlat(profile, [(128, -9), (400, -9), (400, 400), (128, 400), (128, -9)]).tolist()
        mask = Path("mask.geojson")
        mask.write_text(
            json.dumps({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}),
            "utf-8-sig",
        )
    else:
        step = 4 if form == "coarse raster" else 1
        values = (np.indices(SHAPE)[1] >= 128)[::step, ::step].astype("uint8")
        mask = save("mask.tif", values, profile, nodata=0, transform=moved(profile, affine.scaling(step)))
    template = save("moved.tif", pixels, profile)
    for options, offset in (({}, -7), ({"template_mask": mask}, 0)):
        result = register(easy[1], template, "out", no_export=True, **options)
        assert result.shift.pixels[1] == pytest.approx(registered.shift.pixels[1] + offset, abs=0.2)


def test_rpcs_with_a_tiled_dem_and_a_geoid_offset():
    view, pair = View(25, 90), optical_pair(shift=(15, -10), rotation=0.0, scale=1.0)
    pair = replace(pair, template=replace(pair.template, sensor=Sensor("optical", view=view, orthorectified=False)))
    reference, template = pair.write(Path())
    pixels, profile = read(template)

    # The camera of the simulator, without its error, for heights 40 m above those of the DEM.
    at, heights = np.tile(lattice(SHAPE, 8), (3, 1)), np.repeat([-1.0, 0, 1], 64)
    place = lonlat(profile, at - 500 * heights[:, None] * view.parallax("optical") * [1 / 30, -1 / 30])
    (x, y), middle = ((place - place.mean(axis=0)) / 0.1).T, place.mean(axis=0)
    terms = np.column_stack([x * 0 + 1, x, y, heights, x * y, x * heights, y * heights, x * x, y * y])
    sample, line = ([*each, *[0] * 11] for each in np.linalg.lstsq(terms, (at - 0.5) / 100)[0].T)
    one = [1] + [0] * 19
    rpcs = RPC(1040, 500, middle[1], 0.1, one, line, 0, 100, middle[0], 0.1, one, sample, 0, 100)
    save(template, pixels, profile, **BARE, rpcs=rpcs)

    dem = pair.elevation()
    tiles = [dem.write(Path(f"dem{n}.tif"), part=(slice(0, 576), slice(308 * n, 308 * n + 308))) for n in (0, 1)]
    result = register(reference, template, "out", dem=tiles, geoid_offset=40, no_export=True)
    assert errors_of(pair, result)[0].max() < 0.3
    assert result.shift.pixels == pytest.approx((15, -10), abs=0.1)
    assert "for lack of --dem" in register(reference, template, "out", no_export=True).warnings[0]


def test_sensors_set_the_zone_the_kind_and_the_noise(easy):
    Path("mine.toml").write_text(
        'format_version = 1\n[sensors.mine]\nkind = "optical"\nsource = "its manual"\ngeoposition_sigma_m = 300\n'
        "noise = [{ variance = [64, 0.0625, 0] }]\n"
    )
    result = register(
        *easy[1:],
        "out",
        catalog="mine.toml",
        reference_sensor="mine",
        template_sensor="landsat8",
        no_export=True,
    )
    assert result.diagnostics.max_shift == pytest.approx(3 * np.hypot(300, 32.5) / 30, rel=1e-3)
    assert result.inputs["reference"].noise.sigma_a == 8
    assert result.inputs["reference"].kind_from == "option or metadata"


def test_a_settings_file_yields_to_options_given_directly():
    Path("settings.toml").write_text('order = 2\nmax-shift = "1500m"\nseed = 4\n', "utf-16")
    result = run_pair(optical_pair(), settings="settings.toml", seed=5)
    assert (result.order, result.settings["seed"], round(result.diagnostics.max_shift)) == (2, 5, 50)
