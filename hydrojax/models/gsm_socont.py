"""GSM-SOCONT (Schaefli et al. 2005), with the implicit Euler steps of hydrobricks.

`hydrojax.models.stores` explains the notation.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Scalar

from hydrojax.annotations import Converted
from hydrojax.data.catchment import Catchment
from hydrojax.engine.loops import halley_step
from hydrojax.engine.maths import maximum, minimum, power, sqrt
from hydrojax.errors import InputError, check_number
from hydrojax.models.bands import Band, BandSource, check_band_options, grouped, read_bands
from hydrojax.models.base import Model
from hydrojax.models.stores import TINY
from hydrojax.models.values import Constants, Fluxes, Number, State, Values
from hydrojax.parameters import NON_NEGATIVE, POSITIVE, UNBOUNDED, Parameter

# The parameters that act only on glaciers.
_GLACIER_PARAMETERS = ("a_ice", "k_ice", "k_snow")
# Ice is bare, and can melt, under at most so many mm of snow.
_BARE_ICE_SNOW = 1e-8


def _slow_store(p: Values, water: Scalar, pet: Scalar) -> tuple[Scalar, Scalar]:
    """Return the content S of a slow store after an implicit Euler step, and its evaporation.

    It has `water` before its losses, which are the baseflow κ·S and the evaporation pet·√(S/capacity). With
    γ = pet/√capacity, the balance is a quadratic in √S::

        (1 + κ)·S + γ·√S = water

    A store that would exceed its capacity spills, and evaporates at the potential rate.
    """
    gamma = pet * p.per_root_capacity
    root_of_content = 2 * water / maximum(gamma + sqrt(gamma**2 + 4 * (1 + p.kappa) * water), TINY)
    content = minimum(root_of_content**2, p.capacity)
    evaporation = minimum(gamma * root_of_content, pet)
    return content, evaporation


def _quick_store(water: Scalar, c: Scalar) -> Scalar:
    """Return the content H of a quick store after an implicit Euler step, in which it releases c·H^(5/3).

    The balance is H + c·H^(5/3) = water. With H = water·t³ and a = c·water^(2/3), that is t³ + a·t⁵ − 1 = 0.
    """
    a = c * power(water, 2 / 3)
    # This guess is within 5 % for any a, so two steps of Halley's method reach the root.
    t = power(1 + a, -0.2)
    for _ in range(2):
        value = t**3 * (1 + a * t * t) - 1
        slope = t * t * (3 + 5 * a * t * t)
        curvature = t * (6 + 20 * a * t * t)
        t = t - halley_step(value, slope, curvature)
    return water * t**3


def _series_as_tuple(given: Sequence[float] | None) -> Sequence[float] | None:
    """Hold a series as a tuple. Anything else is left for the model's own check to refuse."""
    if given is not None and np.ndim(given) == 1:
        return tuple(given)
    return given


class GsmSocont(Model):
    """Snow and ice melt in elevation bands, with a slow and a quick store under each ice-free band.

    GSM-SOCONT (Schaefli et al. 2005) is for mountain catchments with glaciers. Ice never runs out, and areas never
    change. It needs precipitation, PET, temperature and a table of bands, and its usual step is a day. All its states
    start at 0. Those of a band are in mm over that band:

    - `snow`, in each band, takes the precipitation at or below `t_crit`, and melts by `a_snow` above 0 °C. The ice-free
      bands come first. On a glacier without snow, ice melts by `a_ice`.
    - `slow`, in each ice-free band, takes the rain and melt but for the share (slow/capacity)². It evaporates, drains
      at the hourly rate exp(`lk`), and spills when it is full.
    - `quick`, in each ice-free band, takes that share. It is a sloping plane, whose outflow is proportional to `beta`
      and to the power 5/3 of its depth.
    - `q_snow` and `q_ice` are the outflows of two linear reservoirs, in mm per step over the whole catchment. The first
      takes the rain and snowmelt on glaciers, with the time constant `k_snow`. The second takes the ice melt, with
      `k_ice`.

    The fluxes are `flow`, `ground_flow` (from the ice-free bands), `ice_melt`, `evaporation`, and `gain`, which is the
    ice melt plus the precipitation that `precip_gradient` adds.

    Attributes:
        bands: a CSV file or table with the columns `elevation_m`, `area_km2` (glacier included) and
            `glacier_area_km2`; or a list of `{"elevation": ..., "area_km2": ..., "glacier": ...}`. The model cannot
            run without it.
        n_bands: the bands are grouped into at most this many with ice, and as many without. The default is 5.
        z_ref: the elevation that the forcing stands for, in m. The default is the catchment's mean.
        temp_gradient: the change of temperature with elevation, in °C per 100 m. The default is −0.65.
        precip_gradient: the change of precipitation with elevation, as a share per 100 m. The default is 0.
        slope: the slope of the ice-free ground, in m/m. The default is 0.4.
        ordered: whether to require a_ice > a_snow and k_ice < k_snow, as Schaefli and Zehe (2009) do. The default is
            False.
        monthly_melt: twelve multipliers of `a_snow`, January first. By default it is the same all year.

    Example:
        >>> bands = pd.DataFrame({"elevation_m": [1800, 2600], "area_km2": [30, 20], "glacier_area_km2": [0, 12]})
        >>> problem = hj.Problem(hj.models.GsmSocont(bands, z_ref=1500), river)
    """

    name = "gsm_socont"
    needs = ("precip", "pet", "temp", "month")
    _has_snow = True
    parameters = (
        Parameter("a_ice", 1, 16, "mm/d/°C", "degree-day factor of ice", limits=NON_NEGATIVE),
        Parameter("a_snow", 0.5, 12, "mm/d/°C", "degree-day factor of snow", limits=NON_NEGATIVE),
        Parameter("k_ice", 0.5, 45, "d", "time constant of ice melt", log=True, limits=POSITIVE),
        Parameter("k_snow", 1, 45, "d", "time constant of rain and snowmelt on ice", log=True, limits=POSITIVE),
        Parameter("capacity", 1, 3000, "mm", "size of the slow store", log=True, limits=POSITIVE),
        Parameter("lk", -12, -0.1, "ln(1/h)", "log of the slow store's hourly rate", limits=(-50, 5)),
        Parameter("beta", 1, 30000, "m^(4/3)/s", "quick flow coefficient", log=True, limits=NON_NEGATIVE),
        Parameter("t_crit", -2, 3, "°C", "snow falls at or below this", fixed=1.0, limits=UNBOUNDED),
    )
    bands: Converted[BandSource | None, tuple[Band, ...]] = eqx.field(default=None, converter=read_bands)
    n_bands: int = 5
    z_ref: float | None = None
    temp_gradient: float = -0.65
    precip_gradient: float = 0.0
    slope: float = 0.4
    ordered: bool = False
    monthly_melt: Sequence[float] | None = eqx.field(default=None, converter=_series_as_tuple)

    def __check_init__(self) -> None:
        check_band_options(self.n_bands, self.z_ref, self.temp_gradient)
        check_number("precip_gradient", self.precip_gradient, -1, 1)
        check_number("slope", self.slope, 1e-12, 10)
        if self.monthly_melt is not None:
            if np.shape(self.monthly_melt) != (12,):
                raise InputError("monthly_melt must hold twelve multipliers, January first.")
            for multiplier in self.monthly_melt:
                check_number("A multiplier of monthly_melt", multiplier, 0)

    def check(self, data: Catchment) -> None:
        """Refuse to run without elevation bands."""
        if not self.bands:
            raise InputError(
                "gsm_socont needs elevation bands. Give a CSV file with the columns elevation_m, area_km2 and "
                "glacier_area_km2 (--bands FILE, or the option bands=)."
            )

    def _has_glacier(self) -> bool:
        return any(band.glacier for band in self.bands)

    def _bands_and_weights(self) -> list[tuple[Band, float]]:
        """The bands that are run, each with its share of the area. The ice-free ones come first."""
        total_area = sum(band.area_km2 for band in self.bands)
        return [(band, band.area_km2 / total_area) for band in grouped(self.bands, self.n_bands)]

    def declared(self) -> tuple[Parameter, ...]:
        """Return the parameters. If the bands have no ice, those of glaciers have no effect and are fixed."""
        if not self.bands or self._has_glacier():
            return self.parameters
        return tuple(
            replace(parameter, fixed=parameter.high) if parameter.name in _GLACIER_PARAMETERS else parameter
            for parameter in self.parameters
        )

    def conditions(self, p: Values) -> dict[str, Bool[Array, ""]]:
        """With `ordered`, require that ice melts faster than snow, and that its water leaves sooner."""
        if self.ordered and self._has_glacier():
            return {"a_ice > a_snow": p.a_ice > p.a_snow, "k_ice < k_snow": p.k_ice < p.k_snow}
        return {}

    def constants(self, p: Values) -> Constants:
        """Work out the coefficients of the stores for one step."""
        return {
            # The baseflow of a slow store in a step, as a share of its content.
            "kappa": 24 * p.dt * jnp.exp(p.lk),
            "per_capacity": 1 / p.capacity,
            "per_root_capacity": 1 / jnp.sqrt(p.capacity),
            # A plane with a mean depth of H mm is 0.002·H m deep at its foot, and releases
            # beta·√slope·(0.002·H)^(5/3) m³/s. From 1 km², 1 m³/s is 86.4 mm a day.
            "plane_coefficient": 86.4 * p.dt * p.beta * math.sqrt(self.slope) * 0.002 ** (5 / 3),
            # These two are 1 − exp(−dt/k).
            "snow_release": -jnp.expm1(-p.dt / p.k_snow),
            "ice_release": -jnp.expm1(-p.dt / p.k_ice),
        }

    def initial_state(self, p: Values) -> State:
        """Start with no snow, and with all stores empty."""
        bands = self._bands_and_weights()
        ice_free_count = sum(not band.glacier for band, _ in bands)
        state: State = {"snow": (0.0,) * len(bands)}
        if ice_free_count:
            state |= {"slow": (0.0,) * ice_free_count, "quick": (0.0,) * ice_free_count}
        return state | {"q_snow": 0.0, "q_ice": 0.0}

    def storage(self, p: Values, state: State) -> Number:
        """Return the water in the bands, weighted by their areas, and in the two reservoirs. Ice does not count."""
        weights = [weight for _, weight in self._bands_and_weights()]
        in_bands = 0
        for name in ("snow", "slow", "quick"):
            # The last two exist only for the ice-free bands, whose weights come first.
            for weight, content in zip(weights, state.get(name, ()), strict=False):
                in_bands += weight * content
        # A reservoir that has released q, which is the share r of its water, still holds q·(1/r − 1).
        return in_bands + state["q_snow"] * (1 / p.snow_release - 1) + state["q_ice"] * (1 / p.ice_release - 1)

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Melt snow and ice in each band, and drain the water through the ground or the glacier's reservoirs."""
        bands = self._bands_and_weights()
        z_ref = self.z_ref
        if z_ref is None:
            z_ref = sum(band.elevation * weight for band, weight in bands)
        a_snow = p.a_snow
        if self.monthly_melt is not None:
            a_snow = p.a_snow * jnp.array(self.monthly_melt)[now.month - 1]

        new_snow, new_slow, new_quick = [], [], []
        # These are sums over the bands, in mm over the whole catchment.
        total_precip: Number = 0.0
        liquid_on_ice: Number = 0.0
        ice_melt: Number = 0.0
        total_evaporation: Number = 0.0
        ground_flow: Number = 0.0

        for i, (band, weight) in enumerate(bands):
            # The weather of the band.
            hundreds_of_metres = (band.elevation - z_ref) / 100
            temp = now.temp + self.temp_gradient * hundreds_of_metres
            precip = now.precip * max(1 + self.precip_gradient * hundreds_of_metres, 0)

            # Its snow.
            snowfall = jnp.where(temp <= p.t_crit, precip, 0.0)
            degree_days = p.dt * maximum(temp, 0.0)
            snowmelt = minimum(state["snow"][i] + snowfall, a_snow * degree_days)
            snow = state["snow"][i] + snowfall - snowmelt
            liquid = precip - snowfall + snowmelt
            new_snow.append(snow)
            total_precip += weight * precip

            if band.glacier:
                liquid_on_ice += weight * liquid
                ice_melt += weight * jnp.where(snow <= _BARE_ICE_SNOW, p.a_ice * degree_days, 0.0)
            else:
                runoff = liquid * (state["slow"][i] * p.per_capacity) ** 2
                slow_water = state["slow"][i] + liquid - runoff
                quick_water = state["quick"][i] + runoff
                slow, evaporation = _slow_store(p, slow_water, now.pet)
                quick = _quick_store(quick_water, p.plane_coefficient * (1 / band.area_km2))
                new_slow.append(slow)
                new_quick.append(quick)
                total_evaporation += weight * evaporation
                # What the two stores have neither kept nor evaporated has flowed out.
                ground_flow += weight * maximum(slow_water - evaporation - slow + quick_water - quick, 0.0)

        # The outflow of each of the glacier's reservoirs moves towards its inflow.
        q_snow = state["q_snow"] + p.snow_release * (liquid_on_ice - state["q_snow"])
        q_ice = state["q_ice"] + p.ice_release * (ice_melt - state["q_ice"])

        stores: State = {"snow": tuple(new_snow), "q_snow": q_snow, "q_ice": q_ice}
        if new_slow:
            stores |= {"slow": tuple(new_slow), "quick": tuple(new_quick)}
        fluxes = {
            "ice_melt": ice_melt,
            "evaporation": total_evaporation,
            "ground_flow": ground_flow,
            "flow": q_snow + q_ice + ground_flow,
            "gain": total_precip - now.precip + ice_melt,
        }
        return stores, fluxes
