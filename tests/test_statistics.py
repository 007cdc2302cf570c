"""The statistics of predictions that are made by hand, against SciPy and pandas."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hydrojax as hj
from hydrojax.analysis.extremes import flood_levels, low_flow_levels

PERIODS = np.array([2, 10, 100])


def prediction(flows, observed=None, start="2001-01-01", step="1D", **attrs):
    time = pd.date_range(start, periods=flows.shape[1], freq="MS" if step == "month" else step, unit="s")
    variables = {"flow": (("draw", "time"), flows), "precip": ("time", 3 * flows[0])}
    variables |= {} if observed is None else {"observed": ("time", observed)}
    return xr.Dataset(variables, {"time": time}, {"step": step, "residual_noise": 1, **attrs})


def flows_of(steps, draws=9, seed=0):
    return np.random.default_rng(seed).lognormal(size=(draws, steps))


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.2])
def test_return_levels_match_scipy_on_a_known_law(shape):
    law, source = stats.genextreme(shape, 100, 30), np.random.default_rng(0)
    maxima = law.ppf((np.arange(20_000) + 0.5) / 20_000)[None]
    np.testing.assert_allclose(flood_levels(maxima, PERIODS, source).fitted[0], law.isf(1 / PERIODS), rtol=1e-3)
    lows = low_flow_levels(np.exp(-maxima / 1000), PERIODS, source).fitted[0]
    np.testing.assert_allclose(-1000 * np.log(lows), law.isf(1 / PERIODS), rtol=1e-3)


@pytest.mark.parametrize("law", [stats.lognorm(1.0), stats.weibull_min(2.0)])
def test_low_flows_of_a_river_that_never_runs_dry_are_unbiased_and_above_zero(law):
    source = np.random.default_rng(0)
    levels = low_flow_levels(law.rvs((1000, 15), random_state=source), [2, 10], source).fitted
    np.testing.assert_allclose(np.median(levels, axis=0), law.ppf([0.5, 0.1]), rtol=0.06)
    assert np.mean(levels > 0) > 0.99


def test_dry_years_and_negative_flows_have_their_own_levels():
    law, source = stats.genextreme(-0.1, 100, 30), np.random.default_rng(0)
    wet = law.ppf((np.arange(2000) + 0.5) / 2000)
    floods = flood_levels(np.append(np.zeros(3000), wet)[None], PERIODS, source).fitted[0]
    np.testing.assert_allclose(floods, [0, *law.isf(2.5 / PERIODS[1:])], rtol=3e-3)
    np.testing.assert_allclose(low_flow_levels(-wet[None], PERIODS, source).fitted[0], -law.isf(1 / PERIODS), rtol=3e-3)
    assert list(flood_levels(np.array([[0.0] * 9 + [5]]), PERIODS, source).fitted[0]) == [0, 0, 5]


def test_a_daily_record_gives_the_levels_that_scipy_fits_to_its_maxima():
    flows = np.random.default_rng(0).exponential(size=(1, 365 * 250))
    found = hj.statistics(made := prediction(flows, start="1900-10-01"), return_periods=PERIODS).table
    maxima = made["flow"][0].to_series().resample("YE-SEP").max()[:-1]
    expected = stats.genextreme(*stats.genextreme.fit(maxima)).isf(1 / PERIODS)
    np.testing.assert_allclose(found["median"][[f"{years}-year flood" for years in PERIODS]], expected, rtol=0.02)


def test_the_interval_of_a_return_level_holds_the_truth_as_often_as_it_says():
    law, source = stats.genextreme(-0.1, 100, 30), np.random.default_rng(0)
    records = np.repeat(law.rvs((300, 25), random_state=source), 60, axis=0)
    possible = flood_levels(records, PERIODS, source).possible.reshape(300, 60, -1)
    low, high = np.quantile(possible, [0.05, 0.95], axis=1, method="weibull")
    held = np.mean((low < law.isf(1 / PERIODS)) & (law.isf(1 / PERIODS) < high), axis=0)
    np.testing.assert_allclose(held, 0.9, atol=0.05)


def test_each_statistic_is_what_pandas_gives_and_gaps_are_left_out_on_both_sides():
    flows = flows_of(2557)
    observed = np.where((np.arange(2557) // 60 == 20) | (np.arange(2557) % 50 == 0), np.nan, 1.5 * flows[0])
    found = hj.statistics(made := prediction(flows, observed, area_km2=172.8), unit="m3/s", days=5)
    predicted, gauge = 2 * made["flow"].to_pandas().T, 2 * made["observed"].to_series()

    def by_hand(series):
        def yearly(values, end, how):
            return values.resample(f"YE-{end}").agg(how)[series.resample(f"YE-{end}").count() >= 329].mean()

        return pd.Series({
            "mean annual maximum": yearly(series, "SEP", "max"),
            "mean annual 5-day minimum": yearly(series.rolling(5, center=True).mean(), "MAR", "min"),
            "flow exceeded 95 % of the time": series.quantile(0.05),
            "mean flow in April": series[series.index.month == 4].mean(),
            "mean flow": series.mean(),
            "runoff": series.mean() / 2 * 365.25,
        })  # fmt: skip

    table, each = found.table.loc[by_hand(gauge).index], predicted.apply(by_hand)
    np.testing.assert_allclose(table["observed"], by_hand(gauge))
    np.testing.assert_allclose(table[["low", "median", "high"]], each.quantile([0.05, 0.5, 0.95], axis=1).T)
    alike = predicted.where(gauge.notna(), axis=0).apply(by_hand).median(axis=1)
    np.testing.assert_allclose(table["median_where_observed"], alike)
    assert found.table["observed"]["runoff ratio"] == pytest.approx(0.5)
    assert any("low flows are too low" in text for text in found.warnings)


@pytest.mark.parametrize(("step", "count", "days"), [("1h", 24 * 800, 1 / 24), ("2D", 400, 2), ("month", 48, None)])
def test_a_steady_river_has_one_flow_at_every_step(step, count, days):
    days = days or pd.date_range("2001", periods=count, freq="MS").days_in_month.to_numpy()
    found = hj.statistics(prediction(np.ones((2, count)) * days, step=step, area_km2=86.4, flow_unit="l/s")).table
    np.testing.assert_allclose(found["median"][found["unit"] == "l/s"], 1000)
    assert {"floods", "low flows"} <= set(found["kind"]) and found["median"]["runoff"] == pytest.approx(365.25)


def test_far_return_periods_are_marked_and_a_short_record_has_none():
    found = hj.statistics(prediction(flows_of(365 * 12)))
    assert list(found.table["at"][found.table["beyond_record"]]) == [50, 100] * 2
    assert (
        "50 years and more are far beyond the 11 years" in found.warnings[0] and "100-year flood *" in found.summary()
    )
    short = hj.statistics(prediction(flows_of(100)))
    assert "floods" not in set(short.table["kind"]) and "need 5 whole years" in short.warnings[0]


def test_a_short_gauge_is_named():
    flows = flows_of(365 * 21)
    for years, message in ((7, "floods rest on only 6 years"), (0.5, "could not be checked")):
        observed = np.where(np.arange(flows.shape[1]) < 365 * years, flows[0], np.nan)
        assert message in " ".join(hj.statistics(prediction(flows, observed, flow_unit="m3/s")).warnings)


def test_a_river_that_runs_dry_has_low_flows_of_zero():
    flows = flows_of(365 * 12) + 1
    flows[:, 900:920] = flows[:, 2000:2020] = 0
    levels = hj.statistics(prediction(flows)).table["median"]
    assert levels["2-year 7-day low flow"] > 1 and levels["10-year 7-day low flow"] == 0
    assert not hj.statistics(prediction(0 * flows)).table[["low", "median", "high"]].any(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"return_periods": [1]}, "return_periods"),
        ({"exceeded": [0.05, 0.95]}, "percentages"),
        ({"unit": "m3/s"}, "area"),
        ({"year_start": 13}, "from 1 to 12"),
        ({"period": ("2001", "2001")}, "own period"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(hj.InputError, match=message):
        hj.statistics(prediction(flows_of(400)), **options)
