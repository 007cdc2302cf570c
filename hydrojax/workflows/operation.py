"""Keeping a forecast's state file up to date, run after run."""

import glob
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import pandas as pd
import xarray as xr

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import count_steps
from hydrojax.data.window import steps_per_score
from hydrojax.errors import InputError, check_choice
from hydrojax.files import make_folder
from hydrojax.forecasting.forecast import Forecast, forecast
from hydrojax.models.catalogue import MODELS, matching_model
from hydrojax.residuals.transforms import parse_transform
from hydrojax.workflows.loading import load


@contextmanager
def _alone_with(state: Path) -> Iterator[None]:
    """The system releases the lock when a process ends, however it ends."""
    state = state.resolve()
    make_folder(state.parent)
    try:
        with filelock.FileLock(f"{state}.lock", timeout=0):
            for draft in state.parent.glob(f".{glob.escape(state.name)}.*.tmp"):  # Left by a run that was killed.
                draft.unlink(missing_ok=True)
            yield
    except filelock.Timeout:
        raise InputError(f"Another run is updating {state}. Wait for it to end, then run this again.") from None


def _check_unchanged(path: Path, saved: Forecast, model: dict[str, Any], options: dict[str, Any]) -> None:
    """Options need not be repeated, but those that are must mean what they meant at the start."""
    spec, started = saved.settings["model"], saved.settings["options"]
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
        if _meaning(saved, name, value) != _meaning(saved, name, started[name]):
            raise InputError(f"{path} was started with {name} = {started[name]}, not {value}. {remedy}")


def _meaning(saved: Forecast, name: str, value: Any) -> Any:
    """One value for all the ways to write an option."""
    if name == "warmup":
        return count_steps(name, value, saved.data.step)
    if name == "score_step":
        return steps_per_score(saved.data, value)
    return parse_transform(value) if name == "transform" else value


def _with_ensemble(now: Forecast, rain: pd.DataFrame) -> xr.Dataset:
    """All steps, with those ahead forecast from an ensemble of rain that has a column for each member."""
    waiting = now.data.time[now._rows_taken :]
    if not len(waiting) or not waiting.isin(rain.index).all():
        raise InputError(
            "The ensemble must cover every row of the record that has no flow yet, and the record needs such rows "
            "for the other forcing. Mend the dates and run again; the state is unchanged."
        )
    return xr.concat([now._history, now.ahead(precip=rain.loc[waiting].to_numpy().T)], "time")


def update_state(
    path: Path,
    data: Catchment,
    model: dict[str, Any],
    options: dict[str, Any],
    rain: pd.DataFrame | None,
    progress: bool | None,
) -> tuple[Forecast, xr.Dataset]:
    """Create the state or continue it. The file is replaced in one step, and only once every input has been accepted.

    Args:
        path: of the state file.
        data: the whole record, or only its new rows.
        model: the model's `name` and options. They are needed only for a new state.
        options: other arguments of `forecast`. An existing state must have been started with the same.
        rain: an ensemble for the rows that have no flow yet, with a column for each member, or None.
        progress: whether to show a bar. None shows one on a terminal.

    Returns:
        The new state, and the forecasts of all its steps.
    """
    for name in options:
        check_choice(
            "option of forecast:",
            name,
            [n for n in inspect.signature(forecast).parameters if n not in ("model", "data", "progress")],
        )
    with _alone_with(path):
        saved = None
        if path.exists():
            if not isinstance(saved := load(path), Forecast):
                raise InputError(f"{path} is the result of a calibration. Name another file for the state.")
            _check_unchanged(path, saved, model, options)
            now = saved.update(data, progress=progress)
            if now.data is saved.data:  # There was no new row.
                now = saved
        elif "name" not in model:
            raise InputError(f"{path} does not exist yet. Give --model to start it.")
        else:
            now = forecast(MODELS.resolve(model), data, progress=progress, **options)
        steps = now.to_xarray() if rain is None else _with_ensemble(now, rain)
        if now is not saved:
            now.save(path, overwrite=True)
        return now, steps
