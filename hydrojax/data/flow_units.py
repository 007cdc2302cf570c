"""The unit in which a user reads flows and gives thresholds."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from hydrojax.data.catchment import Catchment
from hydrojax.data.units import MM, Unit, parse_unit, unit_label
from hydrojax.errors import InputError, check_number

# One flow or several, each a number or a text that may name its own unit, such as "120 m3/s".
Thresholds: TypeAlias = float | str | Sequence[float | str] | np.ndarray

_NUMBER_AND_UNIT = re.compile(r"\s*(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?P<unit>[^\d.,].*)?")


class _Threshold(NamedTuple):
    """A flow, and the text of its unit if it names one."""

    value: float
    unit: str | None


def _read_unit(text: str) -> Unit:
    unit = parse_unit(str(text))
    if unit is None or not unit.suits("flow"):
        raise InputError(f"{text!r} is not a unit of flow. Give m3/s, l/s, ft3/s, ML/d, mm/d or mm.")
    return unit


def _read_threshold(given: float | str) -> _Threshold:
    unit = None
    if isinstance(given, str):
        parts = _NUMBER_AND_UNIT.fullmatch(given)
        if not parts:
            raise InputError(f"A threshold is {given!r}. Give a flow, such as 120 or '120 m3/s'.")
        given = float(parts["number"])
        unit = (parts["unit"] or "").strip() or None
    check_number("A threshold", given, 0)
    return _Threshold(float(given), unit)


def _read_thresholds(thresholds: Thresholds) -> list[_Threshold]:
    if np.iterable(thresholds) and not isinstance(thresholds, str):
        return [_read_threshold(given) for given in thresholds]
    return [_read_threshold(thresholds)]


class FlowUnit(NamedTuple):
    """A unit of flow, with all that is needed to convert between it and mm per step.

    Attributes:
        unit: the unit itself, such as m³/s.
        dt: the length of a step, in days.
        area_km2: the area of the catchment. It may be None if the unit is a depth.
    """

    unit: Unit
    dt: float
    area_km2: float | None

    @classmethod
    def _checked(cls, unit: Unit, dt: float, area_km2: float | None) -> "FlowUnit":
        """Build a flow unit, but refuse a discharge without an area now and not at its first use."""
        unit.check_area(dt, area_km2)
        return cls(unit, dt, area_km2)

    @classmethod
    def of(cls, data: Catchment, group: int, given: str | None = None, thresholds: Thresholds = ()) -> "FlowUnit":
        """Choose the unit in which to show the flows of a record.

        It is the `given` unit, or else one that all `thresholds` name, or else that in which `data` was read, or else
        mm per step. A step is `group` rows of `data`.
        """
        units_named = {threshold.unit for threshold in _read_thresholds(thresholds)}
        named_by_all = units_named.pop() if len(units_named) == 1 else None
        text = given or named_by_all or data.flow_unit
        unit = _read_unit(text) if text else MM
        return cls._checked(unit, data.dt * group, data.area_km2)

    @classmethod
    def of_rates(cls, given: str | None, per: str, area_km2: float | None) -> "FlowUnit":
        """Choose the unit in which to show flows that are held in mm a day.

        Args:
            given: the unit that the user asks for. None stands for mm.
            per: "day" or "h": the time that is meant if the unit names none, as "mm" does not.
            area_km2: the area of the catchment, if it is known.
        """
        unit = _read_unit(given) if given else MM
        if unit.is_total:
            unit = unit._replace(per=per)
        return cls._checked(unit, 1.0, area_km2)

    @property
    def name(self) -> str:
        """The name of the unit in plain characters, such as "m3/s"."""
        return self.unit.show(self.dt)

    @property
    def label(self) -> str:
        """The name of the unit as a figure shows it, such as "m³/s"."""
        return unit_label(self.name)

    @property
    def volume(self) -> "FlowUnit":
        """The unit of a total, such as m³ for a flow in m³/s."""
        return self._replace(unit=Unit(self.unit.amount))

    @property
    def in_cumecs(self) -> "FlowUnit":
        """The unit m³/s if the area is known, and otherwise this unit."""
        return self._replace(unit=Unit("m3", "s")) if self.area_km2 else self

    def from_depth(self, depth: Float[np.ndarray, "*shape"] | float) -> Float[np.ndarray, "*shape"]:
        """Convert flows from mm per step to this unit."""
        depth_of_one_unit = self.unit.convert(1.0, self.dt, self.area_km2)
        return np.asarray(depth) / depth_of_one_unit

    def depths_of(self, thresholds: Thresholds) -> Float[np.ndarray, " threshold"]:
        """Convert thresholds to mm per step, in rising order and without repeats.

        A number is in this unit, and text may name another, as in "120 m3/s".
        """
        depths = []
        for threshold in _read_thresholds(thresholds):
            unit = _read_unit(threshold.unit) if threshold.unit else self.unit
            depths.append(unit.convert(threshold.value, self.dt, self.area_km2))
        return np.unique(np.array(depths, dtype=float))

    def coordinate(self, thresholds: Float[np.ndarray, " threshold"]) -> tuple[str, list[float], dict[str, str]]:
        """Turn thresholds in mm per step into a coordinate in this unit: xarray's dimension, values and attributes.

        The values are rounded to 12 digits, so that the user's own numbers select them after the two conversions.
        """
        rounded = [float(f"{value:.12g}") for value in self.from_depth(thresholds)]
        return "threshold", rounded, {"units": self.name}
