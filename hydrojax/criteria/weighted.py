"""Several scores as one."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.criteria.base import SCORE, Criterion
from hydrojax.engine.timeloop import Fold
from hydrojax.errors import InputError, check_number
from hydrojax.residuals.base import Params
from hydrojax.residuals.observed import Observed


def _terms(given: Any) -> tuple[tuple[Criterion, float], ...]:
    from hydrojax.criteria.catalogue import CRITERIA  # The catalogue lists this class too.

    pairs = list(given.items()) if isinstance(given, Mapping) else given
    if (
        not isinstance(pairs, list | tuple)
        or not pairs
        or not all(isinstance(x, list | tuple) and len(x) == 2 for x in pairs)
    ):
        raise InputError('Give terms as scores with their weights, such as {"nse": 1, "wavelet": 2}.')
    terms = tuple((CRITERIA.resolve(score), weight) for score, weight in pairs)
    for score, weight in terms:
        check_number("A weight", weight, 1e-12)
        if score.kind != SCORE:
            raise InputError(f"{score.name} is a {score.kind}, and only scores can be added. Use nse, kge or the like.")
    return terms


class Weighted(Criterion):
    """A weighted sum of scores, to be maximised. A score for which less is better is subtracted.

    Attributes:
        terms: `{name: weight}`, or pairs of a criterion and its weight. Weights are positive.
    """

    name = "weighted"
    terms: Any = eqx.field(default=(("nse", 0.5), ("kge", 0.5)), converter=_terms)

    @property
    def _needs_concurrent_flow(self) -> bool:
        return any(score._needs_concurrent_flow for score, _ in self.terms)

    @property
    def _runs_members_singly(self) -> bool:  # type: ignore[override]
        return any(score._runs_members_singly for score, _ in self.terms)

    @property
    def _streams(self) -> bool:
        return all(score._streams for score, _ in self.terms)

    def _joined(self, terms: list[Array]) -> Array:
        return sum(terms[1:], terms[0])

    def _fold(self, p: Params, prepared: Observed) -> Fold:
        parts = [(weight, score._fold(p, own)) for score, weight, own in self._each((prepared,) * len(self.terms))]

        def update(memories: tuple, rows: tuple, sim: Array) -> tuple:
            return tuple(fold.update(m, row, sim) for (_, fold), m, row in zip(parts, memories, rows, strict=True))

        def finish(memories: tuple) -> Any:
            return self._joined([weight * fold.finish(m) for (weight, fold), m in zip(parts, memories, strict=True)])

        return Fold(tuple(fold.memory for _, fold in parts), tuple(fold.rows for _, fold in parts), update, finish)

    def _each(self, prepared: tuple) -> list[tuple[Criterion, float, Any]]:
        return [(s, w if s.maximize else -w, own) for (s, w), own in zip(self.terms, prepared, strict=True)]

    def _prepare(self, observed: Observed, precip: Any = None, time: Any = None) -> tuple:
        return tuple(score._prepare(observed, precip, time) for score, _ in self.terms)

    def _record_warnings(self, observed: Observed) -> list[str]:
        return [text for score, _ in self.terms for text in score._record_warnings(observed)]

    def _best_run_warnings(self, prepared: tuple, sim: np.ndarray) -> list[str]:
        return [text for score, _, own in self._each(prepared) for text in score._best_run_warnings(own, sim)]

    def _value(self, p: Params, prepared: tuple, sim: Array) -> Any:
        return self._joined([weight * score._value(p, own, sim) for score, weight, own in self._each(prepared)])

    def _penalised_value(self, p: Params, prepared: tuple, sim: Array) -> Any:
        return self._joined([weight * score._penalised_value(p, own, sim) for score, weight, own in self._each(prepared)])

    def _smoothed(self) -> Criterion:
        smooth = [(score._smoothed(), weight) for score, weight in self.terms]
        return self if all(new[0] is old[0] for new, old in zip(smooth, self.terms, strict=True)) else Weighted(smooth)

    def _working_bytes(self, prepared: tuple, steps: int) -> int:
        return sum(score._working_bytes(own, steps) for score, _, own in self._each(prepared))


class SideBySide(Weighted):
    """The terms one by one and not their sum, so that one run of the model serves all the criteria of a front."""

    name = "side_by_side"

    def _joined(self, terms: list[Array]) -> Array:
        return jnp.stack(terms)
