"""Run a model over a window for given parameters, and relate its flow to a model of its errors."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias, TypedDict

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray
from hydrojax.data.catchment import Catchment
from hydrojax.data.window import Window
from hydrojax.engine.lengths import common_length
from hydrojax.engine.members import map_members, run_one
from hydrojax.models.assembly import assemble, bind, forcing_of, state_shapes
from hydrojax.models.base import Model
from hydrojax.models.simulation import SharedRun, flow_alone, flow_and_state
from hydrojax.residuals.autoregressive import Autoregressive, fit_moments
from hydrojax.residuals.base import ErrorModel
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectra import AR
from hydrojax.residuals.transforms import parse_transform

# By name, the value of a parameter in each of several sets.
ParameterDraws: TypeAlias = dict[str, Float[np.ndarray, " member"]]

# Where the mean flow of a posterior is needed, it is taken over this many of its draws.
REFERENCE_MEMBERS = 128

# The working memory of one member's run, for each step of the record.
_BYTES_PER_STEP = 32
_FEWEST_FLOWS_FOR_A_STAND_IN = 3


class SingleRun(NamedTuple):
    """The run of one set of parameters.

    Attributes:
        flow: the flow of the scored steps, in mm per step.
        final_state: the stores long after the start, by name. The run goes on past the window's end with repeated
            forcing, so they belong to no particular date.
    """

    flow: Float[np.ndarray, " time"]
    final_state: dict[str, np.ndarray]


class StandInErrors(TypedDict):
    """Gaussian AR(1) errors that give rough bands to a calibration on a score, which has no error model of its own.

    Attributes:
        transform: the name of the transform of the flows, on whose scale the errors are added.
        parameters: the values of `error_mu`, `error_rho` and `error_sigma`.
    """

    transform: str
    parameters: dict[str, float]


class ResidualSeries(NamedTuple):
    """The errors of one run, as an error model sees them.

    Attributes:
        residuals: on the error model's scale, with NaN in the gaps.
        innovations: what is left of them without their correlation, with NaN in the gaps.
        spectrum: the power spectrum that the error model expects of the residuals.
    """

    residuals: Float[np.ndarray, " time"]
    innovations: Float[np.ndarray, " time"]
    spectrum: Float[np.ndarray, " frequency"]


def joined_chains(posterior: xr.Dataset) -> ParameterDraws:
    """List each parameter's draws along one axis, chain after chain."""
    return {str(name): draws.values.ravel() for name, draws in posterior.items()}


def _as_arrays(values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """Turn numbers into arrays, which a compiled program takes as arguments instead of compiling them in."""
    return {name: np.asarray(value, dtype=float) for name, value in values.items()}


def _shared_run(model: Model, data: Catchment, window: Window, values: Mapping[str, ArrayLike]) -> SharedRun:
    """Gather the forcing of the window, and those of the `values` that belong to the model and not to its errors."""
    forcing = forcing_of(bind(model, data), data, window.start, window.stop)
    model_values = {parameter.name: values[parameter.name] for parameter in model.all_parameters}
    return SharedRun(model, data.dt, forcing, _as_arrays(model_values), {}, window.group)


def member_flows(
    model: Model, data: Catchment, window: Window, values: Mapping[str, ArrayLike], members: Mapping[str, AnyArray]
) -> Float[np.ndarray, "member time"]:
    """Run many sets of parameters, and give the flows of the scored steps in mm per step.

    Args:
        model: the model to run.
        data: the record that has the forcing.
        window: the steps to run and to score.
        values: a value for every parameter of the model.
        members: for the parameters that differ between the sets, each set's value, which replaces that in `values`.
    """
    run = _shared_run(model, data, window, values)
    flows = map_members(flow_alone, run, (dict(members), {}), _BYTES_PER_STEP * len(data))
    return window.scored(np.asarray(flows))


def _run_from_either_state(
    run: SharedRun, start: tuple[Mapping[str, AnyArray], Bool[AnyArray, ""]]
) -> tuple[Float[Array, " time"], dict[str, Array]]:
    """Run from the state in `start` if the flag beside it is set, and otherwise from the model's own initial state."""
    given_state, use_given = start
    member = assemble(run.model, run.values, run.dt)
    default_state = member.pack(member.state)
    state = {name: jnp.where(use_given, given_state[name], default) for name, default in default_state.items()}
    return flow_and_state(run, ({}, state))


def single_flow(
    model: Model,
    data: Catchment,
    window: Window,
    values: Mapping[str, ArrayLike],
    state: Mapping[str, np.ndarray] | None = None,
) -> SingleRun:
    """Run one set of parameter `values`, from the model's own initial state or from the `state` of an earlier run."""
    run = _shared_run(model, data, window, values)
    # The forcing repeats up to a common length, so that records of many lengths share one program.
    totals = (window.stop - window.start) // window.group
    padded_totals = common_length(totals * window.group) // window.group + 1
    forcing = {name: np.resize(series, padded_totals * window.group) for name, series in run.forcing.items()}
    # A state is always passed, with a flag, so that a restart needs no second compilation.
    given_state = state or {name: np.zeros(shape) for name, shape in state_shapes(model, data.dt).items()}
    start = (given_state, np.asarray(state is not None))
    flow, final_state = run_one(_run_from_either_state, run._replace(forcing=forcing), start)
    return SingleRun(window.scored(np.asarray(flow)), {name: np.asarray(store) for name, store in final_state.items()})


def shifted_flow(
    error_model: ErrorModel | None, values: Mapping[str, float], flow: Float[np.ndarray, " time"], signed: bool
) -> Float[np.ndarray, " time"]:
    """Add the mean of the errors to a simulated flow. Unless flows are `signed`, a shifted flow stops at zero."""
    if error_model is None:
        return flow
    shifted = error_model.shifted(values, flow)
    if shifted is flow:  # The errors have no mean.
        return flow
    return np.asarray(shifted) if signed else np.maximum(shifted, 0.0)


def stand_in_error_model(stand_in: StandInErrors) -> ErrorModel:
    """Build the error model that takes the parameters of `stand_in`."""
    return Autoregressive(parse_transform(stand_in["transform"]), AR())


def fit_stand_in(observed: Observed, flow: Float[np.ndarray, " time"]) -> StandInErrors | None:
    """Fit Gaussian AR(1) errors to the moments of the best run's residuals, or give None if too few flows are observed.

    The residuals are those of Box-Cox transformed flows, unless the record has negative flows.
    """
    if observed.mask.sum() < _FEWEST_FLOWS_FOR_A_STAND_IN:
        return None
    transform_name = "none" if observed.values.min() < 0 else "boxcox:0.2"
    transform = parse_transform(transform_name)
    residuals = np.subtract(transform.forward(observed.flow), transform.forward(flow))
    return StandInErrors(transform=transform_name, parameters=fit_moments(np.where(observed.mask, residuals, np.nan)))


def _traced_residual_series(
    shared: tuple[ErrorModel, Observed], run: tuple[Mapping[str, AnyArray], Float[Array, " time"]]
) -> tuple[Float[Array, " time"], Float[Array, " time"], Float[Array, " frequency"]]:
    """Compute the fields of `ResidualSeries` in one program. Here the residuals are 0 in the gaps."""
    error_model, observed = shared
    values, flow = run
    residuals = error_model.residuals(values, observed, flow)
    return residuals, error_model.whitened(values, observed, residuals), error_model.spectrum(values, len(flow))


def residual_series(
    error_model: ErrorModel, values: Mapping[str, ArrayLike], observed: Observed, flow: Float[np.ndarray, " time"]
) -> ResidualSeries:
    """Find the residuals of a simulated `flow` and their innovations, for an error model with these `values`."""
    run = (_as_arrays(values), flow)
    residuals, innovations, spectrum = run_one(_traced_residual_series, (error_model, observed), run)
    return ResidualSeries(np.where(observed.mask, residuals, np.nan), np.asarray(innovations), np.asarray(spectrum))
