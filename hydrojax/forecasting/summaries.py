"""What the particles themselves say at each step: the quantiles of their parameters and of their flow.

Many steps are summed up at once. No value depends on which steps share a call, so an update equals an unbroken run.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.forecasting.ahead import View, still_running
from hydrojax.forecasting.predictive import matters
from hydrojax.forecasting.setup import Setup

ByStep = Float[np.ndarray, "step particle"]


class Sight(NamedTuple):
    """The step that lies so far `ahead` of a `view`, counted from 0."""

    view: View
    ahead: int

    @property
    def step(self) -> int:
        return self.view.swarm.steps + self.ahead


class Summaries(NamedTuple):
    """The `columns` of the history, by name, and the `rows` of the particles that count at any of the steps."""

    columns: dict[str, np.ndarray]
    rows: np.ndarray


def _total(values: ByStep) -> Float[np.ndarray, " step"]:
    """The sum over the particles. Unlike that of `np.sum`, its rounding is the same if zeros are left out."""
    return values.cumsum(axis=1)[:, -1]


def _quantiles(values: np.ndarray, weights: ByStep, levels: Sequence[float]) -> Float[np.ndarray, "step level"]:
    """The smallest value at which the weights reach each level. `values` has one row, or one for each step."""
    order = values.argsort(axis=1)
    in_order = weights[:, order[0]] if len(order) == 1 else np.take_along_axis(weights, order, axis=1)
    wanted = np.asarray(levels)
    places = np.array([reached.searchsorted(wanted) for reached in in_order.cumsum(axis=1)])
    return np.take_along_axis(values, np.take_along_axis(order, places, axis=1), axis=1)


def summarise(setup: Setup, sights: Sequence[Sight]) -> Summaries:
    """Sum up the particles at each of the `sights`, which must all be of the same parameter values."""
    level = np.array([view.level for view, _ in sights])
    flow = np.array([view.flow[:, :, ahead] for view, ahead in sights])
    running = still_running(level, flow)
    log_weights = np.where(running, [view.swarm.log_weights for view, _ in sights], -np.inf)
    best, counts = np.where(running, level, -np.inf).argmax(axis=1), matters(log_weights)
    rows = np.union1d(np.flatnonzero(counts.any(axis=0)), best)

    log_weights, best = log_weights[:, rows], rows.searchsorted(best)[:, None]
    weights = np.where(counts[:, rows], np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), 0.0)
    weights /= _total(weights)[:, None]
    parameters = [column[None] for column in sights[0].view.swarm.values[rows].T]
    parameters += [np.array([view.notes[name][rows] for view, _ in sights]) for name in setup.derived]
    weathers, levels = flow.shape[1], setup.quantiles
    pooled_flow = flow[:, :, rows].reshape(len(sights), -1)
    columns = {
        "parameters": np.stack([_quantiles(own, weights, levels) for own in parameters], axis=1),
        "best_parameters": np.hstack([np.take_along_axis(own, best, axis=1) for own in parameters]),
        "ess": 1 / _total(weights**2),
        "model_flow": _quantiles(pooled_flow, np.tile(weights, weathers) / weathers, levels),
    }
    return Summaries(columns, rows)
