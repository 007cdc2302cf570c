"""Cross-validation: score whole regionalisations on basins that had no part in them."""

import inspect
from collections.abc import Mapping
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Int
from scipy.cluster.vq import kmeans2

from hydrojax.data.basins import Basins, places_in
from hydrojax.data.times import Period
from hydrojax.engine.hardware import use_precision
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_choice, check_count, warn
from hydrojax.models.base import Model
from hydrojax.regional import streams
from hydrojax.regional.bands import ScaledRun
from hydrojax.regional.peers import Peers, on_sphere
from hydrojax.regional.region import Region
from hydrojax.regional.regionalize import learn, positions_of, regionalize
from hydrojax.regional.setup import FEWEST_BASINS, RegionOptions, RegionSetup

_CLUSTERING_ITERATIONS = 50


class CrossValidationOptions(TypedDict, total=False):
    """The keyword arguments of `regionalize` that `cross_validate` passes on. That function has their defaults."""

    period: Period | None
    validate: Period | None
    warmup: int | str
    seed: int
    priors: Mapping[str, tuple[float, float]] | None
    fixed: Mapping[str, float] | None
    units: int
    networks: int
    rounds: int
    precision: str
    progress: bool | None


def _clusters_of_nearby_basins(basins: Basins, count: int, rng: np.random.Generator) -> Int[np.ndarray, " basin"]:
    """Divide the basins into so many clusters by k-means on their places, and give the cluster of each."""
    places = places_in(basins.attributes)
    if places is None:
        raise InputError("Folds by regions need each basin's latitude and longitude. Add them to the attributes.")
    _, clusters = kmeans2(on_sphere(places), count, iter=_CLUSTERING_ITERATIONS, minit="++", rng=rng)
    return clusters


def folds_of(basins: Basins, by: str, count: int, seed: int) -> pd.Series:
    """Give each basin its fold, by id. `by` is as in `cross_validate`, and `count` is its `folds`."""
    check_choice("way to make folds:", by, ["random", "regions", *basins.attributes])
    check_count("folds", count, 2, len(basins))
    rng = generator(raw_key(seed, streams.CROSS_VALIDATION_FOLDS))
    if by == "random":
        labels = rng.permutation(len(basins)) % count
    elif by == "regions":
        labels = _clusters_of_nearby_basins(basins, count, rng)
    else:
        labels = basins.attributes[by].to_numpy()
    folds = pd.Series(labels, basins.attributes.index, name="fold")
    if folds.isna().any():
        raise InputError(f"The basin {folds.isna().idxmax()} has no {by}, and so no fold. Give it one.")
    fewest = len(folds) - folds.value_counts().max()
    if fewest < FEWEST_BASINS:
        raise InputError(
            f"The largest fold leaves {fewest} basins to learn from, and {FEWEST_BASINS} are needed. Give more folds."
        )
    return folds


def _scores_of_unseen(
    region: Region, peers: Peers, setup: RegionSetup, options: RegionOptions, basins: Basins, ids: pd.Index
) -> pd.DataFrame:
    """Score a region and its peers on the basins of these `ids`, which they have not seen."""
    known = region._known
    unseen = basins.select(ids)
    rows = [known.row_of_new_basin(unseen.attributes.loc[basin], data) for basin, data in unseen.items()]
    table = pd.concat(rows).set_axis(ids)
    scored_period = options.period if options.validate is None else options.validate
    with use_precision(options.precision):
        runs = setup.runs(unseen, scored_period)
        gauged_positions = positions_of(basins, known, known.table)
        unseen_positions = positions_of(basins, known, table)
        scores = pd.DataFrame(peers.scores_on_unseen(runs, setup.space, gauged_positions, unseen_positions), ids)

    for basin, data, window, inputs in zip(ids, runs.catchments, runs.windows, known.inputs(table), strict=True):
        if np.isnan(scores.loc[basin, "one_set"]):  # The basin has too little flow in the period.
            continue
        flow = region._network_flows(data, window, inputs[None]).mean(axis=0)
        observed = window.flow(data)
        mean_squared_error = np.nanmean((flow[window.skip :] - observed) ** 2)
        scores.loc[basin, "network"] = 1 - mean_squared_error / np.nanvar(observed)
        scores.loc[basin, "coverage"] = region._bands.coverage(ScaledRun.of(flow, data, window), observed)
    return scores


def cross_validate(
    basins: Basins,
    model: Model | str | None = None,
    *,
    folds: int = 5,
    by: str = "random",
    **options: Unpack[CrossValidationOptions],
) -> pd.DataFrame:
    """Regionalize once for each fold without its basins, and score those as if they were ungauged.

    It is a stricter test than `Region.scores`, whose held-out basins have still told the networks when to stop, and
    have shaped the bands. It takes about as long as one `regionalize` for each fold.

    Args:
        basins: the gauged basins with their attributes, as `read_basins` returns them.
        model: any model that has gradients, or its name. The default is HBV, or GR4J if a basin has no temperature.
        folds: how many folds the basins are divided into, unless `by` names an attribute. The default is 5.
        by: how the folds are made. It is "random" by default, "regions" for clusters of nearby basins, or the name of
            an attribute, each of whose values is a fold.
        **options: any other argument of `regionalize` except `checkpoint`. The basins are scored on `validate` if that
            is given.

    Returns:
        A row for each basin, with its `fold` and the columns of `Region.scores`.

    Example:
        >>> scores = hj.cross_validate(hj.datasets.synthetic_basins(), "hymod", by="regions")  # doctest: +SKIP
        >>> scores[["network", "neighbours", "one_set"]].median()  # doctest: +SKIP
    """
    signature = inspect.signature(regionalize).parameters
    arguments = {name: signature[name].default for name in CrossValidationOptions.__annotations__}
    for name in options:
        check_choice("option of cross_validate:", name, arguments)
    arguments.update(options)
    region_options = RegionOptions(*(arguments[name] for name in RegionOptions._fields))
    region_options.check()
    setup = RegionSetup.of(basins, model, arguments["warmup"], arguments["priors"], arguments["fixed"])
    gauged, basin_warnings = setup.gauged(basins, region_options.period)
    fold_by_basin = folds_of(gauged, by, folds, region_options.seed)

    warnings = set(basin_warnings)
    scores_by_fold = []
    local_scores = pd.Series(dtype=float)
    for ids in fold_by_basin.groupby(fold_by_basin).groups.values():
        other_basins = gauged.select(fold_by_basin.index.drop(ids))
        region, peers = learn(other_basins, setup, region_options, None, arguments["progress"])
        scores_by_fold.append(_scores_of_unseen(region, peers, setup, region_options, gauged, ids))
        # A basin is calibrated on its own flow only where it is learnt from, so its local score is from another fold.
        local_scores = region.scores["local"].combine_first(local_scores)
        warnings.update(region.warnings)
    for text in sorted(warnings):
        warn(text)
    scores = pd.concat(scores_by_fold).assign(local=local_scores, fold=fold_by_basin)
    return scores.reindex(fold_by_basin.index, columns=["fold", *region.scores])
