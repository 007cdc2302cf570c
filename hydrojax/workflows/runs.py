"""A whole calibration, from its settings to its folder of outputs."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.data.catchment import Catchment
from hydrojax.data.reading import read, read_reference
from hydrojax.errors import HydrojaxWarning, InputError
from hydrojax.files import check_new, make_folder, write_csv, write_file
from hydrojax.methods.base import Method
from hydrojax.methods.catalogue import default_method, method_for
from hydrojax.models.catalogue import MODELS
from hydrojax.problem import Problem
from hydrojax.registry import Registry
from hydrojax.results.assessment import Assessment
from hydrojax.workflows.calibration import calibrate
from hydrojax.workflows.settings import RunSettings, as_table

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
    model, criterion = build(MODELS, settings.model), build(CRITERIA, table)
    method = method_for(criterion, {"name": default_method(criterion)} | settings.method)
    given = {key: getattr(settings, key) for key in ("period", "warmup", "priors", "fixed", "score_step")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HydrojaxWarning)  # The result repeats them.
        return Problem(model, data, criterion, **given), method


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
    problem, method = pose(settings, data)
    check_folder(folder, force, resume)
    make_folder(folder)
    checkpoint = folder / CHECKPOINT
    if not resume:
        checkpoint.unlink(missing_ok=True)
    with ThreadPoolExecutor(1) as pool:  # Matplotlib loads while XLA compiles.
        report = pool.submit(import_module, "hydrojax.report.calibration")
        result = calibrate(
            problem, method, seed=settings.seed, progress=progress, checkpoint=checkpoint, validate=settings.validate
        )
    result.save(folder / "result.nc", overwrite=True)
    write_csv(folder / "parameters.csv", result.parameters().reset_index())
    # Every option and prior is spelled out, so that the run repeats even if a default changes.
    used: dict[str, Any] = {key: as_table(result.settings[key]) for key in ("model", "criterion", "method")}
    used |= {key: result.settings[key] for key in ("period", "validate", "priors", "fixed")}
    if settings.reference:
        used["criterion"].pop("reference")
    write_file(folder / "run.toml", replace(settings, **used).text(folder))
    assessment = Assessment.of(result, draws=settings.draws)
    write_csv(folder / "flows.csv", assessment.flows())
    write_file(folder / "report.html", report.result().result_page(assessment))
    checkpoint.unlink(missing_ok=True)
    return assessment
