"""Scores of how well a prediction matches the observed flow, for a single series and for an ensemble."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Scalar
from numpy.typing import ArrayLike

from hydrojax.criteria.internal import value_of
from hydrojax.criteria.scores import KGE, NSE, RMSE
from hydrojax.data.codes import refuse_codes
from hydrojax.data.dated import paired
from hydrojax.engine.lengths import common_length
from hydrojax.engine.members import run_one
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_number
from hydrojax.residuals.observed import Observed

# The coverage in floods is judged on one in so many of the observed steps, if that leaves enough of them.
_STEPS_PER_FLOOD_STEP = 20
_FEWEST_FLOOD_STEPS = 30


class EnsembleCRPS(NamedTuple):
    """The continuous ranked probability score of each forecast, in the unit of the flows. 0 is best.

    Attributes:
        ordinary: the score of the members themselves.
        fair: an estimate for the distribution that they were drawn from, without the bias of a small ensemble.
    """

    ordinary: Float[np.ndarray, "*forecast"]
    fair: Float[np.ndarray, "*forecast"]


def quantiles_of_sorted(
    members: Float[np.ndarray, "member *other"], levels: Sequence[float] | Float[np.ndarray, " level"]
) -> Float[np.ndarray, "level *other"]:
    """Interpolate quantiles linearly between members that are already in rising order along the first axis.

    A caller that has sorted the members once can use them many times, whereas `np.quantile` would sort them each time.
    """
    count = len(members)
    position = np.asarray(levels) * (count - 1)
    below = np.minimum(position.astype(int), max(count - 2, 0))
    above = np.minimum(below + 1, count - 1)
    other_axes = (1,) * (members.ndim - 1)
    weight_above = (position - below).reshape(-1, *other_axes)
    return members[below] * (1 - weight_above) + members[above] * weight_above


def p_values(
    obs: Float[np.ndarray, " time"], members: Float[np.ndarray, "member time"], seed: int = 0
) -> Float[np.ndarray, " time"]:
    """Find the share of the members that lie below each observation. It is uniform for a reliable ensemble.

    Of the members that equal the observation, as many do at zero flow, a random share counts as below it.
    """
    tied_below = generator(raw_key(seed)).random(len(obs)) * np.mean(members == obs, axis=0)
    return np.mean(members < obs, axis=0) + tied_below


def reliability(probabilities: Float[np.ndarray, " time"]) -> float:
    """Measure how far the `p_values` of a prediction are from uniform: 0 is perfect and 1 the worst.

    It is twice the mean distance of the predictive quantile-quantile (PQQ) plot from its diagonal.
    """
    count = len(probabilities)
    diagonal = np.arange(1, count + 1) / (count + 1)
    return float(2 * np.mean(np.abs(np.sort(probabilities) - diagonal)))


def crps_of_sorted(
    obs: float | Float[np.ndarray, "*forecast"], members: Float[np.ndarray, "member *forecast"]
) -> EnsembleCRPS:
    """Compute the continuous ranked probability score of members that are in rising order along the first axis.

    For m members x and the observation y::

        CRPS = mean|xᵢ − y| − Σ(xⱼ − xᵢ) / m²

    The sum is over all pairs with i < j. The fair form divides it by m(m − 1) instead.
    """
    count = len(members)
    mean_error = np.abs(members - obs).mean(axis=0)
    # In the sum over pairs, a member is added once for each lower one and subtracted once for each higher one.
    rank_weights = 2 * np.arange(1, count + 1) - count - 1
    # The rounding of a matrix product would depend on how many forecasts are scored together.
    pair_distances = (members.T * rank_weights).T.sum(axis=0)
    return EnsembleCRPS(
        ordinary=mean_error - pair_distances / count**2,
        fair=mean_error - pair_distances / (count * (count - 1)),
    )


def verify(obs: ArrayLike, ensemble: ArrayLike, *, level: float = 0.9, seed: int = 0) -> dict[str, float]:
    """Score an ensemble of predicted flows against the observed flow, on the steps that have one.

    If both have dates, as a Series and a DataArray do, they are paired by date. Otherwise they are paired by position.

    Args:
        obs: the observed flow, of shape `(time,)`, with NaN in its gaps.
        ensemble: two or more predicted series in the unit of `obs`, of shape `(members, time)`. They should include the
            noise of the residuals, as `flow` of a prediction does and `model_flow` does not.
        level: the probability of the central band whose coverage and width are measured. The default of 0.9 is the
            band from the 5 % to the 95 % quantile.
        seed: the seed of the random numbers that split ties between members and observations. The default is 0.

    Returns:
        The scores by name.

        - `coverage`: the share of the observations that lie in the band. It should be near `level`.
        - `width`: the mean width of the band, in the unit of the flows.
        - `reliability`: twice the mean distance of the predictive quantile-quantile (PQQ) plot from its diagonal.
          0 is perfect and 1 the worst.
        - `precision`: the members' mean standard deviation, divided by the mean observed flow.
        - `crps`: the mean continuous ranked probability score, in the unit of the flows. 0 is best.
        - `crps_fair`: the same without the bias of a small ensemble.

    Raises:
        InputError: if the shapes do not match, there is only one member, or no flow is observed.

    Example:
        >>> ensemble = np.array([[1.0, 2.0, 3.0, 4.0], [3.0, 4.0, 5.0, 6.0]])
        >>> hj.verify([2.0, 3.0, 4.0, 9.0], ensemble)["coverage"]
        0.75
    """
    pair = paired(obs, ensemble, "the ensemble")
    observed = np.asarray(pair.obs, dtype=float)
    members = np.asarray(pair.sim, dtype=float)
    refuse_codes("obs", observed)
    check_number("level", level, 0, 1)
    is_observed = ~np.isnan(observed)
    if members.ndim != 2 or members.shape[1:] != observed.shape or len(members) < 2 or not is_observed.any():
        raise InputError(
            f"obs has shape {observed.shape} and the ensemble {members.shape}. Give some observed flows as "
            "(time,), and two or more members as (members, time)."
        )
    observed = observed[is_observed]
    members = np.sort(members[:, is_observed], axis=0)
    low, high = quantiles_of_sorted(members, [(1 - level) / 2, (1 + level) / 2])
    crps = crps_of_sorted(observed, members)
    return {
        "coverage": float(np.mean((observed >= low) & (observed <= high))),
        "width": float(np.mean(high - low)),
        "reliability": reliability(p_values(observed, members, seed)),
        "precision": float(members.std(axis=0, ddof=1).mean() / observed.mean()) if observed.any() else np.nan,
        "crps": float(crps.ordinary.mean()),
        "crps_fair": float(crps.fair.mean()),
    }


def coverage_in_floods(obs: Float[np.ndarray, " time"], ensemble: Float[np.ndarray, "member time"]) -> float:
    """Find the share of the flows that the 90 % band holds, on the 5 % of the observed steps with the highest median.

    It is NaN if those are fewer than 30 steps.
    """
    observed_steps = np.flatnonzero(~np.isnan(obs))
    count = len(observed_steps) // _STEPS_PER_FLOOD_STEP
    if count < _FEWEST_FLOOD_STEPS:
        return np.nan
    medians = np.median(ensemble[:, observed_steps], axis=0)
    highest = observed_steps[np.argsort(medians)[-count:]]
    return verify(obs[highest], ensemble[:, highest])["coverage"]


def with_common_length(
    obs: Float[np.ndarray, " time"], sim: Float[np.ndarray, " time"]
) -> tuple[Observed, Float[np.ndarray, " padded_time"]]:
    """Pad an observed and a simulated series, so that records of many lengths share one compiled program.

    The added steps are a gap in the observations, and the simulation repeats its last value in them.
    """
    padding = (0, common_length(len(obs)) - len(obs))
    return Observed.of(np.pad(obs, padding, constant_values=np.nan)), np.pad(sim, padding, mode="edge")


def _traced_scores(observed: Observed, sim: Float[Array, " time"]) -> dict[str, Scalar]:
    """Compute NSE, KGE and RMSE together, so that one compilation serves all three."""
    return {score.name: value_of(score, {}, observed, sim) for score in (NSE(), KGE(), RMSE())}


def fit_scores(obs: Float[np.ndarray, " time"], sim: Float[np.ndarray, " time"]) -> dict[str, float]:
    """Score one simulated series by `nse`, `kge`, `rmse` and the volume `bias`.

    The bias is Σsim/Σobs − 1, which is positive when the model is too high. A score that is not finite is given as NaN,
    and there are no scores at all if no flow is observed.
    """
    is_observed = ~np.isnan(obs)
    if not is_observed.any():
        return {}
    observed, padded_sim = with_common_length(obs, sim)
    computed = run_one(_traced_scores, observed, padded_sim)
    scores = {name: float(computed[name]) for name in ("nse", "kge", "rmse")}
    with np.errstate(all="ignore"):
        scores["bias"] = float(sim[is_observed].sum() / obs[is_observed].sum() - 1)
    return {name: value if np.isfinite(value) else np.nan for name, value in scores.items()}
