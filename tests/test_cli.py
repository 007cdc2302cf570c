"""The command line, as a real process."""

import json
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

import hydrojax as hj
from hydrojax.files import write_csv
from tests.conftest import cli, command, python

QUICK = ("--model", "hymod", "--criterion", "nse")


def test_list_names_everything():
    found = json.loads(cli("list", "--json").stdout)
    assert (list(found["models"]), list(found["criteria"]), list(found["methods"])) == (
        hj.models.names(),
        hj.criteria.names(),
        hj.methods.names(),
    )
    assert "10 to 3000" in cli("list", "gr4j").stdout


def test_simulate_writes_flow_with_its_units(river, river_csv, tmp_path):
    given = [f"--param={name}={value}" for name, value in hj.datasets.SYNTHETIC_TRUTH.items()]
    cli("simulate", river_csv, "--model", "hymod", *given, "--area", 172.8, "--details", "--out", tmp_path / "q.csv")
    table = pd.read_csv(tmp_path / "q.csv")
    np.testing.assert_allclose(table["flow_mm"], hj.simulate("hymod", hj.datasets.SYNTHETIC_TRUTH, river), atol=1e-12)
    np.testing.assert_allclose(table["flow_m3s"], 2 * table["flow_mm"], atol=1e-12)
    assert {"evaporation_mm", "state_quick3_mm"} <= set(table)


def test_calibrate_predict_report_and_repeat(river, river_csv, tmp_path):
    out, periods = tmp_path / "out", ("--period", "2002-01-01:2002-12-31", "--validate", "2003-01-01:2003-12-31")
    first = ("calibrate", river_csv, *QUICK, *periods, "--fix", "bexp=0.5", "--prior", "cmax=50:800", "--out", out)
    printed = json.loads(cli(*first, "--json").stdout)
    assert {path.name for path in out.iterdir()} == {
        "result.nc",
        "parameters.csv",
        "flows.csv",
        "report.html",
        "run.toml",
    }
    saved = pd.read_csv(out / "parameters.csv", index_col=0, converters={"best": float})["best"].to_dict()
    assert printed["best"] == saved == hj.load(out).best and printed["converged"]
    again = hj.criteria.NSE()(river.flow[365:730], hj.simulate("hymod", saved, river)[365:730])
    assert printed["best_value"] == pytest.approx(again, abs=1e-12) == printed["scores"]["calibration"]["nse"]

    before = (out / "result.nc").read_bytes()
    assert "--force" in cli(*first, status=2).stderr and (out / "result.nc").read_bytes() == before
    assert (
        json.loads(cli("calibrate", "--config", out / "run.toml", "--out", tmp_path / "again", "--json").stdout)["best"]
        == saved
    )
    other = cli(
        "calibrate", "--config", out / "run.toml", "--model", "two_reservoirs", "--out", tmp_path / "other", "--json"
    )
    assert set(json.loads(other.stdout)["best"]) == {"k1", "k2", "lg"}

    cli("predict", out, river_csv, "--out", tmp_path / "bands.csv")
    bands = pd.read_csv(tmp_path / "bands.csv")
    assert (
        len(bands) == 730
        and 0.8 < bands["observed_mm"].between(bands["flow_q05_mm"], bands["flow_q95_mm"]).mean() < 0.97
    )
    cli("report", out, "--out", tmp_path / "page.html")
    assert "Wavelet power" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--model", "hymod", "--criterion", "nash"), "Unknown criterion 'nash'"),
        ((*QUICK, "--method", "nuts"), "needs a likelihood"),
        ((*QUICK, "--period", "1990:1991"), "holds no step"),
        ((*QUICK, "--column", "precip=rain"), "no column 'rain'"),
        ((*QUICK, "--model-option", "n_quick=many"), "whole number"),
        ((*QUICK, "--device", "tpu"), "Unknown device"),
    ],
)
def test_a_mistake_is_one_message_and_writes_nothing(river_csv, tmp_path, arguments, message):
    done = cli("calibrate", river_csv, *arguments, "--out", tmp_path / "out", status=2)
    assert message in done.stderr.splitlines()[-1] and not done.stdout and not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_calibration_resumes_to_the_same_result(river, river_csv, tmp_path, blow):
    method = ("--method", "dream", "--method-option", "max_evaluations=100000")
    arguments = ("calibrate", river_csv, "--model", "hymod", "--criterion", "btl", *method, "--out", tmp_path)

    def hear_ctrl_c():  # A test run in the background would pass on its deafness to it.
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with subprocess.Popen(command(*arguments), stderr=subprocess.DEVNULL, preexec_fn=hear_ctrl_c) as process:
        while not (tmp_path / "checkpoint.nc").exists():
            assert process.poll() is None
            time.sleep(0.02)
        time.sleep(0.3)
        process.send_signal(blow)
    assert process.returncode != 0 and not (tmp_path / "result.nc").exists()
    assert "--resume" in cli(*arguments, status=2).stderr
    cli(*arguments, "--resume")
    whole = hj.calibrate(hj.Problem("hymod", river, "btl"), hj.methods.DREAM(max_evaluations=100_000))
    assert hj.load(tmp_path).posterior.equals(whole.posterior) and not (tmp_path / "checkpoint.nc").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "how",
    [
        ("whittle_indirect", "--reference", "OLD", "--method-option", "samples=20000"),
        (
            "whittle_indirect",
            *(f"--criterion-option={x}" for x in ("mean=MEAN", "sd=SD", "lag1=LAG")),
            "--method-option",
            "samples=20000",
        ),
        ("signatures", "--reference", "OLD", "--method-option", "max_evaluations=40000"),
        (
            "signatures",
            "--target",
            "q50=MEDIAN",
            "--target",
            "runoff_ratio=0.55",
            "--method-option",
            "max_evaluations=40000",
        ),
    ],
    ids=range(4),
)
def test_a_river_with_no_flow_column(river, tmp_path, how):
    old = hj.datasets.synthetic(20, seed=5).to_pandas()["flow"][365:].rename("Q (mm)")
    old.to_csv(tmp_path / "old.csv")
    river.replace(flow=None).to_pandas().to_csv(tmp_path / "forcing.csv")
    for key, value in {
        "OLD": tmp_path / "old.csv",
        "MEAN": old.mean(),
        "SD": old.std(),
        "LAG": old.autocorr(),
        "MEDIAN": old.median(),
    }.items():
        how = [part.replace(key, str(value)) for part in how]
    cli("calibrate", tmp_path / "forcing.csv", "--model", "hymod", "--criterion", *how, "--out", tmp_path / "out")
    result = hj.load(tmp_path / "out")
    scores = result.scores(river)
    assert result.posterior.sizes["draw"] >= 100 and scores["width"] > 0 and abs(scores["bias"]) < 0.35
    assert scores["nse"] > 0.6 or "--target" in how


@pytest.mark.slow
def test_the_demo_says_which_river_it_uses(tmp_path):
    done = cli("demo", "--out", tmp_path / "leaf", "--json")
    assert (
        "Leaf River" in done.stderr
        and json.loads(done.stdout)["converged"]
        and (tmp_path / "leaf" / "report.html").exists()
    )
    printed = json.loads(done.stdout)
    assert set(printed) == {"best", "best_value", "converged", "diagnostics", "warnings", "scores", "out"}
    assert "warm-up" not in " ".join(printed["warnings"]) and printed["scores"]["validation"]["reliability"] < 0.2
    code = f"""
import contextlib, sys
sys.modules["spotpy"] = None
sys.argv, sys.stderr = ["hydrojax", "demo", "--out", {str(tmp_path / "made")!r}], sys.stdout
from hydrojax.cli import main
main()
"""
    assert "Using the synthetic catchment" in python(code)


def test_a_spreadsheet_cannot_run_a_name(tmp_path):
    write_csv(tmp_path / "t.csv", pd.DataFrame({"=a": ["=cmd()", "@x", "01001"], "b": [-1.0, 2, 3]}))
    assert (tmp_path / "t.csv").read_text() == "'=a,b\n'=cmd(),-1.0\n'@x,2.0\n01001,3.0\n"
