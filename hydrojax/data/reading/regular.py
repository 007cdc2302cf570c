"""Put a surveyed variable on a regular step, in mm per step or °C."""

import numpy as np
import pandas as pd

from hydrojax.data.reading.survey import Series, Survey
from hydrojax.data.times import DAY, show_step, show_time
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


def _edges(survey: Survey, step: pd.Timedelta) -> pd.DatetimeIndex:
    """Of the steps that the rows touch, counted from a midnight."""
    midnight = survey.time[0].normalize()
    return _grid(midnight + (survey.time[0] - midnight) // step * step, survey.time[-1] + step, step)


def _time_means(survey: Survey, values: np.ndarray, edges: pd.DatetimeIndex) -> np.ndarray:
    t, at = (np.asarray(x.as_unit("s").astype("int64"), dtype=float) for x in (survey.time, edges))
    knots = np.union1d(t, at)
    inside = np.clip(np.searchsorted(t, knots[:-1], side="right") - 1, 0, len(t) - 2)
    usable = (knots[:-1] >= t[0]) & (knots[1:] <= t[-1]) & (np.diff(t)[inside] <= _LONGEST_BRIDGE * (at[1] - at[0]))
    share = ((knots[:-1] + knots[1:]) / 2 - t[inside]) / np.diff(t)[inside]
    areas = np.where(usable, values[inside] * (1 - share) + values[inside + 1] * share, np.nan) * np.diff(knots)
    return np.add.reduceat(areas, np.searchsorted(knots, at[:-1])) / np.diff(at)


def _aggregated(survey: Survey, series: Series, step: pd.Timedelta) -> pd.Series:
    """Totals are summed, and rates and temperatures averaged. A step that lacks any part is missing."""
    assert series.unit is not None
    edges = _edges(survey, step)
    if survey.step is None and not series.unit.is_total:
        values = _time_means(survey, series.values, edges)
    else:
        where = np.searchsorted(edges, survey.time, side="right") - 1
        counts, values = (np.bincount(where, weights, len(edges) - 1) for weights in (None, series.values))
        complete = counts > 0 if survey.step is None else counts == step // survey.step
        values = np.where(complete, values if series.unit.is_total else values / np.maximum(counts, 1), np.nan)
    # The first and the last step are seldom whole.
    keep = slice(int(np.isnan(values[0])), len(values) - int(np.isnan(values[-1])))
    return pd.Series(values[keep], edges[:-1][keep])


def on_step(survey: Survey, series: Series, step: pd.Timedelta, area_km2: float | None) -> pd.Series:
    """With NaN for the steps that have no row."""
    assert series.unit is not None
    if survey.step == step or len(survey.time) == 1:
        values = pd.Series(series.values, survey.time).reindex(_grid(survey.time[0], survey.time[-1], step))
    elif step % survey.step if survey.step else step < pd.Timedelta(np.median(np.diff(survey.time.to_numpy()))) / 2:
        raise InputError(
            f"Its step is {show_step(survey.step) if survey.step else 'irregular and long'}, which cannot be "
            f"aggregated to {show_step(step)}. Give a --step that is a multiple of every file's."
        )
    else:
        values = _aggregated(survey, series, step)
    return series.unit.convert(values, step / DAY, area_km2)
