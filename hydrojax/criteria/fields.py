"""Options that a user gives in one form, such as the text "sqrt", and that a criterion holds in another."""

from collections.abc import Callable
from typing import TypeAlias

import equinox as eqx

from hydrojax.annotations import Converted, Given, Held
from hydrojax.residuals.transforms import Transform, parse_transform


def converted_field(default: Given, converter: Callable[[Given], Held]) -> Converted[Given, Held]:
    """Declare a field whose value passes through `converter` when the object is built. So does its `default`."""
    return eqx.field(default=default, converter=converter)


TransformField: TypeAlias = Converted[Transform | str, Transform]


def transform_field(default: str) -> TransformField:
    """Declare a field that takes a transform's text, such as "boxcox:0.2", and holds the `Transform`."""
    return converted_field(default, parse_transform)
