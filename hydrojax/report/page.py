"""Write the page of whatever hydrojax has made."""

from typing import Any

import xarray as xr

from hydrojax.data.times import Period
from hydrojax.errors import InputError
from hydrojax.files import PathLike, check_new, write_file
from hydrojax.forecasting.flow_units import Thresholds
from hydrojax.forecasting.forecast import Forecast
from hydrojax.regional.region import Region
from hydrojax.report.fit import assessed_page
from hydrojax.report.forecast import forecast_page
from hydrojax.report.leads import hindcast_page
from hydrojax.report.region import region_page
from hydrojax.report.studies import comparison_page
from hydrojax.results.assessment import Assessment
from hydrojax.results.comparison import Comparison
from hydrojax.results.fit import Fit
from hydrojax.results.result import Result


def write_report(
    result: Any, path: PathLike, *, validate: Period | None = None, thresholds: Thresholds = (), overwrite: bool = False
) -> None:
    """Write one self-contained HTML page for a fit, a result, a forecast, a hindcast, a region or a comparison.

    Args:
        validate: a period to score beside the calibration's. The default is the one given to `calibrate`.
        thresholds: for a forecast, flows whose chances to show, as in `Forecast.members`.
    """
    check_new(path, overwrite)
    if isinstance(result, Result | Fit):
        page = assessed_page(Assessment.of(result, validate))
    elif isinstance(result, Forecast):
        page = forecast_page(result, result._members_if_any(thresholds))
    elif isinstance(result, xr.Dataset) and "persistence_brier" in result:
        page = hindcast_page(result)
    elif isinstance(result, Region):
        page = region_page(result)
    elif isinstance(result, Comparison):
        page = comparison_page(result)
    else:
        raise InputError(
            f"A {type(result).__name__} has no report. "
            "Give what fit, calibrate, forecast, hindcast, regionalize, compare or load returns."
        )
    write_file(path, page, overwrite)
