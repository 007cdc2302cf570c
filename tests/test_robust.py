"""The robust likelihood: its value, and the width of its posterior against repeated samples."""

import numpy as np
import pytest
from scipy.signal import lfilter

import hydrojax as hj
from hydrojax.methods import driver
from hydrojax.workflows import calibration
from tests.conftest import record, with_gaps
from tests.toys import Scaled

YEARS = 40
RAIN = 1 + np.random.default_rng(0).gamma(2, 1, YEARS * 365)


def noisy_flow(correlation, seed):
    shocks = np.random.default_rng(seed).normal(0, 0.2 * np.sqrt(1 - correlation**2), len(RAIN))
    return RAIN * np.exp(lfilter([1], [1, -correlation], shocks))


def loss_by_hand(obs, sim):
    return np.log(np.mean((np.sqrt(obs) - np.sqrt(sim)) ** 2)) + 5 * (sim.sum() / obs.sum() - 1) ** 2


def test_the_value_is_the_documented_formula():
    obs = with_gaps(noisy_flow(0, 1))
    seen = ~np.isnan(obs)
    expected = -20 * seen.sum() / 365.25 / 2 * loss_by_hand(obs[seen], 1.2 * RAIN[seen])
    problem = hj.Problem(Scaled(), record(RAIN, flow=obs), warmup=0)
    assert problem.evaluate({"factor": 1.2}) == pytest.approx(expected, rel=1e-10)
    assert hj.criteria.Robust()(obs, 1.2 * RAIN) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.5, 0.9, 0.99])
def test_the_posterior_is_as_wide_as_the_best_fit_varies_between_records(correlation):
    """The true spread differs eightfold between these cases, and the errors have the same size in all."""
    grid = np.linspace(0.9, 1.1, 5)

    def best_factor(seed):
        obs = noisy_flow(correlation, seed)
        a, b, _ = np.polyfit(grid, [np.exp(loss_by_hand(obs, factor * RAIN)) for factor in grid], 2)
        return -b / (2 * a)

    problem = hj.Problem(Scaled(), record(RAIN, flow=noisy_flow(correlation, 0)), warmup=0)
    result = hj.calibrate(problem, hj.methods.SMC(1024))
    ratio = float(result.posterior["factor"].std()) / np.std([best_factor(seed) for seed in range(200)])
    assert result.converged and 2 / 3 < ratio < 3 / 2
    assert result.best_value == pytest.approx(problem.evaluate(result.best), rel=1e-10)
    assert "log_evidence" not in result.diagnostics


def test_the_volume_is_kept_where_square_roots_alone_lose_it():
    generator = np.random.default_rng(0)
    data = record(RAIN[:3000], flow=RAIN[:3000] * generator.lognormal(0, 1, 3000))
    plain, robust = (
        hj.calibrate(hj.Problem(Scaled(), data, criterion, warmup=0), "de").scores(draws=2)["bias"]
        for criterion in (hj.criteria.NSE("sqrt"), None)
    )
    assert plain < -0.2 and abs(robust) < 0.05


@pytest.mark.slow
def test_flows_with_no_error_give_back_their_parameters(river):
    exact = river.replace(flow=np.asarray(hj.simulate("hymod", hj.datasets.SYNTHETIC_TRUTH, river)))
    result = hj.calibrate(hj.Problem("hymod", exact))
    assert result.converged
    assert result.best == pytest.approx({name: hj.datasets.SYNTHETIC_TRUTH[name] for name in result.best}, rel=0.01)


def test_a_given_weight_is_used_as_it_is():
    data = record(RAIN[:730], flow=noisy_flow(0.5, 0)[:730])
    criterion = hj.criteria.Robust(independent_per_year=7, adapt=False)
    result = hj.calibrate(hj.Problem(Scaled(), data, criterion, warmup=0), hj.methods.SMC(1024))
    factors = np.linspace(0.5, 1.5, 1001)
    density = np.exp([-7 * 730 / 365.25 / 2 * loss_by_hand(data.flow, factor * data.precip) for factor in factors])
    assert float(result.posterior["factor"].std()) == pytest.approx(np.cov(factors, aweights=density) ** 0.5, rel=0.1)


@pytest.mark.slow
def test_a_resumed_run_keeps_its_weight_and_needs_no_pilot(tmp_path, monkeypatch):
    problem = hj.Problem(Scaled(), record(RAIN[:730], flow=noisy_flow(0.9, 0)[:730]), warmup=0)
    whole = hj.calibrate(problem, hj.methods.SMC(256))
    run = driver.run

    def stop_at_once(text, fraction):
        if "runs" in text:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            driver, "run", lambda method, search, seed, _, file: run(method, search, seed, stop_at_once, file)
        )
        hj.calibrate(problem, hj.methods.SMC(256), checkpoint=tmp_path / "stopped.nc")
    monkeypatch.delattr(calibration, "with_warranted_weight")
    resumed = hj.calibrate(problem, hj.methods.SMC(256), checkpoint=tmp_path / "stopped.nc")
    assert resumed.posterior.equals(whole.posterior) and resumed.diagnostics == whole.diagnostics


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: hj.Problem(None, RAIN), "needs a likelihood with an error model"),
        (lambda: hj.Problem(Scaled(), record(RAIN[:20], flow=RAIN[:20]), warmup=0), "at least 30"),
        (lambda: hj.criteria.Robust()(RAIN - 2, RAIN), "negative flows. Use btl"),
        (lambda: hj.criteria.Robust(independent_per_year=0), "independent_per_year"),
        (lambda: hj.criteria.Robust("boxcox:fit"), "Give a number"),
    ],
)
def test_mistakes_are_refused_with_a_remedy(attempt, message):
    with pytest.raises(hj.InputError, match=message):
        attempt()
