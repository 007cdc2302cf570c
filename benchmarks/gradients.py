"""Gradients against finite differences, for every model, transform and routing: python -m benchmarks.gradients."""

import sys
import warnings

import numpy as np
import pandas as pd

import hydrojax as hj
from benchmarks import scalar

STEPS = 400
POINTS = 16
TRANSFORMS = ("none", "sqrt", "boxcox:0.2", "log:0.01", "log:0")
# The steps of the finite differences, as shares of a prior's range. A long one crosses kinks and a short one meets
# rounding, so a slope is confirmed if any of them gives it, to either side or to both.
SHARES = np.array([1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8])
RELATIVE_TOLERANCE = 1e-3
# A slope may also be off by so little that across the whole prior it would change the criterion by this share.
NEGLIGIBLE = 1e-5

_BANDS = [dict(zip(("elevation", "area_km2", "glacier"), band, strict=True)) for band in scalar.BANDS]


def _variants():
    """Each model with its time step. Routing is done in the loop, by direct sums or by FFT, as its length grows."""
    found = {name: (hj.models.create(name), "1h" if name == "gr4h" else "1D") for name in hj.models.names()}
    found["gsm_socont"] = (hj.models.GsmSocont(_BANDS, z_ref=scalar.Z_REF), "1D")
    for name in ("nash_cascade", "adm"):
        del found[name]
        found |= {f"{name}, {n} ordinates": (hj.models.create(name, memory=n), "1D") for n in (6, 30, 100)}
    for name in ("hbv", "sacsma"):
        found |= {f"{name}, {step}": (hj.models.create(name), step) for step in ("6h", "1h")}
    for snow in ("degree_day", "cemaneige"):
        found[f"hymod with {snow}"] = (hj.models.Hymod(snow=snow), "1D")
    found["hymod with layers"] = (hj.models.Hymod(snow=hj.models.CemaNeigeLayers(mean_annual_snowfall=150)), "1D")
    return found


VARIANTS = _variants()


def river(climate, step):
    """A "wet" river, or a "dry" one: two storms and a flood, between which the flow dies away."""
    generator, days = np.random.default_rng(1), pd.Timedelta(step) / pd.Timedelta("1D")
    precip = generator.gamma(0.7, 9, STEPS) * (generator.random(STEPS) < 0.45) * days**0.5
    if climate == "dry":
        precip = np.zeros(STEPS)
        precip[[5, 6, 230]] = 40, 150, 25
    pet = generator.uniform(0, 2 if climate == "wet" else 7, STEPS) * days
    temp = 6 + 9 * np.sin(np.arange(STEPS) / 30) + generator.normal(0, 3, STEPS)
    flow = generator.gamma(1 if climate == "wet" else 0.2, days, STEPS) + 1e-6
    time = pd.date_range("2001-01-01", periods=STEPS, freq=step)
    return hj.Catchment(time, precip, pet=pet, temp=temp, flow=flow)


def check(model, step, criterion, climate, points=None):
    """For each parameter and each of the `points`, which are random unless given: "right", "kink" or "wrong".

    A kink is shown when the slopes to the left and to the right differ at the shortest steps too. It excuses only
    a gradient that lies between those two.
    """
    problem = hj.Problem(model, river(climate, step), criterion, warmup=0)
    points = points or problem.sample_prior(POINTS, seed=1)
    value, gradient = problem.value_and_grad(points)
    verdicts = {}
    for name, (low, high) in problem.bounds.items():
        steps = SHARES * (high - low)

        def slopes(sign, name=name, steps=steps):
            moved = [problem.value_and_grad(points | {name: points[name] + sign * h})[0] for h in steps]
            return sign * (np.array(moved) - value) / steps[:, None]

        left, right, slope = slopes(-1), slopes(1), gradient[name]
        tolerance = RELATIVE_TOLERANCE * np.abs(slope) + NEGLIGIBLE * np.maximum(np.abs(value), 1) / (high - low)
        # Beside a jump only one side serves, and Richardson's extrapolation takes the curvature out of that.
        extrapolated = [(10 * side[1:] - side[:-1]) / 9 for side in (left, right)]
        estimates = np.concatenate([left, right, (left + right) / 2, *extrapolated])
        confirmed = (np.abs(estimates - slope) <= tolerance).any(axis=0)
        # Where one side's slope holds from one step to the next, it is neither curvature nor rounding.
        steady = (np.abs(np.diff([left, right], axis=1)) <= tolerance).all(axis=0)
        lower, upper = np.minimum(left, right)[1:], np.maximum(left, right)[1:]
        kinked = steady & (upper - lower > 2 * tolerance) & (lower - tolerance <= slope) & (slope <= upper + tolerance)
        verdict = np.select([kinked.any(axis=0), confirmed], ["kink", "right"], "wrong")
        verdicts[name] = verdict[np.isfinite(value)]  # A point that breaks a model's condition has no value.
    return pd.DataFrame(verdicts)


def main(variants):
    counts = {}
    for variant in variants:
        for transform in TRANSFORMS:
            for climate in ("wet", "dry"):
                verdicts = check(*VARIANTS[variant], hj.criteria.NSE(transform), climate)
                counts[variant, transform, climate] = verdicts.stack().value_counts()
                if (verdicts == "wrong").any(axis=None):
                    print(variant, transform, climate, (verdicts == "wrong").sum().to_dict(), flush=True)
    table = pd.DataFrame(counts).T.reindex(columns=["right", "kink", "wrong"]).fillna(0).astype(int)
    print(table.groupby(level=0, sort=False).sum(), table.sum(), sep="\n")
    sys.exit(int(table["wrong"].any()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hj.HydrojaxWarning)
    main(sys.argv[1:] or VARIANTS)
