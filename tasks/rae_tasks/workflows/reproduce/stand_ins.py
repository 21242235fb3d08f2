"""Simulated stand-ins for a case's scenes, in files that are named, projected and tiled like the real ones."""

import itertools
import math
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from rae_catalog.cases import ImageEntry, StandIn
from rae_core.experiments.simulation.capture import Capture, misplacement
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry import affine
from rae_core.geometry.grid import Grid, Window, lattice
from rae_core.geometry.viewing import View
from rae_core.raster.georeference.crs import LONLAT, conformal_near, reproject
from rae_core.raster.vendors.mtl import look_angle_of
from rae_tasks.storage.atomic import replacing

_ARC_SECONDS = 3600
_MTL_SENSORS = {"landsat8": ("LANDSAT_8", "OLI_TIRS", "L1T"), "hyperion": ("EO1", "HYPERION", "L1R")}


@dataclass(frozen=True)
class StandInFiles:
    key: str
    image: ImageEntry
    spec: StandIn

    @cached_property
    def capture(self) -> Capture:
        image, spec, site = self.image, self.spec, self.spec.site
        crs = conformal_near(np.array(site.centre[::-1]))
        sensor = Sensor(
            image.kind,
            image.noise.model if image.noise else None,
            spec.gain,
            spec.infrared,
            date=image.date.year if image.date else 1,
            change=spec.change,
            sun=View(*spec.sun),
            view=View(*spec.view) if spec.view else Sensor.view,
            orthorectified=spec.view is None,
            snow=spec.snow,
        )
        pixel = image.pixel_size or 30.0
        grid = _grid(spec, pixel, crs)
        error = misplacement(grid.shape, spec.shift, spec.rotation, spec.scale, spec.bend)
        landscape = Landscape(site.seed, site.relief, site.parcel, crs=crs)
        return Capture(landscape, sensor, grid, pixel, error, zlib.crc32(self.key.encode()))

    @property
    def corners(self) -> tuple[float, ...] | None:
        """Those of a swath, which has no other georeferencing."""
        return tuple(self._outline(0.0).ravel().tolist()) if self.spec.layout == "swath" else None

    @property
    def rasters(self) -> dict[str, Window | None]:
        """The name of each file, and the part of the capture that it holds."""
        if self.spec.layout != "tiles":
            return {self.image.files[0].replace("*", "_sim_", 1).replace("*", "").replace("?", "_"): None}
        rows, cols = self.capture.grid.shape
        west, north = np.rint(self.capture.grid.to_ground(np.full(2, 0.5)) * _ARC_SECONDS).astype(int).tolist()
        names: dict[str, Window | None] = {}
        lons = range(west // _ARC_SECONDS, (west + cols - 2) // _ARC_SECONDS + 1)
        for lat, lon in itertools.product(
            range((north - rows + 1) // _ARC_SECONDS, (north - 1) // _ARC_SECONDS + 1), lons
        ):
            top, left = north - (lat + 1) * _ARC_SECONDS, lon * _ARC_SECONDS - west
            # Like GDEM's, neighbouring tiles share their edge.
            part = (
                slice(max(top, 0), min(top + _ARC_SECONDS + 1, rows)),
                slice(max(left, 0), min(left + _ARC_SECONDS + 1, cols)),
            )
            names[f"ASTGTM2_{'SN'[lat >= 0]}{abs(lat):02}{'WE'[lon >= 0]}{abs(lon):03}_dem.tif"] = part
        return names

    def write(self, folder: Path) -> None:
        """The rasters come last, so that they imply their metadata."""
        folder.mkdir(parents=True, exist_ok=True)
        if self.image.sensor in _MTL_SENSORS:
            (name,) = self.rasters
            with replacing(folder / f"{name.rpartition('_B')[0]}_MTL.txt") as partial:
                partial.write_text(self._metadata(name))
        for name, part in self.rasters.items():
            with replacing(folder / name) as partial:
                self.capture.write(
                    partial, "int16" if self.image.kind == "dem" else "uint16", self.corners is None, part
                )

    def _outline(self, inset: float) -> np.ndarray:
        grid = self.capture.grid
        corners = lattice(grid.shape, 2)[[0, 1, 3, 2]]
        return reproject(grid.to_ground(corners + inset * np.sign(corners.mean(axis=0) - corners)), grid.crs, LONLAT)

    def _metadata(self, raster: str) -> str:
        spacecraft, sensor, level = _MTL_SENSORS[self.image.sensor or ""]
        entries: dict[str, object] = {"SPACECRAFT_ID": spacecraft, "SENSOR_ID": sensor, "PRODUCT_TYPE": level}
        entries |= {
            "ORIGIN": "simulated",
            "SUN_AZIMUTH": self.spec.sun[1],
            f"BAND{self.image.band}_FILE_NAME": raster,
        }
        for corner, (lon, lat) in zip(("UL", "UR", "LR", "LL"), self._outline(0.5), strict=True):
            entries |= {
                f"IMAGE_{corner}_CORNER_LAT": f"{lat:.7f}",
                f"IMAGE_{corner}_CORNER_LON": f"{lon:.7f}",
            }
        if self.spec.view:
            entries["SENSOR_LOOK_ANGLE"] = math.copysign(look_angle_of(self.spec.view[0]), self.spec.view[1] - 180)
        return "".join(f"{name} = {value}\n" for name, value in entries.items())


def _grid(spec: StandIn, pixel: float, crs: str) -> Grid:
    centre = reproject(np.array(spec.site.centre[::-1]), LONLAT, crs) + np.multiply(spec.offset_km, 1000)
    cols, rows = (round(side * 1000 / pixel) for side in spec.size_km)
    west, north = centre + np.array([-cols, rows]) * pixel / 2
    upright = (pixel, 0.0, round(west), 0.0, -pixel, round(north))
    grid = Grid(crs, affine.compose(affine.similarity(-spec.heading, 1.0, centre), upright), (rows, cols))
    if spec.layout != "tiles":
        return grid
    seconds = np.rint(reproject(grid.to_ground(lattice(grid.shape, 5)), crs, LONLAT) * _ARC_SECONDS).astype(int)
    (west, _), (_, north), (cols, rows) = (
        seconds.min(axis=0),
        seconds.max(axis=0),
        np.ptp(seconds, axis=0).tolist(),
    )
    return Grid(
        LONLAT,
        affine.coefficients_of(np.array([1, 0, west - 0.5, 0, -1, north + 0.5]) / _ARC_SECONDS),
        (rows + 1, cols + 1),
    )
