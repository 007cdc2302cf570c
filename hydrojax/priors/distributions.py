"""NumPyro's distributions, and their form as plain tables in settings and in saved files.

A table names the family and gives its arguments, as in `{"distribution": "Normal", "loc": 300, "scale": 50}`.
"""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING

import jax
import numpy as np

from hydrojax.annotations import Json
from hydrojax.errors import InputError, check_choice, check_number

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# The families that a table may name, each with the names of its arguments in NumPyro.
_FAMILIES = {
    "Beta": ("concentration1", "concentration0"),
    "Cauchy": ("loc", "scale"),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "InverseGamma": ("concentration", "rate"),
    "Laplace": ("loc", "scale"),
    "LogNormal": ("loc", "scale"),
    "LogUniform": ("low", "high"),
    "Normal": ("loc", "scale"),
    "StudentT": ("df", "loc", "scale"),
    "TruncatedNormal": ("loc", "scale", "low", "high"),
    "Uniform": ("low", "high"),
}


def numpyro_distributions() -> ModuleType:
    """Import `numpyro.distributions` on demand. It takes half a second, which a plain pair of bounds does not need."""
    import numpyro.distributions

    return numpyro.distributions


def support_of(distribution: "Distribution") -> tuple[float, float]:
    """Return the lowest and the highest value that a `distribution` can take. Either may be infinite."""
    support = distribution.support
    return float(getattr(support, "lower_bound", -math.inf)), float(getattr(support, "upper_bound", math.inf))


def distribution_from_table(name: str, table: Mapping[str, Json]) -> "Distribution":
    """Build the distribution that a `table` describes. `name` is that of its parameter, for messages."""
    arguments = dict(table)
    family = arguments.pop("distribution", None)
    check_choice(f"distribution of {name}:", family, _FAMILIES)
    for argument, value in arguments.items():
        check_choice(f"argument of {family}:", argument, _FAMILIES[family])
        check_number(f"{argument} in the prior of {name}", value)
    numbers = {argument: float(value) for argument, value in arguments.items()}
    try:
        return getattr(numpyro_distributions(), family)(**numbers, validate_args=True)
    except (TypeError, ValueError, AssertionError):
        raise InputError(f"The prior of {name} is invalid. Give {family} its {_FAMILIES[family]}.") from None


def plain_prior(given: object) -> Json:
    """Turn a prior that is `given` as a distribution into a table. One in any other form is returned as it is."""
    return _table_of(given) if hasattr(given, "log_prob") else given


def _table_of(distribution: "Distribution") -> dict[str, Json]:
    """Describe a distribution. `distribution_from_table` can rebuild it only if its family is a known one."""
    family = type(distribution).__name__
    base = getattr(distribution, "base_dist", None)
    if family.endswith("TruncatedDistribution") and base is not None and type(base).__name__ == "Normal":
        # NumPyro's TruncatedNormal is a function, which wraps a Normal in a class for one or for two bounds.
        family = "TruncatedNormal"
        arguments = {"loc": base.loc, "scale": base.scale}
        arguments |= {side: getattr(distribution, side) for side in ("low", "high") if hasattr(distribution, side)}
    elif family in _FAMILIES:
        arguments = {name: getattr(distribution, name) for name in _FAMILIES[family]}
    else:
        # Its numbers at least tell it from another of its family.
        return {"distribution": family, "numbers": _numbers_in(distribution)}
    return {"distribution": family} | {name: float(value) for name, value in arguments.items()}


def _numbers_in(distribution: "Distribution") -> list[Json]:
    """List a distribution's arguments in the order of their names. NumPyro's own order varies between processes."""

    def is_distribution(part: object) -> bool:
        return isinstance(part, numpyro_distributions().Distribution)

    numbers = []
    for name in sorted(distribution.gather_pytree_data_fields()):
        for leaf in jax.tree.leaves(vars(distribution).get(name), is_leaf=is_distribution):
            numbers += _numbers_in(leaf) if is_distribution(leaf) else [np.asarray(leaf).tolist()]
    return numbers
