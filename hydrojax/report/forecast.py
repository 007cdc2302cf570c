"""The page of a forecast: the steps to come, its skill by lead, and then the figures of Thiemann et al. (2001)."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.flow_units import FlowUnit
from hydrojax.forecasting import presenting, review
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import flow_unit_of, particles_of
from hydrojax.report import canvas, flows, leads, outlook, words
from hydrojax.report.canvas import BLUE, GREY, INK, RED, Picture
from hydrojax.report.figures import flows as figures
from hydrojax.report.figures.flows import HydrographBands, Labels
from hydrojax.report.layout import Messages, Page, Table, about_the_record, show_options

_STEPS_IN_DETAIL = 120
_MOST_POINTS = 800
_UPDATES_SHOWN = 5
_SCORES = {
    "nse": "NSE",
    "rmse": "RMSE",
    "persistence_rmse": "RMSE of persistence",
    "crps": "CRPS",
    "persistence_crps": "CRPS of persistence",
    "coverage": "share in the 95 % band",
    "width": "band width",
    "reliability": "reliability",
}
_SCORES_WITHOUT_A_UNIT = ("nse", "coverage", "reliability")


def bands_of(forecast: Forecast, steps: xr.Dataset, unit: FlowUnit) -> tuple[HydrographBands, Labels]:
    """What a hydrograph draws of the `steps` of the `forecast`, and their labels."""
    outer, inner = (steps[name].sel(quantile=[0.025, 0.975]).values.T for name in ("flow", "model_flow"))
    depths = steps["observed"].values, steps["flow"].sel(quantile=0.5).values, outer, inner
    rain = outlook.rain_at(forecast, steps.indexes["time"]).mean(axis=0)
    labels = Labels("95 % band", "uncorrected model", "median", unit.label, canvas.depth_unit(steps.attrs["step"]))
    observed, median, outer, inner = map(unit.from_depth, depths)
    return HydrographBands(steps["time"].values, observed, median, outer, inner, rain), labels


def parameters_over_time(steps: xr.Dataset) -> Picture:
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
        "The red line is the most probable parameter set."
    )
    return canvas.picture(figure, "Parameters over time", caption)


def sample_size(steps: xr.Dataset) -> Picture:
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    axes.plot(steps["time"], steps["ess"], color=BLUE, lw=0.8, label="that carry the weight")
    axes.plot(steps["time"], steps["distinct"], color=GREY, lw=0.8, label="that differ")
    axes.set(ylabel="parameter sets", ylim=(0.7, 3 * float(max(steps["distinct"].max(), steps["ess"].max()))))
    canvas.log_axis(axes, "y")
    canvas.time_axis(axes, 6)
    canvas.legend(axes, loc="center right")
    return canvas.picture(
        figure, "Parameter sets in play", "At 1, a single set holds all the weight and nothing more is learned."
    )


def _running_means(steps: xr.Dataset) -> tuple[pd.DataFrame, str]:
    """Of the band's hits, the forecast's CRPS and persistence's error; and the caption that says over how long."""
    observed, (low, high) = steps["observed"].values, steps["flow"].sel(quantile=[0.025, 0.975]).values.T
    columns = {"held": 100.0 * ((low <= observed) & (observed <= high)), "forecast": steps["crps"].values}
    table = pd.DataFrame(
        columns | {"persistence": np.abs(review.persistence_errors(steps))}, steps["time"].values
    ).dropna()
    window = int(np.clip(len(table) // 4, 1, 365))
    return table.rolling(window).mean(), f"Over the latest {window} observed steps."


def running_coverage(steps: xr.Dataset) -> Picture:
    means, caption = _running_means(steps)
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    axes.axhline(95, color=GREY, ls="--", lw=1)
    axes.plot(means["held"], color=BLUE)
    axes.set_ylabel("flows inside the 95 % band, %")
    canvas.time_axis(axes, 6)
    return canvas.picture(figure, "Coverage", caption)


def running_error(steps: xr.Dataset, unit: FlowUnit) -> Picture:
    means, caption = _running_means(steps)
    figure, (axes,) = canvas.panels(canvas.HALF, 3.7)
    for name, colour in (("forecast", BLUE), ("persistence", INK)):
        axes.plot(means.index, unit.from_depth(means[name].to_numpy()), color=colour, label=name)
    axes.set(ylabel=f"mean error (CRPS), {unit.label}", ylim=(0, None))
    canvas.time_axis(axes, 6)
    canvas.legend(axes)
    return canvas.picture(figure, "Error against persistence", f"{caption} Persistence repeats the last flow.")


def _score_table(scores: dict[str, float], unit: FlowUnit) -> Table:
    row = {
        label: scores[key] if key in _SCORES_WITHOUT_A_UNIT else float(unit.from_depth(scores[key]))
        for key, label in _SCORES.items()
    }
    caption = f"Of the median and the 95 % band, in {unit.label}. For all but NSE and the share, 0 is best."
    return Table.of("Scores of the whole record", pd.DataFrame([row]), caption)


def _revisions(forecast: Forecast) -> list[Messages]:
    """Those of the last few updates that made any."""
    by_update = list(forecast.revisions.groupby("update"))[-_UPDATES_SHOWN:]
    lines = {f"Update {number}": presenting.revision_lines(own.drop(columns="update")) for number, own in by_update}
    return [Messages("Revised values, in mm per step and °C", lines)] if lines else []


def forecast_page(forecast: Forecast, members: xr.Dataset | None, flow_unit: str | None = None) -> str:
    """`members` are those of `Forecast.members`, with the thresholds to show; None if there are none."""
    steps, warnings, s = forecast.to_xarray(), forecast.warnings, forecast.settings
    unit = flow_unit_of(forecast, flow_unit if members is None else members["flow"].attrs["units"])
    blocks = list[Table | Picture | Messages]()
    if steps.sizes["time"]:
        blocks += outlook.blocks(forecast, members, unit)
    blocks += [*leads.recent_skill(forecast), *leads.issued_skill(forecast), *_revisions(forecast)]
    if steps.sizes["time"] > 1:
        bands, labels = bands_of(forecast, steps, unit)
        caption = (
            "Each step as it is forecast before its flow is seen, from the record as it now stands. "
            "The uncorrected model is its own flow, before any correction by past errors."
        )
        latest = partial(figures.hydrograph, {"": bands.part(slice(-_STEPS_IN_DETAIL, None))}, labels, log=False)
        blocks += [
            canvas.painted(latest, "The latest steps", caption),
            flows.hydrograph({"": bands}, labels, "The whole record", ""),
        ]
        blocks += [flows.log_hydrograph({"": bands}, labels), parameters_over_time(steps)]
    if scores := forecast.scores():
        blocks += [sample_size(steps), flows.pqq({"forecasts": steps["pit"].dropna("time").values})]
        blocks += [running_coverage(steps), running_error(steps, unit), _score_table(scores, unit)]
    facts = {
        "Model": show_options(s["model"], words.model),
        "Errors": "learnt for each lead from past forecasts, under the robust likelihood"
        if s["errors"].get("likelihood") == "robust"
        else show_options({"name": "exponential power", "options": s["errors"]}),
        "Parameter sets": f"{len(particles_of(forecast).values):,}, renewed {particles_of(forecast).renewals} times"
        if s["moves"]
        else f"{len(particles_of(forecast).values):,}, fixed as in Thiemann et al. (2001)",
        "Warm-up": f"{s['warmup']} steps",
        "Seed": str(s["seed"]),
        "Data as read": " ".join(forecast.data.notes),
    }
    verdict = (
        ("doubtful", "Read these warnings before relying on the forecast.")
        if warnings
        else ("good", "None of the checks found a fault.")
    )
    subtitle = f"A forecast by the model {words.model(s['model']['name'])}, with {review.progress(forecast)}"
    about = about_the_record(forecast.data)
    return Page(forecast.data.name or "Forecast", subtitle, *verdict, warnings, blocks, facts, about=about).html()
