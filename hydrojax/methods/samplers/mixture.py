"""A mixture of Student t distributions, fitted to particles, from which a sampler proposes independent points.

The fit is a few rounds of expectation-maximisation. Both halves of a round are linear in the *products* of a point x,
which are the entries of the outer product of (1, x) with itself. So these are worked out once, and the pass over the
points in each half is one matrix product.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.maths import exp, log
from hydrojax.engine.random import Draws, RawKey

# It must be even, for the way in which `draw` makes chi-square numbers.
_DEGREES_OF_FREEDOM = 10
_FITTING_ROUNDS = 9
# A mixture has a component for so many points per parameter.
_POINTS_PER_PARAMETER = 20


class ProposalMixture(NamedTuple):
    """A mixture of multivariate Student t distributions.

    Attributes:
        weight: the share of each component.
        mean: the centre of each component.
        root: the lower Cholesky factor of each component's scale matrix.
        inverse_root: the inverse of that factor.
    """

    weight: Float[Array, " component"]
    mean: Float[Array, "component parameter"]
    root: Float[Array, "component parameter parameter"]
    inverse_root: Float[Array, "component parameter parameter"]

    def _component_log_densities(
        self, squared_distances: Float[Array, "component point"]
    ) -> Float[Array, "component point"]:
        """Return the log density of each weighted component, at these squared Mahalanobis distances from it."""
        dim = self.mean.shape[1]
        log_peak = jnp.log(self.weight) - jnp.log(jnp.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)
        return log_peak[:, None] - (_DEGREES_OF_FREEDOM + dim) / 2 * log(1 + squared_distances / _DEGREES_OF_FREEDOM)

    def log_density(self, z: Float[AnyArray, "point parameter"]) -> Float[Array, " point"]:
        """Return the log density of the mixture at the points `z`, up to a constant."""
        standardised = self.inverse_root @ (z.T - self.mean[..., None])
        terms = self._component_log_densities((standardised**2).sum(axis=1))
        # This is logsumexp over the components, with the engine's faster exp and log.
        return terms.max(axis=0) + log(exp(terms - terms.max(axis=0)).sum(axis=0))

    def widened(self, factor: float) -> "ProposalMixture":
        """Return the mixture with each component `factor` times as wide."""
        return self._replace(root=self.root * factor, inverse_root=self.inverse_root / factor)

    def draw(self, key: RawKey, count: int) -> Float[Array, "point parameter"]:
        """Draw `count` independent points."""
        draws = Draws(key)
        dim = self.mean.shape[1]
        component = (jnp.cumsum(self.weight)[:-1] < draws.uniform(count, 1)).sum(axis=1)
        normal = (self.root[component] * draws.normal(count, 1, dim)).sum(axis=2)
        # −2 log of a product of k uniform numbers is chi-square with 2k degrees of freedom.
        chi_square = -2 * log(draws.uniform(count, _DEGREES_OF_FREEDOM // 2).prod(axis=1, keepdims=True))
        return self.mean[component] + normal * jnp.sqrt(_DEGREES_OF_FREEDOM / chi_square)


def _products(centred: Float[AnyArray, "point parameter"]) -> Float[Array, "point product"]:
    """Return for each point x the outer product of (1, x) with itself, flattened."""
    extended = jnp.pad(centred, ((0, 0), (1, 0)), constant_values=1.0)
    return (extended[:, :, None] * extended[:, None]).reshape(len(centred), -1)


def _responsibilities(
    products: Float[Array, "point product"], mixture: ProposalMixture
) -> Float[Array, "component point"]:
    """The expectation step: return the share of each point that belongs to each component."""
    # This matrix takes (1, x) to inverse_root · (x − mean), whose squared length is the squared Mahalanobis distance.
    offset = -(mixture.inverse_root * mixture.mean[:, None]).sum(axis=2, keepdims=True)
    standardising = jnp.concatenate([offset, mixture.inverse_root], axis=2)
    quadratic_form = (standardising[..., None] * standardising[:, :, None]).sum(axis=1)
    # Rounding can make a distance near 0 negative.
    squared_distances = jnp.abs(quadratic_form.reshape(len(quadratic_form), -1) @ products.T)
    log_densities = mixture._component_log_densities(squared_distances)
    densities = exp(log_densities - log_densities.max(axis=0))
    return densities / densities.sum(axis=0)


def _fit_components(
    products: Float[Array, "point product"], responsibilities: Float[Array, "component point"]
) -> ProposalMixture:
    """The maximisation step: return the weight, mean and covariance of the points that belong to each component.

    Each covariance is shrunk towards the pooled one, so that none is singular when particles coincide.
    """
    point_count = len(products)
    dim = math.isqrt(products.shape[1]) - 1
    sums = (responsibilities @ products).reshape(-1, dim + 1, dim + 1)
    counts = sums[:, 0, 0] + 1e-9
    squares = sums[:, 1:, 1:]
    mean = sums[:, 0, 1:] / counts[:, None]
    scatter = squares - sums[:, 1:, :1] * mean[:, None]
    pooled = scatter.sum(axis=0) / point_count

    # The ridge keeps each covariance positive definite despite the rounding errors of the subtraction above.
    rounding = 1000 * jnp.finfo(sums.dtype).eps * squares / counts[:, None, None]
    ridge = np.eye(dim) * (1e-7 * pooled + rounding + 1e-14)
    covariance = (scatter + dim * pooled) / (counts + dim)[:, None, None] + ridge

    root = lax.linalg.cholesky(covariance, symmetrize_input=False)
    identity = jnp.broadcast_to(np.eye(dim), root.shape)
    inverse_root = lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)
    return ProposalMixture(counts / point_count, mean, root, inverse_root)


def fit_mixture(z: Float[AnyArray, "point parameter"], key: RawKey, most_components: int = 8) -> ProposalMixture:
    """Fit a mixture to the equally weighted particles `z`, starting from components at random particles.

    It has as many components as the number of particles supports, up to `most_components`.
    """
    count, dim = z.shape
    component_count = int(np.clip(count // (_POINTS_PER_PARAMETER * dim), 1, most_components))
    middle = z.mean(axis=0)
    products = _products(z - middle)

    def one_round(_: int, mixture: ProposalMixture) -> ProposalMixture:
        return _fit_components(products, _responsibilities(products, mixture))

    if component_count == 1:
        mixture = _fit_components(products, jnp.ones((1, count)))
    else:
        # The first components are narrow, so that each particle goes to the nearest.
        spread = jnp.sqrt(((z - middle) ** 2).mean(axis=0))
        width = jnp.broadcast_to(spread / 2 + 1e-12, (component_count, 1, dim))
        centres = z[Draws(key).below(count, component_count)] - middle
        start = ProposalMixture(jnp.ones(component_count), centres, jnp.eye(dim) * width, jnp.eye(dim) / width)
        mixture = lax.fori_loop(0, _FITTING_ROUNDS, one_round, start)
    return mixture._replace(mean=mixture.mean + middle)
