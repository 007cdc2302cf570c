"""An observed series with its gaps, in the form that every criterion reads."""

from typing import Any

import equinox as eqx
import numpy as np

from hydrojax.engine.members import is_traced


class Observed(eqx.Module):
    """Observations along time.

    Attributes:
        flow: 1 in the gaps, since a NaN would spoil a gradient even after masking.
        mask: whether the step is observed.
        gap: steps since the previous observation, or 0 if there is none.
        run: observations directly before this one, back to the last gap.
        dt: the step in days.
    """

    flow: Any
    mask: Any
    gap: Any
    run: Any
    dt: float

    @classmethod
    def of(cls, flow: Any, dt: float = 1.0) -> "Observed":
        """From a series with NaN in its gaps. A traced series is taken to have none."""
        traced = is_traced(flow)
        flow = flow if traced else np.asarray(flow, dtype=float)
        mask = np.ones(len(flow), bool) if traced else ~np.isnan(flow)
        steps = np.arange(len(flow))
        previous = np.maximum.accumulate(np.where(mask, steps, -1))[:-1]
        gap = np.concatenate([[0], np.where(previous < 0, 0, steps[1:] - previous)])
        run = np.maximum(steps - np.maximum.accumulate(np.where(mask, -1, steps)) - 1, 0)
        return cls(flow if traced else np.where(mask, flow, 1.0), mask, gap, run, float(dt))

    @property
    def values(self) -> np.ndarray:
        """The observed values alone, for checks; none if the series is traced."""
        return np.empty(0) if is_traced(self.flow) else np.asarray(self.flow)[np.asarray(self.mask)]

    @property
    def with_gaps(self) -> np.ndarray:
        return np.where(self.mask, self.flow, np.nan)

    def padded(self, steps: int) -> "Observed":
        """The same, followed by a gap of so many `steps`."""
        return Observed.of(np.pad(self.with_gaps, (0, steps), constant_values=np.nan), self.dt) if steps else self

    def bias(self, sim: Any) -> Any:
        """Σsim/Σobs − 1 over the observed steps."""
        return self.mean(sim) / self.mean(self.flow) - 1

    def mean(self, series: Any) -> Any:
        """The mean of `series` over the observed steps."""
        return (series * self.mask).sum() / self.mask.sum()
