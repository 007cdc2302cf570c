"""Series that bring their own dates, from pandas or xarray. Two such are paired by date."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.calendars import real_times
from hydrojax.data.clocks import fixed_offset, shift_between, without_zone
from hydrojax.data.times import DAY, show_step, show_time
from hydrojax.errors import InputError
from hydrojax.limits import MAX_STEPS

# Among the `attrs` of a series whose dates have no zone, the one that gives the zone of their clock.
ZONE_ATTRIBUTE = "time_zone"
_ISO_DATE = r"\d{4}-\d\d-\d\d(?:[T ][\d:]+)?"


def offset_in_attributes(labelled: pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset) -> pd.Timedelta | None:
    """The offset from UTC that the `attrs` of a pandas or xarray object give for its dates, or None."""
    return fixed_offset(str(labelled.attrs.get(ZONE_ATTRIBUTE)))


def _dates_in(index: object) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, xr.CFTimeIndex):
        return pd.DatetimeIndex(real_times(index.values))
    if isinstance(index, pd.MultiIndex):
        levels = (_dates_in(index.get_level_values(level)) for level in range(index.nlevels))
        return next((dates for dates in levels if dates is not None), None)
    if isinstance(index, pd.Index) and index.inferred_type == "string" and index.str.fullmatch(_ISO_DATE).all():
        return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", errors="coerce"))
    if isinstance(index, pd.Index) and index.inferred_type in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(index)
    return None


def _commonest_step(time: pd.DatetimeIndex) -> pd.Timedelta:
    return pd.Series(np.diff(time)).mode().iloc[0] if len(time) > 1 else DAY


class Dated(NamedTuple):
    """`values` with time as their last axis, in order of `time`, whose clock is `utc_offset` ahead of UTC if known."""

    name: str
    values: np.ndarray
    time: pd.DatetimeIndex
    utc_offset: pd.Timedelta | None

    @classmethod
    def of(cls, name: str, given: object) -> "Dated | None":
        """None if `given` has no dates. Those of a table may be its index or its columns."""
        if not isinstance(given, pd.Series | pd.DataFrame | xr.DataArray):
            return None
        indexes = [given.indexes.get(x) for x in given.dims] if isinstance(given, xr.DataArray) else given.axes
        dates = [_dates_in(index) for index in indexes]
        axis = next((axis for axis, own in enumerate(dates) if own is not None), None)
        if axis is None or (time := dates[axis]) is None or time.empty:
            return None
        if time.has_duplicates or time.hasnans:
            raise InputError(f"{name} has a date twice, or a row with none. Give one value for each date.")
        try:
            plain = given.values if isinstance(given, xr.DataArray) else given.to_numpy(float, na_value=np.nan)
            values = np.moveaxis(np.asarray(plain, dtype=float), axis, -1)
        except (TypeError, ValueError):
            raise InputError(f"{name} holds something that is not a number. Give numbers only.") from None
        order = time.argsort()
        time, utc_offset = without_zone(time[order])
        if utc_offset is None:
            utc_offset = fixed_offset(str(given.attrs.get(ZONE_ATTRIBUTE)))
        return cls(name, values[..., order], time.round("s").as_unit("s"), utc_offset)

    @property
    def step(self) -> pd.Timedelta:
        """The commonest time between two dates."""
        return _commonest_step(self.time)

    def grid(self) -> pd.DatetimeIndex:
        """The dates with any that were left out, as by `dropna`. Irregular ones, such as months, stay as they are."""
        step = self.step
        count = (self.time[-1] - self.time[0]) // step + 1
        if count > MAX_STEPS or ((self.time - self.time[0]) % step).to_numpy().any():
            return self.time
        return pd.date_range(self.time[0], periods=count, freq=step, unit="s")

    def _on_clock(self, time: pd.DatetimeIndex, utc_offset: pd.Timedelta | None) -> pd.DatetimeIndex:
        return self.time + shift_between(self.step, (self.time[0], self.utc_offset), (time[0], utc_offset))

    def at(self, time: pd.DatetimeIndex, utc_offset: pd.Timedelta | None) -> np.ndarray:
        """The values at these dates, on a clock with that offset, and NaN where it has none."""
        own = self._on_clock(time, utc_offset)
        rows = own.get_indexer(time)
        if np.all(rows < 0):
            raise InputError(
                f"{self.name} runs from {show_time(own[0])} to {show_time(own[-1])}, and has none of the dates from "
                f"{show_time(time[0])} to {show_time(time[-1])}. Give series of the same dates, or pair them by "
                "position with .to_numpy()."
            )
        if np.sum((own >= time[0]) & (own <= time[-1])) > np.sum(rows >= 0):
            raise InputError(
                f"{self.name} has steps of {show_step(self.step)}, which fall between the other dates. Aggregate the "
                "finer series to the step of the coarser."
            )
        if len(own) > 1 and len(time) > 1 and np.diff(own).min() > 1.5 * np.diff(time).min():
            raise InputError(
                f"{self.name} has steps of {show_step(self.step)}, longer than those of the other dates. Aggregate the "
                "finer series; or if these are single readings, give NaN for the steps between them."
            )
        return np.where(rows < 0, np.nan, self.values[..., rows])


def step_in_days(time: pd.DatetimeIndex | None) -> float:
    """1 if there are no dates to tell it."""
    return 1.0 if time is None else float(_commonest_step(time) / DAY)


class Paired(NamedTuple):
    """Observations and simulations over the same steps, with their dates if either had any."""

    obs: Any
    sim: Any
    time: pd.DatetimeIndex | None


def _are_pooled(*series: object) -> bool:
    """Whether all that have labels have the same ones, in which dates repeat, as when rivers are put end to end."""
    labelled = [own for own in series if isinstance(own, pd.Series | pd.DataFrame | xr.DataArray)]
    indexes = [own.index for own in labelled if isinstance(own, pd.Series)]
    if not indexes or len(indexes) < len(labelled) or not indexes[0].equals(indexes[-1]):
        return False
    return (dates := _dates_in(indexes[0])) is not None and bool(dates.has_duplicates)


def paired(obs: object, sim: object, sim_name: str = "sim") -> Paired:
    """If both have dates, they are cut to those that they share. A step that either leaves out is a gap in `obs`."""
    if _are_pooled(obs, sim):
        return Paired(obs, sim, None)
    observed, simulated = Dated.of("obs", obs), Dated.of(sim_name, sim)
    if observed is None or simulated is None:
        # With dates on one side only, position is all that links the two, so the order must stay.
        dated = observed or simulated
        in_order = dated and np.array_equal(dated.values, np.asarray(obs if observed else sim), equal_nan=True)
        return Paired(obs, sim, dated.time if dated and in_order else None)
    time = simulated.grid()
    obs_values = observed.at(time, simulated.utc_offset)
    rows = simulated.time.get_indexer(time)
    obs_values[..., rows < 0] = np.nan
    own = observed._on_clock(time, simulated.utc_offset)
    shared = (time >= own[0]) & (time <= own[-1])
    return Paired(
        obs_values[..., shared], simulated.values[..., np.maximum.accumulate(rows)][..., shared], time[shared]
    )
