"""What is compiled for one basin: the flows of its model units, their misfit, and the gradient of its loss.

`runs.py` stacks the basins of a batch, and the engine runs these functions for all of them side by side.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, Scalar

from hydrojax.annotations import AnyArray
from hydrojax.engine import hardware
from hydrojax.engine.dynamics import Fluxes, State
from hydrojax.engine.loops import map_few
from hydrojax.engine.timeloop import flow_in_chunks
from hydrojax.engine.trees import split_arrays
from hydrojax.models.assembly import assemble
from hydrojax.models.base import Model

# Basins, each named by its position in the list of all.
BasinRows = Int[np.ndarray, " basin"]

# The loss of a basin is the logarithm of this plus its misfit, so that neither the worst nor the best basins rule.
_LOSS_OFFSET = 0.2


class ModelUnits(NamedTuple):
    """Copies of the model that run in parallel on each basin, each with its own parameters.

    A mixture is one prediction: the sum of the units' flows, each times its share. Inside a kernel the arrays lack the
    axis of basins.

    Attributes:
        values: the free parameters of each unit, by name.
        factors: by which each unit multiplies its "precip" or its "pet". Forcing that is not named stays as it is.
        shares: the share of each unit in each mixture.
    """

    values: Mapping[str, Float[AnyArray, "basin unit"]]
    factors: Mapping[str, Float[AnyArray, "basin unit"]]
    shares: Float[AnyArray, "basin mixture unit"]

    @classmethod
    def plain(cls, values: Mapping[str, Float[AnyArray, " basin"]]) -> "ModelUnits":
        """Describe the model as it is: one unit for each basin, with these `values` and unchanged forcing."""
        basins = len(next(iter(values.values())))
        return cls({name: value[:, None] for name, value in values.items()}, {}, np.ones((basins, 1, 1)))

    def of(self, rows: BasinRows | slice) -> "ModelUnits":
        """Select the units of some basins, as NumPy arrays."""
        return jax.tree.map(lambda array: np.asarray(array)[rows], self)


class SharedByBasins(NamedTuple):
    """What is the same for all basins.

    Attributes:
        model: as it is bound to the first basin. Each basin puts its own arrays into it.
        fixed: the values of the parameters that no unit sets.
        dt: the step in days.
        piece_steps: the record is run in pieces of so many steps, which a gradient works out again instead of storing.
    """

    model: Model
    fixed: dict[str, np.ndarray]
    dt: float
    piece_steps: int


class BasinRecord(NamedTuple):
    """The data of one basin, or with a first axis of basins, those of a batch.

    Attributes:
        model_arrays: the arrays that the model takes from a record, in the order of `split_arrays`.
        forcing: each series by name, from the start of the warm-up.
        observed: the flow, with 0 at the steps that are not scored.
        weights: of the squared errors, such that their weighted sum is 1 − NSE. They are 0 at those same steps.
    """

    model_arrays: list[AnyArray]
    forcing: Mapping[str, Float[AnyArray, "*basin time"]]
    observed: Float[AnyArray, "*basin time"]
    weights: Float[AnyArray, "*basin time"]


def basin_flows(shared: SharedByBasins, basin: tuple[BasinRecord, ModelUnits]) -> Float[Array, "mixture time"]:
    """Run each unit of a basin, and mix their flows."""
    record, units = basin
    _, model_without_arrays = split_arrays(shared.model)
    model = model_without_arrays.fill(record.model_arrays)

    def unit_flow(unit: tuple[Mapping[str, AnyArray], Mapping[str, AnyArray]]) -> Float[Array, " time"]:
        values, factors = unit
        member = assemble(model, {**shared.fixed, **values}, shared.dt)

        def corrected_step(state: State, forcing: Mapping[str, Array]) -> tuple[State, Fluxes]:
            corrected = {name: value * factors.get(name, 1) for name, value in forcing.items()}
            return member.dynamics.step(state, corrected)

        dynamics = member.dynamics._replace(step=corrected_step)
        return flow_in_chunks(dynamics, member.state, record.forcing, shared.piece_steps)

    return jnp.sum(units.shares[:, :, None] * map_few(unit_flow, (units.values, units.factors)), axis=1)


def basin_misfits(shared: SharedByBasins, basin: tuple[BasinRecord, ModelUnits]) -> Float[Array, " mixture"]:
    """Compute 1 − NSE for each mixture of a basin."""
    record, _ = basin
    errors = basin_flows(shared, basin) - record.observed
    return jnp.sum(record.weights * errors**2, axis=1)


def loss_of(misfits: Float[AnyArray, "*shape"]) -> Float[Array, "*shape"]:
    """Turn misfits, which are 1 − NSE, into the loss that training lowers."""
    return jnp.log(_LOSS_OFFSET + misfits)


def basin_loss_and_gradient(shared: SharedByBasins, basin: tuple[BasinRecord, ModelUnits]) -> tuple[Scalar, ModelUnits]:
    """Compute a basin's loss, summed over its mixtures, and the gradient of that with respect to its units."""
    record, units = basin

    def loss(units: ModelUnits) -> Scalar:
        return loss_of(basin_misfits(shared, (record, units))).sum()

    with hardware.for_gradients():
        return jax.value_and_grad(loss)(units)
