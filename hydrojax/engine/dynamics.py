"""One member's equations, and the two ways in which its unit hydrographs are fitted into a time loop."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from hydrojax.annotations import PyTree
from hydrojax.engine.convolution import MOST_DIRECT_ORDINATES, route_by_fft, route_directly
from hydrojax.engine.loops import scan
from hydrojax.engine.maths import materialize
from hydrojax.engine.trees import as_floats

# A member's states by name. Each is a scalar, a tuple of scalars, or the array of a unit hydrograph's contents.
State: TypeAlias = dict[str, PyTree]
# The fluxes by name, as the model gives them for one step, or stacked into series.
Fluxes: TypeAlias = dict[str, PyTree]
# From the states and one step's inputs to the new states and that step's fluxes.
Step: TypeAlias = Callable[[State, PyTree], tuple[State, Fluxes]]

# The state `transit_NAME` holds what the unit hydrograph of the flux NAME will release in each coming step.
TRANSIT = "transit_"
# The flux `routed_NAME` is what that unit hydrograph releases in the present step.
ROUTED = "routed_"
# Up to this many ordinates in all, routing inside the loop beats a convolution of the whole series.
MOST_ORDINATES_IN_LOOP = 16


class Dynamics(NamedTuple):
    """One member's equations. A time step runs `step`, routes the fluxes named in `lags`, and then runs `outlet`.

    Both functions return only the states that they change, and `step` may not read those that `outlet` changes. This
    is what allows long unit hydrographs to be applied to a whole series at once.

    Attributes:
        step: the part of the model above the unit hydrographs. It takes the states and one step's forcing.
        lags: the ordinates of the unit hydrograph of each routed flux.
        outlet: the part below the unit hydrographs. It takes the states and the fluxes, with the routed ones.
        pooled: whether only the sum of the routed fluxes is ever read. The longest hydrograph's outflow may then stand
            for that of all, which spares FFTs.
    """

    step: Step
    lags: dict[str, Float[Array, " ordinate"]]
    outlet: Step
    pooled: bool = False


class RoutedLoop(NamedTuple):
    """A time loop with the routing taken care of, ready to be run.

    Attributes:
        step: one whole time step. It returns all the states, and all the fluxes.
        start: the states before the first step.
        inputs: what `step` is given beside the states, with time along the first axis.
        complete: turns the loop's last states into the member's final states.
    """

    step: Step
    start: State
    inputs: PyTree
    complete: Callable[[State], State]


def route_in_loop(dynamics: Dynamics, start: State, forcing: PyTree) -> RoutedLoop:
    """Arrange a loop that routes each step's fluxes as it goes, which suits short unit hydrographs.

    Each hydrograph and its contents become tuples of scalars, since indexing an array in the loop defeats vectorising.
    """
    lags = {name: tuple(jnp.unstack(ordinates)) for name, ordinates in dynamics.lags.items()}
    start = start | {TRANSIT + name: tuple(jnp.unstack(start[TRANSIT + name])) for name in lags}

    def step(state: State, now: PyTree) -> tuple[State, Fluxes]:
        changes, fluxes = dynamics.step(state, now)
        state = state | changes
        fluxes = dict(fluxes)
        for name, ordinates in lags.items():
            inflow = materialize(as_floats(fluxes[name]))
            in_transit = state[TRANSIT + name]
            due = [held + ordinate * inflow for held, ordinate in zip(in_transit, ordinates, strict=True)]
            fluxes[ROUTED + name] = due[0]
            # All that is left comes a step nearer. Nothing is ever added to the last place, which stays as it was.
            state[TRANSIT + name] = (*due[1:], in_transit[-1])
        changes, outlet_fluxes = dynamics.outlet(state, fluxes)
        return as_floats(state | changes), as_floats(fluxes | outlet_fluxes)

    def complete(state: State) -> State:
        return state | {TRANSIT + name: jnp.stack(state[TRANSIT + name]) for name in lags}

    return RoutedLoop(step, start, forcing, complete)


class _UpstreamResults(NamedTuple):
    """The `states` that `Dynamics.step` has changed and its `fluxes`, for one time step or as series."""

    states: State
    fluxes: Fluxes


def route_whole_series(dynamics: Dynamics, start: State, forcing: PyTree) -> RoutedLoop:
    """Run `dynamics.step` over all of the forcing and route its series, which suits long unit hydrographs.

    The loop that is returned has only `dynamics.outlet` left to run.
    """
    transit = {TRANSIT + name: start[TRANSIT + name] for name in dynamics.lags}
    first_stores = {name: value for name, value in start.items() if name not in transit}

    def upstream_step(stores: State, now: PyTree) -> tuple[State, _UpstreamResults]:
        changes, fluxes = as_floats(dynamics.step(stores, now))
        # This keeps the arithmetic apart from the storing of its results, which may not be vectorised.
        return stores | changes, _UpstreamResults(changes, _materialize_each(fluxes))

    last_stores, series = scan(upstream_step, first_stores, forcing)
    routed, last_transit = _route_fluxes(dynamics, series.fluxes, transit)

    def outlet_step(stores: State, upstream: _UpstreamResults) -> tuple[State, Fluxes]:
        stores = stores | upstream.states
        fluxes = _materialize_each(upstream.fluxes)
        changes, outlet_fluxes = dynamics.outlet(stores, fluxes)
        return as_floats(stores | changes), as_floats(fluxes | outlet_fluxes)

    def complete(stores: State) -> State:
        return stores | {name: last_stores[name] for name in series.states} | last_transit

    return RoutedLoop(outlet_step, first_stores, _UpstreamResults(series.states, series.fluxes | routed), complete)


def _materialize_each(fluxes: Fluxes) -> Fluxes:
    return {name: materialize(flux) for name, flux in fluxes.items()}


def _route_fluxes(
    dynamics: Dynamics, fluxes: Mapping[str, Float[Array, " time"]], transit: State
) -> tuple[Fluxes, State]:
    """Route series of `fluxes`, behind what is already in `transit`. Return the routed series and what is left."""
    lags = dynamics.lags
    longest = max(lags, key=lambda name: len(lags[name]))
    if dynamics.pooled and len(lags[longest]) > MOST_DIRECT_ORDINATES:
        sources_of_outflows = {longest: list(lags)}
    else:
        sources_of_outflows = {name: [name] for name in lags}

    routed = {}
    last_transit = dict(transit)
    for name, sources in sources_of_outflows.items():
        held = transit[TRANSIT + name]
        if len(held) > MOST_DIRECT_ORDINATES:
            inflows = [fluxes[source] for source in sources]
            hydrographs = [lags[source] for source in sources]
            outflow, still_held = route_by_fft(inflows, hydrographs, held)
        else:
            outflow, still_held = route_directly(fluxes[name], lags[name], held)
        routed[ROUTED + name] = outflow
        last_transit[TRANSIT + name] = still_held
    return routed, last_transit
