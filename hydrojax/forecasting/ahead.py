"""The particles as they look ahead from one step, and the forecasts that their own errors give under `bare`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.errors import InputError
from hydrojax.forecasting.predictive import Law, Mixture, alive
from hydrojax.forecasting.setup import Setup
from hydrojax.forecasting.swarm import NO_FINITE_FLOW, Swarm, at_chunk
from hydrojax.forecasting.tracks import Runner, Track

Particles = Float[np.ndarray, " particle"]


def still_running(level: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Which particles have a likelihood, and a finite `flow` under every weather.

    `level` is `(particle,)` and `flow` is `(weather, particle)`, after any axis of steps.
    """
    running = (level > -np.inf) & np.isfinite(flow).all(axis=-2)
    if not running.any(axis=-1).all():
        raise InputError(NO_FINITE_FLOW)
    return running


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
    def on(cls, setup: Setup, swarm: Swarm, track: Track, flow: np.ndarray, count: int) -> "View":
        """From the swarm's `track`, for `count` steps of `flow`, which starts where the track does."""
        step = swarm.steps % setup.chunk
        notes = {name: np.asarray(series)[:, step] for name, series in track.notes.items()}
        return cls(swarm, np.asarray(track.level)[:, step], notes, flow[None, :, step : step + count])

    def of_rows(self, rows: np.ndarray) -> "View":
        """The same view of only these particles."""
        swarm = self.swarm._replace(values=self.swarm.values[rows], log_weights=self.swarm.log_weights[rows])
        return View(swarm, self.level[rows], {name: x[rows] for name, x in self.notes.items()}, self.flow[:, rows])

    def running(self, ahead: int) -> np.ndarray:
        """Which particles have not failed by the step that lies so far `ahead`, counted from 0."""
        return still_running(self.level, self.flow[:, :, ahead])

    def weighted(self, ahead: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows of those particles whose weight matters, and their weights."""
        return alive(np.where(self.running(ahead), self.swarm.log_weights, -np.inf))

    def best(self, ahead: int) -> int:
        """The row of the most probable of them."""
        return int(np.argmax(np.where(self.running(ahead), self.level, -np.inf)))


def flow_onwards(setup: Setup, run: Runner, swarm: Swarm, track: Track, stop: int) -> np.ndarray:
    """The particles' simulated flow from the start of their `track`, at least up to the step `stop`."""
    flows = [track.flow]
    for chunk in range(swarm.chunk + 1, (stop - 1) // setup.chunk + 1):
        track = run(swarm.values, track.end, chunk)
        flows.append(track.flow)
    return np.concatenate(flows, axis=1)


def view_to_the_end(setup: Setup, runs: Sequence[Runner], swarm: Swarm, stop: int) -> View:
    """The view up to the step `stop`, under the weather of each of the `runs`."""
    views = []
    for run in runs:
        anchored, track = at_chunk(setup, run, swarm, None)
        view = View.on(setup, anchored, track, flow_onwards(setup, run, anchored, track, stop), stop - swarm.steps)
        views.append(view._replace(flow=view.flow.copy()))  # So that the rest of the chunk is freed.
    return views[0]._replace(flow=np.concatenate([view.flow for view in views]))


class BareForecast:
    """The forecasts of a `view` under `bare`, after so many `observations`: each particle has AR(1) errors."""

    def __init__(self, setup: Setup, view: View, observations: int) -> None:
        errors, self._view = setup.errors, view
        self._errors, self._levels = errors, setup.quantiles
        keep = errors.forgetting
        count = observations if keep == 1 else (1 - keep**observations) / (1 - keep)
        marginal = errors.weights == "marginal" and errors.censor is None
        self._law = Law.after(errors.beta, count + errors.n0 if marginal else np.inf)
        rho = (setup.fixed | setup.space.named(view.swarm.values)).get("error_rho", 0.0)
        self._rho = np.broadcast_to(rho, view.level.shape)

    def _centre(self, ahead: int) -> Float[np.ndarray, "weather particle"]:
        transformed = np.asarray(self._errors.transformed(self._view.flow[:, :, ahead]))
        return transformed + self._rho**ahead * self._view.notes["residual"]

    def _scale(self, ahead: int) -> Particles:
        left, notes = self._rho ** (2 * ahead), self._view.notes
        return np.sqrt(left * notes["scale"] ** 2 + (1 - left) / (1 - self._rho**2) * notes["sigma"] ** 2)

    def _flows(self, transformed: np.ndarray) -> np.ndarray:
        flows = self._errors.transform.inverse(transformed)
        return flows if self._errors.censor is None else flows * (flows > self._errors.censor)

    def at(self, ahead: int) -> tuple[np.ndarray, float, np.ndarray]:
        """The quantiles, the forecast of the most probable particle, and an even sample in rising order."""
        (rows, weights), centre = self._view.weighted(ahead), self._centre(ahead)
        weights, scale = np.tile(weights, len(centre)) / len(centre), np.tile(self._scale(ahead)[rows], len(centre))
        mixture = Mixture(self._law, weights, centre[:, rows].ravel(), scale)
        members, likeliest = mixture.members(), np.median(centre[:, self._view.best(ahead)])
        quantiles = mixture.quantiles(self._levels, members)
        return self._flows(quantiles), float(self._flows(likeliest)), self._flows(members)

    def paths(self, weathers: np.ndarray, source: np.random.Generator) -> Float[np.ndarray, "member ahead"]:
        """A random path for each entry of `weathers`: one particle under that weather, with a run of its errors."""
        count = self._view.flow.shape[2]
        rows, weights = self._view.weighted(count - 1)
        rows = source.choice(rows, len(weathers), p=weights)
        error, paths = np.zeros(len(rows)), []
        for ahead in range(count):
            size = self._view.notes["sigma" if ahead else "scale"][rows]
            error = self._rho[rows] * error + size * self._law.quantile(source.random(len(rows)))
            paths.append(self._centre(ahead)[weathers, rows] + error)
        return self._flows(np.column_stack(paths))
