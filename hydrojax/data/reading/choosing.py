"""Which columns hold which variable, by their names, their units, what the source says of them, and their values."""

import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from hydrojax.data.checks import VARIABLES
from hydrojax.data.reading import preamble
from hydrojax.data.reading.layouts import FileLayout
from hydrojax.data.reading.names import Meaning, is_rain_alone, meaning_of, words_of
from hydrojax.data.reading.numbers import NumberReader, holds_numbers, is_blank
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.series import Series, fault_of, unit_doubts
from hydrojax.data.reading.sheet import Sheet
from hydrojax.data.units import CELSIUS, MM, Unit, parse_unit
from hydrojax.errors import InputError

# The rank of a column whose name says nothing, but whose description does.
_DESCRIBED = 3.5
_ROLES = {"tmax": "temp", "tmin": "temp", "snow": "precip"}
_USUAL_UNITS = {"flow": "m3/s, l/s, ft3/s, ML/d or mm", "temp": "degC or degF"}


def named_columns(sheet: Sheet, wanted: object, alone: bool) -> list[int] | None:
    """Those of one entry of the option `columns`; None if it is about another source. `alone` says there is none."""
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


def _meaning(sheet: Sheet, column: int) -> Meaning:
    """A description overrules a short or unsure name, and adds a unit to any."""
    named = meaning_of(sheet.name(column), sheet.units.get(column, ""))
    told = preamble.meaning_in_words(sheet.descriptions.get(column, "").replace("_", " "))
    unit, unsure = named.unit or told.unit, named.rank > 0 or len("".join(words_of(sheet.name(column)))) <= 2
    if told.variable == preamble.OTHER:
        suits = named.variable and told.unit and told.unit.suits(named.variable)
        overruled = named.variable and (unsure or named.variable == "temp") and not suits
        return Meaning(preamble.OTHER) if overruled else named
    may_rename = named.variable is None or (unsure and told.variable not in (named.variable, *_ROLES))
    if may_rename and told.variable and unit and unit.suits(told.variable):
        return Meaning(told.variable, _DESCRIBED, unit)
    if named.variable and not named.odd_unit and unit and unit.suits(named.variable):
        return named._replace(unit=unit, rate=False)
    return named


def _told_by_a_label(sheet: Sheet) -> Meaning:
    """What a column with one text throughout says, such as an address that ends in "rainfall-t-900-mm"."""
    for cells in sheet.cells:
        if cells.dtype == object and cells[0] == cells[-1] and len(pd.unique(cells)) == 1:
            words = re.findall(r"[a-z0-9]+", cells[0][-200:].lower())
            if (variable := preamble.meaning_in_words(" ".join(words)).variable) in VARIABLES:
                units = (parse_unit(word) for word in reversed(words) if len(word) > 1)
                return Meaning(variable, 0, next((unit for unit in units if unit and unit.suits(variable)), None))
    return Meaning(None)


def _is_numeric_or_empty(cells: np.ndarray) -> bool:
    if cells.dtype != object:
        return cells.dtype.kind != "M"
    return holds_numbers(cells) or all(map(is_blank, pd.unique(cells)))


def _agree(a: Series, b: Series) -> bool:
    """Whether two columns hold one series, perhaps in two units and rounded."""
    both = ~np.isnan(a.values + b.values)
    x, y = a.values[both], b.values[both]
    if a.variable != "flow" or a.unit == b.unit or not y.any():
        return bool(both.any() and np.allclose(x, y, rtol=1e-6))
    return bool(np.abs(x - y * x.sum() / y.sum()).sum() <= 0.03 * np.abs(x).sum())


class Choice:
    """The variables of a sheet, with their rows in the sheet's order.

    Args:
        told: by variable, the columns that the user named.
        dates: the columns that hold the time.
        dt: the days in a row, if that is known.

    Attributes:
        others: alternatives to the chosen `variables`.
        extremes: of temperature.
        passed_over: by label, why a column that looks like a variable is not used.
        problems: what the user must settle.
    """

    def __init__(
        self,
        sheet: Sheet,
        layout: FileLayout,
        options: ReadOptions,
        told: dict[str, list[int]],
        dates: set[int],
        dt: float | None,
    ) -> None:
        self._sheet, self._layout, self._options, self._dt = sheet, layout, options, dt
        self.variables: dict[str, Series] = {}
        self.others: list[Series] = []
        self.passed_over: dict[str | int, str] = {}
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self._values: dict[int, np.ndarray] = {}
        self._meanings = [_meaning(sheet, column) for column in range(len(sheet.cells))]
        taken = dates | {column for found in told.values() for column in found}
        self._free = [column for column in range(len(sheet.cells)) if column not in taken]
        self._settled = {name: found for name, found in layout.columns.items() if not taken & set(found)}
        self._settled |= {name: found for name, found in told.items() if found and name != "date"}
        self._name_the_unnamed()
        candidates = [column for name in (*VARIABLES, *_ROLES) for column in self._candidates(name)]
        columns = {*candidates, *(column for found in self._settled.values() for column in found)}
        self._reader = NumberReader(sheet, sorted(columns), options, preamble.stated_codes(sheet.preamble))
        ends = {name: self._settled.get(name) or self._candidates(name)[:1] for name in ("tmax", "tmin")}
        self.extremes = [self._series(name, found) for name, found in ends.items() if found]
        for variable in VARIABLES:
            self._choose(variable, ends["tmax"] + ends["tmin"] if variable == "temp" and all(ends.values()) else [])
        for doubt in unit_doubts(self.variables, dt or 1.0, set(options.scale)):
            (self.problems if doubt.grave else self.warnings).append(doubt.text)
        for column in self._free:
            if self._meanings[column].variable == preamble.OTHER:
                self.passed_over[sheet.label(column)] = "the file describes it as something else"

    @property
    def unused(self) -> list[str | int]:
        """The labels of the columns of numbers that give no variable."""
        used = [
            x for own in self.variables.values() for x in (own.label if isinstance(own.label, list) else [own.label])
        ]
        numeric = [column for column in self._free if holds_numbers(self._sheet.cells[column][:200])]
        return [label for label in map(self._sheet.label, numeric) if label not in used]

    def _name_the_unnamed(self) -> None:
        """A lone column called "value", or with no name, takes its meaning from the rest of the source."""
        sheet, meanings = self._sheet, self._meanings
        if any(self._candidates(name) for name in (*VARIABLES, *_ROLES)):
            return
        numeric = [i for i in self._free if not meanings[i].variable and holds_numbers(sheet.cells[i])]
        if len(unnamed := [i for i in numeric if meanings[i].generic] or numeric) != 1:
            return
        own = meanings[unnamed[0]]
        if own.unit and own.unit.is_volume:
            meanings[unnamed[0]] = Meaning("flow", 0, own.unit)
        elif own.generic or not sheet.names:
            told = _told_by_a_label(sheet)
            told = told if told.variable else preamble.described_variable(sheet.preamble)
            if told.variable:
                meanings[unnamed[0]] = told._replace(
                    unit=own.unit if own.unit and own.unit.suits(told.variable) else told.unit
                )

    def _candidates(self, variable: str) -> list[int]:
        """The free columns that may hold it, the likeliest first."""
        if self._layout.columns or _ROLES.get(variable, variable) in self._options.columns:
            return []
        named = [column for column in self._free if self._meanings[column].variable == variable]
        found = [column for column in named if _is_numeric_or_empty(self._sheet.cells[column])]
        return sorted(found, key=lambda column: self._meanings[column].rank)

    def _unit(self, variable: str, column: int) -> Unit | None:
        role, meaning, sheet = _ROLES.get(variable, variable), self._meanings[column], self._sheet
        if role in self._options.units:
            given = parse_unit(self._options.units[role])
            if meaning.unit and given and meaning.unit.show(self._dt) != given.show(self._dt):
                self.warnings.append(
                    f"Column {sheet.label(column)!r} says {meaning.unit.show(self._dt)}, but is read as "
                    f"{given.show(self._dt)}, as asked."
                )
            return given
        if meaning.unit and meaning.unit.suits(variable):
            return meaning.unit
        if role in self._layout.units or meaning.odd_unit:
            return self._layout.units.get(role)
        return preamble.unit_in_text(sheet.preamble, sheet.name(column) or str(column), role)

    def _series(self, variable: str, columns: list[int]) -> Series:
        """Several columns are summed, or averaged if they are temperatures."""
        role, sheet = _ROLES.get(variable, variable), self._sheet
        units = {self._unit(variable, column) for column in columns}
        if len(units) > 1:
            raise InputError(
                f"The columns of {role} differ in their units. Give --unit {role}=UNIT if they are in one."
            )
        for column in set(columns) - set(self._values):
            traces = preamble.stated_traces(sheet.descriptions.get(column, "")) if role == "precip" else None
            self._values[column] = self._reader(column, traces)
        values = np.sum([self._values[column] for column in columns], axis=0) / (len(columns) if role == "temp" else 1)
        values = values * self._options.scale.get(role, 1) + self._options.offset.get(role, 0)
        labels = [sheet.label(column) for column in columns]
        series = Series(variable, labels if len(labels) > 1 else labels[0], units.pop(), values)
        series.sign = -1 if role in self._layout.negative and role not in self._options.scale else 1
        meaning = self._meanings[columns[0]]
        unsure = meaning.odd_unit or (meaning.rate and self._dt != 1)
        if series.unit is None and role != "flow" and not unsure:  # Where a file is silent, it has mm and °C.
            in_kelvin = role == "temp" and series.known.size and 180 < series.known.min() <= series.known.max() < 335
            series.unit, series.assumed = MM if role != "temp" else Unit("K") if in_kelvin else CELSIUS, True
        return series

    def _fault(self, series: Series) -> str | None:
        return fault_of(series, len(series.values) * (self._dt or 1), series.variable in self._options.scale)

    def _groups(self, variable: str, last_resort: list[int]) -> Iterator[list[list[int]]]:
        """Sets of equally likely rivals, the likeliest first. Each rival is a list of columns."""
        if variable in self._settled:
            yield [self._settled[variable]]
            return
        if variable in self._layout.modelled:
            self.passed_over |= {self._sheet.label(column): "it is modelled" for column in self._candidates(variable)}
            return
        for _, columns in groupby(self._candidates(variable), lambda column: self._meanings[column].rank):
            yield [[column] for column in columns]
        if last_resort and variable not in self._options.columns:
            yield [last_resort]

    def _rivals(self, variable: str, last_resort: list[int]) -> list[tuple[Series, list[int]]]:
        """The likeliest that have plausible values, each with its columns; or else one that has not."""
        rejected: list[tuple[Series, list[int]]] = []
        for group in self._groups(variable, last_resort):
            rivals = [(self._series(variable, columns), columns) for columns in group]
            sound = [rival for rival in rivals if rival[0].known.size and not self._fault(rival[0])]
            rejected += [rival for rival in rivals if not any(rival is own for own in sound)]
            # A column that is well named may only have a wrong unit or sign, so no worse one takes its place.
            if sound or any(x.known.size and len(str(x.label)) > 2 for x, _ in rivals):
                break
        else:
            sound = []
        for series, _ in rejected:
            self.passed_over[str(series.label)] = "its values are implausible" if series.known.size else "it is empty"
        # An empty flow is kept, since rows that wait for their flow have one.
        fallback = [rival for rival in rejected if rival[0].known.size] or rejected * (variable == "flow")
        if not sound and fallback:
            del self.passed_over[str(fallback[0][0].label)]
        return sound or fallback[:1]

    def _with_snow(self, rivals: list[tuple[Series, list[int]]]) -> list[tuple[Series, list[int]]]:
        """Beside snowfall, rain is not all the precipitation."""
        snow = [column for column in self._candidates("snow") if self._series("snow", [column]).known.any()]
        whole = [rival for rival in rivals if not is_rain_alone(self._sheet.name(rival[1][0]))]
        if not snow or whole:
            return whole if snow else rivals
        (rain, columns), snowfall = rivals[0], self._series("snow", snow[:1])
        # A total of snowfall may be its depth. A rate, or one that says so, is water.
        words = f"{self._sheet.name(snow[0])} {self._sheet.descriptions.get(snow[0], '')}".lower()
        is_water = snowfall.unit and ("water" in words or (snowfall.unit.amount == "mm" and not snowfall.unit.is_total))
        if is_water and snowfall.unit == rain.unit:
            return [(self._series("precip", columns + snow[:1]), columns + snow[:1])]
        self.problems.append(
            f"Column {rain.label!r} is rain, and {snowfall.label!r} may be the rest of the precipitation. If that is "
            f"water in the same unit, give --column 'precip={rain.label} + {snowfall.label}' (columns=); if not, "
            f"--column 'precip={rain.label}'."
        )
        return rivals

    def _choose(self, variable: str, last_resort: list[int]) -> None:
        if not (rivals := self._rivals(variable, last_resort)):
            return
        if variable == "precip":
            rivals = self._with_snow(rivals)
        rivals.sort(key=lambda rival: not rival[0].unit or rival[0].unit.is_volume)  # A flow in mm needs no area.
        chosen = self.variables[variable] = rivals[0][0]
        self.others += [series for series, _ in rivals[1:]]
        if odd := next((series for series, _ in rivals[1:] if not _agree(chosen, series)), None):
            self.problems.append(
                f"Columns {chosen.label!r} and {odd.label!r} both look like {VARIABLES[variable]}, and they "
                f"disagree. Choose one with --column {variable}=NAME (columns=)."
            )
        self._doubt_the_name(chosen, rivals[0][1][0])
        if chosen.unit is None:
            self._ask_for_unit(chosen, self._meanings[rivals[0][1][0]].odd_unit)
        if fault := self._fault(chosen):
            self.problems.append(fault)

    def _doubt_the_name(self, chosen: Series, column: int) -> None:
        variable, best = chosen.variable, self._candidates(chosen.variable)[:1]
        if column not in self._candidates(variable):
            return
        remedy = f"Confirm it or name another with --column {variable}=NAME, or give --column {variable}=none."
        if self._meanings[column].rank >= 3 > self._meanings[best[0]].rank:
            self.warnings.append(
                f"Column {chosen.label!r} is read in place of {self._sheet.label(best[0])!r}. {remedy}"
            )
        elif self._meanings[column].rank >= 2 and {"total", "et"} <= set(words_of(self._sheet.name(column))):
            self.warnings.append(f"Column {chosen.label!r} is read as PET, but may be the actual evaporation. {remedy}")

    def _ask_for_unit(self, series: Series, odd: str) -> None:
        """Only a flow beside precipitation that bears it out is taken to be in mm."""
        name, area, rain = series.variable, self._options.area_km2, self.variables.get("precip")
        remedy = f"Give --unit {name}=UNIT (units=), such as {_USUAL_UNITS.get(name, 'mm, mm/d, mm/h or in')}."
        own_format = str(series.label).strip().lower() == "flow"
        if odd:
            self.problems.append(
                f"Column {series.label!r} has the unit {odd!r}, which is not known for {VARIABLES[name]}. {remedy} "
                f"--scale {name}=FACTOR converts to one of those."
            )
        elif name != "flow":
            self.problems.append(f"Column {series.label!r} is a rate, but does not say for what time. {remedy}")
        elif not series.known.size:
            series.unit, series.assumed = MM, True
        elif rain is None or (not own_format and (area or series.known.mean() > 1.5 * rain.known.mean())):
            self.problems.append(f"Column {series.label!r} gives no unit for the flow. {remedy}")
        else:
            series.unit, series.assumed = MM, True
            if not own_format or area:
                self.warnings.append(
                    f"Column {series.label!r} gives no unit, and is taken as mm per step. If it is not: {remedy}"
                )
