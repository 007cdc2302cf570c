"""`hydrojax forecast`."""

from pathlib import Path
from typing import Annotated, Any

from hydrojax.cli import options
from hydrojax.cli.calibrate import tell_reading
from hydrojax.cli.options import Files, Force, Json, Pairs, Quiet, computing, option, pairs, stated, with_options
from hydrojax.cli.output import answer


@computing
@with_options(read=options.reading, model_options=options.model_options, parameters=options.parameters)
def forecast(
    *,
    files: Files,
    state: Annotated[Path, option(help="Created on the first run, and continued by later ones.", metavar="FILE")],
    model: Annotated[str | None, option(help="Needed on the first run only.")] = None,
    particles: Annotated[int | None, option(help="[1024, or 10000 without rejuvenation]", metavar="N")] = None,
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
    ensemble: Annotated[
        Path | None, option(help="Rain forecasts in mm: dates, and a column a member.", metavar="FILE")
    ] = None,
    out: Annotated[Path | None, option(help="Write every forecast to this CSV file.", metavar="FILE")] = None,
    report: Annotated[Path | None, option(help="Write this HTML page.", metavar="FILE")] = None,
    force: Force = False,
    quiet: Quiet = False,
    as_json: Json = False,
    read: dict,
    model_options: dict,
    parameters: dict,
) -> None:
    """Take in new flows, and forecast the rows that have none yet."""
    import hydrojax as hj
    from hydrojax.data.reading import read_ensemble
    from hydrojax.files import check_new, write_csv, write_file
    from hydrojax.forecasting import review
    from hydrojax.workflows.operation import update_state

    for path in (out, report):
        if path:
            check_new(path, force)
    given: dict[str, Any] = stated(particles=particles, rejuvenate=rejuvenate, transform=transform, warmup=warmup)
    given |= stated(score_step=score_step, seed=seed, **parameters) | pairs("--forecast-option", forecast_option)
    tell_reading(data := hj.read(*files, **read))
    rain = (
        None
        if ensemble is None
        else read_ensemble(ensemble, dayfirst=read.get("dayfirst"), date_format=read.get("date_format"))
    )
    now, steps = update_state(state, data, model_options | stated(name=model), given, rain, False if quiet else None)
    if out:
        write_csv(out, review.table(now, steps), force)
    if report:
        from hydrojax.report.forecast import forecast_page

        write_file(report, forecast_page(now, steps), force)
    summary = {"latest": review.latest(steps).to_dict("records"), "scores": now.scores(), "warnings": now.warnings}
    answer(review.summary(now, steps), summary, as_json)
