"""GSM-SOCONT (Schaefli et al. 2005), with the implicit Euler steps of hydrobricks."""

import math
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.data.catchment import Catchment
from hydrojax.engine.loops import halley_step
from hydrojax.engine.maths import maximum, minimum, power, sqrt
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.models.bands import Band, grouped, read_bands
from hydrojax.models.base import Model
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import ANY, NON_NEGATIVE, POSITIVE, Parameter

_OF_GLACIERS = ("a_ice", "k_ice", "k_snow")


def _slow_store(p: Values, water: Array, pet: Array) -> tuple[Array, Array]:
    """The content and the evaporation of a store that loses κ·S and E·√(S/capacity), and spills when full."""
    gamma = pet * p.per_root_capacity
    root = 2 * water / maximum(gamma + sqrt(gamma**2 + 4 * (1 + p.kappa) * water), 1e-30)
    return minimum(root**2, p.capacity), minimum(gamma * root, pet)


def _quick_store(water: Array, c: Array) -> Array:
    """The depth H for which H + c·H^(5/3) = water.

    With H = water·t³ this is t³ + a·t⁵ = 1. The start is within 5 % for any a, so two steps reach the root.
    """
    a = c * power(water, 2 / 3)
    t = power(1 + a, -0.2)
    for _ in range(2):
        t = t - halley_step(t**3 * (1 + a * t * t) - 1, t * t * (3 + 5 * a * t * t), t * (6 + 20 * a * t * t))
    return water * t**3


class GsmSocont(Model):
    """Snow and ice melt in elevation bands, with a slow and a quick store under each ice-free band.

    Ice never runs out and areas never change.

    Attributes:
        bands: a CSV file or table with the columns elevation_m, area_km2 and glacier_area_km2; or a list of
            `{"elevation": ..., "area_km2": ..., "glacier": ...}`.
        n_bands: the bands are grouped into at most this many with ice, and as many without.
        z_ref: the elevation of the forcing, in m. The default is the catchment's mean.
        temp_gradient: °C per 100 m.
        precip_gradient: share per 100 m.
        slope: of the ice-free ground, in m/m.
        ordered: require a_ice > a_snow and k_ice < k_snow, as Schaefli and Zehe (2009) do.
        monthly_melt: twelve multipliers of `a_snow`, January first.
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
        Parameter("t_crit", -2, 3, "°C", "snow falls at or below this", fixed=1.0, limits=ANY),
    )
    bands: Any = eqx.field(default=None, converter=read_bands)
    n_bands: int = 5
    z_ref: float | None = None
    temp_gradient: float = -0.65
    precip_gradient: float = 0.0
    slope: float = 0.4
    ordered: bool = False
    monthly_melt: Any = eqx.field(default=None, converter=lambda x: tuple(x) if np.ndim(x) == 1 else x)

    def __check_init__(self) -> None:
        check_count("n_bands", self.n_bands, 1, 50)
        check_number("z_ref", self.z_ref or 0.0, -500, 9000)
        check_number("temp_gradient", self.temp_gradient, -2, 2)
        check_number("precip_gradient", self.precip_gradient, -1, 1)
        check_number("slope", self.slope, 1e-12, 10)
        if self.monthly_melt is not None and np.shape(self.monthly_melt) != (12,):
            raise InputError("monthly_melt must hold twelve multipliers, January first.")
        for factor in self.monthly_melt or ():
            check_number("A multiplier of monthly_melt", factor, 0)

    def check(self, data: Catchment) -> None:
        if not self.bands:
            raise InputError(
                "gsm_socont needs elevation bands. Give a CSV file with the columns elevation_m, area_km2 and "
                "glacier_area_km2 (--bands FILE, or the option bands=)."
            )

    def declared(self) -> tuple[Parameter, ...]:
        """Without ice, the parameters of ice have no effect and are fixed."""
        idle = _OF_GLACIERS if self.bands and not any(band.glacier for band in self.bands) else ()
        return tuple(replace(p, fixed=p.high) if p.name in idle else p for p in self.parameters)

    def conditions(self, p: Values) -> dict[str, Any]:
        if not (self.ordered and any(band.glacier for band in self.bands)):
            return {}
        return {"a_ice > a_snow": p.a_ice > p.a_snow, "k_ice < k_snow": p.k_ice < p.k_snow}

    def _weighted(self) -> list[tuple[Band, float]]:
        """The ice-free bands, then those with ice, each with its share of the area."""
        total = sum(band.area_km2 for band in self.bands)
        return [(band, band.area_km2 / total) for band in grouped(self.bands, self.n_bands)]

    def constants(self, p: Values) -> dict[str, Any]:
        return {
            "kappa": 24 * p.dt * jnp.exp(p.lk),
            "per_capacity": 1 / p.capacity,
            "per_root_capacity": 1 / jnp.sqrt(p.capacity),
            # A plane whose depth at the foot is twice the mean, as mm per step from 1 km².
            "plane": 86.4 * p.dt * p.beta * math.sqrt(self.slope) * 0.002 ** (5 / 3),
            "snow_release": -jnp.expm1(-p.dt / p.k_snow),
            "ice_release": -jnp.expm1(-p.dt / p.k_ice),
        }

    def initial_state(self, p: Values) -> State:
        bands = self._weighted()
        ground = (0.0,) * sum(not band.glacier for band, _ in bands)
        stores = {"slow": ground, "quick": ground} if ground else {}
        return {"snow": (0.0,) * len(bands), **stores, "q_snow": 0.0, "q_ice": 0.0}

    def storage(self, p: Values, state: State) -> Any:
        weights = [weight for _, weight in self._weighted()]
        held = sum(
            w * x for name in ("snow", "slow", "quick") for w, x in zip(weights, state.get(name, ()), strict=False)
        )
        return held + state["q_snow"] * (1 / p.snow_release - 1) + state["q_ice"] * (1 / p.ice_release - 1)

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        bands = self._weighted()
        z_ref = sum(band.elevation * weight for band, weight in bands) if self.z_ref is None else self.z_ref
        a_snow = p.a_snow if self.monthly_melt is None else p.a_snow * jnp.array(self.monthly_melt)[now.month - 1]
        stores: dict[str, list[Array]] = {"snow": [], "slow": [], "quick": []}
        total: dict[str, Any] = dict.fromkeys(("precip", "on_ice", "ice_melt", "evaporation", "ground_flow"), 0.0)
        for i, (band, weight) in enumerate(bands):
            height = (band.elevation - z_ref) / 100
            temp = now.temp + self.temp_gradient * height
            precip = now.precip * max(1 + self.precip_gradient * height, 0)
            snowfall, warmth = jnp.where(temp <= p.t_crit, precip, 0.0), p.dt * maximum(temp, 0.0)
            melt = minimum(state["snow"][i] + snowfall, a_snow * warmth)
            snow, liquid = state["snow"][i] + snowfall - melt, precip - snowfall + melt
            stores["snow"].append(snow)
            total["precip"] += weight * precip
            if band.glacier:
                total["on_ice"] += weight * liquid
                total["ice_melt"] += weight * jnp.where(snow <= 1e-8, p.a_ice * warmth, 0.0)
                continue
            runoff = liquid * (state["slow"][i] * p.per_capacity) ** 2
            soaked, ponded = state["slow"][i] + liquid - runoff, state["quick"][i] + runoff
            slow, evaporation = _slow_store(p, soaked, now.pet)
            quick = _quick_store(ponded, p.plane * (1 / band.area_km2))
            stores["slow"].append(slow)
            stores["quick"].append(quick)
            total["evaporation"] += weight * evaporation
            total["ground_flow"] += weight * maximum(soaked - evaporation - slow + ponded - quick, 0.0)
        q_snow = state["q_snow"] + p.snow_release * (total["on_ice"] - state["q_snow"])
        q_ice = state["q_ice"] + p.ice_release * (total["ice_melt"] - state["q_ice"])
        fluxes = {name: total[name] for name in ("ice_melt", "evaporation", "ground_flow")}
        fluxes |= {
            "flow": q_snow + q_ice + total["ground_flow"],
            "gain": total["precip"] - now.precip + total["ice_melt"],
        }
        return {name: tuple(x) for name, x in stores.items() if x} | {"q_snow": q_snow, "q_ice": q_ice}, fluxes
