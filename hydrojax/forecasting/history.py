"""What was forecast for each step before its flow was seen, and what is forecast for the steps to come."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.forecasting import bare
from hydrojax.forecasting.ahead import Contenders, Sight, View, view_to_the_end
from hydrojax.forecasting.correction import tables
from hydrojax.forecasting.correction.corrector import Corrector, ParticleSample
from hydrojax.forecasting.correction.predictors import last_observed
from hydrojax.forecasting.predictive import EVEN_LEVELS, GOLDEN, Forecasts
from hydrojax.forecasting.record import steps_with_flow, usable_flows
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.forecasting.summaries import summarise
from hydrojax.forecasting.tracks import Runner
from hydrojax.forecasting.walk import Moment, Report, walk, with_snapshot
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


class _Rows:
    """Collects a row of the history for each step from `first` on, over equally likely `records`."""

    def __init__(self, setup: ForecastSetup, records: Sequence[Catchment], first: int) -> None:
        self.setup, self.records, self.first = setup, records, max(first, setup.first_reported)
        self.observed = usable_flows(setup, records[0])
        self.origin = last_observed(self.observed)
        self.observations = np.append(0, np.cumsum(~np.isnan(self.observed)))
        self._columns, self._count = _blank_columns(setup, max(len(self.observed) - self.first, 0)), 0
        self._values, self._distinct = np.empty(0), 0
        self._waiting: list[Sight] = []
        # The robust forecasts of all steps that share a sample are made together, from that sample and these steps.
        self._samples: dict[int, tuple[ParticleSample, list[int]]] = {}

    def _enter(self, steps: np.ndarray, columns: Mapping[str, ArrayLike]) -> None:
        for name, values in columns.items():
            self._columns[name][steps - self.first] = values

    def _enter_forecasts(self, steps: np.ndarray, forecasts: Forecasts) -> None:
        """Enter the `forecasts` of these `steps`, and score them where a flow was observed."""
        observed, origin, members = self.observed[steps], self.origin[steps], forecasts.members.T
        share_of_ties = steps * GOLDEN % 1  # It spreads them evenly.
        pit = np.mean(members < observed, axis=0) + np.mean(members == observed, axis=0) * share_of_ties
        columns = {
            "flow": forecasts.quantiles,
            "most_likely": forecasts.most_likely,
            "observed": observed,
            "lead": np.where(origin >= 0, steps - origin, 0),
            "crps": crps_of_sorted(observed, members)[0],
            "pit": np.where(np.isnan(observed), np.nan, pit),
        }
        self._enter(steps, columns)

    def add(self, view: View, sample: ParticleSample | None) -> None:
        """The rows of all steps of `view` that are reported."""
        if view.swarm.values is not self._values:  # They change only at a renewal.
            self._add_waiting()
            self._values, self._distinct = view.swarm.values, len(np.unique(view.swarm.values, axis=0))
        for ahead in range(max(self.first - view.swarm.steps, 0), view.flow.shape[2]):
            self._waiting.append(sight := Sight(view, ahead))
            if sample:
                self._samples.setdefault(sample.step, (sample, []))[1].append(sight.step)
            if len(self._waiting) >= view.steps_at_once:
                self._add_waiting()

    def _add_waiting(self) -> None:
        sights, self._waiting = self._waiting, []
        if not sights:
            return
        steps, contenders = np.array([sight.step for sight in sights]), Contenders.at(sights)
        self._enter(steps, {"distinct": self._distinct, **summarise(self.setup, contenders)})
        if not self.setup.errors.is_robust:
            self._enter_forecasts(steps, bare.forecasts(self.setup, contenders, self.observations))
        self._count += len(steps)

    def _add_corrected(self, sample: ParticleSample, steps: np.ndarray) -> None:
        found = Corrector(self.setup, self.records, sample, steps[-1] + 1).tables(steps, steps)
        quantiles, members = (tables.quantiles(found, levels) for levels in (self.setup.quantiles, EVEN_LEVELS))
        median = quantiles[:, self.setup.quantiles.index(0.5)]
        self._enter_forecasts(steps, Forecasts(quantiles, median, np.ascontiguousarray(members)))

    def dataset(self) -> xr.Dataset:
        self._add_waiting()
        for sample, steps in self._samples.values():
            self._add_corrected(sample, np.array(steps))
        columns = {name: column[: self._count] for name, column in self._columns.items()}
        return _dataset(self.setup, self.records[0], self.first, columns)


def _labels(setup: ForecastSetup) -> dict[str, list[float] | list[str]]:
    """The labels along the history's axes, other than time."""
    return {"quantile": list(setup.quantiles), "parameter": [*setup.priors, *setup.derived]}


def _blank_columns(setup: ForecastSetup, steps: int) -> dict[str, np.ndarray]:
    labels = _labels(setup)
    return {name: np.full((steps, *(len(labels[axis]) for axis in axes)), np.nan) for name, axes in _AXES.items()}


def _dataset(setup: ForecastSetup, data: Catchment, first: int, columns: Mapping[str, np.ndarray]) -> xr.Dataset:
    coords = {"time": data.time[setup.row_of(first + np.arange(len(columns["flow"])))], **_labels(setup)}
    depths = ("flow", "model_flow", "most_likely", "observed", "crps")
    variables = {}
    for name, axes in _AXES.items():
        values = columns[name]
        floored = name in depths[:3] and not data.signed_flow
        variables[name] = (
            ("time", *axes),
            np.maximum(values, 0) if floored else values,
            {"units": DEPTH_UNIT} if name in depths else {},
        )
    return unrevised(xr.Dataset(variables, coords))


def no_steps(setup: ForecastSetup, data: Catchment) -> xr.Dataset:
    """A history that has every variable, and no step."""
    return _dataset(setup, data, 0, _blank_columns(setup, 0))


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
def advance(
    setup: ForecastSetup, data: Catchment, start: Moment, snapshots: Sequence[Moment], report: Report
) -> Advanced:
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
def outlook(setup: ForecastSetup, records: Sequence[Catchment], moment: Moment) -> xr.Dataset:
    """The forecasts for the steps after the last observed flow, pooled over equally likely `records`."""
    rows = _Rows(setup, records, moment.swarm.steps)
    if len(rows.observed) > rows.first:
        runs = [Runner(setup, record, rows.observed) for record in records]
        rows.add(view_to_the_end(setup, runs, moment.swarm, len(rows.observed)), moment.sample)
    return rows.dataset()
