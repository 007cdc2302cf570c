"""Forecasts at every lead from every step, and their scores."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hydrojax as hj
from tests import toys
from tests.conftest import FORECAST_OPTIONS as OPTIONS
from tests.conftest import cli


@pytest.mark.parametrize("likelihood", ["robust", "bare"])
def test_a_hindcast_is_what_the_forecast_would_have_said(likelihood, gauged):
    found = hj.hindcast("hymod", gauged, leads=4, likelihood=likelihood, **OPTIONS)["flow"]
    for day in (45, 254, 320):
        now = hj.forecast("hymod", gauged.isel(0, day), likelihood=likelihood, **OPTIONS)
        ahead = now.ahead(gauged.isel(day, day + 4))["flow"][-4:]
        np.testing.assert_allclose([found.sel(time=gauged.time[day + k], lead=k + 1) for k in range(4)], ahead)


@pytest.mark.slow
def test_known_errors_are_forecast_nearly_as_well_as_can_be():
    data, errors = toys.with_errors_in_roots(4000)
    found = hj.hindcast(toys.Scaled(), data, leads=3, period=(data.time[2000], None), particles=64, warmup=0)
    np.testing.assert_allclose(hj.plot.skill_by_lead(found).axes[0].lines[0].get_ydata(), found["crps"])
    assert len(hj.plot.chance_reliability(found).axes[0].lines) == 1 + found.sizes["threshold"]
    for lead in (1, 2, 3):
        centre = np.sqrt(data.precip[2000:]) + toys.ROOT_RHO**lead * errors[2000 - lead : -lead]
        spread = toys.ROOT_SIGMA * np.sqrt(np.sum(toys.ROOT_RHO ** (2 * np.arange(lead))))
        ideal = (centre + spread * stats.norm.ppf((np.arange(200) + 0.5) / 200)[:, None]) ** 2
        assert found["crps"].sel(lead=lead) == pytest.approx(hj.verify(data.flow[2000:], ideal)["crps"], rel=0.04)
        assert found["coverage"].sel(lead=lead) == pytest.approx(0.9, abs=0.03)


def test_the_scores_are_those_of_their_definitions(river):
    found = hj.hindcast("hymod", river, leads=2, period="2003:2003", thresholds=2, **OPTIONS).sel(lead=2, threshold=2)
    observed, before = river.flow[730:], river.flow[728:-2]
    low, median, high = found["flow"].sel(quantile=[0.05, 0.5, 0.95]).values.T
    held, chance, above = (low <= observed) & (observed <= high), found["chance"].values, observed > 2
    seasons = [
        [river.flow[day] for day in range(30, 1095) if min(abs(abs(day - today) - x) for x in (365.25, 730.5)) <= 15]
        for today in range(730, 1095)
    ]
    expected = {
        "count": 365,
        "nse": 1 - np.mean((median - observed) ** 2) / observed.var(),
        "persistence_nse": 1 - np.mean((before - observed) ** 2) / observed.var(),
        "persistence_crps": np.abs(before - observed).mean(),
        "climatology_nse": 1 - np.mean((list(map(np.mean, seasons)) - observed) ** 2) / observed.var(),
        "coverage": held.mean(),
        "coverage_high": held[np.argsort(median)[-19:]].mean(),
        "brier": np.mean((chance - above) ** 2),
        "persistence_brier": np.mean((before > 2) != above),
        "hit_rate": np.mean(chance[above] >= 0.5),
        "false_alarm_ratio": np.mean(~above[chance >= 0.5]),
    }
    assert {name: found[name].item() for name in expected} == pytest.approx(expected)


def test_a_hindcast_needs_flows_to_score(gauged):
    with pytest.raises(hj.InputError, match="no flows to score after the warm-up"):
        hj.hindcast("hymod", gauged, particles=128)


def test_the_command_scores_every_lead(river_csv, tmp_path):
    options = ("--model", "hymod", "--particles", 128, "--warmup", 30, "--leads", 3, "--period", "2002:2003")
    outputs = ("--out", tmp_path / "h.csv", "--report", tmp_path / "h.html", "--json")
    answer = json.loads(cli("hindcast", river_csv, *options, "--threshold", 3, *outputs).stdout)
    assert [row["crps"] < row["persistence_crps"] for row in answer["scores"]] == [True] * 3
    table = pd.read_csv(tmp_path / "h.csv")
    assert len(table) == 3 * 730 and table["chance_above_3"].between(0, 1).all()
    assert "Skill by lead" in (tmp_path / "h.html").read_text()
