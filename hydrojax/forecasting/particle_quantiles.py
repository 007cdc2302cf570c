"""What the particles themselves say at each step: the quantiles of their parameters and of their flow.

Many steps are summed up at once. No value depends on which steps share a call, so an update equals an unbroken run.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from hydrojax.forecasting.mixtures import ByLevel, ByParticle, indices_at_levels, sequential_sum
from hydrojax.forecasting.projection import ActiveParticles
from hydrojax.forecasting.setup import ForecastSetup


def _weighted_quantiles(
    values: Float[np.ndarray, "#step particle"], weights: ByParticle, levels: Sequence[float]
) -> ByLevel:
    """The smallest value at which the weights reach each level. `values` has one row, or one for each step."""
    order = values.argsort(axis=1)
    sorted_weights = weights[:, order[0]] if len(order) == 1 else np.take_along_axis(weights, order, axis=1)
    picks = np.take_along_axis(order, indices_at_levels(sorted_weights, levels), axis=1)
    return np.take_along_axis(values, picks, axis=1)


def describe_particles(setup: ForecastSetup, active: ActiveParticles) -> dict[str, Float[np.ndarray, "step ..."]]:
    """The variables of the history that describe the `active` particles, by name, with a row for each target step."""
    free = [column[None] for column in active.values.T]
    derived = [active.statistic(name) for name in setup.derived_parameters]
    parameters = free + derived
    quantiles = [_weighted_quantiles(values, active.weights, setup.quantiles) for values in parameters]
    of_best = [np.take_along_axis(values, active.best[:, None], axis=1) for values in parameters]
    return {
        "parameters": np.stack(quantiles, axis=1),
        "best_parameters": np.hstack(of_best),
        "ess": 1 / sequential_sum(active.weights**2),
        "model_flow": _weighted_quantiles(active.pooled(active.flow), active.pooled_weights, setup.quantiles),
    }
