"""Both images on one coarse grid under a proposed alignment, for the gate's questions."""

from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, mesh
from rae_core.model.pair import Pair
from rae_core.stages.coarse.constants import GATE
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.wide.climb import climb, overlap_cells
from rae_core.stages.coarse.wide.orientations import cell_map, orientations_at


@dataclass(frozen=True)
class Overlaid:
    """Pooled orientations (rows, cols) of the `reference` and the `template`, complex, and zero outside each.

    `transform` takes template to reference working pixels, and `shapes` are the reference's and the template's.
    A cell is `cell` reference pixels wide, and `points` (rows, cols, 2) are the centres of the cells in those pixels.
    The smaller image is `cells` wide.
    """

    reference: np.ndarray
    template: np.ndarray
    points: np.ndarray
    cell: float
    cells: float
    transform: affine.AffineCoefficients
    shapes: tuple[Shape, Shape]

    @classmethod
    def at(cls, pair: Pair, proposal: Proposal) -> "Overlaid":
        """From the level on which the proposal won its vote."""
        reference, template = orientations_at(pair, proposal.factor)
        finest = min(reference.side, template.side) / proposal.factor / 2  # a cell pools two samples a side at least
        cells = min(GATE.cells, finest)
        transform = climb((reference, template), proposal.model.tangent(), cells)  # a vote's rotation is rough
        origin, cell, (rows, cols) = overlap_cells((reference, template), transform, cells)
        template_cell = cell / affine.pixel_size(affine.linear_part(transform))
        (own,) = reference.draw(cell_map(affine.IDENTITY, origin, cell)[None], cell, (rows, cols))
        (other,) = template.draw(cell_map(affine.invert(transform), origin, cell)[None], template_cell, (rows, cols))
        points = origin + cell * mesh(range(cols), range(rows))
        return cls(own, other, points, cell, cells, transform, (reference.shape, template.shape))
