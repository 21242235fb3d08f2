"""A simulated scene packed as the USGS delivers Landsat's Level 2: a tar of bands, a quality band and an MTL file."""

import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from rae_core.experiments.simulation.capture import Capture
from rae_core.raster.read.source import SIMULATED
from rae_core.raster.write.geotiff import write_band

_SCENE = "SIMULATED_LC09"
_SCALE, _OFFSET = 2.75e-5, -0.2  # from counts to reflectance
_GAIN = 1e4  # of the simulated sensor, in values per unit of reflectance
_CLEAR, _CLOUD = 21824, 22280  # codes of QA_PIXEL
_VISIBLE_CHANGE = 0.02  # in reflectance, from which a cloud or its shadow is marked
_MTL = f"""GROUP = LANDSAT_METADATA_FILE
  PROCESSING_LEVEL = "L2SP"
  SPACECRAFT_ID = "LANDSAT_9"
  SENSOR_ID = "OLI_TIRS"
  DATE_ACQUIRED = 2024-06-14
  FILE_NAME_BAND_4 = "{_SCENE}_SR_B4.TIF"
  FILE_NAME_BAND_5 = "{_SCENE}_SR_B5.TIF"
  FILE_NAME_QUALITY_L1_PIXEL = "{_SCENE}_QA_PIXEL.TIF"
  REFLECTANCE_MULT_BAND_4 = {_SCALE}
  REFLECTANCE_MULT_BAND_5 = {_SCALE}
  REFLECTANCE_ADD_BAND_4 = {_OFFSET}
  REFLECTANCE_ADD_BAND_5 = {_OFFSET}
END_GROUP = LANDSAT_METADATA_FILE
END
"""


def write_landsat(scene: Capture, path: Path) -> None:
    """The optical `scene` is the red band."""
    sensors = scene.sensor, replace(scene.sensor, infrared=1.0), replace(scene.sensor, clouds=0.0)
    red, infrared, cloudless = (replace(scene, sensor=sensor).render() / _GAIN for sensor in sensors)
    bands = {
        "SR_B4": (red - _OFFSET) / _SCALE,
        "SR_B5": (infrared - _OFFSET) / _SCALE,
        "QA_PIXEL": np.where(np.abs(red - cloudless) > _VISIBLE_CHANGE, _CLOUD, _CLEAR),
    }
    with tempfile.TemporaryDirectory() as name, tarfile.open(path, "w", format=tarfile.GNU_FORMAT) as archive:
        folder = Path(name)
        (folder / f"{_SCENE}_MTL.txt").write_text(_MTL)
        for key, counts in bands.items():
            file = folder / f"{_SCENE}_{key}.TIF"
            write_band(file, scene.grid, np.rint(counts).__getitem__, dtype="uint16", tags={SIMULATED: "yes"})
        for file in sorted(folder.iterdir()):
            archive.add(file, file.name)
