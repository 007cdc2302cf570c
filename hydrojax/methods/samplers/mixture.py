"""A mixture of Student t laws fitted to particles, from which a sampler proposes independent points."""

from typing import Any, NamedTuple

import numpy as np

from hydrojax.engine.members import namespace
from hydrojax.engine.random import Draws

_FREEDOM = 10
_ROUNDS = 8


def log_sum(terms: Any, axis: int = -1) -> Any:
    """ln Σ exp(terms)."""
    xp, top = namespace(terms), terms.max(axis=axis, keepdims=True)
    return xp.squeeze(top, axis) + xp.log(xp.exp(terms - top).sum(axis=axis))


def normalised(log_weights: Any, axis: int = -1) -> Any:
    weights = namespace(log_weights).exp(log_weights - log_weights.max(axis=axis, keepdims=True))
    return weights / weights.sum(axis=axis, keepdims=True)


class Mixture(NamedTuple):
    """Each array runs over the components. `root` is a Cholesky factor and `whiten` its inverse."""

    weight: Any
    mean: Any
    root: Any
    whiten: Any

    def _parts(self, z: Any) -> Any:
        """The log density of each point under each weighted component."""
        xp, white = namespace(z, self), (z - self.mean[:, None]) @ self.whiten.swapaxes(1, 2)
        height = xp.log(self.weight) - xp.log(xp.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)
        distance = xp.einsum("kni,kni->kn", white, white)
        return height[:, None] - (_FREEDOM + z.shape[1]) / 2 * xp.log1p(distance / _FREEDOM)

    def log_density(self, z: Any) -> Any:
        """Up to a constant."""
        return log_sum(self._parts(z), axis=0)

    def widened(self, factor: float) -> "Mixture":
        return self._replace(root=self.root * factor, whiten=self.whiten / factor)

    def draw(self, draws: Draws, n: int) -> Any:
        xp = namespace(self)
        k = xp.searchsorted(xp.cumsum(self.weight)[:-1], draws.uniform(n))
        normal = xp.einsum("nij,nj->ni", self.root[k], draws.normal(n, self.mean.shape[1]))
        return self.mean[k] + normal / xp.sqrt((draws.normal(n, _FREEDOM) ** 2).mean(axis=1, keepdims=True))


def _from_shares(z: Any, shares: Any) -> Mixture:
    """Each covariance leans on the pooled one, so that none is singular when particles coincide."""
    xp, dim, counts = namespace(z, shares), z.shape[1], shares.sum(axis=1) + 1e-9
    mean = shares @ z / counts[:, None]
    centred = z - mean[:, None]
    scatter = (centred * shares[..., None]).swapaxes(1, 2) @ centred
    pooled = scatter.sum(axis=0) / counts.sum()
    ridge = xp.diag(1e-7 * xp.diag(pooled) + 1e-14)
    root = xp.linalg.cholesky((scatter + dim * pooled) / (counts + dim)[:, None, None] + ridge)
    return Mixture(counts / counts.sum(), mean, root, xp.linalg.inv(root))


def fit_mixture(z: Any, draws: Draws) -> Mixture:
    """A few rounds of expectation-maximisation on equally weighted particles, from random centres."""
    count, dim = z.shape
    scaled = z / (z.std(axis=0) + 1e-12)
    centres = scaled[draws.below(count, int(np.clip(count // (20 * dim), 1, 8)))]
    mixture = _from_shares(z, normalised(-((scaled - centres[:, None]) ** 2).sum(axis=-1), axis=0))
    for _ in range(_ROUNDS if len(centres) > 1 else 0):
        mixture = _from_shares(z, normalised(mixture._parts(z), axis=0))
    return mixture


def covariance_root(z: Any) -> Any:
    """The Cholesky factor of the points' covariance, which exists even if they coincide."""
    return _from_shares(z, np.ones((1, len(z)))).root[0]
