"""An ADM-type model: a reconstruction, since no equations or program of Franchini (1996) could be found.

Its structure follows the description by Montanari and Toth (2007). The power laws of interflow and percolation, the
linear lower zone, the parabolic transfer and the bounds are this project's reading. `hydrojax.models.stores` explains
the notation.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from hydrojax.engine.convolution import convolve_sum
from hydrojax.engine.maths import maximum, minimum, power
from hydrojax.errors import check_count, check_number
from hydrojax.models.base import Model
from hydrojax.models.routing import MAX_ORDINATES, ordinates, parabolic_arrival, step_ends, steps_in
from hydrojax.models.stores import TINY, ParetoSoil, linear_tank
from hydrojax.models.values import Constants, Fluxes, State, Values
from hydrojax.parameters import NON_NEGATIVE, POSITIVE, Parameter

_DEFAULT_MEMORY_DAYS = 10
_SECONDS_IN_DAY = 86400


class ADM(Model):
    """ADM-type (a reconstruction): two soil zones, then hillslope and channel transfer. Meant for hourly steps.

    It follows the description by Montanari and Toth (2007), and may differ from the original. At a daily step the four
    parameters of the transfer can hardly be identified. It needs precipitation and PET. Its stores are in mm:

    - `upper` is a soil whose point capacities have the mean `wm` and the spread `b`, as in HYMOD. It starts half full.
      Rain on the points that are full is surface runoff. At the filling θ = upper/wm it also loses the interflow
      d1·θ^d2 and the percolation p1·θ^p2, in mm/d.
    - `lower` is a linear tank with the time constant `kb`, which takes the percolation and gives baseflow. It starts
      empty.

    Surface runoff and interflow pass the hillslope and then the channel, and baseflow passes the channel alone. Each
    transfer follows the advection-diffusion law, with a celerity and a diffusivity of its own.

    The fluxes are `flow`, `surface_runoff`, `runoff` (with the interflow), `baseflow`, `routed_runoff`,
    `routed_baseflow` and `evaporation`.

    Attributes:
        l_hill: the length of the hillslope, in m. The default is 1,000.
        l_chan: the length of the channel, in m. The default is 50,000.
        memory: the number of ordinates of each transfer. The default covers ten days.

    Example:
        >>> problem = hj.Problem(hj.models.ADM(l_chan=20_000), river)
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
        if self.memory is not None:
            check_count("memory", self.memory, 1, MAX_ORDINATES)

    def constants(self, p: Values) -> Constants:
        """Work out the upper zone's curve, and the share 1 − exp(−dt/kb) that the lower zone releases in a step."""
        return {
            "pareto_soil": ParetoSoil.of(p.wm, p.b),
            "per_wm": 1 / p.wm,
            "lower_release": -jnp.expm1(-p.dt / p.kb),
        }

    def unit_hydrographs(self, p: Values) -> dict[str, Float[Array, " ordinate"]]:
        """Route the runoff over the hillslope and down the channel, and the baseflow down the channel alone."""
        count = self.memory or steps_in(_DEFAULT_MEMORY_DAYS, p.dt)
        seconds = _SECONDS_IN_DAY * p.dt * step_ends(count)
        hillslope = ordinates(parabolic_arrival(p.c_hill, p.d_hill, self.l_hill, seconds))
        channel = ordinates(parabolic_arrival(p.c_chan, p.d_chan, self.l_chan, seconds))
        # Two transfers in a row are one, whose 2·count − 1 ordinates are the convolution of theirs.
        hillslope_then_channel = convolve_sum([hillslope], [channel])[:-1]
        return {"runoff": hillslope_then_channel, "baseflow": channel}

    def initial_state(self, p: Values) -> State:
        """Start with the upper zone half full and the lower zone empty."""
        return {"upper": p.wm / 2, "lower": 0.0}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Balance the two soil zones, and return what enters the transfers."""
        upper = state["upper"]
        filling = upper * p.per_wm

        # The PET takes the rain first. The soil meets the rest of it in proportion to its filling.
        net_rain = maximum(now.precip - now.pet, 0.0)
        net_demand = maximum(now.pet - now.precip, 0.0)
        evaporation = minimum(now.precip, now.pet) + minimum(net_demand * filling, upper)

        infiltration = p.pareto_soil.after_rain(upper, net_rain) - upper
        surface_runoff = maximum(net_rain - infiltration, 0.0)

        # Drainage follows the filling at the start of the step. If water is short, both kinds get the same share.
        interflow = p.d1 * p.dt * power(filling, p.d2)
        percolation = p.p1 * p.dt * power(filling, p.p2)
        water = maximum(upper + now.precip - evaporation - surface_runoff, 0.0)
        drainage = interflow + percolation
        is_short = drainage > water + TINY
        share = jnp.where(is_short, water, 1.0) / jnp.where(is_short, drainage, 1.0)  # It never divides by 0.

        lower, baseflow = linear_tank(state["lower"], share * percolation, p.lower_release)
        runoff = surface_runoff + share * interflow
        upper = maximum(water - share * drainage, 0.0)
        fluxes = {"runoff": runoff, "baseflow": baseflow, "surface_runoff": surface_runoff, "evaporation": evaporation}
        return {"upper": upper, "lower": lower}, fluxes
