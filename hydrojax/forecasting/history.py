"""Step through a record, and keep what was forecast before each observation."""

import statistics
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.data.times import show_time
from hydrojax.forecasting.predictive import GOLDEN, Law, Mixture, alive, weighted_quantiles
from hydrojax.forecasting.record import flow_totals
from hydrojax.forecasting.setup import Setup
from hydrojax.forecasting.swarm import Swarm, assimilate, at_chunk
from hydrojax.forecasting.tracks import Runner, Track
from hydrojax.results.verification import crps_of_sorted

_AXES = {
    "flow": ("quantile",),
    "model_flow": ("quantile",),
    "most_likely": (),
    "observed": (),
    "lead": (),
    "crps": (),
    "pit": (),
    "ess": (),
    "distinct": (),
    "parameters": ("parameter", "quantile"),
    "best_parameters": ("parameter",),
}


class _Describer:
    """Makes one row of the history. What changes only with the particles is worked out once for them."""

    def __init__(self, setup: Setup, observed: np.ndarray) -> None:
        self.setup, self.observed, self._values = setup, observed, np.empty(0)
        steps = np.arange(len(observed))
        self.lead = steps - np.append(-1, np.maximum.accumulate(np.where(np.isnan(observed), -1, steps)))[:-1]
        self.before, keep = np.cumsum(~np.isnan(observed)) - ~np.isnan(observed), setup.errors.forgetting
        self.counts = self.before if keep == 1 else (1 - keep**self.before) / (1 - keep)

    def _parameters(self, swarm: Swarm, rows: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
        if swarm.values is not self._values:
            self._values, self._orders = swarm.values, np.argsort(swarm.values, axis=0).T.copy()
            self._distinct = len(np.unique(swarm.values, axis=0))
        order = self._orders if len(rows) == len(swarm.values) else None
        columns = weighted_quantiles(swarm.values[rows].T, weights, self.setup.quantiles, order)
        return {"parameters": columns, "distinct": self._distinct, "ess": 1 / np.sum(weights**2)}

    def __call__(self, swarm: Swarm, tracks: Sequence[Track], step: int) -> dict[str, Any]:
        """The forecast of `step`, pooled over `tracks` of equally likely forcing."""
        setup, errors, k, obs = self.setup, self.setup.errors, step % self.setup.chunk, self.observed[step]
        level = reduce(np.minimum, (track.level[:, k] for track in tracks))
        rows, weights = alive(np.where(level > -np.inf, swarm.log_weights, -np.inf))
        centre, scale, flow = (
            np.concatenate([getattr(t, name)[rows, k] for t in tracks]) for name in ("centre", "scale", "flow")
        )
        marginal = errors.weights == "marginal" and errors.censor is None
        law = Law.after(errors.beta, self.counts[step] + errors.n0 if marginal else np.inf)
        mixture = Mixture(law, np.concatenate([weights] * len(tracks)) / len(tracks), centre, scale)
        members, best, levels = mixture.members(), int(np.argmax(level)), len(setup.quantiles)
        likeliest = statistics.median(track.centre[best, k] for track in tracks)
        flows = errors.transform.inverse(
            np.concatenate([mixture.quantiles(setup.quantiles, members), [likeliest], members])
        )
        flows = flows if errors.censor is None else flows * (flows > errors.censor)
        row = self._parameters(swarm, rows, weights) | {
            "flow": flows[:levels].copy(),
            "model_flow": weighted_quantiles(flow[None], mixture.weights, setup.quantiles)[0],
            "most_likely": flows[levels],
            "best_parameters": swarm.values[best],
            "observed": obs,
            "lead": self.lead[step] if self.before[step] else 0,
        }
        if np.isnan(obs):
            return row | {"crps": np.nan, "pit": np.nan}
        flows = flows[levels + 1 :]
        pit = np.mean(flows < obs) + np.mean(flows == obs) * (step * GOLDEN % 1)  # Ties are spread evenly.
        return row | {"crps": crps_of_sorted(obs, flows)[0], "pit": pit}


def _dataset(setup: Setup, data: Catchment, first: int, rows: list[dict[str, Any]]) -> xr.Dataset:
    first = max(first, setup.warmup)
    coords = {
        "time": data.time[setup.offset + setup.group * np.arange(first, first + len(rows))],
        "quantile": list(setup.quantiles),
        "parameter": list(setup.priors),
    }
    depths = ("flow", "model_flow", "most_likely", "observed", "crps")
    variables = {}
    for name, axes in _AXES.items():
        values = np.array([row[name] for row in rows], dtype=float).reshape(len(rows), *(len(coords[a]) for a in axes))
        floored = name in depths[:3] and not data.signed_flow
        variables[name] = (
            ("time", *axes),
            np.maximum(values, 0) if floored else values,
            {"units": DEPTH_UNIT} if name in depths else {},
        )
    return xr.Dataset(variables, coords)


def _usable(setup: Setup, data: Catchment) -> np.ndarray:
    flow = flow_totals(setup, data)
    return np.where(np.arange(len(flow)) < setup.warmup, np.nan, flow)


@np.errstate(all="ignore")  # Failed particles are −∞.
def advance(
    setup: Setup, data: Catchment, swarm: Swarm, report: Callable[[str, float | None], None]
) -> tuple[Swarm, xr.Dataset]:
    """Take in the steps up to the last observed flow. Returns the swarm and the history of those steps."""
    observed, first, rows = _usable(setup, data), swarm.steps, []
    stop = int(np.flatnonzero(~np.isnan(flow_totals(setup, data))).max(initial=-1)) + 1
    run, describe = Runner(setup, data, observed), _Describer(setup, observed)
    steps = assimilate(setup, run, swarm, stop)
    for swarm, track in steps:
        if track is None:
            break
        step = swarm.steps
        if step >= setup.warmup:
            rows.append(describe(swarm, [track], step))
        if step % 10 == 0:
            report(
                f"{show_time(data.time[setup.offset + step * setup.group])}, {swarm.renewals} renewals",
                (step - first) / (stop - first),
            )
    return swarm, _dataset(setup, data, first, rows)


@np.errstate(all="ignore")
def outlook(setup: Setup, records: Sequence[Catchment], swarm: Swarm) -> xr.Dataset:
    """The forecasts for the steps after the last observed flow, pooled over equally likely `records`."""
    observed, rows = _usable(setup, records[0]), []
    runs, describe = [Runner(setup, record, observed) for record in records], _Describer(setup, observed)
    members: list[tuple[Swarm, Any]] = [(swarm, None)] * len(runs)
    for step in range(swarm.steps, len(observed)):
        members = [
            at_chunk(setup, run, s._replace(steps=step), track) for run, (s, track) in zip(runs, members, strict=True)
        ]
        if step >= setup.warmup:
            rows.append(describe(swarm, [track for _, track in members], step))
    return _dataset(setup, records[0], swarm.steps, rows)
