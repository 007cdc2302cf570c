"""A whole calibration, from its settings to its folder of outputs."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hydrojax.criteria.catalogue import CRITERIA, DEFAULT_CRITERION
from hydrojax.data.catchment import Catchment
from hydrojax.data.reading import read, read_reference
from hydrojax.errors import HydrojaxWarning, InputError
from hydrojax.files import check_new, make_folder, write_csv, write_file
from hydrojax.methods.base import Method
from hydrojax.methods.catalogue import default_with, method_for
from hydrojax.models.catalogue import MODELS
from hydrojax.problem import Problem
from hydrojax.registry import Registry
from hydrojax.report.fit import assessed_page
from hydrojax.results.assessment import Assessment
from hydrojax.results.fit import Fit
from hydrojax.results.result import Result
from hydrojax.workflows.calibration import calibrate
from hydrojax.workflows.fitting import FitPlan, checkpoint_of
from hydrojax.workflows.settings import SCORING, RunSettings, as_table

OUTPUTS = ("result.nc", "parameters.csv", "flows.csv", "run.toml", "report.html")
CHECKPOINT = "checkpoint.nc"


def build(registry: Registry, table: dict[str, Any]) -> Any:
    if "name" not in table:
        raise InputError(f"No {registry.kind} is named. Give --{registry.kind}, one of: {', '.join(registry.names())}.")
    return registry.resolve(table)


def read_data(settings: RunSettings) -> Catchment:
    return read(*settings.files, **settings.read)


def reference_of(settings: RunSettings, area_km2: float | None) -> Catchment:
    """It shares the record's area and unit of flow, unless it has options of its own."""
    units = {name: unit for name, unit in settings.read.get("units", {}).items() if name == "flow"}
    return read_reference(settings.reference, **{"area_km2": area_km2, "units": units} | settings.reference_read)


def pose(settings: RunSettings, data: Catchment) -> tuple[Problem, Method]:
    """The problem and the method that `settings` describe."""
    table = settings.criterion
    if settings.reference:
        table = table | {"reference": (old := reference_of(settings, data.area_km2))}
        data = data.replace(notes=(*data.notes, *old.notes))
    model, criterion = build(MODELS, settings.model), build(CRITERIA, {"name": DEFAULT_CRITERION} | table)
    method = method_for(criterion, default_with(criterion, settings.method))
    given = {key: getattr(settings, key) for key in (*SCORING, "priors", "fixed")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HydrojaxWarning)  # The result repeats them.
        return Problem(model, data, criterion, **given), method


def refuse_options_of_one_model(given: Mapping[str, object]) -> None:
    """Refuse those of the settings, by name, that are not empty, since a fit of several models cannot honour them."""
    if unused := [name for name, value in given.items() if value]:
        raise InputError(
            f"No model is named, so hydrojax chooses the models and how to fit them, and cannot use the {unused[0]} "
            f"that you gave. Leave that out, or give --model, one of: {', '.join(MODELS.names())}."
        )


def _plan_fit(settings: RunSettings, data: Catchment) -> FitPlan:
    given = {key: getattr(settings, key) for key in ("method", "priors", "reference")}
    given["criterion"] = settings.criterion not in ({}, {"name": DEFAULT_CRITERION})
    given["fixed values"] = settings.fixed
    refuse_options_of_one_model(given | {f"option {name}": True for name in settings.model if name != "bands"})
    periods = {key: getattr(settings, key) for key in SCORING}
    return FitPlan.of(data, settings.models or None, **periods, bands=settings.model.get("bands"))


def _spelled_out(settings: RunSettings, found: Result | Fit) -> RunSettings:
    """The settings with every option and prior that was used, so that the run repeats even if a default changes."""
    used = {key: found.settings[key] for key in ("period", "validate")}
    if isinstance(found, Fit):
        return replace(
            settings, **used, model={}, models=[as_table(r.settings["model"]) for r in found.results.values()]
        )
    used |= {key: as_table(found.settings[key]) for key in ("model", "criterion", "method")}
    used |= {key: found.settings[key] for key in ("priors", "fixed")}
    if settings.reference:
        used["criterion"].pop("reference")
    return replace(settings, **used)


def _remove_checkpoints(folder: Path, models: int) -> None:
    """The first goes last, since it is what marks a stopped run."""
    for number in range(models, 0, -1):
        checkpoint_of(folder / CHECKPOINT, number).unlink(missing_ok=True)


def check_folder(folder: Path, force: bool, resume: bool) -> None:
    """Refuse, before any work is done, a folder whose content would be lost."""
    stopped = (folder / CHECKPOINT).exists()
    if stopped and not (force or resume):
        raise InputError(f"{folder} holds a stopped run. Add --resume to go on with it, or --force to start again.")
    for name in OUTPUTS:
        check_new(folder / name, force or stopped)


def run_into(
    folder: Path,
    settings: RunSettings,
    data: Catchment,
    force: bool = False,
    resume: bool = False,
    progress: bool | None = None,
) -> Assessment:
    """Calibrate, and write the `OUTPUTS`. The checkpoint goes only when all of them are there."""
    run: Callable[..., Result | Fit]
    if "name" in settings.model:
        run, models = partial(calibrate, *pose(settings, data)), 1
    else:
        plan = _plan_fit(settings, data)
        run, models = plan.run, len(plan.problems)
    check_folder(folder, force, resume)
    make_folder(folder)
    if not resume:
        _remove_checkpoints(folder, models)
    found = run(seed=settings.seed, progress=progress, checkpoint=folder / CHECKPOINT, validate=settings.validate)
    found.save(folder / "result.nc", overwrite=True)
    write_csv(folder / "parameters.csv", found.parameters().reset_index())
    write_file(folder / "run.toml", _spelled_out(settings, found).text(folder))
    assessment = Assessment.of(found, draws=settings.draws)
    write_csv(folder / "flows.csv", assessment.flows())
    write_file(folder / "report.html", assessed_page(assessment))
    _remove_checkpoints(folder, models)
    return assessment
