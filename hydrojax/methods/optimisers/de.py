"""Differential evolution (Storn and Price 1997), with the current-to-pbest move (Zhang and Sanderson 2009)."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from hydrojax.engine.random import Draws, RawKey, generator
from hydrojax.errors import check_count, check_number
from hydrojax.methods.base import CompiledMethod, Outcome, choose
from hydrojax.methods.driver import iterate
from hydrojax.methods.optimisers.population import Evolution, Population
from hydrojax.methods.search import Search, Target
from hydrojax.priors.space import to_cube

_DEFAULT_MEMBERS_PER_PARAMETER = 16
_SMALLEST_DEFAULT_POPULATION = 64
_SMALLEST_ISLAND = 8
# The last island starts in a box around the usual values, whose sides are this share of those of the unit cube.
_NARROWEST_START = 0.25
# Each mutant moves towards a leader, which is drawn from this best share of its island.
_LEADING_SHARE = 0.3
# The search ends if the median fitness has not risen over this many generations.
_PATIENCE = 50
# An island is not waited for once its best trails the best of all by this many times the lag of its own median.
_CATCH_UP_FACTOR = 20

_POLISH_POPULATION = 64
_POLISH_TOLERANCE = 1e-7
_POLISH_RUNS_PER_PARAMETER = 1600


class DE(Evolution, CompiledMethod[Population]):
    """Differential evolution, one generation to a batch.

    The method "de" is a global optimiser for a score, or for the mode of a posterior. It needs no gradients, so choose
    it for a rough criterion; it is the default for "wavelet". On a smooth one, `DENewton` needs fewer model runs.

    In each generation, every member `u` of the population makes a mutant::

        mutant = u + F · (leader − u + a − b)

    F is uniform from 0.5 to 1, the leader is one of the best 30 % of the member's island, and a and b are two random
    members of that island. A trial mixes the coordinates of the mutant and the member, and replaces the member unless
    it is worse (Storn and Price 1997; Zhang and Sanderson 2009).

    Attributes:
        population: the number of members, rounded down to a multiple of the number of islands. The default, None,
            gives 16 for each free parameter, and at least 64.
        crossover: the chance that each coordinate of a trial comes from the mutant, from 0 to 1. The default is 0.9.
        islands: the number of equal parts of the population that evolve apart. A single population is drawn to the
            widest optimum, which need not be the highest. The first island starts anywhere within the bounds, and the
            later ones ever nearer the parameters' usual values. The default is 4; there are fewer if an island would
            have under 8 members.
        tolerance: the search ends when the median of the criterion is this close to the best, or has risen by no more
            than this in 50 generations. It is a share of the size of the best value, or an absolute difference while
            that size is under 1. The default is 1e-6.
        max_evaluations: the budget of model runs. The search stops within one generation after it is spent. The
            default is 5,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "nse")
        >>> method = hj.methods.DE(population=128, tolerance=1e-4)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "de"

    population: int | None = None
    crossover: float = 0.9
    islands: int = 4

    def __check_init__(self) -> None:
        if self.population is not None:
            check_count("population", self.population, 4, 1_000_000)
        check_number("crossover", self.crossover, 0, 1)
        check_count("islands", self.islands)

    def _island_count(self, size: int) -> int:
        """Return the number of islands in a population of this `size`. Each is a block of consecutive members."""
        return max(min(self.islands, size // _SMALLEST_ISLAND), 1)

    def _init(self, search: Search, key: RawKey) -> Population:
        size = self.population or max(_SMALLEST_DEFAULT_POPULATION, _DEFAULT_MEMBERS_PER_PARAMETER * search.dim)
        island_count = self._island_count(size)
        island_widths = np.linspace(1, _NARROWEST_START, island_count)
        widths = np.repeat(island_widths, size // island_count)[:, None]
        anywhere = generator(key).random((len(widths), search.dim))
        u = (1 - widths) * search.usual_point + widths * anywhere
        return Population.unevaluated(u, _PATIENCE)

    def _members(self, state: Population) -> int:
        return len(state.u)

    def _trials(self, state: Population, draws: Draws) -> Float[Array, "member parameter"]:
        """Make a trial for each member, from other members of its island."""
        u = state.u
        size, dim = u.shape
        island_size = size // self._island_count(size)
        island_start = np.arange(size) // island_size * island_size  # For each member, the first row of its island.

        # These three hold places within an island.
        best_first = jnp.argsort(-state.fitness.reshape(-1, island_size)).ravel()
        a, b = draws.two_below(island_size, size)
        leader = best_first[island_start + draws.below(_LEADING_SHARE * island_size, size)]

        leader_rows = island_start + leader
        step_size = 0.5 + 0.5 * draws.uniform(size, 1)
        mutant = u + step_size * (u[leader_rows] - u + u[island_start + a] - u[island_start + b])
        # A coordinate that would leave the cube goes halfway to the face instead.
        mutant = jnp.where(mutant < 0, u / 2, jnp.where(mutant > 1, (u + 1) / 2, mutant))

        crossed_by_chance = draws.uniform(size, dim) < self.crossover
        always_crossed = np.arange(dim) == draws.below(dim, size, 1)
        return jnp.where(crossed_by_chance | always_crossed, mutant, u)

    def _step(self, target: Target, state: Population, key: RawKey) -> Population:
        # The first step runs the starting points, so that the model is compiled only once.
        trials = jnp.where(state.evaluations == 0, state.u, self._trials(state, Draws(key)))
        trial_fitness = target.over(Target.fitness_at, trials)
        is_worse = trial_fitness < state.fitness  # It is false for a member whose fitness is still NaN.
        u, fitness = choose(is_worse, (state.u, state.fitness), (trials, trial_fitness))
        medians = jnp.append(state.medians[1:], jnp.sort(fitness)[len(u) // 2])
        return Population(u, fitness, medians, state.evaluations + len(u))

    def _median_lag(self, fitness: Float[np.ndarray, " member"]) -> float:
        """Return the largest lag of an island's median behind its best, among the islands that may yet lead."""
        ordered = np.sort(fitness.reshape(self._island_count(len(fitness)), -1))
        bests = ordered[:, -1]
        lags = bests - ordered[:, ordered.shape[1] // 2]
        may_yet_lead = bests + _CATCH_UP_FACTOR * lags >= bests.max()
        return float(lags[may_yet_lead].max())


def polish(
    search: Search, z: Float[np.ndarray, "draw parameter"], fitness: Float[np.ndarray, " draw"], key: RawKey
) -> Outcome:
    """Find the optimum near the fittest of a sample's points `z`, since no draw hits it exactly.

    It is a short run of differential evolution from those points. The outcome has the best point, its value, and the
    number of model runs as the diagnostic "evaluations".
    """
    _, distinct_rows = np.unique(z, axis=0, return_index=True)
    best_rows = distinct_rows[np.argsort(-fitness[distinct_rows])[:_POLISH_POPULATION]]
    rows = np.resize(best_rows, _POLISH_POPULATION)  # If there are too few, they are repeated.
    start = Population.unevaluated(to_cube(z[rows]), _PATIENCE)

    method = DE(islands=1, tolerance=_POLISH_TOLERANCE, max_evaluations=_POLISH_RUNS_PER_PARAMETER * search.dim)
    state, _ = iterate(method, search, start, seed=int(key[0]))
    outcome = method._finish(search, state, key)
    return Outcome(outcome.best, outcome.value, diagnostics={"evaluations": int(state.evaluations)})
