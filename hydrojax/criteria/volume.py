"""The condition on the mean flow that criteria need if they are blind to it (Schaefli and Zehe 2009, eq. 19)."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import Criterion
from hydrojax.errors import check_choice, check_number

# From this bias on, the step penalty is so many times as large. The smooth penalty tends to the same slope.
_LARGE_BIAS = 0.4
_STEEP_SLOPE = 10
# The smooth penalty starts at this share of the tolerance, so that the optimum stays inside the tolerance.
_SMOOTH_START = 0.75
# Its slope builds up over about this much further bias.
_SMOOTH_WIDTH = 0.1


class VolumeBound(Criterion):
    """A criterion to which a calibration adds a penalty on the volume bias B = mean(sim)/mean(obs) − 1.

    Attributes:
        tolerance: the size of B that is allowed without a penalty, from 0 to 1. The default is 0.1.
        penalty: the form of the penalty. "step", the default, is `|B|` beyond the tolerance and `10·|B|` from 0.4 on.
            "smooth" has a slope for gradient methods to follow, and they switch to it by themselves. "none" leaves the
            volume free.
    """

    tolerance: float = eqx.field(default=0.1, kw_only=True)
    penalty: str = eqx.field(default="step", kw_only=True)

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0, 1)
        check_choice("penalty", self.penalty, ("step", "smooth", "none"))

    def _smoothed(self) -> Criterion:
        return replace(self, penalty="smooth") if self.penalty == "step" else self

    def _volume_penalty(self, bias: Float[AnyArray, ""]) -> Scalar | float:
        """The penalty for the volume `bias` B. It is never negative."""
        size = jnp.abs(bias)
        if self.penalty == "smooth":  # A hyperbola, which starts flat and tends to a straight line.
            excess = jnp.maximum(size - _SMOOTH_START * self.tolerance, 0.0)
            return _STEEP_SLOPE * (jnp.hypot(excess, _SMOOTH_WIDTH) - _SMOOTH_WIDTH)
        if self.penalty == "none":
            return 0.0
        allowed = size <= self.tolerance
        return jnp.where(allowed, 0.0, jnp.where(size < _LARGE_BIAS, size, _STEEP_SLOPE * size))

    def _volume_warnings(self, bias: float, consequence: str) -> list[str]:
        """Warn if the best run's `bias` is near the tolerance or beyond it. `consequence` ends the message."""
        if self.penalty == "none" or abs(bias) < _SMOOTH_START * self.tolerance:
            return []
        verb = "breaks" if abs(bias) > self.tolerance else "leans on"
        return [f"The fit {verb} the mean-flow condition: its volume bias is {bias:+.1%}. {consequence}"]
