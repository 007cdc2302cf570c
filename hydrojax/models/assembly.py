"""Join a model, its snow routine and a record into the equations that the engine runs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from hydrojax.annotations import AnyArray
from hydrojax.data.catchment import Catchment
from hydrojax.data.checks import VARIABLES
from hydrojax.engine.members import is_traced, shapes_of
from hydrojax.engine.timeloop import TRANSIT, Dynamics, floats
from hydrojax.errors import InputError, check_choice
from hydrojax.models.base import Model
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import Parameter
from hydrojax.registry import name_of

Forcing = dict[str, Any]
_CALENDAR = ("month", "day_of_year")
_REMEDIES = {
    "pet": "Add a PET column, or a temperature column and the latitude (--latitude) to estimate it from; or choose a "
    "model that needs none, such as two_reservoirs.",
    "temp": "Add a temperature column in °C, or choose a model without snow.",
}


def _needs(model: Model) -> list[str]:
    return sorted({*model.needs, "precip", *(("temp",) if model.snow else ())})


def bind(model: Model, data: Catchment) -> Model:
    """Check that `model` can run on `data`, and settle the options that default to a figure of the record."""
    if not isinstance(data, Catchment):
        raise InputError(f"data is a {type(data).__name__}, not a Catchment. Pass it through hydrojax.read.")
    declared = model.all_parameters
    if not all(isinstance(p, Parameter) for p in declared) or len({p.name for p in declared}) < len(declared):
        raise InputError(f"{name_of(model)} must declare `parameters` as Parameter objects with distinct names.")
    for name in _needs(model):
        check_choice("forcing", name, ("precip", "pet", "temp", *_CALENDAR))
        if name in VARIABLES and getattr(data, name) is None:
            raise InputError(
                f"{name_of(model)} needs {VARIABLES[name]} ({name}), which the record lacks. {_REMEDIES[name]}"
            )
    model.check(data)
    return eqx.tree_at(lambda m: m.snow, model, model.snow.for_record(data)) if model.snow else model


def forcing_of(model: Model, data: Catchment, start: int = 0, stop: int | None = None) -> Forcing:
    return {
        name: np.asarray(getattr(data.time if name in _CALENDAR else data, name)[start:stop]) for name in _needs(model)
    }


def check_conditions(model: Model, values: Mapping[str, Any], dt: float) -> None:
    if not is_traced(values):
        for text, holds in model.conditions(Values({**values, "dt": dt})).items():
            if not np.all(holds):
                raise InputError(f"{name_of(model)} requires {text}. Give parameters for which that holds.")


class Member(NamedTuple):
    """A model with one set of parameter values."""

    model: Model
    p: Values
    dynamics: Dynamics
    state: State

    def admissible(self) -> Any:
        """A traced NaN has passed no check, and a threshold in the model could swallow it."""
        finite = jnp.isfinite(sum(getattr(self.p, q.name) for q in self.model.all_parameters))
        return jnp.all(jnp.array([finite, *self.model.conditions(self.p).values()]))

    def storage(self, state: State) -> Any:
        """The water in the stores and the snow, without that in transit."""
        own = self.model.storage(self.p, {name: state[name] for name in self.model.initial_state(self.p)})
        return own + self.model.snow.storage(state) if self.model.snow else own

    def pack(self, state: State) -> dict[str, Any]:
        """Each state as one array, with the stores of a tuple along its last axis."""
        return {k: jnp.stack(v, axis=-1) if isinstance(v, tuple) else v for k, v in state.items()}

    def unpack(self, packed: Mapping[str, Any]) -> State:
        """The inverse of `pack`. States that are left out take their default."""
        return self.state | {
            name: tuple(jnp.unstack(value)) if isinstance(self.state[name], tuple) else value
            for name, value in floats(dict(packed)).items()
        }


def _checked_step(model: Model, result: Any, state: State, flows: bool) -> tuple[State, Fluxes]:
    if not (isinstance(result, tuple) and len(result) == 2 and all(isinstance(x, dict) for x in result)):
        raise InputError(f"{name_of(model)}.step must return two dicts: the new states, and the fluxes.")
    if extra := set(result[0]) - set(state):
        raise InputError(f"{name_of(model)}.step returns the states {extra}. Add them to initial_state.")
    if flows and "flow" not in result[1]:
        raise InputError(f"{name_of(model)}.step returns no flux named 'flow'. Add it, in mm per step.")
    return result


def assemble(model: Model, values: Mapping[str, Any], dt: float) -> Member:
    """The member of `model` with the scalar parameters `values`, at steps of `dt` days."""
    given = floats({q.name: values[q.name] for q in model.all_parameters}) | {"dt": dt}
    snow = model.snow
    p = Values(given | model.constants(Values(given)) | (snow.constants(Values(given)) if snow else {}))
    lags = floats(model.unit_hydrographs(p))
    state = model.initial_state(p) | {TRANSIT + name: jnp.zeros_like(h) for name, h in lags.items()}
    if snow and "snow" in state:
        raise InputError(f"{name_of(model)} has a state named 'snow'. Rename it, or leave out the snow routine.")

    def step(state: State, forcing: Forcing) -> tuple[State, Fluxes]:
        pack: State = {}
        if snow:
            pack, liquid = snow.step(p, state, Values(forcing))
            forcing = forcing | {"precip": liquid}
        result = model.step(p, dict(state), Values(forcing, "needs"))
        stores, fluxes = _checked_step(model, result, state, flows=not lags)
        return stores | pack, fluxes | ({"liquid_water": forcing["precip"]} if snow else {})

    dynamics = Dynamics(step, lags, lambda state, fluxes: model.outlet(p, state, fluxes))
    return Member(model, p, dynamics, floats(state | (snow.initial_state() if snow else {})))


def padded_forcing(forcing: Forcing, rows: int) -> Forcing:
    """The `forcing` with so many more `rows`. They repeat its last values, since a model may not take zeros."""
    return {name: np.pad(series, (0, rows), mode="edge") for name, series in forcing.items()}


def _packed_state(shared: tuple[Model, float], _: None) -> dict[str, Any]:
    model, dt = shared
    member = assemble(model, {p.name: p.high for p in model.all_parameters}, dt)
    return member.pack(member.state)


def state_shapes(model: Model, dt: float) -> dict[str, tuple[int, ...]]:
    """The shape of each packed state of one member."""
    return shapes_of(_packed_state, (model, dt))


def lag_lengths(model: Model, dt: float) -> list[int]:
    """The number of ordinates of each unit hydrograph."""
    if type(model).unit_hydrographs is Model.unit_hydrographs:
        return []
    return [shape[0] for name, shape in state_shapes(model, dt).items() if name.startswith(TRANSIT)]


def effort_of(model: Model, p: Values) -> AnyArray | None:
    """A figure for each member that rises with its work, so that like members can share a block; or None."""
    return model._effort(p)
