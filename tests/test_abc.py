import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import hydrojax as hj
from tests import toys

VALUES = np.random.default_rng(0).normal(size=20)
VALUES = 101 + 1.5 * (VALUES - VALUES.mean()) / VALUES.std(ddof=1)  # Far from 0, where noise would be truncated.
# With a tolerance for each signature, annealing needs a million runs before the particles settle.
SAMPLERS = [
    pytest.param(hj.methods.SABC(), id="sabc", marks=pytest.mark.slow),
    pytest.param(
        hj.methods.SABC(multiple=True, max_evaluations=2_000_000), id="multiple", marks=pytest.mark.exhaustive
    ),
    pytest.param(hj.methods.SMCABC(), id="smc_abc"),
]


def mean(flow):
    return flow.mean() - 100


def sd(flow):
    return flow.std()


def normal_problem(model=None, level=(95, 105), signatures=(mean, sd), **options):
    criterion = hj.criteria.Signatures(signatures, transform="none", **options)
    priors = {"level": level, "error_sigma": (0.1, 5)}
    return hj.Problem(
        model or toys.Level(), toys.values_record(VALUES), criterion, warmup=0, priors=priors, fixed={"error_rho": 0}
    )


@pytest.mark.parametrize("method", SAMPLERS)
def test_sufficient_statistics_give_the_exact_posterior(method):
    result = hj.calibrate(normal_problem(), method)
    moments, _ = toys.posterior_on_grid(VALUES, (95, 105), (0.1, 5))
    for name, (centre, spread, _) in zip(("level", "error_sigma"), moments, strict=True):
        draws, effective = result.posterior[name].values.ravel(), result.diagnostics["ess"][name]
        error_of_sd = np.sqrt((stats.kurtosis(draws) + 2) / (4 * effective))
        assert draws.mean() == pytest.approx(centre, abs=3.5 * spread / np.sqrt(effective))
        assert draws.std() == pytest.approx(spread, rel=3.5 * error_of_sd)
    assert result.converged and {"tolerance", "acceptance"} <= set(result.diagnostics)
    assert max(result.diagnostics["distances"].values()) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sabc", "smc_abc"])
def test_an_unreachable_signature_ends_within_the_budget_and_is_named(name):
    result = hj.calibrate(
        normal_problem(targets={"mean": 50, "sd": 1.5}), hj.methods.create(name, max_evaluations=20_000)
    )
    assert result.diagnostics["evaluations"] <= 20_000 + 2048 and result.posterior.sizes["draw"] == 2048
    assert not result.converged and any("cannot reach the signature mean" in text for text in result.warnings)


def fragile_mean(flow):
    return jnp.where(flow.mean() > 103, jnp.nan, flow.mean() - 100)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sabc", "smc_abc"])
def test_failed_signatures_are_rejected_and_counted(name):
    method = hj.methods.create(name, max_evaluations=20_000)
    result = hj.calibrate(normal_problem(signatures=(fragile_mean, sd)), method)
    assert result.diagnostics["failed"] > 0.15 * 2048 and np.isfinite(result.sample_stats["criterion"]).all()
    assert any("were rejected" in text for text in result.warnings)
    with pytest.raises(hj.InputError, match="not finite for 2048 of 2048"):
        hj.calibrate(normal_problem(level=(120, 130), signatures=(fragile_mean, sd)), method)


@pytest.mark.parametrize("name", ["sabc", "smc_abc"])
def test_nearly_identical_particles_give_a_warning(name):
    result = hj.calibrate(normal_problem(level=(101, 101 + 1e-12)), hj.methods.create(name, max_evaluations=20_000))
    assert np.isfinite(result.posterior.to_dataarray()).all() and any(
        "nearly identical in level" in text for text in result.warnings
    )


class Idle(toys.Level):
    parameters = (*toys.Level.parameters, hj.Parameter("even", 0, 1), hj.Parameter("wide", 1, 1000, log=True))


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["sabc", "smc_abc"])
def test_a_parameter_without_effect_keeps_its_prior(name):
    problem = normal_problem(Idle())
    posterior = hj.calibrate(problem, hj.methods.create(name, max_evaluations=200_000)).posterior
    for key in ("even", "wide"):
        low, high = problem.bounds[key]
        assert stats.kstest(posterior[key].values.ravel(), stats.uniform(low, high - low).cdf).statistic < 0.06
