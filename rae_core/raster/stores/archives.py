"""Members of zip and tar archives, with as much of `pathlib.Path`'s interface as reading a product needs."""

import contextlib
import errno
import functools
import lzma
import posixpath
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from rae_core.errors import InputError
from rae_core.raster.stores.objects import Location, ObjectPath

_ARCHIVE = re.compile(r"\.(zip|tar|tgz|tar\.gz)$", re.IGNORECASE)
_MOST_BYTES = 256 * 2**20  # of a member that is read whole, which is only ever metadata or polygons
_TAR_NAME = 100  # characters that a tar's plain header holds
# zipfile raises RuntimeError for a password, and NotImplementedError for a compression that it lacks.
_UNREADABLE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)


@dataclass(frozen=True)
class _Entry:
    """A file's `name` as it is stored, its `size` in bytes, and whether it is `hidden` from GDAL."""

    name: str
    size: int
    hidden: bool = False


@dataclass(frozen=True)
class ArchiveMember:
    """A file or a folder in an archive, whose top has the empty `path`. As text it is the name that GDAL opens."""

    archive: Location
    path: str = ""

    def __str__(self) -> str:
        handler = "vsizip" if _is_zip(self.archive) else "vsitar"
        return f"/{handler}/{{{self.archive}}}/{self.path}".rstrip("/")

    def __truediv__(self, name: str) -> "ArchiveMember":
        return ArchiveMember(self.archive, _normal(f"{self.path}/{name}"))

    @property
    def parent(self) -> "ArchiveMember":
        return ArchiveMember(self.archive, posixpath.dirname(self.path))

    @property
    def name(self) -> str:
        return posixpath.basename(self.path) or _ARCHIVE.sub("", self.archive.name)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def size(self) -> int:
        """In bytes, once it is unpacked; 0 if there is no such file."""
        entry = self._index().get(self.path)
        return entry.size if entry else 0

    def is_file(self) -> bool:
        return self.path in self._index()

    def is_dir(self) -> bool:
        return any(self.files_below())

    def iterdir(self) -> Iterator["ArchiveMember"]:
        """The files directly in this folder."""
        return (each for each in self.files_below() if each.parent == self)

    def files_below(self) -> Iterator["ArchiveMember"]:
        prefix = self.path and f"{self.path}/"
        return (ArchiveMember(self.archive, path) for path in self._index() if path.startswith(prefix))

    def read_bytes(self) -> bytes:
        if not self.is_file():
            raise FileNotFoundError(errno.ENOENT, "No such member of the archive", str(self))
        entry = self._index()[self.path]
        if entry.size > _MOST_BYTES:
            raise InputError(f"{self}: it is past the limit of {_MOST_BYTES >> 20} MiB for metadata. Check the file.")
        return _content(self.archive, _version(self.archive), entry.name)

    def _index(self) -> dict[str, _Entry]:
        return _index(self.archive, _version(self.archive))


Place = Path | ObjectPath | ArchiveMember


def is_archive(name: str) -> bool:
    return _ARCHIVE.search(name) is not None


def check_names(archive: Location) -> None:
    """GDAL does not find the members of a tar whose long names are stored in the pax form, as Python stores them."""
    if any(entry.hidden for entry in _index(archive, _version(archive)).values()):
        raise InputError(
            f"{archive}: GDAL cannot read the long names in this form of tar. Unpack it, or pack it again with "
            "tar --format=gnu."
        )


def _is_zip(archive: Location) -> bool:
    return archive.name.lower().endswith(".zip")


def _normal(path: str) -> str:
    return posixpath.normpath(f"/{path}").lstrip("/")


def _version(archive: Location) -> object:
    if isinstance(archive, ObjectPath):
        return archive.head()
    status = archive.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@functools.lru_cache(maxsize=64)
def _index(archive: Location, version: object) -> dict[str, _Entry]:
    """Each file by its path. A gzipped tar is read whole for that."""
    with _opened(archive) as opened:
        if isinstance(opened, zipfile.ZipFile):
            files = [_Entry(each.filename, each.file_size) for each in opened.infolist() if not each.is_dir()]
        else:
            files = [
                _Entry(each.name, each.size, hidden=len(each.pax_headers.get("path", "")) > _TAR_NAME)
                for each in opened
                if each.isfile()
            ]
    return {_normal(entry.name.replace("\\", "/")): entry for entry in files}


@functools.lru_cache(maxsize=16)
def _content(archive: Location, version: object, stored_name: str) -> bytes:
    with _opened(archive) as opened:
        if isinstance(opened, zipfile.ZipFile):
            with opened.open(stored_name) as member:  # asked for all, zipfile would unpack more than the index states
                return member.read(opened.getinfo(stored_name).file_size)
        file = opened.extractfile(next(each for each in opened if each.name == stored_name))
        return file.read() if file else b""


@contextlib.contextmanager
def _opened(archive: Location) -> Iterator[zipfile.ZipFile | tarfile.TarFile]:
    try:
        with (
            archive.open("rb") as file,
            zipfile.ZipFile(file) if _is_zip(archive) else tarfile.open(fileobj=file) as opened,
        ):
            yield opened
    except InputError:
        raise
    except _UNREADABLE as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise InputError(
            f"{archive}: this archive cannot be read ({cause}). Unpack it, or download it again."
        ) from None
