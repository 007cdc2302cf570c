"""Coherent paths of the flow to come, and the chances, peaks and volumes that follow from them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy.special import ndtri

from hydrojax.data.catchment import Catchment
from hydrojax.data.flow_units import FlowUnit
from hydrojax.forecasting.ahead import view_to_the_end
from hydrojax.forecasting.bare import random_paths
from hydrojax.forecasting.correction.corrector import Corrector
from hydrojax.forecasting.correction.tables import flows_at
from hydrojax.forecasting.record import usable_flows
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.forecasting.tracks import Runner
from hydrojax.forecasting.walk import Moment

Paths = Float[np.ndarray, "member time"]


def _correlated_scores(correlation: np.ndarray, draws: int, source: np.random.Generator) -> np.ndarray:
    """Standard normal scores `(time, member)`. Those of each step are evenly spread, so only their order is random."""
    scores = np.linalg.cholesky(correlation) @ source.standard_normal((len(correlation), draws))
    return ndtri((scores.argsort(axis=1).argsort(axis=1) + 0.5) / draws)


@np.errstate(all="ignore")
def draw_paths(
    setup: ForecastSetup,
    records: Sequence[Catchment],
    moment: Moment,
    steps: np.ndarray,
    draws: int,
    source: np.random.Generator,
) -> Paths:
    """So many `draws`, in mm per step, over consecutive `steps` ahead of `moment`. The `records` take turns."""
    weathers, now, stop = np.arange(draws) % len(records), moment.swarm.steps, int(steps[-1]) + 1
    if moment.sample is None:
        observed = usable_flows(setup, records[0])
        view = view_to_the_end(setup, [Runner(setup, record, observed) for record in records], moment.swarm, stop)
        paths = random_paths(setup, view, int(np.sum(~np.isnan(observed))), weathers, source)[:, steps - now]
        return paths if records[0].signed_flow else np.maximum(paths, 0.0)
    corrector = Corrector(setup, records, moment.sample, stop)
    scores = _correlated_scores(corrector.correlation(steps - now + 1), draws, source)
    paths = np.empty((draws, len(steps)))
    for weather, table in enumerate(corrector.tables(steps, steps)):
        paths[weathers == weather] = flows_at(table, scores[:, weathers == weather]).T
    return paths


def described(paths: Paths, time: pd.DatetimeIndex, thresholds: np.ndarray, unit: FlowUnit) -> xr.Dataset:
    """What `Forecast.members` returns, from `paths` and `thresholds` in mm per step."""
    above, flow_unit = paths > thresholds[:, None, None], {"units": unit.name}
    variables = {
        "flow": (("member", "time"), unit.from_depth(paths), flow_unit),
        "peak": ("member", unit.from_depth(paths.max(axis=1)), flow_unit),
        "peak_time": ("member", time[paths.argmax(axis=1)].to_numpy()),
        "volume": ("member", unit.volume.from_depth(paths.sum(axis=1)), {"units": unit.unit.amount}),
        "chance": (("threshold", "time"), above.mean(axis=1)),
        "chance_any": ("threshold", above.any(axis=2).mean(axis=1)),
    }
    return xr.Dataset(variables, {"time": time.to_numpy(), "threshold": unit.coordinate(thresholds)})
