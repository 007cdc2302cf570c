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
from hydrojax.forecasting.predictive import EVEN_LEVELS, GOLDEN
from hydrojax.forecasting.record import steps_with_flow, usable_flows
from hydrojax.forecasting.setup import Setup
from hydrojax.forecasting.summaries import Sight, summarise
from hydrojax.forecasting.tracks import Runner
from hydrojax.forecasting.walk import Moment, Report, walk, with_snapshot
from hydrojax.results.verification import crps_of_sorted

Row = dict[str, ArrayLike]

# Steps are summed up together until they hold so many flows, which still fit the cache.
_FLOWS_AT_ONCE = 2**17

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
        self._values, self._distinct = np.empty(0), 0
        self._waiting: list[tuple[Sight, Sample | None]] = []
        # The robust forecasts of all steps that share a sample are made together, from that sample and these steps.
        self._samples: dict[int, tuple[Sample, list[int]]] = {}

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
        if view.swarm.values is not self._values:  # They change only at a renewal.
            self._add_waiting()
            self._values, self._distinct = view.swarm.values, len(np.unique(view.swarm.values, axis=0))
        weathers, particles, steps = view.flow.shape
        for ahead in range(max(self.first - view.swarm.steps, 0), steps):
            self._waiting.append((Sight(view, ahead), sample))
            if len(self._waiting) * weathers * particles >= _FLOWS_AT_ONCE:
                self._add_waiting()

    def _add_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return
        summaries = summarise(self.setup, [sight for sight, _ in waiting])
        for number, (sight, sample) in enumerate(waiting):
            row: Row = {name: column[number] for name, column in summaries.columns.items()}
            if sample:
                self._samples.setdefault(sample.step, (sample, []))[1].append(sight.step)
            else:
                # Cutting out the particles that count pays only for a view of one step, which is used once.
                view = sight.view.of_rows(summaries.rows) if sight.view.flow.shape[2] == 1 else sight.view
                forecast = BareForecast(self.setup, view, self.observations[view.swarm.steps])
                row |= self._of_forecast(sight.step, *forecast.at(sight.ahead))
            self.rows.append(row | {"distinct": self._distinct})

    def _add_corrected(self, sample: Sample, steps: np.ndarray) -> None:
        found = Corrector(self.setup, self.records, sample, steps[-1] + 1).tables(steps, steps)
        quantiles, members = (tables.quantiles(found, levels) for levels in (self.setup.quantiles, EVEN_LEVELS))
        for step, own_quantiles, own_members in zip(steps, quantiles, members, strict=True):
            median = own_quantiles[self.setup.quantiles.index(0.5)]
            self.rows[step - self.first] |= self._of_forecast(step, own_quantiles, median, own_members)

    def dataset(self) -> xr.Dataset:
        self._add_waiting()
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
