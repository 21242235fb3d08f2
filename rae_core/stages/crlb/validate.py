"""Keeping the candidates that could be located accurately (paper, section 3.5)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rae_core.imaging.noise import NoiseModel
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.correspondences import Candidates, Texture
from rae_core.model.records import SearchResult, Validation
from rae_core.settings import BoundSettings
from rae_core.stages.crlb.constants import CRLB
from rae_core.stages.crlb.dense import dense_bound
from rae_core.stages.crlb.spectral import spectral_bound
from rae_core.stages.crlb.texture import PairNoise, fit_texture
from rae_core.util.threads import in_threads

_BATCH = {"spectral": 512, "dense": 4}


def validate(
    search: SearchResult,
    comparison: SimilarityMeasure,
    noises: tuple[NoiseModel, NoiseModel],
    settings: BoundSettings,
    progress: Callable[[float], None] = lambda _: None,
) -> Validation:
    """Fit each candidate's texture and bound, and keep those with σ_LB under the limit.

    σ_PC = σ_LB / √efficiency (equation 3). The bound knows only round peaks, so gradient matches also
    pay for their elongation.
    """
    candidates, step = search.candidates, _BATCH[settings.bound]
    batches = [candidates[start : start + step] for start in range(0, max(len(candidates), 1), step)]
    bounds, textures = [], []
    for bound, texture in in_threads(lambda batch: _fit(batch, comparison, noises, settings), batches):
        bounds.append(bound)
        textures.append(texture)
        progress(len(bounds) / len(batches))
    bound = np.concatenate(bounds)
    inflation = 1.0 if comparison.features == "intensity" else candidates.elongation
    matches = candidates.validated(bound, bound * np.sqrt(inflation / settings.efficiency))
    passed = bound < settings.max_bound
    return Validation(matches[passed], Texture.join(textures)[passed], len(candidates), search.batch)


def _fit(
    batch: Candidates, comparison: SimilarityMeasure, noises: tuple[NoiseModel, NoiseModel], settings: BoundSettings
) -> tuple[np.ndarray, Texture]:
    if not len(batch):
        return np.zeros(0), Texture(*np.zeros((4, 0)))
    patches, valid_share = _filled(batch.patches)
    levels = patches.mean(axis=(2, 3), dtype=float)
    preprocessings = comparison.reference, comparison.template
    variance = [preprocessings[i].noise_variance(noises[i], levels[:, i]) for i in (0, 1)]
    noise = PairNoise(np.column_stack(variance), (noises[0].sigma_c, noises[1].sigma_c))
    texture = fit_texture(patches, noise)
    if comparison.features != "intensity":
        # Where contrast flips inside a fragment its intensities cancel, though its edges still match.
        stronger = np.abs(texture.correlation) > batch.correlation
        edges = np.minimum(batch.correlation, CRLB.max_correlation)
        texture = replace(texture, correlation=np.where(stronger, texture.correlation, edges))
    form = dense_bound if settings.bound == "dense" else spectral_bound
    return form(texture, noise, patches.shape[-1]) / np.sqrt(valid_share), texture


def _filled(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Patches with gaps closed by a smooth mean of the pixels valid in both, and the share of those."""
    valid = np.isfinite(patches).all(axis=1, keepdims=True)
    share = valid.mean(axis=(1, 2, 3))
    gappy = np.flatnonzero(share < 1)
    index = np.arange(patches.shape[-1])
    blur = (1.0 + (index[:, None] - index) ** 2) ** -2
    known, values = valid[gappy], patches[gappy]
    filled = patches.copy()
    smooth = blur @ np.where(known, values, 0) @ blur / (blur @ known @ blur)
    filled[gappy] = np.where(known, values, smooth)
    return filled, share
