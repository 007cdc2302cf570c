"""The scores of forecasts by lead, beside those of persistence and climatology."""

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax.results.verification import crps_of_sorted

_SEASON_DAYS = 15
_HIGHEST_SHARE = 0.05
# Hits and false alarms are counted for a warning that is given at this chance.
_WARNING_CHANCE = 0.5


def persistence(observed: np.ndarray, leads: int) -> Float[np.ndarray, "time lead"]:
    """The last flow that was known at each lead before each step."""
    known = pd.Series(observed).ffill()
    return np.column_stack([known.shift(lead) for lead in range(1, leads + 1)])


def climatology(observed: np.ndarray, time: pd.DatetimeIndex, steps: slice, thresholds: np.ndarray) -> xr.Dataset:
    """The `mean`, `crps` and `chance` of forecasting the `steps` by the flows of the same season in other years.

    A record too short to have any takes all its flows instead.
    """
    day = (time - time[0]).days.to_numpy()
    rising = np.argsort(observed)[: np.sum(~np.isnan(observed))]
    flows, their_day = observed[rising], day[rising]
    observed, day = observed[steps], day[steps]
    mean, crps, chance = np.empty(len(day)), np.empty(len(day)), np.empty((len(day), len(thresholds)))
    for today, rows in pd.Series(day).groupby(day).indices.items():
        apart = np.abs(their_day - today)
        alike = (apart > 182) & (np.abs((apart + 182) % 365.25 - 182) <= _SEASON_DAYS)
        members = flows[alike] if alike.sum() > 1 else flows
        mean[rows], crps[rows] = members.mean(), crps_of_sorted(observed[rows], members[:, None])[0]
        chance[rows] = np.mean(members[:, None] > thresholds, axis=0)
    return xr.Dataset({"mean": ("time", mean), "crps": ("time", crps), "chance": (("time", "threshold"), chance)})


def scores_by_lead(
    forecasts: xr.Dataset, crps: xr.DataArray, last_flow: xr.DataArray, usual: xr.Dataset, thresholds: np.ndarray
) -> dict[str, xr.DataArray]:
    """The scores that `hindcast` describes. All forecasts at a lead are judged on the same steps.

    Args:
        forecasts: `flow`, `chance` and `observed`.
        crps: of each forecast.
        last_flow, usual: the forecasts of `persistence` and of `climatology`.
        thresholds: in mm per step.
    """
    counted = crps.notnull() & last_flow.notnull()
    observed, limits = forecasts["observed"].where(counted), xr.DataArray(thresholds, dims="threshold")
    low, median, high = (forecasts["flow"].sel(quantile=level, drop=True) for level in (0.05, 0.5, 0.95))

    def mean(values: xr.DataArray, among: xr.DataArray = counted) -> xr.DataArray:
        return values.where(among).sum("time") / among.sum("time")

    def nse(forecast: xr.DataArray) -> xr.DataArray:
        variance = mean((observed - mean(observed)) ** 2)
        return 1 - mean((forecast - observed) ** 2) / variance.where(variance > 0)

    held, exceeded = (low <= observed) & (observed <= high), observed > limits
    ranked = median.where(counted).fillna(-np.inf)
    highest = counted & (median >= ranked.quantile(1 - _HIGHEST_SHARE, "time", method="higher").drop_vars("quantile"))
    warned = counted & (forecasts["chance"] >= _WARNING_CHANCE)
    return {
        "count": counted.sum("time"),
        "crps": mean(crps),
        "persistence_crps": mean(abs(last_flow - observed)),
        "climatology_crps": mean(usual["crps"]),
        "nse": nse(median),
        "persistence_nse": nse(last_flow),
        "climatology_nse": nse(usual["mean"]),
        "coverage": mean(held),
        "coverage_high": mean(held, highest),
        "events": exceeded.sum("time"),
        "brier": mean((forecasts["chance"] - exceeded) ** 2),
        "persistence_brier": mean((last_flow > limits) != exceeded),
        "climatology_brier": mean((usual["chance"] - exceeded) ** 2),
        "hit_rate": mean(warned, exceeded),
        "false_alarm_ratio": mean(~exceeded, warned),
    }
