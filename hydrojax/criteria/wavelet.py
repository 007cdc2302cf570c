"""The wavelet criterion of Schaefli and Zehe (2009), and the transform on its own."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from hydrojax.criteria.base import check_fixed, check_record, transform_field
from hydrojax.criteria.morlet import PERIOD_PER_SCALE, Morlet, Scalogram
from hydrojax.criteria.morlet_power import MorletPower
from hydrojax.criteria.volume import VolumeBound
from hydrojax.data.codes import refuse_codes
from hydrojax.data.dated import Dated
from hydrojax.engine.maths import maximum, minimum
from hydrojax.engine.members import is_traced, map_members, run_one
from hydrojax.errors import InputError, check_number
from hydrojax.limits import check_memory
from hydrojax.residuals.base import Params
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Transform

# As a share of the series' squared range. Less power than this is only the rounding of the transform.
_NO_POWER = 1e-18
_SCALES_AT_ONCE = 4


def _coefficients(shared: tuple[Morlet, Array], series: Array) -> Array:
    morlet, filters = shared
    return jnp.fft.ifft(jnp.fft.fft(morlet.centred(series), morlet.length) * filters)[:, : len(series)]


def wavelet_transform(
    series: Any, dt: float = 1.0, *, s0: float = 2.0, dj: float = 1 / 12, fft_length: int | None = None
) -> Scalogram:
    """The Morlet transform of `(time,)` or `(members, time)`. It works under `jit` and `grad`.

    The mean is removed and gaps (NaN) are bridged linearly.

    Args:
        dt: the step in days.
        s0, dj: the scales are s0·2^(k·dj) steps.
        fft_length: the default is the power of two from 1.4 times the length on.
    """
    if dated := Dated.of("The series", series):
        series = dated.at(dated.grid(), dated.utc_offset)
    if not is_traced(series):
        refuse_codes("The series", series := np.asarray(series, dtype=float))
    check_number("dt", dt, 1e-12)
    if series.ndim not in (1, 2) or not series.size:
        raise InputError(f"The series has shape {series.shape}. Give (time,) or (members, time).")
    rows = series.reshape(-1, series.shape[-1])
    morlet = Morlet.of(Observed.of(rows.sum(axis=0), dt), s0, dj, fft_length)
    size = 64 * len(morlet.scales) * series.size
    check_memory("This wavelet transform", size, "Transform fewer series at a time, or raise dj.")
    coefficients = jnp.asarray(map_members(_coefficients, (morlet, morlet.filters()), rows, serial=True))
    days = PERIOD_PER_SCALE * dt
    cone = np.maximum(morlet.room, 0) / math.sqrt(2) * days
    period, valid = np.asarray(morlet.scales) * days, np.asarray(morlet.valid)
    return Scalogram(coefficients if series.ndim == 2 else coefficients[0], period, valid, cone, dj, dt)


class _Prepared(NamedTuple):
    observed: Observed
    power_of: MorletPower
    shares: Any  # The observed power up to each scale, as a share of the total at that step.


def _per_total(morlet: Morlet, power: Float[Array, "scale time"]) -> Float[Array, " time"]:
    """1 over the total `power` outside the cone of influence at each step, or 0 where there is none."""
    room = morlet.room.astype(power.dtype)

    def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        own_power, reach = row
        return total + jnp.where(reach <= room, own_power, 0.0), None

    total, _ = lax.scan(
        add, jnp.zeros_like(room), (power, jnp.asarray(morlet.reach, power.dtype)), unroll=_SCALES_AT_ONCE
    )
    # The safe value goes in before the division, or the gradient would be NaN.
    return jnp.where(total > _NO_POWER, 1 / jnp.where(total > _NO_POWER, total, 1.0), 0.0)


def _share(power_so_far: Array, per_total: Array) -> Array:
    """The scales inside the cone are the largest, so the limit of 1 is all that it takes to leave them out."""
    return minimum(power_so_far * per_total, 1.0)


def _observed_shares(shared: tuple[MorletPower, Transform], flow: Array) -> Float[Array, "scale time"]:
    power_of, transform = shared
    power = power_of(transform.forward(flow))
    _, power_so_far = lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(power[0]), power)
    return _share(power_so_far, _per_total(power_of.morlet, power))


class Wavelet(VolumeBound):
    """R_W: how differently the two series spread their variance over time scales, step by step. The best is 0.

    At each step it takes the Kolmogorov-Smirnov distance between the two distributions of wavelet power over
    the scales outside the cone of influence. It is blind to the mean and the amplitude, so a calibration adds
    the penalty; a direct call returns R_W alone.

    Attributes:
        periods: `(shortest, longest)` in days, to judge only that band.
        s0, dj, fft_length: as in `wavelet_transform`.
    """

    name = "wavelet"
    maximize = False
    _runs_members_singly = True
    transform: Any = transform_field("none")
    periods: Any = eqx.field(default=None, converter=lambda x: tuple(x) if np.ndim(x) == 1 else x)
    s0: float = 2.0
    dj: float = 1 / 12
    fft_length: int | None = None

    def __check_init__(self) -> None:
        check_fixed(self.transform)
        if self.periods is not None:
            if np.shape(self.periods) != (2,):
                raise InputError("Give periods as the shortest and the longest in days, such as [2, 30].")
            check_number("The shortest of periods", self.periods[0], 0)
            check_number("The longest of periods", self.periods[1], self.periods[0])

    def _prepare(self, observed: Observed, precip: Any = None, time: Any = None) -> _Prepared:
        return self._prepare_padded(observed, precip, time, 0)

    @property
    def _allows_padding(self) -> bool:
        return self.fft_length is None

    def _prepare_padded(self, observed: Observed, precip: Any, time: Any, spare: int) -> _Prepared:
        check_record(self, observed, varied=False)
        if precip is not None and np.ptp(observed.values) == 0:  # Any model would be as bad as any other.
            check_record(self, observed)
        morlet = Morlet.of(observed, self.s0, self.dj, self.fft_length, self.periods)
        if spare:  # The FFT keeps its length, and the scales that are added lie wholly inside the cone of influence.
            within, observed = np.pad(np.ones(len(observed.mask), bool), (0, spare)), observed.padded(spare)
            morlet = replace(Morlet.of(observed, self.s0, self.dj, morlet.length, self.periods), within=within)
        check_memory(
            "The wavelet criterion", 64 * len(morlet.scales) * morlet.length, "Raise dj, or score a shorter period."
        )
        # A narrow band has steps of almost no power, where the errors of interpolation would count.
        power_of = MorletPower.of(morlet, interpolate=self.periods is None)
        return _Prepared(observed, power_of, run_one(_observed_shares, (power_of, self.transform), observed.flow))

    def _value(self, p: Params, prepared: _Prepared, sim: Array) -> Array:
        morlet = prepared.power_of.morlet
        power = prepared.power_of(self.transform.forward(sim))
        per_total = _per_total(morlet, power)

        def next_scale(so_far: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            (power_so_far, widest), (own_power, observed_share) = so_far, row
            power_so_far += own_power
            # A NaN in the series reaches every scale, so it is still there at the last.
            return (power_so_far, maximum(jnp.abs(_share(power_so_far, per_total) - observed_share), widest)), None

        # If only one series has no power the distance comes to 1, and if both have none to 0.
        nothing = jnp.zeros_like(per_total)
        (_, distance), _ = lax.scan(next_scale, (nothing, nothing), (power, prepared.shares), unroll=_SCALES_AT_ONCE)
        counted = morlet.reach[0] <= morlet.room
        return jnp.sum(jnp.where(counted, distance, 0.0), dtype=float) / jnp.sum(counted)

    def _penalised_value(self, p: Params, prepared: _Prepared, sim: Array) -> Array:
        return self._value(p, prepared, sim) + self._penalty(prepared.observed.bias(sim))

    def _best_run_warnings(self, prepared: _Prepared, sim: np.ndarray) -> list[str]:
        bias = prepared.observed.bias(np.resize(sim, len(prepared.observed.mask)))
        return self._leaning(bias, "R_W itself is blind to volume, so check the water balance.")

    def _working_bytes(self, prepared: _Prepared, steps: int) -> int:
        return 48 * len(prepared.power_of.morlet.scales) * prepared.power_of.morlet.length
