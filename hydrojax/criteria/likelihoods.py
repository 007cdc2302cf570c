"""Likelihoods of the residuals, in the time domain and in the frequency domain."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from hydrojax.criteria.base import LIKELIHOOD, Criterion, Streaming, check_record, transform_field
from hydrojax.engine.timeloop import Fold
from hydrojax.errors import InputError
from hydrojax.parameters import Parameter
from hydrojax.residuals import generalized
from hydrojax.residuals.autoregressive import Autoregressive
from hydrojax.residuals.base import Params
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR, SPECTRA, pair_shares, periodogram, spectral_cost
from hydrojax.residuals.spectral import Spectral

FEWEST_FOR_A_SPECTRUM = 8


def zero_flow_warnings(observed: Observed, remedy: str = "btl with the option") -> list[str]:
    values = observed.values
    if not values.size or (share := np.mean(values == 0)) < 0.02:
        return []
    return [
        f"{share:.0%} of the observed flows are zero, which this error model cannot represent. Use {remedy} "
        f"censor={values[values > 0].min() / 2:.1g} (half the smallest positive flow)."
    ]


class BTL(Streaming):
    """The time-domain likelihood of autoregressive residuals (Schaefli and Kavetski 2017, eq. 5 and 6).

    Attributes:
        order: 0 for white noise, 1 for AR(1), and so on.
        innovations: "gaussian", "laplace" or "exponential_power".
        truncated: innovations cannot make the flow negative (Fenicia et al. 2018, eq. 19).
        censor: flows at or below this (mm per step) count only as being that low. For rivers that run dry.
            It frees `error_mu`.
    """

    name = "btl"
    kind = LIKELIHOOD
    transform: Any = transform_field("boxcox:0.2")
    order: int = 1
    innovations: str = "gaussian"
    truncated: bool = False
    censor: float | None = None

    def __check_init__(self) -> None:
        _ = self._error_model

    @property
    def _error_model(self) -> Autoregressive:
        return Autoregressive(self.transform, AR(self.order), self.innovations, self.truncated, self.censor)

    def _prepare(self, observed: Observed, precip: Any = None, time: Any = None) -> Observed:
        check_record(self, observed, self.order + 2)
        if self.truncated or self.censor is not None:
            check_runs(self, observed, self.order)
        return observed

    def _record_warnings(self, observed: Observed) -> list[str]:
        return zero_flow_warnings(observed) if self.censor is None else []

    def _parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        mean, *others = self._error_model.parameters(observed)
        # A model's flow only tends to zero. Without a mean to shift it below the threshold, a fit explains dry
        # spells by a correlation of 1, and predicts almost none.
        return (mean if self.censor is None else replace(mean, low=3 * mean.low, fixed=None), *others)

    def _called_with(self, observed: Observed) -> tuple[Parameter, ...]:
        return self._error_model.parameters(observed)

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return self._error_model.log_density(p, prepared)


def check_runs(criterion: Criterion, observed: Observed, order: int) -> None:
    """Refuse a record in which every observation would be spent on starting a run."""
    if np.sum(observed.mask & (observed.run >= order)) < 2:
        raise InputError(
            f"With these options {criterion.name} needs runs of {order + 1} observed steps in a row, and the "
            "record has almost none. Use plain btl, which is exact across gaps."
        )


class Generalized(Streaming):
    """The generalized likelihood of Schoups and Vrugt (2010): skewed, heavy-tailed, growing with flow.

    The paper applies it to untransformed flows, which is `transform="none"`.
    """

    name = "generalized"
    kind = LIKELIHOOD
    transform: Any = transform_field("boxcox:0.2")

    @property
    def _error_model(self) -> generalized.GeneralizedErrors:
        return generalized.GeneralizedErrors(self.transform)

    def _prepare(self, observed: Observed, precip: Any = None, time: Any = None) -> Observed:
        check_record(self, observed, 3)
        check_runs(self, observed, 1)
        return observed

    def _record_warnings(self, observed: Observed) -> list[str]:
        return zero_flow_warnings(observed)

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return self._error_model.log_density(p, prepared)


class BSL(Criterion):
    """The Bayesian spectral likelihood (Schaefli and Kavetski 2017), as the density of Fourier coefficients.

    The paper's density of their squares is infinite wherever the residuals' mean is zero, so it is not
    used. With an autoregressive spectrum and gaps in the record, this is `btl`.

    Attributes:
        spectrum: "ar" (order 1), "power_law", "exponential", "root_exponential", "periodic", or an object
            such as `AR(order=2)` or `CustomSpectrum(...)`.
    """

    name = "bsl"
    kind = LIKELIHOOD
    transform: Any = transform_field("boxcox:0.2")
    spectrum: Any = eqx.field(default="ar", converter=lambda given: SPECTRA.resolve(given))

    @property
    def _error_model(self) -> Autoregressive | Spectral:
        if isinstance(self.spectrum, AR):
            return Autoregressive(self.transform, self.spectrum)
        return Spectral(self.transform, self.spectrum)

    @property
    def _streams(self) -> bool:
        return isinstance(self.spectrum, AR) and self.spectrum.order == 1

    def _prepare(self, observed: Observed, precip: Any = None, time: Any = None) -> tuple[Observed, Any, Any]:
        """The observations, the span from the first to the last, and the pair shares if it has gaps."""
        check_record(self, observed, FEWEST_FOR_A_SPECTRUM)
        seen = np.flatnonzero(observed.mask)
        span = (int(seen[0]), int(seen[-1]) + 1)
        mask = observed.mask[slice(*span)]
        return observed, span, None if mask.all() else pair_shares(mask)

    def _record_warnings(self, observed: Observed) -> list[str]:
        return zero_flow_warnings(observed)

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return Autoregressive(self.transform, self.spectrum).log_density(p, prepared, ring=True)

    def _value(self, p: Params, prepared: tuple[Observed, Any, Any], sim: Array) -> Array:
        observed, span, shares = prepared
        if shares is not None and isinstance(self.spectrum, AR):
            return Autoregressive(self.transform, self.spectrum).log_density(p, observed).over(sim)
        observed, sim = jax.tree.map(lambda x: x[slice(*span)] if np.ndim(x) else x, (observed, sim))
        return Spectral(self.transform, self.spectrum).log_density(p, observed, sim, shares)

    def as_printed(self, obs: Any, sim: Any, params: Params) -> float:
        """The paper's eq. 23-25 for one unbroken series with AR(1) errors, without the Jacobian.

        It is here for comparison only: a posterior made from it is improper.
        """
        e = np.subtract(*(self.transform.forward(np.asarray(x, dtype=float), params) for x in (obs, sim)))
        if not self._streams or not np.isfinite(e).all():
            raise InputError("The printed form has no rule for gaps or for other spectra. Call the criterion itself.")
        ordinates, inner = periodogram(e), slice(1, (len(e) + 1) // 2)
        scale = params["error_sigma"] ** 2 + len(e) * params.get("error_mu", 0.0) ** 2
        at_zero = 0.5 * (np.log(2 * np.pi * scale * ordinates[0]) + ordinates[0] / scale)
        return -float(at_zero + spectral_cost(ordinates, self.spectrum.density(params, len(e)))[inner].sum())
