"""Forecasts at every lead from every step of a record, in one pass and with the weather that was observed."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.data.catchment import Catchment
from hydrojax.forecasting import bare
from hydrojax.forecasting.ahead import Contenders, Sight, View, flow_onwards
from hydrojax.forecasting.correction import tables
from hydrojax.forecasting.correction.corrector import Corrector
from hydrojax.forecasting.predictive import EVEN_LEVELS
from hydrojax.forecasting.record import usable_flows
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.forecasting.tracks import Runner, Track
from hydrojax.forecasting.walk import Moment, Report, walk
from hydrojax.results.verification import crps_of_sorted

Moments = Iterator[tuple[Moment, Track]]


class _Batch(NamedTuple):
    """Forecasts of the steps `target` at one `lead`: their quantiles, and even samples in rising order."""

    target: np.ndarray
    lead: int
    quantiles: Float[np.ndarray, "time quantile"]
    members: Float[np.ndarray, "time member"]


class Hindcasts(NamedTuple):
    """For each step that is forecast and each lead; NaN where that forecast would have come before the first."""

    flow: Float[np.ndarray, "time lead quantile"]
    crps: Float[np.ndarray, "time lead"]
    chance: Float[np.ndarray, "time lead threshold"]


def _corrected(setup: ForecastSetup, data: Catchment, moments: Moments, leads: int, stop: int) -> Iterator[_Batch]:
    for _, sharing in groupby(moments, lambda pair: pair[0].sample and pair[0].sample.step):
        steps = {moment.swarm.steps: moment.sample for moment, _ in sharing}
        issued, sample = np.array(list(steps)), steps[min(steps)]
        assert sample is not None
        corrector = Corrector(setup, [data], sample, min(int(issued[-1]) + leads, stop))
        for lead in range(1, leads + 1):
            if len(target := issued[issued + lead <= stop] + lead - 1):
                found = corrector.tables(target - lead + 1, target)
                yield _Batch(target, lead, *(tables.quantiles(found, x) for x in (setup.quantiles, EVEN_LEVELS)))


def _of_bare(setup: ForecastSetup, run: Runner, moments: Moments, leads: int, observed: np.ndarray) -> Iterator[_Batch]:
    observations, followed = np.append(0, np.cumsum(~np.isnan(observed))), None
    for (swarm, _), track in moments:
        if track is not followed:
            reach = min((swarm.chunk + 1) * setup.chunk + leads - 1, len(observed))
            flow, followed = flow_onwards(setup, run, swarm, track, reach), track
        count = min(leads, len(observed) - swarm.steps)
        view = View.on(setup, swarm, track, flow, count)
        for first in range(0, count, view.steps_at_once):
            sights = [Sight(view, ahead) for ahead in range(first, min(first + view.steps_at_once, count))]
            found = bare.forecasts(setup, Contenders.at(sights), observations)
            for sight, quantiles, members in zip(sights, found.quantiles, found.members, strict=True):
                yield _Batch(np.array([sight.step]), sight.ahead + 1, quantiles[None], members[None])


@np.errstate(all="ignore")  # Failed particles are −∞.
def hindcasts(
    setup: ForecastSetup,
    data: Catchment,
    start: Moment,
    steps: range,
    leads: int,
    thresholds: np.ndarray,
    report: Report,
) -> Hindcasts:
    """The forecasts of these `steps` by a forecast that goes on from `start`. `thresholds` are in mm per step."""
    observed = usable_flows(setup, data)
    run, first = Runner(setup, data, observed), max(steps.start - leads + 1, setup.warmup)
    moments = (
        (moment, track)
        for moment, track in walk(setup, data, run, start, steps.stop, report)
        if track is not None and moment.swarm.steps >= first
    )
    if start.sample:
        batches = _corrected(setup, data, moments, leads, steps.stop)
    else:
        batches = _of_bare(setup, run, moments, leads, observed[: steps.stop])
    sizes = [(len(setup.quantiles),), (), (len(thresholds),)]
    found = Hindcasts(*(np.full((len(steps), leads, *size), np.nan) for size in sizes))
    for target, lead, quantiles, members in batches:
        wanted, floor = target >= steps.start, -np.inf if data.signed_flow else 0.0
        place, members = (target[wanted] - steps.start, lead - 1), np.maximum(members[wanted], floor).T
        found.flow[place] = np.maximum(quantiles[wanted], floor)
        found.crps[place] = crps_of_sorted(observed[target[wanted]], members)[0]
        found.chance[place] = np.mean(members[..., None] > thresholds, axis=0)
    return found
