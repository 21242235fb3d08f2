"""The part of `rae apply` that corrects files of vectors."""

import logging
from collections import Counter
from pathlib import Path, PurePosixPath

from rae_core.errors import InputError
from rae_core.products.registration import Registration
from rae_core.raster.stores.names import real
from rae_core.raster.stores.objects import Location
from rae_core.redaction import redacted
from rae_tasks.planning.items import read_items
from rae_tasks.storage.atomic import commit, scratch

_SUFFIXES = (".geojson", ".json", ".geojsonl", ".gpkg", ".shp", ".fgb", ".kml", ".gml", ".sqlite")
_log = logging.getLogger("rae")


def is_vector_file(name: str) -> bool:
    """A GeoPackage may hold only a raster, and GeoJSON may be a STAC Item."""
    if PurePosixPath(_file_name(name)).suffix.lower() not in _SUFFIXES or read_items([name], None, "--asset"):
        return False
    from rae_core.raster.read.layers import read_vectors

    return bool(read_vectors(name))


def correct_vectors(registration: Registration, names: list[str], folder: Location) -> list[Path | str]:
    """Each file under its own name and in its own format. None is written unless all can be corrected."""
    if not names:
        return []
    from rae_core.products.vectors import corrected_layer
    from rae_core.raster.read.layers import read_vectors, write_vectors

    _check_targets(names, folder)
    with scratch(folder) as draft:
        draft.mkdir()
        for name in names:
            corrected = [corrected_layer(layer, registration, redacted(name)) for layer in read_vectors(name)]
            write_vectors(draft / _file_name(name), [layer for layer, _ in corrected])
            if lost := sum(count for _, count in corrected):
                text = "Warning: %s: features that reach past the frame's horizon have no position, and no shape: %d."
                _log.warning(text, redacted(name), lost)
        for path in sorted(draft.iterdir()):
            commit(path, folder / path.name)
    targets = [folder / _file_name(name) for name in names]
    return [target if isinstance(target, Path) else str(target) for target in targets]


def _file_name(name: str) -> str:
    return PurePosixPath(name.partition("?")[0].replace("\\", "/")).name


def _check_targets(names: list[str], folder: Location) -> None:
    counts, inputs = Counter(_file_name(name).casefold() for name in names), set(map(real, names))
    for name in names:
        if real(folder / _file_name(name)) in inputs:
            raise InputError(f"{redacted(name)}: its output would replace an input. Choose another --out.")
        if counts[_file_name(name).casefold()] > 1:
            raise InputError(f"{redacted(name)}: two inputs have this name. Apply them to separate folders.")
