"""One round of the search: which fragments, where, and in how wide a zone."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.geometry.sampling import spread_order, tiling
from rae_core.imaging.image import Image, WorkingImage
from rae_core.imaging.terrain import Terrain
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.matching.fragments.cutting import Fragments, ImagePair
from rae_core.matching.fragments.layout import overlapping_centres
from rae_core.matching.fragments.match import MatchSettings, match
from rae_core.matching.fragments.stable import StableReference
from rae_core.model.alignment import SMALLEST_AUTO_FRAGMENT
from rae_core.model.polynomial_model import prediction_variance
from rae_core.model.records import CoarseAlignment, FragmentRange, RoundState, SearchResult
from rae_core.settings import SearchSettings


@dataclass(frozen=True)
class ShardSpec:
    """Shard `shard` of `shards`, of a round that may reach `count` fragments out of the run's `total`."""

    count: int
    total: int
    shard: int = 0
    shards: int = 1


def search_round(
    images: tuple[WorkingImage, WorkingImage],
    terrain: Terrain | None,
    start: CoarseAlignment,
    previous: RoundState | None,
    share: ShardSpec,
    settings: SearchSettings,
    progress: Callable[[float], None] = lambda _: None,
    stable: Image | None = None,
) -> SearchResult:
    """Match this round's fragments between `images` (reference, template).

    Once there is a model, all fragments so far are matched again inside
    d_max(k) = min(6·σ_reg(k) + margin, d_max0). Until then, only the new ones, in the whole zone.
    With `stable`, which is finite on some of the reference's pixels, only that ground is matched.
    """
    size = start.fragment_size if settings.fragment_size == "auto" else settings.fragment_size
    if stable is not None:
        images = StableReference.of(images[0], stable).image, images[1]
        room = len(overlapping_centres(images, start.model, size, FRAGMENTS.enough_stable, settings.seed))
        if room < FRAGMENTS.enough_stable and settings.fragment_size == "auto":
            size = SMALLEST_AUTO_FRAGMENT
    guide = previous.solution.guide if previous and previous.solution else None
    model = guide.model if guide else start.model
    as_paper = settings.strategy == "paper"

    if as_paper:
        centres = _template_centres(images, start, size, settings.seed)
    else:
        centres = overlapping_centres(images, start.model, size, share.total, settings.seed)
    centres = centres[: share.total]
    blind = as_paper and guide is None
    first = previous.batch.last if blind and previous else 0
    most = min(len(centres), settings.max_blind_fragments) if blind else len(centres)
    last = min(share.count, most)

    if as_paper:
        fragments = _projected(centres[:last], start, model.to_reference(centres[:last], terrain))[first:]
    else:
        fragments = Fragments.around(centres[:last], model, terrain, start.zone)
    if guide:
        design = model.design(fragments.template, model.heights(fragments.template, terrain))
        zone = settings.zone_sigmas * np.sqrt(prediction_variance(design, guide.covariance)) + settings.zone_margin
        fragments = replace(fragments, zone=np.minimum(zone, max(start.zone, settings.zone_margin)))

    # Every shard works out all of the geometry, so that rounding does not depend on the split.
    by_row = np.argsort(fragments.reference[:, 1], kind="stable")
    mine = fragments[np.array_split(by_row, share.shards)[share.shard]]
    with_heights = replace(model, relief=model.relief or start.possible_relief)
    pair = ImagePair(images[0].pixels, images[1].pixels, start.comparison, with_heights, terrain, start.followed)
    found = match(pair, mine, MatchSettings(size, settings.min_correlation, settings.max_candidates), progress)
    return SearchResult(
        found, FragmentRange(first, last, len(centres), size, last < most, settings.fragments == "auto")
    )


def _template_centres(
    images: tuple[WorkingImage, WorkingImage], start: CoarseAlignment, size: int, seed: int
) -> np.ndarray:
    """The paper tiles the template; any fragment whose zone reaches the reference may match."""
    reference, template = images
    centres = tiling(template.shape, size)
    expected = start.model.to_reference(centres)
    near = start.zone * (lattice((2, 2), 5) - 1) / 2**0.5
    reachable = np.any([reference.covers(expected + offset) for offset in near], axis=0)
    return centres[spread_order(centres, template.covers(centres) & reachable, seed)]


def _projected(centres: np.ndarray, start: CoarseAlignment, expected: np.ndarray) -> Fragments:
    """Fragments shaped by the initial rotation and scale, which stay fixed (section 3.3)."""
    steps = affine.linear_part(affine.similarity(-start.rotation, 1 / start.scale, np.zeros(2)))
    count = len(centres)
    return Fragments(
        np.arange(count),
        centres,
        np.floor(expected) + 0.5,
        np.tile(steps, (count, 1, 1)),
        np.full(count, start.zone),
    )
