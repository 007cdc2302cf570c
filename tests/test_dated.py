"""Series are paired by their dates, and what was derived from a record stays with it."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydrojax as hj
from hydrojax.data import pet
from tests.conftest import cli, record

SNOWY = {"x1": 350, "x2": 0, "x3": 90, "x4": 1.7, "snow_ctg": 0.5, "snow_kf": 4}


@pytest.fixture(scope="module")
def flow(river):
    return river.to_pandas()["flow"]


@pytest.fixture(scope="module")
def cold(river):
    temp = 3 - 12 * np.cos(2 * np.pi * river.time.day_of_year / 365) + 3 * np.sin(np.arange(len(river)))
    return hj.read(river.to_pandas().drop(columns="pet", errors="ignore").assign(temp=temp), latitude=54.0)


def test_criteria_and_verify_pair_by_date(flow):
    sim, score = 1.1 * flow, hj.criteria.NSE()
    shared = score(flow["2002-01-04":"2002"].to_numpy(), sim["2002-01-04":"2002"].to_numpy())
    assert score(flow["2002"], sim["2002-01-04":"2003-01-03"][::-1]) == shared
    assert score(flow["2002"].to_xarray(), pd.concat([sim, flow], axis=1)["2002-01-04":]).tolist() == [shared, 1]
    gappy, likelihood, errors = (
        flow.mask(flow.index.day == 3),
        hj.criteria.create("btl"),
        {"error_sigma": 0.3, "error_rho": 0.8},
    )
    assert likelihood(gappy.dropna(), sim, errors) == likelihood(gappy.to_numpy(), sim.to_numpy(), errors)
    members = xr.DataArray([0.9 * flow, sim], {"time": flow.index.to_numpy()}, ("draw", "time"))
    assert hj.verify(flow["2002"][::-1], members) == hj.verify(flow["2002"].values, members.sel(time="2002").values)


def test_dates_of_any_kind_pair_and_pooled_rivers_stay_as_they_are(flow):
    flow, score = flow[:400], hj.criteria.NSE()
    noleap = xr.date_range("2001", periods=400, calendar="noleap")
    for index in (noleap, flow.index.strftime("%Y-%m-%d"), pd.MultiIndex.from_product([["Avon"], flow.index])):
        assert score(flow.set_axis(index).iloc[:300], flow.set_axis(index).iloc[100:]) == 1
    pooled = pd.concat([flow, 2 * flow])
    assert score(pooled, 1.1 * pooled) == score(pooled.to_numpy(), 1.1 * pooled.to_numpy())


def test_a_catchment_and_signatures_pair_by_date(river, flow):
    rain = river.to_pandas()["precip"]
    data = hj.Catchment(river.time, rain[::-1], flow=flow["2002"])
    assert np.array_equal(data.precip, river.precip) and data.to_pandas()["flow"].dropna().index.equals(
        flow["2002"].index
    )
    names, gappy = ["runoff_ratio", "flashiness"], flow.mask(flow.index.day == 3)
    found = hj.signatures.compute(gappy.dropna()[::-1], names, precip=rain)
    assert found == hj.signatures.compute(gappy.to_numpy(), names, precip=rain.to_numpy())


def test_codes_and_dates_that_do_not_match_are_refused(river, flow):
    for code in (-999, -9999.0, 9999):
        coded = flow.where(np.arange(len(flow)) % 10 > 0, code)
        for attempt in (
            lambda x: hj.criteria.NSE()(x, flow),
            lambda x: hj.verify(x.to_numpy(), [flow, flow]),
            hj.signatures.compute,
            lambda x: river.replace(flow=x, signed_flow=True),
            lambda x: hj.Problem(None, x, "btl"),
            hj.criteria.wavelet_transform,
        ):
            with pytest.raises(hj.InputError, match="code for a missing value"):
                attempt(coded)
    for obs, sim, message in (
        (flow["2001"], flow["2002"], "none of the dates"),
        (flow.resample("MS").sum(), flow, "Aggregate"),
        (flow, flow.resample("7D").sum(), "Aggregate"),
    ):
        with pytest.raises(hj.InputError, match=message):
            hj.criteria.NSE()(obs, sim)


def test_the_baseflow_index_hardly_depends_on_the_step(flow):
    hourly = flow.resample("h").interpolate() / 24
    daily, fine = (hj.signatures.compute(x, "baseflow_index")["baseflow_index"] for x in (flow, hourly))
    assert fine == pytest.approx(daily, abs=0.02)


def test_the_water_year_may_start_in_any_month(flow):
    years = [flow[f"{year}-04" : f"{year + 1}-03"].cumsum() for year in (2001, 2002)]
    expected = np.mean([np.argmax(total >= total.iloc[-1] / 2) + 1 for total in years])
    assert hj.signatures.compute(flow, "half_flow_date:4")["half_flow_date:4"] == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "snow", ["cemaneige", {"name": "cemaneige_layers", "bands": [{"elevation_m": z, "area_km2": 1} for z in (0, 900)]}]
)
def test_a_run_in_pieces_keeps_the_mean_snowfall(cold, snow):
    model = hj.models.GR4J(snow=snow)
    whole = hj.simulate(model, SNOWY, cold)
    _, state = hj.simulate(model, SNOWY, cold.isel(0, 420), return_state=True)
    apart = hj.Catchment.from_pandas(cold.to_pandas()[420:520])
    np.testing.assert_allclose(hj.simulate(model, SNOWY, apart, initial_state=state), whole[420:520], atol=1e-10)
    traced = jax.jit(lambda state: hj.simulate(model, SNOWY, apart, initial_state=state))(state)
    np.testing.assert_allclose(traced, whole[420:520], atol=1e-10)


@pytest.mark.slow
def test_a_checkpoint_with_the_snowfall_of_its_own_part_goes_on(cold, tmp_path, monkeypatch):
    monkeypatch.setattr("hydrojax.methods.checkpoint._FIRST_SAVE_SECONDS", 0.0)
    part, model = cold.isel(0, 500), hj.models.GR4J(snow="cemaneige")
    alone, method = replace(part, _cut_from=None), hj.methods.create("glue", samples=128, keep=0.5, power=0)
    first, second = (
        hj.calibrate(hj.Problem(model, data, "nse"), method, checkpoint=tmp_path / "c.nc") for data in (alone, part)
    )
    assert (tmp_path / "c.nc").exists() and second.settings["model"] == first.settings["model"]


@pytest.mark.parametrize("formula", pet.__all__)
def test_pet_follows_the_temperature_that_it_came_from(cold, formula):
    spread = 6 + np.arange(len(cold)) % 5
    table = cold.to_pandas()[["precip"]].assign(tmax=cold.temp + spread / 2, tmin=cold.temp - spread / 2)
    data, warmer = (hj.read(table.add([0, change, change]), latitude=54, pet=formula) for change in (0, 2))
    stored = hj.Catchment.from_xarray(data.to_xarray())
    np.testing.assert_allclose(stored.replace(temp=data.temp + 2).pet, warmer.pet, atol=1e-9)
    assert np.array_equal(data.replace(pet=cold.pet).replace(temp=data.temp + 2).pet, cold.pet)


@pytest.mark.slow
def test_a_result_lends_its_area_and_latitude(cold, tmp_path):
    result = hj.calibrate(hj.Problem("hymod", cold.replace(area_km2=86.4), "nse"))
    result.save(tmp_path / "result.nc")
    expected = result.predict(cold, draws=2)
    bare = record(cold.precip, temp=cold.temp)
    assert np.array_equal(result.predict(bare, draws=2)["best_flow"], expected["best_flow"])
    cold.to_pandas().drop(columns="pet").rename(columns={"flow": "Q (m3/s)"}).to_csv(tmp_path / "new.csv")
    cli("predict", tmp_path / "result.nc", tmp_path / "new.csv", "--out", tmp_path / "flows.csv")
    flows = pd.read_csv(tmp_path / "flows.csv")
    np.testing.assert_allclose(flows[["best_m3s", "observed_mm"]].T, expected[["best_flow", "observed"]].to_array())
