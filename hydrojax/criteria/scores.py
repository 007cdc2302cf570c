"""Scores that compare flows step by step. All use the observed steps only, on both sides."""

from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Bool, Float, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import Streaming, check_fixed, check_record
from hydrojax.criteria.fields import TransformField, converted_field
from hydrojax.engine.maths import sqrt
from hydrojax.engine.timeloop import Fold
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Params, parse_transform_of_a_score

# What one step adds to each of a score's sums, from its observed and its simulated flow.
_StepTerms: TypeAlias = Callable[[Scalar, Scalar], tuple[Scalar, ...]]

# A simulation counts as constant if its variance is within so many rounding errors of zero.
_ROUNDING_ERRORS = 1e3


class _Pointwise(Streaming):
    """A score that is a function of a few means over the observed steps, such as the mean squared error."""

    transform: TransformField = converted_field("none", parse_transform_of_a_score)

    def __check_init__(self) -> None:
        check_fixed(self.transform)

    def _fold_of_means(self, observed: Observed, terms: _StepTerms, score: Callable[..., Scalar]) -> Fold:
        """Average some terms over the observed steps, and make a score of their means.

        Args:
            observed: the observations at every step of the simulation.
            terms: gives the terms of one step as `terms(obs, sim)`, from the two transformed flows.
            score: takes the mean of each term as an argument, in the same order.
        """

        def update(sums: tuple[Scalar, ...], row: tuple[Scalar, Bool[Array, ""]], sim: Scalar) -> tuple[Scalar, ...]:
            obs, is_observed = row
            step_terms = terms(obs, self.transform.forward(sim))
            return tuple(
                total + jnp.where(is_observed, term, 0.0) for total, term in zip(sums, step_terms, strict=True)
            )

        def finish(sums: tuple[Scalar, ...]) -> Scalar:
            means = [total / jnp.sum(observed.mask) for total in sums]
            return score(*means)

        transformed = jnp.asarray(self.transform.forward(observed.flow))
        term_count = len(terms(transformed[0], transformed[0]))
        return Fold((0.0,) * term_count, (transformed, observed.mask), update, finish)

    def _mean_and_variance(self, observed: Observed) -> tuple[Float[AnyArray, ""], Float[AnyArray, ""]]:
        """The mean and the variance of the transformed observations."""
        transformed = self.transform.forward(observed.flow)
        mean = observed.mean(transformed)
        return mean, observed.mean((transformed - mean) ** 2)


def _squared_error(obs: Scalar, sim: Scalar) -> tuple[Scalar]:
    return ((sim - obs) ** 2,)


def _absolute_error(obs: Scalar, sim: Scalar) -> tuple[Scalar]:
    return (jnp.abs(sim - obs),)


class NSE(_Pointwise):
    """Nash-Sutcliffe efficiency: 1 − Σ(sim − obs)²/Σ(obs − mean obs)². The best is 1.

    The sums run over the observed steps. A value of 0 means that the simulation is no better than the observed mean.
    Without a transform, high flows count the most.

    Attributes:
        transform: what is applied to both flows first. "none", the default, favours high flows, "sqrt" middle ones, and
            "log:OFFSET" or "inverse:OFFSET" low ones. "boxcox:LAMBDA" and "boxcox:LAMBDA:OFFSET" lie between. An offset
            is added to the flows, in mm per step; 1 % of the mean flow is usual.

    Example:
        >>> float(hj.criteria.NSE()([1.0, 2.0, 3.0], [1.0, 2.0, 4.0]))
        0.5
        >>> problem = hj.Problem("gr4j", river, hj.criteria.NSE("sqrt"))
    """

    name = "nse"

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        def efficiency(mean_squared_error: Scalar) -> Scalar:
            _, observed_variance = self._mean_and_variance(prepared)
            return 1 - mean_squared_error / observed_variance

        return self._fold_of_means(prepared, _squared_error, efficiency)


class _MeanError(_Pointwise):
    """A score in the unit of the flow. It has a meaning even for one observation, or for a constant record."""

    maximize = False

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> Observed:
        check_record(self, observed, fewest=1, varied=False)
        return observed


class RMSE(_MeanError):
    """Root mean squared error, in mm per step. The best is 0.

    It ranks simulations as `NSE` does, but keeps the unit, and works for a constant record too. Over the n observed
    steps it is::

        √(Σ(sim − obs)²/n)

    Attributes:
        transform: what is applied to both flows first, as in `NSE`. The default is "none". Any other changes the unit.

    Example:
        >>> float(hj.criteria.RMSE()([1.0, 2.0, np.nan], [3.0, 4.0, 9.0]))
        2.0
    """

    name = "rmse"

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return self._fold_of_means(prepared, _squared_error, sqrt)


class MAE(_MeanError):
    """Mean absolute error, in mm per step. The best is 0. A few large errors count for less than in RMSE.

    Over the n observed steps it is::

        Σ|sim − obs|/n

    Attributes:
        transform: what is applied to both flows first, as in `NSE`. The default is "none". Any other changes the unit.

    Example:
        >>> float(hj.criteria.MAE()([1.0, 2.0], [2.0, 5.0]))
        2.0
    """

    name = "mae"

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return self._fold_of_means(prepared, _absolute_error, lambda mean: mean)


class _KlingGupta(_Pointwise):
    """What the two forms of the Kling-Gupta efficiency share. They differ only in `_variability_ratio`."""

    def _variability_ratio(self, sd_ratio: Scalar, mean_ratio: Scalar) -> Scalar:
        """How variable the simulation is against the observations, from the ratios of their sds and of their means."""
        return sd_ratio

    def _record_warnings(self, observed: Observed) -> list[str]:
        if self.transform.family != "boxcox":
            return []
        return [
            f"KGE divides by the mean, which under the transform {self.transform} depends on the unit and "
            "can be near zero. Use the transform 'sqrt' instead."
        ]

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        obs_mean, obs_variance = self._mean_and_variance(prepared)

        def terms(obs: Scalar, sim: Scalar) -> tuple[Scalar, Scalar, Scalar]:
            # Measuring from the observed mean keeps the variance free of cancellation.
            return sim - obs_mean, (sim - obs_mean) ** 2, (sim - obs_mean) * (obs - obs_mean)

        def efficiency(mean_difference: Scalar, mean_square: Scalar, covariance: Scalar) -> Scalar:
            sim_variance = mean_square - mean_difference**2
            # A constant simulation has the correlation 0 and the variability 0. The inner `where`s give it harmless
            # values to compute with, since a NaN on the side that is not chosen would still spoil a gradient.
            constant = sim_variance <= _ROUNDING_ERRORS * np.finfo(mean_square.dtype).eps * mean_square
            sd_ratio = jnp.sqrt(jnp.where(constant, obs_variance, sim_variance) / obs_variance)
            correlation = jnp.where(constant, 0.0, covariance / (obs_variance * sd_ratio))
            mean_ratio = 1 + mean_difference / obs_mean
            variability = self._variability_ratio(sd_ratio, jnp.where(constant, 1.0, mean_ratio))
            variability = jnp.where(constant, 0.0, variability)
            return 1 - sqrt((correlation - 1) ** 2 + (variability - 1) ** 2 + (mean_ratio - 1) ** 2)

        return self._fold_of_means(prepared, terms, efficiency)


class KGE(_KlingGupta):
    """Kling-Gupta efficiency (Gupta et al. 2009), from correlation, sd ratio and mean ratio. The best is 1.

    Choose it over `NSE` to keep the variability of the flow, which a least-squares fit makes too small. With the
    correlation r of the two series over the observed steps::

        KGE = 1 − √((r − 1)² + (α − 1)² + (β − 1)²)
        α = sd(sim)/sd(obs)
        β = mean(sim)/mean(obs)

    A constant simulation counts as r = 0.

    Attributes:
        transform: what is applied to both flows first, as in `NSE`. The default is "none". Prefer "sqrt" to a logarithm
            or a Box-Cox transform, under which the mean depends on the unit and can be near zero.

    Example:
        >>> round(float(hj.criteria.KGE()(river.flow, 1.1 * river.flow)), 3)
        0.859
    """

    name = "kge"


class KGE2012(_KlingGupta):
    """Kling-Gupta efficiency with the ratio of the coefficients of variation (Kling et al. 2012). The best is 1.

    In `KGE`, a simulation that is too high by a constant factor is charged twice: for its mean and for its standard
    deviation. This form charges it once. With the correlation r of the two series over the observed steps::

        KGE′ = 1 − √((r − 1)² + (γ − 1)² + (β − 1)²)
        γ = (sd(sim)/mean(sim)) / (sd(obs)/mean(obs))
        β = mean(sim)/mean(obs)

    Attributes:
        transform: what is applied to both flows first, as in `KGE`. The default is "none".

    Example:
        >>> round(float(hj.criteria.KGE2012()(river.flow, 1.1 * river.flow)), 3)
        0.9
    """

    name = "kge2012"

    def _variability_ratio(self, sd_ratio: Scalar, mean_ratio: Scalar) -> Scalar:
        return sd_ratio / mean_ratio
