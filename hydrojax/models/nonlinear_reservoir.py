"""The single nonlinear reservoir of Fenicia et al. (2018, eq. 21-23), with implicit Euler steps."""

from typing import Any

from jax import Array, lax

from hydrojax.engine.loops import solve
from hydrojax.engine.maths import exp, maximum, power
from hydrojax.models.base import Model
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import NON_NEGATIVE, POSITIVE, Parameter


class NonlinearReservoir(Model):
    """One store s, with the outflow k·s^alpha and the evaporation ce·E·(1 − exp(−s/m)).

    `k` is per day at any step, so the paper's value for four-week steps is divided by 28.
    """

    name = "nonlinear_reservoir"
    parameters = (
        Parameter("k", 1e-4 / 28, 0.1, "mm^(1-alpha)/d", "outflow coefficient", log=True, limits=NON_NEGATIVE),
        Parameter("ce", 0.1, 3, "", "multiplier of PET", limits=NON_NEGATIVE),
        Parameter("alpha", 1, 3, "", "outflow exponent", fixed=2.0, limits=(1, 10)),
        Parameter("m", 0.1, 5, "mm", "storage below which evaporation falls", fixed=0.5, limits=POSITIVE),
    )

    def constants(self, p: Values) -> dict[str, Any]:
        return {"per_m": 1 / p.m, "rate": p.k * p.dt}

    def initial_state(self, p: Values) -> State:
        return {"s": 0.0}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        water, demand = state["s"] + now.precip, p.ce * now.pet

        def losses(s: Array) -> tuple[Array, Array]:
            """The demand that goes unmet, and the outflow."""
            return demand * exp(-s * p.per_m), p.rate * power(s, p.alpha)

        def imbalance(s: Array) -> tuple[Array, Array, Array]:
            (unmet, outflow), per_s = losses(s), 1 / maximum(s, 1e-30)
            rise = p.alpha * outflow * per_s
            value = s - water + (demand - unmet) + outflow
            return value, 1 + unmet * p.per_m + rise, (p.alpha - 1) * rise * per_s - unmet * p.per_m**2

        start = maximum(water - demand, water / (1 + demand * p.per_m))
        s = solve(imbalance, lax.stop_gradient(start), lax.stop_gradient(water))
        unmet, flow = losses(s)
        return {"s": s}, {"flow": flow, "evaporation": demand - unmet}
