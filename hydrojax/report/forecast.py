"""The page of a forecast: the steps to come, its skill by lead, and then the figures of Thiemann et al. (2001).

Throughout, `steps` is what `Forecast.to_xarray` returns, with flows in mm per step.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax.data.flow_units import FlowUnit
from hydrojax.forecasting.diagnostics import persistence_errors
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import flow_unit_of, particles_of
from hydrojax.forecasting.presenting import show_flows_taken_in
from hydrojax.forecasting.summary import revision_lines
from hydrojax.report import canvas, flows, leads, outlook, words
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import flows as figures
from hydrojax.report.figures import forecasts as forecast_figures
from hydrojax.report.figures.flows import HydrographBands, HydrographLabels
from hydrojax.report.figures.forecasts import ParameterCourse
from hydrojax.report.layout import Block, Messages, Page, Table, about_the_record, show_component, verdict_on

# The close-up of the hydrograph shows the last so many steps.
_STEPS_IN_DETAIL = 120
# The course of a parameter is thinned to at most so many points.
_MOST_POINTS = 800
# The probabilities at which its central bands begin.
_LOW_ENDS_OF_BANDS = (0.025, 0.05, 0.25)
# A running mean is over a quarter of the observed steps, but at most over so many.
_LONGEST_WINDOW = 365
# Revised values are listed for the last so many updates that made any.
_UPDATES_SHOWN = 5
_SCORE_HEADINGS = {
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


def _band_of_95_percent(quantiles: xr.DataArray) -> Float[np.ndarray, "2 time"]:
    return quantiles.sel(quantile=[0.025, 0.975]).values.T


def bands_of(forecast: Forecast, steps: xr.Dataset, unit: FlowUnit) -> tuple[HydrographBands, HydrographLabels]:
    """Give the series that a hydrograph draws of a forecast's `steps`, in `unit`, and their labels."""
    bands = HydrographBands(
        time=steps["time"].values,
        observed=unit.from_depth(steps["observed"].values),
        line=unit.from_depth(steps["flow"].sel(quantile=0.5).values),
        outer=unit.from_depth(_band_of_95_percent(steps["flow"])),
        inner=unit.from_depth(_band_of_95_percent(steps["model_flow"])),
        rain=outlook.rain_at(forecast, steps.indexes["time"]).mean(axis=0),
    )
    labels = HydrographLabels(
        outer="95 % band",
        inner="uncorrected model",
        line="median",
        flow_unit=unit.label,
        rain_unit=canvas.depth_unit(steps.attrs["step"]),
    )
    return bands, labels


def _hydrographs(forecast: Forecast, steps: xr.Dataset, unit: FlowUnit) -> list[Picture]:
    """Make the hydrographs of the latest steps, of the whole record, and of that on a logarithmic scale."""
    bands, labels = bands_of(forecast, steps, unit)
    latest = bands.part(slice(-_STEPS_IN_DETAIL, None))
    caption = (
        "Each step as it is forecast before its flow is seen, from the record as it now stands. "
        "The uncorrected model is its own flow, before any correction by past errors."
    )
    return [
        canvas.picture(partial(figures.hydrograph, {"": latest}, labels, log=False), "The latest steps", caption),
        flows.hydrograph({"": bands}, labels, "The whole record", ""),
        flows.log_hydrograph({"": bands}, labels),
    ]


def parameters_over_time(steps: xr.Dataset) -> Picture:
    """Make the picture of how each parameter's distribution has changed as the flows came in."""
    stride = math.ceil(steps.sizes["time"] / _MOST_POINTS)
    thinned = steps.isel(time=slice(None, None, stride))
    courses = {}
    for name in steps["parameter"].values:
        quantiles = thinned["parameters"].sel(parameter=name)
        bands = [quantiles.sel(quantile=[level, 1 - level], method="nearest").T for level in _LOW_ENDS_OF_BANDS]
        courses[name] = ParameterCourse(np.array(bands), thinned["best_parameters"].sel(parameter=name).values)
    figure = partial(forecast_figures.parameter_courses, thinned["time"].values, courses)
    caption = (
        "Darker is more probable: the central 95, 90 and 50 % of the weight. "
        "The red line is the most probable parameter set."
    )
    return canvas.picture(figure, "Parameters over time", caption)


def sample_size(steps: xr.Dataset) -> Picture:
    """Make the picture of the effective sample size and of the number of distinct parameter sets, over time."""
    figure = partial(forecast_figures.sample_size, steps["time"].values, steps["ess"].values, steps["distinct"].values)
    caption = "At 1, a single set holds all the weight and nothing more is learned."
    return canvas.picture(figure, "Parameter sets in play", caption)


class _RunningScores(NamedTuple):
    """Running means over a forecast's observed steps.

    Attributes:
        means: by date, the `coverage` of the 95 % band in percent, and the CRPS of the `forecast` and of
            `persistence` in mm per step.
        caption: a sentence that says how many steps each mean is over.
    """

    means: pd.DataFrame
    caption: str


def _running_scores(steps: xr.Dataset) -> _RunningScores:
    observed = steps["observed"].values
    low, high = _band_of_95_percent(steps["flow"])
    columns = {
        "coverage": 100.0 * ((low <= observed) & (observed <= high)),
        "forecast": steps["crps"].values,
        "persistence": np.abs(persistence_errors(steps)),
    }
    by_step = pd.DataFrame(columns, index=steps["time"].values).dropna()
    window = int(np.clip(len(by_step) // 4, 1, _LONGEST_WINDOW))
    return _RunningScores(by_step.rolling(window).mean(), f"Over the latest {window} observed steps.")


def running_coverage(steps: xr.Dataset) -> Picture:
    """Make the picture of the share of the recent flows that the 95 % band held, over time."""
    running = _running_scores(steps)
    means = running.means
    figure = partial(forecast_figures.running_coverage, means.index.to_numpy(), means["coverage"].to_numpy())
    return canvas.picture(figure, "Coverage", running.caption)


def running_error(steps: xr.Dataset, unit: FlowUnit) -> Picture:
    """Make the picture of the recent CRPS of the forecast and of persistence, over time and in `unit`."""
    running = _running_scores(steps)
    figure = partial(
        forecast_figures.running_error,
        running.means.index.to_numpy(),
        of_forecast=unit.from_depth(running.means["forecast"].to_numpy()),
        of_persistence=unit.from_depth(running.means["persistence"].to_numpy()),
        unit=unit.label,
    )
    return canvas.picture(figure, "Error against persistence", f"{running.caption} Persistence repeats the last flow.")


def _score_table(scores: dict[str, float], unit: FlowUnit) -> Table:
    row = {}
    for name, heading in _SCORE_HEADINGS.items():
        row[heading] = scores[name] if name in _SCORES_WITHOUT_A_UNIT else float(unit.from_depth(scores[name]))
    caption = f"Of the median and the 95 % band, in {unit.label}. For all but NSE and the share, 0 is best."
    return Table.of("Scores of the whole record", pd.DataFrame([row]), caption)


def _revisions(forecast: Forecast) -> Messages | None:
    """List the past values that the last few revising updates changed, or give None if there were no such updates."""
    lines = {}
    for number, changes in list(forecast.revisions.groupby("update"))[-_UPDATES_SHOWN:]:
        lines[f"Update {number}"] = revision_lines(changes.drop(columns="update"))
    return Messages("Revised values, in mm per step and °C", lines) if lines else None


def _facts(forecast: Forecast) -> dict[str, str]:
    """Give the settings of a forecast as text, by their headings."""
    settings = forecast.settings
    if settings["errors"].get("likelihood") == "robust":
        errors = "learnt for each lead from past forecasts, under the robust likelihood"
    else:
        errors = show_component({"name": "exponential power", "options": settings["errors"]})
    particles = particles_of(forecast)
    renewal = f"renewed {particles.renewals} times" if settings["moves"] else "fixed as in Thiemann et al. (2001)"
    return {
        "Model": show_component(settings["model"], words.model),
        "Errors": errors,
        "Parameter sets": f"{len(particles.values):,}, {renewal}",
        "Warm-up": f"{settings['warmup']} steps",
        "Seed": str(settings["seed"]),
        "Data as read": " ".join(forecast.data.notes),
    }


def _blocks_of_the_past(forecast: Forecast, steps: xr.Dataset, unit: FlowUnit) -> list[Block]:
    """Make the pictures and the table of how a forecast has fared over its `steps`, with flows in `unit`."""
    blocks: list[Block] = []
    if steps.sizes["time"] > 1:
        blocks += [*_hydrographs(forecast, steps, unit), parameters_over_time(steps)]
    scores = forecast.scores()
    if scores:
        blocks += [
            sample_size(steps),
            flows.predictive_qq({"forecasts": steps["pit"].dropna("time").values}),
            running_coverage(steps),
            running_error(steps, unit),
            _score_table(scores, unit),
        ]
    return blocks


def forecast_page(forecast: Forecast, members: xr.Dataset | None, flow_unit: str | None = None) -> str:
    """Write the HTML of a forecast.

    Args:
        forecast: what is shown.
        members: what `Forecast.members` has returned, with the thresholds to show, or None if no paths were drawn.
        flow_unit: the unit of the flows, if there are no `members` to take it from. The default is the record's.
    """
    steps = forecast.to_xarray()
    warnings = forecast.warnings
    unit = flow_unit_of(forecast, flow_unit if members is None else members["flow"].attrs["units"])

    # The end of the page is made first, so that helpers can draw it while the skill by lead is worked out.
    of_the_past = _blocks_of_the_past(forecast, steps, unit)
    blocks: list[Block | None] = []
    if steps.sizes["time"] > 0:
        blocks += outlook.blocks(forecast, members, unit)
    blocks += [leads.recent_skill(forecast), leads.issued_skill(forecast), _revisions(forecast), *of_the_past]

    model = words.model(forecast.settings["model"]["name"])
    return Page(
        title=forecast.data.name or "Forecast",
        subtitle=f"A forecast by the model {model}, with {show_flows_taken_in(forecast)}",
        verdict=verdict_on("the forecast", warnings),
        warnings=warnings,
        about=about_the_record(forecast.data),
        blocks=blocks,
        facts=_facts(forecast),
    ).html()
