"""What all plots share: sizes, colours, and becoming an image in a page."""

import base64
import io
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

# From the palette of Okabe and Ito, which readers with colour blindness can tell apart.
BLUE, SKY, ORANGE, RED, GREEN, PINK = "#0072B2", "#A9D4EF", "#E69F00", "#D55E00", "#009E73", "#CC79A7"
INK, GREY = "#1b1b1b", "#9a9a9a"
SERIES = (BLUE, RED, GREEN, ORANGE, PINK, "#56B4E9", INK, GREY)
WIDE, HALF = 10.0, 4.9


class Picture(NamedTuple):
    title: str
    caption: str
    source: str
    wide: bool


def panels(width: float, height: float, rows: int = 1, columns: int = 1, **layout: Any) -> tuple[Figure, list[Axes]]:
    """Margins are fixed in inches, since a layout engine would take as long as the drawing."""
    figure = Figure(figsize=(width, height), dpi=120)
    left, right, bottom, top = layout.pop("margins", (0.75, 0.15, 0.5, 0.12))
    box = {"left": left / width, "right": 1 - right / width, "bottom": bottom / height, "top": 1 - top / height}
    grid = figure.subplots(rows, columns, squeeze=False, sharex=layout.pop("sharex", False), gridspec_kw=box | layout)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat)


def log_axis(axes: Axes, which: str) -> None:
    """Plain numbers and no minor ticks: typeset powers and their many ticks are slow to draw."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    steps = (1.0,) if high / max(low, 1e-300) > 100 else (1.0, 2.0, 5.0)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=8))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def depth_unit(step: str) -> str:
    return "mm/d" if step == "1D" else f"mm/{step}"


def unit_label(unit: str) -> str:
    """With powers raised, as in m³/s."""
    return unit.replace("3", "³").replace("2", "²")


def time_axis(axes: Axes, most_ticks: int = 10) -> None:
    locator = dates.AutoDateLocator(minticks=max(most_ticks // 3, 2), maxticks=most_ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.margins(x=0)


def legend(axes: Axes, **options: Any) -> None:
    """Labels may be a user's names, so they are never read as mathematics."""
    for text in axes.legend(**{"frameon": False, "fontsize": 9, "loc": "upper right", **options}).get_texts():
        text.set_parse_math(False)


def low_flow_limit(flow: np.ndarray) -> float:
    """Where a log axis of flow should end, so that dry days do not stretch it."""
    positive = flow[flow > 0]
    return float(max(positive.min() / 3, positive.max() * 1e-6)) if positive.size else 1e-3


def picture(figure: Figure, title: str, caption: str) -> Picture:
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(file, "PNG", compress_level=3)
    source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    return Picture(title, caption, source, figure.get_figwidth() > HALF)
