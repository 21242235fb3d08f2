"""Simulated pairs that each take a different route to their start. Each function writes one, and gives its files."""

from dataclasses import replace

import numpy as np
from rasterio import Affine
from scipy import ndimage
from support import noise, optical_pair, read, save

from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.far_off import turned
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry.interpolation import bilinear
from rae_core.geometry.viewing import View


def turned_picture(folder):
    """No georeferencing, and a turn of 131°: only the wide search finds it."""
    pair = turned(optical_pair((200, 200)), 131, (0.8, 0.8), shift=(10, -20))
    return (
        pair.reference.write(folder / "reference.tif", georeferenced=False),
        pair.template.write(folder / "template.tif", georeferenced=False),
    )


def chip_far_off(folder, claimed=400):
    """A chip from column 700 of a large scene. If it claims to lie far from there, the first window misses it."""
    pixels, profile = read(optical_pair((260, 260)).reference.write(folder / "part.tif"))
    scene = pixels.mean() + noise(5, 700, 1300)
    scene[220:480, 670:930] = pixels
    transform = profile["transform"] * Affine.translation(claimed, 250)
    chip = save(folder / "chip.tif", scene[250:450, 700:900], profile, transform=transform)
    return save(folder / "scene.tif", scene, profile), chip


def radar_over_hills(relief, side):
    """The pair itself. Relief displaces the radar image so much that no one affine wins the vote."""
    radar, shape = Sensor("sar", view=View(38, 260), orthorectified=False), (side, side)
    return simulate_pair(Sensor(), radar, Landscape(3, relief=relief), shape, misplacement(shape, (60, -45)), 20.0)


def warped(amplitude, width):
    """The pair itself, displaced at random by `amplitude` pixels per axis, in bends of about `width` pixels.

    Wide bends spread the vote. Narrow ones, like roofs that each lean their own way, scatter every sharp match.
    """
    offsets = np.stack([ndimage.gaussian_filter(noise(seed, 320, 320), width) for seed in (1, 2)], axis=-1)
    offsets *= amplitude / offsets.std()
    pair = optical_pair((320, 320))
    return replace(pair, template=replace(pair.template, deformation=lambda pixels: bilinear(offsets, pixels)))
