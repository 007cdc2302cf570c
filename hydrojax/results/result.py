"""The outcome of a calibration."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax._version import __version__
from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.criteria.internal import error_model_of
from hydrojax.data.catchment import Catchment
from hydrojax.data.window import Window
from hydrojax.engine.random import generator, raw_key
from hydrojax.models.assembly import forcing_of
from hydrojax.models.base import Model
from hydrojax.models.catalogue import restore_model
from hydrojax.parameters import FIXED_ATTRIBUTE
from hydrojax.registry import restore
from hydrojax.residuals.base import ErrorModel, add_noise
from hydrojax.residuals.predictive.errors import Draws, PredictiveErrors
from hydrojax.residuals.predictive.predictors import Conditions
from hydrojax.results import inference_data, storage, tables
from hydrojax.results.prediction import REFERENCE_MEMBERS, member_flows, shifted_flow, single_flow, stand_in
from hydrojax.results.predictor import Flows, Predictor

if TYPE_CHECKING:
    from arviz import InferenceData


@dataclass(frozen=True, eq=False, repr=False)
class Result(Predictor):
    """What `calibrate` returns and `load` reads back.

    Attributes:
        best: every parameter, the fixed ones too. After a sampler it is the mode of the posterior.
        best_value: the criterion at `best`.
        converged: whether every check on the method passed. If not, `warnings` says which failed.
        warnings: all doubts about the result, in plain words.
        posterior: equally weighted draws, `chain` × `draw`; None after an optimiser.
        sample_stats: the criterion at each draw, and what else the method records.
        prior: draws of the prior.
        diagnostics: the method's own figures, such as `rhat`, `ess`, `log_evidence` and `evaluations`.
        settings: the model, criterion, method, periods, priors and seed, as plain data.
        data: the whole record.
        version: the version of hydrojax that made it.
    """

    best: dict[str, float]
    best_value: float
    converged: bool
    warnings: list[str]
    posterior: xr.Dataset | None
    sample_stats: xr.Dataset | None
    prior: xr.Dataset
    diagnostics: dict[str, Any]
    settings: dict[str, Any]
    data: Catchment
    version: str = __version__
    _parameters: dict[str, dict[str, Any]] = field(default_factory=dict)  # Unit, meaning, bounds and scale.
    _stand_in: dict[str, Any] | None = None
    _model: Model | None = None
    _criterion: Criterion | None = None
    _errors: PredictiveErrors | None = None  # If they were learnt from the residuals.

    def __post_init__(self) -> None:
        if self.posterior is not None:  # So that the posterior alone is enough for `simulate`.
            self.posterior.attrs[FIXED_ATTRIBUTE] = json.dumps(self.settings["fixed"])

    def __repr__(self) -> str:
        return f"Result({tables.headline(self)})"

    @property
    def model(self) -> Model:
        return self._model or restore_model(self.settings["model"])

    @property
    def criterion(self) -> Criterion:
        return self._criterion or restore(CRITERIA, self.settings["criterion"])

    def parameters(self) -> pd.DataFrame:
        """A row for each parameter: its best value, its bounds, and its posterior's moments and quantiles."""
        return tables.parameter_table(self)

    def to_arviz(self, draws: int = 1000, seed: int = 0) -> "InferenceData | xr.DataTree":
        """The posterior with its predicted flows, for ArviZ's `plot_ppc`, `loo` and the like. It needs ArviZ.

        Args:
            draws: about how many are kept, evenly from each chain. For R-hat and the like, use all of `posterior`.
            seed: of the noise of the predicted flows.

        Returns:
            ArviZ's own container: an InferenceData, or from ArviZ 1.0 on a DataTree. `posterior_predictive` and
            `observed_data` have `flow` in mm per step, on the observed steps of the calibration. Under `btl` and
            `generalized`, `log_likelihood` has the log density of each flow given the earlier ones.
        """
        return inference_data.for_arviz(inference_data.tree_of(self, draws, seed))

    def _doubts(self) -> list[str]:
        rough = "After an optimiser on a score the errors are only a rough guide. For design, calibrate on robust."
        return super()._doubts() + ([rough] if self._stand_in else [])

    def _forcing_used(self) -> set[str]:
        return set(forcing_of(self.model, self.data))

    def _summary(self, warnings: list[str], scores: str = "") -> str:
        return tables.summary(self, warnings, scores)

    def _file_content(self) -> bytes:
        return storage.result_bytes(self)

    def _noise(self) -> tuple[ErrorModel | None, dict[str, float]]:
        """The error model of predictions, and the values of any parameters that `best` lacks."""
        if self._stand_in:
            return stand_in(self._stand_in["transform"]), self._stand_in["parameters"]
        return error_model_of(self.criterion), {}

    def _shifted(self, flow: np.ndarray) -> np.ndarray:
        if self._stand_in:  # The criterion is a score, which may be the user's own and not at hand.
            return flow
        return shifted_flow(error_model_of(self.criterion), self.best, flow, self.data.signed_flow)

    def _best_flow(self, data: Catchment, window: Window) -> Float[np.ndarray, " time"]:
        return self._shifted(single_flow(self.model, data, window, self.best)[0])

    def _posterior_draws(self) -> dict[str, np.ndarray]:
        """Each free parameter's draws, with the chains joined. An optimiser leaves none."""
        return {} if self.posterior is None else {str(name): x.values.ravel() for name, x in self.posterior.items()}

    def _posterior_flows(
        self, data: Catchment, window: Window, draws: int, seed: int
    ) -> tuple[dict[str, np.ndarray], Float[np.ndarray, "run time"]]:
        """Random draws of the parameters, and their flows. The best run rides along as one more, the last."""
        if not (posterior := self._posterior_draws()):
            return {}, np.tile(single_flow(self.model, data, window, self.best)[0], (draws + 1, 1))
        total = len(next(iter(posterior.values())))
        picks = np.resize(generator(raw_key(seed, 0)).permutation(total), draws)
        members = {name: values[picks] for name, values in posterior.items()}
        joined = {name: np.append(values, self.best[name]) for name, values in members.items()}
        return members, member_flows(self.model, data, window, self.best, joined)

    def _mean_flow(self, data: Catchment, window: Window) -> Float[np.ndarray, " time"]:
        """The mean over a fixed choice of the posterior's draws, from the start of the warm-up."""
        if not (posterior := self._posterior_draws()):
            return single_flow(self.model, data, window.with_warmup(), self.best)[0]
        members = {name: x[np.arange(REFERENCE_MEMBERS) * len(x) // REFERENCE_MEMBERS] for name, x in posterior.items()}
        return member_flows(self.model, data, window.with_warmup(), self.best, members).mean(axis=0)

    def _with_noise(
        self, data: Catchment, window: Window, members: dict[str, np.ndarray], flows: Draws, seed: int
    ) -> Draws | None:
        """The `flows` of these `members` as a gauge might show them; None if there is no model of the residuals."""
        if self._errors is not None:
            return self._errors.draw(conditions_of([self], data, window), flows, generator(raw_key(seed, 1)))
        error_model, values = self._noise()
        if error_model is None:
            return None
        noisy = add_noise(error_model, self.best | values, members, flows, raw_key(seed, 1))
        return noisy if self.data.signed_flow else np.maximum(noisy, 0.0)

    def _flows(self, data: Catchment, window: Window, draws: int, seed: int) -> Flows:
        members, flows = self._posterior_flows(data, window, draws, seed)
        return Flows(self._with_noise(data, window, members, flows[:-1], seed), flows[:-1], self._shifted(flows[-1]))


def conditions_of(results: Iterable[Result], data: Catchment, window: Window) -> Conditions:
    """What the predictive errors of these calibrated models depend on, over a window of `data`."""
    whole = window.with_warmup()
    flows = np.array([result._mean_flow(data, window) for result in results])
    day_of_year = whole.time(data).day_of_year.to_numpy()
    return Conditions(flows, whole.totals(data.precip), day_of_year, window.dt(data), window.skip)
