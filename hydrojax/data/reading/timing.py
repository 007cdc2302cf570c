"""Give each row of a sheet its time: read or count the dates, put them on one clock, and find their step."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.calendars import real_times
from hydrojax.data.clocks import fixed_offset, is_daily, localized, on_one_clock, without_zone, zone_of
from hydrojax.data.reading.dates import FoundDates, read_dates
from hydrojax.data.reading.names import compact_name, words_of
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.preamble import stated_zone, zone_named_in
from hydrojax.data.reading.sheet import NotInSource, Sheet, Times, excerpt, listed_columns
from hydrojax.data.reading.time_of_day import TimeStamps, has_time_of_day
from hydrojax.data.times import DAY, duration, first_instant
from hydrojax.errors import InputError

_ZONE_COLUMN_NAMES = ("tz", "tzcd", "timezone", "utcoffset")
_THOUSAND_YEARS = np.timedelta64(365_000, "D")
# Counted dates may span this many days.
_LONGEST_COUNTED_SPAN = 1e5
# Rows that are closer than this are not months.
_SHORTEST_MONTH = np.timedelta64(27, "D")

# Matches the line of a Raven file with the first date and time, the step in days and the number of rows:
# "1954-01-01 00:00:00 1.0 20819".
_RAVEN_START = re.compile(
    r"^\s*(?P<day>\d{4}-\d\d-\d\d)\s+(?P<hour>\d\d?):(?P<minute>\d\d):[\d.]+\s+(?P<step>\d*\.?\d+)\s+\d+\s*$",
    re.MULTILINE,
)
# Such a line counts only if its step, in days, lies between these.
_SHORTEST_RAVEN_STEP = 1e-4
_LONGEST_RAVEN_STEP = 400


class TimesOnClock(NamedTuple):
    """The `time` of each row, on a clock that is `utc_offset` ahead of UTC. The offset is None if it is not known."""

    time: pd.DatetimeIndex
    utc_offset: pd.Timedelta | None


def _first_date_and_step(sheet: Sheet, options: ReadOptions) -> tuple[pd.Timestamp, pd.Timedelta]:
    """Return what the dates of a table that has none are counted from: the user's options, or a line above it."""
    if options.first_date is not None and options.step is not None:
        return first_instant(options.first_date), duration("step", options.step)
    found = _RAVEN_START.search(sheet.preamble)
    if found and _SHORTEST_RAVEN_STEP < float(found["step"]) < _LONGEST_RAVEN_STEP:
        first = first_instant(f"{found['day']}T{found['hour']:0>2}:{found['minute']}")
        return first, (float(found["step"]) * DAY).round("min")
    if options.columns.get("date") not in (None, "none"):
        message = f"There is no column {options.columns['date']!r} for the date. It has {listed_columns(sheet)}."
        raise NotInSource(message, "columns", "date")
    raise InputError(
        f"No column of dates was found; it has {listed_columns(sheet)}. Name it with --column date=NAME "
        "(columns=). If it has none, give --first-date and --step (first_date=, step=)."
    )


def _counted_dates(sheet: Sheet, options: ReadOptions) -> Times:
    """Make the dates of a table that has none, one step apart."""
    first, step = _first_date_and_step(sheet, options)
    row_count = len(sheet.lines)
    skips_a_line = np.diff(sheet.lines) > 1
    if skips_a_line.any():
        row = np.argmax(skips_a_line) + 1
        raise sheet.error_at(row, "it follows a blank line, and rows are counted. Write NA for a gap.")
    if row_count * (step / DAY) > _LONGEST_COUNTED_SPAN:
        raise InputError(f"{row_count:,} rows at this step would span centuries. Give the right --step.")
    sheet.notes.append(f"The dates are counted from {first}.")
    if sheet.year_length:
        model_dates = xr.date_range(
            str(first), periods=row_count, freq=f"{step.total_seconds():.0f}s", calendar=f"{sheet.year_length}_day"
        )
        return real_times(model_dates.values)
    return pd.date_range(first, periods=row_count, freq=step, unit="s").to_numpy()


def _with_zone_column(sheet: Sheet, stamps: TimeStamps, column: int, options: ReadOptions) -> TimeStamps:
    """Give the stamps the offsets of a column of zones, such as the USGS's "tz_cd" with its EST and EDT."""
    zone_of_row, zones = pd.factorize(sheet.texts(column))
    offsets = [fixed_offset(zone) for zone in zones]
    if None not in offsets:
        return TimeStamps(stamps.shown, pd.TimedeltaIndex(offsets).total_seconds().to_numpy()[zone_of_row])
    if len(zones) == 1:  # It may be the name of a place, which `put_on_clock` will look for in the preamble.
        sheet.preamble += f"\ntime zone: {zones[0]}"
    elif not options.timezone and not is_daily(pd.DatetimeIndex(stamps.shown)):
        unknown = offsets.index(None)
        raise sheet.error_at(
            np.argmax(zone_of_row == unknown),
            f"the time zone {excerpt(zones[unknown])} is not known. Give --timezone (timezone=), such as Europe/Paris.",
        )
    return stamps


def find_stamps(sheet: Sheet, options: ReadOptions, given_columns: list[int]) -> FoundDates:
    """Read or count the time of each row. The `given_columns` are those that the user named for the date, if any.

    The columns that are returned include any that name the time zone, so that none of them is taken for a variable.
    """
    user_says_no_dates = options.columns.get("date", "") in (None, "none")
    has_dates = bool(sheet.date_columns) and not user_says_no_dates
    dates = None
    if has_dates or given_columns or options.first_date is None:
        dates = read_dates(sheet, options, given_columns)
    stamps, columns = dates or FoundDates(TimeStamps(_counted_dates(sheet, options)), set())

    middle = stamps.shown[len(stamps.shown) // 2]
    is_far = np.abs(stamps.shown - middle) > _THOUSAND_YEARS
    if is_far.any():
        row = np.argmax(is_far)
        raise sheet.error_at(row, f"{stamps.shown[row]} is a thousand years from the other dates. Correct it.")

    # Under a name such as "end date", a date with no time of day is the last day of its step and is included in it.
    # So only stamps with a time of day are moved back.
    is_named_end = any({"end", "ending"} & set(words_of(sheet.name(column))) for column in columns)
    if is_named_end and has_time_of_day(stamps.shown):
        sheet.stated_stamp_place = sheet.stated_stamp_place or "end"

    all_columns = range(len(sheet.cells))
    zone_columns = [column for column in all_columns if compact_name(sheet.name(column)) in _ZONE_COLUMN_NAMES]
    if zone_columns and stamps.offsets is None:
        stamps = _with_zone_column(sheet, stamps, zone_columns[0], options)
    return FoundDates(stamps, columns | set(zone_columns))


def _zone_in_source(sheet: Sheet, date_columns: set[int]) -> str | None:
    """Return the zone that the headings of the dates name, or else the text above the table."""
    headings = " ".join(f"{sheet.name(column)} {sheet.units.get(column, '')}" for column in sorted(date_columns))
    return zone_named_in(headings) or stated_zone(sheet.preamble)


def put_on_clock(sheet: Sheet, dates: FoundDates, given_zone: str | None, overrules: bool = False) -> TimesOnClock:
    """Put the stamps of a sheet on one clock, which has no summer time.

    Dates with no time of day are never moved, whatever their zone.

    Args:
        sheet: the sheet, whose headings or preamble may state a zone.
        dates: its stamps, and the columns that hold them.
        given_zone: the user's zone, to which the stamps are converted. If neither they nor the sheet name a zone, they
            are taken to be in this one.
        overrules: whether the user gave the zone for this source alone. It then replaces one that the sheet states.
    """
    shown = pd.DatetimeIndex(dates.stamps.shown)
    are_whole_days = bool((shown == shown.normalize()).all())
    if dates.stamps.offsets is not None:
        offsets = pd.TimedeltaIndex(dates.stamps.offsets.astype(int).astype("timedelta64[s]"))
        if given_zone is None or are_whole_days:
            return TimesOnClock(on_one_clock(shown, offsets).as_unit("s"), offsets[0])
        instants = (shown - offsets).tz_localize("UTC")
    else:
        own_zone = given_zone
        if not (overrules and given_zone):
            own_zone = _zone_in_source(sheet, dates.columns) or given_zone
        if own_zone is None:
            return TimesOnClock(shown, None)
        if are_whole_days or (is_daily(shown) and given_zone in (None, own_zone)):
            first_offset = zone_of(own_zone).utcoffset(shown[0].to_pydatetime())
            return TimesOnClock(shown, pd.Timedelta(first_offset))
        instants = localized(shown, zone_of(own_zone))
    if given_zone:
        instants = instants.tz_convert(zone_of(given_zone))
    time, utc_offset = without_zone(instants)
    return TimesOnClock(time.as_unit("s"), utc_offset)


def is_monthly(time: pd.DatetimeIndex) -> bool:
    """Tell whether times in rising order are calendar months, stamped at the same place in each."""
    if len(time) < 2 or np.diff(time).min() < _SHORTEST_MONTH:
        return False
    months_apart = np.diff(12 * time.year + time.month)
    in_the_middle = (time.day == time.days_in_month // 2 + 1).all()
    on_the_same_day = np.ptp(time.day) == 0
    return bool(months_apart.min() == 1 and (time.is_month_end.all() or in_the_middle or on_the_same_day))


def regular_step(time: pd.DatetimeIndex) -> pd.Timedelta | None:
    """Return the step of distinct times in rising order, or None if it is irregular or there is only one time.

    Rows may be missing: each interval must be a multiple of the shortest, and at least half must be the shortest.
    """
    intervals = np.diff(time.to_numpy())
    if not intervals.size:
        return None
    shortest = intervals.min()
    if np.any(intervals % shortest) or np.mean(intervals == shortest) < 0.5:
        return None
    return pd.Timedelta(shortest)
