"""Several calibrated models that are combined into one prediction, and the file that holds them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax._version import __version__
from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_periods
from hydrojax.data.window import Window
from hydrojax.engine.random import generator, raw_key
from hydrojax.files import tree_bytes
from hydrojax.registry import to_plain
from hydrojax.residuals.predictive.errors import PredictiveErrors
from hydrojax.results import storage
from hydrojax.results.dataset import PredictedFlows
from hydrojax.results.predictor import NOISE_STREAM, Predictor
from hydrojax.results.presenting import show_convergence
from hydrojax.results.result import Result, conditions_of
from hydrojax.results.tables import bullets, show_scores

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Predictor):
    """The calibrations of one or more models on a record, combined into one prediction.

    `fit` returns it and `load` reads it back. It predicts, scores and saves as a `Result` does. Its flow is a weighted
    mean of the models' flows, with errors that were learnt from the residuals of that mean.

    Attributes:
        results: each model's own `Result`, by the model's label.
        reasons: why these models were chosen, in plain words.
        converged: whether the calibration of every model has converged.
        warnings: doubts about the combined prediction. Those about one model's parameters are in its result.
        settings: the periods, the warm-up, the scored step and the seed, as plain data.
        data: the whole record, with the warm-up and any steps that were not calibrated.
        version: the version of hydrojax that made the fit.

    Example:
        >>> fit = hj.fit(river)  # doctest: +SKIP
        >>> fit.weights  # doctest: +SKIP
        >>> prediction = fit.predict()  # doctest: +SKIP
    """

    results: dict[str, Result]
    reasons: list[str]
    converged: bool
    warnings: list[str]
    settings: dict[str, Json]
    data: Catchment
    # The models' weights, the correction of their mean, and the errors about it.
    _errors: PredictiveErrors
    version: str = __version__

    def __repr__(self) -> str:
        return f"Fit({self._headline()})"

    @property
    def weights(self) -> dict[str, float]:
        """The share of each model in their mean, by label. A prediction corrects that for flow, rain and season."""
        return dict(zip(self.results, self._errors.scale.weights.tolist(), strict=True))

    def parameters(self) -> pd.DataFrame:
        """Make one table of the parameters of all the models.

        Returns:
            The tables of `Result.parameters`, one below the other, indexed by `model` and `parameter`.
        """
        return pd.concat({label: result.parameters() for label, result in self.results.items()}, names=["model"])

    def _headline(self) -> str:
        combined = ", combined" if len(self.results) > 1 else ""
        return f"{', '.join(self.results)}{combined}: {show_convergence(self.converged)}"

    def _model_table(self) -> pd.DataFrame:
        """Make a table, in text, of each model's weight and of the scores of its best run alone in calibration."""
        rows = {}
        for label, result in self.results.items():
            scores = show_scores(result._best_scores(result._window()))
            rows[label] = {"weight": f"{self.weights[label]:.2f}"}
            rows[label] |= {f"{heading} alone": scores[heading] for heading in ("NSE", "KGE", "volume bias")}
        return pd.DataFrame.from_dict(rows, orient="index")

    def _summary(self, warnings: list[str], scores: str = "") -> str:
        lines = [
            self._headline(),
            show_periods(self.settings["period"]),
            *bullets(self.reasons, "Why these models:"),
            "",
            self._model_table().to_string(),
        ]
        if scores:
            lines += ["", scores]
        return "\n".join(lines + bullets(warnings))

    def _forcing_used(self) -> set[str]:
        return {name for result in self.results.values() for name in result._forcing_used()}

    def _best_flow(self, data: Catchment, window: Window) -> Float[np.ndarray, " time"]:
        return self._errors.expected(conditions_of(self.results.values(), data, window))

    def _flows(self, data: Catchment, window: Window, draws: int, seed: int) -> PredictedFlows:
        mean_of_models = np.zeros((draws, len(window.time(data))))
        for label, result in self.results.items():
            mean_of_models += self.weights[label] * result._posterior_runs(data, window, draws, seed).flows
        conditions = conditions_of(self.results.values(), data, window)
        noisy = self._errors.draw(conditions, mean_of_models, generator(raw_key(seed, NOISE_STREAM)))
        return PredictedFlows(noisy, mean_of_models, best=self._errors.expected(conditions))

    def _file_content(self) -> bytes:
        # The record is stored once, and each model adds its own header and its groups of draws.
        groups = storage.data_groups(self.data, self._window())
        result_headers = {}
        for number, (label, result) in enumerate(self.results.items(), 1):
            fields = result._stored_fields()
            result_headers[label] = storage.result_header(fields)
            for name, group in storage.draw_groups(fields).items():
                groups[_group_prefix(number) + name] = group
        header = {
            "reasons": self.reasons,
            "converged": self.converged,
            "warnings": self.warnings,
            "settings": self.settings,
            "made_by": self.version,
            "predictive_errors": to_plain(self._errors),
            "results": result_headers,
        }
        return tree_bytes("fit", FORMAT_VERSION, header, groups)


def _group_prefix(number: int) -> str:
    """Give the start of the names of one model's groups in the file. Models are numbered from 1."""
    return f"model{number}_"


class StoredResult(NamedTuple):
    """The header and the groups that one model's result would have in a file of its own."""

    header: dict[str, Json]
    groups: dict[str, xr.Dataset]


def stored_results(header: Mapping[str, Json], groups: Mapping[str, xr.Dataset]) -> dict[str, StoredResult]:
    """Split the opened file of a fit into the result of each model, by label. They share the groups of the data."""
    results = {}
    for number, (label, result_header) in enumerate(header["results"].items(), 1):
        result_groups = {name.removeprefix(_group_prefix(number)): group for name, group in groups.items()}
        results[label] = StoredResult(result_header, result_groups)
    return results


def stored_fit(header: Mapping[str, Json], results: dict[str, Result]) -> Fit:
    """Rebuild a fit from the `header` of its opened file, and from the `results` that were read from that."""
    return Fit(
        results,
        reasons=header["reasons"],
        converged=header["converged"],
        warnings=header["warnings"],
        settings=header["settings"],
        _errors=PredictiveErrors.from_plain(header["predictive_errors"]),
        data=next(iter(results.values())).data,
        version=header["made_by"],
    )
