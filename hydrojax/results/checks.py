"""Checks on a finished calibration. Each returns warnings in plain words."""

import math
from collections.abc import Mapping

import numpy as np

from hydrojax.models.snow import frozen_share
from hydrojax.priors import Prior
from hydrojax.residuals.base import ErrorModel

_NEAR_A_BOUND = 0.002
_FEWEST_YEARS = 3
# From this lag-1 correlation of its errors on, a likelihood gives the water balance a twentieth of its weight or less.
_DRIFTING_CORRELATION = 0.9
SHORT_WARMUP = "The warm-up is too short"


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
        f"{SHORT_WARMUP}: other initial stores change the first scored year's flow by "
        f"{change / total:.0%}. Lengthen the warm-up."
    ]


def missing_snow(precip: np.ndarray, temp: np.ndarray) -> list[str]:
    """Warn when much of the precipitation falls in frost, for a model that has no snow routine."""
    if (share := frozen_share(precip, temp)) < 0.1:
        return []
    return [
        f"{share:.0%} of the precipitation falls below 0 °C, and the model has no snow. Add a snow routine "
        "(--snow cemaneige), or use hbv."
    ]


def poor_fit(scores: Mapping[str, float], subject: str = "The best run", error_correlation: float = 0.0) -> list[str]:
    """Warn of a low NSE or a wrong volume, with the likely cause.

    Args:
        scores: the NSE and the volume bias in calibration.
        subject: what was scored, to begin a sentence.
        error_correlation: the lag-1 correlation that the likelihood's error model was fitted to have.
    """
    low_nse, wrong_volume = scores.get("nse", 1) < 0.3, abs(scores.get("bias", 0)) > 0.2
    drifted = error_correlation >= _DRIFTING_CORRELATION
    found = []
    if low_nse:
        advice = " Check the data's units and timing, and whether the model suits the river (snow, for example)."
        found.append(f"{subject} has an NSE of only {scores['nse']:.2f}.{'' if drifted else advice}")
    if wrong_volume:
        side = "high" if scores["bias"] > 0 else "low"
        found.append(f"{subject}'s volume is {abs(scores['bias']):.0%} too {side}. Do not use it for a water balance.")
    if found and drifted:
        found.append(
            f"The fit has drifted because the errors' autocorrelation (error_rho) was fitted as {error_correlation:.3f}"
            ". The likelihood then matches the changes from step to step, and hardly sees the water balance. Use "
            "the default criterion, robust, which keeps it."
        )
    return found


def unreliable_band(period: str, scores: Mapping[str, float], flood_coverage: float) -> list[str]:
    """Warn when the 90 % band does not mean what it says.

    Args:
        period: the name of the period that was scored.
        scores: its `coverage` and its PQQ `reliability`.
        flood_coverage: the coverage on the 5 % highest predictions, or NaN.
    """
    found = []
    if scores["coverage"] < 0.8:
        found.append(
            f"The 90 % band holds only {scores['coverage']:.0%} of the flows of the {period} period, so it understates "
            "the uncertainty."
        )
    elif scores["reliability"] > 0.2:
        found.append(
            f"The bands are unreliable in the {period} period: the flows lie too often on one side of them, or in "
            f"their middle (reliability {scores['reliability']:.2f}, where 0 is perfect). See the QQ plot."
        )
    if flood_coverage < 0.7:
        found.append(
            f"On the highest 5 % of the predictions of the {period} period, the 90 % band holds only "
            f"{flood_coverage:.0%} of the flows. Do not rely on it in floods."
        )
    return found


def short_record(years: float) -> list[str]:
    """Warn when the observed flows are too few to show how years differ."""
    if years >= _FEWEST_YEARS - 0.1:
        return []
    return [
        f"Only {years:.1f} years of flow were fitted. The bands are widened for that, but a year much wetter or drier "
        "than these may still fall outside them. Use a longer record if there is one."
    ]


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
