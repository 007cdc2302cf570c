"""A mixture of Student t laws fitted to particles, from which a sampler proposes independent points."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_FREEDOM = 10
_ROUNDS = 8
UNIFORMS = _FREEDOM // 2 + 1


class Mixture(NamedTuple):
    """Each array runs over the components. `root` is a Cholesky factor and `whiten` its inverse."""

    log_weight: Array
    mean: Array
    root: Array
    whiten: Array

    def _parts(self, z: Array) -> Array:
        white = jnp.sum(self.whiten * (z - self.mean)[:, None, :], axis=-1)
        log_size = jnp.log(jnp.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)
        return self.log_weight - log_size - (_FREEDOM + len(z)) / 2 * jnp.log1p((white**2).sum(axis=1) / _FREEDOM)

    def log_density(self, z: Array) -> Array:
        """Up to a constant."""
        return jax.nn.logsumexp(self._parts(z))

    def draw(self, uniform: Array, normal: Array) -> Array:
        """One point, from `UNIFORMS` uniform and d normal draws."""
        k = jnp.sum(uniform[0] > jnp.cumsum(jnp.exp(self.log_weight))[:-1])
        chi_squared = -2 * jnp.log(jnp.prod(1 - uniform[1:UNIFORMS]))
        return self.mean[k] + self.root[k] @ normal * jnp.sqrt(_FREEDOM / chi_squared)


def _from_shares(z: Array, shares: Array) -> Mixture:
    """Each covariance leans on the pooled one, so that none is singular when particles coincide."""
    dim, counts = z.shape[1], shares.sum(axis=1) + 1e-9
    mean = shares @ z / counts[:, None]
    centred = z - mean[:, None, :]
    scatter = jnp.einsum("kni,knj->kij", centred * shares[..., None], centred)
    pooled = scatter.sum(axis=0) / counts.sum()
    ridge = jnp.diag(1e-7 * jnp.diag(pooled) + 1e-14)
    root = jnp.linalg.cholesky((scatter + dim * pooled) / (counts + dim)[:, None, None] + ridge)
    identity = jnp.broadcast_to(jnp.eye(dim), root.shape)
    whiten = lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)
    return Mixture(jnp.log(counts / counts.sum()), mean, root, whiten)


def fit_mixture(key: Array, z: Array) -> Mixture:
    """A few rounds of expectation-maximisation on equally weighted particles, from random centres."""
    count, dim = z.shape
    components = max(1, min(8, count // (20 * dim)))
    scaled = z / (z.std(axis=0) + 1e-12)
    centres = scaled[jax.random.randint(key, (components,), 0, count)]
    shares = jax.nn.softmax(-jnp.sum((scaled - centres[:, None, :]) ** 2, axis=-1), axis=0)

    def improve(carry: tuple[Array, Mixture], _: None) -> tuple[tuple[Array, Mixture], None]:
        mixture = _from_shares(z, carry[0])
        white = (z - mixture.mean[:, None, :]) @ mixture.whiten.swapaxes(1, 2)
        log_size = jnp.log(jnp.diagonal(mixture.root, axis1=1, axis2=2)).sum(axis=1)
        closeness = (mixture.log_weight - log_size)[:, None] - 0.5 * jnp.sum(white**2, axis=-1)
        return (jax.nn.softmax(closeness, axis=0), mixture), None

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(_from_shares, z, shares))
    return lax.scan(improve, (shares, blank), length=_ROUNDS)[0][1]
