"""Read flows, in mm per step, from tables of their square roots at the standard normal values `SCORES`."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from hydrojax.forecasting.correction.regression import QuantileTable
from hydrojax.residuals.predictive.shape import SCORES

# The distribution of a mixture over weathers is worked out at no more than about this many flows.
_MAX_KNOTS = 2000


def flows_at(table: QuantileTable, scores: Float[np.ndarray, "*time member"]) -> Float[np.ndarray, "time member"]:
    """The flows that have the ranks of the standard normal `scores`, which all steps may share.

    They are interpolated linearly in the table. A score beyond its ends counts as the nearer end.
    """
    position = (scores.clip(SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
    below = np.minimum(position.astype(int), len(SCORES) - 2)
    steps = np.arange(len(table))[:, None]
    roots = table[steps, below] + (position - below) * np.diff(table)[steps, below]
    return np.maximum(roots, 0.0) ** 2


def _pooled_roots(
    by_weather: Float[np.ndarray, "weather score"], scores: Float[np.ndarray, " level"]
) -> Float[np.ndarray, " level"]:
    """The square roots of flow at `scores`, in the mixture of one step's forecasts under each weather."""
    knots = np.unique(by_weather)
    stride = len(knots) // _MAX_KNOTS + 1
    knots = np.append(knots[:-1:stride], knots[-1])
    share_below = np.mean([ndtr(np.interp(knots, roots, SCORES)) for roots in by_weather], axis=0)
    return np.interp(scores, ndtri(share_below), knots)


def quantiles(
    tables: Float[np.ndarray, "weather time score"], levels: Sequence[float] | Float[np.ndarray, " level"]
) -> Float[np.ndarray, "time level"]:
    """The flows at these `levels` of probability, over all weathers as equally likely."""
    scores = ndtri(np.asarray(levels))
    if len(tables) == 1:
        return flows_at(tables[0], scores)
    roots = [_pooled_roots(by_weather, scores) for by_weather in tables.swapaxes(0, 1)]
    return np.maximum(roots, 0.0) ** 2
