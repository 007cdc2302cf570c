"""A record's forcing under a changed climate."""

import calendar
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.analysis.measures import checked_numbers
from hydrojax.data.catchment import Catchment
from hydrojax.errors import InputError

OneOrTwelve = float | Sequence[float] | np.ndarray
ByMonth = Float[np.ndarray, "12"]

# In Oudin's formula, PET is in proportion to the temperature above this, in °C.
_BASE_OF_PET = -5.0


def _by_month(name: str, given: OneOrTwelve, low: float, high: float) -> ByMonth:
    values = checked_numbers(name, given, low, high)
    if len(values) not in (1, 12):
        raise InputError(f"{name} has {len(values)} values. Give one for the whole year, or twelve from January on.")
    return np.resize(values, 12)


def _in_words(change: ByMonth, unit: str) -> str:
    if np.ptp(change) == 0:
        return f"{change[0]:+g} {unit}"
    return ", ".join(f"{value:+g} {unit} in {calendar.month_abbr[k]}" for k, value in enumerate(change, 1))


class Changed(NamedTuple):
    """The changed `data`, and sentences on what was done (`notes`) and on what may be amiss (`doubts`)."""

    data: Catchment
    notes: list[str]
    doubts: list[str]


class Change(NamedTuple):
    """For each month, the °C that are added to `temp`, and the percentages by which `precip` and `pet` change.

    If `pet` is None, it follows the temperature.
    """

    temp: ByMonth
    precip: ByMonth
    pet: ByMonth | None

    @classmethod
    def checked(cls, temp: OneOrTwelve, precip: OneOrTwelve, pet: OneOrTwelve | None) -> "Change":
        return cls(
            _by_month("temp_change", temp, -20, 20),
            _by_month("precip_percent", precip, -100, 1000),
            None if pet is None else _by_month("pet_percent", pet, -100, 1000),
        )

    def _doubts(self) -> list[str]:
        return [
            f"{name}_percent is a percentage, so the change is tiny. For a tenth less, give -10."
            for name, change in (("precip", self.precip), ("pet", self.pet))
            if change is not None and 0 < np.abs(change).max() < 1
        ]

    def applied(self, data: Catchment, used: Collection[str]) -> Changed:
        """`data` with this change, and without its flow. `used` names the variables that the models read."""
        months = data.time.month.to_numpy() - 1
        series, notes, doubts = {"precip": data.precip * (1 + self.precip[months] / 100)}, [], self._doubts()
        if self.precip.any():
            notes.append(f"Precipitation changes by {_in_words(self.precip, '%')}.")
        if self.temp.any():
            notes.append(f"Temperature changes by {_in_words(self.temp, '°C')}.")
        if data.temp is not None:
            series["temp"] = data.temp + self.temp[months]
        if "pet" not in used:
            if self.pet is not None and self.pet.any():
                doubts.append("The model does not use PET, so its change has no effect.")
        elif self.pet is not None:
            series["pet"] = data.pet * (1 + self.pet[months] / 100)
            notes.append(f"PET changes by {_in_words(self.pet, '%')}.")
        elif self.temp.any():
            series["pet"], how = _warmer_pet(data, series.get("temp"))
            notes.append(f"PET follows the temperature {how}, and changes by {_percent(series['pet'], data.pet)}.")
        if self.temp.any() and "temp" not in used and ("pet" not in used or self.pet is not None):
            doubts.append("The model does not use temperature, so its change has no effect of its own.")
        changed = data.replace(**{"pet": data.pet, **series}, flow=None)
        return Changed(changed, notes, doubts)


def _percent(new: np.ndarray, old: np.ndarray) -> str:
    return f"{100 * (new.sum() / old.sum() - 1) if old.any() else 0:+.1f} %"


def _warmer_pet(data: Catchment, temp: np.ndarray | None) -> tuple[np.ndarray, str]:
    """The PET of `data` at the changed temperature `temp`, and how it was found."""
    if temp is None:
        raise InputError(
            "The record has no temperature, so a change of it cannot be turned into one of PET. Give that as "
            "pet_percent (--pet-percent). In a temperate climate Oudin's formula gives about 5 % for each °C."
        )
    if data.pet_formula and data.latitude is not None:
        added = data.replace(temp=temp).pet - data.replace(temp=data.temp).pet
        return np.maximum(data.pet + added, 0.0), f"by the record's formula ({data.pet_formula.capitalize()})"
    pet = data.pet.copy()
    for month in np.unique(data.time.month):
        steps = data.time.month == month
        old, new = (np.maximum(series[steps] - _BASE_OF_PET, 0).mean() for series in (data.temp, temp))
        pet[steps] *= 1 + (new - old) / max(old, 1.0)  # The floor keeps the ratio of a frozen month within reason.
    return pet, "in each month as Oudin's formula would"
