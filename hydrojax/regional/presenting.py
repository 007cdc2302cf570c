"""A region and its scores as tables and text."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Protocol

import pandas as pd

from hydrojax.annotations import Json

# How each column of NSE in a region's scores is headed.
LABELS = {
    "network": "network, basin unseen",
    "neighbours": "nearest gauged neighbours",
    "one_set": "one set for all",
    "local": "calibrated on the basin",
}
_SHOWN_ATTRIBUTES = 5
_LINE_WIDTH = 110


class RegionFindings(Protocol):
    """The plain parts of a `Region` that its texts are written from."""

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each basin, with a column of NSE for each of the `LABELS`, and the `coverage`."""

    @property
    def importance(self) -> pd.Series:
        """The importance of each attribute, with the greatest first."""

    @property
    def settings(self) -> Mapping[str, Json]:
        """The arguments of the training, as plain data."""

    @property
    def warnings(self) -> Sequence[str]:
        """Doubts about the training."""


def score_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Make a row for the network and for each peer, with the median NSE over the basins and how bad the worst are."""
    nse = scores[list(LABELS)].rename(columns=LABELS)
    lowest_tenth = nse.quantile(0.1, interpolation="lower")
    return pd.DataFrame({"median NSE": nse.median(), "lowest tenth": lowest_tenth, "worst": nse.min()}).round(3)


def coverage_line(scores: pd.DataFrame) -> str:
    """Say in a sentence how many of the observed flows the 90 % band holds."""
    coverage = scores["coverage"]
    return (
        f"The 90 % band holds {100 * coverage.median():.1f} % of the flows of the median basin, "
        f"{100 * coverage.mean():.1f} % in the mean, and {100 * coverage.min():.0f} % on the worst."
    )


def scored_years(region: RegionFindings) -> str:
    """Say which period the scores are for, in a phrase that begins with "on"."""
    validate = region.settings["validate"]
    return f"on {validate}, which was not trained on" if validate else "on the years of training"


def headline(region: RegionFindings) -> str:
    """Say in one line which model was learnt from how much, and how well it does on held-out basins."""
    return (
        f"{region.settings['model']['name']} from {len(region.importance)} attributes of {len(region.scores)} basins: "
        f"median NSE {region.scores['network'].median():.2f} where held out"
    )


def summary(region: RegionFindings) -> str:
    """Write the text of `Region.summary`."""
    leading_attributes = ", ".join(region.importance.index[:_SHOWN_ATTRIBUTES])
    lines = [
        headline(region),
        "",
        f"Scores {scored_years(region)}:",
        score_table(region.scores).to_string(),
        "",
        coverage_line(region.scores),
        f"The attributes that matter most are {leading_attributes}.",
        *(textwrap.fill(f"Warning: {text}", _LINE_WIDTH) for text in region.warnings),
    ]
    return "\n".join(lines)
