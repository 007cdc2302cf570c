"""A lumped HBV (Bergström 1976) in the style of HBV-light (Seibert and Vis 2012)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from hydrojax.engine.maths import maximum, minimum, once, power
from hydrojax.models.base import Model
from hydrojax.models.routing import ordinates, s_curve, step_ends, steps_in
from hydrojax.models.stores import linear_tank, release_fraction
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import ANY, FRACTION, NON_NEGATIVE, POSITIVE, Parameter

_LONGEST_BASE = 7


class HBV(Model):
    """Snow that holds and refreezes water, a soil store, two response stores and a triangular routing."""

    name = "hbv"
    needs = ("precip", "pet", "temp")
    _has_snow = True
    parameters = (
        Parameter("tt", -2.5, 2.5, "°C", "threshold temperature", limits=ANY),
        Parameter("cfmax", 0.5, 10, "mm/d/°C", "degree-day factor", limits=NON_NEGATIVE),
        Parameter("sfcf", 0.4, 1.6, "", "correction of snowfall", limits=NON_NEGATIVE),
        Parameter("cfr", 0, 0.1, "", "refreezing, as a share of cfmax", limits=NON_NEGATIVE),
        Parameter("cwh", 0, 0.2, "", "water that snow holds, as a share of it", limits=FRACTION),
        Parameter("fc", 50, 700, "mm", "capacity of the soil", log=True, limits=POSITIVE),
        Parameter("lp", 0.3, 1, "", "filling above which evaporation is potential", limits=(1e-12, 1)),
        Parameter("beta", 1, 6, "", "exponent of recharge", limits=POSITIVE),
        Parameter("perc", 0, 6, "mm/d", "percolation to the lower store", limits=NON_NEGATIVE),
        Parameter("uzl", 0, 100, "mm", "threshold of the fastest outflow", limits=NON_NEGATIVE),
        Parameter("k0", 0.05, 0.5, "1/d", "daily release above the threshold", limits=FRACTION),
        Parameter("k1", 0.01, 0.4, "1/d", "daily release of the upper store", log=True, limits=FRACTION),
        Parameter("k2", 0.001, 0.15, "1/d", "daily release of the lower store", log=True, limits=FRACTION),
        Parameter("maxbas", 1, _LONGEST_BASE, "d", "base of the routing triangle", limits=(1e-3, _LONGEST_BASE)),
    )

    def constants(self, p: Values) -> dict[str, Any]:
        f0, f1, f2 = (release_fraction(k, p.dt) for k in (p.k0, p.k1, p.k2))
        return {"f0": f0, "f1": f1, "f2": f2, "per_fc": 1 / p.fc, "per_limit": 1 / (p.lp * p.fc)}

    def conditions(self, p: Values) -> dict[str, Any]:
        return {"k0 + k1 <= 1": p.k0 + p.k1 <= 1}

    def unit_hydrographs(self, p: Values) -> dict[str, Array]:
        return {"runoff": ordinates(s_curve(2 * step_ends(steps_in(_LONGEST_BASE, p.dt)) * p.dt / p.maxbas, 2.0))}

    def initial_state(self, p: Values) -> State:
        return {"snow": 0.0, "liquid": 0.0, "soil": p.fc / 2, "upper": 0.0, "lower": 0.0}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        cold, potential = now.temp < p.tt, p.cfmax * p.dt * (now.temp - p.tt)
        snowfall, rain = jnp.where(cold, p.sfcf * now.precip, 0.0), jnp.where(cold, 0.0, now.precip)
        melt = once(jnp.where(cold, -minimum(-p.cfr * potential, state["liquid"]), minimum(potential, state["snow"])))
        snow, liquid = state["snow"] + snowfall - melt, state["liquid"] + rain + melt
        released = once(maximum(liquid - p.cwh * snow, 0.0))

        soil = state["soil"]
        evaporation = minimum(now.pet * minimum(soil * p.per_limit, 1.0), soil)
        water = once(soil + released - evaporation)
        soil = minimum(water - released * power(soil * p.per_fc, p.beta), p.fc)

        upper = once(state["upper"] + (water - soil))
        percolation = minimum(p.perc * p.dt, upper)
        upper = upper - percolation
        # Two outflows from one level can exceed it only at steps longer than a day.
        quick_flow = minimum(p.f0 * maximum(upper - p.uzl, 0.0) + p.f1 * upper, upper)
        lower, slow_flow = linear_tank(state["lower"], percolation, p.f2)
        stores = {"snow": snow, "liquid": liquid - released, "soil": soil, "upper": upper - quick_flow, "lower": lower}
        return stores, {
            "runoff": quick_flow + slow_flow,
            "evaporation": evaporation,
            "gain": snowfall + rain - now.precip,
        }
