"""Everything that GDAL reads for a raster: sidecars, the sources of VRTs at any depth, archives and folders."""

import contextlib
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.raster.stores.buckets import reachable
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.fingerprint import fingerprint, unvouched
from rae_core.raster.stores.gdal import is_true
from rae_core.raster.stores.names import absolute, is_local, split
from rae_core.raster.stores.objects import ObjectPath

# These drivers fetch tiles or items that they do not list.
_UNLISTED = {"GTI", "STACTA", "WMS", "WMTS", "WCS", "OGCAPI", "DAAS", "EEDAI", "PLMOSAIC", "NGW", "KMLSUPEROVERLAY"}
_IN_FOLDERS = {"Zarr", "SAFE"}  # these list only some of their folder's files
_DECLARATION = re.compile(r"<\?xml\b.*?\?>")  # GDAL embeds a product's XML in a VRT whole, which no parser allows
# GDAL reads these characters in a file's name, but XML forbids or changes them. Private-use ones stand in for them.
_NOT_XML = [*range(1, 9), *range(11, 32), 0xFFFE, 0xFFFF]
_TO_XML = {code: 0x10FF00 + number for number, code in enumerate(_NOT_XML)}
_FROM_XML = {stand_in: code for code, stand_in in _TO_XML.items()}
_MOST_REMOTE = 256  # sources of one VRT: each costs a few requests


@dataclass(frozen=True)
class Dependencies:
    """Local files, folders and remote objects, their `fingerprint`, and the `part` of them that a name picks."""

    files: tuple[str, ...]
    part: str
    fingerprint: str


def find_dependencies(names: Sequence[str], extra: Sequence[str] = ()) -> Dependencies:
    """Of the rasters under `names`, and of the `extra` files that describe them."""
    queue, seen = list(names), set(names)
    files: list[str] = []
    listed = True
    for name in queue:
        container = split(name).container
        files += [] if Path(container).suffix.upper() == ".SAFE" and Path(container).is_dir() else [container]
        with contextlib.suppress(InputError), open_dataset([name]) as dataset:  # reading will name a broken source
            files += [split(absolute(each)).container for each in dataset.files]
            listed &= dataset.driver not in _UNLISTED
            if dataset.driver in _IN_FOLDERS:
                if is_local(container):
                    files += _rest_of_folder(dataset.driver, Path(container))
                elif "/vsizip" not in name and "/vsitar" not in name:
                    prefix = _prefix_of(container)
                    files, listed = files + [str(prefix)] * bool(prefix), listed and bool(prefix)
            sources = [each for each in dict.fromkeys(_sources(dataset, name)) if each not in seen]
            if sum(not is_local(split(each).container) for each in sources) > _MOST_REMOTE:
                listed, sources = False, []
            queue += sources
            seen.update(sources)
    files = list(dict.fromkeys(str(reachable(name) or name) for name in (*files, *extra)))
    part = "\n".join(filter(None, (_part(name) for name in names)))
    if not listed:
        files = [name for name in files if is_local(name) or name in seen]
    return Dependencies(tuple(files), part, (fingerprint if listed else unvouched)(files, part))


def _part(name: str) -> str:
    """All of a name but where its bytes are: the subdataset, or the member of an archive."""
    before, _, after = split(name)
    return before.removesuffix("/vsicurl/") + after


def _rest_of_folder(driver: str, container: Path) -> list[str]:
    if container.is_file() and container.suffix.lower() not in (".safe", ".json", ""):
        return []  # an archive
    folder = container if container.is_dir() else container.parent
    if driver == "Zarr":
        return [str(folder)]
    return [str(path) for path in sorted(folder.rglob("*")) if path.suffix in (".xml", ".tiff")]


def _prefix_of(container: str) -> ObjectPath | None:
    """The folder in a bucket, which can be listed as no other remote one can."""
    found = reachable(container)
    return found.parent if found and found.is_file() else found


def _sources(dataset: DatasetReader, name: str) -> Iterator[str]:
    """The rasters that a VRT draws on, and the arrays that place a swath."""
    located = dataset.tags(ns="GEOLOCATION")
    yield from (geolocation_array(located, name, axis) for axis in "XY" if f"{axis}_DATASET" in located)
    if text := dataset.tags(ns="xml:VRT").get("xml:VRT"):
        for element in ElementTree.fromstring(_DECLARATION.sub("", text).translate(_TO_XML)).iter():
            if element.tag in ("SourceFilename", "SourceDataset", "DEMPath") and element.text:
                relative = {key.lower(): value for key, value in element.items()}.get("relativetovrt") == "1"
                source = element.text.translate(_FROM_XML)
                yield _beside(name, source) if relative else absolute(source)


def geolocation_array(arrays: dict[str, str], name: str, axis: str) -> str:
    """The name of the raster that holds the X or the Y of each pixel, from the GEOLOCATION tags of `name`."""
    array = arrays[f"{axis}_DATASET"]
    return _beside(name, array) if is_true(arrays.get(f"{axis}_DATASET_RELATIVE_TO_SOURCE")) else absolute(array)


def _beside(owner: str, name: str) -> str:
    """A name whose path is relative to the folder of `owner`."""
    if is_local(owner):
        return absolute(name, Path(owner).parent)
    before, container, after = split(name)
    return absolute(before + posixpath.join(posixpath.dirname(owner.partition("?")[0]), container) + after)
