"""The type of a model's option that is given in one form and held in another."""

from typing import Protocol, TypeVar

_Given = TypeVar("_Given", contravariant=True)
_Held = TypeVar("_Held", covariant=True)


class ConvertedOption(Protocol[_Given, _Held]):
    """Tells a type checker what the constructor takes for a field, and what the field then holds.

    It is only an annotation, as in `ConvertedOption[str, Snow]`. The field's `converter` does the work, but mypy does
    not look at converters. It does look at these two methods.
    """

    def __set__(self, instance: object, value: _Given) -> None: ...

    def __get__(self, instance: object, owner: type | None = None) -> _Held: ...
