"""Coherent paths of the flow to come, and the chances, peaks and volumes that follow from them."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int
from scipy.special import ndtri

from hydrojax.data.catchment import Catchment
from hydrojax.data.flow_units import FlowUnit
from hydrojax.forecasting import bare
from hydrojax.forecasting.correction.corrector import Corrector
from hydrojax.forecasting.correction.tables import flows_at
from hydrojax.forecasting.filtering import FilterState
from hydrojax.forecasting.projection import project
from hydrojax.forecasting.record import usable_flows
from hydrojax.forecasting.runs import ChunkRunner
from hydrojax.forecasting.setup import ForecastSetup

Paths: TypeAlias = Float[np.ndarray, "member time"]


def _correlated_scores(
    correlation: Float[np.ndarray, "time time"], draws: int, rng: np.random.Generator
) -> Float[np.ndarray, "time member"]:
    """Draw standard normal scores. Those of each step are evenly spread, so only their order is random."""
    scores = np.linalg.cholesky(correlation) @ rng.standard_normal((len(correlation), draws))
    ranks = scores.argsort(axis=1).argsort(axis=1)
    return ndtri((ranks + 0.5) / draws)


@np.errstate(all="ignore")  # Failed particles are −∞.
def draw_paths(
    setup: ForecastSetup,
    records: Sequence[Catchment],
    state: FilterState,
    steps: Int[np.ndarray, " time"],
    draws: int,
    rng: np.random.Generator,
) -> Paths:
    """Draw equally likely paths of flow, in mm per step.

    Under the bare likelihood, a path is one particle with a random run of its errors. Under the robust one, it is read
    from the corrected forecast of each step, at ranks that are correlated between leads as past errors were.

    Args:
        setup: the forecast's set-up.
        records: the record, once for each equally likely weather. The paths take these in turn.
        state: the filter's state after the last observed flow.
        steps: consecutive steps that it has not taken in.
        draws: the number of paths.
        rng: the source of the random numbers.
    """
    weathers = np.arange(draws) % len(records)
    steps_ahead = steps - state.steps
    stop = int(steps[-1]) + 1

    if state.sample is None:
        observed = usable_flows(setup, records[0])
        runners = [ChunkRunner(setup, record, observed) for record in records]
        projection = project(setup, runners, state.particles, stop)
        observations = int(np.sum(~np.isnan(observed)))
        paths = bare.random_paths(setup, projection, observations, weathers, rng)[:, steps_ahead]
        return paths if records[0].signed_flow else np.maximum(paths, 0.0)

    corrector = Corrector(setup, records, state.sample, stop)
    scores = _correlated_scores(corrector.correlation(leads=steps_ahead + 1), draws, rng)
    paths = np.empty((draws, len(steps)))
    for weather, table in enumerate(corrector.tables(issued=steps, target=steps)):
        under_weather = weathers == weather
        paths[under_weather] = flows_at(table, scores[:, under_weather]).T
    return paths


def members_dataset(
    paths: Paths, time: pd.DatetimeIndex, thresholds: Float[np.ndarray, " threshold"], unit: FlowUnit
) -> xr.Dataset:
    """Make what `Forecast.members` returns, in `unit`, from `paths` and `thresholds` in mm per step."""
    is_above = paths > thresholds[:, None, None]
    flow_attrs = {"units": unit.name}
    variables = {
        "flow": (("member", "time"), unit.from_depth(paths), flow_attrs),
        "peak": ("member", unit.from_depth(paths.max(axis=1)), flow_attrs),
        "peak_time": ("member", time[paths.argmax(axis=1)].to_numpy()),
        "volume": ("member", unit.volume.from_depth(paths.sum(axis=1)), {"units": unit.unit.amount}),
        "chance": (("threshold", "time"), is_above.mean(axis=1)),
        "chance_any": ("threshold", is_above.any(axis=2).mean(axis=1)),
    }
    return xr.Dataset(variables, {"time": time.to_numpy(), "threshold": unit.coordinate(thresholds)})
