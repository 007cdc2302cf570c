"""The network that turns the attributes of a basin into the parameters of its units.

Its mixtures are the predictor, which weighs several units that each correct the forcing, and the plain model.
"""

from itertools import pairwise

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import RawKey, generator, stream
from hydrojax.priors import Space
from hydrojax.regional.runs import Units

PREDICTOR, PLAIN = 0, 1
_HIDDEN = (128, 128)
_CORRECTED = ("precip", "pet")
# A unit may multiply its forcing by up to the exponential of this, or divide it by as much.
_LARGEST_LOG_FACTOR = 0.5
# Units that started alike would stay alike.
_FIRST_SCATTER = 0.5


def values_at(space: Space, logits: AnyArray) -> dict[str, Array]:
    """The parameters whose places between their bounds have these `logits`, which run along the last axis."""
    return space.named(space.matrix_in_cube(jax.nn.sigmoid(logits)))


class Network(eqx.Module):
    """For each of the `units`, and then for the plain model, it gives the parameters, a share and the factors."""

    layers: tuple[eqx.nn.Linear, ...]
    units: int = eqx.field(static=True)

    @classmethod
    def untrained(cls, attributes: int, parameters: int, units: int, key: RawKey) -> "Network":
        """For so many `attributes`, free `parameters` and `units`."""
        outputs = (units + 1) * (parameters + 1 + len(_CORRECTED))
        sizes = enumerate(pairwise((attributes, *_HIDDEN, outputs)))
        layers = tuple(eqx.nn.Linear(before, after, key=stream(key, place)) for place, (before, after) in sizes)
        bias = jnp.asarray(generator(key).normal(0, _FIRST_SCATTER, outputs), float)
        return cls(eqx.tree_at(lambda x: x[-1].bias, layers, bias), units)

    def outputs(self, inputs: AnyArray) -> Float[Array, "basin unit output"]:
        """For each unit: what decides its share, then its factors, then its parameters."""
        signals = jnp.asarray(inputs)
        for layer in self.layers[:-1]:
            signals = jnp.tanh(jax.vmap(layer)(signals))
        return jax.vmap(self.layers[-1])(signals).reshape(len(inputs), self.units + 1, -1)

    def plain_logits(self, inputs: AnyArray) -> Float[np.ndarray, "basin parameter"]:
        """Those of the plain model's parameters, as `values_at` takes them."""
        return np.asarray(_outputs(self, inputs), float)[:, -1, 1 + len(_CORRECTED) :]


_outputs = jax.jit(Network.outputs)


@jax.jit
def units_of(network: Network, space: Space, inputs: AnyArray) -> Units:
    """The units of the basins that have these `inputs`."""
    outputs = network.outputs(inputs)
    is_plain = jnp.arange(network.units + 1) == network.units
    shares = jax.nn.softmax(outputs[..., 0], where=~is_plain)
    factors = {
        name: jnp.exp(_LARGEST_LOG_FACTOR * ~is_plain * jnp.tanh(outputs[..., place] / 2))
        for place, name in enumerate(_CORRECTED, 1)
    }
    mixtures = jnp.stack([shares, jnp.broadcast_to(is_plain, shares.shape)], axis=1)
    return Units(values_at(space, outputs[..., 1 + len(_CORRECTED) :]), factors, mixtures)
