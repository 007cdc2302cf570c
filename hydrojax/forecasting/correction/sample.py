"""The sample of the particles on which the corrected forecasts rest, and when it is drawn anew."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.forecasting.particles import ForecastParticles
from hydrojax.forecasting.setup import ForecastSetup

_SAMPLE_SIZE = 32
# The sample is drawn anew once the number of observations has grown by this share,
_GROWTH = 0.125
# or sooner if that is needed to draw so many samples in the length of the memory,
_SAMPLES_PER_MEMORY = 30
# but never before it has served for so many observations.
_MIN_OBSERVATIONS_SERVED = 3


class ParticleSample(NamedTuple):
    """A few equally likely particles.

    Attributes:
        values: their parameter values.
        step: the step before whose flow they were drawn. The correction learns from the steps before this one.
    """

    values: Float[np.ndarray, "member parameter"]
    step: int

    @classmethod
    def of(cls, particles: ForecastParticles) -> "ParticleSample":
        """Pick from the `particles` at evenly spaced levels of their cumulative weight, with no random numbers."""
        levels = (np.arange(_SAMPLE_SIZE) + 0.5) / _SAMPLE_SIZE
        picks = np.cumsum(particles.weights)[:-1].searchsorted(levels)
        return cls(particles.values[picks], particles.steps)

    def expiry(self, setup: ForecastSetup, observed: Float[np.ndarray, " step"]) -> int:
        """The step before which the next sample is due. If too few flows follow, it lies beyond `observed`."""
        observed_steps = np.flatnonzero(~np.isnan(observed))
        known = int(observed_steps.searchsorted(self.step))
        memory = setup.memory or known
        served = max(int(min(known * _GROWTH, memory / _SAMPLES_PER_MEMORY)), _MIN_OBSERVATIONS_SERVED)
        if known + served > len(observed_steps):
            return len(observed) + 1
        return int(observed_steps[known + served - 1]) + 1
