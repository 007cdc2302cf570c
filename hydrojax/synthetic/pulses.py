"""Rain as rectangular pulses, integrated exactly over each step. Times are in days and intensities in mm/d."""

import numpy as np

from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import check_count, check_number
from hydrojax.limits import MAX_STEPS, check_memory

# Storms start this many mean delays and durations before the record, so that it is stationary from its first step.
_LEAD = 30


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
    check_count("steps", steps, 1, MAX_STEPS)
    for name, value in {"rate": rate, "duration": duration, "intensity": intensity, "dt": dt}.items():
        check_number(name, value, 1e-12)
    check_number("cells", cells, 1)
    check_number("delay", delay, 0)
    rng, lead = generator(raw_key(seed)), _LEAD * (delay + duration)
    expected = rate * (steps * dt + lead)
    check_memory("So many rain cells", 100 * expected * cells, "Lower the rate, or make fewer steps.")
    storms = rng.uniform(-lead, steps * dt, rng.poisson(expected))
    origins = np.repeat(storms, rng.geometric(1 / cells, len(storms)))
    starts = origins + rng.exponential(delay, len(origins))
    ends, depth = (starts + rng.exponential(duration, len(origins)), dt * rng.exponential(intensity, len(origins)))
    # A pulse is a rise at its start and a fall at its end; each holds for the rest of its step and all later ones.
    rain, active = np.zeros(steps + 2), np.zeros(steps + 2)
    for times, sign in ((starts, 1), (ends, -1)):
        share, step = np.modf(np.clip(times / dt, 0, steps))
        step = step.astype(int)
        rain += sign * (
            np.bincount(step, depth * (1 - share), steps + 2) + np.cumsum(np.bincount(step + 1, depth, steps + 2))
        )
        active += sign * np.cumsum(np.bincount(step + (sign < 0), minlength=steps + 2))
    return np.where(active > 0, np.maximum(rain, 0), 0.0)[:steps]  # Dry steps are exactly 0, whatever the rounding.


def poisson_pulses(
    steps: int, *, rate: float = 0.5, duration: float = 0.8, intensity: float = 3.3, dt: float = 1.0, seed: int = 0
) -> np.ndarray:
    """Rain in mm per step from single pulses. The defaults are those of Schaefli and Kavetski (2017)."""
    return neyman_scott(steps, rate=rate, cells=1, delay=0, duration=duration, intensity=intensity, dt=dt, seed=seed)
