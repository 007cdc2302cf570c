"""Where totals begin, when flow is scored at a longer step than that of the record.

A *total* is the flow of one scored step: the sum over a fixed number of rows, which is called `group`, or over a
calendar month.
"""

import numpy as np
import pandas as pd
from jaxtyping import Int

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import DAY, Duration, duration, is_month, show_step
from hydrojax.errors import InputError


def steps_per_score(data: Catchment, score_step: Duration | None) -> int:
    """The number of rows in a total of the length `score_step`, or 1 for None. Calendar months are refused."""
    if data.monthly_flow or is_month(score_step):
        raise InputError(
            "Monthly flows can be fitted and predicted with score_step='month', and at no other step. Forecasts and "
            "regions need steps of one length, and flows at those steps."
        )
    if score_step is None:
        return 1
    rows = duration("score_step", score_step) / data.step
    if rows < 1 or rows != int(rows):
        raise InputError(
            f"score_step is {score_step}, and the record's step is {show_step(data.step)}. "
            "Give a whole multiple of the record's step, or 'month'."
        )
    return int(rows)


def rows_to_boundary(data: Catchment, row: int, group: int) -> int:
    """How many rows to pass over from `row`, so that totals start at midnight or at an even division of the day."""
    spacing = min(data.step * group, DAY)
    time_of_day = data.time[row] - data.time[row].normalize()
    since_boundary = time_of_day % spacing
    until_boundary = (spacing - since_boundary) % spacing
    return int(np.ceil(until_boundary / data.step)) % group


def group_edges(data: Catchment, row: int, group: int) -> Int[np.ndarray, " edge"]:
    """The rows at which totals of `group` rows begin, if one begins at the first boundary from `row` on.

    The row after the last is among them if the record ends with a whole total.
    """
    first_edge = (row + rows_to_boundary(data, row, group)) % group
    return np.arange(first_edge, len(data) + 1, group)


def month_edges(data: Catchment) -> Int[np.ndarray, " edge"]:
    """The rows at which calendar months begin. The row after the last is among them if the record ends with one."""
    if DAY % data.step:
        raise InputError(f"Steps of {show_step(data.step)} do not fill calendar months. Give daily or finer forcing.")
    # One more step at either end shows whether the record starts and ends with a month.
    time = pd.date_range(data.time[0] - data.step, periods=len(data) + 2, freq=data.step, unit="s")
    return np.flatnonzero(np.diff(time.month))
