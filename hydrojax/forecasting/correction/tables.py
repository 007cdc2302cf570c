"""Read flows, in mm per step, from tables of their square roots at the standard normal values `SCORES`."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from hydrojax.forecasting.correction.regression import Table
from hydrojax.residuals.predictive.shape import SCORES

_MOST_KNOTS = 2000


def flows_at(table: Table, scores: np.ndarray) -> Float[np.ndarray, "time member"]:
    """The flows that have the ranks of the standard normal `scores`, which are `(member,)` or `(time, member)`."""
    position = (scores.clip(SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
    below, steps = np.minimum(position.astype(int), len(SCORES) - 2), np.arange(len(table))[:, None]
    roots = table[steps, below] + (position - below) * np.diff(table)[steps, below]
    return np.maximum(roots, 0.0) ** 2


def _pooled(rows: Float[np.ndarray, "weather score"], scores: np.ndarray) -> np.ndarray:
    """The square roots of flow at `scores` in the mixture of one step's forecasts under each weather."""
    knots = np.unique(rows)
    knots = np.append(knots[: -1 : len(knots) // _MOST_KNOTS + 1], knots[-1])
    share_below = np.mean([ndtr(np.interp(knots, row, SCORES)) for row in rows], axis=0)
    return np.interp(scores, ndtri(share_below), knots)


def quantiles(
    tables: Float[np.ndarray, "weather time score"], levels: Sequence[float] | np.ndarray
) -> Float[np.ndarray, "time level"]:
    """The flows at these `levels` of probability, over all weathers as equally likely."""
    scores = ndtri(np.asarray(levels))
    if len(tables) == 1:
        return flows_at(tables[0], scores)
    return np.maximum([_pooled(rows, scores) for rows in tables.swapaxes(0, 1)], 0.0) ** 2
