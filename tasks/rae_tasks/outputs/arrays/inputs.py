"""Finding a result's own images again: in memory, or at the paths that it records."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from rae_core.errors import InputError
from rae_core.raster.read.source import Source, read_header
from rae_tasks.outputs.held import held_by
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.planning.items import hrefs, read_items
from rae_tasks.planning.memory_inputs import SavedInputs
from rae_tasks.planning.options import absolute


@contextlib.contextmanager
def source_of(image: Any, name: str = "image") -> Iterator[Source]:
    """Any image that `register` takes, as a file. Of a STAC Item or a product it is the image to match."""
    if isinstance(image, Source):
        yield image
        return
    with tempfile.TemporaryDirectory(prefix="luigi-rae-") as temporary:
        saved = SavedInputs(Path(temporary), Path(temporary)).raster(image, name)
        paths = [absolute(path) for path in (saved if isinstance(saved, list) else [saved])]
        items = read_items(paths, None, "template_asset")
        yield read_header(hrefs(items) or paths, nodata=items[0].nodata if items else None).source


@contextlib.contextmanager
def opened(result: ResultRecord, role: str) -> Iterator[Source | None]:
    """The reference or the template, with its best band; None if it is gone, or no longer what was registered."""
    summary, held = result.inputs.get(role), held_by(result).images.get(role)
    if summary is None or (role == "reference" and result.against_points):  # a stack's scene may have no reference
        yield None
        return
    with contextlib.ExitStack() as files:
        try:
            source = files.enter_context(source_of(list(summary.tiles) or summary.path if held is None else held, role))
        except InputError:
            source = None
        if source and held is None and source.vouched and source.fingerprint != summary.fingerprint:
            source = None
        yield source and replace(source, band=summary.band, kind=summary.kind)
