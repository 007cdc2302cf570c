"""Write the page of whatever hydrojax has made."""

import xarray as xr

from hydrojax.analysis.scenario import Scenario
from hydrojax.analysis.statistics import Statistics
from hydrojax.data.flow_units import Thresholds
from hydrojax.data.times import Period
from hydrojax.errors import InputError
from hydrojax.files import PathLike, check_new, write_file
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import members_for_summary
from hydrojax.regional.region import Region
from hydrojax.report.fit import assessed_page
from hydrojax.report.forecast import forecast_page
from hydrojax.report.front import front_page
from hydrojax.report.leads import hindcast_page, is_hindcast
from hydrojax.report.region import region_page
from hydrojax.report.statistics import scenario_page, statistics_page
from hydrojax.report.studies import comparison_page
from hydrojax.results.assessment import Assessment
from hydrojax.results.comparison import Comparison
from hydrojax.results.fit import Fit
from hydrojax.results.front import Front
from hydrojax.results.result import Result


def write_report(
    result: Result | Fit | Forecast | Region | Comparison | Statistics | Scenario | Front | xr.Dataset,
    path: PathLike,
    *,
    validate: Period | None = None,
    thresholds: Thresholds = (),
    unit: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write one self-contained HTML page.

    Args:
        result: what fit, calibrate, statistics, scenario, pareto, forecast, hindcast, regionalize or compare returns.
        path: of the page.
        validate: a period to score beside the calibration's. The default is the one given to `calibrate`.
        thresholds: for a forecast, flows whose chances to show, as in `Forecast.members`.
        unit: of the flows of a fit, a result, a comparison or a forecast, such as "m3/s". The default is that in
            which the record was read.
        overwrite: replace a file of that name.
    """
    check_new(path, overwrite)
    if unit and not isinstance(result, Result | Fit | Comparison | Forecast):
        raise InputError(
            "This page keeps the unit of what it shows. Give unit when that is made, and leave it out here."
        )
    if isinstance(result, Result | Fit):
        page = assessed_page(Assessment.of(result, validate), unit)
    elif isinstance(result, Statistics):
        page = statistics_page(result)
    elif isinstance(result, Scenario):
        page = scenario_page(result)
    elif isinstance(result, Front):
        page = front_page(result)
    elif isinstance(result, Forecast):
        page = forecast_page(result, members_for_summary(result, thresholds, unit=unit), unit)
    elif isinstance(result, xr.Dataset) and is_hindcast(result):
        page = hindcast_page(result)
    elif isinstance(result, Region):
        page = region_page(result)
    elif isinstance(result, Comparison):
        page = comparison_page(result, unit)
    else:
        raise InputError(
            f"A {type(result).__name__} has no report. "
            "Give what fit, calibrate, statistics, scenario, pareto, forecast, hindcast, regionalize or compare "
            "returns."
        )
    write_file(path, page, overwrite)
