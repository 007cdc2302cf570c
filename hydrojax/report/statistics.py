"""The pages of a prediction's statistics, and of their change under a scenario."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from hydrojax.analysis import presenting
from hydrojax.analysis.checks import TRUSTED_RECORD_LENGTHS
from hydrojax.analysis.measures import BALANCE, DURATION, FLOODS, LOW_FLOWS, REGIME
from hydrojax.analysis.scenario import ASSUMPTION, Scenario
from hydrojax.analysis.statistics import Statistics
from hydrojax.data.units import unit_label
from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import statistics as figures
from hydrojax.report.figures.statistics import IntervalCurve, ObservedPoints
from hydrojax.report.layout import Block, Messages, Page, Table, about_the_catchment, verdict_on

_BANDS_CAPTION = "The bands are 90 % intervals."


def _by_label(subject: Statistics | Scenario) -> dict[str, Statistics]:
    """Give the one or two sets of statistics that are drawn, by their label in a legend."""
    if isinstance(subject, Statistics):
        return {"predicted": subject}
    return {"baseline": subject.baseline, "scenario": subject.changed}


def _baseline(subject: Statistics | Scenario) -> Statistics:
    """Give the statistics under the unchanged weather, which are those that have the observed flows."""
    return subject if isinstance(subject, Statistics) else subject.baseline


def _curve_rows(statistics: Statistics, kind: str) -> pd.DataFrame:
    """Select the rows of one `kind` that lie on a curve, because they have a return period, a percentage or a month."""
    table = statistics.table
    return table[table["kind"] == kind].dropna(subset="at")


def _observed_extremes(statistics: Statistics, kind: str) -> ObservedPoints:
    """Place each observed annual maximum or minimum at its return period, by Gringorten's plotting position.

    Of n years, the one of rank i, from the most extreme on, gets (n + 0.12) / (i − 0.44) years.
    """
    extremes = statistics.annual.get("observed_maximum" if kind == FLOODS else "observed_minimum")
    rising = np.empty(0) if extremes is None else np.sort(extremes.dropna("year").values)
    most_extreme_first = rising[::-1] if kind == FLOODS else rising
    ranks = np.arange(1, len(rising) + 1)
    return ObservedPoints((len(rising) + 0.12) / (ranks - 0.44), most_extreme_first)


def _return_levels(curves: Mapping[str, IntervalCurve], baseline: Statistics, kind: str, unit: str) -> Picture:
    """Make the picture of the floods or the low flows by return period, with the observed years among them."""
    if kind == FLOODS:
        ylabel = f"annual maximum, {unit}"
        extremes = baseline.annual["maximum"]
    else:
        ylabel = f"annual {baseline.annual.attrs['span']} minimum, {unit}"
        extremes = baseline.annual["minimum"]
    years_of_record = int(extremes[0].count())  # All draws have the same years.
    longest_supported = TRUSTED_RECORD_LENGTHS * years_of_record
    draw = partial(figures.by_return_period, curves, _observed_extremes(baseline, kind), ylabel, longest_supported)
    return canvas.picture(draw, f"{kind.capitalize()} by return period", _BANDS_CAPTION)


def curve_picture(subject: Statistics | Scenario, kind: str) -> Picture | None:
    """Make the picture of one `kind` of statistic: the floods, the low flows, the flow duration or the regime.

    Give None if the table has no curve of that kind.
    """
    curves = {}
    for label, statistics in _by_label(subject).items():
        rows = _curve_rows(statistics, kind)
        if len(rows):
            curves[label] = IntervalCurve(*rows[["at", "low", "median", "high"]].to_numpy().T)
    if not curves:
        return None

    baseline = _baseline(subject)
    unit = unit_label(baseline.annual["maximum"].units)
    if kind in (FLOODS, LOW_FLOWS):
        return _return_levels(curves, baseline, kind, unit)
    observed = ObservedPoints(*_curve_rows(baseline, kind)[["at", "observed"]].to_numpy().T)
    if kind == REGIME:
        return canvas.picture(partial(figures.by_month, curves, observed, unit), "The regime", _BANDS_CAPTION)
    return canvas.picture(partial(figures.by_duration, curves, observed, unit), "Flow duration curve", _BANDS_CAPTION)


def changes(scenario: Scenario) -> Picture:
    """Make the picture of the change in percent of the mean flow, the floods and the low flows."""
    table = scenario.table
    rows = pd.concat([table.loc[["mean flow"]], table[table["kind"].isin([FLOODS, LOW_FLOWS])]])
    low, median, high = rows[["change_percent_low", "change_percent", "change_percent_high"]].to_numpy().T
    percent = IntervalCurve(rows.index.to_numpy(), low, median, high)
    caption = f"Medians, and their 90 % intervals. {ASSUMPTION}"
    return canvas.picture(partial(figures.changes, percent), "The changes", caption)


def _page(subject: Statistics | Scenario, subtitle: str, finding: str, tables: Mapping[str, pd.DataFrame]) -> str:
    """Write the HTML of statistics or a scenario, with its pictures and then these `tables` by their titles."""
    blocks: list[Block | None] = [changes(subject)] if isinstance(subject, Scenario) else []
    blocks += [curve_picture(subject, kind) for kind in (FLOODS, LOW_FLOWS, DURATION, REGIME)]
    blocks += [Table.of(title, table, presenting.footnote(table)) for title, table in tables.items()]
    blocks.append(Messages("How to read these figures", {"": subject.notes}))
    catchment = _baseline(subject).annual.attrs
    return Page(
        title=catchment.get("name", "The river"),
        subtitle=subtitle,
        verdict=verdict_on("the figures", subject.warnings),
        finding=finding,
        warnings=subject.warnings,
        about=about_the_catchment(catchment.get("area_km2"), catchment.get("files", "").splitlines()),
        blocks=blocks,
    ).html()


def _headline_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Select the mean flow, and the rarest flood and low flow that the record supports."""
    supported = table[~table["beyond_record"]]
    mean_flow = supported[supported["kind"] == BALANCE].head(1)
    rarest_flood = supported[supported["kind"] == FLOODS].tail(1)
    rarest_low_flow = supported[supported["kind"] == LOW_FLOWS].tail(1)
    return pd.concat([mean_flow, rarest_flood, rarest_low_flow])


def statistics_page(statistics: Statistics) -> str:
    """Write the HTML of what `statistics` returns."""
    sentences = []
    for label, row in _headline_rows(statistics.table).iterrows():
        low, median, high = (presenting.three_digits(row[name]) for name in ("low", "median", "high"))
        sentences.append(f"The {label} is {median} {unit_label(row['unit'])} ({low} to {high}).")
    return _page(
        statistics,
        subtitle="Floods, low flows, the regime and the water balance, with 90 % intervals",
        finding=" ".join(sentences),
        tables=presenting.statistics_tables(statistics.table),
    )


def scenario_page(scenario: Scenario) -> str:
    """Write the HTML of what `scenario` returns."""
    sentences = []
    for label, row in _headline_rows(scenario.table).iterrows():
        before = presenting.three_digits(row["baseline"])
        after = presenting.three_digits(row["scenario"])
        sentences.append(f"The {label} goes from {before} to {after} {unit_label(row['unit'])}.")
    return _page(
        scenario,
        subtitle=" ".join(scenario.changes),
        finding=" ".join(sentences),
        tables=presenting.scenario_tables(scenario.table),
    )
