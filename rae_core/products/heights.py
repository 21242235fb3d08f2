"""Heights between registered DEMs: their comparison, and their correction in an export."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rae_core.geometry.grid import clipped, mesh
from rae_core.imaging.modality import judge_modality
from rae_core.products.registration import Registration
from rae_core.raster.grids.warp import Warp
from rae_core.raster.masks.exclusion import Mask, open_mask
from rae_core.raster.read.heights import open_heights
from rae_core.raster.read.source import Source
from rae_core.raster.write.export import Lowering
from rae_core.stages.vertical.align import describe_heights
from rae_core.stages.vertical.cells import Cells
from rae_core.stages.vertical.differences import Dem, DemPair, Differences, sample_differences
from rae_core.stages.vertical.record import HeightPlane, Mode, Vertical
from rae_core.stages.vertical.scatter import fit_scatter
from rae_core.stages.vertical.stable import fit_stable_ground

_PATCH, _PATCHES = 64, 6  # the sample that tells heights from other values


@dataclass(frozen=True)
class PlacedDem:
    """A DEM, its `registration` to the grid of the outputs, and the `plane` by which it is too high.

    Without a registration it is the reference itself. It is placed without its field: that follows the ground as it
    moves, so a difference under it would be that of a piece of ice on its way downhill, and not that of a place.
    """

    source: Source
    mask: Mask | None = None
    registration: Registration | None = None
    plane: HeightPlane | None = None

    @cached_property
    def _placement(self) -> Registration | None:
        return self.registration and without_field(self.registration)

    def to_output(self, pixels: np.ndarray) -> np.ndarray:
        return self._placement.to_reference(pixels) if self._placement else pixels

    def to_file(self, pixels: np.ndarray) -> np.ndarray:
        return self._placement.to_template(pixels) if self._placement else pixels

    @contextlib.contextmanager
    def open(self, masked: bool) -> Iterator[Dem]:
        """Its heights, corrected by its plane. A copy of the other DEM is left out even if it is not `masked`."""
        mask = self.mask
        if mask and not masked:
            mask = replace(mask, layers=()) if mask.copies else None
        registration, plane, shape = self.registration, self.plane, self.source.shape
        with open_heights(self.source, mask) as read:
            if registration is None or plane is None:
                yield Dem(shape, read)
                return
            in_place = Warp(lambda pixels: pixels, shape, shape, "nearest")
            excess = partial(_excess, registration, plane)
            yield Dem(shape, lambda window: (read(window) - in_place.evaluated(excess, window)) * plane.gain)


def without_field(registration: Registration) -> Registration:
    return replace(registration, field=None, measured=None)


def height_differences(reference: PlacedDem, template: PlacedDem, stable: Mask | None = None) -> Differences | None:
    """On the ground that neither mask leaves out, nor `stable`; None if there is too little of it."""
    assert template.registration is not None
    geometry, dem = template.registration.geometry, template.registration.dem
    first = reference.registration.geometry.template if reference.registration else geometry.reference
    own, other = first.georeference, geometry.template.georeference
    with contextlib.ExitStack() as files:
        pair = DemPair(
            reference=files.enter_context(reference.open(masked=True)),
            template=files.enter_context(template.open(masked=True)),
            forward=lambda pixels: reference.to_file(template.to_output(pixels)),
            inverse=lambda pixels: template.to_file(reference.to_output(pixels)),
            nominal=lambda pixels: other.to_pixels(own.to_ground(pixels, own.crs), own.crs),
            to_working=lambda pixels: geometry.template.to_working(pixels, dem),
        )
        return sample_differences(pair, files.enter_context(open_mask(stable)) if stable else None)


def compare_in_stack(other: PlacedDem, own: PlacedDem, mode: Mode) -> Vertical | None:
    """The figures of a scene whose plane the adjustment has given, against another scene as corrected."""
    assert own.registration is not None and own.plane is not None
    as_given = replace(own, plane=None)
    if (found := height_differences(other, as_given)) is None:
        return None
    if other.plane and other.plane.surface.order:  # before means as given, for both
        uncorrected = height_differences(replace(other, plane=None), as_given) or found
        found = replace(found, before=uncorrected.before)
    left = found.after - own.plane.at(found.points)
    ground = fit_stable_ground(np.ones((len(left), 1)), left, Cells.of(found.indices), seed=0)
    steps = own.registration.geometry.template.steps()
    vertical = describe_heights(own.plane, found, steps, mode, float(ground.stable.mean()))
    return replace(vertical, scatter=fit_scatter(found, left, ground.stable, other.source.georeference.steps()))


def lowering_of(registration: Registration, vertical: Vertical | None, band: int) -> Lowering | None:
    """What an export takes off a `band`, by the template's pixels; None if heights stay as they are."""
    if vertical is None or vertical.removed == "off":
        return None
    return Lowering(band, partial(_excess, registration, vertical.plane), vertical.plane.gain)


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
