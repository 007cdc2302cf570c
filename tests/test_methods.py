"""Optimisers and samplers, on problems whose answers are known."""

import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy import integrate, stats

import hydrojax as hj
from hydrojax.methods.checkpoint import Checkpoint
from hydrojax.methods.samplers import convergence
from tests import toys
from tests.conftest import record


@pytest.fixture(scope="module")
def noise_free(river):
    truth = {"k1": 0.3, "k2": 0.02, "lg": 2.0}
    data = river.isel(0, 300)
    return data.replace(flow=hj.simulate("two_reservoirs", truth, data)), truth


@pytest.mark.parametrize("method", ["sce", "de", "de_newton", "lbfgs", "adam", "nelder_mead"])
@pytest.mark.parametrize("criterion", ["nse", pytest.param("kge", marks=pytest.mark.slow), "rmse"])
def test_optimisers_need_no_sign(noise_free, method, criterion):
    problem = hj.Problem("two_reservoirs", noise_free[0], criterion, warmup=0)
    # At a perfect fit KGE is the tip of a cone, which Adam nears only as fast as its steps shrink.
    result = hj.calibrate(
        problem, hj.methods.Adam(iterations=2000) if (method, criterion) == ("adam", "kge") else method
    )
    assert result.best_value == pytest.approx(0 if criterion == "rmse" else 1, abs=2e-3)
    assert result.best == pytest.approx(noise_free[1], rel=0.05)
    assert result.posterior is None and result.best_value == pytest.approx(problem.evaluate(result.best), abs=1e-9)


@pytest.mark.parametrize("method", ["smc", "dream", "metropolis", pytest.param("nuts", marks=pytest.mark.slow)])
def test_samplers_recover_a_skewed_bounded_target(method, tmp_path):
    """The draws are read back from the file."""
    result = hj.calibrate(toys.skewed_problem(), method)
    result.save(tmp_path / "result.nc")
    moments, evidence = toys.posterior_on_grid(toys.SIX_VALUES, (0.5, 3), (0.1, 4))
    assert result.converged
    with xr.open_dataset(tmp_path / "result.nc", group="posterior", engine="h5netcdf") as posterior:
        for name, (mean, sd, skewness) in zip(("level", "error_sigma"), moments, strict=True):
            draws = posterior[name].values.ravel()
            assert draws.mean() == pytest.approx(mean, abs=0.1 * sd)
            assert draws.std() == pytest.approx(sd, rel=0.1)
            assert stats.skew(draws) == pytest.approx(skewness, abs=0.4)
    assert result.best["level"] == pytest.approx(0.5, abs=1e-3)
    expected = pytest.approx(evidence, abs=0.15) if method == "smc" else None
    assert result.diagnostics.get("log_evidence") == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior", [dist.Cauchy(0, 1), dist.LogNormal(0, 2), dist.TruncatedNormal(0, 30, high=60)], ids=range(3)
)
def test_tempering_ends_and_the_evidence_matches_quadrature(prior):
    values = 40 + 0.05 * toys.SIX_VALUES
    problem = hj.Problem(
        toys.Level(),
        toys.values_record(values),
        toys.WHITE,
        warmup=0,
        priors={"level": prior},
        fixed={"error_sigma": 0.05},
    )
    result, x = hj.calibrate(problem, "smc"), np.linspace(39.5, 40.5, 2001)
    evidence = np.log(
        integrate.simpson(np.exp(prior.log_prob(x) + stats.norm.logpdf(values[:, None], x, 0.05).sum(axis=0)), x=x)
    )
    assert result.converged and result.diagnostics["log_evidence"] == pytest.approx(evidence, abs=0.5)
    assert result.posterior["level"].std() == pytest.approx(0.05 / np.sqrt(6), rel=0.1)


class Mirrored(toys.Level):
    def step(self, p, state, now):
        return {}, {"flow": abs(p.level) * (2 + (p.level < 0))}


def test_smc_weighs_two_modes_by_their_mass():
    """The mode at −2 is two thirds as wide as that at 3."""
    problem = hj.Problem(
        Mirrored(), toys.values_record(6 + 0.1 * toys.SIX_VALUES), toys.WHITE, warmup=0, fixed={"error_sigma": 0.1}
    )
    assert (hj.calibrate(problem, "smc").posterior["level"] < 0).mean() == pytest.approx(0.4, abs=0.05)


def test_failed_runs_are_rejections():
    values = 3 + toys.SIX_VALUES - toys.SIX_VALUES.mean()
    problem = hj.Problem(
        toys.Fragile(),
        toys.values_record(values),
        toys.WHITE,
        warmup=0,
        priors={"level": (0, 30)},
        fixed={"error_sigma": 1},
    )
    result = hj.calibrate(problem, "smc")
    assert result.converged and any("no finite likelihood" in text for text in result.warnings)
    assert result.posterior["level"].mean() == pytest.approx(3 - np.sqrt(2 / np.pi / 6), abs=0.03)
    with pytest.raises(hj.InputError, match="finite criterion"):
        hj.calibrate(hj.Problem(toys.Fragile(), toys.values_record(values), "nse", warmup=0, priors={"level": (4, 5)}))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sce", "de", "de_newton", "lbfgs", "adam", "smc", "dream"])
def test_a_spent_budget_is_not_convergence(noise_free, method):
    noisy = noise_free[0].replace(flow=noise_free[0].flow * np.random.default_rng(0).lognormal(0, 0.1, 300))
    problem = hj.Problem("two_reservoirs", noisy, "btl" if method in ("smc", "dream") else "nse", warmup=0)
    result = hj.calibrate(problem, hj.methods.create(method, max_evaluations=200))
    assert not result.converged and "NOT converged" in result.summary()


def test_rhat_and_ess_match_arviz():
    import arviz

    draws = np.array([hj.synthetic.farima(1000, 0.0, ar=[0.7], seed=seed) for seed in range(4)]) ** 3
    found = convergence.Agreement.of(draws[..., None])
    assert (found.rhat[0], found.ess[0]) == (
        pytest.approx(arviz.rhat(draws), abs=1e-6),
        pytest.approx(arviz.ess(draws), rel=0.05),
    )
    assert found.ess_tail[0] == pytest.approx(arviz.ess(draws, method="tail", prob=(0.05, 0.95)), rel=0.05)
    assert not convergence.Agreement.of((draws + np.array([[0], [0], [0], [2]]))[..., None]).reached


def test_chains_that_stick_in_a_tail_have_not_converged():
    draws = np.random.default_rng(0).normal(size=(4, 4000))
    for chain in draws:  # Its highest 5 % come in two long stays.
        high = np.argsort(chain)[-200:]
        rest = np.split(np.delete(chain, high), 2)
        chain[:] = np.concatenate([np.insert(part, 950, chain[high[k::2]]) for k, part in enumerate(rest)])
    found = convergence.Agreement.of(draws[..., None])
    assert found.rhat[0] < 1.01 and found.ess[0] > 400 and not found.reached


def test_glue_keeps_the_acceptable_sets(noise_free):
    problem = hj.Problem("two_reservoirs", noise_free[0], "nse", warmup=0)
    result = hj.calibrate(problem, hj.methods.GLUE(5000, threshold=0.8))
    scores = problem.evaluate({name: x.values[0] for name, x in result.posterior.items()})
    share = np.mean(problem.evaluate(problem.sample_prior(5000, seed=9)) >= 0.8)
    assert scores.min() >= 0.8 and result.diagnostics["acceptable_sets"] / 5000 == pytest.approx(share, abs=0.03)
    bands = result.predict(draws=20)
    np.testing.assert_array_equal(bands["flow"], bands["model_flow"])
    with pytest.raises(hj.InputError, match="None of 5,000 sets is acceptable"):
        hj.calibrate(problem, hj.methods.GLUE(5000, threshold=1.1))


def test_a_pairing_that_makes_no_sense_names_those_that_do(river):
    with pytest.raises(hj.InputError, match=r"nuts needs a likelihood.*sce, de"):
        hj.calibrate(hj.Problem("hymod", river, "nse"), "nuts")
    with pytest.raises(hj.InputError, match=r"sabc needs a distance.*smc, dream"):
        hj.calibrate(hj.Problem("hymod", river, "btl"), "sabc")


def interrupted(monkeypatch, steps):
    """Ctrl-C after some steps."""
    calls = iter(range(steps, -1, -1))

    def due(self):
        if not next(calls):
            raise KeyboardInterrupt
        return False

    monkeypatch.setattr(Checkpoint, "due", due)


@pytest.mark.slow
@pytest.mark.parametrize("name", hj.methods.names())
def test_a_resumed_run_equals_an_unbroken_one(name, tmp_path, monkeypatch):
    options = {"nuts": {"warmup": 40, "draws": 40}, "glue": {"samples": 9000}}.get(name, {"max_evaluations": 60_000})
    method, problem = hj.methods.create(name, **options), toys.skewed_problem()
    if "likelihood" not in method.suits:
        data = record(np.arange(1.0, 21), flow=np.arange(1.0, 21)[::-1])
        problem = hj.Problem(toys.Scaled(), data, "rmse" if "score" in method.suits else "signatures", warmup=0)
    whole = hj.calibrate(problem, method, seed=3)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupted(patch, 0 if name in ("nelder_mead", "lbfgs") else 1)
        hj.calibrate(problem, method, seed=3, checkpoint=tmp_path / "c.nc")
    resumed = hj.calibrate(problem, method, seed=3, checkpoint=tmp_path / "c.nc")
    assert (resumed.best, resumed.diagnostics) == (whole.best, whole.diagnostics)
    assert whole.posterior is None or whole.posterior.identical(resumed.posterior)


def test_a_mismatched_or_damaged_checkpoint_is_refused(tmp_path):
    path, problem = tmp_path / "c.nc", toys.skewed_problem()
    hj.calibrate(problem, "de", checkpoint=path)
    other = hj.Problem(
        toys.Level(), toys.values_record(toys.SIX_VALUES + 1e-9), toys.WHITE, warmup=0, priors=problem.bounds
    )
    for attempt, changed in (((other, "de"), "data"), ((problem, "sce"), "method")):
        with pytest.raises(hj.InputError, match=f"another run: the {changed} changed"):
            hj.calibrate(*attempt, checkpoint=path)
    content = path.read_bytes()
    with xr.open_dataset(path, group="state", engine="h5netcdf") as state:
        place = content.index(state["u"].values.tobytes()[:16])
    for damaged in (content[: len(content) // 2], content[:place] + bytes(8) + content[place + 8 :]):
        path.write_bytes(damaged)
        with pytest.raises(hj.InputError, match="damaged"):
            hj.calibrate(problem, "de", checkpoint=path)
        assert path.read_bytes() == damaged


def test_a_full_disk_loses_neither_the_run_nor_the_last_checkpoint(tmp_path, monkeypatch):
    path, problem = tmp_path / "c.nc", toys.skewed_problem()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupted(patch, 2)
        hj.calibrate(problem, "de", checkpoint=path)
    before = path.read_bytes()

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.warns(hj.HydrojaxWarning, match="No space left"):
        result = hj.calibrate(problem, "de", checkpoint=path)
    assert result.best == hj.calibrate(problem, "de").best
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_replicates_fitted_together_reach_their_closed_forms():
    flows = np.random.default_rng(0).normal(np.linspace(-2, 2, 20)[:, None], 0.7, (20, 6))
    fits = hj.fit_replicates(hj.Problem(toys.Level(), toys.values_record(toys.SIX_VALUES), toys.WHITE, warmup=0), flows)
    np.testing.assert_allclose(fits[["level", "error_sigma"]].T, [flows.mean(axis=1), flows.std(axis=1)], atol=1e-4)
    assert fits["converged"].all()


@pytest.mark.parametrize("seed", range(5))
def test_de_is_not_drawn_to_the_wider_of_two_optima(seed):
    """The other optimum of this river is at x1 = 18. The best was found by a local search from GR4J's usual values."""
    result = hj.calibrate(hj.Problem("gr4j", hj.datasets.synthetic(20, 16), "nse"), seed=seed)
    assert result.best["x1"] == pytest.approx(446, rel=0.03)
