"""Keeping a forecast's state file up to date, run after run."""

import glob
import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import count_steps
from hydrojax.data.window import steps_per_score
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
from hydrojax.workflows.loading import load
from hydrojax.workflows.remembered import Remembered
from hydrojax.workflows.settings import RunSettings, as_table


@contextmanager
def _alone_with(state: Path) -> Iterator[None]:
    """The system releases the lock when a process ends, however it ends."""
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


def _check_unchanged(path: Path, saved: Forecast, model: dict[str, Any], options: dict[str, Any]) -> None:
    """Options need not be repeated, but those that are must mean what they meant at the start."""
    spec, started = saved.settings["model"], saved.settings["options"]
    started = {"likelihood": "bare", "memory": None} | started  # A state of format version 1 has neither.
    remedy = "Leave that option out, or start another state file."
    if model.get("name", spec["name"]) != spec["name"]:
        raise InputError(f"{path} belongs to the model {spec['name']}, not {model['name']}. {remedy}")
    try:
        matching_model(
            MODELS.resolve({"name": spec["name"]} | spec["options"] | model),
            spec,
            [*saved.settings["priors"], *saved.settings["fixed"]],
        )
    except InputError as error:
        raise InputError(f"{path} was started with other options of the model. {remedy} ({error})") from error
    for name, value in options.items():
        if name not in started:
            raise InputError(f"{path} was started with the robust likelihood, which has no {name}. {remedy}")
        if _meaning(saved, name, value) != _meaning(saved, name, started[name]):
            raise InputError(f"{path} was started with {name} = {started[name]}, not {value}. {remedy}")


def _meaning(saved: Forecast, name: str, value: Any) -> Any:
    """One value for all the ways to write an option."""
    if name in ("warmup", "memory") and value is not None:
        return count_steps(name, value, saved.data.step)
    if name == "score_step":
        return steps_per_score(saved.data, value)
    return parse_transform(value) if name == "transform" else value


def check_options(options: Mapping[str, object]) -> None:
    """Refuse a name that is no option of `forecast`."""
    known = [name for name in inspect.signature(forecast).parameters if name not in ("model", "data", "progress")]
    for name in options:
        check_choice("option of forecast:", name, known)


class Calibration(NamedTuple):
    """A saved result or fit to start from, and the options of `read` that its files needed."""

    found: Result | Fit
    read: dict[str, Any]

    @classmethod
    def at(cls, path: Path) -> "Calibration":
        """From the folder that `hydrojax calibrate` wrote, or from a result's file."""
        if isinstance(found := load(path), Forecast):
            raise InputError(f"{path} is the state of a forecast. Give --from a calibration, and this file as --state.")
        if not isinstance(found, Result | Fit):
            raise InputError(f"{path} is a region. Give --from a calibration, or use region.priors in Python.")
        run = (path if path.is_dir() else path.parent) / "run.toml"
        read = RunSettings.load(run).read if run.is_file() and (path.is_dir() or path.name == "result.nc") else {}
        return cls(found, {name: value for name, value in read.items() if name not in ("start", "end", "first_date")})

    def model(self, given: Mapping[str, Any]) -> Model | str:
        """The model that the `given` name and options mean. With no name it is the one of most weight."""
        found = self.found
        heaviest = found.results[max(found.weights, key=found.weights.__getitem__)] if isinstance(found, Fit) else found
        name = given.get("name", heaviest.settings["model"]["name"])
        if not set(given) - {"name"}:
            return name
        return MODELS.resolve(as_table(chosen_result(found, name).settings["model"]) | dict(given))


class DailyRun(NamedTuple):
    """What one run of the daily job is given.

    Attributes:
        files: the whole record, or only its new rows.
        read: options of `read`. They are laid over those that the state remembers.
        model: the model's `name` and options. They are needed only for a new state.
        options: other arguments of `forecast`. An existing state must have been started with the same.
        calibration: the folder or file of one, from which a new state starts.
        ensembles: by variable, a file of dates and a column for each member.
        revise: as in `Forecast.update`.
    """

    files: Sequence[Path]
    read: dict[str, Any]
    model: dict[str, Any]
    options: dict[str, Any]
    calibration: Path | None
    ensembles: Mapping[str, Path]
    revise: bool


def _saved_state(path: Path, run: DailyRun) -> Forecast:
    if not isinstance(saved := load(path), Forecast):
        raise InputError(
            f"{path} is not the state of a forecast. Name another file for that, and give a calibration as --from."
        )
    _check_unchanged(path, saved, run.model, run.options)
    area, given = saved.data.area_km2, run.read.get("area_km2")
    if area and given and not math.isclose(area, given, rel_tol=1e-3):
        raise InputError(
            f"{path} has an area of {area:g} km², not {given:g}, and its flows were converted with that. Leave out "
            "--area, or start another state file."
        )
    return saved


def _updated(path: Path, run: DailyRun, tell: Callable[[Catchment], None], progress: bool | None) -> Forecast:
    saved = _saved_state(path, run) if path.exists() else None
    calibration = Calibration.at(run.calibration) if run.calibration and not saved else None
    if not (saved or calibration or "name" in run.model):
        raise InputError(f"{path} does not exist yet. Give --model or --from to start it.")
    remembered = (
        Remembered(**reading_options(saved)) if saved else Remembered(calibration.read) if calibration else Remembered()
    )
    data, remembered = remembered.read(
        run.files, run.read, saved.data if saved else calibration and calibration.found.data
    )
    tell(data)
    ensembles = {name: remembered.read_ensemble(file, name) for name, file in run.ensembles.items()}
    if saved:
        now = saved.update(data, revise=run.revise, progress=progress)
    elif calibration:
        options: dict[str, Any] = run.options | {"start": calibration.found}
        now = forecast(calibration.model(run.model), data, progress=progress, **options)
    else:
        now = forecast(MODELS.resolve(run.model), data, progress=progress, **run.options)
    now = with_inputs(now, asdict(remembered), ensembles)
    return saved if saved and _is_repeat(now, saved) else now


def _is_repeat(now: Forecast, saved: Forecast) -> bool:
    """Whether a run has brought nothing new, so that it should not count as an update."""

    def inputs(state: Forecast) -> str:
        weather = weather_ensemble(state)
        ensemble = None if weather is None else weather.to_dict(data="list")
        return fingerprint([state.data.series(), state.data.area_km2, reading_options(state), str(ensemble)])

    return inputs(now) == inputs(saved)


@contextmanager
def updating(path: Path, run: DailyRun, tell: Callable[[Catchment], None], progress: bool | None) -> Iterator[Forecast]:
    """Create the state or continue it. The file is replaced in one step, and only when the block ends with no error.

    Args:
        path: of the state file.
        run: its inputs.
        tell: is shown the record as it was read.
        progress: whether to show a bar. None shows one on a terminal.
    """
    check_options(run.options)
    with _alone_with(path):
        now = _updated(path, run, tell, progress)
        is_new = not is_as_saved(now)
        yield now
        if is_new:
            unmark_input(path)
            now.save(path, overwrite=True)
