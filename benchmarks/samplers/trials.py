"""Run one sampler on one known target, and judge its draws."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import hydrojax as hj
from benchmarks.samplers.targets import BASE_FLOW, problem_of, true_quantiles
from hydrojax.methods.abc.base import WIDE_TOLERANCE

# Each has its defaults, but for a budget of a million runs, which is already that of ABC.
_NAMES = ("smc", "dream", "metropolis", "nuts", "smc_abc", "sabc")
SAMPLERS = {name: hj.methods.create(name, max_evaluations=1_000_000) for name in _NAMES}
SAMPLERS["sabc, multiple"] = hj.methods.SABC(multiple=True)
SAMPLERS["sabc, unsettled"] = hj.methods.SABC(settle=False)
LEVELS = (0.025, 0.05, 0.1, 0.16, 0.25, 0.4, 0.5, 0.6, 0.75, 0.84, 0.9, 0.95, 0.975)
# Over all quantiles and parameters of a right answer, chance passes this in about one run of a thousand.
MOST_STANDARD_ERRORS = 4.5


class Trial(NamedTuple):
    """What one run gave.

    Attributes:
        converged: what the run said of itself.
        warned: whether ABC said that its tolerance widens the posterior. Its error is then measured from the
            posterior at that tolerance, and otherwise from the exact one.
        error: the largest error of the share of the draws below a true quantile, in Monte Carlo standard errors.
            They follow from the effective sample size that the run itself reports.
        width: that of the central 68 % over the exact posterior's, as the mean over the parameters.
        evaluations: the model runs that it took.
    """

    converged: bool
    warned: bool
    error: float
    width: float
    evaluations: int

    @property
    def right(self):
        return self.error <= MOST_STANDARD_ERRORS


def _tolerances(result):
    """For each misfit, the largest size that the draws of an ABC `result` were accepted with."""
    columns = [name for name in result.sample_stats if name.startswith("distance_")]
    return tuple(BASE_FLOW * float(result.sample_stats[name].max()) for name in columns)


def run_trial(method, target, seed):
    """The `Trial` of a `method` on the target with that name."""
    abc = "distance" in method.suits
    result = hj.calibrate(problem_of(target, abc), method, seed=seed, progress=False)
    exact = truth = true_quantiles(target, LEVELS)
    warned = WIDE_TOLERANCE in result.warnings
    if warned:
        truth = true_quantiles(target, LEVELS, _tolerances(result))
    errors, widths, levels = [], [], np.array(LEVELS)
    for name, quantiles in truth.items():
        draws = result.posterior[name].values.ravel()
        effective = np.clip(min(result.diagnostics[key][name] for key in ("ess", "ess_tail")), 1, len(draws))
        shares = np.mean(draws[:, None] <= quantiles, axis=0)
        # The signed root of the binomial deviance, which stays a standard normal out in the tails.
        deviances = 2 * effective * stats.entropy([shares, 1 - shares], [levels, 1 - levels])
        errors.append(np.sqrt(deviances.max()))
        central = exact[name][LEVELS.index(0.84)] - exact[name][LEVELS.index(0.16)]
        widths.append(np.ptp(np.quantile(draws, [0.16, 0.84])) / central)
    return Trial(
        result.converged, warned, float(max(errors)), float(np.mean(widths)), result.diagnostics["evaluations"]
    )
