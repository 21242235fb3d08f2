"""Frames in perspective, from keypoints, points and putative matches to the files of a GIS."""

import json
import sys
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from scipy import ndimage
from support import GRID, ROOT, errors_of, rae, read, save, shell

from rae_core.experiments.simulation.capture import simulate_pair
from rae_core.experiments.simulation.far_off import oblique
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.fitting.polynomial.projective import fit_projective
from rae_core.geometry import affine, homography
from rae_core.geometry.grid import lattice
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel, prediction_variance
from rae_tasks import InputError, apply, read_result, register

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
KINDS = {"reference_kind": "optical", "template_kind": "optical"}


def frame(folder, tilt, degrees=30.0, scale=0.7, shape=(220, 280), side=280, **sensor):
    later = Sensor("optical", date=1, change=0.1, **sensor)
    pair = simulate_pair(Sensor("optical"), later, Landscape(2, parcel=120.0), (side, side), pixel=5.0)
    pair = oblique(pair, shape, tilt, degrees, scale)
    files = pair.reference.write(folder / "ortho.tif"), pair.template.write(folder / "frame.tif", georeferenced=False)
    return pair, *files


@pytest.fixture(scope="module")
def tilted(tmp_path_factory):
    """A frame at 40°, its two files, and its result with every export."""
    folder = tmp_path_factory.mktemp("tilted")
    pair, *files = frame(folder, 40.0)
    return pair, files, register(*files, folder / "out", **KINDS)


def test_the_covariance_of_a_homography_is_that_of_repeated_fits():
    random, truth = np.random.default_rng(0), np.array([[1.1, 0.1, 5], [-0.2, 0.9, 3], [4e-4, -6e-4, 1]])
    points, probes, ones = random.uniform(0, 200, (40, 2)), lattice((300, 300), 3), np.ones(40)
    errors = []
    for _ in range(200):
        seen = homography.apply(truth, points) + random.normal(0, 0.5, points.shape)
        matches = Matches(np.arange(40), points, seen, 0 * ones, ones, ones, ones, ones)
        fit = fit_projective(PolynomialModel.from_affine(affine.IDENTITY, (300, 300)), matches, 4 * ones)
        errors.append(fit.model.to_reference(probes) - homography.apply(truth, probes))
    predicted = prediction_variance(fit.model.design(probes, np.zeros(9)), fit.covariance)
    assert np.mean(np.square(errors), axis=(0, 2)) == pytest.approx(predicted, rel=0.25)
    assert fit.model.to_template(fit.model.to_reference(probes)) == pytest.approx(probes)


def test_a_tilted_frame_gets_a_homography_unasked(tilted):
    pair, _, result = tilted
    errors, sigma = errors_of(pair, result)
    assert (result.order, result.format_version, result.inputs["template"].georeferencing) == ("projective", 4, "none")
    assert np.median(errors) < 0.1
    assert np.mean(errors < 3 * sigma) > 0.85
    pixels, truth = pair.check_points()
    assert homography.apply(result.homography, pixels) == pytest.approx(truth, abs=0.3)
    assert result.inverse(result.transform(pixels)[:, :2])[:, :2] == pytest.approx(pixels, abs=1e-4)
    assert "perspective" in result.corrections["geotransform"].reason
    placed, base = read(Path(result.folder) / "registered.tif")[0], pair.reference.render()
    assert np.corrcoef(placed[np.isfinite(placed)], base[np.isfinite(placed)])[0, 1] > 0.9


def test_a_stated_order_is_obeyed_and_sigma_owns_up(tmp_path):
    pair, *files = frame(tmp_path, 6.0)
    result, pixels = register(*files, order=1, **KINDS), lattice((220, 280), 5)
    errors, sigma = errors_of(pair, result)
    assert result.order == 1
    assert homography.departure(pixels, result.transform(pixels)[:, :2]) < 1e-4
    assert errors.max() > 2
    assert np.mean(errors < 3 * sigma) > 0.85


@pytest.mark.parametrize(
    ("scale", "shape", "side"), [(1 / 7, (560, 560), 280), (7.0, (100, 100), 700)], ids=["fine", "coarse"]
)
def test_far_other_scales(tmp_path, scale, shape, side):
    pair, *files = frame(tmp_path, 0.0, 100.0, scale, shape, side)
    result = register(*files, **KINDS)
    errors, sigma = errors_of(pair, result)
    assert np.median(errors) < 0.2 * max(scale, 1)
    assert np.mean(errors < 3 * sigma) > 0.85
    assert result.diagnostics.turn.degrees == pytest.approx(100, abs=0.3)


def test_what_lies_beyond_a_horizon_has_no_position(tmp_path):
    pair, *files = frame(tmp_path, 62.0, scale=0.5, shape=(400, 300))
    result = register(*files, "out", grid="template", model="field", **KINDS)
    assert np.median(errors_of(pair, result)[0]) < 0.3
    sky, far, near = result.transform([[150, 5], [150, 100], [150, 300]])
    assert np.isnan(sky).all()
    assert far[2] > 2 * near[2]
    assert max(read("out/registered.tif")[0].shape) < 3000
    assert json.loads(Path("out/item.json").read_text())["geometry"]


def test_matches_of_which_most_are_false_and_four_rough_points(tmp_path):
    """Contrast is reversed, so that keypoints find nothing."""
    pair, reference, template = frame(tmp_path, 50.0, 150.0)
    pixels, profile = read(template)
    template, random = save("negative.tif", 1 - pixels, profile), np.random.default_rng(1)
    true = np.hstack(pair.check_points(6))
    putative = np.vstack([true + random.normal(0, 0.5, true.shape), random.uniform(0, 220, (300, 4))])
    corners = true[[np.argmax(true[:, :2] @ way) for way in ([1, 1], [1, -1], [-1, 1], [-1, -1])]]
    for given in ({"matches": random.permutation(putative)}, {"points": corners + random.normal(0, 1.5, (4, 4))}):
        result = register(reference, template, **given, **KINDS)
        assert result.order == "projective"
        assert np.median(errors_of(pair, result)[0]) < 0.15


def test_matches_that_agree_on_a_wrong_alignment_get_no_answer_through(tilted):
    pair, (reference, template), _ = tilted
    pixels, profile = read(reference)
    twin = pixels.copy()
    twin[10:90, 10:90] = pixels[110:190, 110:190]  # the ground there does match, but far less of it
    points, truth = pair.check_points(12)
    wrong = np.hstack([points, truth - 100])
    result = register(save("twin.tif", twin, profile), template, matches=wrong, **KINDS)
    assert np.median(errors_of(pair, result)[0]) < 0.2
    other = simulate_pair(Sensor("optical"), Sensor("optical"), Landscape(9, parcel=120.0), (280, 280), pixel=5.0)
    unrelated = other.reference.write(Path("unrelated.tif"))
    assert not register(unrelated, template, matches=np.hstack([points, truth]), **KINDS).registered


@pytest.mark.parametrize(
    ("matches", "words"),
    [
        ([[n, n, 2 * n, n] for n in range(9)], "not on one line"),
        ([[5000 + n, n * n, n, 9] for n in range(9)], "inside both images"),
        (np.ones((4, 5)), "rows of four numbers"),
        (np.ones((3, 4)), "length >= 16"),
    ],
)
def test_bad_matches(tilted, matches, words):
    with pytest.raises(InputError, match=words):
        register(*tilted[1], matches=matches)


def test_the_example_brings_its_own_matcher(tilted):
    pair, files, _ = tilted
    said = shell(sys.executable, ROOT / "examples/learned_matcher.py", *files, "out")
    assert said.returncode == 0, said.stderr
    assert np.median(errors_of(pair, read_result("out"))[0]) < 0.1


def test_an_upright_picture_does_not_import_opencv(easy):
    program = "import sys, rae_tasks; print(rae_tasks.register(*sys.argv[1:], template_georeferencing='none').order)"
    said = shell(sys.executable, "-c", f"{program}; print('cv2' in sys.modules)", *easy[1:])
    assert said.stdout.split() == ["1", "False"]


def test_the_points_file_of_qgis_goes_out_and_comes_back(tilted):
    pair, files, result = tilted
    path = Path(result.folder) / "gcps.points"
    table = np.loadtxt(path, delimiter=",", skiprows=2)
    assert path.read_text().startswith("#CRS: PROJCS")
    assert table[:, :2] == pytest.approx(pair.template.ground(table[:, 2:4] * [1, -1]), abs=3)
    Path("edited.points").write_text(f"{path.read_text()}450000,5399000,9,-9,0,0,0,0\n")  # a point that is switched off
    checked = result.check("edited.points")
    assert (checked.after.rmse < 1e-3, len(checked.points) + len(checked.left_out)) == (True, len(table))
    assert np.median(errors_of(pair, register(*files, points="edited.points", **KINDS))[0]) < 0.1


def test_the_points_file_of_a_georeferenced_template_holds_its_coordinates(easy):
    result = register(*easy[1:], "out")
    table = np.loadtxt("out/gcps.points", delimiter=",", skiprows=2)
    assert table[:, :2] == pytest.approx(easy[0].template.ground(easy[0].template.grid.to_pixels(table[:, 2:4])), abs=9)
    assert result.check("out/gcps.points").after.rmse < 1e-3


@pytest.mark.filterwarnings("ignore:Non-conformant content")  # GeoPackage prefers UTC
def test_vectors_on_a_frame_keep_their_attributes(tilted):
    pair, _, result = tilted
    shapes = [shapely.box(100, -150, 180, -80), shapely.Point(50, -60, 7), None]
    fields = {"id": np.array([2**53 + 1, 0, 3]), "name": np.array(["é", None, "c"], object)}
    fields["seen"] = np.array(["2024-05-01T10:00", "NaT", "2024-05-02T00:00"], "datetime64[ms]")
    options = {"field_mask": [np.array([False, True, False]), None, None], "gdal_tz_offsets": {"seen": np.full(3, 108)}}
    with pytest.warns(UserWarning, match="crs"):
        pyogrio.raw.write(
            "a.gpkg", shapely.to_wkb(shapes), list(fields.values()), list(fields), geometry_type="Unknown", **options
        )
    (path,) = apply(result, ["a.gpkg"], "corrected")
    (about, _, found, after), (before_about, _, _, before) = (
        pyogrio.raw.read(each, datetime_as_string=True) for each in (path, "a.gpkg")
    )
    found = shapely.from_wkb(found)
    truth = pair.template.ground(shapely.get_coordinates(shapes) * [1, -1])
    assert shapely.get_coordinates(found) == pytest.approx(truth, abs=1)
    assert (about["crs"], found[1].z, found[2]) == (pair.reference.grid.crs, 7, None)
    assert (str(after), about["dtypes"].tolist()) == (str(before), before_about["dtypes"].tolist())
    assert pyogrio.raw.read(path, where="id IS NOT NULL")[3][0].tolist() == [2**53 + 1, 3]


def test_vectors_on_a_georeferenced_template_keep_their_crs(easy, registered):
    template = easy[0].template
    pixels = np.array([[40.0, 50.0], [300.0, 200.0]])

    def lonlat(ground):
        return np.transpose(rasterio.warp.transform(template.grid.crs, "EPSG:4326", *ground.T))

    def save_line(name, points):
        line = {"type": "LineString", "coordinates": points.tolist()}
        Path(name).write_text(json.dumps({"type": "Feature", "properties": {"lanes": 2}, "geometry": line}))

    save_line("road.geojson", lonlat(template.grid.to_ground(pixels)))
    assert rae("apply", registered.folder, "road.geojson", "--out", "corrected").status == 0
    (feature,) = json.loads(Path("corrected/road.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"] == pytest.approx(lonlat(template.ground(pixels)), abs=5e-5)
    assert feature["properties"] == {"lanes": 2}
    assert "would replace an input" in rae("apply", registered.folder, "road.geojson", "--out", ".").err
    save_line("far.geojson", pixels / 10)
    assert "does not lie on the template" in rae("apply", registered.folder, "far.geojson", "--out", "corrected").err


def test_a_soft_image_is_not_taken_for_heights(easy):
    pixels = read(easy[1])[0] * 1e4
    soft = ndimage.gaussian_filter(ndimage.shift(pixels, (-2.1, 3.3), mode="reflect"), 4)
    profile = GRID | {"dtype": "float32", "count": 1, "height": len(pixels), "width": pixels.shape[1]}
    result = register(save("sharp.tif", pixels, profile), save("soft.tif", soft, profile))
    assert result.inputs["template"].kind == "optical"
    assert result.shift.pixels == pytest.approx((-3.3, 2.1), abs=0.5)
