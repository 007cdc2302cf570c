"""Flows for sets of parameters, with and without the noise of an error model."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hydrojax.data.catchment import Catchment
from hydrojax.data.window import Window
from hydrojax.engine.members import map_members, run_one
from hydrojax.engine.timeloop import common_length
from hydrojax.models.assembly import assemble, bind, forcing_of, state_shapes
from hydrojax.models.base import Model
from hydrojax.models.simulation import SharedRun, flow_alone, flow_and_state
from hydrojax.residuals.autoregressive import Autoregressive, fit_moments
from hydrojax.residuals.base import ErrorModel
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR
from hydrojax.residuals.transforms import parse_transform

# So many draws of a posterior stand for it, where its mean flow is needed.
REFERENCE_MEMBERS = 128


def _arrays(values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.asarray(value, dtype=float) for name, value in values.items()}


def _run(model: Model, data: Catchment, window: Window, values: Mapping[str, Any]) -> SharedRun:
    forcing = forcing_of(bind(model, data), data, window.start, window.stop)
    own = {p.name: values[p.name] for p in model.all_parameters}
    return SharedRun(model, data.dt, forcing, _arrays(own), {}, window.group)


def member_flows(
    model: Model, data: Catchment, window: Window, values: Mapping[str, Any], members: Mapping[str, Any]
) -> np.ndarray:
    """The scored flows `(members, time)`, where `members` replaces some of the `values`."""
    run = _run(model, data, window, values)
    return window.scored(map_members(flow_alone, run, (dict(members), {}), 32 * len(data)))


def single_flow(
    model: Model, data: Catchment, window: Window, values: Mapping[str, Any], state: dict | None = None
) -> tuple[np.ndarray, dict[str, Any]]:
    """The scored flow of one set of parameters, and a state that it reaches long after its start."""
    run, totals = _run(model, data, window, values), (window.stop - window.start) // window.group
    # The forcing repeats up to a common length, so that records of many lengths share one program.
    rows = common_length(totals * window.group) // window.group * window.group + window.group
    run = run._replace(forcing={name: np.resize(x, rows) for name, x in run.forcing.items()})
    # A state is always passed, with a flag, so that a restart needs no second compilation.
    given = state or {name: np.zeros(shape) for name, shape in state_shapes(model, data.dt).items()}
    flow, final = run_one(_restartable, run, (given, np.asarray(state is not None)))
    return window.scored(np.asarray(flow)), {name: np.asarray(value) for name, value in final.items()}


def _restartable(run: SharedRun, given: tuple[dict[str, Array], Array]) -> tuple[Array, dict[str, Array]]:
    member = assemble(run.model, run.values, run.dt)
    default = member.pack(member.state)
    return flow_and_state(run, ({}, {name: jnp.where(given[1], given[0][name], x) for name, x in default.items()}))


def shifted_flow(
    error_model: ErrorModel | None, values: Mapping[str, Any], flow: np.ndarray, signed: bool
) -> np.ndarray:
    """The flow with the mean of its error."""
    shifted = flow if error_model is None else error_model.shifted(values, flow)
    return shifted if signed or shifted is flow else np.maximum(shifted, 0.0)


def stand_in(transform: str) -> ErrorModel:
    """The error model for a score, which has none of its own."""
    return Autoregressive(parse_transform(transform), AR())


def fit_stand_in(observed: Observed, flow: np.ndarray) -> dict[str, Any] | None:
    """Gaussian AR(1) errors with the moments of the best run's residuals; None without observed flows."""
    if observed.mask.sum() < 3:
        return None
    transform = "none" if observed.values.min() < 0 else "boxcox:0.2"
    residuals = np.subtract(*map(parse_transform(transform).forward, (observed.flow, flow)))
    return {"transform": transform, "parameters": fit_moments(np.where(observed.mask, residuals, np.nan))}


def _diagnose(shared: tuple[ErrorModel, Observed], given: tuple[dict, Array]) -> tuple[Array, ...]:
    (error_model, observed), (p, flow) = shared, given
    residuals = error_model.residuals(p, observed, flow)
    return residuals, error_model.whitened(p, observed, residuals), error_model.spectrum(p, len(flow))


def residual_series(
    error_model: ErrorModel, values: Mapping[str, Any], observed: Observed, flow: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The residuals and the innovations (both NaN in gaps), and the spectrum that the error model expects."""
    residuals, innovations, spectrum = run_one(_diagnose, (error_model, observed), (_arrays(values), flow))
    return np.where(observed.mask, residuals, np.nan), np.asarray(innovations), np.asarray(spectrum)
