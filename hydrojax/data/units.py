"""Units of depth, discharge and temperature: how files spell them, and how they are converted."""

import re
import unicodedata
from typing import NamedTuple, TypeVar

import numpy as np

from hydrojax.errors import InputError

# One value or an array of them. A conversion returns the kind that it was given.
FloatOrArray = TypeVar("FloatOrArray", float, np.ndarray)

# A flow of 1 mm a day over so many km² is 1 m³/s.
_KM2_FOR_ONE_CUMEC = 86.4
# A volume of 1 l over 1 km² is a depth of so many mm.
_MM_IN_LITRE_PER_KM2 = 1e-6

# The size of each unit of depth, of volume and of time.
_MM_IN = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "0.1mm": 0.1}
_M3_IN = {"m3": 1.0, "l": 1e-3, "ft3": 0.3048**3, "ML": 1e3, "GL": 1e6, "acre-ft": 43560 * 0.3048**3}
_DAYS_IN = {"s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "day": 1.0, "month": 365.25 / 12, "year": 365.25}
_TEMPERATURE_SCALES = ("degC", "0.1degC", "degF", "K")

# The spellings below are regular expressions for text that `_squeezed` has put in lower case and rid of spaces.
_SPELLINGS_OF_AMOUNTS = {
    "mm": r"mm|millimet(?:er|re)s?|kg/?m-?2|l/m2",
    "0.1mm": r"0\.1mm|1/10mm|tenthsofmm",
    "cm": "cm",
    "m3": r"m3|cubicmet(?:er|re)s?|cbm",
    "ML": r"ml|megalit(?:er|re)s?",
    "GL": "gl",
    "ft3": r"ft3|cubicfeet|cuft",
    "acre-ft": r"acre-?f(?:ee)?t",
    "m": r"m|met(?:er|re)s?",
    "in": r"in|inch(?:es)?",
    "l": r"l|lit(?:er|re)s?",
}
_SPELLINGS_OF_TIMES = {
    "s": r"s|sec(?:ond)?|seg",
    "min": "min",
    "h": r"h|hr|hour|heure|hora|std",
    "day": r"d|day|j|jour|tag|dia|24h",
    "month": r"mo|mon|month|mois|monat|mes",
    "year": r"y|yr|year|a|an",
    "step": r"(?:time)?step|dt",
}
# Units that are not spelt as an amount and then a time, under the fields of their `Unit`.
_SPELLINGS_OF_WHOLE_UNITS = {
    ("m3", "s"): r"cumecs?|cms",
    ("ft3", "s"): r"cfs|cusecs?",
    ("l", "s"): "lps",
    ("l/km2", "s"): r"l/?s(?:-1)?/?km-?2|l/\(skm2\)",
    ("degC", "step"): r"(?:°|deg(?:rees?)?|o)?(?:c|celsius)",
    ("0.1degC", "step"): r"(?:0\.1|1/10|tenthsof)(?:°|deg(?:rees?)?|graden)?(?:c|celsius)",
    ("degF", "step"): r"(?:°|deg(?:rees?)?|o)?(?:f|fahrenheit)",
    ("K", "step"): r"(?:°|deg(?:rees?)?)?(?:k|kelvin)",
}
# Units that are usually written in another way than "amount/time".
_USUAL_FORMS = {"l/km2/s": "l/s/km2", "mm/s": "kg m-2 s-1"}


class Unit(NamedTuple):
    """The unit of a depth, a discharge or a temperature.

    Attributes:
        amount: a depth such as "mm", a volume such as "m3", the specific volume "l/km2", or a scale such as "degC".
        per: the time that the amount is per, such as "s" or "day". It is "step" for a total over each step, and for
            a temperature.
    """

    amount: str
    per: str = "step"

    @property
    def is_temperature(self) -> bool:
        """Whether this is a scale of temperature."""
        return self.amount in _TEMPERATURE_SCALES

    @property
    def is_volume(self) -> bool:
        """Whether the amount is a volume, which only the catchment's area can turn into a depth."""
        return self.amount in _M3_IN

    @property
    def is_total(self) -> bool:
        """Whether this is an amount of water in each step, however long that is, and not a rate."""
        return self.per == "step" and not self.is_temperature

    def suits(self, variable: str) -> bool:
        """Whether a variable can have this unit. Precipitation and PET must be depths, and flow may be a volume too."""
        if variable.startswith("t"):  # It is temp, or one of the daily extremes.
            return self.is_temperature
        if variable == "flow":
            return not self.is_temperature
        return self.amount in _MM_IN

    def show(self, dt: float | None = None) -> str:
        """Write the unit. A total becomes a rate, such as mm/day, if `dt` days are a day, an hour or the like."""
        if self.is_temperature:
            return self.amount
        per = self.per
        if per == "step":
            per = next((name for name, days in _DAYS_IN.items() if days == dt), "step")
        text = f"{self.amount}/{per}"
        return _USUAL_FORMS.get(text, text)

    def check_area(self, dt: float, area_km2: float | None) -> None:
        """Refuse a volume if the catchment's area is unknown. The message names the unit for steps of `dt` days."""
        if self.is_volume and not area_km2:
            raise InputError(
                f"Flow is in {self.show(dt)}, which needs the catchment's area. Give --area (area_km2=) in km²."
            )

    def convert(self, values: FloatOrArray, dt: float, area_km2: float | None) -> FloatOrArray:
        """Convert values in this unit to °C, or to mm per step of `dt` days."""
        if self.is_temperature:
            return self._to_celsius(values)
        self.check_area(dt, area_km2)
        if self.is_volume:
            assert area_km2
            mm_in_amount = _M3_IN[self.amount] / (1000 * area_km2)
        else:
            mm_in_amount = _MM_IN.get(self.amount, _MM_IN_LITRE_PER_KM2)
        times_in_step = 1 if self.per == "step" else dt / _DAYS_IN[self.per]
        return values * (mm_in_amount * times_in_step)

    def _to_celsius(self, values: FloatOrArray) -> FloatOrArray:
        if self.amount == "0.1degC":
            return values / 10
        if self.amount == "degF":
            return (values - 32) / 1.8
        if self.amount == "K":
            return values - 273.15
        return values


MM = Unit("mm")
CELSIUS = Unit("degC")


def unit_label(unit: str) -> str:
    """Raise the powers in the name of a unit, as in m³/s."""
    return unit.replace("3", "³").replace("2", "²")


def plain_text(text: str) -> str:
    """Put text in lower case without accents, with ³ as 3, and with one kind of degree sign and of minus."""
    text = text.replace("º", "°").replace("−", "-").casefold()
    decomposed = unicodedata.normalize("NFKD", text)
    return "".join(character for character in decomposed if not unicodedata.combining(character))


def _squeezed(text: str) -> str:
    """Rid the text of a unit of all that does not tell units apart, so that "(in m^3 per s)" becomes "m3/s"."""
    text = plain_text(text).strip(" ()[]{}")
    text = re.sub(r"^(?:en|in) (?=\S)", "", text)
    text = re.sub(r"[ _](?:per|par|pro|por)[ _]", "/", text)
    # A dot after a letter is a product, as in "mm.d-1". One in "0.1" stays.
    return re.sub(r"[\s^*·_{}]|(?<=[a-z3])\.", "", text)


def parse_unit(text: str) -> Unit | None:
    """Read a unit in any of its known spellings, or return None."""
    text = _squeezed(text)
    for (amount, per), whole in _SPELLINGS_OF_WHOLE_UNITS.items():
        if re.fullmatch(whole, text):
            return Unit(amount, per)
    for amount, amount_spelling in _SPELLINGS_OF_AMOUNTS.items():
        if re.fullmatch(amount_spelling, text):
            return Unit(amount)
        for per, time_spelling in _SPELLINGS_OF_TIMES.items():
            # The time may follow as in "mm/d", "mmd-1" or "mmd".
            endings = [f"/(?:{time_spelling})", f"(?:{time_spelling})-1"]
            if amount not in ("m", "in"):  # With these the last form would turn "min" and "ms" into units.
                endings.append(f"(?:{time_spelling})")
            if re.fullmatch(f"(?:{amount_spelling})(?:{'|'.join(endings)})", text):
                return Unit(amount, per)
    return None


def depth_to_discharge(depth: FloatOrArray, dt: FloatOrArray | float, area_km2: float) -> FloatOrArray:
    """Convert flows from mm in a step of `dt` days to m³/s."""
    return depth * area_km2 / (_KM2_FOR_ONE_CUMEC * dt)
