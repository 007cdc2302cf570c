"""The declaration of a parameter, and the check of values against it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import numpy as np

from hydrojax.errors import InputError, describe_range, unknown
from hydrojax.limits import MAX_MEMBERS

POSITIVE = (1e-12, math.inf)
ERROR_SCALE = (1e-100, math.inf)  # It follows the unit of the data, and may be a variance.
NON_NEGATIVE = (0.0, math.inf)
FRACTION = (0.0, 1.0)
ANY = (-math.inf, math.inf)
# The attribute of a posterior that holds, as JSON, the parameters that were not calibrated.
FIXED_ATTRIBUTE = "fixed_parameters"


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model or of an error model.

    Attributes:
        low, high: the default prior is uniform between these.
        log: search on a log scale. This changes the path of a search, never the prior.
        fixed: the value it keeps unless it is given a prior.
        usual: a value that suits many rivers. Part of a search by `de` starts near it.
        limits: the values for which the equations hold. Priors and values may leave
            `(low, high)` but not these. The default is `(low, high)`.
    """

    name: str
    low: float
    high: float
    unit: str = ""
    meaning: str = ""
    _: KW_ONLY
    log: bool = False
    fixed: float | None = None
    usual: float | None = None
    limits: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not self.name.isidentifier() or self.name in ("dt", "chain", "draw"):
            raise InputError(f"{self.name!r} cannot name a parameter. Use a word such as 'capacity'.")
        lowest, highest = self.valid
        if not (lowest <= self.low < self.high <= highest and math.isfinite(self.high - self.low)):
            raise InputError(
                f"Parameter {self.name} has bounds {self.low} to {self.high}. "
                "Give finite bounds, the lower first, that lie within its limits."
            )

    @property
    def valid(self) -> tuple[float, float]:
        return self.limits or (self.low, self.high)

    def check(self, value: Any) -> Any:
        """Return `value` as floats, or refuse it. A traced value passes, since it cannot be read."""
        if isinstance(value, jax.core.Tracer):
            return value * 1.0
        try:
            value = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{self.name} is {value!r}. Give a number or an array of numbers.") from None
        low, high = self.valid
        bad = ~(np.isfinite(value) & (value >= low) & (value <= high))
        if bad.any():
            raise InputError(
                f"{self.name} = {value[bad].flat[0]:g} is impossible. Give a value "
                f"{describe_range(low, high)} (usually {self.low:g} to {self.high:g})."
            )
        return value


def resolve_values(
    declared: Iterable[Parameter], given: Mapping[str, Any], defaults: Mapping[str, float] | None = None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Check `given` and fill in fixed values.

    Returns the values that all members share, and those of shape `(members,)`.
    """
    if not hasattr(given, "keys"):
        raise InputError("Give parameters as a mapping of names to values, such as {'cmax': 300}.")
    by_name = {p.name: p for p in declared}
    values = {name: p.fixed for name, p in by_name.items() if p.fixed is not None}
    values |= {**(defaults or {}), **{name: given[name] for name in list(given.keys())}}
    for name in values:
        if name not in by_name:
            raise unknown("parameter", name, by_name)
    if missing := [p for name, p in by_name.items() if name not in values]:
        wanted = ", ".join(f"{p.name} ({p.low:g} to {p.high:g})" for p in missing)
        raise InputError(f"Parameters are missing. Give a value for: {wanted}.")
    shapes = {name: np.shape(value) for name, value in values.items() if np.ndim(value)}
    if len(set(shapes.values())) > 1 or any(len(s) > 1 or not 0 < max(s) <= MAX_MEMBERS for s in shapes.values()):
        raise InputError(
            f"The parameters have shapes {shapes}. Give each as a number or as an array of shape "
            f"(members,), with the same 1 to {MAX_MEMBERS:,} members for all."
        )
    checked = {name: p.check(values[name]) for name, p in by_name.items()}
    shared = {name: value for name, value in checked.items() if name not in shapes}
    return shared, {name: checked[name] for name in shapes}
