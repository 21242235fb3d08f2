"""Putting the two images of a pair into one coordinate system."""

from dataclasses import replace

import numpy as np

from rae_core.errors import InputError
from rae_core.raster.assumptions import Assumption
from rae_core.raster.georeference.crs import UNKNOWN, body_of, is_geographic, share_ground
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.georeference.placing import in_system_of, meet
from rae_core.raster.read.source import Source

_ON_ONE_GRID = Assumption(
    "georeferencing", "it is taken to start on the reference's pixel grid", "no CRS links the two", "--points"
)
_IN_ONE_SYSTEM = Assumption(
    "georeferencing", "its coordinates are taken to be in the reference's system", "neither has a CRS", may_refuse=True
)


def place_pair(
    reference: Source, template: Source, pairs: np.ndarray | None, warnings: list[str]
) -> tuple[Source, Source]:
    """By the user's `pairs` (n, 4), else by their georeferencing, else as two pictures on one pixel grid."""
    own, other = reference.georeference, template.georeference
    if pairs is not None:
        ground = own.to_ground(pairs[:, 2:], own.crs)
        placed = Georeference.from_points("points", pairs[:, :2], ground, own.crs, other.shape)
        stated = other if share_ground(own.crs, other.crs) else None
        return reference, replace(template, georeference=replace(placed, stated=stated))
    if UNKNOWN not in (own.crs, other.crs) and share_ground(own.crs, other.crs):
        return reference, template
    if body_of(own.crs) and body_of(other.crs):
        raise InputError(
            f"{reference.name} and {template.name} lie on different bodies, such as the Earth and Mars. "
            "Correct the CRS of one with gdal_edit."
        )
    if own.crs == other.crs == UNKNOWN and meet(own, other):
        warnings.append("Neither image has a CRS: their coordinates are taken to be in one system, of unknown unit.")
        return reference, template.assuming(_IN_ONE_SYSTEM)
    if adopted := adopt_system(template, reference, warnings):
        return reference, adopted
    if adopted := adopt_system(reference, template, warnings):
        return adopted, template
    if bare := " and ".join(each.name for each in (reference, template) if each.crs is None):
        problem = f"No georeferencing in {bare}"
    else:
        problem = f"No CRS links {reference.name} and {template.name}, and their coordinates do not meet"
    warnings.append(f"{problem}: the images are taken to start on the same pixel grid.")
    template = template.assuming(_ON_ONE_GRID)
    return reference, replace(template, georeference=replace(own, method="none", shape=other.shape))


def adopt_system(source: Source, other: Source, warnings: list[str]) -> Source | None:
    """A raster whose coordinates have no place of their own, in the other's system if that makes the two meet."""
    adoptable = other.crs != UNKNOWN and (source.crs == UNKNOWN or body_of(other.crs))
    placed = in_system_of(source.georeference, other.georeference, other.crs) if adoptable else None
    if placed is None:
        return None
    system = "lon/lat" if is_geographic(placed.crs) else f"in that of {other.name}"
    warnings.append(f"{source.name}: it names no CRS that places it, so its coordinates are taken to be {system}.")
    taken = f"its coordinates are taken to be {'lon/lat' if is_geographic(placed.crs) else 'in the other CRS'}"
    adopted = Assumption("georeferencing", taken, "it names no CRS, and the images then meet", may_refuse=True)
    return replace(source, crs=placed.crs, georeference=placed).assuming(adopted)
