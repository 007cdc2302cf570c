"""Time zones.

A record keeps one clock, at a fixed offset from UTC, since summer time would break its regular step. Its dates carry no
zone, and the offset is kept beside them. An offset is positive for a clock that is ahead of UTC.
"""

import datetime
import re
import zoneinfo

import pandas as pd

from hydrojax.data.times import DAY, NO_TIME, show_time
from hydrojax.errors import InputError

# Hours ahead of UTC. Letters that stand for several zones, such as IST, are left out; CST is the American one.
_ABBREVIATIONS = {
    # Universal time
    "Z": 0,
    "UT": 0,
    "UTC": 0,
    "GMT": 0,
    # Europe
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    # North America
    "NST": -3.5,
    "NDT": -2.5,
    "AST": -4,
    "ADT": -3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
    # Asia and Oceania
    "JST": 9,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
# An offset such as "UTC+1", "-03:30", "+0530" or "+5.75".
_OFFSET = re.compile(
    r"(?:UTC|GMT)? ?(?P<sign>[+-]) ?(?P<hours>1[0-4]|0?[0-9])"
    r"(?::?(?P<minutes>[0-5][0-9])(?::00)?|(?P<fraction>\.[0-9]+))?"
)


def fixed_offset(text: str) -> pd.Timedelta | None:
    """How far a zone such as "EST", "UTC+1" or "-03:30" is ahead of UTC, or None if `text` is no such zone."""
    text = text.strip().upper().replace("−", "-")
    if text in _ABBREVIATIONS:
        return pd.Timedelta(hours=_ABBREVIATIONS[text])
    parts = _OFFSET.fullmatch(text)
    if not parts:
        return None
    minutes = int(parts["minutes"]) if parts["minutes"] else round(60 * float(parts["fraction"] or 0))
    size = pd.Timedelta(hours=int(parts["hours"]), minutes=minutes)
    return -size if parts["sign"] == "-" else size


def zone_of(text: str) -> datetime.tzinfo:
    """Read the zone that a user names. A place such as "Europe/Paris" has summer time, and an offset has none."""
    offset = fixed_offset(text)
    if offset is not None:
        return datetime.timezone(offset.to_pytimedelta())
    try:
        return zoneinfo.ZoneInfo(text.strip())
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{text!r} is not a time zone. Give one such as UTC, +01:00 or Europe/Paris.") from None


def show_offset(offset: pd.Timedelta) -> str:
    """Write an offset in a form that `fixed_offset` reads, such as "UTC" or "UTC-03:30"."""
    if not offset:
        return "UTC"
    sign = "-" if offset < NO_TIME else "+"
    hours, minutes = divmod(abs(round(offset.total_seconds() / 60)), 60)
    return f"UTC{sign}{hours:02}:{minutes:02}"


def localized(shown: pd.DatetimeIndex, zone: datetime.tzinfo) -> pd.DatetimeIndex:
    """The instants at which the clocks of `zone` showed these times.

    When the clocks go back, an hour comes twice. The earlier of two equal stamps is then taken as summer time.
    """
    is_newest_first = len(shown) > 1 and shown[0] > shown[-1]
    if is_newest_first:
        return localized(shown[::-1], zone)[::-1]
    instants = shown.tz_localize(zone, ambiguous=~shown.duplicated(), nonexistent="NaT")
    if instants.hasnans:
        raise InputError(
            f"{show_time(shown[instants.isna()][0])} does not exist in {zone}, whose clocks went forward then. If the "
            "record keeps winter time all year, give its offset, such as --timezone +01:00 (timezone=)."
        )
    return instants


def in_zone(time: pd.DatetimeIndex, utc_offset: pd.Timedelta | None) -> pd.DatetimeIndex:
    """Give dates the zone of their clock, if its offset is known. This undoes `without_zone`."""
    if utc_offset is None:
        return time
    return time.tz_localize(datetime.timezone(utc_offset.to_pytimedelta()))


def is_daily(shown: pd.DatetimeIndex) -> bool:
    """Whether all stamps show the same time of day."""
    times_of_day = shown - shown.normalize()
    return times_of_day.nunique() == 1


def on_one_clock(shown: pd.DatetimeIndex, offsets: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """Move stamps that each have their own offset from UTC to the offset of the first.

    Daily stamps stay as their clocks show them, so that summer time does not move them to another day.
    """
    if is_daily(shown):
        return shown
    return shown - (offsets - offsets[0])


def without_zone(time: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.Timedelta | None]:
    """Return the stamps on one clock without a zone, and that clock's offset from UTC if they had a zone."""
    shown = time.tz_localize(None)
    if time.tz is None or time.empty:
        return shown, None
    offsets = shown - time.tz_convert(None)
    return on_one_clock(shown, offsets), offsets[0]


def shift_between(
    step: pd.Timedelta,
    own: tuple[pd.Timestamp, pd.Timedelta | None],
    other: tuple[pd.Timestamp, pd.Timedelta | None],
) -> pd.Timedelta:
    """What to add to the stamps of one record to put them on the clock of another.

    Nothing is added unless the offsets of both are known.

    Args:
        step: the step of both records.
        own: any stamp of the record that is to be shifted, and its offset from UTC or None.
        other: the same of the record whose clock is kept.
    """
    own_stamp, own_offset = own
    other_stamp, other_offset = other
    if own_offset is None or other_offset is None:
        return NO_TIME
    clock_shift = (other_offset - own_offset).as_unit("s")
    has_whole_days = not step % DAY
    if not has_whole_days:
        return clock_shift
    start_at_same_hour = not (own_stamp - other_stamp) % DAY
    if start_at_same_hour:  # Such days are paired by date.
        return NO_TIME
    # Otherwise each day is paired with the other record's day whose start is nearest to its own.
    days_apart = round((own_stamp + clock_shift - other_stamp) / DAY)
    return (other_stamp - own_stamp + days_apart * DAY).as_unit("s")
