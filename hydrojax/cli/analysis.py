"""`hydrojax statistics` and `hydrojax scenario`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from hydrojax.cli.command import check_outputs
from hydrojax.cli.decorators import computing, with_options
from hydrojax.cli.options import (
    AsJson,
    Draws,
    Ensembles,
    Force,
    OtherForcing,
    ReportFile,
    SavedCalibrationPath,
    SavedPredictorPath,
    Seed,
    TableFile,
    argument,
    option,
)
from hydrojax.cli.output import print_message, print_notes, print_result
from hydrojax.cli.parsing import Keywords, only_given, parse_value
from hydrojax.cli.prediction import AttributeFlags, attribute_flags, predict_from_flags
from hydrojax.cli.reading import reading_flags
from hydrojax.errors import InputError

if TYPE_CHECKING:
    from hydrojax.analysis.scenario import Scenario
    from hydrojax.analysis.statistics import Statistics
    from hydrojax.data.catchment import Catchment

StatisticsPeriod = Annotated[
    str | None,
    option(
        help="The period that the statistics cover, with both ends included. Default: all after the warm-up.",
        metavar="A:B",
    ),
]


def _parse_numbers(text: str | None) -> list[object] | None:
    """Read numbers with commas between them. Any that is no number is passed on, for the library to refuse."""
    return None if text is None else [parse_value(part.strip()) for part in text.split(",")]


def statistics_flags(
    return_periods: Annotated[
        str | None,
        option(
            help="The return periods of the floods and low flows, in years. Default: 2,5,10,20,50,100.", metavar="LIST"
        ),
    ] = None,
    days: Annotated[
        float | None, option(help="A low flow is the mean flow over so many days. Default: 7.", metavar="N")
    ] = None,
    exceeded: Annotated[
        str | None,
        option(
            help="Give the flows that are exceeded for these percentages of the time, so 95 is a low flow. "
            "Default: 1,5,10,30,50,70,90,95,99.",
            metavar="LIST",
        ),
    ] = None,
    year_start: Annotated[
        int | None,
        option(
            help="The month, from 1 to 12, in which the water year begins. The year of low flows begins six months "
            "later. Default: 10.",
            metavar="MONTH",
        ),
    ] = None,
    flow_unit: Annotated[
        str | None,
        option(
            help="The unit in which flows are given, such as m3/s. Default: the unit in which the flow was read.",
            metavar="UNIT",
        ),
    ] = None,
) -> Keywords:
    """Return the arguments of `hydrojax.statistics` and `hydrojax.scenario` that say which statistics are wanted."""
    return only_given(
        return_periods=_parse_numbers(return_periods),
        exceeded=_parse_numbers(exceeded),
        days=days,
        year_start=year_start,
        unit=flow_unit,
    )


def _write_and_print(
    analysis: "Statistics | Scenario", out: Path | None, report: Path | None, force: bool, as_json: bool
) -> None:
    """Write the table to `out` and the page to `report`, if they are asked for, and print the summary."""
    import hydrojax as hj
    from hydrojax.files import write_csv

    if out:
        write_csv(out, analysis.table.reset_index(), force)
    if report:
        hj.write_report(analysis, report, overwrite=force)
    summary = {"statistics": analysis.table.to_dict("index"), "notes": analysis.notes, "warnings": analysis.warnings}
    if isinstance(analysis, hj.Scenario):
        summary["changes"] = analysis.changes
    print_result(analysis.summary(), summary, as_json)
    for path in filter(None, (out, report)):
        print_message(f"Wrote {path}.")


@computing
@with_options(statistics_options=statistics_flags, read_options=reading_flags, attributes=attribute_flags)
def statistics(
    *,
    saved: SavedPredictorPath,
    files: OtherForcing = None,
    period: StatisticsPeriod = None,
    ensemble: Ensembles = None,
    out: TableFile = None,
    annual: Annotated[
        Path | None, option(help="Also write each year's highest and lowest flow to this CSV file.", metavar="FILE")
    ] = None,
    report: ReportFile = None,
    draws: Draws = 500,
    seed: Seed = None,
    force: Force = False,
    as_json: AsJson = False,
    statistics_options: Keywords,
    read_options: Keywords,
    attributes: AttributeFlags,
) -> None:
    """Estimate floods, low flows, flow durations, the monthly regime and the water balance, with their uncertainty.

    They come from the prediction of a calibration or a region, and are shown beside those of any observed flow.
    """
    import hydrojax as hj
    from hydrojax.analysis.presenting import annual_table
    from hydrojax.data.times import split_period
    from hydrojax.files import write_csv

    check_outputs([out, annual, report], force)
    if period:
        split_period(period)  # It refuses several periods, since the steps between them would count too.
    prediction = predict_from_flags(
        saved,
        files,
        period=period,
        draws=draws,
        seed=seed,
        read_options=read_options,
        attributes=attributes,
        ensemble=ensemble,
        whole_record=True,
    )
    flow_statistics = hj.statistics(prediction, seed=seed or 0, **statistics_options)
    if annual:
        write_csv(annual, annual_table(flow_statistics.annual), force)
    _write_and_print(flow_statistics, out, report, force, as_json)


def _read_weather(files: list[Path] | None, record: "Catchment", read_options: Keywords) -> "Catchment | None":
    """Read other forcing, if any `files` are given. The calibration's `record` lends its area and the like."""
    from hydrojax.data.reading.catchments import read_like

    if not files:
        return None
    weather = read_like(record, files, read_options)
    print_notes(weather)
    return weather


@computing
@with_options(statistics_options=statistics_flags, read_options=reading_flags)
def scenario(
    *,
    saved: SavedCalibrationPath,
    files: Annotated[
        list[Path] | None,
        argument(
            help="Files with the scenario's weather, to which any changes are applied. Default: the baseline's weather."
        ),
    ] = None,
    temp_change: Annotated[
        str | None,
        option(
            help="The change of temperature in °C: one number, or twelve from January on, with commas between them. "
            "Default: 0.",
            metavar="LIST",
        ),
    ] = None,
    precip_percent: Annotated[
        str | None,
        option(
            help="The change of precipitation in percent, so -10 is a tenth less: one number, or twelve from January "
            "on. Default: 0.",
            metavar="LIST",
        ),
    ] = None,
    pet_percent: Annotated[
        str | None,
        option(
            help="The change of PET in percent: one number, or twelve from January on. Default: PET follows the "
            "temperature.",
            metavar="LIST",
        ),
    ] = None,
    baseline: Annotated[
        list[Path] | None,
        option(
            help="A file with the weather to compare with, such as a climate model's past. Repeat it to join several. "
            "Default: the calibration's record.",
            metavar="FILE",
        ),
    ] = None,
    period: StatisticsPeriod = None,
    out: TableFile = None,
    report: ReportFile = None,
    draws: Draws = 500,
    seed: Seed = None,
    force: Force = False,
    as_json: AsJson = False,
    statistics_options: Keywords,
    read_options: Keywords,
) -> None:
    """Show how floods, low flows and the other statistics change under a changed climate, or under other forcing."""
    import hydrojax as hj

    check_outputs([out, report], force)
    calibrated = hj.load(saved)
    if not isinstance(calibrated, hj.Result | hj.Fit):
        raise InputError(f"{saved} is not a calibration. Give the folder that `hydrojax calibrate` wrote.")
    scenario_weather = _read_weather(files, calibrated.data, read_options)
    baseline_weather = _read_weather(baseline, calibrated.data, read_options)
    changes = only_given(
        temp_change=_parse_numbers(temp_change),
        precip_percent=_parse_numbers(precip_percent),
        pet_percent=_parse_numbers(pet_percent),
    )
    changed_statistics = hj.scenario(
        calibrated,
        scenario_weather,
        baseline=baseline_weather,
        period=period,
        draws=draws,
        seed=seed or 0,
        **changes,
        **statistics_options,
    )
    _write_and_print(changed_statistics, out, report, force, as_json)
