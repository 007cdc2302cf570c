"""Several calibrations of one catchment, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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

SIGNATURES = ("q10", "q50", "q95", "flashiness", "baseflow_index")


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` returns; `write_report` makes a page of it.

    Attributes:
        table: a row for each run, with its scores, its signatures' relative errors, R_W and its evidence.
        period: the name of the period that the table judges: "validation", or "calibration" without one.
        results: by label.
    """

    table: pd.DataFrame
    period: str
    results: dict[str, Result | Fit]
    _assessments: dict[str, Assessment]
    _about_evidence: tuple[str, ...] = ()

    @property
    def _predictions(self) -> dict[str, xr.Dataset]:
        """Of the period that the table judges, by label."""
        return {label: assessment.predictions[self.period] for label, assessment in self._assessments.items()}

    @property
    def warnings(self) -> list[str]:
        found = [f"{label} has not converged." for label, result in self.results.items() if not result.converged]
        if warned := sum(bool(assessment.warnings) for assessment in self._assessments.values()):
            found.append(f"{warned} of the {len(self.results)} runs have warnings, which the page lists.")
        if self.period == "calibration":
            found.append("There is no validation period, so the scores favour whichever criterion resembles them.")
        return [*found, *self._about_evidence]


def _shape_errors(prediction: xr.Dataset, dt: float) -> dict[str, float]:
    obs, sim = prediction["observed"].values, prediction["best_flow"].values
    found = indices.compute(np.stack([obs, sim]), SIGNATURES)
    errors = {
        f"{name}_error": float(x[1] / x[0] - 1) if x[0] else np.nan
        for name, x in ((k, np.asarray(v)) for k, v in found.items())
    }
    try:
        return errors | {"wavelet": float(Wavelet()(obs, sim, dt=dt))}
    except InputError:  # The period is too short for a transform.
        return errors


def _label(run: Result | Fit) -> str:
    return "fit" if isinstance(run, Fit) else " ".join(run.settings[key]["name"] for key in ("model", "criterion"))


def compare(
    results: Mapping[str, Result | Fit] | Sequence[Result | Fit], *, validate: Period | None = None, draws: int = 500
) -> Comparison:
    """Judge calibrations of one record, under several models or criteria, by the same measures.

    Args:
        results: a list, or a mapping from labels.
        validate: the period on which to judge them. The default is the one given to `calibrate`.
    """
    runs: list[Any] = list(results.values() if isinstance(results, Mapping) else results)
    if not runs or not all(isinstance(result, Result | Fit) for result in runs):
        raise InputError("compare takes what calibrate or fit returns. Give one or more results.")
    labels = [_label(run) for run in runs]
    labels = (
        list(map(str, results))
        if isinstance(results, Mapping)
        else [f"{x} {labels[: i + 1].count(x)}" if labels.count(x) > 1 else x for i, x in enumerate(labels)]
    )
    steps = ("period", "score_step", "exclude", "months")
    scored = {fingerprint([run.data.flow, *map(run.settings.get, steps)]) for run in runs}
    if len(scored) > 1:
        raise InputError(
            "The results are of different flows or periods, so their scores cannot be compared. Give results of one."
        )
    validate = validate or next((r.settings["validate"] for r in runs if r.settings["validate"]), None)
    period, rows = "calibration" if validate is None else "validation", []
    assessments = {label: Assessment.of(result, validate, draws) for label, result in zip(labels, runs, strict=True)}
    by_label = dict(zip(labels, runs, strict=True))
    evidences, left_out = comparable_evidences({k: run for k, run in by_label.items() if isinstance(run, Result)})
    for label, a in assessments.items():
        if not a.scores[period]:
            raise InputError(f"The {period} period has no observed flow to compare with. Choose one that has.")
        shape = _shape_errors(a.predictions[period], a.result._window().dt(a.result.data))
        row = {"run": label, "converged": a.result.converged}
        rows.append(row | a.scores[period] | shape | evidences.get(label, {}))
    return Comparison(pd.DataFrame(rows).set_index("run"), period, by_label, assessments, tuple(left_out))
