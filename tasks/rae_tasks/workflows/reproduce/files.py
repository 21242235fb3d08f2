"""Finding a case's scenes in a folder of downloads."""

import fnmatch
import os
from pathlib import Path

import numpy as np

from rae_catalog.cases import ImageEntry
from rae_core.errors import InputError
from rae_core.raster.georeference.crs import LONLAT, geocentric
from rae_core.raster.read.source import read_header

_NEAR = 150_000  # metres from the published site: a cropped scene passes, the neighbouring path does not


def find_files(image: ImageEntry, data: str) -> list[str]:
    """The image's file or its tiles, at any depth. Raises `InputError`, saying where to obtain them.

    Two scene ids are misprinted, so a scene must also lie where the paper puts it.
    """
    if not Path(data).is_dir():
        raise InputError(f"{data}: no such folder. Give the folder that holds the scenes.")
    names = sorted(str(Path(folder) / name) for folder, _, files in os.walk(data, followlinks=True) for name in files)
    found = [
        name for pattern in image.files for name in names if fnmatch.fnmatch(Path(name).name.lower(), pattern.lower())
    ]
    if image.tiled and found:
        return list(dict.fromkeys(found))
    for name in found:
        if _at_site(image, name):
            return [name]
    problem = f"{found[0]} is not the scene at {image.site}" if found else f"no {' or '.join(image.files)} in {data}"
    raise InputError(f"{problem}. {image.obtain or 'Put it there'}.")


def _at_site(image: ImageEntry, path: str) -> bool:
    if image.site is None:
        return True
    source = read_header([path], corners=np.reshape(image.corners, (4, 2)) if image.corners else None).source
    if source.crs is None:
        raise InputError(f"{path} has no georeferencing. {image.obtain or 'Add its `corners` to the catalogue'}.")
    centre = source.georeference.to_ground(source.georeference.centre, LONLAT)
    return bool(np.linalg.norm(geocentric(centre) - geocentric(np.array(image.site[::-1]))) < _NEAR)
