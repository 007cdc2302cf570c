"""GR5J, GR6J and CemaNeige in layers against grsuite, which is a port of airGR."""

from functools import partial

import grsuite
import numpy as np
import pytest

import hydrojax as hj

DATA = hj.datasets.synthetic(years=3)
WINTRY = DATA.replace(
    temp=2 + 10 * np.sin(np.arange(len(DATA)) / 58) + np.random.default_rng(0).normal(0, 3, len(DATA))
)
# The 101 quantiles of elevation that grsuite takes, for a catchment that reaches above the wettest elevation.
HYPSOMETRY = np.linspace(1000, 5000, 101)
BANDS = [{"elevation": z, "area_km2": 1} for z in HYPSOMETRY[10::20]]
GR4J = {"x1": 300, "x2": -1, "x3": 80, "x4": 2.2}


def grsuite_flow(name, values, data, **layers):
    inputs = grsuite.InputsModel(data.time.to_numpy(), data.precip, data.pet, **layers)
    options = grsuite.RunOptions(inputs, name, ind_period_run=np.arange(len(data)), ind_period_warmup=np.array([], int))
    return grsuite.run_model(inputs, options, list(values), name)["Qsim"]


@pytest.mark.parametrize("name", ["gr5j", "gr6j"])
def test_gr5j_and_gr6j(name):
    sets = hj.Problem(name, DATA, "nse").sample_prior(16)
    expected = [grsuite_flow(name.upper(), row, DATA) for row in zip(*sets.values(), strict=True)]
    # airGR has constants in single precision, and cuts a series short in the exponential store.
    np.testing.assert_allclose(hj.simulate(name, sets, DATA), expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(("inertia", "melt"), [(0.0, 8.0), (0.3, 3.0), (0.95, 1.0)])
def test_cemaneige_in_layers(inertia, melt):
    """grsuite's temperature gradient changes from day to day, so it is given the temperatures of our constant one."""
    spread = partial(grsuite.data_alti_extrapolation_valery, WINTRY.time.to_numpy(), WINTRY.precip)
    theirs = spread(WINTRY.temp, 2500.0, HYPSOMETRY, 5)
    temps = [WINTRY.temp - 0.0065 * (z - 2500) for z in theirs["ZLayers"]]
    solid = [spread(temp, 2500.0, None, 1)["LayerFracSolidPrecip"][0] for temp in temps]
    layers = {"layer_precip": theirs["LayerPrecip"], "layer_temp_mean": temps, "layer_frac_solid_precip": solid}
    values = GR4J | {"snow_ctg": inertia, "snow_kf": melt}
    expected = grsuite_flow("CemaNeigeGR4J", values.values(), WINTRY, **layers)
    model = hj.models.GR4J(snow=hj.models.CemaNeigeLayers(bands=BANDS, z_ref=2500))
    np.testing.assert_allclose(hj.simulate(model, values, WINTRY), expected, rtol=1e-5, atol=1e-6)


def test_a_calibrated_relief_equals_evenly_spaced_bands():
    values, snowfall = GR4J | {"snow_ctg": 0.3, "snow_kf": 3}, {"mean_annual_snowfall": 200}
    bands = [{"elevation": z, "area_km2": 1} for z in (200, 600, 1000, 1400, 1800)]
    expected = hj.simulate(hj.models.GR4J(snow=hj.models.CemaNeigeLayers(bands=bands, **snowfall)), values, WINTRY)
    model = hj.models.GR4J(snow=hj.models.CemaNeigeLayers(**snowfall))
    np.testing.assert_allclose(hj.simulate(model, values | {"snow_relief": 2000}, WINTRY), expected, atol=1e-10)
