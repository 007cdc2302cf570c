"""What all plots share: sizes, colours, and becoming an image in a page.

Matplotlib is imported where it is used, since a command whose helpers draw all its figures never needs it.
"""

import base64
import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from hydrojax.errors import InputError
from hydrojax.report import painters

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From the palette of Okabe and Ito, which readers with colour blindness can tell apart.
BLUE, SKY, ORANGE, RED, GREEN, PINK = "#0072B2", "#A9D4EF", "#E69F00", "#D55E00", "#009E73", "#CC79A7"
INK, GREY, RAIN = "#1b1b1b", "#9a9a9a", "#6f7f8c"
SERIES = (BLUE, RED, GREEN, ORANGE, PINK, "#56B4E9", INK, GREY)
WIDE, HALF = 10.0, 4.9
_users_axes: ContextVar["Axes | None"] = ContextVar("users_axes", default=None)


class Image(NamedTuple):
    """A figure as the `source` of an HTML image, and whether it takes the whole width of a page."""

    source: str
    wide: bool


class Picture(NamedTuple):
    """A figure on a page.

    Attributes:
        draw: gives the matplotlib figure.
        image: waits until that has been turned into an image.
        zoomable: the series from which a browser draws a version that can be zoomed, if there is one.
    """

    title: str
    caption: str
    draw: Callable[[], "Figure"]
    image: Callable[[], Image]
    zoomable: Mapping[str, object] | None = None

    @property
    def source(self) -> str:
        return self.image().source

    @property
    def wide(self) -> bool:
        return self.image().wide


@contextmanager
def drawing_on(axes: "Axes | None") -> Iterator[None]:
    """Within the block, `panels` takes the place of a user's `axes` and makes no figure of its own."""
    token = _users_axes.set(axes)
    try:
        yield
    finally:
        _users_axes.reset(token)


def _in_place_of(axes: "Axes", rows: int, columns: int, sharex: bool, layout: dict[str, Any]) -> list["Axes"]:
    if rows == columns == 1:
        return [axes]
    if (place := axes.get_subplotspec()) is None:
        raise InputError("This figure has several panels, which need a place in a grid. Make ax with subplots.")
    grid = place.subgridspec(rows, columns, **layout).subplots(squeeze=False, sharex=sharex)
    axes.remove()
    return list(grid.flat)


def panels(
    width: float, height: float, rows: int = 1, columns: int = 1, **layout: Any
) -> tuple["Figure", list["Axes"]]:
    """Margins are fixed in inches, since a layout engine would take as long as the drawing."""
    from matplotlib.figure import Figure

    left, right, bottom, top = layout.pop("margins", (0.75, 0.15, 0.5, 0.12))
    sharex = layout.pop("sharex", False)
    if given := _users_axes.get():
        figure = cast(Figure, given.figure).figure  # The root, if the axes are in a subfigure.
        grid = _in_place_of(given, rows, columns, sharex, layout)
    else:
        figure = Figure(figsize=(width, height), dpi=120)
        box = {"left": left / width, "right": 1 - right / width, "bottom": bottom / height, "top": 1 - top / height}
        grid = list(figure.subplots(rows, columns, squeeze=False, sharex=sharex, gridspec_kw=box | layout).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def log_axis(axes: "Axes", which: str) -> None:
    """Plain numbers and no minor ticks: typeset powers and their many ticks are slow to draw."""
    from matplotlib import ticker

    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    steps = (1.0,) if high / max(low, 1e-300) > 100 else (1.0, 2.0, 5.0)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=8))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def depth_unit(step: str) -> str:
    return {"1D": "mm/d", "1h": "mm/h"}.get(step, f"mm/{step}")


def time_axis(axes: "Axes", most_ticks: int = 10) -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=max(most_ticks // 3, 2), maxticks=most_ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.margins(x=0)


def legend(axes: "Axes", **options: Any) -> None:
    """Labels may be a user's names, so they are never read as mathematics."""
    for text in axes.legend(**{"frameon": False, "fontsize": 9, "loc": "upper right", **options}).get_texts():
        text.set_parse_math(False)


def low_flow_limit(flow: np.ndarray) -> float:
    """Where a log axis of flow should end, so that dry days do not stretch it."""
    positive = flow[flow > 0]
    return float(max(positive.min() / 3, positive.max() * 1e-6)) if positive.size else 1e-3


def _image_of(figure: "Figure") -> Image:
    import PIL.Image
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    PIL.Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(file, "PNG", compress_level=3)
    return Image("data:image/png;base64," + base64.b64encode(file.getvalue()).decode(), figure.get_figwidth() > HALF)


def _drawn(draw: Callable[[], "Figure"]) -> Image:
    return _image_of(draw())


def warm_up() -> None:
    """Draw a small figure, so that matplotlib and its fonts are ready for the real ones."""
    _image_of(panels(1.5, 1.0)[0])


def picture(figure: "Figure", title: str, caption: str) -> Picture:
    """The picture of a `figure` that this process has made."""
    return Picture(title, caption, lambda: figure, cache(partial(_image_of, figure)))


def painted(draw: Callable[[], "Figure"], title: str, caption: str) -> Picture:
    """The picture of the figure that `draw` makes. That is a function of `figures`, so that a helper can run it."""
    return Picture(title, caption, draw, painters.started(partial(_drawn, draw)))
