"""`hydrojax batch`, `hydrojax compare`, `hydrojax pareto` and `hydrojax sensitivity`."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from hydrojax.cli import options
from hydrojax.cli.calibrate import Out, tell_reading
from hydrojax.cli.options import Files, Force, Json, Quiet, computing, option, pairs, with_options
from hydrojax.cli.output import answer, say
from hydrojax.errors import InputError, check_choice

Models = Annotated[
    list[str] | None,
    option("--model", help="Repeat it for more. Options may follow: gr4j,snow=cemaneige [fit: several, combined]."),
]
Criteria = Annotated[
    list[str] | None, option("--criterion", help="Repeat it for more. Options may follow: btl,order=2 [robust].")
]
Scheduler = Annotated[
    str | None, option(help="The address of a running Dask scheduler [run locally].", metavar="ADDRESS")
]
Workers = Annotated[int | None, option(help="Local processes [one for each core].", metavar="N")]
_GROUPS: dict[str, Any] = {
    "read": options.reading,
    "model_options": options.model_options,
    "fitting": options.fitting,
    "parameters": options.parameters,
}


def _tables(registry: Any, given: list[str], common: dict[str, Any], bare: str = "") -> list[dict[str, Any] | str]:
    """From names with their options, such as "hymod,gr4j,snow=cemaneige". A common one goes to all that take it.

    `bare` is one more name, which takes no options and comes first in the list as it is.
    """
    tables: list[dict[str, Any]] = []
    first: list[str] = []
    for part in (part.strip() for text in given for part in re.split(r",(?![^\[{]*[\]}])", text)):
        if "=" in part and tables:
            tables[-1] |= pairs(f"--{registry.kind}", [part])
        elif bare and part == bare:
            first = [bare]
        else:
            check_choice(registry.kind, part, registry.names())
            tables.append({"name": part})
    taken = [{f.name for f in fields(registry.classes[table["name"]])} for table in tables]
    if common and not tables:
        raise InputError(
            f"{bare} chooses its own models, and takes no option {next(iter(common))} here. Name a --model, or give "
            "batch its elevation bands in the column bands of a table of catchments."
        )
    for name in common:
        check_choice(f"option of any {registry.kind} given:", name, sorted(set().union(*taken)))
    tables = [{k: v for k, v in common.items() if k in own} | table for table, own in zip(tables, taken, strict=True)]
    return [*first, *tables]


def _run_batch(catchments: Any, models: Models, criteria: Criteria, given: dict[str, Any], **more: Any) -> Any:
    from hydrojax.criteria.catalogue import CRITERIA, DEFAULT_CRITERION
    from hydrojax.models.catalogue import MODELS
    from hydrojax.workflows.batch import FIT, batch
    from hydrojax.workflows.runs import reference_of
    from hydrojax.workflows.settings import SCORING, RunSettings

    s = RunSettings().updated({**given["fitting"], **given["solving"], **given["parameters"], "read": given["read"]})
    if s.method and "name" not in s.method:
        raise InputError("--method-option needs --method here, since each criterion has its own default.")
    common = s.criterion | ({"reference": reference_of(s, s.read.get("area_km2"))} if s.reference else {})
    settings = {key: getattr(s, key) for key in (*SCORING, "validate", "priors", "fixed", "seed", "read")}
    chosen: dict[str, Any] = {
        "models": _tables(MODELS, models or [FIT], given["model_options"], FIT),
        "criteria": _tables(CRITERIA, criteria or [DEFAULT_CRITERION], common),
        "method": s.method or None,
    }
    table = batch(catchments, **settings, **chosen, **more)
    for row in table[table["status"] != "ok"].itertuples():
        say(f"Failed: {row.catchment}, {row.model}, {row.criterion}: {row.message}")
    return table


@computing
@with_options(**_GROUPS, solving=options.solving)
def batch(
    *,
    catchments: Annotated[list[Path], typer.Argument(help="A folder, files, or a table with the columns id and file.")],
    models: Models = None,
    criteria: Criteria = None,
    out: Out,
    scheduler: Scheduler = None,
    workers: Workers = None,
    force: Annotated[bool, option("--force", help="Do every run again.")] = False,
    quiet: Quiet = False,
    as_json: Json = False,
    **given: Any,
) -> None:
    """Calibrate catchments × models × criteria. A repeat does only what is missing; exit status 1 tells of failures."""
    more = {"scheduler": scheduler, "workers": workers, "overwrite": force, "progress": False if quiet else None}
    table = _run_batch(catchments, models, criteria, given, out=out, device=given.get("remote_device"), **more)
    failed = int((table["status"] != "ok").sum())
    text = (
        f"{len(table) - failed:,} of {len(table):,} runs finished, {(table['warnings'] != '').sum():,} with warnings."
    )
    text += f" See {out / 'table.csv'} and {out / 'overview.html'}."
    answer(text, {"runs": table.to_dict("records"), "failed": failed, "out": str(out)}, as_json)
    if failed:
        raise typer.Exit(1)


@computing
@with_options(**_GROUPS, solving=options.solving)
def compare(
    *,
    files: Files,
    models: Models = None,
    criteria: Criteria = None,
    out: Out,
    workers: Workers = None,
    force: Force = False,
    quiet: Quiet = False,
    as_json: Json = False,
    **given: Any,
) -> None:
    """Calibrate one catchment under several models or criteria, and show them side by side."""
    import hydrojax as hj
    from hydrojax.files import check_new, write_csv

    for name in ("comparison.csv", "report.html"):
        check_new(out / name, force)
    tell_reading(data := hj.read(*files, **given["read"]))
    runs = _run_batch(data, models, criteria, given, out=out, workers=workers, progress=False if quiet else None)
    done = runs[runs["status"] == "ok"]
    if done.empty:
        raise InputError("Every run failed. Mend the causes above, and run again.")
    comparison = hj.compare({f"{row.model} {row.criterion}": hj.load(out / row.result) for row in done.itertuples()})
    write_csv(out / "comparison.csv", table := comparison.table.reset_index(), force)
    hj.write_report(comparison, out / "report.html", overwrite=force)
    shown = comparison.table.filter(
        ["converged", "nse", "kge", "bias", "coverage", "reliability", "crps", "wavelet", "log_evidence"]
    )
    text = f"In {comparison.period}:\n{shown.to_string(float_format='{:.3f}'.format, na_rep='')}"
    answer(
        "\n".join([text, *comparison.warnings]),
        {"runs": table.to_dict("records"), "warnings": comparison.warnings},
        as_json,
    )
    say(f"Open {out / 'report.html'} for the pictures.")
    if len(done) < len(runs):
        raise typer.Exit(1)


@computing
@with_options(**_GROUPS)
def pareto(
    *,
    files: Files,
    model: Annotated[str, option(help="See `hydrojax list`.")],
    criteria: Annotated[
        list[str], option("--criterion", help="Two or three scores. Options may follow each: nse,transform=sqrt.")
    ],
    out: Out,
    validate: options.Validate = None,
    size: Annotated[int, typer.Option(help="The most parameter sets on the front.", metavar="N")] = 64,
    max_evaluations: Annotated[int, typer.Option(help="Runs of the model.", metavar="N")] = 20_000,
    force: Force = False,
    quiet: Quiet = False,
    as_json: Json = False,
    read: dict,
    model_options: dict,
    fitting: dict,
    parameters: dict,
) -> None:
    """Find the parameter sets that trade one criterion against another, and write front.csv and report.html."""
    import hydrojax as hj
    from hydrojax.criteria.catalogue import CRITERIA
    from hydrojax.files import write_csv
    from hydrojax.workflows.runs import reference_of
    from hydrojax.workflows.settings import SCORING, RunSettings

    options.check_outputs([out / "front.csv", out / "report.html"], force)
    settings = RunSettings().updated({**fitting, **parameters, "read": read})
    tell_reading(data := hj.read(*files, **read))
    common = settings.criterion | ({"reference": reference_of(settings, data.area_km2)} if settings.reference else {})
    given = {key: getattr(settings, key) for key in (*SCORING, "priors", "fixed", "seed")}
    given |= {"validate": validate, "size": size, "max_evaluations": max_evaluations}
    chosen = hj.models.create(model, **model_options)
    front = hj.pareto(chosen, data, _tables(CRITERIA, criteria, common), progress=False if quiet else None, **given)
    write_csv(out / "front.csv", front.table, force)
    hj.write_report(front, out / "report.html", overwrite=force)
    summary = {"sets": front.table.to_dict("records"), "balanced": front.balanced, "converged": front.converged}
    answer(front.summary(), summary | {"warnings": front.warnings, "out": str(out)}, as_json)
    say(f"Open {out / 'report.html'} for the pictures.")


@computing
@with_options(**_GROUPS)
def sensitivity(
    *,
    files: Files,
    model: Annotated[str, option(help="See `hydrojax list`.")],
    criterion: Annotated[str, option(help="See `hydrojax list`.")],
    samples: Annotated[int, typer.Option(help="It takes samples × (parameters + 2) runs.", metavar="N")] = 8192,
    precision: Annotated[str, typer.Option(help="float32 suits GPUs.")] = "float64",
    out: Annotated[Path | None, option(help="Write the table to this CSV file.", metavar="FILE")] = None,
    force: Force = False,
    as_json: Json = False,
    read: dict,
    model_options: dict,
    fitting: dict,
    parameters: dict,
) -> None:
    """Sobol indices of a criterion, with 95 % confidence intervals."""
    import hydrojax as hj
    from hydrojax.files import check_new, write_csv
    from hydrojax.workflows.runs import pose, read_data
    from hydrojax.workflows.settings import RunSettings

    if out:
        check_new(out, force)
    named = {"model": model_options | {"name": model}, "criterion": fitting["criterion"] | {"name": criterion}}
    settings = RunSettings().updated({**fitting, **parameters, **named, "files": list(map(str, files)), "read": read})
    tell_reading(data := read_data(settings))
    problem, _ = pose(settings, data)
    for text in problem.warnings:
        say(f"Warning: {text}")
    table = hj.sensitivity(problem, samples, seed=settings.seed, precision=precision)
    if out:
        write_csv(out, table.reset_index(), force)
    answer(table.to_string(float_format="{:.3f}".format), table.to_dict("index"), as_json)
