"""Run a model over a record, for one set of parameters or for many.

Each set is a *member*. A *kernel* is the function that runs one member, given what all members share and what is its
own. The engine compiles it, and repeats it over the members.
"""

import json
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from hydrojax.annotations import AnyArray
from hydrojax.data.catchment import Catchment
from hydrojax.engine.dynamics import ROUTED, TRANSIT
from hydrojax.engine.hardware import use_precision
from hydrojax.engine.members import run_members
from hydrojax.engine.timeloop import flow_series, run_dynamics
from hydrojax.engine.trees import is_traced
from hydrojax.errors import InputError, check_choice
from hydrojax.limits import check_memory
from hydrojax.models.assembly import (
    Forcing,
    Member,
    PackedState,
    assemble,
    bind,
    check_conditions,
    forcing_of,
    state_shapes,
)
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS
from hydrojax.models.snow import CemaNeige
from hydrojax.models.values import Fluxes, Number, State
from hydrojax.parameters import FIXED_ATTRIBUTE, resolve_values

# What one member does not share with the others: its parameter values, and its packed initial states.
OwnInputs: TypeAlias = tuple[Mapping[str, AnyArray], Mapping[str, AnyArray]]
# Parameter values as a user gives them: by name, or as a posterior.
GivenParameters: TypeAlias = Mapping[str, ArrayLike] | xr.Dataset | xr.DataTree

# The entry of a final state that carries CemaNeige's mean snowfall to the next run.
_SNOWFALL = "mean_annual_snowfall"

# The memory of a run is estimated from the size of one member's results. With details they hold about so many series.
_BYTES_PER_NUMBER = 8
_SERIES_WITH_DETAILS = 32
# All members together need so many times their results, and one that is running needs so many times its own.
_COPIES_IN_ALL = 3
_COPIES_WHILE_RUNNING = 4


class Simulation(NamedTuple):
    """The flow, the states and the fluxes of a run, as `simulate(..., details=True)` returns them.

    With many members, each array gains a leading `members` axis. Each model's docstring names its states and fluxes.

    Attributes:
        flow: the flow in mm per step, of shape `(time,)`.
        states: each store at the end of each step by name, of shape `(time,)`, or `(time, n)` for a chain of n stores.
        fluxes: each flux by name, in mm per step and of shape `(time,)`. A snow routine adds `liquid_water`, which is
            its rain plus melt.
        storage: all the water that is held at the end of each step, that in transit included, in mm and of shape
            `(time,)`.
        final_state: what `initial_state=` takes to continue the run. It has the water in transit in each unit
            hydrograph, and with CemaNeige the mean snowfall too.

    Example:
        >>> params = {"x1": 350, "x2": 0, "x3": 90, "x4": 1.7}
        >>> run = hj.simulate("gr4j", params, river, details=True)
        >>> sorted(run.states)
        ['production', 'routing']
    """

    flow: Float[Array, "*members time"]
    states: dict[str, Array]
    fluxes: dict[str, Float[Array, "*members time"]]
    storage: Float[Array, "*members time"]
    final_state: dict[str, Array]


class SharedRun(NamedTuple):
    """What all members of a run share.

    Attributes:
        model: the model, as `bind` returns it.
        dt: the length of a step, in days.
        forcing: the series that the model reads.
        values: the values of the parameters that are the same for all members.
        state: the packed initial states that are the same for all members. Any that are missing take their default.
        group: the number of steps over which each returned flow is summed.
    """

    model: Model
    dt: float
    forcing: Forcing
    values: Mapping[str, Float[AnyArray, ""] | float]
    state: Mapping[str, AnyArray]
    group: int = 1


def _member_and_start(run: SharedRun, own: OwnInputs) -> tuple[Member, State]:
    """Put the shared and the `own` inputs together into a member and its initial state."""
    own_values, own_state = own
    member = assemble(run.model, {**run.values, **own_values}, run.dt)
    return member, member.unpack({**run.state, **own_state})


def flow_and_state(run: SharedRun, own: OwnInputs) -> tuple[Float[Array, " time"], PackedState]:
    """The kernel that returns a member's flow and its final state."""
    member, start = _member_and_start(run, own)
    final_state, flow = flow_series(member.dynamics, start, run.forcing, run.group)
    return flow, member.pack(final_state)


def flow_alone(run: SharedRun, own: OwnInputs) -> Float[Array, " time"]:
    """The kernel that returns only a member's flow."""
    flow, _ = flow_and_state(run, own)
    return flow


def _flow_with_details(run: SharedRun, own: OwnInputs) -> Simulation:
    """The kernel that returns every state and flux of a member."""
    member, start = _member_and_start(run, own)

    def record_step(memory: None, row: None, state: State, fluxes: Fluxes) -> tuple[None, tuple[State, Fluxes, Number]]:
        """Hand `sweep` what it should keep of each step. Nothing is remembered from one step to the next."""
        stores = {name: value for name, value in state.items() if not name.startswith(TRANSIT)}
        return memory, (stores, fluxes, member.storage(stores))

    final_state, _, (states, fluxes, storage) = run_dynamics(member.dynamics, start, run.forcing, record_step)
    # A unit hydrograph holds what it began with, plus all that has entered it and not yet left.
    for name in member.dynamics.lags:
        storage += start[TRANSIT + name].sum() + jnp.cumsum(fluxes[name] - fluxes[ROUTED + name])
    return Simulation(fluxes["flow"], member.pack(states), fluxes, storage, member.pack(final_state))


def _split_state(
    model: Model, dt: float, given: Mapping[str, ArrayLike], members: int | None
) -> tuple[dict[str, AnyArray], dict[str, AnyArray]]:
    """Check initial states, and return those that all members share and those that are given member by member.

    `members` is the number of parameter sets. If it is None, the first state with an axis of members sets it.
    """
    shared: dict[str, AnyArray] = {}
    own: dict[str, AnyArray] = {}
    if not given:  # Then the model need not be traced for its shapes.
        return shared, own
    shapes = state_shapes(model, dt)
    for name, content in given.items():
        check_choice("state", name, shapes)
        content = jnp.asarray(content, dtype=float) if is_traced(content) else np.asarray(content, dtype=float)
        if not is_traced(content) and not np.isfinite(content).all():
            raise InputError(f"The initial state {name} is not finite. Give its content in mm.")
        if content.shape == shapes[name]:
            shared[name] = content
        elif content.shape == (members or len(np.atleast_1d(content)), *shapes[name]):
            own[name] = content
            members = len(content)
        else:
            raise InputError(
                f"The initial state {name} has shape {content.shape}. Give shape {shapes[name]}, after an axis "
                "of members if it differs between them. It must come from the same model, options and step."
            )
    return shared, own


def _bind_with_state(model: Model, data: Catchment, state: dict[str, ArrayLike]) -> tuple[Model, dict[str, ArrayLike]]:
    """Make `model` ready for `data`, with any mean snowfall that an initial `state` brings from an earlier run.

    Returns:
        The model, and the state without that entry.
    """
    bound = bind(model, data)
    if not isinstance(model.snow, CemaNeige) or _SNOWFALL not in state:
        return bound, state
    given = state[_SNOWFALL]
    of_each_member = jnp.asarray(given) if is_traced(given) else np.asarray(given, dtype=float)
    snowfall = of_each_member.ravel()[:1].reshape(())  # All members have the same.
    if model.snow.mean_annual_snowfall is None:  # One that the user gave the routine itself comes first.
        bound = eqx.tree_at(lambda model: model.snow.mean_annual_snowfall, bound, snowfall)
    return bound, {name: content for name, content in state.items() if name != _SNOWFALL}


def _values_of_posterior(posterior: xr.Dataset | xr.DataTree) -> dict[str, ArrayLike]:
    """The draws of each parameter, with one chain after another, and the values of those that were fixed."""
    draws = {str(name): variable for name, variable in posterior.data_vars.items()}
    if {"chain", "draw"} <= set(posterior.dims):
        draws = {name: variable.stack(member=("chain", "draw")) for name, variable in draws.items()}
    fixed = json.loads(posterior.attrs.get(FIXED_ATTRIBUTE, "{}"))
    return fixed | {name: variable.values for name, variable in draws.items()}


def _values_for_model(params: GivenParameters) -> Mapping[str, ArrayLike]:
    """The parameter values by name, without those of an error model."""
    if isinstance(params, xr.Dataset | xr.DataTree):
        params = _values_of_posterior(params)
    if not hasattr(params, "keys"):
        return params  # `resolve_values` refuses it, and says what to give.
    names = list(params.keys())  # A pandas series has keys too, but iterates over its values.
    return {name: params[name] for name in names if not str(name).startswith("error_")}


# For type checkers: what `simulate` returns depends on `return_state` and `details`.
@overload
def simulate(
    model: Model | str,
    params: GivenParameters,
    data: Catchment,
    *,
    initial_state: Mapping[str, ArrayLike] | None = None,
    return_state: Literal[False] = False,
    details: Literal[False] = False,
    precision: str = "float64",
) -> Float[AnyArray, "*members time"]: ...


@overload
def simulate(
    model: Model | str,
    params: GivenParameters,
    data: Catchment,
    *,
    initial_state: Mapping[str, ArrayLike] | None = None,
    return_state: Literal[True],
    details: Literal[False] = False,
    precision: str = "float64",
) -> tuple[Float[AnyArray, "*members time"], dict[str, AnyArray]]: ...


@overload
def simulate(
    model: Model | str,
    params: GivenParameters,
    data: Catchment,
    *,
    initial_state: Mapping[str, ArrayLike] | None = None,
    return_state: bool = False,
    details: Literal[True],
    precision: str = "float64",
) -> Simulation: ...


@overload
def simulate(
    model: Model | str,
    params: GivenParameters,
    data: Catchment,
    *,
    initial_state: Mapping[str, ArrayLike] | None = None,
    return_state: Literal[False] = False,
    details: bool,
    precision: str = "float64",
) -> Float[AnyArray, "*members time"] | Simulation: ...


def simulate(
    model: Model | str,
    params: GivenParameters,
    data: Catchment,
    *,
    initial_state: Mapping[str, ArrayLike] | None = None,
    return_state: bool = False,
    details: bool = False,
    precision: str = "float64",
) -> Float[AnyArray, "*members time"] | tuple[Float[AnyArray, "*members time"], dict[str, AnyArray]] | Simulation:
    """Run a model over a whole record, for one set of parameters or for many at once.

    No warm-up is left out. The results are NumPy arrays. The function also works under JAX's `jit`, `grad` and `vmap`.

    Args:
        model: a model, or the name of a built-in one such as `"gr4j"`.
        params: the value of each parameter by name, as a number or an array of shape `(members,)`. Parameters that are
            fixed by default may be left out. Those of an error model (`error_*`) are ignored, so a result's `best` can
            be passed as it is. So can its `posterior`, whose chains then follow one another.
        data: the record, with the forcing that the model needs. It need not have flow.
        initial_state: some or all of the states by name, in place of the model's defaults. Each may have a leading
            axis of members. The final state of an earlier run continues that run exactly.
        return_state: whether to return the final state too. The default is False.
        details: whether to return a `Simulation`, with every state and flux. The default is False.
        precision: `"float64"`, the default, or `"float32"`, which halves the memory and suits large ensembles on a GPU.

    Returns:
        The flow in mm per step, of shape `(time,)` or `(members, time)`. With `return_state` it is the pair
        `(flow, final_state)`, and with `details` a `Simulation`.

    Raises:
        InputError: if the record lacks forcing that the model needs, or a parameter or state is unknown or impossible.

    Example:
        >>> params = {"x1": 350, "x2": 0, "x3": 90, "x4": 1.7}
        >>> hj.simulate("gr4j", params, river).shape
        (1095,)
        >>> hj.simulate("gr4j", params | {"x1": [100, 350, 900]}, river).shape
        (3, 1095)
    """
    model, given_state = _bind_with_state(MODELS.resolve(model), data, dict(initial_state or {}))
    given_values = _values_for_model(params)
    with use_precision(precision):
        shared_values, own_values = resolve_values(model.all_parameters, given_values)
        check_conditions(model, shared_values | own_values, data.dt)
        parameter_sets = next((len(values) for values in own_values.values()), None)
        shared_state, own_state = _split_state(model, data.dt, given_state, parameter_sets)
        own = (own_values, own_state)

        members = max((len(values) for values in jax.tree.leaves(own)), default=1)
        member_bytes = _BYTES_PER_NUMBER * len(data) * (_SERIES_WITH_DETAILS if details else 1)
        check_memory(
            f"Simulating {members:,} members over {len(data):,} steps",
            _COPIES_IN_ALL * members * member_bytes,
            "Run fewer members at a time, or use Problem.evaluate, which stores no series.",
        )

        run = SharedRun(model, data.dt, forcing_of(model, data), shared_values, shared_state)
        working_bytes = _COPIES_WHILE_RUNNING * member_bytes
        if details:
            simulation = run_members(_flow_with_details, run, own, working_bytes)
            flow, final_state = simulation.flow, simulation.final_state
        elif return_state:
            flow, final_state = run_members(flow_and_state, run, own, working_bytes)
        else:
            return run_members(flow_alone, run, own, working_bytes)

    if isinstance(model.snow, CemaNeige):
        assert model.snow.mean_annual_snowfall is not None
        for_each_member = np.zeros(np.shape(flow)[:-1])
        final_state[_SNOWFALL] = model.snow.mean_annual_snowfall + for_each_member
    return simulation if details else (flow, final_state)
