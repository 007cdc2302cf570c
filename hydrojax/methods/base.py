"""What a method is: a state, and a step that advances it. The driver owns the loop."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from hydrojax.criteria.base import LIKELIHOOD, SCORE
from hydrojax.engine.members import Tree
from hydrojax.engine.random import RawKey
from hydrojax.errors import check_count
from hydrojax.methods.search import Search, Target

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

    A state is a tree of arrays with a count `evaluations`. `_init` makes it on the host, `_stepper` gives the function
    that advances it, and `_status` and `_finish` read a copy in NumPy.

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
    def _stepper(self, search: Search, state: State) -> Callable[[State, RawKey], State]: ...

    @abc.abstractmethod
    def _status(self, search: Search, state: Any) -> Status: ...

    @abc.abstractmethod
    def _finish(self, search: Search, state: Any, key: RawKey) -> Outcome: ...

    def _out_of_budget(self, goal: str) -> str:
        return f"The budget of {self.max_evaluations:,} model runs ended before {goal}. Raise max_evaluations."


class CompiledMethod(Method):
    """A method whose whole step is one compiled program, so that its state stays on the devices."""

    @abc.abstractmethod
    def _step(self, target: Target, state: Any, key: RawKey) -> Any:
        """The next state. It is only ever traced."""

    @abc.abstractmethod
    def _members(self, state: Any) -> int:
        """How many runs of the model go side by side in a step."""

    def _stepper(self, search: Search, state: State) -> Callable[[State, RawKey], State]:
        return search.program(type(self)._step, self, self._members(state))


class HostMethod(Method):
    """A method that decides in NumPy, between compiled runs of the model."""

    @abc.abstractmethod
    def _step(self, search: Search, state: Any, key: RawKey) -> Any:
        """The next state."""

    def _stepper(self, search: Search, state: State) -> Callable[[State, RawKey], State]:
        return partial(self._step, search)


def choose(condition: ArrayLike, new: Tree, old: Tree) -> Tree:
    """`where` over two trees, in compiled code. The axes of `condition` are the leading ones of each array."""

    def pick(a: ArrayLike, b: ArrayLike) -> jax.Array:
        spare = max(jnp.ndim(a), jnp.ndim(b)) - jnp.ndim(condition)
        return jnp.where(jnp.reshape(condition, jnp.shape(condition) + (1,) * spare), a, b)

    return jax.tree.map(pick, new, old)
