import json
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import special, stats

import hydrojax as hj
from hydrojax.engine import blocks, convolution, hardware, maths, random, sorting, startup
from hydrojax.engine.members import map_members
from tests.conftest import cli, python, sampled_cases
from tests.test_models import EACH_KIND, MODELS, weather

RNG = np.random.default_rng(0)


def test_log_and_power_reach_rounding_error():
    x = np.concatenate([10 ** RNG.uniform(-300, 300, 5000), 1 + RNG.normal(0, 1e-3, 1000)])
    np.testing.assert_allclose(jax.jit(maths.log)(x), np.log(x), rtol=1e-15)
    x, y = RNG.uniform(0, 50, 5000), RNG.uniform(0.01, 10, 5000)
    np.testing.assert_allclose(jax.jit(maths.power)(x, y), x**y, rtol=5e-14)
    np.testing.assert_allclose(jax.jit(maths.exp)(y / 5 - 1), np.exp(y / 5 - 1), rtol=7e-16)


def test_edges_of_log_and_power():
    x = np.array([0.0, -1.0, np.nan, np.inf, 1.0])
    np.testing.assert_array_equal(jax.jit(maths.log)(x), [-np.inf, np.nan, np.nan, np.inf, 0])
    np.testing.assert_array_equal(jax.jit(maths.power)(x[[0, 1, 2, 4]], 0.3), [0, 0, np.nan, 1])
    assert jax.grad(maths.power, (0, 1))(0.0, 0.3) == (0, 0)
    np.testing.assert_allclose(jax.grad(maths.power, (0, 1))(2.0, 0.3), (0.3 * 2**-0.7, 2**0.3 * np.log(2)))


def test_log_normal_cdf():
    x = np.linspace(-200, 8, 999)
    np.testing.assert_allclose(jax.jit(maths.log_normal_cdf)(x), special.log_ndtr(x), rtol=1e-12, atol=1e-15)


def test_noise_is_standard_normal():
    draws = np.asarray(random.normal(jax.random.key(0), 200_001))
    assert stats.kstest(draws, "norm").pvalue > 0.001
    assert abs(np.corrcoef(draws[:100_000], draws[100_001:])[0, 1]) < 0.015


@pytest.mark.parametrize("shape", [(5, 2), (37, 131), (64, 256)])
def test_sorting_network(shape):
    x = RNG.integers(0, 50, shape).astype(float)
    np.testing.assert_array_equal(jax.jit(jax.vmap(sorting.sort))(x), np.sort(x))


def affine(shared, member):
    return {"y": shared * member + 1}


@pytest.mark.parametrize("count", [1, 17, 131, 9001])
def test_every_member_is_run_once_and_in_order(count):
    x = np.arange(count, dtype=float)
    for effort in (None, RNG.random(count)):
        np.testing.assert_array_equal(map_members(affine, np.asarray(2.0), x, effort=effort)["y"], 2 * x + 1)


@pytest.mark.parametrize("count", [1, 100, 8193, 10_000, 17_000, 140_000, 10**6])
def test_little_of_a_large_ensemble_is_padding(count):
    size = blocks.plan_blocks(count, hardware.Hardware((0, 1), hardware.CPU), 0, False).members
    assert -count % size <= max(0.07 * count, 32)


@pytest.mark.parametrize(("steps", "length", "used"), [(50, 7, 7), (3, 22, 5), (40, 40, 1)])
def test_routing_term_by_term_is_a_convolution(steps, length, used):
    x, held = RNG.random((2, 3, steps)), RNG.random(length)
    h = RNG.random((3, length)) * (np.arange(length) < [[used], [1], [2]])
    route = jax.vmap(jax.vmap(convolution.route_directly, (0, 0, None)), (0, None, None))
    expected = [
        [np.append(np.convolve(a, b), 0) + np.pad(held, (0, steps)) for a, b in zip(xs, h, strict=True)] for xs in x
    ]
    np.testing.assert_allclose(np.concatenate(route(x, h, held), axis=-1), expected, rtol=1e-14)
    # An unused ordinate still has a slope.
    slope = jax.grad(lambda h: convolution.route_directly(x[0, 0], h, held)[0][-1])(h[0])
    np.testing.assert_allclose(slope, np.pad(x[0, 0, ::-1], (0, length))[:length], atol=1e-13)


def test_the_users_flags_are_kept():
    given = "--xla_cpu_prefer_vector_width=256 --xla_backend_extra_options=a=1"
    merged = startup.merged_flags(given)
    assert "width=256" in merged and "width=512" not in merged
    assert merged.count("--xla_backend_extra_options") == 1 and "a=1" in merged and "small_while" in merged
    assert startup.merged_flags(merged) == merged


def test_float64_is_on_unless_the_user_says_otherwise():
    code = "import hydrojax, jax; print(jax.numpy.ones(1).dtype, jax.device_count())"
    assert python("import jax; " + code).split() == ["float64", str(startup.usable_cores())]
    assert python(code, JAX_ENABLE_X64="0", JAX_NUM_CPU_DEVICES="3").split() == ["float32", "3"]


def test_help_does_not_import_jax():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hydrojax", "calibrate", "--help"], capture_output=True, text=True
    )
    assert "--criterion" in done.stdout
    assert not [line for line in done.stderr.splitlines() if line.split("|")[-1].strip() in ("jax", "pandas")]


@pytest.mark.slow
def test_one_two_and_four_devices_agree():
    """101 members divide evenly over none of them, and the process ends cleanly."""
    code = """
import json, numpy as np, hydrojax as hj
problem, found = hj.Problem("hymod", hj.datasets.synthetic(2), "nse"), []
for device in ("cpu:1", "cpu:2", "cpu:4"):
    with hj.use_device(device):
        scores = problem.evaluate(problem.sample_prior(101))
        found.append([*np.asarray(scores).tolist(), hj.calibrate(problem, "de").best_value])
print(json.dumps(found))
"""
    one, *others = json.loads(python(code, JAX_NUM_CPU_DEVICES="4"))
    for other in others:
        np.testing.assert_allclose(other, one, rtol=1e-9)


def test_new_values_of_the_same_shape_do_not_compile_again(river):
    compiled = []

    def listen(event, seconds, **_):
        compiled.extend([event] * ("jaxpr_to_mlir" in event))

    def work(data, bounds, seed):
        problem = hj.Problem("hymod", data, "btl", priors={"cmax": bounds})
        problem.evaluate(problem.sample_prior(40, seed))
        hj.simulate("hymod", problem.sample_prior(40, seed), data)

    work(river, (1, 500), 0)
    other = hj.datasets.synthetic(3, seed=1)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        work(other, (50, 800), 1)
        assert not compiled
        work(other.isel(0, 999), (50, 800), 1)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_an_unwritable_cache_is_harmless(river_csv, tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROJAX_CACHE", str(river_csv / "below-a-file"))
    cli(
        "simulate",
        river_csv,
        "--model",
        "nonlinear_reservoir",
        "--param",
        "k=0.01",
        "--param",
        "ce=1",
        "--out",
        tmp_path / "q.csv",
    )
    assert (tmp_path / "q.csv").exists()


def test_the_cache_is_bounded(tmp_path, monkeypatch):
    from hydrojax.engine import cache

    monkeypatch.setattr(cache, "_MOST_BYTES", 250)
    for k in range(5):
        (tmp_path / f"{k}-cache").write_bytes(bytes(100))
    cache._trim(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_missing_device_is_named():
    with pytest.raises(hj.InputError, match="count from 1"), hj.use_device("cpu:999"):
        pass


@pytest.mark.parametrize("criterion", ["signatures", "wavelet"])
def test_criteria_that_keep_tables_of_numbers_serve_both_precisions_in_one_process(criterion, river):
    problem = hj.Problem(
        "two_reservoirs", river, criterion, fixed={"error_sigma": 1e-6} if criterion == "signatures" else {}
    )
    sets = problem.sample_prior(4)
    exact, rough = (problem.evaluate(sets, precision=precision) for precision in ("float64", "float32"))
    np.testing.assert_allclose(rough, exact, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", sampled_cases(MODELS, EACH_KIND))
def test_float32_stays_within_its_stated_error(name):
    data = weather(name)
    sets = hj.Problem(MODELS[name], data, "nse", warmup=0).sample_prior(64)
    exact, rough = (hj.simulate(MODELS[name], sets, data, precision=p) for p in ("float64", "float32"))
    assert rough.dtype == np.float32
    errors = np.abs(np.asarray(rough) - exact).sum(axis=1) / np.abs(exact).sum(axis=1)
    assert np.quantile(errors, 0.95) < 1e-3
