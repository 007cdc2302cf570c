"""Several calibrations of one catchment, judged side by side."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.criteria import indices
from hydrojax.criteria.wavelet import Wavelet
from hydrojax.data.times import Period
from hydrojax.errors import InputError
from hydrojax.files import fingerprint
from hydrojax.results.assessment import Assessment
from hydrojax.results.evidence import comparable_evidences
from hydrojax.results.fit import Fit
from hydrojax.results.result import Result

# The signatures whose relative errors a comparison shows.
SIGNATURES = ("q10", "q50", "q95", "flashiness", "baseflow_index")


@dataclass(frozen=True, eq=False)
class Comparison:
    """Calibrations of one record under several models or criteria, judged by the same measures.

    `compare` returns it, and `write_report` makes a page of it.

    Attributes:
        table: a row for each run, by label. It says whether the run has `converged`, and has the columns of
            `Result.scores`. `q10_error`, `q50_error`, `q95_error`, `flashiness_error` and `baseflow_index_error` are
            the relative errors of those signatures of the best flow, and `wavelet` is its wavelet distance R_W. Runs
            whose evidences can be compared also have `log_evidence` and `log_evidence_error`.
        period: the name of the period that the table judges. It is "validation", or "calibration" if there is none.
        results: the results and fits that were compared, by label.
    """

    table: pd.DataFrame
    period: str
    results: dict[str, Result | Fit]
    _assessments: dict[str, Assessment]
    # For each run whose evidence the table leaves out, the reason.
    _about_evidence: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """Doubts about the comparison, in plain words. The runs' own warnings are only counted here."""
        found = [f"{label} has not converged." for label, result in self.results.items() if not result.converged]
        runs_with_warnings = sum(bool(assessment.warnings) for assessment in self._assessments.values())
        if runs_with_warnings:
            found.append(f"{runs_with_warnings} of the {len(self.results)} runs have warnings, which the page lists.")
        if self.period == "calibration":
            found.append("There is no validation period, so the scores favour whichever criterion resembles them.")
        return [*found, *self._about_evidence]


def _shape_errors(prediction: xr.Dataset, dt: float) -> dict[str, float]:
    """Judge the shape of the best flow, at steps of `dt` days, by its signatures' relative errors and by R_W."""
    obs = prediction["observed"].values
    sim = prediction["best_flow"].values
    errors = {}
    for name, values in indices.compute(np.stack([obs, sim]), SIGNATURES).items():
        observed, simulated = np.asarray(values)
        errors[f"{name}_error"] = float(simulated / observed - 1) if observed else np.nan
    with suppress(InputError):  # The period may be too short for a wavelet transform.
        errors["wavelet"] = float(Wavelet()(obs, sim, dt=dt))
    return errors


def _default_label(run: Result | Fit) -> str:
    if isinstance(run, Fit):
        return "fit"
    return f"{run.settings['model']['name']} {run.settings['criterion']['name']}"


def numbered(labels: Sequence[str]) -> list[str]:
    """Tell equal labels apart, as "nse 1" and "nse 2"."""
    distinct = []
    for position, label in enumerate(labels):
        number = labels[:position].count(label) + 1
        distinct.append(f"{label} {number}" if labels.count(label) > 1 else label)
    return distinct


def _default_labels(runs: Sequence[Result | Fit]) -> list[str]:
    """Label each run by its model and criterion, as in "gr4j kge". Runs that would share a label are numbered."""
    return numbered([_default_label(run) for run in runs])


def _check_same_observations(runs: Iterable[Result | Fit]) -> None:
    """Refuse runs that were not calibrated on the same steps of the same flows."""
    checksums = set()
    for run in runs:
        choice_of_steps = [run.settings.get(name) for name in ("period", "score_step", "exclude", "months")]
        checksums.add(fingerprint([run.data.flow, *choice_of_steps]))
    if len(checksums) > 1:
        raise InputError(
            "The results are of different flows or periods, so their scores cannot be compared. Give results of one."
        )


def _scores_and_shape(assessment: Assessment, period: str) -> dict[str, float]:
    """Collect the columns of one run that judge its prediction of the `period` of this name."""
    scores = assessment.scores[period]
    if not scores:
        raise InputError(f"The {period} period has no observed flow to compare with. Choose one that has.")
    dt = assessment.windows["calibration"].dt(assessment.result.data)
    return scores | _shape_errors(assessment.predictions[period], dt)


def compare(
    results: Mapping[str, Result | Fit] | Sequence[Result | Fit], *, validate: Period | None = None, draws: int = 500
) -> Comparison:
    """Judge calibrations of one record, under several models or criteria, by the same measures.

    Args:
        results: what `calibrate` or `fit` returned, as a mapping from labels or as a list. In a list, a result is
            labelled by its model and its criterion. All must have been calibrated on the same steps of the same flows.
        validate: the period on which to judge them, as `(start, end)` with both included. The default is the first that
            any of them was given in calibration. Without any, they are judged on the calibration period.
        draws: how many series are drawn for the band of each run. The default is 500.

    Returns:
        The comparison, whose `table` has a row for each run.

    Raises:
        InputError: if the results are of different flows or periods, or the period has no observed flow.

    Example:
        >>> results = [hj.calibrate(hj.Problem("gr4j", river, name)) for name in ("nse", "kge")]  # doctest: +SKIP
        >>> hj.compare(results).table[["nse", "kge", "coverage"]]  # doctest: +SKIP
    """
    runs = list(results.values() if isinstance(results, Mapping) else results)
    if not runs or not all(isinstance(run, Result | Fit) for run in runs):
        raise InputError("compare takes what calibrate or fit returns. Give one or more results.")
    labels = list(map(str, results)) if isinstance(results, Mapping) else _default_labels(runs)
    runs_by_label = dict(zip(labels, runs, strict=True))
    _check_same_observations(runs)

    if not validate:
        validate = next((run.settings["validate"] for run in runs if run.settings["validate"]), None)
    period = "calibration" if validate is None else "validation"
    assessments = {label: Assessment.of(run, validate, draws) for label, run in runs_by_label.items()}
    evidences = comparable_evidences({label: run for label, run in runs_by_label.items() if isinstance(run, Result)})

    rows = [
        {
            "run": label,
            "converged": assessment.result.converged,
            **_scores_and_shape(assessment, period),
            **evidences.by_label.get(label, {}),
        }
        for label, assessment in assessments.items()
    ]
    table = pd.DataFrame(rows).set_index("run")
    return Comparison(table, period, runs_by_label, assessments, tuple(evidences.warnings))
