"""What the particles themselves say at each step: the quantiles of their parameters and of their flow.

Many steps are summed up at once. No value depends on which steps share a call, so an update equals an unbroken run.
"""

from collections.abc import Sequence

import numpy as np

from hydrojax.forecasting.ahead import Contenders
from hydrojax.forecasting.predictive import ByLevel, ByStep, places_reaching, total
from hydrojax.forecasting.setup import ForecastSetup


def _quantiles(values: np.ndarray, weights: ByStep, levels: Sequence[float]) -> ByLevel:
    """The smallest value at which the weights reach each level. `values` has one row, or one for each step."""
    order = values.argsort(axis=1)
    in_order = weights[:, order[0]] if len(order) == 1 else np.take_along_axis(weights, order, axis=1)
    picks = np.take_along_axis(order, places_reaching(in_order, levels), axis=1)
    return np.take_along_axis(values, picks, axis=1)


def summarise(setup: ForecastSetup, contenders: Contenders) -> dict[str, np.ndarray]:
    """The columns of the history that describe the `contenders`, by name, with a row for each of their steps."""
    weights, best, levels = contenders.weights, contenders.best[:, None], setup.quantiles
    parameters = [column[None] for column in contenders.values.T] + [contenders.noted(name) for name in setup.derived]
    return {
        "parameters": np.stack([_quantiles(own, weights, levels) for own in parameters], axis=1),
        "best_parameters": np.hstack([np.take_along_axis(own, best, axis=1) for own in parameters]),
        "ess": 1 / total(weights**2),
        "model_flow": _quantiles(contenders.pooled(contenders.flow), contenders.pooled_weights, levels),
    }
