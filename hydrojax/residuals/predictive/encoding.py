"""Named tuples of arrays, nested to any depth, as JSON types and back."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar, get_type_hints

import numpy as np

Record = TypeVar("Record")


def as_plain(record: NamedTuple) -> dict[str, object]:
    """A table of the fields, in which each array is a list."""
    fields = record._asdict()
    return {name: as_plain(x) if hasattr(x, "_asdict") else np.asarray(x).tolist() for name, x in fields.items()}


def from_plain(kind: type[Record], plain: Mapping[str, object]) -> Record:
    """The named tuple of the class `kind` that `as_plain` turned into `plain`."""
    fields = {}
    for name, field_kind in get_type_hints(kind).items():
        value = plain[name]
        fields[name] = from_plain(field_kind, value) if isinstance(value, Mapping) else np.asarray(value, dtype=float)
    return kind(**fields)
