"""`hydrojax calibrate` and `hydrojax demo`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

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
from hydrojax.cli.options import AsJson, Force, OutFolder, Quiet, argument, option
from hydrojax.cli.output import print_message, print_notes, print_result
from hydrojax.cli.parsing import Keywords, only_given, progress_for
from hydrojax.cli.reading import reading_flags
from hydrojax.errors import InputError

if TYPE_CHECKING:
    from hydrojax.data.catchment import Catchment
    from hydrojax.results.fit import Fit
    from hydrojax.results.result import Result
    from hydrojax.workflows.settings import RunSettings

# By the shell's convention, 128 plus the number of the signal that Ctrl-C sends.
_EXIT_INTERRUPTED = 130


def _result_summary(result: "Result") -> dict[str, object]:
    return {
        "best": result.best,
        "best_value": result.best_value,
        "converged": result.converged,
        "diagnostics": result.diagnostics,
    }


def _fit_summary(fit: "Fit") -> dict[str, object]:
    models = {label: _result_summary(result) | {"weight": fit.weights[label]} for label, result in fit.results.items()}
    return {"models": models, "reasons": fit.reasons, "converged": fit.converged}


def _run_and_print(
    settings: "RunSettings", data: "Catchment", out: Path, *, force: bool, resume: bool, quiet: bool, as_json: bool
) -> None:
    """Calibrate into the folder `out`, and print the summary. After Ctrl-C, say how to go on."""
    from hydrojax.results.fit import Fit
    from hydrojax.workflows.runs import CHECKPOINT, run_into

    try:
        assessment = run_into(out, settings, data, force, resume, progress_for(quiet))
    except KeyboardInterrupt:
        if (out / CHECKPOINT).exists():
            print_message("Stopped. Repeat the command with --resume to go on.")
        raise typer.Exit(_EXIT_INTERRUPTED) from None
    calibrated = assessment.result
    summary = _fit_summary(calibrated) if isinstance(calibrated, Fit) else _result_summary(calibrated)
    summary |= {"warnings": assessment.warnings, "scores": assessment.scores, "out": str(out)}
    print_result(assessment.summary(), summary, as_json)
    print_message(f"Open {out / 'report.html'} for the pictures.")


@computing
@with_options(
    read_options=reading_flags,
    model_options=model_flags,
    fitting=fitting_flags,
    solving=method_flags,
    parameters=parameter_flags,
)
def calibrate(
    *,
    files: Annotated[
        list[Path] | None,
        argument(
            help="The files of the record: text, xlsx or netCDF. Several are joined on their dates. Default: those "
            "that --config names."
        ),
    ] = None,
    out: OutFolder,
    model: Annotated[
        str | None,
        option(
            help="The model, such as gr4j. `hydrojax list models` shows them all. Default: several that suit the "
            "record are fitted and combined."
        ),
    ] = None,
    criterion: Annotated[
        str | None,
        option(
            help="What judges a run of --model, such as nse. `hydrojax list criteria` shows them all. Default: robust."
        ),
    ] = None,
    config: Annotated[
        Path | None,
        option(help="Repeat the run that this run.toml describes. Other flags overrule it.", metavar="FILE"),
    ] = None,
    draws: Annotated[
        int | None,
        option(help="How many series of flow are drawn for the predictive bands. Default: 500.", metavar="N"),
    ] = None,
    resume: Annotated[bool, option("--resume", help="Go on with a run that was stopped, from its checkpoint.")] = False,
    force: Force = False,
    quiet: Quiet = False,
    as_json: AsJson = False,
    read_options: Keywords,
    model_options: Keywords,
    fitting: FittingSettings,
    solving: MethodSettings,
    parameters: ParameterSettings,
) -> None:
    """Fit models to a river's observed flow, and say how uncertain the result is.

    Without --model, several models that suit the record are fitted and combined. The folder --out gets result.nc for
    the other commands, parameters.csv, flows.csv with the predictive bands, report.html, and run.toml to repeat it.
    """
    from hydrojax.workflows.runs import read_data
    from hydrojax.workflows.settings import RunSettings

    changes = {
        **fitting,
        **solving,
        **parameters,
        "read": read_options,
        "draws": draws,
        "files": [str(path) for path in files] if files else None,
        "model": model_options | only_given(name=model),
        "criterion": fitting["criterion"] | only_given(name=criterion),
    }
    settings = RunSettings.load(config) if config else RunSettings()
    settings = settings.updated(changes)
    data = read_data(settings)
    print_notes(data)
    _run_and_print(settings, data, out, force=force, resume=resume, quiet=quiet, as_json=as_json)


@computing
def demo(
    out: Annotated[
        Path, option(help="The folder to write the outputs in. Default: hydrojax-demo.", metavar="DIR")
    ] = Path("hydrojax-demo"),
    force: Force = False,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Calibrate HYMOD with the robust likelihood on a sample river, and write the report.

    The river is the Leaf River if spotpy is installed, and otherwise a synthetic one. The folder gets its record as
    data.csv, and all that `hydrojax calibrate` writes.
    """
    from hydrojax import datasets
    from hydrojax.files import write_csv
    from hydrojax.workflows.runs import check_folder
    from hydrojax.workflows.settings import RunSettings

    check_folder(out, force, resume=False)
    try:
        data = datasets.leaf_river()
        period = "1953-10-01:1959-09-30"
        validate = "1959-10-01:1962-09-30"
        print_message("Using the Leaf River near Collins, Mississippi, 1952-62.")
    except InputError:
        data = datasets.synthetic()
        period = "2002-01-01:2007-12-31"
        validate = "2008-01-01:2010-12-31"
        print_message("Using the synthetic catchment. For the Leaf River, install spotpy (hydrojax's extra `data`).")
    data_file = out / "data.csv"
    write_csv(data_file, data.to_pandas().rename(columns={"flow": "flow_mm"}).reset_index(), force)

    changes = {
        "files": [str(data_file)],
        "read": {"area_km2": data.area_km2},
        "model": "hymod",
        # The Leaf River wants cmax and bexp beyond their usual bounds. A slower tank would outlast the warm-up.
        "priors": {"cmax": [1, 1000], "bexp": [0, 2], "ks": [0.01, 0.1]},
        "period": period,
        "validate": validate,
    }
    _run_and_print(RunSettings().updated(changes), data, out, force=force, resume=False, quiet=quiet, as_json=as_json)
    print_message(
        "To see the combination of several models and the papers' criteria beside it, run:\n"
        f"  hydrojax compare {shlex.quote(str(data_file))} --model fit,hymod --criterion robust,bsl,wavelet "
        f"--period {period} --validate {validate} --out versus"
    )
