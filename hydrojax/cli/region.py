"""`hydrojax regionalize`."""

from pathlib import Path
from typing import Annotated

from hydrojax.cli.decorators import computing, with_options
from hydrojax.cli.groups import ParameterSettings, model_flags, parameter_flags
from hydrojax.cli.options import AsJson, Force, OutFolder, Quiet, Seed, Warmup, argument, option
from hydrojax.cli.output import print_message, print_result
from hydrojax.cli.parsing import Keywords, only_given, progress_for
from hydrojax.cli.reading import reading_flags
from hydrojax.errors import InputError

_CHECKPOINT = "checkpoint.nc"
# The defaults of `cross_validate`.
_DEFAULT_FOLDS = 5
_DEFAULT_SPLIT = "random"


def _check_folder(out: Path, may_replace: bool, cross_validates: bool) -> None:
    """Refuse, before any work, a folder whose outputs or stopped run would be lost."""
    from hydrojax.files import check_new

    for name in ("region.nc", "basins.csv", "report.html"):
        check_new(out / name, may_replace)
    if cross_validates:
        check_new(out / "cross-validation.csv", may_replace)
    if (out / _CHECKPOINT).exists() and not may_replace:
        raise InputError(f"{out} holds a stopped run. Give --resume to go on with it, or --force to start again.")


@computing
@with_options(read_options=reading_flags, model_options=model_flags, parameters=parameter_flags)
def regionalize(
    *,
    source: Annotated[
        Path,
        argument(
            help="The gauged basins: a netCDF file of basin × time, a folder with a file for each, or a CSV table "
            "with the columns id and file."
        ),
    ],
    out: OutFolder,
    attributes: Annotated[
        Path | None,
        option(
            "--attributes",
            help="A CSV file of attributes with a row for each basin, and the ids in a column basin or id. Default: "
            "the variables of the netCDF that depend on the basin alone.",
            metavar="FILE",
        ),
    ] = None,
    model: Annotated[
        str | None,
        option(help="The model whose parameters are learnt. Default: hbv, or gr4j if a basin has no temperature."),
    ] = None,
    period: Annotated[
        str | None,
        option(
            help="The period to learn from, with both ends included. Default: all after each basin's warm-up.",
            metavar="A:B",
        ),
    ] = None,
    validate: Annotated[
        str | None,
        option(help="The period in which held-out basins are scored. Default: that of --period.", metavar="A:B"),
    ] = None,
    warmup: Warmup = None,
    units: Annotated[
        int | None,
        option(
            help="How many copies of the model run side by side on a basin, each with its own parameters. Default: 4.",
            metavar="N",
        ),
    ] = None,
    networks: Annotated[
        int | None,
        option(
            help="How many neural networks are trained and averaged. Each holds out its share of the basins. "
            "Default: 5.",
            metavar="N",
        ),
    ] = None,
    rounds: Annotated[
        int | None, option(help="The most rounds that a network is trained for. Default: 100.", metavar="N")
    ] = None,
    precision: Annotated[
        str | None, option(help="The precision of the training: float32 or float64. Default: float32.")
    ] = None,
    folds: Annotated[
        int | None,
        option(
            help="Also cross-validate in so many folds, each scored as if its basins were ungauged. Default: no "
            "cross-validation, or 5 folds if --by is given.",
            metavar="N",
        ),
    ] = None,
    by: Annotated[
        str | None,
        option(
            help="How the basins are split for cross-validation: random; regions, which are clusters of nearby "
            "basins; or an attribute, each of whose values is a fold. Default: random."
        ),
    ] = None,
    seed: Seed = None,
    resume: Annotated[bool, option("--resume", help="Go on with a run that was stopped, from its checkpoint.")] = False,
    force: Force = False,
    quiet: Quiet = False,
    as_json: AsJson = False,
    read_options: Keywords,
    model_options: Keywords,
    parameters: ParameterSettings,
) -> None:
    """Learn from many gauged basins how a model's parameters follow their attributes, to predict ungauged rivers.

    The folder --out gets region.nc for `hydrojax predict`, basins.csv with each basin's scores, and report.html. With
    --folds or --by it also gets cross-validation.csv.
    """
    import hydrojax as hj
    from hydrojax.files import make_folder, write_csv
    from hydrojax.regional.presenting import coverage_line, score_table
    from hydrojax.regional.validation import folds_of

    fold_options = only_given(folds=folds, by=by)
    _check_folder(out, may_replace=force or resume, cross_validates=bool(fold_options))
    if model_options and not model:
        raise InputError("Options of a model need its name. Give --model.")
    chosen_model = hj.models.create(model, **model_options) if model else None
    basins = hj.read_basins(source, attributes=attributes, **read_options)
    print_message(f"Read {len(basins)} basins with {basins.attributes.shape[1]} attributes.")
    if fold_options:  # This refuses now what would otherwise fail only after the training.
        folds_of(basins, by or _DEFAULT_SPLIT, _DEFAULT_FOLDS if folds is None else folds, seed or 0)
    training_options = only_given(
        period=period,
        validate=validate,
        seed=seed,
        units=units,
        networks=networks,
        rounds=rounds,
        warmup=warmup,
        precision=precision,
        **parameters,
    )
    training_options["progress"] = progress_for(quiet)
    make_folder(out)
    checkpoint = out / _CHECKPOINT
    if not resume:
        checkpoint.unlink(missing_ok=True)

    region = hj.regionalize(basins, chosen_model, checkpoint=checkpoint, **training_options)
    region.save(out / "region.nc", overwrite=True)
    write_csv(out / "basins.csv", region.scores.reset_index())
    hj.write_report(region, out / "report.html", overwrite=True)
    text = region.summary()
    summary = {"median": region.scores.median().to_dict(), "importance": region.importance.to_dict()}

    if fold_options:
        scores = hj.cross_validate(basins, chosen_model, **fold_options, **training_options)
        write_csv(out / "cross-validation.csv", scores.reset_index())
        text += f"\n\nCross-validation:\n{score_table(scores).to_string()}\n{coverage_line(scores)}"
        summary["cross_validation"] = scores.drop(columns="fold").median().to_dict()

    checkpoint.unlink(missing_ok=True)
    print_result(text, summary | {"warnings": region.warnings, "out": str(out)}, as_json)
    print_message(f"Wrote {out}.")
