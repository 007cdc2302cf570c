"""Tell what a column of a sheet holds, by weighing its name against what the source says of it."""

import pandas as pd

from hydrojax.data.checks import VARIABLES
from hydrojax.data.reading.descriptions import OTHER_QUANTITY, meaning_of_description, meaning_of_preamble
from hydrojax.data.reading.names import DESCRIBED_RANK, USUAL_RANK, WORD, ColumnMeaning, compact_name, meaning_of
from hydrojax.data.reading.numbers import holds_numbers
from hydrojax.data.reading.series import VARIABLE_OF_PART
from hydrojax.data.reading.sheet import Sheet
from hydrojax.data.units import parse_unit

# Only the end of a longer text is searched for a variable.
_LONGEST_CONSTANT_TEXT = 200


def column_meaning(sheet: Sheet, column: int) -> ColumnMeaning:
    """Tell what a column holds. Its description overrules a short or unsure name, and may add a unit to any name."""
    name = sheet.name(column)
    named = meaning_of(name, sheet.units.get(column, ""))
    described = meaning_of_description(sheet.descriptions.get(column, "").replace("_", " "))
    name_is_unsure = named.rank > USUAL_RANK or len(compact_name(name)) <= 2

    if described.variable == OTHER_QUANTITY:
        if not named.variable or (described.unit and described.unit.suits(named.variable)):
            return named
        # Even a sure name of a temperature does not say that it is that of the air.
        is_overruled = name_is_unsure or named.variable == "temp"
        return ColumnMeaning(OTHER_QUANTITY) if is_overruled else named

    unit = named.unit or described.unit
    if unit is None:
        return named
    # A description does not turn a named variable into a mere part, such as snowfall or a maximum temperature.
    names_another = described.variable != named.variable and described.variable not in VARIABLE_OF_PART
    description_counts = named.variable is None or (name_is_unsure and names_another)
    if description_counts and described.variable and unit.suits(described.variable):
        return ColumnMeaning(described.variable, DESCRIBED_RANK, unit)
    if named.variable and not named.unknown_unit and unit.suits(named.variable):
        return named._replace(unit=unit, is_bare_rate=False)
    return named


def _meaning_of_constant_column(sheet: Sheet) -> ColumnMeaning | None:
    """Find a variable in a column that has one text throughout, such as an address that ends in "rainfall-t-900-mm"."""
    for cells in sheet.cells:
        if cells.dtype != object or cells[0] != cells[-1] or len(pd.unique(cells)) > 1:
            continue
        words = WORD.findall(cells[0][-_LONGEST_CONSTANT_TEXT:].lower())
        variable = meaning_of_description(" ".join(words)).variable
        if variable in VARIABLES:
            units = (parse_unit(word) for word in reversed(words) if len(word) > 1)
            suitable = (unit for unit in units if unit and unit.suits(variable))
            return ColumnMeaning(variable, unit=next(suitable, None))
    return None


def name_lone_column(sheet: Sheet, meanings: list[ColumnMeaning], free_columns: list[int]) -> None:
    """Give a lone column of numbers its meaning from the rest of the source, if it is called "value" or has no name.

    A lone column whose unit is a volume is a flow, whatever its name.

    Args:
        sheet: a sheet in which no column is known by its name.
        meanings: the meaning of each of its columns. The lone column's is replaced.
        free_columns: the columns that hold no dates and that the user has not named.
    """
    numeric = [
        column for column in free_columns if not meanings[column].variable and holds_numbers(sheet.cells[column])
    ]
    unnamed = [column for column in numeric if meanings[column].is_generic] or numeric
    if len(unnamed) != 1:
        return
    column = unnamed[0]
    own_unit = meanings[column].unit
    if own_unit and own_unit.is_volume:
        meanings[column] = ColumnMeaning("flow", unit=own_unit)
    elif meanings[column].is_generic or not sheet.names:
        meaning = _meaning_of_constant_column(sheet) or meaning_of_preamble(sheet.preamble)
        if meaning.variable:
            keeps_own_unit = own_unit and own_unit.suits(meaning.variable)
            meanings[column] = meaning._replace(unit=own_unit) if keeps_own_unit else meaning
