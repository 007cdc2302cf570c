"""Codes: numbers that stand for a missing value, such as -999."""

import re

import numpy as np
from jaxtyping import Float

from hydrojax.errors import InputError

# A number that is written with nines alone, such as 999 or 99.99.
_NINES = re.compile(r"9+(?:\.9+)?")
# The limits of a 16-bit integer, and Raven's blank.
_OTHER_CODES = (-32767.0, -32768.0, -1.2345)
# Any number of at least this size is a code.
_HUGE = 1e19
# A number made of nines is a code if it is at most the first of these, and may be one if it is at least the second.
_NEGATIVE_NINES = -99
_POSITIVE_NINES = 999
# 9999 can be a real flow, so it is a code only if it is at least so many times the next value below it.
_FAR_ABOVE = 3


def _is_nines(value: float) -> bool:
    return bool(_NINES.fullmatch(f"{abs(value):.7g}"))


def _outlying_nines(rising: Float[np.ndarray, " value"]) -> list[float]:
    """The largest of some distinct `rising` values, if they are made of nines and stand far above all the others."""
    outlying = []
    for place in range(len(rising) - 1, 0, -1):
        value = rising[place]
        if value < _POSITIVE_NINES or not _is_nines(value):
            break
        if value >= _FAR_ABOVE * rising[place - 1]:
            outlying = rising[place:].tolist()
    return outlying


def codes_among(values: Float[np.ndarray, "..."], declared: tuple[float, ...] = ()) -> list[float]:
    """The distinct `values` that are codes, in rising order: the usual ones, and any that a file or user `declared`."""
    distinct = np.unique(values[np.isfinite(values)])
    is_code = np.isin(distinct, (*_OTHER_CODES, *declared)) | (np.abs(distinct) >= _HUGE)
    is_low = distinct <= _NEGATIVE_NINES
    is_code[is_low] |= np.array([_is_nines(value) for value in distinct[is_low]], dtype=bool)
    return sorted(distinct[is_code].tolist() + _outlying_nines(distinct[~is_code]))


def refuse_codes(name: str, values: Float[np.ndarray, "..."]) -> None:
    """Refuse a series that holds a code. `name` is what the message calls the series."""
    if not np.any((values <= _NEGATIVE_NINES) | (values >= _POSITIVE_NINES)):
        return
    # A small code, such as -1.2345, could be a true value here.
    codes = [code for code in codes_among(values) if abs(code) >= abs(_NEGATIVE_NINES)]
    if codes:
        raise InputError(f"{name} holds {codes[0]:g}, which is a code for a missing value. Replace it with NaN.")
