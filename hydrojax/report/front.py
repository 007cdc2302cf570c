"""The page of a Pareto front, which shows the trade-off between criteria."""

import math

import numpy as np

from hydrojax.report import canvas, words
from hydrojax.report.canvas import BLUE, RED, FigureMargins, Picture
from hydrojax.report.layout import Page, PageVerdict, Table, about_the_record, verdict_on
from hydrojax.results.front import Front
from hydrojax.results.internal import bounds_of


def _axis_label(front: Front, criterion: str) -> str:
    better = "more" if front.maximize[criterion] else "less"
    return f"{criterion} ({better} is better)"


def trade_off(front: Front) -> Picture:
    """Make the picture of each parameter set's second criterion against its first, with any third in colour."""
    table = front.table
    first, second, *others = front.maximize
    third = others[0] if others else None
    margins = FigureMargins(left=1.0, right=0.6, bottom=0.55, top=0.15)
    figure, (axes,) = canvas.panels(canvas.FULL_WIDTH, 4.6, margins=margins)
    colours = BLUE if third is None else table[third]
    dots = axes.scatter(table[first], table[second], c=colours, s=28, label="parameter set")
    if third is not None:
        colour_bar = figure.colorbar(dots, ax=axes, fraction=0.05, pad=0.02)
        colour_bar.set_label(_axis_label(front, third), parse_math=False)
    balanced = table.loc[front.balanced]
    axes.plot(balanced[first], balanced[second], "o", ms=13, mfc="none", mec=RED, mew=1.5, label="balanced")
    axes.set_xlabel(_axis_label(front, first), parse_math=False)
    axes.set_ylabel(_axis_label(front, second), parse_math=False)
    canvas.legend(axes, "best")
    return canvas.picture(figure, "The trade-off", "No set is better than another by every criterion.")


def parameters_along(front: Front) -> Picture:
    """Make the picture of each parameter against the first criterion, over the whole range that it was allowed."""
    bounds = bounds_of(front)
    first_criterion = next(iter(front.maximize))
    columns = min(len(bounds), 4)
    rows = math.ceil(len(bounds) / columns)
    margins = FigureMargins(left=0.7, right=0.2, top=0.3)
    figure, grid = canvas.panels(
        canvas.FULL_WIDTH, 2.1 * rows + 0.3, rows=rows, columns=columns, hspace=0.65, wspace=0.35, margins=margins
    )
    for name, axes in canvas.assign_panels(grid, list(bounds)).items():
        axes.plot(front.table[first_criterion], front.table[name], ".", color=BLUE, ms=4, clip_on=False)
        if np.isfinite(bounds[name]).all():
            axes.set_ylim(bounds[name])
        canvas.panel_title(axes, name)
        axes.set_xlabel(first_criterion, parse_math=False)
        axes.locator_params(axis="x", nbins=3)
    caption = (
        "A parameter that changes along the front is asked to do two things, which points to a fault of the model."
    )
    return canvas.picture(figure, "The parameters along the front", caption)


def _highlights(front: Front) -> Table:
    """Make the table of the best set by each criterion, and of the balanced one."""
    table = front.highlights().rename(columns=lambda name: name.replace("validation_", "validation "))
    caption = "The balanced set is the nearest to the best of every criterion."
    return Table.of("The ends and the compromise", table.reset_index(names=""), caption)


def _finding(front: Front) -> str:
    """Say how far each criterion varies along the front."""
    table = front.table
    if len(table) <= 1:
        return "One parameter set is the best by every criterion."
    ranges = [f"{name} from {table[name].min():.3g} to {table[name].max():.3g}" for name in front.maximize]
    return f"The {len(table)} parameter sets have {', and '.join(ranges)}."


def front_page(front: Front) -> str:
    """Write the HTML of what `pareto` returns."""
    if front.warnings:
        verdict = verdict_on("the front", front.warnings)
    else:
        verdict = PageVerdict("good", "The front has settled, and none of the checks found a fault.")
    return Page(
        title=front.data.name or "Trade-off",
        subtitle=f"The trade-off between {' and '.join(front.maximize)} for the model {words.model(front.model)}",
        verdict=verdict,
        finding=_finding(front),
        warnings=front.warnings,
        about=about_the_record(front.data) | {"Calibration": front.period},
        blocks=[trade_off(front), _highlights(front), parameters_along(front)],
        facts={"Search": f"differential evolution, with {front.evaluations:,} runs of the model"},
    ).html()
