"""Turn a matplotlib figure into a PNG image that a page can hold in its own text."""

import base64
import io
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_PER_INCH = 120


def png_url(figure: "Figure") -> str:
    """Render a figure, and return its PNG image as a `data:` URL."""
    import PIL.Image
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    renderer = FigureCanvasAgg(figure)
    renderer.draw()
    image = PIL.Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB")
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def warm_up() -> None:
    """Render a small figure, so that matplotlib and its fonts are ready for the real ones."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1.5, 1.0), dpi=DOTS_PER_INCH)
    figure.subplots()
    png_url(figure)
