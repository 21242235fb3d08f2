"""Objects in a bucket, with as much of `pathlib.Path`'s interface as inputs and outputs need."""

import contextlib
import errno
import fnmatch
import mimetypes
import os
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal, NamedTuple

from rae_core.errors import InputError
from rae_core.raster.stores.s3 import connection

_NAME = re.compile(r"(?:(?i:s3a?)://?|/vsis3/)([^/]*)(.*)")  # pathlib leaves one slash of the two
_MARK = {"writer": "luigi-rae"}  # in the metadata of all that we upload
_PART = 16 * 2**20  # bytes; four are in memory at a time
_BLOCK = 2**16  # bytes that are read ahead
_MOST_PARTS = 10_000  # S3's limit


class ObjectEntry(NamedTuple):
    """A file or an object, with its size in bytes and its POSIX time. An object's `version` is its ETag."""

    size: int
    modified: float
    version: str = ""
    ours: bool = False  # only `ObjectPath.head` knows


@dataclass(frozen=True)
class ObjectPath:
    """An object, or a prefix used as a folder. It has no `__fspath__`, so it is never taken for a local file."""

    bucket: str
    key: str

    def __str__(self) -> str:
        return f"s3://{self.bucket}/{self.key}".rstrip("/")

    def __truediv__(self, name: str) -> "ObjectPath":
        return ObjectPath(self.bucket, posixpath.normpath(f"/{self.key}/{name}").lstrip("/"))

    @property
    def parent(self) -> "ObjectPath":
        return ObjectPath(self.bucket, posixpath.dirname(self.key))

    @property
    def name(self) -> str:
        return posixpath.basename(self.key)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.key).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.key).suffix

    def resolve(self) -> "ObjectPath":
        return self

    def head(self) -> ObjectEntry | None:
        """One request, which sends no content. None if there is no such object."""
        with contextlib.suppress(FileNotFoundError):
            if self.key:
                reply = self._call("head_object", Key=self.key)
                metadata = {key.lower(): value for key, value in reply["Metadata"].items()}
                return _entry(reply, reply["ContentLength"])._replace(ours=_MARK.items() <= metadata.items())
        return None

    def is_file(self) -> bool:
        return self.head() is not None

    def is_dir(self) -> bool:
        return bool(self._call("list_objects_v2", Prefix=self._prefix, MaxKeys=1).get("Contents"))

    def entries(self, start: str = "", *, deep: bool = False) -> Iterator[tuple[str, ObjectEntry]]:
        """The objects in this folder whose names have this `start`, a thousand to a request."""
        page = {"Prefix": self._prefix + start} | ({} if deep else {"Delimiter": "/"})
        while True:
            reply = self._call("list_objects_v2", **page)
            for each in reply.get("Contents", ()):
                if not each["Key"].endswith("/"):  # as consoles mark a folder
                    yield each["Key"].removeprefix(self._prefix), _entry(each, each["Size"])
            if not reply.get("IsTruncated"):
                return
            page["ContinuationToken"] = reply["NextContinuationToken"]

    def iterdir(self) -> Iterator["ObjectPath"]:
        return (self / name for name, _ in self.entries())

    def matches(self) -> list["ObjectPath"]:
        """The objects that this name matches, if it has wildcards. As in a shell, none spans a slash."""
        start, parts = re.split(r"[*?[]", self.key)[0], self.key.split("/")
        if start == self.key:
            return []
        found = ObjectPath(self.bucket, "").entries(start, deep="/" in self.key.removeprefix(start))
        return [
            ObjectPath(self.bucket, key)
            for key, _ in found
            if key.count("/") == len(parts) - 1 and all(map(fnmatch.fnmatchcase, key.split("/"), parts))
        ]

    def read_bytes(self) -> bytes:
        if not self.key:
            raise FileNotFoundError(errno.ENOENT, "No such object", str(self))
        with connection(self) as store:
            return store.cat_file(str(self))

    @contextlib.contextmanager
    def open(self, mode: Literal["rb"]) -> Iterator[IO[bytes]]:
        """For reading parts of it, such as the index of an archive."""
        with connection(self) as store:
            file = store.open(str(self), mode, block_size=_BLOCK)
        with file:
            yield file

    def download(self, file: Path) -> None:
        with connection(self) as store:
            store.get_file(str(self), str(file))

    def upload(self, file: Path) -> None:
        """The store shows the object only once all of it has arrived."""
        kind = mimetypes.guess_type(self.name)[0] or "application/octet-stream"
        part = max(_PART, file.stat().st_size // _MOST_PARTS + 1)
        with connection(self) as store:
            store.put_file(str(file), str(self), chunksize=part, max_concurrency=4, ContentType=kind, Metadata=_MARK)

    def replace(self, target: str) -> None:
        """A copy within the store, and then a removal."""
        with connection(self) as store:
            store.cp_file(str(self), target)
        self.unlink()

    def unlink(self, missing_ok: bool = True) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._call("delete_object", Key=self.key)

    def rmdir(self) -> None:
        """A prefix goes with its last object."""

    @property
    def _prefix(self) -> str:
        return self.key and f"{self.key}/"

    def _call(self, operation: str, **arguments: Any) -> Any:
        """fsspec's own `info` and `ls` spend further requests on telling folders from what is missing."""
        with connection(self) as store:
            return store.call_s3(operation, Bucket=self.bucket, **store.req_kw, **arguments)


Location = Path | ObjectPath


def _entry(reply: dict[str, Any], size: int) -> ObjectEntry:
    return ObjectEntry(size, reply["LastModified"].timestamp(), reply.get("ETag") or reply.get("VersionId") or "")


def object_named(name: str) -> ObjectPath | None:
    """What an s3:// or /vsis3/ name points to; None for any other name."""
    if not (found := _NAME.fullmatch(name)):
        return None
    if "@" in found[1] or ":" in found[1]:
        raise InputError(
            "A bucket's name cannot hold a host or credentials. Give s3://BUCKET/KEY, and set AWS_ENDPOINT_URL, "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    if not re.fullmatch(r"[\w.-]+", found[1], re.ASCII):
        raise InputError(f"{name}: it names no bucket. Give s3://BUCKET/KEY.")
    return ObjectPath(found[1], found[2].strip("/"))


def listing(folder: Location) -> dict[str, ObjectEntry]:
    """The files directly in a folder, by name; none if it is missing."""
    if isinstance(folder, ObjectPath):
        return dict(folder.entries())
    files = {}
    with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as found:
        for each in found:
            with contextlib.suppress(FileNotFoundError):  # another process has moved it
                if each.is_file():
                    files[each.name] = ObjectEntry(each.stat().st_size, each.stat().st_mtime)
    return files
