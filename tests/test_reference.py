"""Against the numbers of independent programs, at their stated tolerances."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hydrojax as hj
from hydrojax import criteria
from hydrojax.residuals import fourier, innovations
from hydrojax.residuals.observed import Observed
from hydrojax.residuals.spectral import Spectral
from hydrojax.residuals.transforms import parse_transform
from tests.conftest import record
from tests.toys import Scaled

TOLERANCES = dict.fromkeys(["hymod", "hymod_2tanks", "gr4j", "gr4h", "hbv", "cemaneige", "degree_day"], 1e-8)
TOLERANCES |= dict.fromkeys(["hymod_smooth", "nonlinear_reservoir", "sacsma", "sacsma_6h"], 1e-7) | {"gsm_socont": 1e-4}


def case(shared, name):
    folder = shared / "reference" / "models"
    spec = json.loads((folder / f"{name}.json").read_text())
    expected = pd.read_csv(folder / f"{name}.csv").to_numpy().T
    return hj.read(folder / "forcing.csv"), spec["options"], [c["params"] for c in spec["cases"]], expected


@pytest.mark.parametrize("name", TOLERANCES)
def test_models(shared, name):
    daily, options, cases, expected = case(shared, name)
    parts = round(1 / options.pop("dt"))
    data = record(
        *(np.repeat(x, parts) for x in (daily.precip / parts, daily.pet / parts, daily.temp)), step=f"{24 // parts}h"
    )
    sets = {key: np.array([c[key] for c in cases]) for key in cases[0]}
    if name in ("cemaneige", "degree_day"):
        model = Scaled(snow={"name": name, **options})
        sets = {"factor": 1.0} | {f"snow_{k}": x for k, x in sets.items()}
    else:
        options |= {"routing": None} if "sacsma" in name else {}
        model = hj.models.create(name.removesuffix("_6h").removesuffix("_2tanks"), **options)
    flow = np.reshape(hj.simulate(model, sets, data), (len(cases), -1, parts)).sum(axis=2)
    np.testing.assert_allclose(flow, expected, rtol=0, atol=TOLERANCES[name])


@pytest.mark.parametrize("name", ["oudin", "hargreaves", "doorenbos"])
def test_pet(shared, name):
    data, _, cases, expected = case(shared, f"pet_{name}")
    np.testing.assert_allclose(
        [getattr(hj.pet, name)(data.time, data.temp, **c) for c in cases], expected, rtol=0, atol=1e-7
    )


def close(expected):
    return pytest.approx(expected, rel=1e-8)


def errors(entry):
    return {f"error_{k}": v for k, v in entry["params"].items() if k in ("mu", "rho", "sigma")}


def test_scores(reference):
    values, obs, sim = reference
    assert criteria.NSE()(obs, sim) == close(values["nse"]["value"])
    assert criteria.RMSE()(obs, sim) == close(values["rmse"]["value"])
    assert criteria.KGE()(obs, sim) == close(values["kge_2009"]["value"]["kge"])
    assert criteria.KGE2012()(obs, sim) == close(values["kge_2012"]["value"]["kge"])
    assert Observed.of(obs).bias(sim) == close(values["volume_bias"]["value"])
    e = np.log(obs + 1e-4) - np.log(sim + 1e-4)
    np.testing.assert_allclose(
        fourier.periodogram(e)[np.array(values["periodogram"]["params"]["j"])],
        values["periodogram"]["value"]["e"],
        rtol=1e-8,
    )


@pytest.mark.parametrize(
    ("key", "criterion"),
    [
        ("ar1_gaussian", criteria.BTL("log:1e-4")),
        ("ar1_gaussian_gaps", criteria.BTL("log:1e-4")),
        ("ar1_gaussian_gaps", criteria.BSL("log:1e-4")),
        ("laplace_iid", criteria.BTL("log:1e-4", 0, "laplace")),
        ("ar1_laplace", criteria.BTL("log:1e-4", 1, "laplace")),
        ("bsl_exact", criteria.BSL("log:1e-4")),
    ],
)
def test_likelihoods(reference, key, criterion):
    values, obs, sim = reference
    obs, expected = obs.copy(), values[key]["value"]
    obs[values[key]["params"].get("gap_indexes", [])] = np.nan
    jacobian = -np.nansum(np.log(obs + 1e-4)) if "gaps" in key else values["log_jacobian"]["value"]
    assert criterion(obs, sim, errors(values[key])) - jacobian == close(
        expected["total"] if key == "bsl_exact" else expected
    )


def test_bsl_with_gaps_and_as_printed(reference):
    values, obs, sim = reference
    e = np.log(obs + 1e-4) - np.log(sim + 1e-4)
    for key, value in values["bsl_printed"]["value"].items():
        if key == "total":
            assert criteria.BSL("none").as_printed(e, 0 * e, errors(values["bsl_printed"])) == close(value)
    e[values["ar1_gaussian_gaps"]["params"]["gap_indexes"]] = np.nan
    observed, model = Observed.of(e), Spectral(parse_transform("none"), criteria.AR())
    found = model.log_density(
        errors(values["bsl_gaps"]), observed, np.zeros(len(e)), fourier.pair_shares(observed.mask)
    )
    assert found == close(values["bsl_gaps"]["value"])


def test_other_error_models(reference):
    values, obs, sim = reference
    entry, jacobian = values["exponential_power"], values["log_jacobian"]["value"]
    p = {"error_sigma": 0.7, "error_beta": np.array(entry["params"]["beta"], dtype=float)}
    np.testing.assert_allclose(
        criteria.BTL("log:1e-4", 0, "exponential_power")(obs, sim, p) - jacobian, entry["value"], rtol=1e-8
    )
    entry = values["sep_logpdf"]
    for (beta, xi), expected in zip(entry["params"]["beta_xi"], entry["value"], strict=True):
        law = innovations.SkewExponentialPower.of(float(beta), float(xi))
        np.testing.assert_allclose(law.log_omega - law.cost(np.array(entry["params"]["a"])), expected, rtol=1e-8)
    entry = values["generalized_likelihood"]
    p = {"error_rho" if k == "phi" else f"error_{k}": v for k, v in entry["params"].items()}
    assert criteria.Generalized("none")(obs, sim, p) == close(entry["value"])
    entry = values["boxcox_truncated_ar1"]
    for (power, rho, sigma), expected in zip(entry["params"]["lambda_phi_sigma"], entry["value"], strict=True):
        p = {"error_lambda": power, "error_rho": rho, "error_sigma": sigma}
        assert criteria.BTL("boxcox:fit", truncated=True)(obs, sim, p) == close(expected)
    censored = criteria.BTL("boxcox:0.2", censor=0.02)(obs, sim, {"error_rho": 0.8, "error_sigma": 0.3})
    assert censored == close(values["boxcox_censored_ar1"]["value"])


def test_whittle(reference):
    values, obs, sim = reference
    p, whittle = errors(values["whittle"]), criteria.Whittle("none")
    expected = values["whittle"]["value"]
    assert -whittle(obs, sim, p) == close(expected["direct"])
    assert -whittle(obs, sim, p | {"error_sigma": 0.2 / np.sqrt(2 * np.pi)}) == close(expected["direct_printed_2pi"])
    assert -whittle(obs, sim, p | {"error_sigma": 1e-12}) == close(expected["indirect_raw"])
    assert criteria.WhittleIndirect(bands=30)(obs[:730], sim[730:]) == close(values["whittle_banded"]["value"])


def test_wavelets(shared, reference):
    values, obs, sim = reference
    table = pd.read_csv(shared / "reference" / "methods" / "wavelet_power.csv")
    found = criteria.wavelet_transform(np.stack([obs, sim]))
    where = (table["scale_index"].to_numpy(), table["t"].to_numpy())
    np.testing.assert_allclose(found.power[:, *where], table[["power_obs", "power_sim"]].T, rtol=1e-6)
    np.testing.assert_array_equal(found.valid[where], table["valid"] == 1)
    for entry in values["r_w"]["value"]:
        assert criteria.Wavelet(dj=entry["dj"], fft_length=entry["fft_length"])(obs, sim) == pytest.approx(
            entry["r_w"], rel=1e-6
        )


def test_signatures(reference):
    values, obs, sim = reference
    chosen = ["fdc", "flashiness", "baseflow_index"]
    found = hj.signatures.compute(np.stack([obs, sim] * 4), [*chosen, "q10", "q50", "q75", "q95"])
    found["fdc_quantiles"] = np.column_stack([found[key] for key in ("q10", "q50", "q75", "q95")])
    for name, key in {"fdc": "fdc_20", **{k: k for k in (*chosen[1:], "fdc_quantiles")}}.items():
        np.testing.assert_allclose(found[name][:2], [values[key]["value"][k] for k in ("obs", "sim")], rtol=1e-8)
    expected = values["signature_distance"]["value"]
    assert criteria.Signatures(chosen)(obs, sim) == close(expected["max"])
    assert criteria.Signatures(chosen, "mean")(obs, sim) == close((sum(expected.values()) - expected["max"]) / 3)


def test_scores_of_an_ensemble(reference):
    values, obs, sim = reference
    found = hj.verify(obs, sim * np.exp(0.5 * stats.norm.ppf((np.arange(20) + 0.5) / 20))[:, None])
    assert (found["crps"], found["crps_fair"]) == close(
        (values["crps_ensemble"]["value"], values["crps_ensemble_fair"]["value"])
    )
    assert {key: found[key] for key in ("reliability", "precision")} == close(values["pqq"]["value"])


@pytest.mark.parametrize("weights", ["recursive", "marginal"])
def test_bare(reference, weights):
    values, obs, sim = reference
    data, given = record(sim[:11], flow=np.append(obs[:10], np.nan)), values["bare"]["params"]
    for entry in values["bare"]["value"]:
        options = {
            "transform": "boxcox:0.5",
            "rejuvenate": False,
            "warmup": 0,
            "weights": weights,
            "sigma0": given["sigma0"],
        }
        options |= {"start": {"factor": given["factors"]}, "beta": entry["beta"], "n0": entry["n0"]}
        now = hj.forecast(Scaled(), data.isel(0, 1), **options)
        for step, expected in enumerate(entry["weights" if weights == "recursive" else "weights_marginal"]):
            np.testing.assert_allclose(now.particles["weight"], expected, rtol=1e-8)
            now = now.update(data.isel(step + 1, step + 2))
        if weights == "recursive":
            found = now.to_xarray()["flow"].isel(time=-1).sel(quantile=[0.025, 0.5, 0.975])
            np.testing.assert_allclose(found, entry["next_flow_quantiles"], rtol=1e-8)
