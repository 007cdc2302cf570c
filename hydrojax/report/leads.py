"""Skill by lead: on the page of a hindcast, and on that of a forecast."""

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
from hydrojax.report.canvas import BLUE, GREY, INK, RED, SERIES, Picture
from hydrojax.report.layout import Page, Table

_RECENT_STEPS, _FEWEST_OBSERVED = 730, 60
_FEWEST_LEADS, _MOST_LEADS = 7, 48
_CHANCE_EDGES = (0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0)
_FEWEST_IN_CLASS = 20
_LEAST_COVERAGE = 0.8


def is_hindcast(given: object) -> bool:
    """Whether it is what `hindcast` returns."""
    return isinstance(given, xr.Dataset) and "persistence_brier" in given


def skill(hindcast: xr.Dataset) -> Picture:
    figure, (crps, nse, held) = canvas.panels(canvas.WIDE, 3.2, 1, 3, wspace=0.33)
    lead = hindcast["lead"]
    for prefix, colour in (("", BLUE), ("persistence_", INK), ("climatology_", GREY)):
        crps.plot(lead, hindcast[f"{prefix}crps"], color=colour, label=prefix[:-1] or "forecast", marker=".")
        nse.plot(lead, hindcast[f"{prefix}nse"], color=colour, marker=".")
    held.axhline(90, color=GREY, ls="--", lw=1)
    held.plot(lead, 100 * hindcast["coverage"], color=BLUE, label="all steps", marker=".")
    held.plot(lead, 100 * hindcast["coverage_high"], color=RED, label="highest 5 % of forecasts", marker=".")
    crps.set(ylabel=f"CRPS, {canvas.depth_unit(hindcast.attrs['step'])}", ylim=(0, None))
    nse.set(ylabel="NSE of the median", ylim=(max(min(nse.get_ylim()[0], 0), -1), 1.02))
    held.set(ylabel="flows inside the 90 % band, %", ylim=(min(held.get_ylim()[0], 50), 101))
    for axes in (crps, nse, held):
        axes.set_xlabel(f"lead, steps of {hindcast.attrs['step']}")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.legend(crps, loc="best")
    canvas.legend(held, loc="lower left")
    caption = f"{presenting.hindcast_headline(hindcast)}. Errors of a weather forecast come on top of these."
    return canvas.picture(figure, "Skill by lead", caption)


def reliability(hindcast: xr.Dataset) -> Picture:
    figure, (axes,) = canvas.panels(canvas.HALF, 4.0)
    axes.plot([0, 100], [0, 100], color=GREY, ls="--", lw=1)
    for number, threshold in enumerate(hindcast["threshold"].values):
        chance = hindcast["chance"].sel(threshold=threshold)
        observed = hindcast["observed"].broadcast_like(chance)
        pairs = pd.DataFrame({"chance": chance.values.ravel(), "observed": observed.values.ravel()}).dropna()
        pairs["exceeded"] = pairs["observed"] > hindcast["threshold_depth"].values[number]
        classes = pairs.groupby(pd.cut(pairs["chance"], _CHANCE_EDGES, include_lowest=True), observed=True)
        means = 100 * classes.mean()[classes.size() >= _FEWEST_IN_CLASS]
        label = f"{threshold:.4g} {unit_label(hindcast['threshold'].attrs['units'])}"
        axes.plot(means["chance"], means["exceeded"], marker="o", color=SERIES[number % len(SERIES)], label=label)
    axes.set(xlabel="chance given, %", ylabel="how often the flow was higher, %")
    canvas.legend(axes, loc="upper left")
    return canvas.picture(figure, "Are the chances reliable?", "Over all leads. Reliable ones lie on the diagonal.")


def hindcast_page(hindcast: xr.Dataset) -> str:
    """The page of what `hindcast` returns."""
    unit, doubts = hindcast["threshold"].attrs["units"], []
    by_lead, by_threshold = (presenting.score_table(hindcast, by) for by in (("lead",), ("threshold", "lead")))
    blocks: list[Picture | Table] = [
        skill(hindcast),
        Table.of("Scores by lead", presenting.readable(by_lead), "CRPS is in mm per step."),
        Table.of(
            "Scores by threshold",
            presenting.readable(by_threshold),
            f"In {unit_label(unit)}. A lower Brier score is better.",
        ),
        reliability(hindcast),
    ]
    faults = {
        "the forecasts are worse than persistence": by_lead["crps"] > by_lead["persistence_crps"],
        "the forecasts are worse than climatology": by_lead["crps"] > by_lead["climatology_crps"],
        f"the 90 % band holds under {100 * _LEAST_COVERAGE:.0f} %": by_lead["coverage"] < _LEAST_COVERAGE,
    }
    for text, where in faults.items():
        if where.any():
            doubts.append(f"At lead {', '.join(map(str, by_lead['lead'][where]))}, {text}.")
    verdict = ("doubtful", "Some leads have little skill.") if doubts else ("good", "None of the checks found a fault.")
    return Page("Hindcast", presenting.hindcast_headline(hindcast), *verdict, doubts, blocks).html()


def recent_skill(forecast: Forecast) -> list[Picture]:
    """The skill by lead of the forecast's latest steps, if they are enough to show it."""
    recent = past_steps(forecast)["observed"].values[-_RECENT_STEPS:]
    if np.sum(~np.isnan(recent)) < _FEWEST_OBSERVED:
        return []
    steps = range(particles_of(forecast).steps - len(recent), particles_of(forecast).steps)
    leads = int(np.clip(steps_ahead(forecast).sizes["time"], _FEWEST_LEADS, _MOST_LEADS))
    try:
        return [skill(replayed(forecast, forecast.data, steps, leads, np.empty(0), flow_unit_of(forecast)))]
    except InputError:  # The state cannot go back, or its model is the user's own and is not at hand.
        return []


def issued_skill(forecast: Forecast) -> list[Table]:
    """How the forecasts that were really issued have done, if the flow of any is known by now."""
    issued, unit = forecast.issued.dropna("entry", subset=["observed"]), flow_unit_of(forecast)
    if not issued.sizes["entry"]:
        return []
    low, median, high = (issued["flow"].sel(quantile=level).values for level in (0.05, 0.5, 0.95))
    observed = issued["observed"].values
    columns = {
        f"mean error of the median, {unit.label}": unit.from_depth(np.abs(median - observed)),
        "inside the 90 % band, %": 100.0 * ((low <= observed) & (observed <= high)),
    }
    by_lead = pd.DataFrame(columns).groupby(issued["lead"].values)
    table = pd.concat([by_lead.size().rename("forecasts"), by_lead.mean()], axis=1).rename_axis("lead").reset_index()
    caption = "With the weather that was expected at the time, and untouched by later revisions."
    return [Table.of("The forecasts that were issued", table.head(_MOST_LEADS), caption)]
