"""A result and its predictions as tables and text."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.times import days_in_steps, show_periods
from hydrojax.data.units import depth_to_discharge
from hydrojax.results.verification import quantiles_of_sorted

if TYPE_CHECKING:
    from hydrojax.results.result import Result

_SCORE_LABELS = {
    "nse": "NSE",
    "kge": "KGE",
    "rmse": "RMSE",
    "bias": "volume bias",
    "coverage": "90 % band holds",
    "width": "band width",
    "reliability": "reliability",
    "crps": "CRPS",
}
_QUANTILES = {"q025": 0.025, "q05": 0.05, "median": 0.5, "q95": 0.95, "q975": 0.975}


def parameter_table(result: "Result") -> pd.DataFrame:
    rows = {}
    for name, about in result._parameters.items():
        row = {"unit": about["unit"], "best": result.best[name]}
        if result.posterior is not None and name in result.posterior:
            draws = result.posterior[name].values.ravel()
            row |= {"mean": draws.mean(), "sd": draws.std(ddof=min(1, len(draws) - 1))}
            row |= {label: np.quantile(draws, _QUANTILES[label]) for label in ("q025", "median", "q975")}
            row |= {key: result.diagnostics[key][name] for key in ("rhat", "ess") if key in result.diagnostics}
        low, high = about.get("bounds", (np.nan, np.nan))
        rows[name] = row | {"low": low, "high": high, "fixed": "bounds" not in about}
    order = max((list(row) for row in rows.values()), key=len)
    return pd.DataFrame.from_dict(rows, orient="index")[order].rename_axis("parameter")


def headline(result: "Result") -> str:
    model, criterion, method = (result.settings[key]["name"] for key in ("model", "criterion", "method"))
    state = "converged" if result.converged else "NOT converged"
    return f"{model} by {method}: {criterion} = {result.best_value:.6g}, {state}"


def show_number(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if np.isnan(value) else f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def show_scores(scores: dict[str, float]) -> dict[str, str]:
    forms = {"bias": "{:+.1%}", "coverage": "{:.1%}", "nse": "{:.3f}", "kge": "{:.3f}"}
    known = {key: value for key, value in scores.items() if np.isfinite(value)}
    return {
        label: forms.get(key, "{:.3g}").format(known[key]) if key in known else ""
        for key, label in _SCORE_LABELS.items()
    }


def score_lines(periods: dict[str, dict[str, float]]) -> str:
    rows = {name: show_scores(scores) for name, scores in periods.items() if scores}
    return pd.DataFrame.from_dict(rows, orient="index").to_string() if rows else "There is no observed flow to score."


def summary(result: "Result", warnings: list[str], scores: str = "") -> str:
    table = result.parameters()
    free = table[~table["fixed"]].drop(columns=["fixed", "mean"], errors="ignore").rename_axis(None)
    periods = show_periods(result.settings["period"])
    lines = [headline(result), f"{periods}, {result.diagnostics['evaluations']:,} model runs", ""]
    lines.append(free.map(show_number).to_string())
    if table["fixed"].any():
        lines.append("Fixed: " + ", ".join(f"{k} = {v:g}" for k, v in table["best"][table["fixed"]].items()))
    if "log_evidence" in result.diagnostics:
        lines.append("Log evidence: {log_evidence:.2f} ± {log_evidence_error:.2f}".format(**result.diagnostics))
    if "distances" in (found := result.diagnostics):
        tolerance = ", ".join(f"{value:.3g}" for value in np.atleast_1d(found["tolerance"]))
        lines.append(f"Tolerance {tolerance}, acceptance {found['acceptance']:.1%}")
        lines.append("Median distances: " + ", ".join(f"{k} {v:.1%}" for k, v in found["distances"].items()))
    if "acceptable_sets" in found:
        lines.append("{acceptable_sets:,} acceptable sets, at the threshold {threshold:.4g}".format(**found))
    lines += ["", scores] if scores else []
    return "\n".join(lines + bullets(warnings))


def bullets(texts: list[str], title: str = "Warnings:") -> list[str]:
    lines = [textwrap.fill(text, 100, initial_indent="- ", subsequent_indent="  ") for text in texts]
    return ["", title, *lines] if lines else []


def flow_table(time: Any, depths: dict[str, Any], dt: float | np.ndarray, area_km2: float | None) -> pd.DataFrame:
    """Each series in mm per step and, if the area is known, in m³/s."""
    columns = {f"{name}_mm": np.asarray(values) for name, values in depths.items()}
    if area_km2:
        columns |= {f"{name}_m3s": depth_to_discharge(np.asarray(v), dt, area_km2) for name, v in depths.items()}
    return pd.DataFrame({"date": np.asarray(time), **columns})


def band_table(prediction: xr.Dataset) -> pd.DataFrame:
    depths = {"observed": prediction["observed"].values} if "observed" in prediction else {}
    depths["best"] = prediction["best_flow"].values
    for name, labels in (("flow", list(_QUANTILES)), ("model_flow", ["q05", "q95"])):
        bands = quantiles_of_sorted(np.sort(prediction[name].values, axis=0), [_QUANTILES[k] for k in labels])
        depths |= {f"{name}_{label}": band for label, band in zip(labels, bands, strict=True)}
    dt = days_in_steps(prediction.indexes["time"], prediction.attrs["step"])
    table = flow_table(prediction["time"], depths, dt, prediction.attrs.get("area_km2"))
    return table.assign(filled=prediction["filled"].values) if "filled" in prediction else table
