"""An ADM-type model: a reconstruction, since no equations or program of Franchini (1996) could be found.

Its structure follows the description by Montanari and Toth (2007). The power laws of interflow and
percolation, the linear lower zone, the parabolic transfer and the bounds are this project's reading.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from hydrojax.engine.convolution import convolve_sum
from hydrojax.engine.maths import maximum, minimum, power
from hydrojax.errors import check_count, check_number
from hydrojax.models.base import Model
from hydrojax.models.routing import ordinates, parabolic_arrival, step_ends, steps_in
from hydrojax.models.stores import linear_tank, pareto_constants, pareto_fill
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import NON_NEGATIVE, POSITIVE, Parameter


class ADM(Model):
    """ADM-type (a reconstruction): two soil zones, then hillslope and channel transfer. Meant for hourly steps.

    Attributes:
        l_hill, l_chan: the lengths of hillslope and channel, in m.
        memory: the ordinates of each transfer. The default covers ten days.
    """

    name = "adm"
    parameters = (
        Parameter("wm", 20, 600, "mm", "mean capacity of the upper zone", log=True, limits=POSITIVE),
        Parameter("b", 0.01, 2, "", "spread of the capacities", log=True, limits=NON_NEGATIVE),
        Parameter("d1", 0, 240, "mm/d", "interflow at saturation", limits=NON_NEGATIVE),
        Parameter("d2", 1, 12, "", "exponent of interflow", limits=POSITIVE),
        Parameter("p1", 0, 48, "mm/d", "percolation at saturation", limits=NON_NEGATIVE),
        Parameter("p2", 1, 12, "", "exponent of percolation", limits=POSITIVE),
        Parameter("kb", 2, 200, "d", "time constant of the lower zone", log=True, limits=POSITIVE),
        Parameter("c_hill", 0.05, 2, "m/s", "hillslope celerity", log=True, limits=POSITIVE),
        Parameter("d_hill", 1, 1000, "m²/s", "hillslope diffusivity", log=True, limits=POSITIVE),
        Parameter("c_chan", 0.5, 4, "m/s", "channel celerity", limits=POSITIVE),
        Parameter("d_chan", 100, 20000, "m²/s", "channel diffusivity", log=True, limits=POSITIVE),
    )
    l_hill: float = 1000.0
    l_chan: float = 50000.0
    memory: int | None = None

    def __check_init__(self) -> None:
        check_number("l_hill", self.l_hill, 1)
        check_number("l_chan", self.l_chan, 1)
        check_count("memory", 1 if self.memory is None else self.memory, 1, 100_000)

    def constants(self, p: Values) -> dict[str, Any]:
        return {"curve": pareto_constants(p.wm, p.b), "per_wm": 1 / p.wm, "fb": -jnp.expm1(-p.dt / p.kb)}

    def unit_hydrographs(self, p: Values) -> dict[str, Array]:
        seconds = 86400 * p.dt * step_ends(self.memory or steps_in(10, p.dt))
        hillslope = ordinates(parabolic_arrival(p.c_hill, p.d_hill, self.l_hill, seconds))
        channel = ordinates(parabolic_arrival(p.c_chan, p.d_chan, self.l_chan, seconds))
        return {"runoff": convolve_sum([hillslope], [channel])[:-1], "baseflow": channel}

    def initial_state(self, p: Values) -> State:
        return {"upper": p.wm / 2, "lower": 0.0}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        upper, filling = state["upper"], state["upper"] * p.per_wm
        net, demand = maximum(now.precip - now.pet, 0.0), maximum(now.pet - now.precip, 0.0)
        evaporation = minimum(now.precip, now.pet) + minimum(demand * filling, upper)
        surface = maximum(net - (pareto_fill(upper, net, p.curve) - upper), 0.0)
        interflow, percolation = p.d1 * p.dt * power(filling, p.d2), p.p1 * p.dt * power(filling, p.p2)
        water, wanted = maximum(upper + now.precip - evaporation - surface, 0.0), interflow + percolation
        short = wanted > water + 1e-30
        share = jnp.where(short, water, 1.0) / jnp.where(short, wanted, 1.0)
        lower, baseflow = linear_tank(state["lower"], share * percolation, p.fb)
        fluxes = {"runoff": surface + share * interflow, "baseflow": baseflow, "surface_runoff": surface}
        stores = {"upper": maximum(water - share * wanted, 0.0), "lower": lower}
        return stores, fluxes | {"evaporation": evaporation}
