"""What the networks are compared with: one set for all basins, the nearest gauged ones, and each basin's own set."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax
import pandas as pd
from jaxtyping import Float
from scipy.spatial import KDTree

from hydrojax.annotations import AnyArray
from hydrojax.priors import Space
from hydrojax.regional.network import values_at
from hydrojax.regional.runs import BATCH, BasinRuns, Rows, Units

Logits = Float[np.ndarray, "basin parameter"]

_NEIGHBOURS = 5
_STEPS = 150
_OPTIMISER = optax.adam(optax.cosine_decay_schedule(0.25, _STEPS, 0.02), b2=0.95)


@jax.jit
def _plain_units(space: Space, logits: AnyArray) -> Units:
    return Units.plain(values_at(space, logits))


@jax.jit
def _updated(space: Space, logits: AnyArray, state: optax.OptState, slopes: Units) -> tuple[AnyArray, optax.OptState]:
    (gradient,) = jax.vjp(lambda logits: _plain_units(space, logits), logits)[1](slopes)
    updates, state = _OPTIMISER.update(gradient, state)
    return logits + updates, state


def own_sets(runs: BasinRuns, space: Space, start: Logits, report: Callable[[str, float | None], None]) -> Logits:
    """Each basin calibrated alone, by Adam from its `start`."""
    best, best_loss = start.copy(), np.full(len(runs), np.inf)
    for first in range(0, len(runs), BATCH):
        report("calibrating each basin alone", first / len(runs))
        rows = np.arange(first, min(first + BATCH, len(runs)))
        logits: AnyArray = start[rows]
        state = _OPTIMISER.init(logits)
        for _ in range(_STEPS):
            losses, slopes = runs.slopes(rows, _plain_units(space, logits))
            better = losses < best_loss[rows]
            best[rows[better]], best_loss[rows[better]] = np.asarray(logits)[better], losses[better]
            logits, state = _updated(space, logits, state, slopes)
    return best


def one_set(runs: BasinRuns, space: Space, start: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The logits of the one set that suits all basins best, by Adam from `start`."""
    logits: AnyArray = start[None]
    state, size = _OPTIMISER.init(logits), min(BATCH, len(runs))
    for _ in range(_STEPS):
        units = _plain_units(space, logits).of(np.zeros(size, int))
        slopes = runs.slopes(random.choice(len(runs), size, replace=False), units)[1]
        logits, state = _updated(space, logits, state, jax.tree.map(lambda x: x.mean(axis=0, keepdims=True), slopes))
    return np.asarray(logits[0], float)


def on_sphere(places: pd.DataFrame) -> Float[np.ndarray, "basin 3"]:
    """Points whose distances rise with those between the `places` on the earth."""
    north, east = np.radians(places["latitude"].to_numpy()), np.radians(places["longitude"].to_numpy())
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


class Peers(NamedTuple):
    """The logits of the `one` set for all, and of each gauged basin's `own`."""

    one: np.ndarray
    own: Logits

    def scores(
        self, runs: BasinRuns, space: Space, gauged: np.ndarray, targets: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """The NSE of the one set, and of the mean flow of the nearest gauged basins' sets, on each basin of `runs`.

        Args:
            runs, space: the basins to score, and the free parameters.
            gauged, targets: the points of the gauged basins and of those to score, between which distances are taken.
                Without `targets`, the gauged basins are scored, each by its neighbours and by its own set.
        """
        rows: Rows = np.arange(len(runs))
        count, skipped = min(_NEIGHBOURS, len(gauged) - 1), int(targets is None)
        nearest = KDTree(gauged).query(gauged if targets is None else targets, list(range(1, count + skipped + 1)))[1]
        if targets is None:  # Two gauges may share a place, so a basin need not be its own first neighbour.
            nearest = np.array([own[own != row][:count] for row, own in enumerate(nearest)])
        sets = {"one_set": np.tile(self.one, (len(rows), 1, 1)), "neighbours": self.own[nearest]}
        if targets is None:
            sets["local"] = self.own[:, None]
        found = {}
        for name, logits in sets.items():
            shares = np.full((len(rows), 1, logits.shape[1]), 1 / logits.shape[1])
            found[name] = 1 - runs.misfits(rows, Units(values_at(space, logits), {}, shares))[:, 0]
        return found
