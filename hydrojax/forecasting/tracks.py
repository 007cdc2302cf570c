"""Run particles over the record: each one's forecast before every observation, and its likelihood after.

The record is cut into fixed chunks, and a particle's state is kept only at the start of the current one. Any
step within it is then a look-up, and one compiled program serves the first run and every update.
"""

from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hydrojax.annotations import AnyArray
from hydrojax.data.catchment import Catchment
from hydrojax.engine.members import ceil_div, map_members
from hydrojax.engine.programs import map_in_program
from hydrojax.engine.timeloop import floats, sweep
from hydrojax.forecasting.likelihoods import BareLikelihood, Memory, RobustLikelihood, Sums, memory_type
from hydrojax.forecasting.setup import Errors, ForecastSetup
from hydrojax.methods.base import choose
from hydrojax.models.assembly import assemble, effort_of, forcing_of, state_shapes
from hydrojax.models.base import Model
from hydrojax.models.values import Values


class Anchor(NamedTuple):
    """The particles at the start of a chunk."""

    stores: dict[str, Any]
    memory: Memory | Sums


class Track(NamedTuple):
    """One chunk. Each series is `(particle, step)`.

    Attributes:
        anchor, end: the particles at its start and at its end.
        flow: the model's.
        level: the log-likelihood before each step, and after the last.
        notes: what else the likelihood works out before each step.
    """

    anchor: Anchor
    flow: AnyArray
    level: AnyArray
    notes: Mapping[str, AnyArray]
    end: Anchor


class Record(NamedTuple):
    """What all particles share. `forcing` and `observed` have a row for each chunk.

    `chunk` is the current one. Runs start from the model's initial state in the chunk `first`.
    """

    model: Model
    errors: Errors
    names: tuple[str, ...]
    fixed: dict[str, Any]
    dt: float
    group: int
    forcing: dict[str, Any]
    observed: Any
    chunk: AnyArray
    first: AnyArray

    @property
    def member_bytes(self) -> int:
        return 200 * self.observed.shape[1] * self.group

    def effort(self, values: AnyArray) -> AnyArray | None:
        """How much work each row of `values` is likely to be, if the model can tell."""
        return effort_of(self.model, Values(self.fixed | dict(zip(self.names, values.T, strict=True))))


class Replay(NamedTuple):
    """A run from the first chunk: its `anchor` in one chunk, and its log-likelihood around one step of that."""

    anchor: Anchor
    before: AnyArray
    after: AnyArray


def _track(s: Record, particle: tuple[Array, Anchor]) -> Track:
    """Run the chunk `s.chunk`, from the given anchor or, for the first chunk, from the model's initial state."""
    runner = _Particle(s, particle[0])
    return runner.track(s.chunk, choose(s.chunk == s.first, runner.fresh(), particle[1]))


def _replay(shared: tuple[Record, Array], values: Array) -> Replay:
    s, step = shared
    runner = _Particle(s, values)

    def run(chunk: Array, carry: tuple[Anchor, Replay]) -> tuple[Anchor, Replay]:
        track = runner.track(chunk, carry[0])
        return track.end, Replay(track.anchor, track.level[step], track.level[step + 1])

    start = runner.fresh()
    return lax.fori_loop(s.first, s.chunk + 1, run, (start, Replay(start, jnp.zeros(()), jnp.zeros(()))))[1]


def replay(record: Record, values: AnyArray, step: AnyArray) -> Replay:
    """Run each row of `values` up to `step` of the record's current chunk, inside a compiled program."""
    return map_in_program(_replay, (record, step), values, record.member_bytes, effort=record.effort(values))


class _Particle:
    """The model and the errors of one row of `values`, on a `record`."""

    def __init__(self, record: Record, values: Array) -> None:
        p = record.fixed | dict(zip(record.names, jnp.unstack(values), strict=True))
        self.record, self.member = record, assemble(record.model, p, record.dt)
        self.errors: Any = (
            RobustLikelihood(record.errors.forgetting, record.dt * record.group)
            if record.errors.is_robust
            else BareLikelihood(record.errors, p)
        )

    def fresh(self) -> Anchor:
        return floats(Anchor(self.member.pack(self.member.state), self.errors.fresh()))

    def track(self, chunk: AnyArray, anchor: Anchor) -> Track:
        state, memory, (flow, level, notes) = sweep(
            self.member.dynamics,
            self.member.unpack(anchor.stores),
            {name: x[chunk] for name, x in self.record.forcing.items()},
            lambda memory, obs, _, fluxes: self.errors.step(memory, obs, fluxes["flow"]),
            anchor.memory,
            self.record.observed[chunk],
            self.record.group,
        )
        level = jnp.append(level, self.errors.level(memory))
        # A particle that fails loses its weight at that step, and not before: a forecast must not look ahead.
        ran = (
            jnp.isfinite(level)
            & jnp.isfinite(jnp.append(flow + notes.get("residual", 0.0), 0.0))
            & self.member.admissible()
        )
        end = Anchor(self.member.pack(state), memory)
        return Track(anchor, flow, jnp.where(ran, level, -jnp.inf), notes, end)


class Runner:
    """The record in chunks. Their number is rounded up to a power of two, so a growing record seldom recompiles."""

    def __init__(self, setup: ForecastSetup, data: Catchment, observed: np.ndarray) -> None:
        chunks = max(1 << (max(ceil_div(len(observed), setup.chunk), 1) - 1).bit_length(), 32)
        rows = chunks * setup.chunk * setup.group
        forcing = forcing_of(setup.model, data, setup.offset, setup.row_of(len(observed)))
        forcing = {name: np.pad(x, (0, rows - len(x))).reshape(chunks, -1) for name, x in forcing.items()}
        observed = np.pad(observed, (0, chunks * setup.chunk - len(observed)), constant_values=np.nan).reshape(
            chunks, -1
        )
        fixed = {name: np.asarray(value) for name, value in setup.fixed.items()}
        names, zero = tuple(setup.priors), np.asarray(0)
        self.record = Record(
            setup.model, setup.errors, names, fixed, data.dt, setup.group, forcing, observed, zero, zero
        )

    def restarted(self, first: int, warmup: int) -> "Runner":
        """A copy whose runs start afresh in the chunk `first`, and do not use the flows of the next `warmup` chunks."""
        other, observed = copy(self), np.array(self.record.observed)
        observed[first : first + warmup] = np.nan
        other.record = self.record._replace(observed=observed, first=np.asarray(first))
        return other

    def __call__(self, values: np.ndarray, anchor: Anchor, chunk: int) -> Track:
        """The track through `chunk` of particles with these `values`, which are at `anchor` when it starts."""
        record = self.record._replace(chunk=np.asarray(chunk))
        track = map_members(_track, record, (values, anchor), record.member_bytes, effort=record.effort(values))
        return track._replace(level=np.asfortranarray(track.level))  # It is read whole at every step.


def blank_anchor(setup: ForecastSetup, dt: float, count: int) -> Anchor:
    """For chunk 0, which does not read it."""
    stores = {name: np.zeros((count, *shape)) for name, shape in state_shapes(setup.model, dt).items()}
    memory = memory_type(setup.errors)
    return Anchor(stores, memory(*np.zeros((len(memory._fields), count))))
