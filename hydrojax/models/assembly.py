"""Join a model, its snow routine and a record into the equations that the engine runs.

A *member* is a model with one set of parameter values. Its state is *packed* outside the time loop: each store is then
one array, where a model's step sees a tuple of numbers for a chain of tanks.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar, Shaped

from hydrojax.annotations import AnyArray
from hydrojax.data.catchment import Catchment
from hydrojax.data.checks import VARIABLES
from hydrojax.engine.dynamics import TRANSIT, Dynamics
from hydrojax.engine.members import shapes_of
from hydrojax.engine.trees import as_floats, is_traced
from hydrojax.errors import InputError, check_choice
from hydrojax.models.base import Model
from hydrojax.models.values import Fluxes, Number, State, Values
from hydrojax.parameters import Parameter
from hydrojax.registry import name_of

# The series that a model reads, under the names of its `needs`.
Forcing: TypeAlias = Mapping[str, Shaped[AnyArray, " time"]]
# A state in which each store is one array. The tanks of a chain, or the ordinates in transit, are along its last axis.
PackedState: TypeAlias = dict[str, Array]

# The forcing that is taken from the dates of a record, and not from its series.
_CALENDAR_FORCING = ("month", "day_of_year")
_REMEDY_FOR_MISSING = {
    "pet": "Add a PET column, or a temperature column and the latitude (--latitude) to estimate it from; or choose a "
    "model that needs none, such as two_reservoirs.",
    "temp": "Add a temperature column in °C, or choose a model without snow.",
}


def _needed_forcing(model: Model) -> list[str]:
    """The names of all that a model and its snow routine read. Precipitation is always among them."""
    needed = {*model.needs, "precip"}
    if model.snow:
        needed.add("temp")
    return sorted(needed)


def bind(model: Model, data: Catchment) -> Model:
    """Check that `model` can run on `data`, and return it ready to do so.

    Options that default to a figure of the record, such as CemaNeige's mean snowfall, are then settled.
    """
    if not isinstance(data, Catchment):
        raise InputError(f"data is a {type(data).__name__}, not a Catchment. Pass it through hydrojax.read.")
    declared = model.all_parameters
    are_parameters = all(isinstance(parameter, Parameter) for parameter in declared)
    if not are_parameters or len({parameter.name for parameter in declared}) < len(declared):
        raise InputError(f"{name_of(model)} must declare `parameters` as Parameter objects with distinct names.")
    for name in _needed_forcing(model):
        check_choice("forcing", name, ("precip", "pet", "temp", *_CALENDAR_FORCING))
        if name in VARIABLES and getattr(data, name) is None:
            remedy = _REMEDY_FOR_MISSING[name]
            raise InputError(f"{name_of(model)} needs {VARIABLES[name]} ({name}), which the record lacks. {remedy}")
    model.check(data)
    if not model.snow:
        return model
    return eqx.tree_at(lambda model: model.snow, model, model.snow.for_record(data))


def forcing_of(
    model: Model, data: Catchment, start: int = 0, stop: int | None = None
) -> dict[str, Shaped[np.ndarray, " time"]]:
    """The series that `model` reads, over the rows `start:stop` of a record."""
    forcing = {}
    for name in _needed_forcing(model):
        source = data.time if name in _CALENDAR_FORCING else data
        forcing[name] = np.asarray(getattr(source, name)[start:stop])
    return forcing


def padded_forcing(forcing: Forcing, rows: int) -> dict[str, Shaped[np.ndarray, " time"]]:
    """The `forcing` with so many more `rows`. They repeat its last values, since a model may not take zeros."""
    return {name: np.pad(series, (0, rows), mode="edge") for name, series in forcing.items()}


def check_conditions(model: Model, values: Mapping[str, Float[AnyArray, "*member"] | float], dt: float) -> None:
    """Refuse parameter values that break a condition of the model. Traced values pass, since they cannot be read."""
    if is_traced(values):
        return
    for condition, holds in model.conditions(Values({**values, "dt": dt})).items():
        if not np.all(holds):
            raise InputError(f"{name_of(model)} requires {condition}. Give parameters for which that holds.")


class Member(NamedTuple):
    """A model with one set of parameter values, ready to be run.

    Attributes:
        model: the model, with any snow routine.
        p: the parameters, the constants and `dt`.
        dynamics: the step, the unit hydrographs and the outlet, with `p` filled in.
        state: the default initial state: the model's stores, the snow, and empty unit hydrographs.
    """

    model: Model
    p: Values
    dynamics: Dynamics
    state: State

    def admissible(self) -> Bool[Array, ""]:
        """Whether the parameters are finite and meet the model's conditions.

        Traced values have passed no check, and a threshold in the model could turn a NaN into an ordinary flow.
        """
        total = sum(getattr(self.p, parameter.name) for parameter in self.model.all_parameters)
        are_finite = jnp.isfinite(total)
        return jnp.all(jnp.array([are_finite, *self.model.conditions(self.p).values()]))

    def storage(self, state: State) -> Number:
        """The water in the stores and the snow, in mm. That in transit in the unit hydrographs is left out."""
        own_stores = {name: state[name] for name in self.model.initial_state(self.p)}
        water = self.model.storage(self.p, own_stores)
        if self.model.snow:
            return water + self.model.snow.storage(state)
        return water

    def pack(self, state: State) -> PackedState:
        """Make each store one array, with the entries of a tuple along its last axis."""
        return {name: jnp.stack(store, axis=-1) if isinstance(store, tuple) else store for name, store in state.items()}

    def unpack(self, packed: Mapping[str, AnyArray]) -> State:
        """Undo `pack`. Stores that are left out take their default initial content."""
        state = dict(self.state)
        for name, store in as_floats(dict(packed)).items():
            is_chain = isinstance(self.state[name], tuple)
            state[name] = tuple(jnp.unstack(store)) if is_chain else store
        return state


def _checked_step(model: Model, returned: tuple[State, Fluxes], state: State, needs_flow: bool) -> tuple[State, Fluxes]:
    """Refuse what a user's `step` has `returned` unless it is the changes to `state` and the fluxes."""
    is_pair = isinstance(returned, tuple) and len(returned) == 2
    if not (is_pair and all(isinstance(part, dict) for part in returned)):
        raise InputError(f"{name_of(model)}.step must return two dicts: the new states, and the fluxes.")
    stores, fluxes = returned
    if undeclared := set(stores) - set(state):
        raise InputError(f"{name_of(model)}.step returns the states {undeclared}. Add them to initial_state.")
    if needs_flow and "flow" not in fluxes:
        raise InputError(f"{name_of(model)}.step returns no flux named 'flow'. Add it, in mm per step.")
    return stores, fluxes


def _with_constants(model: Model, values: Mapping[str, Float[AnyArray, ""] | float], dt: float) -> Values:
    """The `p` of a model: its parameters, `dt`, and the constants that it and its snow routine derive from those."""
    parameters = as_floats({parameter.name: values[parameter.name] for parameter in model.all_parameters})
    given = parameters | {"dt": dt}
    known = given | model.constants(Values(given))
    if model.snow:
        known |= model.snow.constants(Values(given))
    return Values(known)


def assemble(model: Model, values: Mapping[str, Float[AnyArray, ""] | float], dt: float) -> Member:
    """Build the member of `model` that has the parameter `values`, for steps of `dt` days.

    Each value is one number. Those that are not parameters of the model, such as an error model's, are ignored.
    """
    snow = model.snow
    p = _with_constants(model, values, dt)
    hydrographs = as_floats(model.unit_hydrographs(p))
    initial = model.initial_state(p)
    initial = initial | {TRANSIT + name: jnp.zeros_like(ordinates) for name, ordinates in hydrographs.items()}
    if snow:
        if "snow" in initial:
            raise InputError(f"{name_of(model)} has a state named 'snow'. Rename it, or leave out the snow routine.")
        initial |= snow.initial_state()

    def step_of_model(state: State, now: Mapping[str, Scalar]) -> tuple[State, Fluxes]:
        returned = model.step(p, dict(state), Values(now, declared_in="needs"))
        return _checked_step(model, returned, state, needs_flow=not hydrographs)

    def step(state: State, now: Mapping[str, Scalar]) -> tuple[State, Fluxes]:
        if not snow:
            return step_of_model(state, now)
        snowpack, liquid_water = snow.step(p, state, Values(now))
        stores, fluxes = step_of_model(state, {**now, "precip": liquid_water})
        return stores | snowpack, fluxes | {"liquid_water": liquid_water}

    def outlet(state: State, fluxes: Fluxes) -> tuple[State, Fluxes]:
        return model.outlet(p, state, fluxes)

    return Member(model, p, Dynamics(step, hydrographs, outlet), as_floats(initial))


def _any_packed_state(model_and_dt: tuple[Model, float], _: None) -> PackedState:
    """The initial state for arbitrary parameter values. Only its shapes are read, which are the same for all."""
    model, dt = model_and_dt
    member = assemble(model, {parameter.name: parameter.high for parameter in model.all_parameters}, dt)
    return member.pack(member.state)


def state_shapes(model: Model, dt: float) -> dict[str, tuple[int, ...]]:
    """The shape of each packed store of one member, for steps of `dt` days."""
    return shapes_of(_any_packed_state, (model, dt))


def lag_lengths(model: Model, dt: float) -> list[int]:
    """The number of ordinates of each unit hydrograph, for steps of `dt` days."""
    if type(model).unit_hydrographs is Model.unit_hydrographs:  # It has none, and need not be traced to find that.
        return []
    return [shape[0] for name, shape in state_shapes(model, dt).items() if name.startswith(TRANSIT)]


def effort_of(model: Model, p: Values) -> Float[AnyArray, "*member"] | None:
    """A figure for each member that rises with its work, so that like members can share a block; or None."""
    return model._effort(p)
