"""Cross-validation: score whole regionalisations on basins that had no part in them."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from hydrojax.data.basins import Basins, places_in
from hydrojax.engine.hardware import use_precision
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_choice, check_count, warn
from hydrojax.models.base import Model
from hydrojax.regional.bands import Simulated
from hydrojax.regional.peers import Peers, on_sphere
from hydrojax.regional.region import Region
from hydrojax.regional.regionalize import RegionOptions, learn, points_of, regionalize
from hydrojax.regional.setup import FEWEST_BASINS, RegionSetup


def folds_of(basins: Basins, by: str, count: int, seed: int) -> pd.Series:
    """The fold of each basin. The arguments are those of `cross_validate`."""
    check_choice("way to make folds:", by, ["random", "regions", *basins.attributes])
    check_count("folds", count, 2, len(basins))
    random, places = generator(raw_key(seed, 5)), places_in(basins.attributes)
    if by == "random":
        folds = random.permutation(len(basins)) % count
    elif by != "regions":
        folds = basins.attributes[by].to_numpy()
    elif places is None:
        raise InputError("Folds by regions need each basin's latitude and longitude. Add them to the attributes.")
    else:
        folds = kmeans2(on_sphere(places), count, iter=50, minit="++", rng=random)[1]
    found = pd.Series(folds, basins.attributes.index, name="fold")
    if found.isna().any():
        raise InputError(f"The basin {found.isna().idxmax()} has no {by}, and so no fold. Give it one.")
    if (fewest := len(found) - found.value_counts().max()) < FEWEST_BASINS:
        raise InputError(
            f"The largest fold leaves {fewest} basins to learn from, and {FEWEST_BASINS} are needed. Give more folds."
        )
    return found


def _scores(
    region: Region, peers: Peers, setup: RegionSetup, options: RegionOptions, basins: Basins, ids: pd.Index
) -> pd.DataFrame:
    """Those of the `basins` of these `ids`, which the `region` has not seen."""
    known, unseen = region._known, basins.select(ids)
    table = pd.concat([known.row(unseen.attributes.loc[basin], data) for basin, data in unseen.items()]).set_axis(ids)
    period = options.period if options.validate is None else options.validate
    with use_precision(options.precision):
        runs = setup.runs(unseen, period)
        points = points_of(basins, known, known.table), points_of(basins, known, table)
        found = pd.DataFrame(peers.scores(runs, setup.space, *points), ids)
    for basin, data, window, inputs in zip(ids, runs.catchments, runs.windows, known.inputs(table), strict=True):
        if not np.isnan(found.loc[basin, "one_set"]):
            flow, observed = region._flows(data, window, inputs[None]).mean(axis=0), window.flow(data)
            found.loc[basin, "network"] = 1 - np.nanmean((flow[window.skip :] - observed) ** 2) / np.nanvar(observed)
            found.loc[basin, "coverage"] = region._bands.coverage(Simulated.of(flow, data, window), observed)
    return found


def cross_validate(
    basins: Basins, model: Model | str | None = None, *, folds: int = 5, by: str = "random", **options: Any
) -> pd.DataFrame:
    """Regionalize once for each fold without its basins, and score them as if they were ungauged.

    Args:
        basins, model: as in `regionalize`.
        folds: how many.
        by: "random"; "regions", which are clusters of nearby basins; or an attribute, each of whose values is a fold.
        options: any other argument of `regionalize` but `checkpoint`. Basins are scored on `validate` if it is given.

    Returns:
        A row for each basin, with its `fold` and the columns of `Region.scores`.
    """
    given = {
        name: x.default for name, x in inspect.signature(regionalize).parameters.items() if x.kind == x.KEYWORD_ONLY
    }
    del given["checkpoint"]
    for name in options:
        check_choice("option of cross_validate:", name, given)
    given |= options
    chosen = RegionOptions(*(given[name] for name in RegionOptions._fields))
    chosen.check()
    setup = RegionSetup.of(basins, model, given["warmup"], given["priors"], given["fixed"])
    basins, doubts = setup.gauged(basins, chosen.period)
    fold_of, parts, local = folds_of(basins, by, folds, chosen.seed), [], pd.Series(dtype=float)
    said = set(doubts)
    for ids in fold_of.groupby(fold_of).groups.values():
        region, peers = learn(basins.select(fold_of.index.drop(ids)), setup, chosen, None, given["progress"])
        parts.append(_scores(region, peers, setup, chosen, basins, ids))
        local = region.scores["local"].combine_first(local)  # A basin's own set comes from a fold that learnt from it.
        said.update(region.warnings)
    for text in sorted(said):
        warn(text)
    return pd.concat(parts).assign(local=local, fold=fold_of).reindex(fold_of.index, columns=["fold", *region.scores])
