"""Series that bring their own dates, from pandas or xarray. Two such series are paired by date, and not by position."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.data.calendars import real_times
from hydrojax.data.clocks import fixed_offset, shift_between, without_zone
from hydrojax.data.times import DAY, show_step, show_time
from hydrojax.errors import InputError
from hydrojax.limits import MAX_STEPS

# Among the `attrs` of a series whose dates have no zone, the one that gives the zone of their clock.
ZONE_ATTRIBUTE = "time_zone"
_ISO_DATE = r"\d{4}-\d\d-\d\d(?:[T ][\d:]+)?"
# A series has longer steps than another if its shortest is more than so many times the other's.
_LONGER_STEP_RATIO = 1.5


def offset_in_attributes(labelled: pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset) -> pd.Timedelta | None:
    """The offset from UTC that the `attrs` of a pandas or xarray object give for its dates, or None."""
    return fixed_offset(str(labelled.attrs.get(ZONE_ATTRIBUTE)))


def _dates_in(index: pd.Index | None) -> pd.DatetimeIndex | None:
    """The dates that an index holds, in whatever form, or None if it holds none."""
    if not isinstance(index, pd.Index):
        return None
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, xr.CFTimeIndex):
        return pd.DatetimeIndex(real_times(index.values))
    if isinstance(index, pd.MultiIndex):
        levels = (_dates_in(index.get_level_values(level)) for level in range(index.nlevels))
        return next((dates for dates in levels if dates is not None), None)
    if index.inferred_type == "string" and index.str.fullmatch(_ISO_DATE).all():
        return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", errors="coerce"))
    if index.inferred_type in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(index)
    return None


def _dates_by_axis(labelled: pd.Series | pd.DataFrame | xr.DataArray) -> dict[int, pd.DatetimeIndex]:
    """The dates along each axis that has any."""
    if isinstance(labelled, xr.DataArray):
        indexes = [labelled.indexes.get(dimension) for dimension in labelled.dims]
    else:
        indexes = labelled.axes
    dates_or_none = [_dates_in(index) for index in indexes]
    return {axis: dates for axis, dates in enumerate(dates_or_none) if dates is not None}


def _commonest_step(time: pd.DatetimeIndex) -> pd.Timedelta:
    """The commonest time from one date to the next, or a day if there is only one date."""
    if len(time) < 2:
        return DAY
    return pd.Series(np.diff(time)).mode().iloc[0]


def step_in_days(time: pd.DatetimeIndex | None) -> float:
    """The commonest time between dates, in days. It is 1 if there are no dates to tell it."""
    return 1.0 if time is None else float(_commonest_step(time) / DAY)


class Dated(NamedTuple):
    """The numbers of a pandas or xarray object, sorted by its dates.

    Attributes:
        name: what messages call the series.
        values: the numbers, with time as their last axis.
        time: the dates in rising order, on one clock and without a zone. They need not be regular.
        utc_offset: how far that clock is ahead of UTC, if that is known.
    """

    name: str
    values: Float[np.ndarray, "*member time"]
    time: pd.DatetimeIndex
    utc_offset: pd.Timedelta | None

    @classmethod
    def of(cls, name: str, given: object) -> "Dated | None":
        """Take `given` with its dates, or return None if it has none. A table may have them as index or as columns."""
        if not isinstance(given, pd.Series | pd.DataFrame | xr.DataArray):
            return None
        dates_by_axis = _dates_by_axis(given)
        if not dates_by_axis:
            return None
        time_axis = min(dates_by_axis)
        time = dates_by_axis[time_axis]
        if time.empty:
            return None
        if time.has_duplicates or time.hasnans:
            raise InputError(f"{name} has a date twice, or a row with none. Give one value for each date.")
        try:
            numbers = given.values if isinstance(given, xr.DataArray) else given.to_numpy(float, na_value=np.nan)
            values = np.moveaxis(np.asarray(numbers, dtype=float), time_axis, -1)
        except (TypeError, ValueError):
            raise InputError(f"{name} holds something that is not a number. Give numbers only.") from None
        order = time.argsort()
        time, utc_offset = without_zone(time[order])
        if utc_offset is None:
            utc_offset = offset_in_attributes(given)
        return cls(name, values[..., order], time.round("s").as_unit("s"), utc_offset)

    @property
    def step(self) -> pd.Timedelta:
        """The commonest time between two dates."""
        return _commonest_step(self.time)

    def grid(self) -> pd.DatetimeIndex:
        """The dates with any that were left out, as by `dropna`. Irregular ones, such as months, stay as they are."""
        step = self.step
        first, last = self.time[0], self.time[-1]
        count = (last - first) // step + 1
        is_irregular = ((self.time - first) % step).to_numpy().any()
        if count > MAX_STEPS or is_irregular:
            return self.time
        return pd.date_range(first, periods=count, freq=step, unit="s")

    def _on_clock(self, time: pd.DatetimeIndex, utc_offset: pd.Timedelta | None) -> pd.DatetimeIndex:
        """The dates of this series on the clock of the other dates `time`, which is `utc_offset` ahead of UTC."""
        return self.time + shift_between(self.step, (self.time[0], self.utc_offset), (time[0], utc_offset))

    def at(self, time: pd.DatetimeIndex, utc_offset: pd.Timedelta | None) -> Float[np.ndarray, "*member time"]:
        """The values at other dates, whose clock is `utc_offset` ahead of UTC, and NaN where this series has none.

        It is an error if the two share no date, or if one has shorter steps than the other.
        """
        own_time = self._on_clock(time, utc_offset)
        rows = own_time.get_indexer(time)
        is_missing = rows < 0
        if np.all(is_missing):
            raise InputError(
                f"{self.name} runs from {show_time(own_time[0])} to {show_time(own_time[-1])}, and has none of the "
                f"dates from {show_time(time[0])} to {show_time(time[-1])}. Give series of the same dates, or pair "
                "them by position with .to_numpy()."
            )
        own_dates_in_span = np.sum((own_time >= time[0]) & (own_time <= time[-1]))
        if own_dates_in_span > np.sum(~is_missing):
            raise InputError(
                f"{self.name} has steps of {show_step(self.step)}, which fall between the other dates. Aggregate the "
                "finer series to the step of the coarser."
            )
        both_have_steps = len(own_time) > 1 and len(time) > 1
        if both_have_steps and np.diff(own_time).min() > _LONGER_STEP_RATIO * np.diff(time).min():
            raise InputError(
                f"{self.name} has steps of {show_step(self.step)}, longer than those of the other dates. Aggregate the "
                "finer series; or if these are single readings, give NaN for the steps between them."
            )
        return np.where(is_missing, np.nan, self.values[..., rows])


class Paired(NamedTuple):
    """Observations and simulations whose steps match by position.

    Attributes:
        obs: the observations. They are an array if both series had dates, and are otherwise as they were given.
        sim: the simulations, likewise.
        time: the dates of the steps, if they are known.
    """

    obs: ArrayLike | None
    sim: ArrayLike
    time: pd.DatetimeIndex | None


def _are_pooled(*series: object) -> bool:
    """Whether the series are those of several rivers put end to end, which can be paired only by position.

    That is so if all that have labels are pandas series with the same index, in which dates repeat.
    """
    if any(isinstance(one, pd.DataFrame | xr.DataArray) for one in series):
        return False
    indexes = [one.index for one in series if isinstance(one, pd.Series)]
    if not indexes or not indexes[0].equals(indexes[-1]):
        return False
    dates = _dates_in(indexes[0])
    return dates is not None and bool(dates.has_duplicates)


def _dates_if_in_order(dated: Dated | None, given: ArrayLike | None) -> pd.DatetimeIndex | None:
    """The dates of `dated`, unless sorting by them has changed the order of the values that were `given`."""
    if dated is not None and np.array_equal(dated.values, np.asarray(given), equal_nan=True):
        return dated.time
    return None


def paired(obs: ArrayLike | None, sim: ArrayLike, sim_name: str = "sim") -> Paired:
    """Match observations with simulations: by date if both have dates, and otherwise by position.

    Series with dates are cut to the span that they share. A step that either leaves out becomes a gap in `obs`.

    Args:
        obs: the observations, or None to get only the dates of `sim`.
        sim: the simulations of one member or of several.
        sim_name: what messages call the simulations.
    """
    if _are_pooled(obs, sim):
        return Paired(obs, sim, None)
    observed = Dated.of("obs", obs)
    simulated = Dated.of(sim_name, sim)
    # With dates on one side only, position is all that links the two, so the order must stay.
    if observed is None:
        return Paired(obs, sim, _dates_if_in_order(simulated, sim))
    if simulated is None:
        return Paired(obs, sim, _dates_if_in_order(observed, obs))

    time = simulated.grid()
    obs_values = observed.at(time, simulated.utc_offset)
    # A step that the simulations leave out repeats their last value. It does not count, since it is made a gap.
    sim_rows = simulated.time.get_indexer(time)
    sim_values = simulated.values[..., np.maximum.accumulate(sim_rows)]
    obs_values[..., sim_rows < 0] = np.nan

    obs_time = observed._on_clock(time, simulated.utc_offset)
    shared = (time >= obs_time[0]) & (time <= obs_time[-1])
    return Paired(obs_values[..., shared], sim_values[..., shared], time[shared])
