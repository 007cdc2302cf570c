"""Run particles over the record: each one's forecast before every observation, and its likelihood after.

The record is cut into fixed chunks, and a particle's state is kept only at the start of the current one. Any
step within it is then a look-up, and one compiled program serves the first run and every update.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from hydrojax.data.catchment import Catchment
from hydrojax.engine.loops import branch
from hydrojax.engine.maths import log, log_normal_cdf, once, power
from hydrojax.engine.members import AnyArray, ceil_div, map_members
from hydrojax.engine.programs import map_in_program
from hydrojax.engine.timeloop import floats, sweep
from hydrojax.forecasting.setup import Errors, Setup
from hydrojax.methods.base import choose
from hydrojax.models.assembly import assemble, forcing_of, state_shapes
from hydrojax.models.base import Model
from hydrojax.models.values import Values
from hydrojax.residuals.innovations import ExponentialPower

# Flow is raised to this, in mm, because a Box-Cox power would magnify the rounding of a unit hydrograph at zero.
_FLOOR = 1e-9


class Memory(NamedTuple):
    """What a particle knows of its past errors. The sums are discounted by the forgetting factor.

    Attributes:
        residual: the last one, multiplied by ρ for each step since.
        variance: that of the coming residual, as a multiple of σ², less 1.
        cost: Σ c·|v|^p over the innovations v.
        count: their number.
        rest: what else the log-likelihood has lost.
    """

    residual: Any
    variance: Any
    cost: Any
    count: Any
    rest: Any


class Anchor(NamedTuple):
    """The particles at the start of a chunk."""

    stores: dict[str, Any]
    memory: Memory


class Track(NamedTuple):
    """One chunk. Each series is `(particle, step)`.

    Attributes:
        centre, scale: of the forecast of transformed flow.
        flow: the model's.
        level: the log-likelihood before each step, and after the last.
    """

    anchor: Anchor
    centre: Any
    scale: Any
    flow: Any
    level: Any
    end: Anchor


class Record(NamedTuple):
    """What all particles share. `forcing` and `observed` have a row for each chunk, and `chunk` is the current."""

    model: Model
    errors: Errors
    names: tuple[str, ...]
    fixed: dict[str, Any]
    dt: float
    group: int
    forcing: dict[str, Any]
    observed: Any
    chunk: AnyArray

    @property
    def member_bytes(self) -> int:
        return 200 * self.observed.shape[1] * self.group

    def effort(self, values: AnyArray) -> ArrayLike:
        """How much work each row of `values` is likely to be, if the model can tell."""
        return self.model._effort(Values(self.fixed | dict(zip(self.names, values.T, strict=True))))


class _Filter:
    """The recursion of one particle's errors."""

    def __init__(self, errors: Errors, p: dict[str, Any]) -> None:
        self.errors, self.p, self.rho = errors, p, p.get("error_rho", 0.0)
        self.law = ExponentialPower.of(float(errors.beta))

    def fresh(self) -> Memory:
        return Memory(0.0, self.rho**2 / (1 - self.rho**2), 0.0, 0.0, 0.0)

    def sigma(self, m: Memory) -> Array:
        """σ₀ counts as n₀ earlier observations (Thiemann et al. 2001, eq. 26, has n₀ = 0)."""
        e, shape = self.errors, self.law.shape
        if e.censor is not None:
            return self.p["error_sigma"]
        mean = jnp.maximum(e.n0 * e.sigma0**shape + shape * m.cost, 1e-200) / jnp.maximum(e.n0 + m.count, 1e-200)
        return jnp.where(m.count == 0, e.sigma0, jnp.sqrt(mean) if shape == 2 else power(mean, 1 / shape))

    def level(self, m: Memory) -> Array:
        """With marginal weights σ is integrated out, which leaves σ^−(T + n₀)."""
        marginal = self.errors.weights == "marginal" and self.errors.censor is None
        return -m.rest - ((m.count + self.errors.n0) * log(self.sigma(m)) if marginal else 0.0)

    def step(self, m: Memory, obs: Array, flow: Array) -> tuple[Memory, tuple[Array, ...]]:
        e, flow = self.errors, once(flow)
        z = once(e.transform.forward(flow if e.transform.family == "none" else jnp.maximum(flow, _FLOOR)))
        spread = jnp.sqrt(1 + m.variance) if e.autoregressive else jnp.ones(())

        def seen() -> Memory:
            residual = e.transform.forward(obs if e.censor is None else jnp.maximum(obs, e.censor)) - z
            v, keep = (residual - m.residual) / spread, e.forgetting
            new = Memory(self.rho * residual, 0 * m.variance, keep * m.cost + self.law.cost(v), keep * m.count + 1, 0.0)
            loss = log(spread) if e.autoregressive else 0.0
            if e.weights == "recursive" or e.censor is not None:  # Eq. 28, with the σ that includes this step.
                sigma = self.sigma(new)
                loss += self.law.cost(v / sigma) + log(sigma)
                if e.censor is not None:
                    loss = jnp.where(obs <= e.censor, -log_normal_cdf(v / sigma), loss)
            return floats(new._replace(rest=keep * m.rest + loss))

        def unseen() -> Memory:
            return m._replace(residual=self.rho * m.residual, variance=self.rho**2 * (1 + m.variance))

        # `once` keeps the arithmetic apart from the storing of its results, which cannot be vectorised.
        forecast = tuple(map(once, floats((z + m.residual, self.sigma(m) * spread, flow, self.level(m)))))
        return branch(jnp.isnan(obs), unseen, seen), forecast


class Replay(NamedTuple):
    """A run from the start of the record: its `anchor` in one chunk, and its log-likelihood around one step of that."""

    anchor: Anchor
    before: AnyArray
    after: AnyArray


def _track(s: Record, particle: tuple[Array, Anchor]) -> Track:
    """Run the chunk `s.chunk`, from the given anchor or, for chunk 0, from the model's initial state."""
    runner = _Particle(s, particle[0])
    return runner.track(s.chunk, choose(s.chunk == 0, runner.fresh(), particle[1]))


def _replay(shared: tuple[Record, Array], values: Array) -> Replay:
    s, step = shared
    runner = _Particle(s, values)

    def run(chunk: Array, carry: tuple[Anchor, Replay]) -> tuple[Anchor, Replay]:
        track = runner.track(chunk, carry[0])
        return track.end, Replay(track.anchor, track.level[step], track.level[step + 1])

    start = runner.fresh()
    return lax.fori_loop(0, s.chunk + 1, run, (start, Replay(start, jnp.zeros(()), jnp.zeros(()))))[1]


def replay(record: Record, values: AnyArray, step: AnyArray) -> Replay:
    """Run each row of `values` up to `step` of the record's current chunk, inside a compiled program."""
    return map_in_program(_replay, (record, step), values, record.member_bytes, effort=record.effort(values))


class _Particle:
    """The model and the errors of one row of `values`, on a `record`."""

    def __init__(self, record: Record, values: Array) -> None:
        p = record.fixed | dict(zip(record.names, jnp.unstack(values), strict=True))
        self.record, self.member, self.errors = record, assemble(record.model, p, record.dt), _Filter(record.errors, p)

    def fresh(self) -> Anchor:
        return floats(Anchor(self.member.pack(self.member.state), self.errors.fresh()))

    def track(self, chunk: AnyArray, anchor: Anchor) -> Track:
        state, memory, (centre, scale, flow, level) = sweep(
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
        ran = jnp.isfinite(level) & jnp.isfinite(jnp.append(centre, 0.0)) & self.member.admissible()
        end = Anchor(self.member.pack(state), memory)
        return Track(anchor, centre, scale, flow, jnp.where(ran, level, -jnp.inf), end)


class Runner:
    """The record in chunks. Their number is rounded up to a power of two, so a growing record seldom recompiles."""

    def __init__(self, setup: Setup, data: Catchment, observed: np.ndarray) -> None:
        chunks = max(1 << (max(ceil_div(len(observed), setup.chunk), 1) - 1).bit_length(), 32)
        rows = chunks * setup.chunk * setup.group
        forcing = forcing_of(setup.model, data, setup.offset, setup.offset + len(observed) * setup.group)
        forcing = {name: np.pad(x, (0, rows - len(x))).reshape(chunks, -1) for name, x in forcing.items()}
        observed = np.pad(observed, (0, chunks * setup.chunk - len(observed)), constant_values=np.nan).reshape(
            chunks, -1
        )
        fixed = {name: np.asarray(value) for name, value in setup.fixed.items()}
        names, chunk = tuple(setup.priors), np.asarray(0)
        self.record = Record(setup.model, setup.errors, names, fixed, data.dt, setup.group, forcing, observed, chunk)

    def __call__(self, values: np.ndarray, anchor: Anchor, chunk: int) -> Track:
        """The track through `chunk` of particles with these `values`, which are at `anchor` when it starts."""
        record = self.record._replace(chunk=np.asarray(chunk))
        track = map_members(_track, record, (values, anchor), record.member_bytes, effort=record.effort(values))
        return track._replace(level=np.asfortranarray(track.level))  # It is read whole at every step.


def blank_anchor(setup: Setup, dt: float, count: int) -> Anchor:
    """For chunk 0, which does not read it."""
    stores = {name: np.zeros((count, *shape)) for name, shape in state_shapes(setup.model, dt).items()}
    return Anchor(stores, Memory(*np.zeros((len(Memory._fields), count))))
