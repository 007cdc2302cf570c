"""A mixture of Student t laws fitted to particles, from which a sampler proposes independent points."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from hydrojax.engine.maths import log
from hydrojax.engine.members import AnyArray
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

    def _parts(self, z: Points) -> Float[Array, "component point"]:
        """The log density of each point under each weighted component."""
        white = self.whiten @ (z.T - self.mean[..., None])
        height = jnp.log(self.weight) - jnp.log(jnp.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)
        return height[:, None] - (_FREEDOM + z.shape[1]) / 2 * log(1 + (white**2).sum(axis=1) / _FREEDOM)

    def log_density(self, z: Points) -> Float[Array, " point"]:
        """Up to a constant."""
        return jax.nn.logsumexp(self._parts(z), axis=0)

    def widened(self, factor: float) -> "Mixture":
        return self._replace(root=self.root * factor, whiten=self.whiten / factor)

    def draw(self, key: RawKey, count: int) -> Array:
        draws = Draws(key)
        component = (jnp.cumsum(self.weight)[:-1] < draws.uniform(count, 1)).sum(axis=1)
        normal = (self.root[component] * draws.normal(count, 1, self.mean.shape[1])).sum(axis=2)
        chi_square = -2 * log(draws.uniform(count, _FREEDOM // 2).prod(axis=1, keepdims=True))
        return self.mean[component] + normal * jnp.sqrt(_FREEDOM / chi_square)


def _from_shares(z: Points, shares: Float[Array, "component point"]) -> Mixture:
    """Each covariance leans on the pooled one, so that none is singular when particles coincide."""
    dim, counts = z.shape[1], shares.sum(axis=1) + 1e-9
    mean = shares @ z / counts[:, None]
    centred = z.T - mean[..., None]
    scatter = jnp.einsum("kin,kjn->kij", centred * shares[:, None], centred)
    pooled = scatter.sum(axis=0) / counts.sum()
    ridge = np.eye(dim) * (1e-7 * pooled + 1e-14)
    covariance = (scatter + dim * pooled) / (counts + dim)[:, None, None] + ridge
    root = lax.linalg.cholesky(covariance, symmetrize_input=False)
    whiten = solve_triangular(root, jnp.broadcast_to(jnp.eye(dim), root.shape), lower=True)
    return Mixture(counts / counts.sum(), mean, root, whiten)


def fit_mixture(z: Points, key: RawKey) -> Mixture:
    """A few rounds of expectation-maximisation on equally weighted particles, from random centres."""
    count, dim = z.shape
    components = int(np.clip(count // (20 * dim), 1, 8))
    if components == 1:
        return _from_shares(z, jnp.ones((1, count)))
    # Narrow components at the centres give each particle to the nearest.
    root = jnp.broadcast_to(np.eye(dim) * (z.std(axis=0) + 1e-12) / 2, (components, dim, dim))
    whiten = np.eye(dim) / jnp.diagonal(root, axis1=1, axis2=2)[..., None]
    start = Mixture(jnp.ones(components), z[Draws(key).below(count, components)], root, whiten)

    def improve(_: int, mixture: Mixture) -> Mixture:
        return _from_shares(z, jax.nn.softmax(mixture._parts(z), axis=0))

    return lax.fori_loop(0, _ROUNDS, improve, start)


def covariance_root(z: Points) -> Float[Array, "parameter parameter"]:
    """The Cholesky factor of the points' covariance, which exists even if they coincide."""
    return _from_shares(z, jnp.ones((1, len(z)))).root[0]
