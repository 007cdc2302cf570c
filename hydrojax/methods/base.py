"""The base classes of all calibration methods, and how to add a method.

A method is a state and a step that advances it. It has no loop of its own: `driver.py` repeats the step, and takes care
of the budget, the progress bar and checkpoints.

Adding a built-in method takes one new file in `optimisers`, `samplers` or `abc`, and an entry in `catalogue.py`. The
file holds two classes:

1. The state: a NamedTuple of arrays, with a count `evaluations` of the model runs so far. A checkpoint stores each
   array under its field's name, so these names are part of the file format. The arrays must keep their shapes from
   step to step.
2. The method: a subclass of `HostMethod[YourState]`, if its step is NumPy code, or of `CompiledMethod[YourState]`, if
   its step is JAX code. Give it a `name`, its options as fields with defaults, and a `__check_init__` that refuses
   bad options. `hydrojax list` shows the first line of its docstring.

The method has these hooks, in the order in which they are called:

- `_init(search, key)` returns the first state.
- `_step(search, state, key)` returns the next state. That of a `CompiledMethod` is given `search.target` in place of
  `search`, and needs the hook `_members(state)` beside it.
- `_status(search, state)` says after each step whether the method is done.
- `_finish(search, state, key)` turns the last state into an `Outcome`.

A method never sees the model, the record or the criterion. It sees a `Search`, for which more is always better and a
failed run has the value −∞. `search.py` explains its two systems of coordinates, z and the unit cube. It offers:

- `search.dim`, the number of free parameters, and `search.space`, which has their names and the prior density of z.
- `search.draw(key, n)`, draws of the prior, and `search.usual_point`, the parameters' usual values in the unit cube.
- `search.fitness(points)`, which runs the model at points of the unit cube and returns what an optimiser maximises.
- `search.map(kernel, members)`, which runs any other function of the target, such as a gradient, for many members.
- `search.smoothed`, the search whose gradients a gradient method should follow.
- Inside a compiled step: `target.values(z)` for the criterion at many points, and `target.over(kernel, members)` for
  any other function, such as `Target.fitness_at`.

All random numbers must come from the `key` that a hook is given, so that a resumed run equals an unbroken one. Use
`generator(key)` on the host and `Draws(key)` in compiled code; both are in `engine/random.py`.

Most methods can take some hooks from a base class: `Evolution` for a population of points, `Multistart` for a local
search, `RandomWalk` for Markov chains, and `ABC` for signatures. `best_of` builds the outcome of an optimiser, and
`posterior_outcome` that of a sampler. `optimisers/sce.py` is a short example of a `HostMethod`, and `optimisers/de.py`
of a `CompiledMethod`.
"""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float, Int, Shaped

from hydrojax.annotations import AnyArray, Json, PyTree
from hydrojax.criteria.base import LIKELIHOOD, SCORE
from hydrojax.engine.random import RawKey
from hydrojax.engine.trees import Tree
from hydrojax.errors import check_count
from hydrojax.methods.search import Search, Target


class MethodState(Protocol):
    """What the driver needs of a method's state, which is otherwise any tree of arrays."""

    @property
    def evaluations(self) -> Int[AnyArray, ""]:
        """The number of model runs so far."""


if TYPE_CHECKING:
    import typing_extensions

    # With the default, a plain `Method` means a method with any state. `typing` has no defaults before Python 3.13.
    State = typing_extensions.TypeVar("State", bound=MethodState, default=PyTree)
else:
    State = TypeVar("State", bound=MethodState)


class Status(NamedTuple):
    """How far a method has come after a step.

    Attributes:
        done: whether the method wants no further step.
        text: a few words for the progress bar, such as the best value so far.
        fraction: a guess at the share of the work that is done, from 0 to 1, or None if none can be made.
    """

    done: bool
    text: str = ""
    fraction: float | None = None


@dataclass(frozen=True)
class Outcome:
    """What a method found. Its points are in the search coordinates z.

    Attributes:
        best: the best point.
        value: the criterion at `best`, signed so that more is better, or None if the method does not know it.
        draws: equally weighted draws, or None after an optimiser.
        stats: arrays with an entry for each draw, such as its value of the "criterion".
        faults: messages that say why the run has not converged. It has converged if there are none.
        warnings: messages about doubts that do not count against convergence.
        diagnostics: figures about the run, which the result stores as JSON. "evaluations" is for the model runs that
            were made in `_finish`, and the driver adds those of the steps to it.
    """

    best: Float[np.ndarray, " parameter"]
    value: float | None = None
    draws: Float[np.ndarray, "chain draw parameter"] | None = None
    stats: dict[str, Shaped[np.ndarray, "chain draw"]] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Json] = field(default_factory=dict)


class Method(eqx.Module, Generic[State]):
    """An algorithm for calibration, together with its options.

    A method is immutable. All that changes during a run is in its state, whose class is the type parameter.

    Attributes:
        name: the name by which `calibrate`, `create` and the command line know the method.
        suits: the kinds of criterion that it can work with, out of "score", "likelihood" and "distance".
        max_evaluations: the budget of model runs. The method stops within one step after this many.
    """

    name: ClassVar[str]
    suits: ClassVar[tuple[str, ...]] = (SCORE, LIKELIHOOD)
    max_evaluations: int = eqx.field(default=5_000_000, kw_only=True)

    def __check_init__(self) -> None:
        check_count("max_evaluations", self.max_evaluations)

    @abc.abstractmethod
    def _init(self, search: Search, key: RawKey) -> State:
        """Make the first state, on the host. A resumed run calls this too, to learn the state's structure."""

    @abc.abstractmethod
    def _stepper(self, search: Search, state: State) -> Callable[[State, RawKey], State]:
        """Return the function that makes the next step. `HostMethod` and `CompiledMethod` derive it from `_step`.

        The driver asks before every step, with a NumPy copy of the state. So a method that has several phases can
        override this hook, and choose among several steps.
        """

    @abc.abstractmethod
    def _status(self, search: Search, state: State) -> Status:
        """Say whether the method is done, from a NumPy copy of the state after at least one step.

        The driver itself stops a run that has spent its budget.
        """

    @abc.abstractmethod
    def _finish(self, search: Search, state: State, key: RawKey) -> Outcome:
        """Turn a NumPy copy of the last state into the outcome.

        The budget may have ended before the method was done. The outcome must then have a fault that says so, for
        which there is `_out_of_budget`.
        """

    def _out_of_budget(self, goal: str) -> str:
        """Word the fault of a run whose budget ended before a `goal`, such as "the search settled"."""
        return f"The budget of {self.max_evaluations:,} model runs ended before {goal}. Raise max_evaluations."


class CompiledMethod(Method[State]):
    """A method whose whole step is one compiled program, so that its state stays on the devices."""

    @abc.abstractmethod
    def _step(self, target: Target, state: State, key: RawKey) -> State:
        """Return the next state. JAX traces this hook, so it cannot branch on the state's values: use `choose`."""

    @abc.abstractmethod
    def _members(self, state: State) -> int:
        """Return how many model runs go side by side in a step, which decides how many devices are used."""

    def _stepper(self, search: Search, state: State) -> Callable[[State, RawKey], State]:
        return search.program(type(self)._step, self, self._members(state))


class HostMethod(Method[State]):
    """A method whose step is ordinary NumPy code, which calls compiled runs of the model."""

    @abc.abstractmethod
    def _step(self, search: Search, state: State, key: RawKey) -> State:
        """Return the next state, and leave the arrays of the given one as they are."""

    def _stepper(self, search: Search, state: State) -> Callable[[State, RawKey], State]:
        return partial(self._step, search)


def choose(condition: ArrayLike, new: Tree, old: Tree) -> Tree:
    """Take `new` where `condition` holds and `old` elsewhere, in each array of two trees of the same structure.

    It is `jnp.where` for whole states, except that the axes of `condition` are matched with the leading axes of each
    array. So one flag for each particle chooses whole rows.
    """

    def choose_array(if_true: ArrayLike, if_false: ArrayLike) -> jax.Array:
        trailing_axes = max(jnp.ndim(if_true), jnp.ndim(if_false)) - jnp.ndim(condition)
        aligned = jnp.reshape(condition, jnp.shape(condition) + (1,) * trailing_axes)
        return jnp.where(aligned, if_true, if_false)

    return jax.tree.map(choose_array, new, old)
