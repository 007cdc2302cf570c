"""Stores that several models share."""

from typing import Any

from jax import Array

from hydrojax.engine.loops import branch
from hydrojax.engine.maths import minimum, once, power


def release_fraction(daily: Any, dt: Any) -> Array:
    """The share that a tank releases in `dt` days, if it releases the share `daily` in one."""
    return daily if isinstance(dt, float) and dt == 1 else 1 - power(1 - daily, dt)


def linear_tank(store: Array, inflow: Array, fraction: Array) -> tuple[Array, Array]:
    """Add the inflow, then release `fraction` of the content. Returns the new content and the release."""
    content = store + inflow
    release = fraction * content
    return content - release, release


def split_routing(
    state: dict[str, Any], excess: Array, alpha: Array, slow_fraction: Array, quick_fraction: Array
) -> tuple[dict[str, Any], dict[str, Array]]:
    """HYMOD's routing: the share `alpha` passes a chain of quick tanks, and the rest one slow tank."""
    excess = once(excess)
    slow, slow_flow = linear_tank(state["slow"], (1 - alpha) * excess, slow_fraction)
    quick, quick_flow = [], alpha * excess
    for tank in state["quick"]:
        tank, quick_flow = linear_tank(tank, quick_flow, quick_fraction)
        quick.append(tank)
    fluxes = {"flow": slow_flow + quick_flow, "slow_flow": slow_flow, "quick_flow": quick_flow}
    return {"slow": slow, "quick": tuple(quick)}, fluxes | {"excess": excess}


def pareto_constants(mean_capacity: Array, spread: Array) -> tuple[Array, ...]:
    """What `pareto_fill` needs, with the divisions done once."""
    return mean_capacity, 1 / mean_capacity, 1 + spread, 1 / (1 + spread)


def pareto_fill(store: Array, rain: Array, constants: tuple[Array, ...]) -> Array:
    """The content, after `rain`, of a store whose point capacities follow a Pareto law (Moore 1985)."""
    capacity, per_capacity, exponent, per_exponent = constants

    def fill() -> Array:
        headroom = power(1 - store * per_capacity, per_exponent)  # As a share of the largest capacity.
        return capacity * (1 - power(headroom - rain * per_capacity * per_exponent, exponent))

    # All members share the rain, so this stays a true branch and dry steps cost nothing.
    return branch(rain > 0, fill, lambda: minimum(store, capacity))
