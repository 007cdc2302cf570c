"""Time zones. A record keeps one clock, at a fixed offset from UTC, since summer time would break its step."""

import datetime
import re
import zoneinfo

import pandas as pd

from hydrojax.data.times import DAY, NO_TIME, show_time
from hydrojax.errors import InputError

# Hours ahead of UTC. Letters that stand for several zones, such as IST, are left out; CST is the American one.
_ABBREVIATIONS = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "NST": -3.5, "NDT": -2.5, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6},
    **{"CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "JST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]) ?(1[0-4]|0?[0-9])(?::?([0-5][0-9])(?::00)?|(\.[0-9]+))?")


def fixed_offset(text: str) -> pd.Timedelta | None:
    """How far a zone such as "EST", "UTC+1" or "-03:30" is ahead of UTC. None if `text` is no such zone."""
    text = text.strip().upper().replace("−", "-")
    if text in _ABBREVIATIONS:
        return pd.Timedelta(hours=_ABBREVIATIONS[text])
    if not (found := _OFFSET.fullmatch(text)):
        return None
    size = pd.Timedelta(hours=int(found[2]), minutes=int(found[3] or round(60 * float(found[4] or 0))))
    return -size if found[1] == "-" else size


def zone_of(text: str) -> datetime.tzinfo:
    """The zone that a user names. A place such as "Europe/Paris" has summer time, and an offset has none."""
    if (offset := fixed_offset(text)) is not None:
        return datetime.timezone(offset.to_pytimedelta())
    try:
        return zoneinfo.ZoneInfo(text.strip())
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{text!r} is not a time zone. Give one such as UTC, +01:00 or Europe/Paris.") from None


def show_offset(offset: pd.Timedelta) -> str:
    hours, minutes = divmod(abs(round(offset.total_seconds() / 60)), 60)
    return f"UTC{'-' if offset < NO_TIME else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def localized(shown: pd.DatetimeIndex, zone: datetime.tzinfo) -> pd.DatetimeIndex:
    """The instants at which the clocks of `zone` showed these times. An hour that comes twice is told by its order."""
    if len(shown) > 1 and shown[0] > shown[-1]:
        return localized(shown[::-1], zone)[::-1]
    instants = shown.tz_localize(zone, ambiguous=~shown.duplicated(), nonexistent="NaT")
    if instants.hasnans:
        raise InputError(
            f"{show_time(shown[instants.isna()][0])} does not exist in {zone}, whose clocks went forward then. If the "
            "record keeps winter time all year, give its offset, such as --timezone +01:00 (timezone=)."
        )
    return instants


def in_zone(time: pd.DatetimeIndex, utc_offset: pd.Timedelta | None) -> pd.DatetimeIndex:
    """The inverse of `without_zone`."""
    return time if utc_offset is None else time.tz_localize(datetime.timezone(utc_offset.to_pytimedelta()))


def is_daily(shown: pd.DatetimeIndex) -> bool:
    """Whether all stamps show the same time of day."""
    return (shown - shown.normalize()).nunique() == 1


def on_one_clock(shown: pd.DatetimeIndex, offsets: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """Stamps, each at its own offset from UTC, at that of the first. Daily stamps stay as their clocks show them."""
    return shown if is_daily(shown) else shown - (offsets - offsets[0])


def without_zone(time: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.Timedelta | None]:
    """The stamps on one clock, and its offset from UTC if they have a zone."""
    if time.tz is None or time.empty:
        return time.tz_localize(None), None
    shown = time.tz_localize(None)
    offsets = shown - time.tz_convert(None)
    return on_one_clock(shown, offsets), offsets[0]


def shift_between(
    step: pd.Timedelta,
    own: tuple[pd.Timestamp, pd.Timedelta | None],
    other: tuple[pd.Timestamp, pd.Timedelta | None],
) -> pd.Timedelta:
    """What to add to the stamps of one record to put them on the clock of another.

    Args:
        step: of both records.
        own, other: a stamp of each record, and its offset from UTC if that is known. Without both, nothing is added.
    """
    (stamp, offset), (other_stamp, other_offset) = own, other
    if offset is None or other_offset is None:
        return NO_TIME
    shift = (other_offset - offset).as_unit("s")
    if step % DAY:
        return shift
    if not (stamp - other_stamp) % DAY:  # Days that start at the same hour are paired by date.
        return NO_TIME
    return (other_stamp - stamp + round((stamp + shift - other_stamp) / DAY) * DAY).as_unit("s")
