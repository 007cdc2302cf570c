"""Report what one source holds, without making a catchment of it."""

from typing import TypedDict

import numpy as np

from hydrojax.annotations import Json
from hydrojax.data.checks import VARIABLES
from hydrojax.data.clocks import show_offset
from hydrojax.data.reading.notes import survey_notes
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.plausibility import plausibility_warnings
from hydrojax.data.reading.series import SourceSeries
from hydrojax.data.reading.sheet import ColumnLabel
from hydrojax.data.reading.sources import Source
from hydrojax.data.reading.survey import Survey, check_options_matched, describe_columns, survey_of
from hydrojax.data.times import MONTHLY, show_step


class _SeriesSummary(TypedDict):
    """What `inspect` reports of one series."""

    column: ColumnLabel | list[ColumnLabel]
    unit: str | None
    missing: int
    sum: float


def _summary(series: SourceSeries, dt: float | None) -> _SeriesSummary:
    return {
        "column": series.label,
        "unit": series.unit.show(dt) if series.unit else None,
        "missing": int(np.isnan(series.values).sum()),
        "sum": float(np.nansum(series.values)),
    }


def _warnings(survey: Survey, area_km2: float | None) -> list[str]:
    """Return what is implausible in a source, and what would make `read` refuse it."""
    warnings = [*survey.choice.problems, *survey.choice.warnings]
    if not survey.variables:
        warnings.append(
            f"No column is known by its name. Name them with --column, such as flow=NAME. {describe_columns([survey])}"
        )
    if dt := survey.dt:
        converted = {
            variable: series.unit.convert(series.sign * series.values, dt, area_km2)
            for variable, series in survey.variables.items()
            if series.unit and (area_km2 or not series.unit.is_volume)
        }
        warnings += plausibility_warnings(converted, dt)
    if survey.step:
        step_count = (survey.time[-1] - survey.time[0]) // survey.step + 1
        if step_count != len(survey.time):
            warnings.append(f"{step_count - len(survey.time)} steps have no row.")
    for variable, series in survey.variables.items():
        negative = series.values[series.values < 0]
        if variable in ("precip", "flow") and negative.size:
            warnings.append(
                f"{VARIABLES[variable]} has {negative.size} negative values, down to {negative.min():g}. "
                "If that is a code, give --missing."
            )
    return list(dict.fromkeys(warnings))  # A column that was tried twice has warned twice.


def _period(survey: Survey) -> dict[str, str]:
    """Return the entries of the report on time: "first", "last", any "time_zone", and "step"."""
    first_variable = next(iter(survey.variables), None)
    starts = survey.starts(first_variable)
    are_whole_days = bool((starts == starts.normalize()).all())
    first, last = (start.date() if are_whole_days else start for start in starts[[0, -1]])
    period = {"first": first.isoformat(), "last": last.isoformat()}
    if survey.utc_offset is not None:
        period["time_zone"] = show_offset(survey.utc_offset)
    if survey.monthly:
        period["step"] = MONTHLY
    else:
        period["step"] = "irregular" if survey.step is None else show_step(survey.step)
    return period


def _other_series(survey: Survey) -> list[SourceSeries]:
    """Return the alternatives to the chosen series, and the extremes if the temperature is a mean of columns."""
    temp = survey.variables.get("temp")
    if temp is not None and isinstance(temp.label, list):
        return survey.alternatives + survey.extremes
    return survey.alternatives


def inspect(source: Source, **options: object) -> dict[str, Json]:
    """Report what one file holds, in its own units, and what `read` would assume about it.

    Use it to look at a new file, or at one that `read` refuses. The file need not be a whole catchment, and doubts
    about its columns and units are reported as warnings.

    Args:
        source: the path of a file, or an object of pandas or xarray, as for `read`.
        **options: any options of `read`. The values are not converted, aggregated, filled or cut to a period.

    Returns:
        A dict that can be written as JSON, with these keys.

        - `first` and `last` are the starts of the first and the last step, as ISO text. `time_zone` is their zone, and
          is there only if it is known.
        - `step` is text such as "1D". It is "month" for calendar months, and "irregular" if there is no step.
        - `rows` is the number of rows.
        - `area_km2` and `latitude` are as an option or the file states them. Otherwise the area is None, and the
          latitude is left out.
        - `variables` has a dict for each variable that was found, with its `column`, its `unit`, the number of
          `missing` values and the `sum` of the rest.
        - `other_columns` lists such dicts, each with its `variable`, for columns that were as likely as a chosen one,
          and for extremes of temperature whose mean is taken.
        - `not_found` lists the variables that the file lacks, and `passed_over` the columns of numbers that give none.
        - `notes` lists what was assumed, and `warnings` what is implausible or would make `read` refuse the file.
        - A text file also has its `format`, `encoding`, `line_ending` and `lines_before_data`, and a workbook its
          `format`, `sheet` and `lines_before_data`.

    Raises:
        InputError: if no table with dates can be read from the source, or if an option is invalid.

    Example:
        >>> table = pd.DataFrame({"date": ["2001-01-01", "2001-01-02"], "Q (m3/s)": [2.5, 3.0]})
        >>> found = hj.inspect(table)
        >>> found["variables"]
        {'flow': {'column': 'Q (m3/s)', 'unit': 'm3/s', 'missing': 0, 'sum': 5.5}}
        >>> found["not_found"]
        ['precip', 'pet', 'temp']
    """
    given = ReadOptions.of(options)
    survey = survey_of(source, given)
    check_options_matched([survey], given)
    area_km2 = given.area_km2 or survey.area_km2
    latitude = survey.latitude if given.latitude is None else given.latitude
    return {
        **survey.sheet.facts,
        **_period(survey),
        "rows": len(survey.time),
        "area_km2": area_km2,
        **({} if latitude is None else {"latitude": latitude}),
        "variables": {variable: _summary(series, survey.dt) for variable, series in survey.variables.items()},
        "other_columns": [
            {"variable": series.variable, **_summary(series, survey.dt)} for series in _other_series(survey)
        ],
        "not_found": [variable for variable in VARIABLES if variable not in survey.variables],
        "passed_over": survey.choice.unused,
        "notes": survey_notes(survey),
        "warnings": _warnings(survey, area_km2),
    }
