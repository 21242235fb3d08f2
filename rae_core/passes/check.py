"""The check of a polynomial against a field, at the same fineness whatever the size of the overlap."""

from dataclasses import replace

import numpy as np

from rae_core.fitting.field.constants import FIELD
from rae_core.geometry import affine
from rae_core.geometry.grid import Window, clipped, grown, relative, tiles, window_origin, window_shape
from rae_core.imaging.image import WorkingImage, coverage_of, read_window
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.cells.screen import CellScreen
from rae_core.matching.measurements import CELL, solved
from rae_core.model.alignment import Alignment
from rae_core.model.calibration import Calibration
from rae_core.model.field import FieldEstimate
from rae_core.model.pair import Pair
from rae_core.model.variances import Variances
from rae_core.passes.loop import measure, run_passes
from rae_core.passes.schedule import check_passes, field_passes, overview_passes
from rae_core.util.threads import in_threads

_SCREEN = CellScreen(2)
_SPACING = CELL * _SCREEN.factor
_HALO = 2  # cells around a crop


def check(pair: Pair, alignment: Alignment, reach: float | None, calibration: Calibration) -> FieldEstimate:
    """The displacement from the alignment's model, for motion of up to `reach` working pixels."""
    if pair.area > FIELD.check_area:
        return _check_in_crops(pair, run_passes(pair, alignment, overview_passes(pair.area)), reach, calibration)
    first, *rest = check_passes(reach, calibration)
    stepped = run_passes(pair, alignment, [first])
    if stepped.surveyed.field.rigid and stepped.surveyed.confirmed_share >= FIELD.well_confirmed:
        return run_passes(pair, stepped, rest).surveyed
    return run_passes(pair, alignment, field_passes(pair.area, reach, calibration)).surveyed


def _check_in_crops(pair: Pair, alignment: Alignment, reach: float | None, calibration: Calibration) -> FieldEstimate:
    """Every cell is screened, and the most suspect crops are checked as small pairs are.

    In the others, a cell that failed the screen is unconfirmed, and any displacement that it showed counts as error.
    """
    screened = measure(pair, alignment, _SCREEN)
    scene = alignment.surveyed.on_cells(_SPACING, screened.overlap.shape)
    error = np.mean(solved(screened.cells) ** 2, axis=0) * _SCREEN.factor**2 * (screened.cells[0] > CELLS.screened_gain)
    variances = scene.variances.add("screened_motion", error).weighted(calibration.weights).as_dict()
    displacement, confirmed = scene.field.displacement.copy(), scene.confirmed * screened.confirmed

    def check_crop(cells: Window) -> FieldEstimate:
        around = clipped(grown(cells, _HALO), error.shape)
        checked = check(*_cropped(pair, replace(alignment, estimate=scene), around), reach, calibration)
        col, row = window_origin(relative(cells, around))
        return checked.on_cells(_SPACING, window_shape(cells), (col * _SPACING, row * _SPACING))

    crops = _most_suspect(screened.cells[0], (screened.overlap == 1) * (1 - screened.confirmed))
    for cells, crop in zip(crops, in_threads(check_crop, crops), strict=True):
        displacement[cells], confirmed[cells] = crop.field.at_mesh(crop.field.nodes()), crop.confirmed
        terms = crop.variances.as_dict()
        for name in dict.fromkeys([*variances, *terms]):
            variances.setdefault(name, np.zeros_like(error))[cells] = terms.get(name, 0)
    ledger = Variances.of(**variances)
    field = replace(scene.field, displacement=displacement, variance=np.zeros_like(error) + ledger.total)
    return replace(scene, field=field, confirmed=confirmed, variances=ledger)


def _most_suspect(moved: np.ndarray, unmatched: np.ndarray) -> list[Window]:
    """Crops of cells (rows, cols): first those that have `moved`, then those that are `unmatched` in part.

    Ground that moved beyond the screen's reach looks like cloud. Where a crop is half matched, a search can tell.
    """
    crops = list(tiles(moved.shape, (FIELD.crop // _SPACING,) * 2))
    ranks = [(max(moved[cells].max() - CELLS.screened_gain / 2, 0), unmatched[cells].std()) for cells in crops]
    order = sorted((n for n, rank in enumerate(ranks) if any(rank)), key=ranks.__getitem__, reverse=True)
    return [crops[n] for n in order[: FIELD.most_crops]]


def _cropped(pair: Pair, alignment: Alignment, cells: Window) -> tuple[Pair, Alignment]:
    """The same for the part of the template under some `cells`."""
    rows, cols = (slice(axis.start * _SPACING, axis.stop * _SPACING) for axis in cells)
    pixels, origin = read_window(pair.template.pixels, (rows, cols)), window_origin((rows, cols))
    template = WorkingImage(pixels, coverage_of(pixels), pair.template.kind, pair.template.level)
    terrain, relief = pair.terrain, alignment.model.relief
    if terrain and relief and relief.under == "template":
        terrain = terrain.seen_through(affine.translation(*origin))
    estimate = alignment.surveyed.on_cells(_SPACING, window_shape(cells), origin)
    cropped = replace(alignment, model=alignment.model.from_origin(origin), estimate=estimate)
    return Pair(pair.reference, template, terrain), cropped
