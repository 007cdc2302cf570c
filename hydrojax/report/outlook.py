"""The top of a forecast's page: the fan chart of the steps to come, their rain, and the chances of high flows."""

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes

from hydrojax.data.flow_units import FlowUnit
from hydrojax.forecasting import presenting
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import past_steps, records_by_member, setup_of, steps_ahead, weather_ensemble
from hydrojax.forecasting.paths import members_dataset
from hydrojax.forecasting.record import totals_of
from hydrojax.forecasting.summary import latest_forecasts
from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, RED, SKY, FigureMargins, Picture
from hydrojax.report.layout import Block, Table

# The chart shows twice as many past steps as steps ahead, within these limits.
_FEWEST_PAST_STEPS = 21
_MOST_STEPS_AHEAD = 400
# A threshold above this many times the highest flow drawn is left to the table, since it would flatten the fan.
_FARTHEST_THRESHOLD = 4.0


def rain_at(forecast: Forecast, time: pd.DatetimeIndex) -> Float[np.ndarray, "member time"]:
    """Give the precipitation in mm of the steps that start at `time`, for each member of the weather's ensemble."""
    setup = setup_of(forecast)
    records = records_by_member(forecast)
    rows = records[0].time.get_indexer(time)
    steps = (rows - setup.offset) // setup.group  # A step of the forecast may be a group of the record's rows.
    return np.array([totals_of(setup, record.precip)[steps] for record in records])


def _draw_rain(axes: Axes, forecast: Forecast, time: pd.DatetimeIndex, step: pd.Timedelta) -> None:
    """Draw the mean rain as bars that hang from the top, with a line for its range where the members differ."""
    rain = rain_at(forecast, time)
    axes.bar(time, rain.mean(axis=0), width=0.8 * step, color=GREY)
    is_uncertain = np.ptp(rain, axis=0) > 0
    if is_uncertain.any():
        low, high = np.quantile(rain[:, is_uncertain], [0.05, 0.95], axis=0)
        axes.vlines(time[is_uncertain], low, high, color=INK, lw=1, label="90 % of the ensemble")
        canvas.legend(axes, "lower left")
    _, most_rain = axes.get_ylim()
    axes.set(ylabel="rain, mm", ylim=(max(most_rain, 1.0), 0))


def _draw_fan(axes: Axes, past: xr.Dataset, ahead: xr.Dataset, unit: FlowUnit) -> None:
    """Draw the observed flows of the `past`, and the bands of the steps `ahead`, which fan out from the last one."""
    last_observed = past["observed"].dropna("time")[-1:]
    time = np.append(last_observed["time"].values, ahead["time"].values)

    def quantile(level: float) -> Float[np.ndarray, " time"]:
        return unit.from_depth(np.append(last_observed.values, ahead["flow"].sel(quantile=level).values))

    if ahead.sizes["time"]:
        axes.fill_between(time, quantile(0.05), quantile(0.95), color=SKY, lw=0, label="90 % band")
        axes.fill_between(time, quantile(0.25), quantile(0.75), color=BLUE, alpha=0.4, lw=0, label="50 % band")
        axes.plot(time, quantile(0.5), color=BLUE, label="median")
    axes.plot(past["time"], unit.from_depth(past["observed"].values), color=INK, marker=".", label="observed")


def _draw_thresholds(axes: Axes, members: xr.Dataset, users_unit: FlowUnit, axis_unit: FlowUnit) -> None:
    """Draw a line at each threshold that is near enough, with the chance that any step passes it."""
    _, top = axes.get_ylim()
    for threshold, chance in zip(members["threshold"].values, members["chance_any"].values, strict=True):
        level = axis_unit.from_depth(users_unit.depths_of(threshold)).item()
        if level <= _FARTHEST_THRESHOLD * top:
            axes.axhline(level, color=RED, ls="--", lw=1)
            text = axes.annotate(
                f"{threshold:.6g} {users_unit.label}: {presenting.show_chance(chance)} chance",
                xy=(0.01, level),
                xycoords=axes.get_yaxis_transform(),
                xytext=(0, 4),
                textcoords="offset points",
                color=RED,
                fontsize=9,
            )
            text.set_bbox({"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 1})


def _add_second_scale(axes: Axes, axis_unit: FlowUnit, second_unit: FlowUnit) -> None:
    """Show the flows in a second unit too, on a scale at the right."""
    ratio = float(second_unit.from_depth(1.0) / axis_unit.from_depth(1.0))
    there_and_back = (lambda flow: np.multiply(flow, ratio), lambda flow: np.divide(flow, ratio))
    axes.secondary_yaxis("right", functions=there_and_back).set_ylabel(second_unit.label)


def _caption(forecast: Forecast) -> str:
    """Say what the forecast takes the weather to come to be."""
    if not steps_ahead(forecast).sizes["time"]:
        return "There is no forcing after the last observed flow, so nothing is forecast."
    if weather_ensemble(forecast) is None:
        return "The bands take the weather to come as certain. An ensemble would add its uncertainty."
    return f"From an ensemble of {len(records_by_member(forecast))} members of the weather."


def fan_chart(forecast: Forecast, members: xr.Dataset | None, users_unit: FlowUnit) -> Picture:
    """Make the picture of the latest flows and the bands of the steps to come, under their rain.

    Args:
        forecast: what is shown.
        members: what `Forecast.members` has returned in `users_unit`, with the thresholds to draw, or None.
        users_unit: the unit that was asked for. The left scale is in m³/s if the area is known, and any other unit
            then gets the right one.
    """
    axis_unit = users_unit.in_cumecs
    step = forecast.data.step * forecast.settings["group"]
    ahead = steps_ahead(forecast).isel(time=slice(_MOST_STEPS_AHEAD))
    past_count = max(2 * ahead.sizes["time"], _FEWEST_PAST_STEPS)
    past = past_steps(forecast).isel(time=slice(-past_count, None))
    time = pd.DatetimeIndex(np.append(past["time"].values, ahead["time"].values))

    margins = FigureMargins(left=0.9, right=0.9, bottom=0.75, top=0.3)
    figure, (rain_axes, flow_axes) = canvas.panels(
        canvas.FULL_WIDTH, 5.4, rows=2, sharex=True, hspace=0.08, height_ratios=(1, 3.5), margins=margins
    )
    _draw_rain(rain_axes, forecast, time, step)
    _draw_fan(flow_axes, past, ahead, axis_unit)
    if members is not None:
        _draw_thresholds(flow_axes, members, users_unit, axis_unit)
        first_to_come = members["time"].values[0]
    else:
        first_to_come = time[-1] + step - ahead.sizes["time"] * step

    now = pd.Timestamp(first_to_come) - step / 2
    for axes in (rain_axes, flow_axes):
        axes.axvline(now, color=INK, lw=1, ls=":")
    rain_axes.annotate("now", (now, 1.05), xycoords=rain_axes.get_xaxis_transform(), ha="center")

    flow_axes.set_ylabel(f"flow, {axis_unit.label}")
    _, top = flow_axes.get_ylim()
    flow_axes.set_ylim(None if forecast.data.signed_flow else 0, 1.08 * top)
    if users_unit.name != axis_unit.name:
        _add_second_scale(flow_axes, axis_unit, users_unit)
    canvas.time_axis(flow_axes)
    flow_axes.set_xlim(time[0] - step, time[-1] + step)
    canvas.legend(flow_axes, "upper center", anchor=(0.5, -0.09), columns=4)
    return canvas.picture(figure, "The forecast", _caption(forecast))


def blocks(forecast: Forecast, members: xr.Dataset | None, users_unit: FlowUnit) -> list[Block]:
    """Make the fan chart and the tables of the steps to come. The arguments are those of `fan_chart`."""
    table_unit = users_unit if users_unit.unit.is_volume else users_unit.in_cumecs
    made: list[Block] = [fan_chart(forecast, members, users_unit)]
    if members is not None:
        if members.sizes["threshold"]:
            made.append(
                Table.of("Chances", presenting.chance_table(members), "That the mean flow of a step is higher.")
            )
        depths = members["flow"].values / users_unit.from_depth(1.0)
        no_thresholds = np.empty(0)
        in_table_unit = members_dataset(depths, members.indexes["time"], no_thresholds, table_unit)
        made.append(
            Table.of("Peak and volume", presenting.window_table(in_table_unit), f"{presenting.window_of(members)}.")
        )
    caption = f"In {table_unit.label}. The lead counts steps since the last observed flow."
    made.append(Table.of("Latest forecasts", latest_forecasts(forecast.to_xarray(), table_unit), caption))
    return made
