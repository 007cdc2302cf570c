"""The default criterion: a least-squares fit that keeps the water balance, weighted as far as the record warrants."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Bool, Float, Scalar

from hydrojax.annotations import AnyArray, Converted
from hydrojax.criteria.base import LIKELIHOOD, Streaming, check_fixed, check_record
from hydrojax.criteria.fields import TransformField, converted_field, transform_field
from hydrojax.data.times import DAYS_PER_YEAR
from hydrojax.engine.timeloop import Fold
from hydrojax.engine.trees import array_namespace
from hydrojax.errors import InputError, check_number
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Params

VOLUME_WEIGHT = 5.0
# A record shorter than this many years is cut into this many blocks, which stand in for years.
_FEWEST_BLOCKS = 6
_FEWEST_STEPS_PER_BLOCK = 5
# However the years differ, a record counts as at least this many independent observations.
_SMALLEST_SAMPLE = 8.0
# An MSE below this share of the mean square of the flows counts as that. Else noise-free flows have no posterior.
_SMALLEST_ERROR = 1e-8


def _checked_independent_per_year(value: float | np.ndarray) -> Float[np.ndarray, ""]:
    """The option as an array and not a float, so that another value does not cause a new compilation."""
    check_number("independent_per_year", np.asarray(value)[()], 1e-6)
    return np.asarray(value, dtype=float)


class _RobustSums(NamedTuple):
    """The sums over the observed steps so far: of the squared errors, and of the simulated flow."""

    squared_error: Scalar | float
    volume: Scalar | float


class Robust(Streaming):
    """A likelihood for real rivers, whose errors follow no simple law. It is the default.

    Choose it for parameters with an honest uncertainty, unless you need a density of the flows. Its logarithm is::

        −(n/2)·(ln MSE + volume_weight·bias²)

    MSE is the mean squared error of the transformed flows, bias is Σsim/Σobs − 1, and n is the number of independent
    observations that the record is worth.

    It is not a density of the flows, so the posterior is a generalised one: it says how much the best parameters would
    differ had other years been observed. It gives no evidence. It needs at least 30 observed flows, none negative.

    Attributes:
        transform: what is applied to both flows before their errors are squared: "none", "sqrt" (the default),
            "log:OFFSET", "boxcox:LAMBDA" or "boxcox:LAMBDA:OFFSET", with the offset in mm per step.
        volume_weight: how much the water balance counts. At the default of 5, a volume error of 10 % costs as much as a
            rise of 5 % in the MSE.
        independent_per_year: what each year of observed flow adds to n. The default is 20.
        adapt: whether `calibrate` may correct `independent_per_year` before it samples, from how much the years
            disagree about the parameters. The default is True.

    Example:
        >>> problem = hj.Problem("gr4j", river, hj.criteria.Robust(volume_weight=10))
    """

    name = "robust"
    kind = LIKELIHOOD
    transform: TransformField = transform_field("sqrt")
    volume_weight: float = VOLUME_WEIGHT
    independent_per_year: Converted[float | np.ndarray, np.ndarray] = converted_field(
        20.0, _checked_independent_per_year
    )
    adapt: bool = True

    def __check_init__(self) -> None:
        check_fixed(self.transform)
        check_number("volume_weight", self.volume_weight, 0)

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> Observed:
        if observed.values.size and observed.values.min() < 0:
            raise InputError("robust cannot take negative flows. Use btl or bsl with the transform 'none'.")
        check_record(self, observed, fewest=_FEWEST_STEPS_PER_BLOCK * _FEWEST_BLOCKS)
        return observed

    def _loss(self, observed: Observed, mean_squared_error: AnyArray, volume_ratio: AnyArray) -> AnyArray:
        """The bracket of the likelihood, ln MSE + volume_weight·bias², where `volume_ratio` is Σsim/Σobs."""
        xp = array_namespace(mean_squared_error)
        smallest = _SMALLEST_ERROR * observed.mean(self.transform.forward(observed.flow) ** 2)
        return xp.log(xp.maximum(mean_squared_error, smallest)) + self.volume_weight * (volume_ratio - 1) ** 2

    def _sample_size(self, observed: Observed) -> Float[AnyArray, ""]:
        """The n of the likelihood: how many independent observations the record is worth."""
        return self.independent_per_year * observed.mask.sum() * observed.dt / DAYS_PER_YEAR

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        def update(sums: _RobustSums, row: tuple[Scalar, Bool[Array, ""]], sim: Scalar) -> _RobustSums:
            transformed_obs, is_observed = row
            error = self.transform.forward(sim) - transformed_obs
            return _RobustSums(
                squared_error=sums.squared_error + jnp.where(is_observed, error**2, 0.0),
                volume=sums.volume + jnp.where(is_observed, sim, 0.0),
            )

        def finish(sums: _RobustSums) -> Scalar:
            mean_squared_error = sums.squared_error / prepared.mask.sum()
            mean_flow = sums.volume / prepared.mask.sum()
            loss = self._loss(prepared, mean_squared_error, mean_flow / prepared.mean(prepared.flow))
            return jnp.asarray(-self._sample_size(prepared) / 2 * loss)

        rows = (self.transform.forward(prepared.flow), prepared.mask)
        return Fold(_RobustSums(squared_error=0.0, volume=0.0), rows, update, finish)


def reweighted(criterion: Robust, observed: Observed, flows: Float[np.ndarray, "draw time"], free: int) -> Robust:
    """The criterion with the weight at which its posterior is as wide as the differences between years warrant.

    Near its peak a log-likelihood is a quadratic with curvature H, and the posterior's covariance is H⁻¹. The
    covariance of the best fit between samples of years is H⁻¹JH⁻¹, where J is that of the slope. The two agree on
    average over the d parameters once the likelihood is raised to the power d/trace(H⁻¹J).

    No derivative is needed. Over draws of the posterior, the variance of the log-likelihood is d/2. The variance of
    its change when a year is left out gives the trace, by the jackknife.

    Args:
        criterion: the criterion, with the weight under which the draws were made.
        observed: the flows of the scored steps.
        flows: the simulated flows of draws from the posterior.
        free: the number of free parameters, which d cannot exceed however skewed the posterior is.
    """
    obs = observed.values
    sims = flows[:, observed.mask]
    years = len(obs) * observed.dt / DAYS_PER_YEAR
    sample_size = float(criterion._sample_size(observed))
    blocks = max(round(years), _FEWEST_BLOCKS)
    block_starts = np.arange(blocks) * len(obs) // blocks

    def sums_without_each_block(series: Float[np.ndarray, "*draw time"]) -> Float[np.ndarray, "*draw block"]:
        return series.sum(axis=-1, keepdims=True) - np.add.reduceat(series, block_starts, axis=-1)

    # The loss of each draw on the whole record, and then without each block.
    squared_errors = (criterion.transform.forward(sims) - criterion.transform.forward(obs)) ** 2
    whole_loss = criterion._loss(observed, squared_errors.mean(axis=1), sims.sum(axis=1) / obs.sum())
    # An ephemeral river may have all its flow in one block, so the volume that is left has a floor.
    volumes_left = np.maximum(sums_without_each_block(obs), obs.sum() / blocks)
    mean_squared_errors = sums_without_each_block(squared_errors) / sums_without_each_block(np.ones(len(obs)))
    partial_loss = criterion._loss(observed, mean_squared_errors, sums_without_each_block(sims) / volumes_left)

    changes = sample_size / 2 * (partial_loss - partial_loss.mean(axis=1, keepdims=True))
    trace = (blocks - 1) / blocks * float(changes.var(axis=0).sum())
    if not trace > 0:  # The free parameters have no effect.
        return criterion
    determined_parameters = min(2 * float(np.var(sample_size / 2 * whole_loss)), free)
    sample_size *= determined_parameters / trace
    return replace(criterion, independent_per_year=np.clip(sample_size, _SMALLEST_SAMPLE, len(obs)) / years)
