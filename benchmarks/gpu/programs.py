"""The programs that are checked, each built as hydrojax builds it, and their budgets."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist

import hydrojax as hj

from hydrojax.engine.members import Ensemble
from hydrojax.engine.random import raw_key
from hydrojax.forecasting import swarm, tracks
from hydrojax.forecasting.renewal import renewal_program
from hydrojax.forecasting.weighing import weigh
from hydrojax.methods.base import CompiledMethod
from hydrojax.methods.search import Search
from hydrojax.objective import gradient_kernel, value_kernel

MEMBERS = 4096
KEY = raw_key(0)
BANDS = [{"elevation": 2000 + 200 * k, "area_km2": 10, "glacier": k > 2} for k in range(5)]


class Call(NamedTuple):
    """A jitted `function` with its `static` and other `arguments`, which runs a model for so many time `steps`."""

    function: object
    static: tuple
    arguments: tuple
    steps: int

    @classmethod
    def of(cls, compiled, *arguments, steps):
        """From the `compiled` function of an `Ensemble` or a `Program`, whose last bound argument holds the arrays."""
        return cls(compiled.func, compiled.args[:-1], (compiled.args[-1], *arguments), steps)


def _model_and_river(name, years=10):
    river = hj.datasets.synthetic(years)
    if name == "gr4h":
        river = river.replace(time=river.time[0] + np.arange(len(river)) * np.timedelta64(1, "h"))
    return (hj.models.GsmSocont(BANDS, z_ref=2000) if name == "gsm_socont" else hj.models.create(name)), river


def ensemble(name, criterion="nse", gradient=False, members=MEMBERS, years=10):
    problem = hj.Problem(*_model_and_river(name, years), criterion)
    objective = problem._objective
    kernel, last = (gradient_kernel, problem.names) if gradient else (value_kernel, KEY)
    run = Ensemble(kernel, (objective, {}, last), members, objective.member_bytes(gradient))
    return Call.of(
        run.compiled, problem.sample_prior(run._layout.members), steps=run._layout.blocks * len(problem.data)
    )


def flows_in_float32(name):
    model, river = _model_and_river(name)
    sets = jax.tree.map(np.float32, hj.Problem(model, river, "nse").sample_prior(MEMBERS))
    return Call(jax.jit(lambda sets: hj.simulate(model, sets, river, precision="float32")), (), (sets,), len(river))


def step(name, runs, step_name="_step"):
    """Of a method that runs the model so many times over, with a NumPyro prior."""
    method, river = hj.methods.create(name, max_evaluations=1), hj.datasets.synthetic(10)
    criterion = {"score": "nse", "likelihood": "btl", "distance": "signatures"}[method.suits[0]]
    search = Search.of(hj.Problem("hymod", river, criterion, priors={"bexp": dist.LogNormal(-1, 0.5)}))
    with hj.use_device("cpu:1"):
        state = method._init(Search(search.target, search.priors), KEY)
    program = search.program(getattr(type(method), step_name), method, method._members(state))
    return Call.of(program.compiled, state, KEY, steps=runs * len(river))


def bare(part):
    """The "weighing" or the "renewal" of a forecast. Their loops over chunks and steps count as one turn."""
    river = hj.datasets.synthetic(10)
    with hj.use_device("cpu:1"):
        started = hj.forecast("hymod", river.isel(0, 10))
        setup, particles = started._setup, started._swarm
        run = tracks.Runner(setup, river, river.flow)
        track = run(particles.values, particles.anchor, 0)
    if part == "weighing":
        return Call(weigh, (), (track.level.T, particles.log_weights, 0, 1, 1.0, 1.0), setup.chunk)
    program = renewal_program(setup, run.record, len(particles.values))
    renewal = swarm._to_renew(setup, particles, track, 1.0)
    return Call.of(program.compiled, renewal, KEY, steps=setup.moves * setup.chunk)


class Check(NamedTuple):
    """How to `build` a `Call`, the most `launches` for each of its time steps, and the most `waits` in all of it."""

    build: object
    launches: float
    waits: int = 0


# The most launches for a time step, in float64 with NSE and in float32 with the flows stored.
_MODELS = dict.fromkeys(hj.models.names(), (99, 99))
_GRADIENTS = dict.fromkeys(("hymod", "gr4j", "hbv", "sacsma"), 999)
_CRITERIA = dict.fromkeys(hj.criteria.names(), 99)
# The runs of the model in a step, and the most launches for a time step of one.
_METHODS = {
    "de": (1, 99),
    "smc": (4, 99),
    "dream": (10, 99),
    "metropolis": (10, 99),
    "smc_abc": (4, 99),
    "sabc": (2, 99),
    "nuts": (10, 999),
}

CHECKS = {name: Check(partial(ensemble, name), _MODELS[name][0]) for name in hj.models.names()}
CHECKS |= {f"{name}, float32": Check(partial(flows_in_float32, name), _MODELS[name][1]) for name in hj.models.names()}
CHECKS |= {f"{name}, gradient": Check(partial(ensemble, name, gradient=True), n) for name, n in _GRADIENTS.items()}
CHECKS |= {
    f"hymod, {name}": Check(partial(ensemble, "hymod", name), _CRITERIA[name])
    for name in hj.criteria.names()
    if name != "nse"
}
CHECKS |= {
    f"step of {name}": Check(partial(step, name, _METHODS[name][0]), _METHODS[name][1])
    for name in hj.methods.names()
    if isinstance(hj.methods.create(name), CompiledMethod)
}
CHECKS |= {
    "step of sabc, settling": Check(partial(step, "sabc", 4, "_settle"), 99),
    "forecast, weighing": Check(partial(bare, "weighing"), 99),
    "forecast, renewal": Check(partial(bare, "renewal"), 99),
    "hymod, whittle, 40 years, a million": Check(partial(ensemble, "hymod", "whittle", members=10**6, years=40), 99),
    "hymod, gradient, 40 years, a million": Check(
        partial(ensemble, "hymod", gradient=True, members=10**6, years=40), 99
    ),
}
