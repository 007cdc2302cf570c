"""Run the model and the likelihood of every particle over the record.

The record is cut into chunks of a fixed length, and a particle's stores are kept only at the start of the current one.
Any step within that chunk is then a look-up, and one compiled program serves the first run and every update.
"""

from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, Shaped

from hydrojax.annotations import AnyArray, PyTree
from hydrojax.data.catchment import Catchment
from hydrojax.engine.lengths import ceil_div, power_of_two_from
from hydrojax.engine.members import map_members
from hydrojax.engine.programs import map_in_program
from hydrojax.engine.timeloop import run_dynamics
from hydrojax.engine.trees import as_floats
from hydrojax.forecasting.likelihoods import (
    BareErrorSums,
    BareLikelihood,
    RobustErrorSums,
    RobustLikelihood,
    RunningLikelihood,
    error_sums_type,
)
from hydrojax.forecasting.setup import ForecastErrors, ForecastSetup
from hydrojax.methods.base import choose
from hydrojax.models.assembly import assemble, effort_of, forcing_of, state_shapes
from hydrojax.models.base import Model
from hydrojax.models.values import Values

# A record is padded to at least this many chunks, so that most records share one compiled program.
_MIN_CHUNKS = 32
# The working memory that one particle needs for each row of a chunk.
_BYTES_PER_ROW = 200


class ParticleRunState(NamedTuple):
    """All that a run carries from one chunk to the next. Outside compiled code, the particles are the first axis.

    Attributes:
        stores: the model's states, by name.
        error_sums: what the likelihood keeps of the past errors.
    """

    stores: Mapping[str, Float[AnyArray, "..."]]
    error_sums: BareErrorSums | RobustErrorSums


class ChunkRun(NamedTuple):
    """The run of the particles through one chunk.

    Attributes:
        start: their state before its first step.
        flow: the model's flow at each step, in mm per step.
        log_likelihood: the log-likelihood before each step, and after the last. It is −∞ where a particle has failed.
        statistics: what else the likelihood has worked out before each step, by name.
        end: their state after its last step.
    """

    start: ParticleRunState
    flow: Float[AnyArray, "*particle step"]
    log_likelihood: Float[AnyArray, "*particle step+1"]
    statistics: Mapping[str, Float[AnyArray, "*particle step"]]
    end: ParticleRunState


class ChunkedRecord(NamedTuple):
    """The record cut into chunks, with all else that the runs of all particles share.

    Attributes:
        model: the rainfall-runoff model.
        errors: the error model.
        names: the free parameters, in the order of the columns of the particles' values.
        fixed: the values of the other parameters.
        dt: the length of a row, in days.
        group: the number of rows in a step.
        forcing: the series that drive the model, by name.
        observed: the observed flow in mm per step. It is NaN where there is none to use.
        current_chunk: the chunk to run, or the last one of a replay.
        first_chunk: the chunk in which runs start from the model's initial state.
    """

    model: Model
    errors: ForecastErrors
    names: tuple[str, ...]
    fixed: Mapping[str, Float[AnyArray, ""]]
    dt: float
    group: int
    forcing: Mapping[str, Shaped[AnyArray, "chunk row"]]
    observed: Float[AnyArray, "chunk step"]
    current_chunk: Int[AnyArray, ""]
    first_chunk: Int[AnyArray, ""]

    @property
    def member_bytes(self) -> int:
        """The working memory of one particle's run through a chunk, from which the engine sizes its blocks."""
        return _BYTES_PER_ROW * self.observed.shape[1] * self.group

    def effort(self, values: Float[AnyArray, "particle parameter"]) -> Float[AnyArray, " particle"] | None:
        """How much work each particle's run is likely to be, or None if the model cannot tell."""
        free = dict(zip(self.names, values.T, strict=True))
        return effort_of(self.model, Values({**self.fixed, **free}))


class Replay(NamedTuple):
    """What a run from the first chunk up to one step of the current chunk gives.

    Attributes:
        chunk_start: the state at the start of the current chunk.
        log_likelihood_before: the log-likelihood of the observations before that step.
        log_likelihood_after: the same with that step's own observation.
    """

    chunk_start: ParticleRunState
    log_likelihood_before: Float[AnyArray, "*particle"]
    log_likelihood_after: Float[AnyArray, "*particle"]


class _ParticleModel:
    """The model and the likelihood of the one particle that has these parameter `values`, inside compiled code."""

    def __init__(self, record: ChunkedRecord, values: Float[Array, " parameter"]) -> None:
        free = dict(zip(record.names, jnp.unstack(values), strict=True))
        parameters = {**record.fixed, **free}
        self.record = record
        self.member = assemble(record.model, parameters, record.dt)
        self.likelihood: RunningLikelihood[PyTree]
        if record.errors.is_robust:
            self.likelihood = RobustLikelihood(record.errors.forgetting, record.dt * record.group)
        else:
            self.likelihood = BareLikelihood(record.errors, parameters)

    def initial_state(self) -> ParticleRunState:
        return as_floats(ParticleRunState(self.member.pack(self.member.state), self.likelihood.initial_sums()))

    def run_chunk(self, chunk: Int[AnyArray, ""], start: ParticleRunState) -> ChunkRun:
        stores, error_sums, steps = run_dynamics(
            self.member.dynamics,
            self.member.unpack(start.stores),
            {name: series[chunk] for name, series in self.record.forcing.items()},
            lambda sums, observed, _, fluxes: self.likelihood.step(sums, observed, fluxes["flow"]),
            start.error_sums,
            self.record.observed[chunk],
            self.record.group,
        )
        log_likelihood = jnp.append(steps.log_likelihood, self.likelihood.log_likelihood(error_sums))
        # A particle that fails loses its weight at that step, and not before: a forecast must not look ahead.
        is_sound = (
            jnp.isfinite(log_likelihood)
            & jnp.isfinite(jnp.append(steps.flow + steps.statistics.get("residual", 0.0), 0.0))
            & self.member.admissible()
        )
        end = ParticleRunState(self.member.pack(stores), error_sums)
        return ChunkRun(start, steps.flow, jnp.where(is_sound, log_likelihood, -jnp.inf), steps.statistics, end)


def _run_one_particle(record: ChunkedRecord, particle: tuple[Float[Array, " parameter"], ParticleRunState]) -> ChunkRun:
    """Run the current chunk from the particle's state or, if it is the first chunk, from the model's initial state."""
    values, state = particle
    model = _ParticleModel(record, values)
    start = choose(record.current_chunk == record.first_chunk, model.initial_state(), state)
    return model.run_chunk(record.current_chunk, start)


def _replay_one_particle(shared: tuple[ChunkedRecord, Int[AnyArray, ""]], values: Float[Array, " parameter"]) -> Replay:
    record, step_in_chunk = shared
    model = _ParticleModel(record, values)

    def next_chunk(chunk: Int[Array, ""], carry: tuple[ParticleRunState, Replay]) -> tuple[ParticleRunState, Replay]:
        state, _ = carry
        run = model.run_chunk(chunk, state)
        return run.end, Replay(run.start, run.log_likelihood[step_in_chunk], run.log_likelihood[step_in_chunk + 1])

    initial = model.initial_state()
    stop = record.current_chunk + 1
    placeholder = Replay(initial, jnp.zeros(()), jnp.zeros(()))
    _, of_last_chunk = lax.fori_loop(record.first_chunk, stop, next_chunk, (initial, placeholder))
    return of_last_chunk


def replay(
    record: ChunkedRecord, values: Float[AnyArray, "particle parameter"], step_in_chunk: Int[AnyArray, ""]
) -> Replay:
    """Run each parameter set from the record's first chunk to a step of its current one, inside a compiled program."""
    return map_in_program(
        _replay_one_particle, (record, step_in_chunk), values, record.member_bytes, effort=record.effort(values)
    )


class ChunkRunner:
    """Runs the particles through any chunk of a record.

    The number of chunks is rounded up to a power of two, so that a growing record seldom needs a new compilation.

    Args:
        setup: the forecast's set-up.
        data: the record, which gives the forcing.
        observed: the flow to use at each step, in mm per step, with NaN for gaps.
    """

    def __init__(self, setup: ForecastSetup, data: Catchment, observed: Float[np.ndarray, " step"]) -> None:
        chunks = power_of_two_from(max(ceil_div(len(observed), setup.chunk), _MIN_CHUNKS))
        padded_steps = chunks * setup.chunk
        padded_rows = padded_steps * setup.group
        forcing = forcing_of(setup.model, data, setup.offset, setup.row_of(len(observed)))
        padded_forcing = {name: np.pad(series, (0, padded_rows - len(series))) for name, series in forcing.items()}
        padded_observed = np.pad(observed, (0, padded_steps - len(observed)), constant_values=np.nan)
        self.record = ChunkedRecord(
            model=setup.model,
            errors=setup.errors,
            names=tuple(setup.priors),
            fixed=setup.fixed_arrays,
            dt=data.dt,
            group=setup.group,
            forcing={name: series.reshape(chunks, -1) for name, series in padded_forcing.items()},
            observed=padded_observed.reshape(chunks, -1),
            current_chunk=np.asarray(0),
            first_chunk=np.asarray(0),
        )

    def restarted(self, first_chunk: int, warmup_chunks: int) -> "ChunkRunner":
        """A copy whose runs start afresh in `first_chunk`, and use no flows of the `warmup_chunks` from there on."""
        observed = np.array(self.record.observed)
        observed[first_chunk : first_chunk + warmup_chunks] = np.nan
        restarted = copy(self)
        restarted.record = self.record._replace(observed=observed, first_chunk=np.asarray(first_chunk))
        return restarted

    def __call__(
        self, values: Float[np.ndarray, "particle parameter"], start: ParticleRunState, chunk: int
    ) -> ChunkRun:
        """Run the particles that have these parameter `values` through `chunk`, from their state at its `start`."""
        record = self.record._replace(current_chunk=np.asarray(chunk))
        run = map_members(_run_one_particle, record, (values, start), record.member_bytes, effort=record.effort(values))
        # The log-likelihoods of all particles are read together at every step, so they should lie together in memory.
        return run._replace(log_likelihood=np.asfortranarray(run.log_likelihood))


def blank_run_state(setup: ForecastSetup, dt: float, particles: int) -> ParticleRunState:
    """Zeros in the shape of the particles' state, for rows of `dt` days. They serve chunk 0, which ignores them."""
    stores = {name: np.zeros((particles, *shape)) for name, shape in state_shapes(setup.model, dt).items()}
    sums_type = error_sums_type(setup.errors)
    return ParticleRunState(stores, sums_type(*np.zeros((len(sums_type._fields), particles))))
