"""Choose the page for whatever hydrojax has made, and write it to a file."""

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
from hydrojax.report.comparison import comparison_page
from hydrojax.report.fit import assessed_page
from hydrojax.report.forecast import forecast_page
from hydrojax.report.front import front_page
from hydrojax.report.leads import hindcast_page, is_hindcast
from hydrojax.report.region import region_page
from hydrojax.report.statistics import scenario_page, statistics_page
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
    """Write a report as one HTML page, which opens in any browser and needs no other file or network.

    The page begins with a verdict and any warnings, and goes on with the figures and tables that suit the result.
    To get one of its figures alone, use `hydrojax.plot`.

    Args:
        result: what `fit`, `calibrate`, `statistics`, `scenario`, `pareto`, `forecast`, `hindcast`, `regionalize` or
            `compare` returns.
        path: the file to write, such as "report.html".
        validate: for a fit or a result, a period to score beside the calibration's, as its first and last date. The
            default is the one that was given to `fit` or `calibrate`, if any.
        thresholds: for a forecast, the flows whose chances of being passed are shown. A number is in `unit`, and text
            may name its own unit, as in "120 m3/s". By default there are none.
        unit: the unit of the flows, such as "m3/s", for a fit, a result, a comparison or a forecast. The default is
            that in which the record was read. The other kinds of result keep the unit in which they were made.
        overwrite: whether to replace a file of that name. By default that is refused.

    Raises:
        InputError: if the file exists, if `result` has no report, or if its page cannot take a `unit`.

    Example:
        >>> result = hj.calibrate(hj.Problem("gr4j", river, "kge"))  # doctest: +SKIP
        >>> hj.write_report(result, "report.html", unit="m3/s")  # doctest: +SKIP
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
        members = members_for_summary(result, thresholds, unit=unit)
        page = forecast_page(result, members, unit)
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
