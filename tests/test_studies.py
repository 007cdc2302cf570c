"""Batches, comparisons and sensitivity."""

import json
import os
import signal
import subprocess
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hydrojax as hj
from hydrojax.engine import hardware
from hydrojax.models.catalogue import MODELS
from hydrojax.problem import with_any_length
from hydrojax.workflows.labels import components_by_label
from tests import toys
from tests.conftest import cli, command

RUNS = ("--model", "hymod,two_reservoirs", "--criterion", "nse")


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    for seed, name in enumerate(["1001", "10010", "01001"]):
        hj.datasets.synthetic(2 + seed, seed).to_pandas().to_csv(folder / f"{name}.csv")
    hj.datasets.synthetic(2).replace(flow=None).to_pandas().to_csv(folder / "dry.csv")
    return folder


def table_of(folder):
    return pd.read_csv(folder / "table.csv", dtype={"catchment": str}).drop(columns="seconds")


@pytest.fixture(scope="module")
def local(sites, tmp_path_factory):
    out = tmp_path_factory.mktemp("batch")
    assert "Failed: dry" in cli("batch", sites, *RUNS, "--out", out, status=1).stderr
    return out


@pytest.mark.slow
def test_a_batch_keeps_ids_apart_and_outlives_a_failure(sites, local):
    table = table_of(local).set_index(["catchment", "model"])
    assert table["status"].groupby("catchment").first().to_dict() == {
        "01001": "ok",
        "1001": "ok",
        "10010": "ok",
        "dry": "failed",
    }
    assert "dry, hymod, nse" in (page := (local / "overview.html").read_text())
    assert f"{table['warnings'].notna().sum()} of 8 runs have warnings" in page
    assert "no flow" in table.loc["dry", "message"].iloc[0]
    for name in ("01001", "1001"):
        row, problem = table.loc[name, "hymod"], hj.Problem("hymod", hj.read(sites / f"{name}.csv"), "nse")
        assert (
            row["best_value"]
            == pytest.approx(problem.evaluate(hj.load(local / row["result"]).best), abs=1e-10)
            == row["nse"]
        )


@pytest.mark.slow
def test_a_repeat_does_only_what_is_missing_or_changed(sites, local, tmp_path):
    stamps = {path: path.stat().st_mtime_ns for path in local.rglob("*.nc")}
    (tmp_path / "sites.csv").write_text(
        f"id,file,period\n01001,{sites / '01001.csv'},\n1001,{sites / '1001.csv'},2002-06-01:2002-12-31\n"
    )
    before = (local / "table.csv").read_bytes()
    rows = json.loads(cli("batch", tmp_path / "sites.csv", *RUNS, "--out", local, "--json").stdout)["runs"]
    (local / "table.csv").write_bytes(before)
    assert [local / row["result"] in stamps for row in rows] == [True, True, False, False]
    assert {path: path.stat().st_mtime_ns for path in stamps} == stamps


@pytest.mark.slow
def test_the_chosen_device_holds_on_the_workers(sites, tmp_path):
    """There is no GPU here, so each run must say that it finds none, and not quietly take the CPU."""
    from distributed import Client, LocalCluster

    if jax.default_backend() != "cpu":
        pytest.skip("This machine has a GPU.")
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        words = ("--scheduler", cluster.scheduler_address, "--device", "gpu")
        subprocess.run(command("batch", sites, *RUNS, "--out", tmp_path / "dask", *words), capture_output=True)
    with hardware.tuned(hardware.ACCELERATOR):
        local = hj.batch(sites, "hymod", "nse", out=tmp_path / "local", workers=2)
    for table in (pd.read_csv(tmp_path / "dask/table.csv"), local):
        assert (table["status"] == "failed").all() and table["message"].str.contains("finds no gpu").sum() >= 2


@pytest.mark.slow
def test_dask_gives_the_same_table_though_a_worker_is_killed(sites, local, tmp_path):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        workers = client.run(os.getpid)
        arguments = command("batch", sites, *RUNS, "--out", tmp_path, "--scheduler", cluster.scheduler_address)
        with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as process:
            while not (busy := [address for address, tasks in client.processing().items() if tasks]) or not list(
                tmp_path.rglob("*.nc")
            ):
                assert process.poll() is None
                time.sleep(0.02)
            os.kill(workers[busy[0]], signal.SIGKILL)
    pd.testing.assert_frame_equal(table_of(tmp_path), table_of(local), check_exact=True)


class Deadly(toys.Scaled):
    def check(self, data):
        if len(data) == 7:
            os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.slow
def test_a_local_worker_that_dies_costs_only_its_own_run(river, tmp_path):
    table = hj.batch(
        {f"../{n}": river.isel(0, n) for n in (6, 7, 8, 9)}, Deadly(), "rmse", out=tmp_path / "out", warmup=0, workers=2
    )
    assert list(table["status"]) == ["ok", "failed", "ok", "ok"] and [path.name for path in tmp_path.iterdir()] == [
        "out"
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "criterion"), [("hymod", "bsl"), ("nash_cascade", "kge"), ("gr4j", "weighted")])
def test_records_of_different_lengths_share_a_program(river, model, criterion):
    import jax

    shapes = []
    for data in (river, river.isel(0, 700)):
        plain = hj.Problem(model, data, criterion)
        padded, sets = with_any_length(plain), plain.sample_prior(4)
        np.testing.assert_allclose(padded.evaluate(sets), plain.evaluate(sets), rtol=1e-10)
        shapes.append([x.shape if isinstance(x, np.ndarray) else x for x in jax.tree.leaves(padded._parts.objective)])
    assert shapes[0] == shapes[1]


@pytest.mark.exhaustive
def test_compare_finds_the_true_model(river_csv, tmp_path):
    periods = ("--period", "2002:2002", "--validate", "2003:2003")
    done = cli(
        "compare",
        river_csv,
        "--model",
        "hymod",
        "--model",
        "two_reservoirs",
        "--criterion",
        "btl",
        *periods,
        "--out",
        tmp_path,
        "--json",
    )
    true, wrong = json.loads(done.stdout)["runs"]
    assert (
        true["log_evidence"] > wrong["log_evidence"] + 10
        and true["crps"] < wrong["crps"]
        and true["wavelet"] < wrong["wavelet"]
    )
    assert "Evidence" in (tmp_path / "report.html").read_text()


class Ishigami(toys.Level):
    parameters = tuple(hj.Parameter(name, -np.pi, np.pi) for name in "xyz")

    def step(self, p, state, now):
        return {}, {"flow": 100 + jnp.sin(p.x) * (1 + 0.1 * p.z**4) + 7 * jnp.sin(p.y) ** 2}


def test_a_label_names_the_snow_routine():
    models = ["gr4j", hj.models.GR4J(snow="cemaneige"), hj.models.Hymod(snow="degree_day")]
    assert list(components_by_label(MODELS, models)) == ["gr4j", "gr4j snow=cemaneige", "hymod snow=degree_day"]


def test_sobol_indices_of_the_ishigami_function():
    found = hj.sensitivity(hj.Problem(Ishigami(), toys.values_record(np.zeros(2)), "rmse", warmup=0))
    x, y, xz = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    for kind, exact in (
        ("first", np.array([x, y, 0]) / (x + y + xz)),
        ("total", np.array([x + xz, y, xz]) / (x + y + xz)),
    ):
        np.testing.assert_allclose(found[kind], exact, atol=0.01)
        assert np.all(
            (found[f"{kind}_low"] <= exact) & (exact <= found[f"{kind}_high"]) & (found[f"{kind}_high"] - exact < 0.05)
        )


def test_sensitivity_on_the_command_line(river, river_csv):
    found = json.loads(
        cli("sensitivity", river_csv, "--model", "hymod", "--criterion", "rmse", "--samples", 512, "--json").stdout
    )
    expected = hj.sensitivity(hj.Problem("hymod", river, "rmse"), 512)
    pd.testing.assert_frame_equal(pd.DataFrame(found).T, expected, check_names=False)


def test_a_batch_reports_a_file_of_zero_bytes_as_a_failed_run(tmp_path):
    (tmp_path / "zeros.csv").write_bytes(bytes(50))
    table = hj.batch(tmp_path / "zeros.csv", "hymod", "nse", out=tmp_path / "study", workers=1)
    assert list(table["status"]) == ["failed"]
