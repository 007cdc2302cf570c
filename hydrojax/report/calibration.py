"""The page of one calibration."""

from typing import Any

import numpy as np
import pandas as pd

from hydrojax.criteria.indices import probabilities
from hydrojax.report import flows, parameters, residuals, signatures, wavelets
from hydrojax.report.canvas import Picture, depth_unit
from hydrojax.report.layout import Page, Table, show_options
from hydrojax.residuals.observed import Observed
from hydrojax.results.assessment import Assessment
from hydrojax.results.prediction import residual_series, single_flow
from hydrojax.results.result import Result
from hydrojax.results.tables import headline, show_number, show_scores

_STEPS_IN_DETAIL = 365


def _verdict(result: Result, warnings: list[str]) -> tuple[str, str]:
    if not result.converged:
        return "bad", "Do not trust this result: the calibration has not converged."
    if warnings:
        return "doubtful", "The calibration has converged. Read these warnings before relying on it."
    return "good", "The calibration has converged, and none of the checks found a fault."


def _score_table(assessment: Assessment, unit: str) -> list[Table]:
    rows = [{"period": name, **show_scores(scores)} for name, scores in assessment.scores.items() if scores]
    caption = (
        "NSE and KGE (1 is best), RMSE and bias (positive if the model is too high) are those of the best run. "
        f"The others judge the predictive band; for reliability and CRPS 0 is best. Flows are in {unit}."
    )
    return [Table.of("Scores", pd.DataFrame(rows), caption)] if rows else []


def _parameter_table(result: Result) -> Table:
    table = result.parameters().reset_index().drop(columns="mean", errors="ignore")
    bounds = zip(table.pop("low"), table.pop("high"), table.pop("fixed"), strict=True)
    table["prior range"] = ["fixed" if fixed else f"{show_number(a)} to {show_number(b)}" for a, b, fixed in bounds]
    table["meaning"] = [about["meaning"] for about in result._parameters.values()]
    names = {"q025": "2.5 %", "q975": "97.5 %", "rhat": "R-hat", "ess": "ESS"}
    caption = "An optimiser gives no uncertainty of the parameters; a likelihood with a sampler does."
    return Table.of("Parameters", table.rename(columns=names), caption if result.posterior is None else "")


def _hydrographs(assessment: Assessment, unit: str) -> list[Picture]:
    result, periods = (assessment.result, {name: flows.Bands.of(p) for name, p in assessment.predictions.items()})
    if not assessment.predictions["calibration"].attrs["residual_noise"]:
        labels: tuple[str | None, ...] = (None, "90 % of the acceptable runs", "best run")
        caption = "The band has no residual noise, so it is not a probability limit for observed flow."
    elif result.posterior is None:
        labels = ("90 % band", None, "best run")
        caption = "The band is AR(1) noise fitted to the best run's residuals, with no parameter uncertainty."
    else:
        labels = ("90 % band", "parameters alone", "best run")
        caption = "The band carries the uncertainty of the parameters and of the residuals."
    pictures = [flows.hydrograph(periods, unit, labels, "Hydrograph", caption)]
    name, last = list(periods.items())[-1]
    if len(last.time) > 1.5 * _STEPS_IN_DETAIL:
        detail = {name: last.part(slice(-_STEPS_IN_DETAIL, None))}
        pictures.append(flows.hydrograph(detail, unit, labels, f"The end of the {name} period", ""))
    return pictures


def _residual_pictures(assessment: Assessment) -> list[Picture]:
    result, fitted = assessment.result, assessment.predictions["calibration"]
    (error_model, values), obs = result._noise(), flows.observed_of(fitted)
    if error_model is None or np.sum(~np.isnan(obs)) < 16:
        return []
    observed = Observed.of(obs, result.data.dt * result._window().group)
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


def _facts(result: Result) -> dict[str, Any]:
    s = result.settings
    figures = {k: v for k, v in result.diagnostics.items() if not isinstance(v, dict)}
    return {
        **{key.capitalize(): show_options(s[key]) for key in ("model", "criterion", "method")},
        "Calibration": "{} to {}".format(*s["period"]) + f", after {s['warmup']} steps of warm-up",
        "Validation": s["validate"] and "{} to {}".format(*s["validate"]),
        "Seed": str(s["seed"]),
        "Diagnostics": ", ".join(f"{k.replace('_', ' ')} {show_number(v)}" for k, v in figures.items()),
        "Data as read": " ".join(result.data.notes),
    }


def result_page(assessment: Assessment) -> str:
    result, predictions = assessment.result, assessment.predictions
    unit = depth_unit(predictions["calibration"].attrs["step"])
    name, last = list(predictions.items())[-1]
    blocks: list[Table | Picture] = [*_score_table(assessment, unit), *_hydrographs(assessment, unit)]
    if targets := result.diagnostics.get("targets"):
        blocks += [flows.duration_curve("calibration", predictions["calibration"], unit, _flow_targets(targets))]
        blocks += [signatures.final_distances(result)]
    if not targets or name != "calibration":
        blocks.append(flows.duration_curve(name, last, unit))
    if scored := {name: flows.prediction_p_values(p) for name, p in predictions.items() if assessment.scores[name]}:
        blocks.append(flows.pqq(scored))
    blocks.append(_parameter_table(result))
    if result.posterior is not None:
        blocks.append(parameters.posteriors(result))
    blocks += _residual_pictures(assessment)
    fitted, dt = predictions["calibration"], result.data.dt * result._window().group
    blocks += wavelets.wavelet_pictures(
        fitted["time"].values, flows.observed_of(fitted), fitted["best_flow"].values, dt
    )[::-1]
    title, warnings = result.data.name or "Calibration", assessment.warnings
    return Page(title, headline(result), *_verdict(result, warnings), warnings, blocks, _facts(result)).html()
