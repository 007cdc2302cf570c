"""Fronts, and the scores that they are mostly made of."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hydrojax as hj
from benchmarks.fronts import hypervolumes
from tests.conftest import cli, record, with_gaps
from tests.toys import Scaled

LOW_FLOWS = hj.criteria.NSE("inverse:0.05")


def peak_error(obs, sim):
    return jnp.abs(sim.max() - obs.max())


def test_mae_and_the_inverse_transform_are_as_by_hand(river):
    obs, sim = with_gaps(river.flow[:300]), river.flow[1:301]
    assert hj.criteria.MAE()(obs, sim) == pytest.approx(np.nanmean(np.abs(sim - obs)))
    expected = 1 - np.nanmean((1 / (sim + 0.05) - 1 / (obs + 0.05)) ** 2) / np.nanvar(1 / (obs + 0.05))
    assert LOW_FLOWS(obs, sim) == pytest.approx(expected) and LOW_FLOWS(obs, sim * np.nan) == -np.inf
    with pytest.raises(hj.InputError, match="no inverse"):
        hj.criteria.KGE("inverse")(np.append(obs[1:], 0), sim)
    with pytest.raises(hj.InputError, match="serves only"):
        hj.criteria.BTL("inverse:0.05")


def test_a_plain_function_is_a_criterion_in_either_direction(river, tmp_path):
    data = record(river.flow[:300], flow=with_gaps(0.6 * river.flow[:300]))

    def closeness(obs, sim):
        return 1 - jnp.mean((sim - obs) ** 2)

    for function, maximize in ((peak_error, False), (closeness, True)):
        result = hj.calibrate(problem := hj.Problem(Scaled(), data, function, warmup=0), "de")
        assert problem.criterion.maximize == maximize and next(iter(result.best.values())) == pytest.approx(0.6, 1e-3)
    assert "rough guide" in " ".join(hj.statistics(result, draws=2).warnings)
    result.save(tmp_path / "result.nc")
    assert hj.load(tmp_path / "result.nc", model=Scaled()).predict(draws=2).identical(result.predict(draws=2))
    assert hj.load(tmp_path / "result.nc", criterion=closeness).criterion.maximize


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda obs, sim: np.sqrt(np.asarray(sim - obs) ** 2).mean(), "jax.numpy"),
        (lambda obs, sim: sim - obs, "one number"),
        (lambda obs, sim: sim.sum() / obs.sum() - 1, "absolute value"),
    ],
)
def test_a_function_that_cannot_serve_is_refused(function, message, river):
    with pytest.raises(hj.InputError, match=message):
        hj.Problem("hymod", river, function)


def test_a_front_with_a_known_answer(river):
    """RMSE wants the factor of least squares, and the peak another. The front is all that lies between."""
    rain, flow = river.flow[:300], 1.2 * river.flow[:300] ** 0.8
    front = hj.pareto(Scaled(), record(rain, flow=flow), ["rmse", peak_error], warmup=0, max_evaluations=2000)
    (factor,) = front.parameters.values()
    np.testing.assert_allclose(factor[[0, -1]], [rain @ flow / (rain @ rain), flow.max() / rain.max()], rtol=1e-3)
    np.testing.assert_allclose(front.table["peak_error"], np.abs(factor * rain.max() - flow.max()), atol=1e-9)
    assert front.converged and len(factor) == 64 and (np.diff(factor) < 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("criteria", [["nse", LOW_FLOWS], ["kge", LOW_FLOWS, "mae"]], ids=["two", "three"])
def test_the_front_is_as_good_as_that_of_nsga_2_for_equal_runs(criteria, river):
    ours, theirs = hypervolumes("hymod", river.replace(flow=river.flow**1.3), criteria, runs=4096, seed=0)
    assert ours > 0.99 * theirs


@pytest.mark.slow
def test_the_command_writes_a_front_whose_values_are_true(river, river_csv, tmp_path):
    criteria = ("--criterion", "nse", "--criterion", "nse,transform=inverse:0.05")
    steps = ("--period", "2002:2002", "--validate", "2003:2003", "--fix", "bexp=0.5", "--max-evaluations", 256)
    done = cli("pareto", river_csv, "--model", "hymod", *criteria, *steps, "--out", tmp_path, "--json")
    table = pd.read_csv(tmp_path / "front.csv")
    flows = hj.simulate("hymod", dict(table.iloc[:, :4]) | {"bexp": 0.5}, river)
    np.testing.assert_allclose(table["nse inverse:0.05"], LOW_FLOWS(river.flow[365:730], flows[:, 365:730]), rtol=1e-6)
    later = hj.simulate("hymod", dict(table.iloc[:, :4]) | {"bexp": 0.5}, river.isel(365))[:, 365:]
    np.testing.assert_allclose(table["validation_nse"], hj.criteria.NSE()(river.flow[730:], later), rtol=1e-6)
    assert "still advancing" in json.loads(done.stdout)["warnings"][0] and (tmp_path / "report.html").exists()


@pytest.mark.parametrize(("criteria", "message"), [(["nse"], "two or three"), (["nse", "bsl"], "takes scores")])
def test_criteria_that_make_no_front_are_refused(criteria, message, river):
    with pytest.raises(hj.InputError, match=message):
        hj.pareto("hymod", river, criteria)
