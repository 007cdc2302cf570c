"""What an error model is. One object gives the density, the noise and the diagnostics, so that they agree."""

import abc
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PRNGKeyArray

from hydrojax.annotations import AnyArray
from hydrojax.engine.members import map_members
from hydrojax.engine.random import RawKey, stream
from hydrojax.parameters import ERROR_SCALE, UNBOUNDED, Parameter
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Params, Transform

# The name of every parameter of an error model starts with this, which tells them from those of the runoff model.
ERROR_PREFIX = "error_"
# A rough figure for the memory that one member needs for each step of a series. It decides how many run at once.
WORKING_BYTES_PER_STEP = 100

_Value = TypeVar("_Value")


class ErrorModel(eqx.Module):
    """A model of how observed flow differs from simulated flow.

    For a transform z and a random process e, whose law each subclass gives::

        observed flow = z⁻¹(z(simulated flow) + e)

    In every method `p` holds one member's parameter values by name, and `sim` is its simulated flow in mm per step.

    Attributes:
        transform: the transform z.
    """

    transform: Transform

    @abc.abstractmethod
    def parameters(self, observed: Observed) -> tuple[Parameter, ...]:
        """The parameters of the error model. Their default bounds scale with the spread of the `observed` flows."""

    @abc.abstractmethod
    def sample(self, p: Params, key: PRNGKeyArray, sim: Float[Array, " time"]) -> Float[Array, " time"]:
        """Draw one series of flows that might be observed if the model gives `sim`."""

    @abc.abstractmethod
    def spectrum(self, p: Params, n: int) -> Float[Array, " frequency"]:
        """The expected periodogram of n `residuals`, at the frequencies 2πj/n for j = 0..n//2."""

    @property
    def gaussian(self) -> bool:
        """Whether the whitened residuals should be normally distributed."""
        return True

    def shifted(self, p: Params, sim: Float[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
        """The simulated flow with the mean of the error added, and no noise. A mean of 0 returns `sim` itself."""
        if not p["error_mu"]:
            return sim
        return self.transform.inverse(self.transform.forward(sim, p) + p["error_mu"], p)

    def whitened(self, p: Params, observed: Observed, residuals: Float[Array, " time"]) -> Float[Array, " time"]:
        """The `residuals` with their modelled correlation removed, and NaN in the gaps.

        If the error model is right, this is white noise of variance 1.
        """
        steps = len(residuals)
        flattened_spectrum = jnp.fft.rfft(residuals) / jnp.sqrt(self.spectrum(p, steps))
        white = jnp.fft.irfft(flattened_spectrum, steps)
        return jnp.where(observed.mask, white, jnp.nan)

    def residuals(self, p: Params, observed: Observed, sim: Float[Array, " time"]) -> Float[Array, " time"]:
        """The error e = z(obs) − z(sim) less its mean `error_mu`, with 0 in the gaps."""
        error = self.transform.forward(observed.flow, p) - self.transform.forward(sim, p)
        return jnp.where(observed.mask, error - p.get("error_mu", 0.0), 0.0)


def mean_parameter(spread: float) -> Parameter:
    """Declare `error_mu`, for transformed flows of standard deviation `spread`. It is 0 unless it is given a prior."""
    return Parameter("error_mu", -2 * spread, 2 * spread, "", "mean of the residuals", fixed=0.0, limits=UNBOUNDED)


def scale_parameter(
    spread: float, meaning: str = "standard deviation of the innovations", name: str = "error_sigma"
) -> Parameter:
    """Declare a standard deviation of the errors, for transformed flows of standard deviation `spread`."""
    return Parameter(name, 1e-4 * spread, 2 * spread, "", meaning, log=True, limits=ERROR_SCALE)


def error_values(values: Mapping[str, _Value]) -> dict[str, _Value]:
    """Those of the parameter `values` that belong to an error model."""
    return {name: value for name, value in values.items() if name.startswith(ERROR_PREFIX)}


class _SharedByDraws(NamedTuple):
    """What all members have in common when noise is added to their flows."""

    error_model: ErrorModel
    values: Params
    key: RawKey


class _MemberToPerturb(NamedTuple):
    """A member's own parameter `values`, its `flow`, and the `number` that selects its random stream."""

    values: Params
    flow: Float[AnyArray, "*member time"]
    number: Int[AnyArray, "*member"]


def _with_noise(shared: _SharedByDraws, member: _MemberToPerturb) -> Float[Array, " time"]:
    values = {**shared.values, **member.values}
    return shared.error_model.sample(values, stream(shared.key, member.number), jnp.asarray(member.flow))


def add_noise(
    error_model: ErrorModel, values: Params, members: Params, flows: Float[np.ndarray, "member time"], key: RawKey
) -> Float[np.ndarray, "member time"]:
    """The `flows` with a fresh draw of the error model added to each row.

    Args:
        error_model: the law of the noise.
        values: the parameter values that all members share. Those of the runoff model are ignored.
        members: the parameters that have a value for each member, which take precedence over `values`.
        flows: the simulated flow of each member, in mm per step.
        key: the source of the random numbers. Each member gets its own stream of it.
    """
    shared_values = {name: np.asarray(value, dtype=float) for name, value in error_values(values).items()}
    shared = _SharedByDraws(error_model, shared_values, key)
    each = _MemberToPerturb(error_values(members), flows, np.arange(len(flows)))
    return map_members(_with_noise, shared, each, WORKING_BYTES_PER_STEP * flows.shape[1])
