"""Unit hydrographs.

An *ordinate* is the share of one step's inflow that leaves in a certain step, beginning with that same step. The
ordinates of a unit hydrograph always sum to 1, so that no water is lost.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr as normal_cdf
from jaxtyping import Array, Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.maths import log, log_normal_cdf, power
from hydrojax.models.values import Number

# The most ordinates that a model's option `memory` may ask for.
MAX_ORDINATES = 100_000

# The gamma density is integrated by Gauss-Legendre quadrature, with more points where it changes faster. It may be
# singular at 0, so the first step is cut into panels that halve towards 0.
_EDGES_IN_FIRST_STEP = 2.0 ** np.arange(-40, 1)
_POINTS_IN_FIRST_STEP = 12
_LAST_EARLY_STEP = 12
_POINTS_IN_EARLY_STEPS = 16
_POINTS_IN_LATE_STEPS = 5


def step_ends(count: int) -> Float[np.ndarray, " ordinate"]:
    """The times 1, 2, ..., `count` at which the steps of a unit hydrograph end, in steps."""
    return np.arange(1.0, count + 1)


def steps_in(days: float, dt: float) -> int:
    """How many steps of `dt` days it takes to cover so many `days`."""
    return math.ceil(days / dt - 1e-9)  # Rounding in the division must not add a step.


def ordinates(arrived: Float[Array, " ordinate"]) -> Float[Array, " ordinate"]:
    """Turn the share that has `arrived` by the end of each step into ordinates.

    Any water that would arrive after the last step is shared among all of them, in proportion.
    """
    shares = jnp.maximum(jnp.diff(arrived, prepend=0.0), 0.0)
    return shares / shares.sum()


def _gauss_legendre(
    edges: Float[np.ndarray, " panel+1"], points: int
) -> tuple[Float[np.ndarray, "point panel"], Float[np.ndarray, "point panel"]]:
    """The nodes and the weights of a quadrature with so many `points` between each edge and the next."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    half_widths = np.diff(edges) / 2
    return edges[:-1] + half_widths * (1 + nodes[:, None]), half_widths * weights[:, None]


def gamma_ordinates(shape: Number, scale: Number, count: int) -> Float[Array, " ordinate"]:
    """The `count` ordinates of a Nash cascade of `shape` equal reservoirs, each with a time constant of `scale` steps.

    Its response is the gamma density, which is proportional to::

        t^(shape − 1) · exp(−t/scale)

    That is integrated over each step by quadrature. The result agrees with the incomplete gamma function to about
    1e-11, and is fifty times faster than XLA's.
    """
    # This factor keeps the exponent near 0 at the peak. It cancels when the ordinates are scaled to sum to 1.
    log_factor = shape * (1 - log(shape * scale))

    def integrals(edges: Float[np.ndarray, " panel+1"], points: int) -> Float[Array, " panel"]:
        t, weights = _gauss_legendre(edges, points)
        density = jnp.exp((shape - 1) * np.log(t) - t * (1 / scale) + log_factor)
        return jnp.sum(weights * density, axis=0)

    in_panels = integrals(_EDGES_IN_FIRST_STEP, _POINTS_IN_FIRST_STEP).sum()
    # Between 0 and the first edge exp(−t/scale) is 1, so the integral is edge^shape / shape.
    before_panels = jnp.exp(shape * math.log(_EDGES_IN_FIRST_STEP[0]) + log_factor) / shape
    first_step = in_panels + before_panels

    ends = step_ends(count)
    later_steps = []
    if count > 1:
        later_steps.append(integrals(ends[:_LAST_EARLY_STEP], _POINTS_IN_EARLY_STEPS))
    if count > _LAST_EARLY_STEP:
        later_steps.append(integrals(ends[_LAST_EARLY_STEP - 1 :], _POINTS_IN_LATE_STEPS))
    shares = jnp.concatenate([first_step[None], *later_steps])
    return shares / shares.sum()


def s_curve(time: Float[Array, " ordinate"], exponent: float) -> Float[Array, " ordinate"]:
    """The share that has left a symmetric unit hydrograph by each `time`, which is in units of its time to peak.

    The hydrograph peaks at 1 and ends at 2. With an `exponent` of 2 it is a triangle.
    """
    return jnp.where(time <= 1, power(time, exponent) / 2, 1 - power(2 - time, exponent) / 2)


def parabolic_arrival(
    celerity: Number, diffusivity: Number, length: float, seconds: Float[AnyArray, " ordinate"]
) -> Float[Array, " ordinate"]:
    """The share that has left a reach, of water that entered evenly along it, under the advection-diffusion law.

    With Φ and φ the normal distribution and its density, and ψ(z) = z·Φ(z) + φ(z) the integral of Φ, it is::

        σ = √(2·d·t),   z0 = c·t/σ,   z1 = (c·t − l)/σ,   z2 = (c·t + l)/σ
        (σ·(ψ(z0) − ψ(z1)) + d/c · (exp(c·l/d)·Φ(−z2) + Φ(−z1) − 2·Φ(−z0))) / l

    Args:
        celerity: c, the speed of a wave in m/s.
        diffusivity: d, in m²/s.
        length: l, the length of the reach in m.
        seconds: t, the times since the water entered.
    """
    sigma = jnp.sqrt(2 * diffusivity * seconds)
    z0, z1, z2 = (jnp.asarray((celerity * seconds + shift) / sigma) for shift in (0.0, -length, length))

    def psi_less_z(z: Float[Array, " ordinate"]) -> Float[Array, " ordinate"]:
        """ψ(z) − z. The z's that are left out add exactly σ·(z0 − z1)/l = 1, which rounding would miss."""
        return jnp.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * normal_cdf(-z)

    # exp(c·l/d) alone would overflow, so its product with Φ is taken in logarithms.
    tails = jnp.exp(celerity * length / diffusivity + log_normal_cdf(-z2)) + normal_cdf(-z1) - 2 * normal_cdf(-z0)
    return 1 + (sigma * (psi_less_z(z0) - psi_less_z(z1)) + diffusivity / celerity * tails) / length
