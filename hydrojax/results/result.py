"""The outcome of calibrating one model."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hydrojax._version import __version__
from hydrojax.annotations import Json
from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.criteria.internal import error_model_of
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_periods
from hydrojax.data.window import Window
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count
from hydrojax.limits import MAX_DRAWS
from hydrojax.models.assembly import forcing_of
from hydrojax.models.base import Model
from hydrojax.models.catalogue import restore_model
from hydrojax.parameters import FIXED_ATTRIBUTE
from hydrojax.registry import restore_from_spec
from hydrojax.residuals.base import ErrorModel, add_noise
from hydrojax.residuals.predictive.errors import PredictiveErrors
from hydrojax.residuals.predictive.predictors import Conditions
from hydrojax.results import inference_data, presenting, storage
from hydrojax.results.dataset import PredictedFlows, check_size
from hydrojax.results.prediction import (
    REFERENCE_MEMBERS,
    ParameterDraws,
    StandInErrors,
    joined_chains,
    member_flows,
    shifted_flow,
    single_flow,
    stand_in_error_model,
)
from hydrojax.results.predictor import NOISE_STREAM, PARAMETER_STREAM, Predictor
from hydrojax.results.tables import bullets

if TYPE_CHECKING:
    from arviz import InferenceData


class PosteriorRuns(NamedTuple):
    """Runs of the model over the scored steps, without the noise of the residuals.

    Attributes:
        parameters: the free parameters of each draw. It is empty after an optimiser.
        flows: the flow of each draw. After an optimiser, each is that of the best parameters.
        best_flow: the flow of the best parameters.
    """

    parameters: ParameterDraws
    flows: Float[np.ndarray, "draw time"]
    best_flow: Float[np.ndarray, " time"]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Predictor):
    """One calibrated model: its best parameters, their posterior if a sampler was used, and the checks on them.

    `calibrate` returns it and `load` reads it back. Look at `converged` and `warnings` first, or print `summary()`.
    Then `predict` gives flows with their uncertainty, and `write_report` makes a page.

    Attributes:
        best: the best value of every parameter by name, the fixed ones too. After a sampler it is the mode of the
            posterior, and after ABC the most central of the closest tenth of the particles.
        best_value: the value of the criterion at `best`.
        converged: whether every check on the method passed. If not, `warnings` says which failed.
        warnings: all doubts about the result, in plain words.
        posterior: equally weighted draws of each free parameter, `chain` × `draw`. It is None after an optimiser.
        sample_stats: the criterion at each draw of the posterior, and what else the method records. It is None after an
            optimiser.
        prior: draws of each free parameter from its prior, as one chain.
        diagnostics: the method's own figures by name, such as `rhat`, `ess`, `log_evidence` and `evaluations`.
        settings: the model, criterion, method, periods, priors and seed, as plain data.
        data: the whole record, with the warm-up and any steps that were not calibrated.
        version: the version of hydrojax that made the result.

    Example:
        >>> result = hj.calibrate(hj.Problem("gr4j", river, "kge"))  # doctest: +SKIP
        >>> print(result.summary())  # doctest: +SKIP
        >>> flow = hj.simulate("gr4j", result.best, river)  # doctest: +SKIP
    """

    best: dict[str, float]
    best_value: float
    converged: bool
    warnings: list[str]
    posterior: xr.Dataset | None
    sample_stats: xr.Dataset | None
    prior: xr.Dataset
    diagnostics: dict[str, Json]
    settings: dict[str, Json]
    data: Catchment
    version: str = __version__
    _parameters: presenting.ParameterDescriptions = field(default_factory=dict)
    # Rough errors for the bands, if the criterion is a score.
    _stand_in: StandInErrors | None = None
    # The model and the criterion themselves, if they are at hand. Otherwise they are rebuilt from `settings`.
    _model: Model | None = None
    _criterion: Criterion | None = None
    # The errors of the bands, if they were learnt from the residuals after the calibration.
    _errors: PredictiveErrors | None = None

    def __post_init__(self) -> None:
        # The posterior carries the fixed values, so that it alone is enough for `simulate`.
        if self.posterior is not None:
            self.posterior.attrs[FIXED_ATTRIBUTE] = json.dumps(self.settings["fixed"])

    def __repr__(self) -> str:
        return f"Result({self._headline()})"

    @property
    def model(self) -> Model:
        """The model that was calibrated. A loaded result has a model of your own only if you passed it to `load`."""
        return self._model or restore_model(self.settings["model"])

    @property
    def criterion(self) -> Criterion:
        """The criterion of the calibration. A loaded result has one of your own only if you passed it to `load`."""
        return self._criterion or restore_from_spec(CRITERIA, self.settings["criterion"])

    def parameters(self) -> pd.DataFrame:
        """Make a table of the parameters, with their uncertainty if a sampler was used.

        Returns:
            A row for each parameter, with its `unit`, its `best` value, its bounds `low` and `high`, and whether it was
            `fixed`. After a sampler there are also the posterior's `mean`, `sd`, `median` and 95 % interval from `q025`
            to `q975`, and `rhat` and `ess` if the method gives them.
        """
        return presenting.parameter_table(self._parameters, self.best, self.posterior, self.diagnostics)

    def to_arviz(self, draws: int = 1000, seed: int = 0) -> "InferenceData | xr.DataTree":
        """Export the posterior with its predicted flows, for ArviZ's `plot_ppc`, `loo` and the like.

        Args:
            draws: about how many draws are kept, evenly from each chain. The default is 1,000. For R-hat and the like,
                use all of `posterior` instead.
            seed: the seed of the noise of the predicted flows. The default is 0.

        Returns:
            ArviZ's own container, which is an InferenceData, or from ArviZ 1.0 on a DataTree. `posterior_predictive`
            and `observed_data` have `flow` in mm per step, on the observed steps of the calibration. Under `btl` and
            `generalized`, `log_likelihood` has the log density of each flow given the earlier ones.

        Raises:
            InputError: if the result is an optimiser's, or ArviZ is not installed.
        """
        check_count("draws", draws, 1, MAX_DRAWS)
        if self.posterior is None or self.sample_stats is None:
            raise InputError(
                "An optimiser gives no posterior for ArviZ. Calibrate on a likelihood with a sampler, such as smc."
            )
        kept = inference_data.thinning(self.posterior, draws)
        posterior = self.posterior.isel(kept)
        window = self._window()
        check_size(posterior.sizes["chain"] * posterior.sizes["draw"], window)
        members = joined_chains(posterior)
        flows = member_flows(self.model, self.data, window, self.best, members)
        noisy = self._with_noise(self.data, window, members, flows, seed)

        flow_groups = inference_data.FlowGroups(posterior, self.data, window)
        groups = {"posterior": posterior, "sample_stats": self.sample_stats.isel(kept), "prior": self.prior}
        groups |= flow_groups.predicted_and_observed(flows if noisy is None else noisy)
        if inference_data.has_pointwise_likelihood(self.criterion):
            groups["log_likelihood"] = flow_groups.log_likelihood(self.criterion, self.settings["fixed"], flows)
        return inference_data.for_arviz(groups)

    def _headline(self) -> str:
        model, criterion, method = (self.settings[part]["name"] for part in ("model", "criterion", "method"))
        convergence = presenting.show_convergence(self.converged)
        return f"{model} by {method}: {criterion} = {self.best_value:.6g}, {convergence}"

    def _summary(self, warnings: list[str], scores: str = "") -> str:
        lines = [
            self._headline(),
            f"{show_periods(self.settings['period'])}, {self.diagnostics['evaluations']:,} model runs",
            "",
            *presenting.parameter_lines(self.parameters()),
            *presenting.diagnostic_lines(self.diagnostics),
        ]
        if scores:
            lines += ["", scores]
        return "\n".join(lines + bullets(warnings))

    def _prediction_warnings(self) -> list[str]:
        warnings = super()._prediction_warnings()
        if self._stand_in:
            warnings.append(
                "After an optimiser on a score the errors are only a rough guide. For design, calibrate on robust."
            )
        return warnings

    def _forcing_used(self) -> set[str]:
        return set(forcing_of(self.model, self.data))

    def _stored_fields(self) -> storage.ResultFields:
        """Collect the fields that a file holds, which are all but the model and the criterion themselves."""
        return storage.ResultFields(
            best=self.best,
            best_value=self.best_value,
            converged=self.converged,
            warnings=self.warnings,
            posterior=self.posterior,
            sample_stats=self.sample_stats,
            prior=self.prior,
            diagnostics=self.diagnostics,
            settings=self.settings,
            data=self.data,
            version=self.version,
            _parameters=self._parameters,
            _stand_in=self._stand_in,
            _errors=self._errors,
        )

    def _file_content(self) -> bytes:
        return storage.result_bytes(self._stored_fields(), self._window())

    def _noise_model(self) -> tuple[ErrorModel | None, dict[str, float]]:
        """Give the error model of predictions, and the values of any of its parameters that `best` lacks."""
        if self._stand_in:
            return stand_in_error_model(self._stand_in), self._stand_in["parameters"]
        return error_model_of(self.criterion), {}

    def _with_error_mean(self, flow: Float[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
        """Shift a run of the best parameters by the mean of the criterion's error model, if it has one."""
        if self._stand_in:  # The criterion is a score, which may be the user's own and not at hand.
            return flow
        return shifted_flow(error_model_of(self.criterion), self.best, flow, self.data.signed_flow)

    def _best_flow(self, data: Catchment, window: Window) -> Float[np.ndarray, " time"]:
        return self._with_error_mean(single_flow(self.model, data, window, self.best).flow)

    def _posterior_draws(self) -> ParameterDraws:
        """List each free parameter's draws, with the chains joined. An optimiser leaves none."""
        return {} if self.posterior is None else joined_chains(self.posterior)

    def _posterior_runs(self, data: Catchment, window: Window, draws: int, seed: int) -> PosteriorRuns:
        """Run so many random draws of the posterior. None is taken a second time before all have been taken once."""
        posterior = self._posterior_draws()
        if posterior:
            available = len(next(iter(posterior.values())))
            shuffled = generator(raw_key(seed, PARAMETER_STREAM)).permutation(available)
            chosen = np.resize(shuffled, draws)
            members = {name: values[chosen] for name, values in posterior.items()}
            # The best parameters are run as one more member, the last, so that they need no program of their own.
            members_and_best = {name: np.append(values, self.best[name]) for name, values in members.items()}
            flows = member_flows(self.model, data, window, self.best, members_and_best)
        else:
            members = {}
            flows = np.tile(single_flow(self.model, data, window, self.best).flow, (draws + 1, 1))
        return PosteriorRuns(members, flows=flows[:-1], best_flow=flows[-1])

    def _mean_flow(self, data: Catchment, window: Window) -> Float[np.ndarray, " time"]:
        """Average the flow over evenly spaced draws of the posterior, from the start of the warm-up."""
        posterior = self._posterior_draws()
        if not posterior:
            return single_flow(self.model, data, window.with_warmup(), self.best).flow
        members = {
            name: values[np.arange(REFERENCE_MEMBERS) * len(values) // REFERENCE_MEMBERS]
            for name, values in posterior.items()
        }
        return member_flows(self.model, data, window.with_warmup(), self.best, members).mean(axis=0)

    def _with_noise(
        self, data: Catchment, window: Window, members: ParameterDraws, flows: Float[np.ndarray, "draw time"], seed: int
    ) -> Float[np.ndarray, "draw time"] | None:
        """Add residuals to the `flows` of these `members`, or give None if there is no model of the residuals."""
        key = raw_key(seed, NOISE_STREAM)
        if self._errors is not None:
            return self._errors.draw(conditions_of([self], data, window), flows, generator(key))
        error_model, error_values = self._noise_model()
        if error_model is None:
            return None
        noisy = add_noise(error_model, self.best | error_values, members, flows, key)
        return noisy if self.data.signed_flow else np.maximum(noisy, 0.0)

    def _flows(self, data: Catchment, window: Window, draws: int, seed: int) -> PredictedFlows:
        runs = self._posterior_runs(data, window, draws, seed)
        return PredictedFlows(
            noisy=self._with_noise(data, window, runs.parameters, runs.flows, seed),
            model=runs.flows,
            best=self._with_error_mean(runs.best_flow),
        )


def conditions_of(results: Iterable[Result], data: Catchment, window: Window) -> Conditions:
    """Gather what learnt errors depend on over a window of `data`: each model's mean flow, the rain and the season."""
    with_warmup = window.with_warmup()
    flows = np.array([result._mean_flow(data, window) for result in results])
    day_of_year = with_warmup.time(data).day_of_year.to_numpy()
    return Conditions(flows, with_warmup.totals(data.precip), day_of_year, window.dt(data), window.skip)
