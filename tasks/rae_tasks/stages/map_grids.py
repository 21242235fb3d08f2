"""The georeferencing of the maps in a stage file, as attributes that any reader of HDF5 can use."""

import h5py
import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Grid
from rae_core.raster.georeference.crs import declared
from rae_tasks.storage.schema import DATASETS, PIXELS


def georeference_maps(file: h5py.File, own: Grid, template: Grid) -> None:
    """Give each map a `crs` and GDAL's `geotransform`.

    Images and the map of sigma lie on the stage's `own` working grid. Cells and nodes lie on the `template`'s, and
    so where the template claims to be.
    """
    datasets: list[h5py.Dataset] = []
    file.visititems(lambda _, node: datasets.append(node) if isinstance(node, h5py.Dataset) else None)
    for dataset in datasets:
        if dataset.size and (transform := _transform(dataset, own, template)):
            a, b, c, d, e, f = transform
            dataset.attrs["geotransform"] = np.array([c, a, b, f, d, e])
            dataset.attrs["crs"] = declared(own.crs) or ""


def _transform(dataset: h5py.Dataset, own: Grid, template: Grid) -> affine.AffineCoefficients | None:
    """From the dataset's (col, row) to the ground; None if it is no map."""
    name, group = dataset.name.rpartition("/")[2], dataset.parent
    _, axes = DATASETS[name]
    if name == PIXELS:
        return own.transform
    if name == "coverage":
        from rae_core.imaging.image import COVERAGE_CELL

        return affine.compose(own.transform, affine.scaling(COVERAGE_CELL))
    if "every `step` working pixels" in axes and "step" in group.attrs:
        step = group.attrs["step"]
        return affine.compose(own.transform, _around_nodes(step, step, first=0.5))
    if "nodes across the template's working grid" in axes:
        down, across = np.divide(template.shape, np.maximum(np.subtract(dataset.shape[:2], 1), 1)).tolist()
        return affine.compose(template.transform, _around_nodes(across, down, first=0.0))
    field = group.get("field", group)
    if "cells across the template's working grid" in axes and "spacing" in field.attrs:
        return affine.compose(template.transform, affine.scaling(field.attrs["spacing"]))
    return None


def _around_nodes(across: float, down: float, first: float) -> affine.AffineCoefficients:
    """Pixels whose centres are nodes, the first of which lies at (`first`, `first`)."""
    return across, 0.0, first - across / 2, 0.0, down, first - down / 2
