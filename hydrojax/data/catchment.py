"""The record of one catchment, checked when it is built."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.data import pet as pet_formulas
from hydrojax.data.checks import VARIABLES, Dates, checked_series, checked_time
from hydrojax.data.clocks import show_offset
from hydrojax.data.dated import ZONE_ATTRIBUTE, offset_in_attributes
from hydrojax.data.times import DAY, DateLike, Duration, locate, show_step, show_time
from hydrojax.errors import InputError, check_choice, check_number

DEPTH_UNIT = "mm per step"


class Weather(NamedTuple):
    """The precipitation of a record in mm per step, and its temperature in °C if it has any."""

    precip: Float[np.ndarray, " time"]
    temp: Float[np.ndarray, " time"] | None


class CatchmentOptions(TypedDict, total=False):
    """The arguments of `Catchment` that must be given by name. Its docstring explains them."""

    name: str
    step: Duration | None
    signed_flow: bool
    flow_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    latitude: float | None
    pet_formula: str | None
    utc_offset: pd.Timedelta | None
    monthly_flow: bool
    filled: Mapping[str, pd.DatetimeIndex]
    files: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Catchment:
    """The forcing and the flow of one catchment, at a regular step.

    Build one from arrays that are already in mm per step and °C. For files and for other units, use `hydrojax.read`.

    Each series may be given as anything with one number for each date, and is held as a read-only NumPy array of
    shape `(time,)`. A pandas or xarray series with dates of its own is paired with `time` by date. Only `flow` may
    have gaps, which are NaN. A catchment never changes: `sel`, `isel` and `replace` make new ones.

    Attributes:
        time: the start of each step, as dates or ISO text. It is held as a `pandas.DatetimeIndex` without a zone.
        precip: the precipitation, in mm per step.
        pet: the potential evapotranspiration in mm per step, or None (the default).
        temp: the mean air temperature in °C, or None (the default).
        flow: the observed river flow in mm per step, or None (the default).
        area_km2: the area in km², or None (the default). Only flows in units such as m³/s need it.
        name: the name that reports show. It is empty by default.
        step: the length of a step, such as "6h". It is held as a `pandas.Timedelta`. By default it is found from
            `time`, so it need be given only for a record of one row.
        signed_flow: whether to accept negative flows, as in a synthetic series with added noise. The default is False.
        flow_unit: the unit in which the flow was read, such as "m3/s", or None (the default). Forecasts take
            thresholds in it. `flow` itself is always in mm per step.
        notes: what the reader assumed, as sentences. There are none by default.
        warnings: what the reader found implausible, as sentences. There are none by default.
        latitude: the latitude in degrees north, or None (the default).
        pet_formula: the name of the formula of `hydrojax.pet` that gave `pet` from `temp`, or None (the default).
            With a formula, `replace(temp=...)` changes the PET too.
        utc_offset: how far the clock of `time` is ahead of UTC, as a `pandas.Timedelta`, or None (the default) if
            that is unknown. Dates with a zone set it.
        monthly_flow: whether only the flow of each calendar month is known, and is spread evenly over the month's
            steps. The default is False.
        filled: for each variable, the dates whose values the reader filled in. It is empty by default.
        files: the names of the files that the record was read from. There are none by default.

    Raises:
        InputError: if the dates are irregular, or a series has the wrong length or an impossible value.

    Example:
        >>> time = pd.date_range("2020-01-01", periods=3)
        >>> data = hj.Catchment(time, precip=[0, 12.5, 3], pet=[1, 0.5, 1], flow=[0.8, np.nan, 2.1])
        >>> data
        Catchment(2020-01-01 to 2020-01-03, 3 steps of 1D, precip, pet, flow)
        >>> float(data.precip.sum())
        15.5
    """

    # These are the types that a catchment holds, once `__post_init__` has checked and converted what it was given.
    time: pd.DatetimeIndex
    precip: Float[np.ndarray, " time"]
    pet: Float[np.ndarray, " time"] | None = None
    temp: Float[np.ndarray, " time"] | None = None
    flow: Float[np.ndarray, " time"] | None = None
    area_km2: float | None = None
    _: KW_ONLY
    name: str = ""
    step: pd.Timedelta = None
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
    # The weather of the longer record that this one was cut from, if it was.
    _cut_from: Weather | None = None

    if TYPE_CHECKING:
        # The dataclass writes the real constructor. This tells a type checker that it takes looser types.
        def __init__(
            self,
            time: Dates,
            precip: ArrayLike,
            pet: ArrayLike | None = None,
            temp: ArrayLike | None = None,
            flow: ArrayLike | None = None,
            area_km2: float | None = None,
            **options: Unpack[CatchmentOptions],
        ) -> None: ...

    def __post_init__(self) -> None:
        """Check the fields as they were given, and put them in the form in which they are held."""
        time, step, utc_offset = checked_time(self.time, self.step)
        if utc_offset is None:
            utc_offset = self.utc_offset
        checked = {"time": time, "step": step, "utc_offset": utc_offset, "filled": self._filled_within(time)}
        if self.latitude is not None:
            check_number("latitude", self.latitude, -90, 90)
        if self.pet_formula is not None:
            check_choice("PET formula", self.pet_formula, pet_formulas.__all__)
        if self.precip is None:
            raise InputError("A catchment needs precipitation. Give precip, in mm per step.")
        for name, values in self.series().items():
            signed = self.signed_flow and name == "flow"
            checked[name] = checked_series(name, values, time, signed, utc_offset)
        if self.area_km2 is not None:
            check_number("area_km2", self.area_km2, 1e-12)
            checked["area_km2"] = float(self.area_km2)
        for name, value in checked.items():
            object.__setattr__(self, name, value)  # The class is frozen, so plain assignment would be refused.

    def _filled_within(self, time: pd.DatetimeIndex) -> dict[str, pd.DatetimeIndex]:
        """`filled` without the dates outside `time`, and without the variables that the record lacks."""
        filled = {}
        for name, dates in self.filled.items():
            if name in self.series():
                within = time[time.isin(dates)]
                if len(within):
                    filled[name] = within
        return filled

    @property
    def dt(self) -> float:
        """The length of a step in days, such as 0.25 for 6 hours."""
        return float(self.step / DAY)

    @property
    def _offset_of_stamps(self) -> pd.Timedelta | None:
        """The offset from UTC by which to find a time with a zone. It is None for whole days, which go by date."""
        return self.utc_offset if self.step % DAY else None

    @property
    def _climate(self) -> Weather:
        """The weather of the whole record of which this is a part, so that all parts have the same long-term means."""
        return self._cut_from or Weather(self.precip, self.temp)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        title = self.name + ": " if self.name else ""
        period = f"{show_time(self.time[0])} to {show_time(self.time[-1])}"
        variables = ", ".join(self.series())
        return f"Catchment({title}{period}, {len(self)} steps of {show_step(self.step)}, {variables})"

    def series(self) -> dict[str, Float[np.ndarray, " time"]]:
        """Return those of `precip`, `pet`, `temp` and `flow` that the record has, by name."""
        return {name: getattr(self, name) for name in VARIABLES if getattr(self, name) is not None}

    def sel(self, start: DateLike | None = None, end: DateLike | None = None) -> "Catchment":
        """Return the part of the record between two dates, both included.

        Args:
            start: the first date. The default is the start of the record.
            end: the last date. The default is the end of the record. A year, a month or a day is included whole.

        Example:
            >>> len(river.sel("2002-03", "2002-04"))
            61
        """
        first, stop = locate(self.time, (start, end), self._offset_of_stamps)
        return self.isel(first, stop)

    def isel(self, start: int, stop: int | None = None) -> "Catchment":
        """Return the part of the record between two rows, which are counted as in a Python slice.

        Args:
            start: the first row, counted from 0.
            stop: the row after the last. The default is the end of the record.

        Example:
            >>> len(river.isel(0, 365))
            365
        """
        series = {name: values[start:stop] for name, values in self.series().items()}
        return self._copy_with(time=self.time[start:stop], _cut_from=self._climate, **series)

    def replace(self, **changes: object) -> "Catchment":
        """Return a checked copy with some fields changed.

        A PET that came from temperature follows a new `temp` or `latitude`, unless `pet` is given too.

        Args:
            **changes: new values, under the names that `Catchment` takes. `flow=None` drops the flow.

        Example:
            >>> wetter = river.replace(precip=1.1 * river.precip, flow=None)
            >>> list(wetter.series())
            ['precip', 'pet', 'temp']
        """
        # Forget what described only the old values.
        if "time" in changes:
            changes.setdefault("step", None)
        if changes.keys() & {"time", "precip", "temp"}:
            changes["_cut_from"] = None
        if "pet" in changes:
            changes.setdefault("pet_formula", None)
        if "flow" in changes and changes["flow"] is None:
            changes["monthly_flow"] = False

        pet_is_outdated = self.pet_formula and "pet" not in changes and changes.keys() & {"temp", "latitude"}
        has_temp = changes.get("temp", self.temp) is not None
        has_latitude = changes.get("latitude", self.latitude) is not None
        if pet_is_outdated and has_temp and has_latitude:
            changed = self._copy_with(pet=None, **changes)
            return changed._copy_with(pet=self._pet_for(changed))
        return self._copy_with(**changes)

    def _copy_with(self, /, **fields: object) -> "Catchment":
        """A checked copy in which only these `fields` differ. Unlike in `replace`, no others follow them."""
        # mypy asks for the types that the fields hold, but the constructor takes looser ones and checks them.
        return dataclasses.replace(self, **fields)  # type: ignore[arg-type]

    def _pet_for(self, other: "Catchment") -> Float[np.ndarray, " time"]:
        """The PET that this record's formula gives for the temperature and the latitude of `other`."""
        assert self.pet_formula and other.temp is not None and other.latitude is not None
        temp_range = None
        if self.pet_formula == "hargreaves":
            if self.temp is None or self.latitude is None:
                raise InputError("The record's PET came from daily extremes that it no longer has. Give pet too.")
            # The record keeps no daily extremes, so their range is worked back from its PET.
            assert self.pet is not None
            own_range = pet_formulas.implied_range(self.time, self.temp, self.latitude, self.pet)
            # Dates for which that gives no range take the median.
            temp_range = own_range.reindex(other.time).fillna(own_range.median()).fillna(0.0).to_numpy()
        return pet_formulas.by_formula(self.pet_formula, other.time, other.step, other.temp, other.latitude, temp_range)

    @classmethod
    def from_pandas(
        cls, frame: pd.DataFrame, area_km2: float | None = None, **options: Unpack[CatchmentOptions]
    ) -> "Catchment":
        """Build a catchment from a table whose columns already have the names and the units of a catchment.

        For other names or units, use `hydrojax.read(frame, ...)`.

        Args:
            frame: a table with the column `precip`, and any of `pet`, `temp` and `flow`, in mm per step and °C. Its
                dates are in a column `date` or `time`, or else in its index.
            area_km2: the area in km², or None (the default).
            **options: other arguments of `Catchment`, such as `name` or `latitude`.

        Example:
            >>> table = pd.DataFrame({"date": ["2020-01-01", "2020-01-02"], "precip": [0.0, 12.5]})
            >>> hj.Catchment.from_pandas(table, name="Brook")
            Catchment(Brook: 2020-01-01 to 2020-01-02, 2 steps of 1D, precip)
        """
        if "precip" not in frame:
            raise InputError(
                f"The table has no column 'precip', only {', '.join(map(str, frame.columns))}. "
                "Rename it, or use hydrojax.read(table), which knows other names."
            )
        date_columns = [name for name in ("date", "time") if name in frame]
        time = frame[date_columns[0]] if date_columns else frame.index
        series = {name: frame[name].to_numpy(na_value=np.nan) for name in VARIABLES if name in frame}
        options.setdefault("utc_offset", offset_in_attributes(frame))
        return cls(time, area_km2=area_km2, **series, **options)

    def to_pandas(self) -> pd.DataFrame:
        """Return a table with a column for each series, in mm per step and °C, and with the index `date`.

        If the record's offset from UTC is known, the table's `attrs` have it under "time_zone".
        """
        table = pd.DataFrame(self.series(), index=self.time.rename("date"))
        if self.utc_offset is not None:
            table.attrs[ZONE_ATTRIBUTE] = show_offset(self.utc_offset)
        return table

    def to_xarray(self) -> xr.Dataset:
        """Return the record as a dataset along `time`, which can be written to a netCDF file.

        Each series is a variable. One with values that were filled in has a second, such as `precip_filled`, that is
        1 at those steps. The other fields are attributes.
        """
        variables = {}
        for name, values in self.series().items():
            variables[name] = ("time", values, {"units": "degC" if name == "temp" else DEPTH_UNIT})
        for name, dates in self.filled.items():
            variables[f"{name}_filled"] = ("time", self.time.isin(dates).astype("int8"), {})
        # netCDF has no booleans, and no None.
        attributes = {
            "name": self.name,
            "step": show_step(self.step),
            "signed_flow": int(self.signed_flow),
            "notes": "\n".join(self.notes),
            "warnings": "\n".join(self.warnings),
        }
        optional = {
            "area_km2": self.area_km2,
            "flow_unit": self.flow_unit,
            "latitude": self.latitude,
            "pet_formula": self.pet_formula,
            ZONE_ATTRIBUTE: None if self.utc_offset is None else show_offset(self.utc_offset),
            "files": "\n".join(self.files) or None,
            "monthly_flow": 1 if self.monthly_flow else None,
        }
        attributes |= {name: value for name, value in optional.items() if value is not None}
        return xr.Dataset(variables, coords={"time": self.time}, attrs=attributes)

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> "Catchment":
        """Build the catchment that `to_xarray` turned into a dataset.

        Args:
            dataset: the variable `precip` and any of `pet`, `temp` and `flow` along `time`, in mm per step and °C.
                Attributes that it lacks take their defaults. For other names or units, use `hydrojax.read`.
        """
        attributes = dataset.attrs
        time = dataset.indexes["time"]
        series = {name: dataset[name].values for name in VARIABLES if name in dataset}
        filled = {name: time[dataset[f"{name}_filled"].values > 0] for name in VARIABLES if f"{name}_filled" in dataset}
        return cls(
            time,
            precip=series.get("precip"),  # type: ignore[arg-type]  # The constructor says what to do if it is None.
            pet=series.get("pet"),
            temp=series.get("temp"),
            flow=series.get("flow"),
            area_km2=attributes.get("area_km2"),
            name=str(attributes.get("name", "")),
            step=attributes.get("step"),
            signed_flow=bool(attributes.get("signed_flow", 0)),
            flow_unit=attributes.get("flow_unit"),
            notes=tuple(str(attributes.get("notes", "")).splitlines()),
            warnings=tuple(str(attributes.get("warnings", "")).splitlines()),
            files=tuple(str(attributes.get("files", "")).splitlines()),
            latitude=attributes.get("latitude"),
            pet_formula=attributes.get("pet_formula"),
            utc_offset=offset_in_attributes(dataset),
            monthly_flow=bool(attributes.get("monthly_flow", 0)),
            filled=filled,
        )
