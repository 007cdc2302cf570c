"""The page of one calibration."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.analysis.series import step_lengths
from hydrojax.criteria.indices import probabilities
from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import show_periods
from hydrojax.report import flows, parameters, residuals, signatures, wavelets, words, years
from hydrojax.report.canvas import Picture
from hydrojax.report.flows import Shown
from hydrojax.report.layout import Messages, Page, Table, about_the_record, show_options
from hydrojax.residuals.observed import Observed
from hydrojax.results.assessment import Assessment
from hydrojax.results.internal import has_learnt_errors, noise_model_of, parameter_descriptions, window_of
from hydrojax.results.prediction import residual_series, single_flow
from hydrojax.results.predictor import Predictor
from hydrojax.results.result import Result
from hydrojax.results.tables import show_number, show_scores

Blocks = list[Table | Picture | Messages]

_SCORES_IN_FLOW_UNITS = ("rmse", "width", "crps")


def _verdict(converged: bool, warnings: list[str]) -> tuple[str, str]:
    """The grade of a page, and its opening sentence."""
    if not converged:
        return "bad", "Do not trust this result: the search for the parameters has not converged."
    if warnings:
        return "doubtful", "Read these warnings before relying on the result."
    return "good", "None of the checks found a fault."


def scores_in(unit: FlowUnit, assessment: Assessment, period: str) -> dict[str, str]:
    """The scores of one `period` as text, by their headings, with flows in `unit`."""
    factor = float(unit.from_depth(1 / step_lengths(assessment.predictions[period]).mean()))
    scores = assessment.scores[period]
    return show_scores(scores | {key: factor * scores[key] for key in _SCORES_IN_FLOW_UNITS if key in scores})


def _score_table(assessment: Assessment, shown: Shown) -> list[Table]:
    """The scores of each period that has any."""
    rows = [
        {"period": name, **scores_in(shown.unit, assessment, name)} for name, own in assessment.scores.items() if own
    ]
    caption = (
        f"NSE and KGE (1 is best), RMSE and bias (positive if too high) are those of the {shown.labels.line}. "
        "The others judge the band. Reliability is 0 if its chances are right, and CRPS is the mean error of the "
        f"whole band. Flows are in {shown.unit.label}."
    )
    return [Table.of("Scores", pd.DataFrame(rows), caption)] if rows else []


def about_the_flows(assessment: Assessment, shown: Shown, durations: list[Picture] | None = None) -> Blocks:
    """What every calibration's page opens with. `durations` replace the last period's flow duration curve."""
    return [
        flows.hydrograph(shown.bands, shown.labels, "Hydrograph", shown.caption),
        *_score_table(assessment, shown),
        flows.floods(shown),
        flows.log_hydrograph(shown.bands, shown.labels),
        *years.low_flows(shown),
        *(durations or [flows.duration_curve(shown, list(shown.predictions)[-1])]),
        years.regime(shown),
        *flows.reliability(shown.predictions),
        years.water_balance(shown),
        *years.scores_by_year(shown),
    ]


def parameter_table(result: Result, title: str = "Parameters") -> Table:
    table = result.parameters().reset_index().drop(columns="mean", errors="ignore")
    bounds = zip(table.pop("low"), table.pop("high"), table.pop("fixed"), strict=True)
    table["prior range"] = ["fixed" if fixed else f"{show_number(a)} to {show_number(b)}" for a, b, fixed in bounds]
    table["meaning"] = [about["meaning"] for about in parameter_descriptions(result).values()]
    names = {"q025": "2.5 %", "q975": "97.5 %", "rhat": "R-hat", "ess": "effective draws"}
    caption = "An optimiser gives no uncertainty of the parameters; a likelihood with a sampler does."
    if result.posterior is not None:
        caption = "R-hat is near 1 if separate parts of the search agree; over 400 effective draws are enough."
        caption = caption if "rhat" in table else ""
    return Table.of(title, table.rename(columns=names), caption)


def residual_pictures(result: Result, fitted: xr.Dataset) -> list[Picture]:
    """The best run's residuals beside the error model that gives the bands. Learnt errors have no such pictures."""
    (error_model, values), obs = noise_model_of(result), flows.observed_of(fitted)
    if error_model is None or has_learnt_errors(result) or np.sum(~np.isnan(obs)) < 16:
        return []
    observed = Observed.of(obs, window_of(result).dt(result.data))
    flow = single_flow(result.model, result.data, window_of(result), result.best)[0]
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


def _facts_of_the_record(result: Predictor) -> dict[str, str]:
    """The warm-up, the seed and how the data were read."""
    s = result.settings
    return {"Warm-up": f"{s['warmup']} steps", "Seed": str(s["seed"]), "Data as read": " ".join(result.data.notes)}


def _about(result: Predictor) -> dict[str, str]:
    s = result.settings
    return about_the_record(result.data) | {
        "Calibration": show_periods(s["period"]),
        "Validation": s["validate"] and show_periods(s["validate"]),
        "Not scored": show_periods(s["exclude"]) if "exclude" in s else "",
        "Months scored": ", ".join(calendar.month_abbr[month] for month in s.get("months", ())),
    }


def page_of(assessment: Assessment, subtitle: str, blocks: Blocks, facts: dict[str, str]) -> str:
    """The page of the fit or the result that was assessed, with these `blocks` and these `facts` at its end."""
    subject, warnings = assessment.result, assessment.warnings
    finding = words.skill(assessment.scores, bool(assessment.predictions["calibration"].attrs["residual_noise"]))
    title, verdict = subject.data.name or "Calibration", _verdict(subject.converged, warnings)
    facts = facts | _facts_of_the_record(subject)
    return Page(title, subtitle, *verdict, warnings, blocks, facts, finding, _about(subject)).html()


def _facts(result: Result) -> dict[str, str]:
    settings, found = result.settings, result.diagnostics
    facts = {"Model": show_options(settings["model"], words.model)}
    facts["Fitted to"] = show_options(settings["criterion"], words.criterion)
    facts["Search"] = f"{words.method(settings['method']['name'])}, with {found['evaluations']:,} runs of the model"
    if "log_evidence" in found:
        facts["Log evidence"] = "{log_evidence:.1f} ± {log_evidence_error:.1f}, for comparing models".format(**found)
    return facts


def wavelet_pictures(result: Result, fitted: xr.Dataset) -> list[Picture]:
    """Of the prediction `fitted` of the calibration period: the ratio of power by period, and its maps."""
    series = fitted["time"].values, flows.observed_of(fitted), fitted["best_flow"].values
    return wavelets.wavelet_pictures(*series, window_of(result).dt(result.data))


def result_page(result: Result, assessment: Assessment, unit: str | None = None) -> str:
    """The page of `result`, whose predictions and scores `assessment` holds, with flows in `unit`."""
    shown, fitted, durations = Shown.of(assessment, unit), assessment.predictions["calibration"], None
    if targets := result.diagnostics.get("targets"):
        durations = [
            flows.duration_curve(shown, "calibration", _flow_targets(targets)),
            signatures.final_distances(result),
        ]
        durations += [flows.duration_curve(shown, name) for name in shown.predictions if name != "calibration"]
    blocks = [*about_the_flows(assessment, shown, durations), parameter_table(result)]
    if result.posterior is not None:
        blocks.append(parameters.posteriors(result))
    blocks += [*parameters.correlations(result), *residual_pictures(result, fitted)]
    blocks += wavelet_pictures(result, fitted)
    model, criterion = (result.settings[key]["name"] for key in ("model", "criterion"))
    subtitle = f"The model {words.model(model)}, calibrated on {words.criterion(criterion)}"
    return page_of(assessment, subtitle, blocks, _facts(result))
