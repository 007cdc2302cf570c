"""The page of the trade-off between criteria."""

import numpy as np

from hydrojax.report import canvas, words
from hydrojax.report.canvas import BLUE, RED, Picture
from hydrojax.report.layout import Page, Table, about_the_record
from hydrojax.results.front import Front
from hydrojax.results.internal import bounds_of


def _axis_label(front: Front, label: str) -> str:
    return f"{label} ({'more' if front.maximize[label] else 'less'} is better)"


def trade_off(front: Front) -> Picture:
    """The second criterion against the first, with any third in colour."""
    table, (first, second, *third) = front.table, front.maximize
    figure, (axes,) = canvas.panels(canvas.WIDE, 4.6, margins=(1.0, 0.6, 0.55, 0.15))
    dots = axes.scatter(table[first], table[second], c=table[third[0]] if third else BLUE, s=28, label="parameter set")
    if third:
        bar = figure.colorbar(dots, ax=axes, fraction=0.05, pad=0.02)
        bar.set_label(_axis_label(front, third[0]), parse_math=False)
    balanced = table.loc[front.balanced]
    axes.plot(balanced[first], balanced[second], "o", ms=13, mfc="none", mec=RED, mew=1.5, label="balanced")
    axes.set_xlabel(_axis_label(front, first), parse_math=False)
    axes.set_ylabel(_axis_label(front, second), parse_math=False)
    canvas.legend(axes, loc="best")
    return canvas.picture(figure, "The trade-off", "No set is better than another by every criterion.")


def parameters_along(front: Front) -> Picture:
    """Each parameter against the first criterion, over the whole range that it was allowed."""
    names, first = list(bounds_of(front)), next(iter(front.maximize))
    columns = min(len(names), 4)
    rows = -(-len(names) // columns)
    figure, grid = canvas.panels(
        canvas.WIDE, 2.1 * rows + 0.3, rows, columns, hspace=0.65, wspace=0.35, margins=(0.7, 0.2, 0.5, 0.3)
    )
    for axes in grid[len(names) :]:
        axes.remove()
    for name, axes in zip(names, grid, strict=False):
        axes.plot(front.table[first], front.table[name], ".", color=BLUE, ms=4, clip_on=False)
        if np.isfinite(bounds_of(front)[name]).all():
            axes.set_ylim(bounds_of(front)[name])
        axes.set_title(name, loc="left", fontsize=10, parse_math=False, y=1)
        axes.set_xlabel(first, parse_math=False)
        axes.locator_params(axis="x", nbins=3)
    caption = (
        "A parameter that changes along the front is asked to do two things, which points to a fault of the model."
    )
    return canvas.picture(figure, "The parameters along the front", caption)


def front_page(front: Front) -> str:
    highlights = front.highlights().rename(columns=lambda name: name.replace("validation_", "validation "))
    caption = "The balanced set is the nearest to the best of every criterion."
    blocks: list[Table | Picture] = [
        trade_off(front),
        Table.of("The ends and the compromise", highlights.reset_index(names=""), caption),
    ]
    ranges = (
        f"{label} from {front.table[label].min():.3g} to {front.table[label].max():.3g}" for label in front.maximize
    )
    finding = f"The {len(front.table)} parameter sets have {', and '.join(ranges)}."
    verdict = ("good", "The front has settled, and none of the checks found a fault.")
    if front.warnings:
        verdict = ("doubtful", "Read these warnings before relying on the front.")
    return Page(
        front.data.name or "Trade-off",
        f"The trade-off between {' and '.join(front.maximize)} for the model {words.model(front.model)}",
        *verdict,
        front.warnings,
        [*blocks, parameters_along(front)],
        {"Search": f"differential evolution, with {front.evaluations:,} runs of the model"},
        finding if len(front.table) > 1 else "One parameter set is the best by every criterion.",
        about_the_record(front.data) | {"Calibration": front.period},
    ).html()
