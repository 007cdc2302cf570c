"""Problems, predictions, checks and stored files."""

import json
import shutil
from pathlib import Path

import h5netcdf
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hydrojax as hj
from examples.own_model import Bucket
from hydrojax.models.catalogue import MODELS
from hydrojax.problem import parts_of
from hydrojax.registry import to_plain
from hydrojax.workflows.settings import RunSettings
from tests import toys
from tests.conftest import cli, record, with_gaps

TRUTH = hj.datasets.SYNTHETIC_TRUTH
FORMATS = Path(__file__).parent / "formats"


@pytest.fixture(scope="module")
def fitted(river):
    return hj.calibrate(hj.Problem("hymod", river, "bsl", period=("2002", "2002")), validate=("2003", "2003"))


def test_the_posterior_holds_the_truth_and_the_band_its_share(fitted):
    assert fitted.converged
    for name, draws in fitted.posterior.items():
        assert draws.quantile(0.001) < TRUTH[name] < draws.quantile(0.999), name
    bands = fitted.predict(period=("2003", "2003"))
    assert (
        bands["flow"].dims == ("draw", "time")
        and bands["flow"].std("draw").mean() > 2 * bands["model_flow"].std("draw").mean()
    )
    assert 0.8 < fitted.scores(period=("2003", "2003"))["coverage"] < 0.97
    np.testing.assert_allclose(bands["best_flow"], hj.simulate("hymod", fitted.best, fitted.data)[730:], atol=1e-12)


def test_a_result_comes_back_whole_and_arviz_opens_it(fitted, tmp_path):
    import arviz

    fitted.save(path := tmp_path / "result.nc")
    again = hj.load(path)
    assert again.summary() == fitted.summary() and again.settings == fitted.settings and again.best == fitted.best
    xr.testing.assert_identical(again.predict(draws=500, seed=4), fitted.predict(draws=500, seed=4))
    copy = shutil.copy(path, tmp_path / "copy.nc")  # ArviZ keeps its file open.
    assert float(arviz.rhat(arviz.from_netcdf(copy))["cmax"]) == pytest.approx(
        fitted.diagnostics["rhat"]["cmax"], abs=1e-6
    )
    with pytest.raises(hj.InputError, match="already exists"):
        fitted.save(path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(hj.InputError, match="Upgrade hydrojax"):
        hj.load(path)


def test_files_hold_no_code(river, tmp_path):
    result = hj.calibrate(hj.Problem(Bucket(), river, "nse"), "de")
    result.save(path := tmp_path / "result.nc")
    assert hj.load(path).best == result.best
    with pytest.raises(hj.InputError, match=r"load\(path, model="):
        hj.load(path).predict()
    with pytest.raises(hj.InputError, match="Pass the same model"):
        hj.load(path, model=toys.Level())
    xr.testing.assert_identical(hj.load(path, model=Bucket()).predict(), result.predict())


def test_a_period_is_inclusive_and_follows_its_warm_up(river):
    problem = hj.Problem("hymod", river, "nse", period="2002-03-01:2002-06-30", warmup="30D")
    part = river.sel("2002-01-30", "2002-06-30")
    assert problem.period == ("2002-03-01", "2002-06-30")
    expected = hj.criteria.NSE()(part.flow[30:], hj.simulate("hymod", TRUTH, part)[30:])
    assert problem.evaluate({name: TRUTH[name] for name in problem.names}) == pytest.approx(expected, rel=1e-12)
    with pytest.warns(hj.HydrojaxWarning, match="warm-up is 59 steps, not the 365"):
        hj.Problem("hymod", river, "nse", period=("2001-03-01", "2002"))


class StoredRMSE(hj.criteria.RMSE):
    @property
    def _streams(self):
        return False


@pytest.mark.parametrize("criterion", ["rmse", StoredRMSE()], ids=["streamed", "stored"])
def test_sub_daily_runs_are_scored_on_whole_days(criterion):
    rng = np.random.default_rng(0)
    time = pd.date_range("2001-01-01 12:00", periods=203, freq="6h")
    data = hj.Catchment(time, rng.gamma(1, 1, 203), flow=with_gaps(rng.gamma(1, 1, 203), 0.03))
    days = data.to_pandas()["2001-01-04":"2001-02-20"].resample("1D").sum(min_count=4).dropna()
    value = hj.Problem(toys.Scaled(), data, criterion, warmup="2D", score_step="1D").evaluate({"factor": 1.5})
    assert abs(value) == pytest.approx(np.sqrt(np.mean((1.5 * days["precip"] - days["flow"]) ** 2)))


def test_a_log_scale_and_limits_leave_the_prior_as_it_is(river):
    priors = {"bexp": dist.Normal(0.2, 1), "error_sigma": "jeffreys"}
    problem = hj.Problem("hymod", river, "btl", priors=priors)
    draws, (low, high) = problem.sample_prior(4000), problem.bounds["error_sigma"]
    laws = {
        "cmax": stats.uniform(1, 499),
        "bexp": stats.truncnorm(-0.2, np.inf, 0.2),
        "error_sigma": stats.loguniform(low, high),
    }
    assert all(stats.kstest(draws[name], law.cdf).pvalue > 0.001 for name, law in laws.items())
    space, z = parts_of(problem).space, np.random.default_rng(0).normal(0, 1.5, (200_000, 7))
    weights = np.exp(space.log_density(z) - stats.norm.logpdf(z, 0, 1.5).sum(axis=1))
    assert weights.mean() == pytest.approx(1, abs=0.1)
    assert np.average(space.values(z)["cmax"], weights=weights) == pytest.approx(250.5, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": ("1990", "1991")}, "holds no step.*2001-01-01 to 2003-12-31"),
        ({"period": ("01/02/2002", "2003")}, "YYYY-MM-DD"),
        ({"warmup": "9999D"}, "Shorten the warm-up"),
        ({"warmup": "a year"}, "duration such as"),
        ({"score_step": "6h"}, "whole multiple"),
        ({"priors": {"alpha": (0, 2)}}, "from 0 to 1"),
        ({"priors": {"cmaxx": (1, 2)}}, "Did you mean 'cmax'"),
        ({"priors": {"alpha": dist.Normal(9, 1)}}, "impossible values"),
        ({"fixed": {"kq": 1.5}}, "kq = 1.5 is impossible"),
        ({"fixed": {"kq": 0.5}, "priors": {"kq": (0.1, 0.2)}}, "both"),
    ],
)
def test_a_bad_problem_is_refused(river, options, message):
    with pytest.raises(hj.InputError, match=message):
        hj.Problem("hymod", river, "nse", **options)


def test_requests_past_the_limits_are_refused_at_once(river, fitted, monkeypatch):
    problem = hj.Problem("hymod", river, "nse")
    for attempt in (
        lambda: fitted.predict(draws=10**9),
        lambda: problem.sample_prior(10**12),
        lambda: hj.methods.SMC(10**9),
    ):
        with pytest.raises(hj.InputError, match="whole number from"):
            attempt()
    monkeypatch.setattr("hydrojax.limits.available_memory", lambda: 10**9)
    with pytest.raises(hj.InputError, match=r"GB of memory.*evaluate"):
        hj.simulate("hymod", problem.sample_prior(200_000), river)


def test_a_century_of_hourly_data():
    rain = hj.synthetic.poisson_pulses(876_600, dt=1 / 24)
    data = record(rain, np.full(len(rain), 0.03), step="1h")
    data = data.replace(flow=hj.simulate("hymod", TRUTH, data))
    assert hj.Problem("hymod", data, "nse").evaluate(
        {k: np.full(16, v) for k, v in TRUTH.items() if "error" not in k}
    ) == pytest.approx(np.ones(16))


def test_the_checks_speak_of_bounds_warm_up_and_residuals(river, fitted):
    assert not [text for text in fitted.warnings if "residuals" in text or "warm-up" in text]
    problem = hj.Problem("hymod", river, hj.criteria.BTL("none", 0), warmup=0, priors={"kq": (0.1, 0.2)})
    text = " ".join(hj.calibrate(problem, "de").warnings)
    assert "alpha (0.1)" in text and "lag-1 correlation" in text and "larger at high flows" in text
    slow = hj.Problem("hymod", river, "nse", warmup=0, fixed={"ks": 0.002, "alpha": 0.2})
    assert "warm-up is too short" in " ".join(hj.calibrate(slow, "de").warnings)


def test_scores_of_an_ensemble_against_brute_force():
    rng = np.random.default_rng(0)
    obs, members = np.maximum(rng.normal(size=4000), 0), np.maximum(rng.normal(size=(50, 4000)), 0)
    found = hj.verify(obs, members)
    assert found["crps"] == pytest.approx(np.abs(members - obs).mean() - np.abs(members - members[:, None]).mean() / 2)
    assert found["reliability"] < 0.03  # Only if the ties at zero are split.
    assert found["width"] == pytest.approx(np.ptp(np.quantile(members, [0.05, 0.95], axis=0), axis=0).mean())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("warmpu = 3", "Did you mean 'warmup'"),
        ("format_version = 9", "Upgrade"),
        ("[model", "Cannot use"),
        ("priors = 3", "table"),
    ],
)
def test_a_bad_run_toml_is_refused(tmp_path, text, message):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(hj.InputError, match=message):
        RunSettings.load(tmp_path / "run.toml")


@pytest.mark.parametrize("version", sorted(path.name for path in FORMATS.glob("v*")))
def test_files_of_every_format_version_open_and_go_on(version, tmp_path):
    folder = shutil.copytree(FORMATS / version, tmp_path / "old")
    expected, result = json.loads((folder / "expected.json").read_text()), hj.load(folder / "result.nc")
    assert result.best == expected["best"] and float(result.posterior["k1"].mean()) == pytest.approx(
        expected["mean_k1"]
    )
    assert float(result.predict(draws=2)["best_flow"].sum()) == pytest.approx(expected["best_flow"])
    ahead = hj.load(folder / "state.nc").update(hj.read(folder / "river.csv"))
    assert float(ahead.to_xarray()["flow"].sel(quantile=0.5)[-1]) == pytest.approx(expected["last_median"], rel=0.05)
    optimum = hj.load(folder / "optimum.nc").predict(draws=2)
    assert (
        float(optimum["best_flow"].sum()) == pytest.approx(expected["optimum_flow"]) and optimum.attrs["residual_noise"]
    )
    routed = hj.load(folder / "routed.nc").update(hj.read(folder / "cold.csv"))
    assert float(routed.to_xarray()["most_likely"][-1]) == pytest.approx(expected["routed_flow"])
    (folder / "out").mkdir()
    shutil.copy(folder / "checkpoint.nc", folder / "out")
    resumed = json.loads(
        cli("calibrate", "--config", folder / "run.toml", "--out", folder / "out", "--resume", "--json").stdout
    )
    assert resumed["best_value"] == pytest.approx(result.best_value, abs=0.05)


@pytest.mark.parametrize("folder", sorted(path.parent for path in FORMATS.glob("*/fit.nc")), ids=lambda path: path.name)
def test_stored_fits_and_their_errors_predict_as_they_did(folder):
    expected, fit = json.loads((folder / "expected.json").read_text()), hj.load(folder / "fit.nc")
    assert float(fit.predict(draws=2)["best_flow"].sum()) == pytest.approx(expected["fit_flow"])
    assert fit.scores()["width"] == pytest.approx(expected["fit_width"], rel=0.05)
    assert hj.load(folder / "result.nc").scores()["width"] == pytest.approx(expected["width"], rel=0.05)
    models = [MODELS.resolve(table) for table in RunSettings.load(folder / "fit.toml").models]
    assert to_plain(models) == [result.settings["model"] for result in fit.results.values()]


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*/revised.nc")), ids=lambda path: path.parent.name)
def test_a_stored_state_keeps_its_revisions_and_its_ensemble(path):
    expected, state = json.loads((path.parent / "expected.json").read_text()), hj.load(path)
    assert float(state.members()["peak"].mean()) == pytest.approx(expected["revised_peak"], rel=0.05)
    assert (state.revisions["new"] - state.revisions["old"]).tolist() == pytest.approx([1] * 5)
    assert list(state.issued["lead"]) == [1, 2, 3]


def test_many_parameters_on_bounds_make_one_warning(river):
    priors = {"cmax": (1, 20), "ks": (0.08, 0.1), "kq": (0.1, 0.15), "bexp": (1.9, 2)}
    (text,) = [
        text for text in hj.calibrate(hj.Problem("hymod", river, "nse", priors=priors)).warnings if "bound" in text
    ]
    assert "cmax (20), bexp (1.9)" in text


@pytest.mark.parametrize(
    ("shift", "snow", "warned"), [(-10, None, True), (-10, "degree_day", False), (10, None, False)]
)
def test_a_cold_river_asks_for_a_snow_routine(river, shift, snow, warned):
    data = river.replace(temp=river.temp + shift)
    result = hj.calibrate(hj.Problem(hj.models.TwoReservoirs(snow=snow), data, "nse"))
    share = data.precip[data.temp < 0].sum() / data.precip.sum()
    assert any(text.startswith(f"{share:.0%} of the precipitation falls below") for text in result.warnings) == warned
