"""Calibrate every model under every criterion on many catchments."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from hydrojax.annotations import Json
from hydrojax.criteria.catalogue import DEFAULT_CRITERION
from hydrojax.data.times import Duration, Months, Periods
from hydrojax.engine import hardware
from hydrojax.errors import HydrojaxWarning, InputError, check_count
from hydrojax.files import PathLike, check_new, make_folder, write_csv, write_file
from hydrojax.limits import MAX_SEED
from hydrojax.methods.progress import progress_bar
from hydrojax.priors.prior import GivenPrior
from hydrojax.workflows import executors
from hydrojax.workflows.arguments import (
    CriterionChoices,
    MethodChoice,
    ModelChoices,
    ScoringOptions,
)
from hydrojax.workflows.batch_folder import earlier_row, result_path, save_run
from hydrojax.workflows.batch_jobs import (
    FIT,
    BatchJob,
    BatchKey,
    BatchOutcome,
    BatchRow,
    BatchSetup,
    batch_setups,
    failure_row,
    run_job,
)
from hydrojax.workflows.sites import Catchments, Site, sites_of

if TYPE_CHECKING:
    from distributed import Client

_FIRST_COLUMNS = (*BatchKey._fields, "status", "converged", "best_value")
_LAST_COLUMNS = ("warnings", "message", "result")
_MAX_WORKERS = 4096


def _jobs_at(site: Site, setups: list[BatchSetup], read_options: Mapping[str, Json]) -> list[BatchJob]:
    """Read the record of one catchment, and return its job for each of the `setups`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HydrojaxWarning)  # The record holds them, and each result repeats them.
        data = site.load(read_options)
    jobs = []
    for shared_setup in setups:
        key = shared_setup.key_at(site)
        setup = shared_setup.adapted_to(site)
        jobs.append(BatchJob(key, setup, data, result_path(key, setup, data)))
    return jobs


def _run_jobs(
    jobs: Iterator[BatchJob], scheduler: "str | Client | None", workers: int | None, device: str | None
) -> Iterator[tuple[BatchJob, BatchOutcome | BaseException]]:
    """Run the `jobs` on a cluster, in local processes or in this one, and give each with its outcome as it ends."""
    # Without a job there is no need to reach a cluster, and a single job is not worth starting processes for.
    first_two = list(islice(jobs, 2))
    jobs = chain(first_two, jobs)
    if scheduler is not None:
        platform = hardware.platform_in(device) or hardware.current().asked
        return executors.run_on_dask(run_job, jobs, scheduler, platform) if first_two else iter(())

    machine = hardware.current()
    is_cpu = machine.tuning.is_cpu
    if workers is None:
        workers = len(machine.devices) if is_cpu else 1
    if workers == 1 or len(first_two) < 2:
        return executors.run_here(run_job, jobs)
    return executors.run_in_processes(run_job, jobs, workers, "cpu" if is_cpu else "gpu")


def _finished_row(folder: Path, job: BatchJob, outcome: BatchOutcome | BaseException) -> BatchRow:
    """Save the result of a job that has ended, if it has one, and return its row. An exception is a lost worker's."""
    if isinstance(outcome, BaseException):
        return failure_row(outcome)
    if outcome.content is None:
        return outcome.row
    save_run(folder / job.path, outcome.row, outcome.content)
    return outcome.row | {"result": job.path}


def _table(keys: list[BatchKey], rows: Mapping[BatchKey, BatchRow]) -> pd.DataFrame:
    """Put the `rows` in the order of their `keys`, with the scores before the parameters and the texts last."""
    table = pd.DataFrame([key._asdict() | rows[key] for key in keys])
    others = [name for name in table if name not in _FIRST_COLUMNS + _LAST_COLUMNS]
    parameters = [name for name in others if name.startswith("param_")]
    scores = [name for name in others if name not in parameters]
    table = table.reindex(columns=[*_FIRST_COLUMNS, *scores, *parameters, *_LAST_COLUMNS])
    return table.astype(dict.fromkeys(_LAST_COLUMNS, object)).fillna(dict.fromkeys(_LAST_COLUMNS, ""))


def batch(
    catchments: Catchments,
    models: ModelChoices = FIT,
    criteria: CriterionChoices = DEFAULT_CRITERION,
    *,
    out: PathLike,
    method: MethodChoice | None = None,
    period: Periods | None = None,
    validate: Periods | None = None,
    warmup: int | Duration = "365D",
    priors: Mapping[str, GivenPrior] | None = None,
    fixed: Mapping[str, float] | None = None,
    score_step: Duration | None = None,
    exclude: Periods | None = None,
    months: Months | None = None,
    seed: int = 0,
    read: Mapping[str, Json] | None = None,
    scheduler: "str | Client | None" = None,
    workers: int | None = None,
    device: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Calibrate each model under each criterion on each catchment, and return a table with a row for each run.

    A run that fails becomes a row with a message, and the rest go on. A result's file name holds a checksum of its
    data and settings, so a repeated call does only what is missing or changed, and no earlier result is lost.

    Args:
        catchments: a folder of files; a list of files; a netCDF of `basin` × `time`; a mapping from ids to files or
            to catchments; or a table, as a DataFrame or a CSV file. The table has the column `file` and any of `id`,
            `flow_file`, `area_km2`, `latitude`, `period`, `validate` and `bands`, which hold for that row's catchment.
        models: one model or its name, a list of them, or a mapping from labels of your own. The default, "fit", is
            what `fit` does. Alone or in a list, it runs once for each catchment, and keeps its own criterion, method
            and priors.
        criteria: one criterion or its name, a list of them, or a mapping from labels. The default is "robust".
        out: the folder that gets `table.csv`, `overview.html`, and a result for each run under `runs/`.
        method: the algorithm or its name, for all runs. By default each criterion gets the one that serves it best.
        period: the dates `(start, end)` to calibrate on, both included, or a list of such periods. The default is all
            that follows the warm-up.
        validate: a period, or a list of them, that is scored but has no part in the fit. By default there is none.
        warmup: the steps, or the duration, that the models run before the period. The default is 365 days.
        priors: a prior for any parameter, as in `Problem`. Each applies to the runs that have that parameter.
        fixed: the values of parameters that are not calibrated. Each applies to the runs that have that parameter.
        score_step: score totals over this duration, such as "1D" for 6-hourly forcing, or "month". By default the
            flows are scored at the step at which they were observed.
        exclude: a period, or a list of them, whose flow is never scored.
        months: score only these months, such as `[6, 7, 8]` or "nov-mar". The default is all twelve.
        seed: the seed of the random numbers, which is the same for every run. The default is 0.
        read: options of `read` for every file, such as `{"units": {"flow": "m3/s"}}`.
        scheduler: the address of a running Dask scheduler, or a client of it. By default the runs are local.
        workers: how many local processes run side by side. The default is one for each core, or just one on a GPU.
        device: "cpu" or "gpu", as in `use_device`. With a scheduler it holds on the workers, and need not exist here.
            The default is the device that is in use.
        overwrite: whether to do every run again, though its result is in `out`. The default is False.
        progress: whether to show a bar on standard error. By default there is one in a terminal or a notebook.

    Returns:
        The table that is also written to `table.csv`. Its columns are:

        - `catchment`, `model` and `criterion`, which name the run;
        - `status`, which is "ok" or "failed", and whether the calibration has `converged`;
        - `best_value` of the criterion, and scores such as `nse` and `validation_nse`;
        - `evaluations` of the model, any `log_evidence`, and the `seconds` that the run took;
        - `param_NAME` for each parameter, or for a fit `weight_LABEL` for each of its models;
        - `warnings`, the `message` of a failure, and the path of the `result` relative to `out`.

    Example:
        >>> table = hj.batch({"mill": river}, ["gr4j", "hymod"], "kge", out="study")  # doctest: +SKIP
        >>> table[["catchment", "model", "kge"]]  # doctest: +SKIP
    """
    from hydrojax.report.batch import overview_page

    check_count("seed", seed, 0, MAX_SEED)
    if workers is not None:
        check_count("workers", workers, 1, _MAX_WORKERS)
    scoring = ScoringOptions(period=period, warmup=warmup, score_step=score_step, exclude=exclude, months=months)
    priors = dict(priors or {})
    fixed = dict(fixed or {})
    sites = sites_of(catchments)
    setups = batch_setups(
        models, criteria, method, scoring=scoring, priors=priors, fixed=fixed, validate=validate, seed=seed
    )

    folder = Path(out)
    for site in sites:
        site.mark_as_input()
    is_repeat = (folder / "runs").is_dir()
    for name in ("table.csv", "overview.html"):
        check_new(folder / name, overwrite or is_repeat)
    make_folder(folder / "runs")

    keys = [setup.key_at(site) for site in sites for setup in setups]
    rows: dict[BatchKey, BatchRow] = {}

    def jobs_to_run() -> Iterator[BatchJob]:
        """Read each catchment when its turn comes. Runs that are done, or cannot start, go straight into `rows`."""
        for site in sites:
            try:
                jobs = _jobs_at(site, setups, read or {})
            except InputError as error:
                for setup in setups:
                    rows[setup.key_at(site)] = failure_row(error)
                continue
            for job in jobs:
                row = None if overwrite else earlier_row(folder, job, is_default_method=method is None)
                if row:
                    rows[job.key] = row
                else:
                    yield job

    local_device = hardware.use_device(device) if device and scheduler is None else nullcontext()
    with local_device, progress_bar("batch", progress) as report:
        for job, outcome in _run_jobs(jobs_to_run(), scheduler, workers, device):
            rows[job.key] = _finished_row(folder, job, outcome)
            report(f"{len(rows):,} of {len(keys):,} runs", len(rows) / len(keys))

    table = _table(keys, rows)
    write_csv(folder / "table.csv", table)
    write_file(folder / "overview.html", overview_page(table))
    return table
