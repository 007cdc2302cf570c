"""`hydrojax pareto` and `hydrojax sensitivity`."""

from typing import Annotated

from hydrojax.cli.command import check_outputs
from hydrojax.cli.components import parse_components
from hydrojax.cli.decorators import computing, with_options
from hydrojax.cli.groups import FittingSettings, ParameterSettings, fitting_flags, model_flags, parameter_flags
from hydrojax.cli.options import AsJson, DataFiles, Force, ModelName, OutFolder, Quiet, TableFile, option
from hydrojax.cli.output import print_message, print_notes, print_result
from hydrojax.cli.parsing import Keywords, progress_for
from hydrojax.cli.reading import reading_flags

_with_problem_options = with_options(
    read_options=reading_flags, model_options=model_flags, fitting=fitting_flags, parameters=parameter_flags
)


@computing
@_with_problem_options
def pareto(
    *,
    files: DataFiles,
    model: ModelName,
    criteria: Annotated[
        list[str],
        option(
            "--criterion",
            help="A score, with any options after commas, as in nse,transform=sqrt. Repeat it to give two or three.",
        ),
    ],
    out: OutFolder,
    validate: Annotated[
        str | None,
        option(
            help="A period on which each set of the front is scored too, with both ends included. It has no part in "
            "the search. Default: none.",
            metavar="A:B",
        ),
    ] = None,
    size: Annotated[
        int, option(help="The most parameter sets on the front, from 8 to 1000. Default: 64.", metavar="N")
    ] = 64,
    max_evaluations: Annotated[
        int, option(help="How many runs of the model the search may spend. Default: 20000.", metavar="N")
    ] = 20_000,
    force: Force = False,
    quiet: Quiet = False,
    as_json: AsJson = False,
    read_options: Keywords,
    model_options: Keywords,
    fitting: FittingSettings,
    parameters: ParameterSettings,
) -> None:
    """Find the Pareto front: the parameter sets among which one criterion can gain only at the cost of another.

    The folder --out gets front.csv, with a row for each set, and report.html.
    """
    import hydrojax as hj
    from hydrojax.criteria.catalogue import CRITERIA
    from hydrojax.files import write_csv
    from hydrojax.workflows.runs import criterion_table
    from hydrojax.workflows.settings import RunSettings

    check_outputs([out / "front.csv", out / "report.html"], force)
    settings = RunSettings().updated({**fitting, **parameters, "read": read_options})
    data = hj.read(*files, **read_options)
    print_notes(data)
    criterion_options = criterion_table(settings, data.area_km2)
    front = hj.pareto(
        hj.models.create(model, **model_options),
        data,
        parse_components(CRITERIA, criteria, criterion_options),
        validate=validate,
        priors=settings.priors,
        fixed=settings.fixed,
        size=size,
        max_evaluations=max_evaluations,
        seed=settings.seed,
        progress=progress_for(quiet),
        **settings.scoring,
    )

    write_csv(out / "front.csv", front.table, force)
    hj.write_report(front, out / "report.html", overwrite=force)
    summary = {
        "sets": front.table.to_dict("records"),
        "balanced": front.balanced,
        "converged": front.converged,
        "warnings": front.warnings,
        "out": str(out),
    }
    print_result(front.summary(), summary, as_json)
    print_message(f"Open {out / 'report.html'} for the pictures.")


@computing
@_with_problem_options
def sensitivity(
    *,
    files: DataFiles,
    model: ModelName,
    criterion: Annotated[
        str,
        option(
            help="The criterion whose variance is shared out. rmse gives tighter intervals than nse. "
            "`hydrojax list criteria` shows them all."
        ),
    ],
    samples: Annotated[
        int,
        option(
            help="The size of the base sample, rounded up to a power of two. The model is run "
            "samples × (parameters + 2) times. Default: 8192.",
            metavar="N",
        ),
    ] = 8192,
    precision: Annotated[
        str, option(help="The precision of the model runs: float64, or float32, which suits GPUs. Default: float64.")
    ] = "float64",
    out: TableFile = None,
    force: Force = False,
    as_json: AsJson = False,
    read_options: Keywords,
    model_options: Keywords,
    fitting: FittingSettings,
    parameters: ParameterSettings,
) -> None:
    """Find the share of a criterion's variance under the priors that each parameter explains.

    These are Sobol indices, with 95 % confidence intervals. The index `first` is what a parameter explains alone, and
    `total` includes its interactions with the others.
    """
    import hydrojax as hj
    from hydrojax.files import write_csv
    from hydrojax.workflows.runs import problem_and_method, read_data
    from hydrojax.workflows.settings import RunSettings

    check_outputs([out], force)
    changes = {
        **fitting,
        **parameters,
        "model": model_options | {"name": model},
        "criterion": fitting["criterion"] | {"name": criterion},
        "files": [str(path) for path in files],
        "read": read_options,
    }
    settings = RunSettings().updated(changes)
    data = read_data(settings)
    print_notes(data)
    problem, _ = problem_and_method(settings, data)
    for text in problem.warnings:
        print_message(f"Warning: {text}")

    indices = hj.sensitivity(problem, samples, seed=settings.seed, precision=precision)
    if out:
        write_csv(out, indices.reset_index(), force)
    print_result(indices.to_string(float_format="{:.3f}".format), indices.to_dict("index"), as_json)
