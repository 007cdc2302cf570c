"""A running forecast: what it knows, how it takes in new rows, and what it says of the steps to come."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.ensembles import WeatherEnsemble, WeatherEnsembles, checked_ensemble, records_under
from hydrojax.data.flow_units import FlowUnit, Thresholds
from hydrojax.data.internal import offset_of_stamps
from hydrojax.data.times import Period, locate, show_step
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count
from hydrojax.files import PathLike, write_file
from hydrojax.forecasting import diagnostics, history, paths, record, step_dataset, storage
from hydrojax.forecasting.filtering import FilterState, latest_before
from hydrojax.forecasting.first_particles import starting_values
from hydrojax.forecasting.particles import run_current_chunk
from hydrojax.forecasting.runs import ChunkRunner
from hydrojax.forecasting.setup import PATHS_STREAM, ForecastSetup
from hydrojax.forecasting.summary import headline, summary_text
from hydrojax.forecasting.update_log import UpdateLog
from hydrojax.limits import MAX_DRAWS, MAX_SEED, check_memory
from hydrojax.methods.progress import progress_bar
from hydrojax.models.base import Model
from hydrojax.priors.prior import Prior

# The memory that one member of an ensemble needs for each particle and step ahead, and for each row of the record.
_BYTES_PER_PROJECTED_FLOW = 40
_BYTES_PER_RECORD_ROW = 200
# The memory that drawing paths needs for each flow, and for each correlation between two steps.
_BYTES_PER_PATH_VALUE = 64


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A running forecast of one river, which learns from each flow that it is given.

    Start one with `forecast`, or read a saved one with `load`. It never changes: `update` returns a new one. `ahead`
    and `members` say what is to come, and `to_xarray` and `scores` how the past forecasts did.

    Attributes:
        data: the record so far. Rows after the last observed flow are not yet taken in, and may be replaced.
        settings: all that was settled at the start, as plain data. It has the model, the priors and the options.

    Example:
        >>> now = hj.forecast("hymod", river.isel(0, 700), particles=256)  # doctest: +SKIP
        >>> now = now.update(river.isel(700, 725))  # doctest: +SKIP
        >>> future = river.isel(725, 732).replace(flow=None)  # doctest: +SKIP
        >>> bands = now.ahead(future)["flow"].sel(quantile=[0.05, 0.5, 0.95])  # doctest: +SKIP
        >>> chance = now.members(future, thresholds=["2 mm/d"])["chance_any"].item()  # doctest: +SKIP
    """

    data: Catchment
    settings: dict[str, Json]
    # The filter's state after the last observed flow, and earlier states to which a revision can go back.
    _state: FilterState
    _snapshots: tuple[FilterState, ...]
    # The forecasts of the steps that are taken in.
    _history: xr.Dataset
    # The model and the priors as objects, if they are at hand. Otherwise they are rebuilt from the settings.
    _given_model: Model | None = None
    _given_priors: dict[str, Prior] | None = None
    # The outlook that a state file held. It serves until there are new rows or new weather.
    _saved_outlook: xr.Dataset | None = None
    # The ensemble of the weather to come.
    _ensemble: xr.Dataset | None = None
    _log: UpdateLog = field(default_factory=UpdateLog)
    # How the command line read the files.
    _reading: dict[str, Json] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Forecast({self._headline})"

    def update(
        self,
        new_data: Catchment,
        *,
        revise: bool = False,
        precip: WeatherEnsemble = None,
        temp: WeatherEnsemble = None,
        pet: WeatherEnsemble = None,
        progress: bool | None = None,
    ) -> "Forecast":
        """Take in new rows, and return the forecast that has learnt from their flows.

        Rows after the last observed flow are forecast, and may be replaced by the next update.

        Args:
            new_data: the new rows, or the whole record. Rows that are already taken in are skipped if unchanged.
            revise: whether to take in changed and late values of those rows, by going back to the first that has
                changed. `revisions` lists them. An empty flow withdraws an earlier one, unless `new_data` has no flow
                at all. By default a change is refused.
            precip: an ensemble of the precipitation to come, in mm per step, in a form that `ahead` describes. It
                serves until the next update. By default there is none.
            temp: an ensemble of the temperature to come, in °C, likewise.
            pet: an ensemble of the potential evapotranspiration to come, in mm per step, likewise.
            progress: whether to show a progress bar. The default, None, shows one on a terminal or in a notebook.

        Returns:
            A new forecast. This one stays as it was.

        Raises:
            InputError: if the rows are on other steps, leave a hole in the dates, or change a value without `revise`.
        """
        setup = self._setup
        new_rows = record.checked_rows(setup, self.data, new_data)
        if not revise:
            remedy = "Give revise=True (--revise) to take in the change"
            record.refuse_changes(self.data, self._rows_taken, new_rows, remedy)
        changes = record.find_changes(self.data, self._rows_taken, new_rows)
        data = record.joined(record.with_changes(self.data, changes), self._rows_taken, new_rows)
        data = record.with_metadata_from(data, new_rows)

        start = self._state
        first_revised = None
        if len(changes):
            first_changed_row = self.data.time.get_loc(changes["time"][0])
            first_changed_step = max(first_changed_row - setup.offset, 0) // setup.group
            # Where the last flows are withdrawn, the forecast goes back to the last one that stays.
            start = self._state_before(min(first_changed_step, record.steps_with_flow(setup, data)))
            first_revised = self.data.time[setup.row_of(first_changed_step)].to_datetime64()
        snapshots = [snapshot for snapshot in self._snapshots if snapshot.steps <= start.steps]
        with progress_bar("forecast", progress) as report:
            advanced = history.advance(setup, data, start, snapshots, report)

        # The history grows shorter if its last flows were withdrawn.
        history_length = max(advanced.state.steps - setup.first_reported, 0)
        whole_history = step_dataset.joined(self._history, advanced.history, first_revised)
        updated = replace(
            self,
            data=data,
            _state=advanced.state,
            _snapshots=tuple(advanced.snapshots),
            _history=whole_history.isel(time=slice(history_length)),
            _log=self._log.after_update(self._outlook, changes),
        )
        return updated._with_ensembles({"precip": precip, "temp": temp, "pet": pet})

    def ahead(
        self,
        future: Catchment | None = None,
        *,
        precip: WeatherEnsemble = None,
        temp: WeatherEnsemble = None,
        pet: WeatherEnsemble = None,
    ) -> xr.Dataset:
        """Forecast the steps after the last observed flow. Nothing is taken in.

        The weather may be given as ensembles of equally likely members, which are paired in their order. An array of
        shape `(members, time)` stands for the last rows of the forcing. A DataFrame with dates and a column for each
        member may start at any step without flow, and may run past those rows.

        Args:
            future: the forcing of those steps, if the record does not already hold it. Its flows are not taken in.
            precip: an ensemble of the precipitation, in mm per step. If neither `future` nor any ensemble is given,
                the ensembles of the last update serve.
            temp: an ensemble of the temperature, in °C.
            pet: an ensemble of the potential evapotranspiration, in mm per step.

        Returns:
            The forecasts of those steps, pooled over the members, in the form of `to_xarray`.

        Raises:
            InputError: if there is no forcing after the last observed flow.
        """
        with_weather = self._with_future(future, {"precip": precip, "temp": temp, "pet": pet})
        return with_weather._outlook.copy(deep=True)

    def members(
        self,
        future: Catchment | None = None,
        *,
        precip: WeatherEnsemble = None,
        temp: WeatherEnsemble = None,
        pet: WeatherEnsemble = None,
        thresholds: Thresholds = (),
        period: Period | None = None,
        unit: str | None = None,
        draws: int = 1000,
        seed: int = 0,
    ) -> xr.Dataset:
        """Draw equally likely paths of the flow to come, and work out their peaks, volumes and chances.

        Use this for questions about several steps together, which the quantiles of `ahead` cannot answer.

        Args:
            future: the forcing of the steps to come, if the record does not already hold it.
            precip: an ensemble of the precipitation, in mm per step, in a form that `ahead` describes. If neither
                `future` nor any ensemble is given, the ensembles of the last update serve.
            temp: an ensemble of the temperature, in °C.
            pet: an ensemble of the potential evapotranspiration, in mm per step.
            thresholds: the flows whose chances are wanted. A number is in `unit`, and text may name its own unit, as
                in "120 m3/s". By default there are none.
            period: the window of the paths, as a first and a last date. The default is the steps of the ensemble, or
                else all after the last observed flow.
            unit: the unit of the flows, such as "m3/s". The default is one that all thresholds name, or else that in
                which the record was read, or else mm per step.
            draws: how many paths to draw, by default 1,000. It is rounded up, so that each member of an ensemble gets
                as many.
            seed: the seed of the random numbers, by default 0.

        Returns:
            A dataset with these variables.

            - `flow`, by member and time: the paths.
            - `peak` and `peak_time`, by member: the highest flow in the window, and when it comes.
            - `volume`, by member: the total over the window. That of a flow in m³/s is in m³.
            - `chance`, by threshold and time: the chance that the flow of a step is above the threshold.
            - `chance_any`, by threshold: the chance that it is so at any step of the window.
        """
        check_count("draws", draws, 2, MAX_DRAWS)
        check_count("seed", seed, 0, MAX_SEED)
        with_weather = self._with_future(future, {"precip": precip, "temp": temp, "pet": pet})
        setup = self._setup
        records = with_weather._records
        flow_unit = self._flow_unit(unit, thresholds)
        threshold_depths = flow_unit.depths_of(thresholds)

        steps = np.arange(self._state.steps, len(record.usable_flows(setup, records[0])))
        time = records[0].time[setup.row_of(steps)]
        if period is None and with_weather._ensemble is not None:
            ensemble_start = with_weather._ensemble.indexes["time"][0]
            period = (min(ensemble_start, time[-1]), None)
        first, stop = locate(time, period or (None, None), offset_of_stamps(self.data))
        steps = steps[first:stop]
        time = time[first:stop]

        draws = ceil_div(draws, len(records)) * len(records)
        size = _BYTES_PER_PATH_VALUE * len(steps) * (draws + len(steps))
        check_memory(f"Drawing {draws:,} paths of {len(steps):,} steps", size, "Give a shorter period.")
        drawn = paths.draw_paths(setup, records, self._state, steps, draws, generator(raw_key(seed, PATHS_STREAM)))
        return paths.members_dataset(drawn, time, threshold_depths, flow_unit)

    def to_xarray(self) -> xr.Dataset:
        """Return every step after the warm-up, as it is forecast before its own flow is seen.

        The steps after the last observed flow are included. Flows are in mm per step.

        Returns:
            A dataset with these variables by time.

            - `flow`, also by quantile: the forecast of the measured flow.
            - `model_flow`, also by quantile: the particles' simulated flow, with no error and no correction.
            - `most_likely`: the median, or under "bare" the forecast of the most probable particle.
            - `lead`: the number of steps since the last observed flow, or 0 if there was none yet.
            - `ess`: the effective sample size of the particles.
            - `distinct`: the number of different particles.
            - `parameters`, also by parameter and quantile: the quantiles of the particles' parameters.
            - `best_parameters`, also by parameter: those of the most probable particle.
            - `observed`: the flow that came.
            - `crps`: the forecast's continuous ranked probability score.
            - `pit`: the share of the forecast that was lower than the observed flow.
            - `recomputed`: whether a revision has made the step be forecast again.
            - `first_flow`, also by quantile: `flow` as it was before any revision.
        """
        step = show_step(self.data.step * self.settings["group"])
        return step_dataset.joined(self._history, self._outlook).assign_attrs(step=step)

    @property
    def issued(self) -> xr.Dataset:
        """The forecasts that each update gave for the steps then ahead, from the weather then expected.

        No revision touches them. Each `entry` has the number of its `update`, the `time` that was forecast, the `lead`,
        the quantiles of `flow` in mm per step, and the flow that is now `observed`.
        """
        return self._log.issued_and_observed(self._outlook, self._history)

    @property
    def revisions(self) -> pd.DataFrame:
        """A table of each value that an update with `revise` has changed.

        Its columns are the number of that `update`, the `time`, the `variable`, and the `old` and the `new` value in mm
        per step or °C.
        """
        return self._log.revisions.copy()

    @property
    def particles(self) -> xr.Dataset:
        """The present value of each parameter, and the `weight`, of each particle. The weights sum to 1.

        Under the robust likelihood `error_rho` is no parameter, but the autocorrelation of the particle's residuals.
        """
        particles = self._state.particles
        columns = dict(zip(self.settings["priors"], particles.values.T, strict=True))
        if self.settings["errors"].get("likelihood") == "robust":
            setup = self._setup
            runner = ChunkRunner(setup, self.data, record.usable_flows(setup, self.data))
            _, run = run_current_chunk(setup, runner, particles)
            step_in_chunk = particles.steps % setup.chunk
            columns |= {name: run.statistics[name][:, step_in_chunk] for name in setup.derived_parameters}
        columns["weight"] = particles.weights
        return xr.Dataset({name: ("particle", values) for name, values in columns.items()})

    def scores(self) -> dict[str, float]:
        """Score the past forecasts, each of which knew all the flows before its own step.

        Returns:
            These scores by name, or an empty dict until two flows have been observed after the warm-up.

            - `rmse` and `nse`: the root mean square error in mm per step, and the Nash-Sutcliffe efficiency, of the
              median.
            - `coverage` and `width`: the share of the flows within the 95 % band, and its mean width in mm per step.
            - `reliability`: twice the mean distance of the predictive QQ plot from the diagonal. 0 is best.
            - `crps`: the mean continuous ranked probability score, in mm per step.
            - `persistence_rmse` and `persistence_crps`: the scores of repeating the last observed flow.
        """
        return diagnostics.scores(self._history)

    @property
    def warnings(self) -> list[str]:
        """The reasons to doubt the forecast, as sentences: faults of the record, collapsed particles or poor scores."""
        return diagnostics.warnings(self._history, self.data, self._state.particles.values, self.settings)

    def summary(self) -> str:
        """Return a text with the scores, the latest forecasts, the last update's revisions and the warnings."""
        return self._summary_in(self._flow_unit())

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the whole state as a netCDF file, from which `load` gives a forecast that goes on just as this one.

        Args:
            path: the file to write, such as "state.nc".
            overwrite: whether to replace a file that exists. By default that is refused.
        """
        storage.check_priors_can_be_restored(self.settings, self._given_priors or {})
        contents = storage.ForecastFileContents(
            data=self.data,
            settings=self.settings,
            state=self._state,
            snapshots=self._snapshots,
            steps=self.to_xarray(),
            ensemble=self._ensemble,
            log=self._log,
            reading=self._reading,
        )
        write_file(path, storage.encode(contents), overwrite)

    @cached_property
    def _setup(self) -> ForecastSetup:
        return storage.setup_from(self.settings, self._given_model, self._given_priors)

    @property
    def _rows_taken(self) -> int:
        """How many rows at the start of the record are taken in."""
        if self._state.steps == 0:
            return 0
        return self.settings["offset"] + self._state.steps * self.settings["group"]

    @cached_property
    def _records(self) -> list[Catchment]:
        """The record under each member of the ensemble, or the record alone."""
        if self._ensemble is not None:
            members = self._ensemble.sizes["member"]
            rows_ahead = self._ensemble.sizes["time"] + len(self.data) - self._rows_taken
            projected_flows = len(self._state.particles.values) * rows_ahead
            size = members * (_BYTES_PER_PROJECTED_FLOW * projected_flows + _BYTES_PER_RECORD_ROW * len(self.data))
            check_memory(f"An ensemble of {members:,} members", size, "Use fewer members or particles.")
        return records_under(self._ensemble, self.data)

    @cached_property
    def _outlook(self) -> xr.Dataset:
        """The forecasts of the steps after the last observed flow."""
        if self._saved_outlook is not None:
            return self._saved_outlook
        return history.outlook(self._setup, self._records, self._state)

    @property
    def _headline(self) -> str:
        return headline(self.settings["model"]["name"], len(self._state.particles.values), self._history)

    def _summary_in(self, unit: FlowUnit) -> str:
        steps = self.to_xarray()
        return summary_text(self._headline, steps, self.scores(), self._log.latest_changes, self.warnings, unit)

    def _flow_unit(self, given: str | None = None, thresholds: Thresholds = ()) -> FlowUnit:
        """The `given` unit, or else one that all `thresholds` name, or else that in which the record was read."""
        return FlowUnit.of(self.data, self.settings["group"], given, thresholds)

    def _state_before(self, step: int) -> FilterState:
        """The latest state of the filter that is kept and has not taken in `step`."""
        kept = latest_before((*self._snapshots, self._state), step)
        if kept is not None:
            return kept
        # A state of format version 1 has no snapshots. Its first particles follow from its settings.
        options = self.settings["options"]
        if options["start"] == "given":
            raise InputError(
                "This state began with particles that an earlier release did not keep, so it cannot go back that far. "
                "Start a new state from the revised record."
            )
        values = starting_values(self._setup.priors, options["start"], options["particles"], self._setup.seed)
        return FilterState.initial(self._setup, values, self.data.dt)

    def _with_ensembles(self, ensembles: WeatherEnsembles) -> "Forecast":
        """The same forecast under these `ensembles` of the weather, in place of any earlier ones."""
        ensemble = checked_ensemble(ensembles, self.data, self._rows_taken)
        changed = replace(self, _ensemble=ensemble, _saved_outlook=None)
        _ = changed._records  # Making them refuses a bad ensemble now, and not when it is first used.
        return changed

    def _with_future(self, future: Catchment | None, ensembles: WeatherEnsembles) -> "Forecast":
        """The same forecast with this weather to come. If none is given, it is this one with its own ensemble."""
        if future is not None:
            future = record.checked_rows(self._setup, self.data, future)
            record.refuse_changes(self.data, self._rows_taken, future, "Call update with revise=True first")
            data = record.joined(self.data, self._rows_taken, future.replace(flow=None))
            with_weather = replace(self, data=data)._with_ensembles(ensembles)
        elif any(members is not None for members in ensembles.values()):
            with_weather = self._with_ensembles(ensembles)
        else:
            with_weather = self
        rows_ahead = len(with_weather._records[0]) - self._rows_taken
        if rows_ahead < self.settings["group"]:
            raise InputError(
                "There is no forcing after the last observed flow. Give rows with precipitation and no flow."
            )
        return with_weather
