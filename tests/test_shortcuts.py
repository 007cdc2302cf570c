"""Each quicker way against the plain one that it replaces."""

from contextlib import nullcontext

import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import boxcox, inv_boxcox

import hydrojax as hj
from hydrojax.criteria.morlet import Morlet
from hydrojax.engine import convolution, hardware
from hydrojax.engine.lengths import nearby_length
from hydrojax.engine.programs import Program
from hydrojax.engine.random import raw_key
from hydrojax.methods.abc import sample
from hydrojax.methods.optimisers import climbing
from hydrojax.methods.samplers.moves import MetropolisRule
from hydrojax.methods.search import Search
from hydrojax.problem import SharingProblem
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.transforms import parse_transform
from tests import toys
from tests.conftest import record, sampled_cases, with_gaps
from tests.test_methods import interrupted


def exact_wavelet_distance(obs, sim, periods):
    """R_W from every coefficient of the full transform, in NumPy."""
    morlet = Morlet.of(Observed.of(obs), periods=periods)
    sums = [np.cumsum(morlet.power(x) * morlet.valid, axis=0)[:, morlet.valid[0]] for x in (np.nan_to_num(obs), sim)]
    return np.abs(sums[0] / sums[0][-1] - sums[1] / sums[1][-1]).max(axis=0).mean()


@pytest.mark.parametrize(
    ("steps", "periods"),
    [
        (700, None),
        pytest.param(2922, None, marks=pytest.mark.slow),
        pytest.param(1500, (7, 30), marks=pytest.mark.slow),
    ],
)
def test_the_wavelet_criterion_is_within_its_error_bound(steps, periods):
    data = hj.datasets.synthetic(9).isel(0, steps)
    spiky = np.where(np.arange(steps) % 300 == 7, 1000.0, 1e-3 * data.flow)
    sims = np.array([np.roll(data.flow, 3), data.precip, np.sqrt(data.flow), spiky])
    for obs in (data.flow, with_gaps(data.flow, 0.05), spiky[::-1]):
        expected = [exact_wavelet_distance(obs, sim, periods) for sim in sims]
        np.testing.assert_allclose(hj.criteria.Wavelet(periods=periods)(obs, sims), expected, rtol=0, atol=1e-6)


def test_a_nearby_length_is_longer_by_at_most_a_quarter():
    assert all(n < nearby_length(n) <= 1.25 * n + 1 for n in range(1, 5000))
    assert len({nearby_length(n) for n in range(3650, 4 * 3650)}) <= 9


@pytest.mark.slow
@pytest.mark.parametrize(
    "criterion",
    [
        hj.criteria.Wavelet(),
        hj.criteria.Signatures(hj.signatures.names()),
        hj.criteria.Signatures(targets={"q10": 0.2, "flashiness": 0.3}),
    ],
    ids=["wavelet", "signatures", "targets"],
)
def test_padding_a_whole_series_shares_a_program_and_keeps_the_value(river, criterion):
    shapes, fixed = [], {"error_sigma": 1e-9} if criterion.kind == "distance" else {}
    for data in (river.isel(0, 1020), river.replace(flow=with_gaps(river.flow, 0.03)).isel(0, 990)):
        padded = SharingProblem(toys.Scaled(), data, criterion, warmup=0, fixed=fixed)
        shapes.append([x.shape if hasattr(x, "shape") else x for x in jax.tree.leaves(padded._parts.objective)])
    assert shapes[0] == shapes[1]
    plain, sets = hj.Problem(toys.Scaled(), data, criterion, warmup=0, fixed=fixed), padded.sample_prior(4)
    np.testing.assert_allclose(padded.evaluate(sets), plain.evaluate(sets), rtol=1e-6, atol=1e-6)


def test_the_reverse_rule_of_routing_is_the_transpose_of_the_forward_one():
    source = np.random.default_rng(0)
    inflow, ordinates, held, weights = (source.random((3, n)) for n in (30, 9, 9, 39))
    ordinates[:, 5:] = 0  # An unused ordinate still has a slope.

    def total(inflow, ordinates, held, weights):
        return jax.numpy.concatenate(convolution.route_directly(inflow, ordinates, held)) @ weights

    expected = jax.jit(jax.vmap(jax.jacfwd(total, (0, 1, 2))))(inflow, ordinates, held, weights)
    with hardware.for_gradients(reverse_only=True):
        found = jax.jit(jax.vmap(jax.grad(total, (0, 1, 2))))(inflow, ordinates, held, weights)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-13)


@pytest.mark.parametrize(
    ("model", "criterion"), [pytest.param("gr4j", "kge", marks=pytest.mark.slow), ("hymod", "bsl")]
)
def test_the_gradients_of_many_members_match_finite_differences(river, model, criterion):
    """They are worked out in pieces of the record."""
    problem = hj.Problem(model, river.isel(0, 333), criterion, warmup=40)
    sets = problem.sample_prior(100)
    value, gradient = problem.value_and_grad(sets)
    np.testing.assert_allclose(value, problem.evaluate(sets), rtol=1e-10)
    for name, (low, high) in problem.bounds.items():
        step = 1e-8 * (high - low)
        above, below = (problem.evaluate(sets | {name: sets[name] + sign * step}) for sign in (1, -1))
        rounding = 1e-13 * (1 + np.abs(value)) / step
        assert np.all(np.abs(gradient[name] - (above - below) / (2 * step)) <= 1e-3 * np.abs(gradient[name]) + rounding)


@pytest.mark.parametrize("model", sampled_cases(["hbv", "sacsma", "hymod_smooth", "nash_cascade", "gr6j"], ["hbv"]))
def test_a_block_that_works_its_steps_out_again_has_the_gradients_of_members_that_store_them(river, model):
    problem = hj.Problem(model, river.isel(0, 600), "nse", warmup=40)
    sets = problem.sample_prior(32)
    _, of_block = problem.value_and_grad(sets)
    _, of_few = problem.value_and_grad({name: values[:4] for name, values in sets.items()})
    for name in sets:
        np.testing.assert_allclose(of_block[name][:4], of_few[name], rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("exponent", [0.1, 0.2, 0.3, 0.5, 2.0])
def test_box_cox_by_roots_and_products_is_that_of_scipy(exponent):
    transform = parse_transform(f"boxcox:{exponent}")
    flow = np.array([0.0, 1e-9, 0.3, 1.0, 250.0, np.nan])
    np.testing.assert_allclose(jax.jit(transform.forward)(flow), boxcox(flow, exponent), rtol=1e-13, atol=1e-14)
    z = np.array([-0.2, 0.0, 7.0, np.nan])
    np.testing.assert_allclose(jax.jit(transform.inverse)(z), inv_boxcox(z, exponent), rtol=1e-13)
    assert jax.jit(transform.inverse)(-2 / exponent) == 0  # This lies below the transform of zero flow.
    assert np.isfinite(jax.grad(transform.forward)(0.0))


@pytest.mark.slow
def test_abc_moves_alike_without_running_the_trials_that_their_prior_rejects(monkeypatch):
    data = record(np.arange(1.0, 21), flow=np.arange(1.0, 21)[::-1])
    search = Search.of(hj.Problem(toys.Scaled(), data, "signatures", warmup=0))
    method = hj.methods.SMCABC(512)
    start = method._init(search, raw_key(0))

    def swept():
        step = Program(lambda *given: type(method)._step(*given), (method, search.target), 512)
        return jax.device_get(step(start, raw_key(1))).sample

    screened = swept()
    monkeypatch.setattr(sample, "MetropolisRule", lambda *given, screened: MetropolisRule(*given))
    plain = swept()
    np.testing.assert_allclose(screened.z, plain.z, rtol=1e-12)
    np.testing.assert_allclose(screened.distances, plain.distances, rtol=1e-6)
    assert 512 < screened.tally.simulations < plain.tally.simulations == 5 * 512 and not screened.tally.failed


@pytest.mark.parametrize("top", [(0.3, 0.6, 0.5), (0.3, 1.4, -0.2)], ids=["inside", "beyond the bounds"])
def test_a_climber_reaches_the_top_of_a_narrow_ridge(top):
    def fitness(points):
        away = np.atleast_2d(points) - top
        return -np.log1p((away**2).sum(axis=1) + 100 * (away[:, 0] - 0.2 * away[:, 1]) ** 2)

    climber = climbing.Climber.at(np.array([0.9, 0.1, 0.9]))
    while climber.status == climbing.CLIMBING:
        assert np.all((climber.points_to_run() >= 0) & (climber.points_to_run() <= 1))
        climber = climber.after(fitness(climber.points_to_run()), 1e-6)
    expected = minimize(lambda point: -fitness(point)[0], np.full(3, 0.5), bounds=[(0, 1)] * 3, tol=1e-14)
    assert climber.status == climbing.AT_TOP and climber.fitness == pytest.approx(-expected.fun, abs=1e-6)


@pytest.fixture(scope="module")
def scored(river):
    return hj.Problem("gr4j", river, "nse")


def test_newtons_method_finds_the_optimum_of_evolution_in_fewer_runs(scored):
    quick, plain = hj.calibrate(scored), hj.calibrate(scored, "de")
    assert quick.settings["method"]["name"] == "de_newton" and quick.converged
    assert quick.best_value == pytest.approx(plain.best_value, abs=2e-6)
    assert quick.diagnostics["evaluations"] < 0.6 * plain.diagnostics["evaluations"]


@pytest.mark.parametrize("begun_by", ["de_newton", "de"])
def test_the_default_search_resumes_among_its_climbers_and_from_a_former_default(
    scored, begun_by, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupted(patch, 10)
        hj.calibrate(scored, begun_by, checkpoint=tmp_path / "c.nc")
    with pytest.warns(hj.HydrojaxWarning, match="defaults were different") if begun_by == "de" else nullcontext():
        resumed = hj.calibrate(scored, checkpoint=tmp_path / "c.nc")
    assert resumed.best == hj.calibrate(scored, begun_by).best


def test_a_batch_by_the_former_default_is_not_done_again(river, tmp_path):
    def run(method):
        return hj.batch({"river": river}, "two_reservoirs", "nse", out=tmp_path, method=method)["result"][0]

    assert run("de") == run(None) != run("de_newton")
