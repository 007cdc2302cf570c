"""Named tuples of arrays, nested to any depth, as JSON types and back."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar, get_type_hints

import numpy as np

from hydrojax.annotations import Json

_Tuple = TypeVar("_Tuple")


def as_plain(record: NamedTuple) -> dict[str, Json]:
    """The fields of a named tuple by name, with each array as a list and each named tuple as such a dict in turn."""
    plain = {}
    for name, value in record._asdict().items():
        is_named_tuple = hasattr(value, "_asdict")
        plain[name] = as_plain(value) if is_named_tuple else np.asarray(value).tolist()
    return plain


def from_plain(kind: type[_Tuple], plain: Mapping[str, Json]) -> _Tuple:
    """Rebuild the named tuple of the class `kind` that `as_plain` turned into `plain`.

    The class of a nested tuple is read from the annotation of its field. Every other field becomes an array of floats.
    """
    fields = {}
    for name, field_kind in get_type_hints(kind).items():
        value = plain[name]
        fields[name] = from_plain(field_kind, value) if isinstance(value, Mapping) else np.asarray(value, dtype=float)
    return kind(**fields)
