"""How a run goes on from a checkpoint of format version 1, whose samplers had other states, options and defaults."""

from dataclasses import replace
from functools import partial

import equinox as eqx
import numpy as np

from hydrojax.data.internal import is_part_of_a_record, with_own_climate
from hydrojax.errors import warn
from hydrojax.files import PathLike, fingerprint
from hydrojax.methods.abc.base import ABC
from hydrojax.methods.abc.sabc import SABC
from hydrojax.methods.abc.smc_abc import SMCABC
from hydrojax.methods.base import Method
from hydrojax.methods.checkpoint import Arrays, Version1, stored_fingerprint
from hydrojax.methods.optimisers.de import DE
from hydrojax.methods.optimisers.de_newton import DENewton
from hydrojax.methods.samplers.nuts import NUTS
from hydrojax.models.snow import CemaNeige
from hydrojax.problem import Problem, parts_of, with_parts
from hydrojax.registry import fields_of, to_plain

_MIN_ACCEPTANCE_OF_VERSION_1 = 0.01


def _former_defaults(method: Method) -> list[Method]:
    if type(method) is DENewton:
        return [DE(**fields_of(method))]
    if type(method) is not SMCABC or method.min_acceptance != SMCABC.min_acceptance:
        return []
    return [
        replace(method, min_acceptance=_MIN_ACCEPTANCE_OF_VERSION_1),
        SABC(method.particles, max_evaluations=method.max_evaluations),
    ]


def method_to_resume(method: Method, path: PathLike) -> Method:
    """`method`, unless the checkpoint at `path` was begun by the same call when that had other defaults.

    DE was then the default for scores and SABC for signatures, and SMC-ABC went on to a lower acceptance.
    """
    formers = _former_defaults(method)
    stored = stored_fingerprint(path, "method") if formers else None
    for former in formers:
        if stored in (fingerprint(to_plain(former)), fingerprint(version_1_of(former).method)):
            warn(f"{path} was begun when the defaults were different. The run goes on with those, by {former.name}.")
            return former
    return method


def problem_to_resume(problem: Problem, path: PathLike) -> Problem:
    """`problem`, unless the checkpoint was begun when a part of a record had its own mean snowfall, not the whole's."""
    if not isinstance(snow := problem.model.snow, CemaNeige) or not is_part_of_a_record(problem.data):
        return problem
    alone = replace(snow, mean_annual_snowfall=None).for_record(with_own_climate(problem.data))
    former_model = eqx.tree_at(lambda model: model.snow, problem.model, alone)
    former = with_parts(problem, replace(parts_of(problem), model=former_model))
    return former if stored_fingerprint(path, "model") == fingerprint(to_plain(former.model)) else problem


def version_1_of(method: Method) -> Version1:
    """What a checkpoint needs to open a file of version 1 for `method`."""
    spec = to_plain(method)
    spec["options"].pop("settle", None)
    return Version1(spec, partial(_upgraded, method))


def _upgraded(method: Method, saved: Arrays, fresh: Arrays) -> Arrays:
    """The `saved` arrays under today's names. What version 1 did not keep is taken from a `fresh` state."""
    if isinstance(method, ABC):
        saved = saved | _abc_sample(saved, len(fresh["sample.z"]))
    if isinstance(method, NUTS):  # Its trace had no room for further draws.
        saved = saved | {name: _lengthened(x, fresh[name]) for name, x in saved.items() if name.startswith("trace.")}
    if "curves" in saved:  # There is a knot for each particle, and these now fill four islands.
        old, new = (np.linspace(0, 1, arrays["curves"].shape[1]) for arrays in (saved, fresh))
        saved = saved | {"curves": np.array([np.interp(new, old, curve) for curve in saved["curves"]])}
    return {name: saved.get(name, value) for name, value in fresh.items()}


def _lengthened(trace: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """`trace`, of shape `(chain, iteration, ...)`, followed by the rest of a longer and `empty` one."""
    return np.concatenate([trace, empty[:, trace.shape[1] :]], axis=1)


def _abc_sample(saved: Arrays, size: int) -> Arrays:
    """The particles of either ABC sampler, as `size` of them in islands."""
    # SMC-ABC kept its particles in order of distance. They are dealt out, so that the islands are alike.
    rows = np.resize(np.random.default_rng(0).permutation(len(saved["z"])), size)
    sample = {"z": saved["z"][rows], "anchor": saved["z"][rows], "distances": saved["distances"][rows]}
    sample |= {name: value for name, value in saved.items() if name.startswith("tally.")}
    if "tolerance" in saved:
        sample["tolerance"] = saved["tolerance"][None]
    return {f"sample.{name}": value for name, value in sample.items()}
