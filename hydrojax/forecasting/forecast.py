"""A running forecast, and how one starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import count_steps, show_step
from hydrojax.data.window import rows_to_boundary, steps_per_score
from hydrojax.engine.members import ceil_div
from hydrojax.engine.timeloop import plan_chunks
from hydrojax.errors import InputError, check_count, check_number
from hydrojax.files import PathLike, write_file
from hydrojax.forecasting import history, record, review, storage
from hydrojax.forecasting.setup import Errors, Setup, starting_values
from hydrojax.forecasting.swarm import Swarm
from hydrojax.forecasting.tracks import blank_anchor
from hydrojax.limits import MAX_SEED, check_memory
from hydrojax.methods.progress import progress_bar
from hydrojax.methods.samplers.proposals import Tuning
from hydrojax.models.assembly import bind, lag_lengths
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.problem import split_parameters
from hydrojax.registry import fields_of, to_plain
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import parse_transform

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_LONGEST_CHUNK = 512
_FEWEST_TO_MOVE = 16
# It lets the parameters follow a changing river, and costs no skill on a steady one; see docs/forecasting.md.
_FORGETTING = 0.998


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What `forecast` returns and `load` reads back. It never changes: `update` returns a new one.

    Attributes:
        data: the record so far. Rows after the last observed flow are not yet taken in, and may be replaced.
        settings: all that was settled at the start, as plain data.
    """

    data: Catchment
    settings: dict[str, Any]
    _swarm: Swarm
    _history: xr.Dataset
    _given_model: Model | None = None
    _given_priors: dict[str, Any] | None = None
    _saved_outlook: xr.Dataset | None = None

    def __repr__(self) -> str:
        return f"Forecast({review.headline(self)})"

    @cached_property
    def _setup(self) -> Setup:
        return storage.setup_from(self.settings, self._given_model, self._given_priors)

    @cached_property
    def _outlook(self) -> xr.Dataset:
        return (
            history.outlook(self._setup, [self.data], self._swarm)
            if self._saved_outlook is None
            else self._saved_outlook
        )

    @property
    def _rows_taken(self) -> int:
        return self._swarm.steps and self.settings["offset"] + self._swarm.steps * self.settings["group"]

    def update(self, new_data: Catchment, *, progress: bool | None = None) -> "Forecast":
        """The forecast after new rows. Rows that are already taken in may be given again, if unchanged."""
        data = record.joined(self.data, self._rows_taken, record.trimmed(self._setup, new_data))
        with progress_bar("forecast", progress) as report:
            swarm, added = history.advance(self._setup, data, self._swarm, report)
        return replace(self, data=data, _swarm=swarm, _history=_chained(self._history, added), _saved_outlook=None)

    def ahead(self, future: Catchment | None = None, *, precip: Any = None) -> xr.Dataset:
        """The forecasts for the steps after the last observed flow. Nothing is taken in.

        Args:
            future: their forcing, if the record does not already hold it.
            precip: an ensemble of equally likely rainfall, `(members, time)`, for the last rows of that forcing.
        """
        data = self.data
        if future is not None:
            data = record.joined(data, self._rows_taken, record.trimmed(self._setup, future))
        waiting = len(data) - self._rows_taken
        if waiting < self.settings["group"]:
            raise InputError(
                "There is no forcing after the last observed flow. Give rows with precipitation and no flow."
            )
        data = data.replace(flow=np.where(np.arange(len(data)) < self._rows_taken, data.flow, np.nan))
        if precip is None:
            return history.outlook(self._setup, [data], self._swarm)
        rain = np.asarray(precip, dtype=float)
        if rain.ndim != 2 or not 0 < rain.shape[1] <= waiting or not len(rain):
            raise InputError(
                f"precip has shape {rain.shape}. Give (members, time), for up to the {waiting} rows without flow."
            )
        size = 40 * len(rain) * len(self._swarm.values) * self.settings["chunk"]
        check_memory(f"An ensemble of {len(rain):,} members", size, "Use fewer members or particles.")
        records = [data.replace(precip=np.append(data.precip[: -rain.shape[1]], member)) for member in rain]
        return history.outlook(self._setup, records, self._swarm)

    def to_xarray(self) -> xr.Dataset:
        """Every step after the warm-up, as it was forecast before its own flow was seen.

        Returns:
            flow, model_flow: `time` × `quantile`, of the measured flow and of the true flow.
            most_likely: the forecast of the most probable particle.
            lead: steps since the last observed flow; 0 if there was none yet.
            ess, distinct: the effective sample size, and the number of different particles.
            parameters, best_parameters: their quantiles, and those of the most probable particle.
            observed, crps, pit: the flow that came, the forecast's score, and the share of it that was lower.
        """
        step = show_step(self.data.step * self.settings["group"])
        return _chained(self._history, self._outlook).assign_attrs(step=step)

    @property
    def particles(self) -> xr.Dataset:
        """The present value of each parameter, and the `weight`, of each particle."""
        weights = np.exp(self._swarm.log_weights)
        columns = dict(zip(self.settings["priors"], self._swarm.values.T, strict=True)) | {
            "weight": weights / weights.sum()
        }
        return xr.Dataset({name: ("particle", values) for name, values in columns.items()})

    def scores(self) -> dict[str, float]:
        """RMSE and NSE of the median, coverage of the 95 % band, reliability and CRPS; and persistence's scores."""
        return review.scores(self._history)

    @property
    def warnings(self) -> list[str]:
        return review.warnings(self)

    def summary(self) -> str:
        return review.summary(self)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the whole state as netCDF, from which `load` goes on."""
        write_file(path, storage.forecast_bytes(self), overwrite)


def _chained(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    if not (first.sizes and first.sizes["time"]):
        return second
    return xr.concat([first, second], "time") if second.sizes["time"] else first


def _typical_error(transform: Any, dt: float) -> float:
    """The change of transformed flow from 1 to 2 mm/d. It rests on no observation, so it cannot look ahead."""
    return 2 * transform.spread(Observed.of([dt, 2 * dt]))


def forecast(
    model: Model | str,
    data: Catchment,
    *,
    particles: int | None = None,
    transform: str = "boxcox:0.2",
    rejuvenate: bool = True,
    warmup: Any = "365D",
    seed: int = 0,
    score_step: Any = None,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    start: str | Mapping[str, Any] | None = None,
    autoregressive: bool | None = None,
    forgetting: float | None = None,
    beta: float = 0.0,
    sigma0: float | None = None,
    n0: float = 1.0,
    weights: str | None = None,
    censor: float | None = None,
    moves: int = 5,
    quantiles: Sequence[float] = (),
    progress: bool | None = None,
) -> Forecast:
    """Forecast each step before its flow is seen, and learn the parameters as the flows come in (BaRE).

    `rejuvenate=False` is the algorithm of Thiemann et al. (2001), whose fixed particles collapse onto one. The
    default resamples and moves them. Where two defaults are named below, the second is the paper's.

    Args:
        particles: 1024, or 10,000.
        warmup, score_step, priors, fixed: as in `Problem`. Flows in the warm-up are not used.
        start: "sobol", "latin_hypercube", "uniform" or "grid"; or the particles' values by name. "sobol", or
            "uniform".
        autoregressive: let the last error correct the forecast, with `error_rho` as a parameter. On, or off.
        forgetting: the weight that the past keeps at each observation. 0.998 a day, or 1.
        beta: the errors' tail weight: 0 is Gaussian and 1 Laplace.
        sigma0, n0: a guess at the errors' scale in transformed flow, and how many observations it counts for.
        weights: "marginal" integrates the scale out, and "recursive" is the paper's eq. 27-28.
        censor: flows at or below this (mm per step) count only as being that low. For rivers that run dry.
        moves: Metropolis moves after each resampling.
        quantiles: levels to report, beside 0.025, 0.05, 0.25, 0.5, 0.75, 0.95 and 0.975.
    """
    model, group = bind(MODELS.resolve(model), data), steps_per_score(data, score_step)
    check_count("seed", seed, 0, MAX_SEED)
    check_count("moves", moves, 1, 1000)
    for level in quantiles:
        check_number("A quantile", level, 1e-6, 1 - 1e-6)
    parsed, dt = parse_transform(transform), data.dt * group
    errors = Errors(
        _typical_error(parsed, dt) if sigma0 is None and not parsed.parameters else sigma0,  # type: ignore[arg-type]
        parsed,
        beta,
        n0,
        weights or ("marginal" if rejuvenate else "recursive"),
        (max(_FORGETTING**dt, 0.99) if rejuvenate else 1.0) if forgetting is None else forgetting,
        bool(rejuvenate if autoregressive is None else autoregressive),
        censor,
    )
    free, held = split_parameters(model.all_parameters + errors.parameters, priors, fixed)
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to learn. Free one, or use simulate.")
    count = (1024 if rejuvenate else 10_000) if particles is None else particles
    start = ("sobol" if rejuvenate else "uniform") if start is None else start
    values = starting_values(free, start, count, seed)
    if rejuvenate and (errors.weights != "marginal" or n0 == 0 or len(values) < _FEWEST_TO_MOVE):
        raise InputError(
            f"Moving the particles needs marginal weights, n0 above 0 and {_FEWEST_TO_MOVE} or more particles. "
            "Change those, or give rejuvenate=False."
        )
    chunk = min(plan_chunks(1, group, lag_lengths(model, data.dt), True)[0], _LONGEST_CHUNK)
    check_memory(f"Forecasting with {len(values):,} particles", 150 * len(values) * chunk, "Use fewer.")
    settings = {
        "model": model,
        "errors": fields_of(errors),
        "priors": free,
        "fixed": held,
        "quantiles": sorted({*QUANTILES, *quantiles}),
        "offset": rows_to_boundary(data, 0, group),
        "group": group,
        "chunk": chunk,
        "warmup": ceil_div(count_steps("warmup", warmup, data.step), group),
        "moves": moves if rejuvenate else 0,
        "seed": seed,
        # The arguments as they were meant, against which a later run's are checked.
        "options": fields_of(errors)
        | {
            "particles": count,
            "rejuvenate": rejuvenate,
            "warmup": count_steps("warmup", warmup, data.step),
            "seed": seed,
        }
        | {"score_step": show_step(data.step * group), "moves": moves, "quantiles": quantiles, "fixed": fixed}
        | {
            "priors": {name: free[name] for name in priors or ()},
            "start": start if isinstance(start, str) else "given",
        },
    }
    setup = storage.setup_from(settings := to_plain(settings), model, free)
    swarm = Swarm(values, np.zeros(len(values)), blank_anchor(setup, data.dt, len(values)), 0, 0, Tuning(), 0)
    data = record.trimmed(setup, data)
    return Forecast(data, settings, swarm, xr.Dataset(), model, free).update(data, progress=progress)
