"""A small part of `benchmarks.samplers`: an answer is right, or the run says that it has not converged."""

import numpy as np
import pytest
from scipy import stats

import hydrojax as hj
from benchmarks.samplers.targets import problem_of, true_quantiles
from benchmarks.samplers.trials import LEVELS, SAMPLERS, run_trial

pytestmark = pytest.mark.slow


def test_the_yardstick_matches_a_closed_form():
    """A prior of N(0, 0.4²) and an observation of 1 with a noise of 0.5."""
    variance = 1 / (1 / 0.4**2 + 1 / 0.5**2)
    expected = stats.norm(variance / 0.5**2, np.sqrt(variance)).ppf(LEVELS)
    np.testing.assert_allclose(true_quantiles("informative prior", LEVELS)["a"], expected, atol=1e-3)


@pytest.mark.exhaustive
def test_a_run_that_stops_at_the_prior_is_judged_wrong():
    trial = run_trial(hj.methods.SMC(max_evaluations=1), "idle parameters", seed=0)
    assert not trial.right and not trial.converged and trial.width > 1.2


@pytest.mark.parametrize("sampler", ["smc", "dream", "metropolis", "smc_abc", "sabc", "nuts"])
def test_parameters_without_effect_keep_informative_skewed_and_bounded_priors(sampler):
    trial = run_trial(SAMPLERS[sampler], "idle parameters", seed=0)
    assert trial.converged and trial.right and trial.width == pytest.approx(1, abs=0.1)


def test_annealing_alone_keeps_the_priors_but_is_not_called_converged():
    method = hj.methods.SABC(settle=False, max_evaluations=300_000)
    result = hj.calibrate(problem_of("idle parameters", abc=True), method)
    assert not result.converged and float(result.posterior["normal"].std()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_smc_goes_on_while_a_narrow_mode_fills(seed):
    trial = run_trial(hj.methods.SMC(), "wide and narrow modes", seed)
    assert trial.converged and trial.right


@pytest.mark.parametrize("sampler", ["dream", "metropolis"])
def test_chains_do_not_leave_a_wide_mode_for_a_high_one(sampler):
    trial = run_trial(hj.methods.create(sampler, max_evaluations=300_000), "wide and narrow modes", seed=0)
    assert trial.right or not trial.converged


def test_chains_that_all_sit_in_one_mode_are_not_called_converged():
    """Of two chains, both start in the same mode half of the time."""
    problem, method = problem_of("modes of 60 and 40 %", abc=False), hj.methods.NUTS(chains=2, draws=1500)
    results = [hj.calibrate(problem, method, seed=seed) for seed in range(6)]
    in_one_mode = [result for result in results if np.ptp(np.sign(result.posterior["a"].values)) == 0]
    assert in_one_mode and not any(result.converged for result in in_one_mode)
    assert all("missed or misweighed a mode" in " ".join(result.warnings) for result in in_one_mode)


def test_a_narrow_mode_that_only_the_scout_saw_is_not_passed_over():
    """The scout often gives it only a few particles, and none of the four chains starts there."""
    trials = [run_trial(SAMPLERS["nuts"], "wide and narrow modes", seed) for seed in range(4)]
    assert all(trial.right or not trial.converged for trial in trials)


@pytest.mark.exhaustive
def test_chains_that_narrowly_miss_the_limits_draw_as_many_again():
    """One draw in five is effective here, so 4 × 400 draws fall short of 400 effective ones, and twice that do not."""
    problem = problem_of("skewed prior", abc=False)
    results = [hj.calibrate(problem, hj.methods.NUTS(draws=400), seed=seed) for seed in range(5)]
    assert all(result.posterior["a"].shape == (4, 400) for result in results)
    assert np.median([result.diagnostics["ess"]["a"] for result in results]) > 450


def test_a_narrow_limit_beside_a_wide_one_is_not_taken_for_luck():
    trial = run_trial(SAMPLERS["sabc, multiple"], "on a bound", seed=0)
    assert trial.converged and trial.warned and trial.right


def test_a_tolerance_that_widens_the_posterior_is_warned_of():
    trial = run_trial(hj.methods.SMCABC(tolerance=0.003), "normal", seed=0)
    assert trial.converged and trial.warned and trial.right and trial.width > 1.5
