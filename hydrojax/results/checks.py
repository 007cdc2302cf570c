"""Checks on a finished calibration. Each returns a list of warnings in plain words, which is empty if all is well."""

import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from hydrojax.models.snow import frozen_share
from hydrojax.priors.prior import Prior
from hydrojax.residuals.base import ErrorModel

# The warning of `short_warmup` begins with this, so that a fit can find it among those of its models.
SHORT_WARMUP = "The warm-up is too short"

# A parameter is on a bound if it lies within this share of its range from it.
_NEAR_A_BOUND = 0.002
# If more parameters than this are on a bound, they share one warning.
_MOST_WARNINGS_OF_BOUNDS = 2

_LARGEST_EFFECT_OF_INITIAL_STORES = 0.05
_SNOWY_SHARE_OF_PRECIPITATION = 0.1
_FEWEST_YEARS = 3

_LOWEST_NSE = 0.3
_LARGEST_FALL_OF_NSE = 0.2
_LARGEST_VOLUME_ERROR = 0.2
# From this lag-1 correlation of its errors on, a likelihood gives the water balance a twentieth of its weight or less.
_DRIFTING_CORRELATION = 0.9

# The limits for the 90 % band.
_LOWEST_COVERAGE = 0.8
_LOWEST_FLOOD_COVERAGE = 0.7
_WORST_RELIABILITY = 0.2

# The limits for the innovations of an error model.
_FEWEST_INNOVATIONS = 60
_LARGEST_CORRELATION = 0.15
_LARGEST_RATIO_OF_SIZES = 2
_LARGEST_KURTOSIS = 6


def _bound_reached(prior: Prior, value: float) -> tuple[str, float] | None:
    """Give the side, "lower" or "upper", and the value of the bound that `value` is on, or None if it is on neither."""
    if not math.isfinite(prior.high - prior.low):
        return None
    low, high = prior.low, prior.high
    if prior.log_scale:
        low, value, high = math.log(low), math.log(value), math.log(high)
    share_of_range = (value - low) / (high - low)
    if _NEAR_A_BOUND < share_of_range < 1 - _NEAR_A_BOUND:
        return None
    return ("lower", prior.low) if share_of_range < 0.5 else ("upper", prior.high)


def on_bounds(priors: Mapping[str, Prior], best: Mapping[str, float]) -> list[str]:
    """Warn of the parameters whose best value lies on a bound of their prior."""
    warnings = []
    names_with_bounds = []
    for name, prior in priors.items():
        reached = _bound_reached(prior, best[name])
        if reached is None:
            continue
        side, bound = reached
        cannot_be_widened = bound in prior.parameter.valid
        remedy = "Consider fixing it there." if cannot_be_widened else "Widen its prior if that is physical."
        warnings.append(f"{name} is on its {side} bound ({bound:.4g}), so the bound and not the data set it. {remedy}")
        names_with_bounds.append(f"{name} ({bound:.4g})")
    if len(warnings) <= _MOST_WARNINGS_OF_BOUNDS:
        return warnings
    return [
        f"{len(names_with_bounds)} parameters are on a bound, so the bounds and not the data set them: "
        f"{', '.join(names_with_bounds)}. Check the data's units and whether the model suits the river, then widen or "
        "fix them."
    ]


def short_warmup(flow: Float[np.ndarray, " time"], restarted: Float[np.ndarray, " time"], dt: float) -> list[str]:
    """Warn when the initial stores still affect the first scored year.

    Args:
        flow: the best run over the scored steps.
        restarted: the same run, begun from stores that have long been running.
        dt: the length of a step in days.
    """
    steps_in_year = max(int(365 / dt), 1)
    change = np.abs(restarted - flow)[:steps_in_year].sum()
    total = np.abs(flow[:steps_in_year]).sum()
    if not change > _LARGEST_EFFECT_OF_INITIAL_STORES * total > 0:
        return []
    return [
        f"{SHORT_WARMUP}: other initial stores change the first scored year's flow by "
        f"{change / total:.0%}. Lengthen the warm-up."
    ]


def missing_snow(precip: Float[np.ndarray, " time"], temp: Float[np.ndarray, " time"]) -> list[str]:
    """Warn when much of the precipitation falls in frost. It is called for a model that has no snow routine."""
    share = frozen_share(precip, temp)
    if share < _SNOWY_SHARE_OF_PRECIPITATION:
        return []
    return [
        f"{share:.0%} of the precipitation falls below 0 °C, and the model has no snow. Add a snow routine "
        "(--snow cemaneige), or use hbv."
    ]


def poor_fit(scores: Mapping[str, float], subject: str = "The best run", error_correlation: float = 0.0) -> list[str]:
    """Warn of a low NSE or a wrong volume, with the likely cause.

    Args:
        scores: the `nse` and the volume `bias` in calibration.
        subject: what was scored, as the words that begin a sentence.
        error_correlation: the lag-1 correlation that the likelihood's error model was fitted to have.
    """
    has_drifted = error_correlation >= _DRIFTING_CORRELATION
    warnings = []
    if scores.get("nse", 1) < _LOWEST_NSE:
        text = f"{subject} has an NSE of only {scores['nse']:.2f}."
        if not has_drifted:
            text += " Check the data's units and timing, and whether the model suits the river (snow, for example)."
        warnings.append(text)
    bias = scores.get("bias", 0)
    if abs(bias) > _LARGEST_VOLUME_ERROR:
        side = "high" if bias > 0 else "low"
        warnings.append(f"{subject}'s volume is {abs(bias):.0%} too {side}. Do not use it for a water balance.")
    if warnings and has_drifted:
        warnings.append(
            "The fit has drifted because the errors' autocorrelation (error_rho) was fitted as "
            f"{error_correlation:.3f}. The likelihood then matches the changes from step to step, and hardly sees the "
            "water balance. Use the default criterion, robust, which keeps it."
        )
    return warnings


def worse_in_validation(calibration_nse: float, validation_nse: float) -> list[str]:
    """Warn when the NSE is much lower in validation than in calibration. Either is NaN if it is not known."""
    if validation_nse < calibration_nse - _LARGEST_FALL_OF_NSE:
        return [
            f"NSE falls from {calibration_nse:.2f} to {validation_nse:.2f} in validation, so the fit does not carry "
            "over."
        ]
    return []


def unreliable_band(period: str, scores: Mapping[str, float], flood_coverage: float) -> list[str]:
    """Warn when the 90 % band does not mean what it says.

    Args:
        period: the name of the period that was scored.
        scores: its `coverage` and its `reliability`, as `verify` gives them.
        flood_coverage: the coverage on the highest 5 % of the predictions, or NaN if those are too few.
    """
    warnings = []
    if scores["coverage"] < _LOWEST_COVERAGE:
        warnings.append(
            f"The 90 % band holds only {scores['coverage']:.0%} of the flows of the {period} period, so it understates "
            "the uncertainty."
        )
    elif scores["reliability"] > _WORST_RELIABILITY:
        warnings.append(
            f"The bands are unreliable in the {period} period: the flows lie too often on one side of them, or in "
            f"their middle (reliability {scores['reliability']:.2f}, where 0 is perfect). See the QQ plot."
        )
    if flood_coverage < _LOWEST_FLOOD_COVERAGE:
        warnings.append(
            f"On the highest 5 % of the predictions of the {period} period, the 90 % band holds only "
            f"{flood_coverage:.0%} of the flows. Do not rely on it in floods."
        )
    return warnings


def short_record(years: float) -> list[str]:
    """Warn when the observed flows are too few to show how years differ."""
    if years >= _FEWEST_YEARS - 0.1:  # A few missing weeks do not matter.
        return []
    return [
        f"Only {years:.1f} years of flow were fitted. The bands are widened for that, but a year much wetter or drier "
        "than these may still fall outside them. Use a longer record if there is one."
    ]


def large_shift(flow: Float[np.ndarray, " time"], shifted: Float[np.ndarray, " time"]) -> list[str]:
    """Warn when the model's own `flow` differs much in volume from that flow `shifted` by the mean of its errors."""
    if not flow.sum() > 0:
        return []
    change = shifted.sum() / flow.sum() - 1
    if abs(change) <= _LARGEST_VOLUME_ERROR:
        return []
    return [
        f"The mean of the error model changes the model's volume by {change:+.0%}. Predictions include that, but the "
        "model's own flow, stores and water balance are off by as much."
    ]


def autocorrelation(series: Float[np.ndarray, " time"], lags: int) -> Float[np.ndarray, " lag"]:
    """Compute the autocorrelation at lags from 0 to `lags` steps, over the pairs in which neither value is NaN."""
    is_known = ~np.isnan(series)
    anomalies = np.where(is_known, series - np.nanmean(series), 0.0)
    covariances = np.empty(lags + 1)
    for lag in range(lags + 1):
        later = slice(lag, None)
        earlier = slice(None, len(series) - lag)
        pairs = np.sum(is_known[later] & is_known[earlier])
        covariances[lag] = anomalies[later] @ anomalies[earlier] / max(pairs, 1)
    variance = max(covariances[0], 1e-300)  # That of a constant series is zero.
    return covariances / variance


def _correlated_innovations(innovations: Float[np.ndarray, " time"], count: int) -> list[str]:
    """Warn of a lag-1 correlation that is both large and beyond chance. `count` of the innovations are not NaN."""
    correlation = autocorrelation(innovations, 1)[1]
    four_standard_errors = 4 / math.sqrt(count)
    if abs(correlation) > max(_LARGEST_CORRELATION, four_standard_errors):
        return [
            f"The error model leaves a lag-1 correlation of {correlation:.2f} in the residuals, so the parameters' "
            "uncertainty is misjudged. Try a higher order (btl with order=2) or another spectrum."
        ]
    return []


def _uneven_innovations(innovations: Float[np.ndarray, " observed"], flow: Float[np.ndarray, " observed"]) -> list[str]:
    """Warn when the innovations differ much in size between the lowest and the highest third of the simulated flows."""
    thirds = np.array_split(innovations[np.argsort(flow)], 3)
    size_at_low_flow = thirds[0].std()
    size_at_high_flow = thirds[-1].std()
    larger = max(size_at_low_flow, size_at_high_flow)
    smaller = min(size_at_low_flow, size_at_high_flow)
    if not larger > _LARGEST_RATIO_OF_SIZES * smaller > 0:
        return []
    where, better_power = ("high", "lower") if size_at_high_flow > size_at_low_flow else ("low", "higher")
    return [
        f"The residuals are {larger / smaller:.1f} times larger at {where} flows, which the "
        f"error model does not allow for. Try a {better_power} Box-Cox power, or transform='boxcox:fit'."
    ]


def _heavy_tails(innovations: Float[np.ndarray, " observed"]) -> list[str]:
    """Warn when innovations that should be Gaussian have a far higher kurtosis."""
    kurtosis = np.mean((innovations - innovations.mean()) ** 4) / innovations.var() ** 2
    if kurtosis > _LARGEST_KURTOSIS:
        return [
            f"The residuals have heavier tails than the Gaussian error model (kurtosis {kurtosis:.0f}, not 3), "
            "so extreme errors will be more frequent than the bands say. Try the criterion generalized."
        ]
    return []


def broken_assumptions(
    error_model: ErrorModel, innovations: Float[np.ndarray, " time"], flow: Float[np.ndarray, " time"]
) -> list[str]:
    """Warn when the innovations are not uncorrelated, even in size and of the shape that the error model assumes.

    Args:
        error_model: that of the likelihood.
        innovations: those of the best run, with NaN in the gaps. Nothing is said if there are only a few.
        flow: the simulated flow of the same steps.
    """
    is_known = ~np.isnan(innovations)
    known = innovations[is_known]
    if len(known) < _FEWEST_INNOVATIONS or known.std() == 0:
        return []
    warnings = _correlated_innovations(innovations, len(known))
    warnings += _uneven_innovations(known, flow[is_known])
    if error_model.gaussian:
        warnings += _heavy_tails(known)
    return warnings
