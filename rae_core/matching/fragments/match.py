"""Finding where fragments of the template lie in the reference (paper, section 3.3)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rae_core.imaging.features import gradient_features, shade
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.matching.fragments.correlate import correlate, neighbourhood, strongest_extrema, vertex, window_statistics
from rae_core.matching.fragments.cutting import Block, Fragments, ImagePair, cut_reference, cut_template
from rae_core.model.correspondences import Candidates
from rae_core.util.jit import kernel
from rae_core.util.threads import in_threads


@dataclass(frozen=True)
class MatchSettings:
    """Fragments of `size`², and up to `limit` extrema of each whose |k| exceeds `threshold`."""

    size: int
    threshold: float = 0.0
    limit: int = 1


def match(
    pair: ImagePair, fragments: Fragments, matching: MatchSettings, progress: Callable[[float], None] = lambda _: None
) -> Candidates:
    """Candidates in order of fragment, then of falling |k|.

    Intensities are searched on a half-pixel grid for extrema of either sign, and the smoother gradient
    features on whole pixels for maxima. Each is then refined by resampling the fragment until the peak
    lies at lag zero, where its interpolation has no bias.
    """
    fragments = fragments.along(pair.field) if pair.field else fragments
    blocks = fragments.blocks()
    parts = [Candidates.none(matching.size)]
    for part in in_threads(lambda rows: _match_block(pair, fragments[rows], matching), blocks):
        progress(len(parts) / len(blocks))
        parts.append(part)
    found = Candidates.join(parts)
    return found[np.argsort(found.fragment, kind="stable")]


def _match_block(pair: ImagePair, fragments: Fragments, matching: MatchSettings) -> Candidates:
    comparison, size, margin = pair.comparison, matching.size, pair.comparison.margin
    block = Block.read(pair, fragments, size + 2 * margin, math.ceil(fragments.zone.max()) + FRAGMENTS.slack)
    filters = np.array([comparison.reference.filters(), comparison.template.filters()])
    peaks = np.full((len(fragments), matching.limit, 4), np.nan)
    patches = np.empty((len(fragments), matching.limit, 2, size, size), np.float32)
    references = block.reference, block.reference_origin, fragments.reference
    templates = block.template, block.template_origin, fragments.template, fragments.steps, block.rises, block.slants
    threshold = float(matching.threshold)
    _match_all(references, templates, fragments.zone, filters, comparison.powers, threshold, peaks, patches)
    rows, ranks = np.nonzero(np.isfinite(peaks[..., 2]))
    found, peaks = fragments[rows], peaks[rows, ranks]
    position, heights = found.reference + peaks[:, :2], np.zeros(len(rows))
    if pair.model.relief is not None and pair.terrain is not None:
        # A match speaks for its whole fragment, so it is referred to the fragment's mean height.
        rises = block.rises[rows, margin : margin + size, margin : margin + size].mean(axis=(1, 2), dtype=float)
        under_template = pair.model.relief.under == "template"
        expected = found.reference - pair.field.at(found.template) if pair.field else found.reference
        heights = pair.terrain.at(found.template if under_template else expected) + rises
        position = position + rises[:, None] * pair.model.relief.lean
    return Candidates(
        found.number,
        found.template,
        position,
        heights,
        peaks[:, 2],
        found.zone,
        peaks[:, 3],
        patches[rows, ranks],
    )


@kernel
def _match_all(
    references: tuple[np.ndarray, tuple[int, int], np.ndarray],
    templates: tuple[np.ndarray, tuple[int, int], np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    zones: np.ndarray,
    filters: np.ndarray,
    powers: tuple[int, int],
    threshold: float,
    peaks: np.ndarray,
    patches: np.ndarray,
) -> None:
    """Fill `peaks` (n, limit, 4) with (col offset, row offset, k, elongation), and the aligned `patches`."""
    reference, reference_origin, expected = references
    template, origin, centres, steps, rises, slants = templates
    size, side = patches.shape[-1], rises.shape[-1]
    margin, intensity = (side - size) // 2, powers[0] == 0
    phases, min_valid = (2, 1.0) if intensity else (1, FRAGMENTS.min_valid_gradients)
    for n in range(len(zones)):
        reach = math.ceil(zones[n]) + FRAGMENTS.slack
        around = cut_reference(reference, reference_origin, expected[n], side + 2 * reach)
        shade(around, filters[0])
        window = gradient_features(around, filters[0], powers[0])
        filled, scale = window_statistics(window, size, min_valid)

        # The phases are ±¼ px: interpolation then smooths the noise of each alike.
        surface = np.empty((phases * len(scale), phases * len(scale)), np.float32)
        for phase in range(phases * phases):
            down, across = phase // phases, phase % phases
            x, y = (across + 0.5) / phases - 0.5, (down + 0.5) / phases - 0.5
            patch = cut_template(template, origin, centres[n], steps[n], rises[n], slants[n], x, y)
            shade(patch, filters[1])
            fragment = gradient_features(patch, filters[1], powers[1])
            part = correlate(fragment, filled, scale, min_valid)
            for row in range(len(part)):
                for col in range(len(part)):
                    surface[phases * row + down, phases * col + across] = part[row, col]

        extrema = strongest_extrema(surface, zones[n] * phases, threshold, intensity, peaks.shape[1])
        for rank in range(len(extrema)):
            row, col, sign = int(extrema[rank, 0]), int(extrema[rank, 1]), np.sign(extrema[rank, 2])
            dx, dy, _ = vertex(surface[row - 1 : row + 2, col - 1 : col + 2].astype(np.float64), sign)
            first_x = (col + 0.5 + min(max(dx, -0.6), 0.6)) / phases - 0.5 - reach
            first_y = (row + 0.5 + min(max(dy, -0.6), 0.6)) / phases - 0.5 - reach
            x, y, left, top, k, elongation = first_x, first_y, 0, 0, np.nan, np.nan
            for _ in range(FRAGMENTS.passes):
                left, top = round(x), round(y)
                patch = cut_template(template, origin, centres[n], steps[n], rises[n], slants[n], x - left, y - top)
                shade(patch, filters[1])
                near = neighbourhood(gradient_features(patch, filters[1], powers[1]), window, top + reach, left + reach)
                dx, dy, elongation = vertex(near, sign)
                k, step = near[1, 1], math.hypot(dx, dy)
                x, y = x + dx / max(2 * step, 1.0), y + dy / max(2 * step, 1.0)
                if step < FRAGMENTS.settled or math.hypot(x - first_x, y - first_y) > 1:
                    break
            distinct = math.isfinite(elongation) and math.hypot(x - first_x, y - first_y) <= 1
            for other in range(rank):  # two extrema of one ridge may settle on one peak
                distinct &= not math.hypot(x - peaks[n, other, 0], y - peaks[n, other, 1]) < 0.5
            if not (distinct and sign * k > threshold):
                continue
            peaks[n, rank, 0], peaks[n, rank, 1], peaks[n, rank, 2], peaks[n, rank, 3] = x, y, k, elongation
            for i in range(size):
                for j in range(size):
                    patches[n, rank, 0, i, j] = around[top + reach + margin + i, left + reach + margin + j]
                    patches[n, rank, 1, i, j] = patch[margin + i, margin + j]
