"""The manual's code runs, its links lead somewhere, and the package is laid out as it says."""

import doctest
import importlib
import json
import pkgutil
import re
import shlex
import shutil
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


@pytest.mark.slow
def test_a_model_a_criterion_and_a_method_are_added_as_the_manual_says(river, river_csv, tmp_path):
    """Each by one new file and one line of its catalogue, in a copy of the package."""
    page = (ROOT / "docs/extending.md").read_text()
    shutil.copytree(ROOT / "hydrojax", tmp_path / "hydrojax")
    for name, code in re.findall(r"```python\n# (hydrojax/\S+)\n(.*?)```", page, re.S):
        (tmp_path / name).write_text(code)
    for name, line in re.findall(r"^\| `(hydrojax/\S+)` \| `(.*)` \|$", page, re.M):
        catalogue = tmp_path / name
        catalogue.write_text(catalogue.read_text().replace("_BUILT_IN = [\n", f"_BUILT_IN = [\n    {line}\n"))

    choices = ("--model", "tank", "--criterion", "worst_error", "--method", "shrinking")
    found = json.loads(cli("calibrate", river_csv, *choices, "--out", "fit", "--json", cwd=tmp_path).stdout)
    cli("predict", "fit", river_csv, "--out", "bands.csv", cwd=tmp_path)

    rates, store, errors = np.geomspace(0.01, 1, 5000), 10.0, []
    for precip, pet, flow in zip(river.precip, river.pet, river.flow, strict=True):
        water = np.maximum(store + precip - pet, 0)
        store = water * np.exp(-rates)
        errors.append(np.abs(water - store - flow))
    assert found["converged"]
    assert found["best_value"] == pytest.approx(np.max(errors[365:], axis=0).min(), rel=1e-3)


@pytest.mark.slow
def test_the_examples_of_the_docstrings_run(river, tmp_path, monkeypatch):
    """Those that calibrate or forecast are marked to be skipped. The manual's pages run the same calls."""
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for module in pkgutil.walk_packages(hj.__path__, "hydrojax."):
        if not module.name.endswith("__main__"):
            given = {"hj": hj, "np": np, "pd": pd, "river": river}
            for example in doctest.DocTestFinder().find(importlib.import_module(module.name), globs=given):
                runner.run(example)
    assert runner.tries > 100 and runner.failures == 0
