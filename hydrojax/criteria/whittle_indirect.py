"""Whittle's likelihood (Montanari and Toth 2007) in indirect mode, which needs no flows of the simulated period.

The frequencies between 0 and π are cut into bands of equal width, and the periodograms are compared by their mean in
each band. That lets records of different lengths be compared. One value of a periodogram is called an ordinate.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Bool, Float, Int, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import check_fixed, check_record
from hydrojax.criteria.fields import TransformField, converted_field, transform_field
from hydrojax.criteria.likelihoods import FEWEST_FOR_A_SPECTRUM
from hydrojax.criteria.reference import ReferenceField, as_reference, totals, whole_ratio
from hydrojax.criteria.volume import VolumeBound
from hydrojax.data.times import DAY, duration
from hydrojax.engine.maths import log
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.residuals.fourier import frequencies, periodogram
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import LARGEST_CORRELATION
from hydrojax.residuals.transforms import Params

_ORDINATES_PER_BAND = 10
_MOST_BANDS = 1_000_000
# A run of fewer observed steps than this has no ordinate between frequency 0 and π.
_SHORTEST_USEFUL_RUN = 3
# A broken reference gets a warning if none of its runs has this many steps.
_LONG_RUN = 100


class _SimulatedBands(NamedTuple):
    """How the simulation's periodogram is averaged over each band that is in use.

    Attributes:
        ordinates: the indexes of each band's ordinates. A band with fewer than the others is padded.
        weights: the weight of each of those in the band's mean. It is 0 for the padding.
        counts: the number of ordinates in each band.
    """

    ordinates: Int[AnyArray, "band ordinate"]
    weights: Float[AnyArray, "band ordinate"]
    counts: Float[AnyArray, " band"]


class _ReferenceBands(NamedTuple):
    """The reference's mean periodogram in each band, as `power`, and the `counts` of the ordinates in those means."""

    power: Float[AnyArray, " band"]
    counts: Int[AnyArray, " band"]


class _TargetSpectrum(NamedTuple):
    """What a simulation must match.

    Attributes:
        steps_per_total: how many simulated steps make one step of the comparison.
        mean_flow: the flow that the simulation should average, in mm per simulated step.
        simulated: how the simulation is averaged over the bands.
        reference: the bands of the reference. It is None if the target is given by its mean, sd and lag-1 correlation.
            The weights of `simulated` then also divide each ordinate by the target's spectrum.
        warnings: what is already known to be wrong with the target.
    """

    steps_per_total: int
    mean_flow: Float[AnyArray, ""]
    simulated: _SimulatedBands
    reference: _ReferenceBands | None
    warnings: tuple[str, ...]


def _band_of_each_ordinate(steps: int, bands: int) -> Int[np.ndarray, " ordinate"]:
    """The band of each ordinate j = 1..(steps − 1)//2. Those at the frequencies 0 and π are left out."""
    return 2 * bands * np.arange(1, (steps - 1) // 2 + 1) // steps


def _simulated_bands(steps: int, wanted: Bool[np.ndarray, " band"]) -> tuple[_SimulatedBands, Int[np.ndarray, " used"]]:
    """Arrange a simulation of so many `steps` in the `wanted` bands that it reaches, and give their indexes too."""
    counts = np.bincount(_band_of_each_ordinate(steps, len(wanted)), minlength=len(wanted))
    used = np.flatnonzero(wanted & (counts > 0))
    if not used.size:
        raise InputError("The two records share no frequency band. Use fewer bands, or longer records.")
    first_ordinate = 1 + np.cumsum(counts) - counts
    places = np.arange(counts.max())
    in_band = places < counts[used, None]
    ordinates = np.where(in_band, first_ordinate[used, None] + places, 1)
    return _SimulatedBands(ordinates, in_band / counts[used, None], counts[used].astype(float)), used


def _unbroken_runs(
    series: Float[np.ndarray, " time"], mask: Bool[AnyArray, " time"]
) -> list[Float[np.ndarray, " run"]]:
    """The stretches of `series` between the gaps of `mask`, without those that are too short for a periodogram."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [series[start:stop] for start, stop in edges if stop - start >= _SHORTEST_USEFUL_RUN]


def _inner_ordinates(run: Float[np.ndarray, " run"]) -> Float[np.ndarray, " ordinate"]:
    """The periodogram of one `run` at the ordinates of `_band_of_each_ordinate`, in NumPy."""
    coefficients = np.fft.rfft(run - run.mean())[1 : (len(run) + 1) // 2]
    return np.abs(coefficients) ** 2 / len(run)


class WhittleIndirect(VolumeBound):
    """Whittle's likelihood in indirect mode, for forcing that has no concurrent flows. The best is 0.

    The target is the flow of another period, or only a mean, a standard deviation and a lag-1 correlation (Montanari
    and Toth 2007). It assumes that both periods had the same climate, and says nothing about timing.

    Both periodograms are averaged over frequency bands: raw ones, as in the paper, nearly triple the flows. In the band
    b, let the reference have the mean R_b over n_b ordinates, and the simulation the mean P_b over m_b. Then::

        C_b = (n_b·R_b + m_b·P_b)/(n_b + m_b)
        W   = Σ_b [n_b·ln(C_b/R_b) + m_b·ln(C_b/P_b)]

    The three statistics give an AR(1) spectrum instead. With Q_b the band's mean ratio of the simulation's periodogram
    to that spectrum::

        W = Σ_b m_b·(Q_b − ln Q_b − 1)

    A direct call returns W, and takes `obs` for the old record if no target is set. A calibration minimises W/Σm_b plus
    the penalty on the volume bias.

    Attributes:
        transform: what is applied to both flows first, as in `Robust`. The default is "none", which is the only one
            that suits `mean`, `sd` and `lag1`.
        reference: the flows of another period, as a `Catchment` or a pandas Series in mm per step. It may have any
            length and step, and gaps. The default is None.
        mean: the mean flow to aim at, in mm per `step`. Give it with `sd` and `lag1`, in place of a reference.
        sd: the standard deviation of the flow, in mm per `step`.
        lag1: the correlation between the flows of successive steps.
        step: the step at which those three were measured, such as "1D". The default is the scored step.
        bands: the number of frequency bands. The default gives each about ten ordinates of the shorter record.
        tolerance: the volume bias that is allowed without a penalty, as a share. The default is 0.1.
        penalty: the form of the penalty, as in `Wavelet`: "step" (the default), "smooth" or "none".

    Example:
        >>> criterion = hj.criteria.WhittleIndirect(mean=1.2, sd=1.0, lag1=0.9)
        >>> mismatch = criterion(None, river.flow)
    """

    name = "whittle_indirect"
    maximize = False
    transform: TransformField = transform_field("none")
    reference: ReferenceField = converted_field(None, as_reference)
    mean: float | None = None
    sd: float | None = None
    lag1: float | None = None
    step: str | None = None
    bands: int | None = None

    def __check_init__(self) -> None:
        check_fixed(self.transform)
        if self.bands is not None:
            check_count("bands", self.bands, 1, _MOST_BANDS)
        moments = (self.mean, self.sd, self.lag1)
        if moments == (None, None, None) and self.step is None:
            return
        if None in moments or self.reference is not None:
            raise InputError("Give either a reference, or all three of mean, sd and lag1.")
        check_number("mean", self.mean, 1e-12)
        check_number("sd", self.sd, 1e-12)
        check_number("lag1", self.lag1, -LARGEST_CORRELATION, LARGEST_CORRELATION)
        if self.transform.family != "none":
            raise InputError("mean, sd and lag1 describe untransformed flow. Use the transform 'none'.")

    @property
    def _needs_concurrent_flow(self) -> bool:
        return False

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> _TargetSpectrum:
        target = self._prepare_direct_call(observed, len(observed.mask), time)
        if self.reference is None or precip is None:
            return target
        of_climate = self.reference.climate_warnings(float(np.mean(precip)) / observed.dt)
        return target._replace(warnings=(*target.warnings, *of_climate))

    def _prepare_direct_call(self, observed: Observed, steps: int, time: pd.DatetimeIndex | None) -> _TargetSpectrum:
        if self.mean is not None:
            return self._target_from_moments(observed.dt, steps)
        if self.reference is not None:
            return self._target_from_record(self.reference.flow, self.reference.dt, observed.dt, steps)
        if not observed.mask.any():
            raise InputError(
                "whittle_indirect has nothing to aim at. Give flows of another period (reference=, or "
                "--reference FILE), or the options mean, sd and lag1."
            )
        return self._target_from_record(observed.with_gaps, observed.dt, observed.dt, steps)

    def _band_count(self, shorter_steps: int) -> int:
        """The number of bands, if the shorter of the two records has so many steps."""
        if shorter_steps < FEWEST_FOR_A_SPECTRUM:
            raise InputError(
                f"whittle_indirect needs {FEWEST_FOR_A_SPECTRUM} steps of each record at the coarser step, in "
                f"unbroken runs, and one has {shorter_steps}. Give a longer record."
            )
        ordinate_count = (shorter_steps - 1) // 2
        return self.bands or max(ordinate_count // _ORDINATES_PER_BAND, 1)

    def _target_from_record(
        self, flow: Float[np.ndarray, " time"], flow_dt: float, sim_dt: float, sim_steps: int
    ) -> _TargetSpectrum:
        """The target for a simulation of `sim_steps` steps of `sim_dt` days, from `flow` at steps of `flow_dt` days.

        The finer of the two is summed to the coarser step. Each unbroken run of `flow` adds its own ordinates to the
        bands.
        """
        common_dt = max(flow_dt, sim_dt)
        steps_per_total = whole_ratio(common_dt, sim_dt)
        total_count = sim_steps // steps_per_total
        record = Observed.of(totals(flow, whole_ratio(common_dt, flow_dt)), common_dt)
        check_record(self, record, fewest=FEWEST_FOR_A_SPECTRUM)
        runs = _unbroken_runs(self.transform.forward(np.asarray(record.flow)), record.mask)
        run_lengths = [len(run) for run in runs]

        bands = self._band_count(min(total_count, sum(run_lengths)))
        band_of_ordinate = np.concatenate([_band_of_each_ordinate(length, bands) for length in run_lengths])
        ordinates = np.concatenate([_inner_ordinates(run) for run in runs])
        counts = np.bincount(band_of_ordinate, minlength=bands)
        sums = np.bincount(band_of_ordinate, weights=ordinates, minlength=bands)
        simulated, used = _simulated_bands(total_count, wanted=sums > 0)
        reference = _ReferenceBands(sums[used] / counts[used], counts[used])

        warnings: tuple[str, ...] = ()
        if len(runs) > 1 and max(run_lengths) < _LONG_RUN:
            warnings = ("The reference is broken into short runs, which blurs its spectrum. Fill its short gaps.",)
        mean_flow = np.asarray(record.values.mean() / steps_per_total)
        return _TargetSpectrum(steps_per_total, mean_flow, simulated, reference, warnings)

    def _target_from_moments(self, sim_dt: float, sim_steps: int) -> _TargetSpectrum:
        """The target for a simulation of `sim_steps` steps of `sim_dt` days, from `mean`, `sd` and `lag1`."""
        assert self.mean is not None and self.sd is not None and self.lag1 is not None
        moments_dt = sim_dt if self.step is None else duration("step", self.step) / DAY
        if moments_dt < sim_dt:
            raise InputError(
                "mean, sd and lag1 were measured at a finer step than the model's. Give them for its step."
            )
        steps_per_total = whole_ratio(moments_dt, sim_dt)
        total_count = sim_steps // steps_per_total
        simulated, _ = _simulated_bands(total_count, wanted=np.ones(self._band_count(total_count), bool))
        rho = self.lag1
        ar1_spectrum = self.sd**2 * (1 - rho * rho) / (1 + rho * rho - 2 * rho * np.cos(frequencies(total_count)))
        simulated = simulated._replace(weights=simulated.weights / ar1_spectrum[simulated.ordinates])
        mean_flow = np.asarray(self.mean / steps_per_total)
        return _TargetSpectrum(steps_per_total, mean_flow, simulated, reference=None, warnings=())

    def _value(self, p: Params, prepared: _TargetSpectrum, sim: Float[Array, " time"]) -> Scalar:
        simulated, reference = prepared.simulated, prepared.reference
        transformed = self.transform.forward(totals(sim, prepared.steps_per_total))
        ordinates = periodogram(transformed - transformed.mean())
        # The small number keeps the logarithm of a constant simulation finite.
        power = jnp.sum(ordinates[simulated.ordinates] * simulated.weights, axis=1) + 1e-30
        if reference is None:
            # Here `power` is the ratio Q. The noisy side must be its numerator, and that is the simulation.
            return jnp.asarray(simulated.counts @ (power - log(power) - 1))
        common = (reference.counts * reference.power + simulated.counts * power) / (reference.counts + simulated.counts)
        return jnp.asarray(reference.counts @ log(common / reference.power) + simulated.counts @ log(common / power))

    def _penalised_value(self, p: Params, prepared: _TargetSpectrum, sim: Float[Array, " time"]) -> Scalar:
        per_ordinate = self._value(p, prepared, sim) / prepared.simulated.counts.sum()
        return per_ordinate + self._volume_penalty(sim.mean() / prepared.mean_flow - 1)

    def _best_run_warnings(self, prepared: _TargetSpectrum, sim: Float[np.ndarray, " time"]) -> list[str]:
        bias = float(sim.mean() / prepared.mean_flow - 1)
        consequence = "The two periods may not have had the same climate, and then the parameters are wrong."
        return [*prepared.warnings, *self._volume_warnings(bias, consequence)]
