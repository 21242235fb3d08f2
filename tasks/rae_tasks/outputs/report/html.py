"""Templates, and pictures embedded in them."""

import base64
import functools
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from rae_tasks.outputs.verdict import TERMS, verdict_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_DATA = np.array([217, 227, 237], np.uint8)
_CODE = re.compile(r"(?<!\S)--[a-z][a-z-]*|`[a-z_ ]+`")


def render(template: str, /, **values: Any) -> str:
    """Every value is escaped, so file names and metadata stay text."""
    return _environment().get_template(template).render(**values).encode(errors="replace").decode()


@functools.cache
def _environment() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.globals.update(terms=TERMS, verdict_on=verdict_on)
    environment.filters.update(embedded=embedded, prose=_prose)
    return environment


def _prose(text: str) -> Markup:
    """Escaped, with each flag and each name in backticks as code that no line break divides."""
    return Markup(_CODE.sub(lambda found: f"<code>{found[0].strip('`')}</code>", escape(text)))


def figure_png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def embedded(picture: "Figure | np.ndarray") -> str:
    """A data URI of a figure, or of grey values (rows, cols) from 0 to 1 with NaN for no data."""
    if not isinstance(picture, np.ndarray):
        return "data:image/png;base64," + base64.b64encode(figure_png(picture)).decode()
    from matplotlib.image import imsave

    grey = (255 * np.nan_to_num(picture)).astype(np.uint8)
    buffer = io.BytesIO()
    colours = np.where(np.isnan(picture)[..., None], _NO_DATA, grey[..., None])
    imsave(buffer, colours, format="jpeg", pil_kwargs={"quality": 88})
    return "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode()
