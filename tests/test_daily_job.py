"""`hydrojax forecast`, run after run. benchmarks/month.py does so for a whole month on a real river."""

import json
import subprocess
import time

import filelock
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydrojax as hj
from tests.conftest import FORECAST_OPTIONS as OPTIONS
from tests.conftest import cli, command

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    def run(rows, *more, status=0):
        rows.to_csv(tmp_path / "new.csv")
        return cli("forecast", tmp_path / "new.csv", "--state", tmp_path / "state.nc", *more, status=status)

    return run


def test_a_refused_run_leaves_the_state_as_it_was(gauged, run, tmp_path):
    table, state = gauged.to_pandas(), tmp_path / "state.nc"
    hj.forecast("hymod", gauged.isel(0, 200), **OPTIONS).save(state)
    before = state.read_bytes()
    assert "--revise" in run(table[:210].assign(precip=table["precip"][:210] + 1), status=2).stderr
    assert "hole in the dates" in run(table[205:], status=2).stderr
    assert "belongs to the model hymod" in run(table, "--model", "gr4j", status=2).stderr
    assert "started with particles = 128" in run(table, "--particles", 64, status=2).stderr
    pd.DataFrame({"a": 1.0, "b": -1.0}, table.index[210:213]).to_csv(tmp_path / "rain.csv")
    assert "Member 2" in run(table[:210], "--ensemble", tmp_path / "rain.csv", status=2).stderr
    with filelock.FileLock(f"{state}.lock"):
        assert "Another run" in run(table, status=2).stderr
    assert state.read_bytes() == before


@pytest.mark.filterwarnings("ignore:PET from")
def test_late_flows_revised_rain_and_a_kill_end_as_the_final_record_would(gauged, run, tmp_path):
    state, table = tmp_path / "state.nc", gauged.to_pandas()[["precip", "pet", "flow"]]
    table["flow"] *= 250 / 86.4
    table.iloc[-2:, 2] = np.nan
    early = table[:320].copy()
    early.iloc[310:315, 2], early.iloc[305, 0] = np.nan, 33.0
    run(early, "--model", "hymod", "--particles", 128, "--warmup", "30D", "--unit", "flow=m3/s", "--area", 250)

    table.to_csv(tmp_path / "all.csv")
    job = command("forecast", tmp_path / "all.csv", "--state", state, "--revise")
    with subprocess.Popen(job, stderr=subprocess.PIPE) as killed:
        killed.stderr.readline()
        time.sleep(0.2)
        killed.kill()

    rain = pd.DataFrame({"a": 0.0, "b": 40.0}, pd.date_range(table.index[-1], periods=4, name="date")[1:])
    rain.to_csv(tmp_path / "rain.csv")
    outputs = [f"--{name}={tmp_path / name}.{kind}" for name, kind in [("out", "csv"), ("report", "html")]]
    outputs += [f"--{name}={tmp_path / name}.csv" for name in ("members", "issued")]
    done = run(table[300:], "--revise", "--ensemble", tmp_path / "rain.csv", "--threshold", 15, "--json", *outputs)

    final = hj.read(tmp_path / "all.csv", units={"flow": "m3/s"}, area_km2=250)
    unbroken = hj.forecast("hymod", final, **OPTIONS)
    xr.testing.assert_equal(hj.load(state).ahead()["flow"], unbroken.ahead(precip=rain)["flow"])
    assert list(hj.load(state).revisions["variable"][:2]) == ["precip", "flow"]
    (threshold,) = json.loads(done.stdout)["window"]["thresholds"]
    assert threshold["unit"] == "m3/s" and threshold["chance_any"] == pytest.approx(0.5, abs=0.02)
    lengths = [len(pd.read_csv(tmp_path / f"{name}.csv")) for name in ("out", "members")]
    assert lengths == [303, 3] and pd.read_csv(tmp_path / "issued.csv")["lead"].iloc[-1] >= 5
    page = (tmp_path / "report.html").read_text()
    assert page.index("The forecast") < page.index("above 15 m3/s") < page.index("Skill by lead")


def test_a_state_starts_from_the_folder_of_a_calibration(river, run, tmp_path):
    table = river.to_pandas()[["precip", "pet", "flow"]]
    table = table.assign(flow=table["flow"] * 250 / 86.4).rename(columns={"flow": "gauge 7"})
    table[:730].to_csv(tmp_path / "past.csv")
    reading = ("--column", "flow=gauge 7", "--unit", "flow=m3/s", "--area", 250)
    posed = ("--model", "hymod", "--criterion", "nse", "--warmup", 60)
    cli("calibrate", tmp_path / "past.csv", *reading, *posed, "--out", tmp_path / "fit")
    scores = json.loads(run(table[730:790], "--from", tmp_path / "fit", "--particles", 128, "--json").stdout)["scores"]
    assert scores["crps"] < 0.5 * scores["persistence_crps"]
    np.testing.assert_allclose(hj.load(tmp_path / "state.nc").data.flow, river.flow[:790])
