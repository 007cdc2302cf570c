"""What is measured on one river."""

import time

import numpy as np
import pandas as pd

import hydrojax as hj
from benchmarks.skill.recipes import calibrated
from benchmarks.skill.rivers import CALIBRATION, VALIDATION
from hydrojax.results.verification import p_values, reliability

EXTREME_SHARE = 0.05
STAND_INS = 21


def held_by(observed, draws):
    """Whether each observed value lies in the 90 % band of `draws`, whose first axis is the draw."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return (observed >= low) & (observed <= high)


def _held_by_period(prediction, frequency, statistic):
    """`held_by` for a statistic, such as "sum", of each month or year that has no gap."""
    series = np.vstack([prediction["observed"].values, prediction["flow"].values])
    periods = pd.DataFrame(series.T, index=prediction["time"].values).resample(frequency)
    complete = periods.count()[0] == periods.size()
    values = periods.agg(statistic)[complete].to_numpy().T
    return held_by(values[0], values[1:])


def _reliability_if_right(draws):
    """The reliability that a perfect prediction would score, since errors persist: that of its own draws."""
    return np.median([reliability(p_values(truth, draws[STAND_INS:])) for truth in draws[:STAND_INS]])


def nse_of(observed, simulated):
    return 1 - np.mean((simulated - observed) ** 2) / observed.var()


def measures_of(prediction):
    """The scores of a prediction. The highest and lowest forecasts are those with the extreme medians."""
    seen = prediction.dropna("time", subset=["observed"])
    observed, draws, best = (seen[name].values for name in ("observed", "flow", "best_flow"))
    band, mean = hj.verify(observed, draws), draws.mean(axis=0)
    held_in_order = held_by(observed, draws)[np.argsort(np.median(draws, axis=0), kind="stable")]
    extreme = int(EXTREME_SHARE * len(observed))
    months, years = _held_by_period(prediction, "MS", "sum"), _held_by_period(prediction, "YS", "max")
    found = {
        "crps": band["crps"],
        "nse": nse_of(observed, best),
        "bias": best.sum() / observed.sum() - 1,
        "nse_of_mean": nse_of(observed, mean),
        "bias_of_mean": mean.sum() / observed.sum() - 1,
        "reliability": band["reliability"],
        "reliability_if_right": _reliability_if_right(draws),
        "coverage": band["coverage"],
        "coverage_high": held_in_order[-extreme:].mean(),
        "coverage_low": held_in_order[:extreme].mean(),
        "months": len(months),
        "months_held": months.sum(),
        "years": len(years),
        "years_held": years.sum(),
    }
    return {name: float(value) for name, value in found.items()}


def skill(recipe, data, years):
    """Calibrate on the last `years` of 1980-89, and score the prediction of 1990-99."""
    start = time.perf_counter()
    result = calibrated(recipe, data, (str(int(CALIBRATION[1]) - years + 1), CALIBRATION[1]))
    seconds = time.perf_counter() - start
    return measures_of(result.predict(period=VALIDATION)) | {"converged": result.converged, "seconds": seconds}


def agreement(recipe, data):
    """Calibrate on the odd and on the even years of 1980-99, and say for which parameters the two agree.

    They agree if zero lies in the central 90 % of the differences between draws of the two posteriors.
    """
    posteriors = []
    for remainder in (0, 1):
        half = data.replace(flow=np.where(data.time.year % 2 == remainder, data.flow, np.nan))
        posteriors.append(calibrated(recipe, half, ("1980", "1999")).posterior)
    generator, found = np.random.default_rng(0), {}
    for name in posteriors[0]:
        if not name.startswith("error_"):
            even, odd = (generator.choice(posterior[name].values.ravel(), 20_000) for posterior in posteriors)
            found[name] = bool(held_by(0.0, even - odd))
    return found
