"""The truth of the simulated scenes, checked against their own pixels."""

import numpy as np
import pytest
from scipy import ndimage

from rae_core.experiments.simulation.scenes import scene
from rae_core.geometry.grid import inside, mesh


def detail(image):
    return image - ndimage.gaussian_filter(image, 2)


def likeness(reference, template, places, where):
    """The correlation of the template's detail with the reference's at `places` (rows, cols, 2)."""
    found = ndimage.map_coordinates(detail(reference), (places[where] - 0.5).T[::-1])
    return np.corrcoef(found, detail(template)[where])[0, 1]


def pixels_of(pair):
    return mesh(*map(np.arange, pair.template.grid.shape[::-1])) + 0.5


def truth_of(pair):
    """The true place of every template pixel, and its place if the ground were flat and still."""
    pixels = pixels_of(pair)
    return pair.reference.pixels(pair.template.ground(pixels)), pair.template.error(pixels)


@pytest.mark.parametrize(
    ("kind", "number"), [("buildings", 0), ("fault", 2), ("narrow_ice", 1), ("fast_ice", 0), ("creep", 0), ("creep", 1)]
)
def test_displaced_ground_matches_where_the_truth_says(kind, number):
    pair = scene(kind, number)
    images = pair.reference.render(), pair.template.render()
    truth, still = truth_of(pair)
    distance = np.linalg.norm(truth - still, axis=-1)
    moved = (distance > np.median(distance[distance > 0.1]) / 2) & inside(truth, pair.reference.grid.shape, -3)
    if kind == "buildings":  # only roofs that both images see: walls and edges differ between the views
        points = pair.template.ground(pixels_of(pair))
        level = ndimage.morphological_gradient(points[..., 2], 3) < 1e-6
        seen = ~pair.template.landscape.hidden(points, pair.reference.sensor.view)
        moved = ndimage.binary_erosion(moved & level & seen, np.ones((3, 3)), iterations=4)
    best = likeness(*images, truth, moved)
    assert best > 0.3
    assert best > likeness(*images, still, moved) + 0.1
    for nudge in 0.25 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]):
        assert best > likeness(*images, truth + nudge, moved)


def test_the_relief_under_a_rock_glacier_stays():
    pair = scene("creep", 0)
    slopes = [np.gradient(ndimage.gaussian_filter(each.render(), 6))[0] for each in (pair.reference, pair.template)]
    truth, still = truth_of(pair)
    moved = np.linalg.norm(truth - still, axis=-1) > 4
    gaps = [ndimage.map_coordinates(slopes[0], (at[moved] - 0.5).T[::-1]) - slopes[1][moved] for at in (still, truth)]
    assert np.std(gaps[0]) < np.std(gaps[1]) / 2


def test_buildings_hide_ground_from_the_other_view_only():
    pair = scene("buildings", 0)
    points = pair.template.ground(np.random.default_rng(0).uniform(0, 300, (5000, 2)))
    town = pair.template.landscape
    assert not town.hidden(points, pair.template.sensor.view).any()
    assert 0.02 < town.hidden(points, pair.reference.sensor.view).mean() < 0.3


def test_a_plain_texture_is_rigid():
    truth, still = truth_of(scene("plain", 0))
    np.testing.assert_allclose(truth, still, atol=1e-6)
