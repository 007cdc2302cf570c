"""Units of depth, discharge and temperature, as files spell them."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from hydrojax.errors import InputError

# 1 mm a day over 86.4 km² is 1 m³/s.
_KM2_PER_UNIT = 86.4
_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "0.1mm": 0.1}
_M3 = {"m3": 1.0, "l": 1e-3, "ft3": 0.3048**3, "ML": 1e3, "GL": 1e6, "acre-ft": 43560 * 0.3048**3}
_DAYS = {"s": 1 / 86400, "min": 1 / 1440, "h": 1 / 24, "day": 1.0, "month": 365.25 / 12, "year": 365.25}
_SPELLINGS = {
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
_TIMES = {
    "s": r"s|sec(?:ond)?|seg",
    "min": "min",
    "h": r"h|hr|hour|heure|hora|std",
    "day": r"d|day|j|jour|tag|dia|24h",
    "month": r"mo|mon|month|mois|monat|mes",
    "year": r"y|yr|year|a|an",
    "step": r"(?:time)?step|dt",
}
_WHOLE = {
    "m3/s": r"cumecs?|cms",
    "ft3/s": r"cfs|cusecs?",
    "l/s": "lps",
    "l/s/km2": r"l/?s(?:-1)?/?km-?2|l/\(skm2\)",
    "degC": r"(?:°|deg(?:rees?)?|o)?(?:c|celsius)",
    "0.1degC": r"(?:0\.1|1/10|tenthsof)(?:°|deg(?:rees?)?|graden)?(?:c|celsius)",
    "degF": r"(?:°|deg(?:rees?)?|o)?(?:f|fahrenheit)",
    "K": r"(?:°|deg(?:rees?)?)?(?:k|kelvin)",
}
_USUAL_FORMS = {"l/km2/s": "l/s/km2", "mm/s": "kg m-2 s-1"}
_TEMPERATURES = ("degC", "0.1degC", "degF", "K")


class Unit(NamedTuple):
    """An amount, such as "mm" or "m3", and the time that it is per; "step" for a total."""

    amount: str
    per: str = "step"

    @property
    def is_temperature(self) -> bool:
        return self.amount in _TEMPERATURES

    @property
    def is_volume(self) -> bool:
        return self.amount in _M3

    @property
    def is_total(self) -> bool:
        return self.per == "step" and not self.is_temperature

    def suits(self, variable: str) -> bool:
        return self.is_temperature == variable.startswith("t") and (
            variable == "flow" or self.amount in (*_MM, *_TEMPERATURES)
        )

    def show(self, dt: float | None = None) -> str:
        """A total over a day or an hour is written as a rate."""
        if self.is_temperature:
            return self.amount
        per = next((name for name, days in _DAYS.items() if self.per == "step" and days == dt), self.per)
        return _USUAL_FORMS.get(f"{self.amount}/{per}", f"{self.amount}/{per}")

    def convert(self, values: Any, dt: float, area_km2: float | None) -> Any:
        """To °C, or to mm per step of `dt` days."""
        if self.is_temperature:
            return {"degC": values, "0.1degC": values / 10, "degF": (values - 32) / 1.8, "K": values - 273.15}[
                self.amount
            ]
        if self.is_volume and not area_km2:
            raise InputError(
                f"Flow is in {self.show(dt)}, which needs the catchment's area. Give --area (area_km2=) in km²."
            )
        mm = _M3[self.amount] / (1000 * (area_km2 or 1)) if self.is_volume else _MM.get(self.amount, 1e-6)
        return values * (mm * (1 if self.per == "step" else dt / _DAYS[self.per]))


MM, CELSIUS = Unit("mm"), Unit("degC")


def unit_label(unit: str) -> str:
    """The name of a unit with its powers raised, as in m³/s."""
    return unit.replace("3", "³").replace("2", "²")


def plain_text(text: str) -> str:
    """Lower case without accents, and with ³ as 3."""
    decomposed = unicodedata.normalize("NFKD", text.replace("º", "°").replace("−", "-").casefold())
    return "".join(c for c in decomposed if not unicodedata.combining(c))


def parse_unit(text: str) -> Unit | None:
    text = re.sub(r"^(?:en|in) (?=\S)", "", plain_text(text).strip(" ()[]{}"))
    text = re.sub(r"[\s^*·_{}]|(?<=[a-z3])\.", "", re.sub(r"[ _](?:per|par|pro|por)[ _]", "/", text))
    for name, pattern in _WHOLE.items():
        if re.fullmatch(pattern, text):
            return Unit("l/km2", "s") if name == "l/s/km2" else Unit(*name.split("/"))
    for amount, spelled in _SPELLINGS.items():
        for per, time in {"": "", **_TIMES}.items():
            # Without a slash or a power, "m" and "in" would turn words such as "min" and "ms" into units.
            joined = "|(?:{0})" if amount not in ("m", "in") else ""
            if re.fullmatch(
                f"(?:{spelled})" + (f"(?:/(?:{{0}})|(?:{{0}})-1{joined})".format(time) if per else ""), text
            ):
                return Unit(amount, per or "step")
    return None


def depth_to_discharge(depth: Any, dt: float | np.ndarray, area_km2: float) -> Any:
    """From mm in a step of `dt` days to m³/s."""
    return depth * area_km2 / (_KM2_PER_UNIT * dt)
