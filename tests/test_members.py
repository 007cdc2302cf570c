"""The steps to come: ensembles of the weather, paths of the flow, and the chances that follow."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hydrojax as hj
from tests import toys
from tests.conftest import FORECAST_OPTIONS as OPTIONS


@pytest.fixture(scope="module")
def week(river):
    return river.isel(330, 337).replace(flow=None)


@pytest.mark.parametrize("options", [{}, {"transform": "sqrt"}], ids=["robust", "bare"])
def test_paths_follow_the_law_of_known_errors(options):
    data, errors = toys.with_errors_in_roots(3005)
    now = hj.forecast(toys.Scaled(), data.isel(0, 3000), particles=64, warmup=0, **options)
    leads = np.arange(1, 6)
    mean = np.sqrt(data.precip[3000:]) + toys.ROOT_RHO**leads * errors[2999]
    response = toys.ROOT_SIGMA * np.tril(toys.ROOT_RHO ** (leads[:, None] - leads))
    covariance, threshold = response @ response.T, mean.max() ** 2
    found = now.members(data.isel(3000).replace(flow=None), thresholds=threshold, draws=4000)

    roots = np.sqrt(found["flow"].values)
    np.testing.assert_allclose(roots.mean(axis=0), mean, atol=0.04)
    np.testing.assert_allclose(np.cov(roots.T), covariance, rtol=0.2, atol=0.002)
    never = stats.multivariate_normal(mean, covariance).cdf(np.full(5, np.sqrt(threshold)))
    assert found["chance_any"].item() == pytest.approx(1 - never, abs=0.08)


def test_chances_peaks_and_volumes_are_in_the_unit_asked_for(whole, week):
    depths = whole.members(week, thresholds=1.2)
    cumecs_per_mm = 250e3 / 86400
    found = whole.members(week, thresholds=f"{1.2 * cumecs_per_mm} m3/s")
    assert (found["peak"].attrs["units"], found["volume"].attrs["units"]) == ("m3/s", "m3")
    np.testing.assert_allclose(found["peak"], depths["flow"].max("time") * cumecs_per_mm)
    np.testing.assert_allclose(found["volume"], depths["flow"].sum("time") * 250e3)
    np.testing.assert_allclose(found["chance"][0], (depths["flow"] > 1.2).mean("member"))
    assert found["chance_any"].item() == (depths["peak"] > 1.2).mean()
    quantiles = whole.ahead(week)["flow"]
    np.testing.assert_allclose(depths["flow"].quantile(quantiles["quantile"], "member").T, quantiles, rtol=0.02)


def test_an_ensemble_of_rain_pools_its_members(whole, week):
    single = whole.ahead(week)
    assert list(single["lead"]) == [1, 2, 3, 4, 5, 6, 7]
    xr.testing.assert_allclose(whole.ahead(week, precip=[week.precip] * 2)["flow"], single["flow"], atol=1e-6)
    wet = whole.ahead(week.replace(precip=week.precip + 30))["flow"][-1]
    pooled = whole.ahead(week, precip=[week.precip, week.precip + 30])["flow"][-1]
    medians = [single["flow"][-1].sel(quantile=0.5), wet.sel(quantile=0.5)]
    np.testing.assert_allclose(pooled.sel(quantile=[0.25, 0.75]), medians, rtol=0.02)


def test_an_ensemble_of_temperature_melts_the_snow(river):
    model, frozen = hj.models.TwoReservoirs(snow="degree_day"), river.isel(0, 105)
    frozen = frozen.replace(temp=np.where(np.arange(105) < 60, 5.0, -8.0))
    frozen = frozen.replace(
        flow=hj.simulate(model, {p.name: (p.low + p.high) / 2 for p in model.all_parameters}, frozen)
    )
    now = hj.forecast(model, frozen.isel(0, 100), particles=64, warmup=10, rejuvenate=False)
    future = frozen.isel(100).replace(flow=None)
    volumes = now.members(future, temp=[[-8.0] * 5, [15.0] * 5])["volume"]
    assert volumes[1::2].median() > 2 * volumes[::2].median()


def test_an_ensemble_need_cover_only_the_future_when_flows_are_late(whole, week):
    rain = pd.DataFrame({"dry": 0.0, "wet": 20.0}, week.time[3:])
    with pytest.warns(hj.HydrojaxWarning, match="PET from"):
        now = whole.update(week.isel(0, 3), precip=rain)
    xr.testing.assert_allclose(now.ahead()["flow"][:3], whole.ahead(week)["flow"][:3], atol=1e-6)
    assert now.members().indexes["time"].equals(week.time[3:]) and list(now.ahead()["lead"][3:]) == [4, 5, 6, 7]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"precip": [[-1.0] * 7]}, "Member 1 of the ensemble"),
        ({"precip": [[1.0] * 7, [np.nan] * 7]}, "Member 2 of the ensemble"),
        ({"precip": np.ones((2, 8))}, "up to the 7 rows"),
        ({"precip": np.ones((2, 7)), "pet": np.ones((3, 7))}, "paired in their order"),
        ({"temp": np.ones((2, 7))}, "does not use"),
        ({"precip": pd.DataFrame({"a": 1.0}, pd.date_range("2001-01-01", periods=3))}, "Give a newer one"),
        ({"precip": pd.DataFrame({"a": 1.0}, pd.date_range("2002-01-01", periods=3))}, "forcing in between"),
        ({"thresholds": "12 furlongs"}, "not a unit of flow"),
        ({"thresholds": [-1]}, "A threshold"),
    ],
)
def test_bad_ensembles_and_thresholds_are_refused(arguments, message, whole, week):
    with pytest.raises(hj.InputError, match=message):
        whole.members(week, **arguments)


def test_totals_of_a_finer_record_are_forecast_in_their_own_step():
    rain = hj.synthetic.poisson_pulses(410, dt=0.25)
    data = hj.Catchment(pd.date_range("2001-01-01 06:00", periods=410, freq="6h"), rain + 1, area_km2=86.4)
    data = data.replace(flow=np.where(np.arange(410) < 399, data.precip, np.nan))
    found = hj.forecast(toys.Scaled(), data, score_step="1D", **OPTIONS).members(unit="m3/s")
    np.testing.assert_allclose(found["flow"].median("member"), data.precip[399:407].reshape(2, 4).sum(1), rtol=0.02)
