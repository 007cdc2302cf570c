"""What is settled when a forecast starts, and never changes after."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Float

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import check_fixed, transform_field
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_choice, check_count, check_number
from hydrojax.limits import MAX_PARTICLES
from hydrojax.models.base import Model
from hydrojax.parameters import ERROR_SCALE, Parameter, resolve_values
from hydrojax.priors import Prior, Space
from hydrojax.residuals.innovations import BETA
from hydrojax.residuals.spectra import AR

LIKELIHOODS = ("robust", "bare")
STARTS = ("sobol", "latin_hypercube", "uniform", "grid")
# Flow is raised to this, in mm, because a Box-Cox power would magnify the rounding of a unit hydrograph at zero.
_FLOOR = 1e-9

Index = TypeVar("Index", int, np.ndarray)


class Errors(eqx.Module):
    """The error model and the rule for weights. `forecast` describes the fields."""

    sigma0: float
    transform: Any = transform_field("none")
    beta: float = 0.0
    n0: float = 1.0
    weights: str = "marginal"
    forgetting: float = 1.0
    autoregressive: bool = False
    censor: float | None = None
    likelihood: str = "bare"

    def __check_init__(self) -> None:
        check_choice("likelihood", self.likelihood, LIKELIHOODS)
        check_fixed(self.transform)
        check_number("sigma0", self.sigma0, 1e-12)
        check_number("beta", self.beta, *BETA.valid)
        check_number("n0", self.n0, 0)
        check_choice("weights", self.weights, ("marginal", "recursive"))
        check_number("forgetting", self.forgetting, 0.5, 1)
        if self.censor is not None:
            check_number("censor", self.censor, 0)
            if self.beta != 0:
                raise InputError("Censoring needs Gaussian errors. Leave beta at 0.")

    def transformed(self, flow: AnyArray) -> AnyArray:
        """A simulated flow on the scale of the errors."""
        return self.transform.forward(flow if self.transform.family == "none" else flow.clip(_FLOOR))

    @property
    def is_robust(self) -> bool:
        return self.likelihood == "robust"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        rho = replace(AR().parameters(1.0)[0], high=0.99)
        # Censored values allow no recursion for the scale, so each particle carries its own.
        sigma = Parameter(
            "error_sigma", self.sigma0 / 100, 5 * self.sigma0, "", "scale of the errors", log=True, limits=ERROR_SCALE
        )
        return (rho,) * self.autoregressive + (sigma,) * (self.censor is not None)


class Guide(NamedTuple):
    """What a calibration knew of the parameters: a Gaussian factor of the prior, in its search coordinates."""

    mean: Float[np.ndarray, " parameter"]
    precision: Float[np.ndarray, "parameter parameter"]

    def log_density(self, z: Float[AnyArray, "particle parameter"]) -> Float[AnyArray, " particle"]:
        return -0.5 * (((z - self.mean) @ self.precision) * (z - self.mean)).sum(axis=-1)


@dataclass(frozen=True)
class ForecastSetup:
    """Rows `offset` on of the record are run, in totals of `group` rows, and `chunk` totals at a time.

    Attributes:
        warmup: totals whose flows are not used.
        moves: Metropolis moves after each resampling; 0 for fixed particles.
        memory: the totals that a renewal replays and the correction learns from; None for all.
        restart_warmup: the totals that are run before those, to fill the stores.
        lead_in: the first totals, which come from a calibration's record. They are taken in but not reported.
        guide: from that calibration, if there is one.
    """

    model: Model
    errors: Errors
    priors: dict[str, Prior]
    fixed: dict[str, float]
    quantiles: tuple[float, ...]
    offset: int
    group: int
    chunk: int
    warmup: int
    moves: int
    seed: int
    memory: int | None = None
    restart_warmup: int = 0
    lead_in: int = 0
    guide: Guide | None = None

    def row_of(self, step: Index) -> Index:
        """The row of the record with which a total starts."""
        return self.offset + step * self.group

    @property
    def first_reported(self) -> int:
        return max(self.warmup, self.lead_in)

    @property
    def derived(self) -> tuple[str, ...]:
        """What the likelihood works out for each particle, and is reported beside its parameters."""
        return ("error_rho",) if self.errors.is_robust else ()

    @cached_property
    def space(self) -> Space:
        return Space.of(self.priors)


def _unit_points(start: str, count: int, dim: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    rng = generator(raw_key(seed, 0))
    if start == "uniform":
        return rng.random((count, dim))
    if start == "latin_hypercube":
        return qmc.LatinHypercube(dim, rng=rng).random(count)
    if start == "sobol":
        return qmc.Sobol(dim, rng=rng).random_base2((count - 1).bit_length())[:count]
    if (side := int(count ** (1 / dim) + 1e-9)) < 2:
        raise InputError(f"A grid over {dim} parameters needs {2**dim:,} particles or more. Use the start 'sobol'.")
    return np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * dim, indexing="ij"), axis=-1).reshape(-1, dim)


def starting_values(priors: dict[str, Prior], start: Any, count: int, seed: int) -> np.ndarray:
    """The particles' parameters, `(particle, parameter)`, spread evenly over the prior or given by name."""
    if isinstance(start, Mapping):
        _, own = resolve_values([prior.parameter for prior in priors.values()], start)
        if set(own) != set(priors):
            raise InputError(f"Give start an array of particles for each of: {', '.join(priors)}.")
        return np.column_stack([own[name] for name in priors])
    check_choice("start", start, STARTS)
    check_count("particles", count, 2, MAX_PARTICLES)
    points = _unit_points(start, count, len(priors), seed)
    return np.column_stack([prior.quantile(u) for prior, u in zip(priors.values(), points.T, strict=True)])
