"""An observed series with its gaps, in the form that every criterion reads."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray
from hydrojax.engine.trees import is_traced


class Observed(eqx.Module):
    """Observed flows, with a description of their gaps. Build one with `Observed.of`.

    The arrays are NumPy's, and become JAX's when the object is passed into a compiled program.

    Attributes:
        flow: the flow in mm per step. It is 1 in the gaps, since a NaN would spoil a gradient even after masking.
        mask: whether each step is observed.
        gap: how many steps ago the previous observation was. It is 1 within an unbroken record, and 0 if there is no
            earlier observation.
        run: how many observations lie directly before each step, back to the last gap. It is 0 in a gap.
        dt: the length of a step in days.
    """

    flow: Float[AnyArray, " time"]
    mask: Bool[AnyArray, " time"]
    gap: Int[AnyArray, " time"]
    run: Int[AnyArray, " time"]
    dt: float

    @classmethod
    def of(cls, flow: ArrayLike, dt: float = 1.0) -> "Observed":
        """Describe a series of `flow` that has NaN in its gaps, at steps of `dt` days.

        A series that JAX is tracing cannot be read, so it is taken to have no gaps.
        """
        filled: AnyArray
        if is_traced(flow):
            filled = jnp.asarray(flow)
            mask = np.ones(len(filled), bool)
        else:
            flow = np.asarray(flow, dtype=float)
            mask = ~np.isnan(flow)
            filled = np.where(mask, flow, 1.0)

        # For each step, the index of the latest observed step and of the latest missing one; −1 if there is none.
        steps = np.arange(len(mask))
        last_observed = np.maximum.accumulate(np.where(mask, steps, -1))
        last_missing = np.maximum.accumulate(np.where(mask, -1, steps))

        previous_observed = last_observed[:-1]
        gap = np.concatenate([[0], np.where(previous_observed < 0, 0, steps[1:] - previous_observed)])
        run = np.maximum(steps - last_missing - 1, 0)
        return cls(filled, mask, gap, run, float(dt))

    @property
    def values(self) -> Float[np.ndarray, " observation"]:
        """The observed flows without the gaps, for checks. The array is empty if JAX is tracing the series."""
        if is_traced(self.flow):
            return np.empty(0)
        return np.asarray(self.flow)[np.asarray(self.mask)]

    @property
    def with_gaps(self) -> Float[np.ndarray, " time"]:
        """The flow with NaN in its gaps."""
        return np.where(self.mask, self.flow, np.nan)

    def with_history(self, steps: int) -> Bool[AnyArray, " time"]:
        """Whether each step is observed, and so are the `steps` directly before it."""
        return self.mask & (self.run >= steps)

    def padded(self, steps: int) -> "Observed":
        """The same observations, followed by a gap of so many `steps`."""
        if not steps:
            return self
        return Observed.of(np.pad(self.with_gaps, (0, steps), constant_values=np.nan), self.dt)

    def bias(self, sim: Float[AnyArray, " time"]) -> Float[AnyArray, ""]:
        """The volume bias Σsim/Σobs − 1 over the observed steps. It is positive if `sim` is too high."""
        return self.mean(sim) / self.mean(self.flow) - 1

    def mean(self, series: Float[AnyArray, " time"]) -> Float[AnyArray, ""]:
        """The mean of `series` over the observed steps. The series must be finite in the gaps too."""
        return (series * self.mask).sum() / self.mask.sum()
