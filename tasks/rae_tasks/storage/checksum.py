"""A CRC-32 after the end of an HDF5 file, where readers ignore it. HDF5 itself reads damaged numbers as any others."""

import zlib
from pathlib import Path
from typing import BinaryIO

_CHECKSUM_BYTES = 4
_BLOCK_BYTES = 2**22
_SUPERBLOCK_0 = b"\x89HDF\r\n\x1a\n\x00"  # the signature and the version
_END_ADDRESS = slice(40, 48)  # in that superblock


def append_checksum(path: Path) -> None:
    """In place of any that the file has."""
    with path.open("r+b") as file:
        if length := _stated_length(file):
            file.write(_checksum(file, length))


def fails_checksum(path: Path) -> bool:
    """False for a file without one: an earlier release wrote it, or h5py has changed it and so dropped it."""
    with path.open("rb") as file:
        length = _stated_length(file)
        if length is None or path.stat().st_size <= length:
            return False
        return _checksum(file, length) != file.read(_CHECKSUM_BYTES)


def _stated_length(file: BinaryIO) -> int | None:
    """In bytes, by HDF5's own header; None unless that has the form that we write."""
    start = file.read(_END_ADDRESS.stop)
    return int.from_bytes(start[_END_ADDRESS], "little") if start.startswith(_SUPERBLOCK_0) else None


def _checksum(file: BinaryIO, length: int) -> bytes:
    """Of the first `length` bytes, after which the file then stands."""
    file.seek(0)
    value = 0
    for start in range(0, length, _BLOCK_BYTES):
        value = zlib.crc32(file.read(min(_BLOCK_BYTES, length - start)), value)
    return value.to_bytes(_CHECKSUM_BYTES, "little")
