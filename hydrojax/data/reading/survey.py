"""What one source holds: its dates and its variables, still in its own units."""

import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hydrojax.data.catchment import VARIABLES
from hydrojax.data.reading import names
from hydrojax.data.reading.dates import read_dates
from hydrojax.data.reading.layouts import Layout, recognise
from hydrojax.data.reading.numbers import NumberReader, holds_numbers, is_blank
from hydrojax.data.reading.sheet import Options, Sheet
from hydrojax.data.reading.sources import open_sheet, source_name
from hydrojax.data.times import DAY, show_time
from hydrojax.data.units import CELSIUS, MM, Unit, parse_unit
from hydrojax.errors import InputError


@dataclass
class Series:
    """One variable. `label` is its column's name or position, or a list of them; `unit` is None if unknown."""

    variable: str
    label: Any
    unit: Unit | None
    values: np.ndarray
    assumed: bool = False


@dataclass
class Survey:
    """Rows are in order of time.

    Attributes:
        step: None if it is irregular. Rows may be missing at a regular step.
        others: alternatives to the chosen `variables`.
        extremes: of temperature.
        problems: ambiguities, which `inspect` shows and `read` refuses.
    """

    source: str
    sheet: Sheet
    time: pd.DatetimeIndex
    lines: np.ndarray
    step: pd.Timedelta | None
    variables: dict[str, Series] = field(default_factory=dict)
    others: list[Series] = field(default_factory=list)
    extremes: list[Series] = field(default_factory=list)
    area_km2: float | None = None
    latitude: float | None = None
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    matched: set[str] = field(default_factory=set)  # The entries of the option `columns` that apply to it.

    @property
    def dt(self) -> float | None:
        return None if self.step is None else self.step / DAY


def _named_columns(sheet: Sheet, wanted: Any, alone: bool) -> list[int] | None:
    """Those of one entry of the option `columns`; None if it is about another file."""
    if wanted is None or wanted == "none":
        return []
    found, plain = [], [name.strip().casefold() for name in sheet.names or ()]
    for item in wanted if isinstance(wanted, list | tuple) else [wanted]:
        if (key := str(item).strip().casefold()) in plain:
            if plain.count(key) > 1:
                raise InputError(f"Several columns are named {item!r}. Give the position of one, counting from 0.")
            found.append(plain.index(key))
        elif key.isdecimal() and int(key) < len(sheet.cells) and (alone or not sheet.names):
            found.append(int(key))
        else:
            return None
    return found


def _candidates(sheet: Sheet, free: list[int], meanings: list[names.Meaning]) -> dict[str, list[int]]:
    """For each variable, the columns that are likeliest to hold it."""
    ranked: dict[str, dict[float, list[int]]] = defaultdict(lambda: defaultdict(list))
    for i in free:
        if variable := meanings[i].variable:
            if holds_numbers(sheet.cells[i]):
                ranked[variable][meanings[i].rank].append(i)
            elif sheet.cells[i].dtype != object or all(map(is_blank, pd.unique(sheet.cells[i]))):
                ranked[variable][np.inf].append(i)  # Empty, and used only for want of another.
    numeric = [i for i in free if not meanings[i].variable and holds_numbers(sheet.cells[i])] if not ranked else []
    if len(unnamed := [i for i in numeric if meanings[i].generic] or numeric) == 1:
        own = meanings[unnamed[0]].unit
        told = names.Meaning("flow", 0, own) if own and own.is_volume else names.described_variable(sheet.preamble)
        if told.variable and (meanings[unnamed[0]].generic or not sheet.names or (own and own.is_volume)):
            meanings[unnamed[0]] = told._replace(unit=own if own and own.suits(told.variable) else told.unit)
            return {told.variable: unnamed}
    return {variable: by_rank[min(by_rank)] for variable, by_rank in ranked.items()}


def _agree(a: Series, b: Series) -> bool:
    """Whether two columns hold one series, perhaps in two units and rounded."""
    both = ~np.isnan(a.values + b.values)
    x, y = a.values[both], b.values[both]
    if a.variable != "flow" or a.unit == b.unit or not y.any():
        return bool(both.any() and np.allclose(x, y, rtol=1e-6))
    return bool(np.abs(x - y * x.sum() / y.sum()).sum() <= 0.03 * np.abs(x).sum())


def _unit(
    survey: Survey, variable: str, column: int, meaning: names.Meaning, layout: Layout, options: Options
) -> Unit | None:
    role = "temp" if variable.startswith("t") else variable
    if role in options.units:
        given = parse_unit(options.units[role])
        if meaning.unit and given and meaning.unit.show(survey.dt) != given.show(survey.dt):
            survey.warnings.append(
                f"Column {survey.sheet.label(column)!r} says {meaning.unit.show(survey.dt)}, but is read as "
                f"{given.show(survey.dt)}, as asked."
            )
        return given
    stated = meaning.unit if meaning.unit and meaning.unit.suits(variable) else None
    return (
        stated
        or layout.units.get(role)
        or (
            None
            if meaning.odd_unit
            else names.unit_in_text(survey.sheet.preamble, str(survey.sheet.label(column)), role)
        )
    )


def _assume_unit(survey: Survey, series: Series, odd: str, options: Options) -> None:
    """Where a file is silent, forcing is in mm and °C. Flow is in mm only beside precipitation that bears it out."""
    name, values, rain = series.variable, series.values, survey.variables.get("precip")
    usual = {"flow": "m3/s, l/s, ft3/s, ML/d or mm", "temp": "degC or degF"}
    remedy = f"Give --unit {name}=UNIT (units=), such as {usual.get(name, 'mm, mm/d or in')}."
    if odd:
        survey.problems.append(
            f"Column {series.label!r} has the unit {odd!r}, which is not known for {VARIABLES[name]}. {remedy}"
        )
        return
    if name == "flow" and not np.isnan(values).all():
        own_format = str(series.label).strip().lower() == "flow"
        if rain is None or (
            not own_format and (options.area_km2 or np.nanmean(values) > 1.5 * np.nanmean(rain.values))
        ):
            survey.problems.append(f"Column {series.label!r} gives no unit for the flow. {remedy}")
            return
        if not own_format or options.area_km2:
            survey.warnings.append(
                f"Column {series.label!r} gives no unit, and is taken as mm per step. If it is not: {remedy}"
            )
    series.unit = MM if name != "temp" else Unit("K") if np.nanmean(values) > 200 else CELSIUS
    series.assumed = True


def _in_order(sheet: Sheet, times: np.ndarray, columns: list[np.ndarray]) -> np.ndarray:
    """The rows by time. A date may repeat only with the same values."""
    order = np.argsort(times, kind="stable")
    if np.any(np.diff(order) < 0):
        sheet.notes.append("The rows were not in order of time, and have been sorted.")
    if (again := np.diff(times[order]) == np.timedelta64(0, "s")).any():
        table = np.column_stack([times.astype(float), *columns])[order]
        if (
            clash := again & ~((table[1:] == table[:-1]) | np.isnan(table[1:]) & np.isnan(table[:-1])).all(axis=1)
        ).any():
            earlier, later = order[np.argmax(clash) : np.argmax(clash) + 2]
            raise sheet.fault(
                later,
                f"{show_time(times[later])} is also at {sheet.lines[earlier]}, with other values. "
                "Keep one row for each time, of one station.",
            )
        sheet.notes.append(f"{again.sum()} rows that repeat another are left out.")
    return order[np.append(True, ~again)]


def _regular_step(time: pd.DatetimeIndex) -> pd.Timedelta | None:
    jumps = np.diff(time.to_numpy())
    if not jumps.size or np.any(jumps % jumps.min()) or np.mean(jumps == jumps.min()) < 0.5:
        return None
    return pd.Timedelta(jumps.min())


def _survey(source: Any, options: Options, alone: bool) -> Survey:
    sheet = open_sheet(source, options)
    layout = recognise(sheet)
    told = {
        role: found
        for role, wanted in options.columns.items()
        if (found := _named_columns(sheet, wanted, alone)) is not None
    }
    times, used = read_dates(sheet, options, told.get("date", []))
    used |= {i for found in told.values() for i in found}
    meanings = [
        names.meaning_of((sheet.names or [""] * len(sheet.cells))[i], sheet.units.get(i, ""))
        for i in range(len(sheet.cells))
    ]
    free = [i for i in range(len(sheet.cells)) if i not in used]
    groups = {v: [[i] for i in found] for v, found in _candidates(sheet, free, meanings).items() if not layout.columns}
    groups |= {variable: [found] for variable, found in layout.columns.items() if not used & set(found)}
    groups = {v: found for v, found in groups.items() if ("temp" if v.startswith("t") else v) not in options.columns}
    groups |= {variable: [found] for variable, found in told.items() if found and variable != "date"}
    wanted = sorted({i for found in groups.values() for group in found for i in group})
    reader = NumberReader(sheet, wanted, options, names.stated_codes(sheet.preamble))
    values = {i: reader(i) for i in wanted}
    order = _in_order(sheet, times, list(values.values()))
    time = pd.DatetimeIndex(times[order])
    survey = Survey(source_name(source), sheet, time, sheet.lines[order], _regular_step(time), matched=set(told))
    survey.area_km2 = layout.area_km2 or names.stated_area(sheet.preamble)
    survey.latitude = layout.latitude or names.stated_latitude(sheet.preamble)
    if layout.name:
        sheet.facts["format"] = layout.name
        sheet.notes.append(f"The layout is that of {layout.name}, which settles what the file leaves unsaid.")

    def series(variable: str, group: list[int]) -> Series:
        units = {_unit(survey, variable, i, meanings[i], layout, options) for i in group}
        if len(units) > 1:
            raise InputError(
                f"The columns of {variable} differ in their units. Give --unit {variable}=UNIT if they are in one."
            )
        combined = sum(values[i] for i in group) / (len(group) if variable.startswith("t") else 1)
        return Series(
            variable,
            [sheet.label(i) for i in group] if len(group) > 1 else sheet.label(group[0]),
            units.pop(),
            np.asarray(combined)[order],
        )

    extremes = [groups[name][0] for name in ("tmax", "tmin") if name in groups]
    if "temp" not in groups and len(extremes) == 2:
        groups["temp"] = [extremes[0] + extremes[1]]
    survey.extremes = [series(name, groups[name][0]) for name in ("tmax", "tmin") if name in groups]
    for variable in (name for name in VARIABLES if name in groups):
        # Of two flows, the one in mm needs no area.
        rivals = sorted(
            (series(variable, group) for group in groups[variable]), key=lambda s: not s.unit or s.unit.is_volume
        )
        chosen = survey.variables[variable] = rivals[0]
        survey.others += rivals[1:]
        if odd := next((rival for rival in rivals[1:] if not _agree(chosen, rival)), None):
            survey.problems.append(
                f"Columns {chosen.label!r} and {odd.label!r} both look like {VARIABLES[variable]}, and they "
                f"disagree. Choose one with --column {variable}=NAME (columns=)."
            )
        if chosen.unit is None:
            _assume_unit(survey, chosen, meanings[groups[variable][0][0]].odd_unit, options)
    return survey


def survey_of(source: Any, options: Options, alone: bool = True) -> Survey:
    """`alone` says that it is the only source, so that positions in the option `columns` must be about it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Of means over empty columns.
            return _survey(source, options, alone)
    except InputError as error:
        text = str(error)
        raise InputError(
            f"{source_name(source)}{',' if text.startswith(('line', 'row', 'sheet')) else ':'} {text}"
        ) from error.__cause__


def check_columns_found(surveys: list[Survey], options: Options) -> None:
    for role, wanted in options.columns.items():
        if not any(role in survey.matched for survey in surveys):
            raise InputError(f"There is no column {wanted!r} for {role}. {columns_of(surveys)}")


def columns_of(surveys: list[Survey]) -> str:
    def listed(sheet: Sheet) -> str:
        if not sheet.names:
            return f"no header, and columns 0 to {len(sheet.cells) - 1}"
        return "the columns " + ", ".join(repr(name[:40]) for name in sheet.names[:50] if name)

    return " ".join(f"{survey.source} has {listed(survey.sheet)}." for survey in surveys)
