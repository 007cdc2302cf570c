"""The page of a fit that combines several models."""

from hydrojax.report import calibration, flows
from hydrojax.report.canvas import Picture, depth_unit
from hydrojax.report.layout import Messages, Page, Table, show_options
from hydrojax.results.assessment import Assessment
from hydrojax.results.fit import Fit


def _about_the_models(fit: Fit) -> list[Table | Messages]:
    caption = (
        "The scores are those of each model's best run in calibration. The prediction is their weighted mean, "
        "corrected for what it misses by flow, recent rain and season."
    )
    table = fit._model_table().rename_axis("model").reset_index()
    return [Table.of("The models", table, caption), Messages("Why these models", {"": fit.reasons})]


def fit_page(fit: Fit, assessment: Assessment) -> str:
    """The page of `fit`, whose predictions and scores `assessment` holds."""
    unit = depth_unit(assessment.predictions["calibration"].attrs["step"])
    name, last = list(assessment.predictions.items())[-1]
    caption = "The band carries the uncertainty of the parameters and of the residuals."
    blocks: list[Table | Picture | Messages] = [
        *calibration.score_table(assessment, unit, "the mean prediction"),
        *_about_the_models(fit),
        *calibration.hydrographs(assessment, unit, ("90 % band", None, "mean prediction"), caption),
        flows.duration_curve(name, last, unit, line="mean prediction"),
        *calibration.reliability_picture(assessment),
    ]
    for label, result in fit.results.items():
        blocks.append(calibration.parameter_table(result, f"Parameters of {label}"))
    if doubts := {label: result.warnings for label, result in fit.results.items() if result.warnings}:
        blocks.append(Messages("If you use a model or its parameters alone", doubts))
    facts = {label: show_options(result.settings["model"]) for label, result in fit.results.items()}
    warnings = assessment.warnings
    verdict = calibration.verdict(fit.converged, warnings)
    facts |= calibration.facts_of_the_record(fit)
    return Page(fit.data.name or "Calibration", fit._headline(), *verdict, warnings, blocks, facts).html()


def assessed_page(assessment: Assessment) -> str:
    """The page of the result or the fit that was assessed."""
    subject = assessment.result
    return fit_page(subject, assessment) if isinstance(subject, Fit) else calibration.result_page(subject, assessment)
