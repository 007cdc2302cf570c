"""The smooth HyMod of Fenicia et al. (2018, section 3.2), with implicit Euler steps."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from hydrojax.engine.loops import branch, solve
from hydrojax.engine.maths import maximum, minimum, power
from hydrojax.errors import check_number
from hydrojax.models.base import Model
from hydrojax.models.stores import split_routing
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import FRACTION, NON_NEGATIVE, POSITIVE, Parameter


class HymodSmooth(Model):
    """HYMOD without thresholds, so that flow is a smooth function of the parameters.

    At the filling x = su/su_max, the soil takes in P·(1 − x)^beta and loses E·x·(1 + m)/(x + m).

    Attributes:
        m: how sharply evaporation falls as the soil empties.
    """

    name = "hymod_smooth"
    parameters = (
        Parameter("su_max", 1, 1000, "mm", "capacity of the soil store", log=True, limits=POSITIVE),
        Parameter("beta", 0.1, 10, "", "exponent of infiltration", log=True, limits=(0.01, 100)),
        Parameter("alpha", 0, 1, "", "share of the excess sent to the quick tanks", limits=FRACTION),
        Parameter("kf", 0.1, 2, "1/d", "rate of each quick tank", log=True, limits=NON_NEGATIVE),
        Parameter("ks", 0.001, 0.1, "1/d", "rate of the slow tank", log=True, limits=NON_NEGATIVE),
    )
    m: float = 0.01

    def __check_init__(self) -> None:
        check_number("m", self.m, 1e-4, 10)

    def constants(self, p: Values) -> dict[str, Any]:
        return {
            "per_max": 1 / p.su_max,
            "steepness": maximum(p.beta, 1 / p.beta),
            "fs": p.ks * p.dt / (1 + p.ks * p.dt),
            "fq": p.kf * p.dt / (1 + p.kf * p.dt),
        }

    def initial_state(self, p: Values) -> State:
        return {"su": 0.0, "slow": 0.0, "quick": (0.0,) * 3}

    def _drained(self, p: Values, water: Array, pet: Array) -> Array:
        """The filling after `water` has met evaporation alone: the root of a quadratic."""
        b = p.su_max * self.m + pet * (1 + self.m) - water
        root = jnp.sqrt(b * b + 4 * p.su_max * self.m * water)
        return jnp.where(b > 0, 2 * self.m * water, root - b) / jnp.where(b > 0, root + b, 2 * p.su_max)

    def _wetted(self, p: Values, su: Array, rain: Array, pet: Array) -> Array:
        """The filling after rain.

        For beta < 1 infiltration has an infinite slope at x = 1, so the unknown w is then the infiltrating
        share (1 − x)^beta, and otherwise the deficit 1 − x. Either way the other one is w^steepness.
        """
        flat, k = p.beta < 1, p.steepness

        def imbalance(w: Array) -> tuple[Array, Array, Array]:
            other, per_w = power(w, k), 1 / maximum(w, 1e-30)
            straight: Any = (w, 1.0, 0.0)
            curved = (other, k * other * per_w, k * (k - 1) * other * per_w * per_w)
            deficit, share = (
                [jnp.where(flat == side, a, b) for a, b in zip(curved, straight, strict=True)] for side in (True, False)
            )
            per = 1 / (1 + self.m - deficit[0])
            give = pet * (1 + self.m) * self.m * per * per  # The slope of evaporation with x.
            value = su + rain * share[0] - (1 - deficit[0]) * (p.su_max + pet * (1 + self.m) * per)
            slope = rain * share[1] + (p.su_max + give) * deficit[1]
            return (value, slope, rain * share[2] + (p.su_max + give) * deficit[2] + 2 * give * per * deficit[1] ** 2)

        start = jnp.clip(power(1 - su * p.per_max, minimum(p.beta, 1.0)), 0.0, 1.0)
        w = minimum(solve(imbalance, lax.stop_gradient(start), 1.0), 1.0)
        return 1 - jnp.where(flat, power(w, k), w)

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        su = state["su"]
        x = branch(
            now.precip > 0,
            lambda: self._wetted(p, su, now.precip, now.pet),
            lambda: minimum(self._drained(p, su, now.pet), 1.0),
        )
        evaporation = now.pet * x * (1 + self.m) / (x + self.m)
        # By mass balance, since the root can lie closer to 1 than a float resolves.
        excess = maximum(now.precip - evaporation - (p.su_max * x - su), 0.0)
        tanks, flows = split_routing(state, excess, p.alpha, p.fs, p.fq)
        return {"su": p.su_max * x, **tanks}, {"evaporation": evaporation, **flows}
