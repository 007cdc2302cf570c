"""Ensembles of the weather, and the equally likely records that they make."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hydrojax.data.catchment import Catchment
from hydrojax.data.checks import VARIABLES
from hydrojax.data.clocks import shift_between
from hydrojax.data.dated import Dated
from hydrojax.data.internal import with_rows
from hydrojax.data.times import show_step, show_time
from hydrojax.errors import InputError, check_choice, warn

Ensemble: TypeAlias = ArrayLike | pd.DataFrame | None
Ensembles = Mapping[str, Ensemble]

_FORCING = ("precip", "pet", "temp")
_SAME_SEASON_DAYS = 7


def _from_array(name: str, given: ArrayLike, data: Catchment, taken: int) -> pd.DataFrame:
    waiting = len(data) - taken
    try:
        members = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a table of numbers. Give (members, time), all of one length.") from None
    if members.ndim != 2 or not 0 < members.shape[1] <= waiting or not len(members):
        rows = f"{waiting} rows without flow" if taken else f"{waiting} rows of the record"
        raise InputError(f"{name} has shape {members.shape}. Give (members, time), for up to the {rows}.")
    return pd.DataFrame(members.T, data.time[-members.shape[1] :])


def _from_dates(name: str, given: Dated, data: Catchment, taken: int) -> pd.DataFrame:
    """Dates whose flow is already taken in are dropped."""
    first_waiting = data.time[0] + taken * data.step
    shift = shift_between(data.step, (given.time[0], given.utc_offset), (data.time[0], data.utc_offset))
    members = pd.DataFrame(np.atleast_2d(given.values).T, given.time + shift).loc[first_waiting:]
    if members.empty and not taken:
        raise InputError(
            f"The ensemble of {name} ends before the record starts, on {show_time(first_waiting)}. Mend its dates."
        )
    if members.empty:
        raise InputError(
            f"The ensemble must cover steps from {show_time(first_waiting)} on, which have no flow yet, and that of "
            f"{name} does not. Give a newer one."
        )
    if members.index[0] > data.time[-1] + data.step:
        raise InputError(
            f"The record ends on {show_time(data.time[-1])}, and the ensemble of {name} starts on "
            f"{show_time(members.index[0])}. Supply the forcing in between; its flow may be empty."
        )
    regular = pd.date_range(members.index[0], periods=len(members), freq=data.step, unit="s")
    if (members.index[0] - first_waiting) % data.step or not members.index.equals(regular):
        raise InputError(
            f"The ensemble must cover consecutive steps of the record, which are {show_step(data.step)} apart from "
            f"{show_time(first_waiting)}, and that of {name} does not. Mend its dates."
        )
    return members


def checked_ensemble(given: Ensembles, data: Catchment, taken: int) -> xr.Dataset | None:
    """The ensembles as `member` × `time`, or None if there is none.

    Args:
        given: by variable, `(members, time)` for the last rows of `data`, or a table with dates and a column for
            each member.
        data: the record, with only the forcing that the model needs.
        taken: how many of its rows a forecast has taken in. No ensemble can replace those.
    """
    found = {}
    for name, members in given.items():
        check_choice("variable of an ensemble:", name, _FORCING)
        if members is None:
            continue
        if getattr(data, name) is None:
            instead = " If temperature should act through evaporation, give an ensemble of pet." * (name == "temp")
            raise InputError(f"The model does not use {VARIABLES[name]}. Leave out its ensemble.{instead}")
        if dated := Dated.of(f"The ensemble of {name}", members):
            found[name] = _from_dates(name, dated, data, taken)
        else:
            found[name] = _from_array(name, members, data, taken)
    if not found:
        return None
    first = next(iter(found.values()))
    if any(table.shape != first.shape or not table.index.equals(first.index) for table in found.values()):
        sizes = (
            f"{name} has {x.shape[1]} members from {show_time(x.index[0])} to {show_time(x.index[-1])}"
            for name, x in found.items()
        )
        raise InputError(f"{' and '.join(sizes)}. Members are paired in their order, so give the same of each.")
    variables = {name: (("member", "time"), table.to_numpy(float).T) for name, table in found.items()}
    return xr.Dataset(variables, {"time": first.index.to_numpy()})


def _usual_pet(data: Catchment, time: pd.DatetimeIndex) -> np.ndarray:
    """The record's mean at each of these times of the year and of the day."""
    days, clock = data.time.day_of_year.to_numpy(), data.time - data.time.normalize()

    def mean_at(stamp: pd.Timestamp) -> float:
        apart = np.abs((days - stamp.day_of_year + 183) % 366 - 183) + 366 * (clock != stamp - stamp.normalize())
        return float(data.pet[apart <= apart.min() + _SAME_SEASON_DAYS].mean())

    return np.array([mean_at(stamp) for stamp in time])


def records_under(ensemble: xr.Dataset | None, data: Catchment) -> list[Catchment]:
    """The record under each member of the `ensemble`, up to its last step. Other forcing is that of `data`."""
    if ensemble is None:
        return [data]
    dates = ensemble.indexes["time"]
    time = pd.date_range(data.time[0], dates[-1], freq=data.step, unit="s")
    beyond, series = time[len(data) :], {}
    pet_follows = bool(data.pet_formula) and data.latitude is not None and "temp" in ensemble and "pet" not in ensemble
    for name, known in data.series().items():
        added = np.full(len(beyond), np.nan)
        if len(beyond) and name not in (*ensemble, "flow"):
            if name != "pet":
                raise InputError(
                    f"The ensemble runs to {show_time(dates[-1])}, but {VARIABLES[name]} only to "
                    f"{show_time(data.time[-1])}. Give the record more rows, or an ensemble of {name} too."
                )
            if not pet_follows:
                warn(f"PET from {show_time(beyond[0])} on is not given, and is taken as the record's seasonal mean.")
            added = _usual_pet(data, beyond)
        series[name] = np.append(known[: len(time)], added)
    records = []
    for member in range(ensemble.sizes["member"]):
        own = {str(name): np.append(series[str(name)][: -len(dates)], x.values[member]) for name, x in ensemble.items()}
        try:
            record = with_rows(data, time, series | own)
            if pet_follows:
                pet = np.append(record.pet[: -len(dates)], data._pet_for(record)[-len(dates) :])
                record = with_rows(record, time, {"pet": pet})
            records.append(record)
        except InputError as error:
            raise InputError(f"Member {member + 1} of the ensemble: {error}") from None
    return records
