"""The wavelet criterion of Schaefli and Zehe (2009), and the transform on its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.core import Tracer
from jaxtyping import Complex, Float, Scalar
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import check_fixed, check_record
from hydrojax.criteria.fields import TransformField, transform_field
from hydrojax.criteria.morlet import PERIOD_PER_SCALE, REACH_PER_SCALE, Morlet, Scalogram
from hydrojax.criteria.morlet_power import MorletPower
from hydrojax.criteria.volume import VolumeBound
from hydrojax.data.codes import refuse_codes
from hydrojax.data.dated import Dated
from hydrojax.engine.maths import maximum, minimum
from hydrojax.engine.members import map_members, run_one
from hydrojax.errors import InputError, check_number
from hydrojax.limits import check_memory
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Params, Transform

# Less power than this, as a share of the series' squared range, is only the rounding of the transform.
_NO_POWER = 1e-18
# How many scales each turn of a loop over the scales takes.
_SCALES_AT_ONCE = 4
# The memory that one wavelet coefficient takes, with the work on it: when the transform is set up, and in each member.
_BYTES_PER_COEFFICIENT = 64
_MEMBER_BYTES_PER_COEFFICIENT = 48


def _coefficients(
    shared: tuple[Morlet, Float[AnyArray, "scale frequency"]], series: Float[Array, " time"]
) -> Complex[Array, "scale time"]:
    """The wavelet coefficients of one `series`. All series share the transform and its filters."""
    morlet, filters = shared
    spectrum = jnp.fft.fft(morlet.centred(series), morlet.length)
    return jnp.fft.ifft(spectrum * filters)[:, : len(series)]


def wavelet_transform(
    series: ArrayLike, dt: float = 1.0, *, s0: float = 2.0, dj: float = 1 / 12, fft_length: int | None = None
) -> Scalogram:
    """Take the Morlet wavelet transform of a series, which shows how its variance at each period changes with time.

    The mean is removed first, and gaps are filled by straight lines. The scales are s0·2^(k·dj) steps, from k = 0
    up to the largest that the record can hold. It works under `jit` and `grad`.

    Args:
        series: the values, of shape `(time,)` or `(members, time)`, with NaN in the gaps. A gap in one member is a gap
            in all, and so is a date that a series of pandas or xarray leaves out.
        dt: the length of a step in days. The default is 1, even if the series has dates.
        s0: the smallest scale, in steps, of at least 1. The default is 2.
        dj: the spacing of the scales in octaves, from 0.01 to 2. The default is 1/12.
        fft_length: the length to which the series is padded with zeros. The default is the smallest power of two that
            is at least 1.4 times the series' own length.

    Returns:
        The coefficients, with their periods and the cone of influence.

    Raises:
        InputError: if the series is too short for two scales, or the transform would take too much memory.

    Example:
        >>> scalogram = hj.criteria.wavelet_transform(np.sin(2 * np.pi * np.arange(365) / 30))
        >>> strongest = scalogram.power.mean(axis=1).argmax()
        >>> round(float(scalogram.period[strongest]))
        29
    """
    dated = Dated.of("The series", series)
    if dated:
        series = dated.at(dated.grid(), dated.utc_offset)
    values = series if isinstance(series, Tracer) else np.asarray(series, dtype=float)
    if isinstance(values, np.ndarray):
        refuse_codes("The series", values)
    check_number("dt", dt, 1e-12)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"The series has shape {values.shape}. Give (time,) or (members, time).")

    members = values.reshape(-1, values.shape[-1])
    # The sum over the members is NaN wherever any of them has a gap.
    morlet = Morlet.of(Observed.of(members.sum(axis=0), dt), s0, dj, fft_length)
    needed_bytes = _BYTES_PER_COEFFICIENT * len(morlet.scales) * values.size
    check_memory("This wavelet transform", needed_bytes, "Transform fewer series at a time, or raise dj.")
    coefficients = jnp.asarray(map_members(_coefficients, (morlet, morlet.filters()), members, serial=True))

    days_per_scale = PERIOD_PER_SCALE * dt
    largest_valid_scale = np.maximum(morlet.edge_distance, 0) / REACH_PER_SCALE
    return Scalogram(
        coefficients=coefficients if values.ndim == 2 else coefficients[0],
        period=np.asarray(morlet.scales) * days_per_scale,
        valid=np.asarray(morlet.valid),
        cone=largest_valid_scale * days_per_scale,
        dj=dj,
        dt=dt,
    )


class _ObservedPower(NamedTuple):
    """What the wavelet criterion works out once.

    Attributes:
        observed: the observations, with any padding as a gap.
        power_of: gives the wavelet power of a series with those gaps.
        shares: the observed power up to each scale, as a share of the total at that step.
    """

    observed: Observed
    power_of: MorletPower
    shares: Float[AnyArray, "scale time"]


def _inverse_total_power(morlet: Morlet, power: Float[Array, "scale time"]) -> Float[Array, " time"]:
    """1 over the total `power` outside the cone of influence at each step, or 0 where there is none."""
    edge_distance = morlet.edge_distance.astype(power.dtype)

    def add_scale(total: Float[Array, " time"], scale: tuple[Float[Array, " time"], Scalar]) -> tuple[Array, None]:
        own_power, reach = scale
        return total + jnp.where(reach <= edge_distance, own_power, 0.0), None

    zeros = jnp.zeros_like(edge_distance)
    total, _ = lax.scan(add_scale, zeros, (power, jnp.asarray(morlet.reach, power.dtype)), unroll=_SCALES_AT_ONCE)
    # The safe value goes in before the division, or the gradient would be NaN.
    return jnp.where(total > _NO_POWER, 1 / jnp.where(total > _NO_POWER, total, 1.0), 0.0)


def _share_of_total(
    power_so_far: Float[Array, "*scale time"], inverse_total: Float[Array, " time"]
) -> Float[Array, "*scale time"]:
    """The power up to some scale, as a share of the total outside the cone of influence.

    The scales inside the cone are the largest, so capping the share at 1 is all that it takes to leave them out.
    """
    return minimum(power_so_far * inverse_total, 1.0)


def _observed_shares(
    shared: tuple[MorletPower, Transform], flow: Float[AnyArray, " time"]
) -> Float[Array, "scale time"]:
    """The cumulative distribution of the observed `flow`'s wavelet power over the scales, at each step."""
    power_of, transform = shared
    power = power_of(transform.forward(jnp.asarray(flow)))

    def add_scale(total: Float[Array, " time"], own_power: Float[Array, " time"]) -> tuple[Array, Array]:
        total = total + own_power
        return total, total

    _, power_so_far = lax.scan(add_scale, jnp.zeros_like(power[0]), power)
    return _share_of_total(power_so_far, _inverse_total_power(power_of.morlet, power))


class _ScalesSoFar(NamedTuple):
    """At each step, the simulated `power` of the scales so far, and the largest `distance` between the shares."""

    power: Float[Array, " time"]
    distance: Float[Array, " time"]


def _as_tuple(periods: Sequence[float] | None) -> Sequence[float] | None:
    """The `periods` as a tuple. Anything but a flat sequence is left as it is, for `Wavelet` to refuse."""
    if periods is not None and np.ndim(periods) == 1:
        return tuple(periods)
    return periods


class Wavelet(VolumeBound):
    """R_W: how differently the two series spread their variance over time scales, step by step. The best is 0.

    Choose it to match how the river responds, if the exact timing of its events is in doubt (Schaefli and Zehe 2009).
    Let F(s, t) be the share of a series' wavelet power at the step t that lies at scales up to s, among the scales
    outside the cone of influence. R_W is the mean Kolmogorov-Smirnov distance between the two distributions::

        R_W = mean over t of  max over s of  |F_sim(s, t) − F_obs(s, t)|

    It lies between 0 and 1. It is blind to the mean and the amplitude, so a calibration adds a penalty on the volume
    bias B = mean(sim)/mean(obs) − 1. A direct call returns R_W alone.

    Attributes:
        transform: what is applied to both flows first, as in `Robust`. The default is "none".
        periods: the shortest and the longest period in days, to judge only that band. The default is all periods.
        s0: the smallest scale, in steps. The default is 2.
        dj: the spacing of the scales, in octaves. The default is 1/12.
        fft_length: the length to which the series are padded, with the default of `wavelet_transform`.
        tolerance: the size of B that is allowed without a penalty, from 0 to 1. The default is 0.1.
        penalty: the form of the penalty. "step", the default, is `|B|` beyond the tolerance and `10·|B|` from 0.4 on.
            "smooth" has a slope for gradient methods to follow, and they switch to it by themselves. "none" leaves the
            volume free.

    Example:
        >>> criterion = hj.criteria.Wavelet(periods=(2, 30))
        >>> round(float(criterion(river.flow, 2 * river.flow + 1)), 3)
        0.0
    """

    name = "wavelet"
    maximize = False
    transform: TransformField = transform_field("none")
    periods: Sequence[float] | None = eqx.field(default=None, converter=_as_tuple)
    s0: float = 2.0
    dj: float = 1 / 12
    fft_length: int | None = None

    def __check_init__(self) -> None:
        check_fixed(self.transform)
        if self.periods is not None:
            if np.shape(self.periods) != (2,):
                raise InputError("Give periods as the shortest and the longest in days, such as [2, 30].")
            shortest, longest = self.periods
            check_number("The shortest of periods", shortest, 0)
            check_number("The longest of periods", longest, shortest)

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> _ObservedPower:
        return self._prepare_padded(observed, precip, time, spare=0)

    @property
    def _allows_padding(self) -> bool:
        """An FFT whose length the user has set may have no room for the padding."""
        return self.fft_length is None

    def _prepare_padded(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None, time: pd.DatetimeIndex | None, spare: int
    ) -> _ObservedPower:
        check_record(self, observed, varied=False)
        # A direct call may judge a constant record. A calibration may not, since every model would be as bad.
        is_calibration = precip is not None
        if is_calibration and np.ptp(observed.values) == 0:
            check_record(self, observed, varied=True)
        morlet = Morlet.of(observed, self.s0, self.dj, self.fft_length, self.periods)
        if spare:  # The FFT keeps its length, and the scales that are added lie wholly inside the cone of influence.
            in_record = np.pad(np.ones(len(observed.mask), bool), (0, spare))
            observed = observed.padded(spare)
            morlet = Morlet.of(observed, self.s0, self.dj, morlet.length, self.periods)
            morlet = replace(morlet, in_record=in_record)
        needed_bytes = _BYTES_PER_COEFFICIENT * len(morlet.scales) * morlet.length
        check_memory("The wavelet criterion", needed_bytes, "Raise dj, or score a shorter period.")
        # A narrow band has steps of almost no power, where the errors of interpolation would count.
        power_of = MorletPower.of(morlet, interpolate=self.periods is None)
        shares = run_one(_observed_shares, (power_of, self.transform), observed.flow)
        return _ObservedPower(observed, power_of, shares)

    def _value(self, p: Params, prepared: _ObservedPower, sim: Float[Array, " time"]) -> Scalar:
        morlet = prepared.power_of.morlet
        power = prepared.power_of(self.transform.forward(sim))
        inverse_total = _inverse_total_power(morlet, power)

        def add_scale(so_far: _ScalesSoFar, scale: tuple[Array, AnyArray]) -> tuple[_ScalesSoFar, None]:
            own_power, observed_share = scale
            power_so_far = so_far.power + own_power
            difference = jnp.abs(_share_of_total(power_so_far, inverse_total) - observed_share)
            # This `maximum` passes on a NaN only in its first argument. That is enough: a NaN in the series reaches
            # every scale, so it is still there at the last.
            return _ScalesSoFar(power_so_far, maximum(difference, so_far.distance)), None

        # If only one series has no power the distance comes to 1, and if both have none to 0.
        zeros = jnp.zeros_like(inverse_total)
        final, _ = lax.scan(add_scale, _ScalesSoFar(zeros, zeros), (power, prepared.shares), unroll=_SCALES_AT_ONCE)
        has_valid_scale = morlet.reach[0] <= morlet.edge_distance
        return jnp.sum(jnp.where(has_valid_scale, final.distance, 0.0), dtype=float) / jnp.sum(has_valid_scale)

    def _penalised_value(self, p: Params, prepared: _ObservedPower, sim: Float[Array, " time"]) -> Scalar:
        return self._value(p, prepared, sim) + self._volume_penalty(prepared.observed.bias(sim))

    def _best_run_warnings(self, prepared: _ObservedPower, sim: Float[np.ndarray, " time"]) -> list[str]:
        padded_sim = np.resize(sim, len(prepared.observed.mask))  # What fills the padding lies in a gap.
        bias = float(prepared.observed.bias(padded_sim))
        return self._volume_warnings(bias, "R_W itself is blind to volume, so check the water balance.")

    def _working_bytes(self, prepared: _ObservedPower, steps: int) -> int:
        morlet = prepared.power_of.morlet
        return _MEMBER_BYTES_PER_COEFFICIENT * len(morlet.scales) * morlet.length

    @property
    def _runs_members_singly(self) -> bool:
        return True
