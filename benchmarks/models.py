"""The NSE of an ensemble under each model, against Numba and against other programs."""

import jax
import numpy as np

import hydrojax as hj
from benchmarks import scalar
from benchmarks.common import Row, leaf, one_core, race
from examples.own_model import Bucket

MEMBERS = 4096
TARGETS = {"hymod": 8, "sacsma": 5, "gr4j": None}
WARMUP = 65


def cases(folder):
    daily, alpine = leaf(folder), hj.read(folder / "gletsch.csv").sel("1981", "1990")
    hourly = hj.read(folder / "airgr_L0123003_hourly.csv").sel("2004", "2004")
    records = {"sacsma": hj.read(folder / "leaf_river_6h.csv"), "gr4h": hourly, "adm": hourly}
    records |= {"gsm_socont": alpine, "hbv": hj.read(folder / "piscataquis.csv").sel("1981", "1990")}
    for name in hj.models.names():
        options = {
            "bands": [dict(zip(("elevation", "area_km2", "glacier"), b, strict=True)) for b in scalar.BANDS],
            "z_ref": scalar.Z_REF,
        }
        yield (name, hj.models.create(name, **options if name == "gsm_socont" else {}), records.get(name, daily))
    yield "bucket", Bucket(), daily


def ensemble(model, data, members=MEMBERS):
    """A problem, draws of its prior, and the same draws as rows for a scalar peer."""
    problem = hj.Problem(model, data, "nse", warmup=WARMUP)
    sets = problem.sample_prior(members)
    columns = [np.broadcast_to((problem.fixed | sets)[p.name], members) for p in model.all_parameters]
    return problem, sets, np.column_stack(columns)


def forcing(data):
    return data.precip, data.pet, data.pet if data.temp is None else data.temp, data.dt


def against(name, label, problem, sets, peer, target, tolerance=1e-7, note=""):
    (ours, theirs), times, compiles = race(lambda: problem.evaluate(sets), peer)
    # SAC-SMA's thresholds let rounding grow in a few members with stores of a millimetre or two.
    differing = np.mean(~np.isclose(ours, theirs, rtol=tolerance, atol=tolerance))
    assert differing <= (0.01 if name == "sacsma" else 0), f"{name} differs from {label} in {differing:.1%} of members"
    ours, theirs = (1e9 * seconds / len(ours) / len(problem.data) for seconds in times)
    return Row(
        f"{name}, NSE of {MEMBERS} members{note}",
        f"{ours:.2f} ns",
        f"{label} {theirs:.1f} ns",
        theirs / ours,
        target,
        compiles[0],
    )


def ensembles(folder, only=None):
    for name, model, data in cases(folder):
        if (only and name not in only) or not hasattr(scalar, name):
            continue
        problem, sets, rows = ensemble(model, data)

        def numba(name=name, rows=rows, data=data):
            return scalar.ensemble_nse(getattr(scalar, name), rows, *forcing(data), data.flow, WARMUP)

        yield against(name, "Numba", problem, sets, numba, TARGETS.get(name, 3))
        if TARGETS.get(name):
            with one_core(), scalar.one_thread():
                yield against(name, "Numba", problem, sets, numba, TARGETS[name], note=", one core")


def gradient_cost(label, problem, members, target):
    """One member is timed inside `jit`, so that Python's fixed cost does not flatter the ratio."""
    sets = problem.sample_prior(members)
    forward, backward = problem.evaluate, problem.value_and_grad
    if members == 1:
        sets = jax.device_put({k: v[0] for k, v in sets.items()})
        forward = jax.jit(forward)
        backward = jax.jit(backward)
    (value, (again, _)), times, compiles = race(lambda: forward(sets), lambda: backward(sets), seconds=0.5)
    np.testing.assert_allclose(again, value, rtol=1e-5)
    run, gradient = (1e9 * seconds / members / len(problem.data) for seconds in times)
    work = f"gradient of {label}, {members} member{'s' * (members > 1)}"
    return Row(work, f"{gradient:.0f} ns", f"forward {run:.0f} ns", gradient / run, target, compiles[1], at_most=True)


def gradients(folder, only=None):
    for name, model, data in cases(folder):
        if only and name not in only:
            continue
        for criterion in ("nse", "btl", "bsl") if name == "hymod" else ("nse",):
            problem = hj.Problem(model, data, criterion, warmup=WARMUP)
            yield gradient_cost(f"{name} with {criterion}", problem, 1, 3 if name == "hymod" else None)
        if name in ("hymod", "gr4j", "hbv", "sacsma"):
            yield gradient_cost(f"{name} with nse", hj.Problem(model, data, "nse", warmup=WARMUP), 512, 5)
