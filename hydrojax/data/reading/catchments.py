"""Catchments, flows and ensembles from their sources."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydrojax.data import pet
from hydrojax.data.catchment import Catchment
from hydrojax.data.checks import VARIABLES, RowError, checked_series
from hydrojax.data.clocks import in_zone, show_offset
from hydrojax.data.dated import ZONE_ATTRIBUTE
from hydrojax.data.reading.description import implausible
from hydrojax.data.reading.filling import filling_note
from hydrojax.data.reading.joining import Joined
from hydrojax.data.reading.numbers import NumberReader
from hydrojax.data.reading.options import STAMPS, ReadOptions, for_variable
from hydrojax.data.reading.sources import stem_of
from hydrojax.data.reading.survey import opened, survey_of
from hydrojax.data.reading.timing import clock_of, regular_step, stamps_of
from hydrojax.data.times import DAY, duration
from hydrojax.errors import InputError, warn

# Reanalyses count dew as negative PET. Up to this much, in mm/d, it is set to 0; more is refused as a fault.
_MOST_DEW = 1.0


def _daily_range(joined: Joined, time: pd.DatetimeIndex) -> np.ndarray:
    ends = {x.variable: joined.on_step(s, x).values for s in joined.surveys for x in s.extremes if x.unit}
    if len(ends) < 2:
        raise InputError(
            "The PET formula hargreaves needs columns of maximum and minimum temperature. Add them, or use oudin."
        )
    spread = (ends["tmax"] - ends["tmin"]).interpolate(limit_area="inside")
    return spread.reindex(time, method="nearest").to_numpy()


def _with_pet(joined: Joined, data: Catchment, formula: str | None) -> Catchment:
    """With PET from temperature, if there is none and the latitude is known. Oudin's is the default `formula`."""
    if data.pet is not None:
        return data
    if data.temp is None or data.latitude is None:
        if joined.options.pet:
            raise InputError(
                f"The PET formula {formula} needs temperature and the latitude. "
                f"Give {'a temperature column' if data.temp is None else '--latitude'}."
            )
        return data
    formula = formula or "oudin"
    spread = _daily_range(joined, data.time) if formula == "hargreaves" else None
    note = f"PET is estimated from temperature by the formula {formula}, at latitude {data.latitude:g}."
    estimate = pet.by_formula(formula, data.time, data.step, data.temp, data.latitude, spread)
    return replace(data, pet=estimate, pet_formula=formula, notes=(*data.notes, note))


def _catchment(sources: tuple[Any, ...], options: ReadOptions, known: Catchment | None = None) -> Catchment:
    """`known` is an earlier record of the river. It lends what neither the options nor the sources say."""
    wanted = tuple(name for name in VARIABLES if not (name == "pet" and options.pet))
    joined = Joined(sources, options, wanted, known.area_km2 if known else None)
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
    latitudes = (options.latitude, *(survey.latitude for survey in joined.surveys), known and known.latitude)
    try:
        data = Catchment(
            time,
            **series,
            area_km2=joined.area,
            name=options.name or (stem_of(sources[0]) if isinstance(sources[0], str | os.PathLike) else ""),
            files=tuple(os.path.basename(source) for source in sources if isinstance(source, str | os.PathLike)),
            step=joined.step,
            flow_unit=None if joined.monthly_flow else joined.flow_unit(),
            notes=tuple(joined.notes),
            latitude=next((latitude for latitude in latitudes if isinstance(latitude, int | float | np.number)), None),
            utc_offset=joined.utc_offset,
            monthly_flow=joined.monthly_flow,
            filled=joined.filled,
        )
    except RowError as error:
        raise joined.traced(error, time) from None
    data = _with_pet(joined, data, options.pet or (known.pet_formula if known else None))
    notes = [filling_note(name, steps, data.step) for name, steps in data.filled.items()]
    if absent := [label for name, label in VARIABLES.items() if name not in data.series()]:
        notes.append(f"Not found: {', '.join(absent)}.")
    return replace(data, notes=(*data.notes, *notes), warnings=(*joined.warnings, *implausible(data.series(), data.dt)))


def read(
    *sources: Any, columns: Any = None, units: Any = None, area_km2: float | None = None, **options: Any
) -> Catchment:
    """Read files (text, xlsx, netCDF) or objects of pandas or xarray, and join them on time.

    Files may be packed as gz or zip. What was assumed is in the catchment's `notes`, and what is implausible in its
    `warnings`. A file that could be read in two ways is refused, with the option that settles it.

    Args:
        columns: for any of date, precip, pet, temp and flow: a name, a position from 0, a list of them
            (summed, or averaged for temperature; the parts of the date), or None to leave it out.
        units: by variable, such as `{"flow": "m3/s"}`.
        area_km2: needed for a flow that is a volume, unless the file states it.

    Keyword Args:
        name: of the catchment, for its pages. The default is that of the first file.
        latitude: in degrees north. With it and temperature, a missing PET is estimated.
        pet: "oudin", "hargreaves" or "doorenbos", to estimate PET even if the file has it.
        scale, offset: by variable. Its values are multiplied by the first, the second is added, and the result is
            in its unit. `scale={"pet": -1}` turns a sign.
        step: aggregate a finer or irregular record to this, such as "1D".
        start, end: keep only this part.
        fill: fill gaps in the forcing up to this many steps, or this duration. Precipitation is taken as 0, and PET
            and temperature on a straight line. The catchment's `filled` has each such step.
        dayfirst, date_format: for dates that the file does not settle. Several columns are joined by spaces.
        first_date: that of a table with no dates, whose rows are `step` apart.
        timezone: such as "UTC", "+01:00" or "Europe/Paris". Times that name no zone are in it, and others are
            converted to it. By variable, as in `{"flow": "EST"}`, it holds for the files of that variable.
        stamps: whether a time marks the "start", the "middle" or the "end" of its step; also by variable.
        calendar: "365_day", "366_day" or "360_day", for text from a climate model.
        missing: further codes for missing values.
        trace: codes for a trace of precipitation, which counts as 0.
        basin: the id of one, where a source has several.
        where: keep the rows that have these values in these columns, such as `{"quality": "checked"}`.
        entry, sheet: the file within a zip, and the worksheet of a workbook.
        decimal, separator, encoding: if they are not found or found wrongly.
    """
    data = _catchment(sources, ReadOptions.of(options | {"columns": columns, "units": units, "area_km2": area_km2}))
    for text in data.warnings:
        warn(text)
    return data


def read_like(known: Catchment | None, sources: Iterable[object], options: Mapping[str, object]) -> Catchment:
    """As `read`, with the area, the latitude and the PET formula of a `known` record where nothing else gives them."""
    data = _catchment(tuple(sources), ReadOptions.of(options), known)
    for text in data.warnings:
        warn(text)
    return data


def _flow(sources: tuple[Any, ...], options: ReadOptions) -> tuple[pd.Series, Joined]:
    joined = Joined(sources, options, ("flow", "precip"))
    time = joined.span(["flow"])
    try:
        flow = pd.Series(checked_series("flow", joined.series["flow"].reindex(time), time), time, name="flow")
    except RowError as error:
        raise joined.traced(error, time) from None
    flow.attrs["notes"] = joined.notes
    if joined.utc_offset is not None:
        flow.attrs[ZONE_ATTRIBUTE] = show_offset(joined.utc_offset)
    for text in joined.warnings:
        warn(text)
    return flow, joined


def read_flow(*sources: Any, **options: Any) -> pd.Series:
    """Flow alone, in mm per step, as `reference=` takes it. The options are those of `read`.

    Its `attrs` hold the notes, and any time zone, by which it is paired with other series.
    """
    return _flow(sources, ReadOptions.of(options))[0]


def read_reference(source: Any, **options: Any) -> Catchment:
    """Old flows, with their precipitation if the file has it whole, and otherwise with none."""
    flow, joined = _flow((source,), ReadOptions.of(options))
    rain = joined.series.get("precip", flow * np.nan).reindex(flow.index).to_numpy()
    return Catchment(
        flow.index,
        rain if np.all(rain >= 0) else np.zeros(len(rain)),
        flow=flow,
        notes=tuple(joined.notes),
        utc_offset=joined.utc_offset,
    )


def read_ensemble(source: Any, variable: str = "precip", **options: Any) -> pd.DataFrame:
    """Dates, and a column of numbers for each member of one `variable`.

    The `options` are those of `read`, but no unit is converted. The dates have a zone if the source has one.
    """
    given = ReadOptions.of(options)
    try:
        sheet = opened(source, given)
        stamps, used = stamps_of(sheet, given, [])
        times, utc_offset = clock_of(sheet, stamps, used, for_variable(given.timezone, variable))
        place = sheet.place_of_stamps(for_variable(given.stamps, variable))
        step = regular_step(times.sort_values().unique()) or duration("step", given.step or DAY)
        times = in_zone(times - STAMPS[place] * step, utc_offset)
        members = [i for i in range(len(sheet.cells)) if i not in used]
        reader = NumberReader(sheet, members, given, [])
        table = pd.DataFrame({i: reader(i) for i in members}, times)
        if table.empty or table.index.has_duplicates or table.isna().any(axis=None):
            raise InputError("Give each date once, and for each member a value on every date.")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return table


class Stated(NamedTuple):
    """What sources say themselves, by variable: the `units`, and where the times mark an end, the `stamps`."""

    units: dict[str, str]
    stamps: dict[str, str]


def stated_by(sources: Sequence[object], options: Mapping[str, object]) -> Stated:
    """Whatever the `options` of `read` say of units."""
    given = ReadOptions.of({**options, "units": None})
    surveys = [survey_of(source, given, len(sources) == 1) for source in sources]
    found = [(survey, name, series) for survey in surveys for name, series in survey.variables.items()]
    return Stated(
        {name: series.unit.show() for _, name, series in found if series.unit and not series.assumed},
        {name: "end" for survey, name, _ in found if survey.sheet.stamps == "end"},
    )
