"""How far features of the template lie from the same features of the reference, before and after the correction.

The statistics and profiles are those by which ESA's KARIOS judges the geometry of a product.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rae_core.model.correspondences import Matches
from rae_core.products.measures import stated_position
from rae_core.products.registration import Geometry, Registration

_MOST_BINS, _POINTS_PER_BIN = 16, 6
_LEAST_REACH = 1.0  # working pixels; a smaller miss always counts


@dataclass(frozen=True)
class Offsets:
    """Where the template puts some features, less where the reference has them, in pixels of the reference.

    `before` is by the template's own georeferencing, and `after` by the registration. Both are (n, 2), as (col, row),
    like the features' `places` in the reference. Their `heights` (n,) are in metres, if a DEM gives them.
    """

    places: np.ndarray
    before: np.ndarray
    after: np.ndarray
    heights: np.ndarray | None = None


@dataclass(frozen=True)
class Statistics:
    """Of offsets: the `mean` and standard deviation along each axis, and the RMSE and 90th percentile of the length."""

    mean: tuple[float, float]
    std: tuple[float, float]
    rmse: float
    ce90: float

    @classmethod
    def of(cls, offsets: np.ndarray) -> Self:
        """From offsets (n, 2)."""
        lengths = np.linalg.norm(offsets, axis=1)
        return cls(
            mean=tuple(offsets.mean(axis=0).tolist()),
            std=tuple(offsets.std(axis=0).tolist()),
            rmse=float(np.sqrt(np.mean(lengths**2))),
            ce90=float(np.quantile(lengths, 0.9)),
        )


@dataclass(frozen=True)
class Profile:
    """Offsets in bins along one coordinate. `at` (bins,) is the mean coordinate of each bin's `points`.

    The means `before` and `after`, and their standard deviations, are (bins, 2): (col, row) in reference pixels.
    """

    at: np.ndarray
    points: np.ndarray
    before: np.ndarray
    before_std: np.ndarray
    after: np.ndarray
    after_std: np.ndarray

    @classmethod
    def along(cls, coordinate: np.ndarray, offsets: Offsets) -> Self:
        """In bins of equal width, of which the empty ones are left out. `coordinate` is (n,)."""
        count = int(np.clip(len(coordinate) // _POINTS_PER_BIN, 1, _MOST_BINS))
        numbers = np.digitize(coordinate, np.histogram_bin_edges(coordinate, count)[1:-1])
        _, bins, points = np.unique(numbers, return_inverse=True, return_counts=True)

        def means(values: np.ndarray) -> np.ndarray:
            return np.column_stack([np.bincount(bins, column) / points for column in values.T])

        before, after = means(offsets.before), means(offsets.after)
        return cls(
            at=np.round(np.bincount(bins, coordinate) / points, 2),
            points=points,
            before=before.round(4),
            before_std=np.sqrt(means((offsets.before - before[bins]) ** 2)).round(4),
            after=after.round(4),
            after_std=np.sqrt(means((offsets.after - after[bins]) ** 2)).round(4),
        )


@dataclass(frozen=True)
class Misplacement:
    """The offsets of so many `points`: in reference pixels as (col, row), and in metres as (east, north).

    The `profiles` run along the reference's `columns` and `rows`, and along `height` where that is known.
    """

    points: int
    before: Statistics
    after: Statistics
    before_metres: Statistics | None
    after_metres: Statistics | None
    profiles: dict[str, Profile]

    @classmethod
    def of(cls, offsets: Offsets, geometry: Geometry) -> Self:
        coordinates = {"columns": offsets.places[:, 0], "rows": offsets.places[:, 1]}
        if offsets.heights is not None:
            coordinates["height"] = offsets.heights
        steps = geometry.reference.georeference.steps() if geometry.reference.metres() else None
        return cls(
            points=len(offsets.places),
            before=Statistics.of(offsets.before),
            after=Statistics.of(offsets.after),
            before_metres=None if steps is None else Statistics.of(offsets.before @ steps.T),
            after_metres=None if steps is None else Statistics.of(offsets.after @ steps.T),
            profiles={name: Profile.along(values, offsets) for name, values in coordinates.items()},
        )


def offsets_of_matches(registration: Registration, matches: Matches, heights: np.ndarray | None) -> Offsets:
    """At the polynomial's inliers, with their `heights` (n,) if those are known.

    A tie point is only sought near the polynomial. Where a field has found that the ground moved beyond all of
    them, it matched by chance or on a shadow, and is left out.
    """
    geometry, dem = registration.geometry, registration.dem
    # A match speaks for its whole fragment, so the model is taken at the fragment's mean height.
    predicted = geometry.model.predict(matches.template, matches.height)
    usable = np.ones(len(matches), bool) if heights is None else np.isfinite(heights)
    if registration.field:
        reach = max(np.linalg.norm(predicted - matches.reference, axis=1).max(), _LEAST_REACH)
        predicted = predicted + registration.field.at(matches.template)
        within_reach = np.linalg.norm(predicted - matches.reference, axis=1) <= reach
        usable &= within_reach | ~within_reach.any()
    places = geometry.reference.to_file(matches.reference, dem)
    before = geometry.reference.to_file(stated_position(geometry, matches.template), dem) - places
    after = geometry.reference.to_file(predicted, dem) - places
    usable &= np.isfinite(before + after).all(axis=1)
    return Offsets(places[usable], before[usable], after[usable], None if heights is None else heights[usable])
