"""The record of one catchment, checked when it is built."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data import pet as pet_formulas
from hydrojax.data.checks import VARIABLES, checked_series, checked_time
from hydrojax.data.clocks import fixed_offset, shift_between, show_offset
from hydrojax.data.dated import ZONE_ATTRIBUTE
from hydrojax.data.times import DAY, locate, show_step, show_time
from hydrojax.errors import InputError, check_choice, check_number

DEPTH_UNIT = "mm per step"


class Weather(NamedTuple):
    """Precipitation in mm per step, and temperature in °C."""

    precip: np.ndarray
    temp: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Catchment:
    """Forcing and flow at a regular step. Depths are in mm per step, and only `flow` may have gaps (NaN).

    Attributes:
        time: the start of each step.
        precip, pet, flow: precipitation, potential evapotranspiration and river flow.
        temp: mean air temperature, °C.
        step: the length of a step. It need be given only for a record of one row.
        signed_flow: accept negative flows, as in a synthetic series with added noise.
        flow_unit: the unit in which the flow was read, such as "m3/s". Forecasts take thresholds in it.
        latitude: in degrees north.
        pet_formula: the formula that gave `pet` from `temp`, if one did. `replace(temp=...)` then changes PET too.
        utc_offset: how far the clock of `time` is ahead of UTC, if that is known. Dates with a zone set it.
        monthly_flow: whether only the flow of each calendar month is known. It is spread evenly over its steps.
        filled: by variable, the steps whose values the reader filled in.
        files: the names of the files that it was read from.
        notes: what the reader assumed.
        warnings: what the reader found implausible.
    """

    time: Any
    precip: Any
    pet: Any = None
    temp: Any = None
    flow: Any = None
    area_km2: float | None = None
    _: KW_ONLY
    name: str = ""
    step: Any = None
    signed_flow: bool = False
    flow_unit: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    latitude: float | None = None
    pet_formula: str | None = None
    utc_offset: pd.Timedelta | None = None
    monthly_flow: bool = False
    filled: Mapping[str, pd.DatetimeIndex] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    _cut_from: Weather | None = None

    def __post_init__(self) -> None:
        time, step, utc_offset = checked_time(self.time, self.step)
        utc_offset = self.utc_offset if utc_offset is None else utc_offset
        checked: dict[str, Any] = {"time": time, "step": step, "utc_offset": utc_offset}
        filled = {name: time[time.isin(steps)] for name, steps in self.filled.items() if name in self.series()}
        checked["filled"] = {name: steps for name, steps in filled.items() if len(steps)}
        if self.latitude is not None:
            check_number("latitude", self.latitude, -90, 90)
        if self.pet_formula is not None:
            check_choice("PET formula", self.pet_formula, pet_formulas.__all__)
        if self.precip is None:
            raise InputError("A catchment needs precipitation. Give precip, in mm per step.")
        for name, values in self.series().items():
            checked[name] = checked_series(name, values, time, self.signed_flow and name == "flow", utc_offset)
        if self.area_km2 is not None:
            check_number("area_km2", self.area_km2, 1e-12)
            checked["area_km2"] = float(self.area_km2)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def dt(self) -> float:
        """The step in days."""
        return float(self.step / DAY)

    @property
    def _offset_of_stamps(self) -> pd.Timedelta | None:
        """None for whole days, which go by their dates."""
        return self.utc_offset if self.step % DAY else None

    @property
    def _is_filled(self) -> np.ndarray:
        """1 for each step with any value that was filled in, and 0 for the others."""
        return np.sum([self.time.isin(steps) for steps in self.filled.values()], axis=0).clip(max=1)

    @property
    def _climate(self) -> Weather:
        """The weather of the whole record of which this is a part, so that all parts have the same long-term means."""
        return self._cut_from or Weather(self.precip, self.temp)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return (
            f"Catchment({self.name + ': ' if self.name else ''}{show_time(self.time[0])} to "
            f"{show_time(self.time[-1])}, {len(self)} steps of {show_step(self.step)}, {', '.join(self.series())})"
        )

    def series(self) -> dict[str, np.ndarray]:
        """The variables that the record has, by name."""
        return {name: getattr(self, name) for name in VARIABLES if getattr(self, name) is not None}

    def sel(self, start: Any = None, end: Any = None) -> "Catchment":
        """The part from `start` to `end`, both included."""
        return self.isel(*locate(self.time, (start, end), self._offset_of_stamps))

    def isel(self, start: int, stop: int | None = None) -> "Catchment":
        """The rows from `start` up to, but not including, `stop`."""
        parts: dict[str, Any] = {name: values[start:stop] for name, values in self.series().items()}
        return replace(self, time=self.time[start:stop], _cut_from=self._climate, **parts)

    def replace(self, **changes: Any) -> "Catchment":
        """A checked copy with some fields changed; `replace(flow=None)` drops the flow.

        A PET that came from temperature follows a new `temp` or `latitude`, unless `pet` is given too.
        """
        if "time" in changes:
            changes.setdefault("step", None)
        if changes.keys() & {"time", "precip", "temp"}:
            changes["_cut_from"] = None
        if "pet" in changes:
            changes.setdefault("pet_formula", None)
        if "flow" in changes and changes["flow"] is None:
            changes["monthly_flow"] = False
        follows = self.pet_formula and "pet" not in changes and changes.keys() & {"temp", "latitude"}
        if not follows or changes.get("temp", self.temp) is None or changes.get("latitude", self.latitude) is None:
            return replace(self, **changes)
        changed = replace(self, pet=None, **changes)
        return replace(changed, pet=self._pet_for(changed))

    def _with_rows(self, time: pd.DatetimeIndex, series: Mapping[str, np.ndarray], **changes: Any) -> "Catchment":
        """The same river over other steps, or with other values. All that describes it stays."""
        given: dict[str, Any] = {**series, **changes}
        return replace(self, time=time, _cut_from=None, **given)

    def _pet_for(self, other: "Catchment") -> np.ndarray:
        """The PET of `other` by this record's formula."""
        assert self.pet_formula and other.latitude is not None
        spread = None
        if self.pet_formula == "hargreaves":
            if self.temp is None or self.latitude is None:
                raise InputError("The record's PET came from daily extremes that it no longer has. Give pet too.")
            spreads = pet_formulas.implied_range(self.time, self.temp, self.latitude, self.pet)
            spread = spreads.reindex(other.time).fillna(spreads.median()).fillna(0.0).to_numpy()
        return pet_formulas.by_formula(self.pet_formula, other.time, other.step, other.temp, other.latitude, spread)

    def _like(self, known: "Catchment") -> "Catchment":
        """More rows of the river `known`: on its clock, and with its area, latitude and PET where these are lacking."""
        lent = {name: getattr(known, name) for name in ("area_km2", "latitude") if getattr(self, name) is None}
        changes: dict[str, Any] = {name: value for name, value in lent.items() if value is not None}
        shift = shift_between(self.step, (self.time[0], self.utc_offset), (known.time[0], known.utc_offset))
        noon = known.time[0] - known.time[0].normalize()
        if self.step == DAY and noon == DAY / 2 and self.time[0] + shift == (self.time[0] + shift).normalize():
            shift += noon  # A stored record of format version 1 keeps the noon stamps of a netCDF file.
        if shift:
            filled = {name: steps + shift for name, steps in self.filled.items()}
            changes |= {"time": self.time + shift, "filled": filled, "utc_offset": known.utc_offset}
        found = replace(self, **changes) if changes else self
        if known.pet_formula and found.pet is None and found.temp is not None and found.latitude is not None:
            return replace(found, pet=known._pet_for(found), pet_formula=known.pet_formula)
        return found

    @classmethod
    def from_pandas(cls, frame: pd.DataFrame, area_km2: float | None = None, **options: Any) -> "Catchment":
        """From columns `precip`, `pet`, `temp` and `flow`, with dates as the index or as `date` or `time`.

        For other names or units, use `hydrojax.read(frame, ...)`.
        """
        if "precip" not in frame:
            raise InputError(
                f"The table has no column 'precip', only {', '.join(map(str, frame.columns))}. "
                "Rename it, or use hydrojax.read(table), which knows other names."
            )
        time = next((frame[name] for name in ("date", "time") if name in frame), frame.index)
        series = {name: frame[name].to_numpy(na_value=np.nan) for name in VARIABLES if name in frame}
        options.setdefault("utc_offset", fixed_offset(str(frame.attrs.get(ZONE_ATTRIBUTE))))
        return cls(time, area_km2=area_km2, **series, **options)

    def to_pandas(self) -> pd.DataFrame:
        """The series by date. The table's `attrs` have the time zone, if it is known."""
        table = pd.DataFrame(self.series(), index=self.time.rename("date"))
        if self.utc_offset is not None:
            table.attrs[ZONE_ATTRIBUTE] = show_offset(self.utc_offset)
        return table

    def to_xarray(self) -> xr.Dataset:
        variables = {
            name: ("time", values, {"units": "degC" if name == "temp" else DEPTH_UNIT})
            for name, values in self.series().items()
        }
        attrs: dict[str, Any] = {
            "name": self.name,
            "step": show_step(self.step),
            "signed_flow": int(self.signed_flow),
            "notes": "\n".join(self.notes),
            "warnings": "\n".join(self.warnings),
        }
        stated = {name: getattr(self, name) for name in ("area_km2", "flow_unit", "latitude", "pet_formula")}
        stated[ZONE_ATTRIBUTE] = None if self.utc_offset is None else show_offset(self.utc_offset)
        stated["files"] = "\n".join(self.files) or None
        stated["monthly_flow"] = 1 if self.monthly_flow else None
        attrs |= {name: value for name, value in stated.items() if value is not None}
        variables |= {
            f"{name}_filled": ("time", self.time.isin(x).astype("int8"), {}) for name, x in self.filled.items()
        }
        return xr.Dataset(variables, coords={"time": self.time}, attrs=attrs)

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> "Catchment":
        """The inverse of `to_xarray`."""
        attrs = dataset.attrs
        series: dict[str, Any] = {name: dataset[name].values if name in dataset else None for name in VARIABLES}
        time, marks = dataset.indexes["time"], {name: dataset.get(f"{name}_filled") for name in VARIABLES}
        return cls(
            time,
            **series,
            area_km2=attrs.get("area_km2"),
            name=str(attrs.get("name", "")),
            step=attrs.get("step"),
            signed_flow=bool(attrs.get("signed_flow", 0)),
            flow_unit=attrs.get("flow_unit"),
            notes=tuple(str(attrs.get("notes", "")).splitlines()),
            warnings=tuple(str(attrs.get("warnings", "")).splitlines()),
            files=tuple(str(attrs.get("files", "")).splitlines()),
            latitude=attrs.get("latitude"),
            pet_formula=attrs.get("pet_formula"),
            utc_offset=fixed_offset(str(attrs.get(ZONE_ATTRIBUTE))),
            monthly_flow=bool(attrs.get("monthly_flow", 0)),
            filled={name: time[mark.values > 0] for name, mark in marks.items() if mark is not None},
        )
