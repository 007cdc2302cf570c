"""`hydrojax statistics` and `hydrojax scenario`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from hydrojax.cli import options
from hydrojax.cli.calibrate import tell_reading
from hydrojax.cli.flows import Draws, OtherForcing, Saved, predicted
from hydrojax.cli.options import Force, Json, computing, option, plain_value, stated, with_options
from hydrojax.cli.output import answer, say
from hydrojax.cli.region import one_basin
from hydrojax.errors import InputError

if TYPE_CHECKING:
    from hydrojax.analysis.scenario import Scenario
    from hydrojax.analysis.statistics import Statistics

Period = Annotated[str | None, option(help="[all that follows the warm-up]", metavar="A:B")]
TableFile = Annotated[Path | None, option(help="Write the table to this CSV file.", metavar="FILE")]


def _numbers(text: str | None) -> list[float] | None:
    """From numbers with commas between them. Whatever uses them refuses those that are none."""
    return None if text is None else [plain_value(part.strip()) for part in text.split(",")]


def wanted(
    return_periods: Annotated[str | None, option(help="In years [2,5,10,20,50,100].", metavar="LIST")] = None,
    days: Annotated[float | None, option(help="A low flow is the mean over so many [7].", metavar="N")] = None,
    exceeded: Annotated[
        str | None,
        option(help="Percentages of the time for which a flow is exceeded: 95 is a low flow.", metavar="LIST"),
    ] = None,
    year_start: Annotated[int | None, option(help="The first month of the water year [10].", metavar="MONTH")] = None,
    flow_unit: Annotated[str | None, option(help="Such as m3/s [that of the file].", metavar="UNIT")] = None,
) -> dict[str, Any]:
    lists = stated(return_periods=_numbers(return_periods), exceeded=_numbers(exceeded))
    return lists | stated(days=days, year_start=year_start, unit=flow_unit)


def _hand_over(
    found: "Statistics | Scenario", out: Path | None, report: Path | None, force: bool, as_json: bool
) -> None:
    import hydrojax as hj
    from hydrojax.files import write_csv

    if out:
        write_csv(out, found.table.reset_index(), force)
    if report:
        hj.write_report(found, report, overwrite=force)
    summary = {"statistics": found.table.to_dict("index"), "notes": found.notes, "warnings": found.warnings}
    if isinstance(found, hj.Scenario):
        summary["changes"] = found.changes
    answer(found.summary(), summary, as_json)
    for path in filter(None, (out, report)):
        say(f"Wrote {path}.")


@computing
@with_options(chosen=wanted, read=options.reading, attributes=one_basin)
def statistics(
    *,
    saved: Saved,
    files: OtherForcing = None,
    period: Period = None,
    ensemble: options.Ensembles = None,
    out: TableFile = None,
    annual: Annotated[Path | None, option(help="Write each year's extremes to this CSV file.", metavar="FILE")] = None,
    report: options.Report = None,
    draws: Draws = 500,
    seed: options.Seed = None,
    force: Force = False,
    as_json: Json = False,
    chosen: dict,
    read: dict,
    attributes: dict,
) -> None:
    """Floods, low flows, flow durations, the regime and the water balance of a prediction, beside the observed ones."""
    import hydrojax as hj
    from hydrojax.analysis.presenting import annual_table
    from hydrojax.data.times import split_period
    from hydrojax.files import write_csv

    options.check_outputs([out, annual, report], force)
    if period:
        split_period(period)  # It refuses several, since the steps between them would count too.
    prediction = predicted(saved, files, period, draws, seed, read, attributes, ensemble, whole_record=True)
    found = hj.statistics(prediction, seed=seed or 0, **chosen)
    if annual:
        write_csv(annual, annual_table(found.annual), force)
    _hand_over(found, out, report, force, as_json)


@computing
@with_options(chosen=wanted, read=options.reading)
def scenario(
    *,
    saved: Saved,
    files: OtherForcing = None,
    temp_change: Annotated[
        str | None, option(help="°C to add: one number, or twelve from January on.", metavar="LIST")
    ] = None,
    precip_percent: Annotated[
        str | None, option(help="The change of precipitation, such as -10; or twelve.", metavar="LIST")
    ] = None,
    pet_percent: Annotated[str | None, option(help="That of PET [it follows the temperature].", metavar="LIST")] = None,
    baseline: Annotated[
        list[Path] | None, option(help="Forcing to compare with [the result's record].", metavar="FILE")
    ] = None,
    period: Period = None,
    out: TableFile = None,
    report: options.Report = None,
    draws: Draws = 500,
    seed: options.Seed = None,
    force: Force = False,
    as_json: Json = False,
    chosen: dict,
    read: dict,
) -> None:
    """How floods, low flows and the other statistics change under a changed climate, or under other forcing."""
    import hydrojax as hj
    from hydrojax.data.reading.catchments import read_like

    options.check_outputs([out, report], force)
    if not isinstance(fitted := hj.load(saved), hj.Result | hj.Fit):
        raise InputError(f"{saved} is not a calibration. Give the folder that `hydrojax calibrate` wrote.")
    records = {}
    for name, paths in stated(forcing=files, baseline=baseline or None).items():
        records[name] = read_like(fitted.data, paths, read)
        tell_reading(records[name])
    changes = {"temp_change": temp_change, "precip_percent": precip_percent, "pet_percent": pet_percent}
    chosen |= records | stated(**{name: _numbers(text) for name, text in changes.items()})
    _hand_over(hj.scenario(fitted, period=period, draws=draws, seed=seed or 0, **chosen), out, report, force, as_json)
