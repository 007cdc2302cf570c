"""The network that turns the attributes of a basin into the parameters of its model units.

It describes two mixtures of units, which are trained together. The first predicts flows: it weighs several units, each
of which also corrects the forcing. The second is the plain model, one more unit with unchanged forcing, whose
parameters give the priors for a basin.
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
from hydrojax.priors.space import Space
from hydrojax.regional.kernels import ModelUnits

# The position, along an axis of mixtures, of the one that predicts flows.
PREDICTING_MIXTURE = 0

_HIDDEN_SIZES = (128, 128)
_CORRECTED_FORCING = ("precip", "pet")
# The outputs for one unit are what decides its share, then one for each corrected forcing, then its parameters.
_SHARE_OUTPUT = 0
_FIRST_FACTOR_OUTPUT = 1
_FIRST_PARAMETER_OUTPUT = _FIRST_FACTOR_OUTPUT + len(_CORRECTED_FORCING)
# A unit may multiply its forcing by up to the exponential of this, or divide it by as much.
_LARGEST_LOG_FACTOR = 0.5
# The last layer's biases start with this standard deviation, since units that started alike would stay alike.
_INITIAL_BIAS_SCATTER = 0.5


def values_at(space: Space, logits: Float[AnyArray, "*set parameter"]) -> dict[str, Float[Array, "*set"]]:
    """Turn logits into parameters by name. A logit of 0 is the middle of the range, and ±∞ are its bounds."""
    return space.named(space.matrix_in_cube(jax.nn.sigmoid(logits)))


class Network(eqx.Module):
    """A multilayer perceptron from a basin's standardised attributes to the outputs of each of its units.

    Attributes:
        layers: the linear maps, with tanh between them.
        units: how many units the predicting mixture has. The plain model is one more, the last.
    """

    layers: tuple[eqx.nn.Linear, ...]
    units: int = eqx.field(static=True)

    @classmethod
    def untrained(cls, attributes: int, parameters: int, units: int, key: RawKey) -> "Network":
        """Make a network with random weights, for so many `attributes`, free `parameters` and `units`."""
        outputs = (units + 1) * (_FIRST_PARAMETER_OUTPUT + parameters)
        sizes = (attributes, *_HIDDEN_SIZES, outputs)
        layers = tuple(
            eqx.nn.Linear(size_in, size_out, key=stream(key, number))
            for number, (size_in, size_out) in enumerate(pairwise(sizes))
        )
        last_bias = jnp.asarray(generator(key).normal(0, _INITIAL_BIAS_SCATTER, outputs), float)
        return cls(eqx.tree_at(lambda layers: layers[-1].bias, layers, last_bias), units)

    def outputs(self, inputs: Float[AnyArray, "basin attribute"]) -> Float[Array, "basin unit output"]:
        """Compute the unbounded outputs, which `units_of` turns into shares, factors and parameters."""
        activations = jnp.asarray(inputs)
        for layer in self.layers[:-1]:
            activations = jnp.tanh(jax.vmap(layer)(activations))
        return jax.vmap(self.layers[-1])(activations).reshape(len(inputs), self.units + 1, -1)

    def plain_logits(self, inputs: Float[AnyArray, "basin attribute"]) -> Float[np.ndarray, "basin parameter"]:
        """Compute the logits of the plain model's parameters, as `values_at` takes them."""
        return np.asarray(_compiled_outputs(self, inputs), float)[:, -1, _FIRST_PARAMETER_OUTPUT:]


_compiled_outputs = jax.jit(Network.outputs)


@jax.jit
def units_of(network: Network, space: Space, inputs: Float[AnyArray, "basin attribute"]) -> ModelUnits:
    """Compute the model units, and both of their mixtures, for the basins that have these `inputs`."""
    outputs = network.outputs(inputs)
    is_plain = jnp.arange(network.units + 1) == network.units
    predicting_shares = jax.nn.softmax(outputs[..., _SHARE_OUTPUT], where=~is_plain)
    factors = {}
    for position, name in enumerate(_CORRECTED_FORCING, _FIRST_FACTOR_OUTPUT):
        largest_log_factor = _LARGEST_LOG_FACTOR * ~is_plain
        factors[name] = jnp.exp(largest_log_factor * jnp.tanh(outputs[..., position] / 2))
    plain_shares = jnp.broadcast_to(is_plain, predicting_shares.shape)
    shares = jnp.stack([predicting_shares, plain_shares], axis=1)
    return ModelUnits(values_at(space, outputs[..., _FIRST_PARAMETER_OUTPUT:]), factors, shares)
