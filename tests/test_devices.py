"""Steps that stay on the devices, the tuning for GPUs, and the tools to check them. `make gpu-check` does the rest."""

import json
import os
from dataclasses import replace
from unittest import mock

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import hydrojax as hj
from benchmarks.gpu.counts import count
from hydrojax.engine import hardware, members, programs, startup
from hydrojax.engine.random import Draws, raw_key
from hydrojax.methods import driver
from hydrojax.methods.search import Search
from hydrojax.workflows import doctor
from tests import toys
from tests.conftest import ROOT, cli, python, record, sampled_cases, with_gaps
from tests.test_models import EACH_KIND, MODELS, weather


def test_draws_are_those_of_splitmix64():
    state, expected = 2**32 * 7 + 1234567, []
    for _ in range(6):
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        word = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        expected.append((word ^ word >> 31) >> 32)

    def twice(key):
        draws = Draws(key)
        return draws.keys(), draws.keys(2)

    first, rest = jax.jit(twice)(np.array([7, 1234567], np.uint32))
    assert [*first.tolist(), *rest.ravel().tolist()] == expected


def test_draws_follow_their_laws():
    def draw(key):
        draws = Draws(key)
        return draws.uniform(20_000), draws.normal(20_000), draws.two_below(5, 20_000)

    uniform, normal, (first, second) = jax.device_get(jax.jit(draw)(raw_key(0)))
    assert stats.kstest(uniform, "uniform").pvalue > 0.001 and stats.kstest(normal, "norm").pvalue > 0.001
    pairs = np.bincount(5 * first + second, minlength=25).reshape(5, 5)
    assert not pairs.diagonal().any() and stats.chisquare(pairs[~np.eye(5, dtype=bool)]).pvalue > 0.001


def _doubled(factor, state, key):
    return programs.map_in_program(lambda factor, x: factor * x, factor, state, effort=-state)


@pytest.mark.parametrize("size", [1, 33, 1001])
def test_members_come_back_in_their_order_from_every_device(size):
    values = np.random.default_rng(size).normal(size=size)
    np.testing.assert_array_equal(programs.Program(_doubled, (2.0,), size)(values, raw_key(0)), 2 * values)


@pytest.mark.parametrize(
    "name",
    [
        "de",
        "smc",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("dream", "metropolis", "nuts", "smc_abc", "sabc")),
    ],
)
def test_a_step_is_one_program_and_one_look(name):
    method = hj.methods.create(name, max_evaluations=200_000)
    data = record(np.arange(1.0, 21), flow=np.arange(1.0, 21)[::-1])
    criterion = "signatures" if "distance" in method.suits else toys.WHITE
    search = Search.of(hj.Problem(toys.Scaled(), data, criterion, warmup=0, priors={"factor": dist.LogNormal(0, 1)}))
    state, watched = method._init(search, raw_key(0)), mock.Mock()
    watched.attach_mock(mock.Mock(wraps=jax.device_get), "fetch")
    watched.attach_mock(mock.Mock(wraps=jax.device_put), "send")

    def programs_of(step):
        return step.compiled.func.jitted._cache_size(), len(step.compiled.func._programs)

    def after_step(state, steps, status):
        if steps == 1:
            watched.reset_mock()
            watched.compiled = programs_of(method._stepper(search, state))
        elif steps == 3:
            assert programs_of(method._stepper(search, state)) == watched.compiled
            raise StopIteration

    with (
        mock.patch.multiple(jax, device_get=watched.fetch, device_put=watched.send),
        mock.patch.object(members.Ensemble, "__call__", side_effect=AssertionError("The host ran the model.")),
        pytest.raises(StopIteration),
        np.errstate(all="ignore"),
    ):
        driver.iterate(method, search, state, 0, after_step=after_step)
    assert [call[0] for call in watched.mock_calls] == ["fetch", "fetch"]


def test_no_step_switches_between_numpy_and_jax():
    steps = [*ROOT.glob("hydrojax/methods/**/*.py"), *ROOT.glob("hydrojax/forecasting/*.py")]
    assert steps and not [path for path in steps if "namespace(" in path.read_text()]


@pytest.mark.exhaustive
def test_a_sampler_runs_in_single_precision():
    code = (
        "import hydrojax as hj; from tests import toys; r = hj.calibrate(toys.skewed_problem());"
        "print(r.converged, float(r.posterior['level'].mean()))"
    )
    converged, mean = python(f"import sys; sys.path.insert(0, {str(ROOT)!r}); {code}", JAX_ENABLE_X64="0").split()
    (expected, sd, _), _ = toys.posterior_on_grid(toys.SIX_VALUES, (0.5, 3), (0.1, 4))[0]
    assert converged == "True" and float(mean) == pytest.approx(expected, abs=0.1 * sd)


def under_both_tunings(function, tuning=hardware.ACCELERATOR):
    with hardware.tuned(tuning):
        found = function()
    return found, function()


# The long unrolling changes no arithmetic and is slow to compile, so only HYMOD's test has it.
BRIEF = replace(hardware.ACCELERATOR, unroll=3, large_unroll=3, long_unroll=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", sampled_cases(MODELS, EACH_KIND))
def test_the_tuning_for_gpus_gives_the_same_flows(name):
    data = weather(name)
    sets = hj.Problem(MODELS[name], data, "nse", warmup=0).sample_prior(40)
    tuning = hardware.ACCELERATOR if name == "hymod" else BRIEF
    np.testing.assert_allclose(*under_both_tunings(lambda: hj.simulate(MODELS[name], sets, data), tuning), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "criterion"),
    [
        ("hymod", hj.criteria.BTL(order=2)),
        ("hymod", hj.criteria.BTL(censor=0.1)),
        ("hymod_smooth", "bsl"),
        pytest.param("sacsma", "kge", marks=pytest.mark.exhaustive),
    ],
)
def test_the_tuning_for_gpus_gives_the_same_gradients(name, criterion):
    """A GPU takes both ways of a branch, where a slope that is NaN in the other way would show."""
    data = weather(name)
    problem = hj.Problem(name, data.replace(flow=with_gaps(data.flow)), criterion, warmup=0)
    sets = problem.sample_prior(8)
    found, expected = under_both_tunings(lambda: problem.value_and_grad(sets), BRIEF)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-5, atol=1e-8, equal_nan=False)


@pytest.mark.slow
def test_the_tuning_for_gpus_gives_the_same_signatures_and_forecasts(river):
    data = river.isel(0, 120)
    data = data.replace(flow=with_gaps(data.flow))
    problem = hj.Problem("two_reservoirs", data, "signatures", warmup=0)
    np.testing.assert_allclose(
        *under_both_tunings(lambda: problem.evaluate(problem.sample_prior(40)), BRIEF), rtol=1e-5
    )

    def medians():
        return hj.forecast("two_reservoirs", data, warmup=10, particles=64, rejuvenate=False).to_xarray()["flow"]

    np.testing.assert_allclose(*under_both_tunings(medians, BRIEF), rtol=1e-6)


def test_a_users_choice_of_cuda_graphs_is_kept():
    merged = startup.merged_flags("--xla_gpu_enable_command_buffer=")
    assert merged.count("xla_gpu_enable_command_buffer") == 1
    assert startup.missing_flags(merged) == ["xla_gpu_enable_command_buffer"]


def test_launches_and_waits_are_counted_through_loops_and_graphs():
    plan = """
001: kWhile
condition:
    002: kCustomKernel
  body:
    003: kWhile
condition:
        004: kCustomKernel
      body:
        005: kCopy
    000: kCommandBuffer
        006: kConditional
            007: kCustomKernel
    008: kConditional
        009: kFft
010: kCustomKernel
"""
    assert count(plan, [10, None]) == (10 * 4 + 1, 10 * 2)


@pytest.mark.slow
def test_the_doctor_reports_versions_devices_and_a_slow_setup():
    slow_setup = {"JAX_NUM_CPU_DEVICES": "1", "XLA_FLAGS": "--xla_cpu_prefer_vector_width=128"}
    found = json.loads(cli("doctor", "--json", env=os.environ | slow_setup).stdout)
    assert found["versions"]["jax"] == jax.__version__ and found["healthy"]
    assert any("xla_cpu_prefer_vector_width" in fault for fault in found["faults"])
    assert {trial["model"] for trial in found["trials"]} == {"hymod", "gr4j", "sacsma"}
    assert all(trial["nanoseconds"] > 0 for trial in found["trials"])


def test_the_doctor_finds_a_device_that_is_wrong_or_fails():
    right = np.ones(10)
    answers = [right, right, 1.001 * right, 1.001 * right, RuntimeError("out of memory")] * 3
    with mock.patch.object(hj.Problem, "evaluate", side_effect=answers):
        trials = doctor.trials(dict.fromkeys(("cpu", "wrong", "failing"), hardware.current()))
    assert [trial.agrees for trial in trials] == [True, False, False] * 3 and trials[2].error == "out of memory"
