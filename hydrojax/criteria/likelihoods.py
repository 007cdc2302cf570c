"""Likelihoods of the residuals, in the time domain and in the frequency domain.

The densities themselves are in `hydrojax.residuals`. These classes give them their options and check the record.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float, Scalar
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray, Converted, Json
from hydrojax.criteria.base import LIKELIHOOD, Criterion, Streaming, check_record
from hydrojax.criteria.fields import TransformField, converted_field, transform_field
from hydrojax.engine.timeloop import Fold
from hydrojax.errors import InputError
from hydrojax.parameters import Parameter
from hydrojax.residuals.autoregressive import Autoregressive
from hydrojax.residuals.fourier import pair_shares, periodogram, spectral_cost
from hydrojax.residuals.generalized import GeneralizedErrors
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR, SPECTRA, Spectrum
from hydrojax.residuals.spectral import Spectral
from hydrojax.residuals.transforms import Params

# A criterion that takes a periodogram needs at least this many observed flows.
FEWEST_FOR_A_SPECTRUM = 8
# From this share of zero flows on, an error model that cannot give them is worth a warning.
_NOTABLE_ZERO_SHARE = 0.02


def zero_flow_warnings(observed: Observed, remedy: str = "btl with the option") -> list[str]:
    """Warn if the river is often dry. The message advises "Use REMEDY censor=...", with the words of `remedy`."""
    values = observed.values
    if not values.size:
        return []
    zero_share = np.mean(values == 0)
    if zero_share < _NOTABLE_ZERO_SHARE:
        return []
    return [
        f"{zero_share:.0%} of the observed flows are zero, which this error model cannot represent. Use {remedy} "
        f"censor={values[values > 0].min() / 2:.1g} (half the smallest positive flow)."
    ]


def _check_runs(criterion: Criterion, observed: Observed, order: int) -> None:
    """Refuse a record of which almost nothing is left once the first `order` steps of each run are set aside."""
    if np.sum(observed.with_history(order)) < 2:
        raise InputError(
            f"With these options {criterion.name} needs runs of {order + 1} observed steps in a row, and the "
            "record has almost none. Use plain btl, which is exact across gaps."
        )


class BTL(Streaming):
    """The time-domain likelihood of autoregressive residuals (Schaefli and Kavetski 2017, eq. 5 and 6).

    Choose it for a true density of the flows, which gives the evidence, and with `censor` for a river that runs dry.
    With the transform z, the residuals and the log-likelihood are::

        e_t = z(obs_t) − z(sim_t) − μ
        δ_t = e_t − Σ_k φ_k·e_{t−k}
        ln L = Σ_t [ln f(δ_t/σ) − ln σ + ln z′(obs_t)]

    Here f is the density of the standardised innovations. The first values of a run have the larger variance of the
    stationary process, and Gaussian AR(1) errors are exact across gaps.

    Its parameters are σ as `error_sigma`, and the partial autocorrelations `error_rho`, `error_rho2`, ... which give
    the φ. The mean μ is `error_mu`, which is 0 unless it is given a prior.

    Attributes:
        transform: the transform z: "none", "sqrt", "log:OFFSET", "boxcox:LAMBDA" or "boxcox:LAMBDA:OFFSET", with the
            offset in mm per step. "boxcox:fit" infers the power as `error_lambda`. The default is "boxcox:0.2".
        order: the order of the process, from 0 to 12: 0 for white noise, 1 (the default) for AR(1), and so on.
        innovations: the distribution of δ: "gaussian" (the default), "laplace", or "exponential_power", whose tail
            weight is the parameter `error_beta`.
        truncated: whether the innovations are cut off where they would make the flow negative (Fenicia et al. 2018,
            eq. 19). It needs Gaussian innovations. The default is False.
        censor: a flow in mm per step, at or below which an observation counts only as being that low. It needs Gaussian
            innovations, excludes `truncated`, and frees `error_mu`. The default, None, censors nothing.

    Example:
        >>> btl = hj.criteria.BTL("sqrt")
        >>> errors = {"error_rho": 0.8, "error_sigma": 0.1}
        >>> noisy = btl.sample(river.flow, errors, seed=1)
        >>> log_likelihood = btl(noisy, river.flow, errors)
    """

    name = "btl"
    kind = LIKELIHOOD
    transform: TransformField = transform_field("boxcox:0.2")
    order: int = 1
    innovations: str = "gaussian"
    truncated: bool = False
    censor: float | None = None

    def __check_init__(self) -> None:
        _ = self._error_model  # Building it checks the options.

    @property
    def _error_model(self) -> Autoregressive:
        return Autoregressive(self.transform, AR(self.order), self.innovations, self.truncated, self.censor)

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> Observed:
        check_record(self, observed, fewest=self.order + 2)
        if self.truncated or self.censor is not None:
            _check_runs(self, observed, self.order)
        return observed

    def _record_warnings(self, observed: Observed) -> list[str]:
        return zero_flow_warnings(observed) if self.censor is None else []

    def _parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        mean, *others = self._error_model.parameters(observed)
        if self.censor is not None:
            # A model's flow only tends to zero. Without a mean to shift it below the threshold, a fit explains dry
            # spells by a correlation of 1, and predicts almost none.
            mean = replace(mean, low=3 * mean.low, fixed=None)
        return (mean, *others)

    def _called_with(self, observed: Observed) -> tuple[Parameter, ...]:
        """In a direct call `error_mu` may be left out even with censoring, and is then 0."""
        return self._error_model.parameters(observed)

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return self._error_model.log_density(p, prepared)


class Generalized(Streaming):
    """The generalized likelihood of Schoups and Vrugt (2010): skewed, heavy-tailed, growing with flow.

    Choose it if the residuals of `BTL` are skewed, or still grow with the flow after the transform. With the transform
    z, and the density f of the skewed exponential power distribution::

        m_t  = z(sim_t·exp(bias·sim_t))
        sd_t = σ0 + σ1·(m_t − z(0))
        η_t  = (z(obs_t) − m_t − μ)/sd_t
        a_t  = (η_t − ρ·η_{t−1})/√(1 − ρ²)
        ln L = Σ_t [ln f(a_t) − ln sd_t − ½·ln(1 − ρ²) + ln z′(obs_t)]

    So the errors are standardised before they are filtered (Evin et al. 2013). The sum leaves out the first step of
    each unbroken run.

    Its parameters are `error_rho`, `error_sigma0`, `error_sigma1`, the tail weight `error_beta` and the skewness
    `error_xi`. Two more, `error_mu` and `error_bias`, are 0 unless they are given priors.

    Attributes:
        transform: the transform z, as in `BTL`. The default is "boxcox:0.2". The paper uses untransformed flows, which
            is "none".

    Example:
        >>> problem = hj.Problem("gr4j", river, hj.criteria.Generalized("none"))
    """

    name = "generalized"
    kind = LIKELIHOOD
    transform: TransformField = transform_field("boxcox:0.2")

    @property
    def _error_model(self) -> GeneralizedErrors:
        return GeneralizedErrors(self.transform)

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> Observed:
        check_record(self, observed, fewest=3)
        _check_runs(self, observed, order=1)
        return observed

    def _record_warnings(self, observed: Observed) -> list[str]:
        return zero_flow_warnings(observed)

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return self._error_model.log_density(p, prepared)


class _ObservedSpan(NamedTuple):
    """The observations, and the part of them that a periodogram covers.

    Attributes:
        observed: the observations at all scored steps.
        start: the index of the first observed step.
        stop: the index after the last observed step.
        shares: the `pair_shares` of that span, or None if it has no gap.
    """

    observed: Observed
    start: int
    stop: int
    shares: Float[AnyArray, " lag"] | None


def _as_spectrum(given: Spectrum | str | Mapping[str, Json]) -> Spectrum:
    return SPECTRA.resolve(given)


class BSL(Criterion):
    """The Bayesian spectral likelihood (Schaefli and Kavetski 2017), as the density of Fourier coefficients.

    Choose it for errors that have a long memory or a season, which a spectrum describes better than an autoregression
    does. With the transform z, the periodogram I of the residuals z(obs) − z(sim) − μ, and their spectrum S::

        ln L = −½·Σ_j [ln(2π·S_j) + I_j/S_j] + Σ_t ln z′(obs_t)

    The first sum runs over all n frequencies, but for 0 if the spectrum is infinite there. The paper's density of the
    squared coefficients is infinite wherever the residuals' mean is zero, so it is not used.

    With gaps in the record and an autoregressive spectrum, this is `BTL`. With gaps and another spectrum, I is compared
    with its expectation under those gaps, which is a quasi-likelihood.

    Its parameters are those of the spectrum, and μ as `error_mu`, which is 0 unless it is given a prior.

    Attributes:
        transform: the transform z, as in `BTL`. The default is "boxcox:0.2".
        spectrum: the family of S: "ar" (order 1, the default), "power_law", "exponential", "root_exponential",
            "periodic", or an object such as `AR(order=2)` or `CustomSpectrum(...)`.

    Example:
        >>> problem = hj.Problem("gr4j", river, hj.criteria.BSL(spectrum="power_law"))
        >>> [name for name in problem.names if name.startswith("error_")]
        ['error_amplitude', 'error_exponent']
    """

    name = "bsl"
    kind = LIKELIHOOD
    transform: TransformField = transform_field("boxcox:0.2")
    spectrum: Converted[Spectrum | str | Mapping[str, Json], Spectrum] = converted_field("ar", _as_spectrum)

    @property
    def _error_model(self) -> Autoregressive | Spectral:
        if isinstance(self.spectrum, AR):
            return Autoregressive(self.transform, self.spectrum)
        return Spectral(self.transform, self.spectrum)

    @property
    def _is_ar1(self) -> bool:
        return isinstance(self.spectrum, AR) and self.spectrum.order == 1

    @property
    def _streams(self) -> bool:
        """With AR(1) errors the likelihood is that of the time domain with the series closed into a ring."""
        return self._is_ar1

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        return Autoregressive(self.transform, AR(order=1)).log_density(p, prepared, ring=True)

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> _ObservedSpan:
        check_record(self, observed, fewest=FEWEST_FOR_A_SPECTRUM)
        observed_steps = np.flatnonzero(observed.mask)
        start = int(observed_steps[0])
        stop = int(observed_steps[-1]) + 1
        mask = observed.mask[start:stop]
        return _ObservedSpan(observed, start, stop, shares=None if mask.all() else pair_shares(mask))

    def _record_warnings(self, observed: Observed) -> list[str]:
        return zero_flow_warnings(observed)

    def _value(self, p: Params, prepared: _ObservedSpan, sim: Float[Array, " time"]) -> Scalar:
        has_gaps = prepared.shares is not None
        if has_gaps and isinstance(self.spectrum, AR):
            return Autoregressive(self.transform, self.spectrum).log_density(p, prepared.observed).over(sim)
        span = slice(prepared.start, prepared.stop)
        # Cut every series of the observations. Their `dt` is a number, and stays.
        observed = jax.tree.map(lambda field: field[span] if np.ndim(field) else field, prepared.observed)
        return Spectral(self.transform, self.spectrum).log_density(p, observed, sim[span], prepared.shares)

    def as_printed(self, obs: ArrayLike, sim: ArrayLike, params: Params) -> float:
        """Evaluate the paper's eq. 23-25, for one unbroken series with AR(1) errors.

        It is here for comparison only: a posterior made from it is improper.

        Args:
            obs: the observed flow in mm per step, of shape `(time,)`, with no gaps.
            sim: the simulated flow of the same steps.
            params: `error_rho` and `error_sigma` as numbers, and `error_mu` if it is not 0.

        Returns:
            The printed log-likelihood, without the Jacobian of the transform.

        Raises:
            InputError: if a series has a gap, or the spectrum is not AR(1).
        """
        transformed_obs = self.transform.forward(np.asarray(obs, dtype=float), params)
        transformed_sim = self.transform.forward(np.asarray(sim, dtype=float), params)
        residuals = transformed_obs - transformed_sim
        if not self._is_ar1 or not np.isfinite(residuals).all():
            raise InputError("The printed form has no rule for gaps or for other spectra. Call the criterion itself.")
        n = len(residuals)
        ordinates = periodogram(residuals)
        # The ordinate at frequency 0 has a χ² density. The others are exponential, and the Nyquist one is left out.
        mean_at_zero = params["error_sigma"] ** 2 + n * params.get("error_mu", 0.0) ** 2
        cost_at_zero = 0.5 * (np.log(2 * np.pi * mean_at_zero * ordinates[0]) + ordinates[0] / mean_at_zero)
        other_costs = spectral_cost(ordinates, self.spectrum.density(params, n))[1 : (n + 1) // 2]
        return -float(cost_at_zero + other_costs.sum())
