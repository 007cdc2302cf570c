"""A running forecast: what it knows, how it takes in new rows, and what it says of the steps to come."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.catchment import Catchment
from hydrojax.data.ensembles import Ensemble, Ensembles, checked_ensemble, records_under
from hydrojax.data.flow_units import FlowUnit, Thresholds
from hydrojax.data.internal import offset_of_stamps
from hydrojax.data.times import Period, locate, show_step
from hydrojax.engine.members import ceil_div
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count
from hydrojax.files import PathLike, write_file
from hydrojax.forecasting import history, logbook, paths, presenting, record, review, storage
from hydrojax.forecasting.setup import ForecastSetup, starting_values
from hydrojax.forecasting.swarm import Swarm, at_chunk
from hydrojax.forecasting.tracks import Runner
from hydrojax.forecasting.walk import Moment, latest_by
from hydrojax.limits import MAX_DRAWS, MAX_SEED, check_memory
from hydrojax.methods.progress import progress_bar
from hydrojax.models.base import Model

_MOST_STEPS_SUMMARISED = 400


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What `forecast` returns and `load` reads back. It never changes: `update` returns a new one.

    Attributes:
        data: the record so far. Rows after the last observed flow are not yet taken in, and may be replaced.
        settings: all that was settled at the start, as plain data.
    """

    data: Catchment
    settings: dict[str, Any]
    _moment: Moment
    _snapshots: tuple[Moment, ...]
    _history: xr.Dataset
    _given_model: Model | None = None
    _given_priors: dict[str, Any] | None = None
    _saved_outlook: xr.Dataset | None = None
    _ensemble: xr.Dataset | None = None
    _logbook: logbook.Logbook = field(default_factory=logbook.Logbook)
    _reading: dict[str, Any] = field(default_factory=dict)  # How the command line read the files.

    def __repr__(self) -> str:
        return f"Forecast({review.headline(self)})"

    @cached_property
    def _setup(self) -> ForecastSetup:
        return storage.setup_from(self.settings, self._given_model, self._given_priors)

    @property
    def _swarm(self) -> Swarm:
        return self._moment.swarm

    @cached_property
    def _records(self) -> list[Catchment]:
        """The record under each member of the ensemble, or the record alone."""
        if self._ensemble is not None:
            members, steps = self._ensemble.sizes["member"], self._ensemble.sizes["time"] + self._rows_waiting
            size = members * (40 * len(self._swarm.values) * steps + 200 * len(self.data))
            check_memory(f"An ensemble of {members:,} members", size, "Use fewer members or particles.")
        return records_under(self._ensemble, self.data)

    @cached_property
    def _outlook(self) -> xr.Dataset:
        if self._saved_outlook is not None:
            return self._saved_outlook
        return history.outlook(self._setup, self._records, self._moment)

    @property
    def _rows_taken(self) -> int:
        return self._swarm.steps and self.settings["offset"] + self._swarm.steps * self.settings["group"]

    @property
    def _rows_waiting(self) -> int:
        return len(self.data) - self._rows_taken

    def _unit(self, given: str | None = None, thresholds: Thresholds = ()) -> FlowUnit:
        return FlowUnit.of(self.data, self.settings["group"], given, thresholds)

    def _moment_by(self, step: int) -> Moment:
        """The latest moment that is kept and has not taken in `step`."""
        if found := latest_by((*self._snapshots, self._moment), step):
            return found
        # A state of format version 1 has no snapshots. Its first particles follow from its settings.
        start = self.settings["options"]["start"]
        if start == "given":
            raise InputError(
                "This state began with particles that an earlier release did not keep, so it cannot go back that far. "
                "Start a new state from the revised record."
            )
        values = starting_values(self._setup.priors, start, self.settings["options"]["particles"], self._setup.seed)
        return Moment.first(self._setup, values, self.data.dt)

    def update(
        self,
        new_data: Catchment,
        *,
        revise: bool = False,
        precip: Ensemble = None,
        temp: Ensemble = None,
        pet: Ensemble = None,
        progress: bool | None = None,
    ) -> "Forecast":
        """The forecast after new rows.

        Args:
            new_data: the new rows, or the whole record. Rows that are already taken in are skipped if unchanged.
            revise: take in changed and late values of those rows, by going back to the first that has changed.
                `revisions` lists them. An empty flow withdraws an earlier one, unless `new_data` has no flow at all.
            precip, temp, pet: ensembles of the weather to come, as in `ahead`. They serve until the next update.
            progress: whether to show a bar. None shows one on a terminal.
        """
        setup, new, taken = self._setup, record.trimmed(self._setup, self.data, new_data), self._rows_taken
        if not revise:
            record.refuse_changes(self.data, taken, new, "Give revise=True (--revise) to take in the change")
        changes = record.changes(self.data, taken, new)
        data, start, changed = record.joined(record.with_changes(self.data, changes), taken, new), self._moment, None
        data = record.described_as(data, new)
        if len(changes):
            step = max(self.data.time.get_loc(changes["time"][0]) - setup.offset, 0) // setup.group
            # Where the last flows are withdrawn, the forecast goes back to the last one that stays.
            start = self._moment_by(min(step, record.steps_with_flow(setup, data)))
            changed = self.data.time[setup.row_of(step)].to_datetime64()
        snapshots = [moment for moment in self._snapshots if moment.swarm.steps <= start.swarm.steps]
        with progress_bar("forecast", progress) as report:
            advanced = history.advance(setup, data, start, snapshots, report)
        reached = max(advanced.moment.swarm.steps - setup.first_reported, 0)
        updated = replace(
            self,
            data=data,
            _moment=advanced.moment,
            _snapshots=tuple(advanced.snapshots),
            _history=history.continued(self._history, advanced.steps, changed).isel(time=slice(reached)),
            _logbook=self._logbook.turned(self._outlook, changes),
        )
        return updated._under({"precip": precip, "temp": temp, "pet": pet})

    def _under(self, ensembles: Ensembles) -> "Forecast":
        """The same forecast under these `ensembles` of the weather, in place of any earlier ones."""
        ensemble = checked_ensemble(ensembles, self.data, self._rows_taken)
        changed = replace(self, _ensemble=ensemble, _saved_outlook=None)
        _ = changed._records  # Making them refuses a bad ensemble now, and not when it is first used.
        return changed

    def _looking_at(self, future: Catchment | None, ensembles: Ensembles) -> "Forecast":
        """The same forecast with this forcing to come. With none, it is this one with its own ensemble."""
        found = self
        if future is not None:
            future = record.trimmed(self._setup, self.data, future)
            record.refuse_changes(self.data, self._rows_taken, future, "Call update with revise=True first")
            data = record.joined(self.data, self._rows_taken, future.replace(flow=None))
            found = replace(self, data=data)._under(ensembles)
        elif any(members is not None for members in ensembles.values()):
            found = self._under(ensembles)
        if len(found._records[0]) - self._rows_taken < self.settings["group"]:
            raise InputError(
                "There is no forcing after the last observed flow. Give rows with precipitation and no flow."
            )
        return found

    def ahead(
        self, future: Catchment | None = None, *, precip: Ensemble = None, temp: Ensemble = None, pet: Ensemble = None
    ) -> xr.Dataset:
        """The forecasts for the steps after the last observed flow, in the form of `to_xarray`. Nothing is taken in.

        Args:
            future: their forcing, if the record does not already hold it.
            precip, temp, pet: ensembles of equally likely weather, in mm per step and °C, whose members are paired
                in their order. An array `(members, time)` stands for the last rows of the forcing. A DataFrame with
                dates and a column for each member may start at any step without flow, and run past those rows.
        """
        return self._looking_at(future, {"precip": precip, "temp": temp, "pet": pet})._outlook.copy(deep=True)

    def members(
        self,
        future: Catchment | None = None,
        *,
        precip: Ensemble = None,
        temp: Ensemble = None,
        pet: Ensemble = None,
        thresholds: Thresholds = (),
        period: Period | None = None,
        unit: str | None = None,
        draws: int = 1000,
        seed: int = 0,
    ) -> xr.Dataset:
        """Equally likely paths of the flow to come, and what follows from them.

        Args:
            future, precip, temp, pet: as in `ahead`.
            thresholds: flows whose chances are wanted. A number is in `unit`; text may name its own, as "120 m3/s".
            period: the window. The default is the steps of the ensemble, or else all after the last observed flow.
            unit: of the flows, such as "m3/s". The default is one that all thresholds name, or else that in which
                the record was read, or else mm per step.
            draws: how many paths. It is rounded up, so that each member of an ensemble gets as many.
            seed: of the random numbers.

        Returns:
            flow: `member` × `time`.
            peak, peak_time, volume: of each member, over the window. The volume of a flow in m³/s is in m³.
            chance: `threshold` × `time`, that the flow of a step is above the threshold.
            chance_any: that it is so at any step of the window.
        """
        check_count("draws", draws, 2, MAX_DRAWS)
        check_count("seed", seed, 0, MAX_SEED)
        now, setup = self._looking_at(future, {"precip": precip, "temp": temp, "pet": pet}), self._setup
        flow_unit, records = self._unit(unit, thresholds), now._records
        depths = flow_unit.depths_of(thresholds)
        steps = np.arange(self._swarm.steps, len(record.usable_flows(setup, records[0])))
        time = records[0].time[setup.row_of(steps)]
        if period is None and now._ensemble is not None:
            period = (min(now._ensemble.indexes["time"][0], time[-1]), None)
        window = slice(*locate(time, period or (None, None), offset_of_stamps(self.data)))
        draws, count = ceil_div(draws, len(records)) * len(records), len(steps[window])
        check_memory(
            f"Drawing {draws:,} paths of {count:,} steps", 64 * count * (draws + count), "Give a shorter period."
        )
        drawn = paths.draw_paths(setup, records, self._moment, steps[window], draws, generator(raw_key(seed, 3)))
        return paths.described(drawn, time[window], depths, flow_unit)

    def _members_if_any(
        self, thresholds: Thresholds = (), period: Period | None = None, unit: str | None = None
    ) -> xr.Dataset | None:
        """`members` for a summary. Unless something is asked of them, None if no step or too many lie ahead."""
        asked = len(self._unit(unit).depths_of(thresholds)) or period
        if not asked and not 0 < self._outlook.sizes["time"] <= _MOST_STEPS_SUMMARISED:
            return None
        return self.members(thresholds=thresholds, period=period, unit=unit)

    def to_xarray(self) -> xr.Dataset:
        """Every step after the warm-up, as it is forecast before its own flow is seen. Flows are in mm per step.

        Returns:
            flow, model_flow: `time` × `quantile`, of the measured flow and of the uncorrected model's.
            most_likely: the median, or under "bare" the forecast of the most probable particle.
            lead: steps since the last observed flow; 0 if there was none yet.
            ess, distinct: the effective sample size, and the number of different particles.
            parameters, best_parameters: their quantiles, and those of the most probable particle.
            observed, crps, pit: the flow that came, the forecast's score, and the share of it that was lower.
            recomputed, first_flow: whether a revision has made the step be forecast again, and `flow` as it first was.
        """
        step = show_step(self.data.step * self.settings["group"])
        return history.continued(self._history, self._outlook).assign_attrs(step=step)

    @property
    def issued(self) -> xr.Dataset:
        """The forecasts that each update gave for the steps then ahead, from the weather then expected.

        No revision touches them. Each `entry` has the number of its `update`, the `time` that was forecast, the `lead`,
        the quantiles of `flow` in mm per step, and the flow that is now `observed`.
        """
        return self._logbook.issued_with(self._outlook, self._history)

    @property
    def revisions(self) -> pd.DataFrame:
        """Each value that `revise` has changed: the `update` that did it, its `time`, `variable`, `old` and `new`."""
        return self._logbook.revisions.copy()

    @property
    def particles(self) -> xr.Dataset:
        """The present value of each parameter, and the `weight`, of each particle.

        Under the robust likelihood `error_rho` is no parameter, but the autocorrelation of the particle's residuals.
        """
        swarm, weights = self._swarm, np.exp(self._swarm.log_weights)
        columns = dict(zip(self.settings["priors"], swarm.values.T, strict=True))
        if self.settings["errors"].get("likelihood") == "robust":
            setup = self._setup
            track = at_chunk(setup, Runner(setup, self.data, record.usable_flows(setup, self.data)), swarm, None)[1]
            columns |= {name: track.notes[name][:, swarm.steps % setup.chunk] for name in setup.derived}
        columns["weight"] = weights / weights.sum()
        return xr.Dataset({name: ("particle", values) for name, values in columns.items()})

    def scores(self) -> dict[str, float]:
        """RMSE and NSE of the median, coverage of the 95 % band, reliability and CRPS; and persistence's scores."""
        return review.scores(self._history)

    @property
    def warnings(self) -> list[str]:
        return review.warnings(self)

    def summary(self) -> str:
        return presenting.summary(self, self._unit())

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the whole state as netCDF, from which `load` goes on."""
        write_file(path, storage.forecast_bytes(self), overwrite)
