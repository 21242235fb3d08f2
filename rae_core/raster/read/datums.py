"""The vertical part of a compound CRS, which gives heights their datum and their unit."""

import json
from typing import Any

from rasterio.crs import CRS

from rae_core.raster.read.source import Source
from rae_core.raster.stores.gdal import environment

_ProjJson = dict[str, Any]


def vertical_datum(crs: str | None) -> str | None:
    """Its name, whatever the unit; None if the system does not say what heights are measured from."""
    if crs is None:
        return None
    horizontal, vertical = _parts(crs)
    if vertical is None:
        return "ellipsoidal heights" if len(horizontal.get("coordinate_system", {}).get("axis", ())) == 3 else None
    name: str = (vertical.get("datum") or vertical.get("datum_ensemble") or vertical)["name"]
    return None if name.lower().startswith("unknown") else name


def datum_warnings(reference: Source, template: Source) -> list[str]:
    """One warning if both may be DEMs, and name different vertical datums."""
    datums = [vertical_datum(each.crs) for each in (reference, template) if each.kind in ("dem", None)]
    if len(datums) < 2 or None in datums or datums[0] == datums[1]:
        return []
    return [
        f"The vertical datums differ: {reference.name} has {datums[0]}, and {template.name} has {datums[1]}. Heights "
        "are not converted, so a vertical offset includes the gap between the two."
    ]


def crs_of_heights(grid: str | CRS, own: str | None, shifted: bool = False) -> str:
    """The CRS for heights of the system `own` on the map of another `grid`: its x and y, and their own z.

    Heights that were `shifted` onto those of a grid with another datum have left their own, and get none.
    """
    grid = grid if isinstance(grid, str) else grid.to_wkt()
    horizontal, grids_vertical = _parts(grid)
    vertical = _parts(own)[1] if own else None
    if shifted and vertical_datum(grid) not in (None, vertical_datum(own)):
        vertical = None
    if vertical == grids_vertical:
        return grid
    if vertical is None or horizontal["type"] == "EngineeringCRS":
        return _wkt(horizontal)
    name = f"{horizontal.get('name')} + {vertical.get('name')}"
    return _wkt({"type": "CompoundCRS", "name": name, "components": [horizontal, vertical]})


def _parts(crs: str) -> tuple[_ProjJson, _ProjJson | None]:
    with environment():
        whole = CRS.from_user_input(crs).to_dict(projjson=True)
    components = whole.get("components")
    if not components:
        return whole, None
    return components[0], components[1].get("source_crs", components[1])  # it may be bound to a geoid's grid


def _wkt(crs: _ProjJson) -> str:
    with environment():
        return str(CRS.from_user_input(json.dumps(crs)).to_wkt())
