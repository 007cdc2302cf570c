"""Put a surveyed variable on a regular step, in mm per step or °C.

Rows that are at that step already keep their values. Finer or irregular rows are aggregated, and months are spread
over their steps.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.data.reading.filling import fill_steps, in_short_gap
from hydrojax.data.reading.series import SourceSeries
from hydrojax.data.reading.survey import Survey, month_starts
from hydrojax.data.times import DAY, show_step, show_time
from hydrojax.data.units import Unit
from hydrojax.errors import InputError
from hydrojax.limits import MAX_STEPS

# Irregular readings are joined by straight lines, unless they lie more than this many steps apart.
_LONGEST_INTERPOLATION = 2
# Irregular rows are those of a logger that drifts if this share of their intervals is within a tolerance of the median.
_LEAST_STEADY_SHARE = 0.8
_DRIFT_TOLERANCE = 0.1


class RegularSeries(NamedTuple):
    """One variable of one source at a regular step.

    Attributes:
        values: the values in mm per step or °C, by the start of their step, with NaN for a step that lacks rows.
        filled: the steps in which some finer rows were filled in before they were aggregated.
    """

    values: pd.Series
    filled: pd.DatetimeIndex


def _steps_between(first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta) -> pd.DatetimeIndex:
    """Return the times from `first` to `last`, a `step` apart, and refuse more than a record may have."""
    if (last - first) // step >= MAX_STEPS:
        raise InputError(
            f"From {show_time(first)} to {show_time(last)} there are more than {MAX_STEPS:,} steps of "
            f"{show_step(step)}. Check the first and the last date, or give a longer --step."
        )
    return pd.date_range(first, last, freq=step, unit="s")


def _with_every_step(rows: pd.Series, step: pd.Timedelta) -> pd.Series:
    """Insert NaN for each step that has no row."""
    return rows.reindex(_steps_between(rows.index[0], rows.index[-1], step))


def _step_edges(time: pd.DatetimeIndex, step: pd.Timedelta) -> pd.DatetimeIndex:
    """Return the edges of all steps in which the times lie. The steps are counted from the first day's midnight."""
    midnight = time[0].normalize()
    first_edge = midnight + (time[0] - midnight) // step * step
    return _steps_between(first_edge, time[-1] + step, step)


def _in_seconds(time: pd.DatetimeIndex) -> Float[np.ndarray, " time"]:
    return np.asarray(time.as_unit("s").astype("int64"), dtype=float)


def _time_weighted_means(readings: pd.Series, edges: pd.DatetimeIndex) -> Float[np.ndarray, " time"]:
    """Return the mean, over each step between two `edges`, of the straight lines that join irregular readings.

    Time is cut into pieces at every reading and at every edge, so that each piece lies under one line and in one step.
    The area of a piece is its length times the value at its middle. A step is NaN if any piece of it has no line.
    """
    values = readings.to_numpy()
    reading_times = _in_seconds(readings.index)
    edge_times = _in_seconds(edges)
    cuts = np.union1d(reading_times, edge_times)
    piece_starts = cuts[:-1]
    piece_ends = cuts[1:]

    # For each piece, the reading at which its line starts, and how long that line is.
    previous = np.clip(np.searchsorted(reading_times, piece_starts, side="right") - 1, 0, len(reading_times) - 2)
    line_lengths = np.diff(reading_times)[previous]
    step_length = edge_times[1] - edge_times[0]
    is_within_record = (piece_starts >= reading_times[0]) & (piece_ends <= reading_times[-1])
    has_line = is_within_record & (line_lengths <= _LONGEST_INTERPOLATION * step_length)

    share_of_line = ((piece_starts + piece_ends) / 2 - reading_times[previous]) / line_lengths
    middle_values = values[previous] * (1 - share_of_line) + values[previous + 1] * share_of_line
    areas = np.where(has_line, middle_values, np.nan) * np.diff(cuts)
    first_piece_of_step = np.searchsorted(cuts, edge_times[:-1])
    return np.add.reduceat(areas, first_piece_of_step) / np.diff(edge_times)


def _fewest_rows_in_step(time: pd.DatetimeIndex, step: pd.Timedelta) -> int:
    """Return how many irregular totals a step must have to count as whole.

    One is enough from a tipping bucket. A logger that only drifts must have its usual number, less one.
    """
    intervals_in_steps = np.diff(time) / step.to_timedelta64()
    usual = np.median(intervals_in_steps)
    steady_share = np.mean(np.abs(intervals_in_steps / usual - 1) < _DRIFT_TOLERANCE)
    return max(round(1 / usual) - 1, 1) if steady_share >= _LEAST_STEADY_SHARE else 1


def _aggregate(rows: pd.Series, own_step: pd.Timedelta | None, unit: Unit, step: pd.Timedelta) -> pd.Series:
    """Aggregate rows that are `own_step` apart, or irregular if that is None, to a longer `step`.

    Totals are summed, and rates and temperatures are averaged. A step that lacks any part is missing.
    """
    edges = _step_edges(rows.index, step)
    if own_step is None and not unit.is_total:
        values = _time_weighted_means(rows, edges)
    else:
        step_of_row = np.searchsorted(edges, rows.index, side="right") - 1
        counts = np.bincount(step_of_row, minlength=len(edges) - 1)
        sums = np.bincount(step_of_row, weights=rows.to_numpy(), minlength=len(edges) - 1)
        is_whole = counts >= _fewest_rows_in_step(rows.index, step) if own_step is None else counts == step // own_step
        values = np.where(is_whole, sums if unit.is_total else sums / np.maximum(counts, 1), np.nan)
    # The first and the last step are seldom whole, and are dropped if they are missing.
    start = 1 if np.isnan(values[0]) else 0
    stop = len(values) - 1 if np.isnan(values[-1]) else len(values)
    return pd.Series(values[start:stop], edges[:-1][start:stop])


def _spread_months(months: pd.Series, unit: Unit, step: pd.Timedelta, area_km2: float | None) -> pd.Series:
    """Spread each monthly value evenly over the steps of its month, and convert it to mm per step or °C."""
    if DAY % step:
        raise InputError(f"Its months cannot be divided into steps of {show_step(step)}. Give daily or finer forcing.")
    last_step = months.index[-1] + pd.DateOffset(months=1) - step
    time = _steps_between(months.index[0], last_step, step)
    values = pd.Series(months.reindex(month_starts(time)).to_numpy(), time)
    if unit.is_total or unit.per == "month":
        values = values / time.days_in_month
        unit = unit._replace(per="day")
    return unit.convert(values, step / DAY, area_km2)


def _check_can_aggregate(survey: Survey, step: pd.Timedelta) -> None:
    """Refuse a `step` that is no multiple of a source's, or is less than half the usual interval of irregular rows."""
    if survey.step:
        can_aggregate = not step % survey.step
    else:
        usual_interval = pd.Timedelta(np.median(np.diff(survey.time.to_numpy())))
        can_aggregate = step >= usual_interval / 2
    if not can_aggregate:
        raise InputError(
            f"Its step is {show_step(survey.step) if survey.step else 'irregular and long'}, which cannot be "
            f"aggregated to {show_step(step)}. Give a --step that is a multiple of every file's."
        )


def regular_series(
    survey: Survey,
    series: SourceSeries,
    step: pd.Timedelta,
    area_km2: float | None,
    shift: pd.Timedelta,
    longest_fill: pd.Timedelta,
) -> RegularSeries:
    """Put one series of a source on a regular step, and convert it to mm per step or °C.

    Args:
        survey: the source, which gives the times of the rows.
        series: one of its series, whose unit must be known.
        step: the step of the result.
        area_km2: the catchment's area, which is needed for a flow that is a volume.
        shift: what is added to the source's times to put them on the record's clock.
        longest_fill: gaps up to this long in finer rows are filled before those are aggregated.
    """
    assert series.unit is not None
    rows = pd.Series(series.sign * series.values, survey.starts(series.variable) + shift)
    filled = rows.index[:0]
    if survey.monthly:
        return RegularSeries(_spread_months(rows, series.unit, step, area_km2), filled)
    if survey.step == step or len(rows) == 1:
        values = _with_every_step(rows, step)
    else:
        _check_can_aggregate(survey, step)
        if longest_fill and survey.step:
            rows = _with_every_step(rows, survey.step)
            to_fill = in_short_gap(rows, longest_fill // survey.step)
            rows = fill_steps(rows, series.variable, to_fill)
            filled = rows.index[to_fill]
        values = _aggregate(rows, survey.step, series.unit, step)
        if len(filled) and len(values):  # Each filled row marks the step in which it lies.
            first_step = values.index[0]
            filled = (first_step + (filled - first_step) // step * step).unique()
    return RegularSeries(series.unit.convert(values, step / DAY, area_km2), filled)
