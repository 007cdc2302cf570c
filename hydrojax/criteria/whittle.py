"""Whittle's likelihood (Montanari and Toth 2007) in direct mode, which compares the periodograms of one period."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import LIKELIHOOD, check_fixed, check_record
from hydrojax.criteria.fields import TransformField, transform_field
from hydrojax.criteria.likelihoods import FEWEST_FOR_A_SPECTRUM, zero_flow_warnings
from hydrojax.criteria.volume import VolumeBound
from hydrojax.errors import check_choice
from hydrojax.residuals.autoregressive import Autoregressive
from hydrojax.residuals.base import ErrorModel
from hydrojax.residuals.fourier import pair_shares, periodogram, spectral_cost
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR, LARGEST_CORRELATION, expected_periodogram
from hydrojax.residuals.transforms import Params


class _ObservedWithGaps(NamedTuple):
    """The observations, and the `pair_shares` of their gaps, which are None if there is no gap."""

    observed: Observed
    shares: Float[AnyArray, " lag"] | None


def _fitted_ar1(residuals: Float[Array, " time"], observed: Observed) -> Params:
    """The AR(1) parameters that match `residuals`, which have the mean 0 and are 0 in the gaps of `observed`."""
    variance = observed.mean(residuals * residuals) + 1e-30  # A perfect fit must not divide by zero.
    pair_count = jnp.maximum(jnp.sum(observed.with_history(1)), 1)
    covariance = residuals[1:] @ residuals[:-1] / (pair_count + 1)
    rho = jnp.clip(covariance / variance, -LARGEST_CORRELATION, LARGEST_CORRELATION)
    return {"error_rho": rho, "error_sigma": jnp.sqrt(variance * (1 - rho * rho))}


class Whittle(VolumeBound):
    """Whittle's likelihood in direct mode: the observed periodogram against that of model plus AR(1) error.

    Choose it if the timing of the rain or of the flows is in doubt. It is that of Montanari and Toth (2007). With the
    periodograms I of the transformed flows z, and the spectrum S of the error::

        f_j  = I_j(sim) + S_j
        ln L = −Σ_j [ln f_j + I_j(obs)/f_j] + Σ_t ln z′(obs_t)

    For n steps the first sum runs over j = 1..n/2. The value is blind to the mean and nearly so to timing. So a
    calibration subtracts the penalty on the volume bias, once for each term of that sum; a direct call does not.

    Attributes:
        transform: the transform z, as in `BTL`. The default is "boxcox:0.2".
        error: where the AR(1) error comes from. "inferred", the default, makes `error_rho` and `error_sigma`
            parameters. "residuals" takes them from each trial's residuals, as the paper does.
        tolerance: the volume bias that is allowed without a penalty, as a share. The default is 0.1.
        penalty: the form of the penalty, as in `Wavelet`: "step" (the default), "smooth" or "none".

    Example:
        >>> problem = hj.Problem("gr4j", river, hj.criteria.Whittle(error="residuals"))
    """

    name = "whittle"
    kind = LIKELIHOOD
    transform: TransformField = transform_field("boxcox:0.2")
    error: str = "inferred"

    def __check_init__(self) -> None:
        check_choice("error", self.error, ("inferred", "residuals"))
        if self.error == "residuals":
            check_fixed(self.transform)

    @property
    def _error_model(self) -> ErrorModel | None:
        return Autoregressive(self.transform, AR()) if self.error == "inferred" else None

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> _ObservedWithGaps:
        check_record(self, observed, fewest=FEWEST_FOR_A_SPECTRUM)
        return _ObservedWithGaps(observed, shares=None if observed.mask.all() else pair_shares(observed.mask))

    def _record_warnings(self, observed: Observed) -> list[str]:
        return zero_flow_warnings(observed)

    def _value(self, p: Params, prepared: _ObservedWithGaps, sim: Float[Array, " time"]) -> Scalar:
        observed = prepared.observed

        def centred(flow: Float[AnyArray, " time"]) -> Float[Array, " time"]:
            """The transformed `flow` less its mean, with 0 in the gaps of the observations."""
            transformed = jnp.where(observed.mask, self.transform.forward(flow, p), 0.0)
            return jnp.where(observed.mask, transformed - observed.mean(transformed), 0.0)

        centred_obs = centred(observed.flow)
        centred_sim = centred(sim)
        error_values = _fitted_ar1(centred_obs - centred_sim, observed) if self.error == "residuals" else p
        if prepared.shares is None:
            error_spectrum = AR().density(error_values, len(sim))
        else:
            error_spectrum = expected_periodogram(AR(), error_values, prepared.shares)
        costs = spectral_cost(periodogram(centred_obs), periodogram(centred_sim) + error_spectrum)
        cost = costs[1:].sum()  # Frequency 0 holds the mean, which has been removed.
        return self.transform.log_jacobian(observed.flow, observed.mask, p) - cost

    def _penalised_value(self, p: Params, prepared: _ObservedWithGaps, sim: Float[Array, " time"]) -> Scalar:
        term_count = len(sim) // 2
        return self._value(p, prepared, sim) - term_count * self._volume_penalty(prepared.observed.bias(sim))

    def _best_run_warnings(self, prepared: _ObservedWithGaps, sim: Float[np.ndarray, " time"]) -> list[str]:
        bias = float(prepared.observed.bias(sim))
        return self._volume_warnings(bias, "The model matches the spectrum only by missing the volume.")
