"""How a run goes on from a checkpoint that an earlier release wrote.

In format version 1 the samplers had other states and options, and some defaults were different.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import equinox as eqx
import numpy as np
from jaxtyping import Float, Shaped

from hydrojax.annotations import Json
from hydrojax.data.internal import is_part_of_a_record, with_own_climate
from hydrojax.errors import warn
from hydrojax.files import PathLike, fingerprint
from hydrojax.methods.abc.base import ABC
from hydrojax.methods.abc.sabc import SABC
from hydrojax.methods.abc.smc_abc import SMCABC
from hydrojax.methods.base import Method
from hydrojax.methods.checkpoint import NamedArrays, Version1Upgrade, stored_fingerprint
from hydrojax.methods.optimisers.de import DE
from hydrojax.methods.optimisers.de_newton import DENewton
from hydrojax.methods.samplers.nuts import NUTS
from hydrojax.models.snow import CemaNeige
from hydrojax.problem import Problem, parts_of, with_parts
from hydrojax.registry import fields_of, to_plain

_MIN_ACCEPTANCE_OF_VERSION_1 = 0.01

# These keep the search for the order of an old prior's numbers short.
_MOST_NUMBERS_REORDERED = 7
_MOST_ORDERS_TRIED = 100_000


def _former_defaults(method: Method) -> list[Method]:
    """List the methods that an earlier release may have run for the call that gives `method`.

    DE was the default for scores and SABC that for signatures, and SMC-ABC went on to a lower acceptance.
    """
    if type(method) is DENewton:
        return [DE(**fields_of(method))]
    if type(method) is SMCABC and method.min_acceptance == SMCABC.min_acceptance:
        return [
            replace(method, min_acceptance=_MIN_ACCEPTANCE_OF_VERSION_1),
            SABC(method.particles, max_evaluations=method.max_evaluations),
        ]
    return []


def method_to_resume(method: Method, path: PathLike) -> Method:
    """Return the method with which to go on from the checkpoint at `path`.

    That is `method`, unless the same call began the checkpoint in a release with other defaults. Then it is the method
    of that release, and the user is warned.
    """
    candidates = _former_defaults(method)
    if not candidates:
        return method
    stored = stored_fingerprint(path, "method")
    for former in candidates:
        if stored in (fingerprint(to_plain(former)), fingerprint(_spec_in_version_1(former))):
            warn(f"{path} was begun when the defaults were different. The run goes on with those, by {former.name}.")
            return former
    return method


def problem_to_resume(problem: Problem, path: PathLike) -> Problem:
    """Return the problem with which to go on from the checkpoint at `path`.

    On a part of a record, CemaNeige takes its mean annual snowfall from the whole record. An earlier release took it
    from the part alone. If the checkpoint was begun in that way, the problem that is returned does so too. Otherwise
    it is `problem` itself.
    """
    snow = problem.model.snow
    if not isinstance(snow, CemaNeige) or not is_part_of_a_record(problem.data):
        return problem
    former_snow = replace(snow, mean_annual_snowfall=None).for_record(with_own_climate(problem.data))
    former_model = eqx.tree_at(lambda model: model.snow, problem.model, former_snow)
    former = with_parts(problem, replace(parts_of(problem), model=former_model))
    return former if stored_fingerprint(path, "model") == fingerprint(to_plain(former.model)) else problem


def _spec_in_version_1(method: Method) -> Json:
    """Return the spec of `method` as format version 1 wrote it."""
    spec = to_plain(method)
    spec["options"].pop("settle", None)  # In version 1, SABC did not have this option.
    return spec


def _in_every_order(priors: Mapping[str, Json]) -> Iterator[dict[str, Json]]:
    """Give the spec of the `priors` with the `numbers` of each unlisted family in every order, as version 1 had any."""
    forms = []
    for prior in priors.values():
        if "numbers" in prior and len(prior["numbers"]) <= _MOST_NUMBERS_REORDERED:
            forms.append([prior | {"numbers": list(order)} for order in itertools.permutations(prior["numbers"])])
        else:
            forms.append([prior])
    for combination in itertools.islice(itertools.product(*forms), _MOST_ORDERS_TRIED):
        yield dict(zip(priors, combination, strict=True))


def version_1_of(method: Method, priors: Mapping[str, Json]) -> Version1Upgrade:
    """Return what a `Checkpoint` needs to go on from a file of format version 1. `priors` is the spec of the run's."""
    return Version1Upgrade(
        _spec_in_version_1(method), partial(_in_every_order, priors), partial(_upgraded_arrays, method)
    )


def _upgraded_arrays(method: Method, saved: NamedArrays, fresh: NamedArrays) -> NamedArrays:
    """Give the `saved` arrays their current names and shapes. Those that version 1 lacked come from a `fresh` state."""
    arrays = dict(saved)
    if isinstance(method, ABC):
        arrays |= _upgraded_abc_sample(saved, particle_count=len(fresh["sample.z"]))
    if isinstance(method, NUTS):  # Its trace had no room for further draws.
        for name in saved:
            if name.startswith("trace."):
                arrays[name] = _lengthened_trace(saved[name], fresh[name])
    if "curves" in saved:  # SABC has a knot for each particle, and rounds their number up to fill four islands.
        arrays["curves"] = _interpolated_curves(saved["curves"], knot_count=fresh["curves"].shape[1])
    return {name: arrays.get(name, fresh_array) for name, fresh_array in fresh.items()}


def _lengthened_trace(
    trace: Shaped[np.ndarray, "chain saved_iteration ..."], empty: Shaped[np.ndarray, "chain iteration ..."]
) -> Shaped[np.ndarray, "chain iteration ..."]:
    """Return `trace`, followed by the rest of a longer and `empty` one."""
    return np.concatenate([trace, empty[:, trace.shape[1] :]], axis=1)


def _interpolated_curves(
    curves: Float[np.ndarray, "limit saved_knot"], knot_count: int
) -> Float[np.ndarray, "limit knot"]:
    """Return SABC's quantile curves at another number of evenly spaced levels."""
    saved_levels = np.linspace(0, 1, curves.shape[1])
    levels = np.linspace(0, 1, knot_count)
    return np.array([np.interp(levels, saved_levels, curve) for curve in curves])


def _upgraded_abc_sample(saved: NamedArrays, particle_count: int) -> NamedArrays:
    """Turn the particles of either ABC sampler into the arrays of an `ABCSample` with so many particles."""
    # SMC-ABC kept its particles in order of distance. They are shuffled, so that the islands are alike.
    shuffled = np.random.default_rng(0).permutation(len(saved["z"]))
    rows = np.resize(shuffled, particle_count)
    sample = {"z": saved["z"][rows], "anchor": saved["z"][rows], "distances": saved["distances"][rows]}
    sample |= {name: array for name, array in saved.items() if name.startswith("tally.")}
    if "tolerance" in saved:
        sample["tolerance"] = saved["tolerance"][None]
    return {f"sample.{name}": array for name, array in sample.items()}
