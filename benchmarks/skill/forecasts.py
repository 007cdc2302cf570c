"""Forecasts of 1 to 7 days over 1990-99 with observed weather: what is measured on one river, and the tables."""

from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

import hydrojax as hj
from benchmarks.skill import peers
from benchmarks.skill.measures import EXTREME_SHARE, held_by, nse_of
from benchmarks.skill.recipes import model_named
from benchmarks.skill.rivers import CALIBRATION, VALIDATION
from benchmarks.skill.tables import markdown, percent

LEADS = range(1, peers.LEADS + 1)
_STORES = ["Prod", "Rout"]
# Both filters perturb the two stores, and the EnKF updates both. Of three settings on the other half, it did best so.
PEERS = {
    "regression": peers.regression,
    "enkf": partial(peers.filtered, method="EnKF", state_enkf=_STORES, state_pert=_STORES),
    "particle_filter": partial(peers.filtered, method="PF", state_pert=_STORES),
    "once": peers.once,
}
RECIPES = ["hindcast", *PEERS]
HELP = "hindcast; bare for likelihood='bare'; paths, which judges the members of 7 days; or " + ", ".join(PEERS)
_CHANCE_EDGES = (0.0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0001)
_DAYS_BETWEEN_PATHS = 29


def _reliability_sums(chance, exceeded, prefix):
    """For each class of chance: how many forecasts fell in it, the sum of their chances, and how many came true."""
    weights = {"forecasts": None, "chances": chance, "events": exceeded.astype(float)}
    sums = {name: np.histogram(chance, _CHANCE_EDGES, weights=x)[0] for name, x in weights.items()}
    return {f"{prefix}_{name}_{k}": x for name, own in sums.items() for k, x in enumerate(own)}


def _own(data, **options):
    found = hj.hindcast(model_named("gr4j"), data, leads=peers.LEADS, period=VALIDATION, progress=False, **options)
    names = ("crps", "nse", "coverage", "coverage_high", "persistence_crps", "persistence_nse")
    measures = {f"{name}_{lead}": found[name].sel(lead=lead) for name in names for lead in LEADS}
    seen = found.dropna("time", subset=["observed"])
    for name, threshold in (("high", seen["threshold"][0]), ("flood", seen["threshold"][-1])):
        chance = seen["chance"].sel(threshold=threshold)
        exceeded = (seen["observed"] > threshold).broadcast_like(chance)
        measures |= _reliability_sums(chance.values.ravel(), exceeded.values.ravel(), name)
    return measures


def _of_members(data, members):
    observed = data.sel(*VALIDATION).flow
    observed, members, measures = observed[~np.isnan(observed)], members[:, ~np.isnan(observed)], {}
    for lead in LEADS:
        own = members[:, :, lead - 1]
        median, held = np.median(own, axis=0), held_by(observed, own)
        measures[f"crps_{lead}"] = hj.verify(observed, own)["crps_fair"]
        measures[f"nse_{lead}"] = nse_of(observed, median)
        measures[f"coverage_{lead}"] = held.mean()
        measures[f"coverage_high_{lead}"] = held[np.argsort(median)[-int(EXTREME_SHARE * len(held)) :]].mean()
    return measures


def _paths(data):
    """Every 29 days, the members of the next 7: do their peak, their volume and their chance of a high flow hold?"""
    first = len(data.sel(None, CALIBRATION[1]))
    now = hj.forecast(model_named("gr4j"), data.isel(0, first), progress=False)
    threshold, rows = np.nanquantile(data.flow[:first], 0.9), []
    for day in range(first, len(data) - peers.LEADS, _DAYS_BETWEEN_PATHS):
        now, week = now.update(data.isel(0, day), progress=False), data.isel(day, day + peers.LEADS)
        if not np.isnan(week.flow).any():
            found = now.members(week, thresholds=threshold, period=(week.time[0], None))
            held = held_by(week.flow.max(), found["peak"].values), held_by(week.flow.sum(), found["volume"].values)
            rows.append((*held, found["chance_any"].item(), week.flow.max() > threshold))
    peaks, volumes, chance, exceeded = np.transpose(rows)
    counts = {"weeks": len(rows), "peaks_held": peaks.sum(), "volumes_held": volumes.sum()}
    return counts | _reliability_sums(chance, exceeded, "any")


def measure(recipe, data):
    """The measures of one of the recipes of `HELP` on one river."""
    own = {"hindcast": _own, "bare": partial(_own, likelihood="bare"), "paths": _paths}
    found = own[recipe](data) if recipe in own else _of_members(data, PEERS[recipe](data))
    return {name: float(value) for name, value in found.items()}


def _by_lead(show):
    return {f"Day {lead}": show(lead) for lead in LEADS}


def _lead_rows(recipes):
    def summary(rivers, name, worst, show):
        return _by_lead(lambda k: f"{show(rivers[f'{name}_{k}'].median())} ({show(rivers[f'{name}_{k}'].agg(worst))})")

    own, rows = recipes["hindcast"], {}
    persistence = own.filter(like="persistence_").rename(columns=lambda name: name.removeprefix("persistence_"))
    others = {name: rivers for name, rivers in recipes.items() if name != "hindcast"} | {"persistence": persistence}
    for name, rivers in ({"hindcast": own} | others).items():
        rows[f"CRPS in mm/d, {name}"] = _by_lead(lambda k, x=rivers: f"{x[f'crps_{k}'].median():.3f}")
    for name, rivers in others.items():
        rows[f"Our CRPS over that of {name}"] = summary(own / rivers, "crps", "max", "{:.2f}".format)
    for name, rivers in ({"hindcast": own} | others).items():
        rows[f"NSE, {name}"] = summary(rivers, "nse", "min", lambda x: f"{x:.3f}")
    for name, sign in (("crps", -1), ("nse", 1)):
        gain = sign * (own - persistence)
        rows[f"Rivers that beat persistence in {name.upper()}"] = _by_lead(
            lambda k, x=gain, n=name: (x[f"{n}_{k}"] > 0).sum()
        )
    for name, label in (("coverage", "90 % band holds"), ("coverage_high", "on the highest 5 % of forecasts")):
        rows[label] = summary(own, name, "min", lambda share: f"{100 * share:.0f} %")
    return markdown(pd.DataFrame(rows).T)


def _reliability_row(rivers, prefix):
    def cell(k):
        count, chances, events = (rivers[f"{prefix}_{name}_{k}"].sum() for name in ("forecasts", "chances", "events"))
        return f"{100 * chances / count:.1f}, {100 * events / count:.1f} ({count:,.0f})" if count else ""

    edges = enumerate(pairwise(_CHANCE_EDGES))
    return {f"{100 * low:.0f}-{100 * high:.0f} %": cell(k) for k, (low, high) in edges}


def table(recipes):
    """Medians over the rivers with the worst in brackets, and the chances given and observed, pooled over rivers."""
    recipes, parts, chances = dict(recipes), [], {}
    paths = recipes.pop("paths", None)
    if "hindcast" in recipes:
        parts += [f"{len(recipes['hindcast'])} rivers", _lead_rows(recipes)]
        chances["The flow of 1 day in 10"] = _reliability_row(recipes["hindcast"], "high")
        chances["The flow of 1 day in 100"] = _reliability_row(recipes["hindcast"], "flood")
    if paths is not None:
        chances["The flow of 1 day in 10, at any time in 7 days"] = _reliability_row(paths, "any")
        peaks, volumes = (percent(paths[name].sum() / paths["weeks"].sum()) for name in ("peaks_held", "volumes_held"))
        parts.append(
            f"Over 7 days on {len(paths)} rivers, the 90 % band holds {peaks} of peaks and {volumes} of volumes."
        )
    return "\n\n".join([*parts, markdown(pd.DataFrame(chances).T)])
