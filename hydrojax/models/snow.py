"""Snow routines, which turn precipitation and temperature into liquid water for any model."""

import abc
from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.data.catchment import Catchment
from hydrojax.engine.maths import maximum, minimum, power
from hydrojax.errors import check_number
from hydrojax.models.values import State, Values
from hydrojax.parameters import ANY, FRACTION, NON_NEGATIVE, Parameter
from hydrojax.registry import Registry


class Snow(eqx.Module):
    """A snow routine. Its water is in the state `snow`, and its parameters are named `snow_*`."""

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]

    def for_record(self, data: Catchment) -> "Snow":
        return self

    def constants(self, p: Values) -> dict[str, Any]:
        return {}

    def initial_state(self) -> State:
        return {"snow": 0.0}

    @abc.abstractmethod
    def step(self, p: Values, state: State, now: Values) -> tuple[State, Array]:
        """The new state, and the rain plus melt."""


class DegreeDay(Snow):
    """Snow falls below a threshold temperature, and melts in proportion to the excess over it.

    Flow jumps as the threshold crosses an observed temperature, so gradient methods do better with
    `CemaNeige`.
    """

    name = "degree_day"
    parameters = (
        Parameter("snow_tt", -3, 3, "°C", "threshold temperature", limits=ANY),
        Parameter("snow_ddf", 0.5, 10, "mm/d/°C", "degree-day factor", limits=NON_NEGATIVE),
    )

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Array]:
        snowfall = jnp.where(now.temp < p.snow_tt, now.precip, 0.0)
        melt = minimum(state["snow"], p.snow_ddf * p.dt * maximum(now.temp - p.snow_tt, 0.0))
        return {"snow": state["snow"] + snowfall - melt}, now.precip - snowfall + melt


def _solid_fraction(temp: Any) -> Any:
    return ((3 - temp) / 4).clip(0, 1)


def _optional_depth(value: Any) -> np.ndarray | None:
    """An array, not a float, so that each catchment's value does not cause a new compilation."""
    if value is None:
        return None
    check_number("mean_annual_snowfall", np.asarray(value)[()], 0)
    return np.asarray(value, dtype=float)


class CemaNeige(Snow):
    """CemaNeige (Valéry et al. 2014) with one layer and no hysteresis, as in airGR.

    Attributes:
        mean_annual_snowfall: in mm. By default it is taken from the record given to `Problem` or
            `simulate`, and a result keeps that value for all its predictions.
    """

    name = "cemaneige"
    parameters = (
        Parameter("snow_ctg", 0, 1, "", "daily inertia of the pack's temperature", limits=FRACTION),
        Parameter("snow_kf", 0, 20, "mm/d/°C", "degree-day factor", limits=NON_NEGATIVE),
    )
    mean_annual_snowfall: Any = eqx.field(default=None, converter=_optional_depth)

    def for_record(self, data: Catchment) -> "CemaNeige":
        if self.mean_annual_snowfall is not None:
            return self
        snowfall = np.mean(_solid_fraction(data.temp) * data.precip) * 365.25 / data.dt
        return replace(self, mean_annual_snowfall=snowfall)

    def constants(self, p: Values) -> dict[str, Any]:
        return {"snow_inertia": p.snow_ctg if p.dt == 1 else power(p.snow_ctg, p.dt)}

    def initial_state(self) -> State:
        return {"snow": 0.0, "thermal": 0.0}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Array]:
        snowfall = _solid_fraction(now.temp) * now.precip
        snow = state["snow"] + snowfall
        thermal = minimum(p.snow_inertia * state["thermal"] + (1 - p.snow_inertia) * now.temp, 0.0)
        ripe = (thermal == 0) & (now.temp > 0)
        potential = jnp.where(ripe, minimum(p.snow_kf * p.dt * now.temp, snow), 0.0)
        full = 0.9 * self.mean_annual_snowfall
        cover = jnp.where(snow >= full, 1.0, snow * (1 / maximum(full, 1e-30)))
        melt = (0.1 + 0.9 * cover) * potential
        return {"snow": snow - melt, "thermal": thermal}, now.precip - snowfall + melt


ROUTINES: Registry[Snow] = Registry("snow routine", Snow, [CemaNeige, DegreeDay])


def resolve_snow(given: Any) -> Snow | None:
    return None if given is None else ROUTINES.resolve(given)
