"""The Sacramento soil moisture accounting of the US National Weather Service (Burnash et al. 1973).

The stores have the Weather Service's names. Each ends in `c` for its content, and in `m` for its capacity:

- `uztw`, `uzfw`: the tension water and the free water of the upper zone
- `lztw`: the tension water of the lower zone
- `lzfs`, `lzfp`: the supplementary and the primary free water of the lower zone
- `adimc`: the tension water, of both zones, under the area that turns impervious as it wets

`hydrojax.models.stores` explains the rest of the notation.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.engine.loops import repeat, shortcut_unless
from hydrojax.engine.maths import exp, log, materialize, maximum, minimum, power
from hydrojax.errors import InputError, check_count
from hydrojax.models.base import Model
from hydrojax.models.routing import MAX_ORDINATES, gamma_ordinates, steps_in
from hydrojax.models.stores import TINY
from hydrojax.models.values import Constants, Fluxes, Number, State, Values
from hydrojax.parameters import FRACTION, NON_NEGATIVE, POSITIVE, Parameter

# With no more upper free water and rain than this, in mm, nothing percolates or runs off.
_LEAST_MOVING_WATER = 0.01
# A lower free store that would keep no more than this, in mm, drains completely.
_LEAST_KEPT_WATER = 0.0001
# A step has one sub-increment, and one more for each 5 mm of upper free water and rain.
_INCREMENTS_PER_MM = 0.2
_DEFAULT_MEMORY_DAYS = 30

# The limits of a daily drainage fraction k. It must stay below 1, since the logarithm of 1 − k is taken.
_BELOW_ONE = (0.0, 1 - 1e-12)
_GAMMA_PARAMETERS = (
    Parameter("uh_shape", 1, 10, "", "shape of the gamma unit hydrograph", limits=(0.05, 50)),
    Parameter("uh_scale", 0.05, 5, "d", "its scale", log=True, limits=(1e-3, 100)),
)
# The loop over sub-increments can be differentiated only if it is handed all that it reads, as a dict of arrays.
_READ_IN_SUB_INCREMENTS = (
    *("uzfwm", "lztwm", "lzfsm", "lzfpm", "tension_capacity", "lower_capacity"),
    *("per_uzfwm", "per_lztwm", "per_lzfsm", "per_lzfpm", "per_lower_capacity"),
    *("zperc", "rexp", "pfree", "adimp", "pervious", "primary_weight"),
)


def _checked_routing(given: str | Sequence[float] | np.ndarray | None) -> str | tuple[float, ...]:
    """The option `routing` as it is held: "gamma", "none", or a tuple of ordinates."""
    if given is None:
        return "none"
    if isinstance(given, str) and given in ("gamma", "none"):
        return given
    try:
        ordinates = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        ordinates = np.empty(0)  # It is refused below.
    if ordinates.ndim != 1 or not (np.all(ordinates >= 0) and abs(ordinates.sum() - 1) < 1e-3):
        raise InputError("routing must be 'gamma', None ('none'), or ordinates of 0 or more that sum to 1.")
    return tuple(ordinates.tolist())


class _SubIncrementState(NamedTuple):
    """What the sub-increments of a step change: all stores but `uztwc`, and three sums of runoff.

    Attributes:
        baseflow: the drainage of the two lower free stores so far, in mm over the pervious area.
        interflow: the drainage of the upper free water so far, in mm over the pervious area.
        quick_runoff: the surface runoff and the direct runoff of the area `adimp` so far, in mm over the catchment.
    """

    uzfwc: Scalar
    lztwc: Scalar
    lzfsc: Scalar
    lzfpc: Scalar
    adimc: Scalar
    baseflow: Scalar
    interflow: Scalar
    quick_runoff: Scalar


def _release_fractions(log_retentions: Mapping[str, Scalar], share_of_step: Number) -> dict[str, Scalar]:
    """The fraction of its content that each free store releases in a part of a step.

    For the daily fraction k that is 1 − (1 − k)^(dt·share_of_step). `log_retentions` has dt·ln(1 − k) for each store.
    """
    return {name: 1 - exp(log_retention * share_of_step) for name, log_retention in log_retentions.items()}


def _baseflow_from(store: Scalar, fraction: Scalar) -> Scalar:
    """What a lower free store releases: a `fraction` of its content, or all if hardly any would be left."""
    return jnp.where(store - fraction * store <= _LEAST_KEPT_WATER, store, fraction * store)


def _sub_increment(inputs: dict[str, Scalar], before: _SubIncrementState, dry: bool = False) -> _SubIncrementState:
    """Move the free water on by one sub-increment.

    Args:
        inputs: what is the same in all sub-increments of a step: the parameters and constants, the content `uztwc`,
            the `rain` of one sub-increment, and the fraction that each free store releases in one.
        before: the stores and the sums of runoff before this sub-increment.
        dry: whether it is known that too little water is moving to percolate. The compiler then drops most of this.
    """
    p = Values(inputs)

    # The share of the area `adimp` that is impervious now.
    impervious = maximum((before.adimc - p.uztwc) * p.per_lztwm, 0.0) ** 2

    # The lower free stores give baseflow.
    primary_flow = materialize(_baseflow_from(before.lzfpc, p.lzfp_release))
    supplementary_flow = materialize(_baseflow_from(before.lzfsc, p.lzfs_release))
    lzfpc = before.lzfpc - primary_flow
    lzfsc = before.lzfsc - supplementary_flow

    # Percolation, interflow and surface runoff are always worked out, but count only if this holds.
    is_moving = False if dry else p.rain + before.uzfwc > _LEAST_MOVING_WATER

    # Percolation into a full lower zone matches its baseflow. A drier one draws up to 1 + zperc times as much.
    lower_deficit = p.lower_capacity - (before.lztwc + lzfsc + lzfpc)
    baseflow_when_full = p.lzfp_release * p.lzfpm + p.lzfs_release * p.lzfsm
    demand = baseflow_when_full * before.uzfwc * p.per_uzfwm
    demand = demand * (1 + p.zperc * power(lower_deficit * p.per_lower_capacity, p.rexp))
    percolation = materialize(minimum(minimum(demand, before.uzfwc), lower_deficit))
    interflow = p.uzfw_release * (before.uzfwc - percolation)

    # The percolation fills the lower tension water, but for the share pfree and what does not fit.
    to_tension = materialize(minimum((1 - p.pfree) * percolation, p.lztwm - before.lztwc))
    to_free = percolation - to_tension

    # The two free stores share the rest, by their sizes and by how empty they are.
    primary_deficit = 1 - lzfpc * p.per_lzfpm
    supplementary_deficit = 1 - lzfsc * p.per_lzfsm
    weighted_deficit = p.primary_weight * primary_deficit
    are_both_full = primary_deficit + supplementary_deficit == 0
    both_deficits = jnp.where(are_both_full, 1.0, primary_deficit + supplementary_deficit)  # It is never 0.
    primary_share = minimum(weighted_deficit / both_deficits, 1.0)
    to_supplementary = materialize(minimum((1 - primary_share) * to_free, p.lzfsm - lzfsc))
    primary_water = lzfpc + to_free - to_supplementary
    # What the primary store cannot hold goes to the tension water, which may then be slightly above its capacity.
    primary_spill = maximum(primary_water - p.lzfpm, 0.0)

    # The rain joins the upper free water, and what that cannot hold is surface runoff.
    uzfwc = before.uzfwc + p.rain - jnp.where(is_moving, percolation + interflow, 0.0)
    surface_runoff = materialize(jnp.where(is_moving & (p.rain > 0), maximum(uzfwc - p.uzfwm, 0.0), 0.0))

    # The area `adimp` sheds all the rain on its impervious share, and the surface runoff of the rest.
    adimp_runoff = p.rain * impervious + surface_runoff * (1 - impervious)
    adimc = before.adimc + p.rain - adimp_runoff
    adimp_overflow = maximum(adimc - p.tension_capacity, 0.0)

    return _SubIncrementState(
        uzfwc=uzfwc - surface_runoff,
        lztwc=before.lztwc + jnp.where(is_moving, to_tension + primary_spill, 0.0),
        lzfsc=lzfsc + jnp.where(is_moving, to_supplementary, 0.0),
        lzfpc=jnp.where(is_moving, primary_water - primary_spill, lzfpc),
        adimc=adimc - adimp_overflow,
        baseflow=before.baseflow + primary_flow + supplementary_flow,
        interflow=before.interflow + jnp.where(is_moving, interflow, 0.0),
        quick_runoff=before.quick_runoff + p.pervious * surface_runoff + p.adimp * (adimp_runoff + adimp_overflow),
    )


def _run_sub_increments(p: Values, uztwc: Scalar, excess: Scalar, start: _SubIncrementState) -> _SubIncrementState:
    """Move the free water through a whole step, with the `excess` rain, in sub-increments of at most 5 mm."""
    inputs = {name: getattr(p, name) for name in _READ_IN_SUB_INCREMENTS} | {"uztwc": uztwc}

    def in_sub_increments() -> _SubIncrementState:
        count = materialize(jnp.floor(1 + _INCREMENTS_PER_MM * (start.uzfwc + excess)))
        share_of_step = 1 / count
        releases = _release_fractions(p.log_retentions, share_of_step)
        return repeat(_sub_increment, count, inputs | releases | {"rain": excess * share_of_step}, start)

    def baseflow_alone() -> _SubIncrementState:
        return _sub_increment(inputs | p.whole_step_releases | {"rain": excess}, start, dry=True)

    # The second gives the same result sooner. It is taken if no water moves for any of the sets that run together.
    return shortcut_unless(start.uzfwc + excess > _LEAST_MOVING_WATER, in_sub_increments, baseflow_alone)


class SacSma(Model):
    """SAC-SMA with its sub-increments and without frozen ground. Its operational step is 6 hours.

    This is the Sacramento model of the US National Weather Service (Burnash et al. 1973). It has many parameters and
    is slower than most models, so it suits long and good records. It needs precipitation and PET. Its stores are in mm
    over the area that they lie under, and all start half full:

    - `uztwc` is the upper tension water, which takes the rain first and is lost only to evaporation.
    - `uzfwc` is the upper free water, which takes the rest. It percolates, gives interflow, and spills as surface
      runoff.
    - `lztwc` is the lower tension water, which takes most of the percolation and evaporates.
    - `lzfsc` and `lzfpc` are the supplementary and the primary lower free water, which give fast and slow baseflow.
    - `adimc` is the tension water under the share `adimp` of the area, which turns impervious as it wets.

    The share `pctim` of the area is always impervious. Free water moves in sub-increments of at most 5 mm. Their number
    is whole, so the flow has small jumps as a function of the parameters. Only reverse-mode derivatives work.

    The fluxes are `flow`, `channel_inflow`, `routed_channel_inflow`, `baseflow`, `interflow`, `evaporation`, and
    `gain`, which is a little water that the original scheme creates, less the deep loss that `side` sets.

    Attributes:
        routing: how the channel inflow becomes the flow. `"gamma"`, the default, is a gamma unit hydrograph, and adds
            the parameters `uh_shape` and `uh_scale`. None leaves the inflow as it is. A sequence gives the ordinates
            at the record's step, which must sum to 1.
        memory: the number of ordinates of the gamma unit hydrograph. The default covers 30 days.

    Example:
        >>> problem = hj.Problem(hj.models.SacSma(routing=[0.3, 0.5, 0.2]), river)
    """

    name = "sacsma"
    parameters = (
        Parameter("uztwm", 1, 150, "mm", "upper tension water capacity", log=True, limits=POSITIVE),
        Parameter("uzfwm", 1, 150, "mm", "upper free water capacity", log=True, limits=(1e-12, 1000)),
        Parameter("uzk", 0.1, 0.5, "1/d", "daily interflow fraction", limits=_BELOW_ONE),
        Parameter("pctim", 0, 0.1, "", "permanently impervious share", limits=FRACTION),
        Parameter("adimp", 0, 0.4, "", "share that turns impervious as it wets", limits=FRACTION),
        Parameter("riva", 0, 0.2, "", "share under riparian vegetation", fixed=0.0, limits=FRACTION),
        Parameter("zperc", 1, 250, "", "extra percolation into a dry lower zone", log=True, limits=NON_NEGATIVE),
        Parameter("rexp", 1, 5, "", "exponent of percolation", limits=POSITIVE),
        Parameter("lztwm", 1, 1000, "mm", "lower tension water capacity", log=True, limits=POSITIVE),
        Parameter("lzfsm", 1, 1000, "mm", "lower supplementary water capacity", log=True, limits=POSITIVE),
        Parameter("lzfpm", 1, 1000, "mm", "lower primary water capacity", log=True, limits=POSITIVE),
        Parameter("lzsk", 0.01, 0.25, "1/d", "daily supplementary drainage", log=True, limits=_BELOW_ONE),
        Parameter("lzpk", 0.0001, 0.025, "1/d", "daily primary drainage", log=True, limits=_BELOW_ONE),
        Parameter("pfree", 0, 0.6, "", "share of percolation that bypasses tension water", limits=FRACTION),
        Parameter("rserv", 0, 0.4, "", "share of lower free capacity beyond the roots", fixed=0.3, limits=FRACTION),
        Parameter("side", 0, 0.5, "", "deep loss per unit of baseflow", fixed=0.0, limits=NON_NEGATIVE),
    )
    routing: str | Sequence[float] | None = eqx.field(default="gamma", converter=_checked_routing)
    memory: int | None = None

    def __check_init__(self) -> None:
        if self.memory is not None:
            check_count("memory", self.memory, 1, MAX_ORDINATES)

    def declared(self) -> tuple[Parameter, ...]:
        """Return the parameters of the soil, and those of the gamma unit hydrograph if there is one."""
        if self.routing == "gamma":
            return self.parameters + _GAMMA_PARAMETERS
        return self.parameters

    def conditions(self, p: Values) -> dict[str, Bool[Array, ""]]:
        """Require that the two impervious shares together are no more than the whole area."""
        return {"pctim + adimp <= 1": p.pctim + p.adimp <= 1}

    def constants(self, p: Values) -> Constants:
        """Work out the capacities of the zones, their reciprocals, and how fast the free stores drain."""
        tension_capacity = p.uztwm + p.lztwm
        lower_capacity = p.lztwm + p.lzfsm + p.lzfpm
        reserve = p.rserv * (p.lzfsm + p.lzfpm)  # The lower free water that roots cannot reach.
        upper_capacity = p.uztwm + p.uzfwm
        reachable_capacity = lower_capacity - reserve
        # The logarithm of the share that each free store keeps over a step, under the name of the share it releases.
        log_retentions = {
            "uzfw_release": p.dt * log(1 - p.uzk),
            "lzfs_release": p.dt * log(1 - p.lzsk),
            "lzfp_release": p.dt * log(1 - p.lzpk),
        }
        return {
            "tension_capacity": tension_capacity,
            "lower_capacity": lower_capacity,
            "reserve": reserve,
            "per_uztwm": 1 / p.uztwm,
            "per_uzfwm": 1 / p.uzfwm,
            "per_lztwm": 1 / p.lztwm,
            "per_lzfsm": 1 / p.lzfsm,
            "per_lzfpm": 1 / p.lzfpm,
            "per_tension_capacity": 1 / tension_capacity,
            "per_lower_capacity": 1 / lower_capacity,
            "per_upper_capacity": 1 / upper_capacity,
            "per_reachable_capacity": 1 / reachable_capacity,
            "pervious": 1 - p.pctim - p.adimp,
            "primary_weight": 2 * p.lzfpm / (p.lzfpm + p.lzfsm),
            "share_to_channel": 1 / (1 + p.side),
            "log_retentions": log_retentions,
            "whole_step_releases": _release_fractions(log_retentions, 1.0),
        }

    def _effort(self, p: Values) -> Float[AnyArray, "*member"]:
        """Slow percolation keeps free water in the upper zone, and so leads to many sub-increments."""
        return p.uzfwm / (p.lzfpm * p.lzpk + p.lzfsm * p.lzsk + TINY)

    def unit_hydrographs(self, p: Values) -> dict[str, Float[Array, " ordinate"]]:
        """Route all of the channel inflow as the option `routing` says."""
        if self.routing == "gamma":
            count = self.memory or steps_in(_DEFAULT_MEMORY_DAYS, p.dt)
            return {"channel_inflow": gamma_ordinates(p.uh_shape, p.uh_scale / p.dt, count)}
        ordinates = jnp.array((1.0,) if self.routing == "none" else self.routing)
        return {"channel_inflow": ordinates / ordinates.sum()}

    def initial_state(self, p: Values) -> State:
        """Start with every store half full."""
        return {
            "uztwc": p.uztwm / 2,
            "uzfwc": p.uzfwm / 2,
            "lztwc": p.lztwm / 2,
            "lzfsc": p.lzfsm / 2,
            "lzfpc": p.lzfpm / 2,
            "adimc": p.tension_capacity / 2,
        }

    def storage(self, p: Values, state: State) -> Number:
        """Return the water in the stores, each weighted by the share of the area that it lies under."""
        under_pervious = sum(state[name] for name in ("uztwc", "uzfwc", "lztwc", "lzfsc", "lzfpc"))
        return p.pervious * under_pervious + p.adimp * state["adimc"]

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Evaporate, level the stores, add the rain, and gather the channel inflow.

        The five parts of the evaporation are called e1 to e5, as in the Weather Service's program.
        """
        uztwc, uzfwc = state["uztwc"], state["uzfwc"]
        lztwc, lzfsc, lzfpc = state["lztwc"], state["lzfsc"], state["lzfpc"]
        adimc = state["adimc"]

        # The upper tension water evaporates in proportion to its filling (e1). If it runs out, free water helps (e2).
        upper_demand = now.pet * uztwc * p.per_uztwm
        e1 = minimum(upper_demand, uztwc)
        e2 = materialize(jnp.where(upper_demand > uztwc, minimum(uzfwc, now.pet - e1), 0.0))
        uztwc = uztwc - e1
        uzfwc = uzfwc - e2

        # If the upper free water is fuller than the tension water, the two take the same filling.
        is_uneven = uztwc * p.per_uztwm < uzfwc * p.per_uzfwm
        upper_filling = (uztwc + uzfwc) * p.per_upper_capacity
        uztwc = materialize(jnp.where(is_uneven, upper_filling * p.uztwm, uztwc))
        uzfwc = materialize(jnp.where(is_uneven, upper_filling * p.uzfwm, uzfwc))

        # The lower tension water meets a part of the remaining demand (e3).
        e3 = materialize(minimum((now.pet - e1 - e2) * lztwc * p.per_tension_capacity, lztwc))
        lztwc = lztwc - e3

        # It is then brought up to the filling of all the lower water within reach, from the supplementary store first.
        lztwc_when_level = p.lztwm * (lztwc + lzfsc + lzfpc - p.reserve) * p.per_reachable_capacity
        drawn = materialize(maximum(lztwc_when_level - lztwc, 0.0))
        from_supplementary = minimum(drawn, lzfsc)
        lztwc = lztwc + drawn
        lzfsc = lzfsc - from_supplementary
        lzfpc = lzfpc - (drawn - from_supplementary)

        # The area that turns impervious has an evaporation of its own (e5).
        e5 = minimum(e1 + (now.pet - e1) * (adimc - e1 - uztwc) * p.per_tension_capacity, adimc)

        # Rain fills the upper tension water. The excess moves on with the free water.
        excess = maximum(now.precip + uztwc - p.uztwm, 0.0)
        uztwc = minimum(uztwc + now.precip, p.uztwm)
        adimc = adimc - e5 + now.precip - excess
        zero = jnp.zeros_like(uzfwc)
        start = _SubIncrementState(uzfwc, lztwc, lzfsc, lzfpc, adimc, baseflow=zero, interflow=zero, quick_runoff=zero)
        end = _run_sub_increments(p, uztwc, excess, start)

        # The channel gathers the runoff of all areas, and riparian vegetation evaporates some of it (e4).
        baseflow = p.pervious * end.baseflow * p.share_to_channel
        inflow = p.pctim * now.precip + end.quick_runoff + p.pervious * end.interflow + baseflow
        e4 = minimum(p.riva * (now.pet - e1 - e2 - e3), inflow)

        # The original scheme never lets adimc fall below uztwc, and makes the water for that from nothing.
        created = p.adimp * maximum(uztwc - end.adimc, 0.0)
        stores = {
            "uztwc": uztwc,
            "uzfwc": end.uzfwc,
            "lztwc": end.lztwc,
            "lzfsc": end.lzfsc,
            "lzfpc": end.lzfpc,
            "adimc": maximum(end.adimc, uztwc),
        }
        channel_inflow = inflow - e4
        interflow = p.pervious * end.interflow
        evaporation = p.pervious * (e1 + e2 + e3) + p.adimp * e5 + e4
        deep_loss = p.pervious * end.baseflow - baseflow
        fluxes = {
            "channel_inflow": channel_inflow,
            "baseflow": baseflow,
            "interflow": interflow,
            "evaporation": evaporation,
            "gain": created - deep_loss,
        }
        return stores, fluxes
