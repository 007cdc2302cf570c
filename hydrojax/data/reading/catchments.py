"""The ways into the reader: read a catchment, a flow alone, or an ensemble."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.checks import RowError, checked_series
from hydrojax.data.clocks import in_zone, show_offset
from hydrojax.data.dated import ZONE_ATTRIBUTE
from hydrojax.data.reading.assembly import build_catchment
from hydrojax.data.reading.joining import JoinedSources
from hydrojax.data.reading.numbers import NumberReader
from hydrojax.data.reading.options import STAMP_SHARES, ReadOptions, WantedColumns, for_variable
from hydrojax.data.reading.sources import Source, open_sheet
from hydrojax.data.reading.survey import survey_of
from hydrojax.data.reading.timing import find_stamps, put_on_clock, regular_step
from hydrojax.data.reading.tracing import traced_error
from hydrojax.data.times import DAY, duration
from hydrojax.errors import InputError, warn


def read(
    *sources: Source,
    columns: Mapping[str, WantedColumns] | None = None,
    units: Mapping[str, str] | None = None,
    area_km2: float | None = None,
    **options: object,
) -> Catchment:
    """Read files or tables, join them on time, and return a catchment in mm per step and °C.

    The layout of a file, its dates, its columns and their units are found without options where that is possible.
    What was assumed is in the catchment's `notes`. What is implausible is in its `warnings`, which are also issued. A
    file that could be read in two ways is refused, with the option that settles it. `inspect` shows what is found in
    one file.

    The variables are "precip", "pet", "temp" and "flow", of which only precipitation is required. An option that is
    given "by variable" is a dict with some of those keys. For every option, None stands for the default.

    Args:
        *sources: one or more paths of files (text, xlsx or netCDF, which may be packed as gz or zip), pandas
            DataFrames or Series, or xarray Datasets or DataArrays. They may hold different variables, or different
            periods of the same ones.
        columns: the column of each variable, and of "date", such as `{"flow": "Q_obs"}`. Each is a name, a position
            from 0, a list of those, or None to leave the variable out. The columns of a list are summed, or averaged
            for temperature; for the date they are its parts, from the year down. By default columns are told by their
            names and by what the file says of them.
        units: the unit by variable, such as `{"flow": "m3/s"}`, which overrules any that the file states. Forcing with
            no stated unit is taken to be in mm per step and °C, unless its values speak against that.
        area_km2: the area of the catchment in km², which is needed for a flow that is a volume. The default is the
            area that a file states, if any.
        **options: any of the keyword arguments below.

    Keyword Args:
        name: the name of the catchment, for its pages. The default is that of the first file, without its ending.
        latitude: the latitude in degrees north. With it and temperature, a missing PET is estimated by Oudin's formula.
            The default is the latitude that a file states, if any.
        pet: the formula by which to estimate PET, even if a file has it: "oudin", "hargreaves" or "doorenbos". Each
            needs temperature and the latitude, and "hargreaves" also the maximum and minimum temperature.
        scale: a factor by variable, 1 by default. The file's values are multiplied by it, the `offset` is added, and
            the result is in the variable's unit. `scale={"pet": -1}` turns a sign.
        offset: an amount by variable, 0 by default, that is added after the `scale`. It is in the variable's unit as
            the file or `units` gives it.
        step: the step to which a finer or irregular record is aggregated, such as "1D" or "6h". Totals are summed, and
            rates and temperatures averaged. The default is the step that the sources share.
        start: the first date to keep, such as "1990-10-01" or "1990". The default is the first that all the forcing
            covers.
        end: the last date to keep, which is included, so that "1999" keeps all of that year. The default is the last
            that all the forcing covers.
        fill: the longest gap in the forcing that is filled, as a number of steps or as a duration such as "3D".
            Precipitation is taken as 0, and PET and temperature on a straight line. The catchment's `filled` has each
            such step. By default a gap in the forcing is refused. Flow is never filled.
        dayfirst: whether a date such as 03/04/2001 has the day first (True) or the month (False). By default the
            file's dates or their heading must settle it.
        date_format: the format of the dates in the codes of `strptime`, such as "%d/%m/%Y". If `columns` names several
            for the date, they are joined by spaces. By default any usual spelling is recognised.
        first_date: the date of the first row of a table that has no dates. Its rows are `step` apart, so that must be
            given too.
        timezone: a time zone, such as "UTC", "+01:00" or "Europe/Paris". Times that name no zone are in it, and others
            are converted to it. By variable, as in `{"flow": "EST"}`, it holds for the files of that variable, whatever
            their header says. By default a zone is known only if a file states it.
        stamps: whether a time marks the "start", the "middle" or the "end" of its step, for all variables or by
            variable. The default is the start, unless the file shows otherwise. Time bounds in netCDF overrule it.
        calendar: the calendar of text from a climate model: "365_day", "366_day" or "360_day". The dates are put in the
            real calendar, which is the default. A netCDF file states its own.
        missing: a further code for a missing value, or a list of them, as numbers or text. Empty cells, words such as
            NA, numbers such as -999, and the codes that a file states are known by default.
        trace: a further code for a trace of precipitation, which counts as 0, or a list of them. "T", "tr", "trace" and
            the codes that a file states are known by default.
        basin: the id of the basin or station to read, where a source has several. Leading zeros may be left out.
        where: the value that a row must have in each of some columns to be read, such as `{"quality": "checked"}`. By
            default all rows are read.
        entry: the name of the file to read within a zip. It is needed only if the zip holds several.
        sheet: the name of the worksheet to read from a workbook. The default is the one that has a table with dates.
        decimal: the decimal mark, "." or ",". By default the numbers themselves must settle it.
        separator: what stands between the fields of a text file: one character, "tab" or "space". By default tabs,
            semicolons, bars, commas and spaces are tried.
        encoding: the encoding of a text file, such as "cp1250". By default UTF-8, UTF-16 and the usual Western code
            pages are told from the bytes.

    Returns:
        The `Catchment`, over the period that all its forcing covers. Its flow is NaN where none is known.

    Raises:
        InputError: if a source cannot be read, could be read in two ways, or holds an impossible value. The message
            names the place and the remedy.

    Example:
        >>> table = pd.DataFrame(
        ...     {"Date": ["30/01/2001", "31/01/2001"], "Rain (mm)": [4.2, 0.0], "Q (m3/s)": [2.0, 1.5]}
        ... )
        >>> data = hj.read(table, area_km2=172.8)
        >>> data.flow.round(2).tolist()
        [1.0, 0.75]
        >>> data.notes[1]
        'the DataFrame: Dates have the day first.'
    """
    given = ReadOptions.of(options | {"columns": columns, "units": units, "area_km2": area_km2})
    data = build_catchment(sources, given)
    for warning in data.warnings:
        warn(warning)
    return data


def read_like(known: Catchment | None, sources: Iterable[Source], options: Mapping[str, object]) -> Catchment:
    """Read as `read` does, but let a `known` record lend its area, latitude and PET formula if nothing else has one."""
    data = build_catchment(tuple(sources), ReadOptions.of(options), known)
    for warning in data.warnings:
        warn(warning)
    return data


def _join_flow_sources(sources: tuple[Source, ...], options: Mapping[str, object]) -> JoinedSources:
    """Join sources that must have a flow, and may have precipitation."""
    return JoinedSources(sources, ReadOptions.of(options), wanted=("flow", "precip"))


def _checked_flow(joined: JoinedSources) -> pd.Series:
    """Return the flow of joined sources as `read_flow` describes it, and issue their warnings."""
    time = joined.common_time(["flow"])
    try:
        flow = pd.Series(checked_series("flow", joined.series["flow"].reindex(time), time), time, name="flow")
    except RowError as error:
        raise traced_error(joined, error, time) from None
    flow.attrs["notes"] = joined.notes
    if joined.utc_offset is not None:
        flow.attrs[ZONE_ATTRIBUTE] = show_offset(joined.utc_offset)
    for warning in joined.warnings:
        warn(warning)
    return flow


def read_flow(*sources: Source, **options: object) -> pd.Series:
    """Read a river's flow alone, from sources that need have no forcing.

    The result is in the form that a criterion's `reference=` takes.

    Args:
        *sources: one or more paths of files, or objects of pandas or xarray, as for `read`.
        **options: any options of `read`, such as `units`, `area_km2` or `step`.

    Returns:
        The flow in mm per step, indexed by the start of each step, with NaN where it is missing. Its `attrs` hold the
        "notes" on what was assumed, and any time zone, by which it is paired with other series.

    Raises:
        InputError: if no flow is found, or for the same reasons as `read`.

    Example:
        >>> table = pd.DataFrame({"date": ["2001-01-01", "2001-01-02"], "Q (l/s)": [2000, 1500]})
        >>> hj.read_flow(table, area_km2=86.4).round(2).tolist()
        [2.0, 1.5]
    """
    return _checked_flow(_join_flow_sources(sources, options))


def read_reference(source: Source, **options: object) -> Catchment:
    """Read the flows of another period as a catchment. The `options` are those of `read`.

    It has the source's precipitation if that has no gap and no negative value. Otherwise its precipitation is 0.
    """
    joined = _join_flow_sources((source,), options)
    flow = _checked_flow(joined)
    precip = np.zeros(len(flow))
    if "precip" in joined.series:
        source_precip = joined.series["precip"].reindex(flow.index).to_numpy()
        if np.all(source_precip >= 0):  # A NaN fails this too.
            precip = source_precip
    return Catchment(flow.index, precip, flow=flow, notes=tuple(joined.notes), utc_offset=joined.utc_offset)


def _ensemble_table(source: Source, variable: str, options: ReadOptions) -> pd.DataFrame:
    sheet = open_sheet(source, options)
    dates = find_stamps(sheet, options, given_columns=[])
    time, utc_offset = put_on_clock(sheet, dates, for_variable(options.timezone, variable))
    stamp_place = sheet.stamp_place(for_variable(options.stamps, variable))
    step = regular_step(time.sort_values().unique()) or duration("step", options.step or DAY)
    starts = in_zone(time - STAMP_SHARES[stamp_place] * step, utc_offset)
    member_columns = [column for column in range(len(sheet.cells)) if column not in dates.columns]
    reader = NumberReader(sheet, member_columns, options, stated_codes=[])
    table = pd.DataFrame({column: reader.read(column) for column in member_columns}, starts)
    if table.empty or table.index.has_duplicates or table.isna().any(axis=None):
        raise InputError("Give each date once, and for each member a value on every date.")
    return table


def read_ensemble(source: Source, variable: str = "precip", **options: object) -> pd.DataFrame:
    """Read a table that has dates, and a column of numbers for each member of an ensemble.

    Args:
        source: the path of a file, or an object of pandas or xarray.
        variable: the variable that the members hold. It picks the entries of the options `timezone` and `stamps`.
        **options: options of `read`. Those on how dates and numbers are written count, but no unit is converted.

    Returns:
        A table with a column for each member, indexed by the start of each step. The dates have a zone if the source
        or the option `timezone` names one.
    """
    given = ReadOptions.of(options)
    try:
        return _ensemble_table(source, variable, given)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


class StatedBySources(NamedTuple):
    """What sources say themselves about their variables.

    Attributes:
        units: by variable, its unit, if that is stated and not only assumed.
        stamps: "end" for each variable whose times are shown to mark the end of their steps.
    """

    units: dict[str, str]
    stamps: dict[str, str]


def stated_by(sources: Sequence[Source], options: Mapping[str, object]) -> StatedBySources:
    """Find the units and the stamps that sources state. They are read with the `options` of `read`, except `units`."""
    given = ReadOptions.of({**options, "units": None})
    stated = StatedBySources(units={}, stamps={})
    for source in sources:
        survey = survey_of(source, given, is_only_source=len(sources) == 1)
        for variable, series in survey.variables.items():
            if series.unit and not series.unit_is_assumed:
                stated.units[variable] = series.unit.show()
            if survey.sheet.stated_stamp_place == "end":
                stated.stamps[variable] = "end"
    return stated
