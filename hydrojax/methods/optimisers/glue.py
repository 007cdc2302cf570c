"""Generalised likelihood uncertainty estimation, GLUE (Beven and Binley 1992)."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int, Scalar

from hydrojax.criteria.base import SCORE
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.random import RawKey
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.limits import MAX_MEMBERS, check_memory
from hydrojax.methods.base import HostMethod, Outcome, Status
from hydrojax.methods.optimisers.de import polish
from hydrojax.methods.samplers.weights import effective_size, resample
from hydrojax.methods.search import Search, Target, check_some_ran

_LARGEST_BATCH = 2048
# The memory that a run needs for each sample and parameter.
_BYTES_PER_COORDINATE = 48
# The run has not converged if the weights of the acceptable sets are worth fewer equal ones than this.
_FEWEST_EFFECTIVE_SETS = 50


class GLUEState(NamedTuple):
    """The state of `GLUE`.

    Attributes:
        z: all the draws of the prior, in search coordinates.
        values: their scores, signed so that more is better. Each batch is added at the end and pushes the earlier ones
            forward, so only the last `evaluations` entries have been filled.
        evaluations: the number of model runs so far. The last batch is filled up with repeats of the last draw.
    """

    z: Float[np.ndarray, "sample parameter"]
    values: Float[np.ndarray, " run"]
    evaluations: Int[np.ndarray, ""]


@jax.jit
def _size_and_resampled_rows(log_weights: Float[Array, " set"], key: RawKey) -> tuple[Scalar, Int[Array, " set"]]:
    """Return the effective number of the weighted sets, and rows that turn them into an equally weighted sample."""
    return effective_size(log_weights), resample(log_weights, key)


class GLUE(HostMethod[GLUEState]):
    """GLUE: the acceptable sets among random draws of the prior, and their band.

    The method "glue" is generalised likelihood uncertainty estimation (Beven and Binley 1992). It scores many draws of
    the prior, keeps the acceptable ones, and resamples those by weights that follow their scores. Choose it to see the
    spread of all parameter sets that score well; it is the default for "whittle_indirect". Its band has no residual
    noise, so it is not a probability limit for observed flow. The run has converged if the weights are worth at least
    50 equal ones.

    Attributes:
        samples: the number of draws of the prior, each of which is run once. The default is 100,000.
        threshold: a set is acceptable if its score is at least as good as this. With the default, None, `keep` decides.
        keep: the best share of the draws that is acceptable if there is no threshold, from 0 to 1. The default is
            0.005.
        power: the weight of a set is `score^power`, or `score^−power` where a lower score is better. Where a higher one
            is better, sets that score 0 or less are left out. But a power of 0 gives equal weights, and keeps those
            too. The default is 1.
        refine: whether the best parameters that are reported are the optimum near the best sets, which a short search
            finds. Otherwise they are the best draw. The default is True.
        max_evaluations: the budget of model runs. The sampling stops within one batch of 2,048 after it is spent. The
            default is 5,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "nse")
        >>> method = hj.methods.GLUE(samples=20_000, keep=0.01)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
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

    @property
    def _batch_size(self) -> int:
        return min(self.samples, _LARGEST_BATCH)

    def _init(self, search: Search, key: RawKey) -> GLUEState:
        needed_bytes = _BYTES_PER_COORDINATE * self.samples * search.dim
        check_memory(f"glue with {self.samples:,} samples", needed_bytes, "Use fewer.")
        run_count = ceil_div(self.samples, self._batch_size) * self._batch_size
        return GLUEState(z=search.draw(key, self.samples), values=np.zeros(run_count), evaluations=np.asarray(0))

    def _step(self, search: Search, state: GLUEState, key: RawKey) -> GLUEState:
        rows = np.minimum(state.evaluations + np.arange(self._batch_size), self.samples - 1)
        new_values = search.map(Target.value_at, search.space.matrix(state.z[rows]))
        values = np.concatenate([state.values[self._batch_size :], new_values])
        return GLUEState(state.z, values, state.evaluations + self._batch_size)

    def _status(self, search: Search, state: GLUEState) -> Status:
        fraction = min(int(state.evaluations) / self.samples, 1.0)
        return Status(fraction == 1, "sampling", fraction)

    def _least_acceptable(self, values: Float[np.ndarray, " sample"], sign: int) -> float:
        """Return the least value that is acceptable. Each of the `values` is `sign` times a score."""
        if self.threshold is not None:
            return sign * self.threshold
        kept_count = max(round(self.keep * len(values)), 1)
        return np.sort(values)[-kept_count]

    def _finish(self, search: Search, state: GLUEState, key: RawKey) -> Outcome:
        # If the budget ended early, only the first draws have been run.
        values = state.values[-int(state.evaluations) :][: self.samples]
        z = state.z[: len(values)]
        check_some_ran(values)

        sign = 1 if search.target.objective.criterion.maximize else -1
        least_acceptable = self._least_acceptable(values, sign)
        needs_positive_score = sign > 0 and self.power != 0
        has_weight = values > 0 if needs_positive_score else np.isfinite(values)
        acceptable = np.flatnonzero((values >= least_acceptable) & has_weight)
        if not acceptable.size:
            raise InputError(
                f"None of {len(values):,} sets is acceptable; the best score is {sign * values.max():.4g}. Relax the "
                "threshold, or draw more samples. To keep scores at or below 0, give power=0."
            )
        log_weights = sign * self.power * np.log(np.maximum(np.abs(values[acceptable]), 1e-300))
        effective_sets, resampled = jax.device_get(_size_and_resampled_rows(log_weights, key))
        drawn = acceptable[resampled]

        faults = [] if len(values) == self.samples else [self._out_of_budget("all samples were run")]
        if effective_sets < _FEWEST_EFFECTIVE_SETS:
            faults.append(f"Only {effective_sets:.0f} sets carry the band. Draw more samples, or relax the threshold.")

        optimum = polish(search, z, values, key) if self.refine else Outcome(z[values.argmax()], float(values.max()))
        diagnostics = {"acceptable_sets": len(acceptable), "threshold": float(sign * least_acceptable)}
        return Outcome(
            best=optimum.best,
            value=optimum.value,
            draws=z[drawn][None],
            stats={"criterion": sign * values[drawn][None]},
            faults=faults,
            diagnostics=optimum.diagnostics | diagnostics,
        )
