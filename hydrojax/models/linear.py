"""The linear models of the papers' synthetic case studies."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from hydrojax.engine.maths import minimum
from hydrojax.errors import check_count
from hydrojax.models.base import Model
from hydrojax.models.routing import gamma_ordinates
from hydrojax.models.stores import linear_tank
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import ANY, FRACTION, NON_NEGATIVE, Parameter


class NashCascade(Model):
    """Rain routed through n equal linear reservoirs (Thiemann et al. 2001, eq. 29).

    Attributes:
        memory: the number of ordinates.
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
        check_count("memory", self.memory, 1, 100_000)

    def unit_hydrographs(self, p: Values) -> dict[str, Array]:
        return {"runoff": gamma_ordinates(p.n, p.k, self.memory)}

    def initial_state(self, p: Values) -> State:
        return {}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        return {}, {"runoff": p.c * now.precip, "evaporation": (1 - p.c) * now.precip}


class TwoReservoirs(Model):
    """Two linear reservoirs, the first leaking into the second (Schaefli and Kavetski 2017, section 3.3).

    Both feed the river. The leak is constant while there is water for it.
    """

    name = "two_reservoirs"
    needs = ("precip",)
    parameters = (
        Parameter("k1", 0.01, 1, "1/d", "rate of the upper reservoir", log=True, limits=NON_NEGATIVE),
        Parameter("k2", 0.001, 0.5, "1/d", "rate of the lower reservoir", log=True, limits=NON_NEGATIVE),
        Parameter("lg", 0, 10, "mm/d", "leak from the upper to the lower", limits=NON_NEGATIVE),
    )

    def constants(self, p: Values) -> dict[str, Any]:
        return {"f1": -jnp.expm1(-p.k1 * p.dt), "f2": -jnp.expm1(-p.k2 * p.dt)}

    def initial_state(self, p: Values) -> State:
        return {"upper": 0.0, "lower": 0.0}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        water = state["upper"] + now.precip
        leak = minimum(p.lg * p.dt, water)
        upper, quick_flow = linear_tank(water, -leak, p.f1)
        lower, slow_flow = linear_tank(state["lower"], leak, p.f2)
        return {"upper": upper, "lower": lower}, {"flow": quick_flow + slow_flow, "leak": leak}


class ARMAX(Model):
    """y(t) + a·y(t−1) = b1·P(t−d) + b2·P(t−d−1) + b3·P(t−d−2) (Schaefli and Zehe 2009, eq. 14).

    The paper prints `a` on the right, where its value of −0.85 would make flow oscillate. This is a
    transfer function: it holds no water, and its flow can be negative.

    Attributes:
        delay: d, in steps.
    """

    name = "armax"
    needs = ("precip",)
    parameters = (
        Parameter("a", -0.999, -0.001, "", "minus the weight of the last flow", limits=(-1, 1)),
        *(
            Parameter(f"b{k}", -2, 2, "", f"weight of the rain {k - 1} steps before the delay", limits=ANY)
            for k in (1, 2, 3)
        ),
    )
    delay: int = 4

    def __check_init__(self) -> None:
        check_count("delay", self.delay, 0, 48)

    def initial_state(self, p: Values) -> State:
        return {"last_flow": 0.0, "past_rain": (0.0,) * (self.delay + 2)}

    def storage(self, p: Values, state: State) -> Any:
        return 0.0 * state["last_flow"]

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        rain = (now.precip, *state["past_rain"])
        flow = p.b1 * rain[-3] + p.b2 * rain[-2] + p.b3 * rain[-1] - p.a * state["last_flow"]
        return {"last_flow": flow, "past_rain": rain[:-1]}, {"flow": flow, "gain": flow - now.precip}
