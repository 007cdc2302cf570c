"""Find the columns that a user names, and read columns as a series with its unit."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from hydrojax.data.reading.descriptions import stated_traces, unit_in_preamble
from hydrojax.data.reading.layouts import FileLayout
from hydrojax.data.reading.names import ColumnMeaning
from hydrojax.data.reading.numbers import NumberReader
from hydrojax.data.reading.options import ReadOptions, WantedColumns
from hydrojax.data.reading.preamble import stated_codes
from hydrojax.data.reading.series import SourceSeries, catchment_variable
from hydrojax.data.reading.sheet import Sheet
from hydrojax.data.units import CELSIUS, MM, Unit, parse_unit
from hydrojax.errors import InputError

# Temperatures with no stated unit are in kelvin if they all lie between these.
_LOWEST_KELVIN = 180
_HIGHEST_KELVIN = 335


def find_columns(sheet: Sheet, wanted: WantedColumns, is_only_source: bool) -> list[int] | None:
    """Return the positions of the columns that one entry of the option `columns` names.

    The list is empty if the entry asks for no column. The result is None if the sheet lacks one of them, since the
    entry may be about another source. Among several sources, a position counts only for a sheet with no header.
    """
    if wanted is None or wanted == "none":
        return []
    names = [name.strip().casefold() for name in sheet.names or ()]
    allows_positions = is_only_source or not sheet.names
    items = wanted if isinstance(wanted, list | tuple) else [wanted]
    columns = []
    for item in items:
        text = str(item).strip().casefold()
        if names.count(text) > 1:
            raise InputError(f"Several columns are named {item!r}. Give the position of one, counting from 0.")
        if text in names:
            columns.append(names.index(text))
        elif text.isdecimal() and int(text) < len(sheet.cells) and allows_positions:
            columns.append(int(text))
        else:
            return None
    return columns


def _usual_temperature_unit(values: Float[np.ndarray, " known"]) -> Unit:
    in_kelvin = values.size and values.min() > _LOWEST_KELVIN and values.max() < _HIGHEST_KELVIN
    return Unit("K") if in_kelvin else CELSIUS


class SeriesReader:
    """Reads columns of one sheet as series. The cells of each column are parsed only once.

    Args:
        sheet: the sheet whose columns are read.
        layout: what its published format settles, if it has one.
        options: the options of `read`.
        meanings: the meaning of each column of the sheet.
        columns: all the columns that may be read. They settle the decimal mark together.
        dt: the days in a row, or None if that is not known.
        warnings: a list to which a warning is added whenever the user's unit overrules that of a column.
    """

    def __init__(
        self,
        sheet: Sheet,
        layout: FileLayout,
        options: ReadOptions,
        meanings: list[ColumnMeaning],
        columns: Iterable[int],
        dt: float | None,
        warnings: list[str],
    ) -> None:
        self._sheet = sheet
        self._layout = layout
        self._options = options
        self._meanings = meanings
        self._dt = dt
        self._warnings = warnings
        self._number_reader = NumberReader(sheet, columns, options, stated_codes(sheet.preamble))
        self._parsed: dict[int, Float[np.ndarray, " row"]] = {}

    def read(self, variable: str, columns: list[int]) -> SourceSeries:
        """Read columns as one series of a variable. Several are summed, or averaged if they are temperatures."""
        # The options and the layout speak of "temp" for "tmax" and "tmin" too, and of "precip" for "snow".
        main_variable = catchment_variable(variable)
        units = {self._unit(variable, column) for column in columns}
        if len(units) > 1:
            raise InputError(
                f"The columns of {main_variable} differ in their units. Give --unit {main_variable}=UNIT if they are "
                "in one."
            )
        labels = [self._sheet.label(column) for column in columns]
        label = labels if len(labels) > 1 else labels[0]
        series = SourceSeries(variable, label, units.pop(), self._values(main_variable, columns))
        if main_variable in self._layout.negative and main_variable not in self._options.scale:
            series.sign = -1

        # Where a source is silent, forcing is in mm and in °C or kelvin. A flow has too many usual units for that.
        meaning = self._meanings[columns[0]]
        hints_at_other_unit = meaning.unknown_unit or (meaning.is_bare_rate and self._dt != 1)
        if series.unit is None and main_variable != "flow" and not hints_at_other_unit:
            series.assume_unit(_usual_temperature_unit(series.known_values) if main_variable == "temp" else MM)
        return series

    def _values(self, main_variable: str, columns: list[int]) -> Float[np.ndarray, " row"]:
        """Return the sum or the mean of the columns, after the user's scale and offset."""
        for column in set(columns) - set(self._parsed):
            traces = stated_traces(self._sheet.descriptions.get(column, "")) if main_variable == "precip" else None
            self._parsed[column] = self._number_reader.read(column, traces)
        values = np.sum([self._parsed[column] for column in columns], axis=0)
        if main_variable == "temp":
            values = values / len(columns)
        return values * self._options.scale.get(main_variable, 1) + self._options.offset.get(main_variable, 0)

    def _unit(self, variable: str, column: int) -> Unit | None:
        """Return a column's unit from the first that gives one: the user, the column, the layout, the preamble."""
        main_variable = catchment_variable(variable)
        meaning = self._meanings[column]
        if main_variable in self._options.units:
            given = parse_unit(self._options.units[main_variable])
            if meaning.unit and given and meaning.unit.show(self._dt) != given.show(self._dt):
                self._warnings.append(
                    f"Column {self._sheet.label(column)!r} says {meaning.unit.show(self._dt)}, but is read as "
                    f"{given.show(self._dt)}, as asked."
                )
            return given
        if meaning.unit and meaning.unit.suits(variable):
            return meaning.unit
        if main_variable in self._layout.units:
            return self._layout.units[main_variable]
        if meaning.unknown_unit:
            return None
        return unit_in_preamble(self._sheet.preamble, self._sheet.name(column) or str(column), main_variable)
