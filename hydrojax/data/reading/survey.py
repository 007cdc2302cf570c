"""Survey one source: find its dates and its variables, and leave them in their own units and at their own step."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from hydrojax.data.checks import VARIABLES
from hydrojax.data.reading.choosing import ColumnChoice
from hydrojax.data.reading.columns import find_columns
from hydrojax.data.reading.layouts import recognise_layout
from hydrojax.data.reading.options import STAMP_SHARES, ByVariable, ReadOptions, for_variable
from hydrojax.data.reading.preamble import stated_area, stated_latitude
from hydrojax.data.reading.rows import choose_rows, remedy_for_repeats
from hydrojax.data.reading.series import SourceSeries, catchment_variable
from hydrojax.data.reading.sheet import NotInSource, Sheet, Times, listed_columns
from hydrojax.data.reading.sources import Source, open_sheet, source_name
from hydrojax.data.reading.timing import find_stamps, is_monthly, put_on_clock, regular_step
from hydrojax.data.reading.unfolding import unfold
from hydrojax.data.times import DAY, MONTH, duration, show_time
from hydrojax.errors import InputError

# Clocks are changed at night, by this hour.
LATEST_HOUR_OF_CLOCK_CHANGE = 3

# Where a calendar of 366 days meets a real year of 365, its extra day repeats one of these days of the year:
# 28 February if the dates have months, and 31 December if they count the days.
_REPEATED_DAYS_OF_YEAR = (59, 365)


@dataclass
class Survey:
    """What one source holds. Its rows are in order of time, and no time repeats.

    Attributes:
        source: what messages call the source.
        sheet: its cells, with the notes on how they were read. Its rows are still in the source's order.
        options: the options of `read`.
        time: the stamp of each row, on one clock. It need not be the start of the step, which `starts` gives.
        utc_offset: how far that clock is ahead of UTC, or None if that is not known.
        lines: where each row stands in the source, counted from 1.
        step: the step, or None if the rows are irregular or `monthly`, or if there is only one. Rows may be missing
            at a regular step.
        monthly: whether the rows are calendar months.
        choice: how the `variables` were chosen, and what the user must settle about them.
        variables: the series of each variable that the source has.
        alternatives: series that were as likely as one of the `variables`.
        extremes: the series of maximum and of minimum temperature, as far as the source has them.
        area_km2: the area that the source states, if any.
        latitude: the latitude that the source states, if any, in degrees north.
        matched: the keys of the options `columns` and `where` that apply to this source.
    """

    source: str
    sheet: Sheet
    options: ReadOptions
    time: pd.DatetimeIndex
    utc_offset: pd.Timedelta | None
    lines: Int[np.ndarray, " row"]
    step: pd.Timedelta | None
    monthly: bool
    choice: ColumnChoice
    variables: dict[str, SourceSeries]
    alternatives: list[SourceSeries]
    extremes: list[SourceSeries]
    area_km2: float | None
    latitude: float | None
    matched: set[str]

    @property
    def dt(self) -> float | None:
        """The days in a row, which for months is their mean length. It is None if the step is not known."""
        if self.monthly:
            return MONTH / DAY
        return None if self.step is None else self.step / DAY

    def stamp_place(self, variable: str | None) -> str:
        """Return where in its step a stamp of this variable lies: at the "start", in the "middle" or at the "end"."""
        main_variable = catchment_variable(variable) if variable else None
        return self.sheet.stamp_place(for_variable(self.options.stamps, main_variable))

    def starts(self, variable: str | None) -> pd.DatetimeIndex:
        """Return the start of each row's step, for this variable."""
        place = self.stamp_place(variable)
        step = self.step if len(self.time) > 1 else duration("step", self.options.step or DAY)
        if step is not None:
            return self.time - (STAMP_SHARES[place] * step).as_unit("s")
        # Months and irregular rows that are stamped at their end move back a second, into the time that they cover.
        time = self.time - np.timedelta64(1 if place == "end" else 0, "s")
        return pd.DatetimeIndex(month_starts(time)) if self.monthly else time


def month_starts(time: pd.DatetimeIndex) -> Times:
    """Return the first instant of the month in which each time lies."""
    return time.to_numpy().astype("datetime64[M]").astype("datetime64[s]")


def _may_be_clock_change(time: pd.DatetimeIndex, repeated: pd.Timestamp, conflict_count: int) -> bool:
    """Tell whether times may repeat because summer time ends: few do, at night, in a record of several rows a day."""
    are_few = conflict_count <= 0.01 * len(time) + 4
    return are_few and repeated.hour <= LATEST_HOUR_OF_CLOCK_CHANGE and time.normalize().nunique() < len(time) / 3


def _rows_in_order(
    sheet: Sheet, source_sheet: Sheet, time: pd.DatetimeIndex, all_series: list[SourceSeries]
) -> Int[np.ndarray, " kept"]:
    """Return the rows in order of time, with each time once. A time may repeat only with the same values.

    Args:
        sheet: the sheet with one step to a row.
        source_sheet: the same before it was unfolded, with all the columns that may set two rows apart.
        time: the time of each row.
        all_series: the series whose values are compared.
    """
    times = time.to_numpy()
    order = np.argsort(times, kind="stable")
    if np.any(np.diff(order) < 0):
        sheet.notes.append("The rows were not in order of time, and have been sorted.")

    # These compare each sorted row with the next. The column of zeros is there for a sheet with no series.
    repeats = np.diff(times[order]) == np.timedelta64(0, "s")
    values = np.column_stack([np.zeros(len(times)), *(series.values for series in all_series)])[order]
    is_same_value = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    conflicts = repeats & ~is_same_value.all(axis=1)
    if sheet.year_length == 366:
        conflicts &= ~np.isin(time[order][1:].day_of_year, _REPEATED_DAYS_OF_YEAR)

    if conflicts.any():
        first_conflict = np.argmax(conflicts)
        earlier, later = order[first_conflict : first_conflict + 2]
        labels = {str(series.label) for series in all_series}
        remedy = remedy_for_repeats(source_sheet, sheet.lines[[earlier, later]], labels)
        if _may_be_clock_change(time, time[earlier], conflicts.sum()):
            remedy = "If the clocks went back then, give --timezone (timezone=), such as Europe/Paris."
        raise sheet.error_at(
            later,
            f"{show_time(times[later])} is also at {sheet.lines[earlier]}, with other values. "
            + (remedy or "Keep one row for each time, of one station."),
        )
    if repeats.any():
        sheet.notes.append(f"{repeats.sum()} rows that repeat a time are left out.")
    return order[np.append(True, ~repeats)]


def _given_zone(timezone: ByVariable, variables: dict[str, SourceSeries]) -> str | None:
    """Return the one zone that the option `timezone` gives to a source with these variables, if it gives any."""
    if isinstance(timezone, str):
        return timezone or None
    zones = {timezone[variable] for variable in variables if timezone.get(variable)}
    if len(zones) > 1:
        raise InputError(f"It has one column of times, and its variables are given {len(zones)} zones. Give it one.")
    return zones.pop() if zones else None


def _rough_dt(shown: Times) -> float | None:
    """Return the days in a row by the stamps as they are shown, or None if they are irregular.

    That is near enough to judge units by, even across a change of the clocks. The true step needs the time zone, which
    may depend on the variables that are found.
    """
    time = pd.DatetimeIndex(shown).unique().sort_values()  # On a long record, np.unique takes far longer.
    step = MONTH if is_monthly(time) else regular_step(time)
    return None if step is None else step / DAY


def _run_stages(source: Source, options: ReadOptions, is_only_source: bool) -> Survey:
    """Take a source through stages 1 to 5 of the package's docstring."""
    source_sheet, matched_where = choose_rows(open_sheet(source, options), options)
    layout = recognise_layout(source_sheet)
    sheet = unfold(source_sheet, options)
    if layout.name:
        sheet.facts["format"] = layout.name
        sheet.notes.append(f"The layout is that of {layout.name}, which settles what the file leaves unsaid.")

    found = {variable: find_columns(sheet, wanted, is_only_source) for variable, wanted in options.columns.items()}
    given_columns = {variable: columns for variable, columns in found.items() if columns is not None}
    dates = find_stamps(sheet, options, given_columns.get("date", []))
    choice = ColumnChoice(sheet, layout, options, given_columns, dates.columns, _rough_dt(dates.stamps.shown))

    zone = _given_zone(options.timezone, choice.variables)
    time, utc_offset = put_on_clock(sheet, dates, zone, overrules=not isinstance(options.timezone, str))
    all_series = [*choice.variables.values(), *choice.alternatives, *choice.extremes]
    rows = _rows_in_order(sheet, source_sheet, time, all_series)
    time = time[rows]
    monthly = is_monthly(time)

    def in_order(series: SourceSeries) -> SourceSeries:
        return replace(series, values=series.values[rows])

    return Survey(
        source=source_name(source),
        sheet=sheet,
        options=options,
        time=time,
        utc_offset=utc_offset,
        lines=sheet.lines[rows],
        step=None if monthly else regular_step(time),
        monthly=monthly,
        choice=choice,
        variables={name: in_order(choice.variables[name]) for name in VARIABLES if name in choice.variables},
        alternatives=[in_order(series) for series in choice.alternatives],
        extremes=[in_order(series) for series in choice.extremes],
        area_km2=layout.area_km2 or stated_area(sheet.preamble),
        latitude=layout.latitude or stated_latitude(sheet.preamble),
        matched=matched_where | set(given_columns),
    )


def survey_of(source: Source, options: ReadOptions, is_only_source: bool = True) -> Survey:
    """Survey a source, and put its name before the message of any refusal.

    If it `is_only_source`, the positions in the option `columns` must be about it.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # NumPy warns of means over empty columns.
            return _run_stages(source, options, is_only_source)
    except InputError as error:
        message = str(error)
        starts_with_a_place = message.startswith(("line", "row", "sheet", "step"))
        # The error itself is changed, so that it keeps its class and its attributes.
        error.args = (f"{source_name(source)}{',' if starts_with_a_place else ':'} {message}",)
        raise


def check_options_matched(surveys: list[Survey], options: ReadOptions) -> None:
    """Refuse an entry of the options `columns` or `where`, or a `basin`, that applies to none of the sources."""
    matched = set().union(*(survey.matched for survey in surveys))
    for variable, wanted in options.columns.items():
        if variable not in matched:
            message = f"There is no column {wanted!r} for {variable}. {describe_columns(surveys)}"
            raise NotInSource(message, "columns", variable)
    if unmatched := options.where.keys() - matched:
        name = next(iter(unmatched))
        raise NotInSource(f"There is no column {name!r} to choose rows by. {describe_columns(surveys)}", "where", name)
    if options.basin is not None and not any(survey.sheet.basin_found for survey in surveys):
        raise NotInSource(
            f"No source has the basin {options.basin!r}. Leave out --basin, or give --where COLUMN=ID (where=). "
            f"{describe_columns(surveys)}",
            "basin",
        )


def describe_columns(surveys: list[Survey]) -> str:
    """Say in a sentence for each source which columns it has."""
    return " ".join(f"{survey.source} has {listed_columns(survey.sheet)}." for survey in surveys)
