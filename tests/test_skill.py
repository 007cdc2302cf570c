"""The yardstick of skill, and the warnings about what it found on real rivers."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydrojax as hj
from benchmarks.skill import measures, recipes, rivers
from hydrojax.results import checks
from hydrojax.results.assessment import Assessment
from tests.conftest import ROOT, record
from tests.toys import Scaled


def test_a_right_prediction_gets_the_nominal_scores():
    time, generator = pd.date_range("1900", "1999-12-31"), np.random.default_rng(0)
    series = generator.gamma(2, 1, len(time)) * generator.lognormal(0, 0.3, (201, len(time)))
    variables = {"flow": (("draw", "time"), series[1:]), "observed": ("time", series[0])}
    found = measures.measures_of(xr.Dataset(variables | {"best_flow": ("time", 1.1 * series[0])}, {"time": time}))
    assert found["bias"] == pytest.approx(0.1) and (found["months"], found["years"]) == (1200, 100)
    for share in (found["coverage"], found["coverage_high"], found["coverage_low"], found["months_held"] / 1200):
        assert share == pytest.approx(0.89, abs=0.03)
    assert found["reliability"] < 0.01 and found["reliability_if_right"] < 0.01


@pytest.mark.exhaustive
def test_the_benchmark_does_only_what_is_missing(tmp_path):
    series = hj.datasets.synthetic(21).to_pandas()[["precip", "pet", "temp", "flow"]]
    series.index = pd.date_range("1979", periods=len(series), name="time")
    series.to_xarray().expand_dims(basin=["a", "b", "c"]).to_netcdf(tmp_path / "basins.nc", engine="h5netcdf")
    options = ["baseline", "--data", tmp_path / "basins.nc", "--out", tmp_path, "--workers", "1"]

    def run(*more):
        arguments = [sys.executable, "-m", "benchmarks.skill", *options, *more]
        return subprocess.run(arguments, capture_output=True, text=True, cwd=ROOT, check=True)

    assert "1 of 1: baseline on a" in run("--rivers", "1").stderr
    second = run()
    assert "1 of 1: baseline on c" in second.stderr and "| Rivers (not converged) | 2 (0) |" in second.stdout


def test_a_drifting_likelihood_is_not_blamed_on_the_units():
    poor = {"nse": -1.0, "bias": 0.6}
    assert "units" in " ".join(checks.poor_fit(poor, error_correlation=0.5))
    drifted = " ".join(checks.poor_fit(poor, error_correlation=0.99))
    assert "units" not in drifted and "0.990" in drifted and "robust" in drifted
    assert not checks.poor_fit({"nse": 0.8, "bias": 0.02}, error_correlation=0.99)


@pytest.mark.exhaustive
def test_a_real_river_drifts_under_bsl_and_the_remedy_works(shared):
    data = rivers.rivers_of(shared / "data/basins/mopex.nc", "develop")["05053000"]
    drifted, robust = (
        hj.calibrate(hj.Problem(recipes.model_named("gr4j"), data, criterion, period=rivers.CALIBRATION), "de")
        for criterion in ("bsl", "robust")
    )
    assert "has drifted" in " ".join(drifted.warnings) and drifted.scores(draws=2)["bias"] > 1
    assert not any("units and timing" in text for text in drifted.warnings)
    assert abs(robust.scores(draws=2)["bias"]) < 0.1


def test_a_band_that_fails_in_floods_is_warned_of():
    generator = np.random.default_rng(0)
    rain = generator.gamma(2, 1, 3000)
    data = record(rain, flow=rain * generator.lognormal(0, np.where(rain > 4.5, 0.6, 0.1)))
    constant, following = (
        " ".join(Assessment.of(hj.calibrate(hj.Problem(Scaled(), data, criterion, warmup=0), "de")).warnings)
        for criterion in ("btl", "robust")
    )
    assert "Do not rely on it in floods" in constant and "band" not in following


def test_a_band_on_one_side_of_the_flows_is_warned_of():
    assert "unreliable" in checks.unreliable_band("validation", {"coverage": 0.9, "reliability": 0.3}, np.nan)[0]
