"""`Result`: the outcome of a registration, with the methods that programs call."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rae_core.errors import InputError
from rae_core.products.check import Check, check
from rae_core.raster.grids.control_points import point_table_of, read_point_table
from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import ObjectPath
from rae_tasks.outputs.held import registration_of
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.outputs.result_file import FORMAT_VERSION, RESULT, result_text
from rae_tasks.planning.keywords import naming_keywords
from rae_tasks.storage.serialization import read_document

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["Result", "read_result", "registration_of"]

_LONGEST_REASON = 140  # characters, in a repr


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ResultRecord):
    """The outcome of a registration; docs/outputs.md describes each field."""

    def __eq__(self, other: object) -> bool:
        """Whether both would write the same `result.json`, wherever their stage files lie."""
        return isinstance(other, Result) and result_text(self) == result_text(replace(other, stages=self.stages))

    def transform(self, pixels: ArrayLike) -> np.ndarray:
        """Map pixels of the template to the reference's coordinates, as `rae transform` does.

        Parameters
        ----------
        pixels : (..., 2)
            (col, row), from the outer corner of the template's first pixel.

        Returns
        -------
        (..., 3)
            x and y in the reference's CRS, or its (col, row) if it has none; and sigma in reference pixels.
        """
        points, registration = _as_points(pixels, "(col, row)"), registration_of(self)
        return np.concatenate([registration.to_ground(points), registration.sigma(points)[..., None]], axis=-1)

    def inverse(self, xy: ArrayLike) -> np.ndarray:
        """Map the reference's coordinates to pixels of the template, as `rae transform --inverse` does.

        Parameters
        ----------
        xy : (..., 2)
            x and y in the reference's CRS, or its (col, row) if it has none.

        Returns
        -------
        (..., 3)
            (col, row) of the template, and sigma in reference pixels. NaN where the model cannot be inverted.
        """
        points, registration = _as_points(xy, "(x, y)"), registration_of(self)
        with np.errstate(all="ignore"):  # a point may lie anywhere
            pixels = registration.from_ground(points)
        found = np.isfinite(pixels).all(axis=-1)
        sigma = np.where(found, registration.sigma(np.where(found[..., None], pixels, 0)), np.nan)
        return np.concatenate([pixels, sigma[..., None]], axis=-1)

    @naming_keywords()
    def check(self, points: ArrayLike | PathLike[str], *, points_sigma: float = 0.0) -> Check:
        """Measure the errors at independent check points, as `rae check` does.

        Parameters
        ----------
        points : path, DataFrame, or (n, 4)
            A table with the columns that `rae check` takes, or rows of (tmpl_col, tmpl_row, ref_col, ref_row).
        points_sigma
            The points' own error per axis, in reference pixels.
        """
        registration = registration_of(self)
        table = read_point_table(location(points)) if isinstance(points, str | PathLike) else point_table_of(points)
        return check(registration, table, points_sigma)

    @naming_keywords()
    def warp(self, image: Any = None, *, resampling: str | None = None, heights: bool | None = None) -> Any:
        """Resample the template, or another image of its scene, onto the reference's grid.

        Parameters
        ----------
        image : array, DataArray, Dataset, open dataset or path; by default the template
            It is placed by its georeferencing. Without any, it must cover the template's frame, at any resolution.
        resampling
            auto, nearest, bilinear, cubic or cubic6, as the option of that name.
        heights
            Whether the image is a DEM, from which the result's vertical correction is removed. By default it is judged.

        Returns
        -------
        The same kind of array, lazy if that was; for a file, a NumPy array (rows, cols) or (bands, rows, cols).
        NaN marks no data, but integers that have a mask or a nodata value keep their type and use that.
        """
        from rae_tasks.outputs.arrays.warp import warp

        return warp(self, image, resampling, heights)

    def sigma_map(self, *, xarray: bool | None = None) -> Any:
        """Sigma (rows, cols) on the reference's grid, in its pixels; NaN where the template does not reach.

        It is a DataArray if `xarray` is true, or by default if one of the two images was.
        """
        from rae_tasks.outputs.arrays.maps import sigma_map

        return sigma_map(self, xarray)

    @naming_keywords()
    def displacement(self, *, xarray: bool | None = None, axes: Literal["true", "grid"] | None = None) -> Any:
        """The motion of the ground (4, rows, cols) on the reference's grid. It needs ``model="field"``.

        The bands are those of displacement.tif: east, north and sigma in metres (without a CRS right, down and sigma
        in pixels), and 1 where the motion was measured or 0 where it is inferred. `xarray` is as for `sigma_map`.
        East and north are true directions. With `axes` "grid" the bands are the reference's x and y.
        """
        from rae_tasks.outputs.arrays.maps import displacement

        return displacement(self, xarray, axes)

    def tie_points(self) -> np.ndarray:
        """A structured array with a row for each match, which `pandas.DataFrame` takes as it is.

        Its columns are `x` and `y` in the reference's CRS, and the properties of tiepoints.geojson. Where the reference
        is points, they are those of differences.csv.
        """
        from rae_tasks.outputs.arrays.maps import tie_points

        return tie_points(self)

    @naming_keywords()
    def change(self, polygons: Any, *, name: str | None = None) -> np.ndarray:
        """The change of height within polygons, between two DEMs, as `rae change` gives it.

        Parameters
        ----------
        polygons : path, GeoDataFrame, GeoJSON, or shapely's polygons
            Without a CRS they are in the reference's, unless all of their coordinates could be degrees.
        name
            The column that names them. By default a usual one, or else their number from 1.

        Returns
        -------
        A structured array with a row for each polygon, in metres: `name`, `area`, the share `measured`, `mean`,
        `sigma`, `volume` and `volume_sigma`. With two dates also `years`, and `rate`, `rate_sigma`, `volume_rate` and
        `volume_rate_sigma` per year.
        """
        from rae_tasks.outputs.change import change_table

        return change_table(self, polygons, name)

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """A pyplot figure: the motion, the height difference or both images, and the map of sigma.

        Given matplotlib's `ax`, it draws the main picture there. Several axes take the panels in their order.
        """
        from rae_tasks.outputs.arrays.inputs import opened
        from rae_tasks.outputs.report.plot import plot

        with opened(self, "reference") as reference, opened(self, "template") as template:
            return plot(self, reference, template, ax)

    def __repr__(self) -> str:
        if self.shift is None or self.sigma is None:
            return f"<Result refused: {textwrap.shorten(self.reason or '', _LONGEST_REASON)}>"
        notes = ["shift ({:+.3f}, {:+.3f}) px".format(*self.shift.pixels), f"sigma {self.sigma.mean:.3f} px"]
        if self.has_field:
            notes.append("with a field")
        if self.warnings:
            notes.append("1 warning" if len(self.warnings) == 1 else f"{len(self.warnings)} warnings")
        return f"<Result registered: {', '.join(notes)}>"

    def _repr_html_(self) -> str:
        from rae_tasks.outputs.report.html import render
        from rae_tasks.outputs.summary import summary_rows

        return render("notebook.html", result=self, summary=summary_rows(self))


def _as_points(values: ArrayLike, form: str) -> np.ndarray:
    try:
        points = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"Points cannot be of type {type(values).__name__}. Give numbers, as {form}.") from None
    if points.shape[-1:] != (2,):
        raise InputError(f"Points have the shape {points.shape}. Give {form}, shaped (..., 2).")
    return points


def read_result(folder: str | PathLike[str] | ObjectPath) -> Result:
    """The result in a folder that a registration wrote."""
    path = location(folder)
    path = path if path.name == RESULT else path / RESULT
    result = read_document(path, Result, FORMAT_VERSION, "rae register", "Run `rae register` again.")
    return replace(result, folder=str(path.parent))
