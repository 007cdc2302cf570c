"""When each row's step starts: its dates, on one clock."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.calendars import real_times
from hydrojax.data.clocks import fixed_offset, is_daily, localized, on_one_clock, without_zone, zone_of
from hydrojax.data.reading.dates import Stamps, read_dates
from hydrojax.data.reading.names import words_of
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.preamble import stated_zone, zone_named_in
from hydrojax.data.reading.sheet import NotInSource, Sheet, excerpt, listed_columns
from hydrojax.data.times import DAY, duration, first_instant
from hydrojax.errors import InputError

_ZONE_NAMES = ("tz", "tzcd", "timezone", "utcoffset")
_FARTHEST = np.timedelta64(365_000, "D")
# A line of Raven's with a date, a time, the step in days and the number of rows.
_START_AND_STEP = re.compile(r"^\s*(\d{4}-\d\d-\d\d)\s+(\d\d?):(\d\d):[\d.]+\s+(\d*\.?\d+)\s+\d+\s*$", re.MULTILINE)


class Clock(NamedTuple):
    """The `time` of each row, on a clock that is `utc_offset` ahead of UTC if that is known."""

    time: pd.DatetimeIndex
    utc_offset: pd.Timedelta | None


def _counted_dates(sheet: Sheet, options: ReadOptions) -> Stamps:
    """Those of a table that has none, from its first date and its step."""
    if options.first_date is not None and options.step is not None:
        first, step = first_instant(options.first_date), duration("step", options.step)
    elif (found := _START_AND_STEP.search(sheet.preamble)) and 1e-4 < float(found[4]) < 400:
        first = first_instant(f"{found[1]}T{found[2]:0>2}:{found[3]}")
        step = (float(found[4]) * DAY).round("min")
    elif options.columns.get("date") not in (None, "none"):
        message = f"There is no column {options.columns['date']!r} for the date. It has {listed_columns(sheet)}."
        raise NotInSource(message, "columns", "date")
    else:
        raise InputError(
            f"No column of dates was found; it has {listed_columns(sheet)}. Name it with --column date=NAME "
            "(columns=). If it has none, give --first-date and --step (first_date=, step=)."
        )
    if (skipped := np.diff(sheet.lines) > 1).any():
        raise sheet.fault(np.argmax(skipped) + 1, "it follows a blank line, and rows are counted. Write NA for a gap.")
    if len(sheet.lines) * (step / DAY) > 1e5:
        raise InputError(f"{len(sheet.lines):,} rows at this step would span centuries. Give the right --step.")
    sheet.notes.append(f"The dates are counted from {first}.")
    if sheet.year_length:
        calendar = f"{sheet.year_length}_day"
        freq = f"{step.total_seconds():.0f}s"
        return Stamps(
            real_times(xr.date_range(str(first), periods=len(sheet.lines), freq=freq, calendar=calendar).values)
        )
    return Stamps(pd.date_range(first, periods=len(sheet.lines), freq=step, unit="s").to_numpy())


def stamps_of(sheet: Sheet, options: ReadOptions, chosen: list[int]) -> tuple[Stamps, set[int]]:
    """The time of each row, and the columns that hold it. `chosen` are those that the user named, if any."""
    has_dates = sheet.date_columns and options.columns.get("date", "") not in (None, "none")
    found = read_dates(sheet, options, chosen) if has_dates or chosen or options.first_date is None else None
    stamps, used = found or (_counted_dates(sheet, options), set())
    if (far := np.abs(stamps.shown - stamps.shown[len(stamps.shown) // 2]) > _FARTHEST).any():
        raise sheet.fault(
            np.argmax(far), f"{stamps.shown[far][0]} is a thousand years from the other dates. Correct it."
        )
    # A last day with no time of day is included in its step, so only other ends are moved.
    is_end = any({"end", "ending"} & set(words_of(sheet.name(column))) for column in used)
    if is_end and np.any(stamps.shown != stamps.shown.astype("M8[D]")):
        sheet.stamps = sheet.stamps or "end"
    zones = [i for i in range(len(sheet.cells)) if "".join(words_of(sheet.name(i))) in _ZONE_NAMES]
    if not zones or stamps.offsets is not None:
        return stamps, used | set(zones)
    rows, texts = pd.factorize(sheet.texts(zones[0]))
    offsets = [fixed_offset(text) for text in texts]
    if None not in offsets:
        return Stamps(stamps.shown, pd.TimedeltaIndex(offsets).total_seconds().to_numpy()[rows]), used | set(zones)
    if len(texts) == 1:  # It may be the name of a place.
        sheet.preamble += f"\ntime zone: {texts[0]}"
    elif not options.timezone and not is_daily(pd.DatetimeIndex(stamps.shown)):
        unknown = offsets.index(None)
        raise sheet.fault(
            np.argmax(rows == unknown),
            f"the time zone {excerpt(texts[unknown])} is not known. Give --timezone (timezone=), such as Europe/Paris.",
        )
    return stamps, used | set(zones)


def _zone_in_file(sheet: Sheet, columns: set[int]) -> str | None:
    """That which the heading of the date `columns` or the text above the table names."""
    headings = " ".join(f"{sheet.name(column)} {sheet.units.get(column, '')}" for column in sorted(columns))
    return zone_named_in(headings) or stated_zone(sheet.preamble)


def clock_of(sheet: Sheet, stamps: Stamps, columns: set[int], wanted: str | None, overrules: bool = False) -> Clock:
    """The `stamps`, from these `columns`, on one clock.

    Stamps with no zone are in the zone that the source states, or else in that `wanted`, to which all are converted.
    If `wanted` was given for this source alone, it `overrules` the one that is stated.
    """
    shown = pd.DatetimeIndex(stamps.shown)
    own = None if stamps.offsets is not None else (overrules and wanted) or _zone_in_file(sheet, columns) or wanted
    are_dates = bool((shown == shown.normalize()).all())
    if stamps.offsets is not None:
        offsets = pd.TimedeltaIndex(stamps.offsets.astype(int).astype("m8[s]"))
        if wanted is None or are_dates:
            return Clock(on_one_clock(shown, offsets).as_unit("s"), offsets[0])
        instants = (shown - offsets).tz_localize("UTC")
    elif own is None:
        return Clock(shown, None)
    elif are_dates or (is_daily(shown) and wanted in (None, own)):
        return Clock(shown, pd.Timedelta(zone_of(own).utcoffset(shown[0].to_pydatetime())))
    else:
        instants = localized(shown, zone_of(own))
    time, utc_offset = without_zone(instants.tz_convert(zone_of(wanted)) if wanted else instants)
    return Clock(time.as_unit("s"), utc_offset)


def is_monthly(time: pd.DatetimeIndex) -> bool:
    """Whether rows in order of time are calendar months, stamped at the same place in each."""
    if len(time) < 2 or np.diff(time).min() < np.timedelta64(27, "D"):
        return False
    jumps = np.diff(12 * time.year + time.month)
    in_the_middle = (time.day == time.days_in_month // 2 + 1).all()
    return bool(jumps.min() == 1 and (time.is_month_end.all() or in_the_middle or np.ptp(time.day) == 0))


def regular_step(time: pd.DatetimeIndex) -> pd.Timedelta | None:
    """None if it is irregular. Rows may be missing at a regular step."""
    jumps = np.diff(time.to_numpy())
    if not jumps.size or np.any(jumps % jumps.min()) or np.mean(jumps == jumps.min()) < 0.5:
        return None
    return pd.Timedelta(jumps.min())
