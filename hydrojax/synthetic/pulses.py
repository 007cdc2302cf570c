"""Rain as rectangular pulses, integrated exactly over each step. Times are in days and intensities in mm/d.

Storms arrive at random. Each has some *cells*, and a cell is a pulse of constant intensity that starts a while after
its storm's origin. Cells that overlap add up.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import JUST_ABOVE_ZERO, InputError, check_count, check_number
from hydrojax.limits import MAX_STEPS, check_memory

# Storms start this many mean lifetimes before the record, so that it is stationary from its first step.
_LIFETIMES_BEFORE_RECORD = 30
_BYTES_PER_CELL = 100


class _RainCells(NamedTuple):
    """The `start` and the `end` of each cell of rain, in days from the start of the record, and its `intensity`."""

    start: Float[np.ndarray, " cell"]
    end: Float[np.ndarray, " cell"]
    intensity: Float[np.ndarray, " cell"]

    def select(self, chosen: Bool[np.ndarray, " cell"]) -> "_RainCells":
        """Return only the `chosen` cells."""
        return _RainCells(self.start[chosen], self.end[chosen], self.intensity[chosen])


def _check_storms(steps: int, rate: float, delay: float, duration: float, intensity: float, dt: float) -> None:
    check_count("steps", steps, 1, MAX_STEPS)
    for name, value in {"rate": rate, "duration": duration, "intensity": intensity, "dt": dt}.items():
        check_number(name, value, JUST_ABOVE_ZERO)
    check_number("delay", delay, 0)


def _draw_storm_origins(
    rng: np.random.Generator, days: float, rate: float, lifetime: float, cells_per_storm: float
) -> Float[np.ndarray, " storm"]:
    """Draw the times at which storms begin.

    Args:
        rng: the source of random numbers.
        days: the length of the record.
        rate: the mean number of storms a day.
        lifetime: the mean time from a storm's origin to the end of one of its cells.
        cells_per_storm: their mean number, from which the need for memory is judged.
    """
    days_before = _LIFETIMES_BEFORE_RECORD * lifetime
    expected_storms = rate * (days + days_before)
    needed_bytes = _BYTES_PER_CELL * expected_storms * cells_per_storm
    check_memory("So many rain cells", needed_bytes, "Lower the rate, or make fewer steps.")
    return rng.uniform(-days_before, days, rng.poisson(expected_storms))


def _draw_cells(
    rng: np.random.Generator, origins: Float[np.ndarray, " cell"], delay: float, duration: float, intensity: float
) -> _RainCells:
    """Draw a cell for each entry of `origins`, the time of its storm. The rest are the means of exponential laws."""
    count = len(origins)
    start = origins + rng.exponential(delay, count)
    end = start + rng.exponential(duration, count)
    return _RainCells(start, end, rng.exponential(intensity, count))


def _rain_of_cells(cells: _RainCells, steps: int, dt: float) -> Float[np.ndarray, " time"]:
    """Return the depth in mm that the `cells` give in each of so many `steps` of `dt` days."""
    bins = steps + 2  # The last two take what happens after the record.
    start_share, start_step = np.modf(np.clip(cells.start / dt, 0, steps))
    end_share, end_step = np.modf(np.clip(cells.end / dt, 0, steps))
    start_step = start_step.astype(int)
    end_step = end_step.astype(int)
    depth_per_step = dt * cells.intensity

    def endless_rain(step: Int[np.ndarray, " cell"], share_gone: Float[np.ndarray, " cell"]) -> np.ndarray:
        """The rain if each cell began in this `step`, when that share of it had gone, and never ended."""
        in_first_step = np.bincount(step, depth_per_step * (1 - share_gone), bins)
        in_later_steps = np.cumsum(np.bincount(step + 1, depth_per_step, bins))
        return in_first_step + in_later_steps

    # A pulse is endless rain from its start on, less the same from its end on.
    rain = endless_rain(start_step, start_share) - endless_rain(end_step, end_share)
    # That difference has rounding errors. Counting the cells in each step makes the dry ones exactly 0.
    cells_begun = np.cumsum(np.bincount(start_step, minlength=bins))
    cells_over = np.cumsum(np.bincount(end_step + 1, minlength=bins))
    return np.where(cells_begun > cells_over, np.maximum(rain, 0), 0.0)[:steps]


def neyman_scott(
    steps: int,
    *,
    rate: float,
    cells: float,
    delay: float,
    duration: float,
    intensity: float,
    dt: float = 1.0,
    seed: int = 0,
) -> Float[np.ndarray, " time"]:
    """Generate rain at one site, from storms that are clusters of cells (Rodriguez-Iturbe et al. 1987).

    Each cell is a pulse of constant intensity. The mean rain is `rate * cells * duration * intensity` in mm/d.

    Args:
        steps: the length of the series.
        rate: the mean number of storms a day. They arrive as a Poisson process.
        cells: the mean number of cells in a storm, which is 1 or more. The number follows a geometric law.
        delay: the mean time from a storm's origin to the start of a cell, in days. It follows an exponential law.
        duration: the mean length of a cell, in days. It follows an exponential law.
        intensity: the mean intensity of a cell, in mm/d. It follows an exponential law.
        dt: the length of a step in days. The default is 1.
        seed: the seed of the random numbers. The default is 0.

    Returns:
        The rain in mm per step, of shape `(steps,)`.

    Example:
        >>> storms = {"rate": 0.3, "cells": 5, "delay": 0.2, "duration": 0.05, "intensity": 40}
        >>> hourly = hj.synthetic.neyman_scott(720, dt=1 / 24, **storms)
    """
    _check_storms(steps, rate, delay, duration, intensity, dt)
    check_number("cells", cells, 1)
    rng = generator(raw_key(seed))
    storms = _draw_storm_origins(rng, steps * dt, rate, delay + duration, cells)
    origins = np.repeat(storms, rng.geometric(1 / cells, len(storms)))
    return _rain_of_cells(_draw_cells(rng, origins, delay, duration, intensity), steps, dt)


def neyman_scott_gauges(
    steps: int,
    gauges: ArrayLike,
    *,
    rate: float,
    cells: float,
    delay: float,
    duration: float,
    intensity: float,
    radius: float,
    scale: ArrayLike = 1.0,
    dt: float = 1.0,
    seed: int = 0,
) -> Float[np.ndarray, "gauge time"]:
    """Generate rain at several gauges, as in the experiment of Montanari and Toth (2007).

    Every storm covers the whole area. Its cells are discs that are scattered at random, so near gauges share many
    cells and far ones only the times of the storms.

    Args:
        steps: the length of the series.
        gauges: the two coordinates of each gauge in km, of shape `(gauges, 2)`.
        rate: the mean number of storms a day. They arrive as a Poisson process.
        cells: the mean number of a storm's cells that cover any one place. The number follows a Poisson law.
        delay: the mean time from a storm's origin to the start of a cell, in days. It follows an exponential law.
        duration: the mean length of a cell, in days. It follows an exponential law.
        intensity: the mean intensity of a cell, in mm/d. It follows an exponential law.
        radius: the radius of every cell, in km.
        scale: a factor on the rain, as for elevation: one number, or one for each gauge. The default is 1.
        dt: the length of a step in days. The default is 1.
        seed: the seed of the random numbers. The default is 0.

    Returns:
        The rain in mm per step, of shape `(gauges, steps)`.

    Example:
        >>> storms = {"rate": 0.3, "cells": 5, "delay": 0.2, "duration": 0.05, "intensity": 40}
        >>> hj.synthetic.neyman_scott_gauges(365, [(0, 0), (12, 5)], radius=8, **storms).shape
        (2, 365)
    """
    _check_storms(steps, rate, delay, duration, intensity, dt)
    check_number("cells", cells, JUST_ABOVE_ZERO)
    check_number("radius", radius, JUST_ABOVE_ZERO)
    places = np.asarray(gauges, dtype=float)
    factors = np.asarray(scale, dtype=float)
    if places.ndim != 2 or places.shape[1] != 2 or not len(places) or not np.isfinite(places).all():
        raise InputError("Give gauges as one pair of finite coordinates for each, in km, such as [(0, 0), (12, 5)].")
    if factors.shape not in ((), (len(places),)) or not (np.isfinite(factors) & (factors >= 0)).all():
        raise InputError(f"Give scale as one factor of at least 0, or one for each of the {len(places)} gauges.")

    # Cells are scattered over a rectangle that holds every centre from which a gauge can be reached.
    low_corner = places.min(axis=0) - radius
    high_corner = places.max(axis=0) + radius
    cells_per_storm = cells * np.prod(high_corner - low_corner) / (np.pi * radius**2)
    rng = generator(raw_key(seed))
    storms = _draw_storm_origins(rng, steps * dt, rate, delay + duration, cells_per_storm)
    origins = np.repeat(storms, rng.poisson(cells_per_storm, len(storms)))
    all_cells = _draw_cells(rng, origins, delay, duration, intensity)
    centres = rng.uniform(low_corner, high_corner, (len(origins), 2))

    rain = []
    for place in places:
        is_overhead = np.linalg.norm(centres - place, axis=1) <= radius
        rain.append(_rain_of_cells(all_cells.select(is_overhead), steps, dt))
    return factors.reshape(-1, 1) * np.array(rain)


def poisson_pulses(
    steps: int, *, rate: float = 0.5, duration: float = 0.8, intensity: float = 3.3, dt: float = 1.0, seed: int = 0
) -> Float[np.ndarray, " time"]:
    """Generate rain at one site, from storms that are single pulses of constant intensity.

    The defaults are those of Schaefli and Kavetski (2017).

    Args:
        steps: the length of the series.
        rate: the mean number of storms a day. They arrive as a Poisson process. The default is 0.5.
        duration: the mean length of a storm, in days. It follows an exponential law. The default is 0.8.
        intensity: the mean intensity of a storm, in mm/d. It follows an exponential law. The default is 3.3.
        dt: the length of a step in days. The default is 1.
        seed: the seed of the random numbers. The default is 0.

    Returns:
        The rain in mm per step, of shape `(steps,)`.

    Example:
        >>> hj.synthetic.poisson_pulses(365).shape
        (365,)
    """
    return neyman_scott(steps, rate=rate, cells=1, delay=0, duration=duration, intensity=intensity, dt=dt, seed=seed)
