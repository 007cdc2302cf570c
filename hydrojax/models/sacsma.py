"""The Sacramento soil moisture accounting of the US National Weather Service (Burnash et al. 1973).

Short names: ut, uf are the upper tension and free water; lt, ls, lp the lower tension, supplementary and
primary water; ad the tension water of the area that turns impervious.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine.loops import repeat, unless_none
from hydrojax.engine.maths import exp, log, maximum, minimum, once, power
from hydrojax.errors import InputError, check_count
from hydrojax.models.base import Model
from hydrojax.models.routing import gamma_ordinates, steps_in
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import FRACTION, NON_NEGATIVE, POSITIVE, Parameter

_LEAST_MOVING = 0.01  # With less free water and rain than this, in mm, nothing percolates or runs off.
_RATE = (0.0, 1 - 1e-12)
_GAMMA = (
    Parameter("uh_shape", 1, 10, "", "shape of the gamma unit hydrograph", limits=(0.05, 50)),
    Parameter("uh_scale", 0.05, 5, "d", "its scale", log=True, limits=(1e-3, 100)),
)
_STATES = ("uztwc", "uzfwc", "lztwc", "lzfsc", "lzfpc", "adimc")
_READ_IN_SUB_INCREMENTS = (
    *("uzfwm", "lztwm", "lzfsm", "lzfpm", "tmax", "lmax", "zperc", "rexp", "pfree", "adimp", "pervious"),
    *("per_uzfwm", "per_lztwm", "per_lzfsm", "per_lzfpm", "per_lmax", "primary_weight"),
)


def _routing(given: Any) -> str | tuple[float, ...]:
    if given is None or (isinstance(given, str) and given in ("gamma", "none")):
        return given or "none"
    try:
        h = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        h = np.empty(0)
    if h.ndim != 1 or not (np.all(h >= 0) and abs(h.sum() - 1) < 1e-3):
        raise InputError("routing must be 'gamma', None ('none'), or ordinates of 0 or more that sum to 1.")
    return tuple(h.tolist())


class _Moving(NamedTuple):
    """What the sub-increments change: five stores, and the sums of three kinds of runoff."""

    uf: Array
    lt: Array
    ls: Array
    lp: Array
    ad: Array
    base: Array
    inter: Array
    quick: Array


def _fractions(decays: dict[str, Array], share: Any) -> dict[str, Array]:
    """What each free store releases in `share` of a step."""
    return {name: 1 - exp(decay * share) for name, decay in decays.items()}


def _drain(store: Array, fraction: Array) -> Array:
    return jnp.where(store - fraction * store <= 0.0001, store, fraction * store)


def _sub_increment(fixed: dict[str, Array], m: _Moving, dry: bool = False) -> _Moving:
    """If it is known to be `dry`, the compiler drops most of this."""
    p = Values(fixed)
    impervious = maximum((m.ad - p.ut) * p.per_lztwm, 0.0) ** 2
    primary, supplementary = once(_drain(m.lp, p.fp)), once(_drain(m.ls, p.fs))
    lp, ls = m.lp - primary, m.ls - supplementary
    wet = False if dry else p.rain + m.uf > _LEAST_MOVING

    room = p.lmax - (m.lt + ls + lp)
    demand = (p.fp * p.lzfpm + p.fs * p.lzfsm) * m.uf * p.per_uzfwm * (1 + p.zperc * power(room * p.per_lmax, p.rexp))
    percolation = once(minimum(minimum(demand, m.uf), room))
    interflow = p.fu * (m.uf - percolation)
    to_tension = once(minimum((1 - p.pfree) * percolation, p.lztwm - m.lt))
    to_free = percolation - to_tension
    gap_p, gap_s = 1 - lp * p.per_lzfpm, 1 - ls * p.per_lzfsm
    share_p = minimum(p.primary_weight * gap_p / jnp.where(gap_p + gap_s == 0, 1.0, gap_p + gap_s), 1.0)
    to_supplementary = once(minimum((1 - share_p) * to_free, p.lzfsm - ls))
    filled_p = lp + to_free - to_supplementary
    spill = maximum(filled_p - p.lzfpm, 0.0)  # It may leave lt slightly above its capacity.

    uf = m.uf + p.rain - jnp.where(wet, percolation + interflow, 0.0)
    surface = once(jnp.where(wet & (p.rain > 0), maximum(uf - p.uzfwm, 0.0), 0.0))
    from_impervious = p.rain * impervious + surface * (1 - impervious)
    ad = m.ad + p.rain - from_impervious
    overflow = maximum(ad - p.tmax, 0.0)
    return _Moving(
        uf=uf - surface,
        lt=m.lt + jnp.where(wet, to_tension + spill, 0.0),
        ls=ls + jnp.where(wet, to_supplementary, 0.0),
        lp=jnp.where(wet, filled_p - spill, lp),
        ad=ad - overflow,
        base=m.base + primary + supplementary,
        inter=m.inter + jnp.where(wet, interflow, 0.0),
        quick=m.quick + p.pervious * surface + p.adimp * (from_impervious + overflow),
    )


class SacSma(Model):
    """SAC-SMA with its sub-increments and without frozen ground. Its operational step is 6 hours.

    The number of sub-increments is a whole number, so flow has small jumps as a function of the parameters.

    Attributes:
        routing: "gamma" adds the parameters `uh_shape` and `uh_scale`; None gives the channel inflow; a
            sequence gives the ordinates at the record's step.
        memory: the ordinates of the gamma routing. The default covers 30 days.
    """

    name = "sacsma"
    parameters = (
        Parameter("uztwm", 1, 150, "mm", "upper tension water capacity", log=True, limits=POSITIVE),
        Parameter("uzfwm", 1, 150, "mm", "upper free water capacity", log=True, limits=(1e-12, 1000)),
        Parameter("uzk", 0.1, 0.5, "1/d", "daily interflow fraction", limits=_RATE),
        Parameter("pctim", 0, 0.1, "", "permanently impervious share", limits=FRACTION),
        Parameter("adimp", 0, 0.4, "", "share that turns impervious as it wets", limits=FRACTION),
        Parameter("riva", 0, 0.2, "", "share under riparian vegetation", fixed=0.0, limits=FRACTION),
        Parameter("zperc", 1, 250, "", "extra percolation into a dry lower zone", log=True, limits=NON_NEGATIVE),
        Parameter("rexp", 1, 5, "", "exponent of percolation", limits=POSITIVE),
        Parameter("lztwm", 1, 1000, "mm", "lower tension water capacity", log=True, limits=POSITIVE),
        Parameter("lzfsm", 1, 1000, "mm", "lower supplementary water capacity", log=True, limits=POSITIVE),
        Parameter("lzfpm", 1, 1000, "mm", "lower primary water capacity", log=True, limits=POSITIVE),
        Parameter("lzsk", 0.01, 0.25, "1/d", "daily supplementary drainage", log=True, limits=_RATE),
        Parameter("lzpk", 0.0001, 0.025, "1/d", "daily primary drainage", log=True, limits=_RATE),
        Parameter("pfree", 0, 0.6, "", "share of percolation that bypasses tension water", limits=FRACTION),
        Parameter("rserv", 0, 0.4, "", "share of lower free capacity beyond the roots", fixed=0.3, limits=FRACTION),
        Parameter("side", 0, 0.5, "", "deep loss per unit of baseflow", fixed=0.0, limits=NON_NEGATIVE),
    )
    routing: Any = eqx.field(default="gamma", converter=_routing)
    memory: int | None = None

    def __check_init__(self) -> None:
        check_count("memory", 1 if self.memory is None else self.memory, 1, 100_000)

    def declared(self) -> tuple[Parameter, ...]:
        return self.parameters + (_GAMMA if self.routing == "gamma" else ())

    def conditions(self, p: Values) -> dict[str, Any]:
        return {"pctim + adimp <= 1": p.pctim + p.adimp <= 1}

    def constants(self, p: Values) -> dict[str, Any]:
        tmax, lmax, reserve = p.uztwm + p.lztwm, p.lztwm + p.lzfsm + p.lzfpm, p.rserv * (p.lzfsm + p.lzfpm)
        sizes = {name: getattr(p, name) for name in ("uztwm", "uzfwm", "lztwm", "lzfsm", "lzfpm")}
        sizes |= {"tmax": tmax, "lmax": lmax, "upper": p.uztwm + p.uzfwm, "reachable": lmax - reserve}
        decays = {name: p.dt * log(1 - k) for name, k in (("fu", p.uzk), ("fs", p.lzsk), ("fp", p.lzpk))}
        return {
            **sizes,
            **{f"per_{name}": 1 / size for name, size in sizes.items()},
            "reserve": reserve,
            "pervious": 1 - p.pctim - p.adimp,
            "primary_weight": 2 * p.lzfpm / (p.lzfpm + p.lzfsm),
            "to_channel": 1 / (1 + p.side),
            "decays": decays,
            "whole_step": _fractions(decays, 1.0),
        }

    def _effort(self, p: Values) -> Any:
        """Slow percolation keeps free water in the upper zone, and with it the sub-increments."""
        return p.uzfwm / (p.lzfpm * p.lzpk + p.lzfsm * p.lzsk + 1e-30)

    def unit_hydrographs(self, p: Values) -> dict[str, Array]:
        if self.routing == "gamma":
            return {"channel_inflow": gamma_ordinates(p.uh_shape, p.uh_scale / p.dt, self.memory or steps_in(30, p.dt))}
        h = jnp.array((1.0,) if self.routing == "none" else self.routing)
        return {"channel_inflow": h / h.sum()}

    def initial_state(self, p: Values) -> State:
        capacities = (p.uztwm, p.uzfwm, p.lztwm, p.lzfsm, p.lzfpm, p.tmax)
        return {name: capacity / 2 for name, capacity in zip(_STATES, capacities, strict=True)}

    def storage(self, p: Values, state: State) -> Any:
        return p.pervious * sum(state[name] for name in _STATES[:5]) + p.adimp * state["adimc"]

    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        ut, uf, lt, ls, lp, ad = (state[name] for name in _STATES)

        # Evaporation, and transfers that level the stores.
        demand = now.pet * ut * p.per_uztwm
        e1 = minimum(demand, ut)
        e2 = once(jnp.where(demand > ut, minimum(uf, now.pet - e1), 0.0))
        ut, uf = ut - e1, uf - e2
        uneven, level = ut * p.per_uztwm < uf * p.per_uzfwm, (ut + uf) * p.per_upper
        ut, uf = once(jnp.where(uneven, level * p.uztwm, ut)), once(jnp.where(uneven, level * p.uzfwm, uf))
        e3 = once(minimum((now.pet - e1 - e2) * lt * p.per_tmax, lt))
        lt = lt - e3
        drawn = once(maximum(p.lztwm * (lt + ls + lp - p.reserve) * p.per_reachable - lt, 0.0))
        from_supplementary = minimum(drawn, ls)
        lt, ls, lp = lt + drawn, ls - from_supplementary, lp - (drawn - from_supplementary)
        e5 = minimum(e1 + (now.pet - e1) * (ad - e1 - ut) * p.per_tmax, ad)

        # Rain fills the tension water. The rest moves on in sub-increments of at most 5 mm.
        excess = maximum(now.precip + ut - p.uztwm, 0.0)
        ut, ad = minimum(ut + now.precip, p.uztwm), ad - e5 + now.precip - excess
        fixed = {name: getattr(p, name) for name in _READ_IN_SUB_INCREMENTS} | {"ut": ut}
        start = _Moving(uf, lt, ls, lp, ad, *[jnp.zeros_like(uf)] * 3)

        def divided() -> _Moving:
            count = once(jnp.floor(1 + 0.2 * (uf + excess)))
            share = 1 / count
            return repeat(_sub_increment, count, fixed | _fractions(p.decays, share) | {"rain": excess * share}, start)

        def dry() -> _Moving:
            return _sub_increment(fixed | p.whole_step | {"rain": excess}, start, dry=True)

        m = unless_none(uf + excess > _LEAST_MOVING, divided, dry)
        baseflow = p.pervious * m.base * p.to_channel
        inflow = p.pctim * now.precip + m.quick + p.pervious * m.inter + baseflow
        riparian = minimum(p.riva * (now.pet - e1 - e2 - e3), inflow)
        created = p.adimp * maximum(ut - m.ad, 0.0)  # The original scheme makes this water from nothing.
        stores = (ut, m.uf, m.lt, m.ls, m.lp, maximum(m.ad, ut))
        return dict(zip(_STATES, stores, strict=True)), {
            "channel_inflow": inflow - riparian,
            "baseflow": baseflow,
            "interflow": p.pervious * m.inter,
            "evaporation": p.pervious * (e1 + e2 + e3) + p.adimp * e5 + riparian,
            "gain": created - (p.pervious * m.base - baseflow),
        }
