"""Ensembles of the weather, and the equally likely records that they make."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.data.catchment import Catchment
from hydrojax.data.checks import VARIABLES
from hydrojax.data.clocks import shift_between
from hydrojax.data.dated import Dated
from hydrojax.data.internal import with_rows
from hydrojax.data.times import show_step, show_time
from hydrojax.errors import InputError, check_choice, warn

# The members of one variable as a user gives them: an array of shape (members, time), or a table with dates.
WeatherEnsemble: TypeAlias = ArrayLike | pd.DataFrame | None
# The ensemble of each of "precip", "pet" and "temp".
WeatherEnsembles: TypeAlias = Mapping[str, WeatherEnsemble]

_FORCING = ("precip", "pet", "temp")
# Days of the year that are at most so far apart count as the same season.
_SAME_SEASON_DAYS = 7
_DAYS_IN_LEAP_YEAR = 366


def _table_from_array(name: str, given: ArrayLike, data: Catchment, taken: int) -> pd.DataFrame:
    """Date an ensemble of shape `(members, time)` by the last rows of the record. Each member becomes a column."""
    open_rows = len(data) - taken
    try:
        members = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a table of numbers. Give (members, time), all of one length.") from None
    if members.ndim != 2 or not 0 < members.shape[1] <= open_rows or not len(members):
        rows = f"{open_rows} rows without flow" if taken else f"{open_rows} rows of the record"
        raise InputError(f"{name} has shape {members.shape}. Give (members, time), for up to the {rows}.")
    steps = members.shape[1]
    return pd.DataFrame(members.T, index=data.time[-steps:])


def _table_from_dates(name: str, given: Dated, data: Catchment, taken: int) -> pd.DataFrame:
    """Put an ensemble with dates on the record's clock, and drop the dates of the rows that are `taken` in."""
    first_open = data.time[0] + taken * data.step
    shift = shift_between(data.step, (given.time[0], given.utc_offset), (data.time[0], data.utc_offset))
    table = pd.DataFrame(np.atleast_2d(given.values).T, index=given.time + shift).loc[first_open:]
    if table.empty and not taken:
        raise InputError(
            f"The ensemble of {name} ends before the record starts, on {show_time(first_open)}. Mend its dates."
        )
    if table.empty:
        raise InputError(
            f"The ensemble must cover steps from {show_time(first_open)} on, which have no flow yet, and that of "
            f"{name} does not. Give a newer one."
        )
    start = table.index[0]
    if start > data.time[-1] + data.step:
        raise InputError(
            f"The record ends on {show_time(data.time[-1])}, and the ensemble of {name} starts on "
            f"{show_time(start)}. Supply the forcing in between; its flow may be empty."
        )
    starts_between_steps = (start - first_open) % data.step
    regular = pd.date_range(start, periods=len(table), freq=data.step, unit="s")
    if starts_between_steps or not table.index.equals(regular):
        raise InputError(
            f"The ensemble must cover consecutive steps of the record, which are {show_step(data.step)} apart from "
            f"{show_time(first_open)}, and that of {name} does not. Mend its dates."
        )
    return table


def checked_ensemble(given: WeatherEnsembles, data: Catchment, taken: int) -> xr.Dataset | None:
    """Check a user's ensembles, and return them as one dataset of `member` × `time`, or None if there is none.

    Args:
        given: for each variable, an array of shape `(members, time)` for the last rows of `data`, or a table with
            dates and a column for each member, or None.
        data: the record, with only the forcing that the model needs.
        taken: how many of its rows a forecast has taken in. No ensemble can replace those.
    """
    tables = {}
    for name, members in given.items():
        check_choice("variable of an ensemble:", name, _FORCING)
        if members is None:
            continue
        if getattr(data, name) is None:
            hint = " If temperature should act through evaporation, give an ensemble of pet." if name == "temp" else ""
            raise InputError(f"The model does not use {VARIABLES[name]}. Leave out its ensemble.{hint}")
        if dated := Dated.of(f"The ensemble of {name}", members):
            tables[name] = _table_from_dates(name, dated, data, taken)
        else:
            tables[name] = _table_from_array(name, members, data, taken)
    if not tables:
        return None

    first = next(iter(tables.values()))
    if any(table.shape != first.shape or not table.index.equals(first.index) for table in tables.values()):
        sizes = [
            f"{name} has {table.shape[1]} members from {show_time(table.index[0])} to {show_time(table.index[-1])}"
            for name, table in tables.items()
        ]
        raise InputError(f"{' and '.join(sizes)}. Members are paired in their order, so give the same of each.")
    variables = {name: (("member", "time"), table.to_numpy(float).T) for name, table in tables.items()}
    return xr.Dataset(variables, coords={"time": first.index.to_numpy()})


def _seasonal_mean(
    series: Float[np.ndarray, " time"], time: pd.DatetimeIndex, wanted: pd.DatetimeIndex
) -> Float[np.ndarray, " wanted"]:
    """The mean of a series at the season and the time of day of each `wanted` date, or as near to them as it comes."""
    days_of_year = time.day_of_year.to_numpy()
    times_of_day = time - time.normalize()
    half_year = _DAYS_IN_LEAP_YEAR // 2
    means = []
    for stamp in wanted:
        # The distance is taken the shorter way round the year. Another time of day counts as a whole year more.
        days_apart = np.abs((days_of_year - stamp.day_of_year + half_year) % _DAYS_IN_LEAP_YEAR - half_year)
        distance = days_apart + _DAYS_IN_LEAP_YEAR * (times_of_day != stamp - stamp.normalize())
        is_near = distance <= distance.min() + _SAME_SEASON_DAYS
        means.append(float(series[is_near].mean()))
    return np.array(means)


def _ending_with(series: Float[np.ndarray, " time"], end: Float[np.ndarray, " lead"]) -> Float[np.ndarray, " time"]:
    """The `series` with `end` in place of its last values."""
    return np.append(series[: -len(end)], end)


def records_under(ensemble: xr.Dataset | None, data: Catchment) -> list[Catchment]:
    """Make a record for each member of an ensemble, which runs from the start of `data` to the ensemble's last step.

    Variables without an ensemble are those of `data`. A PET that came from temperature follows an ensemble of
    temperature. Any other PET is continued beyond the end of `data` with its seasonal mean.

    Args:
        ensemble: what `checked_ensemble` returns. With None, the only record is `data` itself.
        data: the record.
    """
    if ensemble is None:
        return [data]
    ensemble_time = ensemble.indexes["time"]
    time = pd.date_range(data.time[0], ensemble_time[-1], freq=data.step, unit="s")
    beyond_record = time[len(data) :]
    has_formula = bool(data.pet_formula) and data.latitude is not None
    pet_follows_temp = has_formula and "temp" in ensemble and "pet" not in ensemble

    # Cut or lengthen the record's own series to the new dates.
    shared = {}
    for name, known in data.series().items():
        added = np.full(len(beyond_record), np.nan)
        if len(beyond_record) and name != "flow" and name not in ensemble:
            if name != "pet":
                raise InputError(
                    f"The ensemble runs to {show_time(ensemble_time[-1])}, but {VARIABLES[name]} only to "
                    f"{show_time(data.time[-1])}. Give the record more rows, or an ensemble of {name} too."
                )
            if not pet_follows_temp:
                since = show_time(beyond_record[0])
                warn(f"PET from {since} on is not given, and is taken as the record's seasonal mean.")
            added = _seasonal_mean(known, data.time, beyond_record)
        shared[name] = np.append(known[: len(time)], added)

    records = []
    for member in range(ensemble.sizes["member"]):
        own = {name: _ending_with(shared[name], ensemble[name].values[member]) for name in map(str, ensemble)}
        try:
            record = with_rows(data, time, shared | own)
            if pet_follows_temp:
                assert record.pet is not None
                own_pet = data._pet_for(record)[-len(ensemble_time) :]
                record = with_rows(record, time, {"pet": _ending_with(record.pet, own_pet)})
        except InputError as error:
            raise InputError(f"Member {member + 1} of the ensemble: {error}") from None
        records.append(record)
    return records
