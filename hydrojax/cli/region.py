"""`hydrojax regionalize`, and the attributes that `hydrojax predict` takes."""

from pathlib import Path
from typing import Annotated

import typer

from hydrojax.cli import options
from hydrojax.cli.options import Force, Json, Pairs, Quiet, computing, option, pairs, stated, with_options
from hydrojax.cli.output import answer, say
from hydrojax.errors import InputError

AttributeTable = Annotated[Path | None, option("--attributes", help="A row for each basin.", metavar="FILE")]


def one_basin(
    table: AttributeTable = None,
    attribute: Annotated[Pairs, option(help="One attribute, for a region.", metavar="NAME=VALUE")] = None,
) -> dict[str, object]:
    return stated(table=table, values=pairs("--attribute", attribute, str))


def attributes_of(name: str, basin: str | None, table: Path | None = None, values: dict | None = None) -> dict:
    """Those of the `basin`, or else of the record of this `name`. The single `values` overrule the `table`."""
    from hydrojax.data.reading.attributes import read_attributes, rows_for

    if table is None:
        return values or {}
    rows = read_attributes(table)
    try:
        row = rows if len(rows) == 1 and basin is None else rows_for(rows, [basin or name])
    except InputError as error:
        raise InputError(f"{error} --basin chooses the row.") from None
    return row.iloc[0].to_dict() | (values or {})


@computing
@with_options(read=options.reading, model_options=options.model_options, parameters=options.parameters)
def regionalize(
    *,
    source: Annotated[Path, typer.Argument(help="A netCDF of basin × time, a folder, or a table of files.")],
    out: Annotated[Path, option(help="The folder to write.", metavar="DIR")],
    attributes: AttributeTable = None,
    model: Annotated[str | None, option(help="[hbv, or gr4j without temperature]")] = None,
    period: options.Period = None,
    validate: options.Validate = None,
    warmup: options.Warmup = None,
    units: Annotated[int | None, option(help="Copies of the model on each basin [4].", metavar="N")] = None,
    networks: Annotated[int | None, option(help="How many are trained and averaged [5].", metavar="N")] = None,
    rounds: Annotated[int | None, option(help="The most rounds of training [100].", metavar="N")] = None,
    precision: Annotated[str | None, option(help="Of the training: float32 or float64 [float32].")] = None,
    folds: Annotated[int | None, option(help="Also cross-validate, in so many folds.", metavar="N")] = None,
    by: Annotated[str | None, option(help="Make the folds by random, regions or an attribute [random].")] = None,
    seed: options.Seed = None,
    resume: Annotated[bool, option("--resume", help="Go on from the checkpoint of a stopped run.")] = False,
    force: Force = False,
    quiet: Quiet = False,
    as_json: Json = False,
    read: dict,
    model_options: dict,
    parameters: dict,
) -> None:
    """Learn from many gauged basins how parameters follow their attributes, to predict ungauged rivers."""
    import hydrojax as hj
    from hydrojax.files import check_new, make_folder, write_csv
    from hydrojax.regional.presenting import coverage_line, score_table
    from hydrojax.regional.validation import folds_of

    splitting, checkpoint = stated(folds=folds, by=by), out / "checkpoint.nc"
    for name in ("region.nc", "basins.csv", "report.html", *["cross-validation.csv"] * bool(splitting)):
        check_new(out / name, force or resume)
    if checkpoint.exists() and not (force or resume):
        raise InputError(f"{out} holds a stopped run. Give --resume to go on with it, or --force to start again.")
    if model_options and not model:
        raise InputError("Options of a model need its name. Give --model.")
    chosen = hj.models.create(model, **model_options) if model else None
    basins = hj.read_basins(source, attributes=attributes, **read)
    say(f"Read {len(basins)} basins with {basins.attributes.shape[1]} attributes.")
    if splitting:
        folds_of(basins, by or "random", folds or 5, seed or 0)  # It refuses now what would fail after the training.
    given = stated(period=period, validate=validate, seed=seed, units=units, networks=networks, rounds=rounds)
    given |= stated(warmup=warmup, precision=precision, **parameters) | {"progress": False if quiet else None}
    make_folder(out)
    if not resume:
        checkpoint.unlink(missing_ok=True)

    region = hj.regionalize(basins, chosen, checkpoint=checkpoint, **given)
    region.save(out / "region.nc", overwrite=True)
    write_csv(out / "basins.csv", region.scores.reset_index())
    hj.write_report(region, out / "report.html", overwrite=True)
    text = region.summary()
    summary = {"median": region.scores.median().to_dict(), "importance": region.importance.to_dict()}
    if splitting:
        table = hj.cross_validate(basins, chosen, **splitting, **given)
        write_csv(out / "cross-validation.csv", table.reset_index())
        text += f"\n\nCross-validation:\n{score_table(table).to_string()}\n{coverage_line(table)}"
        summary["cross_validation"] = table.drop(columns="fold").median().to_dict()
    checkpoint.unlink(missing_ok=True)
    answer(text, summary | {"warnings": region.warnings, "out": str(out)}, as_json)
    say(f"Wrote {out}.")
