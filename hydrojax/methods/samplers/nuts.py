"""The No-U-Turn sampler (Hoffman and Gelman 2014) of BlackJAX.

A gradient sampler cannot leave a mode, so the chains start from the particles of a scout, and must agree with them at
the end. The metric, or inverse mass matrix, is dense and shared by all chains. Each chain has its own step size.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray, Scalar

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine import hardware
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.programs import map_in_program
from hydrojax.engine.random import RawKey, stream
from hydrojax.errors import check_count, check_number
from hydrojax.limits import MAX_DRAWS
from hydrojax.methods.base import CompiledMethod, Outcome, Status, choose
from hydrojax.methods.samplers.convergence import agreement_of
from hydrojax.methods.samplers.nuts_coordinates import TrajectoryCoordinates
from hydrojax.methods.samplers.outcome import LikelihoodPoints, posterior_outcome
from hydrojax.methods.samplers.scout import SCOUT_PARTICLES, ScoutedPosterior, scout_posterior
from hydrojax.methods.search import Search, Target

# Two states of BlackJAX: that of the dual averaging which adapts a step size, and a chain's point with its gradient.
_Averaging: TypeAlias = PyTree
_ChainPoint: TypeAlias = PyTree

_ITERATIONS_PER_STEP = 10
# These two step sizes are in standard deviations. The second is a limit after the warm-up, which with few parameters
# finds longer steps that diverge in a steep tail.
_FIRST_STEP_SIZE = 0.1
_LONGEST_STEP_SIZE = 0.5
# When the metric is estimated anew, the old one counts for this share of one draw, which keeps it invertible.
_WEIGHT_OF_OLD_METRIC = 1e-2
# With the default draws, R-hat passes its limit by chance in up to one sound run of twenty. Chains that come this
# close are worth running on.
_PROMISING_RHAT = 1.03
_PROMISING_ESS = 200


class _NUTSTrace(NamedTuple):
    """The record of the iterations of all chains, or of one chain if the first axis is missing.

    Attributes:
        z: the draws, in search coordinates.
        log_likelihood: that of each draw.
        diverging: whether the trajectory that led to it diverged.
        leapfrogs: the number of leapfrog steps of that trajectory, each of which is a model run with its gradient.
    """

    z: Float[AnyArray, "*chain iteration parameter"]
    log_likelihood: Float[AnyArray, "*chain iteration"]
    diverging: Bool[AnyArray, "*chain iteration"]
    leapfrogs: Int[AnyArray, "*chain iteration"]

    def part(self, iterations: slice) -> "_NUTSTrace":
        """Return these `iterations` of all chains."""
        return _NUTSTrace._make(array[:, iterations] for array in self)

    def thinned(self) -> "_NUTSTrace":
        """Keep every second draw. Each also answers for the divergence and the cost of the draw that is left out."""
        dropped = self.part(slice(0, None, 2))
        kept = self.part(slice(1, None, 2))
        return kept._replace(diverging=dropped.diverging | kept.diverging, leapfrogs=dropped.leapfrogs + kept.leapfrogs)


class NUTSState(NamedTuple):
    """The state of `NUTS`.

    Attributes:
        z: the present point of each chain, in search coordinates.
        averaging: each chain's dual averaging of its step size.
        metric: an estimate of the posterior's covariance, in the coordinates of the trajectories.
        trace: all iterations so far, with room for the warm-up and for twice the planned draws.
        iteration: how many iterations each chain has made.
        evaluations: the number of model runs so far, with those of the scout.
        scouted: the particles from which the chains began.
        chart: the coordinates in which the trajectories run.
    """

    z: Float[AnyArray, "chain parameter"]
    averaging: _Averaging
    metric: Float[AnyArray, "parameter parameter"]
    trace: _NUTSTrace
    iteration: Int[AnyArray, ""]
    evaluations: Int[AnyArray, ""]
    scouted: ScoutedPosterior
    chart: TrajectoryCoordinates


class _StepSizeAdaptation(NamedTuple):
    """BlackJAX's dual averaging: `init` from a step size, `update` by an acceptance rate, and the `final` size."""

    init: Callable[[Float[AnyArray, ""]], _Averaging]
    update: Callable[[_Averaging, Scalar], _Averaging]
    final: Callable[[_Averaging], Scalar]


def _step_size_adaptation(target_accept: float) -> _StepSizeAdaptation:
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    return _StepSizeAdaptation._make(dual_averaging_adaptation(target_accept))


class _SharedByChains(NamedTuple):
    """What is the same for all chains during one step."""

    target: Target
    method: "NUTS"
    coordinates: TrajectoryCoordinates
    key: RawKey
    metric: Float[AnyArray, "parameter parameter"]
    is_warming_up: Bool[AnyArray, ""]


class _ChainStart(NamedTuple):
    """A chain's `number`, and its point `z` and step size `averaging` at the start of a step."""

    number: Int[AnyArray, "*chain"]
    z: Float[AnyArray, "*chain parameter"]
    averaging: _Averaging


def _advance_chain(shared: _SharedByChains, chain: _ChainStart) -> tuple[_Averaging, _NUTSTrace]:
    """Make one step's iterations of one chain. Return the adaptation of its step size after them, and their record."""
    import blackjax

    target = shared.target
    coordinates = shared.coordinates
    adaptation = _step_size_adaptation(shared.method.target_accept)
    kernel = blackjax.nuts.build_kernel()

    def log_prior(position: Float[Array, " parameter"]) -> Scalar:
        return target.space.log_density(coordinates.to_z(position)) + coordinates.log_jacobian(position)

    def log_density(position: Float[Array, " parameter"]) -> Scalar:
        with hardware.for_gradients():
            return target.value(coordinates.to_z(position)) + log_prior(position)

    def one_iteration(
        carry: tuple[_ChainPoint, _Averaging], key: PRNGKeyArray
    ) -> tuple[tuple[_ChainPoint, _Averaging], _NUTSTrace]:
        point, averaging = carry
        warmup_step_size = jnp.exp(averaging.log_step_size)
        final_step_size = jnp.minimum(adaptation.final(averaging), _LONGEST_STEP_SIZE)
        step_size = jnp.where(shared.is_warming_up, warmup_step_size, final_step_size)
        point, info = kernel(key, point, log_density, step_size, shared.metric, shared.method.max_depth)
        averaging = choose(shared.is_warming_up, adaptation.update(averaging, info.acceptance_rate), averaging)
        record = _NUTSTrace(
            z=coordinates.to_z(point.position),
            log_likelihood=point.logdensity - log_prior(point.position),
            diverging=info.is_divergent,
            leapfrogs=info.num_integration_steps,
        )
        return (point, averaging), record

    keys = jax.random.split(stream(shared.key, chain.number), _ITERATIONS_PER_STEP)
    first_point = blackjax.nuts.init(coordinates.to_position(chain.z), log_density)
    (_, averaging), trace = lax.scan(one_iteration, (first_point, chain.averaging), keys)
    return averaging, trace


def _metric_from_chains(
    state: NUTSState, draws: Float[AnyArray, "chain draw parameter"]
) -> Float[Array, "parameter parameter"]:
    """Estimate the metric as the covariance of the `draws` within their chains, in the trajectories' coordinates."""
    positions = state.chart.to_position(draws)
    centred = (positions - positions.mean(axis=1, keepdims=True)).reshape(-1, draws.shape[-1])
    return (centred.T @ centred + _WEIGHT_OF_OLD_METRIC * state.metric) / len(centred)


def _whole_steps(iterations: int) -> int:
    """Round a number of iterations up to whole steps."""
    return ceil_div(iterations, _ITERATIONS_PER_STEP) * _ITERATIONS_PER_STEP


class NUTS(CompiledMethod[NUTSState]):
    """NUTS. Any divergence after the warm-up counts as a failure to converge.

    The method "nuts" is the No-U-Turn sampler (Hoffman and Gelman 2014), whose chains follow the gradient of the
    posterior of a likelihood. It suits a smooth posterior that has one mode without sharp bends; for any other, choose
    `SMC`. The chains start from the particles of a small `SMC` run, and must agree with them at the end.

    Attributes:
        chains: the number of chains, from 2 to 512. The default is 4.
        warmup: the iterations of each chain that adapt its step size and the mass matrix, and are then discarded. It
            must be at least 40, and is rounded up to tens. The default is 400.
        draws: the iterations of each chain that are kept, rounded up to tens. Chains that narrowly miss the limits on
            R-hat or the effective sample size draw as many again, and every second draw is kept. The default is 1,000.
        target_accept: the acceptance rate that the warm-up aims at, from 0.1 to 0.999. A rate nearer 1 gives shorter
            steps, which diverge less. The default is 0.9.
        max_depth: an iteration takes at most `2^max_depth` gradients. It is from 1 to 15, and the default is 8.
        max_evaluations: the budget of model runs, of which the small `SMC` run may take half. A gradient counts as one
            run. The sampler stops within ten iterations after it is spent. The default is 5,000,000.

    Example:
        >>> problem = hj.Problem("gr4j", river, "bsl")
        >>> method = hj.methods.NUTS(draws=500, target_accept=0.95)
        >>> result = hj.calibrate(problem, method)  # doctest: +SKIP
    """

    name = "nuts"
    suits = (LIKELIHOOD,)

    chains: int = 4
    warmup: int = 400
    draws: int = 1000
    target_accept: float = 0.9
    max_depth: int = 8

    def __check_init__(self) -> None:
        check_count("chains", self.chains, 2, SCOUT_PARTICLES)
        check_count("warmup", self.warmup, 40, MAX_DRAWS)
        check_count("draws", self.draws, 10, MAX_DRAWS)
        check_number("target_accept", self.target_accept, 0.1, 0.999)
        check_count("max_depth", self.max_depth, 1, 15)

    @property
    def _warmup_end(self) -> int:
        """The number of iterations at the end of the warm-up."""
        return _whole_steps(self.warmup)

    @property
    def _planned_end(self) -> int:
        """The number of iterations after the planned draws."""
        return self._warmup_end + _whole_steps(self.draws)

    @property
    def _extended_end(self) -> int:
        """The number of iterations after as many draws again."""
        return self._planned_end + _whole_steps(self.draws)

    def _fresh_averaging(self, step_sizes: Float[AnyArray, " chain"]) -> _Averaging:
        """Start each chain's dual averaging from its step size."""
        averaging = jax.vmap(_step_size_adaptation(self.target_accept).init)(step_sizes)
        # A stated dtype makes weakly typed arrays strong, like those that a step returns.
        return jax.tree.map(lambda array: jnp.asarray(array, dtype=array.dtype), averaging)

    def _init(self, search: Search, key: RawKey) -> NUTSState:
        scouted, evaluations = scout_posterior(search, key, self.max_evaluations)
        coordinates = TrajectoryCoordinates.of(search)
        covariance = np.atleast_2d(np.cov(coordinates.to_position(scouted.z).T))
        evenly_spaced_rows = np.arange(self.chains) * len(scouted.z) // self.chains
        shape = (self.chains, self._extended_end)
        empty_trace = _NUTSTrace(
            z=np.zeros((*shape, search.dim)),
            log_likelihood=np.zeros(shape),
            diverging=np.zeros(shape, bool),
            leapfrogs=np.zeros(shape, int),
        )
        return NUTSState(
            z=scouted.z[evenly_spaced_rows],
            averaging=self._fresh_averaging(np.full(self.chains, _FIRST_STEP_SIZE)),
            metric=covariance + 1e-12 * np.eye(search.dim),
            trace=empty_trace,
            iteration=np.asarray(0),
            evaluations=evaluations,
            scouted=scouted,
            chart=coordinates,
        )

    def _members(self, state: NUTSState) -> int:
        return self.chains

    def _stepper(self, search: Search, state: NUTSState) -> Callable[[NUTSState, RawKey], NUTSState]:
        # The chains' trajectories differ in length, so a CPU does better to run the chains one at a time.
        return search.program(NUTS._step, self, self.chains, serial=True)

    def _step(self, target: Target, state: NUTSState, key: RawKey) -> NUTSState:
        shared = _SharedByChains(target, self, state.chart, key, state.metric, state.iteration < self._warmup_end)
        chains = _ChainStart(np.arange(self.chains), state.z, state.averaging)
        member_bytes = target.objective.member_bytes(gradient=True)
        averaging, latest = map_in_program(_advance_chain, shared, chains, member_bytes, serial=True)
        trace = jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, state.iteration, axis=1),
            state.trace,
            latest,
        )

        # Halfway through the warm-up, the spread within the chains replaces that of the scout's particles as the
        # metric, and the step sizes adapt afresh. The first fifth of the draws is left out of that spread.
        halfway = self._warmup_end // (2 * _ITERATIONS_PER_STEP) * _ITERATIONS_PER_STEP
        new_metric = _metric_from_chains(state, trace.z[:, halfway // 5 : halfway])
        new_averaging = self._fresh_averaging(jnp.exp(averaging.log_step_size_avg))
        iteration = state.iteration + _ITERATIONS_PER_STEP
        metric, averaging = choose(iteration == halfway, (new_metric, new_averaging), (state.metric, averaging))
        return state._replace(
            evaluations=state.evaluations + latest.leapfrogs.sum(),
            z=latest.z[:, -1],
            averaging=averaging,
            metric=metric,
            trace=trace,
            iteration=iteration,
        )

    def _status(self, search: Search, state: NUTSState) -> Status:
        iteration = int(state.iteration)
        if iteration < self._planned_end:
            text = "warm-up" if iteration < self._warmup_end else "sampling"
            return Status(False, text, iteration / self._planned_end)
        ends_as_planned = iteration == self._planned_end and not self._is_worth_extending(search, state)
        if ends_as_planned or iteration >= self._extended_end:
            return Status(True, "sampling", 1.0)
        return Status(False, "sampling", iteration / self._extended_end)

    def _is_worth_extending(self, search: Search, state: NUTSState) -> bool:
        """Whether the planned draws miss the limits so narrowly that as many again should meet them."""
        planned = state.trace.part(slice(self._warmup_end, self._planned_end))
        agreement = agreement_of(search, planned.z)
        is_promising = agreement.rhat.max() <= _PROMISING_RHAT and agreement.least_ess.min() >= _PROMISING_ESS
        return bool(is_promising and not agreement.reached and not planned.diverging.any())

    def _finish(self, search: Search, state: NUTSState, key: RawKey) -> Outcome:
        iteration = int(state.iteration)
        # If the budget ended during the warm-up, its draws are all that there is to show.
        first_kept = self._warmup_end if iteration > self._warmup_end else 0
        kept = state.trace.part(slice(first_kept, iteration))
        if iteration == self._extended_end:
            kept = kept.thinned()
        z, log_likelihood, diverging, leapfrogs = (np.asarray(array) for array in kept)

        faults = [] if self._status(search, state).done else [self._out_of_budget("the last draw")]
        if diverging.any():
            faults.append(
                f"{diverging.sum()} of {diverging.size} draws diverged, so part of the posterior may be "
                "missing. Raise target_accept, or use smc, which needs no smoothness."
            )
        faults += state.scouted.faults(search, z)
        return posterior_outcome(
            search,
            LikelihoodPoints(z, log_likelihood),
            key,
            faults,
            diagnostics={"divergences": int(diverging.sum())},
            stats={"diverging": diverging, "n_steps": leapfrogs},
            scouted=state.scouted.points,
        )
