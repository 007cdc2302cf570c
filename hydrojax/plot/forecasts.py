"""Figures of forecasts and hindcasts."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.data.flow_units import Thresholds
from hydrojax.errors import InputError
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import flow_unit_of, members_for_summary
from hydrojax.plot.common import drawn, expected
from hydrojax.report import forecast as page
from hydrojax.report import leads, outlook


def _steps_of(x: Forecast) -> xr.Dataset:
    if not (steps := expected(x, Forecast, "forecast").to_xarray()).sizes["time"]:
        raise InputError("There is nothing to draw: no step has been forecast yet. Update it with more rows.")
    return steps


def _hindcast(x: xr.Dataset) -> xr.Dataset:
    if not leads.is_hindcast(x):
        raise InputError(f"This figure is of what hindcast returns, and not of this {type(x).__name__}.")
    return x


def forecast(x: Forecast, *, ax: Axes | None = None, unit: str | None = None, thresholds: Thresholds = ()) -> Figure:
    """The steps to come under their rain, with the chance of passing any `thresholds`, as in `Forecast.members`."""
    _steps_of(x)
    return drawn(
        lambda: outlook.fan(x, members_for_summary(x, thresholds, unit=unit), flow_unit_of(x, unit, thresholds)), ax
    )


def parameters_over_time(x: Forecast, *, ax: Axes | None = None) -> Figure:
    """How a forecast has learnt each of its parameters."""
    return drawn(lambda: page.parameters_over_time(_steps_of(x)), ax)


def sample_size(x: Forecast, *, ax: Axes | None = None) -> Figure:
    """How many of a forecast's parameter sets carry weight, over time."""
    return drawn(lambda: page.sample_size(_steps_of(x)), ax)


def running_coverage(x: Forecast, *, ax: Axes | None = None) -> Figure:
    """The share of the recent flows that a forecast's 95 % band held, over time."""
    return drawn(lambda: page.running_coverage(_steps_of(x)), ax)


def running_error(x: Forecast, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """The recent CRPS of a forecast beside that of persistence, over time."""
    return drawn(lambda: page.running_error(_steps_of(x), flow_unit_of(x, unit)), ax)


def skill_by_lead(x: xr.Dataset | Forecast, *, ax: Axes | None = None) -> Figure:
    """CRPS, NSE and coverage at each lead, of a hindcast or of a forecast's latest steps."""
    lacking = "the forecast has seen too few flows, or cannot go back over them. Use hindcast."
    return drawn(lambda: leads.recent_skill(x) if isinstance(x, Forecast) else leads.skill(_hindcast(x)), ax, lacking)


def chance_reliability(x: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """How often a hindcast's thresholds were passed, against the chance that it gave."""
    return drawn(lambda: leads.reliability(_hindcast(x)), ax)
