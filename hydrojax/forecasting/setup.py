"""What is settled when a forecast starts, and never changes after."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Float

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import check_fixed
from hydrojax.criteria.fields import TransformField, transform_field
from hydrojax.errors import InputError, check_choice, check_number
from hydrojax.models.base import Model
from hydrojax.parameters import ERROR_SCALE, Parameter
from hydrojax.priors.prior import Prior
from hydrojax.priors.space import Space
from hydrojax.residuals.innovations import BETA
from hydrojax.residuals.spectra import AR

LIKELIHOODS = ("robust", "bare")

# A forecast draws from several independent random streams. Each is keyed by the seed and by one of these numbers.
START_STREAM = 0
RENEWAL_STREAM = 1
CALIBRATION_STREAM = 2
PATHS_STREAM = 3

# Flow is raised to this, in mm, because a Box-Cox power would magnify the rounding of a unit hydrograph at zero.
_MIN_FLOW = 1e-9

StepOrSteps = TypeVar("StepOrSteps", int, np.ndarray)


class ForecastErrors(eqx.Module):
    """The error model of a forecast, and the rule by which it weights the particles.

    The names of the fields are stored in state files. The robust likelihood uses only `forgetting`, and `transform` to
    check the observed flows.

    Attributes:
        sigma0: a first guess at σ, the scale of the errors of transformed flow.
        transform: applied to observed and simulated flow before their difference is taken.
        beta: the tail weight of the errors: 0 is Gaussian and 1 Laplace.
        n0: how many observations `sigma0` counts for.
        weights: "marginal" integrates σ out of the likelihood. "recursive" puts in its running estimate, as in
            Thiemann et al. (2001), eq. 27-28.
        forgetting: the weight that the past keeps at each observation.
        autoregressive: whether the errors follow an AR(1) process, whose coefficient is the parameter `error_rho`.
        censor: flows at or below this, in mm per step, count only as being that low. None censors nothing.
        likelihood: "robust" or "bare".
    """

    sigma0: float
    transform: TransformField = transform_field("none")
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

    def transformed(self, flow: Float[AnyArray, "*shape"]) -> Float[AnyArray, "*shape"]:
        """Put a simulated flow, in mm per step, on the scale of the errors."""
        if self.transform.family != "none":
            flow = flow.clip(_MIN_FLOW)
        return self.transform.forward(flow)

    @property
    def is_robust(self) -> bool:
        """Whether the likelihood is the robust one, whose forecasts are corrected by regressions."""
        return self.likelihood == "robust"

    @property
    def integrates_sigma_out(self) -> bool:
        """Whether the bare likelihood averages over the uncertain σ, in place of using one value of it."""
        return self.weights == "marginal" and self.censor is None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that the error model adds to those of the rainfall-runoff model."""
        rho = replace(AR().parameters(1.0)[0], high=0.99)
        sigma = Parameter(
            "error_sigma", self.sigma0 / 100, 5 * self.sigma0, "", "scale of the errors", log=True, limits=ERROR_SCALE
        )
        parameters = [rho] if self.autoregressive else []
        if self.censor is not None:
            # Censored values allow no recursion for the scale, so each particle carries its own.
            parameters.append(sigma)
        return tuple(parameters)


class CalibrationPrior(NamedTuple):
    """What a calibration knew of the parameters, as a Gaussian factor of the prior in its search coordinates.

    A state file stores it, with these field names, as the setting "guide".

    Attributes:
        mean: the centre of the Gaussian.
        precision: the inverse of its covariance. It is 0 for a parameter that was not calibrated.
    """

    mean: Float[np.ndarray, " parameter"]
    precision: Float[np.ndarray, "parameter parameter"]

    def log_density(self, coordinates: Float[AnyArray, "particle parameter"]) -> Float[AnyArray, " particle"]:
        """The logarithm of the factor at these search coordinates, up to a constant."""
        return -0.5 * (((coordinates - self.mean) @ self.precision) * (coordinates - self.mean)).sum(axis=-1)


@dataclass(frozen=True)
class ForecastSetup:
    """The settings of a forecast, as the objects and numbers that its code works with.

    Attributes:
        model: the rainfall-runoff model.
        errors: the error model.
        priors: the prior of each free parameter, in the order of the columns of the particles' values.
        fixed: the value of each other parameter.
        quantiles: the levels of probability that are reported, in rising order.
        offset: the row of the record at which step 0 starts. Earlier rows are not run.
        group: the number of rows in a step.
        chunk: the number of steps in a chunk.
        warmup: the number of steps at the start whose flows are not used.
        moves: the number of Metropolis moves after each resampling. With 0 the particles are never renewed.
        seed: the seed of all random numbers but those of the paths.
        memory: the number of steps that a renewal replays and the correction learns from. None stands for all.
        restart_warmup: the number of steps that are run before those, to fill the stores.
        lead_in: the number of steps at the start that come from a calibration's record. They are taken in, but not
            reported.
        calibration_prior: what that calibration knew of the parameters, if there is one.
    """

    model: Model
    errors: ForecastErrors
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
    calibration_prior: CalibrationPrior | None = None

    def row_of(self, step: StepOrSteps) -> StepOrSteps:
        """The row of the record with which a step starts."""
        return self.offset + step * self.group

    @property
    def first_reported(self) -> int:
        """The first step of the history, which follows both the warm-up and the lead-in."""
        return max(self.warmup, self.lead_in)

    @property
    def derived_parameters(self) -> tuple[str, ...]:
        """The names of the likelihood's statistics that are reported beside each particle's parameters."""
        return ("error_rho",) if self.errors.is_robust else ()

    @property
    def fixed_arrays(self) -> dict[str, Float[np.ndarray, ""]]:
        """The `fixed` values as arrays, so that other values need no new compilation."""
        return {name: np.asarray(value) for name, value in self.fixed.items()}

    @cached_property
    def space(self) -> Space:
        """The map between the free parameters and the search coordinates in which the particles are moved."""
        return Space.of(self.priors)
