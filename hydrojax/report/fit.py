"""The page of a fit that combines several models."""

from hydrojax.report import calibration, parameters, words
from hydrojax.report.flows import Shown
from hydrojax.report.layout import Messages, Table, show_options
from hydrojax.results.assessment import Assessment
from hydrojax.results.fit import Fit
from hydrojax.results.internal import model_table


def _about_the_models(fit: Fit) -> list[Table | Messages]:
    caption = (
        "The scores are those of each model's best run in calibration. The prediction is their weighted mean, "
        "corrected for what it misses by flow, recent rain and season."
    )
    table = model_table(fit).rename_axis("model").reset_index()
    return [Table.of("The models", table, caption), Messages("Why these models", {"": fit.reasons})]


def fit_page(fit: Fit, assessment: Assessment, unit: str | None) -> str:
    """The page of `fit`, whose predictions and scores `assessment` holds, with flows in `unit`."""
    blocks = [*calibration.about_the_flows(assessment, Shown.of(assessment, unit)), *_about_the_models(fit)]
    for label, result in fit.results.items():
        blocks.append(calibration.parameter_table(result, f"Parameters of {label}"))
    for label, result in fit.results.items():
        blocks += parameters.correlations(result, f"Correlations in {label}")
    if doubts := {label: result.warnings for label, result in fit.results.items() if result.warnings}:
        blocks.append(Messages("If you use a model or its parameters alone", doubts))
    facts = {label: show_options(result.settings["model"], words.model) for label, result in fit.results.items()}
    names = ", ".join(words.model(result.settings["model"]["name"]) for result in fit.results.values())
    subtitle = f"The models {names}, calibrated and combined" if len(fit.results) > 1 else f"The model {names}"
    return calibration.page_of(assessment, subtitle, blocks, facts)


def assessed_page(assessment: Assessment, unit: str | None = None) -> str:
    """The page of the result or the fit that was assessed, with flows in `unit` or else that of its record."""
    if isinstance(subject := assessment.result, Fit):
        return fit_page(subject, assessment, unit)
    return calibration.result_page(subject, assessment, unit)
