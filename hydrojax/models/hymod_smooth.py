"""The smooth HyMod of Fenicia et al. (2018, section 3.2), with implicit Euler steps.

`hydrojax.models.stores` has its tanks, and explains the notation.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Scalar

from hydrojax.engine.loops import branch, find_root
from hydrojax.engine.maths import maximum, minimum, power
from hydrojax.errors import check_number
from hydrojax.models.base import Model
from hydrojax.models.stores import TINY, quick_and_slow_tanks
from hydrojax.models.values import Constants, Fluxes, Number, State, Values
from hydrojax.parameters import FRACTION, NON_NEGATIVE, POSITIVE, Parameter

_QUICK_TANKS = 3


class _WithDerivatives(NamedTuple):
    """A function of the solver's unknown, with its first and second derivatives by that unknown."""

    value: Number
    slope: Number
    curvature: Number


def _choose(condition: Bool[Array, ""], if_true: _WithDerivatives, if_false: _WithDerivatives) -> _WithDerivatives:
    return _WithDerivatives(
        value=jnp.where(condition, if_true.value, if_false.value),
        slope=jnp.where(condition, if_true.slope, if_false.slope),
        curvature=jnp.where(condition, if_true.curvature, if_false.curvature),
    )


class HymodSmooth(Model):
    """HYMOD without thresholds, so that flow is a smooth function of the parameters.

    This is the form of Fenicia et al. (2018). It suits methods that follow gradients, but is slower than `Hymod`. It
    needs precipitation P and PET E, and takes a step of any length. Its stores, in mm, all start empty:

    - `su` is the soil, which holds at most `su_max`. The rain that it does not take in is the excess.
    - `quick` is a chain of three linear tanks with the rate `kf`, which takes the share `alpha` of the excess.
    - `slow` is one linear tank with the rate `ks`, which takes the rest.

    Each store takes an implicit Euler step, so its fluxes follow from its content at the end of the step. With the
    filling x = su/su_max, those of the soil are::

        infiltration = P · (1 − x)^beta
        evaporation = E · x · (1 + m)/(x + m)

    The fluxes are `flow`, `quick_flow`, `slow_flow`, `excess` and `evaporation`.

    Attributes:
        m: the filling below which evaporation falls off, from 0.0001 to 10. The smaller it is, the more sharply
            evaporation stops as the soil empties. The default is 0.01.

    Example:
        >>> params = {"su_max": 200, "beta": 0.5, "alpha": 0.6, "kf": 1.0, "ks": 0.02}
        >>> flow = hj.simulate(hj.models.HymodSmooth(), params, river)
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

    def constants(self, p: Values) -> Constants:
        """Work out the share that each tank releases in an implicit Euler step, and what the solver needs."""
        return {
            "per_su_max": 1 / p.su_max,
            "steepness": maximum(p.beta, 1 / p.beta),
            "slow_release": p.ks * p.dt / (1 + p.ks * p.dt),
            "quick_release": p.kf * p.dt / (1 + p.kf * p.dt),
        }

    def initial_state(self, p: Values) -> State:
        """Start with all stores empty."""
        return {"su": 0.0, "slow": 0.0, "quick": (0.0,) * _QUICK_TANKS}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Solve for the filling x of the soil at the end of the step, and route the excess through the tanks."""
        su = state["su"]
        x = branch(
            now.precip > 0,
            lambda: self._filling_with_rain(p, su, now.precip, now.pet),
            lambda: self._filling_without_rain(p, su, now.pet),
        )
        evaporation = now.pet * x * (1 + self.m) / (x + self.m)
        # The excess is taken from the water balance, since x can lie closer to 1 than a float resolves.
        excess = maximum(now.precip - evaporation - (p.su_max * x - su), 0.0)
        tanks, flows = quick_and_slow_tanks(state, excess, p.alpha, p.slow_release, p.quick_release)
        return {"su": p.su_max * x, **tanks}, {"evaporation": evaporation, **flows}

    def _filling_without_rain(self, p: Values, su: Scalar, pet: Scalar) -> Scalar:
        """The filling x at the end of a dry step, where the balance is the quadratic su_max·x² + b·x − m·su = 0."""
        b = p.su_max * self.m + pet * (1 + self.m) - su
        root = jnp.sqrt(b * b + 4 * p.su_max * self.m * su)
        # Of the two forms of the solution, take the one that does not subtract nearly equal numbers.
        numerator = jnp.where(b > 0, 2 * self.m * su, root - b)
        denominator = jnp.where(b > 0, root + b, 2 * p.su_max)
        return minimum(numerator / denominator, 1.0)

    def _filling_with_rain(self, p: Values, su: Scalar, rain: Scalar, pet: Scalar) -> Scalar:
        """The filling x at the end of a step with rain.

        It is the root of the soil's water balance::

            su + rain · (1 − x)^beta − x · (su_max + pet · (1 + m)/(x + m)) = 0

        For beta < 1 infiltration has an infinite slope at x = 1. So the unknown w is then the infiltrating share
        (1 − x)^beta, and otherwise the deficit 1 − x. Either way the other of the two is w^steepness.
        """
        unknown_is_share = p.beta < 1
        k = p.steepness

        def imbalance(w: Scalar) -> tuple[Scalar, Scalar, Scalar]:
            """The left side of the balance, and its first and second derivatives by w."""
            w_to_k = power(w, k)
            per_w = 1 / maximum(w, TINY)
            unknown = _WithDerivatives(w, 1.0, 0.0)
            other = _WithDerivatives(w_to_k, k * w_to_k * per_w, k * (k - 1) * w_to_k * per_w * per_w)
            deficit = _choose(unknown_is_share, other, unknown)
            share = _choose(unknown_is_share, unknown, other)

            per_x_plus_m = 1 / (1 + self.m - deficit.value)
            evaporation_slope = pet * (1 + self.m) * self.m * per_x_plus_m * per_x_plus_m  # Its derivative by x.
            supplied = su + rain * share.value
            stored_or_evaporated = (1 - deficit.value) * (p.su_max + pet * (1 + self.m) * per_x_plus_m)
            value = supplied - stored_or_evaporated
            slope = rain * share.slope + (p.su_max + evaporation_slope) * deficit.slope
            curvature = (
                rain * share.curvature
                + (p.su_max + evaporation_slope) * deficit.curvature
                + 2 * evaporation_slope * per_x_plus_m * deficit.slope**2
            )
            return value, slope, curvature

        # The search starts from the value that w had before the step. The root does not depend on where it starts.
        w_before = jnp.clip(power(1 - su * p.per_su_max, minimum(p.beta, 1.0)), 0.0, 1.0)
        w = minimum(find_root(imbalance, lax.stop_gradient(w_before), 1.0), 1.0)
        deficit = jnp.where(unknown_is_share, power(w, k), w)
        return 1 - deficit
