"""Statistics and their changes as tables of text, for the terminal and for pages."""

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.units import unit_label
from hydrojax.results.tables import bullets

FAR_BEYOND = "* far beyond the record"


def three_digits(value: float) -> str:
    """Without an exponent for large numbers, and empty for NaN."""
    return "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def _signed(value: float) -> str:
    return "" if np.isnan(value) else f"{np.round(value, 1) + 0.0:+.1f}".replace("inf", "∞")


def _interval(low: pd.Series, high: pd.Series) -> pd.Series:
    """Of two columns of text. It is empty where there is no spread."""
    return (low + " to " + high).where(low != high, "")


def _by_kind(table: pd.DataFrame, columns: dict[str, pd.Series]) -> dict[str, pd.DataFrame]:
    """The `columns` that are not empty, after each statistic's label and unit, in a table for each kind."""
    labels = table.index.to_series() + np.where(table["beyond_record"], " *", "")
    shown = pd.DataFrame({"": labels, "unit": table["unit"].map(unit_label), **columns})
    parts = {str(kind).capitalize(): part for kind, part in shown.groupby(table["kind"], sort=False)}
    return {title: part.loc[:, (part != "").any()] for title, part in parts.items()}


def statistics_tables(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The table of a `Statistics`, by title."""
    text = table.select_dtypes(float).map(three_digits)
    columns = {"predicted": text["median"], "90 % interval": _interval(text["low"], text["high"])}
    columns["observed"] = text["observed"]
    if not table["median_where_observed"].equals(table["median"]):
        columns["predicted where observed"] = text["median_where_observed"]
    return _by_kind(table, columns)


def scenario_tables(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The table of a `Scenario`, by title."""
    text, percent = table.select_dtypes(float).map(three_digits), table.filter(like="percent").map(_signed)
    columns = {name: text[name] for name in ("observed", "baseline", "scenario")}
    columns["90 % interval"] = _interval(text["scenario_low"], text["scenario_high"])
    columns["change, %"] = percent["change_percent"]
    columns["its 90 % interval"] = _interval(percent["change_percent_low"], percent["change_percent_high"])
    return _by_kind(table, columns)


def footnote(shown: pd.DataFrame) -> str:
    """What the star means, if one of these tables has any."""
    return FAR_BEYOND if shown[""].str.endswith("*").any() else ""


def summary(tables: dict[str, pd.DataFrame], notes: list[str], warnings: list[str]) -> str:
    lines = []
    for title, shown in tables.items():
        text = shown.set_index("").rename_axis(None).to_string()
        lines += ["", title, text, *filter(None, [footnote(shown)])]
    return "\n".join([*lines[1:], *bullets(notes, "Notes:"), *bullets(warnings)])


def annual_table(annual: xr.Dataset) -> pd.DataFrame:
    """Each year's extremes: the observed one, and the median and the 90 % interval of the predicted ones."""
    columns = {"year": annual["year"].values, "unit": annual["maximum"].attrs["units"]}
    for name in ("maximum", "minimum"):
        low, median, high = np.quantile(annual[name].values, [0.05, 0.5, 0.95], axis=0)
        columns |= {f"{name}_median": median, f"{name}_low": low, f"{name}_high": high}
        if f"observed_{name}" in annual:
            columns[f"{name}_observed"] = annual[f"observed_{name}"].values
    return pd.DataFrame(columns)
