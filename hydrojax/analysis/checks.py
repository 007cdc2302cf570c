"""Checks on the statistics of a prediction. Each returns a list of warnings in plain words, which may be empty."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.analysis.extremes import FEWEST_YEARS
from hydrojax.analysis.measures import FLOODS, INTERVAL, LOW_FLOWS, Measure

# A return period that is longer than so many times the record is far beyond it.
TRUSTED_RECORD_LENGTHS = 2
# A mean annual extreme that is off by more than this share, and outside its interval too, gets a warning.
_TOLERATED_ERROR = 0.1


def warnings_of_prediction(prediction: xr.Dataset) -> list[str]:
    """Pass on the warnings that a prediction carries, after one of its own if the calibration has not converged."""
    warnings = str(prediction.attrs.get("warnings", "")).splitlines()
    if prediction.attrs.get("converged") == 0:
        return ["The calibration has not converged, so do not trust these figures.", *warnings]
    return warnings


def too_few_years(years_by_kind: Mapping[str, int]) -> list[str]:
    """Warn when the whole years of floods or of low flows are too few for any return level."""
    short = {kind: years for kind, years in years_by_kind.items() if years < FEWEST_YEARS}
    if not short:
        return []
    return [
        f"There are no return levels of {' or '.join(short)}: they need {FEWEST_YEARS} whole years, and the "
        f"prediction has {max(short.values())}. Give a longer period, or longer forcing."
    ]


def far_beyond_record(table: pd.DataFrame, years_by_kind: Mapping[str, int]) -> list[str]:
    """Warn of the return periods that the `table` of a `Statistics` marks as far beyond the years predicted."""
    far = table[table["beyond_record"]]
    if far.empty:
        return []
    years = years_by_kind[far["kind"].iloc[0]]
    return [
        f"Return periods of {far['at'].min():g} years and more are far beyond the {years} "
        "years of weather that they rest on. They are extrapolations: use their intervals, not their medians."
    ]


def short_gauge(table: pd.DataFrame, annual: xr.Dataset) -> list[str]:
    """Warn of a gauge with fewer whole years than the prediction, from the `table` and `annual` of a `Statistics`."""
    warnings = []
    for kind, variable in ((FLOODS, "observed_maximum"), (LOW_FLOWS, "observed_minimum")):
        rows = table[table["kind"] == kind]
        years = int(annual[variable].count())
        longest_trusted = TRUSTED_RECORD_LENGTHS * years
        is_beyond_gauge_only = (rows["at"] > longest_trusted) & rows["observed"].notna() & ~rows["beyond_record"]
        if len(rows) and not years:
            warnings.append(f"The gauge has no whole year, so the predicted {kind} could not be checked against it.")
        elif is_beyond_gauge_only.any():
            warnings.append(
                f"The observed {kind} rest on only {years} years, and are extrapolations beyond {longest_trusted}."
            )
    return warnings


def missed_extremes(predicted: Mapping[str, Measure], observed: Mapping[str, Measure]) -> list[str]:
    """Warn of each mean annual extreme that the prediction gets wrong. Both must be measured on the observed steps."""
    warnings = []
    for label, measure in observed.items():
        is_mean_annual_extreme = measure.kind in (FLOODS, LOW_FLOWS) and np.isnan(measure.at)
        if not is_mean_annual_extreme:
            continue
        gauged = measure.values[0]
        low, high = np.quantile(predicted[label].values, INTERVAL)
        median = np.median(predicted[label].values)
        if not low <= gauged <= high and abs(median - gauged) > _TOLERATED_ERROR * abs(gauged):
            side = "high" if median > gauged else "low"
            warnings.append(
                f"The predicted {measure.kind} are too {side}: the {label} is {median:.3g} {measure.unit} where the "
                f"gauge has {gauged:.3g}. Their intervals do not allow for that."
            )
    return warnings
