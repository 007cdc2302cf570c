"""Train several networks, each of which holds out some of the basins and stops when those no longer gain."""

from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import optax
from jax import Array

from hydrojax.annotations import AnyArray
from hydrojax.engine.members import ceil_div
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError
from hydrojax.methods.checkpoint import Checkpoint
from hydrojax.priors import Space
from hydrojax.regional.attributes import Inputs
from hydrojax.regional.network import Network, units_of
from hydrojax.regional.runs import BATCH, BasinRuns, Rows, Units, loss_of

_OPTIMISER = optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(4e-3, weight_decay=0.03))
# Each step sees the inputs with this much noise, in standard deviations, so that no basin can be learnt by heart.
_NOISE = 0.4
# The network that is kept is a running mean of those of the steps, which forgets this share at each.
_FORGOTTEN = 0.02
# Each step runs a stretch of so many days from each basin, after its warm-up.
_STRETCH_DAYS = 1170
# The held-out basins are scored after each round: so many passes over the others, but at least so many steps.
_PASSES_IN_ROUND, _FEWEST_STEPS_IN_ROUND = 4, 25
_PATIENCE_IN_ROUNDS = 6
_LARGEST_MISFIT = 1e6


class Task(NamedTuple):
    """What is learnt. `folds` has for each basin the number of the network that holds it out."""

    runs: BasinRuns
    space: Space
    inputs: Inputs
    folds: Rows
    units: int
    seed: int

    def held_out(self, fold: int) -> Rows:
        return np.flatnonzero(self.folds == fold)


class Learner(NamedTuple):
    """The state of one network's training. `best` is the running `mean` that did best on the held-out basins."""

    network: Network
    optimiser: optax.OptState
    mean: Network
    best: Network
    best_loss: np.ndarray
    rounds_since_best: np.ndarray

    @property
    def has_stopped(self) -> bool:
        return bool(self.rounds_since_best >= _PATIENCE_IN_ROUNDS)


def new_learner(task: Task, fold: int) -> Learner:
    network = Network.untrained(task.inputs.shape[1], len(task.space.names), task.units, raw_key(task.seed, 1, fold))
    return Learner(network, _OPTIMISER.init(network), network, network, np.array(np.inf), np.array(0))


@jax.jit
def _updated(
    network: Network, state: optax.OptState, mean: Network, space: Space, inputs: AnyArray, slopes: Units
) -> tuple[Network, optax.OptState, Network]:
    """After one step down the `slopes` of the basins that have these `inputs`."""
    pull_back = jax.vjp(lambda network: units_of(network, space, inputs), network)[1]
    (gradient,) = pull_back(jax.tree.map(lambda slope: slope / len(inputs), slopes))
    updates, state = _OPTIMISER.update(gradient, state, network)
    network = eqx.apply_updates(network, updates)
    return network, state, optax.incremental_update(network, mean, _FORGOTTEN)


def mean_loss(misfits: np.ndarray) -> Array:
    """Over basins and mixtures. A failed run counts as very bad, but does not hide what the others did."""
    return loss_of(np.minimum(misfits, _LARGEST_MISFIT)).mean()


def steps_in_round(basins: int) -> int:
    """For a network that learns from so many `basins`."""
    return max(ceil_div(_PASSES_IN_ROUND * basins, BATCH), _FEWEST_STEPS_IN_ROUND)


def train_round(task: Task, learner: Learner, fold: int, number: int) -> Learner:
    """The `learner` of a `fold` after its round of this `number`, which alone decides the random numbers."""
    runs, random = task.runs, generator(raw_key(task.seed, 2, fold, number))
    seen = np.flatnonzero(task.folds != fold)
    size, steps = min(BATCH, len(seen)), steps_in_round(len(seen))
    stretch = max(window.skip for window in runs.windows) + round(_STRETCH_DAYS / runs.catchments[0].dt)
    order = np.concatenate([random.permutation(seen) for _ in range(ceil_div(steps * size, len(seen)))])
    network, state, mean, failed = learner.network, learner.optimiser, learner.mean, 0
    for rows in order[: steps * size].reshape(steps, size):
        inputs = random.normal(task.inputs[rows], _NOISE)
        losses, slopes = runs.slopes(rows, units_of(network, task.space, inputs), (stretch, random))
        network, state, mean = _updated(network, state, mean, task.space, inputs, slopes)
        failed += np.isinf(losses).sum()
    if failed > steps * size / 2:
        raise InputError(
            "Most runs of the model have no finite flow or gradient. Narrow its priors, try precision='float64', or "
            "use the functions of docs/extending.md for its powers and roots."
        )
    held_out = task.held_out(fold)
    loss = np.asarray(mean_loss(runs.misfits(held_out, units_of(mean, task.space, task.inputs[held_out]))), float)
    if loss < learner.best_loss:
        return Learner(network, state, mean, mean, loss, np.array(0))
    return Learner(network, state, mean, learner.best, learner.best_loss, learner.rounds_since_best + 1)


def _stacked(learners: list[Learner]) -> Learner:
    """A file of a few large arrays is much quicker to write than one of many."""
    return jax.tree.map(lambda *x: np.stack(x), *learners)


def train(
    task: Task, most_rounds: int, checkpoint: Checkpoint | None, report: Callable[[str, float | None], None]
) -> list[Learner]:
    """A learner for each fold, after it has stopped or has had `most_rounds`. It goes on from a `checkpoint`."""
    learners, done = [new_learner(task, fold) for fold in range(task.folds.max() + 1)], 0
    if checkpoint and (saved := checkpoint.load()):
        stacked, done = saved.restore(_stacked(learners)), saved.steps
        learners = [jax.tree.map(itemgetter(fold), stacked) for fold in range(len(learners))]
    while done < most_rounds and not all(learner.has_stopped for learner in learners):
        for fold, learner in enumerate(learners):
            if not learner.has_stopped:
                report(f"round {done + 1}, {sum(x.has_stopped for x in learners)} of {len(learners)} stopped", None)
                learners[fold] = train_round(task, learner, fold, done)
        done += 1
        if checkpoint and checkpoint.due():
            checkpoint.save(_stacked(learners), done)
    if checkpoint:
        checkpoint.save(_stacked(learners), done)
    return learners
