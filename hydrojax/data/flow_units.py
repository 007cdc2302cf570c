"""The unit in which a user reads flows and gives thresholds."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrojax.data.catchment import Catchment
from hydrojax.data.units import MM, Unit, parse_unit, unit_label
from hydrojax.errors import InputError, check_number

Thresholds = float | str | Sequence[float | str] | np.ndarray


def _parsed(text: str) -> Unit:
    if not ((unit := parse_unit(str(text))) and unit.suits("flow")):
        raise InputError(f"{text!r} is not a unit of flow. Give m3/s, l/s, ft3/s, ML/d, mm/d or mm.")
    return unit


def _split(thresholds: Thresholds) -> list[tuple[float, str | None]]:
    """The number of each threshold, and its own unit if it names one."""
    found = []
    for given in thresholds if np.iterable(thresholds) and not isinstance(thresholds, str) else [thresholds]:
        value, unit = given, None
        if isinstance(given, str):
            if not (parts := re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d.,].*)?", given)):
                raise InputError(f"A threshold is {given!r}. Give a flow, such as 120 or '120 m3/s'.")
            value, unit = float(parts[1]), (parts[2] or "").strip() or None
        check_number("A threshold", value, 0)
        found.append((float(value), unit))
    return found


class FlowUnit(NamedTuple):
    """A `unit` of flow, for steps of `dt` days in a catchment of `area_km2`."""

    unit: Unit
    dt: float
    area_km2: float | None

    @classmethod
    def of(cls, data: Catchment, group: int, given: str | None = None, thresholds: Thresholds = ()) -> "FlowUnit":
        """The `given` unit, or else one that all `thresholds` name, or else that in which `data` was read.

        A step is `group` rows of `data`.
        """
        named = {unit for _, unit in _split(thresholds)}
        text = given or (named.pop() if len(named) == 1 else None) or data.flow_unit
        found = cls(_parsed(text) if text else MM, data.dt * group, data.area_km2)
        found.from_depth(1.0)  # It refuses a discharge if the area is unknown.
        return found

    @classmethod
    def of_rates(cls, given: str | None, per: str, area_km2: float | None) -> "FlowUnit":
        """The `given` unit or else mm, for flows in mm a day. An amount with no time is taken `per` "day" or "h"."""
        unit = _parsed(given) if given else MM
        found = cls(unit._replace(per=per) if unit.is_total else unit, 1.0, area_km2)
        found.from_depth(1.0)  # It refuses a discharge if the area is unknown.
        return found

    @property
    def label(self) -> str:
        """The name as a figure shows it."""
        return unit_label(self.name)

    @property
    def name(self) -> str:
        return self.unit.show(self.dt)

    @property
    def volume(self) -> "FlowUnit":
        """The unit of a total, such as m³ for a flow in m³/s."""
        return self._replace(unit=Unit(self.unit.amount))

    @property
    def in_cumecs(self) -> "FlowUnit":
        """m³/s if the area is known, and otherwise this unit."""
        return self._replace(unit=Unit("m3", "s")) if self.area_km2 else self

    def from_depth(self, depth: np.ndarray | float) -> np.ndarray:
        """From mm per step."""
        return np.asarray(depth) / self.unit.convert(1.0, self.dt, self.area_km2)

    def depths_of(self, thresholds: Thresholds) -> np.ndarray:
        """In mm per step and rising order. A number is in this unit, and text may name another, as in "120 m3/s"."""
        units = ((value, _parsed(unit) if unit else self.unit) for value, unit in _split(thresholds))
        depths = [unit.convert(value, self.dt, self.area_km2) for value, unit in units]
        return np.unique(np.array(depths, dtype=float))

    def coordinate(self, thresholds: np.ndarray) -> tuple[str, list[float], dict[str, str]]:
        """Thresholds in mm per step as a coordinate in this unit, rounded so that the user's numbers select them."""
        return "threshold", [float(f"{value:.12g}") for value in self.from_depth(thresholds)], {"units": self.name}
