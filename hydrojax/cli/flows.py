"""`hydrojax simulate`, `hydrojax predict` and `hydrojax report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from hydrojax.cli.command import check_outputs
from hydrojax.cli.decorators import computing, with_options
from hydrojax.cli.groups import model_flags
from hydrojax.cli.options import (
    AsJson,
    DataFiles,
    Draws,
    Ensembles,
    Force,
    ModelName,
    OtherForcing,
    Repeated,
    SavedPredictorPath,
    Seed,
    argument,
    option,
)
from hydrojax.cli.output import print_message, print_notes, print_result
from hydrojax.cli.parsing import Keywords, parse_pairs
from hydrojax.cli.prediction import AttributeFlags, attribute_flags, predict_from_flags
from hydrojax.cli.reading import reading_flags
from hydrojax.errors import check_number

if TYPE_CHECKING:
    import numpy as np
    from jaxtyping import Float

    from hydrojax.models.simulation import Simulation


def _detail_columns(simulation: "Simulation", steps: int) -> "dict[str, Float[np.ndarray, ' time']]":
    """Return a column for each flux and state of a run. One with several parts, such as bands, gets numbered ones."""
    import numpy as np

    states = {f"state_{name}": series for name, series in simulation.states.items()}
    columns = {}
    for name, series in (simulation.fluxes | states).items():
        parts = np.reshape(series, (steps, -1)).T
        for number, part in enumerate(parts, 1):
            label = f"{name}{number}" if series.ndim > 1 else name
            columns[f"{label}_mm"] = part
    return columns


@computing
@with_options(read_options=reading_flags, model_options=model_flags)
def simulate(
    *,
    files: DataFiles,
    model: ModelName,
    out: Annotated[Path, option(help="The CSV file to write the flows to.", metavar="FILE")],
    param: Annotated[
        Repeated,
        option(
            help="The value of a parameter, such as cmax=300. Repeat it for each. `hydrojax list MODEL` shows their "
            "names and units.",
            metavar="NAME=VALUE",
        ),
    ] = None,
    details: Annotated[bool, option("--details", help="Also write every state and flux of the model, in mm.")] = False,
    force: Force = False,
    read_options: Keywords,
    model_options: Keywords,
) -> None:
    """Run a model with given parameters, and write its flow to a CSV file.

    The flow is in mm per step, and also in m³/s if the area is known. Any observed flow is written beside it.
    """
    import numpy as np

    import hydrojax as hj
    from hydrojax.data.internal import filled_steps
    from hydrojax.files import check_new, write_csv
    from hydrojax.results.tables import flow_table

    check_new(out, force)
    chosen_model = hj.models.create(model, **model_options)
    values = parse_pairs("--param", param)
    data = hj.read(*files, **read_options)
    for name, value in values.items():
        check_number(name, value)
    print_notes(data)

    depths = {}
    if details:
        simulation = hj.simulate(chosen_model, values, data, details=True)
        depths["flow"] = np.asarray(simulation.flow)
        detail_columns = _detail_columns(simulation, len(data))
    else:
        depths["flow"] = np.asarray(hj.simulate(chosen_model, values, data))
        detail_columns = {}
    if data.flow is not None:
        depths["observed"] = data.flow

    table = flow_table(data.time, depths, data.dt, data.area_km2).assign(**detail_columns)
    if data.filled:
        table = table.assign(filled=filled_steps(data) > 0)
    write_csv(out, table, force)
    print_message(f"Wrote {out}.")


@computing
@with_options(read_options=reading_flags, attributes=attribute_flags)
def predict(
    *,
    saved: SavedPredictorPath,
    files: OtherForcing = None,
    out: Annotated[Path, option(help="The CSV file to write the predictive bands to.", metavar="FILE")],
    period: Annotated[
        str | None,
        option(
            help="The period to predict, with both ends included. Default: the calibration period; for other forcing, "
            "all after the warm-up; with --ensemble, its dates.",
            metavar="A:B",
        ),
    ] = None,
    ensemble: Ensembles = None,
    members: Annotated[
        Path | None, option(help="Also write every drawn series of flow to this CSV file.", metavar="FILE")
    ] = None,
    flow_unit: Annotated[
        str | None,
        option(
            help="The unit of the flows in --members, such as m3/s. Default: the unit in which the flow was read.",
            metavar="UNIT",
        ),
    ] = None,
    draws: Draws = 500,
    seed: Seed = None,
    force: Force = False,
    as_json: AsJson = False,
    read_options: Keywords,
    attributes: AttributeFlags,
) -> None:
    """Predict flows with their uncertainty, from a calibration or from a region and a basin's attributes.

    The bands are written to a CSV file. If the record has observed flow, the prediction's scores are printed.
    """
    from hydrojax.analysis.series import rate_unit, step_lengths
    from hydrojax.files import write_csv
    from hydrojax.forecasting.presenting import members_table
    from hydrojax.results.predictor import score_prediction
    from hydrojax.results.tables import band_table, score_lines

    check_outputs([out, members], force)
    prediction = predict_from_flags(
        saved,
        files,
        period=period,
        draws=draws,
        seed=seed,
        read_options=read_options,
        attributes=attributes,
        ensemble=ensemble,
    )
    if prediction.attrs.get("converged") == 0:
        print_message("Warning: this calibration has not converged, so do not trust its bands.")
    unit = rate_unit(prediction, flow_unit)
    write_csv(out, band_table(prediction), force)
    if members:
        mm_per_day = prediction["flow"].values / step_lengths(prediction)
        flows = prediction["flow"].copy(data=unit.from_depth(mm_per_day)).assign_attrs(units=unit.name)
        write_csv(members, members_table(flows.to_dataset()), force)
    scores = score_prediction(prediction)
    print_result(score_lines({"prediction": scores}), {"scores": scores, "out": str(out)}, as_json)
    print_message(f"Wrote {out}.")


@computing
def report(
    saved: Annotated[
        Path,
        argument(
            help="The folder that `hydrojax calibrate` or `hydrojax regionalize` wrote, or the file of a saved fit, "
            "result, region or forecast's state."
        ),
    ],
    out: Annotated[
        Path | None,
        option(help="The HTML file to write. Default: report.html in the folder of what was saved.", metavar="FILE"),
    ] = None,
    validate: Annotated[
        str | None,
        option(
            help="A period to score beside that of the calibration, with both ends included. Default: the one that "
            "`hydrojax calibrate` was given.",
            metavar="A:B",
        ),
    ] = None,
    flow_unit: Annotated[
        str | None,
        option(
            help="The unit of the flows on the page, such as m3/s. Default: the unit in which the flow was read.",
            metavar="UNIT",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Write the HTML page of a saved fit, result, forecast or region."""
    import hydrojax as hj

    if out is None:
        folder = saved if saved.is_dir() else saved.parent
        out = folder / "report.html"
    hj.write_report(hj.load(saved), out, validate=validate, unit=flow_unit, overwrite=force)
    print_message(f"Wrote {out}.")
