"""What one source holds: its dates and its variables, still in its own units."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydrojax.data.calendars import CALENDARS
from hydrojax.data.checks import VARIABLES
from hydrojax.data.reading import preamble
from hydrojax.data.reading.choosing import Choice, named_columns
from hydrojax.data.reading.layouts import recognise
from hydrojax.data.reading.options import STAMPS, ByVariable, ReadOptions, for_variable
from hydrojax.data.reading.rows import chosen_rows, remedy_for_repeats
from hydrojax.data.reading.series import Series
from hydrojax.data.reading.sheet import NotInSource, Sheet, listed_columns
from hydrojax.data.reading.sources import open_sheet, source_name
from hydrojax.data.reading.timing import clock_of, is_monthly, regular_step, stamps_of
from hydrojax.data.reading.unfolding import unfolded
from hydrojax.data.times import DAY, MONTH, duration, show_time
from hydrojax.errors import InputError


@dataclass
class Survey:
    """Rows are in order of time.

    Attributes:
        time: as it is stamped, on one clock, which is `utc_offset` ahead of UTC if that is known.
        step: None if it is irregular or `monthly`. Rows may be missing at a regular step.
        choice: how the `variables` were chosen, and what the user must settle about them.
        others: alternatives to the `variables`.
        extremes: of temperature.
        matched: the entries of the options `columns` and `where` that apply to it.
    """

    source: str
    sheet: Sheet
    options: ReadOptions
    time: pd.DatetimeIndex
    utc_offset: pd.Timedelta | None
    lines: np.ndarray
    step: pd.Timedelta | None
    monthly: bool
    choice: Choice
    variables: dict[str, Series]
    others: list[Series]
    extremes: list[Series]
    area_km2: float | None
    latitude: float | None
    matched: set[str]

    @property
    def dt(self) -> float | None:
        return MONTH / DAY if self.monthly else None if self.step is None else self.step / DAY

    def stamps(self, variable: str | None) -> str:
        """Where in its step a time stamp of this variable lies."""
        role = "temp" if variable in ("tmax", "tmin") else variable
        return self.sheet.place_of_stamps(for_variable(self.options.stamps, role))

    def starts(self, variable: str | None) -> pd.DatetimeIndex:
        """The start of each row's step. Irregular rows that end theirs move back a second, into the time they cover."""
        share = STAMPS[self.stamps(variable)]
        step = self.step if len(self.time) > 1 else duration("step", self.options.step or DAY)
        if step is not None:
            return self.time - (share * step).as_unit("s")
        time = self.time - np.timedelta64(int(share), "s")
        return pd.DatetimeIndex(time.to_numpy().astype("M8[M]").astype("M8[s]")) if self.monthly else time


def _in_order(sheet: Sheet, folded: Sheet, time: pd.DatetimeIndex, series: list[Series]) -> np.ndarray:
    """The rows by time. A date may repeat only with the same values. `folded` is the sheet as the source has it."""
    times = time.to_numpy()
    order = np.argsort(times, kind="stable")
    if np.any(np.diff(order) < 0):
        sheet.notes.append("The rows were not in order of time, and have been sorted.")
    again = np.diff(times[order]) == np.timedelta64(0, "s")
    table = np.column_stack([np.zeros(len(times)), *(own.values for own in series)])[order]
    clash = again & ~((table[1:] == table[:-1]) | np.isnan(table[1:]) & np.isnan(table[:-1])).all(axis=1)
    if sheet.year_length == 366:
        clash &= ~np.isin(time[order][1:].day_of_year, (59, 365))
    if clash.any():
        rows = order[np.argmax(clash) : np.argmax(clash) + 2]
        remedy = remedy_for_repeats(folded, sheet.lines[rows], {str(own.label) for own in series})
        if (
            clash.sum() <= 0.01 * len(times) + 4
            and time[rows[0]].hour <= 3
            and time.normalize().nunique() < len(time) / 3
        ):
            remedy = "If the clocks went back then, give --timezone (timezone=), such as Europe/Paris."
        raise sheet.fault(
            rows[1],
            f"{show_time(times[rows[1]])} is also at {sheet.lines[rows[0]]}, with other values. "
            + (remedy or "Keep one row for each time, of one station."),
        )
    if again.any():
        sheet.notes.append(f"{again.sum()} rows that repeat a time are left out.")
    return order[np.append(True, ~again)]


def _zone_for(timezone: ByVariable, variables: dict[str, Series]) -> str | None:
    zones = {zone for name in variables or [""] if (zone := for_variable(timezone, name))}
    if len(zones) > 1:
        raise InputError(f"It has one column of times, and its variables are given {len(zones)} zones. Give it one.")
    return zones.pop() if zones else None


def opened(source: object, options: ReadOptions) -> Sheet:
    """The sheet of a source, in the calendar that the user or the source names."""
    sheet = open_sheet(source, options)
    sheet.year_length = sheet.year_length or CALENDARS[options.calendar or "standard"]
    return sheet


def _survey(source: object, options: ReadOptions, alone: bool) -> Survey:
    folded, matched = chosen_rows(opened(source, options), options)
    layout, sheet = recognise(folded), unfolded(folded, options)
    if layout.name:
        sheet.facts["format"] = layout.name
        sheet.notes.append(f"The layout is that of {layout.name}, which settles what the file leaves unsaid.")
    named = {role: named_columns(sheet, wanted, alone) for role, wanted in options.columns.items()}
    told = {role: found for role, found in named.items() if found is not None}
    stamps, dates = stamps_of(sheet, options, told.get("date", []))
    # The step that the stamps show is near enough to judge units by, even across a change of the clocks.
    shown = pd.DatetimeIndex(np.unique(stamps.shown))
    rough_step = MONTH if is_monthly(shown) else regular_step(shown)
    choice = Choice(sheet, layout, options, told, dates, None if rough_step is None else rough_step / DAY)
    time, utc_offset = clock_of(
        sheet, stamps, dates, _zone_for(options.timezone, choice.variables), not isinstance(options.timezone, str)
    )
    order = _in_order(sheet, folded, time, [*choice.variables.values(), *choice.others, *choice.extremes])

    def in_order(series: Series) -> Series:
        return replace(series, values=series.values[order])

    monthly = is_monthly(time[order])
    return Survey(
        source_name(source),
        sheet,
        options,
        time[order],
        utc_offset,
        sheet.lines[order],
        None if monthly else regular_step(time[order]),
        monthly,
        choice,
        {name: in_order(choice.variables[name]) for name in VARIABLES if name in choice.variables},
        list(map(in_order, choice.others)),
        list(map(in_order, choice.extremes)),
        layout.area_km2 or preamble.stated_area(sheet.preamble),
        layout.latitude or preamble.stated_latitude(sheet.preamble),
        matched | set(told),
    )


def survey_of(source: object, options: ReadOptions, alone: bool = True) -> Survey:
    """`alone` says that it is the only source, so that positions in the option `columns` must be about it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Of means over empty columns.
            return _survey(source, options, alone)
    except InputError as error:
        text = str(error)
        names_a_place = text.startswith(("line", "row", "sheet", "step"))
        error.args = (f"{source_name(source)}{',' if names_a_place else ':'} {text}",)
        raise


def check_columns_found(surveys: list[Survey], options: ReadOptions) -> None:
    matched = set().union(*(survey.matched for survey in surveys))
    for role, wanted in options.columns.items():
        if role not in matched:
            raise NotInSource(f"There is no column {wanted!r} for {role}. {columns_of(surveys)}", "columns", role)
    for name in options.where.keys() - matched:
        raise NotInSource(f"There is no column {name!r} to choose rows by. {columns_of(surveys)}", "where", name)
    if options.basin is not None and not any(survey.sheet.basin_found for survey in surveys):
        raise NotInSource(
            f"No source has the basin {options.basin!r}. Leave out --basin, or give --where COLUMN=ID (where=). "
            f"{columns_of(surveys)}",
            "basin",
        )


def columns_of(surveys: list[Survey]) -> str:
    return " ".join(f"{survey.source} has {listed_columns(survey.sheet)}." for survey in surveys)
