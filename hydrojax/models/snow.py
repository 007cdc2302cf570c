"""Snow routines, which turn precipitation and temperature into liquid water for any model.

`hydrojax.models.stores` explains the notation.
"""

import abc
from dataclasses import replace
from typing import ClassVar, TypeAlias, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from hydrojax.annotations import Converted, Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.internal import climate_of
from hydrojax.data.times import DAYS_PER_YEAR
from hydrojax.engine.maths import exp, maximum, minimum, power
from hydrojax.errors import InputError, check_number
from hydrojax.models.bands import Band, BandSource, check_band_options, equal_area_elevations, read_bands
from hydrojax.models.stores import TINY
from hydrojax.models.values import Constants, State, Values
from hydrojax.parameters import FRACTION, NON_NEGATIVE, UNBOUNDED, Parameter
from hydrojax.registry import Registry

_Temperatures = TypeVar("_Temperatures", Array, np.ndarray)

_RELIEF = Parameter("snow_relief", 0, 4000, "m", "range of the catchment's elevations", limits=(0, 9000))
# In CemaNeige's layers the logarithm of precipitation rises by so much a metre, up to the elevation below, in m.
_PRECIP_GRADIENT = 0.00041
_WETTEST_ELEVATION = 4000.0


def frozen_share(precip: Float[np.ndarray, " time"], temp: Float[np.ndarray, " time"]) -> float:
    """The share of the precipitation that falls below 0 °C, or 0 if there is none."""
    return float(precip[temp < 0].sum() / precip.sum()) if precip.any() else 0.0


class Snow(eqx.Module):
    """A snow routine, which stands in front of a model and hands it rain plus melt in place of the precipitation.

    Its water is in the state `snow`. Its parameters are calibrated with the model's, and their names begin with `snow`.

    Attributes:
        name: the name by which a model's option `snow` chooses the routine.
        parameters: the routine's parameters, as a tuple of `hydrojax.Parameter`.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]

    def declared(self) -> tuple[Parameter, ...]:
        """Return the parameters of the routine with its present options."""
        return self.parameters

    def for_record(self, data: Catchment) -> "Snow":
        """Return the routine with those options settled that default to a figure of the record.

        Args:
            data: the record that will be run, which has precipitation and temperature.
        """
        return self

    def storage(self, state: State) -> Scalar:
        """Return the water that lies as snow, in mm over the whole catchment.

        Args:
            state: the states by name, among them those of the routine.
        """
        return state["snow"]

    def constants(self, p: Values) -> Constants:
        """Return quantities that do not change with time, by name. They are computed once and added to `p`.

        Args:
            p: the parameters as attributes, with the length of a step in days as `p.dt`.
        """
        return {}

    def initial_state(self) -> State:
        """Return the routine's states before the first step, when no snow lies."""
        return {"snow": 0.0}

    @abc.abstractmethod
    def step(self, p: Values, state: State, now: Values) -> tuple[State, Scalar]:
        """Advance the snowpack by one step.

        Args:
            p: the parameters and constants as attributes, with the length of a step in days as `p.dt`.
            state: the states at the start of the step by name, among them those of the routine.
            now: this step's forcing, with `now.precip` in mm and `now.temp` in °C.

        Returns:
            The routine's new states, and the rain plus melt in mm.
        """


class DegreeDay(Snow):
    """Snow falls below a threshold temperature, and melts in proportion to the excess over it.

    This is the simplest routine. Its only store is `snow`, in mm, which starts empty. Below the temperature `snow_tt`
    it takes all the precipitation. Above it, the melt in a step of dt days at the temperature T is::

        min(snow, snow_ddf · dt · (T − snow_tt))

    Flow jumps as the threshold crosses an observed temperature, so gradient methods do better with `CemaNeige`.

    Example:
        >>> model = hj.models.Hymod(snow=hj.models.DegreeDay())
        >>> [parameter.name for parameter in model.all_parameters][-2:]
        ['snow_tt', 'snow_ddf']
    """

    name = "degree_day"
    parameters = (
        Parameter("snow_tt", -3, 3, "°C", "threshold temperature", limits=UNBOUNDED),
        Parameter("snow_ddf", 0.5, 10, "mm/d/°C", "degree-day factor", limits=NON_NEGATIVE),
    )

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Scalar]:
        """Add the snowfall or take the melt, and return the new pack and the rain plus melt."""
        snowfall = jnp.where(now.temp < p.snow_tt, now.precip, 0.0)
        potential_melt = p.snow_ddf * p.dt * maximum(now.temp - p.snow_tt, 0.0)
        melt = minimum(state["snow"], potential_melt)
        return {"snow": state["snow"] + snowfall - melt}, now.precip - snowfall + melt


def _solid_fraction(temp: _Temperatures) -> _Temperatures:
    """The share of CemaNeige's precipitation that is snow. It falls linearly from 1 at −1 °C to 0 at 3 °C."""
    return ((3 - temp) / 4).clip(0, 1)


def _checked_snowfall(given: float | np.ndarray | None) -> Float[np.ndarray, ""] | None:
    """Hold the mean snowfall as an array. As a float, each catchment's value would cause a new compilation."""
    if given is None:
        return None
    check_number("mean_annual_snowfall", np.asarray(given)[()], 0)
    return np.asarray(given, dtype=float)


class CemaNeige(Snow):
    """CemaNeige (Valéry et al. 2014) with one layer and no hysteresis, as in airGR.

    It is the usual routine for the GR models. Precipitation turns gradually from snow at −1 °C to rain at 3 °C. There
    are two states, which both start at 0:

    - `snow` is the pack, in mm. It melts by the degree-day factor `snow_kf`, once both it and the air are warm enough.
      A thin pack covers only a part of the ground and melts more slowly, down to a tenth of that rate.
    - `thermal` is the temperature of the pack in °C, at most 0. It follows the air with the inertia `snow_ctg`.

    Attributes:
        mean_annual_snowfall: the mean snowfall of a year, in mm. A pack of 90 % of this covers all the ground. By
            default it is taken from the record, or from the whole record of which that is a part. A result keeps the
            value for all its predictions, and a final state for the next run.

    Example:
        >>> model = hj.models.GR4J(snow=hj.models.CemaNeige(mean_annual_snowfall=200))
        >>> params = {"x1": 350, "x2": 0, "x3": 90, "x4": 1.7, "snow_ctg": 0.5, "snow_kf": 4}
        >>> flow = hj.simulate(model, params, river)
    """

    name = "cemaneige"
    parameters: ClassVar[tuple[Parameter, ...]] = (
        Parameter("snow_ctg", 0, 1, "", "daily inertia of the pack's temperature", limits=FRACTION),
        Parameter("snow_kf", 0, 20, "mm/d/°C", "degree-day factor", limits=NON_NEGATIVE),
    )
    mean_annual_snowfall: Float[np.ndarray, ""] | float | None = eqx.field(default=None, converter=_checked_snowfall)

    def for_record(self, data: Catchment) -> "CemaNeige":
        """Return the routine with the record's mean annual snowfall, unless it has one already."""
        if self.mean_annual_snowfall is not None:
            return self
        climate = climate_of(data)
        assert climate.temp is not None
        mean_per_step = np.mean(self._snowfall(climate.precip, climate.temp))
        return replace(self, mean_annual_snowfall=mean_per_step * DAYS_PER_YEAR / data.dt)

    def _snowfall(
        self, precip: Float[np.ndarray, " time"], temp: Float[np.ndarray, " time"]
    ) -> Float[np.ndarray, "*layer time"]:
        """The snowfall of each step of a record, in mm."""
        return _solid_fraction(temp) * precip

    def constants(self, p: Values) -> Constants:
        """Work out the inertia of the pack's temperature over one step."""
        return {"snow_inertia": p.snow_ctg if p.dt == 1 else power(p.snow_ctg, p.dt)}

    def initial_state(self) -> State:
        """Start with no snow, at 0 °C."""
        return {"snow": 0.0, "thermal": 0.0}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Scalar]:
        """Add the snowfall, warm or cool the pack, and melt it. Return the new states and the rain plus melt."""
        assert self.mean_annual_snowfall is not None  # `for_record` has settled it.
        snowfall = _solid_fraction(now.temp) * now.precip
        snow = state["snow"] + snowfall
        thermal = minimum(p.snow_inertia * state["thermal"] + (1 - p.snow_inertia) * now.temp, 0.0)

        can_melt = (thermal == 0) & (now.temp > 0)
        potential_melt = jnp.where(can_melt, minimum(p.snow_kf * p.dt * now.temp, snow), 0.0)
        snow_for_full_cover = 0.9 * self.mean_annual_snowfall
        cover = jnp.where(snow >= snow_for_full_cover, 1.0, snow * (1 / maximum(snow_for_full_cover, TINY)))
        melt = (0.1 + 0.9 * cover) * potential_melt
        return {"snow": snow - melt, "thermal": thermal}, now.precip - snowfall + melt


class CemaNeigeLayers(CemaNeige):
    """CemaNeige in elevation layers of equal area, each with its own temperature, precipitation and snowpack.

    Choose it for a catchment whose snow melts over many weeks, from the valley upwards. Higher layers are colder and
    wetter, and the precipitation over the whole catchment stays as it is given. The states `snow` and `thermal` are
    those of `CemaNeige`, with an entry for each layer, the lowest first.

    Attributes:
        bands: a CSV file or table with the columns `elevation_m` and `area_km2`. Glaciers count as bare ground. By
            default there is none, and the layers are evenly spaced over the range `snow_relief`, which is calibrated.
        n_bands: the number of layers, from 1 to 50. The default is 5.
        z_ref: the elevation that the temperature stands for, in m. It needs `bands`. The default is the catchment's
            mean.
        temp_gradient: the change of temperature with elevation, in °C per 100 m. The default is −0.65.

    Example:
        >>> bands = pd.DataFrame({"elevation_m": [600, 1200, 2100], "area_km2": [80, 120, 50]})
        >>> model = hj.models.GR4J(snow=hj.models.CemaNeigeLayers(bands=bands, z_ref=500))
    """

    name = "cemaneige_layers"
    parameters = (*CemaNeige.parameters, _RELIEF)
    bands: Converted[BandSource | None, tuple[Band, ...]] = eqx.field(default=None, converter=read_bands)
    n_bands: int = 5
    z_ref: float | None = None
    temp_gradient: float = -0.65

    def __check_init__(self) -> None:
        check_band_options(self.n_bands, self.z_ref, self.temp_gradient)
        if self.z_ref is not None and not self.bands:
            raise InputError("z_ref has no meaning without elevation bands. Give bands too, or leave it out.")

    def declared(self) -> tuple[Parameter, ...]:
        """Return the parameters of CemaNeige, and `snow_relief` too if there are no bands."""
        return CemaNeige.parameters if self.bands else self.parameters

    def _layers_of_bands(self) -> tuple[Float[np.ndarray, " layer"], Float[np.ndarray, " layer"]]:
        """By how many °C each layer is warmer than the forcing, and by what factor it is wetter."""
        elevations = equal_area_elevations(self.bands, self.n_bands)
        z_ref = elevations.mean() if self.z_ref is None else self.z_ref
        warming = self.temp_gradient * (elevations - z_ref) / 100
        wetness = np.exp(_PRECIP_GRADIENT * np.minimum(elevations, _WETTEST_ELEVATION))
        return warming, wetness / wetness.mean()

    def _layers_of_relief(self, relief: Scalar) -> tuple[list[Scalar], list[Scalar]]:
        """The same as `_layers_of_bands`, for layers spread over `relief` metres about the forcing's elevation."""
        # The height of the middle of each layer above the middle of the range.
        heights = [relief * ((layer + 0.5) / self.n_bands - 0.5) for layer in range(self.n_bands)]
        wetness = [exp(_PRECIP_GRADIENT * height) for height in heights]
        mean_wetness = sum(wetness) / self.n_bands
        warming = [self.temp_gradient * height / 100 for height in heights]
        return warming, [factor / mean_wetness for factor in wetness]

    def _snowfall(
        self, precip: Float[np.ndarray, " time"], temp: Float[np.ndarray, " time"]
    ) -> Float[np.ndarray, "*layer time"]:
        """The snowfall in each layer. Without bands the layers are not known yet, and the forcing stands for all."""
        if not self.bands:
            return super()._snowfall(precip, temp)
        warming, wetness = self._layers_of_bands()
        return _solid_fraction(temp + warming[:, None]) * wetness[:, None] * precip

    def constants(self, p: Values) -> Constants:
        """Work out the inertia of the packs, and how much warmer and wetter than the forcing each layer is."""
        warming, wetness = self._layers_of_bands() if self.bands else self._layers_of_relief(p.snow_relief)
        return super().constants(p) | {"layer_warming": tuple(warming), "layer_wetness": tuple(wetness)}

    def initial_state(self) -> State:
        """Start with no snow, at 0 °C, in every layer."""
        return {"snow": (0.0,) * self.n_bands, "thermal": (0.0,) * self.n_bands}

    def storage(self, state: State) -> Scalar:
        """Return the mean snowpack of the layers, in mm."""
        return jnp.asarray(sum(state["snow"]) / self.n_bands)

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Scalar]:
        """Run CemaNeige in each layer under its own weather. Return the new states and the mean rain plus melt."""
        snow, thermal = [], []
        total_liquid = jnp.zeros(())
        for layer in range(self.n_bands):
            weather = {"temp": now.temp + p.layer_warming[layer], "precip": now.precip * p.layer_wetness[layer]}
            pack = {"snow": state["snow"][layer], "thermal": state["thermal"][layer]}
            pack, liquid = super().step(p, pack, Values(weather))
            snow.append(pack["snow"])
            thermal.append(pack["thermal"])
            total_liquid += liquid
        return {"snow": tuple(snow), "thermal": tuple(thermal)}, total_liquid * (1 / self.n_bands)


# A snow routine as a user may give it: an instance, a class, a name or a stored spec; or None.
SnowChoice: TypeAlias = Snow | type[Snow] | str | dict[str, Json] | None

ROUTINES: Registry[Snow] = Registry("snow routine", Snow, [CemaNeige, CemaNeigeLayers, DegreeDay])


def resolve_snow(given: SnowChoice) -> Snow | None:
    """The snow routine that a name, a stored spec, a class or an instance stands for. None stands for no routine."""
    return None if given is None else ROUTINES.resolve(given)
