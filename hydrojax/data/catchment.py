"""The record of one catchment, checked when it is built."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.times import DAY, duration, locate, show_step, show_time
from hydrojax.errors import InputError, check_number
from hydrojax.limits import MAX_STEPS

VARIABLES = {"precip": "precipitation", "pet": "PET", "temp": "temperature", "flow": "flow"}
DEPTH_UNIT = "mm per step"
_TEMPERATURES = (-90.0, 60.0)


class RowError(InputError):
    """A fault at one row of a record, which a reader can trace to a line of its file."""

    def __init__(self, message: str, row: int = 0, variable: str = "time") -> None:
        super().__init__(message)
        self.row, self.variable = row, variable


def checked_time(given: Any, step: Any = None) -> tuple[pd.DatetimeIndex, pd.Timedelta]:
    """A regular index without a time zone, and its step."""
    if np.size(given) > MAX_STEPS:
        raise InputError(f"The record has more than {MAX_STEPS:,} steps. Aggregate it or take a part of it.")
    try:
        if np.size(given) and np.asarray(given).dtype.kind in "iuf":
            raise TypeError
        index = pd.Index(given)
        time = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"), freq=None)
    except (TypeError, ValueError):
        raise InputError(
            "time does not hold dates. Give datetimes, or text as YYYY-MM-DD; pandas.date_range makes them."
        ) from None
    if len(time) < (2 if step is None else 1):
        raise InputError(f"The record has {len(time)} rows. Give at least two, or one with its step.")
    if time.hasnans:
        row = int(np.argmax(time.isna()))
        raise RowError(f"The date of row {row + 1} is missing. Fill it in or remove the row.", row)
    if time.tz is not None:  # The first row's offset serves throughout, as summer time would break the step.
        time = time.tz_convert(None) + time[0].utcoffset()
    time = time.round("s").as_unit("s").rename("time")
    jumps = np.diff(time.to_numpy())
    if step is None:
        sizes, counts = np.unique(np.abs(jumps[jumps != np.timedelta64(0, "s")]), return_counts=True)
        step = sizes[np.argmax(counts)] if len(sizes) else DAY
    step = duration("step", step)
    if (odd := np.flatnonzero(jumps != step.to_timedelta64())).size:
        row = int(odd[0]) + 1
        before, after = show_time(time[row - 1]), show_time(time[row])
        if time[row] <= time[row - 1]:
            raise RowError(f"{after} follows {before}. Sort the rows and remove repeated dates.", row)
        raise RowError(
            f"The step is {show_step(step)}, but {after} follows {before}. Fill in the missing rows, take "
            "a period that avoids them, or aggregate the record to a regular step (--step).",
            row,
        )
    return time, step


def checked_series(name: str, given: Any, time: pd.DatetimeIndex, signed: bool = False) -> np.ndarray:
    label = f"{VARIABLES[name]} ({name})" if name in ("precip", "temp") else name
    try:
        values: np.ndarray = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{label} holds something that is not a number. Give numbers only.") from None
    if values.shape != time.shape:
        raise InputError(f"{label} has shape {values.shape}. Give one value for each of {len(time)} dates.")

    def refuse(bad: np.ndarray, fault: str, remedy: str) -> None:
        if bad.any():
            row, others = int(np.argmax(bad)), int(bad.sum()) - 1
            more = f" (and at {others} more steps)" if others else ""
            what = fault.format(values[row])
            raise RowError(f"{label} is {what} on {show_time(time[row])}{more}. {remedy}", row, name)

    refuse(np.isinf(values), "infinite", "Correct the value.")
    if name != "flow":
        refuse(np.isnan(values), "missing", "Fill the gap, or take only a period that avoids it.")
    if name == "temp":
        outside = (values < _TEMPERATURES[0]) | (values > _TEMPERATURES[1])
        refuse(outside, "{:g}", "Give temperatures in °C, with no missing-value codes.")
    elif not signed:
        remedy = "Leave a missing flow empty (NaN)." if name == "flow" else "Correct it: depths are 0 or more."
        refuse(values < 0, "negative ({:g})", remedy)
    values.flags.writeable = False
    return values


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

    def __post_init__(self) -> None:
        time, step = checked_time(self.time, self.step)
        checked: dict[str, Any] = {"time": time, "step": step}
        if self.precip is None:
            raise InputError("A catchment needs precipitation. Give precip, in mm per step.")
        for name, values in self.series().items():
            checked[name] = checked_series(name, values, time, self.signed_flow and name == "flow")
        if self.area_km2 is not None:
            check_number("area_km2", self.area_km2, 1e-12)
            checked["area_km2"] = float(self.area_km2)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def dt(self) -> float:
        """The step in days."""
        return float(self.step / DAY)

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
        return self.isel(*locate(self.time, (start, end)))

    def isel(self, start: int, stop: int | None = None) -> "Catchment":
        """The rows from `start` up to, but not including, `stop`."""
        parts: dict[str, Any] = {name: values[start:stop] for name, values in self.series().items()}
        return replace(self, time=self.time[start:stop], **parts)

    def replace(self, **changes: Any) -> "Catchment":
        """A checked copy with some fields changed; `replace(flow=None)` drops the flow."""
        if "time" in changes:
            changes.setdefault("step", None)
        return replace(self, **changes)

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
        return cls(time, area_km2=area_km2, **series, **options)

    def to_pandas(self) -> pd.DataFrame:
        return pd.DataFrame(self.series(), index=self.time.rename("date"))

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
        if self.area_km2 is not None:
            attrs["area_km2"] = self.area_km2
        if self.flow_unit is not None:
            attrs["flow_unit"] = self.flow_unit
        return xr.Dataset(variables, coords={"time": self.time}, attrs=attrs)

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> "Catchment":
        """The inverse of `to_xarray`."""
        attrs = dataset.attrs
        series: dict[str, Any] = {name: dataset[name].values if name in dataset else None for name in VARIABLES}
        return cls(
            dataset["time"].values,
            **series,
            area_km2=attrs.get("area_km2"),
            name=str(attrs.get("name", "")),
            step=attrs.get("step"),
            signed_flow=bool(attrs.get("signed_flow", 0)),
            flow_unit=attrs.get("flow_unit"),
            notes=tuple(str(attrs.get("notes", "")).splitlines()),
            warnings=tuple(str(attrs.get("warnings", "")).splitlines()),
        )
