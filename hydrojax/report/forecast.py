"""The page of a forecast: the steps to come, its skill by lead, and then the figures of Thiemann et al. (2001)."""

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.forecasting import presenting, review
from hydrojax.forecasting.forecast import Forecast
from hydrojax.report import canvas, flows, leads, outlook
from hydrojax.report.canvas import BLUE, GREY, INK, RED, Picture
from hydrojax.report.layout import Messages, Page, Table, show_options

_LABELS = ("measured flow, 95 %", "uncorrected model, 95 %", "median")
_STEPS_IN_DETAIL = 120
_MOST_POINTS = 800
_UPDATES_SHOWN = 5


def _bands(steps: xr.Dataset) -> flows.Bands:
    outer, inner = (steps[name].sel(quantile=[0.025, 0.975]).values.T for name in ("flow", "model_flow"))
    return flows.Bands(
        steps["time"].values, steps["observed"].values, steps["flow"].sel(quantile=0.5).values, outer, inner
    )


def _parameters(steps: xr.Dataset) -> Picture:
    names = list(steps["parameter"].values)
    rows, thinned = (-(-len(names) // 3), steps.isel(time=slice(None, None, -(-steps.sizes["time"] // _MOST_POINTS))))
    figure, grid = canvas.panels(
        canvas.WIDE, 1.7 * rows + 0.5, rows, 3, hspace=0.6, wspace=0.3, margins=(0.65, 0.15, 0.4, 0.3)
    )
    for axes in grid[len(names) :]:
        axes.remove()
    for name, axes in zip(names, grid, strict=False):
        quantiles = thinned["parameters"].sel(parameter=name)
        for level in (0.025, 0.05, 0.25):
            axes.fill_between(
                thinned["time"],
                *quantiles.sel(quantile=[level, 1 - level], method="nearest").T,
                color=BLUE,
                alpha=0.25,
                lw=0,
            )
        axes.plot(thinned["time"], thinned["best_parameters"].sel(parameter=name), color=RED, lw=0.6)
        axes.set_title(name, loc="left", fontsize=10, parse_math=False, y=1)
        canvas.time_axis(axes, 5)
    caption = (
        "Darker is more probable: the central 95, 90 and 50 % of the weight. "
        "The red line is the most probable particle."
    )
    return canvas.picture(figure, "Parameters over time", caption)


def _sample_size(steps: xr.Dataset) -> Picture:
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    axes.plot(steps["time"], steps["ess"], color=BLUE, lw=0.8, label="effective sample size")
    axes.plot(steps["time"], steps["distinct"], color=GREY, lw=0.8, label="distinct particles")
    axes.set(ylabel="particles", ylim=(0.7, 3 * float(max(steps["distinct"].max(), steps["ess"].max()))))
    canvas.log_axis(axes, "y")
    canvas.time_axis(axes, 6)
    canvas.legend(axes, loc="center right")
    return canvas.picture(
        figure, "Sample size", "At 1, a single particle holds all the weight and nothing more is learned."
    )


def _running_scores(steps: xr.Dataset) -> list[Picture]:
    bands, naive = _bands(steps), np.abs(review.persistence_errors(steps))
    held = (bands.observed >= bands.outer[0]) & (bands.observed <= bands.outer[1])
    table = pd.DataFrame(
        {"held": 100.0 * held, "forecast": steps["crps"].values, "persistence": naive}, bands.time
    ).dropna()
    window = int(np.clip(len(table) // 4, 1, 365))
    means, caption = table.rolling(window).mean(), f"Over the latest {window} observed steps."
    first, (axes,) = canvas.panels(canvas.HALF, 3.7)
    axes.axhline(95, color=GREY, ls="--", lw=1)
    axes.plot(means["held"], color=BLUE)
    axes.set_ylabel("flows inside the 95 % band, %")
    canvas.time_axis(axes, 6)
    second, (axes,) = canvas.panels(canvas.HALF, 3.7)
    for name, colour in (("forecast", BLUE), ("persistence", INK)):
        axes.plot(means[name], color=colour, label=name)
    axes.set(ylabel="CRPS, mm per step", ylim=(0, None))
    canvas.time_axis(axes, 6)
    canvas.legend(axes)
    return [
        canvas.picture(first, "Coverage", caption),
        canvas.picture(second, "CRPS against persistence", f"{caption} Less is better."),
    ]


def _revisions(forecast: Forecast) -> list[Messages]:
    """Those of the last few updates that made any."""
    by_update = list(forecast.revisions.groupby("update"))[-_UPDATES_SHOWN:]
    lines = {f"Update {number}": presenting.revision_lines(own.drop(columns="update")) for number, own in by_update}
    return [Messages("Revised values, in mm per step and °C", lines)] if lines else []


def forecast_page(forecast: Forecast, members: xr.Dataset | None) -> str:
    """`members` are those of `Forecast.members`, with the thresholds and the unit to show; None if there are none."""
    steps, warnings, s = forecast.to_xarray(), forecast.warnings, forecast.settings
    unit, blocks = canvas.depth_unit(steps.attrs["step"]), list[Table | Picture | Messages]()
    if steps.sizes["time"]:
        blocks += outlook.blocks(forecast, members)
    blocks += [*leads.recent_skill(forecast), *leads.issued_skill(forecast), *_revisions(forecast)]
    if steps.sizes["time"] > 1:
        bands = _bands(steps)
        caption = (
            "Each step as it is forecast before its flow is seen, from the record as it now stands. "
            "The uncorrected model is the particles' own flow, before any correction by past errors."
        )
        blocks.append(
            flows.hydrograph(
                {"": bands.part(slice(-_STEPS_IN_DETAIL, None))}, unit, _LABELS, "The latest steps", caption
            )
        )
        if len(bands.time) > 1.5 * _STEPS_IN_DETAIL:
            blocks.append(flows.hydrograph({"": bands}, unit, _LABELS, "The whole record", ""))
        blocks.append(_parameters(steps))
    if scores := forecast.scores():
        pit = steps["pit"].dropna("time").values
        blocks += [_sample_size(steps), flows.pqq({"forecasts": pit}), *_running_scores(steps)]
        blocks.append(
            Table.of(
                "Scores of the whole record",
                pd.DataFrame([{k.replace("_", " "): v for k, v in scores.items()}]),
                f"Of the median and the 95 % band, in {unit}.",
            ),
        )
    facts = {
        "Model": show_options(s["model"]),
        "Errors": "learnt for each lead from past forecasts, under the robust likelihood"
        if s["errors"].get("likelihood") == "robust"
        else show_options({"name": "exponential power", "options": s["errors"]}),
        "Particles": f"resampled and moved {forecast._swarm.renewals} times"
        if s["moves"]
        else "fixed, as in the paper",
        "Warm-up": f"{s['warmup']} steps",
        "Seed": str(s["seed"]),
        "Data as read": " ".join(forecast.data.notes),
    }
    verdict = (
        ("doubtful", "Read these warnings before relying on the forecast.")
        if warnings
        else ("good", "None of the checks found a fault.")
    )
    return Page(forecast.data.name or "Forecast", review.headline(forecast), *verdict, warnings, blocks, facts).html()
