"""Learn from many gauged basins how a model's parameters follow their attributes."""

from collections.abc import Mapping, Sequence

import pandas as pd

from hydrojax.annotations import Json
from hydrojax.data.basins import Basins, places_in
from hydrojax.data.times import Period, count_steps, show_step
from hydrojax.engine.hardware import use_precision
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import warn
from hydrojax.files import PathLike, fingerprint
from hydrojax.methods.checkpoint import Checkpoint
from hydrojax.methods.progress import progress_bar
from hydrojax.models.base import Model
from hydrojax.regional import streams
from hydrojax.regional.attributes import KnownAttributes
from hydrojax.regional.held_out import HeldOut
from hydrojax.regional.network import values_at
from hydrojax.regional.peers import Peers, Positions, calibrate_each, calibrate_one_for_all, on_sphere
from hydrojax.regional.priors import spreads
from hydrojax.regional.region import Region
from hydrojax.regional.setup import RegionOptions, RegionSetup, first_record, show_period
from hydrojax.regional.training import Learner, TrainingTask, train
from hydrojax.registry import to_plain, user_source_code

# Each basin's own calibration starts at random about the network's logits, with this standard deviation. A parameter
# that the flow says nothing about stays where it started, and so gets a wide prior.
_START_SCATTER = 1.0


def positions_of(basins: Basins, known: KnownAttributes, table: pd.DataFrame) -> Positions:
    """Place the basins that have a row in `table`, so that their neighbours can be found.

    They are placed on the earth if all `basins` have a latitude and a longitude, and otherwise by their standardised
    attributes in `table`.
    """
    places = places_in(basins.attributes)
    return known.inputs(table) if places is None else on_sphere(places.loc[table.index])


def _settings(setup: RegionSetup, options: RegionOptions, basins: Basins) -> dict[str, Json]:
    """Make `Region.settings`, with the periods as text and the warm-up in steps."""
    step = first_record(basins).step
    settings = {
        "model": setup.model,
        "priors": setup.free,
        "fixed": setup.fixed,
        "step": show_step(step),
        **options._asdict(),
        "warmup": count_steps("warmup", setup.warmup, step),
    }
    return to_plain(settings | {"period": show_period(options.period), "validate": show_period(options.validate)})


def _checkpoint(path: PathLike, settings: Mapping[str, Json], model: Model, task: TrainingTask) -> Checkpoint:
    """Make the checkpoint of a training. It may go on with more rounds, or with another period to validate on."""
    binding_settings = {name: value for name, value in settings.items() if name not in ("rounds", "validate")}
    identity = {
        "data": [fingerprint([data.time.to_numpy(), data.series()]) for data in task.runs.catchments],
        "attributes": task.inputs,
        "settings": [binding_settings, user_source_code(model)],
    }
    return Checkpoint(path, identity)


def _training_warnings(scores: pd.DataFrame, learners: Sequence[Learner]) -> list[str]:
    """Warn of networks that were cut short, and of networks that have learnt nothing useful from the attributes."""
    warnings = []
    unfinished = sum(not learner.has_stopped for learner in learners)
    if unfinished:
        warnings.append(f"{unfinished} of the networks were still gaining when the rounds ran out. Give more rounds.")
    medians = scores.median()
    if not medians["network"] > medians["one_set"]:
        warnings.append(
            "On held-out basins the network does no better than one set of parameters for all. Give more basins, or "
            "attributes that say more about them."
        )
    return warnings


def learn(
    basins: Basins, setup: RegionSetup, options: RegionOptions, checkpoint: PathLike | None, progress: bool | None
) -> tuple[Region, Peers]:
    """Do the work of `regionalize` on basins that are all gauged. The peers that were fitted are returned too."""
    known = KnownAttributes.of(basins)
    settings = _settings(setup, options, basins)
    space = setup.space
    rng = generator(raw_key(options.seed, streams.FOLDS_AND_PEERS))
    with use_precision(options.precision), progress_bar("regionalize", progress) as report:
        training_runs = setup.runs(basins, options.period)
        scored_runs = training_runs if options.validate is None else setup.runs(basins, options.validate)

        # Train a network for each fold of the basins.
        folds = rng.permutation(len(basins)) % options.networks
        task = TrainingTask(training_runs, space, known.inputs(known.table), folds, options.units, options.seed)
        store = None if checkpoint is None else _checkpoint(checkpoint, settings, setup.model, task)
        learners = train(task, options.rounds, store, report)
        networks = tuple(learner.best for learner in learners)
        held_out = HeldOut(task, networks)

        # Calibrate the peers, starting from what the networks predict.
        predicted_logits = held_out.plain_logits()
        local_logits = calibrate_each(training_runs, space, rng.normal(predicted_logits, _START_SCATTER), report)
        report("scoring the held-out basins", None)
        one_for_all = calibrate_one_for_all(training_runs, space, predicted_logits.mean(axis=0), rng)
        peers = Peers(one_for_all, local_logits)

        # See how each basin fares when it is treated as ungauged.
        bands = held_out.bands()
        peer_scores = peers.scores_on_gauged(scored_runs, space, positions_of(basins, known, known.table))
        scores = pd.DataFrame(held_out.scores(scored_runs, bands) | peer_scores, known.table.index)
        importance = held_out.importance(list(known.table))

    region = Region(
        scores=scores,
        importance=importance,
        settings=settings,
        warnings=known.warnings() + _training_warnings(scores, learners),
        _known=known,
        _networks=networks,
        _bands=bands,
        _spreads=spreads(setup.free, values_at(space, predicted_logits), values_at(space, local_logits)),
        _given_model=setup.model,
    )
    return region, peers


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

    The region that comes of it predicts rivers without a gauge. It needs at least 10 basins that have 180 days of
    observed flow in the period. Any other basin is left out with a warning.

    Args:
        basins: the gauged basins with their attributes, as `read_basins` returns them. Attributes of climate that their
            table lacks are computed from the forcing.
        model: any model that has gradients, or its name. The default is HBV, or GR4J if a basin has no temperature.
        period: the period to learn from, as `(start, end)` with both included. The default is all that follows each
            basin's warm-up.
        validate: a period in which the held-out basins are scored. By default they are scored in `period`.
        warmup: the number of steps, or the duration, that the model runs before a period. The default is "365D".
        seed: the seed of the random numbers. The default is 0.
        priors: other bounds `(low, high)` for any of the parameters, by name. By default each has the model's own.
        fixed: the values of any parameters that are to be the same in all basins, by name. By default only those that
            the model itself fixes are.
        units: how many copies of the model run in parallel on a basin, each with its own parameters. It is from 1 to
            32, and 4 by default.
        networks: how many networks are trained and averaged, from 2 to 10. The default is 5. Each holds out its share
            of the basins, which tell it when to stop, and show the errors to expect.
        rounds: the most rounds that a network is trained for. The default is 100. A round is four passes over the
            basins, but at least 25 steps of up to 64 basins.
        precision: that of the training, which is "float32" by default or "float64". Predictions are always made in
            "float64".
        checkpoint: a file that is written as training goes on. If it exists, training goes on from it. By default there
            is none.
        progress: whether to show a progress bar. By default one is shown on a terminal.

    Returns:
        The region, with the trained networks and their scores on the basins that they held out.

    Example:
        >>> region = hj.regionalize(hj.datasets.synthetic_basins(), "hymod")  # doctest: +SKIP
        >>> region.scores.median()  # doctest: +SKIP
    """
    options = RegionOptions(period, validate, seed, units, networks, rounds, precision)
    options.check()
    setup = RegionSetup.of(basins, model, warmup, priors, fixed)
    gauged, basin_warnings = setup.gauged(basins, period)
    for text in basin_warnings:
        warn(text)
    region, _ = learn(gauged, setup, options, checkpoint, progress)
    region.warnings.extend(basin_warnings)
    return region
