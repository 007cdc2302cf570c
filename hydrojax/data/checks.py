"""What the dates and the series of a record must satisfy."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Shaped
from numpy.typing import ArrayLike

from hydrojax.data.clocks import without_zone
from hydrojax.data.codes import refuse_codes
from hydrojax.data.dated import Dated
from hydrojax.data.times import DAY, Duration, duration, show_step, show_time
from hydrojax.errors import InputError
from hydrojax.limits import MAX_STEPS

# The dates of a record as a user may give them.
Dates: TypeAlias = pd.DatetimeIndex | pd.Series | np.ndarray | Sequence[str] | Sequence[pd.Timestamp]

# The series that a record can hold, each with the word that messages use for it.
VARIABLES = {"precip": "precipitation", "pet": "PET", "temp": "temperature", "flow": "flow"}
# The lowest and the highest air temperature that are accepted, in °C.
TEMPERATURES = (-90.0, 60.0)


class RowError(InputError):
    """A fault at one row of a record, which a reader can trace to a line of its file.

    Attributes:
        row: the row of the record, counted from 0.
        variable: the series that has the fault, or "time" for the dates.
    """

    def __init__(self, message: str, row: int = 0, variable: str = "time") -> None:
        super().__init__(message)
        self.row = row
        self.variable = variable


class RegularTime(NamedTuple):
    """Dates that have passed `checked_time`.

    Attributes:
        time: the dates, on one clock and without a zone.
        step: the time from each date to the next.
        utc_offset: how far that clock is ahead of UTC, if the dates came with a zone.
    """

    time: pd.DatetimeIndex
    step: pd.Timedelta
    utc_offset: pd.Timedelta | None


def _as_dates(given: Dates) -> pd.DatetimeIndex:
    try:
        if np.size(given) and np.asarray(given).dtype.kind in "iuf":  # pandas would turn numbers into dates.
            raise TypeError
        return pd.DatetimeIndex(pd.to_datetime(pd.Index(given), format="ISO8601"), freq=None)
    except (TypeError, ValueError):
        raise InputError(
            "time does not hold dates. Give datetimes, or text as YYYY-MM-DD; pandas.date_range makes them."
        ) from None


def _commonest_interval(intervals: Shaped[np.ndarray, " interval"]) -> Duration:
    """The commonest of the times between dates, whatever its sign. It is a day if all dates are the same."""
    nonzero = intervals[intervals != np.timedelta64(0, "s")]
    lengths, counts = np.unique(np.abs(nonzero), return_counts=True)
    return lengths[np.argmax(counts)] if len(lengths) else DAY


def checked_time(given: Dates, step: Duration | None = None) -> RegularTime:
    """Put dates on one clock, and refuse them unless they are `step` apart. By default the commonest step is taken."""
    if np.size(given) > MAX_STEPS:
        raise InputError(f"The record has more than {MAX_STEPS:,} steps. Aggregate it or take a part of it.")
    time = _as_dates(given)
    fewest_rows = 2 if step is None else 1
    if len(time) < fewest_rows:
        raise InputError(f"The record has {len(time)} rows. Give at least two, or one with its step.")
    if time.hasnans:
        row = int(np.argmax(time.isna()))
        raise RowError(f"The date of row {row + 1} is missing. Fill it in or remove the row.", row)
    time, utc_offset = without_zone(time)
    time = time.round("s").as_unit("s").rename("time")

    intervals = np.diff(time.to_numpy())
    regular_step = duration("step", _commonest_interval(intervals) if step is None else step)
    irregular = np.flatnonzero(intervals != regular_step.to_timedelta64())
    if irregular.size:
        row = int(irregular[0]) + 1
        before, after = show_time(time[row - 1]), show_time(time[row])
        if time[row] <= time[row - 1]:
            raise RowError(f"{after} follows {before}. Sort the rows and remove repeated dates.", row)
        raise RowError(
            f"The step is {show_step(regular_step)}, but {after} follows {before}. Fill in the missing rows, take "
            "a period that avoids them, or aggregate the record to a regular step (--step).",
            row,
        )
    return RegularTime(time, regular_step, utc_offset)


def checked_series(
    name: str, given: ArrayLike, time: pd.DatetimeIndex, signed: bool = False, utc_offset: pd.Timedelta | None = None
) -> Float[np.ndarray, " time"]:
    """Return a read-only copy of one series, or refuse the first value that is impossible.

    Args:
        name: the variable, one of `VARIABLES`.
        given: a value for each date. A series with dates of its own is paired with `time` by those.
        time: the dates of the record.
        signed: whether negative depths are accepted.
        utc_offset: how far the clock of `time` is ahead of UTC, if that is known.
    """
    label = f"{VARIABLES[name]} ({name})" if name in ("precip", "temp") else name
    if dated := Dated.of(label, given):
        given = dated.at(time, utc_offset)
    try:
        # The masked entries of a masked array become NaN.
        values: Float[np.ndarray, " time"] = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{label} holds something that is not a number. Give numbers only.") from None
    if values.shape != time.shape:
        raise InputError(f"{label} has shape {values.shape}. Give one value for each of {len(time)} dates.")

    def refuse(is_bad: Bool[np.ndarray, " time"], fault: str, remedy: str) -> None:
        """Raise an error at the first bad row, if there is one. Its value fills any braces in `fault`."""
        if not is_bad.any():
            return
        row = int(np.argmax(is_bad))
        other_rows = int(is_bad.sum()) - 1
        elsewhere = f" (and at {other_rows} more steps)" if other_rows else ""
        message = f"{label} is {fault.format(values[row])} on {show_time(time[row])}{elsewhere}. {remedy}"
        raise RowError(message, row, name)

    refuse(np.isinf(values), "infinite", "Correct the value.")
    if name != "flow":
        refuse(np.isnan(values), "missing", "Fill the gap, or take only a period that avoids it.")
    if name == "temp":
        coldest, hottest = TEMPERATURES
        refuse((values < coldest) | (values > hottest), "{:g}", "Give temperatures in °C, with no missing-value codes.")
    elif not signed:
        remedy = "Leave a missing flow empty (NaN)." if name == "flow" else "Correct it: depths are 0 or more."
        refuse(values < 0, "negative ({:g})", remedy)
    refuse_codes(label, values)
    values.flags.writeable = False
    return values
