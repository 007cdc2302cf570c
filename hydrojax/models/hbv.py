"""A lumped HBV (Bergström 1976) in the style of HBV-light (Seibert and Vis 2012).

`hydrojax.models.stores` explains the notation.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hydrojax.engine.maths import materialize, maximum, minimum, power
from hydrojax.models.base import Model
from hydrojax.models.routing import ordinates, s_curve, step_ends, steps_in
from hydrojax.models.stores import linear_tank, release_fraction
from hydrojax.models.values import Constants, Fluxes, State, Values
from hydrojax.parameters import FRACTION, NON_NEGATIVE, POSITIVE, UNBOUNDED, Parameter

# The longest base of the routing triangle. It sets the number of ordinates, which must not depend on a parameter.
_MAX_BASE_DAYS = 7


class HBV(Model):
    """Snow that holds and refreezes water, a soil store, two response stores and a triangular routing.

    This is a lumped HBV in the style of HBV-light (Seibert and Vis 2012). It has snow of its own, so it suits cold
    catchments and takes no snow routine. It needs precipitation, PET and temperature, at daily or shorter steps. Its
    stores, in mm, start empty but for the soil, which starts half full:

    - `snow` takes the precipitation below the temperature `tt`, times `sfcf`. Above `tt` it melts by `cfmax`.
    - `liquid` is the water in the snowpack, which holds up to `cwh` times the snow. Below `tt` it refreezes.
    - `soil` holds up to `fc`. Of the water that reaches it, it passes on the share (soil/fc)^beta. It evaporates at the
      potential rate above the filling `lp`, and in proportion below.
    - `upper` takes that recharge, and loses up to `perc` mm a day to `lower`. In a day it releases `k1` of its content
      and `k0` of what is above `uzl`.
    - `lower` releases `k2` of its content in a day.

    The outflows pass a triangular unit hydrograph with a base of `maxbas` days. The fluxes are `flow`, `runoff`,
    `routed_runoff`, `evaporation`, and `gain`, which is the water that the correction of snowfall adds.

    Example:
        >>> problem = hj.Problem(hj.models.HBV(), river)
    """

    name = "hbv"
    needs = ("precip", "pet", "temp")
    _has_snow = True
    parameters = (
        Parameter("tt", -2.5, 2.5, "°C", "threshold temperature", limits=UNBOUNDED),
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
        Parameter("maxbas", 1, _MAX_BASE_DAYS, "d", "base of the routing triangle", limits=(1e-3, _MAX_BASE_DAYS)),
    )

    def constants(self, p: Values) -> Constants:
        """Work out the share that each outflow releases in a step, and the reciprocals of the soil's two levels."""
        return {
            "k0_per_step": release_fraction(p.k0, p.dt),
            "k1_per_step": release_fraction(p.k1, p.dt),
            "k2_per_step": release_fraction(p.k2, p.dt),
            "per_fc": 1 / p.fc,
            "per_lp_fc": 1 / (p.lp * p.fc),
        }

    def conditions(self, p: Values) -> dict[str, Bool[Array, ""]]:
        """Require that the upper store releases no more in a day than it holds."""
        return {"k0 + k1 <= 1": p.k0 + p.k1 <= 1}

    def unit_hydrographs(self, p: Values) -> dict[str, Float[Array, " ordinate"]]:
        """Route the runoff through a triangle that peaks at half of `maxbas`."""
        steps = step_ends(steps_in(_MAX_BASE_DAYS, p.dt))
        in_times_to_peak = 2 * steps * p.dt / p.maxbas
        return {"runoff": ordinates(s_curve(in_times_to_peak, exponent=2.0))}

    def initial_state(self, p: Values) -> State:
        """Start with the soil half full and the other stores empty."""
        return {"snow": 0.0, "liquid": 0.0, "soil": p.fc / 2, "upper": 0.0, "lower": 0.0}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Pass the precipitation through the snow, the soil and the response stores."""
        # The snow routine. In the cold the potential melt is negative, and water refreezes.
        is_cold = now.temp < p.tt
        potential_melt = p.cfmax * p.dt * (now.temp - p.tt)
        snowfall = jnp.where(is_cold, p.sfcf * now.precip, 0.0)
        rain = jnp.where(is_cold, 0.0, now.precip)
        refreezing = minimum(-p.cfr * potential_melt, state["liquid"])
        net_melt = materialize(jnp.where(is_cold, -refreezing, minimum(potential_melt, state["snow"])))
        snow = state["snow"] + snowfall - net_melt
        liquid = state["liquid"] + rain + net_melt
        to_soil = materialize(maximum(liquid - p.cwh * snow, 0.0))

        # The soil routine. Both losses follow the content at the start of the step. Water above fc is recharge too.
        soil = state["soil"]
        evaporation = minimum(now.pet * minimum(soil * p.per_lp_fc, 1.0), soil)
        soil_water = materialize(soil + to_soil - evaporation)
        passed_on = to_soil * power(soil * p.per_fc, p.beta)
        soil = minimum(soil_water - passed_on, p.fc)
        recharge = soil_water - soil

        # The response routine.
        upper = materialize(state["upper"] + recharge)
        percolation = minimum(p.perc * p.dt, upper)
        upper = upper - percolation
        q0 = p.k0_per_step * maximum(upper - p.uzl, 0.0)
        q1 = p.k1_per_step * upper
        quick_flow = minimum(q0 + q1, upper)  # The two can exceed the content only at steps longer than a day.
        lower, slow_flow = linear_tank(state["lower"], percolation, p.k2_per_step)

        stores = {"snow": snow, "liquid": liquid - to_soil, "soil": soil, "upper": upper - quick_flow, "lower": lower}
        fluxes = {"runoff": quick_flow + slow_flow, "evaporation": evaporation, "gain": snowfall + rain - now.precip}
        return stores, fluxes
