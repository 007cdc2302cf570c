"""Turn the text of flags into values, and into keyword arguments for the library."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from hydrojax.cli.options import Repeated
from hydrojax.errors import InputError

if TYPE_CHECKING:
    from hydrojax.annotations import Json

# The values that the user gave, under the names by which the library takes them. The library checks them.
Keywords: TypeAlias = dict[str, "Json"]

_BOOLEANS = {"true": True, "false": False}


def parse_value(text: str) -> "Json":
    """Read a number, true or false in any case, or JSON such as null, a list or a table. Anything else stays text."""
    for parse in (int, float, json.loads):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    return _BOOLEANS.get(text.lower(), text)


def parse_pairs(flag: str, texts: Repeated, parse: Callable[[str], object] = parse_value) -> Keywords:
    """Read the `texts` of a repeated flag, each NAME=VALUE, with `parse` for the values. `flag` is for the message."""
    values = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value or name in values:
            raise InputError(f"{flag} got {text!r}. Write NAME=VALUE, once for each name.")
        values[name] = parse(value)
    return values


def ensemble_files(texts: Repeated) -> dict[str, Path]:
    """Return the files of --ensemble by variable. One with no VARIABLE= before it holds precipitation."""
    pairs = []
    for text in texts or ():
        names_variable = "=" in text and not Path(text).exists()  # The name of a file may hold "=" too.
        pairs.append(text if names_variable else f"precip={text}")
    return parse_pairs("--ensemble", pairs, Path)


def only_given(**values: object) -> Keywords:
    """Keep the values that are neither None nor an empty list or table, so that the others get their defaults."""
    return {name: value for name, value in values.items() if value is not None and value not in ({}, [])}


def progress_for(quiet: bool) -> bool | None:
    """Return the library's argument `progress` for --quiet. Without the flag, a bar is shown only on a terminal."""
    return False if quiet else None
