"""Numbers, scores and lists as text, and flows as tables, for the terminal, for pages and for CSV files."""

import textwrap
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.data.times import days_in_steps
from hydrojax.data.units import depth_to_discharge
from hydrojax.results.verification import quantiles_of_sorted

# The probability of each quantile that a table may show, by the name of its column.
QUANTILES = {"q025": 0.025, "q05": 0.05, "median": 0.5, "q95": 0.95, "q975": 0.975}

_SCORE_HEADINGS = {
    "nse": "NSE",
    "kge": "KGE",
    "rmse": "RMSE",
    "bias": "volume bias",
    "coverage": "90 % band holds",
    "width": "band width",
    "reliability": "reliability",
    "crps": "CRPS",
}
# Any other score is shown with three significant digits.
_SCORE_FORMATS = {"bias": "+.1%", "coverage": ".1%", "nse": ".3f", "kge": ".3f"}
_LINE_WIDTH = 100


def show_number(value: object) -> str:
    """Write one cell of a table. A float gets four significant digits, or all its whole digits up to a billion.

    NaN gives an empty cell, and anything that is not a float is shown as it is.
    """
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def show_scores(scores: Mapping[str, float]) -> dict[str, str]:
    """Write each of the usual scores as text, by its heading. One that is missing or not finite is left empty."""
    shown = {}
    for name, heading in _SCORE_HEADINGS.items():
        value = scores.get(name, np.nan)
        shown[heading] = format(value, _SCORE_FORMATS.get(name, ".3g")) if np.isfinite(value) else ""
    return shown


def score_lines(scores_by_period: Mapping[str, Mapping[str, float]]) -> str:
    """Write a table of scores as text, with a row for each period that has any."""
    rows = {period: show_scores(scores) for period, scores in scores_by_period.items() if scores}
    if not rows:
        return "There is no observed flow to score."
    return pd.DataFrame.from_dict(rows, orient="index").to_string()


def bullets(texts: Iterable[str], title: str = "Warnings:") -> list[str]:
    """Write the lines of a bulleted list, after a blank line and a title. There are no lines if there are no texts."""
    items = [textwrap.fill(text, _LINE_WIDTH, initial_indent="- ", subsequent_indent="  ") for text in texts]
    return ["", title, *items] if items else []


def flow_table(
    time: ArrayLike, depths: Mapping[str, ArrayLike], dt: float | Float[np.ndarray, " time"], area_km2: float | None
) -> pd.DataFrame:
    """Make a table with a `date`, a column `NAME_mm` for each series and, if the area is known, a column `NAME_m3s`.

    Args:
        time: the date of each row.
        depths: each series by name, in mm per step.
        dt: the length of a step in days, or that of each step if they differ.
        area_km2: the area of the catchment, which turns depths into m³/s.
    """
    columns = {"date": np.asarray(time)}
    for name, values in depths.items():
        columns[f"{name}_mm"] = np.asarray(values)
    if area_km2:
        for name, values in depths.items():
            columns[f"{name}_m3s"] = np.asarray(depth_to_discharge(np.asarray(values), dt, area_km2))
    return pd.DataFrame(columns)


def band_table(prediction: xr.Dataset) -> pd.DataFrame:
    """Make a `flow_table` of a prediction: the observed flow, the best one, and quantiles with and without noise."""
    depths = {}
    if "observed" in prediction:
        depths["observed"] = prediction["observed"].values
    depths["best"] = prediction["best_flow"].values
    shown_quantiles = {"flow": list(QUANTILES), "model_flow": ["q05", "q95"]}
    for variable, labels in shown_quantiles.items():
        sorted_draws = np.sort(prediction[variable].values, axis=0)
        quantiles = quantiles_of_sorted(sorted_draws, [QUANTILES[label] for label in labels])
        for label, series in zip(labels, quantiles, strict=True):
            depths[f"{variable}_{label}"] = series
    dt = days_in_steps(prediction.indexes["time"], prediction.attrs["step"])
    table = flow_table(prediction["time"], depths, dt, prediction.attrs.get("area_km2"))
    if "filled" in prediction:
        table["filled"] = prediction["filled"].values
    return table
