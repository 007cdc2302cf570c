"""Late and changed values in a running forecast."""

import numpy as np
import pytest
import xarray as xr

import hydrojax as hj
from tests.conftest import FORECAST_OPTIONS as OPTIONS
from tests.conftest import ROOT


def changed(data, name, rows, values):
    series = np.array(getattr(data, name))
    series[rows] = values
    return data.replace(**{name: series})


def assert_same_forecasts(revised, unbroken):
    xr.testing.assert_equal(*(x.to_xarray().drop_vars(["recomputed", "first_flow"]) for x in (revised, unbroken)))


@pytest.mark.parametrize(
    ("name", "rows", "values"),
    [
        ("precip", [3], 40.0),
        ("pet", [255, 256], 9.0),
        ("flow", slice(290, 296), np.nan),
        ("flow", [100, 319], 25.0),
    ],
)
def test_a_revision_ends_where_the_final_record_would_have(name, rows, values, gauged, whole, tmp_path):
    first = hj.forecast("hymod", changed(gauged, name, rows, values).isel(0, 320), **OPTIONS)
    first.save(tmp_path / "first.nc")
    with pytest.raises(hj.InputError, match=r"revise=True \(--revise\)"):
        first.update(gauged)
    hj.load(tmp_path / "first.nc").update(gauged, revise=True).save(tmp_path / "revised.nc")
    revised = hj.load(tmp_path / "revised.nc")
    assert_same_forecasts(revised, whole)

    assert set(revised.revisions["variable"]) == {name} and set(revised.revisions["time"]) <= set(gauged.time[rows])
    old = first.to_xarray()
    steps = revised.to_xarray().sel(time=old["time"])
    np.testing.assert_array_equal(steps["first_flow"], old["flow"])
    np.testing.assert_array_equal(steps["recomputed"], steps["time"] >= revised.revisions["time"].min())


def test_withdrawn_flows_are_forecast_again(gauged, whole):
    final = changed(gauged, "flow", slice(325, None), np.nan)
    revised = whole.update(final.isel(300), revise=True)
    assert_same_forecasts(revised, hj.forecast("hymod", final, **OPTIONS))
    assert revised.to_xarray()["lead"][-1] >= 5


def test_a_long_record_goes_back_to_a_snapshot():
    final = hj.datasets.synthetic(5)
    first = hj.forecast("hymod", changed(final, "precip", [1700], 50.0), **OPTIONS)
    assert 0 < first._state_before(1700).steps <= 1700
    assert_same_forecasts(first.update(final.isel(1690), revise=True), hj.forecast("hymod", final, **OPTIONS))


def test_what_was_issued_stays_as_it_was(gauged):
    last = int(np.flatnonzero(~np.isnan(gauged.flow[:320]))[-1]) + 1
    expected_weather = changed(changed(gauged, "flow", slice(last, None), np.nan), "precip", slice(last, None), 20.0)
    first = hj.forecast("hymod", expected_weather.isel(0, last + 3), **OPTIONS)
    issued = first.update(changed(gauged, "precip", [200], 30.0), revise=True).issued
    np.testing.assert_array_equal(issued["flow"], first.ahead()["flow"])
    np.testing.assert_array_equal(issued["observed"], gauged.flow[last : last + 3])
    assert list(issued["lead"]) == [1, 2, 3]


def test_a_released_state_takes_a_revision_under_its_own_settings():
    saved, data = hj.load(ROOT / "tests/formats/v1/state.nc"), hj.read(ROOT / "tests/formats/v1/river.csv")
    final = changed(data, "precip", [40], 12.0)
    unbroken = hj.forecast("two_reservoirs", final, particles=64, warmup=10, likelihood="bare")
    assert_same_forecasts(saved.update(final, revise=True), unbroken)
