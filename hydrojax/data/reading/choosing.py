"""Choose the columns of a sheet that give each variable.

Columns that the user names, or that a published layout fixes, are taken as they are. Otherwise the columns whose
meaning is the variable are tried in order of rank, and those with no values or implausible ones are passed over. What
is still in doubt then becomes a warning, or a problem that the user must settle.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrojax.data.checks import VARIABLES
from hydrojax.data.reading.columns import SeriesReader
from hydrojax.data.reading.descriptions import OTHER_QUANTITY
from hydrojax.data.reading.layouts import FileLayout
from hydrojax.data.reading.meanings import column_meaning, name_lone_column
from hydrojax.data.reading.names import EVAPORATION_RANK, PARTIAL_RANK, is_rain_alone, words_of
from hydrojax.data.reading.numbers import holds_numbers, is_blank
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.series import VARIABLE_OF_PART, SourceSeries, catchment_variable, fault_of, unit_doubts
from hydrojax.data.reading.sheet import Cells, ColumnLabel, Sheet, has_date_dtype
from hydrojax.data.units import MM

# The units that a message offers. Other variables are depths.
_USUAL_UNITS = {"flow": "m3/s, l/s, ft3/s, ML/d or mm", "temp": "degC or degF"}
_USUAL_DEPTH_UNITS = "mm, mm/d, mm/h or in"
# Two flows in different units are one series if, scaled to the same total, they differ by no more than this share.
_ROUNDING_TOLERANCE = 0.03
# A flow with no unit is not taken to be in mm if its mean is more than this many times that of the precipitation.
_HIGHEST_RUNOFF_RATIO = 1.5
# Whether an unused column holds numbers is judged by this many rows.
_ROWS_JUDGED = 200


class _Candidate(NamedTuple):
    """A `series` that may be chosen for a variable, and the `columns` that it was read from."""

    series: SourceSeries
    columns: list[int]


def _is_numeric_or_empty(cells: Cells) -> bool:
    if cells.dtype != object:
        return not has_date_dtype(cells)
    return holds_numbers(cells) or all(map(is_blank, pd.unique(cells)))


def _agree(first: SourceSeries, second: SourceSeries) -> bool:
    """Tell whether two series are the same where both have values. Flows may be in two units, and rounded."""
    in_both = ~np.isnan(first.values + second.values)
    values = first.values[in_both]
    others = second.values[in_both]
    if first.variable != "flow" or first.unit == second.unit or not others.any():
        return bool(in_both.any() and np.allclose(values, others, rtol=1e-6))
    rescaled = others * values.sum() / others.sum()
    return bool(np.abs(values - rescaled).sum() <= _ROUNDING_TOLERANCE * np.abs(values).sum())


def _needs_unit_or_area(candidate: _Candidate) -> bool:
    unit = candidate.series.unit
    return unit is None or unit.is_volume


class ColumnChoice:
    """The variables of a sheet, which are chosen when this is built. Their rows are in the sheet's order.

    Args:
        sheet: the sheet to choose from.
        layout: what its published format settles, if it has one.
        options: the options of `read`.
        given_columns: by variable, the columns of this sheet that the user named.
        date_columns: the columns that hold the time.
        dt: the days in a row, or None if that is not known.

    Attributes:
        variables: the series that was chosen for each variable that the sheet has.
        alternatives: series that were as likely as a chosen one.
        extremes: the series of maximum and of minimum temperature, as far as the sheet has them.
        passed_over: by label, why a column that looks like a variable is not used.
        problems: messages on what the user must settle. `read` refuses a source that has any.
        warnings: messages on what was taken, but may be wrong.
    """

    def __init__(
        self,
        sheet: Sheet,
        layout: FileLayout,
        options: ReadOptions,
        given_columns: dict[str, list[int]],
        date_columns: set[int],
        dt: float | None,
    ) -> None:
        self.variables: dict[str, SourceSeries] = {}
        self.alternatives: list[SourceSeries] = []
        self.extremes: list[SourceSeries] = []
        self.passed_over: dict[ColumnLabel, str] = {}
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self._sheet = sheet
        self._layout = layout
        self._options = options
        self._dt = dt

        # A free column may be chosen by its meaning. A fixed one was given its variable by the layout or by the user.
        taken = date_columns.union(*given_columns.values())
        self._free_columns = [column for column in range(len(sheet.cells)) if column not in taken]
        self._fixed_columns = {name: columns for name, columns in layout.columns.items() if taken.isdisjoint(columns)}
        self._fixed_columns |= {name: columns for name, columns in given_columns.items() if columns and name != "date"}

        self._meanings = [column_meaning(sheet, column) for column in range(len(sheet.cells))]
        if not self._all_likely_columns():
            name_lone_column(sheet, self._meanings, self._free_columns)
        readable = self._all_likely_columns().union(*self._fixed_columns.values())
        self._reader = SeriesReader(sheet, layout, options, self._meanings, sorted(readable), dt, self.warnings)
        self._choose_all()

    @property
    def unused(self) -> list[ColumnLabel]:
        """The labels of the columns of numbers that give no variable."""
        sheet = self._sheet
        used = [label for series in self.variables.values() for label in series.column_labels]
        numeric = [column for column in self._free_columns if holds_numbers(sheet.cells[column][:_ROWS_JUDGED])]
        return [label for label in map(sheet.label, numeric) if label not in used]

    def _rank(self, column: int) -> float:
        return self._meanings[column].rank

    def _likely_columns(self, variable: str) -> list[int]:
        """Return the free columns whose meaning is this variable, the likeliest first.

        There are none if the layout fixes the columns, or if the option `columns` has an entry for the variable.
        """
        if self._layout.columns or catchment_variable(variable) in self._options.columns:
            return []
        named = [column for column in self._free_columns if self._meanings[column].variable == variable]
        usable = [column for column in named if _is_numeric_or_empty(self._sheet.cells[column])]
        return sorted(usable, key=self._rank)

    def _all_likely_columns(self) -> set[int]:
        return {column for variable in (*VARIABLES, *VARIABLE_OF_PART) for column in self._likely_columns(variable)}

    def _extreme_columns(self, extreme: str) -> list[int]:
        """Return the column of "tmax" or of "tmin" in a list, which is empty if there is none."""
        return self._fixed_columns.get(extreme) or self._likely_columns(extreme)[:1]

    def _fault(self, series: SourceSeries) -> str | None:
        days = len(series.values) * (self._dt or 1)
        return fault_of(series, days, is_scaled=series.variable in self._options.scale)

    def _choose_all(self) -> None:
        for extreme in ("tmax", "tmin"):
            if columns := self._extreme_columns(extreme):
                self.extremes.append(self._reader.read(extreme, columns))
        for variable in VARIABLES:
            self._choose(variable)
        for doubt in unit_doubts(self.variables, self._dt or 1.0, scaled=set(self._options.scale)):
            messages = self.problems if doubt.stops_reading else self.warnings
            messages.append(doubt.message)
        for column in self._free_columns:
            if self._meanings[column].variable == OTHER_QUANTITY:
                self.passed_over[self._sheet.label(column)] = "the file describes it as something else"

    def _choose(self, variable: str) -> None:
        """Choose the series of one variable, if the sheet has it, and record any doubts about it."""
        candidates = self._best_candidates(variable)
        if not candidates:
            return
        if variable == "precip":
            candidates = self._with_snowfall(candidates)
        chosen, *rest = sorted(candidates, key=_needs_unit_or_area)  # A flow in mm comes first, as it needs no area.
        alternatives = [candidate.series for candidate in rest]
        self.variables[variable] = chosen.series
        self.alternatives += alternatives

        if differing := next((series for series in alternatives if not _agree(chosen.series, series)), None):
            self.problems.append(
                f"Columns {chosen.series.label!r} and {differing.label!r} both look like {VARIABLES[variable]}, and "
                f"they disagree. Choose one with --column {variable}=NAME (columns=)."
            )
        self._warn_of_unsure_name(chosen.series, chosen.columns[0])
        if chosen.series.unit is None:
            self._assume_or_ask_for_unit(chosen.series, self._meanings[chosen.columns[0]].unknown_unit)
        if fault := self._fault(chosen.series):
            self.problems.append(fault)

    def _ranked_groups(self, variable: str) -> list[list[list[int]]]:
        """Return groups of equally likely candidates, the likeliest group first. A candidate is a list of columns."""
        if variable in self._fixed_columns:
            return [[self._fixed_columns[variable]]]
        likely = self._likely_columns(variable)
        if variable in self._layout.modelled:
            self.passed_over |= {self._sheet.label(column): "it is modelled" for column in likely}
            return []
        groups = [[[column] for column in columns] for _, columns in groupby(likely, self._rank)]
        if variable == "temp" and len(self.extremes) == 2 and variable not in self._options.columns:
            # The last resort is the mean of the maximum and the minimum.
            groups.append([self._extreme_columns("tmax") + self._extreme_columns("tmin")])
        return groups

    def _best_candidates(self, variable: str) -> list[_Candidate]:
        """Return the likeliest candidates that have plausible values.

        If there are none, return the likeliest with implausible values, so that its fault is reported.
        """
        plausible: list[_Candidate] = []
        rejected: list[_Candidate] = []
        for group in self._ranked_groups(variable):
            candidates = [_Candidate(self._reader.read(variable, columns), columns) for columns in group]
            for candidate in candidates:
                if candidate.series.is_empty or self._fault(candidate.series):
                    rejected.append(candidate)
                else:
                    plausible.append(candidate)
            # A column that is well named may only have a wrong unit or sign, so no worse one takes its place.
            is_well_named = any(not series.is_empty and len(str(series.label)) > 2 for series, _ in candidates)
            if plausible or is_well_named:
                break
        for series, _ in rejected:
            self.passed_over[str(series.label)] = "it is empty" if series.is_empty else "its values are implausible"
        if plausible:
            return plausible

        fallbacks = [candidate for candidate in rejected if not candidate.series.is_empty]
        if not fallbacks and variable == "flow":  # An empty flow is kept, since rows that wait for their flow have one.
            fallbacks = rejected
        if fallbacks:
            del self.passed_over[str(fallbacks[0].series.label)]
        return fallbacks[:1]

    def _is_water_equivalent(self, snowfall: SourceSeries, column: int) -> bool:
        """Tell whether snowfall is surely given as water. A total may be its depth, but a rate in mm is water."""
        if snowfall.unit is None:
            return False
        heading = f"{self._sheet.name(column)} {self._sheet.descriptions.get(column, '')}".lower()
        return "water" in heading or (snowfall.unit.amount == "mm" and not snowfall.unit.is_total)

    def _with_snowfall(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """Revise the candidates for precipitation if the sheet has snowfall, beside which rain is not all of it.

        A column of all precipitation is preferred. Otherwise the snowfall is added to the rain, or the user is asked.
        """
        snow_columns = [
            column for column in self._likely_columns("snow") if self._reader.read("snow", [column]).known_values.any()
        ]
        if not snow_columns:
            return candidates
        totals = [candidate for candidate in candidates if not is_rain_alone(self._sheet.name(candidate.columns[0]))]
        if totals:
            return totals
        rain, rain_columns = candidates[0]
        snow_column = snow_columns[0]
        snowfall = self._reader.read("snow", [snow_column])
        if self._is_water_equivalent(snowfall, snow_column) and snowfall.unit == rain.unit:
            columns = [*rain_columns, snow_column]
            return [_Candidate(self._reader.read("precip", columns), columns)]
        self.problems.append(
            f"Column {rain.label!r} is rain, and {snowfall.label!r} may be the rest of the precipitation. If that is "
            f"water in the same unit, give --column 'precip={rain.label} + {snowfall.label}' (columns=); if not, "
            f"--column 'precip={rain.label}'."
        )
        return candidates

    def _warn_of_unsure_name(self, chosen: SourceSeries, column: int) -> None:
        """Warn if a poorly named column has replaced a well named one, or if a PET may be the actual evaporation."""
        variable = chosen.variable
        likely = self._likely_columns(variable)
        if column not in likely:
            return
        best_named = likely[0]
        remedy = f"Confirm it or name another with --column {variable}=NAME, or give --column {variable}=none."
        if self._rank(column) >= PARTIAL_RANK > self._rank(best_named):
            self.warnings.append(
                f"Column {chosen.label!r} is read in place of {self._sheet.label(best_named)!r}. {remedy}"
            )
        elif self._rank(column) >= EVAPORATION_RANK and {"total", "et"} <= set(words_of(self._sheet.name(column))):
            self.warnings.append(f"Column {chosen.label!r} is read as PET, but may be the actual evaporation. {remedy}")

    def _assume_or_ask_for_unit(self, series: SourceSeries, unknown_unit: str) -> None:
        """Settle a series that has no unit. Only a flow is taken to be in mm, if nothing speaks against that."""
        variable = series.variable
        remedy = f"Give --unit {variable}=UNIT (units=), such as {_USUAL_UNITS.get(variable, _USUAL_DEPTH_UNITS)}."
        if unknown_unit:
            self.problems.append(
                f"Column {series.label!r} has the unit {unknown_unit!r}, which is not known for {VARIABLES[variable]}. "
                f"{remedy} --scale {variable}=FACTOR converts to one of those."
            )
        elif variable != "flow":
            self.problems.append(f"Column {series.label!r} is a rate, but does not say for what time. {remedy}")
        elif series.is_empty:
            series.assume_unit(MM)
        else:
            self._assume_or_ask_for_flow_unit(series, remedy)

    def _assume_or_ask_for_flow_unit(self, flow: SourceSeries, remedy: str) -> None:
        """Take a flow to be in mm only beside precipitation, and only if it is named "flow" or could be in mm.

        "flow" is the name in hydrojax's own files, which are in mm. A user who gives an area may well have a volume.
        """
        precip = self.variables.get("precip")
        has_own_name = str(flow.label).strip().lower() == "flow"
        has_area = bool(self._options.area_km2)
        if precip is None:
            is_in_mm = False
        elif has_own_name:
            is_in_mm = True
        else:
            is_too_large = flow.known_values.mean() > _HIGHEST_RUNOFF_RATIO * precip.known_values.mean()
            is_in_mm = not (has_area or is_too_large)
        if not is_in_mm:
            self.problems.append(f"Column {flow.label!r} gives no unit for the flow. {remedy}")
            return
        flow.assume_unit(MM)
        if has_area or not has_own_name:
            self.warnings.append(
                f"Column {flow.label!r} gives no unit, and is taken as mm per step. If it is not: {remedy}"
            )
