"""Regionalisation, on generated basins whose true parameters follow their attributes."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydrojax as hj
from hydrojax.regional.setup import RegionSetup
from hydrojax.regional.validation import folds_of
from tests.conftest import cli

pytestmark = pytest.mark.filterwarnings("ignore::hydrojax.HydrojaxWarning")
QUICK = {"units": 1, "networks": 2, "warmup": 60}


class Tank(hj.models.Model):
    parameters = (hj.Parameter("runoff", 0.05, 1), hj.Parameter("release", 0.02, 0.9, log=True))
    needs = ("precip",)

    def initial_state(self, p):
        return {"store": 0.0}

    def step(self, p, state, now):
        store = state["store"] + p.runoff * now.precip
        return {"store": (1 - p.release) * store}, {"flow": p.release * store}


@pytest.fixture(scope="module")
def basins():
    return hj.datasets.synthetic_basins(100, 2)


@pytest.fixture(scope="module")
def region(basins):
    return hj.regionalize(basins.select(list(basins)[:64]), "hymod", **QUICK | {"units": 2, "rounds": 12})


@pytest.fixture(scope="module")
def tanks(basins):
    """Noiseless flows of `Tank`, whose release follows the slope."""
    chosen = basins.select(list(basins)[:20])
    truth = {name: {"runoff": 0.5, "release": slope / 50} for name, slope in chosen.attributes["slope"].items()}
    flows = {name: data.replace(flow=hj.simulate(Tank(), truth[name], data)) for name, data in chosen.items()}
    return hj.Basins(flows, chosen.attributes[["slope", "latitude", "longitude"]])


@pytest.mark.slow
def test_unseen_basins_are_predicted_with_honest_bands_and_priors(basins, region):
    found, centres = [], []
    for name in list(basins)[64:]:
        data, attributes = basins[name], basins.attributes.loc[name]
        prediction = region.predict(data.replace(flow=None), attributes, draws=200)
        observed, totals = data.flow[60:], prediction["flow"].sum("time")
        nse = 1 - np.mean((prediction["best_flow"].values - observed) ** 2) / observed.var()
        total_is_held = totals.quantile(0.05) < observed.sum() < totals.quantile(0.95)
        found.append([nse, hj.verify(observed, prediction["flow"].values)["coverage"], total_is_held])
        kq = hj.Problem("hymod", data, priors=region.priors(attributes, data)).sample_prior(200)["kq"]
        centres.append([kq.mean(), np.log(attributes["slope"])])
    nse, coverage, totals_held = np.transpose(found)
    medians = region.scores.median()
    assert medians["local"] > np.median(nse) > max(medians["one_set"], medians["neighbours"]) + 0.05
    assert 0.85 < coverage.mean() < 0.96 and totals_held.mean() > 0.75
    assert np.corrcoef(np.transpose(centres))[0, 1] > 0.8
    assert set(region.importance.index[:3]) == {"soil_depth", "slope", "permeability"}


@pytest.mark.slow
def test_odd_attributes_are_named(basins, region):
    data, usual = basins["basin001"], basins.attributes.loc["basin001"].to_dict()
    with pytest.warns(hj.HydrojaxWarning, match=r"outside the range .* slope = 500"):
        region.predict(data, usual | {"slope": 500}, draws=2)
    with pytest.warns(hj.HydrojaxWarning, match="median of the known basins stands in for slope"):
        gap = region.predict(data, usual | {"slope": None}, draws=2)
    median = region.predict(data, usual | {"slope": region.attributes["slope"].median()}, draws=2)
    xr.testing.assert_equal(gap, median)
    assert "slope" in gap.attrs["warnings"]
    with pytest.raises(hj.InputError, match=r"p_mean.*give it as data"):
        region.priors(usual)
    with pytest.raises(hj.InputError, match="holds for steps of 1D"):
        region.predict(hj.read(data.to_pandas(), step="2D"), usual)
    del usual["forest"]
    with pytest.raises(hj.InputError, match="lacks the attributes forest"):
        region.predict(data, usual)


@pytest.mark.slow
def test_an_own_model_is_learnt_resumed_and_stored(tanks, tmp_path):
    whole = hj.regionalize(tanks, Tank(), **QUICK, rounds=8)
    hj.regionalize(tanks, Tank(), **QUICK, rounds=3, checkpoint=tmp_path / "stopped.nc")
    hj.regionalize(tanks, Tank(), **QUICK, rounds=8, checkpoint=tmp_path / "stopped.nc").save(tmp_path / "region.nc")
    resumed, data = hj.load(tmp_path / "region.nc", model=Tank()), tanks["basin001"]
    middling = tanks.attributes.median().to_dict() | {"slope": 12}
    xr.testing.assert_identical(resumed.predict(data, middling), whole.predict(data, middling))
    assert resumed.summary() == whole.summary() and whole.scores["local"].min() > 0.999
    priors = resumed.priors(middling, data)
    assert (priors["runoff"]["loc"], np.exp(priors["release"]["loc"])) == pytest.approx((0.5, 12 / 50), rel=0.2)
    with pytest.raises(hj.InputError, match="files hold no code"):
        hj.load(tmp_path / "region.nc").predict(data, middling)
    with pytest.raises(hj.InputError, match="checkpoint of another run"):
        hj.regionalize(tanks, Tank(), **QUICK, seed=1, checkpoint=tmp_path / "stopped.nc")


@pytest.mark.slow
def test_no_flow_of_a_fold_reaches_its_own_prediction(tanks):
    """Halving the flow of one basin leaves the others of its fold as they were, and changes the rest."""
    halved = dict(tanks) | {"basin001": tanks["basin001"].replace(flow=tanks["basin001"].flow / 2)}
    before, after = (
        hj.cross_validate(hj.Basins(own, tanks.attributes), Tank(), folds=2, **QUICK, rounds=2).drop("basin001")
        for own in (tanks, halved)
    )
    is_same = (before == after)[["network", "one_set"]].all(axis=1)
    assert is_same.equals(before["fold"] == folds_of(tanks, "random", 2, 0)["basin001"])
    assert before.notna().all(axis=None)


def test_regions_are_clusters_and_an_attribute_gives_folds(tanks):
    side = np.arange(20) % 2
    apart = hj.Basins(tanks, tanks.attributes.assign(longitude=tanks.attributes["longitude"] + 90 * side, side=side))
    assert abs(np.corrcoef(folds_of(apart, "regions", 2, 0), side)[0, 1]) == pytest.approx(1)
    assert list(folds_of(apart, "side", 5, 0)) == list(side)
    with pytest.raises(hj.InputError, match="latitude and longitude"):
        folds_of(hj.Basins(tanks), "regions", 2, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "1990:1995"}, "1990"),
        ({"period": "2002-11:2002-12"}, "0 of the 20 basins have 180 days"),
        ({"validate": "2002-11:2002-12"}, "No basin has 180 days"),
        ({"priors": {"release": "jeffreys"}}, "needs bounds"),
        ({"fixed": {"release": 0.1, "runoff": 0.5}}, "nothing to learn"),
        ({"networks": 1}, "networks is 1"),
    ],
)
def test_what_cannot_be_learnt_is_refused(tanks, options, message):
    with pytest.raises(hj.InputError, match=message):
        hj.regionalize(tanks, Tank(), **options)


def test_a_missing_warm_up_is_pointed_out(tanks):
    (warning,) = RegionSetup.of(tanks, Tank(), "365D", None, None).gauged(tanks, "2001:2002")[1]
    assert warning.startswith("20 of the basins have under half of their warm-up")


@pytest.mark.slow
def test_a_model_without_a_gradient_is_refused(tanks):
    class Rooted(Tank):
        def step(self, p, state, now):
            return {}, {"flow": jnp.sqrt(p.runoff * now.precip)}

    with pytest.raises(hj.InputError, match="no finite flow or gradient"):
        hj.regionalize(tanks, Rooted(), **QUICK)


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("formats/*/region.nc")), ids=lambda x: x.parent.name)
def test_a_stored_region_predicts_as_it_did(path):
    expected, region = json.loads((path.parent / "expected.json").read_text()), hj.load(path)
    data, attributes = hj.read(path.parent / "cold.csv"), region.attributes.iloc[0]
    found = region.predict(data, attributes, period=(data.time[40], None))
    assert float(found["best_flow"].sum()) == pytest.approx(expected["region_flow"], rel=1e-5)
    assert float(found["flow"].std("draw").mean()) == pytest.approx(expected["region_spread"], rel=0.05)
    for name, prior in region.priors(attributes).items():
        stored = expected["region_priors"][name]
        assert prior.pop("distribution") == stored.pop("distribution") and prior == pytest.approx(stored, rel=1e-5)


@pytest.mark.slow
def test_the_commands(basins, tmp_path):
    few, out = basins.select(list(basins)[:21]), tmp_path / "region"
    records = [data.replace(flow=data.flow * (1 if name != "basin021" else np.nan)) for name, data in few.items()]
    dataset = xr.concat([data.to_xarray().drop_attrs() for data in records], pd.Index(list(few), name="basin"))
    dataset.to_netcdf(tmp_path / "basins.nc", engine="h5netcdf")
    few.attributes.assign(q_mean=range(21)).to_csv(table := tmp_path / "attributes.csv")
    given = ("regionalize", tmp_path / "basins.nc", "--attributes", table, "--out", out, "--model", "two_reservoirs")
    quick = ("--units", 1, "--networks", 2, "--rounds", 2, "--warmup", 60, "--folds", 2, "--json")
    summary = json.loads(cli(*given, *quick).stdout)
    assert "basin021" in summary["warnings"][-1] and "q_mean seem to come from the flow" in summary["warnings"][0]
    assert summary["cross_validation"]["network"] == pytest.approx(
        pd.read_csv(out / "cross-validation.csv")["network"].median()
    )
    page = (out / "report.html").read_text()
    assert all(title in page for title in ("Where it works", "Against the other ways", "Which attributes matter"))
    assert "already exists" in cli(*given, status=2).stderr
    assert "folds is 0" in cli(*given, "--force", "--folds", 0, status=2).stderr

    few["basin021"].to_pandas().to_csv(river := tmp_path / "basin021.csv")
    cli("predict", out, river, "--attributes", table, "--attribute", "slope=9", "--out", tmp_path / "flows.csv")
    attributes = few.attributes.loc["basin021"].to_dict() | {"slope": 9, "q_mean": 20}
    expected = hj.load(out).predict(few["basin021"], attributes)["flow"].median("draw")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "flows.csv").filter(like="median").iloc[:, 0], expected, 1e-4)


def test_a_region_has_figures_and_its_prediction_has_statistics(region, basins):
    np.testing.assert_allclose(hj.plot.region_map(region).axes[0].collections[0].get_array(), region.scores["network"])
    assert len(hj.plot.region_scores(region).axes[0].lines) == 4
    assert len(hj.plot.attribute_importance(region).axes[0].patches) == min(len(region.importance), 15)
    prediction = region.predict(basins["basin090"], basins.attributes.loc["basin090"])
    assert hj.statistics(prediction).table["observed"]["mean flow"] == pytest.approx(prediction["observed"].mean())
