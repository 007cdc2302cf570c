"""Generators of weather and noise, for experiments whose truth is known.

`seasonal_forcing` returns a `Catchment`, and the others return NumPy arrays. The same seed gives the same series.
"""

from hydrojax.synthetic.noise import farima, iaaft, spectral_noise
from hydrojax.synthetic.pulses import neyman_scott, neyman_scott_gauges, poisson_pulses
from hydrojax.synthetic.seasonal import seasonal_forcing

__all__ = [
    "farima",
    "iaaft",
    "neyman_scott",
    "neyman_scott_gauges",
    "poisson_pulses",
    "seasonal_forcing",
    "spectral_noise",
]
