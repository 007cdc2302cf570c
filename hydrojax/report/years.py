"""A calibration by year and by month: its scores, its water balance, its regime and its lowest flows."""

import calendar
from functools import partial

import numpy as np
import pandas as pd

from hydrojax.analysis.measures import Measurer, Wanted
from hydrojax.analysis.presenting import three_digits
from hydrojax.analysis.series import FlowSeries, step_lengths, years_of
from hydrojax.data.times import DAYS_PER_YEAR
from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import statistics as figures
from hydrojax.report.figures.statistics import Curve, Points
from hydrojax.report.flows import Shown, observed_of
from hydrojax.report.layout import Table
from hydrojax.results.tables import show_scores
from hydrojax.results.verification import fit_scores

_FEWEST_FLOWS_TO_SCORE = 10
_YEARLY = ("NSE", "KGE", "volume bias", "90 % band holds")


def _curve(at: np.ndarray, draws: np.ndarray) -> Curve:
    return Curve(at, *np.quantile(draws, [0.05, 0.5, 0.95], axis=0))


def regime(shown: Shown) -> Picture:
    """The mean flow of each month, on the steps that are observed if any are."""
    seen, months = ~np.isnan(observed_of(shown.whole)), np.arange(1, 13)
    predicted, observed = FlowSeries.of(shown.whole), np.full(12, np.nan)
    if seen.any():
        predicted, observed = predicted.part(seen), FlowSeries.of(shown.whole, "observed").monthly_means()[0]
    curves = {"predicted": _curve(months, shown.unit.from_depth(predicted.monthly_means()))}
    draw = partial(figures.by_month, curves, Points(months, shown.unit.from_depth(observed)), shown.unit.label)
    return canvas.painted(draw, "The regime", "The mean flow of each month, with its 90 % interval.")


def low_flows(shown: Shown) -> list[Picture]:
    """The lowest week of each year; none if no year is whole."""
    wanted = Wanted()
    predicted = Measurer(shown.whole, "flow", wanted, shown.unit)
    if not len((minima := predicted.minima).years):
        return []
    observed = Points(np.empty(0), np.empty(0))
    if "observed" in shown.whole:
        years, values = Measurer(shown.whole, "observed", wanted, shown.unit).minima
        observed = Points(years, values[0])
    label = f"lowest {predicted.span} mean, {shown.unit.label}"
    draw = partial(figures.by_year, {"predicted": _curve(*minima)}, observed, label)
    first_month = calendar.month_name[wanted.start_of_low_flow_year]
    caption = f"With its 90 % interval. A year begins in {first_month}, and has the number of that in which it ends."
    return [canvas.painted(draw, "The lowest flow of each year", caption)]


def scores_by_year(shown: Shown) -> list[Table]:
    """Years begin with the month in which the first period does. One that two periods share has a row in each."""
    first_month, rows = shown.whole.indexes["time"][0].month, {}
    for name, bands in shown.bands.items():
        years = years_of(pd.DatetimeIndex(bands.time), first_month)
        for year in np.unique(years):
            steps = (years == year) & ~np.isnan(bands.observed)
            if steps.sum() < _FEWEST_FLOWS_TO_SCORE:
                continue
            observed, (low, high) = bands.observed[steps], bands.outer[:, steps]
            scores = fit_scores(observed, bands.line[steps]) | {
                "coverage": np.mean((low <= observed) & (observed <= high))
            }
            row = {"year": str(year) if first_month == 1 else f"{year - 1}/{year % 100:02}", "period": name}
            row |= {"flows": f"{steps.sum():,}"} | {
                label: text for label, text in show_scores(scores).items() if label in _YEARLY
            }
            rows[year, name] = row | {
                "peak observed": three_digits(observed.max()),
                "peak predicted": three_digits(bands.line[steps].max()),
            }
    caption = (
        f"Of the {shown.labels.line}, in {shown.unit.label}. In a dry year NSE is low even if the errors are small."
    )
    return [Table.of("Scores by year", pd.DataFrame([rows[key] for key in sorted(rows)]), caption)] if rows else []


def water_balance(shown: Shown) -> Table:
    """Of each period, on its observed steps if it has any."""
    names = {"precip": "precipitation", "pet": "potential evaporation"}
    names |= {"observed": "observed runoff", "best_flow": "predicted runoff"}
    totals, years, has_all_months = {}, [], True
    for name, prediction in shown.predictions.items():
        seen = ~np.isnan(observed_of(prediction))
        steps = seen if seen.any() else ~seen
        totals[name] = {label: prediction[key].values[steps].sum() for key, label in names.items() if key in prediction}
        years.append(step_lengths(prediction)[steps].sum() / DAYS_PER_YEAR)
        has_all_months &= prediction.indexes["time"][steps].month.nunique() == 12
    table = pd.DataFrame.from_dict(totals, orient="index").dropna(axis=1, how="all")
    for runoff in table.filter(like="runoff"):
        table[f"precipitation less {runoff}"] = table["precipitation"] - table[runoff]
    caption = "Totals in mm, on the steps that have an observed flow. Over part of a year, much of the rest is stored."
    if has_all_months:
        table = table.div(years, axis=0)
        caption = (
            "In mm a year, on the steps that have an observed flow. Precipitation less runoff is what evaporated, was "
            "stored or left underground. If that is negative, or well above the potential evaporation, check the area "
            "and the rain."
        )
    return Table.of("The water balance", table.map(three_digits).reset_index(names="period"), caption)
