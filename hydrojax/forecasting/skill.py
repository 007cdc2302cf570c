"""The scores of forecasts by lead, beside those of persistence and climatology."""

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax.data.times import DAYS_PER_YEAR
from hydrojax.results.verification import crps_of_sorted

_DAYS_PER_HALF_YEAR = 182
# Climatology takes the flows within so many days of the date.
_SEASON_DAYS = 15
# The coverage of the band is also given for this share of the steps, those with the highest median.
_HIGHEST_SHARE = 0.05
# Hits and false alarms are counted for a warning that is given at this chance.
_WARNING_CHANCE = 0.5


def persistence(observed: Float[np.ndarray, " time"], leads: int) -> Float[np.ndarray, "time lead"]:
    """For each step and each lead, the last flow that was known when that forecast was issued."""
    last_known = pd.Series(observed).ffill()
    return np.column_stack([last_known.shift(lead) for lead in range(1, leads + 1)])


def climatology(
    observed: Float[np.ndarray, " time"],
    time: pd.DatetimeIndex,
    steps: slice,
    thresholds: Float[np.ndarray, " threshold"],
) -> xr.Dataset:
    """Forecast the `steps` by the flows of the same season in the record's other years.

    Where the record has fewer than two such flows, all its flows serve instead.

    Returns:
        For each of the `steps`, the `mean` of that forecast, its `crps`, and its `chance` of passing each threshold.
    """
    day_numbers = (time - time[0]).days.to_numpy()
    rising = np.argsort(observed)[: np.sum(~np.isnan(observed))]  # Gaps are sorted to the end.
    sorted_flows = observed[rising]
    days_of_flows = day_numbers[rising]

    target_flows = observed[steps]
    target_days = day_numbers[steps]
    mean = np.empty(len(target_days))
    crps = np.empty(len(target_days))
    chance = np.empty((len(target_days), len(thresholds)))
    for day, rows in pd.Series(target_days).groupby(target_days).indices.items():
        days_apart = np.abs(days_of_flows - day)
        days_from_anniversary = np.abs((days_apart + _DAYS_PER_HALF_YEAR) % DAYS_PER_YEAR - _DAYS_PER_HALF_YEAR)
        in_season = (days_apart > _DAYS_PER_HALF_YEAR) & (days_from_anniversary <= _SEASON_DAYS)
        members = sorted_flows[in_season] if in_season.sum() > 1 else sorted_flows
        mean[rows] = members.mean()
        crps[rows], _ = crps_of_sorted(target_flows[rows], members[:, None])
        chance[rows] = np.mean(members[:, None] > thresholds, axis=0)
    return xr.Dataset({"mean": ("time", mean), "crps": ("time", crps), "chance": (("time", "threshold"), chance)})


def scores_by_lead(
    forecasts: xr.Dataset,
    crps: xr.DataArray,
    by_persistence: xr.DataArray,
    by_climatology: xr.Dataset,
    thresholds: Float[np.ndarray, " threshold"],
) -> dict[str, xr.DataArray]:
    """Work out the scores that `hindcast` describes. All forecasts at a lead are judged on the same steps.

    Args:
        forecasts: the variables `flow`, `chance` and `observed` of a hindcast.
        crps: the score of each of those forecasts, by time and lead.
        by_persistence: what `persistence` gives for the same steps.
        by_climatology: what `climatology` gives for them.
        thresholds: the flows that the chances are of, in mm per step.
    """
    is_scored = crps.notnull() & by_persistence.notnull()
    observed = forecasts["observed"].where(is_scored)
    threshold_flows = xr.DataArray(thresholds, dims="threshold")
    low, median, high = (forecasts["flow"].sel(quantile=level, drop=True) for level in (0.05, 0.5, 0.95))

    def mean(values: xr.DataArray, among: xr.DataArray = is_scored) -> xr.DataArray:
        return values.where(among).sum("time") / among.sum("time")

    def nse(forecast: xr.DataArray) -> xr.DataArray:
        variance = mean((observed - mean(observed)) ** 2)
        return 1 - mean((forecast - observed) ** 2) / variance.where(variance > 0)

    in_band = (low <= observed) & (observed <= high)
    exceeded = observed > threshold_flows
    warned = is_scored & (forecasts["chance"] >= _WARNING_CHANCE)
    scored_medians = median.where(is_scored).fillna(-np.inf)
    high_median = scored_medians.quantile(1 - _HIGHEST_SHARE, "time", method="higher").drop_vars("quantile")
    is_high = is_scored & (median >= high_median)
    return {
        "count": is_scored.sum("time"),
        "crps": mean(crps),
        "persistence_crps": mean(abs(by_persistence - observed)),
        "climatology_crps": mean(by_climatology["crps"]),
        "nse": nse(median),
        "persistence_nse": nse(by_persistence),
        "climatology_nse": nse(by_climatology["mean"]),
        "coverage": mean(in_band),
        "coverage_high": mean(in_band, among=is_high),
        "events": exceeded.sum("time"),
        "brier": mean((forecasts["chance"] - exceeded) ** 2),
        "persistence_brier": mean((by_persistence > threshold_flows) != exceeded),
        "climatology_brier": mean((by_climatology["chance"] - exceeded) ** 2),
        "hit_rate": mean(warned, among=exceeded),
        "false_alarm_ratio": mean(~exceeded, among=warned),
    }
