"""A calibration by year and by month: its scores, its water balance, its regime and its lowest flows."""

import calendar
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from hydrojax.analysis.measures import Measurer
from hydrojax.analysis.options import StatisticsOptions
from hydrojax.analysis.presenting import three_digits
from hydrojax.analysis.series import RateSeries, step_lengths, years_of
from hydrojax.data.times import DAYS_PER_YEAR
from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import statistics as figures
from hydrojax.report.figures.flows import HydrographBands
from hydrojax.report.figures.statistics import IntervalCurve, ObservedPoints
from hydrojax.report.layout import Table
from hydrojax.report.shown import ShownPredictions, observed_of
from hydrojax.results.tables import show_scores
from hydrojax.results.verification import fit_scores

_FEWEST_FLOWS_TO_SCORE = 10
_YEARLY_SCORES = ("NSE", "KGE", "volume bias", "90 % band holds")
# The headings of the water balance, by the variable of a prediction that is summed.
_BALANCE_HEADINGS = {
    "precip": "precipitation",
    "pet": "potential evaporation",
    "observed": "observed runoff",
    "best_flow": "predicted runoff",
}


def _interval_curve(at: Int[np.ndarray, " point"], draws: Float[np.ndarray, "draw point"]) -> IntervalCurve:
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    return IntervalCurve(at, low, median, high)


def regime(shown: ShownPredictions) -> Picture:
    """Make the picture of the mean flow of each month, over the observed steps if there are any."""
    months = np.arange(1, 13)
    predicted = RateSeries.of(shown.whole)
    observed_means = np.full(len(months), np.nan)
    is_observed = ~np.isnan(observed_of(shown.whole))
    if is_observed.any():
        predicted = predicted.part(is_observed)
        (observed_means,) = RateSeries.of(shown.whole, "observed").monthly_means()
    curves = {"predicted": _interval_curve(months, shown.unit.from_depth(predicted.monthly_means()))}
    observed = ObservedPoints(months, shown.unit.from_depth(observed_means))
    draw = partial(figures.by_month, curves, observed, shown.unit.label)
    return canvas.picture(draw, "The regime", "The mean flow of each month, with its 90 % interval.")


def low_flows(shown: ShownPredictions) -> Picture | None:
    """Make the picture of the lowest weekly mean flow of each year, or give None if no year is whole."""
    options = StatisticsOptions()
    predicted = Measurer(shown.whole, "flow", options, shown.unit)
    if len(predicted.minima.years) == 0:
        return None
    curves = {"predicted": _interval_curve(predicted.minima.years, predicted.minima.values)}
    observed = ObservedPoints(np.empty(0), np.empty(0))
    if "observed" in shown.whole:
        minima = Measurer(shown.whole, "observed", options, shown.unit).minima
        observed = ObservedPoints(minima.years, minima.values[0])  # The observed flow counts as one draw.
    draw = partial(figures.by_year, curves, observed, f"lowest {predicted.span} mean, {shown.unit.label}")
    first_month = calendar.month_name[options.start_of_low_flow_year]
    caption = f"With its 90 % interval. A year begins in {first_month}, and has the number of that in which it ends."
    return canvas.picture(draw, "The lowest flow of each year", caption)


def _scores_of_steps(bands: HydrographBands, is_scored: Bool[np.ndarray, " time"]) -> dict[str, str]:
    """Give the count of flows, the scores and the peaks of some observed steps, as text by their headings."""
    observed = bands.observed[is_scored]
    predicted = bands.line[is_scored]
    low, high = bands.outer[:, is_scored]
    coverage = np.mean((low <= observed) & (observed <= high))
    scores = show_scores(fit_scores(observed, predicted) | {"coverage": coverage})
    return {
        "flows": f"{len(observed):,}",
        **{heading: text for heading, text in scores.items() if heading in _YEARLY_SCORES},
        "peak observed": three_digits(observed.max()),
        "peak predicted": three_digits(predicted.max()),
    }


def scores_by_year(shown: ShownPredictions) -> Table | None:
    """Make the table of the scores of each year, or give None if no year has enough observed flows.

    Years begin with the month in which the earliest period does. A year that two periods share has a row for each.
    """
    first_month = shown.whole.indexes["time"][0].month
    rows = {}
    for period, bands in shown.bands.items():
        years = years_of(pd.DatetimeIndex(bands.time), first_month)
        for year in np.unique(years):
            is_scored = (years == year) & ~np.isnan(bands.observed)
            if is_scored.sum() >= _FEWEST_FLOWS_TO_SCORE:
                label = str(year) if first_month == 1 else f"{year - 1}/{year % 100:02}"
                rows[year, period] = {"year": label, "period": period, **_scores_of_steps(bands, is_scored)}
    if not rows:
        return None
    caption = (
        f"Of the {shown.labels.line}, in {shown.unit.label}. In a dry year NSE is low even if the errors are small."
    )
    return Table.of("Scores by year", pd.DataFrame([rows[key] for key in sorted(rows)]), caption)


def water_balance(shown: ShownPredictions) -> Table:
    """Make the table of each period's water balance, over its observed steps if it has any.

    It is in mm a year if every period covers all twelve months. Otherwise it gives the totals in mm.
    """
    totals = {}
    lengths_in_years = []
    has_all_months = True
    for period, prediction in shown.predictions.items():
        is_counted = ~np.isnan(observed_of(prediction))
        if not is_counted.any():
            is_counted[:] = True
        totals[period] = {
            heading: prediction[variable].values[is_counted].sum()
            for variable, heading in _BALANCE_HEADINGS.items()
            if variable in prediction
        }
        lengths_in_years.append(step_lengths(prediction)[is_counted].sum() / DAYS_PER_YEAR)
        has_all_months &= prediction.indexes["time"][is_counted].month.nunique() == 12

    table = pd.DataFrame.from_dict(totals, orient="index").dropna(axis=1, how="all")
    for runoff in table.filter(like="runoff").columns:
        table[f"precipitation less {runoff}"] = table["precipitation"] - table[runoff]
    caption = "Totals in mm, on the steps that have an observed flow. Over part of a year, much of the rest is stored."
    if has_all_months:
        table = table.div(lengths_in_years, axis=0)
        caption = (
            "In mm a year, on the steps that have an observed flow. Precipitation less runoff is what evaporated, was "
            "stored or left underground. If that is negative, or well above the potential evaporation, check the area "
            "and the rain."
        )
    return Table.of("The water balance", table.map(three_digits).reset_index(names="period"), caption)
