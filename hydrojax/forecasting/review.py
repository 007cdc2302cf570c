"""How well a forecast has done, and what to doubt about it."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hydrojax.data.times import show_time
from hydrojax.engine.hardware import precision_warnings
from hydrojax.methods.samplers.convergence import sameness_warnings
from hydrojax.results.verification import reliability

if TYPE_CHECKING:
    from hydrojax.forecasting.forecast import Forecast

_FEWEST_TO_JUDGE = 100


def persistence_errors(history: xr.Dataset) -> np.ndarray:
    """The error of forecasting the last observed flow. Its absolute value is that forecast's CRPS."""
    observed = history["observed"].to_series()
    return (observed.ffill().shift() - observed).to_numpy()


def scores(history: xr.Dataset) -> dict[str, float]:
    """Over the observed steps that follow another, so that persistence is judged on the same ones."""
    naive = persistence_errors(history)
    if not (seen := ~np.isnan(naive)).any():
        return {}
    obs = history["observed"].values[seen]
    low, median, high = history["flow"].sel(quantile=[0.025, 0.5, 0.975]).values[seen].T
    found = {
        "rmse": np.sqrt(np.mean((median - obs) ** 2)),
        "nse": 1 - np.mean((median - obs) ** 2) / obs.var() if obs.var() else np.nan,
        "coverage": np.mean((obs >= low) & (obs <= high)),
        "width": np.mean(high - low),
        "reliability": reliability(history["pit"].values[seen]),
        "crps": history["crps"].values[seen].mean(),
        "persistence_rmse": np.sqrt(np.mean(naive[seen] ** 2)),
        "persistence_crps": np.abs(naive[seen]).mean(),
    }
    return {name: float(value) for name, value in found.items()}


def warnings(forecast: "Forecast") -> list[str]:
    history, found, count = forecast._history, list(forecast.data.warnings), len(forecast._swarm.values)
    found += precision_warnings()
    observed = history["observed"].dropna("time").values
    if not observed.size:
        return [*found, "No flow has been taken in after the warm-up, so any forecast rests on the priors alone."]
    if history["ess"][-1] < min(5, count / 4):
        since = history["time"].values[np.flatnonzero(history["ess"].values >= min(5, count / 4)).max(initial=0)]
        found.append(
            f"The particles collapsed onto a few after {show_time(since)}, so the bands hold no parameter uncertainty "
            "and learning has stopped. Use rejuvenation, which is the default."
        )
    if (distinct := int(history["distinct"][-1])) < count / 10:
        found.append(
            f"Only {distinct} of {count} particles are distinct. "
            "Use more moves, or fix any parameter with a narrow prior."
        )
    found += sameness_warnings(forecast._swarm.values, list(forecast.settings["priors"]))
    errors = forecast.settings["errors"]
    if errors.get("likelihood") == "robust":
        # The record, unlike the history, has the flows that came with a calibration.
        rows_with_flow = np.sum(~np.isnan(forecast.data.flow[forecast.settings["options"]["warmup"] :]))
        if rows_with_flow * forecast.data.dt < 360:
            found.append(
                "Less than a year of flows has been taken in, so the bands rest partly on a first guess, and may be "
                "wrong in a flood larger than any seen."
            )
    elif errors["censor"] is None and np.mean(observed == 0) > 0.02:
        found.append(
            f"{np.mean(observed == 0):.0%} of the flows are zero, which makes the bands too narrow in floods. "
            "Give `censor` a small flow."
        )
    if len(observed) >= _FEWEST_TO_JUDGE:
        s = forecast.scores()
        if s["coverage"] < 0.88:
            found.append(
                f"The 95 % band has held only {s['coverage']:.0%} of the flows, so it understates the uncertainty."
            )
        if s["crps"] > s["persistence_crps"]:
            found.append(
                "The forecasts have been worse than repeating the last observed flow. Try another model or transform."
            )
    return found


def progress(forecast: "Forecast") -> str:
    taken = forecast._history["time"].values
    return f"flows taken in to {show_time(taken[-1])}" if len(taken) else "no flow taken in yet"


def headline(forecast: "Forecast") -> str:
    return f"{forecast.settings['model']['name']} with {len(forecast._swarm.values):,} particles, {progress(forecast)}"
