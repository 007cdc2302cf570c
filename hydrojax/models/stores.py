"""Stores that several models share. Contents are in mm, and fluxes in mm per step.

The models use a few functions of `hydrojax.engine` in place of NumPy's:

- `minimum`, `maximum`, `exp`, `log` and `sqrt` are the usual functions, and `power(x, y)` is max(x, 0)^y.
- `once(x)` is just x. It tells the compiler to work x out once, and not again in each expression that uses it.
- `branch(condition, f, g)` is `f() if condition else g()`, and `jnp.where(condition, a, b)` is `a if condition else b`.

A division is slow, so a model works out reciprocals once as constants and multiplies by them: `per_x` stands for 1/x.
"""

from typing import NamedTuple

from jaxtyping import Scalar

from hydrojax.engine.loops import branch
from hydrojax.engine.maths import materialize, minimum, power
from hydrojax.models.values import Fluxes, Number, State

# What takes the place of 0 in a divisor. It is too small to matter, but large enough for single precision.
TINY = 1e-30


def release_fraction(daily: Scalar, dt: Number) -> Scalar:
    """The share of its content that a tank releases in `dt` days, if it releases the share `daily` in one."""
    if isinstance(dt, float) and dt == 1:
        return daily
    return 1 - power(1 - daily, dt)


def linear_tank(store: Scalar, inflow: Scalar, fraction: Scalar) -> tuple[Scalar, Scalar]:
    """Add the inflow to a tank, and then release `fraction` of its content. Return the new content and the release."""
    content = store + inflow
    release = fraction * content
    return content - release, release


def quick_and_slow_tanks(
    state: State, excess: Scalar, alpha: Scalar, slow_fraction: Scalar, quick_fraction: Scalar
) -> tuple[State, Fluxes]:
    """Route the soil's excess as HYMOD does, through a chain of quick tanks beside one slow tank.

    Args:
        state: has the content of the `slow` tank, and those of the `quick` tanks from the first to the last.
        excess: the water that the soil has not taken in.
        alpha: the share of the excess that enters the quick tanks. The rest enters the slow one.
        slow_fraction: the share of its content that the slow tank releases in a step.
        quick_fraction: the same for each quick tank.

    Returns:
        The new states `slow` and `quick`, and the fluxes `flow`, `slow_flow`, `quick_flow` and `excess`.
    """
    excess = materialize(excess)
    slow, slow_flow = linear_tank(state["slow"], (1 - alpha) * excess, slow_fraction)

    # What leaves each quick tank enters the next.
    quick = []
    quick_flow = alpha * excess
    for tank in state["quick"]:
        tank, quick_flow = linear_tank(tank, quick_flow, quick_fraction)
        quick.append(tank)

    stores = {"slow": slow, "quick": tuple(quick)}
    return stores, {"flow": slow_flow + quick_flow, "slow_flow": slow_flow, "quick_flow": quick_flow, "excess": excess}


class ParetoSoil(NamedTuple):
    """A soil whose capacity differs from point to point, by a Pareto law (Moore 1985).

    The share of the area with a capacity below c is 1 − (1 − c/cmax)^b, and the mean capacity is cmax/(1 + b).

    Attributes:
        capacity: the mean capacity in mm, which is what the whole soil holds when it is full.
        per_capacity: its reciprocal.
        exponent: 1 + b.
        per_exponent: its reciprocal.
    """

    capacity: Scalar
    per_capacity: Scalar
    exponent: Scalar
    per_exponent: Scalar

    @classmethod
    def of(cls, mean_capacity: Scalar, spread: Scalar) -> "ParetoSoil":
        """The soil with this mean capacity in mm, and the `spread` b."""
        return cls(mean_capacity, 1 / mean_capacity, 1 + spread, 1 / (1 + spread))

    def after_rain(self, store: Scalar, rain: Scalar) -> Scalar:
        """The content of the soil after `rain` has fallen on it. What it has not gained runs off.

        All points are filled to one level c, or to their capacity if that is lower. The rain raises that level::

            store = capacity · (1 − (1 − c/cmax)^(1 + b))
        """

        def with_rain() -> Scalar:
            headroom = power(1 - store * self.per_capacity, self.per_exponent)  # It is 1 − c/cmax.
            headroom = headroom - rain * self.per_capacity * self.per_exponent
            return self.capacity * (1 - power(headroom, self.exponent))

        def without_rain() -> Scalar:
            return minimum(store, self.capacity)

        # All sets of parameters share the rain, so this stays a true branch and dry steps cost nothing.
        return branch(rain > 0, with_rain, without_rain)
