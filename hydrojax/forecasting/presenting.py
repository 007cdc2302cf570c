"""Forecasts, their paths and hindcasts as tables and text, for the terminal, CSV files and the page.

Throughout, `members` is what `Forecast.members` returns, and `hindcast` what the function of that name returns.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax.data.times import DAY, show_time
from hydrojax.forecasting.summary import show_history_end
from hydrojax.results.tables import flow_table, show_number

if TYPE_CHECKING:
    from hydrojax.forecasting.forecast import Forecast

# The headings of scores, or of words in their names, where these differ from the names.
_SCORE_HEADINGS = {
    "crps": "CRPS",
    "nse": "NSE",
    "brier": "Brier",
    "coverage": "90 % band",
    "coverage_high": "on top 5 %",
}


def _as_text(table: pd.DataFrame) -> str:
    return table.map(show_number).to_string(index=False)


def _quantile_label(level: float) -> str:
    """The label of a quantile in a CSV file: "median", or "q" and the decimals of its level, as in "q025"."""
    if level == 0.5:
        return "median"
    decimals = f"{level:f}".rstrip("0").removeprefix("0.")
    return f"q{decimals}"


def _quantile_columns(name: str, flows: xr.DataArray) -> dict[str, Float[np.ndarray, " row"]]:
    """The series of each quantile of `flows`, named as in a CSV file: NAME_q05, NAME_median and so on."""
    return {
        f"{name}_{_quantile_label(level)}": flows.isel(quantile=index).values.ravel()
        for index, level in enumerate(flows["quantile"].values)
    }


def show_flows_taken_in(forecast: "Forecast") -> str:
    """A phrase that says up to when the forecast has taken in flows."""
    return show_history_end(forecast._history)


def steps_table(forecast: "Forecast", steps: xr.Dataset) -> pd.DataFrame:
    """A row for each of the `steps` of `Forecast.to_xarray`, in mm per step and, if the area is known, in m³/s."""
    depths = {name: steps[name].values for name in ("observed", "most_likely")}
    depths |= _quantile_columns("flow", steps["flow"])
    depths |= _quantile_columns("model_flow", steps["model_flow"])
    dt = forecast.data.step * forecast.settings["group"] / DAY
    flows = flow_table(steps["time"], depths, dt, forecast.data.area_km2)
    return flows.assign(
        lead=steps["lead"].values.astype(int), ess=steps["ess"].values, recomputed=steps["recomputed"].values
    )


def issued_table(forecast: "Forecast") -> pd.DataFrame:
    """A row for each forecast that an update has issued."""
    issued = forecast.issued
    depths = {"observed": issued["observed"].values} | _quantile_columns("flow", issued["flow"])
    flows = flow_table(issued["time"], depths, forecast._flow_unit().dt, forecast.data.area_km2)
    return flows.assign(update=issued["update"].values, lead=issued["lead"].values)


def window_of(steps: xr.Dataset) -> str:
    """A phrase with the first and the last time of a dataset."""
    times = steps["time"].values
    return f"From {show_time(times[0])} to {show_time(times[-1])}"


def window_table(members: xr.Dataset) -> pd.DataFrame:
    """The median and the 90 % band of the peak and of the volume of the paths."""
    rows = []
    for name in ("peak", "volume"):
        label = f"{name}, {members[name].attrs['units']}"
        rows.append((label, *np.quantile(members[name].values, [0.05, 0.5, 0.95]).tolist()))
    return pd.DataFrame(rows, columns=["", "5 %", "median", "95 %"])


def show_chance(chance: float) -> str:
    """Write a chance in whole per cent, but never as 0 or 100: no forecast is sure, and its paths are too few."""
    if chance < 0.01:
        return "<1 %"
    if chance > 0.99:
        return ">99 %"
    return f"{100 * chance:.0f} %"


def chance_table(members: xr.Dataset) -> pd.DataFrame:
    """A column for each threshold, with the chance of a higher flow at any time and then at each step."""
    unit = members["threshold"].attrs["units"]
    columns = {"date": ["any time", *map(show_time, members["time"].values)]}
    for threshold in members["threshold"].values:
        of_threshold = members.sel(threshold=threshold)
        chances = [of_threshold["chance_any"].item(), *of_threshold["chance"].values]
        columns[f"above {threshold:.6g} {unit}"] = [show_chance(chance) for chance in chances]
    return pd.DataFrame(columns)


def members_summary(members: xr.Dataset) -> str:
    """The peak and the volume of the paths, and the chances of any thresholds, as text."""
    lines = [f"{window_of(members)}:", _as_text(window_table(members))]
    if members.sizes["threshold"]:
        lines += ["", "Chance of a flow:", chance_table(members).to_string(index=False)]
    return "\n".join(lines)


def members_table(members: xr.Dataset) -> pd.DataFrame:
    """The dates, and a column for each path, whose name gives the unit."""
    unit = members["flow"].attrs["units"]
    columns = {f"member{number} ({unit})": path for number, path in enumerate(members["flow"].values, 1)}
    return pd.DataFrame({"date": members["time"].values, **columns})


def hindcast_table(hindcast: xr.Dataset, dt: float, area_km2: float | None) -> pd.DataFrame:
    """A row for each step and lead of a hindcast at steps of `dt` days. With an area it has flows in m³/s too."""
    leads = hindcast["lead"].values
    depths = {"observed": np.repeat(hindcast["observed"].values, len(leads))}
    depths |= _quantile_columns("flow", hindcast["flow"])
    rows = flow_table(np.repeat(hindcast["time"].values, len(leads)), depths, dt, area_km2)
    rows.insert(1, "lead", np.tile(leads, hindcast.sizes["time"]))
    for threshold in hindcast["threshold"].values:
        rows[f"chance_above_{threshold:.6g}"] = hindcast["chance"].sel(threshold=threshold).values.ravel()
    return rows


def score_table(hindcast: xr.Dataset, by: tuple[str, ...] = ("lead",)) -> pd.DataFrame:
    """The scores of a hindcast that have just the axes `by`, which are `("lead",)` or `("threshold", "lead")`."""
    names = [name for name, score in hindcast.items() if set(score.dims) == set(by)]
    return hindcast[names].reset_coords(drop=True).to_dataframe(list(by)).reset_index()


def _score_heading(name: str) -> str:
    if name in _SCORE_HEADINGS:
        return _SCORE_HEADINGS[name]
    return " ".join(_SCORE_HEADINGS.get(word, word) for word in name.split("_"))


def readable(scores: pd.DataFrame) -> pd.DataFrame:
    """Round the scores of a `score_table` to three digits, and put its headings into words."""
    rounded = scores.map(lambda value: float(f"{value:.3g}") if isinstance(value, float) else value)
    if "threshold" in scores.columns:
        rounded = rounded.assign(threshold=scores["threshold"])
    return rounded.rename(columns=_score_heading)


def hindcast_headline(hindcast: xr.Dataset) -> str:
    """One line with the period, the step and the model of a hindcast."""
    step = hindcast.attrs["step"]
    model = hindcast.attrs["model"]
    return f"{window_of(hindcast)} in steps of {step}, by {model} with observed weather"


def hindcast_summary(hindcast: xr.Dataset) -> str:
    """The scores of a hindcast by lead and by threshold, as text."""
    by_lead = _as_text(readable(score_table(hindcast)))
    by_threshold = _as_text(readable(score_table(hindcast, ("threshold", "lead"))))
    unit = hindcast["threshold"].attrs["units"]
    paragraphs = [
        hindcast_headline(hindcast),
        f"CRPS is in mm per step:\n{by_lead}",
        f"Thresholds are in {unit}:\n{by_threshold}",
    ]
    return "\n\n".join(paragraphs)
