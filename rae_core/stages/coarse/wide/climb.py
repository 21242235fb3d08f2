"""From a candidate to the nearest peak of correlation over all affine maps, and that peak's score."""

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, lattice, mesh
from rae_core.stages.coarse.constants import WIDE
from rae_core.stages.coarse.wide.correlation import PeriodicCanvas
from rae_core.stages.coarse.wide.orientations import Orientations, cell_map
from rae_core.stages.coarse.wide.sweep import Candidate, cell_size

_HALF_STEPS = np.array([[0, 0], [0.5, 0], [-0.5, 0], [0, 0.5], [0, -0.5]])


def climb(
    images: tuple[Orientations, Orientations], start: affine.AffineCoefficients, cells: float
) -> affine.AffineCoefficients:
    """Gauss-Newton steps on the overlap, with the smaller image `cells` wide.

    Where the template t shows the reference r displaced by d, t ≈ k·r + k·d·∇r. A regression of t on r and
    on ∇r times (x, y, 1) gives both the correlation k and the affine d.
    """
    reference, template = images
    origin, cell, (rows, cols) = overlap_cells(images, start, cells)
    maps = np.array([cell_map(affine.IDENTITY, origin + step * cell, cell) for step in _HALF_STEPS])
    own, right, left, below, above = reference.draw(maps, cell, (rows, cols)).reshape(5, -1)
    middle = np.array([cols, rows]) / 2
    terms = np.array([*(mesh(range(cols), range(rows)).reshape(-1, 2) - middle).T, np.ones(rows * cols)])
    design = np.vstack([own, (right - left) * terms, (below - above) * terms], dtype=np.complex64).view(np.float32)

    to_template = affine.matrix(cell_map(affine.invert(start), origin + middle * cell, cell))
    uncentre, width = affine.matrix(affine.translation(*-middle)), cell / affine.pixel_size(affine.linear_part(start))
    for _ in range(WIDE.climb_steps):
        other = template.draw((to_template @ uncentre)[None, :2], width, (rows, cols)).ravel().view(np.float32)
        normal = ((design * (other != 0)) @ design.T).astype(float)
        gain, *moves = np.linalg.solve(normal + np.diag(1e-3 * np.diag(normal) + 1e-9), design @ other)
        if gain <= 0:
            break
        step = np.reshape(moves, (2, 3)) / gain
        size = float(np.linalg.norm(step * [cells / 2, cells / 2, 1]))  # cells, at a corner
        to_template = to_template @ np.linalg.inv(np.eye(3) + np.vstack([step / max(size, 1), np.zeros(3)]))
        if size < WIDE.climb_settled:
            break
    return affine.compose(cell_map(affine.IDENTITY, origin + middle * cell, cell), affine.invert(to_template))


def overlap_cells(
    images: tuple[Orientations, Orientations], transform: affine.Map, cells: float
) -> tuple[np.ndarray, float, Shape]:
    """A grid around the overlap: its first point and its cell, in reference pixels, and its shape."""
    cell = cell_size(images, affine.linear_part(transform), cells)
    corners = np.clip(affine.apply(transform, lattice(images[1].shape, 2)), 0, images[0].shape[::-1])
    cols, rows = (np.ptp(corners, axis=0) / cell + 1).astype(int).tolist()
    return corners.min(axis=0), cell, (rows, cols)


def score(
    images: tuple[Orientations, Orientations], transform: affine.AffineCoefficients, cells: float
) -> list[Candidate]:
    """The map with its z-score, and the best other shift of it, which is high if the scene repeats itself."""
    linear, position = affine.linear_part(transform), affine.apply(transform, images[1].centre)
    canvas = PeriodicCanvas.holding(*images, linear[None], cell_size(images, linear, cells)).through(position)
    ((surface,),) = canvas.surfaces(linear[None])
    found = surface[canvas.within(position, canvas.cell / 2)].max(initial=0)
    surface[canvas.within(position, WIDE.same_peak * cells * canvas.cell)] = 0
    other = canvas.position(np.array(np.unravel_index(surface.argmax(), surface.shape)[::-1]))
    rival = affine.compose(affine.translation(*other - position), transform)
    return [Candidate(transform, float(found), cells), Candidate(rival, float(surface.max()), cells)]
