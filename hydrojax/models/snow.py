"""Snow routines, which turn precipitation and temperature into liquid water for any model."""

import abc
from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.data.catchment import Catchment, Weather
from hydrojax.data.internal import climate_of
from hydrojax.engine.maths import exp, maximum, minimum, power
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.models.bands import Band, equal_area_elevations, read_bands
from hydrojax.models.values import State, Values
from hydrojax.parameters import ANY, FRACTION, NON_NEGATIVE, Parameter
from hydrojax.registry import Registry


class Snow(eqx.Module):
    """A snow routine. Its water is in the state `snow`, and its parameters are named `snow_*`."""

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]

    def declared(self) -> tuple[Parameter, ...]:
        """The parameters of the routine with its present options."""
        return self.parameters

    def for_record(self, data: Catchment) -> "Snow":
        return self

    def storage(self, state: State) -> Array:
        """The water that lies as snow, in mm over the whole catchment."""
        return state["snow"]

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


def frozen_share(precip: np.ndarray, temp: np.ndarray) -> float:
    """The share of the precipitation that falls below 0 °C."""
    return float(precip[temp < 0].sum() / precip.sum()) if precip.any() else 0.0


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
        mean_annual_snowfall: in mm. By default it is taken from the record, or from the whole record of which
            that is a part. A result keeps the value for all its predictions, and a final state for the next run.
    """

    name = "cemaneige"
    parameters: ClassVar[tuple[Parameter, ...]] = (
        Parameter("snow_ctg", 0, 1, "", "daily inertia of the pack's temperature", limits=FRACTION),
        Parameter("snow_kf", 0, 20, "mm/d/°C", "degree-day factor", limits=NON_NEGATIVE),
    )
    mean_annual_snowfall: Any = eqx.field(default=None, converter=_optional_depth)

    def for_record(self, data: Catchment) -> "CemaNeige":
        if self.mean_annual_snowfall is not None:
            return self
        return replace(self, mean_annual_snowfall=np.mean(self._snowfall(climate_of(data))) * 365.25 / data.dt)

    def _snowfall(self, data: Weather) -> np.ndarray:
        return _solid_fraction(data.temp) * data.precip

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


_RELIEF = Parameter("snow_relief", 0, 4000, "m", "range of the catchment's elevations", limits=(0, 9000))
# Precipitation rises with elevation at this rate per metre, up to this elevation.
_PRECIP_GRADIENT, _WETTEST_ELEVATION = 0.00041, 4000.0


class CemaNeigeLayers(CemaNeige):
    """CemaNeige in elevation layers of equal area, each with its own temperature, precipitation and snowpack.

    Higher layers are colder and wetter, and the precipitation over the whole catchment stays as it is given.

    Attributes:
        bands: a CSV file or table with the columns elevation_m and area_km2. Glaciers count as bare ground.
            Without bands, the layers are evenly spaced over the range `snow_relief`, which is calibrated.
        n_bands: the number of layers.
        z_ref: the elevation that the temperature stands for, in m. The default is the catchment's mean.
        temp_gradient: °C per 100 m.
    """

    name = "cemaneige_layers"
    parameters = (*CemaNeige.parameters, _RELIEF)
    bands: tuple[Band, ...] = eqx.field(default=None, converter=read_bands)
    n_bands: int = 5
    z_ref: float | None = None
    temp_gradient: float = -0.65

    def __check_init__(self) -> None:
        check_count("n_bands", self.n_bands, 1, 50)
        check_number("z_ref", self.z_ref or 0.0, -500, 9000)
        check_number("temp_gradient", self.temp_gradient, -2, 2)
        if self.z_ref is not None and not self.bands:
            raise InputError("z_ref has no meaning without elevation bands. Give bands too, or leave it out.")

    def declared(self) -> tuple[Parameter, ...]:
        return CemaNeige.parameters if self.bands else self.parameters

    def _layers_of_bands(self) -> tuple[np.ndarray, np.ndarray]:
        """How much warmer each layer is than the forcing, and by what factor it is wetter."""
        elevations = equal_area_elevations(self.bands, self.n_bands)
        reference = elevations.mean() if self.z_ref is None else self.z_ref
        wetness = np.exp(_PRECIP_GRADIENT * np.minimum(elevations, _WETTEST_ELEVATION))
        return self.temp_gradient * (elevations - reference) / 100, wetness / wetness.mean()

    def _layers_of_relief(self, relief: Array) -> tuple[list[Array], list[Array]]:
        """The same as `_layers_of_bands`, for layers spread over `relief` metres about the forcing's elevation."""
        heights = [relief * ((layer + 0.5) / self.n_bands - 0.5) for layer in range(self.n_bands)]
        wetness = [exp(_PRECIP_GRADIENT * height) for height in heights]
        mean_wetness = sum(wetness) / self.n_bands
        return [self.temp_gradient * height / 100 for height in heights], [x / mean_wetness for x in wetness]

    def _snowfall(self, data: Weather) -> np.ndarray:
        if not self.bands:
            return super()._snowfall(data)
        warming, wetness = self._layers_of_bands()
        return _solid_fraction(data.temp + warming[:, None]) * wetness[:, None] * data.precip

    def constants(self, p: Values) -> dict[str, Any]:
        warming, wetness = self._layers_of_bands() if self.bands else self._layers_of_relief(p.snow_relief)
        return super().constants(p) | {"layer_warming": tuple(warming), "layer_wetness": tuple(wetness)}

    def initial_state(self) -> State:
        return {name: (value,) * self.n_bands for name, value in super().initial_state().items()}

    def storage(self, state: State) -> Array:
        return jnp.asarray(sum(state["snow"]) / self.n_bands)

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Array]:
        packs, liquid = [], jnp.zeros(())
        for layer in range(self.n_bands):
            weather = {"temp": now.temp + p.layer_warming[layer], "precip": now.precip * p.layer_wetness[layer]}
            pack = {name: state[name][layer] for name in ("snow", "thermal")}
            pack, released = super().step(p, pack, Values(weather))
            packs.append(pack)
            liquid += released
        return {name: tuple(pack[name] for pack in packs) for name in packs[0]}, liquid * (1 / self.n_bands)


ROUTINES: Registry[Snow] = Registry("snow routine", Snow, [CemaNeige, CemaNeigeLayers, DegreeDay])


def resolve_snow(given: Any) -> Snow | None:
    return None if given is None else ROUTINES.resolve(given)
