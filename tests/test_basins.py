"""Reading many basins and their attributes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydrojax as hj
from hydrojax.data.climate import climate_attributes
from tests.conftest import SHARED, need

TIME = pd.date_range("2001-01-01", periods=30)
IDS = ["007", "012", "b3"]


@pytest.fixture
def dataset():
    """The second basin's record starts ten days late, and the flow is a volume."""
    rain = np.random.default_rng(0).gamma(2, 2, (3, 30))
    rain[1, :10] = np.nan
    series = {"prcp": (rain, "mm/d"), "discharge": (rain / 2 * np.array([[1], [2], [3]]), "m3/s")}
    variables = {name: (("time", "basin"), x.T, {"units": unit}) for name, (x, unit) in series.items()}
    return xr.Dataset(variables | {"area_km2": ("basin", [86.4, 172.8, 259.2])}, {"basin": IDS, "time": TIME})


def test_a_netcdf_gives_each_basin_its_own_years_and_area(dataset, tmp_path):
    dataset.to_netcdf(tmp_path / "all.nc", engine="h5netcdf")
    basins = hj.read_basins(tmp_path / "all.nc")
    assert {name: len(data) for name, data in basins.items()} == {"007": 30, "012": 20, "b3": 30}
    for name, data in basins.items():
        np.testing.assert_allclose(data.precip, dataset["prcp"].sel(basin=name).dropna("time"))
        np.testing.assert_allclose(data.flow, data.precip / 2)
    table = hj.batch(tmp_path / "all.nc", "two_reservoirs", "nse", warmup=0, out=tmp_path / "batch", workers=1)
    assert list(table["catchment"]) == IDS and set(table["status"]) == {"ok"}


def test_a_folder_with_a_table_that_lost_its_zeros(dataset, tmp_path):
    for name, data in hj.read_basins(dataset).items():
        data.to_pandas().to_csv(tmp_path / f"{name}.csv")
    (tmp_path / "table.csv").write_text("name;gauge_id;depth\nThird;b3;3\nOther;99;9\nSecond;12;NA\nFirst;7;1.5\n")
    basins = hj.read_basins(tmp_path, attributes=tmp_path / "table.csv")
    np.testing.assert_array_equal(basins.attributes["depth"], [1.5, np.nan, 3])
    assert list(basins.select(["b3", "007"]).attributes["name"]) == ["Third", "First"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"basin": ["007", "b3"], "depth": [1, 2]}, "no rows for the basin '012'"),
        ({"basin": [*IDS, "b3"], "depth": [1, 2, 3, 4]}, "2 rows for the basin 'b3'"),
        ({"basin": IDS, "depth": [1, -999, 3]}, "depth of 012 is '-999'"),
        ({"basin": IDS, "depth": ["1", "2", "deep"]}, "depth of b3 is 'deep'"),
        ({"basin": IDS, "depth": ["1,5", "2,5", "3,5"]}, "decimal point"),
        ({"basin": IDS, "depth": [1, np.inf, 3]}, "depth of 012 is 'inf'"),
    ],
)
def test_a_faulty_table_is_refused(dataset, table, message):
    with pytest.raises(hj.InputError, match=message):
        hj.read_basins(dataset, attributes=pd.DataFrame(table))


def test_attributes_keep_every_digit(dataset, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).lognormal(0, 9, (3, 50)), IDS)
    table.to_csv(tmp_path / "table.csv", lineterminator="\r\n", encoding="utf-16")
    np.testing.assert_array_equal(hj.read_basins(dataset, attributes=tmp_path / "table.csv").attributes, table)


def test_a_faulty_record_is_named(dataset):
    dataset["prcp"][20, 2] = np.nan
    with pytest.raises(hj.InputError, match=r"Basin b3: .* missing on 2001-01-21"):
        hj.read_basins(dataset)


@pytest.mark.parametrize("steps_per_day", [1, 4])
def test_the_climate_of_sine_waves(steps_per_day):
    time = pd.date_range("2001-01-01", periods=1461 * steps_per_day, freq=f"{24 // steps_per_day}h")
    summer = np.sin(2 * np.pi * (time - time[0]).days.to_numpy() / 365.25)
    depths = 2 * (1 - 0.8 * summer) / steps_per_day, (3 + summer) / steps_per_day
    expected = {"p_mean": 2, "pet_mean": 3, "aridity": 1.5, "t_mean": 0, "p_seasonality": -0.8, "high_prec_freq": 0}
    expected |= {"frac_snow": 0.5 + 0.8 / np.pi, "low_prec_freq": 365.25 * np.arccos(0.625) / np.pi}
    assert climate_attributes(hj.Catchment(time, *depths, 10 * summer)) == pytest.approx(expected, rel=0.01, abs=1e-6)


def test_the_climate_of_a_real_basin_is_that_of_camels():
    """Its share of snow is up to a tenth higher than the one of the file's temperatures, and is not compared."""
    need((folder := SHARED / "data/basins").is_dir(), "../shared is absent")
    with xr.open_dataset(folder / "camels_northeast.nc") as whole:
        few = whole.isel(basin=[0, 50]).sel(time=slice("1989-10", "2009-09")).load()
    basins = hj.read_basins(few, attributes=folder / "camels_northeast_attributes.csv")
    for name, data in basins.items():
        found = pd.Series(climate_attributes(data))[["p_mean", "high_prec_freq", "low_prec_freq"]]
        np.testing.assert_allclose(found, basins.attributes.loc[name, found.index].astype(float), rtol=1e-3)
