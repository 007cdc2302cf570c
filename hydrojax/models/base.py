"""What a model is: its parameters, its initial state and one pure step."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
from jaxtyping import Array, Bool, Float

from hydrojax.annotations import AnyArray, Converted
from hydrojax.data.catchment import Catchment
from hydrojax.engine.dynamics import ROUTED
from hydrojax.errors import InputError
from hydrojax.models.snow import Snow, SnowChoice, resolve_snow
from hydrojax.models.values import Constants, Fluxes, Number, State, Values
from hydrojax.parameters import Parameter


class Model(eqx.Module):
    """A rainfall-runoff model, written for one set of parameters and one step.

    Subclass it to write a model of your own: declare `parameters`, and write `initial_state` and `step`. All else has
    a default. The fields of the subclass are its options. hydrojax repeats the step over the record and over many
    sets of parameters, and differentiates it. So a step must be written in `jax.numpy`, and must choose between
    values with `jnp.where`, never with `if`.

    Each step of a run has three stages: `step`, then any `unit_hydrographs`, and then `outlet`. States are in mm and
    fluxes in mm per step. A state is one number, or a tuple of numbers.

    Attributes:
        snow: a snow routine to put in front of the model: `"cemaneige"`, `"cemaneige_layers"`, `"degree_day"` or an
            instance of one of these. The model then gets rain plus melt as its precipitation. The default is None.
        name: the name under which `create` and stored files know the model.
        parameters: the model's parameters, as a tuple of `hydrojax.Parameter`.
        needs: the forcing that `step` reads, out of `precip`, `pet`, `temp`, `month` (1 to 12) and `day_of_year`.
            The default is `precip` and `pet`.

    Example:
        >>> class Tank(hj.models.Model):
        ...     parameters = (hj.Parameter("k", 0.01, 1, "", "share of the store that leaves in a step"),)
        ...     needs = ("precip",)
        ...
        ...     def initial_state(self, p):
        ...         return {"store": 0.0}
        ...
        ...     def step(self, p, state, now):
        ...         water = state["store"] + now.precip
        ...         flow = p.k * water
        ...         return {"store": water - flow}, {"flow": flow}
        >>> flow = hj.simulate(Tank(), {"k": 0.1}, river)
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    needs: ClassVar[tuple[str, ...]] = ("precip", "pet")
    snow: Converted[SnowChoice, Snow | None] = eqx.field(default=None, kw_only=True, converter=resolve_snow)
    # Whether the model's own equations hold snow, so that it takes no snow routine.
    _has_snow: ClassVar[bool] = False

    def __check_init__(self) -> None:
        if self.snow and self._has_snow:
            raise InputError(f"{self.name} has snow of its own. Leave out the snow routine.")

    @abc.abstractmethod
    def initial_state(self, p: Values) -> State:
        """Return the content of each store before the first step, by name and in mm.

        Args:
            p: the parameters and constants as attributes, with the length of a step in days as `p.dt`.
        """

    @abc.abstractmethod
    def step(self, p: Values, state: State, now: Values) -> tuple[State, Fluxes]:
        """Advance the stores by one step.

        By convention the fluxes close the water balance, in which `gain` is any other water that enters::

            precip + gain = evaporation + flow + change of storage

        Args:
            p: the parameters and constants as attributes, with the length of a step in days as `p.dt`.
            state: the content of each store at the start of the step, by name and in mm.
            now: this step's forcing as attributes, such as `now.precip` in mm. It has all that `needs` names.

        Returns:
            The states that have changed, and the step's fluxes in mm. These are `flow`, or else what enters each unit
            hydrograph, and any others that are worth reporting.
        """

    def constants(self, p: Values) -> Constants:
        """Return quantities that do not change with time, by name. They are computed once and added to `p`.

        Args:
            p: the parameters as attributes, with the length of a step in days as `p.dt`.
        """
        return {}

    def unit_hydrographs(self, p: Values) -> dict[str, Float[Array, " ordinate"]]:
        """Return the ordinates through which fluxes of `step` are routed, under the names of those fluxes.

        The first ordinate is the share that leaves within the same step. Routing the flux `NAME` gives the flux
        `routed_NAME`. By default nothing is routed.

        Args:
            p: the parameters and constants as attributes, with the length of a step in days as `p.dt`.
        """
        return {}

    def outlet(self, p: Values, state: State, fluxes: Fluxes) -> tuple[State, Fluxes]:
        """Finish a step with what follows the unit hydrographs. By default their outflows are added to the flow.

        `step` may not read the states that change here, since it may be run over the whole record first.

        Args:
            p: the parameters and constants as attributes, with the length of a step in days as `p.dt`.
            state: the content of each store after `step`, by name and in mm.
            fluxes: the fluxes of `step`, and the outflow `routed_NAME` of each unit hydrograph, in mm.

        Returns:
            The states that have changed, and the fluxes that are new or have changed, such as `flow`.
        """
        routed = [flux for name, flux in fluxes.items() if name.startswith(ROUTED)]
        if not routed:
            return {}, {}
        unrouted = fluxes.get("flow", 0.0)
        return {}, {"flow": sum(routed, unrouted)}

    def storage(self, p: Values, state: State) -> Number:
        """Return the water that the stores hold, in mm over the whole catchment. By default it is their sum.

        Args:
            p: the parameters and constants as attributes, with the length of a step in days as `p.dt`.
            state: the content of each of the model's own stores, by name and in mm.
        """
        return sum(jax.tree.leaves(state))

    def conditions(self, p: Values) -> dict[str, Bool[Array, ""]]:
        """Return whether each condition between parameters holds, under its text, as in `{"a < b": p.a < p.b}`.

        A set of parameters that breaks one is never chosen. By default there are none.

        Args:
            p: the parameters as attributes, with the length of a step in days as `p.dt`.
        """
        return {}

    def _effort(self, p: Values) -> Float[AnyArray, "*member"] | None:
        """Any figure that rises with the work that a set of parameters takes, or None if all take the same.

        Sets are run in blocks, and a block is as slow as its slowest. So sets of like effort are put together.
        """
        return None

    def check(self, data: Catchment) -> None:
        """Raise `InputError` if the model cannot run on a record. By default it can run on any.

        Args:
            data: the record, which is known to have the forcing that `needs` names.
        """

    def declared(self) -> tuple[Parameter, ...]:
        """Return the parameters of the model with its present options, without those of a snow routine."""
        return tuple(self.parameters)

    @property
    def all_parameters(self) -> tuple[Parameter, ...]:
        """Every parameter that `simulate` takes: the model's own, and then those of its snow routine."""
        of_snow = self.snow.declared() if self.snow else ()
        return self.declared() + of_snow
