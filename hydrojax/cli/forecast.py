"""`hydrojax forecast` and `hydrojax hindcast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from hydrojax.cli.command import check_outputs
from hydrojax.cli.decorators import computing, with_options
from hydrojax.cli.groups import ParameterSettings, model_flags, parameter_flags
from hydrojax.cli.options import (
    AsJson,
    DataFiles,
    Ensembles,
    Force,
    Period,
    Quiet,
    Repeated,
    ReportFile,
    Seed,
    Warmup,
    option,
)
from hydrojax.cli.output import print_notes, print_result
from hydrojax.cli.parsing import Keywords, ensemble_files, only_given, parse_pairs, progress_for
from hydrojax.cli.reading import reading_flags
from hydrojax.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

FromCalibration = Annotated[
    Path | None,
    option(
        "--from",
        help="Start from this calibration: the folder that `hydrojax calibrate` wrote, or a saved fit or result. "
        "Default: start from the priors.",
        metavar="DIR",
    ),
]


def forecast_flags(
    particles: Annotated[
        int | None,
        option(
            help="How many parameter sets are tracked. Default: 512; 1024 under the likelihood bare; and 10000 with "
            "--no-rejuvenate.",
            metavar="N",
        ),
    ] = None,
    rejuvenate: Annotated[
        bool | None,
        option(
            "--rejuvenate/--no-rejuvenate",
            help="Whether to resample and move the particles when their weights grow uneven. Without that, it is the "
            "algorithm of Thiemann et al. (2001), whose particles collapse onto one. Default: on.",
        ),
    ] = None,
    transform: Annotated[
        str | None,
        option(
            help="The scale of the errors under the likelihood bare: none, sqrt, log:OFFSET or boxcox:LAMBDA. Giving "
            "it chooses that likelihood in place of robust. Default under bare: boxcox:0.2."
        ),
    ] = None,
    warmup: Warmup = None,
    score_step: Annotated[
        str | None,
        option(
            help="Forecast totals over this duration, such as 1D for an hourly record. Default: that of --from, or "
            "else the record's step.",
            metavar="SPAN",
        ),
    ] = None,
    seed: Seed = None,
    forecast_option: Annotated[
        Repeated,
        option(
            help="Any other argument of the Python function hydrojax.forecast, such as forgetting=0.999. Repeat it "
            "for more.",
            metavar="NAME=VALUE",
        ),
    ] = None,
) -> Keywords:
    """Return the arguments of `hydrojax.forecast` that these flags give. They are a group for `with_options`."""
    named = only_given(
        particles=particles, rejuvenate=rejuvenate, transform=transform, warmup=warmup, score_step=score_step, seed=seed
    )
    return named | parse_pairs("--forecast-option", forecast_option)


def _window_summary(paths: "xr.Dataset") -> dict[str, object]:
    """Sum up what `Forecast.members` returns, for --json: the dates, the peak, the volume and the chances."""
    from hydrojax.data.times import show_time

    summary: dict[str, object] = {"dates": [show_time(time) for time in paths["time"].values]}
    for name in ("peak", "volume"):
        low, median, high = paths[name].quantile([0.05, 0.5, 0.95]).values.tolist()
        summary[name] = {"unit": paths[name].attrs["units"], "5 %": low, "median": median, "95 %": high}

    thresholds = paths["threshold"].values.tolist()
    chances_at_any_step = paths["chance_any"].values.tolist()
    chances_by_step = paths["chance"].values.tolist()
    summary["thresholds"] = [
        {"threshold": threshold, "unit": paths["threshold"].attrs["units"], "chance_any": at_any, "chance": by_step}
        for threshold, at_any, by_step in zip(thresholds, chances_at_any_step, chances_by_step, strict=True)
    ]
    return summary


@computing
@with_options(
    forecast_options=forecast_flags, read_options=reading_flags, model_options=model_flags, parameters=parameter_flags
)
def forecast(
    *,
    files: DataFiles,
    state: Annotated[
        Path,
        option(
            help="The file that keeps the forecast between runs. The first run creates it, and later ones update it.",
            metavar="FILE",
        ),
    ],
    model: Annotated[
        str | None,
        option(
            help="The model, such as gr4j. Only the first run needs it, and not even that with --from, whose model of "
            "most weight is the default."
        ),
    ] = None,
    calibration: FromCalibration = None,
    revise: Annotated[
        bool,
        option("--revise", help="Take in changed and late values of rows that were read before. Default: refuse them."),
    ] = False,
    ensemble: Ensembles = None,
    threshold: Annotated[
        Repeated,
        option(
            "--threshold",
            help="A flow whose chance of being exceeded is wanted: a number in --flow-unit, or with its own unit, as "
            "'120 m3/s'. Repeat it for more.",
            metavar="FLOW",
        ),
    ] = None,
    flow_unit: Annotated[
        str | None,
        option(
            help="The unit of the thresholds, the summary and --members, such as m3/s. Default: a unit that all "
            "thresholds name, or else that in which the flow was read.",
            metavar="UNIT",
        ),
    ] = None,
    window: Annotated[
        str | None,
        option(
            help="The period over which the chances, the peak and the volume are given, with both ends included. "
            "Default: the dates of --ensemble, or else all after the last observed flow.",
            metavar="A:B",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        option(help="Write the forecast of every step, past and to come, to this CSV file.", metavar="FILE"),
    ] = None,
    members: Annotated[
        Path | None,
        option(help="Write about 1000 equally likely paths of the flow to come to this CSV file.", metavar="FILE"),
    ] = None,
    issued: Annotated[
        Path | None, option(help="Write the forecasts that each run has issued to this CSV file.", metavar="FILE")
    ] = None,
    report: ReportFile = None,
    force: Force = False,
    quiet: Quiet = False,
    as_json: AsJson = False,
    forecast_options: Keywords,
    read_options: Keywords,
    model_options: Keywords,
    parameters: ParameterSettings,
) -> None:
    """Take in new flows, and forecast the rows that have none yet.

    Run it whenever new rows arrive, with the whole record or with only those rows. The state file remembers the model,
    the options and how the files are read, so later runs need not repeat them. A run that fails leaves it unchanged.
    """
    from hydrojax.files import write_csv, write_file
    from hydrojax.forecasting import presenting
    from hydrojax.forecasting.internal import flow_unit_of, latest_changes, members_for_summary, summary_in
    from hydrojax.forecasting.summary import latest_forecasts
    from hydrojax.workflows.operation import DailyRun, updating

    ensembles = ensemble_files(ensemble)
    thresholds = threshold or ()
    check_outputs([out, members, issued, report], force, state)
    run = DailyRun(
        files=files,
        read_options=read_options,
        model=model_options | only_given(name=model),
        forecast_options=only_given(**parameters) | forecast_options,
        calibration=calibration,
        ensembles=ensembles,
        revise=revise,
    )
    # The outputs are written inside the block, so that the state is not replaced if one of them fails.
    with updating(state, run, print_notes, progress_for(quiet)) as updated:
        steps = updated.to_xarray()
        text = summary_in(updated, flow_unit_of(updated, flow_unit, thresholds))
        paths = members_for_summary(updated, thresholds, window, flow_unit)
        if members:
            paths_to_write = updated.members(unit=flow_unit) if paths is None else paths
            write_csv(members, presenting.members_table(paths_to_write), force)
        if out:
            write_csv(out, presenting.steps_table(updated, steps), force)
        if issued:
            write_csv(issued, presenting.issued_table(updated), force)
        if report:
            from hydrojax.report.forecast import forecast_page

            write_file(report, forecast_page(updated, paths, flow_unit), force)

    changes = latest_changes(updated)
    summary = {
        "latest": latest_forecasts(steps).to_dict("records"),
        "scores": updated.scores(),
        "warnings": updated.warnings,
        "revised": changes.assign(time=changes["time"].astype(str)).to_dict("records"),
        "window": None if paths is None else _window_summary(paths),
    }
    if paths is not None:
        text += f"\n\n{presenting.members_summary(paths)}"
    print_result(text, summary, as_json)


@computing
@with_options(
    forecast_options=forecast_flags, read_options=reading_flags, model_options=model_flags, parameters=parameter_flags
)
def hindcast(
    *,
    files: DataFiles,
    model: Annotated[
        str | None, option(help="The model, such as gr4j. With --from, the default is its model of most weight.")
    ] = None,
    calibration: FromCalibration = None,
    leads: Annotated[int, option(help="How many steps ahead each forecast reaches. Default: 7.", metavar="N")] = 7,
    period: Period = None,
    threshold: Annotated[
        Repeated,
        option(
            "--threshold",
            help="A flow whose forecast chance of being exceeded is scored: a number in --flow-unit, or with its own "
            "unit, as '120 m3/s'. Repeat it for more. Default: the flows that 10 % and 1 % of the steps exceed.",
            metavar="FLOW",
        ),
    ] = None,
    flow_unit: Annotated[
        str | None,
        option(
            help="The unit of the thresholds, such as m3/s. Default: a unit that they all name, or else that in which "
            "the flow was read.",
            metavar="UNIT",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        option(help="Write every forecast to this file: netCDF if it ends in .nc, and otherwise CSV.", metavar="FILE"),
    ] = None,
    report: ReportFile = None,
    force: Force = False,
    quiet: Quiet = False,
    as_json: AsJson = False,
    forecast_options: Keywords,
    read_options: Keywords,
    model_options: Keywords,
    parameters: ParameterSettings,
) -> None:
    """Forecast every lead from every step of a past record, and score the forecasts by lead.

    Each forecast knows only the flows before it, but all the weather that was later observed. The errors of a real
    weather forecast would come on top.
    """
    import hydrojax as hj
    from hydrojax.data.times import DAY, duration
    from hydrojax.files import dataset_bytes, write_csv, write_file
    from hydrojax.forecasting import presenting
    from hydrojax.models.catalogue import MODELS
    from hydrojax.workflows.operation import SavedCalibration, check_forecast_options
    from hydrojax.workflows.remembered import RememberedReading

    check_outputs([out, report], force)
    forecast_options = only_given(**parameters) | forecast_options
    check_forecast_options(forecast_options)
    if not (model or calibration):
        raise InputError("No model is named. Give --model, or a calibration as --from.")

    start = SavedCalibration.load(calibration) if calibration else None
    if start:
        data, _ = RememberedReading(start.read_options).read(files, read_options, start.calibrated.data)
        forecast_options["start"] = start.calibrated
    else:
        data, _ = RememberedReading().read(files, read_options, None)
    print_notes(data)
    model_table = model_options | only_given(name=model)
    forecasts = hj.hindcast(
        start.model(model_table) if start else MODELS.resolve(model_table),
        data,
        leads=leads,
        period=period,
        thresholds=threshold or (),
        unit=flow_unit,
        progress=progress_for(quiet),
        **forecast_options,
    )

    if out and out.suffix == ".nc":
        write_file(out, dataset_bytes(forecasts), force)
    elif out:
        step_in_days = duration("step", forecasts.attrs["step"]) / DAY
        write_csv(out, presenting.hindcast_table(forecasts, step_in_days, data.area_km2), force)
    if report:
        hj.write_report(forecasts, report, overwrite=force)
    summary = {
        "scores": presenting.score_table(forecasts).to_dict("records"),
        "thresholds": presenting.score_table(forecasts, ("threshold", "lead")).to_dict("records"),
        "threshold_unit": forecasts["threshold"].attrs["units"],
    }
    print_result(presenting.hindcast_summary(forecasts), summary, as_json)
