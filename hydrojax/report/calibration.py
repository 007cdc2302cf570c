"""The page of one calibration."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.criteria.indices import probabilities
from hydrojax.data.times import show_periods
from hydrojax.report import flows, parameters, residuals, signatures, wavelets
from hydrojax.report.canvas import Picture, depth_unit
from hydrojax.report.layout import Page, Table, show_options
from hydrojax.residuals.observed import Observed
from hydrojax.results.assessment import Assessment
from hydrojax.results.prediction import residual_series, single_flow
from hydrojax.results.predictor import Predictor
from hydrojax.results.result import Result
from hydrojax.results.tables import headline, show_number, show_scores

_STEPS_IN_DETAIL = 365


def verdict(converged: bool, warnings: list[str]) -> tuple[str, str]:
    """The grade of a page, and its opening sentence."""
    if not converged:
        return "bad", "Do not trust this result: the calibration has not converged."
    if warnings:
        return "doubtful", "The calibration has converged. Read these warnings before relying on it."
    return "good", "The calibration has converged, and none of the checks found a fault."


def score_table(assessment: Assessment, unit: str, line: str = "the best run") -> list[Table]:
    """The scores of each period that has any. `line` says what the prediction's `best_flow` is."""
    rows = [{"period": name, **show_scores(scores)} for name, scores in assessment.scores.items() if scores]
    caption = (
        f"NSE and KGE (1 is best), RMSE and bias (positive if the model is too high) are those of {line}. "
        f"The others judge the predictive band; for reliability and CRPS 0 is best. Flows are in {unit}."
    )
    return [Table.of("Scores", pd.DataFrame(rows), caption)] if rows else []


def parameter_table(result: Result, title: str = "Parameters") -> Table:
    table = result.parameters().reset_index().drop(columns="mean", errors="ignore")
    bounds = zip(table.pop("low"), table.pop("high"), table.pop("fixed"), strict=True)
    table["prior range"] = ["fixed" if fixed else f"{show_number(a)} to {show_number(b)}" for a, b, fixed in bounds]
    table["meaning"] = [about["meaning"] for about in result._parameters.values()]
    names = {"q025": "2.5 %", "q975": "97.5 %", "rhat": "R-hat", "ess": "ESS"}
    caption = "An optimiser gives no uncertainty of the parameters; a likelihood with a sampler does."
    return Table.of(title, table.rename(columns=names), caption if result.posterior is None else "")


def _meaning_of_the_band(result: Result, noisy: bool) -> tuple[tuple[str | None, ...], str]:
    """The labels of the outer band, the inner band and the line, and a caption."""
    if not noisy:
        caption = "The band has no residual noise, so it is not a probability limit for observed flow."
        return (None, "90 % of the acceptable runs", "best run"), caption
    if result.posterior is None:
        caption = "The band is noise fitted to the best run's residuals, with no parameter uncertainty."
        return ("90 % band", None, "best run"), caption
    caption = "The band carries the uncertainty of the parameters and of the residuals."
    return ("90 % band", "parameters alone", "best run"), caption


def hydrographs(assessment: Assessment, unit: str, labels: tuple[str | None, ...], caption: str) -> list[Picture]:
    """All periods, then the end of the last. `labels` name the outer band, the inner band and the line."""
    periods: dict[str, flows.Bands] = {}
    for name, prediction in assessment.predictions.items():
        bands, parts = flows.bands_of(prediction), assessment.windows[name].totals_by_period()
        periods |= {f"{name} {k}" if len(parts) > 1 else name: bands.part(rows) for k, rows in enumerate(parts, 1)}
    pictures = [flows.hydrograph(periods, unit, labels, "Hydrograph", caption)]
    name, last = list(periods.items())[-1]
    if len(last.time) > 1.5 * _STEPS_IN_DETAIL:
        detail = {name: last.part(slice(-_STEPS_IN_DETAIL, None))}
        pictures.append(flows.hydrograph(detail, unit, labels, f"The end of the {name} period", ""))
    return pictures


def reliability_picture(assessment: Assessment) -> list[Picture]:
    """The predictive QQ plot of the periods that have observed flow."""
    scored = {name: p for name, p in assessment.predictions.items() if assessment.scores[name]}
    return [flows.pqq({name: flows.prediction_p_values(p) for name, p in scored.items()})] if scored else []


def _residual_pictures(result: Result, fitted: xr.Dataset) -> list[Picture]:
    """The best run's residuals beside the error model that gives the bands. Learnt errors have no such pictures."""
    (error_model, values), obs = result._noise(), flows.observed_of(fitted)
    if error_model is None or result._errors is not None or np.sum(~np.isnan(obs)) < 16:
        return []
    observed = Observed.of(obs, result._window().dt(result.data))
    flow = single_flow(result.model, result.data, result._window(), result.best)[0]
    errors, innovations, spectrum = residual_series(error_model, result.best | values, observed, flow)
    return [
        residuals.correlogram(errors, innovations, spectrum),
        residuals.spectrum_plot(errors, spectrum, observed.dt),
    ]


def _flow_targets(targets: dict[str, Any]) -> tuple[np.ndarray, np.ndarray] | None:
    """The exceedance probabilities and the flows of the targets that are quantiles."""
    if not (known := [name for name in targets if probabilities(name) is not None]):
        return None
    return 1 - np.hstack([probabilities(name) for name in known]), np.hstack([targets[name] for name in known])


def facts_of_the_record(result: Predictor) -> dict[str, str]:
    """The periods, the seed and how the data were read."""
    s = result.settings
    return {
        "Calibration": show_periods(s["period"]) + f", after {s['warmup']} steps of warm-up",
        "Validation": s["validate"] and show_periods(s["validate"]),
        "Not scored": show_periods(s["exclude"]) if "exclude" in s else "",
        "Months scored": ", ".join(calendar.month_abbr[month] for month in s.get("months", ())),
        "Seed": str(s["seed"]),
        "Data as read": " ".join(result.data.notes),
    }


def _facts(result: Result) -> dict[str, str]:
    figures = {k: v for k, v in result.diagnostics.items() if not isinstance(v, dict)}
    return {
        **{key.capitalize(): show_options(result.settings[key]) for key in ("model", "criterion", "method")},
        "Diagnostics": ", ".join(f"{k.replace('_', ' ')} {show_number(v)}" for k, v in figures.items()),
        **facts_of_the_record(result),
    }


def result_page(result: Result, assessment: Assessment) -> str:
    """The page of `result`, whose predictions and scores `assessment` holds."""
    predictions = assessment.predictions
    unit = depth_unit(predictions["calibration"].attrs["step"])
    name, last = list(predictions.items())[-1]
    band = _meaning_of_the_band(result, bool(last.attrs["residual_noise"]))
    blocks: list[Table | Picture] = [*score_table(assessment, unit), *hydrographs(assessment, unit, *band)]
    if targets := result.diagnostics.get("targets"):
        blocks += [flows.duration_curve("calibration", predictions["calibration"], unit, _flow_targets(targets))]
        blocks += [signatures.final_distances(result)]
    if not targets or name != "calibration":
        blocks.append(flows.duration_curve(name, last, unit))
    blocks += [*reliability_picture(assessment), parameter_table(result)]
    if result.posterior is not None:
        blocks.append(parameters.posteriors(result))
    blocks += _residual_pictures(result, predictions["calibration"])
    fitted, dt = predictions["calibration"], result._window().dt(result.data)
    blocks += wavelets.wavelet_pictures(
        fitted["time"].values, flows.observed_of(fitted), fitted["best_flow"].values, dt
    )[::-1]
    title, warnings = result.data.name or "Calibration", assessment.warnings
    return Page(title, headline(result), *verdict(result.converged, warnings), warnings, blocks, _facts(result)).html()
