"""Where a DataArray lies, by the conventions of CF, rioxarray, odc-geo and stackstac."""

import contextlib
import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, lattice, mesh
from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.units import metres_in
from rae_core.raster.georeference.axes import Axis, axis_assumptions, regular_axis, unit_factor
from rae_core.raster.georeference.crs import LONLAT, name_of, parsed_crs, reproject
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.read.source import MAX_SIDE

_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "proj4", "proj4text", "proj4_params")
_DEGREES = {"x": r"lon(gitude)?|degrees?_?e(ast)?", "y": r"lat(itude)?|degrees?_?n(orth)?"}
_MAPPED = {"x": r"xc|easting|projection_x_coordinate", "y": r"yc|northing|projection_y_coordinate"}
_GCPS = 21  # along each axis of a curved grid
_FOLLOWED = 0.1  # pixels: a curved grid that is missed by more earns a warning
_ON_LATTICE = 1e-3  # pixels
_WGS84 = Assumption("georeferencing", "its degrees are taken to be on WGS 84", "it names no CRS")


@dataclass(frozen=True)
class LabelledGrid:
    """A `crs` as rasterio's, and a `transform` or `gcps` (n, 4) as (col, row, x, y)."""

    crs: Any
    transform: affine.AffineCoefficients | None = None
    gcps: np.ndarray | None = None
    assumptions: list[Assumption] = field(default_factory=list)


def is_grid_mapping(variable: Any) -> bool:
    return variable.ndim == 0 and bool({"grid_mapping_name", *_CRS_ATTRIBUTES} & variable.attrs.keys())


def grid_mapping(array: Any) -> Any:
    """The scalar coordinate whose attributes hold the CRS, or None."""
    named = str(array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")).partition(":")[0]
    if named in array.coords:
        return array.coords[named]
    return next(filter(is_grid_mapping, array.coords.values()), None)


def is_lonlat(variable: Any) -> bool:
    return any(_is(variable, pattern) for pattern in _DEGREES.values())


def _is(variable: Any, pattern: str) -> bool:
    clues = (variable.name, variable.attrs.get("standard_name"), variable.attrs.get("units"))
    return any(re.fullmatch(pattern, str(clue), re.IGNORECASE) for clue in clues)


def locate(array: Any, y: Any, x: Any, name: str) -> LabelledGrid:
    """`y` and `x` are its dimensions. Coordinates win over a stated transform, which slicing outdates."""
    mapping = grid_mapping(array)
    about = {} if mapping is None else mapping.attrs
    rows, cols = _along(array, y, "y"), _along(array, x, "x")
    crs, stated = _crs(array, about, cols, name), _stated_transform(array, about)
    has_axes = rows is not None and cols is not None
    if about.get("gcps") is not None:
        to_pixels = _from_axes(array, rows, cols, LabelledGrid(None, stated), name).transform if has_axes else None
        return LabelledGrid(crs, gcps=_stated_gcps(about["gcps"], to_pixels, name))
    in_degrees = has_axes and is_lonlat(cols)
    # Beside longitudes and latitudes for each pixel, axes without a CRS may only count the pixels.
    if not (has_axes and (crs or in_degrees)) and (curved := _from_grids(array, y, x, crs, name)):
        return curved
    if not has_axes:
        return LabelledGrid(crs, stated)
    known = (
        LabelledGrid(parsed_crs(LONLAT, name), stated, None, [_WGS84])
        if in_degrees and not crs
        else LabelledGrid(crs, stated)
    )
    found = _from_axes(array, rows, cols, known, name)
    assert found.transform is not None
    turned = _coefficients(cols.encoding.get("_transform")) or (stated if stated and (stated[1] or stated[3]) else None)
    if turned and all(0 <= edge <= MAX_SIDE for edge in found.transform[2::3]):  # odc-geo labels such a grid in pixels
        return LabelledGrid(crs, affine.compose(turned, found.transform))
    if crs and re.search("pole rotation|ob_tran", crs.to_wkt(), re.IGNORECASE):  # which no GeoTIFF can state
        shape = rows.size, cols.size
        pixels = lattice(shape, _GCPS)
        lonlat = reproject(affine.apply(found.transform, pixels), crs.to_wkt(), LONLAT)
        return _through(np.hstack([pixels, lonlat]), parsed_crs(LONLAT, name), shape, name)
    return found


def _along(array: Any, dimension: Any, axis: str) -> Any:
    """The coordinate that labels a dimension, or None."""
    if dimension in array.coords:
        return array[dimension]
    alike = (each for each in array.coords.values() if each.dims == (dimension,))
    return next((each for each in alike if _is(each, f"{axis}|{_DEGREES[axis]}|{_MAPPED[axis]}")), None)


def _crs(array: Any, about: dict[str, Any], cols: Any, name: str) -> Any:
    of_axis = {} if cols is None else cols.attrs
    in_full = next((about[key] for key in _CRS_ATTRIBUTES if isinstance(about.get(key), str) and about[key]), None)
    if in_full is None and "grid_mapping_name" in about:
        return parsed_crs(_from_cf(about, of_axis.get("units"), name), name)
    epsg = array["epsg"].values.flat[0] if "epsg" in array.coords else None
    for stated in (in_full, array.attrs.get("crs"), of_axis.get("crs"), epsg):
        if stated is not None and not (isinstance(stated, str) and not stated):
            return parsed_crs(stated.item() if isinstance(stated, np.generic) else stated, name)
    return None


def _from_cf(about: dict[str, Any], unit: object, name: str) -> Any:
    """From a grid mapping's single attributes. CF gives its false origin in the `unit` of the coordinates."""
    try:
        import pyproj
    except ImportError:
        raise InputError(f"The CRS of the {name} needs pyproj. Install it: pip install 'luigi-rae[xarray]'") from None
    try:
        metres = metres_in(str(unit)) or 1.0
        origin = {key: float(about[key]) * metres for key in ("false_easting", "false_northing") if key in about}
        return pyproj.CRS.from_cf(about | origin)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The grid mapping of the {name} cannot be read ({error}). Give it a CRS, as with .rio.write_crs()."
        ) from None


def _stated_transform(array: Any, about: dict[str, Any]) -> affine.AffineCoefficients | None:
    if in_gdals_order := _coefficients(str(about.get("GeoTransform")).split()):
        c, a, b, f, d, e = in_gdals_order
        return a, b, c, d, e, f
    return _coefficients(array.attrs.get("transform"))


def _coefficients(value: Any) -> affine.AffineCoefficients | None:
    """None for anything but an affine transform."""
    with contextlib.suppress(TypeError, ValueError):
        numbers = np.array(tuple(value), float)
        if numbers.shape in ((6,), (9,)) and np.isfinite(numbers).all():
            return affine.coefficients_of(tuple(numbers.tolist()))
    return None


def _from_axes(array: Any, rows: Any, cols: Any, known: LabelledGrid, name: str) -> LabelledGrid:
    """The `known` transform only restores lost digits."""
    width, _, left, _, height, top = known.transform or (0.0,) * 6
    unit, mapping = cols.attrs.get("units"), grid_mapping(array)
    factor = unit_factor(unit, name_of(known.crs))
    if str(unit).startswith("rad") and mapping is not None:  # a geostationary satellite's scan angles
        with contextlib.suppress(KeyError, TypeError, ValueError):
            factor = float(mapping.attrs["perspective_point_height"])
    across, down = _axis(cols, width / factor, name).scaled(factor), _axis(rows, height / factor, name).scaled(factor)
    assumed = list(known.assumptions)
    if "epsg" in array.coords or "spec" in array.attrs:
        across, down, of_labels = _from_stackstac(array, across, down)
        assumed += of_labels
    if known.transform:
        across, down = across.snapped(left), down.snapped(top)
    assumed += axis_assumptions((down, across), unit, factor)
    across, down = across.snapped(0.0), down.snapped(0.0)
    return LabelledGrid(known.crs, (across.step, 0.0, across.edge, 0.0, down.step, down.edge), None, assumed)


def _axis(coordinate: Any, stated_step: float, name: str) -> Axis:
    if coordinate.dtype.kind not in "iuf" or (coordinate.size < 2 and not stated_step):
        raise InputError(f"The coordinate {coordinate.name} of the {name} places no pixels. Give it numbers.")
    if (axis := regular_axis(coordinate.values, stated_step)) is None:
        raise InputError(
            f"The coordinate {coordinate.name} of the {name} is not evenly spaced. Resample it onto a regular grid."
        )
    return axis


def _from_stackstac(array: Any, across: Axis, down: Axis) -> tuple[Axis, Axis, list[Assumption]]:
    """The axes of the pixels' centres. stackstac labels a pixel by its upper left corner, unless it was told not to.

    Only the grid that it made tells which. rioxarray replaces that grid's transform when it clips, but not its `spec`.
    """
    made = _coefficients(getattr(array.attrs.get("spec"), "transform", None) or array.attrs.get("transform"))
    width, _, left, _, height, top = made or (abs(across.step), 0.0, 0.0, 0.0, -abs(down.step), 0.0)
    verdicts = [_labels_corners(across, width, left), _labels_corners(down, height, top)]
    has_corners = all(corners for corners, _ in verdicts)
    is_sure = all(sure for _, sure in verdicts) and verdicts[0][0] == verdicts[1][0]
    if has_corners:
        across, down = across._replace(first=across.first + width / 2), down._replace(first=down.first + height / 2)
    taken = f"its coordinates are taken for the {'upper left corners' if has_corners else 'centres'} of pixels"
    evidence = "they lie so on stackstac's grid" if is_sure else "that is likelier once stackstac's grid was changed"
    return across, down, [Assumption("georeferencing", taken, evidence, doubtful=bool(made) and not is_sure)]


def _labels_corners(axis: Axis, pixel: float, origin: float) -> tuple[bool, bool]:
    """Whether labels began as corners on a grid of this `pixel` and `origin`, and whether that is sure.

    Slicing keeps the labels. Coarsening averages them, which moves them by half a pixel if it takes an even number.
    """
    if not pixel:
        return False, False
    joined, halves = abs(axis.step / pixel), 2 * (axis.first - origin) / pixel
    if max(abs(joined - round(joined)), abs(halves - round(halves))) > _ON_LATTICE or not round(joined):
        return False, False
    if round(joined) % 2:
        return round(halves) % 2 == 0, True
    return round(halves) % (2 * round(joined)) != round(joined), False  # only averaged centres lie mid-block


def _stated_gcps(collection: Any, to_pixels: affine.AffineCoefficients | None, name: str) -> np.ndarray:
    """(n, 4) from GeoJSON. If such an array has coordinates, they are the pixels of the uncut image."""
    try:
        features = (json.loads(collection) if isinstance(collection, str) else collection)["features"]
        pixels = np.array([[each["properties"]["col"], each["properties"]["row"]] for each in features], float)
        ground = np.array([each["geometry"]["coordinates"][:2] for each in features], float)
        return np.hstack([affine.apply(affine.invert(to_pixels or affine.IDENTITY), pixels), ground])
    except (LookupError, TypeError, ValueError):
        raise InputError(f"The gcps of the {name} are not GeoJSON points. Write them with .rio.write_gcps().") from None


def _from_grids(array: Any, y: Any, x: Any, crs: Any, name: str) -> LabelledGrid | None:
    """From coordinates with two dimensions, as of a turned grid or a swath; None without any."""
    grids = [each for each in array.coords.values() if set(each.dims) == {y, x} and each.dtype.kind in "iuf"]
    for patterns in (_MAPPED, _DEGREES) if crs else (_DEGREES, _MAPPED):
        pair: list[Any] = [next((each for each in grids if _is(each, patterns[axis])), None) for axis in "xy"]
        if pair[0] is None or pair[1] is None:
            continue
        shape = array.sizes[y], array.sizes[x]
        rows, cols = (np.unique(np.linspace(0, side - 1, _GCPS).astype(int)) for side in shape)
        ground = np.dstack([each.transpose(y, x)[rows, cols].values.astype(float) for each in pair])
        if patterns is _DEGREES:
            crs = crs if crs and crs.is_geographic and "ob_tran" not in crs.to_proj4() else parsed_crs(LONLAT, name)
            ground[(np.abs(ground) > (360, 90)).any(axis=-1)] = np.nan  # fill
        ground *= unit_factor(pair[0].attrs.get("units"), name_of(crs))
        return _through(np.dstack([mesh(cols, rows) + 0.5, ground]).reshape(-1, 4), crs, shape, name)
    return None


def _through(table: np.ndarray, crs: Any, shape: Shape, name: str) -> LabelledGrid:
    """A transform if one passes through the points (n, 4), and else the points themselves."""
    table = table[np.isfinite(table).all(axis=1)]
    pixels, ground = table[:, :2], table[:, 2:]
    if not (affine.spans_plane(pixels) and affine.spans_plane(ground)):
        raise InputError(f"The coordinates of the {name} are empty or lie on a line. Correct them.")
    transform = affine.fit(pixels, ground)
    if np.abs(affine.apply(affine.invert(transform), ground) - pixels).max() < _ON_LATTICE:
        return LabelledGrid(crs, transform)
    fitted = Georeference.from_points("gcps", pixels, ground, name_of(crs), shape)
    missed = float(np.sqrt(np.mean(np.sum((fitted.to_pixels(ground, name_of(crs)) - pixels) ** 2, axis=1))))
    taken = f"its coordinates are followed to {missed:.2g} pixels"
    curve = Assumption("georeferencing", taken, "a polynomial stands in for them", doubtful=missed > _FOLLOWED)
    return LabelledGrid(crs, None, table, [curve])
