"""The single nonlinear reservoir of Fenicia et al. (2018, eq. 21-23), with implicit Euler steps.

`hydrojax.models.stores` explains the notation.
"""

from jax import lax
from jaxtyping import Scalar

from hydrojax.engine.loops import find_root
from hydrojax.engine.maths import exp, maximum, power
from hydrojax.models.base import Model
from hydrojax.models.stores import TINY
from hydrojax.models.values import Constants, Fluxes, State, Values
from hydrojax.parameters import NON_NEGATIVE, POSITIVE, Parameter


class NonlinearReservoir(Model):
    """One store s, with the outflow k·s^alpha and the evaporation ce·E·(1 − exp(−s/m)).

    This is the smallest model of Fenicia et al. (2018): only `k` and `ce` are calibrated by default. It needs
    precipitation P and PET E, and takes a step of any length. The store `s` is in mm, and starts empty. It takes an
    implicit Euler step of dt days, so its content at the end of the step solves::

        s = s_before + P − ce · E · (1 − exp(−s/m)) − k · dt · s^alpha

    `k` is per day at any step, so the paper's value for four-week steps must be divided by 28. The fluxes are `flow`
    and `evaporation`.

    Example:
        >>> flow = hj.simulate(hj.models.NonlinearReservoir(), {"k": 0.001, "ce": 1.0}, river)
    """

    name = "nonlinear_reservoir"
    parameters = (
        Parameter("k", 1e-4 / 28, 0.1, "mm^(1-alpha)/d", "outflow coefficient", log=True, limits=NON_NEGATIVE),
        Parameter("ce", 0.1, 3, "", "multiplier of PET", limits=NON_NEGATIVE),
        Parameter("alpha", 1, 3, "", "outflow exponent", fixed=2.0, limits=(1, 10)),
        Parameter("m", 0.1, 5, "mm", "storage below which evaporation falls", fixed=0.5, limits=POSITIVE),
    )

    def constants(self, p: Values) -> Constants:
        """Work out 1/m, and the outflow coefficient for one step."""
        return {"per_m": 1 / p.m, "k_per_step": p.k * p.dt}

    def initial_state(self, p: Values) -> State:
        """Start with the store empty."""
        return {"s": 0.0}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Solve the water balance for the content at the end of the step."""
        water = state["s"] + now.precip
        demand = p.ce * now.pet

        def unmet_demand(s: Scalar) -> Scalar:
            return demand * exp(-s * p.per_m)

        def outflow(s: Scalar) -> Scalar:
            return p.k_per_step * power(s, p.alpha)

        def imbalance(s: Scalar) -> tuple[Scalar, Scalar, Scalar]:
            """The content and the losses less the water that there is, and the first two derivatives of that by s."""
            unmet = unmet_demand(s)
            flow = outflow(s)
            per_s = 1 / maximum(s, TINY)
            flow_slope = p.alpha * flow * per_s
            value = s - water + (demand - unmet) + flow
            slope = 1 + unmet * p.per_m + flow_slope
            curvature = (p.alpha - 1) * flow_slope * per_s - unmet * p.per_m**2
            return value, slope, curvature

        # The first guess leaves out the flow, and takes evaporation as the lesser of the demand and demand·s/m.
        # The root lies between 0 and all the water, and depends neither on the guess nor on that bound.
        guess = maximum(water - demand, water / (1 + demand * p.per_m))
        s = find_root(imbalance, lax.stop_gradient(guess), lax.stop_gradient(water))
        unmet = unmet_demand(s)
        return {"s": s}, {"flow": outflow(s), "evaporation": demand - unmet}
