"""How the statistics of a river change under other weather."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax.analysis import presenting
from hydrojax.analysis.changes import ClimateChange, OneOrTwelve
from hydrojax.analysis.measures import INTERVAL
from hydrojax.analysis.options import EXCEEDED, RETURN_PERIODS, StatisticsOptions
from hydrojax.analysis.series import OCTOBER, rate_unit
from hydrojax.analysis.statistics import RETURN_LEVEL_STREAM, WHOLE_RECORD, Statistics, statistics_of
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Period, split_period
from hydrojax.engine.random import raw_key
from hydrojax.errors import InputError
from hydrojax.results.internal import forcing_used, prediction_over, record_and_window
from hydrojax.results.predictor import Predictor

# Two series of precipitation with at least this correlation have the same storms.
_CORRELATION_OF_SAME_STORMS = 0.8
# Weather with other storms has its own luck of the years, so its return levels take their own stream of the seed.
_OTHER_STORMS_STREAM = 5

# The first note of every scenario.
ASSUMPTION = (
    "The catchment and the model's errors are taken to stay as they were in calibration. The intervals of the changes "
    "leave out any error in how the model responds to a new climate, which may well be larger."
)
_OTHER_STORMS_WARNING = (
    "The two forcings have different storms, so part of each change is the chance of which years they hold. Only the "
    "intervals of the return levels allow for that."
)
_NO_BASELINE_WARNING = (
    "The other forcing is compared with the observed weather, so any bias of its source counts as change. If it is "
    "from a climate model, give that model's past as the baseline."
)


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """The statistics of a river under a baseline and under other weather, and the changes between them.

    `scenario` returns it, and `write_report` makes a page of it. Each row of `table` is a statistic, with these
    columns:

    - `kind`, `at`, `unit`, `observed` and `beyond_record`: as in `Statistics`.
    - `baseline` and `scenario`: the medians under the two forcings.
    - `change` and `change_percent`: the median change from each draw of the baseline to the same draw of the scenario,
      in the statistic's unit and in percent.
    - `scenario_low`, `scenario_high`, `change_low`, `change_high`, `change_percent_low` and `change_percent_high`: the
      ends of the 90 % intervals of those three.

    Attributes:
        table: a row for each statistic, with the columns above.
        baseline: all the statistics under the baseline's weather.
        changed: all the statistics under the other weather.
        changes: what was done to the weather, in plain words.
        notes: what is assumed, and how the statistics are defined.
        warnings: doubts about the changes, in plain words.
    """

    table: pd.DataFrame
    baseline: Statistics
    changed: Statistics
    changes: list[str]
    notes: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        return f"Scenario({' '.join(self.changes)})"

    def summary(self) -> str:
        """Describe the change of the weather and those of the statistics, followed by the notes and the warnings.

        Returns:
            Several lines of text, to be printed.
        """
        text = presenting.summary(presenting.scenario_tables(self.table), self.notes, self.warnings)
        return "\n".join([*self.changes, "", text])


def _percent_change(new: Float[np.ndarray, " draw"], old: Float[np.ndarray, " draw"]) -> Float[np.ndarray, " draw"]:
    """Compute the change as a percentage of the old value's size. A rise from zero is infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(new == old, 0.0, 100 * (new - old) / np.abs(old))


def _table(baseline: Statistics, changed: Statistics) -> pd.DataFrame:
    """Make `Scenario.table`, for the statistics that both forcings are long enough to have."""
    labels = baseline.table.index.intersection(changed.table.index, sort=False)
    before = baseline.table.loc[labels]
    after = changed.table.loc[labels]
    table = before[["kind", "at", "unit", "observed"]].assign(
        baseline=before["median"], scenario=after["median"], scenario_low=after["low"], scenario_high=after["high"]
    )
    for column, change_between in (("change", np.subtract), ("change_percent", _percent_change)):
        medians = []
        intervals = []
        for label in labels:
            old, new = baseline._measures[label], changed._measures[label]
            medians.append(np.median(change_between(new.values, old.values)))
            # This quantile does not interpolate, which could not be done next to an infinite change.
            intervals.append(np.quantile(change_between(new.possible, old.possible), INTERVAL, method="inverted_cdf"))
        table[column] = medians
        table[[f"{column}_low", f"{column}_high"]] = intervals
    return table.assign(beyond_record=before["beyond_record"] | after["beyond_record"])


def _have_same_storms(prediction: xr.Dataset, other_prediction: xr.Dataset) -> bool:
    """Tell whether the precipitation of two predictions rises and falls together, as when one is a scaled copy."""
    precip = prediction["precip"].values
    other_precip = other_prediction["precip"].values
    if precip.shape != other_precip.shape:
        return False
    has_a_correlation = np.ptp(precip) > 0 and np.ptp(other_precip) > 0
    if not has_a_correlation:
        return True
    return bool(np.corrcoef(precip, other_precip)[0, 1] >= _CORRELATION_OF_SAME_STORMS)


def _without_repeats(*texts: str) -> list[str]:
    return list(dict.fromkeys(texts))


def scenario(
    fitted: Predictor,
    forcing: Catchment | None = None,
    *,
    temp_change: OneOrTwelve = 0,
    precip_percent: OneOrTwelve = 0,
    pet_percent: OneOrTwelve | None = None,
    baseline: Catchment | None = None,
    period: Period | None = None,
    return_periods: float | Sequence[float] = RETURN_PERIODS,
    days: float = 7,
    exceeded: float | Sequence[float] = EXCEEDED,
    year_start: int = OCTOBER,
    unit: str | None = None,
    draws: int = 500,
    seed: int = 0,
) -> Scenario:
    """Work out how floods, low flows and the other `statistics` change under other weather.

    Each draw keeps its parameters and its random errors in both runs. So a change is known better than the levels
    themselves, and weather that is not changed gives a change of exactly zero.

    Each of `temp_change`, `precip_percent` and `pet_percent` is one number for the whole year, or twelve from January
    on.

    Args:
        fitted: what `fit` or `calibrate` returned.
        forcing: other weather, at the same step. The default is that of the baseline. Any change is applied to it.
        temp_change: the °C that are added to the temperature. The default is 0.
        precip_percent: the change of precipitation in percent, so that -10 is a tenth less. The default is 0.
        pet_percent: the change of PET in percent. By default PET follows the temperature, by the formula that gave it,
            or else as Oudin's formula would.
        baseline: the weather to compare with, such as a climate model's past. The default is the fit's own record.
        period: the part of the baseline to use, as `(start, end)` with both included. It holds for `forcing` too if
            that has the same dates. The default is all that follows the warm-up.
        return_periods: the return periods of the floods and the low flows, in years. The default is 2, 5, 10, 20, 50
            and 100.
        days: a low flow is the mean over so many days, rounded to whole steps. The default is 7.
        exceeded: the percentages of the time for which a flow is exceeded, so that 95 gives a low flow. The default is
            1, 5, 10, 30, 50, 70, 90, 95 and 99.
        year_start: the month in which the water year begins, from 1 to 12. The default is October. The year of low
            flows begins six months later.
        unit: the unit of the flows, such as "m3/s". The default is that in which the record was read.
        draws: how many series are predicted under each forcing. The default is 500.
        seed: the seed of the random numbers. The default is 0.

    Returns:
        The scenario, whose `table` has each statistic under both forcings, and its change with a 90 % interval.

    Example:
        >>> result = hj.calibrate(hj.Problem("gr4j", river, "kge"))  # doctest: +SKIP
        >>> warmer_and_drier = hj.scenario(result, temp_change=2, precip_percent=-10)  # doctest: +SKIP
        >>> warmer_and_drier.table.loc["mean flow", "change_percent"]  # doctest: +SKIP
    """
    if not isinstance(fitted, Predictor):
        raise InputError(f"scenario takes what fit or calibrate returns, and not a {type(fitted).__name__}.")
    options = StatisticsOptions.checked(return_periods, days, exceeded, year_start)
    change = ClimateChange.checked(temp_change, precip_percent, pet_percent)

    record, window = record_and_window(fitted, baseline, split_period(period or WHOLE_RECORD))
    other_record, other_window = record, window
    if forcing is not None:
        other_record, whole_window = record_and_window(fitted, forcing, WHOLE_RECORD)
        if not other_record.time.equals(record.time):
            other_window = whole_window
    changed = change.applied(other_record, forcing_used(fitted))

    before = prediction_over(fitted, record, window, draws, seed)
    # The river stays the same, so it keeps the baseline's name, area and unit.
    after = prediction_over(fitted, changed.data, other_window, draws, seed).assign_attrs(before.attrs)
    unit = rate_unit(before, unit).name
    same_storms = forcing is None or _have_same_storms(before, after)
    stream_after = RETURN_LEVEL_STREAM if same_storms else _OTHER_STORMS_STREAM
    old = statistics_of(before, options, unit, raw_key(seed, RETURN_LEVEL_STREAM))
    new = statistics_of(after, options, unit, raw_key(seed, stream_after))

    changes = changed.notes
    if forcing is not None:
        changes = [f"The weather is that of {other_record.name or 'the other forcing'}.", *changes]
    warnings = [*changed.warnings, *window.warnings, *other_window.warnings, *old.warnings, *new.warnings]
    if not same_storms:
        warnings.append(_OTHER_STORMS_WARNING)
    if forcing is not None and baseline is None:
        warnings.append(_NO_BASELINE_WARNING)
    return Scenario(
        table=_table(old, new),
        baseline=old,
        changed=new,
        changes=changes or ["Nothing is changed."],
        notes=_without_repeats(ASSUMPTION, *old.notes, *new.notes),
        warnings=_without_repeats(*warnings),
    )
