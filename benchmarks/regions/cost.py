"""The time and the memory of training, and how they grow with the basins."""

import resource
import tempfile
from functools import partial

import jax
import numpy as np

import hydrojax as hj
from benchmarks.common import process, race
from benchmarks.regions.skill import read
from benchmarks.skill.rivers import CALIBRATION
from hydrojax.engine.hardware import use_precision
from hydrojax.engine.timeloop import flow_series
from hydrojax.models.assembly import assemble, forcing_of
from hydrojax.regional.attributes import KnownAttributes
from hydrojax.regional.kernels import ModelUnits
from hydrojax.regional.runs import BATCH
from hydrojax.regional.setup import RegionSetup
from hydrojax.regional.training import TrainingTask, new_learner, steps_in_round, train_round


def training(folder):
    """The whole command from a cold start, with its peers and its page."""
    with tempfile.TemporaryDirectory() as out:
        files = (folder / "mopex.nc", "--attributes", folder / "mopex_attributes.csv", "--out", out)
        years = ("--period", "1980:1989", "--validate", "1990:1999")
        seconds, text = process("-m", "hydrojax", "regionalize", *files, *years, HYDROJAX_CACHE=f"{out}/cache")
    print(f"{text}\n{seconds:.0f} s, {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6:.1f} GB", flush=True)


def _one_pass(basins, copies):
    """A round of one network on so many `copies` of the basins, and how many passes over them it makes."""
    ids = list(basins) * copies
    names = [f"{basin}-{place}" for place, basin in enumerate(ids)]
    many = hj.Basins(dict(zip(names, map(basins.get, ids), strict=True)), basins.attributes.loc[ids].set_axis(names))
    setup, known = RegionSetup.of(many, None, "365D", None, None), KnownAttributes.of(many)
    folds = np.arange(len(ids)) % 5
    seen = np.sum(folds != 0)
    task = TrainingTask(setup.runs(many, CALIBRATION), setup.space, known.inputs(known.table), folds, 4, 0)
    return partial(train_round, task, new_learner(task, 0), 0, 0), steps_in_round(seen) * BATCH / seen


def scaling(folder):
    basins = read(folder)
    with use_precision("float32"):
        rounds, passes = zip(*(_one_pass(basins, copies) for copies in (1, 10)), strict=True)
        few, many = np.divide(race(*rounds, seconds=10)[1], passes)
    print(f"A pass: {few:.3f} s, and {many:.3f} s with ten times the basins, which is {many / few:.1f} times as long.")


def gradients(folder):
    """Those of one batch of ten years with HBV, beside a plain `vmap` of `grad` in double precision."""
    basins = read(folder)
    basins = basins.select(list(basins)[:BATCH])
    setup, rows = RegionSetup.of(basins, None, "365D", None, None), np.arange(BATCH)
    runs, values = setup.runs(basins, CALIBRATION), setup.space.values(np.zeros((BATCH, len(setup.free))))
    parts = [data.sel("1979", "1989") for data in basins.values()]
    forcing = jax.tree.map(lambda *x: np.stack(x), *(forcing_of(setup.model, data) for data in parts))

    def plain_loss(values, forcing):
        member = assemble(setup.model, values, 1.0)
        return (flow_series(member.dynamics, member.state, forcing)[1] ** 2).sum()

    def ours(precision, run):
        with use_precision(precision):
            return run(rows, ModelUnits.plain(values))

    rivals = {
        "plain gradient": partial(jax.jit(jax.vmap(jax.grad(plain_loss))), values, forcing),
        "ours, float64": partial(ours, "float64", runs.slopes),
        "ours, float32": partial(ours, "float32", runs.slopes),
        "the misfit alone, float32": partial(ours, "float32", runs.misfits),
    }
    with hj.use_device("cpu:1"):
        for label, seconds in zip(rivals, race(*rivals.values())[1], strict=True):
            print(f"{label}: {1e9 * seconds / BATCH / len(parts[0]):.0f} ns for each basin and step", flush=True)
