"""The GR models as airGR has them: GR4J (Perrin et al. 2003), its hourly form GR4H (Mathevet 2005), GR5J and GR6J."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_step
from hydrojax.engine.maths import exp, log, maximum, minimum, power, sqrt
from hydrojax.errors import InputError
from hydrojax.models.base import Model
from hydrojax.models.routing import ordinates, s_curve, step_ends
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import ANY, POSITIVE, Parameter


def _parameters(exchange: tuple[float, float], longest: int, **usual: float) -> tuple[Parameter, ...]:
    declared = (
        Parameter("x1", 10, 3000, "mm", "capacity of the production store", log=True, limits=POSITIVE),
        Parameter("x2", *exchange, "mm/step", "groundwater exchange, positive for a gain", limits=ANY),
        Parameter("x3", 1, 1000, "mm", "reference level of the routing store", log=True, limits=POSITIVE),
        Parameter("x4", 0.5, longest, "steps", "time base of the unit hydrographs", log=True),
    )
    return tuple(replace(p, usual=usual.get(p.name)) for p in declared)


def _exchange_threshold(low: float, high: float) -> Parameter:
    return Parameter("x5", low, high, "", "filling of the routing store at which the exchange changes sign", limits=ANY)


def _released(store: Array, per_level: Array) -> Array:
    """What leaves a store that drains as the fifth power of its content.

    As the store less what stays, it would be mere rounding when the store is nearly empty.
    """
    fourth_power = (store * per_level) ** 4
    square_root = jnp.sqrt(1 + fourth_power)
    fourth_root = jnp.sqrt(square_root)
    return store * fourth_power / ((fourth_root + square_root) * (1 + square_root))


def _drain(p: Values, stored: Array, direct: Array, exchange: Array) -> tuple[State, Fluxes]:
    """The flow of the routing store, which holds `stored`, plus the `direct` flow that passes it by.

    Each of the two gains `exchange` from groundwater first. A loss cannot take more than there is.
    """
    filled = maximum(stored + exchange, 0.0)
    passing = maximum(direct + exchange, 0.0)
    released = _released(filled, p.per_x3)
    gain = filled - stored + passing - direct
    return {"routing": filled - released}, {"flow": released + passing, "gain": gain}


def _softplus(x: Array) -> Array:
    """ln(1 + exp(x)), without overflow for a large x or loss of digits for a very negative one."""
    small = exp(-minimum(jnp.abs(x), 200.0))
    return maximum(x, 0.0) + jnp.where(small < 1e-5, small * (1 - small / 2 + small**2 / 3), log(1 + small))


def _threshold_exchange(p: Values, state: State) -> Array:
    """The exchange of GR5J and GR6J, which changes sign as the filling of the routing store passes x5."""
    return p.x2 * (state["routing"] * p.per_x3 - p.x5)


class _GR(Model):
    """The production store and the routing that the family shares, with the constants for daily steps."""

    _dt: ClassVar[float] = 1.0
    _percolation_scale: ClassVar[float] = 9 / 4
    _exponent: ClassVar[float] = 5 / 2

    def check(self, data: Catchment) -> None:
        if not math.isclose(data.dt, self._dt):
            raise InputError(
                f"{self.name} is defined only for {'daily' if self._dt == 1 else 'hourly'} steps, and the record's "
                f"step is {show_step(data.step)}. Use gr4j for days and gr4h for hours, aggregate the record "
                "(--step), or choose a model such as hymod, which takes any step."
            )

    def constants(self, p: Values) -> dict[str, Any]:
        return {"per_x1": 1 / p.x1, "per_x3": 1 / p.x3}

    def _effort(self, p: Values) -> Any:
        """A block routes as many ordinates as its longest unit hydrograph has."""
        return p.x4

    def _scaled_times(self, p: Values) -> Array:
        """The end of each step over x4, as far as the longest unit hydrograph can reach."""
        longest = next(parameter.high for parameter in self.parameters if parameter.name == "x4")
        return step_ends(2 * int(longest)) / p.x4

    def unit_hydrographs(self, p: Values) -> dict[str, Array]:
        r = self._scaled_times(p)
        rising = power(minimum(r[: len(r) // 2], 1.0), self._exponent)
        return {"slow": ordinates(rising), "direct": ordinates(s_curve(r, self._exponent))}

    def initial_state(self, p: Values) -> State:
        return {"production": 0.3 * p.x1, "routing": 0.5 * p.x3}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        store, net = state["production"], now.precip - now.pet
        wet, filling = net > 0, store * p.per_x1
        # Net rain adds x1·(1 − θ²)·t/(1 + θ·t), and net demand takes S·(2 − θ)·t/(1 + (1 − θ)·t), where
        # θ is the filling and t = tanh(|net|/x1) = (1 − e)/(1 + e). One exponential and one division serve both.
        e = exp(-2 * minimum(jnp.abs(net) * p.per_x1, 13.0))
        reach = jnp.where(wet, p.x1 * (1 - filling**2), -store * (2 - filling))
        change = reach * (1 - e) / (1 + e + jnp.where(wet, filling, 1 - filling) * (1 - e))
        store = maximum(store + change, 0.0)
        percolation = _released(store, p.per_x1 * (1 / self._percolation_scale))
        runoff = jnp.where(wet, net - change, 0.0) + percolation
        evaporation = jnp.where(wet, now.pet, now.precip - change)
        return {"production": store - percolation}, {"evaporation": evaporation} | self._to_route(runoff)

    def _to_route(self, runoff: Array) -> Fluxes:
        """What enters each unit hydrograph."""
        return {"slow": 0.9 * runoff, "direct": 0.1 * runoff}

    def outlet(self, p: Values, state: State, fluxes: Fluxes) -> tuple[State, Fluxes]:
        level = state["routing"] * p.per_x3
        exchange = p.x2 * level**3 * sqrt(level)
        return _drain(p, state["routing"] + fluxes["routed_slow"], fluxes["routed_direct"], exchange)


class GR4J(_GR):
    """A production store, two unit hydrographs and a routing store with groundwater exchange. Daily only."""

    name = "gr4j"
    parameters = _parameters((-10, 5), 20, x1=350, x2=0, x3=90, x4=1.7)


class GR4H(_GR):
    """GR4J with the constants for hourly steps. Hourly only."""

    name = "gr4h"
    parameters = _parameters((-2, 1), 480)
    _dt = 1 / 24
    _percolation_scale = 21 / 4
    _exponent = 5 / 4


class GR5J(_GR):
    """GR4J with one unit hydrograph, and an exchange that can change sign with the season. Daily only."""

    name = "gr5j"
    parameters = (*_parameters((-10, 5), 20, x1=350, x2=0, x3=90, x4=1.7), _exchange_threshold(0, 1))

    def unit_hydrographs(self, p: Values) -> dict[str, Array]:
        return {"runoff": ordinates(s_curve(self._scaled_times(p), self._exponent))}

    def _to_route(self, runoff: Array) -> Fluxes:
        return {"runoff": runoff}

    def outlet(self, p: Values, state: State, fluxes: Fluxes) -> tuple[State, Fluxes]:
        routed = fluxes["routed_runoff"]
        return _drain(p, state["routing"] + 0.9 * routed, 0.1 * routed, _threshold_exchange(p, state))


class GR6J(_GR):
    """GR4J with the exchange of GR5J, and an exponential store for long recessions. Daily only.

    The state `exponential` is a level, which falls below zero in a drought.
    """

    name = "gr6j"
    parameters = (
        *_parameters((-5, 5), 20, x1=350, x2=0, x3=50, x4=1.7),
        _exchange_threshold(-2, 2),
        Parameter("x6", 0.1, 200, "mm", "scale of the exponential store", log=True, limits=POSITIVE, usual=5),
    )

    def constants(self, p: Values) -> dict[str, Any]:
        return super().constants(p) | {"per_x6": 1 / p.x6}

    def initial_state(self, p: Values) -> State:
        return super().initial_state(p) | {"exponential": 0.0}

    def outlet(self, p: Values, state: State, fluxes: Fluxes) -> tuple[State, Fluxes]:
        slow, exchange = fluxes["routed_slow"], _threshold_exchange(p, state)
        stores, drained = _drain(p, state["routing"] + 0.6 * slow, fluxes["routed_direct"], exchange)
        level = state["exponential"] + 0.4 * slow + exchange
        recession = p.x6 * _softplus(level * p.per_x6)
        totals = {"flow": drained["flow"] + recession, "gain": drained["gain"] + exchange}
        return stores | {"exponential": level - recession}, totals
