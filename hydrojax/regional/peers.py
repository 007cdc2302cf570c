"""The simpler ways of finding a basin's parameters, with which the networks are compared.

They are one set for all basins, the sets of the nearest gauged basins, and the basin's own calibration. Sets of
parameters are held as the logits that `values_at` takes.
"""

from typing import NamedTuple

import jax
import numpy as np
import optax
import pandas as pd
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from hydrojax.annotations import AnyArray
from hydrojax.methods.driver import Report
from hydrojax.priors.space import Space
from hydrojax.regional.kernels import ModelUnits
from hydrojax.regional.network import values_at
from hydrojax.regional.runs import BATCH, BasinRuns

# Where each basin lies, on the earth or among the attributes. Nearness is the straight distance between these points.
Positions = Float[np.ndarray, "basin axis"]

_NEIGHBOURS = 5
_ADAM_STEPS = 150
_OPTIMISER = optax.adam(optax.cosine_decay_schedule(init_value=0.25, decay_steps=_ADAM_STEPS, alpha=0.02), b2=0.95)


@jax.jit
def _plain_units(space: Space, logits: Float[AnyArray, "basin parameter"]) -> ModelUnits:
    return ModelUnits.plain(values_at(space, logits))


@jax.jit
def _adam_step(
    space: Space, logits: Float[AnyArray, "basin parameter"], state: optax.OptState, unit_gradients: ModelUnits
) -> tuple[Float[AnyArray, "basin parameter"], optax.OptState]:
    """Carry the gradients with respect to the units back to the logits, and take one step down them."""
    _, pull_back = jax.vjp(lambda logits: _plain_units(space, logits), logits)
    (gradient,) = pull_back(unit_gradients)
    updates, state = _OPTIMISER.update(gradient, state)
    return logits + updates, state


def calibrate_each(
    runs: BasinRuns, space: Space, start: Float[np.ndarray, "basin parameter"], report: Report
) -> Float[np.ndarray, "basin parameter"]:
    """Calibrate each basin alone by Adam, from its own logits in `start`, and give the best logits that were met."""
    best_logits = start.copy()
    best_losses = np.full(len(runs), np.inf)
    for first in range(0, len(runs), BATCH):
        report("calibrating each basin alone", first / len(runs))
        rows = np.arange(first, min(first + BATCH, len(runs)))
        logits: AnyArray = start[rows]
        state = _OPTIMISER.init(logits)
        for _ in range(_ADAM_STEPS):
            losses, gradients = runs.slopes(rows, _plain_units(space, logits))
            is_better = losses < best_losses[rows]
            best_logits[rows[is_better]] = np.asarray(logits)[is_better]
            best_losses[rows[is_better]] = losses[is_better]
            logits, state = _adam_step(space, logits, state, gradients)
    return best_logits


def calibrate_one_for_all(
    runs: BasinRuns, space: Space, start: Float[np.ndarray, " parameter"], rng: np.random.Generator
) -> Float[np.ndarray, " parameter"]:
    """Find the logits of the one set that suits all basins best, by Adam from `start` on random batches of basins."""
    logits: AnyArray = start[None]
    state = _OPTIMISER.init(logits)
    batch_size = min(BATCH, len(runs))
    for _ in range(_ADAM_STEPS):
        same_for_all = _plain_units(space, logits).of(np.zeros(batch_size, int))
        rows = rng.choice(len(runs), batch_size, replace=False)
        gradients = runs.slopes(rows, same_for_all).gradients
        mean_gradients = jax.tree.map(lambda gradient: gradient.mean(axis=0, keepdims=True), gradients)
        logits, state = _adam_step(space, logits, state, mean_gradients)
    return np.asarray(logits[0], float)


def on_sphere(places: pd.DataFrame) -> Float[np.ndarray, "basin 3"]:
    """Turn each `latitude` and `longitude` into a point on the unit sphere, where distances rank as on the earth."""
    latitude = np.radians(places["latitude"].to_numpy())
    longitude = np.radians(places["longitude"].to_numpy())
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def _neighbour_count(gauged: Positions) -> int:
    return min(_NEIGHBOURS, len(gauged) - 1)


def _nearest(gauged: Positions, targets: Positions, count: int) -> Int[np.ndarray, "basin neighbour"]:
    """Find the rows of the `count` gauged basins that lie nearest to each of the `targets`, the nearest first."""
    _, rows = KDTree(gauged).query(targets, list(range(1, count + 1)))
    return rows


def _nse_of_mean_flow(
    runs: BasinRuns, space: Space, logits: Float[np.ndarray, "basin set parameter"]
) -> Float[np.ndarray, " basin"]:
    """Run each basin with each of its sets of parameters, and score the mean of those flows."""
    basins, sets, _ = logits.shape
    equal_shares = np.full((basins, 1, sets), 1 / sets)
    units = ModelUnits(values_at(space, logits), {}, equal_shares)
    return 1 - runs.misfits(np.arange(basins), units)[:, 0]


class Peers(NamedTuple):
    """The calibrated logits from which the peers take their parameters.

    Attributes:
        one_for_all: the one set that suits all the gauged basins best.
        local: each gauged basin's own set.
    """

    one_for_all: Float[np.ndarray, " parameter"]
    local: Float[np.ndarray, "basin parameter"]

    def _transferred_scores(
        self, runs: BasinRuns, space: Space, neighbours: Int[np.ndarray, "basin neighbour"]
    ) -> dict[str, Float[np.ndarray, " basin"]]:
        """Score the two peers that need no gauge on the basin itself."""
        return {
            "one_set": _nse_of_mean_flow(runs, space, np.tile(self.one_for_all, (len(runs), 1, 1))),
            "neighbours": _nse_of_mean_flow(runs, space, self.local[neighbours]),
        }

    def scores_on_gauged(
        self, runs: BasinRuns, space: Space, gauged: Positions
    ) -> dict[str, Float[np.ndarray, " basin"]]:
        """Give each gauged basin's NSE with the `one_set`, with its `neighbours`' sets, and with its `local` one.

        Args:
            runs: the basins that the peers were calibrated on, over any period.
            space: the free parameters.
            gauged: the positions of those basins.
        """
        count = _neighbour_count(gauged)
        # Two gauges may share a place, so a basin need not be its own first neighbour.
        with_self = _nearest(gauged, gauged, count + 1)
        neighbours = np.array([nearest[nearest != row][:count] for row, nearest in enumerate(with_self)])
        scores = self._transferred_scores(runs, space, neighbours)
        return scores | {"local": _nse_of_mean_flow(runs, space, self.local[:, None])}

    def scores_on_unseen(
        self, runs: BasinRuns, space: Space, gauged: Positions, unseen: Positions
    ) -> dict[str, Float[np.ndarray, " basin"]]:
        """Give the NSE of other basins with the `one_set`, and with the sets of their gauged `neighbours`.

        Args:
            runs: the basins to score.
            space: the free parameters.
            gauged: the positions of the basins that the peers were calibrated on.
            unseen: the positions of the basins to score.
        """
        return self._transferred_scores(runs, space, _nearest(gauged, unseen, _neighbour_count(gauged)))
