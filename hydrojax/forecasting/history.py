"""What was forecast for each step before its flow was seen, and what is forecast for the steps to come."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.forecasting.ahead import BareForecast, View, view_to_the_end
from hydrojax.forecasting.correction import tables
from hydrojax.forecasting.correction.corrector import Corrector, Sample
from hydrojax.forecasting.correction.predictors import last_observed
from hydrojax.forecasting.predictive import EVEN_LEVELS, GOLDEN, weighted_quantiles
from hydrojax.forecasting.record import steps_with_flow, usable_flows
from hydrojax.forecasting.setup import Setup
from hydrojax.forecasting.tracks import Runner
from hydrojax.forecasting.walk import Moment, Report, walk, with_snapshot
from hydrojax.results.verification import crps_of_sorted

Row = dict[str, ArrayLike]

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


class _Rows:
    """Collects a row of the history for each step from `first` on, over equally likely `records`."""

    def __init__(self, setup: Setup, records: Sequence[Catchment], first: int) -> None:
        self.setup, self.records, self.first = setup, records, max(first, setup.first_reported)
        self.observed = usable_flows(setup, records[0])
        self.origin = last_observed(self.observed)
        self.observations = np.append(0, np.cumsum(~np.isnan(self.observed)))
        self.rows: list[Row] = []
        self._values = np.empty(0)
        # The robust forecasts of all steps that share a sample are made together, from that sample and these steps.
        self._samples: dict[int, tuple[Sample, list[int]]] = {}

    def _of_particles(self, view: View, ahead: int) -> Row:
        values, levels = view.swarm.values, self.setup.quantiles
        if values is not self._values:  # They change only at a renewal.
            self._values, self._orders = values, np.argsort(values, axis=0).T.copy()
            self._distinct = len(np.unique(values, axis=0))
        (rows, weights), best = view.weighted(ahead), view.best(ahead)
        order = self._orders if len(rows) == len(values) else None
        parameters, best_parameters = weighted_quantiles(values[rows].T, weights, levels, order), values[best]
        for name in self.setup.derived:
            derived = view.notes[name]
            parameters = np.vstack([parameters, weighted_quantiles(derived[None, rows], weights, levels)])
            best_parameters = np.append(best_parameters, derived[best])
        flows = view.flow[:, rows, ahead]
        (model_flow,) = weighted_quantiles(flows.reshape(1, -1), np.tile(weights, len(flows)) / len(flows), levels)
        return {
            "parameters": parameters,
            "best_parameters": best_parameters,
            "distinct": self._distinct,
            "ess": 1 / np.sum(weights**2),
            "model_flow": model_flow,
        }

    def _of_forecast(self, step: int, quantiles: np.ndarray, most_likely: float, members: np.ndarray) -> Row:
        obs, origin = self.observed[step], self.origin[step]
        row: Row = {"flow": quantiles, "most_likely": most_likely, "observed": obs}
        row["lead"] = step - origin if origin >= 0 else 0
        if np.isnan(obs):
            return row | {"crps": np.nan, "pit": np.nan}
        pit = np.mean(members < obs) + np.mean(members == obs) * (step * GOLDEN % 1)  # Ties are spread evenly.
        return row | {"crps": crps_of_sorted(obs, members)[0], "pit": pit}

    def add(self, view: View, sample: Sample | None) -> None:
        """The rows of all steps of `view` that are reported."""
        start = view.swarm.steps
        for step in range(max(start, self.first), start + view.flow.shape[2]):
            self.rows.append(self._of_particles(view, step - start))
            if sample:
                self._samples.setdefault(sample.step, (sample, []))[1].append(step)
            else:
                forecast = BareForecast(self.setup, view, self.observations[start]).at(step - start)
                self.rows[-1] |= self._of_forecast(step, *forecast)

    def _add_corrected(self, sample: Sample, steps: np.ndarray) -> None:
        found = Corrector(self.setup, self.records, sample, steps[-1] + 1).tables(steps, steps)
        quantiles, members = (tables.quantiles(found, levels) for levels in (self.setup.quantiles, EVEN_LEVELS))
        for step, own_quantiles, own_members in zip(steps, quantiles, members, strict=True):
            median = own_quantiles[self.setup.quantiles.index(0.5)]
            self.rows[step - self.first] |= self._of_forecast(step, own_quantiles, median, own_members)

    def dataset(self) -> xr.Dataset:
        for sample, steps in self._samples.values():
            self._add_corrected(sample, np.array(steps))
        return _dataset(self.setup, self.records[0], self.first, self.rows)


def _dataset(setup: Setup, data: Catchment, first: int, rows: Sequence[Mapping[str, ArrayLike]]) -> xr.Dataset:
    coords = {
        "time": data.time[setup.row_of(np.arange(first, first + len(rows)))],
        "quantile": list(setup.quantiles),
        "parameter": [*setup.priors, *setup.derived],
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
    return unrevised(xr.Dataset(variables, coords))


def no_steps(setup: Setup, data: Catchment) -> xr.Dataset:
    """A history that has every variable, and no step."""
    return _dataset(setup, data, 0, [])


def unrevised(steps: xr.Dataset) -> xr.Dataset:
    """The `steps`, marked as forecasts that no revision has touched."""
    return steps.assign(first_flow=steps["flow"], recomputed=("time", np.zeros(steps.sizes["time"], bool)))


def continued(old: xr.Dataset, new: xr.Dataset, changed: np.datetime64 | None = None) -> xr.Dataset:
    """The `old` steps and then the `new`. Steps in both keep their first forecast, and are marked from `changed` on."""
    if not old.sizes["time"] or not new.sizes["time"]:
        return new if new.sizes["time"] else old
    kept = int(np.searchsorted(old["time"].values, new["time"].values[0]))
    again = old.isel(time=slice(kept, kept + new.sizes["time"]))
    if count := again.sizes["time"]:
        first_flow, recomputed = new["first_flow"].copy(), new["recomputed"].copy()
        first_flow[:count] = again["first_flow"].values
        recomputed[:count] = again["recomputed"].values | (again["time"].values >= changed)
        new = new.assign(first_flow=first_flow, recomputed=recomputed)
    return xr.concat([old.isel(time=slice(kept)), new], "time")


class Advanced(NamedTuple):
    """The `moment` that was reached, the `snapshots` to keep, and the history of the `steps` on the way."""

    moment: Moment
    snapshots: list[Moment]
    steps: xr.Dataset


@np.errstate(all="ignore")  # Failed particles are −∞.
def advance(setup: Setup, data: Catchment, start: Moment, snapshots: Sequence[Moment], report: Report) -> Advanced:
    """Take in the steps from `start` up to the last observed flow. `snapshots` are of moments up to `start`."""
    rows, kept, moment = _Rows(setup, [data], start.swarm.steps), list(snapshots), start
    run = Runner(setup, data, rows.observed)
    for moment, track in walk(setup, data, run, start, steps_with_flow(setup, data), report):
        if track is None:
            break
        if moment.swarm.steps and moment.swarm.steps % setup.chunk == 0:
            kept = with_snapshot(setup, kept, moment)
        rows.add(View.on(setup, moment.swarm, track, np.asarray(track.flow), 1), moment.sample)
    return Advanced(moment, kept, rows.dataset())


@np.errstate(all="ignore")
def outlook(setup: Setup, records: Sequence[Catchment], moment: Moment) -> xr.Dataset:
    """The forecasts for the steps after the last observed flow, pooled over equally likely `records`."""
    rows = _Rows(setup, records, moment.swarm.steps)
    if len(rows.observed) > rows.first:
        runs = [Runner(setup, record, rows.observed) for record in records]
        rows.add(view_to_the_end(setup, runs, moment.swarm, len(rows.observed)), moment.sample)
    return rows.dataset()
