"""The matches of a registration as GeoJSON."""

from typing import Any

import numpy as np

from rae_core.model.records import RoundState
from rae_core.products.registration import Registration
from rae_core.raster.georeference.crs import EARTH, body_of, declared, lonlat_of, to_lonlat


def tie_points(registration: Registration, estimate: RoundState) -> dict[str, Any]:
    """GeoJSON of every validated match, at its place in the reference; lengths in reference pixels."""
    geometry, matches, solution = registration.geometry, estimate.matches, estimate.solution
    assert solution is not None
    residuals = matches.reference - geometry.model.predict(matches.template, matches.height)
    residuals -= registration.field.at(matches.template) if registration.field else 0
    expected = registration.transform.forward(matches.template)
    in_reference, on_model = (
        geometry.reference.to_file(at, registration.dem) for at in (expected + residuals, expected)
    )
    in_template = geometry.template.to_file(matches.template, registration.dem)
    places = registration.ground_of(expected + residuals)
    body = body_of(geometry.crs)
    places = to_lonlat(places, geometry.crs) if body else places
    columns = {
        "template_col": in_template[:, 0],
        "template_row": in_template[:, 1],
        "reference_col": in_reference[:, 0],
        "reference_row": in_reference[:, 1],
        "correlation": matches.correlation,
        "bound": matches.bound * registration.file_pixels,
        "inlier_probability": solution.probability,
        "residual_col": (in_reference - on_model)[:, 0],
        "residual_row": (in_reference - on_model)[:, 1],
        "residual": np.linalg.norm(in_reference - on_model, axis=1),
    }
    rows = np.column_stack(list(columns.values())).round(4).tolist()
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": place},
            "properties": dict(zip(columns, row, strict=True), inlier=inlier),
        }
        for place, row, inlier in zip(places.round(8).tolist(), rows, solution.inlier.tolist(), strict=True)
    ]
    # GeoJSON is lon/lat on the Earth. For other bodies and for a site's grid, GDAL still reads the older `crs`.
    crs = None if body == EARTH else lonlat_of(geometry.crs) if body else declared(geometry.crs)
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return {"type": "FeatureCollection", **named, "features": features}
