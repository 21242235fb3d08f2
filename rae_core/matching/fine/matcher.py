"""Where a tile's own pixels show that the ground lies elsewhere than the present field says."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from rae_core.geometry import affine
from rae_core.geometry.grid import Window, grown, mesh, window_shape
from rae_core.imaging.filters import smoothed, tent
from rae_core.imaging.image import decimate
from rae_core.matching.fine.constants import FINE
from rae_core.matching.fine.features import band_features
from rae_core.matching.fine.odds import correlation_gain, predictors, region_evidence
from rae_core.matching.fine.patches import guess_lags, wants_far_search
from rae_core.matching.fine.search import search
from rae_core.matching.fine.sums import FINE_CELL, MISFIT, TENSOR, VALID, Layers, correlation, refined, roundness, step
from rae_core.matching.measurements import CELL
from rae_core.matching.overlay import Overlay
from rae_core.model.alignment import Alignment
from rae_core.model.calibration import Calibration
from rae_core.model.pair import Pair
from rae_core.model.variances import Variances
from rae_core.util.robust import quantile

_WHOLE = 0.9  # valid share from which a cell counts
_TERMS = ("fine_match", "ambiguity", "occlusion", "rejected_match")
_HALO = FINE.patch // FINE_CELL  # cells around a tile, so that paths and windows run on across its edge
_INNER = np.s_[..., _HALO:-_HALO, _HALO:-_HALO]


@dataclass(frozen=True)
class FineMeasurements:
    """Over cells of 2 pixels, in reference working pixels. `displacement` (2, rows, cols) adds to the present field.

    `evidence` (4, rows, cols) holds: the variance that the fine lags bring; the Cramér-Rao bound at the present lag;
    how far a cell's own pixels match, from 0 to 1; and whether its fine lag is followed. `variances` has the terms
    of the first, over cells of 8 pixels. Of each of those, the share `confirmed` matches in both components.
    """

    displacement: np.ndarray
    evidence: np.ndarray
    variances: Variances = field(default_factory=Variances)
    confirmed: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.float32))


@dataclass(frozen=True)
class FineMatcher:
    """It looks for motion of up to `reach` working pixels, and leaves the field alone between unlike images."""

    factor: int
    reach: float
    calibration: Calibration

    def nothing(self, window: Window) -> FineMeasurements:
        rows, cols = window_shape(window)
        layers = np.zeros((6, rows // FINE_CELL, cols // FINE_CELL), np.float32)
        layers[4] = 1  # nothing speaks against the present field
        terms = np.zeros((len(_TERMS), rows // CELL, cols // CELL), np.float32)
        return FineMeasurements(layers[:2], layers[2:], Variances(_TERMS, terms), np.zeros_like(terms[0]))

    def measure(self, pair: Pair, alignment: Alignment, window: Window) -> FineMeasurements:
        overlay, model, measured = Overlay(pair, alignment, self.factor), alignment.model, self.nothing(window)
        around = grown(window, _HALO * FINE_CELL)
        rows, cols = (np.arange(axis.start, axis.stop, FINE_CELL) + FINE_CELL / 2 for axis in around)
        nodes = mesh(cols, rows) * self.factor
        present = _present_lags(overlay, nodes)
        tile = _Tile.of(overlay, around, present, math.ceil(self.reach / self.factor))
        if tile is None:
            return measured

        variance, bound, matched, followed = measured.evidence
        squared_pixel = affine.pixel_size(overlay.to_working()) ** 2
        bound[:], matched[:] = tile.bound[_INNER] * squared_pixel, tile.matched(tile.sums)[_INNER]
        is_textured = tile.roundness[_INNER] > 0.5  # and not a straight edge
        measured.confirmed[:] = decimate(matched * is_textured, CELL // FINE_CELL)
        if (guess := tile.guess()) is None:
            return measured

        lags, sums, taken, terms = tile.followed(guess, self.calibration)
        before, after = (model.to_reference(nodes + self.factor * each, pair.terrain) for each in (present, lags))
        measured.displacement[:] = np.where(taken, np.moveaxis(after - before, -1, 0), 0)[_INNER]
        matched[:], followed[:] = tile.matched(np.where(taken, sums, tile.sums))[_INNER], taken[_INNER]
        measured.confirmed[:] = decimate(matched * is_textured, CELL // FINE_CELL)
        for name, term, mean in zip(_TERMS, terms[_INNER], measured.variances.layers, strict=True):
            term = term * np.float32(squared_pixel * self.calibration.weight(name))
            variance += term
            mean[:] = decimate(term, CELL // FINE_CELL)
        return measured


def _present_lags(overlay: Overlay, nodes: np.ndarray) -> np.ndarray:
    """The field at `nodes` (rows, cols, 2), as lags on the template's grid."""
    model, terrain, present = overlay.alignment.model, overlay.pair.terrain, overlay.estimate.field
    if present.rigid:
        return np.zeros(nodes.shape, np.float32)
    placed = model.to_reference(nodes, terrain) + present.at_mesh(nodes)
    # On rigid ground the lags are rounding noise, whose sign must not decide which pixels a cell is searched in.
    return np.nan_to_num((model.to_template(placed, terrain) - nodes) / overlay.factor).round(6).astype(np.float32)


class _Tile:
    """The features of a window, and their `sums` at the `present` lags. Lengths are pixels of its level."""

    def __init__(self, layers: Layers, present: np.ndarray, sums: np.ndarray, typical: float, reach: int) -> None:
        self.layers, self.present, self.sums, self.typical, self.reach = layers, present, sums, typical, reach
        self.stepped, self.bound = _one_step(sums, present)
        self.roundness = roundness(smoothed(sums[TENSOR], tent(2)))

    @classmethod
    def of(cls, overlay: Overlay, window: Window, present: np.ndarray, reach: int) -> "_Tile | None":
        """None where the images are too unlike for small windows."""
        template = band_features(overlay.template_pixels(window))

        def layers_within(lags: int, sign: float = 1.0) -> Layers:
            margin = lags + FINE.lags + math.ceil(np.abs(present).max())
            return Layers(
                template * np.float32(sign), band_features(overlay.reference_pixels(grown(window, margin))), margin
            )

        layers = layers_within(min(reach, FINE.near_reach))
        sums = layers.sums(present)
        valid = sums[VALID] > _WHOLE
        typical = quantile(_correlation(sums)[valid], 0.5) if valid.sum() >= FINE.patch**2 else 0.0
        if abs(typical) < FINE.alike:
            return None
        is_far = wants_far_search(_unexplained(sums, abs(typical)))
        if is_far or typical < 0:
            layers = layers_within(reach if is_far else min(reach, FINE.near_reach), np.sign(typical))
        return cls(layers, present, layers.sums(present) if typical < 0 else sums, abs(typical), reach)

    def matched(self, sums: np.ndarray) -> np.ndarray:
        """(rows, cols), from 0 to 1. The less alike the images, the larger the window that it takes to tell."""
        k = np.abs(_correlation(sums, max(round(FINE.matched_radius / self.typical), FINE.radii[0])))
        return np.clip(0.5 + (k - FINE.matched_share * self.typical) / FINE.matched_width, 0, 1)

    def guess(self) -> np.ndarray | None:
        """The lags around which to search, if one Gauss-Newton step from them shows a region that has moved."""
        guess = guess_lags(self.layers, self.present, _unexplained(self.sums, self.typical), self.reach)
        rough = self.stepped if guess is self.present else _one_step(self.layers.sums(guess), guess)[0]
        gain = correlation_gain(self.sums, self.layers.sums(rough), rough)
        evidence = region_evidence(gain > FINE.least_gain, gain, self.roundness).max()
        is_bent = np.abs(self.present).max() > 1
        return guess if evidence > (FINE.least_region if is_bent else FINE.first_region) else None

    def followed(
        self, guess: np.ndarray, calibration: Calibration
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The fine lags, their sums, which cells follow them, and the variances (4, rows, cols) of the `_TERMS`."""
        lags, ambiguity = search(self.layers, guess, self.typical)
        lags, bound = refined(self.layers, lags)
        sums, valid = self.layers.sums(lags), self.sums[VALID] > _WHOLE
        gain, change = correlation_gain(self.sums, sums, lags), np.linalg.norm(lags - self.present, axis=-1)
        intercept, *slopes = calibration.odds
        probability = valid * special.expit(intercept + np.tensordot(slopes, predictors(gain, change, bound), 1))
        occlusion = np.minimum(_loop_gap(lags, np.where(valid, _correlation(sums), -np.inf)), change) ** 2 / 2
        rejected = probability * np.maximum(change**2 / 2 - FINE.rival_noise * bound, 0)
        taken = region_evidence(probability > 0.5, gain, self.roundness) > FINE.least_region
        return lags, sums, taken, np.array([bound * taken, ambiguity * taken, occlusion * taken, rejected * ~taken])


def _correlation(sums: np.ndarray, radius: int = 2) -> np.ndarray:
    return correlation(smoothed(sums[MISFIT], tent(radius)))


def _unexplained(sums: np.ndarray, typical: float) -> np.ndarray:
    """The cells that correlate far less than is typical, with either sign: contrast may flip in places."""
    return (sums[VALID] > _WHOLE) & (np.abs(_correlation(sums)) < FINE.matched_share * typical)


def _one_step(sums: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lags after one Gauss-Newton step in the smallest window, and their bound."""
    best, bound = step(sums, lags, FINE.radii[-1])
    return lags + np.clip(best - lags, -FINE.longest_step, FINE.longest_step), bound


def _loop_gap(lags: np.ndarray, k: np.ndarray) -> np.ndarray:
    """(rows, cols): how far from each cell the way back ends, or zero if it closes its loop.

    The way back from a place in the reference leads to the best correlated of the cells that land on it. Ground that
    is hidden in the reference has no place of its own there, and so loses.
    """
    places = np.rint(np.indices(k.shape) + np.moveaxis(lags, -1, 0)[::-1] / FINE_CELL).astype(int).reshape(2, -1)
    places -= places.min(axis=1, keepdims=True)
    place = np.ravel_multi_index(tuple(places), tuple(places.max(axis=1) + 1))
    best = np.full(place.max() + 1, -np.inf, k.dtype)
    np.maximum.at(best, place, k.ravel())
    winners = np.flatnonzero(k.ravel() == best[place])
    owner = np.zeros(len(best), int)
    owner[place[winners]] = winners
    gap = np.linalg.norm(lags.reshape(-1, 2)[owner[place]].reshape(lags.shape) - lags, axis=-1)
    return np.where(gap > FINE.same_ground, gap, 0)
