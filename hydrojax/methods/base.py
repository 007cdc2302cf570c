"""What a method is: a state that `init` makes and `step` advances. The driver owns the loop."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool

from hydrojax.criteria.base import LIKELIHOOD, SCORE
from hydrojax.engine.members import is_traced, namespace
from hydrojax.engine.random import Draws, RawKey
from hydrojax.errors import check_count
from hydrojax.methods.search import Search

State = TypeVar("State")


class Status(NamedTuple):
    """`fraction` is a guess at the share of the work that is done, if one can be made."""

    done: bool
    text: str = ""
    fraction: float | None = None


@dataclass(frozen=True)
class Outcome:
    """What a method found, in search coordinates.

    Attributes:
        best: the best point.
        value: the criterion there, if the method knows it, signed so that more is better.
        draws: equally weighted, `(chain, draw, parameter)`; None after an optimiser.
        stats: arrays of shape `(chain, draw)`.
        faults: why the run has not converged; empty if it has.
    """

    best: np.ndarray
    value: float | None = None
    draws: np.ndarray | None = None
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)


class Method(eqx.Module):
    """An algorithm for calibration.

    A state is a tree of arrays with a count `evaluations`. `_step` is pure and can be traced; `_init`,
    `_status` and `_finish` run on the host.

    Attributes:
        max_evaluations: stop within one step after this many runs of the model.
    """

    name: ClassVar[str]
    suits: ClassVar[tuple[str, ...]] = (SCORE, LIKELIHOOD)
    max_evaluations: int = eqx.field(default=5_000_000, kw_only=True)

    def __check_init__(self) -> None:
        check_count("max_evaluations", self.max_evaluations)

    @abc.abstractmethod
    def _init(self, search: Search, key: RawKey) -> Any: ...

    @abc.abstractmethod
    def _step(self, search: Search, state: Any, key: RawKey) -> Any: ...

    @abc.abstractmethod
    def _status(self, search: Search, state: Any) -> Status: ...

    @abc.abstractmethod
    def _finish(self, search: Search, state: Any, key: RawKey) -> Outcome: ...

    def _out_of_budget(self, goal: str) -> str:
        return f"The budget of {self.max_evaluations:,} model runs ended before {goal}. Raise max_evaluations."


def choose(condition: Any, new: Any, old: Any) -> Any:
    """`where` over two trees. The axes of `condition` are the leading ones of each array."""
    xp = namespace(condition, new, old)

    def pick(a: Any, b: Any) -> Any:
        spare = max(np.ndim(a), np.ndim(b)) - np.ndim(condition)
        return xp.where(xp.reshape(condition, np.shape(condition) + (1,) * spare), a, b)

    return jax.tree.map(pick, new, old)


def either(condition: Bool[np.ndarray, ""], if_true: Callable[[], State], if_false: Callable[[], State]) -> State:
    """Call one of two functions, and not the other, even under a trace."""
    if is_traced(condition):
        return jax.lax.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()


def accepts(log_ratio: Any, draws: Draws) -> Any:
    """The Metropolis test. A ratio that is NaN, as after two failed runs, is a rejection."""
    return namespace(log_ratio).log1p(-draws.uniform(len(log_ratio))) < log_ratio
