"""Numbers that stand for a missing value, such as -999."""

import re

import numpy as np

from hydrojax.errors import InputError

_NINES = re.compile(r"9+(?:\.9+)?")
# The limits of a 16-bit integer, and Raven's blank.
_OTHERS = (-32767.0, -32768.0, -1.2345)


def _is_nines(value: float) -> bool:
    return bool(_NINES.fullmatch(f"{abs(value):.7g}"))


def codes_among(values: np.ndarray, declared: tuple[float, ...] = ()) -> list[float]:
    """The distinct `values` that are codes: the usual ones, and those that a file or a user has `declared`."""
    known = np.unique(values[np.isfinite(values)])
    is_code = np.isin(known, (*_OTHERS, *declared)) | (np.abs(known) >= 1e19)
    is_code[known <= -99] |= np.array([_is_nines(value) for value in known[known <= -99]], dtype=bool)
    codes, rest = known[is_code].tolist(), known[~is_code]
    # 9999 can be a real flow, so it is a code only if it stands far above all else.
    count = 0
    while count < len(rest) and rest[-1 - count] >= 999 and _is_nines(rest[-1 - count]):
        count += 1
        if count < len(rest) and rest[-count] >= 3 * rest[-count - 1]:
            codes = sorted({*codes, *rest[-count:].tolist()})
    return codes


def refuse_codes(name: str, values: np.ndarray) -> None:
    """Refuse observed flows that hold a code. `name` is the argument that they came in."""
    if np.any((values <= -99) | (values >= 999)) and (codes := [x for x in codes_among(values) if abs(x) >= 99]):
        raise InputError(f"{name} holds {codes[0]:g}, which is a code for a missing value. Replace it with NaN.")
