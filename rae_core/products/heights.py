"""Heights between registered DEMs: their comparison, their correction in an export, and the difference raster."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Window, clipped, lattice, mesh, tiles
from rae_core.imaging.modality import judge_modality
from rae_core.products.registration import Registration
from rae_core.raster.export import Lowering, placement_like, write_metres
from rae_core.raster.heights import open_heights
from rae_core.raster.masks import Mask
from rae_core.raster.source import Source
from rae_core.raster.warp import Warp
from rae_core.stages.vertical.align import align_heights, describe_heights
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.differences import Dem, Differences, sample_differences
from rae_core.stages.vertical.record import HeightPlane, Mode, Vertical
from rae_core.stages.vertical.refine import plan_step
from rae_core.stages.vertical.stable import fit_stable_ground

_PATCH, _PATCHES = 64, 6  # the sample that tells heights from other values


@dataclass(frozen=True)
class PlacedDem:
    """A DEM, its `registration` to the grid of the outputs, and the `plane` by which it is too high.

    Without a registration it is the reference itself.
    """

    source: Source
    mask: Mask | None = None
    registration: Registration | None = None
    plane: HeightPlane | None = None

    def to_output(self, pixels: np.ndarray) -> np.ndarray:
        return self.registration.to_reference(pixels) if self.registration else pixels

    def to_file(self, pixels: np.ndarray) -> np.ndarray:
        return self.registration.to_template(pixels) if self.registration else pixels

    def excess(self, pixels: np.ndarray) -> np.ndarray:
        """(...,) metres at its own pixels (..., 2)."""
        if self.registration is None or self.plane is None:
            return np.zeros(pixels.shape[:-1])
        return _excess(self.registration, self.plane, pixels)

    @contextlib.contextmanager
    def open(self, masked: bool) -> Iterator[Dem]:
        """Its heights less its plane."""
        with open_heights(self.source, self.mask if masked else None) as read:
            in_place = Warp(lambda pixels: pixels, self.source.shape, self.source.shape, "nearest")
            yield Dem(
                self.source.shape,
                lambda window: read(window) - in_place.evaluated(self.excess, window) if self.plane else read(window),
            )


def compare_heights(
    reference: PlacedDem, template: PlacedDem, mode: Mode, seed: int, refine: bool
) -> tuple[Vertical, Registration] | None:
    """Of a registered pair; None if the two have too little valid ground in common.

    With `refine`, the height differences may also improve the registration, which is returned.
    """
    registration = matched = template.registration
    assert registration is not None and matched is not None
    if (found := _differences(reference, template)) is None:
        return None
    plain = not (matched.field or matched.geometry.needs_heights)
    for _ in range(VERTICAL.most_steps if refine and plain else 0):
        trial = _stepped(registration, found, matched, seed)
        if not (trial and (again := _differences(reference, replace(template, registration=trial)))):
            break
        registration, found = trial, again

    transform, pixels = registration.transform, registration.file_pixels
    steps, points = registration.geometry.template.steps(), found.points[np.isfinite(found.after)][::50]
    vertical = align_heights(found, lambda at: transform.variance(at) * pixels**2, steps, mode, seed)
    moves = np.sum((transform.forward(points) - matched.transform.forward(points)) ** 2, axis=-1)
    return replace(vertical, refined=float(np.sqrt(moves.mean())) * pixels), registration


def _stepped(current: Registration, found: Differences, matched: Registration, seed: int) -> Registration | None:
    """One step in plan. Either method has biases of its own, so the 95 % circle grows to hold the `matched` answer."""
    geometry, first = current.geometry, matched.geometry
    terms = geometry.model.design(found.points, np.zeros(0))
    if (step := plan_step(found, terms, seed)) is None:
        return None
    corners = lattice(geometry.reference.grid.shape, 3)
    to_working = affine.linear_part(affine.fit(geometry.reference.to_file(corners), corners))
    model = geometry.model.with_parameters(geometry.model.parameters + step @ to_working.T)
    change = model.parameters - first.model.parameters
    if np.abs(terms[np.isfinite(found.after)] @ change).max() > VERTICAL.farthest:
        return None
    uncertainty = replace(first.uncertainty, covariance=first.uncertainty.covariance + change @ change.T / 2.45**2)
    return Registration(replace(geometry, model=model, uncertainty=uncertainty))


def compare_in_stack(other: PlacedDem, own: PlacedDem, mode: Mode) -> Vertical | None:
    """The figures of a scene whose plane the adjustment has given, against another scene as corrected."""
    assert own.registration is not None and own.plane is not None
    if (found := _differences(other, replace(own, plane=None))) is None:
        return None
    if other.plane and other.plane.surface.order:  # before means as given, for both
        found = replace(
            found, before=(_differences(replace(other, plane=None), replace(own, plane=None)) or found).before
        )
    valid = np.isfinite(found.after)
    left = (found.after - own.plane.at(found.points))[valid]
    stable = float(fit_stable_ground(np.ones((len(left), 1)), left, np.argwhere(valid), 0).stable.mean())
    return describe_heights(own.plane, found, own.registration.geometry.template.steps(), mode, stable)


def _differences(reference: PlacedDem, template: PlacedDem) -> Differences | None:
    assert template.registration is not None
    geometry, dem = template.registration.geometry, template.registration.dem
    first = reference.registration.geometry.template if reference.registration else geometry.reference
    own, other = first.georeference, geometry.template.georeference
    with reference.open(masked=True) as below, template.open(masked=True) as above:
        return sample_differences(
            (below, above),
            lambda pixels: reference.to_file(template.to_output(pixels)),
            lambda pixels: template.to_file(reference.to_output(pixels)),
            lambda pixels: other.to_pixels(own.to_ground(pixels, own.crs), own.crs),
            lambda pixels: geometry.template.to_working(pixels, dem),
        )


def write_difference(path: Path, reference: PlacedDem, template: PlacedDem, grid: Source) -> None:
    """Template less reference, both corrected, on the `grid` of the outputs. Masked ground is included."""
    with reference.open(masked=False) as below, template.open(masked=False) as above:

        def difference(window: Window) -> tuple[Window, np.ndarray]:
            return window, above.resampled(template.to_file, window) - below.resampled(reference.to_file, window)

        title = f"height above {Path(reference.source.name).name}"
        write_metres(path, map(difference, tiles(grid.shape, (1024, 1024))), placement_like(grid), title)


def lowering_of(registration: Registration, vertical: Vertical | None, band: int) -> Lowering | None:
    """What an export takes off a `band`, by the template's pixels; None if heights stay as they are."""
    if vertical is None or vertical.removed == "off":
        return None
    return Lowering(band, lambda pixels: _excess(registration, vertical.plane, pixels))


def holds_heights(raster: Source, vertical: Vertical) -> bool:
    """Whether another raster of the template's scene is a DEM, by its kind and by the range of its values.

    A map of errors is in metres too, and a hillshade may lie in that range.
    """
    corners = mesh(*(np.linspace(0, max(side - _PATCH, 0), _PATCHES) for side in raster.shape)).reshape(-1, 2)
    windows = [(slice(top, top + _PATCH), slice(left, left + _PATCH)) for top, left in corners.astype(int).tolist()]
    with open_heights(raster) as read:
        patches = np.array([read(clipped(window, raster.shape)) for window in windows])
    low, high = vertical.heights
    if not (np.isfinite(patches).any() and low <= np.nanmedian(patches) <= high):
        return False
    return (raster.kind or judge_modality(patches, None, False)[0]) == "dem"


def _excess(registration: Registration, plane: HeightPlane, pixels: np.ndarray) -> np.ndarray:
    return plane.at(registration.geometry.template.to_working(pixels, registration.dem))
