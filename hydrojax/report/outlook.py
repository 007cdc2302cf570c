"""The top of a forecast's page: the fan of the steps to come, the rain, and the chances of passing thresholds."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from hydrojax.data.flow_units import FlowUnit
from hydrojax.forecasting import presenting
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import past_steps, records_by_member, setup_of, steps_ahead, weather_ensemble
from hydrojax.forecasting.paths import described
from hydrojax.forecasting.record import totals_of
from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, RED, SKY, Picture
from hydrojax.report.layout import Table

_FEWEST_PAST_STEPS, _MOST_STEPS_AHEAD = 21, 400
# A threshold above this many times the highest flow drawn is left to the table, since it would flatten the fan.
_FARTHEST_THRESHOLD = 4.0


def rain_at(forecast: Forecast, time: pd.DatetimeIndex) -> np.ndarray:
    """The mm of the steps that start at `time`, with a row for each member of the weather."""
    setup, records = setup_of(forecast), records_by_member(forecast)
    steps = (records[0].time.get_indexer(time) - setup.offset) // setup.group
    return np.array([totals_of(setup, record.precip)[steps] for record in records])


def _draw_rain(axes: Axes, forecast: Forecast, time: pd.DatetimeIndex, step: pd.Timedelta) -> None:
    rain = rain_at(forecast, time)
    axes.bar(time, rain.mean(axis=0), width=0.8 * step, color=GREY)
    if (differs := np.ptp(rain, axis=0) > 0).any():
        low, high = np.quantile(rain[:, differs], [0.05, 0.95], axis=0)
        axes.vlines(time[differs], low, high, color=INK, lw=1, label="90 % of the ensemble")
        canvas.legend(axes, loc="lower left")
    axes.set(ylabel="rain, mm", ylim=(max(axes.get_ylim()[1], 1.0), 0))


def _draw_fan(axes: Axes, past: xr.Dataset, ahead: xr.Dataset, unit: FlowUnit) -> None:
    observed = past["observed"].dropna("time")
    time = np.append(observed["time"].values[-1:], ahead["time"].values)

    def line(level: float) -> np.ndarray:
        """It starts from the last observed flow."""
        return unit.from_depth(np.append(observed.values[-1:], ahead["flow"].sel(quantile=level).values))

    if ahead.sizes["time"]:
        axes.fill_between(time, line(0.05), line(0.95), color=SKY, lw=0, label="90 % band")
        axes.fill_between(time, line(0.25), line(0.75), color=BLUE, alpha=0.4, lw=0, label="50 % band")
        axes.plot(time, line(0.5), color=BLUE, label="median")
    axes.plot(past["time"], unit.from_depth(past["observed"].values), color=INK, marker=".", label="observed")


def _draw_thresholds(axes: Axes, members: xr.Dataset, own: FlowUnit, shown: FlowUnit) -> None:
    highest = _FARTHEST_THRESHOLD * axes.get_ylim()[1]
    for threshold, chance in zip(members["threshold"].values, members["chance_any"].values, strict=True):
        if (level := shown.from_depth(own.depths_of(threshold)).item()) <= highest:
            axes.axhline(level, color=RED, ls="--", lw=1)
            label = f"{threshold:.6g} {own.label}: {presenting.show_chance(chance)} chance"
            at_the_left = axes.get_yaxis_transform()
            text = axes.annotate(label, (0.01, level), (0, 4), at_the_left, "offset points", color=RED, fontsize=9)
            text.set_bbox({"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 1})


def fan(forecast: Forecast, members: xr.Dataset | None, own: FlowUnit) -> Picture:
    shown, step = own.in_cumecs, forecast.data.step * forecast.settings["group"]
    ahead = steps_ahead(forecast).isel(time=slice(_MOST_STEPS_AHEAD))
    past = past_steps(forecast).isel(time=slice(-max(2 * ahead.sizes["time"], _FEWEST_PAST_STEPS), None))
    time = pd.DatetimeIndex(np.append(past["time"].values, ahead["time"].values))
    figure, (rain, flow) = canvas.panels(
        canvas.WIDE, 5.4, 2, sharex=True, hspace=0.08, height_ratios=(1, 3.5), margins=(0.9, 0.9, 0.75, 0.3)
    )
    _draw_rain(rain, forecast, time, step)
    _draw_fan(flow, past, ahead, shown)
    if members is not None:
        _draw_thresholds(flow, members, own, shown)
    first_to_come = members["time"].values[0] if members is not None else time[-1] + step - ahead.sizes["time"] * step
    now = pd.Timestamp(first_to_come) - step / 2
    for axes in (rain, flow):
        axes.axvline(now, color=INK, lw=1, ls=":")
    rain.annotate("now", (now, 1.05), xycoords=rain.get_xaxis_transform(), ha="center")
    flow.set_ylabel(f"flow, {shown.label}")
    flow.set_ylim(None if forecast.data.signed_flow else 0, 1.08 * flow.get_ylim()[1])
    if own.name != shown.name:
        ratio = float(own.from_depth(1.0) / shown.from_depth(1.0))
        second = flow.secondary_yaxis(
            "right", functions=(lambda x: np.multiply(x, ratio), lambda x: np.divide(x, ratio))
        )
        second.set_ylabel(own.label)
    canvas.time_axis(flow)
    flow.set_xlim(time[0] - step, time[-1] + step)
    canvas.legend(flow, loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=4)
    if not ahead.sizes["time"]:
        caption = "There is no forcing after the last observed flow, so nothing is forecast."
    elif weather_ensemble(forecast) is None:
        caption = "The bands take the weather to come as certain. An ensemble would add its uncertainty."
    else:
        caption = f"From an ensemble of {len(records_by_member(forecast))} members of the weather."
    return canvas.picture(figure, "The forecast", caption)


def blocks(forecast: Forecast, members: xr.Dataset | None, own: FlowUnit) -> list[Picture | Table]:
    """The picture and the tables. `members` are those of `Forecast.members` in the unit `own`, or None."""
    unit = own if own.unit.is_volume else own.in_cumecs
    found: list[Picture | Table] = [fan(forecast, members, own)]
    if members is not None:
        if members.sizes["threshold"]:
            chances = presenting.chance_table(members)
            found.append(Table.of("Chances", chances, "That the mean flow of a step is higher."))
        depths = members["flow"].values / own.from_depth(1.0)
        totals = presenting.window_table(described(depths, members.indexes["time"], np.empty(0), unit))
        found.append(Table.of("Peak and volume", totals, f"{presenting.window_of(members)}."))
    caption = f"In {unit.label}. The lead counts steps since the last observed flow."
    return [*found, Table.of("Latest forecasts", presenting.latest(forecast.to_xarray(), unit), caption)]
