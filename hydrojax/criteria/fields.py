"""Options that a user gives in one form, such as the text "sqrt", and that a criterion holds in another."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

import equinox as eqx

from hydrojax.residuals.transforms import Transform, parse_transform

Given = TypeVar("Given")
Held = TypeVar("Held")


class Converted(Generic[Given, Held]):
    """The type of a field that has a converter: the constructor takes a `Given`, and the attribute is a `Held`.

    It is only an annotation, and has no instances. mypy does not read Equinox's converters, and would otherwise refuse
    either `NSE("sqrt")` or `self.transform.forward(flow)`.
    """

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: object = None) -> Held: ...

        def __set__(self, instance: object, value: Given) -> None: ...


def converted_field(default: Given, converter: Callable[[Given], Held]) -> Converted[Given, Held]:
    """Declare a field whose value passes through `converter` when the object is built. So does its `default`."""
    return eqx.field(default=default, converter=converter)


TransformField: TypeAlias = Converted[Transform | str, Transform]


def transform_field(default: str) -> TransformField:
    """Declare a field that takes a transform's text, such as "boxcox:0.2", and holds the `Transform`."""
    return converted_field(default, parse_transform)
