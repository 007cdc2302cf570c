"""The skill of forecasts by their lead: the page of a hindcast, and those parts of the page of a forecast."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import MaxNLocator

from hydrojax.data.units import unit_label
from hydrojax.errors import InputError
from hydrojax.forecasting import presenting
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.hindcast import replayed
from hydrojax.forecasting.internal import flow_unit_of, particles_of, past_steps, steps_ahead
from hydrojax.report import canvas
from hydrojax.report.canvas import BLUE, GREY, INK, RED, Picture
from hydrojax.report.layout import NO_FAULT, Page, PageVerdict, Table

# A forecast's skill is found over its last so many steps, if enough of them have an observed flow.
_RECENT_STEPS = 730
_FEWEST_OBSERVED = 60
# It is shown for as many leads as there are steps ahead, within these limits.
_FEWEST_LEADS = 7
_MOST_LEADS = 48
# The reliability diagram sorts the forecasts into classes by their chance, and leaves out a class with too few.
_CHANCE_EDGES = (0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0)
_FEWEST_IN_CLASS = 20
# A 90 % band that holds a smaller share of the flows than this gets a warning.
_LEAST_COVERAGE = 0.8


def is_hindcast(given: object) -> bool:
    """Tell whether something is a dataset that `hindcast` has returned."""
    return isinstance(given, xr.Dataset) and "persistence_brier" in given


def skill(hindcast: xr.Dataset) -> Picture:
    """Make the picture of CRPS and NSE by lead, beside persistence and climatology, and of the band's coverage."""
    figure, grid = canvas.panels(canvas.FULL_WIDTH, 3.2, columns=3, wspace=0.33)
    crps_axes, nse_axes, coverage_axes = grid
    lead = hindcast["lead"]
    for label, prefix, colour in (
        ("forecast", "", BLUE),
        ("persistence", "persistence_", INK),
        ("climatology", "climatology_", GREY),
    ):
        crps_axes.plot(lead, hindcast[f"{prefix}crps"], color=colour, label=label, marker=".")
        nse_axes.plot(lead, hindcast[f"{prefix}nse"], color=colour, marker=".")
    coverage_axes.axhline(90, color=GREY, ls="--", lw=1)
    coverage_axes.plot(lead, 100 * hindcast["coverage"], color=BLUE, label="all steps", marker=".")
    coverage_axes.plot(lead, 100 * hindcast["coverage_high"], color=RED, label="highest 5 % of forecasts", marker=".")

    crps_axes.set(ylabel=f"CRPS, {canvas.depth_unit(hindcast.attrs['step'])}", ylim=(0, None))
    lowest_nse, _ = nse_axes.get_ylim()
    nse_axes.set(ylabel="NSE of the median", ylim=(np.clip(lowest_nse, -1, 0), 1.02))
    lowest_coverage, _ = coverage_axes.get_ylim()
    coverage_axes.set(ylabel="flows inside the 90 % band, %", ylim=(min(lowest_coverage, 50), 101))
    for axes in grid:
        axes.set_xlabel(f"lead, steps of {hindcast.attrs['step']}")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.legend(crps_axes, "best")
    canvas.legend(coverage_axes, "lower left")
    caption = f"{presenting.hindcast_headline(hindcast)}. Errors of a weather forecast come on top of these."
    return canvas.picture(figure, "Skill by lead", caption)


def reliability(hindcast: xr.Dataset) -> Picture:
    """Make the reliability diagram: how often each threshold was passed, against the chance that was forecast."""
    figure, (axes,) = canvas.panels(canvas.HALF_WIDTH, 4.0)
    axes.plot([0, 100], [0, 100], color=GREY, ls="--", lw=1)
    unit = unit_label(hindcast["threshold"].attrs["units"])
    for index, threshold in enumerate(hindcast["threshold"].values):
        chance = hindcast["chance"].sel(threshold=threshold)
        observed = hindcast["observed"].broadcast_like(chance)
        pairs = pd.DataFrame({"chance": chance.values.ravel(), "observed": observed.values.ravel()}).dropna()
        pairs["exceeded"] = pairs["observed"] > hindcast["threshold_depth"].values[index]
        classes = pairs.groupby(pd.cut(pairs["chance"], _CHANCE_EDGES, include_lowest=True), observed=True)
        percent = 100 * classes.mean()[classes.size() >= _FEWEST_IN_CLASS]
        label = f"{threshold:.4g} {unit}"
        axes.plot(percent["chance"], percent["exceeded"], marker="o", color=canvas.series_colour(index), label=label)
    axes.set(xlabel="chance given, %", ylabel="how often the flow was higher, %")
    canvas.legend(axes, "upper left")
    return canvas.picture(figure, "Are the chances reliable?", "Over all leads. Reliable ones lie on the diagonal.")


def _warnings(by_lead: pd.DataFrame) -> list[str]:
    """Name the leads at which the scores show little skill, in a sentence for each kind of fault."""
    faults = {
        "the forecasts are worse than persistence": by_lead["crps"] > by_lead["persistence_crps"],
        "the forecasts are worse than climatology": by_lead["crps"] > by_lead["climatology_crps"],
        f"the 90 % band holds under {100 * _LEAST_COVERAGE:.0f} %": by_lead["coverage"] < _LEAST_COVERAGE,
    }
    warnings = []
    for fault, has_fault in faults.items():
        if has_fault.any():
            leads = ", ".join(map(str, by_lead["lead"][has_fault]))
            warnings.append(f"At lead {leads}, {fault}.")
    return warnings


def hindcast_page(hindcast: xr.Dataset) -> str:
    """Write the HTML of what `hindcast` returns."""
    unit = unit_label(hindcast["threshold"].attrs["units"])
    by_lead = presenting.score_table(hindcast, ("lead",))
    by_threshold = presenting.score_table(hindcast, ("threshold", "lead"))
    warnings = _warnings(by_lead)
    threshold_caption = f"In {unit}. A lower Brier score is better."
    return Page(
        title="Hindcast",
        subtitle=presenting.hindcast_headline(hindcast),
        verdict=PageVerdict("doubtful", "Some leads have little skill.") if warnings else NO_FAULT,
        warnings=warnings,
        blocks=[
            skill(hindcast),
            Table.of("Scores by lead", presenting.readable(by_lead), "CRPS is in mm per step."),
            Table.of("Scores by threshold", presenting.readable(by_threshold), threshold_caption),
            reliability(hindcast),
        ],
    ).html()


def recent_skill(forecast: Forecast) -> Picture | None:
    """Hindcast a forecast's latest steps, and make the picture of their skill by lead.

    Give None if too few of them have an observed flow, or if they cannot be run again.
    """
    recent_flows = past_steps(forecast)["observed"].values[-_RECENT_STEPS:]
    if np.sum(~np.isnan(recent_flows)) < _FEWEST_OBSERVED:
        return None
    steps_taken = particles_of(forecast).steps
    steps = range(steps_taken - len(recent_flows), steps_taken)
    leads = int(np.clip(steps_ahead(forecast).sizes["time"], _FEWEST_LEADS, _MOST_LEADS))
    no_thresholds = np.empty(0)
    try:
        return skill(replayed(forecast, forecast.data, steps, leads, no_thresholds, flow_unit_of(forecast)))
    except InputError:  # The state cannot go back, or its model is the user's own and is not at hand.
        return None


def issued_skill(forecast: Forecast) -> Table | None:
    """Score by lead the forecasts that were really issued, or give None if the flow of none is known yet."""
    issued = forecast.issued.dropna("entry", subset=["observed"])
    if not issued.sizes["entry"]:
        return None
    unit = flow_unit_of(forecast)
    low, median, high = (issued["flow"].sel(quantile=level).values for level in (0.05, 0.5, 0.95))
    observed = issued["observed"].values
    columns = {
        f"mean error of the median, {unit.label}": unit.from_depth(np.abs(median - observed)),
        "inside the 90 % band, %": 100.0 * ((low <= observed) & (observed <= high)),
    }
    by_lead = pd.DataFrame(columns).groupby(issued["lead"].values)
    counts = by_lead.size().rename("forecasts")
    table = pd.concat([counts, by_lead.mean()], axis=1).rename_axis("lead").reset_index()
    caption = "With the weather that was expected at the time, and untouched by later revisions."
    return Table.of("The forecasts that were issued", table.head(_MOST_LEADS), caption)
