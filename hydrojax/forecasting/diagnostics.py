"""How well a forecast has done, and what to doubt about it."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from jaxtyping import Float

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_time
from hydrojax.engine.hardware import precision_warnings
from hydrojax.forecasting.record import flow_of
from hydrojax.methods.samplers.convergence import sameness_warnings
from hydrojax.results.verification import reliability

# The particles have collapsed if their effective sample size is below this, and below a quarter of their number.
_MIN_EFFECTIVE_SIZE = 5
# The correction should have seen about a year of flows.
_MIN_DAYS_WITH_FLOW = 360
# With a larger share of zero flows, the bare likelihood needs censoring.
_MAX_ZERO_SHARE = 0.02
# The scores are judged only after so many observations.
_MIN_OBSERVATIONS_TO_JUDGE = 100
# The 95 % band should hold at least this share of the flows.
_MIN_COVERAGE = 0.88


def persistence_errors(history: xr.Dataset) -> Float[np.ndarray, " time"]:
    """The error at each step of forecasting the last observed flow. Its absolute value is that forecast's CRPS."""
    observed = history["observed"].to_series()
    return (observed.ffill().shift() - observed).to_numpy()


def scores(history: xr.Dataset) -> dict[str, float]:
    """Work out `Forecast.scores`.

    The first observed step is left out, so that the forecasts and persistence are judged on the same steps.
    """
    of_persistence = persistence_errors(history)
    is_scored = ~np.isnan(of_persistence)
    if not is_scored.any():
        return {}
    observed = history["observed"].values[is_scored]
    low, median, high = history["flow"].sel(quantile=[0.025, 0.5, 0.975]).values[is_scored].T
    mean_square_error = np.mean((median - observed) ** 2)
    by_name = {
        "rmse": np.sqrt(mean_square_error),
        "nse": 1 - mean_square_error / observed.var() if observed.var() else np.nan,
        "coverage": np.mean((observed >= low) & (observed <= high)),
        "width": np.mean(high - low),
        "reliability": reliability(history["pit"].values[is_scored]),
        "crps": history["crps"].values[is_scored].mean(),
        "persistence_rmse": np.sqrt(np.mean(of_persistence[is_scored] ** 2)),
        "persistence_crps": np.abs(of_persistence[is_scored]).mean(),
    }
    return {name: float(value) for name, value in by_name.items()}


def _particle_warnings(history: xr.Dataset, particles: int) -> list[str]:
    """Warn if the weight lies on a few particles, or if most particles are copies of each other."""
    messages = []
    min_effective_size = min(_MIN_EFFECTIVE_SIZE, particles / 4)
    if history["ess"][-1] < min_effective_size:
        last_sound_step = np.flatnonzero(history["ess"].values >= min_effective_size).max(initial=0)
        since = history["time"].values[last_sound_step]
        messages.append(
            f"The particles collapsed onto a few after {show_time(since)}, so the bands hold no parameter uncertainty "
            "and learning has stopped. Use rejuvenation, which is the default."
        )
    distinct = int(history["distinct"][-1])
    if distinct < particles / 10:
        messages.append(
            f"Only {distinct} of {particles} particles are distinct. "
            "Use more moves, or fix any parameter with a narrow prior."
        )
    return messages


def _error_model_warnings(
    observed: Float[np.ndarray, " observation"], data: Catchment, settings: Mapping[str, Json]
) -> list[str]:
    """Warn if the record is too short for the robust likelihood, or too often dry for the bare one."""
    errors = settings["errors"]
    if errors.get("likelihood") == "robust":
        # The record, unlike the history, has the flows that came with a calibration.
        warmup_rows = settings["options"]["warmup"]
        rows_with_flow = np.sum(~np.isnan(flow_of(data)[warmup_rows:]))
        if rows_with_flow * data.dt < _MIN_DAYS_WITH_FLOW:
            return [
                "Less than a year of flows has been taken in, so the bands rest partly on a first guess, and may be "
                "wrong in a flood larger than any seen."
            ]
    elif errors["censor"] is None:
        zero_share = np.mean(observed == 0)
        if zero_share > _MAX_ZERO_SHARE:
            return [
                f"{zero_share:.0%} of the flows are zero, which makes the bands too narrow in floods. "
                "Give `censor` a small flow."
            ]
    return []


def _score_warnings(by_name: Mapping[str, float]) -> list[str]:
    """Warn if the band has been too narrow, or the forecasts worse than persistence."""
    messages = []
    if by_name["coverage"] < _MIN_COVERAGE:
        messages.append(
            f"The 95 % band has held only {by_name['coverage']:.0%} of the flows, so it understates the uncertainty."
        )
    if by_name["crps"] > by_name["persistence_crps"]:
        messages.append(
            "The forecasts have been worse than repeating the last observed flow. Try another model or transform."
        )
    return messages


def warnings(
    history: xr.Dataset, data: Catchment, values: Float[np.ndarray, "particle parameter"], settings: Mapping[str, Json]
) -> list[str]:
    """Work out `Forecast.warnings` from a forecast's history, its record, its particles' values and its settings."""
    messages = [*data.warnings, *precision_warnings()]
    observed = history["observed"].dropna("time").values
    if not observed.size:
        return [*messages, "No flow has been taken in after the warm-up, so any forecast rests on the priors alone."]
    messages += _particle_warnings(history, len(values))
    messages += sameness_warnings(values, list(settings["priors"]))
    messages += _error_model_warnings(observed, data, settings)
    if len(observed) >= _MIN_OBSERVATIONS_TO_JUDGE:
        messages += _score_warnings(scores(history))
    return messages
