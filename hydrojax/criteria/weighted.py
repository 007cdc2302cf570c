"""Several scores as one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float, Scalar

from hydrojax.annotations import Converted, Json, PyTree
from hydrojax.criteria.base import SCORE, Criterion, Prepared
from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.criteria.custom import ScoreFunction
from hydrojax.criteria.fields import converted_field
from hydrojax.engine.timeloop import Fold
from hydrojax.errors import InputError, check_number
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Params

# A score may be given as a criterion, its name, the mapping in which a file stores it, or a user's function.
_GivenScore: TypeAlias = Criterion | str | Mapping[str, Json] | ScoreFunction
_GivenTerms: TypeAlias = Mapping[str, float] | Sequence[tuple[_GivenScore, float]]
_Terms: TypeAlias = tuple[tuple[Criterion, float], ...]


def _checked_terms(given: _GivenTerms) -> _Terms:
    """The terms as pairs of a criterion and its weight. Raise `InputError` if they cannot be added."""
    pairs = list(given.items()) if isinstance(given, Mapping) else given
    are_pairs = isinstance(pairs, list | tuple) and all(isinstance(x, list | tuple) and len(x) == 2 for x in pairs)
    if not are_pairs or not pairs:
        raise InputError('Give terms as scores with their weights, such as {"nse": 1, "wavelet": 2}.')
    terms = tuple((CRITERIA.resolve(score), weight) for score, weight in pairs)
    for score, weight in terms:
        check_number("A weight", weight, 1e-12)
        if score.kind != SCORE:
            raise InputError(f"{score.name} is a {score.kind}, and only scores can be added. Use nse, kge or the like.")
    return terms


class _PreparedTerm(NamedTuple):
    """A `score` with what was `prepared` for it. Its `weight` is negative if less is better."""

    score: Criterion
    weight: float
    prepared: Prepared


class Weighted(Criterion):
    """A weighted sum of scores, to be maximised. A score for which less is better is subtracted.

    Choose it for one compromise between several aims, such as high flows and low flows. To see the whole trade-off, use
    `hydrojax.pareto`. With the weights w, and s = +1 if more of a score is better and −1 otherwise, the value is::

        Σ_k s_k·w_k·score_k

    In a calibration each score brings its own penalty, if it has one.

    Attributes:
        terms: the scores and their weights, as `{name: weight}` or as pairs of a criterion and its weight. Weights are
            positive, and need not sum to 1. The default is half NSE and half KGE.

    Example:
        >>> both = hj.criteria.Weighted([("nse", 1.0), (hj.criteria.NSE("sqrt"), 2.0)])
        >>> float(both(river.flow, river.flow))
        3.0
    """

    name = "weighted"
    terms: Converted[_GivenTerms, _Terms] = converted_field((("nse", 0.5), ("kge", 0.5)), _checked_terms)

    @property
    def _scores(self) -> list[Criterion]:
        return [score for score, _ in self.terms]

    @property
    def _needs_concurrent_flow(self) -> bool:
        return any(score._needs_concurrent_flow for score in self._scores)

    @property
    def _runs_members_singly(self) -> bool:
        return any(score._runs_members_singly for score in self._scores)

    @property
    def _streams(self) -> bool:
        return all(score._streams for score in self._scores)

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> tuple[Prepared, ...]:
        return tuple(score._prepare(observed, precip, time) for score in self._scores)

    def _prepare_direct_call(
        self, observed: Observed, steps: int, time: pd.DatetimeIndex | None
    ) -> tuple[Prepared, ...]:
        return tuple(score._prepare_direct_call(observed, steps, time) for score in self._scores)

    def _prepared_terms(self, prepared: tuple[Prepared, ...]) -> list[_PreparedTerm]:
        """Each score with its signed weight and its own part of `prepared`."""
        return [
            _PreparedTerm(score, weight if score.maximize else -weight, own)
            for (score, weight), own in zip(self.terms, prepared, strict=True)
        ]

    def _combined(self, weighted_values: list[Scalar]) -> Array:
        """The criterion's value from those of its terms, which is their sum."""
        return sum(weighted_values[1:], weighted_values[0])

    def _value(self, p: Params, prepared: tuple[Prepared, ...], sim: Float[Array, " time"]) -> Scalar:
        terms = self._prepared_terms(prepared)
        return self._combined([term.weight * term.score._value(p, term.prepared, sim) for term in terms])

    def _penalised_value(self, p: Params, prepared: tuple[Prepared, ...], sim: Float[Array, " time"]) -> Scalar:
        terms = self._prepared_terms(prepared)
        return self._combined([term.weight * term.score._penalised_value(p, term.prepared, sim) for term in terms])

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        """The folds of all the scores, run side by side. Its memory and its rows are tuples of theirs."""
        terms = self._prepared_terms((prepared,) * len(self.terms))
        folds = [term.score._fold(p, prepared) for term in terms]

        def update(memories: tuple[PyTree, ...], rows: tuple[PyTree, ...], sim: Scalar) -> tuple[PyTree, ...]:
            return tuple(fold.update(memory, row, sim) for fold, memory, row in zip(folds, memories, rows, strict=True))

        def finish(memories: tuple[PyTree, ...]) -> Scalar:
            each = zip(terms, folds, memories, strict=True)
            return self._combined([term.weight * fold.finish(memory) for term, fold, memory in each])

        return Fold(tuple(fold.memory for fold in folds), tuple(fold.rows for fold in folds), update, finish)

    def _smoothed(self) -> Criterion:
        smoothed_terms = [(score._smoothed(), weight) for score, weight in self.terms]
        unchanged = all(new is old for (new, _), old in zip(smoothed_terms, self._scores, strict=True))
        return self if unchanged else Weighted(smoothed_terms)

    def _record_warnings(self, observed: Observed) -> list[str]:
        return [text for score in self._scores for text in score._record_warnings(observed)]

    def _best_run_warnings(self, prepared: tuple[Prepared, ...], sim: Float[np.ndarray, " time"]) -> list[str]:
        terms = self._prepared_terms(prepared)
        return [text for term in terms for text in term.score._best_run_warnings(term.prepared, sim)]

    def _working_bytes(self, prepared: tuple[Prepared, ...], steps: int) -> int:
        return sum(term.score._working_bytes(term.prepared, steps) for term in self._prepared_terms(prepared))


class SideBySide(Weighted):
    """The signed terms one by one and not their sum, so that one run of the model serves all criteria of a front."""

    name = "side_by_side"

    def _combined(self, weighted_values: list[Scalar]) -> Float[Array, " term"]:
        return jnp.stack(weighted_values)
