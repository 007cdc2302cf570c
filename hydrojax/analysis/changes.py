"""Apply a change of climate to the forcing of a record, month by month."""

import calendar
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.analysis.options import checked_numbers
from hydrojax.data.catchment import Catchment
from hydrojax.errors import InputError

# A change as a user gives it: one number for the whole year, or twelve from January on.
OneOrTwelve = float | Sequence[float] | np.ndarray

# In Oudin's formula, PET is in proportion to the temperature above this, in °C.
_OUDIN_BASE_TEMP = -5.0


def _by_month(name: str, given: OneOrTwelve, low: float, high: float) -> Float[np.ndarray, " month"]:
    """Check the change that was given as the argument `name`, and give its value in each of the twelve months."""
    values = checked_numbers(name, given, low, high)
    if len(values) not in (1, 12):
        raise InputError(f"{name} has {len(values)} values. Give one for the whole year, or twelve from January on.")
    return np.resize(values, 12)


def _show_change(change: Float[np.ndarray, " month"], unit: str) -> str:
    """Write a change as "+2 °C", or month by month if it varies."""
    if np.ptp(change) == 0:
        return f"{change[0]:+g} {unit}"
    return ", ".join(f"{value:+g} {unit} in {calendar.month_abbr[month]}" for month, value in enumerate(change, 1))


def _show_change_of_total(new: Float[np.ndarray, " time"], old: Float[np.ndarray, " time"]) -> str:
    percent = 100 * (new.sum() / old.sum() - 1) if old.any() else 0
    return f"{percent:+.1f} %"


def _pet_at_temperature(
    data: Catchment, new_temp: Float[np.ndarray, " time"] | None
) -> tuple[Float[np.ndarray, " time"], str]:
    """Find the record's PET at a changed temperature, and say in words how that was done."""
    if new_temp is None:
        raise InputError(
            "The record has no temperature, so a change of it cannot be turned into one of PET. Give that as "
            "pet_percent (--pet-percent). In a temperate climate Oudin's formula gives about 5 % for each °C."
        )
    assert data.pet is not None and data.temp is not None
    if data.pet_formula and data.latitude is not None:
        # A record whose temperature is replaced works out its PET again, by its own formula.
        formula_after = data.replace(temp=new_temp).series()["pet"]
        formula_before = data.replace(temp=data.temp).series()["pet"]
        added = formula_after - formula_before
        return np.maximum(data.pet + added, 0.0), f"by the record's formula ({data.pet_formula.capitalize()})"
    pet = data.pet.copy()
    for month in np.unique(data.time.month):
        in_month = data.time.month == month
        old_degrees = np.maximum(data.temp[in_month] - _OUDIN_BASE_TEMP, 0).mean()
        new_degrees = np.maximum(new_temp[in_month] - _OUDIN_BASE_TEMP, 0).mean()
        # The floor of one degree keeps the ratio of a frozen month within reason.
        pet[in_month] *= 1 + (new_degrees - old_degrees) / max(old_degrees, 1.0)
    return pet, "in each month as Oudin's formula would"


class ChangedRecord(NamedTuple):
    """A record under a changed climate.

    Attributes:
        data: the changed forcing, without any flow.
        notes: sentences on what was changed.
        warnings: sentences on what may be amiss with the change.
    """

    data: Catchment
    notes: list[str]
    warnings: list[str]


class ClimateChange(NamedTuple):
    """A change of the weather in each month, from January to December.

    Attributes:
        temp: the °C that are added to the temperature.
        precip: the percentage by which the precipitation changes.
        pet: the percentage by which the PET changes, or None if it is to follow the temperature.
    """

    temp: Float[np.ndarray, " month"]
    precip: Float[np.ndarray, " month"]
    pet: Float[np.ndarray, " month"] | None

    @classmethod
    def checked(cls, temp: OneOrTwelve, precip: OneOrTwelve, pet: OneOrTwelve | None) -> "ClimateChange":
        """Check `temp_change`, `precip_percent` and `pet_percent` of `scenario`, and spread each over the months."""
        return cls(
            _by_month("temp_change", temp, -20, 20),
            _by_month("precip_percent", precip, -100, 1000),
            None if pet is None else _by_month("pet_percent", pet, -100, 1000),
        )

    def _warnings(self, used: Collection[str]) -> list[str]:
        """Warn of a percentage that looks like a fraction, and of a change of a variable that is not `used`."""
        warnings = []
        for name, percent in (("precip", self.precip), ("pet", self.pet)):
            if percent is not None and 0 < np.abs(percent).max() < 1:
                warnings.append(f"{name}_percent is a percentage, so the change is tiny. For a tenth less, give -10.")
        if "pet" not in used and self.pet is not None and self.pet.any():
            warnings.append("The model does not use PET, so its change has no effect.")
        temp_acts_through_pet = "pet" in used and self.pet is None
        if self.temp.any() and "temp" not in used and not temp_acts_through_pet:
            warnings.append("The model does not use temperature, so its change has no effect of its own.")
        return warnings

    def applied(self, data: Catchment, used: Collection[str]) -> ChangedRecord:
        """Change the forcing of `data`, and drop its flow. `used` names the variables that the models read."""
        if "pet" in used and data.pet is None:
            raise InputError("The models need PET, which the other forcing lacks. Add a column of it.")
        month_index = data.time.month.to_numpy() - 1
        notes = []

        precip = data.precip * (1 + self.precip[month_index] / 100)
        if self.precip.any():
            notes.append(f"Precipitation changes by {_show_change(self.precip, '%')}.")

        temp = None if data.temp is None else data.temp + self.temp[month_index]
        if self.temp.any():
            notes.append(f"Temperature changes by {_show_change(self.temp, '°C')}.")

        pet = data.pet
        if "pet" in used and self.pet is not None:
            pet = data.pet * (1 + self.pet[month_index] / 100)
            notes.append(f"PET changes by {_show_change(self.pet, '%')}.")
        elif "pet" in used and self.temp.any():
            pet, how = _pet_at_temperature(data, temp)
            change_of_total = _show_change_of_total(pet, data.series()["pet"])
            notes.append(f"PET follows the temperature {how}, and changes by {change_of_total}.")

        # PET is given even if it is unchanged, or the record would work it out again from the new temperature.
        series = {"pet": pet, "precip": precip}
        if temp is not None:
            series["temp"] = temp
        return ChangedRecord(data.replace(**series, flow=None), notes, self._warnings(used))
