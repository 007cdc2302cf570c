"""The page of a region, which shows how well its networks predict basins that they have not seen."""

import numpy as np

from hydrojax.data.basins import places_in
from hydrojax.regional import presenting
from hydrojax.regional.region import Region
from hydrojax.report import canvas, words
from hydrojax.report.canvas import BLUE, GREEN, GREY, INK, ORANGE, FigureMargins, Picture
from hydrojax.report.layout import Grade, Page, PageVerdict, Table, show_component

_ATTRIBUTES_SHOWN = 15
_LONGEST_ATTRIBUTE_NAME = 22
_WORST_BASINS_SHOWN = 10
# The colour of each way to find a basin's parameters, by its column in `Region.scores`.
_COLOURS = {"network": BLUE, "neighbours": ORANGE, "one_set": GREY, "local": GREEN}
# A region with no warnings is graded as good from this median NSE up.
_GOOD_NSE = 0.5
_SETTING_HEADINGS = {
    "period": "Period",
    "step": "Step",
    "units": "Copies of the model in a basin",
    "networks": "Networks",
}


def score_map(region: Region) -> Picture | None:
    """Make the map of each basin's NSE where it was held out, or give None if the basins have no coordinates."""
    places = places_in(region.attributes)
    if places is None:
        return None
    figure, (axes,) = canvas.panels(canvas.FULL_WIDTH, 4.8)
    nse = region.scores["network"]
    dots = axes.scatter(places["longitude"], places["latitude"], c=nse, vmin=0, vmax=1, edgecolors=INK, lw=0.3)
    axes.set(xlabel="longitude, °E", ylabel="latitude, °N")
    # A degree of longitude is shorter than one of latitude by the cosine of the latitude.
    cosine = np.cos(np.radians(places["latitude"].mean()))
    axes.set_aspect(1 / max(cosine, 0.1), adjustable="datalim")
    figure.colorbar(dots, ax=axes, label="NSE", extend="min", fraction=0.06, pad=0.02)
    return canvas.picture(figure, "Where it works", "Each basin, as predicted by the network that did not see it.")


def score_distributions(region: Region) -> Picture:
    """Make the picture of the cumulative distribution of NSE over the basins, for each way to find parameters."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 4.2)
    for column, label in presenting.LABELS.items():
        rising = np.sort(region.scores[column].dropna().clip(lower=-1))
        percent = 100 * np.arange(1, len(rising) + 1) / len(rising)
        axes.step(rising, percent, where="post", color=_COLOURS[column], label=label)
    axes.set(xlabel="NSE", ylabel="basins with a lower NSE, %", xlim=(0, 1), ylim=(0, 100))
    canvas.legend(axes, "upper left")
    caption = "Further right is better. Local calibration needs the basin's own flows, and so shows what a gauge adds."
    return canvas.picture(figure, "Against the other ways", caption)


def importance_bars(region: Region) -> Picture:
    """Make the picture of the most important attributes, with the most important at the top."""
    importance = region.importance[:_ATTRIBUTES_SHOWN][::-1]
    rows = range(len(importance))
    names = [name[:_LONGEST_ATTRIBUTE_NAME] for name in importance.index]
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 4.2, margins=FigureMargins(left=1.75))
    axes.barh(rows, 100 * importance, color=BLUE)
    axes.set_yticks(rows, names, parse_math=False, fontsize=9)
    axes.set_xlabel("growth of the squared error, %")
    caption = "When its values are shuffled among the basins. Attributes that go together hide each other's part."
    return canvas.picture(figure, "Which attributes matter", caption)


def _score_table(region: Region) -> Table:
    table = presenting.score_table(region.scores).rename_axis("parameters from").reset_index()
    return Table.of("Scores", table, f"Over the basins, {presenting.scored_years(region)}.")


def _worst_basins(region: Region) -> Table:
    worst = region.scores.nsmallest(_WORST_BASINS_SHOWN, "network").round(2)
    table = worst.rename(columns=presenting.LABELS | {"coverage": "share in the band"}).reset_index()
    return Table.of("The worst basins", table, "NSE, and the share of the flows that the 90 % band holds.")


def _verdict(region: Region) -> PageVerdict:
    """Grade a region by the median NSE of its basins where they were held out."""
    median = region.scores["network"].median()
    grade: Grade
    if median >= _GOOD_NSE and not region.warnings:
        grade = "good"
    elif median > 0:
        grade = "doubtful"
    else:
        grade = "bad"
    coverage = presenting.coverage_line(region.scores)
    return PageVerdict(grade, f"A basin that was held out has a median NSE of {median:.2f}. {coverage}")


def region_page(region: Region) -> str:
    """Write the HTML of what `regionalize` returns."""
    settings = region.settings
    return Page(
        title="Ungauged rivers",
        subtitle=presenting.headline(region),
        verdict=_verdict(region),
        warnings=region.warnings,
        blocks=[
            score_map(region),
            score_distributions(region),
            importance_bars(region),
            _score_table(region),
            _worst_basins(region),
        ],
        facts={
            "Model": show_component(settings["model"], words.model),
            **{heading: settings[name] or "all" for name, heading in _SETTING_HEADINGS.items()},
            "Seed": str(settings["seed"]),
        },
    ).html()
