"""The error and the warning that hydrojax raises, and the checks and wording that their messages share."""

import difflib
import inspect
import math
import numbers
import traceback
import warnings
from collections.abc import Iterable
from typing import TypeGuard

# The lower limit of a value that must be positive. Messages describe it as "above 0".
JUST_ABOVE_ZERO = 1e-12
# How like a known name a wrong one must be for it to be suggested, from 0 to 1.
_LEAST_SIMILARITY = 0.5


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the cause and the remedy.

    Catch it to tell bad data or settings from a fault in the program. It is a kind of `ValueError`.

    Example:
        >>> try:
        ...     hj.datasets.synthetic(years=0)
        ... except hj.InputError as error:
        ...     print(error)
        years is 0. Give a whole number from 1 to 5,000.
    """


class HydrojaxWarning(UserWarning):
    """The work went on, but its result may not mean what the user expects.

    Give this category to the filters of Python's `warnings` module to silence such warnings, or to make them errors.
    """


def warn(text: str) -> None:
    """Issue a `HydrojaxWarning` that points at the user's own line: the nearest call from outside hydrojax."""
    level = 0
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        level += 1
        package, _, _ = frame.f_globals.get("__name__", "").partition(".")
        if package != __package__:
            break
    warnings.warn(text, HydrojaxWarning, stacklevel=level)


def unknown_name_error(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """Make the error for a `name` that is not among the `choices`. It suggests the nearest one that is.

    `kind` says what was being named, such as "model".
    """
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=_LEAST_SIMILARITY)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    known = f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint} {known}")


def check_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    """Refuse a `name` that is not among the `choices`. `kind` says what was being named, such as "model"."""
    choices = list(choices)
    if not isinstance(name, str) or name not in choices:
        raise unknown_name_error(kind, name, choices)


def check_count(name: str, value: object, low: int = 1, high: float = math.inf) -> None:
    """Refuse any `value` but a whole number from `low` to `high`. The message calls it `name`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,.0f}"
        raise InputError(f"{name} is {value!r}. Give a whole number {span}.")


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> None:
    """Refuse any `value` but a finite number from `low` to `high`. The message calls it `name`."""
    if not (_is_finite_number(value) and low <= value <= high):
        raise InputError(f"{name} is {value!r}. Give a number {describe_range(low, high)}.")


def _is_finite_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def describe_range(low: float, high: float) -> str:
    """Put a range into words that follow "Give a number", such as "from 0 to 1" or "above 0"."""
    if low == -math.inf and high == math.inf:
        return "that is finite"
    if high == math.inf:
        return "above 0" if 0 < low <= JUST_ABOVE_ZERO else f"of at least {low:g}"
    if low == -math.inf:
        return f"of at most {high:g}"
    return f"from {low:.10g} to {high:.10g}"
