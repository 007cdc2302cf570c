"""The options of `forecast`, and the defaults of those that depend on the others or on the record."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Duration, count_steps
from hydrojax.engine.lengths import ceil_div
from hydrojax.errors import InputError, check_choice, check_count
from hydrojax.forecasting.setup import LIKELIHOODS, ForecastErrors
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Transform, parse_transform
from hydrojax.results.fit import Fit
from hydrojax.results.result import Result

# A number of rows of the record, or a duration.
Span: TypeAlias = int | Duration
# Where the first particles come from: the name of a design, their values by parameter, or a calibration.
ParticleSource: TypeAlias = str | Mapping[str, ArrayLike] | Result | Fit

_PARTICLES = {"robust": 512, "bare": 1024}
_PARTICLES_WITHOUT_REJUVENATION = 10_000

# The weight that the past keeps for each day. Forgetting lets the parameters follow a changing river.
_DAILY_FORGETTING = {"robust": 0.9995, "bare": 0.998}
# However long a step is, the past keeps this weight by default.
_MIN_DEFAULT_FORGETTING = 0.99

_DEFAULT_MEMORY_DAYS = 3652
_MAX_DEFAULT_MEMORY_STEPS = 20_000
_MIN_MEMORY_STEPS = 100


class ForecastOptions(TypedDict, total=False):
    """The arguments of `forecast` that `hindcast` passes on. `forecast` explains them."""

    particles: int | None
    likelihood: str | None
    rejuvenate: bool
    warmup: Span
    seed: int
    score_step: Duration | None
    priors: Mapping[str, object] | None
    fixed: Mapping[str, float] | None
    start: ParticleSource | None
    forgetting: float | None
    memory: Span | None
    moves: int
    quantiles: Sequence[float]
    transform: str | Transform | None
    autoregressive: bool | None
    beta: float | None
    sigma0: float | None
    n0: float | None
    weights: str | None
    censor: float | None


class BareOptions(NamedTuple):
    """The arguments of `forecast` that only the bare likelihood has. Each is None if it was not given."""

    transform: str | Transform | None
    autoregressive: bool | None
    beta: float | None
    sigma0: float | None
    n0: float | None
    weights: str | None
    censor: float | None


def choose_likelihood(given: str | None, rejuvenate: bool, bare: BareOptions, parameters: Iterable[str]) -> str:
    """Decide which likelihood is meant, and refuse the robust one together with anything that only the bare one has.

    Args:
        given: the likelihood that the user named, if any.
        rejuvenate: whether the particles are to be renewed.
        bare: the options of the bare likelihood.
        parameters: the parameters for which the user gave a prior, a fixed value or starting values.
    """
    only_of_bare = [name for name, value in bare._asdict().items() if value is not None]
    only_of_bare += [name for name in parameters if str(name).startswith("error_")]
    if given is None:
        return "robust" if rejuvenate and not only_of_bare else "bare"
    check_choice("likelihood", given, LIKELIHOODS)
    if given == "robust" and only_of_bare:
        raise InputError(f"The robust likelihood has no {only_of_bare[0]}. Leave that out, or give likelihood='bare'.")
    return given


def error_model(
    likelihood: str, bare: BareOptions, rejuvenate: bool, forgetting: float | None, dt: float
) -> ForecastErrors:
    """Build the error model for steps of `dt` days, with a default for each option that is None."""
    if forgetting is None:
        forgetting = max(_DAILY_FORGETTING[likelihood] ** dt, _MIN_DEFAULT_FORGETTING) if rejuvenate else 1.0
    if likelihood == "robust":
        return ForecastErrors(sigma0=1.0, transform="sqrt", forgetting=forgetting, likelihood="robust")

    transform = parse_transform("boxcox:0.2" if bare.transform is None else bare.transform)
    # This is the change of transformed flow from 1 to 2 mm/d. It rests on no observation, so it cannot look ahead.
    default_sigma0 = 2 * transform.spread(Observed.of([dt, 2 * dt]))
    default_weights = "marginal" if rejuvenate else "recursive"
    return ForecastErrors(
        sigma0=default_sigma0 if bare.sigma0 is None else bare.sigma0,
        transform=transform,
        beta=ForecastErrors.beta if bare.beta is None else bare.beta,
        n0=ForecastErrors.n0 if bare.n0 is None else bare.n0,
        weights=default_weights if bare.weights is None else bare.weights,
        forgetting=forgetting,
        autoregressive=bool(rejuvenate if bare.autoregressive is None else bare.autoregressive),
        censor=bare.censor,
    )


def default_particles(likelihood: str, rejuvenate: bool) -> int:
    """How many particles to use if the user does not say. Particles that never move must be many more."""
    return _PARTICLES[likelihood] if rejuvenate else _PARTICLES_WITHOUT_REJUVENATION


def default_design(rejuvenate: bool) -> str:
    """How to spread the first particles over the prior if the user does not say. The paper draws them at random."""
    return "sobol" if rejuvenate else "uniform"


def memory_in_steps(memory: Span | None, errors: ForecastErrors, data: Catchment, group: int) -> int | None:
    """How many steps of `group` rows a renewal replays and the correction learns from. None stands for all."""
    if memory is not None:
        steps = ceil_div(count_steps("memory", memory, data.step), group)
        check_count("memory, in steps,", steps, _MIN_MEMORY_STEPS)
        return steps
    if errors.forgetting == 1 and not errors.is_robust:
        return None
    return int(np.clip(_DEFAULT_MEMORY_DAYS / (data.dt * group), _MIN_MEMORY_STEPS, _MAX_DEFAULT_MEMORY_STEPS))
