"""How far GDAL's own warper, given a correction without resampling, lands from `registered.tif`.

Both warp a raster whose two bands are the template's own columns and rows, so their difference is one of position.
"""

import argparse
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.warp import Resampling, reproject

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice, mesh
from rae_core.products.rasters import write_on_reference_grid
from rae_core.raster.read.source import read_header
from rae_tasks import Result, register
from rae_tasks.outputs.result import registration_of

_RIM = 4  # template pixels, in which the kernels run out of pixels


def distances(result: Result, corrected: Path, scratch: Path, **options: Any) -> np.ndarray:
    """Between the two places at which the template is read, for each pixel that both fill, in reference pixels.

    `options` are those of GDAL's transformer.
    """
    reference = read_header([result.inputs["reference"].path]).source
    with rasterio.open(corrected) as file:
        shape = file.shape
        place = (
            {"rpcs": file.rpcs, "src_crs": "EPSG:4326"}
            if file.rpcs
            else {"src_transform": file.transform, "src_crs": file.crs}
        )
    coordinates = np.moveaxis(mesh(np.arange(shape[1]) + 0.5, np.arange(shape[0]) + 0.5), -1, 0)
    with rasterio.open(
        scratch / "xy.tif", "w", "GTiff", *shape[::-1], 2, dtype="float32", transform=rasterio.Affine.scale(2)
    ) as file:
        file.write(coordinates)
    registration, template = registration_of(result), read_header([str(scratch / "xy.tif")]).source
    write_on_reference_grid(scratch / "ours.tif", registration, reference, template, "cubic")
    with rasterio.open(scratch / "ours.tif") as file:
        ours, theirs = file.read(), np.full((2, *file.shape), np.nan)
        grid = {"dst_transform": file.transform, "dst_crs": file.crs, "dst_nodata": np.nan}
    # A scale of 1 keeps GDAL's kernel from widening, and so from blurring the coordinates.
    exact = {"resampling": Resampling.bilinear, "XSCALE": 1, "YSCALE": 1}
    reproject(coordinates, theirs, **place, **grid, **exact, **options)
    ours, theirs = (np.moveaxis(each, 0, -1) for each in (ours, theirs))
    both = np.all((theirs > _RIM) & (theirs < np.array(shape[::-1]) - _RIM) & np.isfinite(ours), axis=-1)
    pixels = lattice(shape, 9)
    to_reference = affine.linear_part(affine.fit(pixels, registration.to_reference(pixels)))
    return np.linalg.norm((ours[both] - theirs[both]) @ to_reference.T, axis=-1)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", default=os.environ.get("RAE_TEST_DATA"), help="the real rasters (RAE_TEST_DATA)")


def run(arguments: argparse.Namespace) -> None:
    if not arguments.data:
        print("Skipped: it needs the real rasters.")
        return
    data = Path(arguments.data)
    site, quickbird = data / "sites/south_africa_multisensor", data / "formats/rpc_quickbird_dem_gcps"
    reference, dem = site / "sentinel2_b432_byte.tif", quickbird / "dem.tif"
    cases: dict[str, tuple[Path, dict[str, Any], dict[str, Any]]] = {
        "geotransform": (site / "landsat8_byte.tif", {}, {}),
        "rpc": (quickbird / "qb2_basic1b.tif", {"dem": dem}, {"RPC_DEM": str(dem), "RPC_DEM_APPLY_VDATUM_SHIFT": "NO"}),
    }
    for kind, (template, options, transformer) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            result = register(reference, template, folder, **options)
            stated = result.corrections[kind]
            print(f"{template.name}: {stated}")
            if stated.file:
                found = distances(result, Path(folder, stated.file), Path(folder), **transformer)
                rms, most = np.sqrt(np.mean(found**2)), np.quantile(found, 0.99)
                print(f"  GDAL: RMS {rms:.4f}, 99 % within {most:.4f}, largest {found.max():.4f} px")
                print(f"  {np.mean(found > 0.1):.3%} of {len(found):,} pixels are over 0.1 px")
