"""The default criterion: a least-squares fit that keeps the water balance, weighted as far as the record warrants."""

from dataclasses import replace
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from hydrojax.criteria.base import LIKELIHOOD, Streaming, check_fixed, check_record, transform_field
from hydrojax.engine.members import namespace
from hydrojax.engine.timeloop import Fold
from hydrojax.errors import InputError, check_number
from hydrojax.residuals.base import Params
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Transform

DAYS_PER_YEAR = 365.25
VOLUME_WEIGHT = 5.0
# A record shorter than this many years is cut into this many blocks, which stand in for years.
_FEWEST_BLOCKS = 6
# However the years differ, a record counts as at least this many independent observations.
_SMALLEST_SAMPLE = 8.0
# An MSE below this share of the mean square of the flows counts as that. Else noise-free flows have no posterior.
_SMALLEST_ERROR = 1e-8


def _positive_array(value: float) -> np.ndarray:
    """An array, not a float, so that another value does not cause a new compilation."""
    check_number("independent_per_year", np.asarray(value)[()], 1e-6)
    return np.asarray(value, dtype=float)


class Robust(Streaming):
    """A likelihood for real rivers, whose errors follow no simple law. It is the default.

    Its logarithm is −(n/2)·(ln MSE + volume_weight·bias²). MSE is the mean squared error of the transformed flows,
    bias is Σsim/Σobs − 1, and n is the number of independent observations that the record is worth. It is not a
    density of the flows, so the posterior is a generalised one: it says how much the best parameters would differ
    had other years been observed. It gives no evidence.

    Attributes:
        transform: applied to both flows before their errors are squared.
        volume_weight: at the default, a volume error of 10 % costs as much as a rise of 5 % in the MSE.
        independent_per_year: n for each year of observed flow.
        adapt: let `calibrate` correct `independent_per_year` before it samples, from how much the years disagree
            about the parameters.
    """

    name = "robust"
    kind: ClassVar[str] = LIKELIHOOD
    transform: Transform = transform_field("sqrt")
    volume_weight: float = VOLUME_WEIGHT
    independent_per_year: np.ndarray = eqx.field(default=20.0, converter=_positive_array)
    adapt: bool = True

    def __check_init__(self) -> None:
        check_fixed(self.transform)
        check_number("volume_weight", self.volume_weight, 0)

    def _prepare(self, observed: Observed, precip: np.ndarray | None = None, time: object = None) -> Observed:
        if observed.values.size and observed.values.min() < 0:
            raise InputError("robust cannot take negative flows. Use btl or bsl with the transform 'none'.")
        check_record(self, observed, fewest=5 * _FEWEST_BLOCKS)
        return observed

    def _loss(self, observed: Observed, mean_square: ArrayLike, volume_ratio: ArrayLike) -> Array:
        xp = namespace(mean_square)
        smallest = _SMALLEST_ERROR * observed.mean(self.transform.forward(observed.flow) ** 2)
        return xp.log(xp.maximum(mean_square, smallest)) + self.volume_weight * (volume_ratio - 1) ** 2

    def _sample_size(self, observed: Observed) -> Array:
        """The n of the likelihood."""
        return self.independent_per_year * observed.mask.sum() * observed.dt / DAYS_PER_YEAR

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        def update(sums: tuple[Array, Array], row: tuple[Array, Array], sim: Array) -> tuple[Array, Array]:
            (squares, volume), (transformed, seen) = sums, row
            error = self.transform.forward(sim) - transformed
            return squares + jnp.where(seen, error**2, 0.0), volume + jnp.where(seen, sim, 0.0)

        def finish(sums: tuple[Array, Array]) -> Array:
            mean_square, mean_flow = (total / prepared.mask.sum() for total in sums)
            loss = self._loss(prepared, mean_square, mean_flow / prepared.mean(prepared.flow))
            return -self._sample_size(prepared) / 2 * loss

        return Fold((0.0, 0.0), (self.transform.forward(prepared.flow), prepared.mask), update, finish)


def reweighted(criterion: Robust, observed: Observed, flows: Float[np.ndarray, "draw time"], free: int) -> Robust:
    """The criterion with the weight at which its posterior is as wide as the differences between years warrant.

    Near its peak a log-likelihood is a quadratic with curvature H, and the posterior's covariance is H⁻¹. The
    covariance of the best fit between samples of years is H⁻¹JH⁻¹, where J is that of the slope. The two agree on
    average over the d parameters once the likelihood is raised to the power d/trace(H⁻¹J).

    No derivative is needed. Over draws of the posterior, the variance of the log-likelihood is d/2. The variance of
    its change when a year is left out gives the trace, by the jackknife.

    Args:
        criterion: with the weight under which the draws were made.
        observed: the scored flows.
        flows: the simulated flows of draws from the posterior.
        free: the number of free parameters, which d cannot exceed however skewed the posterior is.
    """
    obs, sims = observed.values, flows[:, observed.mask]
    years = len(obs) * observed.dt / DAYS_PER_YEAR
    sample_size = float(criterion._sample_size(observed))
    blocks = max(round(years), _FEWEST_BLOCKS)
    starts = np.arange(blocks) * len(obs) // blocks

    def without_each_block(series: np.ndarray) -> np.ndarray:
        return series.sum(axis=-1, keepdims=True) - np.add.reduceat(series, starts, axis=-1)

    squares = (criterion.transform.forward(sims) - criterion.transform.forward(obs)) ** 2
    whole = criterion._loss(observed, squares.mean(axis=1), sims.sum(axis=1) / obs.sum())
    # An ephemeral river may have all its flow in one block.
    volumes_left = np.maximum(without_each_block(obs), obs.sum() / blocks)
    mean_squares = without_each_block(squares) / without_each_block(np.ones(len(obs)))
    partial = criterion._loss(observed, mean_squares, without_each_block(sims) / volumes_left)
    changes = sample_size / 2 * (partial - partial.mean(axis=1, keepdims=True))
    trace = (blocks - 1) / blocks * float(changes.var(axis=0).sum())
    if not trace > 0:  # The free parameters have no effect.
        return criterion
    determined = min(2 * float(np.var(sample_size / 2 * whole)), free)
    sample_size *= determined / trace
    return replace(criterion, independent_per_year=np.clip(sample_size, _SMALLEST_SAMPLE, len(obs)) / years)
