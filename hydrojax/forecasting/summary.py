"""The text of `Forecast.summary`, and the parts of it that the command line and the page show too."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import show_time
from hydrojax.forecasting.record import show_change
from hydrojax.results.tables import bullets, show_number

_MAX_CHANGES_SHOWN = 10
# The table of the latest forecasts has so many steps up to the last observed flow, and at most so many after it.
_PAST_STEPS_SHOWN = 3
_STEPS_AHEAD_SHOWN = 30
_LEVELS_SHOWN = {"2.5 %": 0.025, "median": 0.5, "97.5 %": 0.975}


def show_history_end(history: xr.Dataset) -> str:
    """A phrase that says up to when the flows are taken in."""
    times = history["time"].values
    return f"flows taken in to {show_time(times[-1])}" if len(times) else "no flow taken in yet"


def headline(model_name: str, particles: int, history: xr.Dataset) -> str:
    """One line that says which forecast this is, and how far it has come."""
    return f"{model_name} with {particles:,} particles, {show_history_end(history)}"


def revision_lines(changes: pd.DataFrame) -> list[str]:
    """Say what has changed, in mm per step and °C: each value if they are few, and otherwise each variable."""
    if len(changes) <= _MAX_CHANGES_SHOWN:
        return [show_change(*change) for change in changes.itertuples(index=False)]
    lines = []
    for name, of_variable in changes.groupby("variable"):
        first = show_time(of_variable["time"].min())
        last = show_time(of_variable["time"].max())
        lines.append(f"{len(of_variable)} values of {name} from {first} to {last} have been revised")
    return lines


def latest_forecasts(steps: xr.Dataset, unit: FlowUnit | None = None) -> pd.DataFrame:
    """A table of the last few observed `steps` and those that lie ahead, in `unit` or else in mm per step."""
    first_ahead = np.flatnonzero(~np.isnan(steps["observed"].values)).max(initial=-1) + 1
    shown = steps.isel(time=slice(max(first_ahead - _PAST_STEPS_SHOWN, 0), first_ahead + _STEPS_AHEAD_SHOWN))
    flows = {label: shown["flow"].sel(quantile=level).values for label, level in _LEVELS_SHOWN.items()}
    flows["observed"] = shown["observed"].values
    if unit is not None:
        flows = {label: unit.from_depth(depths) for label, depths in flows.items()}
    dates = [show_time(time) for time in shown["time"].values]
    return pd.DataFrame({"date": dates, "lead": shown["lead"].values.astype(int), **flows})


def summary_text(
    title: str,
    steps: xr.Dataset,
    scores: Mapping[str, float],
    changes: pd.DataFrame,
    warnings: list[str],
    unit: FlowUnit,
) -> str:
    """Put a forecast into a few lines of text.

    Args:
        title: the first line.
        steps: what `Forecast.to_xarray` gives.
        scores: what `Forecast.scores` gives.
        changes: the values that the latest update revised.
        warnings: the forecast's warnings.
        unit: the unit of the table of flows.
    """
    lines = [title]
    if scores:
        lines.append(
            f"RMSE {scores['rmse']:.3g} (persistence {scores['persistence_rmse']:.3g}), "
            f"CRPS {scores['crps']:.3g} (persistence {scores['persistence_crps']:.3g}) in mm per step; "
            f"the 95 % band held {scores['coverage']:.1%}"
        )
    if steps.sizes["time"]:
        table = latest_forecasts(steps, unit).map(show_number).to_string(index=False)
        lines += ["", f"Flow, {unit.name}:", table]
    lines += bullets(revision_lines(changes), "Revised, in mm per step and °C:")
    lines += bullets(warnings)
    return "\n".join(lines)
