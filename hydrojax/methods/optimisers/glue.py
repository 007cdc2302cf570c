"""Generalised likelihood uncertainty estimation, GLUE (Beven and Binley 1992)."""

from typing import Any, NamedTuple

import jax
import numpy as np

from hydrojax.criteria.base import SCORE
from hydrojax.engine.members import ceil_div
from hydrojax.engine.random import RawKey
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.limits import MAX_MEMBERS, check_memory
from hydrojax.methods.base import HostMethod, Outcome, Status
from hydrojax.methods.optimisers.de import polish
from hydrojax.methods.samplers.weights import effective_size, resample
from hydrojax.methods.search import Search, Target, check_some_ran

_BATCH = 2048
_FEWEST_KEPT = 50


class _State(NamedTuple):
    z: Any
    values: Any  # Those of the latest batch come last.
    evaluations: Any


@jax.jit
def _resampled(log_weights: np.ndarray, key: RawKey) -> tuple[jax.Array, jax.Array]:
    """The effective number of the weighted sets, and rows that give them equal weights."""
    return effective_size(log_weights), resample(log_weights, key)


class GLUE(HostMethod):
    """GLUE: the acceptable sets among random draws of the prior, and their band.

    The band has no residual noise, so it is not a probability limit for observed flow.

    Attributes:
        samples: the number of draws.
        threshold: a set is acceptable if its score is at least as good as this.
        keep: without a threshold, the best share that is acceptable.
        power: a set weighs score^power, or score^−power where less is better; 0 gives equal weights.
        refine: report as best the optimum near the best sets, not the best draw.
    """

    name = "glue"
    suits = (SCORE,)
    samples: int = 100_000
    threshold: float | None = None
    keep: float = 0.005
    power: float = 1.0
    refine: bool = True

    def __check_init__(self) -> None:
        check_count("samples", self.samples, 1, MAX_MEMBERS)
        check_number("threshold", self.threshold or 0.0)
        check_number("keep", self.keep, 1e-12, 1)
        check_number("power", self.power, 0)

    def _init(self, search: Search, key: RawKey) -> _State:
        check_memory(f"glue with {self.samples:,} samples", 48 * self.samples * search.dim, "Use fewer.")
        batch = min(self.samples, _BATCH)
        return _State(search.draw(key, self.samples), np.zeros(ceil_div(self.samples, batch) * batch), np.asarray(0))

    def _step(self, search: Search, state: _State, key: RawKey) -> _State:
        batch = min(self.samples, _BATCH)
        rows = np.minimum(state.evaluations + np.arange(batch), self.samples - 1)
        values = np.concatenate([state.values[batch:], search.map(Target.value_at, search.space.matrix(state.z[rows]))])
        return _State(state.z, values, state.evaluations + batch)

    def _status(self, search: Search, state: _State) -> Status:
        fraction = min(int(state.evaluations) / self.samples, 1.0)
        return Status(fraction == 1, "sampling", fraction)

    def _finish(self, search: Search, state: _State, key: RawKey) -> Outcome:
        values = np.asarray(state.values)[-int(state.evaluations) :][: self.samples]
        check_some_ran(values)
        sign = 1 if search.target.objective.criterion.maximize else -1
        cut = (
            np.sort(values)[-max(round(self.keep * len(values)), 1)]
            if self.threshold is None
            else sign * self.threshold
        )
        weighable = values > 0 if sign > 0 and self.power else np.isfinite(values)
        kept = np.flatnonzero((values >= cut) & weighable)
        if not kept.size:
            raise InputError(
                f"None of {len(values):,} sets is acceptable; the best score is {sign * values.max():.4g}. Relax the "
                "threshold, or draw more samples. To keep scores at or below 0, give power=0."
            )
        log_weights = sign * self.power * np.log(np.maximum(np.abs(values[kept]), 1e-300))
        effective, rows = jax.device_get(_resampled(log_weights, key))
        picks = kept[rows]
        faults = [] if len(values) == self.samples else [self._out_of_budget("all samples were run")]
        if effective < _FEWEST_KEPT:
            faults.append(f"Only {effective:.0f} sets carry the band. Draw more samples, or relax the threshold.")
        best = Outcome(state.z[values.argmax()], float(values.max()))
        if self.refine:
            best = polish(search, np.asarray(state.z)[: len(values)], values, key)
        diagnostics = best.diagnostics | {"acceptable_sets": len(kept), "threshold": float(sign * cut)}
        stats = {"criterion": sign * values[picks][None]}
        return Outcome(best.best, best.value, state.z[picks][None], stats, faults, diagnostics=diagnostics)
