"""The page of one calibration, and the parts of it that the page of a fit shares."""

import calendar
from collections.abc import Mapping, Sequence

import pandas as pd

from hydrojax.analysis.series import depth_to_rate
from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import show_periods
from hydrojax.report import flows, parameters, residuals, signatures, wavelets, words, years
from hydrojax.report.canvas import Picture
from hydrojax.report.layout import Block, Page, PageVerdict, Table, about_the_record, show_component, verdict_on
from hydrojax.report.shown import ShownPredictions
from hydrojax.results.assessment import Assessment
from hydrojax.results.predictor import Predictor
from hydrojax.results.result import Result
from hydrojax.results.tables import show_scores

_SCORES_IN_FLOW_UNITS = ("rmse", "width", "crps")


def scores_in(unit: FlowUnit, assessment: Assessment, period: str) -> dict[str, str]:
    """Give the scores of one `period` as text, by their headings, with flows in `unit`."""
    to_unit = float(depth_to_rate(assessment.predictions[period], unit, mean_step=True))
    scores = assessment.scores[period]
    converted = {name: to_unit * scores[name] for name in _SCORES_IN_FLOW_UNITS if name in scores}
    return show_scores(scores | converted)


def _score_table(assessment: Assessment, shown: ShownPredictions) -> Table | None:
    """Make the table of the scores of each period that has any, or give None if no period has."""
    scored_periods = [period for period, scores in assessment.scores.items() if scores]
    if not scored_periods:
        return None
    rows = [{"period": period, **scores_in(shown.unit, assessment, period)} for period in scored_periods]
    caption = (
        f"NSE and KGE (1 is best), RMSE and bias (positive if too high) are those of the {shown.labels.line}. "
        "The others judge the band. Reliability is 0 if its chances are right, and CRPS is the mean error of the "
        f"whole band. Flows are in {shown.unit.label}."
    )
    return Table.of("Scores", pd.DataFrame(rows), caption)


def flow_blocks(
    assessment: Assessment, shown: ShownPredictions, durations: Sequence[Picture] = ()
) -> list[Block | None]:
    """Make the pictures and tables of flow that the page of every result and fit opens with.

    Any `durations` take the place of the last period's flow duration curve.
    """
    return [
        flows.hydrograph(shown.bands, shown.labels, "Hydrograph", shown.caption),
        _score_table(assessment, shown),
        flows.floods(shown),
        flows.log_hydrograph(shown.bands, shown.labels),
        years.low_flows(shown),
        *(durations or [flows.duration_curve(shown, shown.last_period)]),
        years.regime(shown),
        flows.reliability(shown.predictions),
        years.water_balance(shown),
        years.scores_by_year(shown),
    ]


def _about_the_periods(calibrated: Predictor) -> dict[str, str]:
    """Say which steps were scored, by heading. What does not apply is empty."""
    settings = calibrated.settings
    return {
        "Calibration": show_periods(settings["period"]),
        "Validation": show_periods(settings["validate"]) if settings["validate"] else "",
        "Not scored": show_periods(settings["exclude"]) if "exclude" in settings else "",
        "Months scored": ", ".join(calendar.month_abbr[month] for month in settings.get("months", ())),
    }


def calibration_page(
    assessment: Assessment, subtitle: str, blocks: Sequence[Block | None], facts: Mapping[str, str]
) -> str:
    """Write the HTML of an assessed result or fit, with these `blocks`, and these `facts` first among its settings."""
    calibrated = assessment.result
    if calibrated.converged:
        verdict = verdict_on("the result", assessment.warnings)
    else:
        verdict = PageVerdict("bad", "Do not trust this result: the search for the parameters has not converged.")
    has_a_band = bool(assessment.predictions["calibration"].attrs["residual_noise"])
    return Page(
        title=calibrated.data.name or "Calibration",
        subtitle=subtitle,
        verdict=verdict,
        finding=words.skill(assessment.scores, has_a_band),
        warnings=assessment.warnings,
        about=about_the_record(calibrated.data) | _about_the_periods(calibrated),
        blocks=blocks,
        facts={
            **facts,
            "Warm-up": f"{calibrated.settings['warmup']} steps",
            "Seed": str(calibrated.settings["seed"]),
            "Data as read": " ".join(calibrated.data.notes),
        },
    ).html()


def _facts_of_the_search(result: Result) -> dict[str, str]:
    """Name the model, the criterion and the method, and give any log evidence, by heading."""
    settings = result.settings
    diagnostics = result.diagnostics
    facts = {
        "Model": show_component(settings["model"], words.model),
        "Fitted to": show_component(settings["criterion"], words.criterion),
        "Search": f"{words.method(settings['method']['name'])}, with {diagnostics['evaluations']:,} runs of the model",
    }
    if "log_evidence" in diagnostics:
        evidence = f"{diagnostics['log_evidence']:.1f} ± {diagnostics['log_evidence_error']:.1f}"
        facts["Log evidence"] = f"{evidence}, for comparing models"
    return facts


def _signature_pictures(result: Result, shown: ShownPredictions) -> list[Picture]:
    """For a calibration on signatures, make the duration curve of every period and the picture of the distances."""
    if not result.diagnostics.get("targets"):
        return []
    return [
        flows.duration_curve(shown, "calibration", signatures.duration_targets(result)),
        signatures.final_distances(result),
        *(flows.duration_curve(shown, period) for period in shown.predictions if period != "calibration"),
    ]


def result_page(result: Result, assessment: Assessment, unit: str | None = None) -> str:
    """Write the HTML of `result`, whose predictions and scores `assessment` holds, with flows in `unit`."""
    shown = ShownPredictions.of_assessment(assessment, unit)
    blocks = flow_blocks(assessment, shown, durations=_signature_pictures(result, shown))
    blocks += [parameters.parameter_table(result), parameters.posteriors(result), parameters.correlations(result)]

    in_calibration = assessment.predictions["calibration"]
    errors = residuals.of_best_run(result, in_calibration)
    if errors is not None:
        blocks += [residuals.correlogram(errors), residuals.periodogram(result, errors)]
    power = wavelets.power_of_best_run(result, in_calibration)
    if power is not None:
        blocks += [wavelets.power_ratio(power), wavelets.power_maps(power)]

    model = words.model(result.settings["model"]["name"])
    criterion = words.criterion(result.settings["criterion"]["name"])
    subtitle = f"The model {model}, calibrated on {criterion}"
    return calibration_page(assessment, subtitle, blocks, _facts_of_the_search(result))
