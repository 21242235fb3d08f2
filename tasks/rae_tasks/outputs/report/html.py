"""Templates, and pictures embedded in them."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave


def render(template: str, **values: Any) -> str:
    """Every value is escaped, so file names and metadata stay text."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.get_template(template).render(**values).encode(errors="replace").decode()


def figure_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    return buffer.getvalue()


def embedded(picture: Figure | np.ndarray) -> str:
    """A data URI of a figure, or of grey values from 0 to 1 with NaN for no data."""
    if isinstance(picture, Figure):
        return "data:image/png;base64," + base64.b64encode(figure_png(picture)).decode()
    colours = np.where(np.isnan(picture)[..., None], [0.85, 0.89, 0.93], picture[..., None])
    buffer = io.BytesIO()
    imsave(buffer, (255 * colours).astype(np.uint8), format="jpeg", pil_kwargs={"quality": 88})
    return "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode()
