import json
import subprocess
import time

import filelock
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hydrojax as hj
from tests import toys
from tests.conftest import cli, command, record, with_gaps
from tests.test_models import MODELS, weather

OPTIONS = {"particles": 128, "warmup": 30}


@pytest.fixture(scope="module")
def gauged(river):
    data = river.isel(0, 330)
    return data.replace(flow=np.append(with_gaps(data.flow[:329], 0.1), 1.0))


@pytest.fixture(scope="module")
def whole(gauged):
    return hj.forecast("hymod", gauged, **OPTIONS)


@pytest.mark.filterwarnings("ignore:The forcing from")
def test_pieces_through_a_saved_state_equal_the_whole(gauged, whole, tmp_path):
    now = hj.forecast("hymod", gauged.isel(0, 20), **OPTIONS)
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


def test_steps_ahead_and_an_ensemble_of_rain(gauged):
    now, future = hj.forecast("hymod", gauged.isel(0, 324), **OPTIONS), gauged.isel(324).replace(flow=None)
    single = now.ahead(future).isel(time=slice(-6, None))
    assert list(np.diff(single["lead"])) == [1] * 5
    xr.testing.assert_allclose(now.ahead(future, precip=[future.precip] * 2)["flow"][-6:], single["flow"], atol=1e-6)
    pooled = now.ahead(future, precip=[future.precip, future.precip + 30])["flow"].sel(quantile=[0.025, 0.975])[-1]
    assert pooled[1] > 3 * single["flow"].sel(quantile=0.975)[-1] and pooled[0] < single["flow"].sel(quantile=0.5)[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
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
    """Case 24."""
    found = hj.forecast("hymod", gauged.isel(0, 90), priors={"kq": (0.45, 0.45 + 1e-13)}, **OPTIONS)
    assert np.isfinite(found.particles["weight"]).all() and any(
        "nearly identical in kq" in text for text in found.warnings
    )


@pytest.mark.slow
def test_daily_operation(gauged, whole, tmp_path):
    table, file, state = gauged.to_pandas(), tmp_path / "new.csv", tmp_path / "state.nc"

    def run(rows, *more, status=0):
        rows.to_csv(file)
        return cli("forecast", file, "--state", state, *more, status=status)

    first = ("--model", "hymod", "--particles", 128, "--warmup", "30D")
    run(table[:200], *first)
    before, revised = state.read_bytes(), table[:210].assign(precip=table["precip"][:210] + 1)
    assert "has been revised" in run(revised, status=2).stderr
    assert "hole in the dates" in run(table[205:], status=2).stderr
    assert "belongs to the model hymod" in run(table, "--model", "gr4j", status=2).stderr
    assert "started with particles = 128" in run(table, "--particles", 64, status=2).stderr
    table[:3].assign(a=0.0, b=1.0)[["a", "b"]].to_csv(tmp_path / "stale.csv")
    assert "ensemble must cover" in run(table[:210], "--ensemble", tmp_path / "stale.csv", status=2).stderr
    with filelock.FileLock(f"{state}.lock"):
        assert "Another run" in run(table, status=2).stderr
    assert state.read_bytes() == before

    table.to_csv(file)
    with subprocess.Popen(command("forecast", file, "--state", state), stderr=subprocess.PIPE) as killed:
        killed.stderr.readline()
        time.sleep(1)
        killed.kill()
    run(table[:329], *first)
    run(table[329:])
    xr.testing.assert_equal(hj.load(state).to_xarray(), whole.to_xarray())

    future = pd.DataFrame(
        {"precip": 1.0, "pet": 1.0, "flow": np.nan}, pd.date_range(table.index[-1], periods=4, name="date")[1:]
    )
    future.assign(a=0.0, b=40.0)[["a", "b"]].to_csv(tmp_path / "rain.csv")
    outputs = ("--out", tmp_path / "f.csv", "--report", tmp_path / "f.html", "--json")
    latest = json.loads(run(future, "--ensemble", tmp_path / "rain.csv", *outputs).stdout)["latest"]
    assert [row["lead"] for row in latest[-3:]] == [1, 2, 3] and latest[-1]["97.5 %"] > 5 * latest[-1]["2.5 %"]
    assert (
        len(pd.read_csv(tmp_path / "f.csv")) == 303 and "CRPS against persistence" in (tmp_path / "f.html").read_text()
    )
