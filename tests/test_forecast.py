"""How a forecast learns: its weights, its renewals, its correction and its start."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hydrojax as hj
from hydrojax.criteria.robust import VOLUME_WEIGHT
from tests import toys
from tests.conftest import FORECAST_OPTIONS as OPTIONS
from tests.conftest import record, sampled_cases, with_gaps
from tests.test_models import EACH_KIND, MODELS, weather


@pytest.mark.filterwarnings("ignore:The forcing from")
@pytest.mark.parametrize("likelihood", ["robust", "bare"])
def test_pieces_through_a_saved_state_equal_the_whole(likelihood, gauged, tmp_path):
    whole, now = (hj.forecast("hymod", x, likelihood=likelihood, **OPTIONS) for x in (gauged, gauged.isel(0, 20)))
    for start, stop in [(20, 21), (10, 100), (100, 256), (256, 257), (0, 50), (0, 330)]:
        now.save(tmp_path / "state.nc", overwrite=True)
        now = hj.load(tmp_path / "state.nc").update(gauged.isel(start, stop))
    xr.testing.assert_equal(now.to_xarray(), whole.to_xarray())


def test_no_forecast_sees_its_own_or_a_later_flow(gauged, whole):
    row = 150 + int(np.argmax(~np.isnan(gauged.flow[150:])))
    changed = hj.forecast("hymod", gauged.replace(flow=np.where(np.arange(330) == row, 30.0, gauged.flow)), **OPTIONS)
    before, after = (f.to_xarray().drop_vars(["observed", "crps", "pit"]) for f in (whole, changed))
    xr.testing.assert_equal(before.sel(time=slice(gauged.time[row])), after.sel(time=slice(gauged.time[row])))
    assert after["flow"].sel(time=gauged.time[row + 1], quantile=0.5) > before["flow"].sel(
        time=gauged.time[row + 1], quantile=0.5
    )


def test_the_default_keeps_its_particles_and_the_paper_loses_them(gauged, whole):
    assert whole.to_xarray()["ess"].min() >= 64 - 1e-6 and whole.scores()["coverage"] > 0.9
    assert whole.scores()["crps"] < 0.6 * whole.scores()["persistence_crps"]
    fixed = hj.forecast("hymod", gauged, rejuvenate=False, **OPTIONS)
    assert fixed.to_xarray()["ess"][-1] < 2 and "collapsed" in fixed.warnings[0]


def test_one_parameter_gives_students_t():
    """Under a flat prior, the forecast of a normal sample is a Student t about its mean."""
    values = np.random.default_rng(0).normal(1, 0.5, 8)
    data = toys.values_record(np.append(values, np.nan))
    options = {"transform": "none", "warmup": 0, "sigma0": 0.7, "n0": 2}
    found = hj.forecast(
        toys.Level(), data, particles=4001, start="grid", rejuvenate=False, weights="marginal", **options
    ).to_xarray()
    scale = np.sqrt((2 * 0.49 + 8 * values.var()) / 9 * (1 + 1 / 8))
    np.testing.assert_allclose(found["flow"][-1], stats.t.ppf(found["quantile"], 9, values.mean(), scale), atol=1e-5)


@pytest.mark.slow
def test_the_rejuvenated_posterior_matches_a_fine_grid():
    rain, model = hj.synthetic.poisson_pulses(400, dt=0.25), hj.models.NashCascade(256)
    true = np.asarray(hj.simulate(model, {"n": 2, "k": 6}, record(rain)))
    data = record(rain, flow=true + np.random.default_rng(0).normal(0, 0.15, 400), signed_flow=True)
    options = {"transform": "none", "warmup": 0, "sigma0": 0.15, "forgetting": 1, "autoregressive": False}
    particles = hj.forecast(model, data, **options).particles
    n, k = (x.ravel() for x in np.meshgrid(np.linspace(1.3, 3, 120), np.linspace(3, 11, 120)))
    squares = np.sum((np.asarray(hj.simulate(model, {"n": n, "k": k}, data)) - data.flow) ** 2, axis=1)
    weights = ((0.15**2 + squares) / squares.min()) ** (-401 / 2)
    for name, grid in (("n", n), ("k", k)):
        mean, drawn = np.average(grid, weights=weights), particles[name].weighted(particles["weight"])
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert (drawn.mean(), drawn.std()) == (pytest.approx(mean, abs=0.15 * sd), pytest.approx(sd, rel=0.1))


@pytest.mark.parametrize("start", ["grid", "uniform", "latin_hypercube", "sobol"])
def test_starts_cover_the_prior(start):
    found = hj.forecast(
        toys.Level(),
        toys.values_record(np.full(3, np.nan)),
        particles=256,
        start=start,
        transform="none",
        autoregressive=False,
    )
    assert stats.kstest(found.particles["level"], stats.uniform(-5, 10).cdf).statistic < (
        0.1 if start == "uniform" else 0.005
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", sampled_cases(MODELS, EACH_KIND))
def test_every_model_through_gaps_and_dry_spells(name):
    data = weather(name).isel(60, 270)
    middle = {
        p.name: (p.low + p.high) / 2 if name != "armax" else 0.3 - 0.8 * (p.name == "a")
        for p in MODELS[name].all_parameters
    }
    flow = np.maximum(hj.simulate(MODELS[name], middle, data) * np.random.default_rng(0).lognormal(0, 0.1, 210), 0)
    data = data.replace(flow=with_gaps(flow * (flow > np.quantile(flow, 0.3))))
    found = hj.forecast(MODELS[name], data, particles=32, warmup=10, moves=1).to_xarray()
    assert np.isfinite(found["flow"]).all() and (found["flow"].diff("quantile") >= 0).all() and found["ess"].min() > 3


def test_censoring_forecasts_dry_days(gauged):
    threshold = np.nanquantile(gauged.flow, 0.3)
    found = hj.forecast(
        "hymod", gauged.replace(flow=gauged.flow * (gauged.flow > threshold)), censor=threshold, **OPTIONS
    ).to_xarray()
    dry, median = (found["observed"] == 0).values, found["flow"].sel(quantile=0.5).values
    assert np.mean(median[dry] == 0) > 0.7 and np.mean(median[(found["observed"] > 0).values] == 0) < 0.15


def test_nearly_identical_particles_give_a_warning(gauged):
    found = hj.forecast("hymod", gauged.isel(0, 90), priors={"kq": (0.45, 0.45 + 1e-13)}, **OPTIONS)
    assert np.isfinite(found.particles["weight"]).all() and any(
        "nearly identical in kq" in text for text in found.warnings
    )


def test_robust_weights_are_those_of_the_formula():
    rng = np.random.default_rng(0)
    rain, factors = rng.gamma(2, 2, 60), np.linspace(0.8, 1.5, 20)
    flow = with_gaps(1.1 * rain * rng.lognormal(0, 0.3, 60))
    options = {"likelihood": "robust", "rejuvenate": False, "warmup": 0, "forgetting": 0.98}
    found = hj.forecast(toys.Scaled(), record(rain, flow=flow), start={"factor": factors}, **options).particles
    simulated, observed = factors[:, None] * rain[~np.isnan(flow)], flow[~np.isnan(flow)]
    kept = 0.98 ** np.arange(len(observed))[::-1]
    squares = (np.sqrt(observed) - np.sqrt(simulated)) ** 2 @ kept
    bias = (simulated - observed) @ kept / (observed @ kept + squares)
    weights = (squares * np.exp(VOLUME_WEIGHT * bias**2)) ** (-1.5 * np.sqrt(kept.sum()))
    np.testing.assert_allclose(found["weight"], weights / weights.sum(), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "likelihood"),
    [({}, "robust"), ({"transform": "sqrt"}, "bare"), ({"fixed": {"error_rho": 0.5}}, "bare"), ({"n0": 2}, "bare")],
)
def test_an_option_of_bare_selects_it(options, likelihood, gauged):
    assert hj.forecast("hymod", gauged.isel(0, 5), **OPTIONS, **options).settings["errors"]["likelihood"] == likelihood
    if options:
        with pytest.raises(hj.InputError, match="The robust likelihood has no"):
            hj.forecast("hymod", gauged, likelihood="robust", **options)


@pytest.mark.slow
def test_a_renewal_replays_only_the_memory():
    """With no forgetting, only the bound on the replay lets the particles leave the river's first regime."""
    rng = np.random.default_rng(0)
    rain = rng.gamma(2, 2, 2400)
    data = record(rain, flow=np.repeat([0.8, 1.5], 1200) * rain * rng.lognormal(0, 0.05, 2400))
    options = {"particles": 64, "warmup": 0, "forgetting": 1}
    short, long = (hj.forecast(toys.Scaled(), data, memory=steps, **options).particles for steps in (200, 2400))
    assert short["factor"].mean() == pytest.approx(1.5, abs=0.05)
    assert long["factor"].mean() == pytest.approx(1.15, abs=0.05)


def test_a_storm_far_beyond_the_record_stays_near_the_model(gauged, whole):
    storm = hj.Catchment(gauged.time[-3:] + 3 * gauged.step, [500.0, 500.0, 0.0], [1.0] * 3)
    ahead = whole.ahead(storm)
    ratios = ahead["flow"] / ahead["model_flow"].sel(quantile=0.5)
    assert (abs(ratios.sel(quantile=0.5) - 1) < 0.3).all() and ratios.max() < 4


def test_a_river_that_is_always_dry_is_forecast_dry(gauged):
    found = hj.forecast("hymod", gauged.replace(flow=np.zeros(330)), **OPTIONS).to_xarray()
    assert np.isfinite(found["flow"]).all() and found["flow"].sel(quantile=0.5)[-100:].mean() < 0.01


@pytest.mark.slow
def test_a_start_from_a_calibration_is_good_from_its_first_day(river):
    result = hj.calibrate(hj.Problem("hymod", river.isel(0, 730), "nse", warmup=60, fixed={"bexp": 0.5}))
    later = river.isel(730, 790).replace(area_km2=None)
    started = hj.forecast("hymod", later, start=result, particles=128)
    cold = hj.forecast("hymod", later, warmup=0, particles=128)
    assert started.to_xarray()["time"][0] == later.time[0] and started.data.area_km2 == river.area_km2
    assert started.scores()["crps"] < 0.7 * cold.scores()["crps"] and not started.warnings
    assert "bexp" not in started.particles and started.particles["kq"].mean() == pytest.approx(0.45, abs=0.03)
    with pytest.raises(hj.InputError, match="is of hymod, not of gr4j"):
        hj.forecast("gr4j", later, start=result)

    elsewhere = hj.datasets.synthetic(3, seed=1).isel(700, 790)
    assert len(hj.forecast("hymod", elsewhere, start=result, **OPTIONS).data) == len(elsewhere)
