"""HYMOD (Boyle 2000), in the explicit form used with SCEM-UA, DREAM and SPOTPY."""

from typing import Any

from hydrojax.engine.maths import maximum, minimum
from hydrojax.errors import check_count
from hydrojax.models.base import Model
from hydrojax.models.stores import pareto_constants, pareto_fill, release_fraction, split_routing
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import FRACTION, NON_NEGATIVE, POSITIVE, Parameter


class Hymod(Model):
    """A probability-distributed soil store that feeds one slow tank and a chain of quick tanks.

    Attributes:
        n_quick: the number of quick tanks.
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

    def constants(self, p: Values) -> dict[str, Any]:
        smax = p.cmax / (1 + p.bexp)
        return {
            "per_smax": 1 / smax,
            "curve": pareto_constants(smax, p.bexp),
            "fs": release_fraction(p.ks, p.dt),
            "fq": release_fraction(p.kq, p.dt),
        }

    def initial_state(self, p: Values) -> State:
        return {"soil": 0.0, "slow": 0.0, "quick": (0.0,) * self.n_quick}

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        wetted = pareto_fill(state["soil"], now.precip, p.curve)
        excess = maximum(now.precip - (wetted - state["soil"]), 0.0)
        evaporation = minimum(now.pet * wetted * p.per_smax, wetted)
        tanks, flows = split_routing(state, excess, p.alpha, p.fs, p.fq)
        return {"soil": wetted - evaporation, **tanks}, {"evaporation": evaporation, **flows}
