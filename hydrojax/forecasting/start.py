"""How a forecast starts: its arguments become settings and first particles, which then take in the record."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.internal import as_rows_of
from hydrojax.data.times import Duration, count_steps, show_step
from hydrojax.data.totals import rows_to_boundary, steps_per_score
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.timeloop import plan_chunks
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.forecasting import calibrated, options, record, step_dataset, storage
from hydrojax.forecasting.filtering import FilterState
from hydrojax.forecasting.first_particles import starting_values
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.options import ParticleSource, Span
from hydrojax.forecasting.setup import ForecastErrors
from hydrojax.limits import MAX_SEED, check_memory
from hydrojax.models.assembly import bind, lag_lengths
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.priors.prior import Prior, split_parameters
from hydrojax.registry import fields_of, to_plain
from hydrojax.residuals.transforms import Transform
from hydrojax.results.fit import Fit
from hydrojax.results.result import Result

_STANDARD_QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_MAX_MOVES = 1000
_MIN_PARTICLES_TO_MOVE = 16
_MAX_CHUNK_STEPS = 512
# The memory that one particle needs for each step of a chunk.
_BYTES_PER_STEP = 150
# A run that starts again within the record gets at least this warm-up.
_MIN_RESTART_WARMUP = "365D"


def forecast(
    model: Model | str,
    data: Catchment,
    *,
    particles: int | None = None,
    likelihood: str | None = None,
    rejuvenate: bool = True,
    warmup: Span = "365D",
    seed: int = 0,
    score_step: Duration | None = None,
    priors: Mapping[str, object] | None = None,
    fixed: Mapping[str, float] | None = None,
    start: ParticleSource | None = None,
    forgetting: float | None = None,
    memory: Span | None = None,
    moves: int = 5,
    quantiles: Sequence[float] = (),
    transform: str | Transform | None = None,
    autoregressive: bool | None = None,
    beta: float | None = None,
    sigma0: float | None = None,
    n0: float | None = None,
    weights: str | None = None,
    censor: float | None = None,
    progress: bool | None = None,
) -> Forecast:
    """Forecast each step before its flow is seen, and learn the parameters and the errors as the flows come in.

    No calibration is needed first, so this also serves a newly gauged river. Many parameter sets, the particles, are
    run side by side and weighted by each observed flow, as in Bayesian recursive estimation (Thiemann et al. 2001).

    Args:
        model: a rainfall-runoff model, or its name.
        data: the record so far. Rows after the last observed flow are forecast.
        particles: how many parameter sets are tracked. The default is 512, or 1,024 under "bare", or 10,000 without
            rejuvenation.
        likelihood: how the particles are weighted and their errors described. "robust" weights them as `calibrate`
            would, and corrects their forecast by regressions on the past errors. "bare" gives each particle its own
            errors, after Thiemann et al. (2001). The default is "robust", unless `rejuvenate=False`, an option of
            "bare", or a parameter whose name starts with `error_` is given.
        rejuvenate: whether to resample and move the particles when their weights grow uneven, which is the default.
            False is the paper's algorithm, whose fixed particles collapse onto one.
        warmup: the number of rows, or the duration, at the start whose flows are not used. The default is "365D".
        seed: the seed of the random numbers, by default 0.
        score_step: a duration whose totals are forecast, such as "1D" for an hourly record. The default is the record's
            own step, or that of a calibration in `start`.
        priors: the priors of some parameters by name, in the forms that `Problem` takes, such as `(low, high)`. The
            others keep the model's own, or those of a calibration in `start`.
        fixed: the values, by name, of parameters that are not to be learnt.
        start: where the first particles come from. "sobol", "latin_hypercube", "uniform" and "grid" spread them over
            the prior; the default is "sobol", or "uniform" without rejuvenation. A mapping gives an array of their
            values for each free parameter. A `Result` or a `Fit` of this model gives its draws, priors and options, and
            the part of its record that leads up to `data`.
        forgetting: the weight, from 0.5 to 1, that the past keeps at each observation. The default for daily steps is
            0.9995, or 0.998 under "bare", or 1 without rejuvenation.
        memory: the number of rows, or the duration, over which moved particles are run again and from which the
            regressions learn. It must be 100 steps or more. The default is ten years, but at most 20,000 steps; under
            "bare" with no forgetting it is the whole record.
        moves: the number of Metropolis moves after each resampling, by default 5.
        quantiles: further levels of probability to report, beside 0.025, 0.05, 0.25, 0.5, 0.75, 0.95 and 0.975.
        transform: an option of "bare": the transform of flow on whose scale the errors lie, by default "boxcox:0.2".
        autoregressive: an option of "bare": whether the last error corrects the forecast, with `error_rho` as a
            parameter. By default it does so with rejuvenation, and not without.
        beta: an option of "bare": the tail weight of the errors. The default, 0, is Gaussian, and 1 is Laplace.
        sigma0: an option of "bare": a first guess at the scale of the errors of transformed flow. The default is the
            change of transformed flow from 1 to 2 mm/d.
        n0: an option of "bare": how many observations `sigma0` counts for, by default 1.
        weights: an option of "bare": how the unknown scale of the errors enters the weights. "marginal" integrates it
            out, and is the default. "recursive" is the paper's eq. 27-28, and is the default without rejuvenation.
        censor: an option of "bare" for rivers that run dry: flows at or below this, in mm per step, count only as being
            that low. By default no flow is censored.
        progress: whether to show a progress bar. The default, None, shows one on a terminal or in a notebook.

    Returns:
        The forecast after the last observed flow of `data`. Give it later rows with its `update`.

    Example:
        >>> now = hj.forecast("hymod", river.isel(0, 700), particles=256)  # doctest: +SKIP
        >>> future = river.isel(700, 707).replace(flow=None)  # doctest: +SKIP
        >>> median = now.ahead(future)["flow"].sel(quantile=0.5)  # doctest: +SKIP
    """
    check_count("seed", seed, 0, MAX_SEED)
    check_count("moves", moves, 1, _MAX_MOVES)
    for level in quantiles:
        check_number("A quantile", level, 1e-6, 1 - 1e-6)

    # A calibration supplies whatever the arguments leave open.
    all_priors = dict(priors or {})
    all_fixed = dict(fixed or {})
    named_parameters = [*all_priors, *all_fixed]
    calibration = None
    if isinstance(start, Result | Fit):
        calibration, model = calibrated.calibrated_model(start, model)
        if isinstance(data, Catchment):  # Anything else is refused below, with a message.
            data = as_rows_of(data, calibration.data)
        all_priors |= calibrated.inherited(calibration, "priors", overridden=named_parameters)
        all_fixed |= calibrated.inherited(calibration, "fixed", overridden=named_parameters)
        if score_step is None:
            score_step = calibration.settings["score_step"]
    elif isinstance(start, Mapping):
        named_parameters += list(start)

    # The model and its record.
    model = bind(MODELS.resolve(model), data)
    group = steps_per_score(data, score_step)
    data = record.with_needed_forcing(model, data)
    if data.flow is None:
        data = data.replace(flow=np.full(len(data), np.nan))

    # The error model, and with it the parameters to learn.
    bare = options.BareOptions(transform, autoregressive, beta, sigma0, n0, weights, censor)
    likelihood = options.choose_likelihood(likelihood, rejuvenate, bare, named_parameters)
    errors = options.error_model(likelihood, bare, rejuvenate, forgetting, data.dt * group)
    free_priors, fixed_values = split_parameters(model.all_parameters + errors.parameters, all_priors, all_fixed)
    if not free_priors:
        raise InputError("Every parameter is fixed, so there is nothing to learn. Free one, or use simulate.")

    # The first particles.
    if particles is None:
        particles = options.default_particles(likelihood, rejuvenate)
    design = options.default_design(rejuvenate) if start is None or isinstance(start, Result | Fit) else start
    values = starting_values(free_priors, design, particles, seed)
    if rejuvenate:
        _check_particles_can_move(errors, len(values))
    chunk = _steps_per_chunk(model, data, group)
    check_memory(f"Forecasting with {len(values):,} particles", _BYTES_PER_STEP * len(values) * chunk, "Use fewer.")

    # The lengths of the warm-ups and of the memory.
    warmup_rows = count_steps("warmup", warmup, data.step)
    memory_steps = options.memory_in_steps(memory, errors, data, group)
    restart_warmup = ceil_div(max(warmup_rows, count_steps("warmup", _MIN_RESTART_WARMUP, data.step)), group)

    given_rows = len(data)
    calibration_prior = None
    start_name = design if isinstance(design, str) else "given"
    if calibration is not None:
        values, calibration_prior = calibrated.calibrated_particles(calibration, free_priors, values, seed)
        max_rows = (memory_steps + restart_warmup) * group if memory_steps else len(calibration.data)
        data = calibrated.with_lead_in(calibration, data, max_rows)
        start_name = "calibration"
    lead_in_rows = len(data) - given_rows
    offset = rows_to_boundary(data, 0, group)

    # The arguments as they were meant, against which those of a later run of the command line are checked.
    error_arguments = {"likelihood": likelihood, "forgetting": errors.forgetting}
    arguments = {
        **(error_arguments if errors.is_robust else fields_of(errors)),
        "particles": particles,
        "rejuvenate": rejuvenate,
        "warmup": warmup_rows,
        "seed": seed,
        "moves": moves,
        "score_step": show_step(data.step * group),
        "memory": None if memory_steps is None else memory_steps * group,
        "quantiles": quantiles,
        "fixed": fixed,
        "priors": {name: free_priors[name] for name in priors or ()},
        "start": start_name,
    }
    # These keys are stored in state files. `storage.setup_from` makes a `ForecastSetup` of them, which explains them.
    settings = {
        "model": model,
        "errors": fields_of(errors),
        "priors": free_priors,
        "fixed": fixed_values,
        "guide": None if calibration_prior is None else calibration_prior._asdict(),
        "quantiles": sorted({*_STANDARD_QUANTILES, *quantiles}),
        "offset": offset,
        "group": group,
        "chunk": chunk,
        "warmup": ceil_div(warmup_rows, group),
        "lead_in": ceil_div(max(lead_in_rows - offset, 0), group),
        "memory": memory_steps,
        "restart_warmup": restart_warmup,
        "moves": moves if rejuvenate else 0,
        "seed": seed,
        "options": arguments,
    }
    return _before_first_step(data, to_plain(settings), model, free_priors, values).update(data, progress=progress)


def _check_particles_can_move(errors: ForecastErrors, particles: int) -> None:
    if errors.weights != "marginal" or errors.n0 == 0 or particles < _MIN_PARTICLES_TO_MOVE:
        raise InputError(
            f"Moving the particles needs marginal weights, n0 above 0 and {_MIN_PARTICLES_TO_MOVE} or more particles. "
            "Change those, or give rejuvenate=False."
        )


def _steps_per_chunk(model: Model, data: Catchment, group: int) -> int:
    """The length of a chunk in steps of `group` rows: what the engine would choose for this model, up to a limit."""
    steps, _ = plan_chunks(1, group, lag_lengths(model, data.dt), any_length=True)
    return min(steps, _MAX_CHUNK_STEPS)


def _before_first_step(
    data: Catchment,
    settings: dict[str, Json],
    model: Model,
    priors: dict[str, Prior],
    values: Float[np.ndarray, "particle parameter"],
) -> Forecast:
    """A forecast whose particles have these `values`, and have taken in nothing."""
    setup = storage.setup_from(settings, model, priors)
    state = FilterState.initial(setup, values, data.dt)
    no_steps = step_dataset.empty(setup, data)
    return Forecast(
        data=data,
        settings=settings,
        _state=state,
        _snapshots=(state,),
        _history=no_steps,
        _given_model=model,
        _given_priors=priors,
        _saved_outlook=no_steps,  # Otherwise the first update would forecast the whole record, only to log it.
    )
