"""What a forecast takes over from a calibration: its model, priors and draws, and the end of its record."""

from collections.abc import Container
from typing import Literal

import numpy as np
from jaxtyping import Float

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.internal import with_rows
from hydrojax.data.times import show_step, show_time
from hydrojax.data.window import excluded_rows
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, warn
from hydrojax.forecasting.record import flow_of, with_metadata_from
from hydrojax.forecasting.setup import CALIBRATION_STREAM, CalibrationPrior
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS, matching_model
from hydrojax.priors.prior import Prior
from hydrojax.priors.space import Space
from hydrojax.registry import to_plain
from hydrojax.results.fit import Fit
from hydrojax.results.internal import posterior_draws
from hydrojax.results.result import Result

# The calibration's prior has this many times the posterior's variance, since the forecast may see the same flows again.
_VARIANCE_INFLATION = 4.0

# The next three are in search coordinates, where a uniform prior has a standard deviation of 1.
# The particles are scattered so widely around an optimum.
_SPREAD_AROUND_OPTIMUM = 0.1
# The calibration's prior is at least so wide.
_MIN_SPREAD = 0.01
# An optimum on a bound lies at infinity in those coordinates. It is moved in to here.
_MAX_COORDINATE = 3.0

# Two records are of the same river if their precipitation agrees within so many mm in this share of their common rows.
_SAME_PRECIP_MM = 0.05
_SAME_RIVER_SHARE = 0.8


def chosen_result(start: Result | Fit, name: str) -> Result:
    """The calibration in `start` of the model with this `name`. It is an `InputError` if there is none."""
    results = list(start.results.values()) if isinstance(start, Fit) else [start]
    names = [result.settings["model"]["name"] for result in results]
    if name not in names:
        raise InputError(
            f"The calibration is of {' or '.join(names)}, not of {name}. Name that model, or start from another."
        )
    return results[names.index(name)]


def calibrated_model(start: Result | Fit, model: Model | str) -> tuple[Result, Model]:
    """The calibration of `model` in `start`, and the model with the options that it was calibrated with."""
    name = model if isinstance(model, str) else to_plain(MODELS.resolve(model))["name"]
    result = chosen_result(start, name)
    if not result.converged:
        warn("The calibration that this forecast starts from has not converged. Read its warnings.")
    if isinstance(model, str):
        return result, result.model
    return result, matching_model(model, result.settings["model"], result.best) or result.model


def inherited(result: Result, kind: Literal["priors", "fixed"], overridden: Container[str] = ()) -> dict[str, Json]:
    """The calibration's priors or fixed values, without those of its error model and those that are `overridden`."""
    return {
        name: setting
        for name, setting in result.settings[kind].items()
        if name not in overridden and not name.startswith("error_")
    }


def _calibrated_coordinates(
    result: Result, priors: dict[str, Prior], space: Space, particles: int, seed: int
) -> Float[np.ndarray, "particle parameter"]:
    """Draw search coordinates from the calibration's posterior or, if it has none, around its optimum."""
    posterior = posterior_draws(result)
    calibrated = {name: posterior[name] if posterior else np.array([result.best[name]]) for name in priors}
    for name, draws in calibrated.items():
        if draws.min() < priors[name].low or draws.max() > priors[name].high:
            raise InputError(
                f"The calibration has {name} from {draws.min():.4g} to {draws.max():.4g}, outside the prior that is "
                "now given. Widen the prior, or leave it out."
            )
    coordinates = space.coordinates(calibrated)
    rng = generator(raw_key(seed, CALIBRATION_STREAM))
    if posterior:
        # The draws are shuffled, and repeated if there are more particles than draws.
        return coordinates[np.resize(rng.permutation(len(coordinates)), particles)]
    optimum = coordinates.clip(-_MAX_COORDINATE, _MAX_COORDINATE)
    return optimum + rng.normal(0, _SPREAD_AROUND_OPTIMUM, (particles, len(priors)))


def calibrated_particles(
    result: Result, priors: dict[str, Prior], values: Float[np.ndarray, "particle parameter"], seed: int
) -> tuple[Float[np.ndarray, "particle parameter"], CalibrationPrior]:
    """Draw the calibrated parameters of the first particles from `result`.

    Args:
        result: the calibration.
        priors: the forecast's prior of each free parameter.
        values: particles that are spread over those priors. They keep the parameters that were not calibrated.
        seed: the forecast's seed.

    Returns:
        The particles' new values, and a factor of the prior that keeps them near the calibration when they are moved.
    """
    values = values.copy()
    mean = np.zeros(len(priors))
    precision = np.zeros((len(priors), len(priors)))
    shared_priors = {name: prior for name, prior in priors.items() if name in inherited(result, "priors")}
    if shared_priors:
        space = Space.of(shared_priors)
        coordinates = _calibrated_coordinates(result, shared_priors, space, len(values), seed)
        columns = [list(priors).index(name) for name in shared_priors]
        values[:, columns] = space.matrix(coordinates)
        mean[columns] = coordinates.mean(axis=0)
        covariance = _VARIANCE_INFLATION * np.cov(coordinates.T) + _MIN_SPREAD**2 * np.eye(len(columns))
        precision[np.ix_(columns, columns)] = np.linalg.inv(covariance)
    return values, CalibrationPrior(mean, precision)


def _record_without_excluded(result: Result) -> Catchment:
    """The calibration's record, with gaps for the flows that it was told to exclude."""
    data = result.data
    if "exclude" not in result.settings:
        return data
    return data.replace(flow=np.where(excluded_rows(data, result.settings["exclude"]), np.nan, flow_of(data)))


def with_lead_in(result: Result, data: Catchment, max_rows: int) -> Catchment:
    """Put up to `max_rows` of the calibration's record before `data`, and take over its area, latitude and unit.

    `data` is returned as it is if the calibration's record does not lead up to it, or seems to be of another river.
    """
    earlier = _record_without_excluded(result)
    if earlier.step != data.step:
        raise InputError(
            f"The calibration ran at steps of {show_step(earlier.step)}, and this record has {show_step(data.step)}. "
            "Give a record at the calibration's step (--step)."
        )
    # `start` is the row of the calibration's record at which `data` starts.
    start, misalignment = divmod(data.time[0] - earlier.time[0], earlier.step)
    shared_rows = min(len(earlier) - start, len(data))
    if misalignment or start < 0 or shared_rows < 0:
        return data
    if shared_rows:
        earlier_precip = earlier.precip[start : start + shared_rows]
        agrees = np.isclose(earlier_precip, data.precip[:shared_rows], atol=_SAME_PRECIP_MM)
        if np.mean(agrees) < _SAME_RIVER_SHARE:
            return data

    lead_in = earlier.isel(max(start - max_rows, 0), start) if start else None
    data = with_metadata_from(data, earlier)
    if lead_in is None or not set(data.series()) <= set(lead_in.series()):
        return data
    note = f"The rows from {show_time(lead_in.time[0])} to {show_time(lead_in.time[-1])} are the calibration's."
    series = {name: np.append(getattr(lead_in, name), values) for name, values in data.series().items()}
    return with_rows(data, lead_in.time.append(data.time), series, notes=(*data.notes, note))
