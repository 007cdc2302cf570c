"""The prior of one parameter, and how it is read from the forms in which a user may give it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, Union

import numpy as np
from jaxtyping import Float

from hydrojax.annotations import Json
from hydrojax.engine.random import RawKey, generator, new_key, stream
from hydrojax.errors import JUST_ABOVE_ZERO, InputError, check_choice, check_number, describe_range
from hydrojax.parameters import Parameter
from hydrojax.priors.distributions import distribution_from_table, numpyro_distributions, plain_prior, support_of

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# A prior as a user gives it: a pair of bounds, "jeffreys", a table that names a distribution, or a NumPyro one.
GivenPrior: TypeAlias = Union[Sequence[float], np.ndarray, str, Mapping[str, Json], "Distribution"]

# So many values of a distribution are drawn for `Prior.pool`.
_POOL_DRAWS = 4096
# A distribution is refused if less than this share of it lies within its parameter's limits.
_LEAST_SHARE_POSSIBLE = 0.05


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior of one free parameter.

    Attributes:
        parameter: its declaration.
        low: the lowest value that the prior allows. With a distribution it may be −∞.
        high: the highest value that the prior allows. With a distribution it may be ∞.
        distribution: a NumPyro distribution, which is cut off at `low` and `high`. If None, the prior is uniform.
    """

    parameter: Parameter
    low: float
    high: float
    distribution: "Distribution | None" = None

    @property
    def log_scale(self) -> bool:
        """Whether the parameter is searched on a log scale, which needs finite bounds above 0."""
        wanted = self.parameter.log or type(self.distribution).__name__ == "LogUniform"
        return wanted and self.low > 0 and self.high < math.inf

    @cached_property
    def pool(self) -> Float[np.ndarray, " draw"]:
        """Those of a fixed sample of the prior's distribution that lie within the bounds.

        They give the scale of the search coordinate, and show how much of the distribution the bounds keep.
        """
        fixed_key = np.zeros(2, np.uint32)
        return self._draws_within_bounds(fixed_key, _POOL_DRAWS)

    def _draws_within_bounds(self, key: RawKey, attempts: int) -> Float[np.ndarray, " draw"]:
        draws = np.asarray(self.as_numpyro().sample(stream(key), (attempts,)))
        return draws[(draws > self.low) & (draws < self.high)]

    @property
    def log_mass(self) -> float:
        """The log of the constant that makes the density integrate to 1.

        That is the probability that the bounds keep of the distribution, or the width of a uniform prior.
        """
        if self.distribution is None:
            return math.log(self.high - self.low)
        lowest, highest = support_of(self.distribution)
        try:
            below_high = 1.0 if self.high >= highest else float(self.distribution.cdf(self.high))
            below_low = 0.0 if self.low <= lowest else float(self.distribution.cdf(self.low))
        except NotImplementedError:  # NumPyro lacks the distribution function of some families.
            return math.log(len(self.pool) / _POOL_DRAWS)
        return math.log(below_high - below_low)

    def draw(self, key: RawKey, count: int) -> Float[np.ndarray, " draw"]:
        """Draw so many values."""
        if self.distribution is None:
            return generator(key).uniform(self.low, self.high, count)
        # So many attempts nearly always leave enough within the bounds. If they do not, some draws are repeated.
        attempts = int(1.5 * count * _POOL_DRAWS / len(self.pool)) + 200
        return np.resize(self._draws_within_bounds(key, attempts), count)

    def quantile(self, levels: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """Return the quantiles at `levels` from 0 to 1. Those of a distribution are estimated from its `pool`."""
        if self.distribution is None:
            return self.low + levels * (self.high - self.low)
        return np.quantile(self.pool, levels)

    def as_numpyro(self) -> "Distribution":
        """Return the prior as a NumPyro distribution. One that the user gave is returned without the cut."""
        if self.distribution is None:
            return numpyro_distributions().Uniform(self.low, self.high)
        return self.distribution

    def __plain__(self) -> Json:
        """Return the form that `registry.to_plain` stores: a pair of bounds, or the table of a distribution."""
        return [self.low, self.high] if self.distribution is None else plain_prior(self.distribution)


def parse_prior(parameter: Parameter, given: GivenPrior | None = None) -> Prior:
    """Check a prior as a user gives it, and return it as a `Prior`.

    Args:
        parameter: the parameter that it is for.
        given: a pair of bounds, a NumPyro distribution, a table that names one, or "jeffreys", which is log-uniform
            between the parameter's bounds. The default is uniform between those bounds.
    """
    if given is None:
        given = (parameter.low, parameter.high)
    if isinstance(given, str) and given == "jeffreys" and parameter.low > 0:
        given = {"distribution": "LogUniform", "low": parameter.low, "high": parameter.high}
    if isinstance(given, Mapping):
        given = distribution_from_table(parameter.name, given)
    if type(given).__name__ == "Uniform":
        given = _bounds_of_uniform(given)
    if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:
        return _uniform_prior(parameter, *given)
    return _prior_of_distribution(parameter, given)


def _bounds_of_uniform(uniform: "Distribution") -> GivenPrior:
    """Turn NumPyro's Uniform into a pair of bounds. One of several values is left as it is, to be refused."""
    return uniform if uniform.batch_shape else (float(uniform.low), float(uniform.high))


def _uniform_prior(parameter: Parameter, given_low: float, given_high: float) -> Prior:
    """Check a pair of bounds against the parameter's limits."""
    for bound in (given_low, given_high):
        check_number(f"A bound of {parameter.name}", bound)
    lowest, highest = parameter.valid
    # A pair that starts at 0 is taken to mean "above 0" where 0 itself is impossible.
    low = lowest if given_low == 0 and 0 < lowest <= JUST_ABOVE_ZERO else float(given_low)
    high = float(given_high)
    if not lowest <= low < high <= highest:
        raise InputError(
            f"The prior of {parameter.name} runs from {given_low:g} to {given_high:g}. Give two different bounds "
            f"{describe_range(lowest, highest)}, the lower first, or fix the parameter."
        )
    return Prior(parameter, low, high)


def _prior_of_distribution(parameter: Parameter, given: "Distribution") -> Prior:
    """Refuse anything but a distribution of one continuous value, and cut that off at the parameter's limits."""
    if not isinstance(given, numpyro_distributions().Distribution) or given.shape() or given.support.is_discrete:
        raise InputError(
            f"The prior of {parameter.name} is {given!r}. Give a pair (low, high), a NumPyro distribution of one "
            "continuous value, or 'jeffreys' for a scale."
        )
    lowest, highest = parameter.valid
    low, high = support_of(given)
    prior = Prior(parameter, max(low, lowest), min(high, highest), given)
    if len(prior.pool) < _LEAST_SHARE_POSSIBLE * _POOL_DRAWS:
        raise InputError(
            f"The prior of {parameter.name} lies almost wholly on impossible values. Put it on values "
            f"{describe_range(lowest, highest)}."
        )
    return prior


class FreeAndFixed(NamedTuple):
    """The `priors` of the parameters that are calibrated, and the values of those that are `fixed`."""

    priors: dict[str, Prior]
    fixed: dict[str, float]


def split_parameters(
    declared: Sequence[Parameter], priors: Mapping[str, GivenPrior] | None, fixed: Mapping[str, float] | None
) -> FreeAndFixed:
    """Check a user's `priors` and `fixed` values, and settle which of the `declared` parameters are calibrated.

    A parameter that is declared with a fixed value keeps it unless the user gives it a prior or another value.
    """
    priors = dict(priors or {})
    fixed = dict(fixed or {})
    by_name = {parameter.name: parameter for parameter in declared}
    for name in (*priors, *fixed):
        check_choice("parameter", name, by_name)
        if name in priors and name in fixed:
            raise InputError(f"{name} has both a prior and a fixed value. Keep one of the two.")
    for name, value in fixed.items():
        check_number(f"The fixed value of {name}", np.asarray(value)[()])  # An array with no axes counts as a number.
        by_name[name].check(value)

    fixed_by_default = {
        parameter.name: parameter.fixed
        for parameter in declared
        if parameter.fixed is not None and parameter.name not in priors
    }
    all_fixed = {name: float(value) for name, value in (fixed_by_default | fixed).items()}
    free = {
        parameter.name: parse_prior(parameter, priors.get(parameter.name))
        for parameter in declared
        if parameter.name not in all_fixed
    }
    return FreeAndFixed(free, all_fixed)


def draw_priors(priors: Mapping[str, Prior], key: RawKey, count: int) -> dict[str, Float[np.ndarray, " draw"]]:
    """Draw so many independent values of each parameter from its prior."""
    source = generator(key)
    return {name: prior.draw(new_key(source), count) for name, prior in priors.items()}
