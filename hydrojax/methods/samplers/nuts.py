"""The No-U-Turn sampler (Hoffman and Gelman 2014) of BlackJAX.

A gradient sampler cannot leave a mode, so the chains start from the particles of a scout, and must agree with them at
the end. The metric is dense and shared by all chains.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import LIKELIHOOD
from hydrojax.engine import hardware
from hydrojax.engine.programs import map_in_program
from hydrojax.engine.random import RawKey, stream
from hydrojax.errors import check_count, check_number
from hydrojax.limits import MAX_DRAWS
from hydrojax.methods.base import CompiledMethod, Outcome, State, Status, choose
from hydrojax.methods.samplers.convergence import agreement_of, posterior_outcome
from hydrojax.methods.samplers.scout import SCOUTS, ScoutedPosterior, scout_posterior
from hydrojax.methods.search import Search, Target
from hydrojax.priors import Prior

_DRAWS_PER_STEP = 10
# In standard deviations. With few parameters the warm-up finds longer steps, which diverge in a steep tail.
_LONGEST_STEP = 0.5
# The range of 99 % of a prior over that of 68 %. It is 2.6 for a normal law, 4.0 for Laplace's and 35 for Cauchy's.
_LIGHT_TAILS = 4.5
# With the default draws, R-hat passes its limit by chance in up to one sound run of twenty. Chains that come this
# close are worth running on.
_PROMISING_RHAT, _PROMISING_ESS = 1.03, 200


class _Trace(NamedTuple):
    z: Any
    log_likelihood: Any
    diverging: Any
    leapfrogs: Any


class _State(NamedTuple):
    z: Any
    averaging: Any  # Each chain's dual averaging of its step size.
    metric: Any
    trace: _Trace  # (chain, iteration, ...), with room for the warm-up and for twice the draws.
    iteration: Any
    evaluations: Any
    scouted: ScoutedPosterior
    chart: "_Chart"


class _Chart(NamedTuple):
    """The positions in which trajectories run. They are the search coordinates z, but for some parameters sinh z.

    Without bounds, a parameter is sinh z, which tames a heavy-tailed prior. It gives a light-tailed one walls so
    steep that trajectories diverge, so for those, which `straightened` marks, it is undone.
    """

    straightened: Bool[np.ndarray, " parameter"]

    @classmethod
    def of(cls, search: Search) -> "_Chart":
        return cls(np.array([_is_unbounded_and_light(prior) for prior in search.priors.values()]))

    def position(self, z: AnyArray) -> Array:
        return jnp.where(self.straightened, jnp.sinh(z), z)

    def back(self, position: Array) -> Array:
        return jnp.where(self.straightened, jnp.arcsinh(position), position)

    def log_slope(self, position: Array) -> Array:
        """Of `back`."""
        return -0.5 * jnp.sum(self.straightened * jnp.log1p(position**2))


def _is_unbounded_and_light(prior: Prior) -> bool:
    if np.isfinite([prior.low, prior.high]).any():
        return False
    lowest, lower, upper, highest = prior.quantile(np.array([0.005, 0.16, 0.84, 0.995]))
    return bool(highest - lowest < _LIGHT_TAILS * (upper - lower))


def _step_size_rule(target_accept: float) -> tuple[Any, ...]:
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    return dual_averaging_adaptation(target_accept)


def _sample(
    shared: tuple[Target, "NUTS", _Chart, RawKey, Array, Array], member: tuple[Array, Array, Any]
) -> tuple[Any, _Trace]:
    import blackjax

    target, method, chart, key, metric, adapting = shared
    index, z, averaging = member
    _, adapt, settled = _step_size_rule(method.target_accept)
    kernel = blackjax.nuts.build_kernel()

    def log_prior(position: Array) -> Array:
        return target.space.log_density(chart.back(position)) + chart.log_slope(position)

    def log_density(position: Array) -> Array:
        with hardware.for_gradients():
            return target.value(chart.back(position)) + log_prior(position)

    def draw(carry: tuple[Any, Any], key: Array) -> tuple[tuple[Any, Any], _Trace]:
        now, averaging = carry
        size = jnp.where(adapting, jnp.exp(averaging.log_step_size), jnp.minimum(settled(averaging), _LONGEST_STEP))
        now, info = kernel(key, now, log_density, size, metric, method.max_depth)
        averaging = choose(adapting, adapt(averaging, info.acceptance_rate), averaging)
        z, log_likelihood = chart.back(now.position), now.logdensity - log_prior(now.position)
        return (now, averaging), _Trace(z, log_likelihood, info.is_divergent, info.num_integration_steps)

    keys = jax.random.split(stream(key, index), _DRAWS_PER_STEP)
    (_, averaging), trace = lax.scan(draw, (blackjax.nuts.init(chart.position(z), log_density), averaging), keys)
    return averaging, trace


def _record(method: "NUTS", s: _State, averaging: Any, new: _Trace) -> _State:
    trace = jax.tree.map(lambda x, y: lax.dynamic_update_slice_in_dim(x, y, s.iteration, 1), s.trace, new)
    # Halfway through the warm-up, the spread within the chains replaces that of the particles.
    half = method._warmup // (2 * _DRAWS_PER_STEP) * _DRAWS_PER_STEP
    seen = s.chart.position(trace.z[:, half // 5 : half])
    centred = (seen - seen.mean(axis=1, keepdims=True)).reshape(-1, s.z.shape[1])
    metric = (centred.T @ centred + 1e-2 * s.metric) / len(centred)
    restarted = method._averaging(jnp.exp(averaging.log_step_size_avg))
    iteration = s.iteration + _DRAWS_PER_STEP
    metric, averaging = choose(iteration == half, (metric, restarted), (s.metric, averaging))
    evaluations = s.evaluations + new.leapfrogs.sum()
    return _State(new.z[:, -1], averaging, metric, trace, iteration, evaluations, s.scouted, s.chart)


def _every_second(trace: _Trace) -> _Trace:
    """Half of the draws. Each also answers for the divergence and the cost of the draw that was left out."""
    dropped, kept = (_Trace(*(x[:, start::2] for x in trace)) for start in (0, 1))
    return kept._replace(diverging=dropped.diverging | kept.diverging, leapfrogs=dropped.leapfrogs + kept.leapfrogs)


class NUTS(CompiledMethod):
    """NUTS. Any divergence after the warm-up counts as a failure to converge.

    Attributes:
        chains: their number.
        warmup, draws: iterations of each chain, rounded up to tens. Chains that narrowly miss the limits on R-hat or
            the effective sample size draw as many again, and every second draw is kept.
        target_accept: nearer 1 takes shorter steps, which diverge less.
        max_depth: an iteration takes at most 2^max_depth gradients.
    """

    name = "nuts"
    suits = (LIKELIHOOD,)
    chains: int = 4
    warmup: int = 400
    draws: int = 1000
    target_accept: float = 0.9
    max_depth: int = 8

    def __check_init__(self) -> None:
        check_count("chains", self.chains, 2, SCOUTS)
        check_count("warmup", self.warmup, 40, MAX_DRAWS)
        check_count("draws", self.draws, 10, MAX_DRAWS)
        check_number("target_accept", self.target_accept, 0.1, 0.999)
        check_count("max_depth", self.max_depth, 1, 15)

    @property
    def _warmup(self) -> int:
        return -(-self.warmup // _DRAWS_PER_STEP) * _DRAWS_PER_STEP

    @property
    def _iterations(self) -> int:
        return self._warmup - (-self.draws // _DRAWS_PER_STEP) * _DRAWS_PER_STEP

    @property
    def _most_iterations(self) -> int:
        return 2 * self._iterations - self._warmup

    def _averaging(self, sizes: Any) -> Any:
        states = jax.vmap(_step_size_rule(self.target_accept)[0])(sizes)
        return jax.tree.map(lambda x: jnp.asarray(x, dtype=x.dtype), states)

    def _init(self, search: Search, key: RawKey) -> _State:
        scouted, evaluations = scout_posterior(search, key, self.max_evaluations)
        z, shape = np.asarray(scouted.z), (self.chains, self._most_iterations)
        chart = _Chart.of(search)
        metric = np.atleast_2d(np.cov(chart.position(z).T)) + 1e-12 * np.eye(search.dim)
        trace = _Trace(np.zeros((*shape, search.dim)), np.zeros(shape), np.zeros(shape, bool), np.zeros(shape, int))
        starts = z[np.arange(self.chains) * len(z) // self.chains]
        averaging = self._averaging(np.full(self.chains, 0.1))
        return _State(starts, averaging, metric, trace, np.asarray(0), evaluations, scouted, chart)

    def _members(self, state: _State) -> int:
        return self.chains

    def _stepper(self, search: Search, state: State) -> Callable[[State, RawKey], State]:
        return search.program(NUTS._step, self, self.chains, serial=True)

    def _step(self, target: Target, state: _State, key: RawKey) -> _State:
        shared = (target, self, state.chart, key, state.metric, state.iteration < self._warmup)
        members = (np.arange(self.chains), state.z, state.averaging)
        size = target.objective.member_bytes(gradient=True)
        return _record(self, state, *map_in_program(_sample, shared, members, size, serial=True))

    def _status(self, search: Search, state: _State) -> Status:
        done = int(state.iteration)
        if done < self._iterations:
            return Status(False, "warm-up" if done < self._warmup else "sampling", done / self._iterations)
        finished = done >= self._most_iterations or (done == self._iterations and not self._nearly_agree(search, state))
        return Status(finished, "sampling", 1.0 if finished else done / self._most_iterations)

    def _nearly_agree(self, search: Search, state: _State) -> bool:
        """Whether the planned draws miss the limits so narrowly that as many again should meet them."""
        planned = slice(self._warmup, self._iterations)
        agreement = agreement_of(search, state.trace.z[:, planned])
        promising = agreement.rhat.max() <= _PROMISING_RHAT and agreement.least_ess.min() >= _PROMISING_ESS
        return bool(promising and not agreement.reached and not state.trace.diverging[:, planned].any())

    def _finish(self, search: Search, state: _State, key: RawKey) -> Outcome:
        done = int(state.iteration)
        first = self._warmup if done > self._warmup else 0
        drawn = _Trace(*(np.asarray(x)[:, first:done] for x in state.trace))
        z, log_likelihood, diverging, leapfrogs = _every_second(drawn) if done == self._most_iterations else drawn
        faults = [self._out_of_budget("the last draw")] if not self._status(search, state).done else []
        if diverging.any():
            faults.append(
                f"{diverging.sum()} of {diverging.size} draws diverged, so part of the posterior may be "
                "missing. Raise target_accept, or use smc, which needs no smoothness."
            )
        faults += state.scouted.faults(search, z)
        stats = {"diverging": diverging, "n_steps": leapfrogs}
        return posterior_outcome(
            search,
            z,
            log_likelihood,
            key,
            faults,
            stats,
            scouted=state.scouted.points,
            divergences=int(diverging.sum()),
        )
