"""Figures of forecasts and hindcasts."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.data.flow_units import Thresholds
from hydrojax.errors import InputError
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import flow_unit_of, members_for_summary
from hydrojax.plot.common import NO_STEPS_YET, checked, figure_of
from hydrojax.report import forecast as forecast_pictures
from hydrojax.report import leads, outlook
from hydrojax.report.canvas import Picture


def _checked_steps(x: Forecast) -> xr.Dataset:
    """Give the steps of a forecast. Refuse anything else, and a forecast that has no steps yet."""
    steps = checked(x, Forecast, "forecast").to_xarray()
    if not steps.sizes["time"]:
        raise InputError(NO_STEPS_YET)
    return steps


def _checked_hindcast(x: xr.Dataset) -> xr.Dataset:
    """Return what `hindcast` has made, and refuse anything else."""
    if not leads.is_hindcast(x):
        raise InputError(f"This figure is of what hindcast returns, and not of this {type(x).__name__}.")
    return x


def forecast(x: Forecast, *, ax: Axes | None = None, unit: str | None = None, thresholds: Thresholds = ()) -> Figure:
    """Draw the latest observed flows, and the median and the 50 and 90 % bands of the steps to come, under their rain.

    Args:
        x: what `forecast` or `Forecast.update` returns.
        ax: matplotlib axes made with `subplots`, whose place the panels take. By default a new figure is made.
        unit: the unit of the flows, such as "l/s". The default is one that all `thresholds` name, or else that in
            which the record was read. If the area is known, the left scale is in m³/s and any other unit gets the
            right one.
        thresholds: the flows to mark, each with the chance that it is passed. A number is in `unit`, and text may name
            its own unit, as in "120 m3/s". By default there are none.

    Returns:
        The new matplotlib figure, or that of `ax`.

    Example:
        >>> now = hj.forecast("hymod", river.isel(0, 700), particles=256)  # doctest: +SKIP
        >>> now = now.update(river.isel(700, 707).replace(flow=None))  # doctest: +SKIP
        >>> hj.plot.forecast(now, thresholds=["5 m3/s"]).savefig("forecast.png")  # doctest: +SKIP
    """
    _checked_steps(x)

    def make_picture() -> Picture:
        members = members_for_summary(x, thresholds, unit=unit)
        return outlook.fan_chart(x, members, flow_unit_of(x, unit, thresholds))

    return figure_of(make_picture, ax)


def parameters_over_time(x: Forecast, *, ax: Axes | None = None) -> Figure:
    """Draw how a forecast has learnt each parameter as the flows came in, with a panel for each.

    The shades are the central 95, 90 and 50 % of the weight, and the red line is the most probable parameter set.

    Args:
        x: what `forecast` or `Forecast.update` returns.
        ax: matplotlib axes made with `subplots`, whose place the panels take. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: forecast_pictures.parameters_over_time(_checked_steps(x)), ax)


def sample_size(x: Forecast, *, ax: Axes | None = None) -> Figure:
    """Draw how many of a forecast's parameter sets carry weight, and how many differ from each other, over time.

    The first is the effective sample size. At 1, a single set holds all the weight and nothing more is learned.

    Args:
        x: what `forecast` or `Forecast.update` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: forecast_pictures.sample_size(_checked_steps(x)), ax)


def running_coverage(x: Forecast, *, ax: Axes | None = None) -> Figure:
    """Draw the percentage of the recent observed flows that a forecast's 95 % band held, over time.

    It is a running mean over a quarter of the observed steps, or over 365 if that is fewer.

    Args:
        x: what `forecast` or `Forecast.update` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: forecast_pictures.running_coverage(_checked_steps(x)), ax)


def running_error(x: Forecast, *, ax: Axes | None = None, unit: str | None = None) -> Figure:
    """Draw a forecast's recent mean error (CRPS) over time, beside that of persistence, which repeats the last flow.

    Each is a running mean over a quarter of the observed steps, or over 365 if that is fewer.

    Args:
        x: what `forecast` or `Forecast.update` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.
        unit: the unit of the flows, such as "m3/s". The default is that in which the record was read.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: forecast_pictures.running_error(_checked_steps(x), flow_unit_of(x, unit)), ax)


def skill_by_lead(x: xr.Dataset | Forecast, *, ax: Axes | None = None) -> Figure:
    """Draw the CRPS, the NSE of the median and the coverage of the 90 % band at each lead, in three panels.

    The CRPS is in mm per step. It and the NSE stand beside those of persistence and of climatology.

    Args:
        x: what `hindcast` or `forecast` returns. A forecast is run again over its last 730 steps at most, of which 60
            must have an observed flow.
        ax: matplotlib axes made with `subplots`, whose place the panels take. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    if isinstance(x, Forecast):
        why_none = "the forecast has seen too few flows, or cannot go back over them. Use hindcast."
        return figure_of(lambda: leads.recent_skill(x), ax, why_none)
    return figure_of(lambda: leads.skill(_checked_hindcast(x)), ax)


def chance_reliability(x: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Draw how often each of a hindcast's thresholds was passed, against the chance that was forecast.

    All leads are taken together. Reliable chances lie on the diagonal.

    Args:
        x: what `hindcast` returns.
        ax: the matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The new matplotlib figure, or that of `ax`.
    """
    return figure_of(lambda: leads.reliability(_checked_hindcast(x)), ax)
