"""The error and the warning that hydrojax raises, and the wording that their messages share."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the remedy."""


class HydrojaxWarning(UserWarning):
    """The work went on, but its result may not mean what the user expects."""


def warn(text: str) -> None:
    """Warn the caller of the function that calls this."""
    warnings.warn(text, HydrojaxWarning, stacklevel=3)


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one that is."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    known = f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint} {known}")


def check_choice(kind: str, name: Any, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(name, str) or name not in choices:
        raise unknown(kind, name, choices)


def check_count(name: str, value: Any, low: int = 1, high: float = math.inf) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,.0f}"
        raise InputError(f"{name} is {value!r}. Give a whole number {span}.")


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and low <= value <= high):
        raise InputError(f"{name} is {value!r}. Give a number {describe_range(low, high)}.")


def describe_range(low: float, high: float) -> str:
    if high == math.inf:
        if low == -math.inf:
            return "that is finite"
        return "above 0" if 0 < low <= 1e-12 else f"of at least {low:g}"
    return f"of at most {high:g}" if low == -math.inf else f"from {low:.10g} to {high:.10g}"
