"""What all figures share: their sizes, colours, panels and axes, and how one becomes a picture on a page.

Matplotlib is imported where it is used, since a command whose helpers draw all its figures never needs it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, TypedDict, cast

import numpy as np
from jaxtyping import Float

from hydrojax.annotations import Json
from hydrojax.errors import InputError
from hydrojax.report import images, painters

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From the palette of Okabe and Ito, which readers with colour blindness can tell apart.
BLUE = "#0072B2"
SKY = "#A9D4EF"
ORANGE = "#E69F00"
RED = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"

INK = "#1b1b1b"
DARK_GREY = "#555555"
GREY = "#9a9a9a"
RAIN = "#6f7f8c"
_SERIES_COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, "#56B4E9", INK, GREY)

# The widths in inches of a figure that spans the page, and of one that shares a row with another.
FULL_WIDTH = 10.0
HALF_WIDTH = 4.9

_LegendPlace: TypeAlias = Literal[
    "best", "upper left", "upper center", "upper right", "center right", "lower left", "lower right"
]

# The axes on which a user has asked for a figure, within a block of `drawing_on`.
_users_axes: ContextVar["Axes | None"] = ContextVar("users_axes", default=None)


class FigureMargins(NamedTuple):
    """The room around a figure's panels for their labels, in inches."""

    left: float = 0.75
    right: float = 0.15
    bottom: float = 0.5
    top: float = 0.12


_DEFAULT_MARGINS = FigureMargins()


class _PanelSpacing(TypedDict):
    """The options of matplotlib's `GridSpec` that apply both to a whole figure and to a part of a user's."""

    hspace: float | None
    wspace: float | None
    height_ratios: Sequence[float] | None


class RenderedImage(NamedTuple):
    """A figure as the `source` of an HTML image, and whether it is `wide` enough to take a whole row of a page."""

    source: str
    wide: bool


class Picture(NamedTuple):
    """A figure on a page.

    Attributes:
        title: the heading above it.
        caption: the note below it, which may be empty.
        draw: gives the matplotlib figure.
        image: waits until the figure has been turned into an image, and gives that.
        zoomable: the series from which a browser draws a version that can be zoomed, if there is one.
    """

    title: str
    caption: str
    draw: Callable[[], "Figure"]
    image: Callable[[], RenderedImage]
    zoomable: Mapping[str, Json] | None = None

    @property
    def source(self) -> str:
        """The image as a `data:` URL."""
        return self.image().source

    @property
    def wide(self) -> bool:
        """Whether the picture takes the whole width of a page."""
        return self.image().wide


def _render(draw: Callable[[], "Figure"]) -> RenderedImage:
    figure = draw()
    return RenderedImage(images.png_url(figure), wide=figure.get_figwidth() > HALF_WIDTH)


def picture(figure: "Figure | Callable[[], Figure]", title: str, caption: str) -> Picture:
    """Make the picture of a figure.

    Args:
        figure: one that this process has drawn, or a function that draws it. A function is sent to a helper process
            if there is any, so it must be one of `figures`, with its arguments bound by `partial`.
        title: the heading above the picture.
        caption: the note below it, which may be empty.
    """
    if callable(figure):
        return Picture(title, caption, figure, painters.submit(partial(_render, figure)))

    def already_drawn() -> "Figure":
        return figure

    return Picture(title, caption, already_drawn, cache(partial(_render, already_drawn)))


@contextmanager
def drawing_on(axes: "Axes | None") -> Iterator[None]:
    """Within the block, have `panels` take the place of a user's `axes` instead of making a figure of its own."""
    token = _users_axes.set(axes)
    try:
        yield
    finally:
        _users_axes.reset(token)


def _panels_in_place_of(axes: "Axes", rows: int, columns: int, sharex: bool, spacing: _PanelSpacing) -> list["Axes"]:
    """Use a user's axes as the only panel, or else replace them with a grid of panels."""
    if rows == columns == 1:
        return [axes]
    place = axes.get_subplotspec()
    if place is None:
        raise InputError("This figure has several panels, which need a place in a grid. Make ax with subplots.")
    grid = place.subgridspec(rows, columns, **spacing).subplots(squeeze=False, sharex=sharex)
    axes.remove()
    return list(grid.flat)


def panels(
    width: float,
    height: float,
    *,
    rows: int = 1,
    columns: int = 1,
    margins: FigureMargins = _DEFAULT_MARGINS,
    sharex: bool = False,
    hspace: float | None = None,
    wspace: float | None = None,
    height_ratios: Sequence[float] | None = None,
) -> tuple["Figure", list["Axes"]]:
    """Make a figure with a grid of panels. Within `drawing_on`, the user's figure keeps its own size and margins.

    Args:
        width: that of the figure, in inches.
        height: that of the figure, in inches.
        rows: how many panels lie above each other.
        columns: how many lie side by side.
        margins: they are fixed, since a layout engine would take as long as the drawing.
        sharex: whether all panels have the same horizontal axis.
        hspace: the gap between rows, as a share of a panel's height.
        wspace: the gap between columns, as a share of a panel's width.
        height_ratios: the relative height of each row. By default they are equal.

    Returns:
        The figure, and its panels row by row.
    """
    from matplotlib.figure import Figure

    spacing = _PanelSpacing(hspace=hspace, wspace=wspace, height_ratios=height_ratios)
    users_axes = _users_axes.get()
    if users_axes is not None:
        figure = cast(Figure, users_axes.figure).figure  # This is the root, even if the axes are in a subfigure.
        grid = _panels_in_place_of(users_axes, rows, columns, sharex, spacing)
    else:
        figure = Figure(figsize=(width, height), dpi=images.DOTS_PER_INCH)
        edges = {
            "left": margins.left / width,
            "right": 1 - margins.right / width,
            "bottom": margins.bottom / height,
            "top": 1 - margins.top / height,
        }
        grid = list(figure.subplots(rows, columns, squeeze=False, sharex=sharex, gridspec_kw={**edges, **spacing}).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def assign_panels(grid: Sequence["Axes"], names: Sequence[str]) -> dict[str, "Axes"]:
    """Give each name one of the panels of a grid, and remove those that are left over."""
    for axes in grid[len(names) :]:
        axes.remove()
    return dict(zip(names, grid, strict=False))


def panel_title(axes: "Axes", title: str) -> None:
    """Write a small title above a panel. It may be a user's name, so it is never read as mathematics."""
    axes.set_title(title, loc="left", fontsize=10, parse_math=False, y=1)


def series_colour(index: int) -> str:
    """Give the colour of the series with this index, among several in one panel. After eight, they repeat."""
    return _SERIES_COLOURS[index % len(_SERIES_COLOURS)]


def log_axis(axes: "Axes", which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain numbers and no minor ticks: powers and many ticks are slow to draw."""
    from matplotlib import ticker

    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = sorted(axis.get_view_interval())
    spans_many_decades = high / max(low, 1e-300) > 100
    ticks_in_a_decade = (1.0,) if spans_many_decades else (1.0, 2.0, 5.0)
    axis.set_major_locator(ticker.LogLocator(subs=ticks_in_a_decade, numticks=8))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def suits_log_axis(flow: Float[np.ndarray, " flow"]) -> bool:
    """Tell whether flows can be shown on a logarithmic axis: some are positive, and none is negative."""
    return bool(flow.max() > 0 and flow.min() >= 0)


def log_flow_axis(axes: "Axes", flow: Float[np.ndarray, " flow"], headroom: float) -> None:
    """Make the vertical axis logarithmic, for flows of which `suits_log_axis` holds.

    It reaches up to `headroom` times the highest flow. It ends at a millionth of that flow at the lowest, so that
    nearly dry days do not stretch it.
    """
    positive = flow[flow > 0]
    lowest = float(max(positive.min() / 3, positive.max() * 1e-6))
    axes.set_ylim(lowest, headroom * flow.max())
    log_axis(axes, "y")


def time_axis(axes: "Axes", most_ticks: int = 10) -> None:
    """Label the horizontal axis with short dates, and end it where the series end."""
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=max(most_ticks // 3, 2), maxticks=most_ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.margins(x=0)


def depth_unit(step: str) -> str:
    """Give the label of the unit mm per step, for a step such as "1D"."""
    return {"1D": "mm/d", "1h": "mm/h"}.get(step, f"mm/{step}")


def legend(
    axes: "Axes",
    loc: _LegendPlace = "upper right",
    *,
    anchor: tuple[float, float] | None = None,
    columns: int = 1,
    entries: Mapping[str, "Artist"] | None = None,
) -> None:
    """Add a legend. Its labels may be a user's names, so they are never read as mathematics.

    Args:
        axes: the panel that gets it.
        loc: its place in the panel, or with `anchor` the corner of the legend that is put there.
        anchor: a point, as shares of the panel's width and height. It may lie outside the panel.
        columns: how many entries stand side by side.
        entries: what to list, by label. The default is all that was drawn with a label.
    """
    handles = None if entries is None else list(entries.values())
    labels = None if entries is None else list(entries)
    box = axes.legend(
        handles=handles, labels=labels, loc=loc, bbox_to_anchor=anchor, ncols=columns, frameon=False, fontsize=9
    )
    for text in box.get_texts():
        text.set_parse_math(False)


def legend_above(axes: "Axes", columns: int) -> None:
    """Add a legend just above the right end of a panel, where it hides no data."""
    legend(axes, "lower right", anchor=(1, 0.98), columns=columns)
