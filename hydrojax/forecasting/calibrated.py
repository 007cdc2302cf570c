"""What a forecast takes over from a calibration: its model, priors and draws, and the end of its record."""

from collections.abc import Mapping

import numpy as np

from hydrojax.data.catchment import Catchment
from hydrojax.data.internal import with_rows
from hydrojax.data.times import show_step, show_time
from hydrojax.data.window import excluded_rows
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, warn
from hydrojax.forecasting.record import described_as
from hydrojax.forecasting.setup import Guide
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS, matching_model
from hydrojax.priors import Prior, Space
from hydrojax.registry import to_plain
from hydrojax.results.fit import Fit
from hydrojax.results.internal import posterior_draws
from hydrojax.results.result import Result

# The guide has this many times the posterior's variance, since the forecast may see the same flows again.
_WIDENING = 4.0
# In search coordinates, where a uniform prior has a deviation of 1: the spread around an optimum, and the least.
_AROUND_OPTIMUM, _LEAST_SPREAD = 0.1, 0.01
# An optimum on a bound lies at infinity in those coordinates. It is moved in to here.
_FARTHEST_OPTIMUM = 3.0


def chosen_result(start: Result | Fit, name: str) -> Result:
    """The calibration in `start` of the model with this `name`."""
    results = list(start.results.values()) if isinstance(start, Fit) else [start]
    names = [result.settings["model"]["name"] for result in results]
    if name not in names:
        raise InputError(
            f"The calibration is of {' or '.join(names)}, not of {name}. Name that model, or start from another."
        )
    return results[names.index(name)]


def calibrated_model(start: Result | Fit, model: Model | str) -> tuple[Result, Model]:
    """The calibration of `model` in `start`, and the model with the options that it was calibrated with."""
    result = chosen_result(start, model if isinstance(model, str) else to_plain(MODELS.resolve(model))["name"])
    if not result.converged:
        warn("The calibration that this forecast starts from has not converged. Read its warnings.")
    own = None if isinstance(model, str) else matching_model(model, result.settings["model"], result.best)
    return result, own or result.model


def inherited(result: Result, kind: str, stated: Mapping[str, object]) -> dict:
    """The calibration's "priors" or "fixed" values of the model's own parameters, but for those now `stated`."""
    return {
        name: x for name, x in result.settings[kind].items() if name not in stated and not name.startswith("error_")
    }


def guided(result: Result, priors: dict[str, Prior], values: np.ndarray, seed: int) -> tuple[np.ndarray, Guide]:
    """The particles' `values` with the calibrated parameters drawn from `result`, and a guide that keeps them near."""
    names = [name for name in priors if name in inherited(result, "priors", {})]
    columns, source = [list(priors).index(name) for name in names], generator(raw_key(seed, 2))
    mean, precision, values = np.zeros(len(priors)), np.zeros((len(priors), len(priors))), values.copy()
    if not names:
        return values, Guide(mean, precision)
    space, posterior = Space.of({name: priors[name] for name in names}), posterior_draws(result)
    known = {name: posterior[name] if posterior else np.array([result.best[name]]) for name in names}
    for name, draws in known.items():
        if draws.min() < priors[name].low or draws.max() > priors[name].high:
            raise InputError(
                f"The calibration has {name} from {draws.min():.4g} to {draws.max():.4g}, outside the prior that is "
                "now given. Widen the prior, or leave it out."
            )
    z = space.coordinates(known)
    if posterior:
        z = z[np.resize(source.permutation(len(z)), len(values))]
    else:
        z = z.clip(-_FARTHEST_OPTIMUM, _FARTHEST_OPTIMUM) + source.normal(0, _AROUND_OPTIMUM, (len(values), len(names)))
    values[:, columns], mean[columns] = space.matrix(z), z.mean(axis=0)
    covariance = _WIDENING * np.cov(z.T) + _LEAST_SPREAD**2 * np.eye(len(names))
    precision[np.ix_(columns, columns)] = np.linalg.inv(covariance)
    return values, Guide(mean, precision)


def _without_excluded(result: Result) -> Catchment:
    """Its record, with gaps for the flows that the calibration was told to exclude."""
    data = result.data
    if "exclude" not in result.settings:
        return data
    return data.replace(flow=np.where(excluded_rows(data, result.settings["exclude"]), np.nan, data.flow))


def with_lead_in(result: Result, data: Catchment, most_rows: int) -> Catchment:
    """`data` after up to `most_rows` of the calibration's record, if that leads up to it, with its area and unit."""
    old = _without_excluded(result)
    if old.step != data.step:
        raise InputError(
            f"The calibration ran at steps of {show_step(old.step)}, and this record has {show_step(data.step)}. "
            "Give a record at the calibration's step (--step)."
        )
    start, off_step = divmod(data.time[0] - old.time[0], old.step)
    shared = min(len(old) - start, len(data))
    if off_step or start < 0 or shared < 0:
        return data
    if shared and np.mean(np.isclose(old.precip[start : start + shared], data.precip[:shared], atol=0.05)) < 0.8:
        return data  # It is another river.
    before = old.isel(max(start - most_rows, 0), start) if start else None
    data = described_as(data, old)
    if before is None or not set(data.series()) <= set(before.series()):
        return data
    note = f"The rows from {show_time(before.time[0])} to {show_time(before.time[-1])} are the calibration's."
    series = {name: np.append(getattr(before, name), x) for name, x in data.series().items()}
    return with_rows(data, before.time.append(data.time), series, notes=(*data.notes, note))
