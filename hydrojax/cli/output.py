"""What a command prints. Messages go to standard error, and results to standard output."""

import json
import math
import re
import sys
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from hydrojax.data.catchment import Catchment

# All control characters but the tab and the newline. A name from a user's file must not be able to steer the terminal.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _printable(text: str, stream: TextIO) -> str:
    """Put "?" in place of control characters, and of any that the `stream` cannot encode."""
    encoding = stream.encoding or "utf-8"
    return _CONTROL_CHARACTERS.sub("?", text).encode(encoding, "replace").decode(encoding)


def print_message(text: str) -> None:
    """Print a note, a warning or an error on standard error."""
    print(_printable(text, sys.stderr), file=sys.stderr)


def print_notes(data: "Catchment") -> None:
    """Print what was assumed in reading a record. It is always shown, even with --quiet."""
    for note in data.notes:
        print_message(note)


def _with_finite_numbers(value: object) -> object:
    """Put None in place of each NaN and infinity in nested lists and tables, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _with_finite_numbers(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_finite_numbers(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_result(text: str, summary: object, as_json: bool) -> None:
    """Print a command's result on standard output: the `text` for people, or with --json the `summary` for scripts."""
    if as_json:
        print(json.dumps(_with_finite_numbers(summary), indent=2))
    else:
        print(_printable(text, sys.stdout))
