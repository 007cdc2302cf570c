"""Checks on a finished calibration. Each returns warnings in plain words."""

import math
from collections.abc import Mapping

import numpy as np

from hydrojax.priors import Prior
from hydrojax.residuals.base import ErrorModel

_NEAR_A_BOUND = 0.002


def on_bounds(priors: Mapping[str, Prior], best: Mapping[str, float]) -> list[str]:
    found, names = [], []
    for name, prior in priors.items():
        if not math.isfinite(prior.high - prior.low):
            continue
        low, value, high = (math.log(x) if prior.log_scale else x for x in (prior.low, best[name], prior.high))
        place = (value - low) / (high - low)
        if not _NEAR_A_BOUND < place < 1 - _NEAR_A_BOUND:
            side, bound = ("lower", prior.low) if place < 0.5 else ("upper", prior.high)
            remedy = (
                "Consider fixing it there."
                if bound in prior.parameter.valid
                else "Widen its prior if that is physical."
            )
            found.append(f"{name} is on its {side} bound ({bound:.4g}), so the bound and not the data set it. {remedy}")
            names.append(f"{name} ({bound:.4g})")
    if len(found) < 3:
        return found
    return [
        f"{len(names)} parameters are on a bound, so the bounds and not the data set them: {', '.join(names)}. Check "
        "the data's units and whether the model suits the river, then widen or fix them."
    ]


def short_warmup(flow: np.ndarray, restarted: np.ndarray, dt: float) -> list[str]:
    """`restarted` is the same run, begun from stores that have long been running."""
    year = max(int(365 / dt), 1)
    change, total = np.abs(restarted - flow)[:year].sum(), np.abs(flow[:year]).sum()
    if not change > 0.05 * total > 0:
        return []
    return [
        "The warm-up is too short: other initial stores change the first scored year's flow by "
        f"{change / total:.0%}. Lengthen the warm-up."
    ]


def missing_snow(precip: np.ndarray, temp: np.ndarray) -> list[str]:
    """For a model that has none."""
    if not precip.any() or (share := precip[temp < 0].sum() / precip.sum()) < 0.1:
        return []
    return [
        f"{share:.0%} of the precipitation falls below 0 °C, and the model has no snow. Add a snow routine "
        "(--snow cemaneige), or use hbv."
    ]


def poor_fit(scores: Mapping[str, float]) -> list[str]:
    found = []
    if scores.get("nse", 1) < 0.3:
        found.append(
            f"The best run has an NSE of only {scores['nse']:.2f}. Check the data's units and timing, and "
            "whether the model suits the river (snow, for example)."
        )
    if abs(scores.get("bias", 0)) > 0.2:
        side = "high" if scores["bias"] > 0 else "low"
        found.append(
            f"The best run's volume is {abs(scores['bias']):.0%} too {side}. Do not use it for a water balance."
        )
    return found


def large_shift(flow: np.ndarray, shifted: np.ndarray) -> list[str]:
    if not flow.sum() > 0 or abs(change := shifted.sum() / flow.sum() - 1) <= 0.2:
        return []
    return [
        f"The mean of the error model changes the model's volume by {change:+.0%}. Predictions include that, but the "
        "model's own flow, stores and water balance are off by as much."
    ]


def autocorrelation(series: np.ndarray, lags: int) -> np.ndarray:
    """At lags 0 to `lags`, over the pairs that have no gap."""
    seen = ~np.isnan(series)
    x, n = np.where(seen, series - np.nanmean(series), 0.0), len(series)
    covariance = np.array([x[k:] @ x[: n - k] / max(np.sum(seen[k:] & seen[: n - k]), 1) for k in range(lags + 1)])
    return covariance / max(covariance[0], 1e-300)


def broken_assumptions(error_model: ErrorModel, innovations: np.ndarray, flow: np.ndarray) -> list[str]:
    """The innovations should be uncorrelated, even in size, and of the assumed shape."""
    seen = ~np.isnan(innovations)
    a, count = innovations[seen], seen.sum()
    found: list[str] = []
    if count < 60 or a.std() == 0:
        return found
    if abs(r := autocorrelation(innovations, 1)[1]) > max(0.15, 4 / math.sqrt(count)):
        found.append(
            f"The error model leaves a lag-1 correlation of {r:.2f} in the residuals, so the parameters' "
            "uncertainty is misjudged. Try a higher order (btl with order=2) or another spectrum."
        )
    low, _, high = (part.std() for part in np.array_split(a[np.argsort(flow[seen])], 3))
    if max(low, high) > 2 * min(low, high) > 0:
        larger, change = ("high", "lower") if high > low else ("low", "higher")
        found.append(
            f"The residuals are {max(low, high) / min(low, high):.1f} times larger at {larger} flows, which the "
            f"error model does not allow for. Try a {change} Box-Cox power, or transform='boxcox:fit'."
        )
    kurtosis = np.mean((a - a.mean()) ** 4) / a.var() ** 2
    if error_model.gaussian and kurtosis > 6:
        found.append(
            f"The residuals have heavier tails than the Gaussian error model (kurtosis {kurtosis:.0f}, not 3), "
            "so extreme errors will be more frequent than the bands say. Try the criterion generalized."
        )
    return found
