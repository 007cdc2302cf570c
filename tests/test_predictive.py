"""The predictive errors, on generated rivers whose errors are known. They are judged on years not fitted."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

from hydrojax.registry import to_plain
from hydrojax.residuals.predictive.errors import PredictiveErrors
from hydrojax.residuals.predictive.predictors import Conditions
from hydrojax.residuals.predictive.regression import model_weights

DAYS = 20 * 365
DAY_OF_YEAR = np.arange(DAYS) % 365 + 1
SUMMER = -np.cos(2 * np.pi * DAY_OF_YEAR / 365)


def conditions(seed, days=DAYS):
    generator = np.random.default_rng(seed)
    rain = generator.gamma(0.7, 8, days) * (generator.random(days) < 0.4)
    return Conditions(lfilter([0.2], [1, -0.8], rain)[None] + 0.05, rain, DAY_OF_YEAR[:days], 1.0, 0)


def scores(seed, correlation=0.8):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], np.random.default_rng(seed).normal(size=DAYS))


def seasonal(model_flow, normal):
    """The model is too high in summer, when its errors are also larger."""
    return model_flow * np.exp(-0.3 * SUMMER + 0.2 * np.exp(0.6 * SUMMER) * normal)


def draws_of(errors, given, count=200):
    members = np.tile(errors.scale.weights @ given.flows, (count, 1))
    return errors.draw(given, members, np.random.default_rng(0))


def held(observed, draws):
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return (observed >= low) & (observed <= high)


@pytest.fixture(scope="module")
def errors():
    return PredictiveErrors.fit(conditions(0), seasonal(conditions(0).flows[0], scores(10)))


def test_mean_and_spread_follow_flow_and_season(errors):
    later = conditions(1)
    flow, draws = later.flows[0], draws_of(errors, later)
    true_mean = flow * np.exp(-0.3 * SUMMER + (0.2 * np.exp(0.6 * SUMMER)) ** 2 / 2)
    inside = held(seasonal(flow, scores(11)), draws)
    for part in (SUMMER > 0.7, SUMMER < -0.7, flow > np.quantile(flow, 0.8), flow < np.quantile(flow, 0.2)):
        assert errors.expected(later)[part].sum() == pytest.approx(true_mean[part].sum(), rel=0.06)
        assert 0.84 < inside[part].mean() < 0.96
    assert draws.mean() == pytest.approx(errors.expected(later).mean(), rel=0.02)


def test_draws_persist_so_that_monthly_totals_are_as_uncertain_as_they_should_be(errors):
    later = conditions(1)
    truths = np.array([seasonal(later.flows[0], scores(seed)) for seed in range(100)])
    true_spread, spread = (
        series.reshape(len(series), -1, 25).sum(axis=-1).std(axis=0).mean()
        for series in (truths, draws_of(errors, later))
    )
    assert spread == pytest.approx(true_spread, rel=0.2)  # Independent days would give less than half.


def test_the_shape_of_the_errors_is_learnt():
    skewed = stats.gamma(1).ppf(stats.norm.cdf(scores(10))) - 1
    for sign in (1, -1):
        flow = conditions(0).flows[0] * (1 + 0.05 * sign * skewed)
        draws = draws_of(PredictiveErrors.fit(conditions(0), flow), conditions(1))
        assert sign * np.median(stats.skew(draws, axis=0)) > 1


def test_dry_days_are_drawn_as_often_as_they_come_and_when_they_come():
    def ephemeral(given, seed):
        return np.maximum(np.sqrt(given.flows[0]) - 1.3 + 0.2 * scores(seed), 0) ** 2

    later = conditions(1)
    dry = draws_of(PredictiveErrors.fit(conditions(0), ephemeral(conditions(0), 10)), later) == 0
    chance = stats.norm.cdf((1.3 - np.sqrt(later.flows[0])) / 0.2)
    assert dry.mean() == pytest.approx(chance.mean(), abs=0.04) and np.abs(dry.mean(axis=0) - chance).mean() < 0.08


def test_a_river_that_never_ran_dry_is_not_drawn_dry(errors):
    assert draws_of(errors, conditions(1)).min() > 0


@pytest.mark.parametrize("factor", [10, 1000])
def test_a_flood_larger_than_any_seen_keeps_a_bounded_and_a_real_spread(errors, factor):
    later = conditions(1, 400)
    storm = np.where(np.arange(400) == 200, factor * conditions(0).precip.max(), later.precip)
    later = later._replace(precip=storm, flows=lfilter([0.2], [1, -0.8], storm)[None] + 0.05)
    peak = draws_of(errors, later, 2000)[:, 200] / later.flows[0, 200]
    assert 0.6 < peak.mean() < 1.3 and peak.max() < 3 and peak.std() > 0.1


def test_nothing_looks_ahead_and_the_stored_form_predicts_the_same(errors):
    whole = conditions(1)
    start = Conditions(whole.flows[:, :500], whole.precip[:500], whole.day_of_year[:500], 1.0, 100)
    restored = PredictiveErrors.from_plain(json.loads(json.dumps(to_plain(errors))))
    np.testing.assert_allclose(restored.expected(start), errors.expected(whole)[100:500], rtol=1e-12)


def test_weights_find_the_true_blend_and_a_short_record_keeps_them_near_equal():
    generator = np.random.default_rng(0)
    first, second, wild = generator.normal(size=(3, 5000))
    models, observed = np.array([first, second, 30 * wild]), 0.8 * first + 0.2 * second
    np.testing.assert_allclose(model_weights(models, observed, 1000), [0.8, 0.2, 0], atol=0.01)
    noisy = observed + generator.normal(0, 5, 5000)
    np.testing.assert_allclose(model_weights(models, noisy, 0.2), [0.55, 0.45, 0], atol=0.05)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    days=st.integers(40, 500),
    unit=st.sampled_from([1e-6, 1.0, 1e4]),
    noise=st.sampled_from([0.0, 0.3, 3.0]),
    dry_share=st.sampled_from([0.0, 0.5, 0.97]),
    model_scale=st.sampled_from([0.0, 1.0, 50.0]),
    rain_scale=st.sampled_from([0.0, 1.0]),
)
def test_any_record_gives_finite_flows(seed, days, unit, noise, dry_share, model_scale, rain_scale):
    given, generator = conditions(seed, days), np.random.default_rng(seed)
    flow = unit * given.flows[0] * generator.lognormal(0, noise, days)
    flow = np.where(flow < np.quantile(flow, dry_share), 0.0, flow)
    flow[(generator.random(days) < 0.2) & (flow < flow.max())] = np.nan
    given = given._replace(flows=unit * model_scale * given.flows, precip=rain_scale * given.precip)
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        draws = draws_of(PredictiveErrors.fit(given, flow), given, 20)
    assert np.isfinite(draws).all() and draws.min() >= 0
