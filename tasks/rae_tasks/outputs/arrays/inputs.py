"""Finding a result's own images again: in memory, or at the paths that it records."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from rae_core.errors import InputError
from rae_core.raster.source import Source, read_header
from rae_tasks.outputs.result import Result, held_by
from rae_tasks.planning.items import rasters_of
from rae_tasks.planning.memory_inputs import SavedInputs
from rae_tasks.planning.options import absolute


@contextlib.contextmanager
def source_of(image: Any, name: str = "image") -> Iterator[Source]:
    """Any image that `register` takes, as a file. Of a STAC Item it is the first image."""
    if isinstance(image, Source):
        yield image
        return
    with tempfile.TemporaryDirectory(prefix="luigi-rae-") as temporary:
        saved = SavedInputs(Path(temporary), Path(temporary)).raster(image, name)
        rasters = [rasters_of(absolute(path), [])[0] for path in (saved if isinstance(saved, list) else [saved])]
        yield read_header([path for path, _ in rasters], nodata=rasters[0][1]).source


@contextlib.contextmanager
def opened(result: Result, role: str) -> Iterator[Source | None]:
    """The reference or the template, with its best band; None if it is gone, or no longer what was registered."""
    summary, held = result.inputs.get(role), held_by(result).images.get(role)
    with contextlib.ExitStack() as files:
        source = None
        if summary is not None:
            with contextlib.suppress(InputError):
                source = files.enter_context(source_of(summary.path if held is None else held, role))
        if (
            source is None
            or summary is None
            or (held is None and source.vouched and source.fingerprint != summary.fingerprint)
        ):
            yield None
        else:
            yield replace(source, band=summary.band, kind=summary.kind)
