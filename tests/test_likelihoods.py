"""Error models against dense multivariate normals, quadrature, and their own samples."""

import jax
import numpy as np
import pytest
from scipy import linalg, signal, stats

import hydrojax as hj
from hydrojax import criteria
from hydrojax.residuals.observed import Observed
from tests.conftest import record, with_gaps
from tests.toys import Scaled

RNG = np.random.default_rng(0)
AR1 = {"error_mu": 0.2, "error_rho": 0.7, "error_sigma": 0.5}
AR2 = AR1 | {"error_rho2": -0.3}


def covariance(coefficients, sigma, n):
    response = signal.lfilter([sigma], [1, *np.negative(coefficients)], np.eye(1, 2000)[0])
    return linalg.toeplitz([response[k:] @ response[: 2000 - k] for k in range(n)])


@pytest.mark.parametrize(
    ("p", "coefficients", "gaps"),
    [(AR1, [0.7], 0), (AR1 | {"error_rho": -0.6}, [-0.6], 0.4), (AR2, [0.7 * 1.3, -0.3], 0)],
)
def test_btl_is_the_multivariate_normal_density(p, coefficients, gaps):
    e = with_gaps(RNG.normal(size=40), gaps)
    seen = ~np.isnan(e)
    expected = stats.multivariate_normal(
        np.full(seen.sum(), 0.2), covariance(coefficients, 0.5, 40)[seen][:, seen]
    ).logpdf(e[seen])
    assert criteria.BTL("none", len(coefficients))(e, np.zeros(40), p) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("n", [40, 41])
def test_bsl_is_btl_and_one_end_term(n):
    obs, sim = RNG.gamma(2, 1, (2, n))
    x, rho = (obs**0.2 - sim**0.2) / 0.2 - 0.2, 0.7
    end = (
        np.log(1 - rho**n)
        - 0.5 * np.log(1 - rho**2)
        - ((x[0] - rho * x[-1]) ** 2 - (1 - rho**2) * x[0] ** 2) / (2 * 0.25)
    )
    by_fft = criteria.BSL()(obs, sim, AR1)
    assert by_fft - criteria.BTL()(obs, sim, AR1) == pytest.approx(end, abs=1e-10)
    problem = hj.Problem(Scaled(), record(np.append([1, 2], sim), flow=np.append([1, 2], obs)), "bsl", warmup=2)
    assert problem.evaluate(AR1 | {"factor": 1.0}) == pytest.approx(by_fft, abs=1e-10)


@pytest.mark.parametrize("n", [30, 31])
def test_bsl_is_the_density_of_a_circulant_normal(n):
    e, lag = RNG.normal(size=n), np.minimum(np.arange(n), n - np.arange(n))
    expected = stats.multivariate_normal(cov=linalg.circulant(0.64 * np.exp(-0.1 * lag - 0.4 * np.sqrt(lag)))).logpdf(e)
    p = {"error_sigma": 0.8, "error_a": 0.1, "error_b": 0.4}
    assert criteria.BSL("none", "root_exponential")(e, np.zeros(n), p) == pytest.approx(expected, rel=1e-10)


SHAPES = {"error_sigma0": 0.1, "error_sigma1": 0.2, "error_rho": 0.6, "error_beta": 0.5, "error_xi": 1.6}
PERIODIC = AR1 | {"error_peak": 0.5, "error_period": 12.0, "error_width": 0.1}
ERROR_MODELS = [
    (criteria.BTL("log:0", 0), {"error_sigma": 0.5}),
    (criteria.BTL("log:0", 2), AR2),
    (criteria.BTL("log:0", 1, "laplace"), AR1),
    (criteria.BTL("log:0", 1, "exponential_power"), AR1 | {"error_beta": -0.4}),
    (criteria.BTL("boxcox:fit"), AR1 | {"error_sigma": 0.2, "error_lambda": 0.3}),
    (criteria.BTL("boxcox:0.5", truncated=True), AR1 | {"error_sigma": 2.0}),
    (criteria.BTL("boxcox:0.5", censor=0.6), AR1),
    (criteria.Generalized("none"), SHAPES),
    (criteria.BSL("none", "exponential"), {"error_amplitude": 2.0, "error_decay": 0.8}),
    (criteria.BSL("none", "root_exponential"), {"error_sigma": 0.8, "error_a": 0.1, "error_b": 0.4}),
    (criteria.BSL("none", "power_law"), {"error_amplitude": 0.5, "error_exponent": 0.6}),
    (criteria.BSL("none", "periodic"), PERIODIC),
]


@pytest.mark.slow
@pytest.mark.parametrize(("criterion", "p"), ERROR_MODELS, ids=range(len(ERROR_MODELS)))
def test_samples_agree_with_the_density(criterion, p):
    """Under its own law, the slope of a log density has mean 0 and the variance that its curvature gives."""
    sim, model = RNG.gamma(3, 0.4, 2000), criterion._error_model
    held = {q.name: q.fixed for q in model.parameters(Observed.of(sim)) if q.fixed is not None}
    keys = jax.random.split(jax.random.key(0), 100)
    samples = jax.jit(jax.vmap(lambda key: model.sample(held | p, key, sim)))(keys)
    slopes = jax.jit(jax.vmap(jax.grad(lambda p, obs: criterion(obs, sim, p)), (None, 0)))
    at_truth = slopes(p, samples)
    for name, slope in at_truth.items():
        assert abs(slope.mean()) < 4 * slope.std() / 10, name
        curvature = (
            slopes(p | {name: p[name] + 0.005}, samples)[name] - slopes(p | {name: p[name] - 0.005}, samples)[name]
        ) / 0.01
        assert slope.var() / -curvature.mean() == pytest.approx(1, abs=0.5), name


@pytest.mark.parametrize("transform", ["none", "sqrt", "log:0.1", "boxcox:0.3", "boxcox:0.3:0.2"])
def test_with_its_jacobian_a_likelihood_is_a_density_of_flow(transform):
    flows, criterion = np.linspace(1e-6, 60, 6001), criteria.BTL(transform, 0)
    values = jax.jit(
        jax.vmap(lambda q: criterion(q * np.array([1.0, 0]) + np.array([0, 9]), np.full(2, 9.0), {"error_sigma": 0.3}))
    )(flows)
    alone = criterion(np.array([9, 9 + 1e-12]), np.full(2, 9.0), {"error_sigma": 0.3}) / 2
    assert np.trapezoid(np.exp(values - alone), flows) == pytest.approx(1, abs=1e-5)


def user_spectrum(omega, p):
    return p["error_height"] / (1 + omega**2)


@pytest.mark.slow
def test_a_bare_series_gives_back_its_spectrum_and_predicts_from_it():
    truth = {"error_amplitude": 10.5, "error_exponent": 3.0}
    series = hj.synthetic.spectral_noise(4096, "power_law", truth)
    result = hj.calibrate(hj.Problem(None, series, criteria.BSL("none", "power_law")), "sce")
    assert {name: result.best[name] for name in truth} == pytest.approx(truth, rel=0.1)
    series = with_gaps(hj.synthetic.spectral_noise(4096, lambda omega: user_spectrum(omega, {"error_height": 4})), 0.2)
    spectrum = criteria.CustomSpectrum(user_spectrum, [hj.Parameter("error_height", 0.1, 100, log=True)])
    result = hj.calibrate(hj.Problem(None, series, criteria.BSL("none", spectrum)), "sce")
    assert result.best["error_height"] == pytest.approx(4, rel=0.1)
    frequency, power = signal.welch(result.predict(draws=64)["flow"].values, nperseg=64, detrend=False)
    np.testing.assert_allclose(
        power.mean(axis=0)[1:-1] / 2, user_spectrum(2 * np.pi * frequency, result.best)[1:-1], rtol=0.08
    )


def test_zero_flows_have_a_message_or_a_rule():
    obs, sim = np.maximum(RNG.normal(1, 1, 50), 0), RNG.gamma(2, 1, 50)
    with pytest.raises(hj.InputError, match=r"zero, which has no logarithm.*offset"):
        criteria.BTL("log")(obs, sim, AR1)
    assert np.isfinite(criteria.BTL()(obs, sim * (sim > 1), AR1))
    with pytest.warns(hj.HydrojaxWarning, match="censor="):
        hj.Problem(Scaled(), record(sim, flow=obs), "btl", warmup=0)
