"""Rain as rectangular pulses, integrated exactly over each step. Times are in days and intensities in mm/d."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.limits import MAX_STEPS, check_memory

# Storms start this many mean delays and durations before the record, so that it is stationary from its first step.
_LEAD = 30


class _Cells(NamedTuple):
    """The `start`, the `end` and the `intensity` of each cell of rain."""

    start: np.ndarray
    end: np.ndarray
    intensity: np.ndarray

    @classmethod
    def after(
        cls, origins: np.ndarray, source: np.random.Generator, delay: float, duration: float, intensity: float
    ) -> "_Cells":
        """One cell for each of the `origins` of their storms. The other arguments are means of exponential laws."""
        start = origins + source.exponential(delay, len(origins))
        end = start + source.exponential(duration, len(origins))
        return cls(start, end, source.exponential(intensity, len(origins)))


def _check_storms(steps: int, rate: float, delay: float, duration: float, intensity: float, dt: float) -> None:
    check_count("steps", steps, 1, MAX_STEPS)
    for name, value in {"rate": rate, "duration": duration, "intensity": intensity, "dt": dt}.items():
        check_number(name, value, 1e-12)
    check_number("delay", delay, 0)


def _storms(source: np.random.Generator, days: float, rate: float, lifetime: float, cells: float) -> np.ndarray:
    """The origins of the storms of so many `days`. Each has so many `cells`, which end a mean `lifetime` after it."""
    lead = _LEAD * lifetime
    expected = rate * (days + lead)
    check_memory("So many rain cells", 100 * expected * cells, "Lower the rate, or make fewer steps.")
    return source.uniform(-lead, days, source.poisson(expected))


def _rain(cells: _Cells, steps: int, dt: float) -> np.ndarray:
    """The depth that the `cells` give in each of so many `steps` of `dt` days."""
    # A pulse is a rise at its start and a fall at its end; each holds for the rest of its step and all later ones.
    rain, active, depth = np.zeros(steps + 2), np.zeros(steps + 2), dt * cells.intensity
    for times, sign in ((cells.start, 1), (cells.end, -1)):
        share, step = np.modf(np.clip(times / dt, 0, steps))
        step = step.astype(int)
        rain += sign * (
            np.bincount(step, depth * (1 - share), steps + 2) + np.cumsum(np.bincount(step + 1, depth, steps + 2))
        )
        active += sign * np.cumsum(np.bincount(step + (sign < 0), minlength=steps + 2))
    return np.where(active > 0, np.maximum(rain, 0), 0.0)[:steps]  # Dry steps are exactly 0, whatever the rounding.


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
) -> np.ndarray:
    """Rain in mm per step at one site, from storms that are clusters of cells (Rodriguez-Iturbe et al. 1987).

    Args:
        rate: storms a day, as a Poisson process.
        cells: the mean of a storm's geometric number of cells, 1 or more.
        delay, duration, intensity: the means of each cell's exponential start after the storm's, length and rain.
    """
    _check_storms(steps, rate, delay, duration, intensity, dt)
    check_number("cells", cells, 1)
    source = generator(raw_key(seed))
    storms = _storms(source, steps * dt, rate, delay + duration, cells)
    origins = np.repeat(storms, source.geometric(1 / cells, len(storms)))
    return _rain(_Cells.after(origins, source, delay, duration, intensity), steps, dt)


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
    """Rain in mm per step at several gauges, as in the experiment of Montanari and Toth (2007).

    Every storm covers the whole area. Its cells are discs that are scattered at random, so near gauges share many
    cells and far ones only the times of the storms.

    Args:
        steps: how many are made.
        gauges: the place of each, `(gauge, 2)`, in km.
        rate: storms a day, as a Poisson process.
        cells: the mean of the Poisson number of a storm's cells that cover any one place.
        delay, duration, intensity: the means of each cell's exponential start after the storm's, length and rain.
        radius: of a cell, in km.
        scale: a factor on the rain of each gauge, as for its elevation.
        dt: the step in days.
        seed: of the random numbers.
    """
    _check_storms(steps, rate, delay, duration, intensity, dt)
    check_number("cells", cells, 1e-12)
    check_number("radius", radius, 1e-12)
    places, factors = np.asarray(gauges, dtype=float), np.asarray(scale, dtype=float)
    if places.ndim != 2 or places.shape[1] != 2 or not len(places) or not np.isfinite(places).all():
        raise InputError("Give gauges as one pair of finite coordinates for each, in km, such as [(0, 0), (12, 5)].")
    if factors.shape not in ((), (len(places),)) or not (np.isfinite(factors) & (factors >= 0)).all():
        raise InputError(f"Give scale as one factor of at least 0, or one for each of the {len(places)} gauges.")
    corner, far_corner = places.min(axis=0) - radius, places.max(axis=0) + radius
    cells_in_the_area = cells * np.prod(far_corner - corner) / (np.pi * radius**2)
    source = generator(raw_key(seed))
    storms = _storms(source, steps * dt, rate, delay + duration, cells_in_the_area)
    origins = np.repeat(storms, source.poisson(cells_in_the_area, len(storms)))
    everywhere = _Cells.after(origins, source, delay, duration, intensity)
    centres = source.uniform(corner, far_corner, (len(origins), 2))
    rain = []
    for place in places:
        overhead = np.linalg.norm(centres - place, axis=1) <= radius
        rain.append(_rain(_Cells(*(values[overhead] for values in everywhere)), steps, dt))
    return factors.reshape(-1, 1) * np.array(rain)


def poisson_pulses(
    steps: int, *, rate: float = 0.5, duration: float = 0.8, intensity: float = 3.3, dt: float = 1.0, seed: int = 0
) -> np.ndarray:
    """Rain in mm per step from single pulses. The defaults are those of Schaefli and Kavetski (2017)."""
    return neyman_scott(steps, rate=rate, cells=1, delay=0, duration=duration, intensity=intensity, dt=dt, seed=seed)
