"""GR4J (Perrin et al. 2003) and its hourly form GR4H (Mathevet 2005), as in airGR."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_step
from hydrojax.engine.maths import exp, maximum, minimum, power, sqrt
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


def _retained(store: Array, per_level: Array) -> Array:
    """What stays in a store that drains as the fifth power of its content."""
    return store / jnp.sqrt(jnp.sqrt(1 + (store * per_level) ** 4))


class _GR4(Model):
    _dt: ClassVar[float]
    _percolation_scale: ClassVar[float]
    _exponent: ClassVar[float]

    def check(self, data: Catchment) -> None:
        if not math.isclose(data.dt, self._dt):
            raise InputError(
                f"{self.name} is defined only for {'daily' if self._dt == 1 else 'hourly'} steps, and the record's "
                f"step is {show_step(data.step)}. Use gr4j for days and gr4h for hours, aggregate the record "
                "(--step), or choose a model such as hymod, which takes any step."
            )

    def constants(self, p: Values) -> dict[str, Any]:
        return {"per_x1": 1 / p.x1, "per_x3": 1 / p.x3}

    def unit_hydrographs(self, p: Values) -> dict[str, Array]:
        r = step_ends(2 * int(self.parameters[-1].high)) / p.x4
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
        kept = _retained(store, p.per_x1 * (1 / self._percolation_scale))
        runoff = jnp.where(wet, net - change, 0.0) + store - kept
        evaporation = jnp.where(wet, now.pet, now.precip - change)
        return {"production": kept}, {"evaporation": evaporation, "slow": 0.9 * runoff, "direct": 0.1 * runoff}

    def outlet(self, p: Values, state: State, fluxes: Fluxes) -> tuple[State, Fluxes]:
        level = state["routing"] * p.per_x3
        exchange = p.x2 * level**3 * sqrt(level)
        filled = maximum(state["routing"] + fluxes["routed_slow"] + exchange, 0.0)
        direct = maximum(fluxes["routed_direct"] + exchange, 0.0)
        gain = filled - state["routing"] - fluxes["routed_slow"] + direct - fluxes["routed_direct"]
        kept = _retained(filled, p.per_x3)
        return {"routing": kept}, {"flow": maximum(filled - kept, 0.0) + direct, "gain": gain}


class GR4J(_GR4):
    """A production store, two unit hydrographs and a routing store with groundwater exchange. Daily only."""

    name = "gr4j"
    parameters = _parameters((-10, 5), 20, x1=350, x2=0, x3=90, x4=1.7)
    _dt = 1.0
    _percolation_scale = 9 / 4
    _exponent = 5 / 2


class GR4H(_GR4):
    """GR4J with the constants for hourly steps. Hourly only."""

    name = "gr4h"
    parameters = _parameters((-2, 1), 480)
    _dt = 1 / 24
    _percolation_scale = 21 / 4
    _exponent = 5 / 4
