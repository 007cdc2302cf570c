"""Zones, stamps and calendars, at every entry point."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hydrojax as hj
from hydrojax.workflows.remembered import RememberedReading

ZONES = ["UTC", "America/Denver", "Europe/Paris", "Australia/Sydney", "Asia/Tokyo"]
# Each has a change of the clocks in it, in one zone or another.
STARTS = ["2004-03-26", "2004-04-02", "2004-10-29"]
HOURS = np.arange(120)
TRUE = pd.DataFrame({"precip": HOURS % 7 * 1.0, "flow": (HOURS % 11 + 1) / 10})


def in_utc(data):
    return data.to_pandas().set_axis(data.time - data.utc_offset)


def written(table, style, zone, path):
    """The source of a `table` with instants as its index, and the zone that the user must then name."""
    local = table.tz_convert(zone)
    plain = local.tz_localize(None).rename_axis("time")
    if style == "pandas":
        return local, None
    if style == "offsets":
        local.rename_axis("time").to_csv(path)
    elif style == "column":
        plain.assign(tz_cd=local.index.strftime("%Z")).to_csv(path, sep="\t")
    elif style == "letters":
        table.set_axis(local.index.strftime("%d.%m.%Y %H:%M %Z")).rename_axis("Datum").to_csv(path, sep=";")
    elif style == "preamble":
        path.write_text(f"# Time zone: {zone}\n{plain.to_csv()}")
    elif style == "heading":
        table.tz_localize(None).rename_axis("time (UTC)").to_csv(path)
    else:
        plain.to_csv(path)
    return path, zone if style == "unsaid" else None


STYLES = st.sampled_from(["pandas", "offsets", "column", "letters", "preamble", "heading", "unsaid"])


@settings(max_examples=80)
@given(
    start=st.sampled_from(STARTS),
    zones=st.tuples(st.sampled_from(ZONES), st.sampled_from(ZONES)),
    styles=st.tuples(STYLES, STYLES),
    rain_at_the_end=st.booleans(),
)
def test_files_in_any_zones_give_the_same_instants(tmp_path_factory, start, zones, styles, rain_at_the_end):
    folder, time = tmp_path_factory.getbasetemp(), pd.date_range(start, periods=len(TRUE), freq="h", tz="UTC", unit="s")
    rain = TRUE[["precip"]].set_axis(time + pd.Timedelta(hours=int(rain_at_the_end)))
    flow = TRUE[["flow"]].set_axis(time).rename(columns={"flow": "flow (mm)"})
    parts = zip((rain, flow), styles, zones, (folder / "rain.csv", folder / "flow.csv"), strict=True)
    sources, told = zip(*(written(*part) for part in parts), strict=True)
    timezone = {name: zone for name, zone in zip(TRUE, told, strict=True) if zone}
    data = hj.read(*sources, timezone=timezone, stamps={"precip": "end"} if rain_at_the_end else None)
    pd.testing.assert_frame_equal(
        in_utc(data), TRUE.set_axis(time.tz_localize(None)), check_names=False, check_freq=False
    )
    assert any("The record's clock is UTC" in note for note in data.notes)


def test_local_times_with_no_zone_are_refused_with_the_option():
    for start, message in (("2004-03-27", "went forward then, give --timezone"), ("2004-10-30", "went back then")):
        time = pd.date_range(start, periods=len(TRUE), freq="h", tz="Europe/Paris")
        with pytest.raises(hj.InputError, match=message):
            hj.read(TRUE.set_axis(time.tz_localize(None)))
        assert np.array_equal(
            hj.read(TRUE.set_axis(time.tz_localize(None)), timezone="Europe/Paris").flow, TRUE["flow"]
        )


def test_a_logger_on_winter_time_is_told_to_give_its_offset():
    table = TRUE.set_axis(pd.date_range("2004-03-27", periods=len(TRUE), freq="h"))
    with pytest.raises(hj.InputError, match=r"--timezone \+01:00"):
        hj.read(table, timezone="Europe/Paris")
    assert hj.read(table, timezone="+01:00").utc_offset == pd.Timedelta(hours=1)


def test_a_file_with_no_zone_beside_one_with_a_zone_is_warned_of():
    time = pd.date_range("2004-06-01", periods=len(TRUE), freq="h")
    with pytest.warns(hj.HydrojaxWarning, match="--timezone flow=ZONE"):
        hj.read(TRUE[["precip"]].set_axis(time.tz_localize("UTC")), TRUE[["flow"]].set_axis(time), units={"flow": "mm"})


def test_hours_in_utc_are_summed_over_the_local_days_of_a_daily_file():
    hours = pd.date_range("2004-06-01", periods=len(TRUE), freq="h", tz="UTC")
    days = pd.date_range("2004-06-01", periods=4, tz="America/Denver")
    data = hj.read(TRUE[["precip"]].set_axis(hours), pd.DataFrame({"flow (mm)": 1.0}, days), step="1D")
    assert data.time[0] == pd.Timestamp("2004-06-01") and data.precip[0] == TRUE["precip"][6:30].sum()


def test_local_midnights_written_in_utc_become_dates():
    table = pd.DataFrame({"precip": 1.0}, pd.date_range("2004-03-20", periods=20, tz="Europe/Paris").tz_convert("UTC"))
    with pytest.raises(hj.InputError, match="--timezone"):
        hj.read(table)
    assert hj.read(table, timezone="Europe/Paris").time.equals(pd.date_range("2004-03-20", periods=20, unit="s"))


def test_the_clock_is_kept_and_serves_periods_and_other_series():
    time = pd.date_range("2004-06-01", periods=len(TRUE), freq="h", tz="America/Denver")
    flow = TRUE["flow"].set_axis(time.tz_convert("UTC"))
    data = hj.Catchment(time, TRUE["precip"].to_numpy(), flow=flow)
    assert np.array_equal(data.flow, TRUE["flow"]) and data.sel(flow.index[10]).flow[0] == flow.iloc[10]
    again = [hj.Catchment.from_xarray(data.to_xarray()), hj.Catchment.from_pandas(data.to_pandas())]
    for other in (*again, hj.read(data.to_xarray()), hj.read(data.to_pandas())):
        assert other.utc_offset == pd.Timedelta(hours=-6) and other.time.equals(data.time)
    assert hj.criteria.NSE()(hj.read_flow(flow.to_frame("flow (mm)")), data.to_pandas()["flow"]) == pytest.approx(1)


@pytest.mark.parametrize("stamp", [0, 0.5, 1])
def test_time_bounds_tell_the_start_of_a_step(tmp_path, stamp):
    starts = pd.date_range("2001-01-01", periods=30)
    variables = {"pr": ("time", np.ones(30), {"units": "mm"}), "b": (("time", "nv"), np.c_[starts, starts.shift(1)])}
    dataset = xr.Dataset(variables, {"time": ("time", starts + pd.Timedelta(days=stamp), {"bounds": "b"})})
    dataset.time.encoding["units"] = "hours since 2001-01-01"
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert hj.read(tmp_path / "a.nc").time[0] == hj.read(dataset, stamps="end").time[0] == starts[0]


@pytest.mark.slow
def test_a_state_with_days_stamped_at_noon_goes_on_with_its_netcdf(river):
    table = river.to_pandas()[:80].shift(freq="12h")
    state = hj.forecast("hymod", hj.Catchment.from_pandas(table[:60]), particles=64, warmup=24, rejuvenate=False)
    assert list(state.update(hj.read(table.to_xarray())).data.time) == list(table.index)


def test_hours_from_1_to_24_end_their_steps(tmp_path):
    rows = "".join(f"2001010{day},{hour},{day}\n" for day in (1, 2) for hour in range(1, 25))
    (tmp_path / "a.csv").write_text(f"YYYYMMDD,HH,rain\n{rows}")
    assert hj.read(tmp_path / "a.csv", step="1D").precip.tolist() == [24, 48]
    first, remembered = RememberedReading().read([tmp_path / "a.csv"], {}, None)
    (tmp_path / "b.csv").write_text("YYYYMMDD,HH,rain\n20010103,1,0\n20010103,2,0\n")
    assert remembered.read([tmp_path / "b.csv"], {}, first)[0].time[0] == pd.Timestamp("2001-01-03")


@pytest.mark.parametrize(
    ("zone", "hours"), [("UTC + 10", 10), ("UTC−05:00", -5), ("UTC+5.5", 5.5), ("CST, UTC+8", 8), ("CET/CEST", 2)]
)
def test_a_zone_is_read_whole_and_can_be_overruled(tmp_path, zone, hours):
    rows = "2004-07-01 00:00;1\n2004-07-01 01:00;2\n"
    for head in (f"date ({zone});rain\n", f"# Time zone: {zone}\ndate;rain\n"):
        (tmp_path / "a.csv").write_text(head + rows, encoding="utf-8")
        assert hj.read(tmp_path / "a.csv").utc_offset == pd.Timedelta(hours=hours)
        assert hj.read(tmp_path / "a.csv", timezone={"precip": "+03:00"}).time[0].hour == 0


def test_a_day_gets_the_date_that_holds_most_of_it():
    days = pd.date_range("2004-01-01", periods=5)
    rain, flow = pd.DataFrame({"precip": np.arange(5.0)}, days), pd.DataFrame({"flow (mm)": np.arange(5.0)}, days)
    for data in (
        hj.read(rain, flow.tz_localize("Europe/Paris").tz_convert("UTC")),
        hj.read(rain.shift(freq="1439min"), flow, stamps={"precip": "end"}),
        hj.read(rain.rename_axis("end_date"), flow),
    ):
        assert data.time[0] == days[0] and np.array_equal(data.precip, data.flow)


@pytest.mark.parametrize(("calendar", "added"), [("noleap", 1), ("360_day", 11), ("all_leap", 0)])
def test_a_models_calendar_becomes_the_real_one_as_in_xarray(tmp_path, calendar, added):
    time = xr.date_range("2003-01-01", "2004-12-30", calendar=calendar, use_cftime=True)
    series = {"precip": np.arange(len(time)) % 5 + 1.0, "temp": np.arange(len(time)) / 50}
    dataset = xr.Dataset({name: ("time", values) for name, values in series.items()}, {"time": time})
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    pd.DataFrame({"date": time.strftime("%Y-%m-%d"), **series}).to_csv(tmp_path / "a.csv", index=False)
    pd.DataFrame(series).to_csv(tmp_path / "undated.csv", index=False)
    expected = dataset.convert_calendar("standard", align_on="year" if calendar == "360_day" else None).to_pandas()
    with pytest.raises(hj.InputError, match="--fill" if calendar == "noleap" else "--calendar"):
        hj.read(tmp_path / "a.csv")
    for data in (
        *map(hj.read, (dataset, tmp_path / "a.nc", pd.DataFrame(series, time))),
        hj.read(tmp_path / "a.csv", calendar=calendar),
        hj.read(tmp_path / "undated.csv", calendar=calendar, first_date="2003-01-01", step="1D"),
    ):
        assert np.array_equal(data.to_pandas().loc[expected.index], expected)
        assert len(data.filled.get("precip", ())) == added and data.precip.sum() == expected["precip"].sum()


@pytest.mark.slow
def test_a_forecast_takes_rows_and_ensembles_from_other_zones(river):
    time = pd.date_range("2004-03-20", periods=330, freq="h", tz="Europe/Paris")
    table = river.to_pandas()[:330].set_axis(time).assign(pet=0.1)
    options = {"particles": 64, "warmup": 24, "rejuvenate": False}
    whole = hj.forecast("hymod", hj.read(table[:320]), **options)
    first = hj.forecast("hymod", hj.read(table[:100]), **options)
    summer = table[300:].drop(columns="flow").assign(flow=table["flow"][:320])
    pieces = first.update(hj.read(table[100:300].tz_convert("UTC"))).update(hj.read(summer))
    assert pieces.data.time[:320].equals(whole.data.time) and np.array_equal(pieces.data.flow[:320], whole.data.flow)
    members = pd.DataFrame({"wet": np.arange(10.0), "dry": 0.0}, time[320:])
    xr.testing.assert_equal(
        pieces.ahead(precip=members.tz_convert("Asia/Tokyo")), pieces.ahead(precip=members.T.values)
    )
