"""The linear models of the papers' synthetic case studies. They need precipitation alone."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from hydrojax.engine.maths import minimum
from hydrojax.errors import check_count
from hydrojax.models.base import Model
from hydrojax.models.routing import MAX_ORDINATES, gamma_ordinates
from hydrojax.models.stores import linear_tank
from hydrojax.models.values import Constants, Fluxes, Number, State, Values
from hydrojax.parameters import FRACTION, NON_NEGATIVE, UNBOUNDED, Parameter


class NashCascade(Model):
    """Rain routed through n equal linear reservoirs (Thiemann et al. 2001, eq. 29).

    The share `c` of the rain runs off, and the rest counts as evaporation. The runoff passes a gamma unit hydrograph
    with the shape `n`, which need not be whole, and the scale `k` in steps. The only store is the water in transit,
    and there is none at the start. It is a model for tests of methods, or for a record with rain and flow alone.

    The fluxes are `flow`, `runoff`, `routed_runoff` and `evaporation`.

    Attributes:
        memory: the number of ordinates of the unit hydrograph, which should be well above `n` times `k`. The default
            is 768.

    Example:
        >>> flow = hj.simulate(hj.models.NashCascade(memory=60), {"n": 2, "k": 3, "c": 0.4}, river)
    """

    name = "nash_cascade"
    needs = ("precip",)
    parameters = (
        Parameter("n", 1, 3, "", "number of reservoirs", limits=(0.05, 50)),
        Parameter("k", 2, 48, "steps", "time constant of each", log=True, limits=(0.01, 1e4)),
        Parameter("c", 0.01, 1, "", "share of the rain that runs off", fixed=1.0, limits=FRACTION),
    )
    memory: int = 768

    def __check_init__(self) -> None:
        check_count("memory", self.memory, 1, MAX_ORDINATES)

    def unit_hydrographs(self, p: Values) -> dict[str, Float[Array, " ordinate"]]:
        """Route the runoff through the cascade."""
        return {"runoff": gamma_ordinates(p.n, p.k, self.memory)}

    def initial_state(self, p: Values) -> State:
        """There is no store beside the unit hydrograph."""
        return {}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Divide the rain between runoff and evaporation."""
        return {}, {"runoff": p.c * now.precip, "evaporation": (1 - p.c) * now.precip}


class TwoReservoirs(Model):
    """Two linear reservoirs, the first leaking into the second (Schaefli and Kavetski 2017, section 3.3).

    Nothing evaporates, so all the rain becomes flow. The model takes a step of any length. Its stores, in mm, start
    empty, and both feed the river:

    - `upper` takes the rain. It leaks `lg` mm a day for as long as it has water, and drains at the rate `k1`.
    - `lower` takes the leak, and drains at the rate `k2`.

    The fluxes are `flow` and `leak`.

    Example:
        >>> flow = hj.simulate(hj.models.TwoReservoirs(), {"k1": 0.2, "k2": 0.02, "lg": 2}, river)
    """

    name = "two_reservoirs"
    needs = ("precip",)
    parameters = (
        Parameter("k1", 0.01, 1, "1/d", "rate of the upper reservoir", log=True, limits=NON_NEGATIVE),
        Parameter("k2", 0.001, 0.5, "1/d", "rate of the lower reservoir", log=True, limits=NON_NEGATIVE),
        Parameter("lg", 0, 10, "mm/d", "leak from the upper to the lower", limits=NON_NEGATIVE),
    )

    def constants(self, p: Values) -> Constants:
        """Work out the share 1 − exp(−k·dt) that each reservoir releases in a step."""
        return {"upper_release": -jnp.expm1(-p.k1 * p.dt), "lower_release": -jnp.expm1(-p.k2 * p.dt)}

    def initial_state(self, p: Values) -> State:
        """Start with both reservoirs empty."""
        return {"upper": 0.0, "lower": 0.0}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Add the rain, move the leak, and then drain both reservoirs."""
        water = state["upper"] + now.precip
        leak = minimum(p.lg * p.dt, water)
        upper, quick_flow = linear_tank(water, -leak, p.upper_release)
        lower, slow_flow = linear_tank(state["lower"], leak, p.lower_release)
        return {"upper": upper, "lower": lower}, {"flow": quick_flow + slow_flow, "leak": leak}


class ARMAX(Model):
    """y(t) + a·y(t−1) = b1·P(t−d) + b2·P(t−d−1) + b3·P(t−d−2) (Schaefli and Zehe 2009, eq. 14).

    Here y is the flow and P the precipitation, both in mm per step. The paper prints `a` on the right, where its value
    of −0.85 would make the flow oscillate.

    This is a transfer function for tests of methods. It holds no water, and its flow can be negative. Its states,
    which start at 0, only remember: `last_flow` is y(t−1), and `past_rain` is the rain of the last d + 2 steps, the
    latest first. The fluxes are `flow`, and `gain`, which is the flow less the rain.

    Attributes:
        delay: d, the steps before rain first affects the flow, from 0 to 48. The default is 4.

    Example:
        >>> flow = hj.simulate(hj.models.ARMAX(delay=1), {"a": -0.85, "b1": 0.05, "b2": 0.02, "b3": 0.01}, river)
    """

    name = "armax"
    needs = ("precip",)
    parameters = (
        Parameter("a", -0.999, -0.001, "", "minus the weight of the last flow", limits=(-1, 1)),
        Parameter("b1", -2, 2, "", "weight of the rain 0 steps before the delay", limits=UNBOUNDED),
        Parameter("b2", -2, 2, "", "weight of the rain 1 steps before the delay", limits=UNBOUNDED),
        Parameter("b3", -2, 2, "", "weight of the rain 2 steps before the delay", limits=UNBOUNDED),
    )
    delay: int = 4

    def __check_init__(self) -> None:
        check_count("delay", self.delay, 0, 48)

    def initial_state(self, p: Values) -> State:
        """Start as after a time with no rain and no flow."""
        return {"last_flow": 0.0, "past_rain": (0.0,) * (self.delay + 2)}

    def storage(self, p: Values, state: State) -> Number:
        """Return 0, since the states are memories and not water."""
        return 0.0 * state["last_flow"]

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Apply the transfer function, and move the memory on by a step."""
        rain = (now.precip, *state["past_rain"])  # rain[i] is P(t − i).
        d = self.delay
        flow = p.b1 * rain[d] + p.b2 * rain[d + 1] + p.b3 * rain[d + 2] - p.a * state["last_flow"]
        return {"last_flow": flow, "past_rain": rain[:-1]}, {"flow": flow, "gain": flow - now.precip}
