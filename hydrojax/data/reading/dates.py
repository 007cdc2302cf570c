"""Cells as dates: in one column or several, in any usual order and spelling."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydrojax.data.calendars import NO_DAY, day_of_year, days_of
from hydrojax.data.clocks import fixed_offset
from hydrojax.data.reading.names import words_of
from hydrojax.data.reading.numbers import number, plain_numbers
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.sheet import Sheet, excerpt, word_set
from hydrojax.data.units import plain_text
from hydrojax.errors import InputError

_MONTHS = ["jan|ene", "f[eé][bv]", "m(?:a|ä|ae)r|mrz", "a[pvb]r", "ma[yi]", "jun|juin"]
_MONTHS += ["jul|juil", "aug|ao[uû]|ago", "se[pt]", "o[ck]t", "nov", "d[eéi][cz]"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]{{0,7}}\.?"
_DAY = (
    r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}|[12][0-9]{3}[01][0-9][0-3][0-9]"
    rf"|[0-9]{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_MONTH}[-/ ,]*(?:de )?[0-9]{{1,4}}"
    rf"|{_MONTH}[-/ ][0-9]{{1,2}}(?:st|nd|rd|th)?[-/ ,]+[0-9]{{2,4}}"
)
_CLOCK = (
    r"([0-9]{1,2})(?:[:h.]?([0-5][0-9])(?:[:.]?([0-5][0-9])(?:[.,][0-9]+)?)?)?h? ?"
    r"([ap]m)? ?(z|(?:utc|gmt)?[+-][0-9]{1,2}(?::?[0-9]{2})?|utc|gmt|[a-z]{2,3}t)?"
)
DATE = re.compile(
    rf"\s*(?:[^\W\d]{{2,10}}\.?, ?)?({_DAY})(?:(?:[T_]|,? +|(?<=[0-9]{{8}}))({_CLOCK}))?\s*", re.IGNORECASE
)
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?")
_PARTS = {
    "year": {"year", "yr", "yyyy", "yy", "y", "annee", "an", "jahr", "ano", "anio"},
    "month": {"month", "mnth", "mon", "mo", "mm", "m", "mois", "monat", "mes"},
    "day": {"day", "dd", "dy", "d", "jour", "tag", "dia"},
    "doy": {"doy", "dayofyear", "yday", "jday", "julianday"},
    "hour": {"hour", "hr", "hh", "h", "heure", "stunde", "hora", "time", "hhmm", "zeit", "uhrzeit"},
    "minute": {"minute", "mi", "minuto"},
}
_DATE_NAMES = word_set("date datetime time timestamp datum fecha day dates datesr zeit yyyymmdd")
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_SECOND = np.timedelta64(1, "s")
_YEAR_AND_MONTH = re.compile(
    rf"\s*(?:([12][0-9]{{3}})(?:[-/ m]|(?=[01][0-9]))([01]?[0-9]|{_MONTH})"
    rf"|([01]?[0-9]|{_MONTH})[-/ ]([12][0-9]{{3}}))\s*",
    re.IGNORECASE,
)


class Stamps(NamedTuple):
    """The time that each row shows, and by how many seconds its zone is ahead of UTC, if the rows have zones."""

    shown: np.ndarray
    offsets: np.ndarray | None = None


def find_date(fields: list[str]) -> tuple[int, ...]:
    """The position of a date among a row's fields; or those of a year, a month and a day; or of a year alone."""
    for i, text in enumerate(fields):
        if (
            len(text) <= 50
            and DATE.fullmatch(text)
            and not (i + 3 < len(fields) and text.isdecimal() and _triple(fields, i + 1))
        ):
            return (i,)
    return next((found for i in range(min(len(fields) - 2, 6)) if (found := _triple(fields, i))), ())


def _triple(fields: list[str], i: int) -> tuple[int, ...]:
    a, b, c = (x if (x := number(text, ".")) is not None and x % 1 == 0 else -1 for text in fields[i : i + 3])
    if 1700 <= a <= 2500 and 1 <= b <= 12 and 1 <= c <= 31:
        return i, i + 1, i + 2
    return (i + 2, i + 1, i) if 1700 <= c <= 2500 and 1 <= a <= 31 and 1 <= b <= 31 else ()


def names_a_date(name: str) -> bool:
    return "".join(words_of(name)) in _DATE_NAMES | _PARTS["year"] - {"y"}


def month_number(text: str) -> int | None:
    """From 1 to 12, if `text` is the name of a month."""
    if not re.fullmatch(_MONTH, text.strip(), re.IGNORECASE):
        return None
    return 1 + next(k for k, start in enumerate(_MONTHS) if re.match(start, text.strip(), re.IGNORECASE))


def _fields(text: str) -> tuple[int, ...]:
    """The three numbers of a date as written, the position of a month's name or −1, and that of a full year or −1."""
    parts = (
        [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(rf"[0-9]+|{_MONTH}", text, re.IGNORECASE)
    )
    named = next((i for i, part in enumerate(parts) if not part.isdecimal()), -1)
    if named >= 0:
        parts[named] = str(month_number(parts[named]))
    return (*map(int, parts), named, next((i for i, part in enumerate(parts) if len(part) > 2), -1))


def _days(sheet: Sheet, fields: np.ndarray, rows: np.ndarray, shown: Any, dayfirst: bool | None) -> np.ndarray:
    """The one order of `_fields` in which all are dates. `rows` has each row's fields, `shown(row)` its text."""
    readings = {}
    for name, order in _ORDERS.items():
        if dayfirst is not None and name == ("month first" if dayfirst else "day first"):
            continue
        plain = fields[:, 4] == 0  # A date that starts with its year has only one order, whatever the others have.
        year, month, day = (np.where(plain, fields[:, k], fields[:, i]) for k, i in enumerate(order))
        short, this_year = fields[:, 4] < 0, datetime.date.today().year
        year = np.where(short, this_year + 1 - (this_year + 1 - year) % 100, year)
        fits = plain | ((short | (fields[:, 4] == order[0])) & ((fields[:, 3] < 0) | (fields[:, 3] == order[1])))
        readings[name] = np.where(fits, days_of(year, month, day, sheet.year_length), NO_DAY)[rows]
    fewest = min(readings, key=lambda name: np.isnat(readings[name]).sum())
    if (bad := np.isnat(readings[fewest])).any():
        raise sheet.fault(
            np.argmax(bad),
            f"{excerpt(shown(np.argmax(bad)))} is not a date if, like the others, it has the {fewest}. Correct it; "
            "or if it is from a climate model, give --calendar 360_day or 366_day (calendar=).",
        )
    valid = {name: days for name, days in readings.items() if not np.isnat(days).any()}
    if (fields[:, 4] < 0).any():
        sheet.notes.append("Years have two digits, and are taken to lie in the last hundred years.")
        # In a record of more than a month, only the true order keeps the steps short.
        spans = {name: np.ptp(days) for name, days in valid.items()}
        if "year first" in valid and len(valid) > 1:
            other = min(span for name, span in spans.items() if name != "year first")
            if other < spans["year first"] or dayfirst is not None:
                del valid["year first"]
            elif len(fields) > 31:
                valid = {"year first": valid["year first"]}
    name, days = next(iter(valid.items()))
    for other, rival in valid.items():
        if (differs := rival != days).any() and not re.search(
            r"[0-9]\.[0-9]+\.", str(shown(0))
        ):  # Dots mean day first.
            raise sheet.fault(
                np.argmax(differs),
                f"{excerpt(shown(np.argmax(differs)))} may have the {name} or the {other}, and no date in the file "
                "settles it. Give --dayfirst or --monthfirst (dayfirst=), or --date-format.",
            )
    if (fields[:, 4] != 0).any() and (fields[:, 3] < 0).all():
        sheet.notes.append(f"Dates have the {name}.")
    return days


def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, or NaN for what is no time; and the seconds that its zone is ahead of UTC, or NaN."""
    if not text.strip(" -:"):
        return 0, np.nan
    if not (found := re.fullmatch(_CLOCK, text.strip().lower())):
        return np.nan, np.nan
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    hour = hour % 12 + 12 * (found[4] == "pm") if found[4] and hour <= 12 else hour
    seconds, offset = 3600 * hour + 60 * minute + second, fixed_offset(found[5] or "")
    if seconds > 86400 or (found[5] and offset is None):
        return np.nan, np.nan
    return seconds, np.nan if offset is None else offset.total_seconds()


def _at_seconds(sheet: Sheet, days: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    if seconds.max() == 86400 and seconds.min() > 0:  # Hours that run from 1 to 24 are counted at their end.
        sheet.stamps = "end"
    return days + np.rint(seconds).astype(int) * _SECOND


def _with_clock(sheet: Sheet, days: np.ndarray, texts: np.ndarray) -> Stamps:
    rows, distinct = pd.factorize(texts)
    seconds, offsets = np.array([_clock(text) for text in distinct])[rows].T
    if np.isnan(seconds).any():
        raise sheet.fault(
            row := np.argmax(np.isnan(seconds)), f"{excerpt(texts[row])} is not a time of day. Correct it."
        )
    if np.isnan(offsets).all():
        return Stamps(_at_seconds(sheet, days, seconds))
    # Some programs write a midnight as the date alone.
    return Stamps(_at_seconds(sheet, days, seconds), pd.Series(offsets).ffill().bfill().to_numpy())


def _in_format(sheet: Sheet, texts: np.ndarray, date_format: str) -> Stamps:
    try:
        times = pd.to_datetime([text.strip() for text in texts], format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"The date format {date_format!r} is invalid ({error}). Give one such as %d/%m/%Y.") from None
    if times.hasnans:
        row = np.argmax(times.isna())
        raise sheet.fault(row, f"{excerpt(texts[row])} does not have the format {date_format}. Correct one of them.")
    has_zone = "%z" in date_format.lower()
    return Stamps(times.tz_localize(None).as_unit("s").to_numpy(), np.zeros(len(times)) if has_zone else None)


def _months_alone(texts: np.ndarray) -> np.ndarray | None:
    """The first day of each month, if all `texts` are such as 2001-03 or Mar 2001."""
    found = [match for text in texts if (match := _YEAR_AND_MONTH.fullmatch(text[:60]))]
    if len(found) < len(texts):
        return None
    months = [month_number(text) or int(text) for text in (match[2] or match[3] for match in found)]
    days = days_of([int(match[1] or match[4]) for match in found], months, 1)
    return None if np.isnat(days).any() else days


def from_column(sheet: Sheet, column: int, options: ReadOptions) -> Stamps:
    cells = sheet.cells[column]
    if cells.dtype.kind == "M":
        if np.isnat(cells).any():
            raise sheet.fault(np.argmax(np.isnat(cells)), "the date is missing. Fill it in or remove the row.")
        return Stamps(pd.DatetimeIndex(cells).round("s").as_unit("s").to_numpy())
    texts = sheet.texts(column)
    if options.date_format:
        try:
            return _in_format(sheet, texts, options.date_format)
        except InputError:
            if not all(map(_ISO.fullmatch, texts)) or options.date_format.startswith("%Y-%"):
                raise  # Otherwise the format is that of another file.
    if sheet.year_length != 360 and all(map(_ISO.fullmatch, texts)):  # The usual file, ten times faster.
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not times.hasnans:
            return Stamps(times.as_unit("s").to_numpy())
    found = [DATE.fullmatch(text[:60]) for text in texts]
    if not any(found) and (months := _months_alone(texts)) is not None:
        return Stamps(months)
    if (
        not any(found)
        and not texts[0].startswith("0")
        and np.all(((serial := plain_numbers(cells)) > 366) & (serial < 110_000))
    ):
        sheet.notes.append("Dates are a spreadsheet's day numbers, counted from 1899-12-30.")
        return Stamps(np.datetime64("1899-12-30", "s") + np.rint(serial * 1440).astype(int) * 60 * _SECOND)
    if not all(found):
        raise sheet.fault(
            bad := found.index(None),
            f"{excerpt(texts[bad])} is not a date. Correct or remove the line, or give --date-format.",
        )
    rows, distinct = pd.factorize(np.array([match[1] for match in found if match], dtype=object))
    hint = re.search(
        r"\b(dd?\W?mm|mm?\W?dd|jj\W?mm|tt\W?mm)\W?(yy|aa|jj)",
        f"{sheet.label(column)} {sheet.units.get(column)}".lower(),
    )
    dayfirst = not hint[1].startswith("m") if hint and options.dayfirst is None else options.dayfirst
    days = _days(sheet, np.array([_fields(text) for text in distinct]), rows, texts.__getitem__, dayfirst)
    return _with_clock(sheet, days, np.array([match[2] or "" for match in found if match], dtype=object))


def from_parts(sheet: Sheet, parts: dict[str, int]) -> np.ndarray:
    year = plain_numbers(sheet.cells[parts["year"]])
    if "month" in parts and ("day" in parts or "doy" not in parts):
        months = [month_number(text) or number(text, ".") or np.nan for text in sheet.texts(parts["month"])]
        day = plain_numbers(sheet.cells[parts["day"]]) if "day" in parts else 1
        days = days_of(year, months, day, sheet.year_length)
    else:  # Beside no month, a day is that of the year.
        days = day_of_year(year, plain_numbers(sheet.cells[parts.get("doy", parts.get("day", -1))]), sheet.year_length)
    if np.isnat(days).any():
        shown = " ".join(str(sheet.cells[i][np.argmax(np.isnat(days))]) for i in sorted(parts.values()))
        raise sheet.fault(
            np.argmax(np.isnat(days)),
            f"{excerpt(shown)} is not a date with a four-digit year. Correct or remove the line, or give "
            "--column 'date=A + B' with --date-format. For a climate model, give --calendar 360_day (calendar=).",
        )
    return days


def _is_clock(cells: np.ndarray) -> bool:
    return cells.dtype == object and bool(re.fullmatch(r"\s*([0-9]{1,2}:[0-9]{2}.*|--:--)\s*", cells[0]))


def date_parts(sheet: Sheet) -> dict[str, int]:
    """The columns that are named as a year, a month, a day and so on."""
    names = ["".join(words_of(plain_text(name))) for name in sheet.names or ()]
    return {part: i for part, words in _PARTS.items() for i, name in reversed(list(enumerate(names))) if name in words}


def _parts_chosen(sheet: Sheet, chosen: list[int]) -> dict[str, int]:
    """What the columns that the user named hold, by their number and their values."""
    if len(chosen) > 2 and not (_holds_years(sheet, chosen[0]) and date_parts(sheet).get("doy") == chosen[1]):
        return dict(zip(("year", "month", "day", "hour", "minute"), chosen, strict=False))
    if len(chosen) > 1 and _holds_years(sheet, chosen[0]):
        is_month = date_parts(sheet).get("month") == chosen[1]
        return dict(zip(("year", "month" if is_month else "doy", "hour", "minute"), chosen, strict=False))
    return dict(zip(["hour"], chosen[1:], strict=False))


def _holds_years(sheet: Sheet, column: int) -> bool:
    return sheet.cells[column].dtype.kind != "M" and 1000 <= plain_numbers(sheet.cells[column][:1])[0] <= 2999


def read_dates(sheet: Sheet, options: ReadOptions, chosen: list[int]) -> tuple[Stamps, set[int]] | None:
    """The time of each row and the columns that hold it, if there are any. `chosen` are those that the user named."""
    # A format that has no hours, beside a date and a time of day, is that of the date alone.
    has_clock = len(chosen) == 2 and _is_clock(sheet.cells[chosen[1]]) and "%H" not in (options.date_format or "")
    if len(chosen) > 1 and options.date_format and not has_clock:
        joined = np.array([" ".join(row) for row in zip(*map(sheet.texts, chosen), strict=True)], dtype=object)
        return _in_format(sheet, joined, options.date_format), set(chosen)
    named = [i for i, name in enumerate(sheet.names or ()) if "".join(words_of(name)) in _DATE_NAMES]
    parts = _parts_chosen(sheet, chosen) if chosen else date_parts(sheet)
    seen = chosen[:1] or list(sheet.date_columns) or named[:1]
    if not chosen and len(seen) == 1 and not re.search("dat|time|zeit|fecha|^$", sheet.name(seen[0]).lower()):
        seen = [column for column in named if find_date([sheet.texts(column)[0]])][:1] or seen  # As against "issued".
    if not chosen and len(seen) == 3 and "".join(words_of(sheet.name(seen[0]))) in ("wateryear", "wy"):
        raise InputError(
            "Its years are water years, whose first month is not known. Give --column date=none with --first-date "
            "and --step (first_date=, step=), if no row is left out."
        )
    split = "year" in parts and bool(parts.keys() & {"doy", "month", "day"})
    offsets = None
    if split and (chosen or len(sheet.date_columns) != 1):
        times, used = from_parts(sheet, parts), {i for part, i in parts.items() if part not in ("hour", "minute")}
    elif len(seen) == 3:
        columns = sorted(seen)
        numbers = np.column_stack([plain_numbers(sheet.cells[i]) for i in columns])
        fields = np.column_stack([np.nan_to_num(numbers), np.tile([-1, columns.index(seen[0])], (len(numbers), 1))])
        times = _days(
            sheet,
            fields,
            np.arange(len(fields)),
            lambda row: " ".join(f"{x:g}" for x in numbers[row]),
            options.dayfirst,
        )
        used = set(seen)
    elif seen:
        (times, offsets), used = from_column(sheet, seen[0], options), {seen[0]}
    else:
        return None
    after = max(used) + 1
    clock = parts.get("hour", after if after < len(sheet.cells) and _is_clock(sheet.cells[after]) else None)
    if clock is None or clock in used or np.any(times != times.astype("M8[D]")):
        return Stamps(times, offsets), used
    cells = sheet.cells[clock]
    if _is_clock(cells):
        return _with_clock(sheet, times, cells), used | {clock}
    hours = plain_numbers(cells)
    hours = hours // 100 + hours % 100 / 60 if np.max(hours) > 24 else hours  # As in 0630.
    hours = hours + (plain_numbers(sheet.cells[parts["minute"]]) / 60 if "minute" in parts else 0)
    if len(np.unique(times)) == len(times) > 1:  # One row a day: the hour is only nominal.
        return Stamps(times, offsets), used | {clock}
    if (bad := ~((hours >= 0) & (hours <= 24))).any():
        raise sheet.fault(np.argmax(bad), f"{excerpt(cells[np.argmax(bad)])} is not an hour of the day. Correct it.")
    return Stamps(_at_seconds(sheet, times, 3600 * hours)), used | {clock, parts.get("minute", clock)}
