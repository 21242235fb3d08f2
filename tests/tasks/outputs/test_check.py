"""`rae check`, `rae transform --inverse`, and the misplacement in a result."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from support import ROOT, SHAPE, noise, rae, shell

from rae_core.geometry.grid import lattice
from rae_core.products.misplacement import Offsets, Profile
from rae_core.raster.grids.control_points import read_point_table
from rae_tasks import InputError, read_result

PIXELS = lattice(SHAPE, 10) * 0.7 + 40
HEADER = "tmpl_col,tmpl_row,ref_col,ref_row"


@pytest.fixture(scope="module")
def truth(easy):
    """(100, 4) exact check points."""
    return np.hstack([PIXELS, easy[0].reference.pixels(easy[0].template.ground(PIXELS))])


def table(points, header=HEADER):
    np.savetxt("points.csv", points, "%.4f", ",", header=header, comments="")
    return "points.csv"


@pytest.mark.parametrize("stored", ["version-1/relief", "version-2/field"])
def test_the_inverse_undoes_the_transform_through_relief_and_a_field(stored):
    result = read_result(ROOT / "tests/stored" / stored)
    pixels = lattice((100, 100), 6) + 20
    forward = result.transform(pixels)
    np.testing.assert_allclose(result.inverse(forward[:, :2]), np.column_stack([pixels, forward[:, 2]]), atol=0.01)
    assert np.isnan(result.inverse([np.nan, 0])).all()


def test_the_command_prints_the_true_pixels_of_ground(easy, registered):
    lines = "".join(f"{x} {y}\n" for x, y in easy[0].template.ground(PIXELS))
    said = shell("rae", "transform", registered.folder, "--inverse", input=lines)
    np.testing.assert_allclose(np.loadtxt(said.stdout.splitlines())[:, :2], PIXELS, atol=0.1)


def test_known_errors_give_their_statistics_and_the_worst_point(registered, truth):
    points = truth + np.array([0, 0, 0.6, -0.8])
    points[7, 2] += 9
    said = rae("check", registered.folder, table(points))
    assert said.status == 0
    assert "larger than sigma allows" in said.out
    assert said.out.split("The worst points")[1].splitlines()[2].split()[:2] == ["line", "9"]
    check = json.loads(rae("check", registered.folder, "points.csv", "--json").out)
    assert check["after"]["rmse"] == pytest.approx(np.sqrt((99 + 9.6**2 + 0.8**2) / 100), abs=0.03)
    assert (check["after"]["ce90"], check["share_in_circle"]) == (pytest.approx(1, abs=0.05), 0)
    assert check["after_metres"]["mean"] == pytest.approx([-0.69 * 30, -0.8 * 30], abs=1)
    assert check["before"]["rmse"] == pytest.approx(np.hypot(21.9, 14.4), abs=0.3)


def test_the_points_own_error_widens_their_circles(registered, truth):
    rough = truth + np.hstack([np.zeros((100, 2)), 0.5 * noise(0, 100, 2)])
    check = registered.check(rough, points_sigma=0.5)
    assert (check.share_in_circle, check.error_per_sigma) == pytest.approx((0.95, 1), abs=0.1)
    assert "Sigma holds" in rae("check", registered.folder, table(rough), "--points-sigma", 0.5).out
    frame = pandas.DataFrame(rough, columns=HEADER.split(",")).iloc[:, ::-1]
    assert registered.check(frame, points_sigma=0.5) == check


def test_a_spreadsheet_of_named_map_coordinates_is_read(easy, registered):
    places = easy[0].template.ground(PIXELS[:3])
    rows = [
        f"P{n};{x:.2f};{y:.2f};{col};{row}" for n, ((x, y), (col, row)) in enumerate(zip(places, PIXELS, strict=False))
    ]
    text = "\r\n".join(["Survey of May", "", "Name;Ref X;Ref Y;Tmpl col;Tmpl row", *rows, "far;1;2;3;4", ";;;;"])
    Path("points.csv").write_text(text.replace(".", ","), "utf-16")
    check = registered.check("points.csv")
    assert (sorted(point.name for point in check.points), check.left_out) == (["P0", "P1", "P2"], ["far"])
    assert check.after.rmse < 0.1


@pytest.mark.parametrize("cell", ["5,397,285.5", "5.397.285,5", "5\u202f397\u202f285,5", "5'397'285.5"])
def test_grouped_digits_are_read_and_units_totals_and_notes_are_not_points(cell):
    lines = ["id;tmpl_col;tmpl_row;ref_x;ref_y", ";px;px;m;m", f"7;1.234;2,5;451 000;{cell}", "Mean;1;2;3;4", "By GNSS"]
    Path("points.csv").write_text("\n".join(lines), "utf-8")
    points = read_point_table(Path("points.csv"))
    assert points.names == ["7"]
    assert (points.template.tolist(), points.reference.tolist()) == ([[1.234, 2.5]], [[451_000, 5_397_285.5]])


def test_a_data_frame_may_have_names_and_map_coordinates(easy, registered):
    (col, row), (x, y) = PIXELS[:3].T, easy[0].template.ground(PIXELS[:3]).T
    frame = pandas.DataFrame({"name": list("abc"), "ref_x": x + np.array([0, 60, 0]), "ref_y": y, "tmpl_col": col})
    with pytest.raises(InputError, match="Add tmpl_col and tmpl_row"):
        registered.check(frame)
    worst = registered.check(frame.assign(tmpl_row=row)).points[0]
    assert (worst.name, worst.error) == ("b", pytest.approx(2, abs=0.1))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{HEADER}\n", "no points"),
        ("a,b\n1,2\n", "Add that header"),
        ("tmpl_col,tmpl_row\n1,2\n", "Add ref_col"),
        (f"{HEADER}\n1,2,3,4\n1,2,n/a,4\n", "line 3 has 'n/a' as ref_col"),
        (f'{HEADER}\n1,2,"1,234",4\n', "line 2 has '1,234' as ref_col"),
        (f"{HEADER}\n1,5,2,3,4\n", "more cells"),
        (f"{HEADER}\n1,2,450000,5400000\n", "all four are pixels"),
    ],
)
def test_a_bad_table_names_the_cause(registered, text, expected):
    Path("points.csv").write_text(text)
    said = rae("check", registered.folder, "points.csv")
    assert (said.status, "points.csv" in said.err, expected in said.err) == (2, True, True)


def test_the_misplacement_is_that_which_was_simulated(registered):
    found = read_result(registered.folder).misplacement
    assert found.before.mean == pytest.approx((-21.3, 13.6), abs=0.2)
    assert found.before_metres.mean == pytest.approx((-21.3 * 30, -13.6 * 30), abs=12)
    assert found.after.rmse < found.after.ce90 < 0.2
    columns = found.profiles["columns"]
    slopes = np.polyfit(columns.at, columns.before, 1)[0]
    assert slopes == pytest.approx([-0.003, -np.radians(0.3)], abs=0.0006)  # its scale and its rotation
    assert (columns.points.sum(), list(found.profiles)) == (found.points, ["columns", "rows"])


def test_a_profile_leaves_out_empty_bins():
    heights = np.repeat([100.0, 900.0], 50)
    offsets = np.column_stack([heights / 100, np.tile([-1, 1], 50)])
    profile = Profile.along(heights, Offsets(offsets, offsets, 0 * offsets))
    assert (profile.at.tolist(), profile.before.tolist()) == ([100, 900], [[1, 0], [9, 0]])
    assert profile.before_std.tolist() == [[0, 1], [0, 1]]
