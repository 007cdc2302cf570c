"""Several periods, exclusions, seasons and calendar months, against scores that pandas works out."""

import json

import numpy as np
import pandas as pd
import pytest

import hydrojax as hj
from tests.conftest import cli

HYMOD = {"cmax": 300, "bexp": 0.5, "alpha": 0.6, "ks": 0.03, "kq": 0.4}


@pytest.fixture(scope="module")
def table(river):
    return river.to_pandas().assign(sim=hj.simulate("hymod", HYMOD, river))


@pytest.fixture(scope="module")
def monthly_files(river, tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("monthly"), river.to_pandas()
    frame.drop(columns="flow").to_csv(folder / "forcing.csv")
    frame["flow"].resample("MS").mean().to_period().rename("Q (m3/s)").to_csv(folder / "flow.csv")
    return folder / "forcing.csv", folder / "flow.csv"


def nse(rows):
    return 1 - ((rows["flow"] - rows["sim"]) ** 2).mean() / rows["flow"].var(ddof=0)


@pytest.mark.parametrize(
    ("choice", "query"),
    [
        ({"period": [("2002", "2002-03"), ("2003-06", "2003")]}, "index < '2002-04' or index >= '2003-06'"),
        ({"period": "2003-06:,2002:2002-03"}, "index < '2002-04' or index >= '2003-06'"),
        ({"exclude": ("2002-04", "2003-05")}, "index < '2002-04' or index >= '2003-06'"),
        (
            {"months": "nov-2", "exclude": ["2003:2003-01"]},
            "month in (11, 12, 1, 2) and not '2003' <= index < '2003-02'",
        ),
    ],
)
def test_only_the_chosen_steps_count(river, table, choice, query):
    rows = table["2002":].rename_axis(None).assign(month=lambda x: x.index.month).query(query)
    assert hj.Problem("hymod", river, "nse", **choice).evaluate(HYMOD) == pytest.approx(nse(rows))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hydrojax.HydrojaxWarning")
@pytest.mark.parametrize("name", hj.criteria.names())
def test_every_criterion_ignores_the_flows_left_out_or_says_why_not(river, name):
    spoilt = river.replace(flow=np.where(river.time.month == 7, 9.0, river.flow))
    if name == "whittle_indirect":
        with pytest.raises(hj.InputError, match="no dates in it"):
            hj.Problem("hymod", river, name, months="8-6")
        return
    problems = [hj.Problem("hymod", data, name, months="8-6") for data in (river, spoilt)]
    values = [problem.evaluate(problems[0].sample_prior(16)) for problem in problems]
    assert np.array_equal(*values) and np.isfinite(values[0]).any()


def test_calendar_months_are_scored_whole(river, table, monthly_files):
    totals = table["2002":].resample("MS").sum()
    by_option = hj.Problem("hymod", river, "nse", score_step="month")
    by_record = hj.Problem("hymod", hj.read(*monthly_files, area_km2=86.4), "nse")
    for problem in (by_option, by_record):
        assert problem.evaluate(HYMOD) == pytest.approx(nse(totals))
    slope = (by_option.evaluate(HYMOD | {"cmax": 300.01}) - by_option.evaluate(HYMOD | {"cmax": 299.99})) / 0.02
    assert by_option.value_and_grad(HYMOD)[1]["cmax"] == pytest.approx(slope, rel=1e-4)
    partial = hj.Problem("hymod", river, "nse", score_step="1M", period="2002-01-15:2003-03-30")
    assert partial.period == ("2002-02-01", "2003-02-28")


def test_monthly_flows_are_never_taken_for_daily_ones(monthly_files):
    data = hj.read(*monthly_files, area_km2=86.4)
    assert hj.inspect(monthly_files[1])["step"] == "month"
    for attempt in (
        lambda: hj.Problem("hymod", data, "nse", score_step="1D"),
        lambda: hj.forecast("hymod", data),
        lambda: hj.criteria.create("signatures", reference=data),
        lambda: hj.read_flow(monthly_files[1], area_km2=86.4, step="31D"),
        lambda: hj.read(data.to_pandas().resample("MS").mean(), step="31D"),
    ):
        with pytest.raises(hj.InputError, match=r"[Mm]onthly"):
            attempt()


def test_a_warm_up_in_months_is_asked_about_or_understood(river):
    with pytest.raises(hj.InputError, match="6mo or 6min"):
        hj.Problem("hymod", river, "nse", warmup="6m")
    assert hj.Problem("hymod", river, "nse", warmup="6mo").period[0] == "2001-07-03"
    assert hj.Problem("hymod", river, "nse", warmup="1 year").period[0] == "2002-01-01"


@pytest.mark.slow
def test_the_command_fits_months_around_a_validation_period_and_repeats(monthly_files, table, tmp_path):
    steps = ("--period", "2001-07:2002-06", "--period", "2003:2003", "--validate", "2002-07:2002-12", "--warmup", "6mo")
    more = ("--exclude", "2002-08:2002-08", "--area", 86.4, "--model", "hymod", "--criterion", "nse", "--json")
    found = json.loads(cli("calibrate", *monthly_files, *steps, *more, "--out", tmp_path / "a").stdout)
    assert not any("overlaps" in text for text in found["warnings"])
    flows = pd.read_csv(tmp_path / "a" / "flows.csv", index_col="date", parse_dates=True).sort_index()
    assert list(flows["period"]) == ["calibration"] * 12 + ["validation"] * 6 + ["calibration"] * 12
    means = table["flow"]["2001-07":].resample("MS").mean()
    np.testing.assert_allclose(flows["observed_m3s"], means.mask(means.index == "2002-08-01"))
    for name, rows in flows.dropna().rename(columns={"observed_mm": "flow", "best_mm": "sim"}).groupby("period"):
        assert found["scores"][name]["nse"] == pytest.approx(nse(rows))
    again = cli("calibrate", "--config", tmp_path / "a" / "run.toml", "--out", tmp_path / "b", "--json").stdout
    assert json.loads(again)["scores"] == found["scores"]
    assert hj.load(tmp_path / "a").scores()["nse"] == pytest.approx(found["scores"]["calibration"]["nse"])


@pytest.mark.exhaustive
def test_the_default_fit_of_monthly_flows_has_honest_bands():
    data = hj.datasets.synthetic(12)
    fit = hj.fit(data, models="hymod", period="2002:2008", score_step="month", exclude="2004:2004")
    scores = fit.scores(period="2009:2012")
    assert scores["nse"] > 0.8 and scores["coverage"] > 0.75 and fit.predict()["observed"].count() == 72
