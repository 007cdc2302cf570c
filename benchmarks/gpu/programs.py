"""The programs that are checked, each built as hydrojax builds it, and their budgets."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist

import hydrojax as hj
from hydrojax.engine.members import Ensemble
from hydrojax.engine.random import raw_key
from hydrojax.forecasting.particles import renewal_state
from hydrojax.forecasting.renewal import renewal_program
from hydrojax.forecasting.runs import ChunkRunner
from hydrojax.forecasting.weighing import weigh
from hydrojax.methods.base import CompiledMethod
from hydrojax.methods.search import Search
from hydrojax.objective import gradient_kernel, value_kernel
from hydrojax.problem import parts_of, with_any_length

MEMBERS = 4096
# Criteria and methods are checked on the model that compiles soonest.
SMALL_MODEL = "two_reservoirs"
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
        return cls(compiled.func.jitted, compiled.args[:-1], (compiled.args[-1], *arguments), steps)


def _model_and_river(name, years=10):
    river = hj.datasets.synthetic(years)
    if name == "gr4h":
        river = river.replace(time=river.time[0] + np.arange(len(river)) * np.timedelta64(1, "h"))
    return (hj.models.GsmSocont(BANDS, z_ref=2000) if name == "gsm_socont" else hj.models.create(name)), river


def ensemble(name, criterion="nse", gradient=False, members=MEMBERS, years=10, any_length=False):
    problem = hj.Problem(*_model_and_river(name, years), criterion, warmup=365)
    objective = parts_of(with_any_length(problem) if any_length else problem).objective
    kernel, last = (gradient_kernel, problem.names) if gradient else (value_kernel, KEY)
    run = Ensemble(kernel, (objective, {}, last), members, objective.member_bytes(gradient))
    steps = run._layout.blocks * len(objective.forcing["precip"])  # The counts include the padding's turns.
    return Call.of(run.compiled, problem.sample_prior(run._layout.members), steps=steps)


def flows_in_float32(name):
    model, river = _model_and_river(name)
    sets = jax.tree.map(np.float32, hj.Problem(model, river, "nse", warmup=365).sample_prior(MEMBERS))
    return Call(jax.jit(lambda sets: hj.simulate(model, sets, river, precision="float32")), (), (sets,), len(river))


def step(name, runs, step_name="_step"):
    """Of a method that runs the model so many times over, with a NumPyro prior."""
    method, river = hj.methods.create(name, max_evaluations=1), hj.datasets.synthetic(10)
    criterion = {"score": "nse", "likelihood": "btl", "distance": "signatures"}[method.suits[0]]
    search = Search.of(hj.Problem(SMALL_MODEL, river, criterion, priors={"k1": dist.Beta(2, 3)}))
    with hj.use_device("cpu:1"):
        state = method._init(Search(search.target, search.priors), KEY)
    program = search.program(getattr(type(method), step_name), method, method._members(state))
    return Call.of(program.compiled, state, KEY, steps=runs * len(river))


def bare(part):
    """The "weighing" or the "renewal" of a forecast. Their loops over chunks and steps count as one turn."""
    river = hj.datasets.synthetic(10)
    with hj.use_device("cpu:1"):
        started = hj.forecast(SMALL_MODEL, river.isel(0, 10))
        setup, particles = started._setup, started._state.particles
        run = ChunkRunner(setup, river, river.flow)
        track = run(particles.values, particles.chunk_start, 0)
    if part == "weighing":
        return Call(weigh.jitted, (), (track.log_likelihood.T, particles.log_weights, 0, 1, 1.0, 1.0), setup.chunk)
    program = renewal_program(setup, run.record, len(particles.values))
    renewal = renewal_state(setup, particles, track, 1.0)
    return Call.of(program.compiled, renewal, KEY, steps=setup.moves * setup.chunk)


class Check(NamedTuple):
    """How to `build` a `Call`, and the most `launches` for each of its time steps. No wait is allowed."""

    build: object
    launches: float


# The most launches for a time step: in float64 with NSE, and in float32 with the flows stored. A model, a criterion
# or a method that is not listed has the usual budget.
_USUAL = (1.0, 1.2)
_MODELS = {
    "hymod": (0.15, 0.6),
    "hymod_smooth": (11, 15),
    "nonlinear_reservoir": (10, 11),
    "sacsma": (14, 16),
    "gsm_socont": (2.5, 11),
}
_GRADIENTS = {"hymod": 10, "gr4j": 26, "hbv": 16, "sacsma": 115}
# How often a step runs the model, and the most launches for a time step of each run.
_METHODS = {
    "de": (1, 0.3),
    "smc": (4, 0.4),
    "dream": (10, 0.4),
    "metropolis": (10, 0.4),
    "smc_abc": (4, 0.8),
    "sabc": (2, 0.8),
    "nuts": (10, 16),
}

CHECKS = {}
for name in hj.methods.names():
    if isinstance(hj.methods.create(name), CompiledMethod) and name != "de_newton":  # It runs the program of de.
        runs, launches = _METHODS.get(name, (1, _USUAL[0]))
        CHECKS[f"step of {name}"] = Check(partial(step, name, runs), launches)
CHECKS["step of sabc, settling"] = Check(partial(step, "sabc", 4, "_settle"), 0.8)
CHECKS["forecast, weighing"] = Check(partial(bare, "weighing"), 0.8)
CHECKS["forecast, renewal"] = Check(partial(bare, "renewal"), 1.5)
for name in hj.models.names():
    CHECKS[name] = Check(partial(ensemble, name), _MODELS.get(name, _USUAL)[0])
    CHECKS[f"{name}, float32"] = Check(partial(flows_in_float32, name), _MODELS.get(name, _USUAL)[1])
for name, launches in _GRADIENTS.items():
    CHECKS[f"gradient of {name}"] = Check(partial(ensemble, name, gradient=True), launches)
for name in hj.criteria.names():
    CHECKS[f"criterion {name}"] = Check(partial(ensemble, SMALL_MODEL, name), _USUAL[0])
CHECKS["a record padded for a batch"] = Check(partial(ensemble, SMALL_MODEL, any_length=True), _USUAL[0])
_HUGE = {"members": 10**6, "years": 40}
CHECKS["a million members, 40 years, wavelet"] = Check(partial(ensemble, SMALL_MODEL, "wavelet", **_HUGE), _USUAL[0])
CHECKS["a million members, 40 years, gradient"] = Check(partial(ensemble, "hymod", gradient=True, **_HUGE), 10)
