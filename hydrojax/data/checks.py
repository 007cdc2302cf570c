"""What the dates and the series of a record must satisfy."""

from typing import Any

import numpy as np
import pandas as pd

from hydrojax.data.clocks import without_zone
from hydrojax.data.codes import refuse_codes
from hydrojax.data.dated import Dated
from hydrojax.data.times import DAY, duration, show_step, show_time
from hydrojax.errors import InputError
from hydrojax.limits import MAX_STEPS

VARIABLES = {"precip": "precipitation", "pet": "PET", "temp": "temperature", "flow": "flow"}
TEMPERATURES = (-90.0, 60.0)


class RowError(InputError):
    """A fault at one row of a record, which a reader can trace to a line of its file."""

    def __init__(self, message: str, row: int = 0, variable: str = "time") -> None:
        super().__init__(message)
        self.row, self.variable = row, variable


def checked_time(given: Any, step: Any = None) -> tuple[pd.DatetimeIndex, pd.Timedelta, pd.Timedelta | None]:
    """A regular index on one clock, its step, and the clock's offset from UTC if the dates have a zone."""
    if np.size(given) > MAX_STEPS:
        raise InputError(f"The record has more than {MAX_STEPS:,} steps. Aggregate it or take a part of it.")
    try:
        if np.size(given) and np.asarray(given).dtype.kind in "iuf":
            raise TypeError
        index = pd.Index(given)
        time = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"), freq=None)
    except (TypeError, ValueError):
        raise InputError(
            "time does not hold dates. Give datetimes, or text as YYYY-MM-DD; pandas.date_range makes them."
        ) from None
    if len(time) < (2 if step is None else 1):
        raise InputError(f"The record has {len(time)} rows. Give at least two, or one with its step.")
    if time.hasnans:
        row = int(np.argmax(time.isna()))
        raise RowError(f"The date of row {row + 1} is missing. Fill it in or remove the row.", row)
    time, utc_offset = without_zone(time)
    time = time.round("s").as_unit("s").rename("time")
    jumps = np.diff(time.to_numpy())
    if step is None:
        sizes, counts = np.unique(np.abs(jumps[jumps != np.timedelta64(0, "s")]), return_counts=True)
        step = sizes[np.argmax(counts)] if len(sizes) else DAY
    step = duration("step", step)
    if (odd := np.flatnonzero(jumps != step.to_timedelta64())).size:
        row = int(odd[0]) + 1
        before, after = show_time(time[row - 1]), show_time(time[row])
        if time[row] <= time[row - 1]:
            raise RowError(f"{after} follows {before}. Sort the rows and remove repeated dates.", row)
        raise RowError(
            f"The step is {show_step(step)}, but {after} follows {before}. Fill in the missing rows, take "
            "a period that avoids them, or aggregate the record to a regular step (--step).",
            row,
        )
    return time, step, utc_offset


def checked_series(
    name: str, given: Any, time: pd.DatetimeIndex, signed: bool = False, utc_offset: pd.Timedelta | None = None
) -> np.ndarray:
    """The values of one variable at `time`. A series with dates of its own is taken by those."""
    label = f"{VARIABLES[name]} ({name})" if name in ("precip", "temp") else name
    if dated := Dated.of(label, given):
        given = dated.at(time, utc_offset)
    try:
        values: np.ndarray = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{label} holds something that is not a number. Give numbers only.") from None
    if values.shape != time.shape:
        raise InputError(f"{label} has shape {values.shape}. Give one value for each of {len(time)} dates.")

    def refuse(bad: np.ndarray, fault: str, remedy: str) -> None:
        if bad.any():
            row, others = int(np.argmax(bad)), int(bad.sum()) - 1
            more = f" (and at {others} more steps)" if others else ""
            what = fault.format(values[row])
            raise RowError(f"{label} is {what} on {show_time(time[row])}{more}. {remedy}", row, name)

    refuse(np.isinf(values), "infinite", "Correct the value.")
    if name != "flow":
        refuse(np.isnan(values), "missing", "Fill the gap, or take only a period that avoids it.")
    if name == "temp":
        outside = (values < TEMPERATURES[0]) | (values > TEMPERATURES[1])
        refuse(outside, "{:g}", "Give temperatures in °C, with no missing-value codes.")
    elif not signed:
        remedy = "Leave a missing flow empty (NaN)." if name == "flow" else "Correct it: depths are 0 or more."
        refuse(values < 0, "negative ({:g})", remedy)
    refuse_codes(label, values)
    values.flags.writeable = False
    return values
