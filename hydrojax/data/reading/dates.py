"""Find the columns that hold a sheet's dates, and read them: one column or several, in any usual spelling."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrojax.data.calendars import dates_from_day_of_year, dates_from_parts
from hydrojax.data.reading.date_order import days_from_texts, days_from_three_columns
from hydrojax.data.reading.date_patterns import (
    DATE,
    MONTH_PATTERN,
    find_date,
    month_number,
    named_date_parts,
    names_a_whole_date,
)
from hydrojax.data.reading.names import compact_name
from hydrojax.data.reading.numbers import parse_number, plain_numbers
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Cells, Sheet, Texts, Times, excerpt, has_date_dtype
from hydrojax.data.reading.time_of_day import (
    SECOND,
    TimeStamps,
    add_hour_columns,
    add_time_texts,
    has_time_of_day,
    holds_times_of_day,
)
from hydrojax.errors import InputError

# A cell is cut to this length before a pattern is tried on it.
_LONGEST_CELL = 60
# A spreadsheet counts its days from this one. Numbers between the two limits, from 1901 to 2201, are taken for dates.
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "s")
_LOWEST_DAY_NUMBER = 366
_HIGHEST_DAY_NUMBER = 110_000
_MINUTES_IN_A_DAY = 1440

# Matches an ISO date with no zone: "2001-03-04", "2001-03-04 06:30" or "2001-03-04T06:30:00".
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?")
# Matches a month of a year, in either order.
_YEAR_AND_MONTH = re.compile(
    # The year first: "2001-03", "2001M3", "200103" or "2001 Mar".
    rf"\s*(?:(?P<year_first>[12][0-9]{{3}})(?:[-/ m]|(?=[01][0-9]))(?P<month_last>[01]?[0-9]|{MONTH_PATTERN})"
    # The month first: "03/2001" or "Mar 2001".
    rf"|(?P<month_first>[01]?[0-9]|{MONTH_PATTERN})[-/ ](?P<year_last>[12][0-9]{{3}}))\s*",
    re.IGNORECASE,
)
# Matches a format in a column's heading: "dd/mm/yy", "mm-dd-yy", the French "jj/mm/aa" or the German "tt.mm.jj".
_FORMAT_IN_HEADING = re.compile(r"\b(?P<day_and_month>dd?\W?mm|mm?\W?dd|jj\W?mm|tt\W?mm)\W?(yy|aa|jj)")
# Matches a name that suits the time of a row, such as "datum" or "start_time", or an empty name; but not "issued".
_NAME_OF_A_TIME = re.compile("dat|time|zeit|fecha|^$")


class FoundDates(NamedTuple):
    """The `stamps` of a sheet's rows, and the `columns` that they were read from."""

    stamps: TimeStamps
    columns: set[int]


def _read_in_format(sheet: Sheet, texts: Texts, date_format: str) -> TimeStamps:
    """Read dates in the user's format. If that has a zone, they are converted to UTC."""
    try:
        times = pd.to_datetime([text.strip() for text in texts], format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"The date format {date_format!r} is invalid ({error}). Give one such as %d/%m/%Y.") from None
    if times.hasnans:
        row = np.argmax(times.isna())
        raise sheet.error_at(row, f"{excerpt(texts[row])} does not have the format {date_format}. Correct one of them.")
    has_zone = "%z" in date_format.lower()
    return TimeStamps(times.tz_localize(None).as_unit("s").to_numpy(), np.zeros(len(times)) if has_zone else None)


def _read_months(texts: Texts) -> Times | None:
    """Return the first day of each month, if all the texts are such as "2001-03" or "Mar 2001"."""
    years = []
    months = []
    for text in texts:
        found = _YEAR_AND_MONTH.fullmatch(text[:_LONGEST_CELL])
        if not found:
            return None
        month = found["month_first"] or found["month_last"]
        months.append(month_number(month) or int(month))
        years.append(int(found["year_first"] or found["year_last"]))
    days = dates_from_parts(years, months, 1)
    return None if np.isnat(days).any() else days


def _read_day_numbers(cells: Cells) -> Times | None:
    """Return the times, to the nearest minute, if all the cells can be a spreadsheet's day numbers."""
    day_numbers = plain_numbers(cells)
    if not np.all((day_numbers > _LOWEST_DAY_NUMBER) & (day_numbers < _HIGHEST_DAY_NUMBER)):
        return None
    minutes = np.rint(day_numbers * _MINUTES_IN_A_DAY).astype(int)
    return _SPREADSHEET_EPOCH + minutes * 60 * SECOND


def _dayfirst_by_heading(sheet: Sheet, column: int) -> bool | None:
    """Tell whether a heading such as "Date (dd/mm/yyyy)" puts the day first. Return None if it shows no format."""
    found = _FORMAT_IN_HEADING.search(f"{sheet.label(column)} {sheet.units.get(column)}".lower())
    return not found["day_and_month"].startswith("m") if found else None


def _read_any_spelling(sheet: Sheet, column: int, texts: Texts, dayfirst: bool | None) -> TimeStamps:
    """Read the `texts` of a column as days with or without a time, or else as months, or else as day numbers."""
    matches = [DATE.fullmatch(text[:_LONGEST_CELL]) for text in texts]
    dates = [match for match in matches if match]
    if not dates:
        months = _read_months(texts)
        if months is not None:
            return TimeStamps(months)
        has_leading_zero = texts[0].startswith("0")  # A spreadsheet writes none.
        times = None if has_leading_zero else _read_day_numbers(sheet.cells[column])
        if times is not None:
            sheet.notes.append("Dates are a spreadsheet's day numbers, counted from 1899-12-30.")
            return TimeStamps(times)
    if len(dates) < len(texts):
        row = matches.index(None)
        raise sheet.error_at(
            row, f"{excerpt(texts[row])} is not a date. Correct or remove the line, or give --date-format."
        )
    if dayfirst is None:
        dayfirst = _dayfirst_by_heading(sheet, column)
    days = days_from_texts(sheet, np.array([date["day"] for date in dates], dtype=object), texts, dayfirst)
    return add_time_texts(sheet, days, np.array([date["time"] or "" for date in dates], dtype=object))


def read_date_column(sheet: Sheet, column: int, options: ReadOptions) -> TimeStamps:
    """Read a column in which each cell is a whole date, with or without a time of day."""
    cells = sheet.cells[column]
    if has_date_dtype(cells):
        if np.isnat(cells).any():
            raise sheet.error_at(np.argmax(np.isnat(cells)), "the date is missing. Fill it in or remove the row.")
        return TimeStamps(pd.DatetimeIndex(cells).round("s").as_unit("s").to_numpy())
    texts = sheet.texts(column)
    if options.date_format:
        try:
            return _read_in_format(sheet, texts, options.date_format)
        except InputError:
            # If the dates are ISO and the format is not, it is meant for another of the files.
            if not all(map(_ISO_DATE.fullmatch, texts)) or options.date_format.startswith("%Y-%"):
                raise
    if sheet.year_length != 360 and all(map(_ISO_DATE.fullmatch, texts)):  # pandas reads these ten times faster.
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not times.hasnans:
            return TimeStamps(times.as_unit("s").to_numpy())
    return _read_any_spelling(sheet, column, texts, options.dayfirst)


def read_date_parts(sheet: Sheet, parts: dict[str, int]) -> Times:
    """Read days from a column for each of their `parts`, which are named as in `named_date_parts`.

    The year must be among them. A month with no day gives its first day, and a day with no month is that of the year.
    """
    years = plain_numbers(sheet.cells[parts["year"]])
    if "month" in parts and ("day" in parts or "day_of_year" not in parts):
        months = [month_number(text) or parse_number(text, ".") or np.nan for text in sheet.texts(parts["month"])]
        day_of_month = plain_numbers(sheet.cells[parts["day"]]) if "day" in parts else 1
        days = dates_from_parts(years, months, day_of_month, sheet.year_length)
    else:
        day_column = parts["day_of_year"] if "day_of_year" in parts else parts["day"]
        days = dates_from_day_of_year(years, plain_numbers(sheet.cells[day_column]), sheet.year_length)
    if np.isnat(days).any():
        row = np.argmax(np.isnat(days))
        shown = " ".join(str(sheet.cells[column][row]) for column in sorted(parts.values()))
        raise sheet.error_at(
            row,
            f"{excerpt(shown)} is not a date with a four-digit year. Correct or remove the line, or give "
            "--column 'date=A + B' with --date-format. For a climate model, give --calendar 360_day (calendar=).",
        )
    return days


def _holds_years(sheet: Sheet, column: int) -> bool:
    cells = sheet.cells[column]
    return not has_date_dtype(cells) and 1000 <= plain_numbers(cells[:1])[0] <= 2999


def _given_date_parts(sheet: Sheet, given_columns: list[int]) -> dict[str, int]:
    """Tell which part of the date each of the user's columns holds, by how many they are, their names and values."""
    if len(given_columns) == 1:
        return {}
    starts_with_years = _holds_years(sheet, given_columns[0])
    named = named_date_parts(sheet)
    second = given_columns[1]
    if len(given_columns) > 2:
        if starts_with_years and named.get("day_of_year") == second:
            parts = ["year", "day_of_year", "hour", "minute"]
        else:
            parts = ["year", "month", "day", "hour", "minute"]
    elif starts_with_years:
        parts = ["year", "month" if named.get("month") == second else "day_of_year"]
    else:  # The first column holds whole dates.
        return {"hour": second}
    return dict(zip(parts, given_columns, strict=False))


def _likely_date_columns(sheet: Sheet) -> list[int]:
    """Return the columns in which dates were seen when the sheet was made, or else the first that is named as one."""
    named = [column for column, name in enumerate(sheet.names or ()) if names_a_whole_date(name)]
    columns = list(sheet.date_columns) or named[:1]
    if len(columns) == 1 and not _NAME_OF_A_TIME.search(sheet.name(columns[0]).lower()):
        # Dates under a name such as "issued" give way to those under a name such as "date".
        named_and_dated = [column for column in named if find_date([sheet.texts(column)[0]])]
        return named_and_dated[:1] or columns
    if len(columns) == 3 and compact_name(sheet.name(columns[0])) in ("wateryear", "wy"):
        raise InputError(
            "Its years are water years, whose first month is not known. Give --column date=none with --first-date "
            "and --step (first_date=, step=), if no row is left out."
        )
    return columns


def _with_separate_time(sheet: Sheet, dates: FoundDates, parts: dict[str, int]) -> FoundDates:
    """Add the time of day to dates that have none, from a column of hours or from times that follow the dates."""
    next_column = max(dates.columns) + 1
    if "hour" in parts:
        time_column = parts["hour"]
    elif next_column < len(sheet.cells) and holds_times_of_day(sheet.cells[next_column]):
        time_column = next_column
    else:
        return dates
    days = dates.stamps.shown
    if time_column in dates.columns or has_time_of_day(days):
        return dates
    columns = dates.columns | {time_column}
    if holds_times_of_day(sheet.cells[time_column]):
        return FoundDates(add_time_texts(sheet, days, sheet.cells[time_column]), columns)
    if len(np.unique(days)) == len(days) > 1:  # With one row a day, the hour is only nominal.
        return FoundDates(dates.stamps, columns)
    if "minute" in parts:
        columns.add(parts["minute"])
    return FoundDates(add_hour_columns(sheet, days, time_column, parts.get("minute")), columns)


def read_dates(sheet: Sheet, options: ReadOptions, given_columns: list[int]) -> FoundDates | None:
    """Read the time of each row, or return None if the sheet has no dates.

    The `given_columns` are those that the user named for the date. If there are none, the columns are searched for.
    """
    if len(given_columns) > 1 and options.date_format:
        # A format that has no hours, beside a date and a time of day, is that of the date alone.
        is_date_and_time = len(given_columns) == 2 and holds_times_of_day(sheet.cells[given_columns[1]])
        if "%H" in options.date_format or not is_date_and_time:
            rows = zip(*map(sheet.texts, given_columns), strict=True)
            texts = np.array([" ".join(row) for row in rows], dtype=object)
            return FoundDates(_read_in_format(sheet, texts, options.date_format), set(given_columns))

    parts = _given_date_parts(sheet, given_columns) if given_columns else named_date_parts(sheet)
    columns = given_columns[:1] or _likely_date_columns(sheet)
    has_parts = "year" in parts and bool(parts.keys() & {"day_of_year", "month", "day"})
    # A column in which whole dates were seen is preferred to parts, unless the user has named those.
    if has_parts and (given_columns or len(sheet.date_columns) != 1):
        part_columns = {column for part, column in parts.items() if part not in ("hour", "minute")}
        dates = FoundDates(TimeStamps(read_date_parts(sheet, parts)), part_columns)
    elif len(columns) == 3:
        dates = FoundDates(TimeStamps(days_from_three_columns(sheet, columns, options.dayfirst)), set(columns))
    elif columns:
        dates = FoundDates(read_date_column(sheet, columns[0], options), {columns[0]})
    else:
        return None
    return _with_separate_time(sheet, dates, parts)
