"""Writing the corrections that need no resampling: control points, a geotransform and RPCs."""

from dataclasses import replace
from pathlib import Path

from rae_core.geometry.grid import Grid
from rae_core.products.control_points import control_point_vrt, qgis_points
from rae_core.products.corrections import Correction, fit_geotransform, judged, refine_rpc
from rae_core.raster.read.datums import crs_of_heights
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_tiles
from rae_core.raster.write import vrt
from rae_core.raster.write.rpc_files import preferred_sidecar
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import Result, registration_of

_SIDECARS = {"txt": folder.REFINED_RPC, "rpb": folder.REFINED_RPB, "dimap": folder.REFINED_DIMAP}
_NO_DEM = "Without --dem, an error in height would be built into them."


def with_corrections(result: Result, template: Source, draft: Path, dem_grid: Grid | None = None) -> Result:
    """Write each one that follows the model into `draft`. `dem_grid` is the working grid of a separate DEM."""
    registration = registration_of(result)
    (draft / folder.GCPS).write_text(control_point_vrt(registration, template), "utf-8")
    (draft / folder.QGIS_POINTS).write_text(qgis_points(registration, template), "utf-8")
    grid, misfits = fit_geotransform(registration)
    if grid.crs and template.kind not in ("optical", "sar"):
        grid = replace(grid, crs=crs_of_heights(grid.crs, template.crs))
    corrections = {"geotransform": judged(misfits, folder.CORRECTED, "A geotransform", registration)}
    with open_tiles(template.names) as tiles:
        if corrections["geotransform"].file:
            text = vrt.with_geotransform(tiles, template, grid, _tags(corrections["geotransform"]))
            (draft / folder.CORRECTED).write_text(text, "utf-8")
        if template.georeference.rpc and dem_grid is None:
            corrections["rpc"] = Correction(reason=_NO_DEM)
        elif template.georeference.rpc and dem_grid:
            rpc, misfits = refine_rpc(registration, dem_grid)
            corrections["rpc"] = judged(misfits, folder.REFINED, "They", registration)
            if corrections["rpc"].file:
                (draft / folder.REFINED).write_text(
                    vrt.with_rpc(tiles, template, rpc, _tags(corrections["rpc"])), "utf-8"
                )
                (draft / folder.REFINED_RPC).write_text(rpc.sidecar(), "utf-8")
                sidecar = preferred_sidecar(rpc, template)
                file = _SIDECARS[sidecar.form]
                (draft / file).write_text(sidecar.text, "utf-8")
                corrections["rpc"] = replace(corrections["rpc"], sidecar=file, sidecar_name=sidecar.name)
    return replace(result, corrections=corrections)


def _tags(correction: Correction) -> dict[str, str]:
    return {"RAE_MISFIT_RMS_PX": f"{correction.rms_px:g}", "RAE_MISFIT_MAX_PX": f"{correction.max_px:g}"}
