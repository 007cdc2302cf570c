"""A mixture of Student t laws fitted to particles, from which a sampler proposes independent points."""

import math
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.maths import exp, log
from hydrojax.engine.random import Draws, RawKey

_FREEDOM = 10
_ROUNDS = 9

Points: TypeAlias = AnyArray  # Rows are points, and columns parameters.


class Mixture(NamedTuple):
    """The weight and mean of each component, the Cholesky factor `root` of its scatter, and the inverse of that."""

    weight: Float[Array, " component"]
    mean: Float[Array, "component parameter"]
    root: Float[Array, "component parameter parameter"]
    whiten: Float[Array, "component parameter parameter"]

    def _parts(self, squared_distances: Float[Array, "component point"]) -> Float[Array, "component point"]:
        """The log density under each weighted component, of points at these Mahalanobis distances from it."""
        height = jnp.log(self.weight) - jnp.log(jnp.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)
        return height[:, None] - (_FREEDOM + self.mean.shape[1]) / 2 * log(1 + squared_distances / _FREEDOM)

    def log_density(self, z: Points) -> Float[Array, " point"]:
        """Up to a constant."""
        white = self.whiten @ (z.T - self.mean[..., None])
        parts = self._parts((white**2).sum(axis=1))
        return parts.max(axis=0) + log(exp(parts - parts.max(axis=0)).sum(axis=0))

    def widened(self, factor: float) -> "Mixture":
        return self._replace(root=self.root * factor, whiten=self.whiten / factor)

    def draw(self, key: RawKey, count: int) -> Array:
        draws = Draws(key)
        component = (jnp.cumsum(self.weight)[:-1] < draws.uniform(count, 1)).sum(axis=1)
        normal = (self.root[component] * draws.normal(count, 1, self.mean.shape[1])).sum(axis=2)
        chi_square = -2 * log(draws.uniform(count, _FREEDOM // 2).prod(axis=1, keepdims=True))
        return self.mean[component] + normal * jnp.sqrt(_FREEDOM / chi_square)


def _products(centred: Points) -> Float[Array, "point product"]:
    """For each point x, the outer product of (1, x) with itself. Both halves of a round of fitting are linear in it."""
    extended = jnp.pad(centred, ((0, 0), (1, 0)), constant_values=1.0)
    return (extended[:, :, None] * extended[:, None]).reshape(len(centred), -1)


def _from_shares(products: Float[Array, "point product"], shares: Float[Array, "component point"]) -> Mixture:
    """Each covariance leans on the pooled one, so that none is singular when particles coincide."""
    dim = math.isqrt(products.shape[1]) - 1
    sums = (shares @ products).reshape(-1, dim + 1, dim + 1)
    counts, squares = sums[:, 0, 0] + 1e-9, sums[:, 1:, 1:]
    mean = sums[:, 0, 1:] / counts[:, None]
    scatter = squares - sums[:, 1:, :1] * mean[:, None]
    pooled = scatter.sum(axis=0) / len(products)
    rounding = 1000 * jnp.finfo(sums.dtype).eps * squares / counts[:, None, None]
    ridge = np.eye(dim) * (1e-7 * pooled + rounding + 1e-14)
    covariance = (scatter + dim * pooled) / (counts + dim)[:, None, None] + ridge
    root = lax.linalg.cholesky(covariance, symmetrize_input=False)
    whiten = lax.linalg.triangular_solve(root, jnp.broadcast_to(np.eye(dim), root.shape), left_side=True, lower=True)
    return Mixture(counts / len(products), mean, root, whiten)


def _shares(products: Float[Array, "point product"], mixture: Mixture) -> Float[Array, "component point"]:
    """How much of each point belongs to each component."""
    offset = -(mixture.whiten * mixture.mean[:, None]).sum(axis=2, keepdims=True)
    to_white = jnp.concatenate([offset, mixture.whiten], axis=2)
    form = (to_white[..., None] * to_white[:, :, None]).sum(axis=1)
    parts = mixture._parts(jnp.abs(form.reshape(len(form), -1) @ products.T))
    heights = exp(parts - parts.max(axis=0))
    return heights / heights.sum(axis=0)


def fit_mixture(z: Points, key: RawKey, most_components: int = 8) -> Mixture:
    """A few rounds of expectation-maximisation on equally weighted particles, from random centres."""
    (count, dim), middle = z.shape, z.mean(axis=0)
    components, products = int(np.clip(count // (20 * dim), 1, most_components)), _products(z - middle)
    if components == 1:
        mixture = _from_shares(products, jnp.ones((1, count)))
    else:
        # Narrow components at the centres give each particle to the nearest.
        width = jnp.broadcast_to(jnp.sqrt(((z - middle) ** 2).mean(axis=0)) / 2 + 1e-12, (components, 1, dim))
        centres = z[Draws(key).below(count, components)] - middle
        start = Mixture(jnp.ones(components), centres, jnp.eye(dim) * width, jnp.eye(dim) / width)
        mixture = lax.fori_loop(0, _ROUNDS, lambda _, last: _from_shares(products, _shares(products, last)), start)
    return mixture._replace(mean=mixture.mean + middle)
