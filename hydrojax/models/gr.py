"""The GR models as airGR has them: GR4J (Perrin et al. 2003), its hourly form GR4H (Mathevet 2005), GR5J and GR6J.

In all of them `step` runs the production store, the unit hydrographs delay its runoff, and `outlet` runs the routing
store. `hydrojax.models.stores` explains the notation.
"""

import math
from dataclasses import replace
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_step
from hydrojax.engine.maths import exp, log, maximum, minimum, power, sqrt
from hydrojax.errors import InputError
from hydrojax.models.base import Model
from hydrojax.models.routing import ordinates, s_curve, step_ends
from hydrojax.models.values import Constants, Fluxes, Number, State, Values
from hydrojax.parameters import POSITIVE, UNBOUNDED, Parameter

# airGR cuts the argument of tanh off here, where tanh is 1 to ten digits.
_LARGEST_TANH_ARGUMENT = 13.0


def _x1_to_x4(x2_bounds: tuple[float, float], longest_x4: int, **usual: float) -> tuple[Parameter, ...]:
    """The four parameters that all GR models have, with the `usual` value of any that has one."""
    parameters = (
        Parameter("x1", 10, 3000, "mm", "capacity of the production store", log=True, limits=POSITIVE),
        Parameter("x2", *x2_bounds, "mm/step", "groundwater exchange, positive for a gain", limits=UNBOUNDED),
        Parameter("x3", 1, 1000, "mm", "reference level of the routing store", log=True, limits=POSITIVE),
        Parameter("x4", 0.5, longest_x4, "steps", "time base of the unit hydrographs", log=True),
    )
    return tuple(replace(parameter, usual=usual.get(parameter.name)) for parameter in parameters)


def _x5(low: float, high: float) -> Parameter:
    return Parameter(
        "x5", low, high, "", "filling of the routing store at which the exchange changes sign", limits=UNBOUNDED
    )


@jax.custom_jvp
def _drained_share(u: Scalar) -> Scalar:
    """1 − (1 + u)^(−1/4), rearranged without the subtraction, which would leave mere rounding when u is tiny."""
    square_root = jnp.sqrt(1 + u)
    fourth_root = jnp.sqrt(square_root)
    return u / ((fourth_root + square_root) * (1 + square_root))


# Its slope is (1 + u)^(−5/4)/4. Written in terms of the share itself, that takes no further root or division.
_drained_share.defjvps(lambda change_of_u, share, u: change_of_u * ((1 - share) ** 5 / 4))


def _fifth_power_outflow(store: Scalar, per_level: Scalar) -> Scalar:
    """What leaves in a step from a store that drains as the fifth power of its content.

    With `per_level` the reciprocal of the store's reference level, the papers write::

        store · (1 − (1 + (store/level)^4)^(−1/4))
    """
    return store * _drained_share((store * per_level) ** 4)


def _routing_store(p: Values, stored: Scalar, direct: Number, exchange: Scalar) -> tuple[State, Fluxes]:
    """Exchange water with the ground, drain the routing store, and add the direct flow.

    Args:
        p: the parameters and constants.
        stored: the content of the routing store, with this step's inflow.
        direct: the flow that passes the store by.
        exchange: what each of the two gains from groundwater. A loss cannot take more than there is.
    """
    routing = maximum(stored + exchange, 0.0)
    direct_flow = maximum(direct + exchange, 0.0)
    outflow = _fifth_power_outflow(routing, p.per_x3)
    actual_exchange = routing - stored + direct_flow - direct
    return {"routing": routing - outflow}, {"flow": outflow + direct_flow, "gain": actual_exchange}


def _threshold_exchange(p: Values, state: State) -> Scalar:
    """The exchange of GR5J and GR6J, which changes sign as the filling of the routing store passes x5."""
    return p.x2 * (state["routing"] * p.per_x3 - p.x5)


def _softplus(x: Scalar) -> Scalar:
    """ln(1 + exp(x)), without overflow for a large x or loss of digits for a very negative one.

    It equals max(x, 0) + ln(1 + exp(−|x|)). Where that exponential is tiny, the logarithm is taken by its series.
    """
    small = exp(-minimum(jnp.abs(x), 200.0))
    return maximum(x, 0.0) + jnp.where(small < 1e-5, small * (1 - small / 2 + small**2 / 3), log(1 + small))


class _GR(Model):
    """The equations of GR4J, of which the other GR models change a few."""

    # The only step for which the model is defined, in days.
    _dt: ClassVar[float] = 1.0
    # The reference level of percolation, as a multiple of x1.
    _percolation_scale: ClassVar[float] = 9 / 4
    # The power of time with which the unit hydrographs' cumulated curves rise.
    _hydrograph_exponent: ClassVar[float] = 5 / 2

    def check(self, data: Catchment) -> None:
        """Refuse a record whose step is not the model's own."""
        if not math.isclose(data.dt, self._dt):
            raise InputError(
                f"{self.name} is defined only for {'daily' if self._dt == 1 else 'hourly'} steps, and the record's "
                f"step is {show_step(data.step)}. Use gr4j for days and gr4h for hours, aggregate the record "
                "(--step), or choose a model such as hymod, which takes any step."
            )

    def constants(self, p: Values) -> Constants:
        """Work out the reciprocals of the sizes of the two stores."""
        return {"per_x1": 1 / p.x1, "per_x3": 1 / p.x3}

    def _effort(self, p: Values) -> Float[AnyArray, "*member"]:
        """A block of parameter sets routes as many ordinates as its longest unit hydrograph has."""
        return p.x4

    def initial_state(self, p: Values) -> State:
        """Start as airGR does, with the production store 30 % full and the routing store at half of x3."""
        return {"production": 0.3 * p.x1, "routing": 0.5 * p.x3}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Run the production store, and return what enters the unit hydrographs."""
        store = state["production"]
        net_rain = now.precip - now.pet  # If it is negative, it is a net demand for evaporation.
        is_wet = net_rain > 0
        filling = store * p.per_x1

        # With the filling θ and t = tanh(|net_rain|/x1), the store changes by
        #     x1·(1 − θ²) · t/(1 + θ·t)              in a wet step, and by
        #     −store·(2 − θ) · t/(1 + (1 − θ)·t)     in a dry one.
        # Both are factor·t/(1 + weight·t). With t = (1 − e)/(1 + e), that takes one exponential and one division.
        e = exp(-2 * minimum(jnp.abs(net_rain) * p.per_x1, _LARGEST_TANH_ARGUMENT))
        factor = jnp.where(is_wet, p.x1 * (1 - filling**2), -store * (2 - filling))
        numerator = factor * (1 - e)
        change = numerator / (1 + e + jnp.where(is_wet, filling, 1 - filling) * (1 - e))
        store = maximum(store + change, 0.0)

        percolation = _fifth_power_outflow(store, p.per_x1 * (1 / self._percolation_scale))
        runoff = jnp.where(is_wet, net_rain - change, 0.0) + percolation
        evaporation = jnp.where(is_wet, now.pet, now.precip - change)
        return {"production": store - percolation}, {"evaporation": evaporation, **self._hydrograph_inflows(runoff)}

    def _hydrograph_inflows(self, runoff: Scalar) -> Fluxes:
        """Divide the runoff of the production store between the unit hydrographs."""
        return {"slow": 0.9 * runoff, "direct": 0.1 * runoff}

    def _times_over_x4(self, p: Values) -> Float[Array, " ordinate"]:
        """The end of each step over x4, as far as a unit hydrograph can reach: twice the upper bound of x4."""
        longest_x4 = next(parameter.high for parameter in self.parameters if parameter.name == "x4")
        return step_ends(2 * int(longest_x4)) / p.x4

    def unit_hydrographs(self, p: Values) -> dict[str, Float[Array, " ordinate"]]:
        """Return UH1, which rises for x4 steps, as `slow`; and UH2, which rises and falls over 2·x4, as `direct`."""
        times = self._times_over_x4(p)
        first_half = times[: len(times) // 2]
        uh1 = ordinates(power(minimum(first_half, 1.0), self._hydrograph_exponent))
        uh2 = ordinates(s_curve(times, self._hydrograph_exponent))
        return {"slow": uh1, "direct": uh2}

    def outlet(self, p: Values, state: State, fluxes: Fluxes) -> tuple[State, Fluxes]:
        """Run the routing store, with the exchange x2·(routing/x3)^(7/2) from its level before the inflow."""
        filling = state["routing"] * p.per_x3
        exchange = p.x2 * filling**3 * sqrt(filling)
        return _routing_store(p, state["routing"] + fluxes["routed_slow"], fluxes["routed_direct"], exchange)


class GR4J(_GR):
    """A production store, two unit hydrographs and a routing store with groundwater exchange. Daily only.

    GR4J (Perrin et al. 2003) has four parameters, and is a good first model for a daily record. Its exchange lets it
    fit a catchment whose water balance does not close. It needs precipitation and PET. Its stores are in mm:

    - `production` holds up to `x1`, and starts 30 % full. It takes a part of the net rain, evaporates, and percolates.
      The percolation and the rest of the net rain are the runoff.
    - `routing` starts at half of its reference level `x3`, and drains as the fifth power of its content. It takes 90 %
      of the runoff, through a unit hydrograph of `x4` days.

    The other 10 % reach the river directly, through a unit hydrograph that is twice as long. Both ways gain the
    exchange x2·(routing/x3)^(7/2) from groundwater, which is a loss if `x2` is negative.

    The fluxes are `flow`, `evaporation`, `gain` (the exchange that took place), the inflows `slow` and `direct` of the
    unit hydrographs, and their outflows `routed_slow` and `routed_direct`.

    Example:
        >>> flow = hj.simulate(hj.models.GR4J(), {"x1": 350, "x2": 0, "x3": 90, "x4": 1.7}, river)
    """

    name = "gr4j"
    parameters = _x1_to_x4(x2_bounds=(-10, 5), longest_x4=20, x1=350, x2=0, x3=90, x4=1.7)


class GR4H(_GR):
    """GR4J with the constants for hourly steps. Hourly only.

    GR4H (Mathevet 2005) has the stores `production` and `routing` and the fluxes that `GR4J` explains. Its `x2` is in
    mm an hour, and its `x4` in hours. The production store percolates less in a step, and the unit hydrographs are
    less peaked.

    Example:
        >>> hours = pd.date_range("2020-01-01", periods=240, freq="h")
        >>> data = hj.Catchment(hours, precip=np.full(240, 0.5), pet=np.full(240, 0.1))
        >>> flow = hj.simulate(hj.models.GR4H(), {"x1": 350, "x2": 0, "x3": 90, "x4": 12}, data)
    """

    name = "gr4h"
    parameters = _x1_to_x4(x2_bounds=(-2, 1), longest_x4=480)
    _dt = 1 / 24
    _percolation_scale = 21 / 4
    _hydrograph_exponent = 5 / 4


class GR5J(_GR):
    """GR4J with one unit hydrograph, and an exchange that can change sign with the season. Daily only.

    It has the stores `production` and `routing` that `GR4J` explains. All the runoff passes one unit hydrograph of
    2·x4 days, and only then is divided between the routing store (90 %) and the direct flow. The exchange is
    x2·(routing/x3 − x5), so a catchment can lose water when it is wet and gain some when it is dry.

    The fluxes are `flow`, `evaporation`, `gain` (the exchange that took place), `runoff` and `routed_runoff`.

    Example:
        >>> flow = hj.simulate(hj.models.GR5J(), {"x1": 350, "x2": -1, "x3": 90, "x4": 1.7, "x5": 0.4}, river)
    """

    name = "gr5j"
    parameters = (*_x1_to_x4(x2_bounds=(-10, 5), longest_x4=20, x1=350, x2=0, x3=90, x4=1.7), _x5(0, 1))

    def _hydrograph_inflows(self, runoff: Scalar) -> Fluxes:
        return {"runoff": runoff}

    def unit_hydrographs(self, p: Values) -> dict[str, Float[Array, " ordinate"]]:
        """Route all the runoff through UH2, which rises and falls over 2·x4 days."""
        return {"runoff": ordinates(s_curve(self._times_over_x4(p), self._hydrograph_exponent))}

    def outlet(self, p: Values, state: State, fluxes: Fluxes) -> tuple[State, Fluxes]:
        """Divide the routed runoff between the routing store and the direct flow, and run the store."""
        routed = fluxes["routed_runoff"]
        stored = state["routing"] + 0.9 * routed
        direct = 0.1 * routed
        return _routing_store(p, stored, direct, _threshold_exchange(p, state))


class GR6J(_GR):
    """GR4J with the exchange of GR5J, and an exponential store for long recessions. Daily only.

    Choose it where low flows matter. It has the stores `production` and `routing`, the two unit hydrographs and the
    fluxes that `GR4J` explains. The routing store takes 60 % of what leaves the slow unit hydrograph, and the store
    `exponential` takes 40 %. Both of them and the direct flow gain the exchange x2·(routing/x3 − x5).

    The state `exponential` is a level in mm, which starts at 0 and falls below zero in a drought. It releases::

        x6 · ln(1 + exp(exponential/x6))

    Example:
        >>> params = {"x1": 350, "x2": -1, "x3": 50, "x4": 1.7, "x5": 0.4, "x6": 5}
        >>> flow = hj.simulate(hj.models.GR6J(), params, river)
    """

    name = "gr6j"
    parameters = (
        *_x1_to_x4(x2_bounds=(-5, 5), longest_x4=20, x1=350, x2=0, x3=50, x4=1.7),
        _x5(-2, 2),
        Parameter("x6", 0.1, 200, "mm", "scale of the exponential store", log=True, limits=POSITIVE, usual=5),
    )

    def constants(self, p: Values) -> Constants:
        """Work out the reciprocals of the sizes of the three stores."""
        return super().constants(p) | {"per_x6": 1 / p.x6}

    def initial_state(self, p: Values) -> State:
        """Start as GR4J does, and with the exponential store at the level 0."""
        return super().initial_state(p) | {"exponential": 0.0}

    def outlet(self, p: Values, state: State, fluxes: Fluxes) -> tuple[State, Fluxes]:
        """Run the routing store and the exponential store side by side."""
        slow = fluxes["routed_slow"]
        exchange = _threshold_exchange(p, state)
        stores, of_routing = _routing_store(p, state["routing"] + 0.6 * slow, fluxes["routed_direct"], exchange)

        level = state["exponential"] + 0.4 * slow + exchange
        recession_flow = p.x6 * _softplus(level * p.per_x6)

        totals = {"flow": of_routing["flow"] + recession_flow, "gain": of_routing["gain"] + exchange}
        return stores | {"exponential": level - recession_flow}, totals
