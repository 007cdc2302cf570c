"""The page of a region."""

import numpy as np
import pandas as pd

from hydrojax.data.basins import places_in
from hydrojax.regional import presenting
from hydrojax.regional.region import Region
from hydrojax.report import canvas, words
from hydrojax.report.canvas import BLUE, GREEN, GREY, ORANGE, Picture
from hydrojax.report.layout import Page, Table, show_options

_SHOWN_ATTRIBUTES, _SHOWN_BASINS = 15, 10
_COLOURS = {"network": BLUE, "neighbours": ORANGE, "one_set": GREY, "local": GREEN}
_GOOD_NSE = 0.5
_FACTS = {"period": "Period", "step": "Step", "units": "Copies of the model in a basin", "networks": "Networks"}


def score_map(places: pd.DataFrame, nse: pd.Series) -> Picture:
    figure, (axes,) = canvas.panels(canvas.WIDE, 4.8)
    dots = axes.scatter(places["longitude"], places["latitude"], c=nse, vmin=0, vmax=1, edgecolors=canvas.INK, lw=0.3)
    axes.set(xlabel="longitude, °E", ylabel="latitude, °N")
    axes.set_aspect(1 / max(np.cos(np.radians(places["latitude"].mean())), 0.1), adjustable="datalim")
    figure.colorbar(dots, ax=axes, label="NSE", extend="min", fraction=0.06, pad=0.02)
    return canvas.picture(figure, "Where it works", "Each basin, as predicted by the network that did not see it.")


def distributions(scores: pd.DataFrame) -> Picture:
    figure, (axes,) = canvas.panels(canvas.HALF, 4.2)
    for name, label in presenting.LABELS.items():
        rising = np.sort(scores[name].dropna().clip(lower=-1))
        shares = 100 * np.arange(1, len(rising) + 1) / len(rising)
        axes.step(rising, shares, where="post", color=_COLOURS[name], label=label)
    axes.set(xlabel="NSE", ylabel="basins with a lower NSE, %", xlim=(0, 1), ylim=(0, 100))
    canvas.legend(axes, loc="upper left")
    caption = "Further right is better. Local calibration needs the basin's own flows, and so shows what a gauge adds."
    return canvas.picture(figure, "Against the other ways", caption)


def importance_bars(importance: pd.Series) -> Picture:
    shown = importance[:_SHOWN_ATTRIBUTES][::-1]
    figure, (axes,) = canvas.panels(canvas.HALF, 4.2, margins=(1.75, 0.15, 0.5, 0.12))
    axes.barh(range(len(shown)), 100 * shown, color=BLUE)
    axes.set_yticks(range(len(shown)), [name[:22] for name in shown.index], parse_math=False, fontsize=9)
    axes.set_xlabel("growth of the squared error, %")
    caption = "When its values are shuffled among the basins. Attributes that go together hide each other's part."
    return canvas.picture(figure, "Which attributes matter", caption)


def region_page(region: Region) -> str:
    scores, settings, places = region.scores, region.settings, places_in(region.attributes)
    medians = presenting.score_table(scores).rename_axis("parameters from").reset_index()
    worst = (
        scores.nsmallest(_SHOWN_BASINS, "network")
        .round(2)
        .rename(columns=presenting.LABELS | {"coverage": "share in the band"})
        .reset_index()
    )
    blocks: list[Table | Picture] = [] if places is None else [score_map(places, scores["network"])]
    blocks += [distributions(scores), importance_bars(region.importance)]
    blocks += [Table.of("Scores", medians, f"Over the basins, {presenting.scored_years(region)}.")]
    blocks += [Table.of("The worst basins", worst, "NSE, and the share of the flows that the 90 % band holds.")]
    median = scores["network"].median()
    facts = {label: settings[name] or "all" for name, label in _FACTS.items()}
    return Page(
        "Ungauged rivers",
        presenting.headline(region),
        "good" if median >= _GOOD_NSE and not region.warnings else "doubtful" if median > 0 else "bad",
        f"A basin that was held out has a median NSE of {median:.2f}. {presenting.coverage_line(scores)}",
        region.warnings,
        blocks,
        {"Model": show_options(settings["model"], words.model), **facts, "Seed": str(settings["seed"])},
    ).html()
