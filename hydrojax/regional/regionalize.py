"""Learn from many gauged basins how a model's parameters follow their attributes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrojax.data.basins import Basins, places_in
from hydrojax.data.times import Period, count_steps, show_step
from hydrojax.engine.hardware import use_precision
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import check_choice, check_count, warn
from hydrojax.files import PathLike, fingerprint
from hydrojax.limits import MAX_SEED
from hydrojax.methods.checkpoint import Checkpoint
from hydrojax.methods.progress import progress_bar
from hydrojax.models.base import Model
from hydrojax.regional import peers, priors
from hydrojax.regional.attributes import Known
from hydrojax.regional.held_out import HeldOut
from hydrojax.regional.network import values_at
from hydrojax.regional.region import Region
from hydrojax.regional.setup import FEWEST_BASINS, RegionSetup, show_period
from hydrojax.regional.training import Task, train
from hydrojax.registry import own_code, to_plain

# Each basin's own calibration starts this far from the network's logits. A parameter that the flow says nothing about
# stays there, and so gets a wide prior.
_START_SCATTER = 1.0
_MOST_UNITS = 32


class RegionOptions(NamedTuple):
    """The arguments of `regionalize` that `RegionSetup` does not hold."""

    period: Period | None
    validate: Period | None
    seed: int
    units: int
    networks: int
    rounds: int
    precision: str

    def check(self) -> None:
        check_count("seed", self.seed, 0, MAX_SEED)
        check_count("units", self.units, 1, _MOST_UNITS)
        check_count("networks", self.networks, 2, FEWEST_BASINS)
        check_count("rounds", self.rounds)
        check_choice("precision", self.precision, ("float32", "float64"))


def points_of(basins: Basins, known: Known, table: pd.DataFrame) -> np.ndarray:
    """Between which nearness is measured: the places of the `basins`, or else their attributes in `table`."""
    places = places_in(basins.attributes)
    return known.inputs(table) if places is None else peers.on_sphere(places.loc[table.index])


def _settings(setup: RegionSetup, options: RegionOptions, basins: Basins) -> dict[str, object]:
    step = next(iter(basins.values())).step
    settings = {"model": setup.model, "priors": setup.free, "fixed": setup.fixed, "step": show_step(step)}
    settings |= options._asdict() | {"warmup": count_steps("warmup", setup.warmup, step)}
    return to_plain(settings | {"period": show_period(options.period), "validate": show_period(options.validate)})


def _checkpoint(path: PathLike, settings: dict[str, object], setup: RegionSetup, task: Task) -> Checkpoint:
    """A run may go on with more rounds, or with another period to validate on."""
    same = {name: x for name, x in settings.items() if name not in ("rounds", "validate")}
    data = [fingerprint([data.time.to_numpy(), data.series()]) for data in task.runs.catchments]
    return Checkpoint(path, {"data": data, "attributes": task.inputs, "settings": [same, own_code(setup.model)]})


def _doubts(scores: pd.DataFrame, unfinished: int) -> list[str]:
    found, medians = [], scores.median()
    if unfinished:
        found.append(f"{unfinished} of the networks were still gaining when the rounds ran out. Give more rounds.")
    if not medians["network"] > medians["one_set"]:
        found.append(
            "On held-out basins the network does no better than one set of parameters for all. Give more basins, or "
            "attributes that say more about them."
        )
    return found


def learn(
    basins: Basins, setup: RegionSetup, options: RegionOptions, checkpoint: PathLike | None, progress: bool | None
) -> tuple[Region, peers.Peers]:
    """The region of `regionalize` for `basins` that are all gauged, and the peers that were fitted beside it."""
    known, settings, space = Known.of(basins), _settings(setup, options, basins), setup.space
    random = generator(raw_key(options.seed, 0))
    with use_precision(options.precision), progress_bar("regionalize", progress) as report:
        runs = setup.runs(basins, options.period)
        scored = runs if options.validate is None else setup.runs(basins, options.validate)
        folds = random.permutation(len(basins)) % options.networks
        task = Task(runs, space, known.inputs(known.table), folds, options.units, options.seed)
        store = None if checkpoint is None else _checkpoint(checkpoint, settings, setup, task)
        learners = train(task, options.rounds, store, report)
        networks = tuple(learner.best for learner in learners)

        held_out = HeldOut(task, networks)
        predicted = held_out.plain_logits()
        own = peers.own_sets(runs, space, random.normal(predicted, _START_SCATTER), report)
        report("scoring the held-out basins", None)
        others = peers.Peers(peers.one_set(runs, space, predicted.mean(axis=0), random), own)
        bands = held_out.bands()
        of_peers = others.scores(scored, space, points_of(basins, known, known.table))
        scores = pd.DataFrame(held_out.scores(scored, bands) | of_peers, known.table.index)
        importance = held_out.importance(list(known.table))

    spreads = priors.spreads(setup.free, values_at(space, predicted), values_at(space, own))
    warnings = known.warnings() + _doubts(scores, sum(not learner.has_stopped for learner in learners))
    return Region(scores, importance, settings, warnings, known, networks, bands, spreads, setup.model), others


def regionalize(
    basins: Basins,
    model: Model | str | None = None,
    *,
    period: Period | None = None,
    validate: Period | None = None,
    warmup: int | str = "365D",
    seed: int = 0,
    priors: Mapping[str, tuple[float, float]] | None = None,
    fixed: Mapping[str, float] | None = None,
    units: int = 4,
    networks: int = 5,
    rounds: int = 100,
    precision: str = "float32",
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Region:
    """Train networks that turn a basin's attributes into the parameters of a model, through the model's gradients.

    Args:
        basins: from `read_basins`. Attributes of climate that its table lacks are computed from the forcing.
        model: any that has gradients. The default is HBV, or GR4J if a basin has no temperature.
        period: `(start, end)`, both included, is learnt from. Without it, all that follows each warm-up is.
        validate: a period in which the held-out basins are scored, in place of that one.
        warmup: steps, or a duration, that the model runs before a period.
        seed: of the random numbers.
        priors: for any parameter, other bounds `(low, high)` than its own.
        fixed: values of parameters that are the same in all basins.
        units: how many copies of the model run in parallel on a basin, each with its own parameters.
        networks: how many are trained and averaged. Each holds out its share of the basins, which tell it when to
            stop, and show the errors to expect.
        rounds: the most that a network is trained for. A round is four passes over the basins, or 25 steps.
        precision: of the training. Predictions are always in "float64".
        checkpoint: a file that is written as training goes on. If it exists, training goes on from it.
        progress: whether to show a bar. None shows one on a terminal.
    """
    options = RegionOptions(period, validate, seed, units, networks, rounds, precision)
    options.check()
    setup = RegionSetup.of(basins, model, warmup, priors, fixed)
    gauged, doubts = setup.gauged(basins, period)
    for text in doubts:
        warn(text)
    region = learn(gauged, setup, options, checkpoint, progress)[0]
    region.warnings.extend(doubts)
    return region
