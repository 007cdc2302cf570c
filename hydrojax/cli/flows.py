"""`hydrojax simulate`, `hydrojax predict` and `hydrojax report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hydrojax.cli import options
from hydrojax.cli.calibrate import tell_reading
from hydrojax.cli.options import Files, Force, Json, Pairs, computing, option, pairs, with_options
from hydrojax.cli.output import answer, say
from hydrojax.cli.region import attributes_of, one_basin
from hydrojax.errors import InputError

if TYPE_CHECKING:
    from hydrojax.data.catchment import Catchment

Saved = Annotated[Path, typer.Argument(help="A folder that a command wrote, or a saved file.", show_default=False)]
Csv = Annotated[Path, option(help="The CSV file to write.", metavar="FILE")]


@computing
@with_options(read=options.reading, model_options=options.model_options)
def simulate(
    *,
    files: Files,
    model: Annotated[str, option(help="See `hydrojax list`.")],
    out: Csv,
    param: Annotated[Pairs, option(help="A parameter's value; give one for each.", metavar="NAME=VALUE")] = None,
    details: Annotated[bool, option("--details", help="Add every state and flux, in mm.")] = False,
    force: Force = False,
    read: dict,
    model_options: dict,
) -> None:
    """Run a model with given parameters."""
    import numpy as np

    import hydrojax as hj
    from hydrojax.errors import check_number
    from hydrojax.files import check_new, write_csv
    from hydrojax.results.tables import flow_table

    check_new(out, force)
    chosen, values, data = (hj.models.create(model, **model_options), pairs("--param", param), hj.read(*files, **read))
    for name, value in values.items():
        check_number(name, value)
    tell_reading(data)
    run = hj.simulate(chosen, values, data, details=details)
    depths = {"flow": run.flow if details else run} | ({} if data.flow is None else {"observed": data.flow})
    table = flow_table(data.time, depths, data.dt, data.area_km2)
    for name, series in (run.fluxes | {f"state_{k}": v for k, v in run.states.items()} if details else {}).items():
        columns = np.reshape(series, (len(data), -1)).T
        table = table.assign(**{f"{name}{i + 1 if series.ndim > 1 else ''}_mm": x for i, x in enumerate(columns)})
    write_csv(out, table.assign(filled=data._is_filled > 0) if data.filled else table, force)
    say(f"Wrote {out}.")


def _ungauged(files: list[Path], read: dict) -> "Catchment":
    """--basin names the row of the attributes, so the forcing need not have that id."""
    from hydrojax.data.reading.catchments import read_like
    from hydrojax.data.reading.sheet import NotInSource

    try:
        return read_like(None, files, read)
    except NotInSource as error:
        if error.option != "basin":
            raise
        return read_like(None, files, read | {"basin": None})


@computing
@with_options(read=options.reading, attributes=one_basin)
def predict(
    *,
    saved: Saved,
    files: Annotated[list[Path] | None, typer.Argument(help="Other forcing [the result's record].")] = None,
    out: Csv,
    period: Annotated[str | None, option(help="[the calibration period, or all of new forcing]", metavar="A:B")] = None,
    draws: Annotated[int, typer.Option(help="Members of the band.", metavar="N")] = 500,
    seed: options.Seed = None,
    force: Force = False,
    as_json: Json = False,
    read: dict,
    attributes: dict,
) -> None:
    """Write predictive bands from a calibration, or from a region and a basin's attributes."""
    import hydrojax as hj
    from hydrojax.data.reading.catchments import read_like
    from hydrojax.files import check_new, write_csv
    from hydrojax.results.predictor import score_prediction
    from hydrojax.results.tables import band_table, score_lines

    check_new(out, force)
    result, data = hj.load(saved), None
    if not isinstance(result, hj.Result | hj.Fit | hj.Region):
        raise InputError(f"{saved} is the state of a forecast. Use `hydrojax forecast` with it.")
    if files:
        tell_reading(
            data := _ungauged(files, read) if isinstance(result, hj.Region) else read_like(result.data, files, read)
        )
    if isinstance(result, hj.Region):
        if data is None:
            raise InputError("A region holds no record. Name the file with the basin's forcing after it.")
        row = attributes_of(data.name, read.get("basin"), **attributes)
        prediction = result.predict(data, row, period=period, draws=draws, seed=seed or 0)
    elif attributes:
        raise InputError(f"{saved} is a calibration, which takes no attributes. Leave them out, or give a region.")
    else:
        if not result.converged:
            say("Warning: this calibration has not converged, so do not trust its bands.")
        prediction = result.predict(data, period, draws, seed or 0)
    write_csv(out, band_table(prediction), force)
    scores = score_prediction(prediction)
    answer(score_lines({"prediction": scores}), {"scores": scores, "out": str(out)}, as_json)
    say(f"Wrote {out}.")


@computing
def report(
    saved: Saved,
    out: Annotated[Path | None, option(help="The page to write [report.html beside it].", metavar="FILE")] = None,
    validate: options.Validate = None,
    force: Force = False,
) -> None:
    """Write the HTML page of a saved fit, result, forecast or region."""
    import hydrojax as hj

    out = out or (saved if saved.is_dir() else saved.parent) / "report.html"
    hj.write_report(hj.load(saved), out, validate=validate, overwrite=force)
    say(f"Wrote {out}.")
