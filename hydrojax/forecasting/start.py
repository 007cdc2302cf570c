"""How a forecast starts: its options, their defaults, and its first particles."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.internal import as_rows_of
from hydrojax.data.times import count_steps, show_step
from hydrojax.data.window import rows_to_boundary, steps_per_score
from hydrojax.engine.members import ceil_div
from hydrojax.engine.timeloop import plan_chunks
from hydrojax.errors import InputError, check_choice, check_count, check_number
from hydrojax.forecasting import calibrated, history, record, storage
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.setup import LIKELIHOODS, Errors, starting_values
from hydrojax.forecasting.walk import Moment
from hydrojax.limits import MAX_SEED, check_memory
from hydrojax.models.assembly import bind, lag_lengths
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.problem import split_parameters
from hydrojax.registry import fields_of, to_plain
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import Transform, parse_transform
from hydrojax.results.fit import Fit
from hydrojax.results.result import Result

Span: TypeAlias = int | str | pd.Timedelta

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_LONGEST_CHUNK = 512
_FEWEST_TO_MOVE = 16
_PARTICLES = {"robust": 512, "bare": 1024}
# For each day. It lets the parameters follow a changing river.
_FORGETTING = {"robust": 0.9995, "bare": 0.998}
_MEMORY_DAYS, _MOST_STEPS_REMEMBERED, _FEWEST_STEPS_REMEMBERED = 3652, 20_000, 100


def _likelihood(given: str | None, rejuvenate: bool, of_bare: Sequence[str]) -> str:
    """The likelihood that is meant. `of_bare` names the options and parameters given that only `bare` has."""
    if given is None:
        return "robust" if rejuvenate and not of_bare else "bare"
    check_choice("likelihood", given, LIKELIHOODS)
    if given == "robust" and of_bare:
        raise InputError(f"The robust likelihood has no {of_bare[0]}. Leave that out, or give likelihood='bare'.")
    return given


def _bare_errors(given: Mapping[str, Any], rejuvenate: bool, forgetting: float, dt: float) -> Errors:
    """From the options of `bare` that are `given`, for steps of `dt` days."""
    transform = parse_transform(given.get("transform", "boxcox:0.2"))
    # The change of transformed flow from 1 to 2 mm/d rests on no observation, so it cannot look ahead.
    sigma0 = 2 * transform.spread(Observed.of([dt, 2 * dt]))
    options = {"sigma0": sigma0, "weights": "marginal" if rejuvenate else "recursive", **given}
    options |= {"transform": transform, "autoregressive": bool(given.get("autoregressive", rejuvenate))}
    return Errors(**options, forgetting=forgetting)


def _remembered_steps(memory: Span | None, errors: Errors, data: Catchment, group: int) -> int | None:
    if memory is not None:
        steps = ceil_div(count_steps("memory", memory, data.step), group)
        check_count("memory, in steps,", steps, _FEWEST_STEPS_REMEMBERED)
        return steps
    if errors.forgetting == 1 and not errors.is_robust:
        return None
    return int(np.clip(_MEMORY_DAYS / (data.dt * group), _FEWEST_STEPS_REMEMBERED, _MOST_STEPS_REMEMBERED))


def forecast(
    model: Model | str,
    data: Catchment,
    *,
    particles: int | None = None,
    likelihood: str | None = None,
    rejuvenate: bool = True,
    warmup: Span = "365D",
    seed: int = 0,
    score_step: Span | None = None,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    start: str | Mapping[str, Any] | Result | Fit | None = None,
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

    Args:
        model: a model or its name.
        data: the record. Rows after the last observed flow are forecast.
        particles: how many parameter sets are tracked. The default is 512, 1,024 under "bare", and 10,000
            without rejuvenation.
        likelihood: "robust" weighs the particles as `calibrate` would, and corrects their forecast by regressions
            on the past errors. "bare" gives each particle its own errors, after Thiemann et al. (2001). The default
            is "robust", unless `rejuvenate=False`, an option of "bare" or an `error_` parameter is given.
        rejuvenate: resample and move the particles when their weights grow uneven. False is the paper's algorithm,
            whose fixed particles collapse onto one.
        warmup: the steps or the duration at the start whose flows are not used.
        seed: of the random numbers.
        score_step: forecast totals over this duration, such as "1D" for an hourly record.
        priors, fixed: by parameter, as in `Problem`.
        start: the first particles. "sobol", "latin_hypercube", "uniform" and "grid" spread them over the prior; the
            default is "sobol", or "uniform" without rejuvenation. A mapping gives their values by name. A result or a
            fit of this model gives its draws, priors and options, and the part of its record that leads up to `data`.
        forgetting: the weight that the past keeps at each observation. The default for a day is 0.9995, 0.998
            under "bare", and 1 without rejuvenation.
        memory: the steps or the duration that a renewal replays and the regressions learn from. The default is ten
            years, but at most 20,000 steps; under "bare" with no forgetting it is the whole record.
        moves: Metropolis moves after each resampling.
        quantiles: levels to report, beside 0.025, 0.05, 0.25, 0.5, 0.75, 0.95 and 0.975.
        progress: whether to show a bar. None shows one on a terminal.

    Keyword Args:
        transform: these are the options of "bare". This one is the scale of its errors, by default "boxcox:0.2".
        autoregressive: let the last error correct the forecast, with `error_rho` as a parameter. It is on with
            rejuvenation.
        beta: the errors' tail weight: 0, the default, is Gaussian and 1 Laplace.
        sigma0, n0: a guess at the errors' scale in transformed flow, and how many observations it counts for (1).
        weights: "marginal" integrates the scale out. "recursive" is the paper's eq. 27-28, and its default.
        censor: flows at or below this (mm per step) count only as being that low. For rivers that run dry.
    """
    check_count("seed", seed, 0, MAX_SEED)
    check_count("moves", moves, 1, 1000)
    for level in quantiles:
        check_number("A quantile", level, 1e-6, 1 - 1e-6)
    stated, result = {**(priors or {}), **(fixed or {})}, None
    all_priors, all_fixed = dict(priors or {}), dict(fixed or {})
    if isinstance(start, Result | Fit):
        result, model = calibrated.calibrated_model(start, model)
        data = as_rows_of(data, result.data) if isinstance(data, Catchment) else data
        all_priors |= calibrated.inherited(result, "priors", stated)
        all_fixed |= calibrated.inherited(result, "fixed", stated)
        score_step = result.settings["score_step"] if score_step is None else score_step
    model, group = bind(MODELS.resolve(model), data), steps_per_score(data, score_step)
    data, dt = record.needed_by(model, data), data.dt * group
    if data.flow is None:
        data = data.replace(flow=np.full(len(data), np.nan))

    of_bare = {"transform": transform, "autoregressive": autoregressive, "beta": beta, "sigma0": sigma0, "n0": n0}
    of_bare = {name: x for name, x in (of_bare | {"weights": weights, "censor": censor}).items() if x is not None}
    named = [*stated, *(start if isinstance(start, Mapping) else ())]
    likelihood = _likelihood(likelihood, rejuvenate, [*of_bare, *(x for x in named if str(x).startswith("error_"))])
    if forgetting is None:
        forgetting = max(_FORGETTING[likelihood] ** dt, 0.99) if rejuvenate else 1.0
    if likelihood == "robust":
        errors = Errors(1.0, "sqrt", forgetting=forgetting, likelihood=likelihood)
    else:
        errors = _bare_errors(of_bare, rejuvenate, forgetting, dt)

    free, held = split_parameters(model.all_parameters + errors.parameters, all_priors, all_fixed)
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to learn. Free one, or use simulate.")
    count = (_PARTICLES[likelihood] if rejuvenate else 10_000) if particles is None else particles
    spread = ("sobol" if rejuvenate else "uniform") if start is None or result else start
    values, guide = starting_values(free, spread, count, seed), None
    if rejuvenate and (errors.weights != "marginal" or errors.n0 == 0 or len(values) < _FEWEST_TO_MOVE):
        raise InputError(
            f"Moving the particles needs marginal weights, n0 above 0 and {_FEWEST_TO_MOVE} or more particles. "
            "Change those, or give rejuvenate=False."
        )
    chunk = min(plan_chunks(1, group, lag_lengths(model, data.dt), True)[0], _LONGEST_CHUNK)
    check_memory(f"Forecasting with {len(values):,} particles", 150 * len(values) * chunk, "Use fewer.")

    warmup_rows, own_rows = count_steps("warmup", warmup, data.step), len(data)
    remembered = _remembered_steps(memory, errors, data, group)
    restart_warmup = ceil_div(max(warmup_rows, count_steps("warmup", "365D", data.step)), group)
    if result:
        values, guide = calibrated.guided(result, free, values, seed)
        most_rows = (remembered + restart_warmup) * group if remembered else len(result.data)
        data = calibrated.with_lead_in(result, data, most_rows)
    offset = rows_to_boundary(data, 0, group)

    # The arguments as they were meant, against which a later run's are checked.
    options = {"likelihood": likelihood, "forgetting": forgetting} if errors.is_robust else fields_of(errors)
    options |= {"particles": count, "rejuvenate": rejuvenate, "warmup": warmup_rows, "seed": seed, "moves": moves}
    options |= {"score_step": show_step(data.step * group), "memory": remembered and remembered * group}
    options |= {"quantiles": quantiles, "fixed": fixed, "priors": {name: free[name] for name in priors or ()}}
    options["start"] = "calibration" if result else spread if isinstance(spread, str) else "given"
    settings = {
        "model": model,
        "errors": fields_of(errors),
        "priors": free,
        "fixed": held,
        "guide": guide and {name: x.tolist() for name, x in guide._asdict().items()},
        "quantiles": sorted({*QUANTILES, *quantiles}),
        "offset": offset,
        "group": group,
        "chunk": chunk,
        "warmup": ceil_div(warmup_rows, group),
        "lead_in": ceil_div(max(len(data) - own_rows - offset, 0), group),
        "memory": remembered,
        "restart_warmup": restart_warmup,
        "moves": moves if rejuvenate else 0,
        "seed": seed,
        "options": options,
    }
    setup = storage.setup_from(settings := to_plain(settings), model, free)
    first, nothing = Moment.first(setup, values, data.dt), history.no_steps(setup, data)
    unstarted = Forecast(data, settings, first, (first,), nothing, model, free, nothing)
    return unstarted.update(data, progress=progress)
