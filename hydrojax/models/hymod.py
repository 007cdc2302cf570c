"""HYMOD (Boyle 2000), in the explicit form used with SCEM-UA, DREAM and SPOTPY.

`hydrojax.models.stores` has its soil and its tanks, and explains the notation.
"""

from hydrojax.engine.maths import maximum, minimum
from hydrojax.errors import check_count
from hydrojax.models.base import Model
from hydrojax.models.stores import ParetoSoil, quick_and_slow_tanks, release_fraction
from hydrojax.models.values import Constants, Fluxes, State, Values
from hydrojax.parameters import FRACTION, NON_NEGATIVE, POSITIVE, Parameter


class Hymod(Model):
    """A probability-distributed soil store that feeds one slow tank and a chain of quick tanks.

    HYMOD (Boyle 2000) has five parameters and takes a step of any length, so it is a good first model for a river
    without snow. It needs precipitation and PET. Its stores, in mm, all start empty:

    - `soil` has point capacities from 0 to `cmax`, spread by the exponent `bexp`. Rain on the points that are full is
      the excess. After the rain, the soil evaporates the PET times its filling.
    - `quick` is a chain of linear tanks that takes the share `alpha` of the excess. Each releases `kq` of its content
      in a day.
    - `slow` is one linear tank that takes the rest of the excess, and releases `ks` of its content in a day.

    The fluxes are `flow`, `quick_flow`, `slow_flow`, `excess` and `evaporation`.

    Attributes:
        n_quick: the number of quick tanks, from 1 to 20. The default is 3.

    Example:
        >>> params = {"cmax": 300, "bexp": 0.5, "alpha": 0.6, "ks": 0.02, "kq": 0.5}
        >>> flow = hj.simulate(hj.models.Hymod(n_quick=2), params, river)
    """

    name = "hymod"
    parameters = (
        Parameter("cmax", 1, 500, "mm", "largest point capacity", log=True, limits=POSITIVE),
        Parameter("bexp", 0.1, 2, "", "spread of the capacities", limits=NON_NEGATIVE),
        Parameter("alpha", 0.1, 0.99, "", "share of the excess sent to the quick tanks", limits=FRACTION),
        Parameter("ks", 0.001, 0.1, "1/d", "daily release of the slow tank", log=True, limits=FRACTION),
        Parameter("kq", 0.1, 0.99, "1/d", "daily release of each quick tank", log=True, limits=FRACTION),
    )
    n_quick: int = 3

    def __check_init__(self) -> None:
        check_count("n_quick", self.n_quick, 1, 20)

    def constants(self, p: Values) -> Constants:
        """Work out what the soil holds when it is full, and the share that each tank releases in a step."""
        smax = p.cmax / (1 + p.bexp)
        return {
            "per_smax": 1 / smax,
            "pareto_soil": ParetoSoil.of(smax, p.bexp),
            "slow_release": release_fraction(p.ks, p.dt),
            "quick_release": release_fraction(p.kq, p.dt),
        }

    def initial_state(self, p: Values) -> State:
        """Start with all stores empty."""
        return {"soil": 0.0, "slow": 0.0, "quick": (0.0,) * self.n_quick}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Wet the soil, evaporate from it, and route the excess through the tanks."""
        wetted = p.pareto_soil.after_rain(state["soil"], now.precip)
        infiltration = wetted - state["soil"]
        excess = maximum(now.precip - infiltration, 0.0)
        evaporation = minimum(now.pet * wetted * p.per_smax, wetted)
        tanks, flows = quick_and_slow_tanks(state, excess, p.alpha, p.slow_release, p.quick_release)
        return {"soil": wetted - evaporation, **tanks}, {"evaporation": evaporation, **flows}
