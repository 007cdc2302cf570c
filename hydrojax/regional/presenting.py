"""A region and its scores as tables and text."""

import textwrap
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from hydrojax.regional.region import Region

LABELS = {
    "network": "network, basin unseen",
    "neighbours": "nearest gauged neighbours",
    "one_set": "one set for all",
    "local": "calibrated on the basin",
}
_SHOWN_ATTRIBUTES = 5


def score_table(scores: pd.DataFrame) -> pd.DataFrame:
    """For the network and each peer: the median NSE over the basins, and how bad the worst are."""
    nse = scores[list(LABELS)].rename(columns=LABELS)
    lowest = nse.quantile(0.1, interpolation="lower")
    return pd.DataFrame({"median NSE": nse.median(), "lowest tenth": lowest, "worst": nse.min()}).round(3)


def coverage_line(scores: pd.DataFrame) -> str:
    coverage = scores["coverage"]
    return (
        f"The 90 % band holds {100 * coverage.median():.1f} % of the flows of the median basin, "
        f"{100 * coverage.mean():.1f} % in the mean, and {100 * coverage.min():.0f} % on the worst."
    )


def scored_years(region: "Region") -> str:
    validate = region.settings["validate"]
    return f"on {validate}, which was not trained on" if validate else "on the years of training"


def headline(region: "Region") -> str:
    return (
        f"{region.settings['model']['name']} from {len(region.importance)} attributes of {len(region.scores)} basins: "
        f"median NSE {region.scores['network'].median():.2f} where held out"
    )


def summary(region: "Region") -> str:
    leading = ", ".join(region.importance.index[:_SHOWN_ATTRIBUTES])
    lines = [headline(region), "", f"Scores {scored_years(region)}:", score_table(region.scores).to_string(), ""]
    lines += [coverage_line(region.scores), f"The attributes that matter most are {leading}."]
    return "\n".join(lines + [textwrap.fill(f"Warning: {text}", 110) for text in region.warnings])
