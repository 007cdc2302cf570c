"""The distance between signatures, for approximate Bayesian computation (Fenicia et al. 2018)."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.criteria import indices
from hydrojax.criteria.base import DISTANCE, NOISE_KEY, Criterion, check_record, transform_field
from hydrojax.criteria.likelihoods import zero_flow_warnings
from hydrojax.criteria.reference import as_reference, totals, whole_ratio
from hydrojax.errors import InputError, check_choice
from hydrojax.parameters import Parameter
from hydrojax.residuals.autoregressive import Autoregressive
from hydrojax.residuals.base import Params
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR

# No distance is relative to less than this share of the mean flow, or to less than this in a pure number.
_FLOOR = 0.01


class _Aim(NamedTuple):
    frame: indices.Frame
    targets: list[Any]
    scales: list[Any]
    doubts: tuple[str, ...]


def _targets(given: Any) -> tuple[tuple[str, Any], ...] | None:
    if given is None:
        return None
    try:
        pairs = [(str(name), np.asarray(value, dtype=float)) for name, value in dict(given).items()]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(np.isfinite(value).all() and value.ndim < 2 for _, value in pairs):
        raise InputError(
            "Give targets as signatures with their finite values, such as {'q50': 0.8, 'flashiness': 0.2}."
        )
    return tuple((name, tuple(value.tolist()) if value.ndim else float(value)) for name, value in pairs)


class Signatures(Criterion):
    """The relative distance between the signatures of a simulation and their targets. The best is 0.

    In a `Problem` each simulation gets a fresh draw of the paper's error model: AR(1) in transformed flow,
    truncated at zero flow, with `error_sigma` inferred and `error_rho` fixed at 0.8 unless it is given a
    prior. A direct call adds no noise. The targets are those of the concurrent flows, unless one of
    `reference` and `targets` is given.

    Attributes:
        signatures: names or functions; see `hydrojax.signatures`. The default is the names in `targets`, or
            else `["fdc", "flashiness"]`.
        distance: "max" or "mean", over the signatures.
        reference: flows of another period: a `Catchment`, or a pandas Series in mm per step.
        targets: the values themselves, by name, for an ungauged river. Flows are in mm per scored step.
        censor: flows at or below this count as zero on both sides, in place of the truncation.
    """

    name = "signatures"
    kind = DISTANCE
    maximize = False
    signatures: Any = eqx.field(default=None, converter=lambda x: x if x is None else indices.checked(x))
    distance: str = "max"
    transform: Any = transform_field("boxcox:0.2")
    reference: Any = eqx.field(default=None, converter=as_reference)
    targets: Any = eqx.field(default=None, converter=_targets)
    censor: float | None = None

    def __check_init__(self) -> None:
        check_choice("distance", self.distance, ("max", "mean"))
        _ = self._error_model
        if self.targets and (self.reference is not None or set(dict(self.targets)) != set(self.labels)):
            raise InputError(
                f"Give targets for exactly the signatures {', '.join(self.labels)}, and no reference with them."
            )

    @property
    def _chosen(self) -> tuple[indices.Signature, ...]:
        return self.signatures or indices.checked(list(dict(self.targets)) if self.targets else ("fdc", "flashiness"))

    @property
    def labels(self) -> list[str]:
        """The names of the signatures in use."""
        return [indices.label(signature) for signature in self._chosen]

    @property
    def _needs_concurrent_flow(self) -> bool:
        return self.reference is None and self.targets is None

    @property
    def _error_model(self) -> Autoregressive:
        return Autoregressive(self.transform, AR(), truncated=self.censor is None, censor=self.censor)

    def _known_flows(self, observed: Observed) -> Observed:
        """The flows from which the targets come, at the scored step; none if they are given as numbers."""
        if self.reference is None:
            return observed if self._needs_concurrent_flow else Observed.of([np.nan], observed.dt)
        if self.reference.dt > observed.dt * (1 + 1e-9):
            raise InputError(
                f"The reference has steps of {self.reference.step}, coarser than the model's, and signatures "
                f"depend on the step. Give score_step='{self.reference.step}'."
            )
        return Observed.of(totals(self.reference.flow, whole_ratio(observed.dt, self.reference.dt)), observed.dt)

    def _parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        declared = self._error_model.parameters(self._known_flows(observed))
        return tuple(replace(p, fixed=0.8) if p.name == "error_rho" else p for p in declared)

    def _called_with(self, observed: Observed) -> tuple[Parameter, ...]:
        return ()

    def _record_warnings(self, observed: Observed) -> list[str]:
        return [] if self.censor is not None else zero_flow_warnings(self._known_flows(observed), "the option")

    def _dried(self, flow: Any) -> Any:
        return flow if self.censor is None else flow * (flow > self.censor)

    def _prepare_direct_call(self, observed: Observed, steps: int, time: Any) -> _Aim:
        scored = observed if self._needs_concurrent_flow else Observed.of(np.ones(steps), observed.dt)
        # Precipitation cancels from the distance between two concurrent runoff ratios.
        return self._prepare(scored, np.ones(steps) if self._needs_concurrent_flow else None, time)

    def _prepare(self, observed: Observed, precip: Any = None, time: Any = None) -> _Aim:
        return self._prepare_padded(observed, precip, time, 0)

    @property
    def _allows_padding(self) -> bool:
        """A user's function may not expect the gap."""
        return not any(map(callable, self._chosen))

    def _prepare_padded(self, observed: Observed, precip: Any, time: Any, spare: int) -> _Aim:
        known, chosen, doubts = self._known_flows(observed), self._chosen, []
        scored = observed if self._needs_concurrent_flow else Observed.of(np.ones(len(observed.mask)), observed.dt)
        rain = None if precip is None or not scored.mask.any() else float(precip[scored.mask].mean())
        if self.targets is None:
            check_record(self, known)
        frame = indices.Frame.of(scored.padded(spare), chosen, rain, time)
        frame = known_frame = frame._replace(seen=None) if spare else frame
        known = known.padded(spare) if self._needs_concurrent_flow else known
        if self.reference is not None:
            old_time = self.reference.time[:: whole_ratio(known.dt, self.reference.dt)][: len(known.mask)]
            known_frame = indices.Frame.of(known, chosen, (self.reference.rain or 0) * known.dt, old_time)
            doubts = self.reference.climate_warnings(rain and rain / known.dt)
        found = (
            dict(self.targets) if self.targets else indices.measure_all(chosen, known_frame, self._dried(known.flow))
        )
        targets = [np.asarray(found[name], dtype=float) for name in self.labels]
        self._check_targets(targets, frame)
        flows = [t for s, t in zip(chosen, targets, strict=True) if indices.probabilities(s) is not None]
        mean_flow = known.values.mean() if known.values.size else np.mean(np.hstack(flows or [np.ones(1)]))
        floors = [_FLOOR * (1 if indices.probabilities(s) is None else max(mean_flow, 1e-9)) for s in chosen]
        return _Aim(
            frame, targets, [np.maximum(np.abs(t), f) for t, f in zip(targets, floors, strict=True)], tuple(doubts)
        )

    def _check_targets(self, targets: list[np.ndarray], frame: indices.Frame) -> None:
        shapes = jax.eval_shape(lambda flow: indices.measure(self._chosen, frame, flow), np.zeros(len(frame.mask)))
        for name, target, shape in zip(self.labels, targets, shapes, strict=True):
            if target.shape != shape.shape or not np.isfinite(target).all():
                raise InputError(
                    f"The target of {name} is {target.tolist()}. It must be {shape.size} finite value(s); a function "
                    "must allow for NaN in the gaps."
                )
            if name == "fdc" and np.any(np.diff(target) > 0):
                raise InputError("The targets of fdc must fall, from the highest flow to the lowest. Reverse them.")

    def _distances(self, prepared: _Aim, flow: Array, rough: bool = False) -> Array:
        """One for each signature."""
        found = indices.measure(self._chosen, prepared.frame, self._dried(flow), rough)
        terms = zip(found, prepared.targets, prepared.scales, strict=True)
        return jnp.stack([jnp.mean(jnp.abs(value - target) / scale) for value, target, scale in terms])

    def _noisy_distances(self, p: Params, prepared: _Aim, sim: Array) -> Array:
        return self._distances(prepared, self._error_model.sample(p, p[NOISE_KEY], sim), rough=True)

    def _combined(self, distances: Any) -> Any:
        return distances.max(axis=-1) if self.distance == "max" else distances.mean(axis=-1)

    def _value(self, p: Params, prepared: _Aim, sim: Array) -> Array:
        return self._combined(self._distances(prepared, sim))

    def _penalised_value(self, p: Params, prepared: _Aim, sim: Array) -> Array:
        return self._combined(self._noisy_distances(p, prepared, sim))

    def _best_run_warnings(self, prepared: _Aim, sim: np.ndarray) -> list[str]:
        return list(prepared.doubts)

    def _working_bytes(self, prepared: _Aim, steps: int) -> int:
        return 160 * steps
