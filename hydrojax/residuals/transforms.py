"""Transforms of flow that even out the size of the errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hydrojax.engine.maths import log, power, sqrt
from hydrojax.engine.members import namespace
from hydrojax.errors import InputError
from hydrojax.parameters import Parameter
from hydrojax.residuals.observed import Observed

# Simulated flow is raised to this under a logarithm, in mm per step.
_FLOOR = 1e-10
_FORMS = "'none', 'sqrt', 'log:OFFSET', 'boxcox:LAMBDA', 'boxcox:LAMBDA:OFFSET' or 'boxcox:fit'"
INVERSE = "inverse"


def _power(xp: Any, x: Any, y: Any) -> Any:
    return np.maximum(x, 0.0) ** y if xp is np else power(x, y)


@dataclass(frozen=True)
class Transform:
    """z(q) = ((q + offset)^λ − 1)/λ, which is ln(q + offset) at λ = 0; or √q; or q itself.

    Scores may also use 1/(q + offset). No error model can, since noise on that scale would give infinite flows.

    `exponent` is λ, or None if it is inferred as the parameter `error_lambda`.
    """

    family: str
    exponent: float | None = 1.0
    offset: float = 0.0

    def __str__(self) -> str:
        if self.family == INVERSE:
            return f"{INVERSE}:{self.offset!r}"
        if self.family != "boxcox":
            return self.family
        if self.exponent == 0:
            return f"log:{self.offset!r}"
        text = f"boxcox:{'fit' if self.exponent is None else repr(self.exponent)}"
        return f"{text}:{self.offset!r}" if self.offset else text

    def __plain__(self) -> str:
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
        if self.family == INVERSE:
            return 1 / xp.maximum(flow + self.offset, _FLOOR)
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

    def _log_flows(self, flow: ArrayLike, counted: ArrayLike) -> Array:
        """ln(flow + offset) on the `counted` steps, and 0 on the others.

        z′ is infinite at zero, so a zero flow counts as half the smallest positive one. With a
        fixed λ that shifts a log-likelihood by a constant and moves no estimate.
        """
        shifted = jnp.add(flow, self.offset)
        smallest = jnp.min(jnp.where((shifted > 0) & counted, shifted, jnp.inf))
        return jnp.where(counted, log(jnp.where(shifted > 0, shifted, smallest / 2)), 0.0)

    def _log_slope(self, log_flow: Array, steps: ArrayLike, p: Mapping[str, Any] | None) -> Array:
        """ln z′ summed over so many `steps`, from the sum of their `_log_flows`."""
        if self.family == "none":
            return jnp.zeros_like(log_flow)
        return (self._lambda(p) - 1) * log_flow + (steps * math.log(0.5) if self.family == "sqrt" else 0.0)

    def log_slopes(self, flow: ArrayLike, counted: ArrayLike, p: Mapping[str, Any] | None = None) -> Array:
        """ln z′(flow) on the `counted` steps, and 0 on the others."""
        return self._log_slope(self._log_flows(flow, counted), counted, p)

    def log_jacobian(self, flow: ArrayLike, counted: ArrayLike, p: Mapping[str, Any] | None = None) -> Array:
        """The sum of `log_slopes`. All members share the sum over the steps, even if they differ in λ."""
        return self._log_slope(self._log_flows(flow, counted).sum(), jnp.sum(counted), p)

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
        if self.family == INVERSE and values.min() + self.offset == 0:
            raise InputError(
                f"{np.sum(values == 0)} flows are zero, which has no inverse. Give an offset, such as "
                f"'{INVERSE}:{values.mean() / 100:.1g}' (1 % of the mean flow)."
            )
        if self.exponent == 0 and values.min() + self.offset == 0:
            raise InputError(
                f"{np.sum(values == 0)} flows are zero, which has no logarithm. Give an offset, such as "
                f"'log:{values.mean() / 100:.1g}' (1 % of the mean flow), or use 'boxcox:0.2'."
            )


def parse_transform(given: Transform | str) -> Transform:
    """A transform that an error model can use."""
    if (transform := parse_transform_of_a_score(given)).family == INVERSE:
        raise InputError(
            "The inverse transform serves only nse, kge, kge2012, rmse and mae. For low flows here, use 'log:OFFSET'."
        )
    return transform


def parse_transform_of_a_score(given: Transform | str) -> Transform:
    """Any transform, the inverse included."""
    if isinstance(given, Transform):
        return given
    family, *numbers = str(given).strip().lower().split(":")
    if family in ("none", "sqrt") and not numbers:
        return Transform(family, 1.0 if family == "none" else 0.5)
    try:
        if family in ("log", INVERSE):
            numbers = ["0", *numbers]
        elif family != "boxcox":
            raise ValueError
        first, second = numbers if len(numbers) == 2 else (*numbers, "0")
        exponent, offset = None if first == "fit" else float(first), float(second)
        if not (0 <= (exponent or 0) <= 2 and 0 <= offset < math.inf):
            raise ValueError
    except ValueError:
        raise InputError(
            f"The transform is {given!r}. Write {_FORMS}, with LAMBDA from 0 to 2 and OFFSET 0 or more. "
            f"A score also takes '{INVERSE}:OFFSET'."
        ) from None
    return Transform(INVERSE, -1.0, offset) if family == INVERSE else Transform("boxcox", exponent, offset)
