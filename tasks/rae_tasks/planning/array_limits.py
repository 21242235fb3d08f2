"""The limits of a raster that is in memory, checked from its shape before a pixel is computed or saved."""

import math
import shutil
from pathlib import Path

from rae_core.errors import InputError
from rae_core.raster.grids.working_grids import MAX_PIXELS
from rae_core.raster.read.source import MAX_BANDS, MAX_SIDE
from rae_core.raster.write.arrays import ArrayImage, write_array


def check_shape(shape: tuple[int, ...], name: str) -> None:
    """Of (bands, rows, cols). Unlike a file, an array is copied whole, so its area has a limit too."""
    bands, rows, cols = shape
    if bands > MAX_BANDS:
        raise InputError(f"The {name} has {bands:,} bands, past the limit of {MAX_BANDS:,}. Select those you need.")
    if max(rows, cols) > MAX_SIDE or rows * cols > MAX_PIXELS:
        limit = f"{MAX_SIDE:,} a side" if max(rows, cols) > MAX_SIDE else f"{MAX_PIXELS:,} pixels"
        raise InputError(
            f"The {name} has {cols} × {rows} pixels, past the limit of {limit}. Slice out the area that you need."
        )


def save_array(path: Path, image: ArrayImage, name: str) -> None:
    """Raises `InputError` if the image is past a limit, or has no room in the folder."""
    check_shape(image.pixels.shape, name)
    size = math.prod(image.pixels.shape) * image.stored_type.itemsize
    disk = shutil.disk_usage(path.parent)
    if disk.total and size > disk.free:  # some network file systems report no size
        raise InputError(
            f"The {name} takes {size >> 20:,} MiB as a file, past the limit of {disk.free >> 20:,} MiB that are free "
            "on its disk. Slice it, or choose another disk with `out` or TMPDIR."
        )
    write_array(path, image)
