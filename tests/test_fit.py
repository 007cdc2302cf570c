"""The default answer: its choice of models, its prediction, its file, and the commands that run it."""

import json
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

import hydrojax as hj
from examples.own_model import Bucket
from hydrojax.models.bands import read_bands
from hydrojax.registry import to_plain
from hydrojax.workflows.selection import select_models
from tests.conftest import cli, command, record

PERIODS = {"period": ("2002", "2002"), "validate": ("2003", "2003")}
PERIOD_OPTIONS = ("--period", "2002:2002", "--validate", "2003:2003")
BANDS = [{"elevation": 500, "area_km2": 2}, {"elevation": 1500, "area_km2": 1}]


@pytest.mark.parametrize(
    ("step", "temp", "bands", "expected", "reason"),
    [
        ("1D", 15, None, "gr4j hbv hymod", "Only 0%"),
        ("1D", -5, None, "gr4j+cemaneige_layers hbv hymod+cemaneige", "100% of the precipitation"),
        ("1D", 15, BANDS, "gr4j+cemaneige_layers hbv hymod+cemaneige_layers", "given elevation bands"),
        ("1D", None, None, "gr4j gr6j hymod", "no temperature"),
        ("1h", None, None, "gr4h hymod", "hourly"),
        ("6h", -5, None, "hymod+cemaneige_layers hbv", "The step is 6h"),
        ("7D", 15, None, "hymod", "The step is 7D"),
    ],
)
def test_the_models_suit_the_step_and_the_snow(step, temp, bands, expected, reason):
    ones = np.ones(50)
    chosen = select_models(record(ones, ones, None if temp is None else temp * ones, step=step), read_bands(bands))
    assert " ".join(m.name + (f"+{m.snow.name}" if m.snow else "") for m in chosen.models) == expected
    assert reason in " ".join(chosen.reasons)


@pytest.fixture(scope="module")
def fitted(river):
    return hj.fit(river, models=["hymod", Bucket()], **PERIODS)


def test_the_true_model_gets_the_weight_and_the_band_holds_in_another_climate(fitted):
    assert fitted.converged and fitted.weights["hymod"] > 0.8 and sum(fitted.weights.values()) == pytest.approx(1)
    scores = fitted.scores(hj.datasets.synthetic(8, seed=3))
    assert scores["nse"] > 0.85 and abs(scores["bias"]) < 0.1 and 0.85 < scores["coverage"] < 0.99
    assert "Only 1.0 years" in fitted.summary()
    assert fitted.parameters().loc[("hymod", "kq"), "best"] == fitted.results["hymod"].best["kq"]


def test_a_prediction_uses_no_observed_flow(fitted, river):
    blind = fitted.predict(river.replace(flow=None), draws=5)
    assert "observed" not in blind and blind["flow"].equals(fitted.predict(river, draws=5)["flow"])


def test_a_saved_fit_predicts_the_same_and_asks_for_the_users_model(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    again = hj.load(tmp_path / "fit.nc", model=Bucket())
    assert again.predict(draws=5).identical(fitted.predict(draws=5)) and again.summary() == fitted.summary()
    assert again.results["hymod"].predict(draws=5).identical(fitted.results["hymod"].predict(draws=5))
    with pytest.raises(hj.InputError, match="Pass it back"):
        hj.load(tmp_path / "fit.nc").predict()


@pytest.mark.slow
def test_a_fit_is_compared_with_a_papers_criterion(fitted, river, tmp_path):
    spectral = hj.calibrate(hj.Problem("hymod", river, "bsl", period=PERIODS["period"]))
    comparison = hj.compare([fitted, spectral])
    assert comparison.table.loc["fit", "nse"] == pytest.approx(fitted.scores(period=PERIODS["validate"])["nse"])
    hj.write_report(comparison, tmp_path / "page.html")
    assert "hymod bsl" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_rain_and_flow_alone_give_an_answer_with_a_warning(river):
    found = hj.fit(river.replace(pet=None, temp=None))
    assert "Without PET" in " ".join(found.warnings) and abs(found.scores()["bias"]) < 0.1


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda d: hj.fit(d.replace(pet=None)), "Give the latitude"),
        (lambda d: hj.fit(d.replace(flow=None)), "has no flow"),
        (lambda d: hj.fit(d.to_pandas()), "hydrojax.read"),
        (lambda d: hj.fit(d, models=[]), "at least one"),
        (lambda d: hj.fit(d, models=["hymod", "hymod"]), "each model once"),
        (lambda d: hj.fit(d, models="hymod", bands=BANDS), "your own models"),
        (lambda d: hj.fit(d.replace(temp=None), bands=BANDS), "no temperature"),
        (lambda d: hj.fit(d.isel(0, 300)), "Shorten the warm-up"),
        (lambda d: hj.batch(d, criteria="kge", out="never"), "cannot use the criterion"),
    ],
)
def test_mistakes_are_refused_with_a_remedy(river, attempt, message):
    with pytest.raises(hj.InputError, match=message):
        attempt(river)


@pytest.mark.parametrize("option", ["--criterion=kge", "--fix=x1=300", "--snow=degree_day"])
def test_an_option_of_one_model_is_not_ignored(river_csv, tmp_path, option):
    assert "give --model" in cli("calibrate", river_csv, option, "--out", tmp_path / "out", status=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_batch_of_fits_says_where_its_bands_belong(river_csv, tmp_path):
    assert "column bands" in cli("batch", river_csv, "--bands", "bands.csv", "--out", tmp_path, status=2).stderr


@pytest.mark.slow
def test_the_command_is_killed_resumes_repeats_and_predicts(river, river_csv, tmp_path):
    out, settings = tmp_path / "out", tmp_path / "two.toml"
    settings.write_text('format_version = 2\nmodels = [{name = "two_reservoirs"}, {name = "hymod"}]\n')
    arguments = ("calibrate", river_csv, "--config", settings, *PERIOD_OPTIONS, "--out", out, "--json")
    with subprocess.Popen(command(*arguments), stderr=subprocess.DEVNULL) as process:
        while not (out / "checkpoint-2.nc").exists():
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    assert "--resume" in cli(*arguments, status=2).stderr
    resumed = json.loads(cli(*arguments, "--resume").stdout)
    assert list(resumed["models"]) == ["two_reservoirs", "hymod"] and resumed["scores"]["validation"]["nse"] > 0.85
    assert not list(out.glob("checkpoint*")) and "Why these models" in (out / "report.html").read_text()

    unbroken = json.loads(cli("calibrate", "--config", out / "run.toml", "--out", tmp_path / "again", "--json").stdout)
    assert (unbroken["models"], unbroken["scores"]) == (resumed["models"], resumed["scores"])

    river.replace(temp=None, flow=None, precip=1.5 * river.precip).to_pandas().to_csv(tmp_path / "wetter.csv")
    cli("predict", out, tmp_path / "wetter.csv", "--out", tmp_path / "bands.csv")
    assert pd.read_csv(tmp_path / "bands.csv")["best_mm"].sum() > 1.5 * river.flow[365:].sum()


@pytest.mark.slow
def test_a_batch_gives_each_river_the_default_fit(river, tmp_path):
    path = tmp_path / "river.csv"
    river.replace(temp=None).to_pandas().to_csv(path)
    (row,) = json.loads(cli("batch", path, *PERIOD_OPTIONS, "--out", tmp_path / "study", "--json").stdout)["runs"]
    stored = hj.load(tmp_path / "study" / row["result"])
    assert list(stored.weights) == ["gr4j", "gr6j", "hymod"] and stored.weights["hymod"] == row["weight_hymod"]
    assert row["validation_nse"] == pytest.approx(stored.scores(period=PERIODS["validate"])["nse"], abs=0.01)
    assert row["validation_nse"] > 0.85


@pytest.mark.slow
def test_the_command_puts_snow_in_the_given_bands(river_csv, tmp_path):
    pd.DataFrame(BANDS).to_csv(tmp_path / "bands.csv", index=False)
    snow = ("--snow", "cemaneige", "--bands", tmp_path / "bands.csv")
    cli("calibrate", river_csv, "--model", "two_reservoirs", *snow, "--method", "de", "--out", tmp_path / "out")
    result = hj.load(tmp_path / "out")
    assert result.model.snow.bands == read_bands(BANDS) and to_plain(result.criterion)["name"] == "robust"
