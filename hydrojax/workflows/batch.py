"""Calibrate every model under every criterion on many catchments."""

import json
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import chain, islice, product
from pathlib import Path
from typing import Any

import pandas as pd

from hydrojax._version import __version__
from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import CRITERIA, DEFAULT_CRITERION
from hydrojax.criteria.internal import parameters_of
from hydrojax.criteria.robust import Robust
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Periods
from hydrojax.data.window import Months
from hydrojax.engine import hardware
from hydrojax.errors import HydrojaxWarning, InputError, check_choice, check_count
from hydrojax.files import PathLike, check_new, fingerprint, make_folder, write_csv, write_file
from hydrojax.limits import MAX_SEED
from hydrojax.methods.base import Method
from hydrojax.methods.catalogue import method_for
from hydrojax.methods.optimisers.de import DE
from hydrojax.methods.optimisers.de_newton import DENewton
from hydrojax.methods.progress import progress_bar
from hydrojax.methods.samplers.smc import SMC
from hydrojax.models.bands import Band, read_bands
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.models.snow import CemaNeigeLayers
from hydrojax.priors import plain_prior
from hydrojax.problem import SharingProblem, with_any_length
from hydrojax.registry import own_code, to_plain
from hydrojax.residuals.observed import Observed
from hydrojax.results.fit import Fit
from hydrojax.results.internal import best_scores, file_content, window_of
from hydrojax.results.result import Result
from hydrojax.workflows import executors
from hydrojax.workflows.calibration import calibrate
from hydrojax.workflows.fitting import FitPlan
from hydrojax.workflows.runs import refuse_options_of_one_model
from hydrojax.workflows.settings import SCORING
from hydrojax.workflows.study import Site, labelled, safe_name, sites_of

# Among the models of a batch, the name that stands for all that `fit` does.
FIT = "fit"
_LEADING = ("catchment", "model", "criterion", "status", "converged", "best_value")
_TRAILING = ("warnings", "message", "result")


@dataclass(frozen=True)
class _Job:
    """One run. With no `model` it is a `fit`, which may be given the catchment's elevation `bands`."""

    key: dict[str, str]
    model: Model | None
    criterion: Criterion
    method: Method
    posed: dict[str, Any]  # The other arguments of Problem.
    validate: Any
    seed: int
    data: Catchment | None = None
    path: str = ""
    bands: tuple[Band, ...] = ()


def _failure(error: BaseException) -> dict[str, Any]:
    return {
        "status": "failed",
        "message": str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}",
    }


def _run(job: _Job, data: Catchment) -> Result | Fit:
    if job.model is None:
        periods = {key: job.posed.get(key) for key in SCORING}
        plan = FitPlan.of(data, None, **periods, bands=job.bands or None)
        plan.problems.update({label: with_any_length(problem) for label, problem in plan.problems.items()})
        return plan.run(validate=job.validate, seed=job.seed, progress=False, checkpoint=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HydrojaxWarning)  # The result holds them.
        problem = SharingProblem(job.model, data, job.criterion, **job.posed)
    return calibrate(problem, job.method, seed=job.seed, progress=False, validate=job.validate)


def _figures(found: Result | Fit) -> dict[str, float]:
    """What the table shows of the calibration itself: a fit's weights, or a result's value and parameters."""
    if isinstance(found, Fit):
        return {f"weight_{label}": weight for label, weight in found.weights.items()}
    figures = {name: found.diagnostics[name] for name in ("log_evidence", "evaluations") if name in found.diagnostics}
    return {"best_value": found.best_value} | figures | {f"param_{name}": value for name, value in found.best.items()}


def _calibrated(job: _Job) -> tuple[dict[str, Any], bytes | None]:
    """The row of the table and the content of the result's file."""
    assert job.data is not None
    start = time.perf_counter()
    try:
        found = _run(job, job.data)
        row = {"status": "ok", "converged": found.converged}
        for prefix, period in {"": found.settings["period"], "validation_": job.validate}.items():
            if period is not None:
                row |= {prefix + name: x for name, x in best_scores(found, window_of(found, period=period)).items()}
        row |= _figures(found)
        row |= {"seconds": round(time.perf_counter() - start, 2), "warnings": " ".join(found.warnings)}
        return row, file_content(found)
    except Exception as error:  # One failure, even in a user's own model, must not end the batch.
        return _failure(error), None


def _is_fit(model: object) -> bool:
    return isinstance(model, str) and model == FIT


def _templates(models: Any, criteria: Any, method: Any, posed: dict[str, Any], validate: Any, seed: int) -> list[_Job]:
    """A prior or a fixed value applies to the runs that have such a parameter."""
    jobs, known = [], set()
    listed = models if isinstance(models, list | tuple) else [models]
    others = [model for model in listed if not _is_fit(model)]
    if len(others) < len(listed):
        jobs.append(_Job({"model": FIT, "criterion": DEFAULT_CRITERION}, None, Robust(), SMC(), posed, validate, seed))
        models = others
    if not others and jobs:
        criterion_given = to_plain(list(labelled(CRITERIA, criteria).values())) != [to_plain(Robust())]
        given = {"criterion": criterion_given, "method": method, "priors": posed["priors"]}
        refuse_options_of_one_model(given | {"fixed values": posed["fixed"]})
        return jobs
    for (m, model), (c, criterion) in product(labelled(MODELS, models).items(), labelled(CRITERIA, criteria).items()):
        own = {p.name for p in model.all_parameters + parameters_of(criterion, Observed.of([float("nan")]))}
        chosen = {
            key: {name: value for name, value in posed[key].items() if name in own} for key in ("priors", "fixed")
        }
        jobs.append(
            _Job(
                {"model": m, "criterion": c},
                model,
                criterion,
                method_for(criterion, method),
                posed | chosen,
                validate,
                seed,
            )
        )
        known |= own
    for name in (*posed["priors"], *posed["fixed"]):
        check_choice("parameter", name, sorted(known))
    return jobs


def _identity(job: _Job, data: Catchment) -> str:
    """All that a result depends on. The code of a user's own classes counts too."""
    priors = {name: plain_prior(prior) for name, prior in job.posed["priors"].items()}
    posed = job.posed | {"priors": priors} | {key: str(job.posed[key]) for key in SCORING if key in job.posed}
    given = [job.model, job.criterion, job.method, posed, str(job.validate), job.seed]
    return fingerprint(
        [
            to_plain(given),
            own_code(job.model),
            own_code(job.criterion),
            data.time.to_numpy(),
            data.series(),
            data.area_km2,
            __version__,
            *job.bands,
        ]
    )[:10]


def _path_of(job: _Job) -> str:
    assert job.data is not None
    catchment, *labels = map(safe_name, job.key.values())
    return f"runs/{catchment}/{'-'.join(labels)}-{_identity(job, job.data)}.nc"


def _placed(template: _Job, site: Site, data: Catchment) -> _Job:
    model: Any = template.model
    if "bands" in site.own and hasattr(model, "bands"):
        model = replace(model, bands=site.own["bands"])
    elif "bands" in site.own and model is None:
        template = replace(template, bands=read_bands(site.own["bands"]))
    elif "bands" in site.own and isinstance(model.snow, CemaNeigeLayers):
        model = replace(model, snow=replace(model.snow, bands=site.own["bands"]))
    posed = template.posed | {"period": site.own.get("period", template.posed["period"])}
    job = replace(template, model=model, posed=posed, validate=site.own.get("validate", template.validate), data=data)
    job = replace(job, key={"catchment": site.id} | template.key)
    return replace(job, path=_path_of(job))


def _done_before(folder: Path, job: _Job, by_default: bool) -> dict[str, Any] | None:
    """The row of a `job` that is already in the `folder`.

    If its method was chosen `by_default`, a run by `de` counts too, since an earlier release chose that for scores.
    """
    paths = [job.path]
    if by_default and type(job.method) is DENewton:
        paths.append(_path_of(replace(job, method=DE())))
    return next((row | {"result": path} for path in paths if (row := _saved_row(folder / path))), None)


def _saved_row(path: Path) -> dict[str, Any] | None:
    """A row is written after its result, and names its size, so a run that was cut short counts as missing."""
    try:
        saved = json.loads(path.with_suffix(".json").read_text())
        return dict(saved["row"]) if saved["bytes"] == path.stat().st_size else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _outcomes(jobs: Iterator[_Job], scheduler: Any, workers: int | None, device: str | None) -> executors.Outcomes:
    first = list(islice(jobs, 2))
    if scheduler is not None:
        platform = hardware.platform_in(device) or hardware.current().asked
        return executors.run_on_dask(_calibrated, chain(first, jobs), scheduler, platform) if first else iter(())
    machine = hardware.current()
    workers = (len(machine.devices) if machine.tuning.host else 1) if workers is None else workers
    if workers == 1 or len(first) < 2:
        return executors.run_here(_calibrated, chain(first, jobs))
    return executors.run_in_processes(_calibrated, chain(first, jobs), workers, "cpu" if machine.tuning.host else "gpu")


def batch(
    catchments: Any,
    models: Any = FIT,
    criteria: Any = DEFAULT_CRITERION,
    *,
    out: PathLike,
    method: Method | str | None = None,
    period: Periods | None = None,
    validate: Periods | None = None,
    warmup: Any = "365D",
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    score_step: Any = None,
    exclude: Periods | None = None,
    months: Months | None = None,
    seed: int = 0,
    read: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    device: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Calibrate catchments × models × criteria, and return a table with a row for each run.

    The folder `out` gets `table.csv`, `overview.html` and a result for each run under `runs/`. A failure is a
    row with a message, and the rest go on. A result's name holds a checksum of its data and settings, so a
    repeated call does only what is missing or changed, and no earlier result is lost.

    Args:
        catchments: a folder; files; a netCDF of `basin` × `time`; a mapping from ids to files or catchments; or
            a table with the columns file and any of id, flow_file, area_km2, latitude, period, validate and bands.
        models, criteria: one, a list, or a mapping from labels. The model "fit", alone or in a list, is what
            `fit` does: it runs once for each catchment, and keeps its own criterion, method and priors.
        period, validate, warmup, score_step, exclude, months: as in `fit`.
        priors, fixed: each applies to the runs that have that parameter.
        read: options for `read`.
        scheduler: the address of a running Dask scheduler, or its client. Without it, the runs are local.
        workers: local processes. The default is one for each core, or a single one on a GPU.
        device: "cpu" or "gpu", as in `use_device`. With a scheduler it holds on the workers, and need not exist here.
        overwrite: do every run again.
    """
    from hydrojax.report.studies import overview_page

    check_count("seed", seed, 0, MAX_SEED)
    check_count("workers", 1 if workers is None else workers, 1, 4096)
    posed = {
        "period": period,
        "warmup": warmup,
        "score_step": score_step,
        "priors": dict(priors or {}),
        "fixed": dict(fixed or {}),
    }
    posed |= {name: value for name, value in (("exclude", exclude), ("months", months)) if value is not None}
    sites = sites_of(catchments)
    templates = _templates(models, criteria, method, posed, validate, seed)
    folder = Path(out)
    for site in sites:
        site.mark_as_input()
    for name in ("table.csv", "overview.html"):
        check_new(folder / name, overwrite or (folder / "runs").is_dir())
    make_folder(folder / "runs")
    keys = [{"catchment": site.id} | template.key for site in sites for template in templates]
    rows: dict[tuple[str, ...], dict[str, Any]] = {}

    def to_do() -> Iterator[_Job]:
        for site in sites:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", HydrojaxWarning)
                    data = site.load(read or {})
                jobs = [_placed(template, site, data) for template in templates]
            except InputError as error:
                rows.update({(site.id, *template.key.values()): _failure(error) for template in templates})
                continue
            for job in jobs:
                if not overwrite and (row := _done_before(folder, job, by_default=method is None)):
                    rows[tuple(job.key.values())] = row
                else:
                    yield job

    local = hardware.use_device(device) if device and scheduler is None else nullcontext()
    with local, progress_bar("batch", progress) as report:
        for job, outcome in _outcomes(to_do(), scheduler, workers, device):
            row, content = (_failure(outcome), None) if isinstance(outcome, BaseException) else outcome
            if content is not None:
                write_file(folder / job.path, content)
                write_file((folder / job.path).with_suffix(".json"), json.dumps({"row": row, "bytes": len(content)}))
            rows[tuple(job.key.values())] = row | ({"result": job.path} if content else {})
            report(f"{len(rows):,} of {len(keys):,} runs", len(rows) / len(keys))
    table = pd.DataFrame([key | rows[tuple(key.values())] for key in keys])
    middle = sorted(
        (name for name in table if name not in _LEADING + _TRAILING), key=lambda name: name.startswith("param_")
    )
    table = (
        table.reindex(columns=[*_LEADING, *middle, *_TRAILING])
        .astype(dict.fromkeys(_TRAILING, object))
        .fillna(dict.fromkeys(_TRAILING, ""))
    )
    write_csv(folder / "table.csv", table)
    write_file(folder / "overview.html", overview_page(table))
    return table
