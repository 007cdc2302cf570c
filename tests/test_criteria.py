"""Scores, and the criteria of the frequency, wavelet and signature domains."""

import jax
import numpy as np
import pandas as pd
import pytest

import hydrojax as hj
from hydrojax import criteria
from hydrojax.registry import Registry
from hydrojax.results.verification import fit_scores
from tests.conftest import record, sampled_cases, with_gaps
from tests.toys import Scaled

RNG = np.random.default_rng(0)
OBS = RNG.gamma(2, 1, 200)
SIM = OBS * RNG.lognormal(0.1, 0.3, 200)


def by_hand(name, obs, sim):
    r, spread, mean = np.corrcoef(obs, sim)[0, 1], sim.std() / obs.std(), sim.mean() / obs.mean()
    return {
        "nse": 1 - np.mean((sim - obs) ** 2) / obs.var(),
        "rmse": np.sqrt(np.mean((sim - obs) ** 2)),
        "kge": 1 - np.linalg.norm([r - 1, spread - 1, mean - 1]),
        "kge2012": 1 - np.linalg.norm([r - 1, spread / mean - 1, mean - 1]),
    }[name]


@pytest.mark.parametrize("name", ["nse", "rmse", "kge", "kge2012"])
def test_scores_use_the_kept_days_and_punish_failure(name):
    obs, criterion = with_gaps(OBS), criteria.create(name, transform="sqrt")
    kept = ~np.isnan(obs)
    values = criterion(obs, np.stack([SIM, SIM * np.nan, SIM * 0 + 1]))
    assert values[0] == pytest.approx(by_hand(name, np.sqrt(obs[kept]), np.sqrt(SIM[kept])), rel=1e-12)
    assert values[1] == (np.inf if name == "rmse" else -np.inf) and np.isfinite(values[2])
    slope = jax.jit(jax.grad(lambda sim: criterion(obs, sim)))(SIM)
    assert np.isfinite(slope).all() and not slope[~kept].any()


@pytest.mark.parametrize("name", [name for name in hj.criteria.names() if name != "whittle_indirect"])
def test_every_criterion_ignores_what_lies_in_a_gap(name):
    obs, criterion = with_gaps(OBS), criteria.create(name)
    p = {
        q.name: (q.low + q.high) / 2
        for q in criterion._called_with(hj.Problem(Scaled(), record(SIM, flow=obs), name, warmup=0)._parts.observed)
    }
    values = criterion(obs, np.stack([SIM, np.where(np.isnan(obs), 999.0, SIM), SIM * np.nan]), p)
    assert np.isfinite(values[0]) and values[1] == pytest.approx(values[0], rel=1e-12) and values[2] == criterion.worst


@pytest.mark.parametrize("name", sampled_cases(hj.criteria.names(), ["signatures"]))
def test_every_criterion_takes_traced_flows_in_single_precision(name):
    options = {"signatures": ["fdc", "flashiness", "baseflow_index"]} if name == "signatures" else {}
    if name == "whittle_indirect":
        options = {"mean": 2.0, "sd": 1.4, "lag1": 0.3}
    criterion = criteria.create(name, **options)
    observed = hj.Problem(Scaled(), record(SIM, flow=OBS), criterion, warmup=0)._parts.observed
    p = {q.name: (q.low + q.high) / 2 for q in criterion._called_with(observed)}
    sims = np.stack([SIM, 2 * SIM]).astype(np.float32)
    traced = jax.jit(jax.vmap(lambda sim: criterion(OBS, sim, p)))(sims)
    np.testing.assert_allclose(traced, criterion(OBS, sims, p), rtol=1e-4)


def test_a_catalogue_refuses_a_class_without_a_name_of_its_own():
    class Unnamed(criteria.NSE):
        pass

    class Namesake(criteria.NSE):
        name = "nse"

    for cls in (Unnamed, Namesake):
        with pytest.raises(TypeError, match=f"{cls.__name__} needs a `name`"):
            Registry("criterion", criteria.Criterion, [criteria.NSE, cls]).names()


def test_bias_is_positive_when_the_model_is_too_high():
    assert fit_scores(OBS, 1.1 * OBS)["bias"] == pytest.approx(0.1)


def test_a_weighted_sum_subtracts_what_should_be_small():
    total = criteria.Weighted({"nse": 2, "rmse": 0.5})(OBS, SIM)
    assert total == pytest.approx(2 * by_hand("nse", OBS, SIM) - 0.5 * by_hand("rmse", OBS, SIM))


def test_a_weighted_term_without_concurrent_flows_keeps_its_own_value(river):
    indirect, shorter = criteria.WhittleIndirect(), river.flow[:400]
    assert criteria.Weighted([(indirect, 2)])(river.flow, shorter) == pytest.approx(-2 * indirect(river.flow, shorter))


def morlet_by_convolution(x, scale):
    lag = (np.arange(len(x)) - np.arange(len(x))[:, None]) / scale
    return np.exp(-6j * lag - lag**2 / 2) @ (x - x.mean()) * np.pi**-0.25 / np.sqrt(scale)


def test_r_w_against_direct_convolution():
    scales = 5 * 2 ** (np.arange(16) / 4)
    valid = np.sqrt(2) * scales[:, None] <= np.minimum(np.arange(200), 199 - np.arange(200)) + 0.5
    shares = [
        np.cumsum(valid * np.abs([morlet_by_convolution(x, s) for s in scales]) ** 2, axis=0)[:, valid[0]]
        for x in (OBS, SIM)
    ]
    expected = np.abs(shares[0] / shares[0][-1] - shares[1] / shares[1][-1]).max(axis=0).mean()
    assert criteria.Wavelet(s0=5, dj=0.25, fft_length=1024)(OBS, SIM) == pytest.approx(expected, rel=1e-6)


def test_r_w_is_blind_to_volume_so_a_problem_adds_the_penalty():
    problem = hj.Problem(Scaled(), record(OBS, flow=OBS), "wavelet", warmup=0)
    np.testing.assert_allclose(problem.evaluate({"factor": np.array([1.05, 0.8, 1.5])}), [0, 0.2, 5], atol=1e-9)
    smooth = hj.Problem(Scaled(), record(OBS, flow=OBS), criteria.Wavelet(penalty="smooth", periods=(3, 20)), warmup=0)
    assert smooth.value_and_grad({"factor": 1.1})[1]["factor"] > 1


def test_constant_trending_and_short_series():
    wavelet, flat = criteria.Wavelet(), np.full(58, 0.1)
    np.testing.assert_allclose(wavelet(flat, np.stack([flat * 3, OBS[:58]])), [0, 1])
    assert 0 < wavelet(np.arange(58.0), OBS[:58]) < 1
    for criterion in (wavelet, criteria.BSL(), criteria.Whittle(), criteria.WhittleIndirect()):
        with pytest.raises(hj.InputError, match="longer"):
            criterion(OBS[:5], SIM[:5], {"error_rho": 0.5, "error_sigma": 1})
    with pytest.raises(hj.InputError, match="constant series"):
        criteria.NSE()(flat, flat)


def test_a_sine_has_its_analytic_response_at_any_step():
    found = {
        dt: criteria.wavelet_transform(np.sin(2 * np.pi * np.arange(0, 7300, dt) / 365), dt, dj=0.25)
        for dt in (1.0, 4.0)
    }
    for dt, w in found.items():
        middle, scales = w.power[:, len(w.cone) // 2], w.period / 1.0330436 / dt
        analytic = np.sqrt(np.pi) * scales / 2 * np.exp(-((2 * np.pi * dt / 365 * scales - 6) ** 2))
        inside = w.period < w.cone.max() / 3  # Larger scales feel the ends of the record.
        np.testing.assert_allclose(middle[inside], analytic[inside], atol=1e-4 * analytic.max())
        assert w.scale_averaged_power(100, 1000)[len(w.cone) // 2] == pytest.approx(0.5, rel=0.02)
    peaks = [w.period[np.argmax(w.power[:, len(w.cone) // 2])] for w in found.values()]
    assert peaks[0] == pytest.approx(peaks[1]) and peaks[0] == pytest.approx(365, rel=0.1)
    np.testing.assert_allclose(found[1.0].cone[::4], found[4.0].cone, atol=2.2)


def red_flow(n, seed):
    return 20 + hj.synthetic.farima(n, 0.0, ar=[0.8], seed=seed)


@pytest.mark.parametrize("target", ["longer", "gaps", "coarser", "finer", "moments"])
def test_whittle_indirect_finds_a_multiplier_of_one(target):
    """The penalty is off, so the spectra alone must find it."""
    old = pd.Series(red_flow(16000, 1), pd.date_range("1950-01-01", periods=16000))
    options = {
        "longer": {"reference": old},
        "gaps": {"reference": old.drop(old.index[np.arange(16000) % 1000 < 40])},
        "coarser": {"reference": old.resample("4D").sum()},
        "finer": {"reference": old},
        "moments": {"mean": 20, "sd": 1 / 0.6, "lag1": 0.8},
    }[target]
    criterion = criteria.WhittleIndirect(penalty="none", **options)
    problem = hj.Problem(
        Scaled(), record(red_flow(8000, 2)), criterion, warmup=0, score_step="2D" if target == "finer" else None
    )
    factors = np.linspace(0.5, 2, 151)
    assert factors[np.argmin(problem.evaluate({"factor": factors}))] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("error", ["inferred", "residuals"])
def test_whittle_direct_keeps_to_the_mean_flow(error):
    flow, p = red_flow(2000, 3), {"error_rho": 0.0, "error_sigma": 0.5} if error == "inferred" else {}
    criterion, obs = criteria.Whittle("none", error), with_gaps(flow + RNG.normal(0, 0.5, 2000), 0.02)
    values = hj.Problem(Scaled(), record(flow, flow=obs), criterion, warmup=0).evaluate(
        p | {"factor": np.array([1.0, 1.2])}
    )
    expected = criterion(obs, np.stack([flow, 1.2 * flow]), p)
    np.testing.assert_allclose(values, expected - np.array([0, 0.2 * 1000]), rtol=0, atol=1)
    assert expected[0] > expected[1]


def test_signatures_against_pandas():
    time = pd.date_range("2001-10-01", periods=730)
    flow = pd.Series(with_gaps(np.maximum(RNG.lognormal(0, 1.5, 730) - 0.1, 0), 0.05), time)
    seen, years = flow.dropna(), flow.fillna(0).to_numpy().reshape(2, 365).cumsum(axis=1)
    base = []
    for run in (part.dropna() for _, part in flow.groupby(flow.isna().cumsum())):
        for k, q in enumerate(run):
            base.append(min(q, 0.925 * base[-1] + 0.0375 * (q + run.iloc[k - 1])) if k else q)
    expected = {
        "q2.5": seen.quantile(0.025),
        "flashiness": flow.diff().abs().sum() / flow[flow.diff().notna()].sum(),
        "baseflow_index": sum(base) / seen.sum(),
        "runoff_ratio": seen.mean() / 4,
        "fdc_slope": np.log(seen.quantile(0.67) / seen.quantile(0.34)) / 0.33,
        "autocorrelation": flow.autocorr(),
        "high_flow_frequency": (seen > 9 * seen.median()).mean(),
        "low_flow_frequency": (seen < 0.2 * seen.mean()).mean(),
        "dry_share": (seen == 0).mean(),
        "half_flow_date": np.mean([np.searchsorted(year, year[-1] / 2) + 1 for year in years]),
    }
    found = hj.signatures.compute(flow, [*expected, jax.numpy.nanmax], precip=np.full(730, 4.0))
    assert {name: float(value) for name, value in found.items()} == pytest.approx(
        expected | {"nanmax": seen.max()}, rel=1e-12
    )


def test_signature_targets_from_three_sources_agree():
    sim, old = np.stack([SIM, 2 * OBS]), pd.Series(OBS, pd.date_range("1950-01-01", periods=200))
    targets = {name: np.asarray(value) for name, value in hj.signatures.compute(OBS).items()}
    concurrent = criteria.Signatures()(OBS, sim)
    assert concurrent[1] == pytest.approx(1)
    for options in ({"reference": old}, {"targets": targets}):
        np.testing.assert_allclose(criteria.Signatures(**options)(None, sim), concurrent)


def test_each_simulation_gets_fresh_noise():
    problem = hj.Problem(Scaled(), record(OBS, flow=OBS), "signatures", warmup=0)
    same = {"factor": np.ones(8), "error_sigma": 0.3}
    assert len(np.unique([problem.evaluate(same, seed=0), problem.evaluate(same, seed=1)])) == 16
    np.testing.assert_allclose(problem.evaluate(same | {"error_sigma": 1e-9}), 0, atol=1e-6)
