"""Blocks of pictures, and mosaics."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from support import rae

from rae_core.experiments.simulation.blocks import simulate_block
from rae_core.geometry.grid import lattice
from rae_tasks import read_stack, register_stack

SIDE = 160
POINTS = lattice((SIDE, SIDE), 4)


def errors_of(block, stack, numbers):
    """(frames, points) in the reference's pixels, and sigma."""
    found = np.array([stack.result(f"frame_{number:03}").transform(POINTS) for number in numbers])
    truth = np.array([block.truth(number, POINTS) for number in numbers])
    return np.linalg.norm(block.reference.grid.to_pixels(found[..., :2]) - truth, axis=-1), found[..., 2]


def test_tilted_frames_reach_an_orthoimage_through_each_other_and_one_comes_later():
    block = simulate_block(0, 1, 5, SIDE, tilt=0.05)
    paths, reference = block.write(Path("frames"))
    *early, last = np.argsort([block.truth(number, POINTS)[:, 0].mean() for number in range(5)])
    stack = register_stack([paths[each] for each in sorted(early)], "out", reference=reference, no_export=True)
    assert {stack.result(scene.name).order for scene in stack.scenes} == {"projective"}
    later = shutil.move(paths[last], ".")
    shutil.rmtree("frames")
    stack = register_stack([later], "out", keep_fixed=True, no_export=True)
    assert block.truth(last, POINTS)[:, 0].min() > block.reference.grid.shape[1]
    error, sigma = errors_of(block, stack, range(5))
    assert error.max() < 0.6
    assert np.mean(error < 2.45 * sigma) > 0.85


def test_opposite_strips_keep_their_size_and_make_a_mosaic_without_seams():
    block = simulate_block(1, 2, 2, SIDE)
    paths, _ = block.write(Path("frames"))
    said = rae("stack", *paths, "--out", "out", "--mosaic")
    assert (said.status, said.err) == (0, "")
    with rasterio.open("out/mosaic.tif") as file, rasterio.open("out/mosaic_scenes.tif") as scenes:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        mosaic, numbers, grid = file.read(1, masked=True), scenes.read(1), file.transform
        assert scenes.tags()["SCENE_2"] == paths[1].stem
    assert np.array_equal(numbers > 0, ~mosaic.mask)

    stack, ratios = read_stack("out"), []
    for number, (path, frame) in enumerate(zip(paths, block.frames, strict=True)):
        with rasterio.open(f"out/{path.stem}/registered.tif") as file:
            assert (file.transform, file.shape) == (grid, mosaic.shape)
            assert file.read_masks(1).astype(bool).sum() == pytest.approx(SIDE**2, rel=0.2)
        rows, cols = np.nonzero(numbers == number + 1)
        pixels = stack.result(path.stem).inverse(np.column_stack(grid * (cols + 0.5, rows + 0.5)))[:, :2].astype(int)
        evenly_lit = frame.render()[pixels[:, 1].clip(0, SIDE - 1), pixels[:, 0].clip(0, SIDE - 1)] / frame.sensor.gain
        ratios.append(mosaic[rows, cols].mean() / evenly_lit.mean())
    gains = [frame.sensor.gain for frame in block.frames]
    assert max(gains) / min(gains) > 1.2
    assert max(ratios) / min(ratios) < 1.02


def test_a_mosaic_needs_the_scenes_rasters():
    said = rae("stack", "a.tif", "b.tif", "--out", "out", "--mosaic", "--no-export")
    assert said.status == 2
    assert "Drop one of the two" in said.err
