"""Predictions under other weather, and what a posterior gives to other programs."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hydrojax as hj
from tests.conftest import cli, with_gaps

DRAWS = {"draws": 40}


@pytest.fixture(scope="module")
def long():
    return hj.datasets.synthetic(years=8, seed=1)


def runoff(result, weather):
    """Of the best run, after the warm-up."""
    return hj.simulate("hymod", result.best, weather)[365:].sum()


def test_no_change_gives_exactly_none(sampled, long):
    by_formula = long.replace(latitude=48.0, pet_formula="oudin", pet=long.pet)
    for options in ({}, {"baseline": by_formula, "temp_change": [0] * 12}, {"baseline": long, "forcing": long}):
        table = hj.scenario(sampled, **options, **DRAWS).table
        assert (table.filter(like="change") == 0).all(axis=None) and table["scenario"].equals(table["baseline"])
    assert "100-year flood" in table.index


def test_a_change_is_that_of_the_model_and_pairing_narrows_it(sampled, long):
    percent = np.linspace(-30, 10, 12)
    found = hj.scenario(sampled, baseline=long, precip_percent=percent, pet_percent=5, **DRAWS)
    changed = long.replace(precip=long.precip * (1 + percent[long.time.month - 1] / 100), pet=1.05 * long.pet)
    expected = 100 * (runoff(sampled, changed) / runoff(sampled, long) - 1)
    assert found.table["change_percent"]["mean flow"] == pytest.approx(expected, abs=1)
    same = hj.scenario(sampled, changed, baseline=long, **DRAWS)
    pd.testing.assert_frame_equal(same.table, found.table)
    for label in ("mean flow", "10-year flood"):
        unpaired = np.subtract.outer(found.changed.draws[label].values, found.baseline.draws[label].values)
        paired = found.table["change_high"][label] - found.table["change_low"][label]
        assert paired < np.ptp(np.quantile(unpaired, [0.05, 0.95])) / 2


def test_warming_raises_pet_wherever_that_came_from(sampled, long):
    by_formula = long.replace(pet=hj.pet.oudin(long.time, long.temp, 48.0), latitude=48.0, pet_formula="oudin")
    expected = 100 * (hj.pet.oudin(long.time, long.temp + 2, 48.0)[365:].sum() / by_formula.pet[365:].sum() - 1)
    # Without the formula, the fall of the latent heat by 0.2 % is left out.
    for weather, rise, within in (
        (by_formula, expected, 1e-9),
        (by_formula.replace(pet=by_formula.pet), expected - 0.2, 0.1),
    ):
        change = hj.scenario(sampled, baseline=weather, temp_change=2, **DRAWS).table["change_percent"]
        assert change["potential evaporation"] == pytest.approx(rise, abs=within) and change["mean flow"] < -2
    with pytest.raises(hj.InputError, match="--pet-percent"):
        hj.scenario(sampled, baseline=long.replace(temp=None), temp_change=2)


def test_doubtful_scenarios_are_named(sampled, long):
    assert "is a percentage" in hj.scenario(sampled, precip_percent=-0.1, **DRAWS).warnings[0]
    assert "bias of its source" in hj.scenario(sampled, long, **DRAWS).warnings[-1]
    assert "bias of its source" in hj.scenario(sampled, sampled.data.replace(flow=None), **DRAWS).warnings[-1]
    assert "In calibration: A doubt." in hj.statistics(replace(sampled, warnings=["A doubt."]), **DRAWS).warnings
    with pytest.raises(hj.InputError, match="one period"):
        hj.statistics(sampled, period=[("2002-01", "2002-02"), ("2003-01", "2003-02")])
    with pytest.raises(hj.InputError, match="twelve"):
        hj.scenario(sampled, temp_change=[1, 2])


@pytest.mark.parametrize("change", [{"pet_percent": 5}, {"temp_change": 2}, {}])
def test_other_forcing_without_pet_is_refused(sampled, river, change):
    with pytest.raises(hj.InputError, match="need PET"):
        hj.scenario(sampled, river.replace(pet=None), **change, **DRAWS)


def test_an_ensemble_of_temperature_serves_a_model_that_reads_no_pet(river):
    data = river.isel(0, 200).replace(latitude=48.0, pet_formula="oudin", pet=river.pet[:200])
    problem = hj.Problem(hj.models.TwoReservoirs(snow="degree_day"), data, "rmse", warmup=20)
    result = hj.calibrate(problem, hj.methods.GLUE(samples=200, refine=False))
    prediction = result.predict(temp=[data.temp[-5:], data.temp[-5:] - 40], draws=40)
    as_recorded = result.predict(period=(data.time[-5], None), draws=40)
    assert prediction.sizes["time"] == 5
    assert prediction["best_flow"].sum() <= as_recorded["best_flow"].sum()  # Half of the members are frozen.


def test_each_member_of_an_ensemble_drives_its_own_draws(sampled, river):
    rain = pd.DataFrame({"dry": 0.0, "wet": 20.0}, pd.date_range("2003-12-22", periods=20))
    with pytest.warns(hj.HydrojaxWarning, match="seasonal mean"):
        found = sampled.predict(precip=rain, draws=79)
    assert found.indexes["time"].equals(rain.index.as_unit("s")) and list(np.bincount(found["member"])) == [40, 40]
    for member, name in enumerate(rain):
        own = found.isel(draw=found["member"] == member, time=slice(10))
        weather = river.replace(precip=np.append(river.precip[:-10], rain[name][:10]))
        expected = hj.simulate("hymod", sampled.best, weather.isel(720))[-10:]
        np.testing.assert_allclose(own["model_flow"].median("draw"), expected, rtol=0.08)
        assert (own["precip"] == rain[name].iloc[0]).all()
    assert hj.statistics(found).table["observed"]["precipitation"] == pytest.approx(3652.5)
    with pytest.raises(hj.InputError, match="does not use"):
        sampled.predict(temp=rain[:5])


@pytest.mark.slow
def test_the_command_takes_an_ensemble_and_writes_the_members(sampled, river, tmp_path):
    sampled.save(tmp_path / "result.nc")
    rain = pd.DataFrame({"a": river.precip, "b": 1.2 * river.precip}, river.time.rename("date"))
    rain.to_csv(tmp_path / "rain.csv")
    given = ("--ensemble", "rain.csv", "--draws", 80, "--members", "members.csv", "--flow-unit", "m3/s")
    done = cli("predict", ".", *given, "--out", "bands.csv", "--json", cwd=tmp_path)
    expected = sampled.predict(precip=rain, draws=80)["flow"].values.T * 250 / 86.4
    np.testing.assert_allclose(pd.read_csv(tmp_path / "members.csv", index_col=0), expected, rtol=1e-6)
    assert json.loads(done.stdout)["scores"]["bias"] > 0.1
    assert "Give a number" in cli("scenario", ".", "--precip-percent", "-10%", status=2, cwd=tmp_path).stderr


def test_simulate_takes_a_posterior_with_its_fixed_values(sampled, river, tmp_path):
    sampled.save(tmp_path / "result.nc")
    posterior = hj.load(tmp_path / "result.nc").posterior.isel(draw=slice(3))
    flows = hj.simulate("hymod", posterior, river)
    one = {name: float(values[1, 2]) for name, values in posterior.items()} | {"bexp": 0.5}
    assert flows.shape == (3 * posterior.sizes["chain"], len(river))
    np.testing.assert_allclose(flows[5], hj.simulate("hymod", one, river), rtol=1e-9)


def test_arviz_gets_predicted_flows_and_the_density_of_each(sampled, river):
    import arviz

    given = sampled.to_arviz(draws=200)
    groups = {name: xr.Dataset(dict(given[name].data_vars)) for name in ("posterior", "log_likelihood", "sample_stats")}
    np.testing.assert_allclose(groups["log_likelihood"]["flow"].sum("time"), groups["sample_stats"]["criterion"])
    p = {name: float(values[0, 0]) for name, values in groups["posterior"].items()} | {"bexp": 0.5}
    observed = river.flow[365:]
    errors = stats.boxcox(observed, 0.2) - stats.boxcox(np.asarray(hj.simulate("hymod", p, river))[365:], 0.2)
    expected = stats.norm.logpdf(errors[1:], p["error_rho"] * errors[:-1], p["error_sigma"]) - 0.8 * np.log(
        observed[1:]
    )
    np.testing.assert_allclose(groups["log_likelihood"]["flow"][0, 0, 1:], expected, atol=1e-8)
    assert np.size(arviz.plot_ppc(given, num_pp_samples=5)) == 1
    assert 3 < arviz.loo(given).p_loo < 12


@pytest.mark.parametrize(
    "criterion", [hj.criteria.BTL("sqrt", 2), hj.criteria.BTL(censor=0.3), hj.criteria.Generalized()]
)
def test_the_densities_of_the_steps_sum_to_the_likelihood(criterion, river):
    from hydrojax.residuals.observed import Observed

    observed, flow = Observed.of(with_gaps(river.flow[:200])), 1.1 * river.flow[1:201]
    p = {q.name: 0.3 * q.low + 0.7 * q.high if q.fixed is None else q.fixed for q in criterion._called_with(observed)}
    densities = criterion._error_model.step_densities(p, observed, flow)
    assert (
        densities.sum() == pytest.approx(criterion(observed.with_gaps, flow, p)) and not densities[~observed.mask].any()
    )
