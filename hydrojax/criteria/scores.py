"""Scores that compare flows step by step. All use the observed steps only, on both sides."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.criteria.base import Streaming, check_fixed, check_record
from hydrojax.engine.maths import sqrt
from hydrojax.engine.timeloop import Fold
from hydrojax.residuals.base import Params
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import parse_transform_of_a_score


class _Pointwise(Streaming):
    transform: Any = eqx.field(default="none", converter=parse_transform_of_a_score)

    def __check_init__(self) -> None:
        check_fixed(self.transform)

    def _means(self, observed: Observed, terms: Callable[[Array, Array], tuple], score: Callable[..., Array]) -> Fold:
        """`score` of the means of `terms(obs, sim)` over the observed steps, both being transformed."""

        def update(sums: tuple, row: tuple[Array, Array], sim: Array) -> tuple:
            new = terms(row[0], self.transform.forward(sim))
            return tuple(total + jnp.where(row[1], term, 0.0) for total, term in zip(sums, new, strict=True))

        def finish(sums: tuple) -> Array:
            return score(*(total / jnp.sum(observed.mask) for total in sums))

        z = self.transform.forward(observed.flow)
        return Fold((0.0,) * len(terms(z[0], z[0])), (z, observed.mask), update, finish)

    def _moments(self, observed: Observed) -> tuple[Array, Array]:
        z = self.transform.forward(observed.flow)
        mean = observed.mean(z)
        return mean, observed.mean((z - mean) ** 2)


def _squared_error(obs: Array, sim: Array) -> tuple[Array]:
    return ((sim - obs) ** 2,)


class NSE(_Pointwise):
    """Nash-Sutcliffe efficiency: 1 − Σ(sim − obs)²/Σ(obs − mean obs)². The best is 1."""

    name = "nse"

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return self._means(prepared, _squared_error, lambda mse: 1 - mse / self._moments(prepared)[1])


class _MeanError(_Pointwise):
    maximize = False

    def _prepare(self, observed: Observed, precip: Any = None, time: Any = None) -> Observed:
        check_record(self, observed, fewest=1, varied=False)
        return observed


class RMSE(_MeanError):
    """Root mean squared error, in mm per step. The best is 0."""

    name = "rmse"

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return self._means(prepared, _squared_error, sqrt)


class MAE(_MeanError):
    """Mean absolute error, in mm per step. The best is 0. A few large errors count for less than in RMSE."""

    name = "mae"

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return self._means(prepared, lambda obs, sim: (jnp.abs(sim - obs),), lambda mean: mean)


class _KlingGupta(_Pointwise):
    def _variability(self, sd_ratio: Array, mean_ratio: Array) -> Array:
        return sd_ratio

    def _record_warnings(self, observed: Observed) -> list[str]:
        if self.transform.family != "boxcox":
            return []
        return [
            f"KGE divides by the mean, which under the transform {self.transform} depends on the unit and "
            "can be near zero. Use the transform 'sqrt' instead."
        ]

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        mean, variance = self._moments(prepared)

        def terms(obs: Array, sim: Array) -> tuple[Array, ...]:
            # Measuring from the observed mean keeps the variance free of cancellation.
            return sim - mean, (sim - mean) ** 2, (sim - mean) * (obs - mean)

        def score(shift: Array, square: Array, covariance: Array) -> Array:
            sim_variance = square - shift**2
            flat = sim_variance <= 1e3 * np.finfo(square.dtype).eps * square  # Its correlation counts as 0.
            sd_ratio = jnp.sqrt(jnp.where(flat, variance, sim_variance) / variance)
            r = jnp.where(flat, 0.0, covariance / (variance * sd_ratio))
            mean_ratio = 1 + shift / mean
            variability = jnp.where(flat, 0.0, self._variability(sd_ratio, jnp.where(flat, 1.0, mean_ratio)))
            return 1 - sqrt((r - 1) ** 2 + (variability - 1) ** 2 + (mean_ratio - 1) ** 2)

        return self._means(prepared, terms, score)


class KGE(_KlingGupta):
    """Kling-Gupta efficiency (Gupta et al. 2009), from correlation, sd ratio and mean ratio. The best is 1."""

    name = "kge"


class KGE2012(_KlingGupta):
    """KGE with the ratio of coefficients of variation for that of the sds (Kling et al. 2012)."""

    name = "kge2012"

    def _variability(self, sd_ratio: Array, mean_ratio: Array) -> Array:
        return sd_ratio / mean_ratio
