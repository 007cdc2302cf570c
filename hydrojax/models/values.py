"""What a step function is handed: named values, read as attributes."""

from collections.abc import Mapping
from typing import Any

from hydrojax.errors import InputError

State = dict[str, Any]
Fluxes = dict[str, Any]


class Values:
    """Parameters (`p.cmax`, with the step length in days as `p.dt`) or one step's forcing (`now.precip`)."""

    def __init__(self, values: Mapping[str, Any], declared_in: str = "parameters") -> None:
        vars(self).update(values)
        self._declared_in = declared_in

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        known = ", ".join(key for key in vars(self) if not key.startswith("_"))
        raise InputError(f"The model reads {name!r} but has only {known}. Add it to `{self._declared_in}`.")
