"""Put a surveyed variable on a regular step, in mm per step or °C."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrojax.data.reading.filling import filled_in, short_gaps
from hydrojax.data.reading.series import Series
from hydrojax.data.reading.survey import Survey
from hydrojax.data.times import DAY, show_step, show_time
from hydrojax.data.units import Unit
from hydrojax.errors import InputError
from hydrojax.limits import MAX_STEPS

# Irregular readings are joined by straight lines, unless they lie more than this many steps apart.
_LONGEST_BRIDGE = 2


def _grid(first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta) -> pd.DatetimeIndex:
    if (last - first) // step >= MAX_STEPS:
        raise InputError(
            f"From {show_time(first)} to {show_time(last)} there are more than {MAX_STEPS:,} steps of "
            f"{show_step(step)}. Check the first and the last date, or give a longer --step."
        )
    return pd.date_range(first, last, freq=step, unit="s")


def _edges(time: pd.DatetimeIndex, step: pd.Timedelta) -> pd.DatetimeIndex:
    """Of the steps that the rows touch, counted from a midnight."""
    midnight = time[0].normalize()
    return _grid(midnight + (time[0] - midnight) // step * step, time[-1] + step, step)


def _time_means(time: pd.DatetimeIndex, values: np.ndarray, edges: pd.DatetimeIndex) -> np.ndarray:
    t, at = (np.asarray(x.as_unit("s").astype("int64"), dtype=float) for x in (time, edges))
    knots = np.union1d(t, at)
    inside = np.clip(np.searchsorted(t, knots[:-1], side="right") - 1, 0, len(t) - 2)
    usable = (knots[:-1] >= t[0]) & (knots[1:] <= t[-1]) & (np.diff(t)[inside] <= _LONGEST_BRIDGE * (at[1] - at[0]))
    share = ((knots[:-1] + knots[1:]) / 2 - t[inside]) / np.diff(t)[inside]
    areas = np.where(usable, values[inside] * (1 - share) + values[inside + 1] * share, np.nan) * np.diff(knots)
    return np.add.reduceat(areas, np.searchsorted(knots, at[:-1])) / np.diff(at)


def _fewest_rows(time: pd.DatetimeIndex, step: pd.Timedelta) -> int:
    """How many irregular totals a whole step has. A tipping bucket may have one, but not a logger that drifts."""
    jumps = np.diff(time) / step.to_timedelta64()
    usual = np.median(jumps)
    return max(round(1 / usual) - 1, 1) if np.mean(np.abs(jumps / usual - 1) < 0.1) >= 0.8 else 1


def _aggregated(rows: pd.Series, own_step: pd.Timedelta | None, unit: Unit, step: pd.Timedelta) -> pd.Series:
    """Totals are summed, and rates and temperatures averaged. A step that lacks any part is missing."""
    edges = _edges(rows.index, step)
    if own_step is None and not unit.is_total:
        values = _time_means(rows.index, rows.to_numpy(), edges)
    else:
        where = np.searchsorted(edges, rows.index, side="right") - 1
        counts, values = (np.bincount(where, weights, len(edges) - 1) for weights in (None, rows.to_numpy()))
        complete = counts >= _fewest_rows(rows.index, step) if own_step is None else counts == step // own_step
        values = np.where(complete, values if unit.is_total else values / np.maximum(counts, 1), np.nan)
    # The first and the last step are seldom whole.
    keep = slice(int(np.isnan(values[0])), len(values) - int(np.isnan(values[-1])))
    return pd.Series(values[keep], edges[:-1][keep])


def _spread(months: pd.Series, unit: Unit, step: pd.Timedelta, area_km2: float | None) -> pd.Series:
    """Monthly values, each spread evenly over the steps of its month."""
    if DAY % step:
        raise InputError(f"Its months cannot be divided into steps of {show_step(step)}. Give daily or finer forcing.")
    time = _grid(months.index[0], months.index[-1] + pd.DateOffset(months=1) - step, step)
    values = pd.Series(months.reindex(time.to_numpy().astype("M8[M]").astype("M8[s]")).to_numpy(), time)
    if unit.is_total or unit.per == "month":
        values, unit = values / time.days_in_month, unit._replace(per="day")
    return unit.convert(values, step / DAY, area_km2)


class Regular(NamedTuple):
    """`values` in mm per step or °C, with NaN for steps that have no row; and the steps that were partly `filled`."""

    values: pd.Series
    filled: pd.DatetimeIndex


def on_step(
    survey: Survey, series: Series, step: pd.Timedelta, area_km2: float | None, shift: pd.Timedelta, fill: pd.Timedelta
) -> Regular:
    """One `series` of a `survey` at this `step`.

    Args:
        area_km2: for a flow that is a volume.
        shift: is added to its times, to put them on the record's clock.
        fill: gaps up to this long are filled before finer steps are aggregated.
    """
    assert series.unit is not None
    rows = pd.Series(series.sign * series.values, survey.starts(series.variable) + shift)
    filled = rows.index[:0]
    if survey.monthly:
        return Regular(_spread(rows, series.unit, step, area_km2), filled)
    if survey.step == step or len(rows) == 1:
        values = rows.reindex(_grid(rows.index[0], rows.index[-1], step))
    elif step % survey.step if survey.step else step < pd.Timedelta(np.median(np.diff(survey.time.to_numpy()))) / 2:
        raise InputError(
            f"Its step is {show_step(survey.step) if survey.step else 'irregular and long'}, which cannot be "
            f"aggregated to {show_step(step)}. Give a --step that is a multiple of every file's."
        )
    else:
        if fill and survey.step:
            rows = rows.reindex(_grid(rows.index[0], rows.index[-1], survey.step))
            gaps = short_gaps(rows, fill // survey.step)
            rows, filled = filled_in(rows, series.variable, gaps), rows.index[gaps]
        values = _aggregated(rows, survey.step, series.unit, step)
        if len(filled) and len(values):
            filled = (values.index[0] + (filled - values.index[0]) // step * step).unique()
    return Regular(series.unit.convert(values, step / DAY, area_km2), filled)
