"""Whittle's likelihood (Montanari and Toth 2007), which compares periodograms and so needs no common dates."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.criteria.base import LIKELIHOOD, check_fixed, check_record, transform_field
from hydrojax.criteria.likelihoods import FEWEST_FOR_A_SPECTRUM, zero_flow_warnings
from hydrojax.criteria.reference import as_reference, totals, whole_ratio
from hydrojax.criteria.volume import VolumeBound
from hydrojax.data.times import DAY, duration
from hydrojax.engine.maths import log
from hydrojax.errors import InputError, check_choice, check_count, check_number
from hydrojax.residuals.autoregressive import Autoregressive
from hydrojax.residuals.base import ErrorModel, Params
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR, expected_periodogram, frequencies, pair_shares, periodogram, spectral_cost

_ORDINATES_PER_BAND = 10
_TINY = 1e-30


class Whittle(VolumeBound):
    """Whittle's likelihood in direct mode: the observed periodogram against that of model plus AR(1) error.

    The value is −Σ_j [ln f_j + I_j(obs)/f_j] over j = 1..N/2, with f = I(sim) + S, plus the Jacobian. It is
    blind to the mean and nearly so to timing. A calibration subtracts the penalty once for each term.

    Attributes:
        error: "inferred" makes `error_rho` and `error_sigma` parameters; "residuals" takes them from each
            trial's residuals, as the paper does.
    """

    name = "whittle"
    kind = LIKELIHOOD
    transform: Any = transform_field("boxcox:0.2")
    error: str = "inferred"

    def __check_init__(self) -> None:
        check_choice("error", self.error, ("inferred", "residuals"))
        if self.error == "residuals":
            check_fixed(self.transform)

    @property
    def _error_model(self) -> ErrorModel | None:
        return Autoregressive(self.transform, AR()) if self.error == "inferred" else None

    def _prepare(self, observed: Observed, precip: Any = None, time: Any = None) -> tuple[Observed, Any]:
        check_record(self, observed, FEWEST_FOR_A_SPECTRUM)
        return observed, None if observed.mask.all() else pair_shares(observed.mask)

    def _record_warnings(self, observed: Observed) -> list[str]:
        return zero_flow_warnings(observed)

    def _value(self, p: Params, prepared: tuple[Observed, Any], sim: Array) -> Array:
        observed, shares = prepared

        def centred(flow: Array) -> Array:
            z = jnp.where(observed.mask, self.transform.forward(flow, p), 0.0)
            return jnp.where(observed.mask, z - observed.mean(z), 0.0)

        obs, model = centred(observed.flow), centred(sim)
        if self.error == "residuals":
            e = obs - model
            variance = observed.mean(e * e) + _TINY
            pairs = jnp.maximum(jnp.sum(observed.mask & (observed.run >= 1)), 1)
            rho = jnp.clip(e[1:] @ e[:-1] / (pairs + 1) / variance, -0.9999, 0.9999)
            p = {"error_rho": rho, "error_sigma": jnp.sqrt(variance * (1 - rho * rho))}
        noise = AR().density(p, len(sim)) if shares is None else expected_periodogram(AR(), p, shares)
        cost = spectral_cost(periodogram(obs), periodogram(model) + noise)[1:].sum()
        return self.transform.log_jacobian(observed.flow, observed.mask, p) - cost

    def _penalised_value(self, p: Params, prepared: tuple[Observed, Any], sim: Array) -> Array:
        return self._value(p, prepared, sim) - len(sim) // 2 * self._penalty(prepared[0].bias(sim))

    def _best_run_warnings(self, prepared: tuple[Observed, Any], sim: np.ndarray) -> list[str]:
        return self._leaning(prepared[0].bias(sim), "The model matches the spectrum only by missing the volume.")


class _Target(NamedTuple):
    """The spectrum to match, in bands.

    Attributes:
        ratio: how many simulated steps make one step of the comparison.
        mean: the flow that the simulation should average, in mm per simulated step.
        members, weights: for each band, its ordinates of the simulation and their weights in its mean.
        power, size: each band's observed mean and number of ordinates; None for a smooth target.
        doubts: what is already known to be wrong.
    """

    ratio: int
    mean: Any
    members: Any
    weights: Any
    sim_size: Any
    power: Any
    size: Any
    doubts: tuple[str, ...]


def _band_of(n: int, bands: int) -> np.ndarray:
    """The band of each ordinate j = 1..(n − 1)//2 of a series of length n."""
    return 2 * bands * np.arange(1, (n - 1) // 2 + 1) // n


def _runs(z: np.ndarray, mask: np.ndarray) -> list[np.ndarray]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [z[start:stop] for start, stop in edges if stop - start >= 3]


class WhittleIndirect(VolumeBound):
    """Whittle's likelihood in indirect mode, for forcing that has no concurrent flows. The best is 0.

    The target is the flow of another period, or only a mean, a standard deviation and a lag-1 correlation.
    Both periodograms are averaged over frequency bands: raw ones, as in the paper, nearly triple the flows.
    It assumes that both periods had the same climate, and says nothing about timing.

    A direct call returns the sum W over the bands, and takes `obs` for the old record if no target is set. A
    calibration minimises W over the number of simulated ordinates, plus the penalty.

    Attributes:
        reference: a `Catchment`, or a pandas Series in mm per step, of any length and step, gaps allowed.
        mean, sd, lag1: in place of a reference. The first two are in mm per `step`.
        step: the step at which those three were measured, such as "1D". The default is the scored step.
        bands: their number. The default gives each about ten ordinates of the shorter record.
    """

    name = "whittle_indirect"
    maximize = False
    transform: Any = transform_field("none")
    reference: Any = eqx.field(default=None, converter=as_reference)
    mean: float | None = None
    sd: float | None = None
    lag1: float | None = None
    step: str | None = None
    bands: int | None = None

    def __check_init__(self) -> None:
        check_fixed(self.transform)
        check_count("bands", 1 if self.bands is None else self.bands, 1, 1_000_000)
        if (self.mean, self.sd, self.lag1, self.step) != (None,) * 4:
            if None in (self.mean, self.sd, self.lag1) or self.reference is not None:
                raise InputError("Give either a reference, or all three of mean, sd and lag1.")
            check_number("mean", self.mean, 1e-12)
            check_number("sd", self.sd, 1e-12)
            check_number("lag1", self.lag1, -0.9999, 0.9999)
            if self.transform.family != "none":
                raise InputError("mean, sd and lag1 describe untransformed flow. Use the transform 'none'.")

    @property
    def _needs_concurrent_flow(self) -> bool:
        return False

    def _prepare(self, observed: Observed, precip: Any = None, time: Any = None) -> _Target:
        target = self._prepare_direct_call(observed, len(observed.mask), time)
        if self.reference is None or precip is None:
            return target
        doubts = self.reference.climate_warnings(float(np.mean(precip)) / observed.dt)
        return target._replace(doubts=(*target.doubts, *doubts))

    def _prepare_direct_call(self, observed: Observed, steps: int, time: Any) -> _Target:
        if self.mean is not None:
            return self._from_moments(observed.dt, steps)
        if self.reference is None and not observed.mask.any():
            raise InputError(
                "whittle_indirect has nothing to aim at. Give flows of another period (reference=, or "
                "--reference FILE), or the options mean, sd and lag1."
            )
        flow, dt = (
            (observed.with_gaps, observed.dt) if self.reference is None else (self.reference.flow, self.reference.dt)
        )
        common = max(dt, observed.dt)
        count, old = (whole_ratio(common, observed.dt), Observed.of(totals(flow, whole_ratio(common, dt)), common))
        check_record(self, old, FEWEST_FOR_A_SPECTRUM)
        runs = _runs(self.transform.forward(old.flow), old.mask)
        bands = self._count_bands(min(steps // count, sum(map(len, runs))))
        where = np.concatenate([_band_of(len(run), bands) for run in runs])
        power = np.concatenate(
            [np.abs(np.fft.rfft(run - run.mean())[1 : (len(run) + 1) // 2]) ** 2 / len(run) for run in runs]
        )
        size, total = np.bincount(where, minlength=bands), np.bincount(where, power, bands)
        members, weights, sim_size, used = _bands(steps // count, bands, total > 0)
        doubts = ("The reference is broken into short runs, which blurs its spectrum. Fill its short gaps.",)
        broken = len(runs) > 1 and max(map(len, runs)) < 100
        mean = np.asarray(old.values.mean() / count)
        return _Target(count, mean, members, weights, sim_size, total[used] / size[used], size[used], doubts[:broken])

    def _count_bands(self, shorter: int) -> int:
        if shorter < FEWEST_FOR_A_SPECTRUM:
            raise InputError(
                f"whittle_indirect needs {FEWEST_FOR_A_SPECTRUM} steps of each record at the coarser step, in "
                f"unbroken runs, and one has {shorter}. Give a longer record."
            )
        return self.bands or max((shorter - 1) // 2 // _ORDINATES_PER_BAND, 1)

    def _from_moments(self, dt: float, steps: int) -> _Target:
        assert self.mean is not None and self.sd is not None and self.lag1 is not None
        step = dt if self.step is None else duration("step", self.step) / DAY
        if step < dt:
            raise InputError(
                "mean, sd and lag1 were measured at a finer step than the model's. Give them for its step."
            )
        count, r = whole_ratio(step, dt), self.lag1
        bands = self._count_bands(steps // count)
        members, weights, sim_size, _ = _bands(steps // count, bands, np.ones(bands, bool))
        spectrum = self.sd**2 * (1 - r * r) / (1 + r * r - 2 * r * np.cos(frequencies(steps // count)))
        return _Target(
            count, np.asarray(self.mean / count), members, weights / spectrum[members], sim_size, None, None, ()
        )

    def _value(self, p: Params, prepared: _Target, sim: Array) -> Array:
        t, z = prepared, self.transform.forward(totals(sim, prepared.ratio))
        power = jnp.sum(periodogram(z - z.mean())[t.members] * t.weights, axis=1) + _TINY
        if t.power is None:  # The target is smooth and the simulation noisy, so their roles are swapped.
            return t.sim_size @ (power - log(power) - 1)
        pooled = (t.size * t.power + t.sim_size * power) / (t.size + t.sim_size)
        return t.size @ log(pooled / t.power) + t.sim_size @ log(pooled / power)

    def _penalised_value(self, p: Params, prepared: _Target, sim: Array) -> Array:
        return self._value(p, prepared, sim) / prepared.sim_size.sum() + self._penalty(sim.mean() / prepared.mean - 1)

    def _best_run_warnings(self, prepared: _Target, sim: np.ndarray) -> list[str]:
        consequence = "The two periods may not have had the same climate, and then the parameters are wrong."
        return [*prepared.doubts, *self._leaning(float(sim.mean() / prepared.mean - 1), consequence)]


def _bands(n: int, bands: int, wanted: np.ndarray) -> tuple[np.ndarray, ...]:
    """For the `wanted` bands that n steps reach: the ordinates, their weights and number, and the bands."""
    size = np.bincount(_band_of(n, bands), minlength=bands)
    first, used = 1 + np.cumsum(size) - size, np.flatnonzero(wanted & (size > 0))
    if not used.size:
        raise InputError("The two records share no frequency band. Use fewer bands, or longer records.")
    inside = np.arange(size.max()) < size[used, None]
    return (
        np.where(inside, first[used, None] + np.arange(size.max()), 1),
        inside / size[used, None],
        size[used] * 1.0,
        used,
    )
