"""The condition on mean flow that criteria blind to it need (Schaefli and Zehe 2009, eq. 19)."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from hydrojax.criteria.base import Criterion
from hydrojax.errors import check_choice, check_number

# The smooth penalty starts at this share of the tolerance, so that its optimum stays inside it.
_KNEE = 0.75


class VolumeBound(Criterion):
    """A criterion to which a calibration adds a penalty on the volume bias B = mean(sim)/mean(obs) − 1.

    Attributes:
        tolerance: the |B| that goes free.
        penalty: "step" is |B| beyond the tolerance and 10·|B| from 0.4 on. "smooth" has a slope for gradient
            methods to follow, and they switch to it by themselves. "none" leaves the volume free.
    """

    tolerance: float = eqx.field(default=0.1, kw_only=True)
    penalty: str = eqx.field(default="step", kw_only=True)

    def __check_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0, 1)
        check_choice("penalty", self.penalty, ("step", "smooth", "none"))

    def _smoothed(self) -> Criterion:
        return replace(self, penalty="smooth") if self.penalty == "step" else self

    def _penalty(self, bias: Array) -> Any:
        size = jnp.abs(bias)
        if self.penalty == "smooth":
            return 10 * (jnp.hypot(jnp.maximum(size - _KNEE * self.tolerance, 0.0), 0.1) - 0.1)
        if self.penalty == "none":
            return 0.0
        return jnp.where(size <= self.tolerance, 0.0, jnp.where(size < 0.4, size, 10 * size))

    def _leaning(self, bias: float, consequence: str) -> list[str]:
        if self.penalty == "none" or abs(bias) < _KNEE * self.tolerance:
            return []
        where = "breaks" if abs(bias) > self.tolerance else "leans on"
        return [f"The fit {where} the mean-flow condition: its volume bias is {bias:+.1%}. {consequence}"]
