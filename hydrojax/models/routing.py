"""Unit hydrographs. Ordinates are differences of a cumulated curve, so they always sum to 1."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from hydrojax.engine.maths import log, log_normal_cdf, power


def step_ends(count: int) -> np.ndarray:
    return np.arange(1.0, count + 1)


def steps_in(days: float, dt: float) -> int:
    return math.ceil(days / dt - 1e-9)


def ordinates(arrived: Array) -> Array:
    """From the share that has arrived by the end of each step; a tail beyond the last is spread over all."""
    shares = jnp.maximum(jnp.diff(arrived, prepend=0.0), 0.0)
    return shares / shares.sum()


def _panels(edges: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights between successive edges, of shape `(points, panels)`."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    half = np.diff(edges) / 2
    return edges[:-1] + half * (1 + nodes[:, None]), half * weights[:, None]


def gamma_ordinates(shape: Any, scale: Any, count: int) -> Array:
    """A Nash cascade of `shape` equal reservoirs, each with a time constant of `scale` steps.

    The density is integrated over each step by quadrature. That agrees with the incomplete gamma function to
    about 1e-11, and is fifty times faster than XLA's.
    """
    offset = shape * (1 - log(shape * scale))  # It keeps the exponent near 0 at the peak.

    def integrals(edges: np.ndarray, points: int) -> Array:
        t, weights = _panels(edges, points)
        return jnp.sum(weights * jnp.exp((shape - 1) * np.log(t) - t * (1 / scale) + offset), axis=0)

    graded = 2.0 ** np.arange(-40, 1)  # The density may be singular at 0.
    first = integrals(graded, 12).sum() + jnp.exp(shape * math.log(graded[0]) + offset) / shape
    ends = step_ends(count)
    later = [integrals(part, points) for part, points in ((ends[:12], 16), (ends[11:], 5)) if len(part) > 1]
    shares = jnp.concatenate([first[None], *later])
    return shares / shares.sum()


def s_curve(r: Array, exponent: float) -> Array:
    """The cumulated curve of a symmetric unit hydrograph that peaks at r = 1 and ends at r = 2."""
    return jnp.where(r <= 1, power(r, exponent) / 2, 1 - power(2 - r, exponent) / 2)


def parabolic_arrival(celerity: Any, diffusivity: Any, length: float, seconds: Any) -> Array:
    """The share that has left a reach, of water that entered evenly along it, under the advection-diffusion law."""
    spread = jnp.sqrt(2 * diffusivity * seconds)
    z0, z1, z2 = ((celerity * seconds + shift) / spread for shift in (0.0, -length, length))

    def psi(z: Array) -> Array:
        """The integral of Φ, less z: the z's cancel exactly, where rounding would not."""
        return jnp.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z)

    reflected = jnp.exp(celerity * length / diffusivity + log_normal_cdf(-z2)) + ndtr(-z1) - 2 * ndtr(-z0)
    return 1 + (spread * (psi(z0) - psi(z1)) + diffusivity / celerity * reflected) / length
