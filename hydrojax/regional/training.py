"""Train several networks, each of which holds out some of the basins and stops when those no longer gain."""

from operator import itemgetter
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import optax
from jaxtyping import Float, Int

from hydrojax.annotations import AnyArray
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError
from hydrojax.methods.checkpoint import Checkpoint
from hydrojax.methods.driver import Report
from hydrojax.priors.space import Space
from hydrojax.regional import streams
from hydrojax.regional.attributes import Inputs
from hydrojax.regional.kernels import BasinRows, ModelUnits, loss_of
from hydrojax.regional.network import Network, units_of
from hydrojax.regional.runs import BATCH, BasinRuns, RandomStretch

_OPTIMISER = optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(learning_rate=4e-3, weight_decay=0.03))
# Each step sees the inputs with this much noise, in standard deviations, so that no basin can be learnt by heart.
_INPUT_NOISE = 0.4
# The network that is kept is a running mean of those of the steps, in which the latest has this weight.
_WEIGHT_OF_LATEST = 0.02
# Each step runs a stretch of so many days from each basin, after its warm-up.
_STRETCH_DAYS = 1170
# The held-out basins are scored after each round: so many passes over the others, but at least so many steps.
_PASSES_IN_ROUND = 4
_FEWEST_STEPS_IN_ROUND = 25
# A network stops after so many rounds without a new best on its held-out basins.
_PATIENCE_IN_ROUNDS = 6
# A failed run counts as this misfit, which is very bad but does not hide what the other basins did.
_LARGEST_MISFIT = 1e6


class TrainingTask(NamedTuple):
    """What the networks learn from. There is one network for each fold.

    Attributes:
        runs: the basins over the period of training.
        space: the free parameters.
        inputs: the basins' standardised attributes.
        folds: for each basin, the number of the network that holds it out.
        units: how many copies of the model predict a basin's flow.
        seed: of the random numbers.
    """

    runs: BasinRuns
    space: Space
    inputs: Inputs
    folds: Int[np.ndarray, " basin"]
    units: int
    seed: int


class Learner(NamedTuple):
    """The state of one network's training. A checkpoint holds the arrays under the names of these fields.

    Attributes:
        network: as it is after the latest step.
        optimiser: the state of Adam.
        mean: the running mean of the network's weights over the steps.
        best: the `mean` of the round that did best on the held-out basins. It is the outcome of the training.
        best_loss: the mean loss of `best` on those basins.
        rounds_since_best: how many rounds have passed since that one.
    """

    network: Network
    optimiser: optax.OptState
    mean: Network
    best: Network
    best_loss: Float[np.ndarray, ""]
    rounds_since_best: Int[np.ndarray, ""]

    @property
    def has_stopped(self) -> bool:
        """Whether the held-out basins have gained nothing for so long that the training is over."""
        return bool(self.rounds_since_best >= _PATIENCE_IN_ROUNDS)


def new_learner(task: TrainingTask, fold: int) -> Learner:
    """Start the training of the network that holds out this `fold`."""
    key = raw_key(task.seed, streams.INITIAL_WEIGHTS, fold)
    network = Network.untrained(task.inputs.shape[1], len(task.space.names), task.units, key)
    return Learner(
        network=network,
        optimiser=_OPTIMISER.init(network),
        mean=network,
        best=network,
        best_loss=np.array(np.inf),
        rounds_since_best=np.array(0),
    )


@jax.jit
def _adam_step(
    network: Network,
    optimiser: optax.OptState,
    mean: Network,
    space: Space,
    inputs: Float[AnyArray, "basin attribute"],
    unit_gradients: ModelUnits,
) -> tuple[Network, optax.OptState, Network]:
    """Take one step on the mean loss of a batch, and give the new network, optimiser and running mean.

    The gradients with respect to the basins' units come from the model's runs, and are carried back through the network
    here.
    """
    _, pull_back = jax.vjp(lambda network: units_of(network, space, inputs), network)
    (gradient,) = pull_back(jax.tree.map(lambda of_units: of_units / len(inputs), unit_gradients))
    updates, optimiser = _OPTIMISER.update(gradient, optimiser, network)
    network = eqx.apply_updates(network, updates)
    return network, optimiser, optax.incremental_update(network, mean, _WEIGHT_OF_LATEST)


def steps_in_round(basins: int) -> int:
    """Count the steps in a round of a network that learns from so many `basins`."""
    return max(ceil_div(_PASSES_IN_ROUND * basins, BATCH), _FEWEST_STEPS_IN_ROUND)


def _batches_of_round(rows: BasinRows, rng: np.random.Generator) -> Int[np.ndarray, "step basin"]:
    """Choose the basins of each step, by going through the `rows` again and again in a new random order."""
    batch_size = min(BATCH, len(rows))
    steps = steps_in_round(len(rows))
    passes = ceil_div(steps * batch_size, len(rows))
    order = np.concatenate([rng.permutation(rows) for _ in range(passes)])
    return order[: steps * batch_size].reshape(steps, batch_size)


def _held_out_loss(task: TrainingTask, network: Network, fold: int) -> Float[np.ndarray, ""]:
    """Average the loss over both mixtures and over the basins of the `fold`, for the whole period of training."""
    rows = np.flatnonzero(task.folds == fold)
    misfits = task.runs.misfits(rows, units_of(network, task.space, task.inputs[rows]))
    return np.asarray(loss_of(np.minimum(misfits, _LARGEST_MISFIT)).mean(), float)


def train_round(task: TrainingTask, learner: Learner, fold: int, round_number: int) -> Learner:
    """Train the network of a `fold` for one round, and score it on the basins that it holds out.

    The random numbers follow from the seed, the fold and the round's number, so a resumed run equals an unbroken one.
    """
    runs = task.runs
    rng = generator(raw_key(task.seed, streams.TRAINING_ROUNDS, fold, round_number))
    longest_warmup = max(window.skip for window in runs.windows)
    stretch = RandomStretch(longest_warmup + round(_STRETCH_DAYS / runs.catchments[0].dt), rng)
    batches = _batches_of_round(np.flatnonzero(task.folds != fold), rng)

    network, optimiser, mean = learner.network, learner.optimiser, learner.mean
    failed_runs = 0
    for rows in batches:
        inputs = rng.normal(task.inputs[rows], _INPUT_NOISE)
        losses, gradients = runs.slopes(rows, units_of(network, task.space, inputs), stretch)
        network, optimiser, mean = _adam_step(network, optimiser, mean, task.space, inputs, gradients)
        failed_runs += np.isinf(losses).sum()
    if failed_runs > batches.size / 2:
        raise InputError(
            "Most runs of the model have no finite flow or gradient. Narrow its priors, try precision='float64', or "
            "use the functions of docs/extending.md for its powers and roots."
        )

    learner = learner._replace(network=network, optimiser=optimiser, mean=mean)
    loss = _held_out_loss(task, mean, fold)
    if loss < learner.best_loss:
        return learner._replace(best=mean, best_loss=loss, rounds_since_best=np.array(0))
    return learner._replace(rounds_since_best=learner.rounds_since_best + 1)


def _stacked(learners: list[Learner]) -> Learner:
    """Stack the learners along a first axis, since a few large arrays are much quicker to write than many."""
    return jax.tree.map(lambda *arrays: np.stack(arrays), *learners)


def train(task: TrainingTask, most_rounds: int, checkpoint: Checkpoint | None, report: Report) -> list[Learner]:
    """Train the network of each fold until it stops or has had `most_rounds`, going on from any saved `checkpoint`."""
    learners = [new_learner(task, fold) for fold in range(task.folds.max() + 1)]
    rounds_done = 0
    saved = checkpoint.load() if checkpoint else None
    if saved:
        stacked = saved.restore(_stacked(learners))
        learners = [jax.tree.map(itemgetter(fold), stacked) for fold in range(len(learners))]
        rounds_done = saved.steps

    while rounds_done < most_rounds and not all(learner.has_stopped for learner in learners):
        for fold, learner in enumerate(learners):
            if learner.has_stopped:
                continue
            stopped = sum(other.has_stopped for other in learners)
            report(f"round {rounds_done + 1}, {stopped} of {len(learners)} stopped", None)
            learners[fold] = train_round(task, learner, fold, rounds_done)
        rounds_done += 1
        if checkpoint and checkpoint.due():
            checkpoint.save(_stacked(learners), rounds_done)
    if checkpoint:
        checkpoint.save(_stacked(learners), rounds_done)
    return learners
