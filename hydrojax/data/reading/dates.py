"""Cells as dates: in one column or several, in any usual order and spelling."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from hydrojax.data.reading.names import words_of
from hydrojax.data.reading.numbers import number
from hydrojax.data.reading.sheet import Options, Sheet, excerpt, word_set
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
    r"([ap]m)? ?(z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?)?"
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
_SECOND, _NO_DAY = np.timedelta64(1, "s"), np.datetime64("NaT", "s")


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


def _calendar(year: Any, month: Any, day: Any) -> np.ndarray:
    """NaT where there is no such day."""
    valid = (year >= 1000) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(int)
    return np.where(valid & (days.astype("M8[M]") == months), days.astype("M8[s]"), _NO_DAY)


def _fields(text: str) -> tuple[int, ...]:
    """The three numbers of a date as written, the position of a month's name or −1, and that of a full year or −1."""
    parts = (
        [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(rf"[0-9]+|{_MONTH}", text, re.IGNORECASE)
    )
    named = next((i for i, part in enumerate(parts) if not part.isdecimal()), -1)
    if named >= 0:
        parts[named] = str(
            1 + next(k for k, start in enumerate(_MONTHS) if re.match(start, parts[named], re.IGNORECASE))
        )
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
        readings[name] = np.where(fits, _calendar(year, month, day), _NO_DAY)[rows]
    fewest = min(readings, key=lambda name: np.isnat(readings[name]).sum())
    if (bad := np.isnat(readings[fewest])).any():
        raise sheet.fault(
            np.argmax(bad),
            f"{excerpt(shown(np.argmax(bad)))} is not a date if, like the others, it has the {fewest}. Correct it.",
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
    """Seconds since midnight, and the seconds that the zone is ahead of UTC. NaN for what is no time."""
    if not text.strip(" -:"):
        return 0, 0
    if not (found := re.fullmatch(_CLOCK, text.strip().lower())):
        return np.nan, 0
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    hour = hour % 12 + 12 * (found[4] == "pm") if found[4] and hour <= 12 else hour
    zone = re.sub("[^0-9]", "", found[5] or "").ljust(4, "0")
    offset = (3600 * int(zone[:2]) + 60 * int(zone[2:])) * (-1 if "-" in (found[5] or "") else 1)
    seconds = 3600 * hour + 60 * minute + second
    return seconds if seconds <= 86400 else np.nan, offset


def _with_clock(sheet: Sheet, days: np.ndarray, texts: np.ndarray) -> np.ndarray:
    rows, distinct = pd.factorize(texts)
    seconds, offsets = np.array([_clock(text) for text in distinct])[rows].T
    if np.isnan(seconds).any():
        raise sheet.fault(
            row := np.argmax(np.isnan(seconds)), f"{excerpt(texts[row])} is not a time of day. Correct it."
        )
    return _one_zone(sheet, days + seconds.astype(int) * _SECOND, offsets)


def _one_zone(sheet: Sheet, clock: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Daily stamps stay as the clock shows them; finer ones would repeat or skip an hour, so they are shifted."""
    if np.ptp(offsets) == 0 or np.ptp(clock - clock.astype("M8[D]")) == np.timedelta64(0, "s"):
        return clock
    sheet.notes.append("The time zone changes, so all times are put in that of the first row.")
    return clock - (offsets - offsets[0]).astype(int) * _SECOND


def _numbers(cells: np.ndarray) -> np.ndarray:
    if cells.dtype != object:
        return cells.astype(float)
    rows, distinct = pd.factorize(cells)
    return np.array([number(text.replace(",", "."), ".") for text in distinct], dtype=float)[rows]


def _from_column(sheet: Sheet, column: int, options: Options) -> np.ndarray:
    cells = sheet.cells[column]
    if cells.dtype.kind == "M":
        if np.isnat(cells).any():
            raise sheet.fault(np.argmax(np.isnat(cells)), "the date is missing. Fill it in or remove the row.")
        return pd.DatetimeIndex(cells).round("s").as_unit("s").to_numpy()
    texts = cells if cells.dtype == object else np.array([f"{x:.15g}" for x in cells], dtype=object)
    if options.date_format or all(map(_ISO.fullmatch, texts)):
        try:
            stripped = [text.strip() for text in texts] if options.date_format else texts
            times = pd.to_datetime(stripped, format=options.date_format or "ISO8601", errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            raise InputError(
                f"The date format {options.date_format!r} is invalid ({error}). Give one such as %d/%m/%Y."
            ) from None
        if not times.hasnans:
            return times.tz_localize(None).as_unit("s").to_numpy()
        if options.date_format:
            row = np.argmax(times.isna())
            raise sheet.fault(
                row, f"{excerpt(texts[row])} does not have the format {options.date_format}. Correct one of them."
            )
    found = [DATE.fullmatch(text[:60]) for text in texts]
    if not any(found) and np.all(((serial := _numbers(cells)) > 366) & (serial < 110_000)):
        sheet.notes.append("Dates are a spreadsheet's day numbers, counted from 1899-12-30.")
        return np.datetime64("1899-12-30", "s") + np.rint(serial * 1440).astype(int) * 60 * _SECOND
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


def _from_parts(sheet: Sheet, parts: dict[str, int]) -> np.ndarray:
    year = _numbers(sheet.cells[parts["year"]])
    if "month" in parts and "day" in parts:
        days = _calendar(year, _numbers(sheet.cells[parts["month"]]), _numbers(sheet.cells[parts["day"]]))
    else:
        count = np.nan_to_num(_numbers(sheet.cells[parts["doy"]])).clip(0, 400)
        days = _calendar(year, 1, 1) + (count.astype(int) - 1) * 86400 * _SECOND
        days[days.astype("M8[Y]").astype(int) + 1970 != year] = _NO_DAY
    if np.isnat(days).any():
        shown = " ".join(str(sheet.cells[i][np.argmax(np.isnat(days))]) for i in sorted(parts.values()))
        raise sheet.fault(
            np.argmax(np.isnat(days)),
            f"{excerpt(shown)} is not a date with a four-digit year. Correct or remove the line.",
        )
    return days


def _is_clock(cells: np.ndarray) -> bool:
    return cells.dtype == object and bool(re.fullmatch(r"\s*([0-9]{1,2}:[0-9]{2}.*|--:--)\s*", cells[0]))


def read_dates(sheet: Sheet, options: Options, chosen: list[int]) -> tuple[np.ndarray, set[int]]:
    """The time of each row, and the columns that hold it. `chosen` are those that the user named, if any."""
    names = ["".join(words_of(plain_text(name))) for name in sheet.names or ()]
    parts = {part: i for part, words in _PARTS.items() for i, name in reversed(list(enumerate(names))) if name in words}
    seen = list(sheet.date_columns) or [i for i, name in enumerate(names) if name in _DATE_NAMES][:1]
    split = "year" in parts and ("doy" in parts or {"month", "day"} <= set(parts)) and len(sheet.date_columns) != 1
    if len(chosen) > 2:
        parts, split = dict(zip(("year", "month", "day", "hour", "minute"), chosen, strict=False)), True
    elif chosen:
        parts, split, seen = dict(zip(["hour"], chosen[1:], strict=False)), False, chosen[:1]
    if split:
        times, used = (_from_parts(sheet, parts), {i for part, i in parts.items() if part not in ("hour", "minute")})
    elif len(seen) == 3:
        columns = sorted(seen)
        numbers = np.column_stack([_numbers(sheet.cells[i]) for i in columns])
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
        times, used = _from_column(sheet, seen[0], options), {seen[0]}
    else:
        raise InputError("No column of dates was found. Name it with --column date=NAME (columns=).")
    after = max(used) + 1
    clock = parts.get("hour", after if after < len(sheet.cells) and _is_clock(sheet.cells[after]) else None)
    if clock is None or clock in used or np.any(times != times.astype("M8[D]")):
        return times, used
    cells = sheet.cells[clock]
    if _is_clock(cells):
        return _with_clock(sheet, times, cells), used | {clock}
    hours = _numbers(cells)
    hours = hours // 100 + hours % 100 / 60 if np.max(hours) > 24 else hours  # As in 0630.
    hours = hours + (_numbers(sheet.cells[parts["minute"]]) / 60 if "minute" in parts else 0)
    if len(np.unique(times)) == len(times) > 1:  # One row a day: the hour is only nominal.
        return times, used | {clock}
    if (bad := ~((hours >= 0) & (hours <= 24))).any():
        raise sheet.fault(np.argmax(bad), f"{excerpt(cells[np.argmax(bad)])} is not an hour of the day. Correct it.")
    return times + np.rint(3600 * hours).astype(int) * _SECOND, used | {clock}
