"""The page of a fit, which combines several calibrated models."""

from hydrojax.report import calibration, parameters, words
from hydrojax.report.layout import Messages, Table, show_component
from hydrojax.report.shown import ShownPredictions
from hydrojax.results.assessment import Assessment
from hydrojax.results.fit import Fit
from hydrojax.results.internal import model_table


def _table_of_models(fit: Fit) -> Table:
    caption = (
        "The scores are those of each model's best run in calibration. The prediction is their weighted mean, "
        "corrected for what it misses by flow, recent rain and season."
    )
    return Table.of("The models", model_table(fit).rename_axis("model").reset_index(), caption)


def fit_page(fit: Fit, assessment: Assessment, unit: str | None) -> str:
    """Write the HTML of `fit`, whose predictions and scores `assessment` holds, with flows in `unit`."""
    results = fit.results
    blocks = calibration.flow_blocks(assessment, ShownPredictions.of_assessment(assessment, unit))
    blocks += [_table_of_models(fit), Messages("Why these models", {"": fit.reasons})]
    blocks += [parameters.parameter_table(result, f"Parameters of {label}") for label, result in results.items()]
    blocks += [parameters.correlations(result, f"Correlations in {label}") for label, result in results.items()]
    warnings_by_model = {label: result.warnings for label, result in results.items() if result.warnings}
    if warnings_by_model:
        blocks.append(Messages("If you use a model or its parameters alone", warnings_by_model))

    models = {label: result.settings["model"] for label, result in results.items()}
    facts = {label: show_component(model, words.model) for label, model in models.items()}
    names = ", ".join(words.model(model["name"]) for model in models.values())
    subtitle = f"The models {names}, calibrated and combined" if len(models) > 1 else f"The model {names}"
    return calibration.calibration_page(assessment, subtitle, blocks, facts)


def assessed_page(assessment: Assessment, unit: str | None = None) -> str:
    """Write the HTML of the result or the fit that was assessed, with flows in `unit` or else that of its record."""
    calibrated = assessment.result
    if isinstance(calibrated, Fit):
        return fit_page(calibrated, assessment, unit)
    return calibration.result_page(calibrated, assessment, unit)
