"""The daily job of a forecast: keep its state file up to date, run after run."""

import glob
import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import filelock

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import count_steps
from hydrojax.data.totals import steps_per_score
from hydrojax.errors import InputError, check_choice
from hydrojax.files import fingerprint, make_folder, unmark_input
from hydrojax.forecasting.calibrated import chosen_result
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import is_as_saved, reading_options, weather_ensemble, with_inputs
from hydrojax.forecasting.start import forecast
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS, matching_model
from hydrojax.residuals.transforms import parse_transform
from hydrojax.results.fit import Fit
from hydrojax.results.result import Result
from hydrojax.workflows.arguments import ComponentTable
from hydrojax.workflows.loading import load
from hydrojax.workflows.remembered import RememberedReading
from hydrojax.workflows.settings import RunSettings, as_table

# A state of format version 1 does not store these options, and behaves as if it had these values.
_OPTIONS_OF_VERSION_1 = {"likelihood": "bare", "memory": None}
# These options of `read` describe the files of a calibration, and would be wrong for later ones.
_DATES_OF_THE_CALIBRATION = ("start", "end", "first_date")
# An area that differs from the state's by less than this share is taken for the same.
_AREA_TOLERANCE = 1e-3
_REMEDY = "Leave that option out, or start another state file."


class SavedCalibration(NamedTuple):
    """A calibration from which a forecast or a hindcast starts.

    Attributes:
        calibrated: the result or the fit.
        read_options: the options of `read` that its files needed, and that later files of the river will need too.
    """

    calibrated: Result | Fit
    read_options: dict[str, Json]

    @classmethod
    def load(cls, path: Path) -> "SavedCalibration":
        """Open the folder that `hydrojax calibrate` wrote, or a result's file.

        The `read_options` are known only for that folder and for the `result.nc` in it.
        """
        calibrated = load(path)
        if isinstance(calibrated, Forecast):
            raise InputError(f"{path} is the state of a forecast. Give --from a calibration, and this file as --state.")
        if not isinstance(calibrated, Result | Fit):
            raise InputError(f"{path} is a region. Give --from a calibration, or use region.priors in Python.")
        settings_file = (path if path.is_dir() else path.parent) / "run.toml"
        is_output_of_a_command = path.is_dir() or path.name == "result.nc"
        if not (is_output_of_a_command and settings_file.is_file()):
            return cls(calibrated, {})
        options = RunSettings.load(settings_file).read
        lasting = {name: value for name, value in options.items() if name not in _DATES_OF_THE_CALIBRATION}
        return cls(calibrated, lasting)

    def model(self, given: ComponentTable) -> Model | str:
        """Return the calibrated model with the `given` name, and with any `given` options in place of its own.

        Without a name, it is the model of a result, or that of most weight in a fit. Without options, only its name is
        returned, by which `forecast` finds it in the calibration.
        """
        if isinstance(self.calibrated, Fit):
            weights = self.calibrated.weights
            main_result = self.calibrated.results[max(weights, key=lambda label: weights[label])]
        else:
            main_result = self.calibrated
        name = given.get("name", main_result.settings["model"]["name"])
        has_options = any(key != "name" for key in given)
        if not has_options:
            return name
        calibrated_table = as_table(chosen_result(self.calibrated, name).settings["model"])
        return MODELS.resolve(calibrated_table | dict(given))


class DailyRun(NamedTuple):
    """What one run of the daily job is given.

    Attributes:
        files: the whole record, or only its new rows.
        read_options: options of `read`. They overrule those that the state remembers.
        model: the model's `name` and options. They are needed only for a new state.
        forecast_options: other arguments of `forecast`. An existing state must have been started with the same.
        calibration: the folder or the file of a calibration, from which a new state starts.
        ensembles: for any variable of the weather, a file of dates with a column for each member.
        revise: whether to take in changed and late values, as in `Forecast.update`.
    """

    files: Sequence[Path]
    read_options: dict[str, Json]
    model: dict[str, Json]
    forecast_options: dict[str, Json]
    calibration: Path | None
    ensembles: Mapping[str, Path]
    revise: bool


def check_forecast_options(options: Mapping[str, object]) -> None:
    """Refuse a name that is no option of `forecast`, or one that the command sets itself."""
    known = [name for name in inspect.signature(forecast).parameters if name not in ("model", "data", "progress")]
    for name in options:
        check_choice("option of forecast:", name, known)


@contextmanager
def _locked(state: Path) -> Iterator[None]:
    """Keep other runs away from the file `state`. The system releases the lock when a process ends, however it ends."""
    state = state.resolve()
    make_folder(state.parent)
    lock = filelock.FileLock(f"{state}.lock", timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another run is updating {state}. Wait for it to end, then run this again.") from None
    except (OSError, NotImplementedError) as error:
        raise InputError(f"{state} cannot be locked ({error}). Keep it on a local disk, where you may write.") from None
    try:
        for draft in state.parent.glob(f".{glob.escape(state.name)}.*.tmp"):  # Left by a run that was killed.
            draft.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def _check_same_model(path: Path, saved: Forecast, given: ComponentTable) -> None:
    """Refuse a `given` name or option of the model that differs from the state's. None of them need be repeated."""
    spec = saved.settings["model"]
    if given.get("name", spec["name"]) != spec["name"]:
        raise InputError(f"{path} belongs to the model {spec['name']}, not {given['name']}. {_REMEDY}")
    parameter_names = [*saved.settings["priors"], *saved.settings["fixed"]]
    try:
        model = MODELS.resolve(as_table(spec) | dict(given))
        matching_model(model, spec, parameter_names)
    except InputError as error:
        raise InputError(f"{path} was started with other options of the model. {_REMEDY} ({error})") from error


def _normalized_option(name: str, value: Json, data: Catchment) -> object:
    """Return one value for all the ways to write an option, so that "30D" equals 30 steps of a daily record."""
    if name in ("warmup", "memory") and value is not None:
        return count_steps(name, value, data.step)
    if name == "score_step":
        return steps_per_score(data, value)
    if name == "transform":
        return parse_transform(value)
    return value


def _check_same_options(path: Path, saved: Forecast, given: Mapping[str, Json]) -> None:
    """Refuse a `given` option of `forecast` that differs from the state's. None of them need be repeated."""
    at_start = _OPTIONS_OF_VERSION_1 | saved.settings["options"]
    for name, value in given.items():
        if name not in at_start:
            raise InputError(f"{path} was started with the robust likelihood, which has no {name}. {_REMEDY}")
        if _normalized_option(name, value, saved.data) != _normalized_option(name, at_start[name], saved.data):
            raise InputError(f"{path} was started with {name} = {at_start[name]}, not {value}. {_REMEDY}")


def _load_state(path: Path, run: DailyRun) -> Forecast:
    """Open the state file, and refuse a `run` that contradicts how it was started."""
    saved = load(path)
    if not isinstance(saved, Forecast):
        raise InputError(
            f"{path} is not the state of a forecast. Name another file for that, and give a calibration as --from."
        )
    _check_same_model(path, saved, run.model)
    _check_same_options(path, saved, run.forecast_options)
    saved_area = saved.data.area_km2
    given_area = run.read_options.get("area_km2")
    if saved_area and given_area and not math.isclose(saved_area, given_area, rel_tol=_AREA_TOLERANCE):
        raise InputError(
            f"{path} has an area of {saved_area:g} km², not {given_area:g}, and its flows were converted with that. "
            "Leave out --area, or start another state file."
        )
    return saved


def _input_checksum(state: Forecast) -> str:
    """Return a checksum of all that runs have given to a forecast: its record, options of reading and weather."""
    weather = weather_ensemble(state)
    ensemble = None if weather is None else weather.to_dict(data="list")
    return fingerprint([state.data.series(), state.data.area_km2, reading_options(state), str(ensemble)])


def _forecast_after(path: Path, run: DailyRun, on_read: Callable[[Catchment], None], progress: bool | None) -> Forecast:
    """Continue the state at `path` by this `run`. If there is none, start one from a calibration or from a model."""
    saved = None
    calibration = None
    if path.exists():
        saved = _load_state(path, run)
        remembered = RememberedReading(**reading_options(saved))
        known_record = saved.data
    elif run.calibration:
        calibration = SavedCalibration.load(run.calibration)
        remembered = RememberedReading(calibration.read_options)
        known_record = calibration.calibrated.data
    elif "name" in run.model:
        remembered = RememberedReading()
        known_record = None
    else:
        raise InputError(f"{path} does not exist yet. Give --model or --from to start it.")

    data, remembered = remembered.read(run.files, run.read_options, known_record)
    on_read(data)
    ensembles = {variable: remembered.read_ensemble(file, variable) for variable, file in run.ensembles.items()}

    if saved:
        updated = saved.update(data, revise=run.revise, progress=progress)
    elif calibration:
        options = dict(run.forecast_options)
        options["start"] = calibration.calibrated
        updated = forecast(calibration.model(run.model), data, progress=progress, **options)
    else:
        updated = forecast(MODELS.resolve(run.model), data, progress=progress, **run.forecast_options)
    updated = with_inputs(updated, asdict(remembered), ensembles)

    if saved and _input_checksum(updated) == _input_checksum(saved):
        return saved  # A run that has brought nothing new does not count as an update.
    return updated


@contextmanager
def updating(
    path: Path, run: DailyRun, on_read: Callable[[Catchment], None], progress: bool | None
) -> Iterator[Forecast]:
    """Create a state file or continue it, and give the new forecast to the block.

    The file is locked meanwhile. It is replaced in one step, and only if the block ends with no error.

    Args:
        path: the state file.
        run: the files and the options of this run.
        on_read: is called with the record as soon as that is read.
        progress: whether to show a bar. None shows one on a terminal.
    """
    check_forecast_options(run.forecast_options)
    with _locked(path):
        updated = _forecast_after(path, run, on_read, progress)
        has_changed = not is_as_saved(updated)
        yield updated
        if has_changed:
            unmark_input(path)
            updated.save(path, overwrite=True)
