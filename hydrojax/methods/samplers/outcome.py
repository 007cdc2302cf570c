"""The outcome of a sampler of a likelihood: its draws, the posterior's mode, and the checks that all samplers share."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from hydrojax.annotations import Json
from hydrojax.engine.random import RawKey
from hydrojax.methods.base import Outcome
from hydrojax.methods.optimisers.de import polish
from hydrojax.methods.samplers.convergence import agreement_of
from hydrojax.methods.search import Search

# The mode's log density may exceed that of the best draw by this much, and by one more for each parameter.
_ALLOWED_MODE_EXCESS = 5


class LikelihoodPoints(NamedTuple):
    """Points `z` in search coordinates, and the `log_likelihood` at each. The leading axes of the two are the same."""

    z: Float[np.ndarray, "*point parameter"]
    log_likelihood: Float[np.ndarray, "*point"]


def posterior_outcome(
    search: Search,
    draws: LikelihoodPoints,
    key: RawKey,
    faults: Sequence[str],
    diagnostics: Mapping[str, Json],
    warnings: Sequence[str] = (),
    stats: Mapping[str, Shaped[np.ndarray, "chain draw"]] | None = None,
    scouted: LikelihoodPoints | None = None,
) -> Outcome:
    """Build a sampler's outcome, whose best point is the posterior's mode.

    It adds R-hat and the effective sample sizes to the diagnostics. It adds a fault if they break their limits, or if
    the mode is far above every draw.

    Args:
        search: the problem.
        draws: the equally weighted draws, with the chain and the draw as their leading axes.
        key: gives the random numbers of the search for the mode, which starts from the best draws.
        faults: the sampler's own reasons why it has not converged.
        diagnostics: the sampler's own figures about the run.
        warnings: the sampler's own doubts.
        stats: further arrays with an entry for each draw, beside the log-likelihood.
        scouted: the particles of a scout, near which the mode is sought too. A scout may give a high and narrow mode
            too little weight for its absence from the draws to stand out in any other way.
    """
    agreement = agreement_of(search, draws.z)
    faults = [*faults, *agreement.faults(search.space.names)]

    points = draws.z.reshape(-1, search.dim)
    log_likelihood = np.ravel(draws.log_likelihood)
    draw_count = len(points)
    if scouted is not None:
        points = np.concatenate([points, scouted.z])
        log_likelihood = np.concatenate([log_likelihood, scouted.log_likelihood])
    log_density = log_likelihood + np.asarray(search.target.prior_shape(points))

    mode = polish(search, points, log_density, key)
    assert mode.value is not None
    mode_log_density = mode.value + float(search.target.prior_shape(mode.best))
    excess = mode_log_density - log_density[:draw_count].max()
    if excess > _ALLOWED_MODE_EXCESS + search.dim:
        faults.append(
            f"An optimiser found a point {excess:.0f} log units above every draw, so the sampler has missed the "
            "main mode. Run for longer, or narrow the priors around the best parameters."
        )
    return Outcome(
        best=mode.best,
        value=mode.value,
        draws=draws.z,
        stats={"criterion": draws.log_likelihood, **(stats or {})},
        faults=faults,
        warnings=list(warnings),
        diagnostics={**diagnostics, **mode.diagnostics, **agreement.by_name(search.space.names)},
    )
