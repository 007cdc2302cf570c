"""The page of a comparison of several calibrations of one record, which it calls runs."""

import numpy as np
import pandas as pd

from hydrojax.analysis.series import depth_to_rate, rate_unit
from hydrojax.data.flow_units import FlowUnit
from hydrojax.data.times import show_time
from hydrojax.report import calibration, canvas, flows, parameters, words
from hydrojax.report.canvas import INK, FigureMargins, Picture
from hydrojax.report.layout import Messages, Page, PageVerdict, Table, about_the_record
from hydrojax.results.comparison import SIGNATURES, Comparison
from hydrojax.results.fit import Fit
from hydrojax.results.internal import assessments_of, judged_predictions
from hydrojax.results.result import Result

# The best runs are drawn over the last so many steps of the period that is judged.
_STEPS_SHOWN = 365


def shown_unit(comparison: Comparison, given: str | None) -> FlowUnit:
    """Choose the unit of a comparison's flows: the `given` one, or else that in which the record was read."""
    first_prediction = next(iter(judged_predictions(comparison).values()))
    return rate_unit(first_prediction, given)


def best_runs(comparison: Comparison, unit: FlowUnit) -> Picture:
    """Make the picture of each calibration's best flow beside the observed one, at the end of the judged period."""
    figure, (axes,) = canvas.panels(canvas.FULL_WIDTH, 3.8, margins=FigureMargins(bottom=0.4, top=0.5))
    for index, (label, prediction) in enumerate(judged_predictions(comparison).items()):
        latest = prediction.isel(time=slice(-_STEPS_SHOWN, None))
        to_unit = depth_to_rate(latest, unit)
        axes.plot(latest["time"], to_unit * latest["best_flow"], color=canvas.series_colour(index), lw=0.9, label=label)
    # All the runs are of one record, so the last one's observed flow serves for all.
    axes.plot(latest["time"], to_unit * latest["observed"], ".", color=INK, ms=2.5, label="observed")
    axes.set_ylabel(f"flow, {unit.label}")
    canvas.time_axis(axes)
    canvas.legend_above(axes, columns=4)
    return canvas.picture(figure, f"The best runs at the end of the {comparison.period} period", "")


def overlaid_parameters(comparison: Comparison) -> Picture:
    """Make one picture of the parameters of all the runs. A fit counts as the results of its models."""
    results: dict[str, Result] = {}
    for label, run in comparison.results.items():
        if isinstance(run, Fit):
            results |= {f"{label}: {model}": result for model, result in run.results.items()}
        else:
            results[label] = run
    return parameters.overlaid(results)


def _score_table(comparison: Comparison, unit: FlowUnit) -> Table:
    rows = []
    for label, assessment in assessments_of(comparison).items():
        rows.append({"run": label, **calibration.scores_in(unit, assessment, comparison.period)})
    caption = f"Flows are in {unit.label}. For reliability and CRPS, 0 is best."
    return Table.of(f"Scores in {comparison.period}", pd.DataFrame(rows), caption)


def _signature_table(comparison: Comparison) -> Table:
    """Make the table of each run's relative error in each signature, and of its wavelet distance if that is known."""
    headings = {f"{name}_error": words.signature(name) for name in SIGNATURES}
    errors = comparison.table[list(headings)].map(lambda error: f"{error:+.0%}" if np.isfinite(error) else "")
    table = errors.join(comparison.table.filter(["wavelet"]))
    table = table.rename(columns=headings | {"wavelet": "wavelet distance"}).reset_index()
    caption = "The relative errors of the best run. For the wavelet distance, R_W, 0 is best."
    return Table.of("Signatures and wavelet distance", table, caption)


def _evidence_table(comparison: Comparison) -> Table | None:
    """Make the table of the log evidence of the runs that have one, or give None if no run has."""
    if "log_evidence" not in comparison.table:
        return None
    table = comparison.table[["log_evidence", "log_evidence_error"]].dropna().set_axis(["log evidence", "±"], axis=1)
    table["below the best"] = table["log evidence"].max() - table["log evidence"]
    caption = (
        "In calibration, for the likelihoods that are densities of the flows. "
        "It depends on the priors, and a gap of 5 is strong."
    )
    return Table.of("Evidence", table.map("{:.1f}".format).reset_index(), caption)


def _warnings_by_run(comparison: Comparison) -> Messages | None:
    assessments = assessments_of(comparison)
    warnings = {label: assessment.warnings for label, assessment in assessments.items() if assessment.warnings}
    return Messages("Warnings of each run", warnings) if warnings else None


def _about_the_periods(comparison: Comparison) -> dict[str, str]:
    """Give the first and the last date of each of the first run's periods, by heading."""
    first_assessment = next(iter(assessments_of(comparison).values()))
    dates = {}
    for period, prediction in first_assessment.predictions.items():
        time = prediction["time"].values
        dates[period.capitalize()] = f"{show_time(time[0])} to {show_time(time[-1])}"
    return dates


def comparison_page(comparison: Comparison, flow_unit: str | None = None) -> str:
    """Write the HTML of what `compare` returns, with flows in `flow_unit` or else that of the record."""
    unit = shown_unit(comparison, flow_unit)
    data = next(iter(comparison.results.values())).data
    if comparison.warnings:
        verdict = PageVerdict("doubtful", "Read these warnings before choosing.")
    else:
        verdict = PageVerdict("good", "Every run has converged.")
    return Page(
        title=data.name or "Comparison",
        subtitle=f"{len(comparison.table)} calibrations compared",
        verdict=verdict,
        warnings=comparison.warnings,
        about=about_the_record(data) | _about_the_periods(comparison),
        blocks=[
            _score_table(comparison, unit),
            _signature_table(comparison),
            _evidence_table(comparison),
            best_runs(comparison, unit),
            overlaid_parameters(comparison),
            flows.reliability(judged_predictions(comparison)),
            _warnings_by_run(comparison),
        ],
    ).html()
