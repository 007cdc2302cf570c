"""`hydrojax forecast` and `hydrojax hindcast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from hydrojax.cli import options
from hydrojax.cli.calibrate import tell_reading
from hydrojax.cli.options import Files, Force, Json, Pairs, Quiet, computing, option, pairs, stated, with_options
from hydrojax.cli.output import answer
from hydrojax.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

From = Annotated[Path | None, option("--from", help="Start from this calibration.", metavar="DIR")]
Thresholds = Annotated[
    list[str] | None, option("--threshold", help="A flow to warn of, such as 120 or '120 m3/s'.", metavar="FLOW")
]
FlowUnit = Annotated[str | None, option(help="Of thresholds, peaks and members [that of the file].", metavar="UNIT")]


def forecasting(
    particles: Annotated[int | None, option(help="[512, or 10000 without rejuvenation]", metavar="N")] = None,
    rejuvenate: Annotated[
        bool | None, option("--rejuvenate/--no-rejuvenate", help="Off is the paper's algorithm.")
    ] = None,
    transform: options.Transform = None,
    warmup: options.Warmup = None,
    score_step: options.ScoreStep = None,
    seed: options.Seed = None,
    forecast_option: Annotated[
        Pairs, option(help="Any other argument of hydrojax.forecast.", metavar="NAME=VALUE")
    ] = None,
) -> dict[str, Any]:
    given = stated(particles=particles, rejuvenate=rejuvenate, transform=transform, warmup=warmup)
    return given | stated(score_step=score_step, seed=seed) | pairs("--forecast-option", forecast_option)


def _window_as_json(members: "xr.Dataset") -> dict[str, object]:
    from hydrojax.data.times import show_time

    found: dict[str, object] = {"dates": list(map(show_time, members["time"].values))}
    for name in ("peak", "volume"):
        low, median, high = members[name].quantile([0.05, 0.5, 0.95]).values.tolist()
        found[name] = {"unit": members[name].attrs["units"], "5 %": low, "median": median, "95 %": high}
    columns = (members[name].values.tolist() for name in ("threshold", "chance_any", "chance"))
    found["thresholds"] = [
        {"threshold": threshold, "unit": members["threshold"].attrs["units"], "chance_any": at_all, "chance": by_step}
        for threshold, at_all, by_step in zip(*columns, strict=True)
    ]
    return found


@computing
@with_options(
    settings=forecasting, read=options.reading, model_options=options.model_options, parameters=options.parameters
)
def forecast(
    *,
    files: Files,
    state: Annotated[Path, option(help="Created on the first run, and continued by later ones.", metavar="FILE")],
    model: Annotated[str | None, option(help="Needed on the first run only.")] = None,
    calibration: From = None,
    revise: Annotated[bool, option("--revise", help="Take in changed and late values.")] = False,
    ensemble: options.Ensembles = None,
    threshold: Thresholds = None,
    flow_unit: FlowUnit = None,
    window: Annotated[
        str | None, option(help="Of the chances, peak and volume [the ensemble's, or all ahead].", metavar="A:B")
    ] = None,
    out: Annotated[Path | None, option(help="Write every step's forecast to this CSV file.", metavar="FILE")] = None,
    members: Annotated[Path | None, option(help="Write 1000 paths to this CSV file.", metavar="FILE")] = None,
    issued: Annotated[Path | None, option(help="Write what each run issued to this CSV file.", metavar="FILE")] = None,
    report: options.Report = None,
    force: Force = False,
    quiet: Quiet = False,
    as_json: Json = False,
    settings: dict,
    read: dict,
    model_options: dict,
    parameters: dict,
) -> None:
    """Take in new flows, and forecast the rows that have none yet."""
    from hydrojax.files import write_csv, write_file
    from hydrojax.forecasting import presenting
    from hydrojax.forecasting.internal import flow_unit_of, latest_changes, members_for_summary, summary_in
    from hydrojax.workflows.operation import DailyRun, updating

    ensembles = options.ensemble_files(ensemble)
    options.check_outputs([out, members, issued, report], force, state)
    given = stated(**parameters) | settings
    run = DailyRun(files, read, model_options | stated(name=model), given, calibration, ensembles, revise)
    with updating(state, run, tell_reading, False if quiet else None) as now:
        steps, text = now.to_xarray(), summary_in(now, flow_unit_of(now, flow_unit, threshold or ()))
        paths = members_for_summary(now, threshold or (), window, flow_unit)
        if members:
            write_csv(members, presenting.members_table(now.members(unit=flow_unit) if paths is None else paths), force)
        if out:
            write_csv(out, presenting.table(now, steps), force)
        if issued:
            write_csv(issued, presenting.issued_table(now), force)
        if report:
            from hydrojax.report.forecast import forecast_page

            write_file(report, forecast_page(now, paths, flow_unit), force)
    changes = latest_changes(now)
    summary = {
        "latest": presenting.latest(steps).to_dict("records"),
        "scores": now.scores(),
        "warnings": now.warnings,
        "revised": changes.assign(time=changes["time"].astype(str)).to_dict("records"),
        "window": None if paths is None else _window_as_json(paths),
    }
    answer(text if paths is None else f"{text}\n\n{presenting.members_summary(paths)}", summary, as_json)


@computing
@with_options(
    settings=forecasting, read=options.reading, model_options=options.model_options, parameters=options.parameters
)
def hindcast(
    *,
    files: Files,
    model: Annotated[str | None, option(help="The model, unless --from gives it.")] = None,
    calibration: From = None,
    leads: Annotated[int, option(help="How many steps ahead [7].", metavar="N")] = 7,
    period: options.Period = None,
    threshold: Thresholds = None,
    flow_unit: FlowUnit = None,
    out: Annotated[Path | None, option(help="Write every forecast to this CSV or .nc file.", metavar="FILE")] = None,
    report: options.Report = None,
    force: Force = False,
    quiet: Quiet = False,
    as_json: Json = False,
    settings: dict,
    read: dict,
    model_options: dict,
    parameters: dict,
) -> None:
    """Forecast every lead from every step of a record with its observed weather, and score the forecasts."""
    import hydrojax as hj
    from hydrojax.data.times import DAY, duration
    from hydrojax.files import dataset_bytes, write_csv, write_file
    from hydrojax.forecasting import presenting
    from hydrojax.models.catalogue import MODELS
    from hydrojax.workflows.operation import Calibration, check_options
    from hydrojax.workflows.remembered import Remembered

    options.check_outputs([out, report], force)
    check_options(given := stated(**parameters) | settings)
    if not (model or calibration):
        raise InputError("No model is named. Give --model, or a calibration as --from.")
    start, described = Calibration.at(calibration) if calibration else None, model_options | stated(name=model)
    tell_reading(data := Remembered(start.read if start else {}).read(files, read, start and start.found.data)[0])
    found = hj.hindcast(
        start.model(described) if start else MODELS.resolve(described),
        data,
        leads=leads,
        period=period,
        thresholds=threshold or (),
        unit=flow_unit,
        progress=False if quiet else None,
        **given | ({"start": start.found} if start else {}),
    )
    if out and out.suffix == ".nc":
        write_file(out, dataset_bytes(found), force)
    elif out:
        dt = duration("step", found.attrs["step"]) / DAY
        write_csv(out, presenting.hindcast_table(found, dt, data.area_km2), force)
    if report:
        hj.write_report(found, report, overwrite=force)
    summary = {
        "scores": presenting.score_table(found).to_dict("records"),
        "thresholds": presenting.score_table(found, ("threshold", "lead")).to_dict("records"),
        "threshold_unit": found["threshold"].attrs["units"],
    }
    answer(presenting.hindcast_summary(found), summary, as_json)
