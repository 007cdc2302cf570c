"""What the step of a model is handed, and what it hands back."""

from collections.abc import Mapping
from typing import TypeAlias

from jaxtyping import Scalar

from hydrojax.annotations import PyTree
from hydrojax.errors import InputError

# One number in a model's equations. It is a plain float if it depends on no parameter, state or forcing.
Number: TypeAlias = Scalar | float
# A model's stores by name. Each is one number, or a tuple of numbers for a chain of tanks or for elevation bands.
State: TypeAlias = dict[str, PyTree]
# The fluxes of one step by name, in mm.
Fluxes: TypeAlias = dict[str, Number]
# What a model works out once from its parameters, by name. Each is one number, or several in a tuple or a dict.
Constants: TypeAlias = dict[str, PyTree]


class Values:
    """Named values that are read as attributes, so that a model's code looks like its equations.

    A model is handed two of these. `p` has the parameters (`p.cmax`), the model's constants, and the length of a step
    in days (`p.dt`). `now` has the forcing of one step (`now.precip`).

    Args:
        values: the values by name.
        declared_in: the attribute of a model that lists these names. The error for an unknown name points to it.
    """

    def __init__(self, values: Mapping[str, PyTree], declared_in: str = "parameters") -> None:
        vars(self).update(values)
        self._declared_in = declared_in

    def __getattr__(self, name: str) -> PyTree:
        """Refuse an unknown name. Python calls this only for one that is not among the values."""
        if name.startswith("_"):  # Libraries probe for such names, and expect the usual error.
            raise AttributeError(name)
        known = ", ".join(key for key in vars(self) if not key.startswith("_"))
        raise InputError(f"The model reads {name!r} but has only {known}. Add it to `{self._declared_in}`.")
