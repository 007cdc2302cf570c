"""What a model is: its parameters, its initial state and one pure step."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
from jax import Array

from hydrojax.data.catchment import Catchment
from hydrojax.engine.timeloop import ROUTED
from hydrojax.errors import InputError
from hydrojax.models.snow import resolve_snow
from hydrojax.models.values import Fluxes, State, Values
from hydrojax.parameters import Parameter


class Model(eqx.Module):
    """A rainfall-runoff model, written for one member and one step.

    A subclass declares `parameters` and writes `initial_state` and `step`; its fields are its options.
    All else has a default. States and fluxes are in mm, and a state is a scalar or a tuple of scalars.

    Attributes:
        snow: `"cemaneige"`, `"cemaneige_layers"` or `"degree_day"` puts a snow routine in front of the model.
        needs: the forcing that `step` reads, of precip, pet, temp, month (1-12) and day_of_year.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    needs: ClassVar[tuple[str, ...]] = ("precip", "pet")
    snow: Any = eqx.field(default=None, kw_only=True, converter=resolve_snow)
    _has_snow: ClassVar[bool] = False

    def __check_init__(self) -> None:
        if self.snow and self._has_snow:
            raise InputError(f"{self.name} has snow of its own. Leave out the snow routine.")

    @abc.abstractmethod
    def initial_state(self, p: Values) -> State:
        """The stores before the first step."""

    @abc.abstractmethod
    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """The new states, and the step's fluxes: `flow`, and any others worth reporting.

        By convention `precip + gain = evaporation + flow + change of storage`, where `gain` is any other
        water that enters.
        """

    def constants(self, p: Values) -> dict[str, Any]:
        """Quantities that do not change with time. They are computed once and added to `p`."""
        return {}

    def unit_hydrographs(self, p: Values) -> dict[str, Array]:
        """The ordinates through which each named flux of `step` is routed, to give `routed_NAME`."""
        return {}

    def outlet(self, p: Values, state: State, fluxes: Fluxes) -> tuple[State, Fluxes]:
        """What follows the unit hydrographs; by default their sum is the flow.

        `step` may not read the states that change here.
        """
        routed = [value for name, value in fluxes.items() if name.startswith(ROUTED)]
        return {}, {"flow": sum(routed, fluxes.get("flow", 0.0))} if routed else {}

    def storage(self, p: Values, state: State) -> Any:
        """The water that the stores hold, over the whole catchment."""
        return sum(jax.tree.leaves(state))

    def conditions(self, p: Values) -> dict[str, Any]:
        """Conditions between parameters, as text and truth value. A set that breaks one is never chosen."""
        return {}

    def _effort(self, p: Values) -> Any:
        """Any figure that rises with a member's work. Like members share a block, so that few wait for another."""
        return None

    def check(self, data: Catchment) -> None:
        """Raise `InputError` if the model cannot run on this record."""

    def declared(self) -> tuple[Parameter, ...]:
        """The parameters of the model with its present options, without those of a snow routine."""
        return tuple(self.parameters)

    @property
    def all_parameters(self) -> tuple[Parameter, ...]:
        """Every parameter that `simulate` takes."""
        return self.declared() + (self.snow.declared() if self.snow else ())
