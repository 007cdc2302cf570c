"""Transforms of flow that even out the size of the errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias, overload

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.engine.maths import log, maximum, power, sqrt
from hydrojax.engine.trees import is_traced
from hydrojax.errors import InputError
from hydrojax.parameters import Parameter
from hydrojax.residuals.observed import Observed

# The value of one parameter: a float or a NumPy number outside a compiled program, and a JAX array inside one.
ParameterValue: TypeAlias = AnyArray | float
# One member's parameter values by name. An argument of this type is called `p`, to keep the equations short.
Params: TypeAlias = Mapping[str, ParameterValue]

INVERSE = "inverse"
# Under a logarithm or an inverse, flow is raised to at least this, in mm per step.
_SMALLEST_FLOW = 1e-10
_LARGEST_EXPONENT = 2
_SMALL_WHOLE_POWERS = range(2, 11)
# The default bounds of a Box-Cox power that is inferred.
_LOWEST_INFERRED, _HIGHEST_INFERRED = 0.001, 1
_ACCEPTED_FORMS = "'none', 'sqrt', 'log:OFFSET', 'boxcox:LAMBDA', 'boxcox:LAMBDA:OFFSET' or 'boxcox:fit'"


@dataclass(frozen=True)
class Transform:
    """A transform z of the flow q. Build one from its text, such as "boxcox:0.2", with `parse_transform`.

    The families are::

        none      z = q
        sqrt      z = √q
        boxcox    z = ((q + offset)^λ − 1)/λ, which is ln(q + offset) at λ = 0
        inverse   z = 1/(q + offset)

    Only scores may use the inverse. No error model can, since noise on that scale would give infinite flows.

    `forward` and `inverse` work in JAX inside a compiled program, and otherwise in NumPy, so that a result needs no
    compilation. The methods read their argument `p` only for an inferred λ.

    Attributes:
        family: one of the four names above. The text "log:OFFSET" gives a Box-Cox transform with λ = 0.
        exponent: the power λ, or None if it is inferred as the parameter `error_lambda`. It is 1 for "none", 0.5 for
            "sqrt" and −1 for "inverse".
        offset: what is added to the flow first, in mm per step.
    """

    family: str
    exponent: float | None = 1.0
    offset: float = 0.0

    def __str__(self) -> str:
        """The text from which the transform can be parsed again."""
        if self.family == INVERSE:
            return f"{INVERSE}:{self.offset!r}"
        if self.family != "boxcox":
            return self.family
        if self.exponent == 0:
            return f"log:{self.offset!r}"
        text = "boxcox:fit" if self.exponent is None else f"boxcox:{self.exponent!r}"
        return f"{text}:{self.offset!r}" if self.offset else text

    def __plain__(self) -> str:
        """The form in which a file stores the transform."""
        return str(self)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameter `error_lambda` if the Box-Cox power is inferred, and otherwise none."""
        if self.exponent is not None:
            return ()
        limits = (1e-6, _LARGEST_EXPONENT)
        return (Parameter("error_lambda", _LOWEST_INFERRED, _HIGHEST_INFERRED, "", "Box-Cox power", limits=limits),)

    def _exponent_in_use(self, p: Params | None) -> ParameterValue:
        """The power λ, whether it is fixed or inferred."""
        return (p or {})["error_lambda"] if self.exponent is None else self.exponent

    @overload
    def forward(self, flow: Array, p: Params | None = None) -> Array: ...
    @overload
    def forward(self, flow: np.ndarray, p: Params | None = None) -> np.ndarray: ...
    def forward(self, flow: AnyArray, p: Params | None = None) -> AnyArray:
        """The transformed flow z, for a `flow` of any shape in mm per step."""
        exponent = self._exponent_in_use(p)
        if self.family == "none":
            return flow
        traced = is_traced((flow, p))
        xp = jnp if traced else np
        if traced:
            flow = flow + 0 * flow  # This turns −∞ into NaN. It would otherwise pass for a dry step.
        if self.family == INVERSE:
            return 1 / xp.maximum(flow + self.offset, _SMALLEST_FLOW)
        if self.exponent == 0:
            positive = xp.maximum(flow + self.offset, _SMALLEST_FLOW)
            return log(positive) if traced else np.log(positive)
        if self.family == "sqrt":
            return sqrt(flow) if traced else np.sqrt(np.maximum(flow, 0.0))
        return (_power(flow + self.offset, exponent, traced) - 1) * (1 / exponent)

    @overload
    def inverse(self, z: Array, p: Params | None = None) -> Array: ...
    @overload
    def inverse(self, z: np.ndarray, p: Params | None = None) -> np.ndarray: ...
    def inverse(self, z: AnyArray, p: Params | None = None) -> AnyArray:
        """The flow whose transform is `z`. Values below the transform's range give zero flow.

        It serves error models, and so does not undo the family "inverse".
        """
        exponent = self._exponent_in_use(p)
        if self.family == "none":
            return z
        traced = is_traced((z, p))
        xp = jnp if traced else np
        if self.family != "boxcox":
            return xp.maximum(z, 0.0) ** 2
        if self.exponent == 0:
            return xp.maximum(xp.exp(z) - self.offset, 0.0)
        return xp.maximum(_power(1 + exponent * z, 1 / exponent, traced) - self.offset, 0.0)

    def _log_flows(self, flow: Float[AnyArray, " time"], counted: Bool[AnyArray, " time"]) -> Float[Array, " time"]:
        """ln(flow + offset) on the `counted` steps, and 0 on the others.

        The slope z′ is infinite at zero, so a zero flow counts as half the smallest positive one. With a fixed λ that
        shifts a log-likelihood by a constant and moves no estimate.
        """
        shifted = jnp.add(flow, self.offset)
        smallest = jnp.min(jnp.where((shifted > 0) & counted, shifted, jnp.inf))
        return jnp.where(counted, log(jnp.where(shifted > 0, shifted, smallest / 2)), 0.0)

    def _log_slope(self, log_flow: Array, steps: Int[AnyArray, "..."], p: Params | None) -> Array:
        """The sum of ln z′ over a number of `steps`, from the sum `log_flow` of their `_log_flows`.

        The slope is z′ = (q + offset)^(λ − 1), and half of that for the square root.
        """
        if self.family == "none":
            return jnp.zeros_like(log_flow)
        of_power = (self._exponent_in_use(p) - 1) * log_flow
        of_factor = steps * math.log(0.5) if self.family == "sqrt" else 0.0
        return jnp.asarray(of_power + of_factor)

    def log_slopes(
        self, flow: Float[AnyArray, " time"], counted: Bool[AnyArray, " time"], p: Params | None = None
    ) -> Float[Array, " time"]:
        """The log of the slope z′(flow) on the `counted` steps, and 0 on the others."""
        return self._log_slope(self._log_flows(flow, counted), counted, p)

    def log_jacobian(
        self, flow: Float[AnyArray, " time"], counted: Bool[AnyArray, " time"], p: Params | None = None
    ) -> Scalar:
        """The sum of `log_slopes`, which turns a log density of transformed flows into one of the flows themselves.

        The sum over the steps is taken before λ enters, so all members share it even if they differ in λ.
        """
        return self._log_slope(self._log_flows(flow, counted).sum(), jnp.sum(counted), p)

    def spread(self, observed: Observed) -> float:
        """The standard deviation of the transformed observations, or 1 if there are none.

        If λ is inferred, it is the larger of those at the two default bounds of λ.
        """
        flow = observed.values + self.offset
        if not flow.size:
            return 1.0
        if self.family == "none":
            return float(flow.std())
        flow = np.maximum(flow, _SMALLEST_FLOW)
        exponents = (_LOWEST_INFERRED, float(_HIGHEST_INFERRED)) if self.exponent is None else (self.exponent,)
        spread = max(np.std(np.log(flow) if exponent == 0 else flow**exponent / exponent) for exponent in exponents)
        # The Box-Cox transform with λ = 0.5 varies twice as much as the square root.
        return float(spread / 2 if self.family == "sqrt" else spread)

    def check(self, values: Float[np.ndarray, " observation"]) -> None:
        """Raise `InputError` if the observed flows `values`, which have no gaps, cannot be transformed."""
        if self.family == "none" or not values.size:
            return
        lowest = values.min() + self.offset
        if lowest < 0:
            raise InputError(f"The transform {self} cannot take negative flows. Use the transform 'none'.")
        if self.family == INVERSE and lowest == 0:
            raise InputError(
                f"{np.sum(values == 0)} flows are zero, which has no inverse. Give an offset, such as "
                f"'{INVERSE}:{values.mean() / 100:.1g}' (1 % of the mean flow)."
            )
        if self.exponent == 0 and lowest == 0:
            raise InputError(
                f"{np.sum(values == 0)} flows are zero, which has no logarithm. Give an offset, such as "
                f"'log:{values.mean() / 100:.1g}' (1 % of the mean flow), or use 'boxcox:0.2'."
            )


def _power(base: AnyArray, exponent: ParameterValue, traced: bool) -> AnyArray:
    """max(base, 0)^exponent, in JAX if the arguments are `traced` and otherwise in NumPy."""
    if not traced:
        return np.maximum(base, 0.0) ** exponent
    # The usual transforms need only a root or a few products, which are far quicker than a general power.
    if isinstance(exponent, float) and exponent == 0.5:
        return sqrt(base)
    if isinstance(exponent, float) and exponent in _SMALL_WHOLE_POWERS:
        return maximum(base, 0.0) ** int(exponent)
    return power(base, exponent)


def parse_transform(given: Transform | str) -> Transform:
    """The transform that a text such as "boxcox:0.2" names. The inverse is refused, since no error model can use it."""
    transform = parse_transform_of_a_score(given)
    if transform.family == INVERSE:
        raise InputError(
            "The inverse transform serves only nse, kge, kge2012, rmse and mae. For low flows here, use 'log:OFFSET'."
        )
    return transform


def parse_transform_of_a_score(given: Transform | str) -> Transform:
    """The transform that a text names, which may be "inverse:OFFSET" too. A `Transform` is returned as it is."""
    if isinstance(given, Transform):
        return given
    family, *numbers = str(given).strip().lower().split(":")
    if family in ("none", "sqrt") and not numbers:
        return Transform(family, 1.0 if family == "none" else 0.5)
    try:
        exponent, offset = _exponent_and_offset(family, numbers)
    except ValueError:
        raise InputError(
            f"The transform is {given!r}. Write {_ACCEPTED_FORMS}, with LAMBDA from 0 to 2 and OFFSET 0 or more. "
            f"A score also takes '{INVERSE}:OFFSET'."
        ) from None
    if family == INVERSE:
        return Transform(INVERSE, -1.0, offset)
    return Transform("boxcox", exponent, offset)


def _exponent_and_offset(family: str, numbers: list[str]) -> tuple[float | None, float]:
    """Read the `numbers` that follow the `family` in a transform's text. Raise `ValueError` if they do not fit it."""
    if family in ("log", INVERSE):  # Their texts give no exponent.
        numbers = ["0", *numbers]
    elif family != "boxcox":
        raise ValueError
    if len(numbers) == 1:  # The offset may be left out.
        numbers = [*numbers, "0"]
    exponent_text, offset_text = numbers
    exponent = None if exponent_text == "fit" else float(exponent_text)
    offset = float(offset_text)
    if not (0 <= (exponent or 0) <= _LARGEST_EXPONENT and 0 <= offset < math.inf):
        raise ValueError
    return exponent, offset
