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
    import xarray as xr

    from hydrojax.data.catchment import Catchment

Saved = Annotated[Path, typer.Argument(help="A folder that a command wrote, or a saved file.", show_default=False)]
OtherForcing = Annotated[list[Path] | None, typer.Argument(help="Other forcing [the result's record].")]
Draws = Annotated[int, typer.Option(help="How many series are drawn.", metavar="N")]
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
    from hydrojax.data.internal import filled_steps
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
    write_csv(out, table.assign(filled=filled_steps(data) > 0) if data.filled else table, force)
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


def predicted(
    saved: Path,
    files: list[Path] | None,
    period: str | None,
    draws: int,
    seed: int | None,
    read: dict,
    attributes: dict,
    ensemble: Pairs,
    whole_record: bool = False,
) -> "xr.Dataset":
    """The prediction that these options of a command ask for.

    With `whole_record`, the default period is all that follows the warm-up, and not that of the calibration.
    """
    import hydrojax as hj
    from hydrojax.data.reading.catchments import read_like
    from hydrojax.errors import check_choice
    from hydrojax.workflows.remembered import Remembered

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
        if ensemble:
            raise InputError("A region takes no --ensemble. Predict each member from a file of its own.")
        row = attributes_of(data.name, read.get("basin"), **attributes)
        return result.predict(data, row, period=period, draws=draws, seed=seed or 0)
    if attributes:
        raise InputError(f"{saved} is a calibration, which takes no attributes. Leave them out, or give a region.")
    members = {}
    for variable, file in options.ensemble_files(ensemble).items():
        check_choice("variable of an ensemble:", variable, ("precip", "temp", "pet"))
        members[variable] = Remembered(read).read_ensemble(file, variable)
    default = (None, None) if whole_record and not members else None
    return result.predict(data, period or default, draws, seed or 0, **members)


@computing
@with_options(read=options.reading, attributes=one_basin)
def predict(
    *,
    saved: Saved,
    files: OtherForcing = None,
    out: Csv,
    period: Annotated[str | None, option(help="[the calibration period, or all of new forcing]", metavar="A:B")] = None,
    ensemble: options.Ensembles = None,
    members: Annotated[Path | None, option(help="Write every drawn series to this CSV file.", metavar="FILE")] = None,
    flow_unit: Annotated[str | None, option(help="Of --members [that of the file].", metavar="UNIT")] = None,
    draws: Draws = 500,
    seed: options.Seed = None,
    force: Force = False,
    as_json: Json = False,
    read: dict,
    attributes: dict,
) -> None:
    """Write predictive bands from a calibration, or from a region and a basin's attributes."""
    from hydrojax.analysis.series import rate_unit, step_lengths
    from hydrojax.files import write_csv
    from hydrojax.forecasting.presenting import members_table
    from hydrojax.results.predictor import score_prediction
    from hydrojax.results.tables import band_table, score_lines

    options.check_outputs([out, members], force)
    prediction = predicted(saved, files, period, draws, seed, read, attributes, ensemble)
    if prediction.attrs.get("converged") == 0:
        say("Warning: this calibration has not converged, so do not trust its bands.")
    unit = rate_unit(prediction, flow_unit)
    write_csv(out, band_table(prediction), force)
    if members:
        flows = prediction["flow"].copy(data=unit.from_depth(prediction["flow"].values / step_lengths(prediction)))
        write_csv(members, members_table(flows.assign_attrs(units=unit.name).to_dataset()), force)
    scores = score_prediction(prediction)
    answer(score_lines({"prediction": scores}), {"scores": scores, "out": str(out)}, as_json)
    say(f"Wrote {out}.")


@computing
def report(
    saved: Saved,
    out: Annotated[Path | None, option(help="The page to write [report.html beside it].", metavar="FILE")] = None,
    validate: options.Validate = None,
    flow_unit: Annotated[str | None, option(help="Such as m3/s [that of the file].", metavar="UNIT")] = None,
    force: Force = False,
) -> None:
    """Write the HTML page of a saved fit, result, forecast or region."""
    import hydrojax as hj

    out = out or (saved if saved.is_dir() else saved.parent) / "report.html"
    hj.write_report(hj.load(saved), out, validate=validate, unit=flow_unit, overwrite=force)
    say(f"Wrote {out}.")
