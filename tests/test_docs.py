"""The manual's code runs, its links lead somewhere, and the package is laid out as it says."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydrojax as hj
from tests.conftest import cli

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("README.md", "report.html"),
        ("docs/tutorial.md", "forecast.html"),
        ("docs/extending.md", "tank.nc"),
        ("docs/figures.md", "paper.png"),
        ("docs/models.md", ""),
        ("docs/forecasting.md", "state.nc"),
        ("docs/ungauged.md", "region.nc"),
    ],
)
def test_the_code_of_a_page_runs(page, made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "hj" in run_page(page) and (tmp_path / made).exists()


@pytest.mark.slow
def test_a_consultant_gets_from_raw_files_to_the_true_changes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page("docs/floods.md")
    river, truth = names["river"], names["truth"]
    warm = river.replace(precip=0.9 * river.precip, pet=hj.pet.oudin(river.time, river.temp + 2, 48.0))

    def true_statistics(weather):
        flows = hj.criteria.BTL().sample(np.tile(hj.simulate("hymod", truth, weather), (50, 1)), truth) * 250 / 86.4
        flows = pd.DataFrame(flows.T, river.time).loc["2002":]
        maxima = flows.loc["2002-10":"2016-09"].resample("YE-SEP").max()
        minima = flows.rolling(7, center=True).mean().loc["2002-04":"2016-03"].resample("YE-MAR").min()
        found = {"mean flow": flows, "mean annual maximum": maxima, "mean annual 7-day minimum": minima}
        return pd.Series({label: values.mean(axis=None) for label, values in found.items()})

    before, after = true_statistics(river), true_statistics(warm)
    today, warmer = (pd.read_csv(f"{name}.csv", index_col=0) for name in ("today", "warmer"))
    assert set(today["unit"][today["kind"].isin(["floods", "low flows"])]) == {"m3/s"}
    np.testing.assert_allclose(today["median"][before.index], before, rtol=0.12)
    np.testing.assert_allclose(warmer["change_percent"][before.index], 100 * (after / before - 1), atol=8)
    np.testing.assert_allclose(warmer["baseline"], today["median"])
    np.testing.assert_allclose(warmer["change"], names["warmer"].table["change"])
    assert today["beyond_record"]["100-year flood"] and not today["beyond_record"]["20-year flood"]
    assert np.isnan(pd.read_csv("years.csv", index_col=0)["maximum_observed"][2006])
    opening = Path("fit/report.html").read_text().partition("<main>")[0]
    assert all(text in opening for text in ("Mill Brook", "250 km²", "rain.csv, temperature.csv, gauge.csv"))


def run_page(page):
    """Run its blocks of Python and its commands in turn, and return the names that the Python made."""
    blocks, names = re.findall(r"```(python|sh)\n(.*?)```", (ROOT / page).read_text(), re.S), {"__name__": "page"}
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        for line in code.splitlines():
            if language == "sh" and line.startswith("hydrojax "):
                cli(*shlex.split(line, comments=True)[1:])
    return names


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
