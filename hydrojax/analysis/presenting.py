"""Statistics and their changes as tables of text, for the terminal and for pages."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.units import unit_label
from hydrojax.results.tables import bullets

# The column of the statistics' labels has no heading.
_LABEL_COLUMN = ""


def three_digits(value: float) -> str:
    """Write a number with three significant digits, or with all its whole digits if it has more. NaN is left empty."""
    if np.isnan(value):
        return ""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value + 0.0:.3g}"  # Adding zero takes the sign from −0.


def _signed_percent(value: float) -> str:
    """Write a change with its sign and one decimal. NaN is left empty."""
    if np.isnan(value):
        return ""
    rounded = np.round(value, 1) + 0.0  # Adding zero takes the sign from −0.
    return f"{rounded:+.1f}".replace("inf", "∞")


def _interval(low: pd.Series, high: pd.Series) -> pd.Series:
    """Join two columns of text as "low to high". A cell is empty where both ends read the same."""
    return (low + " to " + high).where(low != high, "")


def _tables_by_kind(table: pd.DataFrame, columns: Mapping[str, pd.Series]) -> dict[str, pd.DataFrame]:
    """Make a table for each kind of statistic, with the labels, the units, and those `columns` that are not empty.

    A star after a label marks a return period far beyond the record.
    """
    labels = table.index.to_series() + np.where(table["beyond_record"], " *", "")
    shown = pd.DataFrame({_LABEL_COLUMN: labels, "unit": table["unit"].map(unit_label), **columns})
    tables = {}
    for kind, rows in shown.groupby(table["kind"], sort=False):
        has_text = (rows != "").any()
        tables[str(kind).capitalize()] = rows.loc[:, has_text]
    return tables


def statistics_tables(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Turn the table of a `Statistics` into tables of text, by title."""
    text = table.select_dtypes(float).map(three_digits)
    columns = {
        "predicted": text["median"],
        "90 % interval": _interval(text["low"], text["high"]),
        "observed": text["observed"],
    }
    if not table["median_where_observed"].equals(table["median"]):
        columns["predicted where observed"] = text["median_where_observed"]
    return _tables_by_kind(table, columns)


def scenario_tables(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Turn the table of a `Scenario` into tables of text, by title."""
    text = table.select_dtypes(float).map(three_digits)
    percent = table.filter(like="percent").map(_signed_percent)
    columns = {
        "observed": text["observed"],
        "baseline": text["baseline"],
        "scenario": text["scenario"],
        "90 % interval": _interval(text["scenario_low"], text["scenario_high"]),
        "change, %": percent["change_percent"],
        "its 90 % interval": _interval(percent["change_percent_low"], percent["change_percent_high"]),
    }
    return _tables_by_kind(table, columns)


def footnote(shown: pd.DataFrame) -> str:
    """Say what the star means, if any label in this table of text has one. Otherwise the footnote is empty."""
    return "* far beyond the record" if shown[_LABEL_COLUMN].str.endswith("*").any() else ""


def summary(tables: Mapping[str, pd.DataFrame], notes: list[str], warnings: list[str]) -> str:
    """Write tables of text one below the other under their titles, followed by the notes and the warnings."""
    lines: list[str] = []
    for title, shown in tables.items():
        if lines:
            lines.append("")
        lines += [title, shown.set_index(_LABEL_COLUMN).rename_axis(None).to_string()]
        if note := footnote(shown):
            lines.append(note)
    return "\n".join([*lines, *bullets(notes, "Notes:"), *bullets(warnings)])


def annual_table(annual: xr.Dataset) -> pd.DataFrame:
    """Make a table of each year's extremes, with the predicted median, its 90 % interval and the observed value."""
    columns = {"year": annual["year"].values, "unit": annual["maximum"].attrs["units"]}
    for name in ("maximum", "minimum"):
        low, median, high = np.quantile(annual[name].values, [0.05, 0.5, 0.95], axis=0)
        columns |= {f"{name}_median": median, f"{name}_low": low, f"{name}_high": high}
        if f"observed_{name}" in annual:
            columns[f"{name}_observed"] = annual[f"observed_{name}"].values
    return pd.DataFrame(columns)
