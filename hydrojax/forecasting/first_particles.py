"""The parameter values with which the particles start, when they do not come from a calibration."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_choice, check_count
from hydrojax.forecasting.setup import START_STREAM
from hydrojax.limits import MAX_PARTICLES
from hydrojax.parameters import resolve_values
from hydrojax.priors.prior import Prior

_DESIGNS = ("sobol", "latin_hypercube", "uniform", "grid")


def _unit_points(design: str, count: int, dimensions: int, seed: int) -> Float[np.ndarray, "particle parameter"]:
    """Spread `count` points over the unit cube. A grid has as many as fit with equal sides, which may be fewer."""
    from scipy.stats import qmc

    rng = generator(raw_key(seed, START_STREAM))
    if design == "uniform":
        return rng.random((count, dimensions))
    if design == "latin_hypercube":
        return qmc.LatinHypercube(dimensions, rng=rng).random(count)
    if design == "sobol":
        return qmc.Sobol(dimensions, rng=rng).random_base2((count - 1).bit_length())[:count]
    points_per_side = int(count ** (1 / dimensions) + 1e-9)
    if points_per_side < 2:
        raise InputError(
            f"A grid over {dimensions} parameters needs {2**dimensions:,} particles or more. Use the start 'sobol'."
        )
    sides = [np.linspace(0, 1, points_per_side)] * dimensions
    return np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, dimensions)


def starting_values(
    priors: dict[str, Prior], start: str | Mapping[str, ArrayLike], count: int, seed: int
) -> Float[np.ndarray, "particle parameter"]:
    """The parameter values of the first particles.

    Args:
        priors: the prior of each free parameter.
        start: the name of a design that spreads the particles over the prior, or their values by parameter.
        count: how many particles a design should give.
        seed: the seed of a design's random numbers.
    """
    if isinstance(start, Mapping):
        _, by_particle = resolve_values([prior.parameter for prior in priors.values()], start)
        if set(by_particle) != set(priors):
            raise InputError(f"Give start an array of particles for each of: {', '.join(priors)}.")
        return np.column_stack([by_particle[name] for name in priors])
    check_choice("start", start, _DESIGNS)
    check_count("particles", count, 2, MAX_PARTICLES)
    points = _unit_points(start, count, len(priors), seed)
    return np.column_stack([prior.quantile(levels) for prior, levels in zip(priors.values(), points.T, strict=True)])
