"""A whole run of `hydrojax calibrate`, from its settings to its folder of outputs."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from hydrojax.annotations import Json
from hydrojax.criteria.catalogue import CRITERIA, DEFAULT_CRITERION
from hydrojax.data.catchment import Catchment
from hydrojax.data.reading import read, read_reference
from hydrojax.errors import HydrojaxWarning, InputError
from hydrojax.files import check_new, make_folder, write_csv, write_file
from hydrojax.methods.base import Method
from hydrojax.methods.catalogue import default_with, method_for
from hydrojax.models.catalogue import MODELS
from hydrojax.problem import Problem
from hydrojax.report.fit import assessed_page
from hydrojax.results.assessment import Assessment
from hydrojax.results.fit import Fit
from hydrojax.results.result import Result
from hydrojax.workflows.calibration import calibrate
from hydrojax.workflows.fitting import FitPlan, checkpoint_of, refuse_options_of_one_model
from hydrojax.workflows.settings import RunSettings, as_table

OUTPUTS = ("result.nc", "parameters.csv", "flows.csv", "run.toml", "report.html")
CHECKPOINT = "checkpoint.nc"


def read_data(settings: RunSettings) -> Catchment:
    """Read the record that the `settings` name."""
    return read(*settings.files, **settings.read)


def criterion_table(settings: RunSettings, area_km2: float | None) -> dict[str, Json]:
    """Return the criterion's name and options. If the `settings` name a `reference`, its record is read into them.

    The reference shares the main record's area, `area_km2`, and its unit of flow, unless it has options of its own.
    """
    if not settings.reference:
        return settings.criterion
    units = {variable: unit for variable, unit in settings.read.get("units", {}).items() if variable == "flow"}
    options = {"area_km2": area_km2, "units": units} | settings.reference_read
    return settings.criterion | {"reference": read_reference(settings.reference, **options)}


def problem_and_method(settings: RunSettings, data: Catchment) -> tuple[Problem, Method]:
    """Build the problem and the method that the `settings` describe for the record `data`. They must name a model."""
    criterion_options = criterion_table(settings, data.area_km2)
    if settings.reference:
        data = data.replace(notes=(*data.notes, *criterion_options["reference"].notes))
    model = MODELS.resolve(settings.model)
    criterion = CRITERIA.resolve({"name": DEFAULT_CRITERION} | criterion_options)
    method = method_for(criterion, default_with(criterion, settings.method))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HydrojaxWarning)  # The result repeats them.
        problem = Problem(model, data, criterion, priors=settings.priors, fixed=settings.fixed, **settings.scoring)
    return problem, method


def _plan_fit(settings: RunSettings, data: Catchment) -> FitPlan:
    """Plan the fit of `settings` that name no model, and refuse those of them that only a single model could use."""
    of_one_model = {
        "method": settings.method,
        "priors": settings.priors,
        "reference": settings.reference,
        "criterion": settings.criterion not in ({}, {"name": DEFAULT_CRITERION}),
        "fixed values": settings.fixed,
    }
    model_options = {f"option {name}": True for name in settings.model if name != "bands"}
    refuse_options_of_one_model(of_one_model | model_options)
    return FitPlan.of(data, settings.models or None, settings.scoring, settings.model.get("bands"))


def _spelled_out(settings: RunSettings, calibrated: Result | Fit) -> RunSettings:
    """Fill `settings` with every option and prior that was used, so that the run repeats even if a default changes."""
    used = calibrated.settings
    settings = replace(settings, period=used["period"], validate=used["validate"])
    if isinstance(calibrated, Fit):
        models = [as_table(result.settings["model"]) for result in calibrated.results.values()]
        return replace(settings, model={}, models=models)
    criterion = as_table(used["criterion"])
    if settings.reference:
        del criterion["reference"]  # The settings name its file.
    return replace(
        settings,
        model=as_table(used["model"]),
        criterion=criterion,
        method=as_table(used["method"]),
        priors=used["priors"],
        fixed=used["fixed"],
    )


def _remove_checkpoints(folder: Path, model_count: int) -> None:
    """Remove the checkpoint of each model. The first goes last, since it is what marks a stopped run."""
    for number in range(model_count, 0, -1):
        checkpoint_of(folder / CHECKPOINT, number).unlink(missing_ok=True)


def check_folder(folder: Path, force: bool, resume: bool) -> None:
    """Refuse, before any work is done, a folder whose content would be lost. `run_into` explains the arguments."""
    holds_stopped_run = (folder / CHECKPOINT).exists()
    if holds_stopped_run and not (force or resume):
        raise InputError(f"{folder} holds a stopped run. Add --resume to go on with it, or --force to start again.")
    for name in OUTPUTS:
        check_new(folder / name, force or holds_stopped_run)


def run_into(
    folder: Path,
    settings: RunSettings,
    data: Catchment,
    force: bool = False,
    resume: bool = False,
    progress: bool | None = None,
) -> Assessment:
    """Calibrate the named model, or else fit several, and write the `OUTPUTS`.

    Args:
        folder: gets the outputs. It holds a checkpoint until all of them are there.
        settings: what to calibrate, and how.
        data: the record that the settings name.
        force: whether to replace earlier outputs, and to start a stopped run again.
        resume: whether to go on from the checkpoint of a stopped run.
        progress: whether to show a bar. None shows one on a terminal.

    Returns:
        The result or the fit, with its predictions and scores.
    """
    run: Callable[..., Result | Fit]
    if "name" in settings.model:
        problem, method = problem_and_method(settings, data)
        run = partial(calibrate, problem, method)
        model_count = 1
    else:
        plan = _plan_fit(settings, data)
        run = plan.run
        model_count = len(plan.problems)
    check_folder(folder, force, resume)
    make_folder(folder)
    if not resume:
        _remove_checkpoints(folder, model_count)

    calibrated = run(seed=settings.seed, progress=progress, checkpoint=folder / CHECKPOINT, validate=settings.validate)

    calibrated.save(folder / "result.nc", overwrite=True)
    write_csv(folder / "parameters.csv", calibrated.parameters().reset_index())
    write_file(folder / "run.toml", _spelled_out(settings, calibrated).text(folder))
    assessment = Assessment.of(calibrated, draws=settings.draws)
    write_csv(folder / "flows.csv", assessment.flows())
    write_file(folder / "report.html", assessed_page(assessment))
    _remove_checkpoints(folder, model_count)
    return assessment
