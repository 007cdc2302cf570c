"""How well a prediction matches what was observed."""

from typing import Any

import numpy as np

from hydrojax.criteria.internal import value_of
from hydrojax.criteria.scores import KGE, NSE, RMSE
from hydrojax.data.codes import refuse_codes
from hydrojax.data.dated import paired
from hydrojax.engine.members import run_one
from hydrojax.engine.random import generator, raw_key
from hydrojax.engine.timeloop import common_length
from hydrojax.errors import InputError, check_number
from hydrojax.residuals.observed import Observed


def quantiles_of_sorted(members: np.ndarray, levels: Any) -> np.ndarray:
    """Linear quantiles along the first axis, which is in rising order. It saves sorting for each use."""
    position = np.asarray(levels) * (len(members) - 1)
    below = np.minimum(position.astype(int), max(len(members) - 2, 0))
    share = (position - below).reshape(-1, *[1] * (members.ndim - 1))
    return members[below] * (1 - share) + members[np.minimum(below + 1, len(members) - 1)] * share


def p_values(obs: np.ndarray, members: np.ndarray, seed: int = 0) -> np.ndarray:
    """The share of members below each observation. Ties, as at zero flow, are split at random."""
    ties = generator(raw_key(seed)).random(len(obs)) * np.mean(members == obs, axis=0)
    return np.mean(members < obs, axis=0) + ties


def reliability(p: np.ndarray) -> float:
    """Twice the mean distance of the PQQ plot from the diagonal: 0 is perfect and 1 the worst."""
    return float(2 * np.mean(np.abs(np.sort(p) - np.arange(1, len(p) + 1) / (len(p) + 1))))


def crps_of_sorted(obs: Any, members: np.ndarray) -> tuple[Any, Any]:
    """The CRPS of members in rising order along the first axis, and its fair form."""
    m = len(members)
    error = np.abs(members - obs).mean(axis=0)
    # The rounding of a matrix product would depend on how many forecasts are scored together.
    spread = (members.T * (2 * np.arange(1, m + 1) - m - 1)).T.sum(axis=0)
    return error - spread / m**2, error - spread / (m * (m - 1))


def verify(obs: Any, ensemble: Any, *, level: float = 0.9, seed: int = 0) -> dict[str, float]:
    """Judge an ensemble of shape `(members, time)`, residual noise included, on the observed steps.

    If both have dates, as a Series and a DataArray do, they are paired by date.

    Returns:
        coverage, width: the share of observations in the central band of `level`, and its mean width.
        reliability: see the PQQ plot; 0 is best.
        precision: the members' mean standard deviation over the mean observed flow.
        crps, crps_fair: the continuous ranked probability score, and its form without the bias of a small
            ensemble; 0 is best.
    """
    obs, ensemble = (np.asarray(x, dtype=float) for x in paired(obs, ensemble, "the ensemble")[:2])
    refuse_codes("obs", obs)
    check_number("level", level, 0, 1)
    if ensemble.ndim != 2 or ensemble.shape[1:] != obs.shape or len(ensemble) < 2 or np.isnan(obs).all():
        raise InputError(
            f"obs has shape {obs.shape} and the ensemble {ensemble.shape}. Give some observed flows as "
            "(time,), and two or more members as (members, time)."
        )
    obs, members = obs[~np.isnan(obs)], np.sort(ensemble[:, ~np.isnan(obs)], axis=0)
    low, high = quantiles_of_sorted(members, [(1 - level) / 2, (1 + level) / 2])
    crps, fair = crps_of_sorted(obs, members)
    return {
        "coverage": float(np.mean((obs >= low) & (obs <= high))),
        "width": float(np.mean(high - low)),
        "reliability": reliability(p_values(obs, members, seed)),
        "precision": float(members.std(axis=0, ddof=1).mean() / obs.mean()) if obs.any() else np.nan,
        "crps": float(crps.mean()),
        "crps_fair": float(fair.mean()),
    }


def coverage_of_highest(obs: np.ndarray, ensemble: np.ndarray) -> float:
    """What the 90 % band holds on the 5 % of the observed steps with the highest median; NaN if they are under 30."""
    seen = np.flatnonzero(~np.isnan(obs))
    if (count := len(seen) // 20) < 30:
        return np.nan
    highest = seen[np.argsort(np.median(ensemble[:, seen], axis=0))[-count:]]
    return verify(obs[highest], ensemble[:, highest])["coverage"]


def with_common_length(obs: np.ndarray, sim: np.ndarray) -> tuple[Observed, np.ndarray]:
    """The two series, filled out with gaps."""
    spare = (0, common_length(len(obs)) - len(obs))
    return Observed.of(np.pad(obs, spare, constant_values=np.nan)), np.pad(sim, spare, mode="edge")


def _fit_scores(observed: Observed, sim: Any) -> dict[str, Any]:
    return {score.name: value_of(score, {}, observed, sim) for score in (NSE(), KGE(), RMSE())}


def fit_scores(obs: np.ndarray, sim: np.ndarray) -> dict[str, float]:
    """NSE, KGE, RMSE and the volume bias Σsim/Σobs − 1, which is positive when the model is too high."""
    seen = ~np.isnan(obs)
    if not seen.any():
        return {}
    scores = run_one(_fit_scores, *with_common_length(obs, sim))
    with np.errstate(all="ignore"):
        scores["bias"] = sim[seen].sum() / obs[seen].sum() - 1
    return {
        name: float(scores[name]) if np.isfinite(scores[name]) else np.nan for name in ("nse", "kge", "rmse", "bias")
    }
