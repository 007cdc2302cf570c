"""The declaration of a parameter, and the check of values against it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray
from hydrojax.errors import JUST_ABOVE_ZERO, InputError, describe_range, unknown_name_error
from hydrojax.limits import MAX_MEMBERS

# Common values of `Parameter.limits`.
POSITIVE = (JUST_ABOVE_ZERO, math.inf)
NON_NEGATIVE = (0.0, math.inf)
FRACTION = (0.0, 1.0)
UNBOUNDED = (-math.inf, math.inf)
# The scale of an error model may be far smaller, since it follows the unit of the data and may be a variance.
ERROR_SCALE = (1e-100, math.inf)

# The attribute of a posterior that holds, as JSON, the parameters that were not calibrated.
FIXED_ATTRIBUTE = "fixed_parameters"
# A model reads the length of its step as `p.dt`, and the other two are the axes of a posterior.
_RESERVED_NAMES = ("dt", "chain", "draw")


@dataclass(frozen=True)
class Parameter:
    """The declaration of one parameter of a model or of an error model.

    A model of your own lists one for each of its parameters in `parameters`. To change the range of a built-in
    parameter for one calibration, give it a prior instead.

    Attributes:
        name: the name under which values are given and read. It must be a Python identifier, and not "dt", "chain" or
            "draw".
        low: the lower bound of the default prior, which is uniform. It must be finite.
        high: the upper bound of the default prior. It must be finite, and above `low`.
        unit: the unit that tables and reports show, such as "mm". The default is none.
        meaning: a few words that tables and reports show, such as "capacity of the soil". The default is none.
        log: whether to search on a log scale. This changes the path of a search, never the prior. The default is False.
        fixed: a value that the parameter keeps unless it is given a prior. By default it is calibrated.
        usual: a value that suits many rivers. Part of a search by `de` starts near it, or by default near the middle of
            the prior.
        limits: the lowest and the highest value for which the equations hold. Priors and values may leave
            `(low, high)` but not these. The default is `(low, high)`.

    Example:
        >>> capacity = hj.Parameter("capacity", 10, 1000, "mm", "capacity of the soil", log=True, limits=(0, np.inf))
        >>> capacity.valid
        (0, inf)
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
        if not self.name.isidentifier() or self.name in _RESERVED_NAMES:
            raise InputError(f"{self.name!r} cannot name a parameter. Use a word such as 'capacity'.")
        lowest, highest = self.valid
        if not (lowest <= self.low < self.high <= highest and math.isfinite(self.high - self.low)):
            raise InputError(
                f"Parameter {self.name} has bounds {self.low} to {self.high}. "
                "Give finite bounds, the lower first, that lie within its limits."
            )

    @property
    def valid(self) -> tuple[float, float]:
        """The lowest and the highest value that the parameter may take: its `limits`, or else `(low, high)`."""
        return self.limits or (self.low, self.high)

    def check(self, value: ArrayLike) -> Float[AnyArray, "*shape"]:
        """Refuse values that the parameter cannot take.

        Args:
            value: a number or an array of any shape, in the parameter's unit. Under `jax.jit` or `jax.grad` it passes
                unchecked, since it cannot be read.

        Returns:
            The value as an array of floats.

        Raises:
            InputError: if any value is not a finite number within `valid`.
        """
        if isinstance(value, jax.core.Tracer):
            return value * 1.0
        try:
            values = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{self.name} is {value!r}. Give a number or an array of numbers.") from None
        lowest, highest = self.valid
        impossible = ~(np.isfinite(values) & (values >= lowest) & (values <= highest))
        if impossible.any():
            raise InputError(
                f"{self.name} = {values[impossible].flat[0]:g} is impossible. Give a value "
                f"{describe_range(lowest, highest)} (usually {self.low:g} to {self.high:g})."
            )
        return values


class ResolvedValues(NamedTuple):
    """Checked values of all parameters.

    Attributes:
        shared: the values that are the same for all members.
        per_member: the values that were given as arrays, with an entry for each member.
    """

    shared: dict[str, Float[AnyArray, ""]]
    per_member: dict[str, Float[AnyArray, " member"]]


def resolve_values(
    declared: Iterable[Parameter], given: Mapping[str, ArrayLike], defaults: Mapping[str, float] | None = None
) -> ResolvedValues:
    """Check a user's parameter values, and fill in those that are fixed.

    Args:
        declared: the parameters that need a value.
        given: a number or an array of shape `(members,)` by name. A pandas Series or DataFrame will do as well.
        defaults: values for parameters that are not given. They take the place of any `Parameter.fixed`.
    """
    if not hasattr(given, "keys"):
        raise InputError("Give parameters as a mapping of names to values, such as {'cmax': 300}.")
    by_name = {parameter.name: parameter for parameter in declared}
    values: dict[str, ArrayLike] = {
        name: parameter.fixed for name, parameter in by_name.items() if parameter.fixed is not None
    }
    values.update(defaults or {})
    # A pandas Series iterates over its values, so its names must be asked for.
    values.update({name: given[name] for name in list(given.keys())})
    _check_names(by_name, values)

    shapes = {name: np.shape(value) for name, value in values.items() if np.ndim(value)}
    _check_member_shapes(shapes)
    checked = {name: parameter.check(values[name]) for name, parameter in by_name.items()}
    return ResolvedValues(
        shared={name: value for name, value in checked.items() if name not in shapes},
        per_member={name: checked[name] for name in shapes},
    )


def _check_names(declared: Mapping[str, Parameter], values: Mapping[str, ArrayLike]) -> None:
    """Refuse a value for an unknown parameter, and a parameter without a value."""
    for name in values:
        if name not in declared:
            raise unknown_name_error("parameter", name, declared)
    missing = [parameter for name, parameter in declared.items() if name not in values]
    if missing:
        wanted = ", ".join(f"{parameter.name} ({parameter.low:g} to {parameter.high:g})" for parameter in missing)
        raise InputError(f"Parameters are missing. Give a value for: {wanted}.")


def _check_member_shapes(shapes: Mapping[str, tuple[int, ...]]) -> None:
    """Refuse arrays of values unless all have the one shape `(members,)`."""
    distinct = set(shapes.values())
    all_are_vectors = all(len(shape) == 1 and 0 < shape[0] <= MAX_MEMBERS for shape in distinct)
    if len(distinct) > 1 or not all_are_vectors:
        raise InputError(
            f"The parameters have shapes {shapes}. Give each as a number or as an array of shape "
            f"(members,), with the same 1 to {MAX_MEMBERS:,} members for all."
        )
