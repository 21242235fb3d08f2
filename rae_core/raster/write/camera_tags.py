"""A camera's EXIF and XMP, which photogrammetry needs of a frame whose bands were aligned.

GDAL reads EXIF but writes it only as text of its own, so its directories are added to the finished TIFF here.
"""

import struct
from pathlib import Path
from typing import TYPE_CHECKING

from rasterio.io import DatasetReader, DatasetWriter

from rae_core.errors import RaeError
from rae_core.raster.assumptions import Assumption
from rae_core.raster.stores.names import is_local
from rae_core.util.shared_state import ignoring_warnings

if TYPE_CHECKING:
    from PIL.Image import Exif

XMP = "xml:XMP"
_DIRECTORIES = (0x8769, 0x8825)  # EXIF's own, and that of GPS
_INTEROPERABILITY = 0xA005  # points to a further directory, which only tells the version of a standard
_OF_THE_CAMERA = (271, 272, 306, 50708, 50713, 50714, 50717)  # make, model, time; DNG's model, black and white levels
_CLASSIC_TIFF = b"II*\0"
_ENTRY = 12  # bytes


def _has_exif(dataset: DatasetReader) -> bool:
    return any(key.startswith("EXIF_") for key in dataset.tags() | dataset.tags(ns="EXIF"))


def copy_xmp(dataset: DatasetReader, out: DatasetWriter) -> None:
    """rasterio writes only KEY=VALUE, so the document is handed over as its two sides of the first equals sign."""
    before, equals, after = dataset.tags(ns=XMP).get(XMP, "").partition("=")
    if equals:
        out.update_tags(ns=XMP, **{before: after})


def read_exif(dataset: DatasetReader) -> "Exif | None":
    """What tells of the camera and the exposure. None unless a local TIFF or JPEG file has any that can be read."""
    if not (_has_exif(dataset) and dataset.driver in ("GTiff", "JPEG") and is_local(dataset.name)):
        return None
    from PIL import Image, JpegImagePlugin

    own, kept = Image.Exif(), Image.Exif()
    try:
        with ignoring_warnings(), Path(dataset.name).open("rb") as file:
            if dataset.driver == "JPEG":
                own = JpegImagePlugin.JpegImageFile(file).getexif()
            else:  # Pillow opens no image of several 16-bit bands, but reads its tags
                own.load_from_fp(file)
            kept.update({tag: own[tag] for tag in _OF_THE_CAMERA if tag in own})
            for tag in _DIRECTORIES:
                if entries := {key: value for key, value in own.get_ifd(tag).items() if key != _INTEROPERABILITY}:
                    kept[tag] = entries
            kept.endian = "<"
            kept.tobytes()  # fails for a value that does not fit its tag
    except (OSError, SyntaxError, ValueError, TypeError, AttributeError, struct.error):
        return None
    return kept if any(tag in kept for tag in _DIRECTORIES) else None


def keep_exif(path: Path, dataset: DatasetReader) -> list[Assumption]:
    """Give a finished GeoTIFF the EXIF of the `dataset` that it was made from, or say that it has only text."""
    exif = read_exif(dataset)
    if not _has_exif(dataset) or (exif and _append(path, exif)):
        return []
    taken = "its EXIF is kept only as text, which photogrammetry does not read"
    return [
        Assumption("left out", taken, "it is copied only from a sound local TIFF or JPEG of under 4 GB", None, True)
    ]


def _append(path: Path, exif: "Exif") -> bool:
    """Append a first directory that also has these tags. False for a BigTIFF, which is left as it is."""
    try:
        with path.open("r+b") as file:
            mark, first = struct.unpack("<4sI", file.read(8))
            if mark != _CLASSIC_TIFF:
                return False
            file.seek(first)
            count = file.read(2)
            own = _entries(count + file.read(_ENTRY * int.from_bytes(count, "little")))
            following = file.read(4)

            start = file.seek(0, 2) + 1 & ~1  # offsets are even
            added = exif.tobytes(start).removeprefix(b"Exif\0\0")[8:]  # a directory and its values, without a header
            merged = sorted((_entries(added) | own).items())
            directory = start + len(added) + 1 & ~1
            file.seek(start)
            file.write(added)
            file.seek(directory)
            file.write(b"".join([struct.pack("<H", len(merged)), *(entry for _, entry in merged), following]))
            file.seek(4)
            file.write(struct.pack("<I", directory))
    except OSError as error:
        raise RaeError(f"{path}: it could not be written ({error.strerror}). Check that the disk has room.") from None
    return True


def _entries(directory: bytes) -> dict[int, bytes]:
    """By their tags. A directory starts with their number."""
    starts = range(2, 2 + _ENTRY * int.from_bytes(directory[:2], "little"), _ENTRY)
    return {
        int.from_bytes(directory[start : start + 2], "little"): directory[start : start + _ENTRY] for start in starts
    }
