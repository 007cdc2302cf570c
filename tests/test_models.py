"""Every model against a scalar program and its own water balance."""

import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import hydrojax as hj
from benchmarks import scalar
from examples.own_model import Bucket
from hydrojax.models import bands, routing
from tests.conftest import record, sampled_cases

BANDS = [dict(zip(("elevation", "area_km2", "glacier"), band, strict=True)) for band in scalar.BANDS]
MODELS = {name: hj.models.create(name) for name in hj.models.names()}
MODELS |= {"gsm_socont": hj.models.GsmSocont(BANDS, z_ref=scalar.Z_REF), "bucket": Bucket()}
WITH_SNOW = {"hymod+cemaneige": hj.models.Hymod(snow="cemaneige"), "bucket+degree_day": Bucket(snow="degree_day")}
WITH_SNOW["bucket+layers"] = Bucket(snow=hj.models.CemaNeigeLayers(mean_annual_snowfall=150))
# One for each way through the engine: no routing, routing term by term, by FFT, and a model of the user's own.
EACH_KIND = ("hymod", "gr4j", "sacsma", "bucket", "hymod+cemaneige")
# These are checked against the scalar program of the same name. A new model joins them when it has one.
WITH_A_PEER = {"hymod", "hymod_smooth", "nonlinear_reservoir", "two_reservoirs", "nash_cascade", "armax", "sacsma"}
WITH_A_PEER |= {"gsm_socont", "adm", "gr4j", "gr4h", "gr5j", "gr6j", "hbv", "bucket"}
STEPS = 400
CAPACITIES = {
    "hymod": {"soil": lambda p: p["cmax"] / (1 + p["bexp"])},
    "hymod_smooth": {"su": lambda p: p["su_max"]},
    "gr4j": {"production": lambda p: p["x1"], "routing": lambda p: p["x3"]},
    "hbv": {"soil": lambda p: p["fc"]},
    "adm": {"upper": lambda p: p["wm"]},
    "gsm_socont": {"slow": lambda p: p["capacity"]},
    "sacsma": {f"{k}c": lambda p, k=k: p[f"{k}m"] for k in ("uztw", "uzfw", "lzfs", "lzfp")},
}
CAPACITIES["gr4h"] = CAPACITIES["gr5j"] = CAPACITIES["gr6j"] = CAPACITIES["gr4j"]


def weather(name="", step=None, flood=60.0):
    """Ordinary weather, a drought of 150 steps, and a flood."""
    rng, step = np.random.default_rng(1), step or ("1h" if name == "gr4h" else "1D")
    days = {"1D": 1, "6h": 0.25, "1h": 1 / 24, "28D": 28}[step]
    rain = rng.gamma(0.7, 9, STEPS) * (rng.random(STEPS) < 0.45) * days**0.5
    rain[100:250], rain[250] = 0, flood
    temp = 6 + 9 * np.sin(np.arange(STEPS) / 30) + rng.normal(0, 3, STEPS)
    return record(
        rain, rng.uniform(0, 0.95, STEPS) * days * (1 if name == "sacsma" else 5), temp, rng.gamma(1, days, STEPS), step
    )


def over_the_box(model):
    """32 corners and 32 inner points, of the fixed parameters too."""
    rng, declared = np.random.default_rng(2), model.all_parameters
    corners = np.array(list(itertools.islice(itertools.product([0, 1], repeat=len(declared)), 32)))
    corners = rng.integers(0, 2, (32, len(declared))) if len(declared) > 5 else np.resize(corners, (32, len(declared)))
    u = np.vstack([corners, rng.random((32, len(declared)))])
    return {p.name: np.where(x == 1, p.high, p.low + x * (p.high - p.low)) for p, x in zip(declared, u.T, strict=True)}


def check_balance(model, data):
    sets = over_the_box(model)
    run = jax.tree.map(np.asarray, hj.simulate(model, sets, data, details=True))
    net = data.precip + run.fluxes.get("gain", 0) - run.fluxes.get("evaporation", 0) - run.flow
    np.testing.assert_allclose(np.diff(run.storage), net[:, 1:], atol=1e-9 * max(1, np.abs(run.storage).max() / 1e4))
    return sets, run


@pytest.mark.parametrize("name", sampled_cases(MODELS | WITH_SNOW, EACH_KIND, others="slow"))
def test_corners_droughts_and_a_500_mm_step(name):
    """With GR4J's corners go a tiny x3 and a very negative x2."""
    model, data = (MODELS | WITH_SNOW)[name], weather(name, flood=500.0)
    sets, run = check_balance(model, data)
    for flood in (0.0, 5.0, 50.0, 500.0) if name != "armax" else ():
        _, found = check_balance(model, weather(name, flood=flood))
        assert found.flow.min() > -1e-12
        assert all(x.min() > -1e-9 for key, x in found.states.items() if key not in ("thermal", "exponential"))
        for key, capacity in CAPACITIES.get(name, {}).items():
            assert np.all(found.states[key].reshape(64, -1).max(axis=1) <= capacity(sets) * (1 + 1e-12)), key
    if name in WITH_A_PEER:
        rows = np.column_stack([sets[p.name] for p in model.all_parameters])
        expected = np.array([getattr(scalar, name)(row, data.precip, data.pet, data.temp, data.dt) for row in rows])
        # SAC-SMA's lower stores of 1 mm let rounding errors grow.
        steady = (sets["lzfsm"] > 5) & (sets["lzfpm"] > 5) if name == "sacsma" else slice(None)
        np.testing.assert_allclose(run.flow[steady], expected[steady], atol=1e-6)
    in_transit = sum(x.sum(axis=1) for key, x in run.final_state.items() if key.startswith("transit_"))
    routed = sum((run.fluxes[key[7:]] - x).sum(axis=1) for key, x in run.fluxes.items() if key.startswith("routed_"))
    # Routing by FFT sets outflows under 2e-10 mm to zero.
    np.testing.assert_allclose(in_transit, routed, atol=1e-8 + 2e-10 * len(data) * (name == "adm"))


@pytest.mark.slow
@pytest.mark.parametrize("name", sampled_cases([x for x in MODELS if not x.startswith("gr")], ("hymod", "hbv")))
def test_the_balance_closes_at_other_steps(name):
    for step in ("1h", "6h", "28D") if name in ("hymod", "hbv", "nonlinear_reservoir", "sacsma") else ("6h",):
        assert np.isfinite(check_balance(MODELS[name], weather(name, step))[1].flow).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", sampled_cases(MODELS | WITH_SNOW, EACH_KIND))
def test_gradients_are_finite_in_the_corners_of_the_prior(name):
    """With 10,000 draws of the prior."""
    model, data = (MODELS | WITH_SNOW)[name], weather(name)
    problem = hj.Problem(model, data, hj.criteria.NSE("boxcox:0.2" if name != "armax" else "none"), warmup=0)
    sets = {key: x for key, x in over_the_box(model).items() if key in problem.names}
    value, slopes = problem.value_and_grad(sets)
    assert np.isfinite(value).all() and all(np.isfinite(x).all() for x in slopes.values())
    assert np.isfinite(hj.simulate(model, problem.sample_prior(10_000), data)).all()


@pytest.mark.parametrize(
    "name",
    sampled_cases(
        ["hymod", "gr4j", "gr4h", "sacsma", "gsm_socont", "armax", "bucket+degree_day", "bucket+layers"],
        ("gr4j", "bucket+layers"),
        others="slow",
    ),
)
def test_a_restart_equals_an_unbroken_run(name):
    model, data = (MODELS | WITH_SNOW)[name], weather(name)
    sets, whole = check_balance(model, weather(name, flood=60.0))
    data = data.isel(0, 2 * 127 + 6)  # The cut falls where water is in transit.
    first, state = hj.simulate(model, sets, data.isel(0, 130), return_state=True)
    first, state = hj.simulate(model, sets, data.isel(130), initial_state=state, return_state=True)
    np.testing.assert_allclose(first, whole.flow[:, 130:260], atol=1e-9)
    last, _ = hj.simulate(model, sets, weather(name).isel(260, 390), initial_state=state, return_state=True)
    np.testing.assert_allclose(last, whole.flow[:, 260:390], atol=1e-9)


@pytest.mark.parametrize("x4", [0.5, 1.0, 1.5, 3.2, 20.0])
def test_gr4j_unit_hydrographs(x4):
    from hydrojax.models.values import Values

    def ordinates(x4):
        return MODELS["gr4j"].unit_hydrographs(Values({"x4": x4}))

    found, slopes = jax.jit(lambda x: (ordinates(x), jax.jacrev(ordinates)(x)))(x4)
    assert np.count_nonzero(found["slow"]) == np.ceil(x4) and np.count_nonzero(found["direct"]) == np.ceil(2 * x4)
    assert all(x.sum() == pytest.approx(1) for x in found.values())
    assert all(np.isfinite(x).all() for x in slopes.values())


def test_gamma_ordinates_match_the_incomplete_gamma_function():
    shape, scale = (x.ravel() for x in np.meshgrid([0.3, 1, 1.01, 3.5, 10], [0.002, 0.05, 0.2, 3, 48]))
    found = jax.jit(jax.vmap(lambda a, b: routing.gamma_ordinates(a, b, 120)))(shape, scale)
    arrived = stats.gamma.cdf(np.arange(121), shape[:, None], scale=scale[:, None])
    np.testing.assert_allclose(found, np.diff(arrived) / arrived[:, -1:], atol=1e-10)


@pytest.mark.parametrize(
    ("c", "d", "length", "t"), [(0.2, 50, 1000, 3600), (0.05, 1, 1000, 18000), (4, 100, 50000, 10800)]
)
def test_parabolic_transfer_matches_quadrature(c, d, length, t):
    def arrived(x):
        return stats.invgauss.cdf(t, 2 * d / (c * x), scale=x * x / (2 * d))

    expected = integrate.quad(arrived, 0, length, points=[min(c * t, length / 2)], limit=200)[0] / length
    assert jax.jit(routing.parabolic_arrival)(float(c), float(d), length, float(t)) == pytest.approx(expected, abs=1e-8)


def test_simulate_works_under_jit_grad_and_vmap(river):
    def total(cmax):
        return hj.simulate("hymod", hj.datasets.SYNTHETIC_TRUTH | {"cmax": cmax}, river).sum()

    slopes = jax.jit(jax.vmap(jax.grad(total)))(np.array([100.0, 300.0]))
    assert slopes[1] == pytest.approx((total(300.001) - total(299.999)) / 0.002, rel=1e-4)


def test_given_ordinates_route_the_channel_inflow():
    data, p = weather("sacsma"), {p.name: (p.low + p.high) / 2 for p in hj.models.SacSma(None).all_parameters}
    run = hj.simulate(hj.models.SacSma([0.2, 0.5, 0.3]), p, data, details=True)
    np.testing.assert_allclose(run.flow, np.convolve(run.fluxes["channel_inflow"], [0.2, 0.5, 0.3])[:STEPS], atol=1e-12)


def test_bands_are_grouped_with_their_area_and_mean_elevation(tmp_path):
    (tmp_path / "b.csv").write_text("elevation_m,area_km2,glacier_area_km2\n1000,2,0\n2000,1,0\n3000,3,2\n4000,1,1\n")
    grouped = bands.grouped(hj.models.GsmSocont(tmp_path / "b.csv").bands, 2)
    assert grouped == ((1000, 2, False), (2500, 2, False), (3000, 2, True), (4000, 1, True))


def test_sets_that_break_the_order_of_melt_factors_are_never_chosen():
    problem = hj.Problem(hj.models.GsmSocont(BANDS[4:6], ordered=True), weather(), "nse", warmup=0)
    sets = problem.sample_prior(32)
    admissible = (sets["a_ice"] > sets["a_snow"]) & (sets["k_ice"] < sets["k_snow"])
    np.testing.assert_array_equal(np.isfinite(problem.evaluate(sets)), admissible)


class Forgetful(Bucket):
    def step(self, p, state, now):
        return {"soil": now.temp}, {"flow": 0.0}


GR4J = {"x1": 300, "x2": 0, "x3": 90, "x4": 2}


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda d: hj.simulate("gr4j", GR4J | {"x1": -5}, d), r"x1 = -5 is impossible.*above 0.*10 to 3000"),
        (lambda d: hj.simulate("gr4j", GR4J | {"x4": 20.5}, d), r"x4 = 20.5 is impossible.*0.5 to 20"),
        (lambda d: hj.simulate("gr4j", GR4J | {"x2": np.nan}, d), "x2 = nan"),
        (lambda d: hj.simulate("gr4j", {"x1": 300}, d), "missing.*x2"),
        (lambda d: hj.simulate("gr4j", GR4J | {"x5": 1}, d), "Unknown parameter 'x5'"),
        (lambda d: hj.simulate("gr4j", GR4J | {"x1": [1, 2], "x2": [1, 2, 3]}, d), "shapes"),
        (lambda d: hj.simulate("gr4j", GR4J, weather(step="6h")), "only for daily steps.*6h"),
        (lambda d: hj.simulate("gr4h", GR4J, d), "only for hourly"),
        (lambda d: hj.simulate("gr4j", GR4J, d.replace(pet=None)), "needs PET.*latitude"),
        (lambda d: hj.simulate("gr4j", GR4J, d, initial_state={"routing": [[1.0]]}), "has shape"),
        (lambda d: hj.simulate("gr4", GR4J, d), "Did you mean 'gr4"),
        (lambda d: hj.Problem(hj.models.GR4J(snow="cemaneige"), d.replace(temp=None), "nse"), "needs temperature"),
        (lambda d: hj.Problem("gsm_socont", d, "nse"), "needs elevation bands"),
        (lambda d: hj.models.HBV(snow="cemaneige"), "snow of its own"),
        (lambda d: hj.models.create("hymod", nquick=2), "Did you mean 'n_quick'"),
        (lambda d: hj.models.SacSma([0.5, 0.2]), "sum to 1"),
        (lambda d: hj.simulate(Forgetful(), {"capacity": 50, "exponent": 1, "k": 0.1}, d), "Add it to `needs`"),
    ],
)
def test_mistakes_are_refused_with_a_remedy(attempt, message):
    with pytest.raises(hj.InputError, match=message):
        attempt(weather())


def test_pet_at_the_equinox_on_the_equator_and_within_a_day():
    """Radiation there is 37.8 MJ/m²/d (Allen et al. 1998, annex 2)."""
    days = np.array(["2001-03-21", "2001-03-22"], dtype="M8[s]")
    supply = 37.8 / (2.501 - 0.002361 * 20)
    assert hj.pet.oudin(days, [20, 20], 0)[0] == pytest.approx(supply * 0.25, rel=3e-3)
    assert hj.pet.hargreaves(days, [20, 20], 0, temp_range=9)[0] == pytest.approx(0.0023 * supply * 37.8 * 3, rel=3e-3)
    assert hj.pet.doorenbos(days, [20, 20], 0)[0] == pytest.approx(0.682 * 0.5 * supply - 0.3, rel=5e-3)
    hours = days[0] + np.arange(24) * np.timedelta64(1, "h")
    assert hj.pet.oudin(hours, 20 + np.linspace(-5, 5, 24), 0).sum() == pytest.approx(
        hj.pet.oudin(days, [20, 20], 0)[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sacsma", "adm", "hbv", "gr4j"])
def test_a_traced_nan_parameter_is_never_scored(name):
    problem = hj.Problem(MODELS[name], weather(name), "nse", warmup=0)
    count = len(problem.names)
    sets = {
        k: np.where(np.arange(count) == i, np.nan, x) for i, (k, x) in enumerate(problem.sample_prior(count).items())
    }
    assert np.all(jax.jit(problem.evaluate)(sets) == -np.inf)
