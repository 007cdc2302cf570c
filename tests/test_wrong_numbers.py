"""Small problems with known answers, on which a wrong number could pass for a right one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hydrojax as hj
from hydrojax.engine.convolution import route_directly
from hydrojax.workflows.settings import RunSettings
from tests import toys
from tests.conftest import python, record, with_gaps
from tests.test_abc import normal_problem

RAIN = np.random.default_rng(0).gamma(2, 1, 200)
FLOW = RAIN * np.random.default_rng(1).lognormal(0, 0.2, 200)


@pytest.mark.parametrize("length", [17, 40, 64])
def test_the_slope_of_a_routed_trickle_is_not_swamped_by_that_of_a_flood(length):
    """Box-Cox is steep near zero, so there the slope must have the accuracy of the flow itself."""
    inflow = np.geomspace(100, 1e-60, 300)
    ordinates = np.random.default_rng(0).dirichlet(np.ones(length))

    def total(route):
        return lambda inflow, ordinates: jnp.sum(route(inflow, ordinates)[:300] ** 0.2)

    found = jax.jit(jax.grad(total(lambda x, h: route_directly(x, h, jnp.zeros(length))[0]), (0, 1)))(inflow, ordinates)
    steepness = 0.2 * np.convolve(inflow, ordinates)[:300] ** -0.8
    np.testing.assert_allclose(found[0], np.convolve(steepness[::-1], ordinates)[:300][::-1], rtol=1e-10)
    np.testing.assert_allclose(found[1], [steepness[k:] @ inflow[: 300 - k] for k in range(length)], rtol=1e-10)


class Overflowing(toys.Scaled):
    def step(self, p, state, now):
        return {}, {"flow": jnp.where(now.precip == RAIN[100], -jnp.inf, p.factor * now.precip)}


@pytest.mark.parametrize(
    "criterion",
    [*hj.criteria.names(), *(hj.criteria.NSE(transform) for transform in ("sqrt", "boxcox:0.2", "log:0.1"))],
    ids=lambda criterion: criterion if isinstance(criterion, str) else str(criterion.transform),
)
def test_a_flow_of_minus_infinity_gets_the_worst_value(criterion):
    problem = hj.Problem(Overflowing(), record(RAIN, flow=FLOW), criterion, warmup=0)
    assert np.all(problem.evaluate(problem.sample_prior(2)) == problem.criterion.worst)


def test_single_precision_is_not_used_in_silence():
    code = "import hydrojax as hj; print(hj.Problem('hymod', hj.datasets.synthetic(2)).warnings)"
    assert "JAX_ENABLE_X64" in python(code, JAX_ENABLE_X64="0")


@pytest.mark.slow
def test_a_tolerance_that_is_not_reached_is_not_convergence():
    result = hj.calibrate(normal_problem(), hj.methods.SMCABC(256, tolerance=1e-4))
    assert not result.converged and "0.0001 that was asked for" in result.warnings[0]
    assert hj.calibrate(normal_problem(), hj.methods.SMCABC(tolerance=0.2)).converged


@pytest.mark.slow
def test_evidences_of_different_observations_are_not_compared():
    def fitted(flow, criterion):
        return hj.calibrate(hj.Problem(toys.Scaled(), record(RAIN, flow=flow), criterion, warmup=0), hj.methods.SMC(64))

    gappy, dry = with_gaps(FLOW), np.where(FLOW.min() == FLOW, 0, FLOW)
    criteria = {"btl": "btl", "bsl": "bsl", "generalized": "generalized", "whittle": "whittle"}
    comparison = hj.compare({label: fitted(gappy, criterion) for label, criterion in criteria.items()}, draws=2)
    assert list(comparison.table["log_evidence"].dropna().index) == ["btl", "bsl"]
    seen, said = ~np.isnan(gappy), " ".join(comparison.warnings)
    assert f"generalized is left out: it counts {np.sum(seen[1:] & seen[:-1])} observations" in said
    assert "whittle is left out: its likelihood is not a density" in said
    other = hj.compare({"a": fitted(dry, "btl"), "b": fitted(dry, hj.criteria.BTL("sqrt"))}, draws=2)
    assert "b is left out: the record has zero flows" in " ".join(other.warnings)


def test_renaming_a_river_keeps_how_its_files_are_read():
    stored = RunSettings(read={"name": "A", "units": {"flow": "l/s"}}, model={"name": "hymod", "n_quick": 2})
    changed = stored.updated({"read": {"name": "B"}, "model": "gr4j"})
    assert changed.read == {"name": "B", "units": {"flow": "l/s"}}
    assert changed.model == {"name": "gr4j"}
