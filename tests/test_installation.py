"""One short way through every library that hydrojax leans on. `make test-lowest` runs it on their oldest versions."""

import json

import pandas as pd
import pytest

import hydrojax as hj
from tests.conftest import ROOT, cli

pytestmark = pytest.mark.slow


def test_a_calibration_and_a_forecast_from_it(river, tmp_path):
    river.to_pandas().to_excel(tmp_path / "river.xlsx")
    assert "--period" in cli("calibrate", "--help").stdout
    found = json.loads(cli("calibrate", "river.xlsx", "--model", "hymod", "--out", "a", "--json", cwd=tmp_path).stdout)
    assert found["converged"] and found["scores"]["calibration"]["nse"] > 0.7
    cli("forecast", "river.xlsx", "--from", "a", "--state", "state.nc", "--out", "steps.csv", cwd=tmp_path)
    assert len(pd.read_csv(tmp_path / "steps.csv")) > 365 and hj.load(tmp_path / "state.nc").scores()["nse"] > 0.7


def test_the_gradient_methods_start():
    problem = hj.Problem("hymod", hj.datasets.synthetic(2), "nse")
    assert hj.calibrate(problem, "adam").best_value > 0.6


def test_stored_files_open():
    assert isinstance(hj.load(ROOT / "tests/formats/v1/result.nc"), hj.Result)
