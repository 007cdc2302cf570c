"""Run a model over a record, for one set of parameters or for many."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from hydrojax.data.catchment import Catchment
from hydrojax.engine.hardware import use_precision
from hydrojax.engine.members import is_traced, run_members
from hydrojax.engine.timeloop import ROUTED, TRANSIT, flow_series, sweep
from hydrojax.errors import InputError, check_choice
from hydrojax.limits import check_memory
from hydrojax.models.assembly import Forcing, assemble, bind, check_conditions, forcing_of, state_shapes
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.models.snow import CemaNeige
from hydrojax.parameters import FIXED_ATTRIBUTE, resolve_values

_SNOWFALL = "mean_annual_snowfall"


class Simulation(NamedTuple):
    """Everything about a run. With many members, each array gains a leading `members` axis.

    Attributes:
        flow: mm per step.
        states: each store at the end of each step, `(time,)`, or `(time, n)` for a chain of n stores.
        fluxes: each flux, in mm per step.
        storage: all the water held at the end of each step, that in transit included.
        final_state: what `initial_state=` takes to continue the run. With CemaNeige it has the mean snowfall too.
    """

    flow: Float[Array, "*members time"]
    states: dict[str, Array]
    fluxes: dict[str, Array]
    storage: Float[Array, "*members time"]
    final_state: dict[str, Array]


class SharedRun(NamedTuple):
    """What all members of a run share."""

    model: Model
    dt: float
    forcing: Forcing
    values: dict[str, Any]
    state: dict[str, Any]
    group: int = 1


def flow_and_state(run: SharedRun, own: tuple[dict, dict]) -> tuple[Array, dict[str, Array]]:
    """The kernel of one member, whose own parameter values and packed states are `own`."""
    member = assemble(run.model, run.values | own[0], run.dt)
    state, flow = flow_series(member.dynamics, member.unpack(run.state | own[1]), run.forcing, run.group)
    return flow, member.pack(state)


def flow_alone(run: SharedRun, own: tuple[dict, dict]) -> Array:
    return flow_and_state(run, own)[0]


def _everything(run: SharedRun, own: tuple[dict, dict]) -> Simulation:
    member = assemble(run.model, run.values | own[0], run.dt)
    start = member.unpack(run.state | own[1])

    def watch(memory: None, row: None, state: dict, fluxes: dict) -> tuple[None, Any]:
        stores = {name: value for name, value in state.items() if not name.startswith(TRANSIT)}
        return memory, (stores, fluxes, member.storage(stores))

    final, _, (states, fluxes, storage) = sweep(member.dynamics, start, run.forcing, watch)
    for name in member.dynamics.lags:
        storage += start[TRANSIT + name].sum() + jnp.cumsum(fluxes[name] - fluxes[ROUTED + name])
    return Simulation(fluxes["flow"], member.pack(states), fluxes, storage, member.pack(final))


def _split_state(
    model: Model, dt: float, given: Mapping[str, Any], members: int | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The states that all members share, and those given member by member."""
    shapes = state_shapes(model, dt)
    shared, own = {}, {}
    for name, value in given.items():
        check_choice("state", name, shapes)
        value = jnp.asarray(value, dtype=float) if is_traced(value) else np.asarray(value, dtype=float)
        if not is_traced(value) and not np.isfinite(value).all():
            raise InputError(f"The initial state {name} is not finite. Give its content in mm.")
        if value.shape == shapes[name]:
            shared[name] = value
        elif value.shape == (members or len(np.atleast_1d(value)), *shapes[name]):
            own[name], members = value, len(value)
        else:
            raise InputError(
                f"The initial state {name} has shape {value.shape}. Give shape {shapes[name]}, after an axis "
                "of members if it differs between them. It must come from the same model, options and step."
            )
    return shared, own


def _bound(model: Model, data: Catchment, state: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    """The `model` ready for `data`, with any mean snowfall that the `state` brings; and the rest of the state."""
    bound = bind(model, data)
    if isinstance(model.snow, CemaNeige) and _SNOWFALL in state:
        snowfall = state.pop(_SNOWFALL)
        snowfall = (snowfall if is_traced(snowfall) else np.asarray(snowfall, dtype=float)).ravel()[:1].reshape(())
        if model.snow.mean_annual_snowfall is None:
            bound = eqx.tree_at(lambda own: own.snow.mean_annual_snowfall, bound, snowfall)
    return bound, state


def _values_of(posterior: xr.Dataset | xr.DataTree) -> dict[str, np.ndarray | float]:
    """The draws of each parameter, with one chain after another, and the values of those that were fixed."""
    draws = {str(name): values for name, values in posterior.data_vars.items()}
    if {"chain", "draw"} <= set(posterior.dims):
        draws = {name: values.stack(member=("chain", "draw")) for name, values in draws.items()}
    return json.loads(posterior.attrs.get(FIXED_ATTRIBUTE, "{}")) | {name: x.values for name, x in draws.items()}


def simulate(
    model: Model | str,
    params: Mapping[str, Any] | xr.Dataset,
    data: Catchment,
    *,
    initial_state: Mapping[str, Any] | None = None,
    return_state: bool = False,
    details: bool = False,
    precision: str = "float64",
) -> Any:
    """Flow in mm per step, of shape `(time,)` or `(members, time)`. Works under `jit`, `grad` and `vmap`.

    Args:
        params: each a number or an array of shape `(members,)`. Those of an error model (`error_*`)
            are ignored, so a result's `best` can be passed as it is. So can its `posterior`, whose chains then
            follow one another.
        initial_state: some or all of the states, in place of the model's defaults.
        return_state: return `(flow, final_state)`.
        details: return a `Simulation`, with every state and flux.
        precision: `"float32"` halves the memory, and suits large ensembles on a GPU.
    """
    model, initial_state = _bound(MODELS.resolve(model), data, dict(initial_state or {}))
    if isinstance(params, xr.Dataset | xr.DataTree):
        params = _values_of(params)
    if hasattr(params, "keys"):
        params = {name: params[name] for name in list(params.keys()) if not str(name).startswith("error_")}
    with use_precision(precision):
        shared, own = resolve_values(model.all_parameters, params)
        check_conditions(model, shared | own, data.dt)
        members = next((len(value) for value in own.values()), None)
        states = _split_state(model, data.dt, initial_state, members) if initial_state else ({}, {})
        count = max((len(x) for x in jax.tree.leaves((own, states[1]))), default=1)
        member_bytes = 8 * len(data) * (32 if details else 1)
        check_memory(
            f"Simulating {count:,} members over {len(data):,} steps",
            3 * count * member_bytes,
            "Run fewer members at a time, or use Problem.evaluate, which stores no series.",
        )
        kernel = _everything if details else flow_and_state if return_state else flow_alone
        run = SharedRun(model, data.dt, forcing_of(model, data), shared, states[0])
        found = run_members(kernel, run, (own, states[1]), 4 * member_bytes)
    if isinstance(model.snow, CemaNeige) and (details or return_state):
        final_state = found.final_state if details else found[1]
        members_shape = np.shape(found[0])[:-1]
        final_state[_SNOWFALL] = model.snow.mean_annual_snowfall + np.zeros(members_shape)
    return found
