"""The particles as they look ahead from one step."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from hydrojax.engine.members import ceil_div
from hydrojax.errors import InputError
from hydrojax.forecasting.predictive import ByStep, matters, total
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.forecasting.swarm import NO_FINITE_FLOW, Swarm, at_chunk
from hydrojax.forecasting.tracks import Runner, Track

Particles = Float[np.ndarray, " particle"]

# Steps are worked on together until they hold so many flows, which still fit the cache.
_FLOWS_AT_ONCE = 2**17


class View(NamedTuple):
    """The particles before the flow of the step `swarm.steps` is seen.

    Attributes:
        swarm: their parameters and weights.
        level, notes: their log-likelihood so far, and what else the likelihood has worked out.
        flow: their simulated flow from that step on, under each equally likely weather.
    """

    swarm: Swarm
    level: Particles
    notes: Mapping[str, Particles]
    flow: Float[np.ndarray, "weather particle ahead"]

    @classmethod
    def on(cls, setup: ForecastSetup, swarm: Swarm, track: Track, flow: np.ndarray, count: int) -> "View":
        """From the swarm's `track`, for `count` steps of `flow`, which starts where the track does."""
        step = swarm.steps % setup.chunk
        notes = {name: np.asarray(series)[:, step] for name, series in track.notes.items()}
        return cls(swarm, np.asarray(track.level)[:, step], notes, flow[None, :, step : step + count])

    @property
    def steps_at_once(self) -> int:
        """How many steps of such views are best worked on together."""
        weathers, particles, _ = self.flow.shape
        return ceil_div(_FLOWS_AT_ONCE, weathers * particles)


class Sight(NamedTuple):
    """The step that lies so far `ahead` of a `view`, counted from 0."""

    view: View
    ahead: int

    @property
    def step(self) -> int:
        return self.view.swarm.steps + self.ahead


class Contenders(NamedTuple):
    """The particles that count at any of several steps. The others have failed, or have a negligible weight.

    Attributes:
        sights: the steps. They must all be of the same parameter values.
        rows: which particles of the swarm these are.
        weights: they sum to 1 at each step, and are 0 where a particle does not count.
        best: for each step, the place of the most probable particle among `rows`.
        flow: the model's, under each equally likely weather.
    """

    sights: Sequence[Sight]
    rows: Int[np.ndarray, " particle"]
    weights: ByStep
    best: Int[np.ndarray, " step"]
    flow: Float[np.ndarray, "step weather particle"]

    @classmethod
    def at(cls, sights: Sequence[Sight]) -> "Contenders":
        level = np.array([view.level for view, _ in sights])
        flow = np.array([view.flow[:, :, ahead] for view, ahead in sights])
        running = (level > -np.inf) & np.isfinite(flow).all(axis=1)
        if not running.any(axis=1).all():
            raise InputError(NO_FINITE_FLOW)
        log_weights = np.where(running, [view.swarm.log_weights for view, _ in sights], -np.inf)
        best, counts = np.where(running, level, -np.inf).argmax(axis=1), matters(log_weights)
        rows = np.union1d(np.flatnonzero(counts.any(axis=0)), best)

        log_weights = log_weights[:, rows]
        weights = np.where(counts[:, rows], np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), 0.0)
        return cls(sights, rows, weights / total(weights)[:, None], rows.searchsorted(best), flow[:, :, rows])

    @property
    def values(self) -> Float[np.ndarray, "particle parameter"]:
        return self.sights[0].view.swarm.values[self.rows]

    def noted(self, name: str) -> ByStep:
        """What the likelihood had worked out under this `name` when each step was forecast."""
        return np.array([view.notes[name][self.rows] for view, _ in self.sights])

    def pooled(self, values: Float[np.ndarray, "step weather particle"]) -> ByStep:
        """The `values` with each particle under each weather as a particle of its own."""
        return np.broadcast_to(values, self.flow.shape).reshape(len(self.sights), -1)

    @property
    def pooled_weights(self) -> ByStep:
        """The weights that go with `pooled` values."""
        return self.pooled(self.weights[:, None]) / self.flow.shape[1]


def flow_onwards(setup: ForecastSetup, run: Runner, swarm: Swarm, track: Track, stop: int) -> np.ndarray:
    """The particles' simulated flow from the start of their `track`, at least up to the step `stop`."""
    flows = [track.flow]
    for chunk in range(swarm.chunk + 1, (stop - 1) // setup.chunk + 1):
        track = run(swarm.values, track.end, chunk)
        flows.append(track.flow)
    return np.concatenate(flows, axis=1)


def view_to_the_end(setup: ForecastSetup, runs: Sequence[Runner], swarm: Swarm, stop: int) -> View:
    """The view up to the step `stop`, under the weather of each of the `runs`."""
    views = []
    for run in runs:
        anchored, track = at_chunk(setup, run, swarm, None)
        view = View.on(setup, anchored, track, flow_onwards(setup, run, anchored, track, stop), stop - swarm.steps)
        views.append(view._replace(flow=view.flow.copy()))  # So that the rest of the chunk is freed.
    return views[0]._replace(flow=np.concatenate([view.flow for view in views]))
