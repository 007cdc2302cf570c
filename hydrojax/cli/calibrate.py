"""`hydrojax calibrate` and `hydrojax demo`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hydrojax.cli import options
from hydrojax.cli.options import Force, Json, Quiet, computing, option, stated, with_options
from hydrojax.cli.output import answer, say
from hydrojax.errors import InputError

if TYPE_CHECKING:
    from hydrojax.results.result import Result

Out = Annotated[Path, typer.Option(help="The folder for the outputs.", metavar="DIR")]


def tell_reading(data: Any) -> None:
    """What was assumed about the data is always shown."""
    for note in data.notes:
        say(note)


def _found(result: "Result") -> dict[str, object]:
    return {key: getattr(result, key) for key in ("best", "best_value", "converged", "diagnostics")}


def _run(settings: Any, data: Any, out: Path, force: bool, resume: bool, quiet: bool, as_json: bool) -> None:
    from hydrojax.results.fit import Fit
    from hydrojax.workflows.runs import CHECKPOINT, run_into

    try:
        assessment = run_into(out, settings, data, force, resume, False if quiet else None)
    except KeyboardInterrupt:
        if (out / CHECKPOINT).exists():
            say("Stopped. Repeat the command with --resume to go on.")
        raise typer.Exit(130) from None
    result = assessment.result
    if isinstance(result, Fit):
        models = {name: _found(own) | {"weight": result.weights[name]} for name, own in result.results.items()}
        summary = {"models": models, "reasons": result.reasons, "converged": result.converged}
    else:
        summary = _found(result)
    summary |= {"warnings": assessment.warnings, "scores": assessment.scores, "out": str(out)}
    answer(assessment.summary(), summary, as_json)
    say(f"Open {out / 'report.html'} for the pictures.")


@computing
@with_options(
    read=options.reading,
    model_options=options.model_options,
    fitting=options.fitting,
    solving=options.solving,
    parameters=options.parameters,
)
def calibrate(
    *,
    files: Annotated[list[Path] | None, typer.Argument(help="Data files, joined on time.", show_default=False)] = None,
    out: Out,
    model: Annotated[str | None, option(help="See `hydrojax list` [several that suit the record, combined].")] = None,
    criterion: Annotated[str | None, option(help="See `hydrojax list` [robust].")] = None,
    config: Annotated[Path | None, option(help="A run.toml; other options override it.", metavar="FILE")] = None,
    draws: Annotated[int | None, option(help="Members of the predictive band [500].", metavar="N")] = None,
    resume: Annotated[bool, option("--resume", help="Go on with a run that was stopped.")] = False,
    force: Force = False,
    quiet: Quiet = False,
    as_json: Json = False,
    read: dict,
    model_options: dict,
    fitting: dict,
    solving: dict,
    parameters: dict,
) -> None:
    """Fit a river, and write result.nc, parameters.csv, flows.csv, report.html and run.toml."""
    from hydrojax.workflows.runs import read_data
    from hydrojax.workflows.settings import RunSettings

    changes = {**fitting, **solving, **parameters, "read": read, "draws": draws}
    changes["files"] = [str(path) for path in files] if files else None
    changes["model"] = model_options | stated(name=model)
    changes["criterion"] |= stated(name=criterion)
    settings = (RunSettings.load(config) if config else RunSettings()).updated(changes)
    data = read_data(settings)
    tell_reading(data)
    _run(settings, data, out, force, resume, quiet, as_json)


@computing
def demo(out: Out = Path("hydrojax-demo"), force: Force = False, quiet: Quiet = False, as_json: Json = False) -> None:
    """Calibrate HYMOD with the robust likelihood on a sample river, and write the report."""
    from hydrojax import datasets
    from hydrojax.files import write_csv
    from hydrojax.workflows.runs import check_folder
    from hydrojax.workflows.settings import RunSettings

    check_folder(out, force, False)
    try:
        data = datasets.leaf_river()
        periods = {"period": "1953-10-01:1959-09-30", "validate": "1959-10-01:1962-09-30"}
        say("Using the Leaf River near Collins, Mississippi, 1952-62.")
    except InputError:
        data = datasets.synthetic()
        periods = {"period": "2002-01-01:2007-12-31", "validate": "2008-01-01:2010-12-31"}
        say("Using the synthetic catchment. For the Leaf River, install spotpy (hydrojax's extra `data`).")
    write_csv(out / "data.csv", data.to_pandas().rename(columns={"flow": "flow_mm"}).reset_index(), force)
    given = {
        "files": [str(out / "data.csv")],
        "read": {"area_km2": data.area_km2},
        "model": "hymod",
        # The Leaf River wants cmax and bexp beyond their usual bounds. A slower tank would outlast the warm-up.
        "priors": {"cmax": [1, 1000], "bexp": [0, 2], "ks": [0.01, 0.1]},
    }
    _run(RunSettings().updated(given | periods), data, out, force, False, quiet, as_json)
    say(
        "To see the combination of several models and the papers' criteria beside it, run:\n"
        f"  hydrojax compare {shlex.quote(str(out / 'data.csv'))} --model fit,hymod --criterion robust,bsl,wavelet "
        f"--period {periods['period']} --validate {periods['validate']} --out versus"
    )
