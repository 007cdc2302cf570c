"""What the local optimisers share: many starts in one batch, in coordinates that have no bounds.

These optimisers minimise a *loss*, which is the negative fitness, as a function of *angles*. The point of the unit cube
that belongs to the angles x is sin² x, so no step can leave the bounds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.engine import hardware
from hydrojax.engine.random import RawKey, generator
from hydrojax.errors import check_count
from hydrojax.methods.base import HostMethod, Outcome, State
from hydrojax.methods.optimisers.population import best_of
from hydrojax.methods.search import Search, Target, check_some_ran

_CANDIDATES_PER_START = 16
# A start is waited for only while this many times its latest gain would bring it level with the best.
_CATCH_UP_FACTOR = 20
# A start agrees with the best if its fitness is within this share of the best's size, or of 1 if that is more.
_AGREEING_SHARE = 2e-4
# But it must always be within this difference. For a log-likelihood, a twentieth of a unit is no difference.
_LARGEST_AGREEING_DIFFERENCE = 0.05


def cube_point(angles: Float[AnyArray, "*start parameter"]) -> Float[np.ndarray, "*start parameter"]:
    """Return the point of the unit cube that belongs to the `angles`.

    The map is sin², which unlike a sigmoid reaches a bound, and turns an optimum there into a smooth one.
    """
    return np.sin(angles) ** 2


def loss_at(target: Target, angles: Float[Array, " parameter"]) -> Scalar:
    """Return the negative fitness at the `cube_point` of one start's `angles`, in compiled code."""
    return -target.fitness_at(jnp.sin(angles) ** 2)


def _loss_and_slope(target: Target, angles: Float[Array, " parameter"]) -> tuple[Scalar, Float[Array, " parameter"]]:
    with hardware.for_gradients():
        loss, slope = jax.value_and_grad(loss_at, argnums=1)(target, angles)
    usable = jnp.isfinite(loss) & jnp.isfinite(slope).all()
    return jnp.where(usable, loss, jnp.inf), jnp.where(usable, slope, 0.0)


def losses_and_slopes(
    search: Search, angles: Float[AnyArray, "start parameter"]
) -> tuple[Float[np.ndarray, " start"], Float[np.ndarray, "start parameter"]]:
    """Return the loss of each start and its gradient, under the smooth form of the criterion.

    A run whose loss or gradient is not finite counts as failed: its loss is +∞, and its gradient 0.
    """
    return search.smoothed.map(_loss_and_slope, angles, gradient=True)


class StartingPoints(NamedTuple):
    """The `angles` from which the local searches start, and the model runs, `evaluations`, spent on choosing them."""

    angles: Float[np.ndarray, "start parameter"]
    evaluations: Int[np.ndarray, ""]


class Multistart(HostMethod[State]):
    """A local search from several starts. The run has converged if two of them end at the best value.

    Attributes:
        starts: the number of local searches, which advance side by side.
    """

    starts: int = 32

    def __check_init__(self) -> None:
        check_count("starts", self.starts, 1, 100_000)

    def _starting_points(self, search: Search, key: RawKey) -> StartingPoints:
        """Choose each start as the best of a few random points."""
        candidates = generator(key).random((self.starts, _CANDIDATES_PER_START, search.dim))
        fitness = search.fitness(candidates.reshape(-1, search.dim), batch=self.starts)
        fitness = fitness.reshape(self.starts, _CANDIDATES_PER_START)
        check_some_ran(fitness)
        u = candidates[np.arange(self.starts), fitness.argmax(axis=1)]
        return StartingPoints(angles=np.arcsin(np.sqrt(u)), evaluations=np.asarray(fitness.size))

    def _worth_waiting_for(
        self,
        unsettled: Bool[np.ndarray, " start"],
        losses: Float[np.ndarray, " start"],
        gains: Float[np.ndarray, " start"],
    ) -> Bool[np.ndarray, " start"]:
        """Mark the `unsettled` starts that may still catch up with the best, to judge by their latest `gains`."""
        return unsettled & (losses - _CATCH_UP_FACTOR * gains <= losses.min())

    def _outcome(
        self,
        search: Search,
        angles: Float[AnyArray, "start parameter"],
        losses: Float[AnyArray, " start"],
        unsettled: Bool[np.ndarray, " start"],
        fault_if_unsettled: str,
    ) -> Outcome:
        """Build the outcome from the best start, and check that another agrees with it.

        Args:
            search: the problem. If its criterion has a smooth form, the starts are run again under the exact one.
            angles: where each start ended.
            losses: the loss of each start there.
            unsettled: which starts were still improving.
            fault_if_unsettled: the message to give if the best start is one of those.
        """
        u = cube_point(np.asarray(angles))
        fitness = -np.asarray(losses) if search.smoothed is search else search.fitness(u)
        best = fitness.max()
        margin = min(_AGREEING_SHARE * max(abs(best), 1.0), _LARGEST_AGREEING_DIFFERENCE)
        starts_at_best = int(np.sum(fitness >= best - margin))

        faults = [fault_if_unsettled] if unsettled[fitness.argmax()] else []
        if starts_at_best < min(2, self.starts):
            faults.append(
                f"Only one of {self.starts} starts reached the best value, so a better one may exist. "
                "Use more starts, or the method sce."
            )
        return best_of(search, u, fitness, faults, diagnostics={"starts_at_best": starts_at_best})
