"""Several calibrated models, combined into one prediction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax._version import __version__
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_periods
from hydrojax.data.window import Window
from hydrojax.engine.random import generator, raw_key
from hydrojax.files import tree_bytes
from hydrojax.registry import to_plain
from hydrojax.residuals.predictive.errors import PredictiveErrors
from hydrojax.results import storage, tables
from hydrojax.results.predictor import Flows, Predictor
from hydrojax.results.result import Result, conditions_of

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Predictor):
    """What `fit` returns and `load` reads back.

    Attributes:
        results: each model's own `Result`, by the model's label.
        reasons: why these models were chosen, in plain words.
        converged: whether the calibration of every model has converged.
        warnings: doubts about the combined prediction. Those about one model's parameters are in its result.
        settings: the periods, the warm-up, the scored step and the seed, as plain data.
        data: the whole record.
        version: the version of hydrojax that made it.
    """

    results: dict[str, Result]
    reasons: list[str]
    converged: bool
    warnings: list[str]
    settings: dict[str, Any]
    data: Catchment
    _errors: PredictiveErrors
    version: str = __version__

    def __repr__(self) -> str:
        return f"Fit({self._headline()})"

    @property
    def weights(self) -> dict[str, float]:
        """The share of each model in their mean, which the prediction then corrects for flow, rain and season."""
        return dict(zip(self.results, self._errors.scale.weights.tolist(), strict=True))

    def parameters(self) -> pd.DataFrame:
        """The `parameters` of each model's result, one below the other, indexed by model and parameter."""
        return pd.concat({label: result.parameters() for label, result in self.results.items()}, names=["model"])

    def _headline(self) -> str:
        combined = ", combined" if len(self.results) > 1 else ""
        return f"{', '.join(self.results)}{combined}: {'converged' if self.converged else 'NOT converged'}"

    def _model_table(self) -> pd.DataFrame:
        """Each model's weight, and the scores of its best run alone in calibration."""
        rows = {}
        for label, result in self.results.items():
            scores = tables.show_scores(result._best_scores(result._window()))
            rows[label] = {"weight": f"{self.weights[label]:.2f}"}
            rows[label] |= {f"{name} alone": scores[name] for name in ("NSE", "KGE", "volume bias")}
        return pd.DataFrame.from_dict(rows, orient="index")

    def _summary(self, warnings: list[str], scores: str = "") -> str:
        lines = [self._headline(), show_periods(self.settings["period"])]
        lines += tables.bullets(self.reasons, "Why these models:")
        lines += ["", self._model_table().to_string()]
        lines += ["", scores] if scores else []
        return "\n".join(lines + tables.bullets(warnings))

    def _forcing_used(self) -> set[str]:
        return {name for result in self.results.values() for name in result._forcing_used()}

    def _best_flow(self, data: Catchment, window: Window) -> Float[np.ndarray, " time"]:
        return self._errors.expected(conditions_of(self.results.values(), data, window))

    def _flows(self, data: Catchment, window: Window, draws: int, seed: int) -> Flows:
        members = np.zeros((draws, len(window.time(data))))
        for label, result in self.results.items():
            members += self.weights[label] * result._posterior_flows(data, window, draws, seed)[1][:-1]
        conditions = conditions_of(self.results.values(), data, window)
        noisy = self._errors.draw(conditions, members, generator(raw_key(seed, 1)))
        return Flows(noisy, members, self._errors.expected(conditions))

    def _file_content(self) -> bytes:
        header = {name: getattr(self, name) for name in ("reasons", "converged", "warnings", "settings")}
        header |= {"made_by": self.version, "predictive_errors": to_plain(self._errors), "results": {}}
        groups = storage.data_groups(self.data, self._window())
        for number, (label, result) in enumerate(self.results.items(), 1):
            header["results"][label] = storage.result_header(result)
            groups |= {f"model{number}_{name}": group for name, group in storage.draw_groups(result).items()}
        return tree_bytes("fit", FORMAT_VERSION, header, groups)


def stored_results(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> dict[str, tuple[dict, dict]]:
    """From the opened file of a fit, the header and the groups that each model's result would have alone."""
    found = {}
    for number, (label, own_header) in enumerate(header["results"].items(), 1):
        found[label] = own_header, {name.removeprefix(f"model{number}_"): group for name, group in groups.items()}
    return found


def stored_fit(header: dict[str, Any], results: dict[str, Result]) -> Fit:
    """The fit that an opened file's `header` describes."""
    plain = {name: header[name] for name in ("reasons", "converged", "warnings", "settings")}
    errors = PredictiveErrors.from_plain(header["predictive_errors"])
    return Fit(results, **plain, data=next(iter(results.values())).data, _errors=errors, version=header["made_by"])
