"""`hydrojax batch`, and `hydrojax compare`, which is a batch of one catchment."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NotRequired, TypedDict, Unpack

import typer

from hydrojax.cli.components import parse_components
from hydrojax.cli.decorators import computing, with_options
from hydrojax.cli.groups import (
    FittingSettings,
    MethodSettings,
    ParameterSettings,
    fitting_flags,
    method_flags,
    model_flags,
    parameter_flags,
)
from hydrojax.cli.options import AsJson, DataFiles, Force, OutFolder, Quiet, Repeated, argument, option
from hydrojax.cli.output import print_message, print_notes, print_result
from hydrojax.cli.parsing import Keywords, progress_for
from hydrojax.cli.reading import reading_flags
from hydrojax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from hydrojax.data.catchment import Catchment

# The columns of a comparison that are printed. Its file has them all.
_PRINTED_COLUMNS = ["converged", "nse", "kge", "bias", "coverage", "reliability", "crps", "wavelet", "log_evidence"]

ModelNames = Annotated[
    Repeated,
    option(
        "--model",
        help="A model, with any options after commas, as in gr4j,snow=cemaneige. Repeat it, or go on after a comma, "
        "for more. Default: fit, which combines several models that suit each record.",
    ),
]
CriterionNames = Annotated[
    Repeated,
    option(
        "--criterion",
        help="A criterion, with any options after commas, as in btl,order=2. Repeat it, or go on after a comma, for "
        "more. Default: robust.",
    ),
]
Workers = Annotated[
    int | None,
    option(
        help="How many local processes run side by side. Default: one for each core, or just one on a GPU.", metavar="N"
    ),
]

_with_batch_options = with_options(
    read_options=reading_flags,
    model_options=model_flags,
    fitting=fitting_flags,
    parameters=parameter_flags,
    solving=method_flags,
)


class _BatchFlags(TypedDict):
    """The values of the groups of `_with_batch_options`, and the device that `computing` passes on for a cluster."""

    read_options: Keywords
    model_options: Keywords
    fitting: FittingSettings
    parameters: ParameterSettings
    solving: MethodSettings
    remote_device: NotRequired[str | None]


def _run_batch(
    catchments: "list[Path] | Catchment",
    models: Repeated,
    criteria: Repeated,
    flags: _BatchFlags,
    *,
    out: Path,
    workers: int | None,
    quiet: bool,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> "pd.DataFrame":
    """Call `hydrojax.batch` with a command's flags, print each failure, and return the table of the runs."""
    from hydrojax.criteria.catalogue import CRITERIA, DEFAULT_CRITERION
    from hydrojax.models.catalogue import MODELS
    from hydrojax.workflows.batch import batch
    from hydrojax.workflows.batch_jobs import FIT
    from hydrojax.workflows.runs import criterion_table
    from hydrojax.workflows.settings import RunSettings

    changes = {**flags["fitting"], **flags["solving"], **flags["parameters"], "read": flags["read_options"]}
    settings = RunSettings().updated(changes)
    if settings.method and "name" not in settings.method:
        raise InputError("--method-option needs --method here, since each criterion has its own default.")
    criterion_options = criterion_table(settings, settings.read.get("area_km2"))
    table = batch(
        catchments,
        parse_components(MODELS, models or [FIT], flags["model_options"], bare_name=FIT),
        parse_components(CRITERIA, criteria or [DEFAULT_CRITERION], criterion_options),
        out=out,
        method=settings.method or None,
        validate=settings.validate,
        priors=settings.priors,
        fixed=settings.fixed,
        seed=settings.seed,
        read=settings.read,
        scheduler=scheduler,
        workers=workers,
        device=flags.get("remote_device"),
        overwrite=overwrite,
        progress=progress_for(quiet),
        **settings.scoring,
    )
    for row in table[table["status"] != "ok"].itertuples():
        print_message(f"Failed: {row.catchment}, {row.model}, {row.criterion}: {row.message}")
    return table


@computing
@_with_batch_options
def batch(
    *,
    catchments: Annotated[
        list[Path],
        argument(
            help="The catchments: a file for each, a folder of such files, a netCDF file of basin × time, or a CSV "
            "table with the column file and any of id, flow_file, area_km2, latitude, period, validate and bands."
        ),
    ],
    models: ModelNames = None,
    criteria: CriterionNames = None,
    out: OutFolder,
    scheduler: Annotated[
        str | None,
        option(
            help="Send the runs to the running Dask scheduler at this address. Default: run them on this machine.",
            metavar="ADDRESS",
        ),
    ] = None,
    workers: Workers = None,
    force: Annotated[bool, option("--force", help="Do every run again, even if its result is in --out.")] = False,
    quiet: Quiet = False,
    as_json: AsJson = False,
    **flags: Unpack[_BatchFlags],
) -> None:
    """Calibrate each model under each criterion on each of many catchments.

    The folder --out gets table.csv with a row for each run, overview.html, and the results under runs/. The same
    command again does only what is missing or changed. If a run fails, the others go on, and the exit status is 1.
    """
    table = _run_batch(
        catchments, models, criteria, flags, out=out, workers=workers, quiet=quiet, scheduler=scheduler, overwrite=force
    )
    failed = int((table["status"] != "ok").sum())
    with_warnings = (table["warnings"] != "").sum()
    text = (
        f"{len(table) - failed:,} of {len(table):,} runs finished, {with_warnings:,} with warnings. "
        f"See {out / 'table.csv'} and {out / 'overview.html'}."
    )
    print_result(text, {"runs": table.to_dict("records"), "failed": failed, "out": str(out)}, as_json)
    if failed:
        raise typer.Exit(1)


@computing
@_with_batch_options
def compare(
    *,
    files: DataFiles,
    models: ModelNames = None,
    criteria: CriterionNames = None,
    out: OutFolder,
    workers: Workers = None,
    force: Force = False,
    quiet: Quiet = False,
    as_json: AsJson = False,
    **flags: Unpack[_BatchFlags],
) -> None:
    """Calibrate one catchment under several models or criteria, and show them side by side.

    They are judged on --validate if that is given. The folder --out gets comparison.csv and report.html, beside what
    `hydrojax batch` writes. If a run fails, the others are still compared, and the exit status is 1.
    """
    import hydrojax as hj
    from hydrojax.files import check_new, write_csv

    for name in ("comparison.csv", "report.html"):
        check_new(out / name, force)
    data = hj.read(*files, **flags["read_options"])
    print_notes(data)
    runs = _run_batch(data, models, criteria, flags, out=out, workers=workers, quiet=quiet)
    finished = runs[runs["status"] == "ok"]
    if finished.empty:
        raise InputError("Every run failed. Mend the causes above, and run again.")

    results = {}
    for row in finished.itertuples():
        result = hj.load(out / row.result)
        assert isinstance(result, hj.Result | hj.Fit)  # A batch writes nothing else.
        results[f"{row.model} {row.criterion}"] = result
    comparison = hj.compare(results)
    table = comparison.table.reset_index()
    write_csv(out / "comparison.csv", table, force)
    hj.write_report(comparison, out / "report.html", overwrite=force)

    printed_table = comparison.table.filter(_PRINTED_COLUMNS).to_string(float_format="{:.3f}".format, na_rep="")
    text = "\n".join([f"In {comparison.period}:", printed_table, *comparison.warnings])
    print_result(text, {"runs": table.to_dict("records"), "warnings": comparison.warnings}, as_json)
    print_message(f"Open {out / 'report.html'} for the pictures.")
    if len(finished) < len(runs):
        raise typer.Exit(1)
