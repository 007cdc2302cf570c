"""The pages of a prediction's statistics, and of their change under a scenario."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from hydrojax.analysis import presenting
from hydrojax.analysis.measures import BALANCE, DURATION, FLOODS, LOW_FLOWS, REGIME
from hydrojax.analysis.scenario import ASSUMPTION, Scenario
from hydrojax.analysis.statistics import REACH, Statistics
from hydrojax.data.units import unit_label
from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.figures import statistics as figures
from hydrojax.report.figures.statistics import Curve, Points
from hydrojax.report.layout import Messages, Page, Table, about_the_catchment

_BANDS = "The bands are 90 % intervals."


def _by_label(subject: Statistics | Scenario) -> dict[str, Statistics]:
    """The first is the one that has the observed flows."""
    if isinstance(subject, Statistics):
        return {"predicted": subject}
    return {"baseline": subject.baseline, "scenario": subject.changed}


def _rows(statistics: Statistics, kind: str) -> pd.DataFrame:
    """Those of this `kind` that lie on a curve."""
    return statistics.table[statistics.table["kind"] == kind].dropna(subset="at")


def _observed_years(statistics: Statistics, kind: str) -> Points:
    """Each observed annual extreme at its return period by Gringorten's plotting position."""
    extremes = statistics.annual.get("observed_maximum" if kind == FLOODS else "observed_minimum")
    values = np.empty(0) if extremes is None else np.sort(extremes.dropna("year").values)
    periods = (len(values) + 0.12) / (np.arange(1, len(values) + 1) - 0.44)
    return Points(periods, values[::-1] if kind == FLOODS else values)


def curve_picture(subject: Statistics | Scenario, kind: str) -> list[Picture]:
    """The picture of the floods, the low flows, the flow duration or the regime; none if the table has no such rows."""
    each = _by_label(subject)
    rows = {label: own for label, statistics in each.items() if len(own := _rows(statistics, kind))}
    if not rows:
        return []
    curves = {label: Curve(*own[["at", "low", "median", "high"]].to_numpy().T) for label, own in rows.items()}
    first = next(iter(each.values()))
    unit, observed = (
        unit_label(first.annual["maximum"].units),
        Points(*_rows(first, kind)[["at", "observed"]].to_numpy().T),
    )
    if kind == REGIME:
        return [canvas.painted(partial(figures.by_month, curves, observed, unit), "The regime", _BANDS)]
    if kind == DURATION:
        return [canvas.painted(partial(figures.by_duration, curves, observed, unit), "Flow duration curve", _BANDS)]
    label = f"annual maximum, {unit}" if kind == FLOODS else f"annual {first.annual.attrs['span']} minimum, {unit}"
    farthest = REACH * int(first.annual["maximum" if kind == FLOODS else "minimum"][0].count())
    draw = partial(figures.by_return_period, curves, _observed_years(first, kind), label, farthest)
    return [canvas.painted(draw, f"{kind.capitalize()} by return period", _BANDS)]


def changes(scenario: Scenario) -> Picture:
    """The change of the mean flow, the floods and the low flows."""
    table = scenario.table
    table = pd.concat([table.loc[["mean flow"]], table[table["kind"].isin([FLOODS, LOW_FLOWS])]])
    percent = Curve(
        table.index.to_numpy(), *table[[f"change_percent{end}" for end in ("_low", "", "_high")]].to_numpy().T
    )
    return canvas.painted(
        partial(figures.changes, percent), "The changes", f"Medians, and their 90 % intervals. {ASSUMPTION}"
    )


def _page(subject: Statistics | Scenario, subtitle: str, finding: str, tables: Mapping[str, pd.DataFrame]) -> str:
    blocks: list[Table | Picture | Messages] = [changes(subject)] if isinstance(subject, Scenario) else []
    blocks += [picture for kind in (FLOODS, LOW_FLOWS, DURATION, REGIME) for picture in curve_picture(subject, kind)]
    blocks += [Table.of(title, shown, presenting.footnote(shown)) for title, shown in tables.items()]
    blocks.append(Messages("How to read these figures", {"": subject.notes}))
    attrs = next(iter(_by_label(subject).values())).annual.attrs
    about = about_the_catchment(attrs.get("area_km2"), attrs.get("files", "").splitlines())
    verdict = ("doubtful", "Read these warnings before relying on the figures.")
    verdict = verdict if subject.warnings else ("good", "None of the checks found a fault.")
    return Page(attrs.get("name", "The river"), subtitle, *verdict, subject.warnings, blocks, {}, finding, about).html()


def _leading(table: pd.DataFrame) -> pd.DataFrame:
    """The mean flow, and the rarest flood and low flow that the record supports."""
    supported = table[~table["beyond_record"]]
    parts = [supported[supported["kind"] == kind] for kind in (BALANCE, FLOODS, LOW_FLOWS)]
    return pd.concat([parts[0].head(1), parts[1].tail(1), parts[2].tail(1)])


def statistics_page(statistics: Statistics) -> str:
    sentences = []
    for label, row in _leading(statistics.table).iterrows():
        low, median, high = (presenting.three_digits(row[name]) for name in ("low", "median", "high"))
        sentences.append(f"The {label} is {median} {unit_label(row['unit'])} ({low} to {high}).")
    subtitle = "Floods, low flows, the regime and the water balance, with 90 % intervals"
    return _page(statistics, subtitle, " ".join(sentences), presenting.statistics_tables(statistics.table))


def scenario_page(scenario: Scenario) -> str:
    sentences = []
    for label, row in _leading(scenario.table).iterrows():
        before, after = (presenting.three_digits(row[name]) for name in ("baseline", "scenario"))
        sentences.append(f"The {label} goes from {before} to {after} {unit_label(row['unit'])}.")
    return _page(scenario, " ".join(scenario.changes), " ".join(sentences), presenting.scenario_tables(scenario.table))
