"""The distance between signatures, for approximate Bayesian computation (Fenicia et al. 2018)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float, Scalar
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray, Converted
from hydrojax.criteria import indices
from hydrojax.criteria.base import DISTANCE, NOISE_KEY, Criterion, check_record
from hydrojax.criteria.fields import TransformField, converted_field, transform_field
from hydrojax.criteria.indices import Signature
from hydrojax.criteria.likelihoods import zero_flow_warnings
from hydrojax.criteria.reference import Reference, ReferenceField, as_reference, totals, whole_ratio
from hydrojax.criteria.signature_formulas import SignatureContext
from hydrojax.errors import InputError, check_choice
from hydrojax.parameters import Parameter
from hydrojax.residuals.autoregressive import Autoregressive
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR
from hydrojax.residuals.transforms import Params

# A difference is divided by its target, but by no less than this: as a share of the mean flow for a quantile, and as
# it stands for any other signature.
_SMALLEST_DIVISOR = 0.01
# The lag-1 correlation of the errors, unless it is given a prior.
_FIXED_RHO = 0.8
# The memory that one member needs for each step, with its noise and its sorted flows.
_WORKING_BYTES_PER_STEP = 160

_GivenSignatures: TypeAlias = Signature | Sequence[Signature] | None
_GivenTargets: TypeAlias = Mapping[str, ArrayLike] | Iterable[tuple[str, ArrayLike]] | None
# Pairs of a signature's name and its value, or its values. They are tuples so that a criterion can be hashed.
_Targets: TypeAlias = tuple[tuple[str, float | tuple[float, ...]], ...]


class _SignatureTargets(NamedTuple):
    """What a simulation's signatures are compared with.

    Attributes:
        context: the steps of the simulation that count, and all else that its signatures need.
        targets: the value, or the values, that each signature should have.
        divisors: what the difference from each of those is divided by.
        warnings: what is already known to be wrong with the targets.
    """

    context: SignatureContext
    targets: Sequence[AnyArray]
    divisors: Sequence[AnyArray]
    warnings: tuple[str, ...]


def _optional_signatures(given: _GivenSignatures) -> tuple[Signature, ...] | None:
    return None if given is None else indices.checked_signatures(given)


def _checked_targets(given: _GivenTargets) -> _Targets | None:
    """The option `targets` as pairs of plain numbers. Raise `InputError` unless each is finite, with at most 1 axis."""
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


def _without_gaps(steps: int, dt: float) -> Observed:
    """A stand-in for observations that makes all of so many `steps` count. Its flows mean nothing."""
    return Observed.of(np.ones(steps), dt)


class Signatures(Criterion):
    """The relative distance between the signatures of a simulation and their targets. The best is 0.

    Choose it if the timing of the flows is in doubt, or if there are no flows of the simulated period. It serves
    approximate Bayesian computation (Fenicia et al. 2018). The distance of one signature is::

        |value − target| / max(|target|, floor)

    The floor is 1 % of the mean flow for a quantile, and 0.01 for any other signature. A signature of several values,
    such as "fdc", takes the mean of their distances. The criterion is the largest or the mean of the signatures'
    distances. The targets are the signatures of the concurrent flows, unless `reference` or `targets` is given.

    In a `Problem` each simulation first gets a fresh draw of the paper's error model: AR(1) in transformed flow,
    truncated at zero flow. Its `error_sigma` is inferred, and its `error_rho` is fixed at 0.8 unless it is given a
    prior. A direct call adds no noise.

    Attributes:
        signatures: which ones to compare, as names or functions; see `hydrojax.signatures.compute`. The default is the
            names in `targets`, or else "fdc" and "flashiness".
        distance: how the signatures' distances are combined: "max" (the default) or "mean".
        transform: the scale on which the error model adds its noise, as in `BTL`. The default is "boxcox:0.2". The
            signatures are those of the untransformed flow.
        reference: flows of another period to take the targets from, as a `Catchment` or a pandas Series in mm per step.
            Its step must not be coarser than the scored one. The default is None.
        targets: the values themselves by name, for an ungauged river. Flows are in mm per scored step. It excludes
            `reference`. The default is None.
        censor: a flow in mm per step, at or below which both series count as zero. The error model is then censored
            and not truncated, so that it can give dry steps. The default, None, censors nothing.

    Example:
        >>> criterion = hj.criteria.Signatures(["q50", "flashiness"])
        >>> round(float(criterion(river.flow, 1.2 * river.flow)), 3)
        0.2
        >>> ungauged = hj.criteria.Signatures(targets={"runoff_ratio": 0.4, "baseflow_index": 0.7})
    """

    name = "signatures"
    kind = DISTANCE
    maximize = False
    signatures: Converted[_GivenSignatures, tuple[Signature, ...] | None] = converted_field(None, _optional_signatures)
    distance: str = "max"
    transform: TransformField = transform_field("boxcox:0.2")
    reference: ReferenceField = converted_field(None, as_reference)
    targets: Converted[_GivenTargets, _Targets | None] = converted_field(None, _checked_targets)
    censor: float | None = None

    def __check_init__(self) -> None:
        check_choice("distance", self.distance, ("max", "mean"))
        _ = self._error_model  # Building it checks `censor`.
        if self.targets and (self.reference is not None or set(dict(self.targets)) != set(self.labels)):
            raise InputError(
                f"Give targets for exactly the signatures {', '.join(self.labels)}, and no reference with them."
            )

    @property
    def _chosen(self) -> tuple[Signature, ...]:
        """The signatures in use."""
        if self.signatures:
            return self.signatures
        if self.targets:
            return indices.checked_signatures(list(dict(self.targets)))
        return indices.DEFAULT_SIGNATURES

    @property
    def labels(self) -> list[str]:
        """The names of the signatures in use, in their order."""
        return [indices.label(signature) for signature in self._chosen]

    @property
    def _needs_concurrent_flow(self) -> bool:
        return self.reference is None and self.targets is None

    @property
    def _error_model(self) -> Autoregressive:
        return Autoregressive(self.transform, AR(), truncated=self.censor is None, censor=self.censor)

    def _parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        declared = self._error_model.parameters(self._target_flows(observed))
        return tuple(replace(own, fixed=_FIXED_RHO) if own.name == "error_rho" else own for own in declared)

    def _called_with(self, observed: Observed) -> tuple[Parameter, ...]:
        """A direct call adds no noise, and so needs no parameters."""
        return ()

    def _target_flows(self, observed: Observed) -> Observed:
        """The flows from which the targets come, at the scored step. There are none if `targets` gives the values."""
        if self.targets is not None:
            return Observed.of([np.nan], observed.dt)
        if self.reference is None:
            return observed
        if self.reference.dt > observed.dt * (1 + 1e-9):
            raise InputError(
                f"The reference has steps of {self.reference.step}, coarser than the model's, and signatures "
                f"depend on the step. Give score_step='{self.reference.step}'."
            )
        return Observed.of(totals(self.reference.flow, whole_ratio(observed.dt, self.reference.dt)), observed.dt)

    def _censored(self, flow: Float[AnyArray, " time"]) -> Float[AnyArray, " time"]:
        """The `flow`, with zero in place of each value at or below `censor`."""
        return flow if self.censor is None else flow * (flow > self.censor)

    def _prepare(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None = None, time: pd.DatetimeIndex | None = None
    ) -> _SignatureTargets:
        return self._prepare_padded(observed, precip, time, spare=0)

    def _prepare_direct_call(self, observed: Observed, steps: int, time: pd.DatetimeIndex | None) -> _SignatureTargets:
        with jax.ensure_compile_time_eval():  # The targets are checked as numbers, even inside the caller's `jit`.
            if not self._needs_concurrent_flow:
                return self._prepare(_without_gaps(steps, observed.dt), None, time)
            # Precipitation cancels from the distance between two concurrent runoff ratios, so any will do.
            return self._prepare(observed, np.ones(steps), time)

    @property
    def _allows_padding(self) -> bool:
        """Padding is a gap at the end of the series, which a user's function may not expect."""
        return not any(map(callable, self._chosen))

    def _prepare_padded(
        self, observed: Observed, precip: Float[np.ndarray, " time"] | None, time: pd.DatetimeIndex | None, spare: int
    ) -> _SignatureTargets:
        target_flows = self._target_flows(observed)
        # The simulation is given the gaps of concurrent flows, so that the same steps count on both sides.
        scored = observed if self._needs_concurrent_flow else _without_gaps(len(observed.mask), observed.dt)
        rain = None
        if precip is not None and scored.mask.any():
            rain = float(precip[scored.mask].mean())
        if self.targets is None:
            check_record(self, target_flows)
        context = indices.context_for(self._chosen, scored.padded(spare), rain, time)
        if spare:  # Records share a program only if no shape depends on how many of their steps count.
            context = context._replace(counted_steps=None)

        values: Mapping[str, ArrayLike]
        warnings = []
        if self.targets:
            values = dict(self.targets)
        elif self.reference is None:
            values = self._signatures_of(target_flows.padded(spare), context)
        else:
            values = self._signatures_of(target_flows, self._context_of_reference(self.reference, target_flows))
            warnings = self.reference.climate_warnings(None if rain is None else rain / observed.dt)
        targets = [np.asarray(values[name], dtype=float) for name in self.labels]
        self._check_targets(targets, context)
        return _SignatureTargets(context, targets, self._divisors(targets, target_flows), tuple(warnings))

    def _signatures_of(self, flows: Observed, context: SignatureContext) -> dict[str, Array]:
        return indices.measure_all(self._chosen, context, self._censored(flows.flow))

    def _context_of_reference(self, reference: Reference, flows: Observed) -> SignatureContext:
        """The context for the signatures of the `reference`, whose totals over the scored step are `flows`."""
        steps_per_total = whole_ratio(flows.dt, reference.dt)
        time = reference.time[::steps_per_total][: len(flows.mask)]
        rain = (reference.rain or 0) * flows.dt
        return indices.context_for(self._chosen, flows, rain, time)

    def _check_targets(self, targets: list[np.ndarray], context: SignatureContext) -> None:
        """Refuse targets that are not finite, or that have another shape than their signatures."""
        any_flow = np.zeros(len(context.mask))
        expected = jax.eval_shape(lambda flow: indices.measure(self._chosen, context, flow), any_flow)
        for name, target, signature in zip(self.labels, targets, expected, strict=True):
            if target.shape != signature.shape or not np.isfinite(target).all():
                raise InputError(
                    f"The target of {name} is {target.tolist()}. It must be {signature.size} finite value(s); a "
                    "function must allow for NaN in the gaps."
                )
            if name == "fdc" and np.any(np.diff(target) > 0):
                raise InputError("The targets of fdc must fall, from the highest flow to the lowest. Reverse them.")

    def _divisors(self, targets: list[np.ndarray], target_flows: Observed) -> list[np.ndarray]:
        """The size of each target, raised to a floor, since a distance relative to zero would be infinite."""
        is_quantile = [indices.probabilities(signature) is not None for signature in self._chosen]
        if target_flows.values.size:
            mean_flow = target_flows.values.mean()
        else:  # Only the targets are known, so those that are flows must stand in for the record.
            quantiles = list(compress(targets, is_quantile))
            mean_flow = np.hstack(quantiles).mean() if quantiles else 1.0
        floor_of_flows = _SMALLEST_DIVISOR * max(mean_flow, 1e-9)
        floors = [floor_of_flows if is_flow else _SMALLEST_DIVISOR for is_flow in is_quantile]
        return [np.maximum(np.abs(target), floor) for target, floor in zip(targets, floors, strict=True)]

    def _distances(
        self, prepared: _SignatureTargets, flow: Float[Array, " time"], sort_in_float32: bool = False
    ) -> Float[Array, " signature"]:
        """How far each signature of `flow` lies from its target."""
        values = indices.measure(self._chosen, prepared.context, self._censored(flow), sort_in_float32)
        each = zip(values, prepared.targets, prepared.divisors, strict=True)
        return jnp.stack([jnp.mean(jnp.abs(value - target) / divisor) for value, target, divisor in each])

    def _noisy_distances(
        self, p: Params, prepared: _SignatureTargets, sim: Float[Array, " time"]
    ) -> Float[Array, " signature"]:
        """The `_distances` after a draw of the error model. Beside that noise, sorting in float32 loses nothing."""
        key = cast(Array, p[NOISE_KEY])  # This one entry of `p` is never a plain number.
        return self._distances(prepared, self._error_model.sample(p, key, sim), sort_in_float32=True)

    def _combined(self, distances: Float[AnyArray, "*member signature"]) -> Float[AnyArray, "*member"]:
        """The largest or the mean of the signatures' `distances`, which lie along the last axis."""
        return distances.max(axis=-1) if self.distance == "max" else distances.mean(axis=-1)

    def _value(self, p: Params, prepared: _SignatureTargets, sim: Float[Array, " time"]) -> Scalar:
        return jnp.asarray(self._combined(self._distances(prepared, sim)))

    def _penalised_value(self, p: Params, prepared: _SignatureTargets, sim: Float[Array, " time"]) -> Scalar:
        return jnp.asarray(self._combined(self._noisy_distances(p, prepared, sim)))

    def _record_warnings(self, observed: Observed) -> list[str]:
        if self.censor is not None:
            return []
        return zero_flow_warnings(self._target_flows(observed), remedy="the option")

    def _best_run_warnings(self, prepared: _SignatureTargets, sim: Float[np.ndarray, " time"]) -> list[str]:
        return list(prepared.warnings)

    def _working_bytes(self, prepared: _SignatureTargets, steps: int) -> int:
        return _WORKING_BYTES_PER_STEP * steps
