"""What the rest of hydrojax may ask of a `Catchment` beyond its public interface."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from hydrojax.data.catchment import Catchment, Weather
from hydrojax.data.clocks import shift_between
from hydrojax.data.times import DAY


def offset_of_stamps(data: Catchment) -> pd.Timedelta | None:
    """How far the record's clock is ahead of UTC. It is None for steps of whole days, which go by their dates."""
    return data._offset_of_stamps


def filled_steps(data: Catchment) -> Int[np.ndarray, " time"]:
    """1 for each step with any value that the reader filled in, and 0 for the others.

    If nothing was filled in, the result is a single 0.
    """
    filled_by_variable = [data.time.isin(dates) for dates in data.filled.values()]
    return np.sum(filled_by_variable, axis=0).clip(max=1)


def climate_of(data: Catchment) -> Weather:
    """The weather of the whole record of which `data` is a part, so that all parts have the same long-term means."""
    return data._climate


def is_part_of_a_record(data: Catchment) -> bool:
    """Whether `data` was cut from a longer record, whose climate it keeps."""
    return data._cut_from is not None


def with_own_climate(data: Catchment) -> Catchment:
    """`data` as a record of its own, which has forgotten any longer one that it was cut from."""
    return data._copy_with(_cut_from=None)


def with_rows(
    data: Catchment, time: pd.DatetimeIndex, series: Mapping[str, Float[np.ndarray, " time"]], **changes: object
) -> Catchment:
    """The same river over other steps, or with other `series`. All that describes it stays, but for `changes`."""
    return data._copy_with(time=time, _cut_from=None, **{**series, **changes})


def _shift_to_clock_of(data: Catchment, known: Catchment) -> pd.Timedelta:
    """What to add to the stamps of `data` to put them on the clock of `known`."""
    shift = shift_between(data.step, (data.time[0], data.utc_offset), (known.time[0], known.utc_offset))
    # A stored record of format version 1 keeps the noon stamps of a netCDF file, which new days must follow.
    known_time_of_day = known.time[0] - known.time[0].normalize()
    if data.step == DAY and known_time_of_day == DAY / 2:
        shifted_start = data.time[0] + shift
        if shifted_start == shifted_start.normalize():
            return shift + known_time_of_day
    return shift


def as_rows_of(data: Catchment, known: Catchment) -> Catchment:
    """`data` as more rows of the river `known`: on its clock, and with its area, latitude and PET where lacking."""
    changes: dict[str, object] = {}
    if data.area_km2 is None and known.area_km2 is not None:
        changes["area_km2"] = known.area_km2
    if data.latitude is None and known.latitude is not None:
        changes["latitude"] = known.latitude
    if shift := _shift_to_clock_of(data, known):
        changes["time"] = data.time + shift
        changes["filled"] = {name: dates + shift for name, dates in data.filled.items()}
        changes["utc_offset"] = known.utc_offset
    if changes:
        data = data._copy_with(**changes)
    if known.pet_formula and data.pet is None and data.temp is not None and data.latitude is not None:
        return data._copy_with(pet=known._pet_for(data), pet_formula=known.pet_formula)
    return data
