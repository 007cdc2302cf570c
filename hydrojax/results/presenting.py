"""The parameters and the diagnostics of one calibration, as a table and as lines of its summary."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.annotations import Json
from hydrojax.results.tables import QUANTILES, show_number

# By name, each parameter's "unit" and "meaning", as a file's header holds them. A free parameter also has its "bounds"
# as [low, high], and "log", which says whether it was searched on a log scale.
ParameterDescriptions: TypeAlias = dict[str, dict[str, Json]]


def show_convergence(converged: bool) -> str:
    """Say whether a calibration has converged, in capitals if it has not."""
    return "converged" if converged else "NOT converged"


def _posterior_columns(name: str, posterior: xr.Dataset, diagnostics: Mapping[str, Json]) -> dict[str, float]:
    """Sum up the draws of one free parameter. R-hat and the effective sample size are added if the method gave them."""
    draws = posterior[name].values.ravel()
    columns = {"mean": draws.mean(), "sd": draws.std(ddof=1 if len(draws) > 1 else 0)}
    for label in ("q025", "median", "q975"):
        columns[label] = np.quantile(draws, QUANTILES[label])
    for diagnostic in ("rhat", "ess"):
        if diagnostic in diagnostics:
            columns[diagnostic] = diagnostics[diagnostic][name]
    return columns


def parameter_table(
    descriptions: ParameterDescriptions,
    best: Mapping[str, float],
    posterior: xr.Dataset | None,
    diagnostics: Mapping[str, Json],
) -> pd.DataFrame:
    """Make the table that `Result.parameters` describes, from those parts of a result."""
    rows = {}
    for name, description in descriptions.items():
        row = {"unit": description["unit"], "best": best[name]}
        if posterior is not None and name in posterior:
            row |= _posterior_columns(name, posterior, diagnostics)
        low, high = description.get("bounds", (np.nan, np.nan))
        rows[name] = row | {"low": low, "high": high, "fixed": "bounds" not in description}
    # A fixed parameter lacks the posterior's columns, so the fullest row decides their order.
    fullest_row = max(rows.values(), key=len)
    return pd.DataFrame.from_dict(rows, orient="index")[list(fullest_row)].rename_axis("parameter")


def parameter_lines(table: pd.DataFrame) -> list[str]:
    """Write a `parameter_table` as text: the rows of the free parameters, and then one line for any fixed ones."""
    is_fixed = table["fixed"]
    free = table[~is_fixed].drop(columns=["fixed", "mean"], errors="ignore").rename_axis(None)
    lines = [free.map(show_number).to_string()]
    if is_fixed.any():
        fixed_values = table["best"][is_fixed]
        lines.append("Fixed: " + ", ".join(f"{name} = {value:g}" for name, value in fixed_values.items()))
    return lines


def diagnostic_lines(diagnostics: Mapping[str, Json]) -> list[str]:
    """Write what only some methods find: the evidence of SMC, the tolerance of ABC and the acceptable sets of GLUE."""
    lines = []
    if "log_evidence" in diagnostics:
        lines.append(f"Log evidence: {diagnostics['log_evidence']:.2f} ± {diagnostics['log_evidence_error']:.2f}")
    if "distances" in diagnostics:
        tolerances = ", ".join(f"{value:.3g}" for value in np.atleast_1d(diagnostics["tolerance"]))
        distances = ", ".join(f"{signature} {value:.1%}" for signature, value in diagnostics["distances"].items())
        lines.append(f"Tolerance {tolerances}, acceptance {diagnostics['acceptance']:.1%}")
        lines.append(f"Median distances: {distances}")
    if "acceptable_sets" in diagnostics:
        lines.append(
            f"{diagnostics['acceptable_sets']:,} acceptable sets, at the threshold {diagnostics['threshold']:.4g}"
        )
    return lines
