"""How the statistics of a river change under other weather."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.analysis import presenting
from hydrojax.analysis.changes import Change, OneOrTwelve
from hydrojax.analysis.measures import EXCEEDED, RETURN_PERIODS, Wanted
from hydrojax.analysis.series import OCTOBER, rate_unit
from hydrojax.analysis.statistics import BAND, WHOLE_RECORD, Statistics, statistics_of
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Period, split_period
from hydrojax.engine.random import raw_key
from hydrojax.errors import InputError
from hydrojax.results.internal import forcing_used, prediction_over, record_and_window
from hydrojax.results.predictor import Predictor

# Two series of precipitation with at least this correlation have the same storms.
_SAME_STORMS = 0.8
ASSUMPTION = (
    "The catchment and the model's errors are taken to stay as they were in calibration. The intervals of the changes "
    "leave out any error in how the model responds to a new climate, which may well be larger."
)
_OTHER_YEARS = (
    "The two forcings have different storms, so part of each change is the chance of which years they hold. Only the "
    "intervals of the return levels allow for that."
)
_NO_BASELINE = (
    "The other forcing is compared with the observed weather, so any bias of its source counts as change. If it is "
    "from a climate model, give that model's past as the baseline."
)


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """What `scenario` returns; `write_report` makes a page of it.

    Attributes:
        table: a row for each statistic, with `kind`, `at`, `unit`, `observed` and `beyond_record` as in `Statistics`.
            baseline, scenario: the medians.
            change, change_percent: the medians of the change from each draw of the one to the same draw of the other.
            The last three have 90 % intervals too, as `change_low` and `change_high` and so on.
        baseline, changed: all the statistics under each of the two forcings.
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
        """The table, the notes and the warnings, as text."""
        text = presenting.summary(presenting.scenario_tables(self.table), self.notes, self.warnings)
        return "\n".join([*self.changes, "", text])


def _percent(new: old: np.ndarray) -> np.ndarray:
    """A rise from zero is infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(new == old, 0.0, 100 * (new - old) / np.abs(old))


def _table(baseline: Statistics, changed: Statistics) -> pd.DataFrame:
    shared = baseline.table.index.intersection(changed.table.index, sort=False)
    before, after = baseline.table.loc[shared], changed.table.loc[shared]
    table = before[["kind", "at", "unit", "observed"]].assign(baseline=before["median"], scenario=after["median"])
    table = table.assign(scenario_low=after["low"], scenario_high=after["high"])
    pairs = [(baseline._measures[label], changed._measures[label]) for label in shared]
    for name, change in (("change", np.subtract), ("change_percent", _percent)):
        table[name] = [np.median(change(new.values, old.values)) for old, new in pairs]
        ends = [np.quantile(change(new.possible, old.possible), BAND, method="inverted_cdf") for old, new in pairs]
        table[[f"{name}_low", f"{name}_high"]] = ends
    return table.assign(beyond_record=before["beyond_record"] | after["beyond_record"])


def _have_same_storms(one: xr.Dataset, other: xr.Dataset) -> bool:
    first, second = one["precip"].values, other["precip"].values
    if first.shape != second.shape:
        return False
    varied = np.ptp(first) > 0 and np.ptp(second) > 0
    return not varied or bool(np.corrcoef(first, second)[0, 1] >= _SAME_STORMS)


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
    """How floods, low flows and the other `statistics` change under other weather.

    Each draw keeps its parameters and its random errors in both runs. So a change is known better than the levels
    themselves, and no change of the weather gives exactly none of the flow.

    Args:
        fitted: a fit or a result.
        forcing: other weather, at the same step. The default is that of the baseline. Any change is applied to it.
        temp_change: °C that are added. Like the next two, it is one number, or twelve from January on.
        precip_percent: the change of precipitation, so -10 is a tenth less.
        pet_percent: the change of PET. By default PET follows the temperature: by the formula that gave it, or else
            as Oudin's formula would.
        baseline: the weather to compare with, such as a climate model's past. The default is the fit's own record.
        period: `(start, end)` of the baseline, and of `forcing` if that has the same dates. The default is all that
            follows the warm-up.
        return_periods, days, exceeded, year_start, unit, draws, seed: as in `statistics`.

    Example:
        >>> hj.scenario(fit, temp_change=2, precip_percent=-10).table.loc["mean flow", "change_percent"]
    """
    if not isinstance(fitted, Predictor):
        raise InputError(f"scenario takes what fit or calibrate returns, and not a {type(fitted).__name__}.")
    wanted = Wanted.checked(return_periods, days, exceeded, year_start)
    change = Change.checked(temp_change, precip_percent, pet_percent)
    record, window = record_and_window(fitted, baseline, split_period(period or WHOLE_RECORD))
    other, other_window = (record, window) if forcing is None else record_and_window(fitted, forcing, WHOLE_RECORD)
    if other.time.equals(record.time):
        other_window = window
    changed = change.applied(other, forcing_used(fitted))
    before = prediction_over(fitted, record, window, draws, seed)
    after = prediction_over(fitted, changed.data, other_window, draws, seed).assign_attrs(before.attrs)

    unit, paired = rate_unit(before, unit).name, forcing is None or _have_same_storms(before, after)
    old = statistics_of(before, wanted, unit, raw_key(seed, 4))
    new = statistics_of(after, wanted, unit, raw_key(seed, 4 if paired else 5))
    source = [] if forcing is None else [f"The weather is that of {other.name or 'the other forcing'}."]
    changes = [*source, *changed.notes] or ["Nothing is changed."]
    notes = [ASSUMPTION, *old.notes, *new.notes]
    warnings = [*changed.doubts, *window.warnings, *other_window.warnings, *old.warnings, *new.warnings]
    if not paired:
        warnings.append(_OTHER_YEARS)
    if forcing is not None and baseline is None:
        warnings.append(_NO_BASELINE)
    return Scenario(_table(old, new), old, new, changes, list(dict.fromkeys(notes)), list(dict.fromkeys(warnings)))
