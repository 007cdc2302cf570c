"""Transforms of flow that even out the size of the errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.engine.maths import log, power, sqrt
from hydrojax.engine.members import namespace
from hydrojax.errors import InputError
from hydrojax.parameters import Parameter
from hydrojax.residuals.observed import Observed

# Simulated flow is raised to this under a logarithm, in mm per step.
_FLOOR = 1e-10
_FORMS = "'none', 'sqrt', 'log:OFFSET', 'boxcox:LAMBDA', 'boxcox:LAMBDA:OFFSET' or 'boxcox:fit'"


def _power(xp: Any, x: Any, y: Any) -> Any:
    return np.maximum(x, 0.0) ** y if xp is np else power(x, y)


@dataclass(frozen=True)
class Transform:
    """z(q) = ((q + offset)^λ − 1)/λ, which is ln(q + offset) at λ = 0; or √q; or q itself.

    `exponent` is λ, or None if it is inferred as the parameter `error_lambda`.
    """

    family: str
    exponent: float | None = 1.0
    offset: float = 0.0

    def __str__(self) -> str:
        if self.family != "boxcox":
            return self.family
        if self.exponent == 0:
            return f"log:{self.offset!r}"
        text = f"boxcox:{'fit' if self.exponent is None else repr(self.exponent)}"
        return f"{text}:{self.offset!r}" if self.offset else text

    def _plain(self) -> str:
        return str(self)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if self.exponent is not None:
            return ()
        return (Parameter("error_lambda", 0.001, 1, "", "Box-Cox power", limits=(1e-6, 2)),)

    def _lambda(self, p: Mapping[str, Any] | None) -> Any:
        return (p or {})["error_lambda"] if self.exponent is None else self.exponent

    def forward(self, flow: Any, p: Mapping[str, Any] | None = None) -> Any:
        xp, k = namespace(flow, p), self._lambda(p)
        if self.family == "none":
            return flow
        if xp is not np:
            flow = flow + 0 * flow  # This turns −∞ into NaN. It would otherwise pass for a dry step.
        if self.exponent == 0:
            return (np.log if xp is np else log)(xp.maximum(flow + self.offset, _FLOOR))
        if self.family == "sqrt":
            return np.sqrt(np.maximum(flow, 0.0)) if xp is np else sqrt(flow)
        return (_power(xp, flow + self.offset, k) - 1) * (1 / k)

    def inverse(self, z: Any, p: Mapping[str, Any] | None = None) -> Any:
        """Values below the transform's range give zero flow."""
        xp, k = namespace(z, p), self._lambda(p)
        if self.family != "boxcox":
            return z if self.family == "none" else xp.maximum(z, 0.0) ** 2
        if self.exponent == 0:
            return xp.maximum(xp.exp(z) - self.offset, 0.0)
        return xp.maximum(_power(xp, 1 + k * z, 1 / k) - self.offset, 0.0)

    def log_jacobian(self, flow: Any, counted: Any, p: Mapping[str, Any] | None = None) -> Array:
        """Σ ln z′(flow) over the `counted` steps.

        z′ is infinite at zero, so a zero flow takes the slope at half the smallest positive one. With a
        fixed λ that shifts a log-likelihood by a constant and moves no estimate.
        """
        if self.family == "none":
            return jnp.zeros(())
        shifted = flow + self.offset
        smallest = jnp.min(jnp.where(counted & (shifted > 0), shifted, jnp.inf))
        logs = jnp.sum(jnp.where(counted, log(jnp.where(shifted > 0, shifted, smallest / 2)), 0.0))
        factor = jnp.sum(counted) * math.log(0.5) if self.family == "sqrt" else 0.0
        return (self._lambda(p) - 1) * logs + factor

    def spread(self, observed: Observed) -> float:
        """The standard deviation of the transformed observations (the larger, if λ is inferred)."""
        flow = observed.values + self.offset
        if not flow.size:
            return 1.0
        if self.family == "none":
            return float(flow.std())
        flow = np.maximum(flow, _FLOOR)
        powers = (0.001, 1.0) if self.exponent is None else (self.exponent,)
        spread = max(np.std(np.log(flow) if k == 0 else flow**k / k) for k in powers)
        return float(spread / 2 if self.family == "sqrt" else spread)

    def check(self, values: np.ndarray) -> None:
        if self.family == "none" or not values.size:
            return
        if values.min() + self.offset < 0:
            raise InputError(f"The transform {self} cannot take negative flows. Use the transform 'none'.")
        if self.exponent == 0 and values.min() + self.offset == 0:
            raise InputError(
                f"{np.sum(values == 0)} flows are zero, which has no logarithm. Give an offset, such as "
                f"'log:{values.mean() / 100:.1g}' (1 % of the mean flow), or use 'boxcox:0.2'."
            )


def parse_transform(given: Any) -> Transform:
    if isinstance(given, Transform):
        return given
    family, *numbers = str(given).strip().lower().split(":")
    if family in ("none", "sqrt") and not numbers:
        return Transform(family, 1.0 if family == "none" else 0.5)
    try:
        if family == "log":
            numbers = ["0", *numbers]
        elif family != "boxcox":
            raise ValueError
        first, second = numbers if len(numbers) == 2 else (*numbers, "0")
        exponent, offset = None if first == "fit" else float(first), float(second)
        if not (0 <= (exponent or 0) <= 2 and 0 <= offset < math.inf):
            raise ValueError
    except ValueError:
        raise InputError(
            f"The transform is {given!r}. Write {_FORMS}, with LAMBDA from 0 to 2 and OFFSET 0 or more."
        ) from None
    return Transform("boxcox", exponent, offset)
