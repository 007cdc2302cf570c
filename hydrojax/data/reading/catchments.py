"""Join the variables of one or several sources into a catchment."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydrojax.data import pet
from hydrojax.data.catchment import VARIABLES, Catchment, RowError, checked_series
from hydrojax.data.reading.dates import read_dates
from hydrojax.data.reading.description import implausible, notes_of
from hydrojax.data.reading.numbers import NumberReader
from hydrojax.data.reading.regular import on_step
from hydrojax.data.reading.sheet import Options
from hydrojax.data.reading.sources import open_sheet
from hydrojax.data.reading.survey import Survey, check_columns_found, columns_of, survey_of
from hydrojax.data.times import DAY, duration, locate, show_step, show_time
from hydrojax.data.units import CELSIUS
from hydrojax.errors import InputError, warn

# Reanalyses count dew as negative PET. Up to this much, in mm/d, it is set to 0; more is refused as a fault.
_MOST_DEW = 1.0


def _common_step(surveys: list[Survey], options: Options) -> pd.Timedelta:
    if options.step is not None:
        return duration("step", options.step)
    for survey in surveys:
        if len(survey.time) == 1 and survey.time[0] != survey.time[0].normalize():
            raise InputError(f"{survey.source} has one row, so its step is unknown. Give --step (step=), such as 1h.")
        if survey.step is None and len(survey.time) > 1:
            jumps = pd.Series(np.diff(survey.time))
            row = int(np.argmax(jumps != jumps.mode()[0])) + 1
            raise InputError(
                f"{survey.source}, line {survey.lines[row]}: the step is irregular; "
                f"{show_time(survey.time[row])} follows "
                f"{show_time(survey.time[row - 1])}. Correct the dates, or aggregate with --step (step=), such as 1D."
            )
    steps = sorted({survey.step for survey in surveys if survey.step is not None})
    if len(steps) > 1:
        raise InputError(
            f"The files have steps of {' and '.join(map(show_step, steps))}. "
            f"Give --step {show_step(steps[-1])} to aggregate the finer."
        )
    return steps[0] if steps else DAY


class _Joined:
    """Every variable of the sources on one step, with what is to be said about them."""

    def __init__(self, sources: tuple[Any, ...], options: Options, wanted: tuple[str, ...]) -> None:
        if not sources:
            raise InputError("No data file is named. Give one or more.")
        self.options, self.surveys = (options, [survey_of(source, options, len(sources) == 1) for source in sources])
        check_columns_found(self.surveys, options)
        for survey in self.surveys:
            if survey.problems:
                raise InputError(f"{survey.source}: {survey.problems[0]}")
            if not survey.variables or not any(wanted[0] in s.variables for s in self.surveys):
                raise InputError(
                    f"No column of {VARIABLES[wanted[0]] if survey.variables else 'a known variable'} was found. "
                    "Name it with "
                    f"--column {wanted[0]}=NAME (columns=), or add the file that holds it. {columns_of(self.surveys)}"
                )
        self.notes = [f"{Path(s.source).name}: {text}" for s in self.surveys for text in notes_of(s)]
        self.warnings = [text for survey in self.surveys for text in survey.warnings]
        self.step, self.area = _common_step(self.surveys, options), options.area_km2 or self._stated_area()
        self.series: dict[str, pd.Series] = {}
        parts = [(s, name, self._converted(s, name)) for s in self.surveys for name in wanted if name in s.variables]
        if len({(part.index[0] - parts[0][2].index[0]) % self.step for *_, part in parts}) > 1:
            if self.step != DAY:
                raise InputError(
                    "The files' steps do not start at the same times. Shift one, or aggregate them with --step."
                )
            parts = [(survey, name, part.set_axis(part.index.normalize())) for survey, name, part in parts]
            self.notes.append("The files stamp their days at different hours, and are joined by date.")
        for survey, name, part in parts:
            self._add(survey, name, part)

    def _stated_area(self) -> float | None:
        areas = [survey.area_km2 for survey in self.surveys if survey.area_km2]
        if areas and max(areas) > 1.05 * min(areas):
            raise InputError(
                f"The files state areas of {min(areas):g} and {max(areas):g} km². Give the right one with --area."
            )
        self.notes += [f"The area is {area:g} km², as the file states." for area in areas[:1]]
        return areas[0] if areas else None

    def _converted(self, survey: Survey, name: str) -> pd.Series:
        try:
            part = on_step(survey, survey.variables[name], self.step, self.area)
            if part.empty:
                raise InputError(f"It covers no whole step of {show_step(self.step)}. Give a shorter --step.")
        except InputError as error:
            raise InputError(f"{survey.source}: {error}") from None
        if survey.step != self.step and len(survey.time) > 1:
            self.notes.append(
                f"{name} is aggregated to {show_step(self.step)}, each time stamp being the start of its interval."
            )
        return part

    def _add(self, survey: Survey, name: str, part: pd.Series) -> None:
        """Files may continue each other, but not contradict each other."""
        if name in self.series:
            old, new = self.series[name].align(part)
            if (clash := (old - new).abs() > 1e-9 * old.abs()).any():
                raise InputError(
                    f"{survey.source} and an earlier file disagree about {VARIABLES[name]} on "
                    f"{show_time(clash.idxmax())}. Choose one column with --column {name}=NAME, or remove the other."
                )
            part = old.fillna(new).asfreq(self.step)
        self.series[name] = part

    def flow_unit(self) -> str | None:
        """That of the first source with a flow. A total over one of its steps is named as a rate, if it can be."""
        survey = next((survey for survey in self.surveys if "flow" in survey.variables), None)
        unit = survey and survey.variables["flow"].unit
        return unit.show(survey.dt) if survey and unit else None

    def span(self, names: list[str]) -> pd.DatetimeIndex:
        """The steps that all of `names` cover, within the options `start` and `end`."""
        first, last = (max(self.series[n].index[0] for n in names), min(self.series[n].index[-1] for n in names))
        if first > last:
            raise InputError(
                f"The files of {' and '.join(names)} have no date in common. "
                "Check their periods with `hydrojax inspect`."
            )
        time = pd.date_range(first, last, freq=self.step, unit="s")
        if any(len(self.series[name]) > len(time) for name in names):
            self.notes.append(
                f"The record is cut to {show_time(first)} to {show_time(last)}, which all the forcing covers."
            )
        return time[slice(*locate(time, (self.options.start, self.options.end)))]

    def traced(self, error: RowError, time: pd.DatetimeIndex) -> InputError:
        """The error with the file and the line of its row."""
        holders, stamp = ([s for s in self.surveys if error.variable in s.variables] or self.surveys, time[error.row])
        survey = next((s for s in holders if s.time[0] < stamp + self.step and stamp <= s.time[-1]), holders[0])
        row = min(int(survey.time.searchsorted(stamp)), len(survey.time) - 1)
        where = (
            f"line {survey.lines[row]}"
            if survey.time[row] < stamp + self.step
            else f"no row before line {survey.lines[row]}"
        )
        hint = (
            "--missing names a code for missing values"
            if "negative" in str(error)
            else "--start and --end cut the record"
        )
        return InputError(f"{survey.source}, {where}: {error} ({hint}.)")


def _estimated_pet(joined: _Joined, time: pd.DatetimeIndex, temp: Any) -> np.ndarray | None:
    options, more = joined.options, {}
    latitude = next((x for x in (options.latitude, *(s.latitude for s in joined.surveys)) if x is not None), None)
    if temp is None or latitude is None:
        if options.pet:
            raise InputError(
                f"The PET formula {options.pet} needs temperature and the latitude. "
                f"Give {'a temperature column' if temp is None else '--latitude'}."
            )
        return None
    if options.pet == "hargreaves":
        ends = {
            x.variable: on_step(s, replace(x, unit=x.unit or CELSIUS), joined.step, None)
            for s in joined.surveys
            for x in s.extremes
        }
        if len(ends) < 2:
            raise InputError(
                "The PET formula hargreaves needs columns of maximum and minimum temperature. Add them, or use oudin."
            )
        more["temp_range"] = (ends["tmax"] - ends["tmin"]).reindex(time, method="nearest").to_numpy()
    joined.notes.append(
        f"PET is estimated from temperature by the formula {options.pet or 'oudin'}, at latitude {latitude:g}."
    )
    padded = time if len(time) > 1 else time.append(time + joined.step)
    return getattr(pet, options.pet or "oudin")(
        padded, np.resize(temp, len(padded)), latitude, **{k: np.resize(v, len(padded)) for k, v in more.items()}
    )[: len(time)]


def _catchment(sources: tuple[Any, ...], options: Options) -> Catchment:
    joined = _Joined(sources, options, tuple(name for name in VARIABLES if not (name == "pet" and options.pet)))
    for name in ("pet", "temp"):
        if name in joined.series and joined.series[name].isna().all():
            del joined.series[name]
            joined.notes.append(f"The column of {VARIABLES[name]} is empty, and is left out.")
    time = joined.span([name for name in joined.series if name != "flow"])
    series: dict[str, Any] = {name: values.reindex(time).to_numpy() for name, values in joined.series.items()}
    if "flow" in series and len(sources) > 1 and not joined.series["flow"].index.isin(time).any():
        raise InputError(
            "The flow and the forcing have no date in common. To calibrate on flows of another period, give their "
            "file as --reference, with the criterion whittle_indirect or signatures."
        )
    if "pet" in series and (dew := (series["pet"] < 0) & (series["pet"] > -_MOST_DEW * (joined.step / DAY))).any():
        series["pet"] = np.where(dew, 0.0, series["pet"])
        joined.notes.append(f"{dew.sum()} slightly negative values of PET are set to 0.")
    try:
        if "pet" not in series and (estimate := _estimated_pet(joined, time, series.get("temp"))) is not None:
            series["pet"] = estimate
        return Catchment(
            time,
            **series,
            area_km2=joined.area,
            name=Path(sources[0]).stem if isinstance(sources[0], str | os.PathLike) else "",
            step=joined.step,
            flow_unit=joined.flow_unit(),
            notes=tuple(joined.notes),
            warnings=(*joined.warnings, *implausible(series, joined.step / DAY)),
        )
    except RowError as error:
        raise joined.traced(error, time) from None


def read(
    *sources: Any, columns: Any = None, units: Any = None, area_km2: float | None = None, **options: Any
) -> Catchment:
    """Read files (text, xlsx, netCDF) or objects of pandas or xarray, and join them on time.

    What was assumed is in the catchment's `notes`, and what is implausible in its `warnings`. A file that
    could be read in two ways is refused, with the option that settles it.

    Args:
        columns: for any of date, precip, pet, temp and flow: a name, a position from 0, a list of them
            (summed, or averaged for temperature; year, month and day for the date), or None to leave it out.
        units: by variable, such as `{"flow": "m3/s"}`.
        area_km2: needed for a flow that is a volume, unless the file states it.

    Keyword Args:
        latitude: in degrees north. With it and temperature, a missing PET is estimated.
        pet: "oudin", "hargreaves" or "doorenbos", to estimate PET even if the file has it.
        step: aggregate a finer or irregular record to this, such as "1D".
        start, end: keep only this part.
        dayfirst, date_format: for dates that the file does not settle.
        missing: further codes for missing values.
        decimal, separator, encoding, sheet: if they are not found or found wrongly.
    """
    data = _catchment(sources, Options.of(options | {"columns": columns, "units": units, "area_km2": area_km2}))
    for text in data.warnings:
        warn(text)
    return data


def _flow(sources: tuple[Any, ...], options: Options) -> tuple[pd.Series, _Joined]:
    joined = _Joined(sources, options, ("flow", "precip"))
    time = joined.span(["flow"])
    try:
        flow = pd.Series(checked_series("flow", joined.series["flow"].reindex(time), time), time, name="flow")
    except RowError as error:
        raise joined.traced(error, time) from None
    flow.attrs["notes"] = joined.notes
    for text in joined.warnings:
        warn(text)
    return flow, joined


def read_flow(*sources: Any, **options: Any) -> pd.Series:
    """Flow alone, in mm per step, as `reference=` takes it. The options are those of `read`."""
    return _flow(sources, Options.of(options))[0]


def read_reference(source: Any, **options: Any) -> Catchment:
    """Old flows, with their precipitation if the file has it whole, and otherwise with none."""
    flow, joined = _flow((source,), Options.of(options))
    rain = joined.series.get("precip", flow * np.nan).reindex(flow.index).to_numpy()
    return Catchment(
        flow.index, rain if np.all(rain >= 0) else np.zeros(len(rain)), flow=flow, notes=tuple(joined.notes)
    )


def read_ensemble(source: Any, **options: Any) -> pd.DataFrame:
    """Dates, and a column of numbers for each member. The `options` are those of `read`, but no unit is converted."""
    given = Options.of(options)
    try:
        sheet = open_sheet(source, given)
        times, used = read_dates(sheet, given, [])
        members = [i for i in range(len(sheet.cells)) if i not in used]
        reader = NumberReader(sheet, members, given, [])
        table = pd.DataFrame({i: reader(i) for i in members}, times)
        if table.empty or table.index.has_duplicates or table.isna().any(axis=None):
            raise InputError("Give each date once, and for each member a value on every date.")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return table


def stated_units(sources: Iterable[Any], options: Mapping[str, Any]) -> dict[str, str]:
    """The unit of each variable as the `sources` themselves state it, whatever the `options` of `read` say of units."""
    sources, given = list(sources), Options.of({**options, "units": None})
    surveys = [survey_of(source, given, len(sources) == 1) for source in sources]
    return {
        name: series.unit.show()
        for survey in surveys
        for name, series in survey.variables.items()
        if series.unit and not series.assumed
    }
