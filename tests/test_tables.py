"""What the columns of a table mean, and the way forward from each refusal."""

import gzip
import io
import re
import zipfile

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hydrojax as hj
from hydrojax.workflows.remembered import RememberedReading
from tests.conftest import options_named_in

RNG = np.random.default_rng(1)
TRUE = pd.DataFrame(
    {
        "precip": RNG.gamma(1, 5, 59),
        "pet": 1 + RNG.random(59),
        "temp": RNG.normal(12, 5, 59),
        "flow": RNG.gamma(1, 1, 59),
    },
    pd.date_range("2001-01-01", periods=59, name="date", unit="s"),
).round(1)
FORCING = TRUE.drop(columns="flow")


def same(data, table=TRUE):
    pd.testing.assert_frame_equal(data.to_pandas(), table, check_freq=False, rtol=1e-7, atol=1e-9)
    return True


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


AS_GIVEN = {
    "precip": {"mm": lambda x: x, "in": lambda x: x / 25.4, "m": lambda x: x / 1000, "kg m-2 s-1": lambda x: x / 86400},
    "pet": {"mm/d": lambda x: x, "0.1 mm": lambda x: 10 * x, "mm/h": lambda x: x / 24},
    "temp": {"°C": lambda x: x, "K": lambda x: x + 273.15, "°F": lambda x: 1.8 * x + 32, "0.1 °C": lambda x: 10 * x},
    "flow": {"mm": lambda x: x, "m3/s": lambda x: x, "l/s": lambda x: 1000 * x, "cfs": lambda x: x / 0.3048**3},
}
NAMES = {"precip": ("Rainfall", "RH"), "pet": ("PET", "EV24"), "temp": ("Tmean", "TG"), "flow": ("Discharge", "AFV")}
MEANINGS = {
    "precip": "Daily precipitation",
    "pet": "Potential evaporation",
    "temp": "Air temperature",
    "flow": "Discharge",
}
DECOYS = {"Q": "Global radiation (in J/cm2)", "T": "Water temperature (°C)", "P": "Air pressure (hPa)"}
PREAMBLES = [
    "",
    "Station,7,,,,\nFrom,2001-01-01,59\nTo,2001-02-28,59\n,,,,\n",
    "note " * 3000 + '\nan "open quote\n1,2,3\n',
    "".join(f"Remark {i}; of no use; {i}.5\n" for i in range(1500)),
]
PACKINGS = [lambda x: x, gzip.compress, lambda x: zipped(**{"data/river.csv": x})]


@pytest.mark.filterwarnings("ignore:Column .* is read in place of")
@settings(max_examples=100)
@given(
    units=st.fixed_dictionaries({name: st.sampled_from(list(own)) for name, own in AS_GIVEN.items()}),
    unit_place=st.sampled_from(["name", "row", "description"]),
    dates=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%Y%m%d", "day of the year", "parts"]),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-16", "latin-1"]),
    preamble=st.sampled_from(PREAMBLES),
    packing=st.sampled_from(PACKINGS),
    decoys=st.booleans(),
    order=st.permutations(list(TRUE)),
)
def test_any_layout_gives_the_same_record(
    write, units, unit_place, dates, separator, encoding, preamble, packing, decoys, order
):
    described = unit_place == "description"
    labels = {name: NAMES[name][described] + f" ({units[name]})" * (unit_place == "name") for name in order}
    table = pd.DataFrame({labels[name]: AS_GIVEN[name][units[name]](TRUE[name]) for name in order})
    lines = [f"{labels[name]} = {MEANINGS[name]} ({units[name]})" for name in order] * described
    if decoys:
        table = table.assign(Q=250.0, T=TRUE["temp"] / 2, P=1013.0, precip=np.nan)
        lines += [f"{name} = {text}" for name, text in DECOYS.items()]
    time = TRUE.index
    parts = {"day of the year": {"year": time.year, "day": time.day_of_year}}
    parts["parts"] = {"Year": time.year, "Month": time.strftime("%b"), "Day": time.day}
    stamps = parts.get(dates) or {"date": time.strftime(dates)}
    header, *rows = (
        pd.concat([pd.DataFrame(stamps, time), table], axis=1).to_csv(sep=separator, index=False).splitlines()
    )
    unit_row = [separator.join([""] * len(stamps) + [units[name] for name in order])] * (unit_place == "row")
    content = preamble + "\n".join([*lines, header, *unit_row, *rows])
    assert same(hj.read(write(packing(content.encode(encoding))), area_km2=86.4))


PIECES = [*'0123456789,;\t \n\n"#:-./eT', "date", "year", "month", "day", "precip", "flow", "tz_cd", "station", "(mm)"]
PIECES += [
    "2001-01-01",
    "24:00",
    "+01:00",
    "Jan",
    "snow",
    "1e308",
    "-999",
    "9999-12-31",
    "0001",
    ":Units",
    "EST",
    "\n" * 3,
]
SEEDS = [
    TRUE[:6].to_csv(),
    "year,day,rain,snow\n2001,1,0,1\n2001,2,T,0\n2001,3,2,0\n",
    "station;time;tz_cd;rain\n1;2001-01-01 01:00;EST;1\n1;2001-01-01 02:00;EST;0\n2;2001-01-01 01:00;EST;3\n",
    ":MultiData\n 1954-01-01 0:00:00 1 3\n:Parameters RAINFALL PET\n:Units mm/d mm/d\n1 2\n3 4\n5 6\n",
    "year,month," + ",".join(f"P{day}" for day in range(1, 32)) + "\n2001,1" + ",1" * 31 + "\n2001,2" + ",2" * 31,
    "month,flow (mm)\n2001-01,3\n2001-02,4\n2001-03,5\n",
]
OPTIONS = [{}, {"fill": 2}, {"step": "1D"}, {"timezone": "Europe/Paris", "stamps": "end"}, {"calendar": "360_day"}]
OPTIONS += [{"first_date": "2001", "step": "1h"}, {"basin": 1}, {"columns": {"date": [0, 1]}}]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hydrojax.HydrojaxWarning")
def test_mutated_tables_end_in_a_record_or_a_refusal(write):
    random, outcomes = np.random.default_rng(0), set()
    for trial in range(600):
        text = SEEDS[trial % len(SEEDS)]
        for _ in range(random.integers(1, 5)):
            place = random.integers(len(text))
            text = text[:place] + PIECES[random.integers(len(PIECES))] + text[place + random.integers(4) :]
        for read in (hj.inspect, hj.read):
            try:
                outcomes.add(type(read(write(text), **OPTIONS[random.integers(len(OPTIONS))])))
            except hj.InputError:
                outcomes.add(hj.InputError)
    assert outcomes == {dict, hj.Catchment, hj.InputError}


def with_value(table, name, row, value):
    changed = table.astype({name: object})
    changed.loc[changed.index[row], name] = value
    return changed


LONG = pd.concat([TRUE.assign(station="007"), (2 * TRUE).assign(station="012")])
DRY = TRUE.assign(precip=TRUE["precip"].mask(np.arange(59) == 4, 0.0))


@pytest.mark.parametrize(
    ("table", "named", "expected"),
    [
        (TRUE.assign(pet=-TRUE["pet"]), ["scale"], TRUE),
        (FORCING.assign(precip=TRUE["precip"] / 1000, pet=TRUE["pet"] / -1000), ["units", "scale"], FORCING),
        (TRUE.assign(temp=1.8 * TRUE["temp"] + 42), ["units"], TRUE.assign(temp=TRUE["temp"] + 10 / 1.8)),
        (TRUE.assign(temp=10 * TRUE["temp"]), ["units"], TRUE),
        (
            FORCING.rename(columns={"precip": "rain"}).assign(snow=2.0),
            ["columns"],
            FORCING.assign(precip=TRUE["precip"] + 2),
        ),
        (with_value(TRUE, "precip", 4, ""), ["fill"], DRY),
        (LONG, ["basin"], TRUE),
        (LONG.rename(columns={"station": "level"}), ["where"], TRUE),
    ],
)
def test_the_options_that_the_first_message_names_give_the_right_record(write, table, named, expected):
    with pytest.raises(hj.InputError) as refusal:
        hj.read(write(table.to_csv()))
    assert same(hj.read(write(table.to_csv()), **options_named_in(str(refusal.value), *named)), expected)


@pytest.mark.parametrize(
    ("content", "message", "remedy", "expected"),
    [
        (with_value(TRUE, "precip", 4, "<0.1").to_csv(), "--trace", {"trace": "<0.1"}, DRY),
        (with_value(TRUE, "precip", 4, -1).to_csv(), "--trace", {"trace": -1}, DRY),
        (TRUE.to_csv(index=False), "--first-date and --step", {"first_date": "2001-01-01", "step": "1D"}, TRUE),
        (zipped(a=TRUE.to_csv(), b="notes"), "--entry.*'a', 'b'", {"entry": "a"}, TRUE),
        (
            TRUE.assign(temp=100 * TRUE["temp"] + 5000).to_csv(),
            "--scale and --offset",
            {"scale": {"temp": 0.01}, "offset": {"temp": -50}},
            TRUE,
        ),
        (
            TRUE.assign(a=2001, b=TRUE.index.day_of_year).to_csv(index=False),
            "--column date=NAME",
            {"columns": {"date": ["a", "b"]}},
            TRUE,
        ),
        (
            TRUE.assign(a="01", b=TRUE.index.strftime("%d of %m")).to_csv(index=False),
            "--column date=NAME",
            {"columns": {"date": ["a", "b"]}, "date_format": "%y %d of %m"},
            TRUE,
        ),
    ],
    ids=[
        "word for a trace",
        "code for a trace",
        "no dates",
        "zip",
        "packed integers",
        "day of the year",
        "any columns",
    ],
)
def test_each_table_has_a_way_forward(write, content, message, remedy, expected):
    with pytest.raises(hj.InputError, match=message):
        hj.read(write(content))
    assert same(hj.read(write(content), **remedy), expected)


def test_a_date_column_that_is_named_wrongly_is_not_asked_for_again(write):
    with pytest.raises(hj.InputError, match=r"no column 'when' for the date.*'precip'"):
        hj.read(write(TRUE.to_csv(index=False)), columns={"date": "when"})


def test_snowfall_is_added_to_rain_only_when_it_is_surely_water():
    parts = {"Rainfall (mm/d)": 0.75 * TRUE["precip"], "Snowfall (mm/d)": 0.25 * TRUE["precip"]}
    assert same(hj.read(pd.DataFrame(parts)), TRUE[["precip"]])
    assert same(hj.read(pd.DataFrame(parts).assign(**{"Total Precip (mm)": TRUE["precip"]})), TRUE[["precip"]])
    assert same(hj.read(pd.DataFrame({"rain": TRUE["precip"], "snow_depth": 30.0})), TRUE[["precip"]])
    for snow in ("Snowfall (cm)", "Snowfall (mm)", "precip_solid"):
        with pytest.raises(hj.InputError, match="may be the rest"):
            hj.read(pd.DataFrame({"Rain (mm)": TRUE["precip"], snow: 3.0}))


def test_the_empty_the_implausible_and_other_quantities_never_win():
    table = TRUE.rename(columns={"precip": "rain at Collins", "temp": "temp at Collins", "pet": "evap"})
    decoys = {"P": 1013.0, "PET": -999.0, "wet bulb temp": 3.0, "lake temperature": 8.0, "precip_rate": 0.2}
    with pytest.warns(hj.HydrojaxWarning, match="'rain at Collins' is read in place of 'P'"):
        data = hj.read(table.assign(**decoys))
    assert same(data) and re.search(r"'P' \(its values are implausible\), 'PET' \(it is empty\)", " ".join(data.notes))


def test_a_rate_must_say_for_what_time():
    table = pd.DataFrame({"rain intensity": 4.0}, pd.date_range("2001", periods=9, freq="15min"))
    with pytest.raises(hj.InputError, match=r"is a rate.*--unit precip="):
        hj.read(table)
    assert hj.read(table, units={"precip": "mm/h"}).precip[0] == 1


def test_units_are_doubted_on_a_short_record():
    for changed, message in (({"precip": TRUE["precip"] / 1000}, "too small"), ({"pet": 35.0}, "35 mm a day")):
        with pytest.warns(hj.HydrojaxWarning, match=message):
            hj.read(FORCING.assign(**changed)[:5])


def test_a_month_or_a_year_to_a_row(write):
    wide = TRUE["precip"].set_axis([TRUE.index.year, TRUE.index.month, TRUE.index.day]).unstack().add_prefix("RAIN")
    assert same(hj.read(write(wide.rename_axis(["Year", "Month"]).to_csv())), TRUE[["precip"]])
    months = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n2001,31,56" + ",1" * 10
    data = hj.read(FORCING, write(f"Runoff\nUnit: mm\nstreamflow\n{months}", "months.csv"))
    assert data.monthly_flow and data.flow[[0, 30, 31, 58]].tolist() == [1, 1, 2, 2]


def test_one_basin_of_a_dataset():
    dataset = xr.concat([TRUE.to_xarray(), 2 * TRUE.to_xarray()], pd.Index(["007", "012"], name="gauge"))
    with pytest.raises(hj.InputError, match=r"--basin.*007, 012"):
        hj.read(dataset)
    assert same(hj.read(dataset, basin=12), 2 * TRUE)


def test_gaps_are_filled_only_on_request_and_each_step_is_recorded():
    table = TRUE.drop(TRUE.index[[10, 11, 30]])
    with pytest.raises(hj.InputError, match=r"2001-01-11.*--fill 2"):
        hj.read(table, fill=1)
    data = hj.read(table, fill="2D")
    expected = table.reindex(TRUE.index).fillna({"precip": 0})
    assert same(data, expected.assign(**expected[["pet", "temp"]].interpolate()))
    assert "Filled PET on a straight line in 3 steps: 2001-01-11 to 2001-01-12, 2001-01-31." in data.notes
    kept = hj.Catchment.from_xarray(data.isel(11).to_xarray()).filled
    assert set(kept) == {"precip", "pet", "temp"} and list(kept["temp"]) == list(TRUE.index[[11, 30]])


def test_a_missing_hour_is_filled_before_the_day_is_summed():
    hours = pd.DataFrame({"precip": 1.0}, pd.date_range("2001-01-01", periods=72, freq="h"))
    data = hj.read(hours.drop(hours.index[30]), step="1D", fill=1)
    assert data.precip.tolist() == [24, 23, 24] and list(data.filled["precip"]) == [pd.Timestamp("2001-01-02")]


def test_a_refusal_quotes_the_files_own_value_and_place(write):
    dataset = with_value(TRUE, "flow", 4, -7.5).astype(float).to_xarray()
    dataset["flow"].attrs["units"] = "l/s"
    with pytest.raises(hj.InputError, match=r"step 5: flow is negative \(-7.5\)"):
        hj.read(dataset, area_km2=3)


def test_a_file_that_declares_more_than_it_holds_is_refused_unread(tmp_path):
    for name, steps in (("huge.nc", 2 * 10**9), ("large.nc", 10**8)):
        with h5netcdf.File(tmp_path / name, "w") as file:
            file.attrs.update(format="hydrojax-result", format_version=1, hydrojax_version="0")
            file.dimensions["time"] = steps
            file.create_variable("time", ("time",), float, chunks=(1000,)).attrs["units"] = "days since 2001-01-01"
        for attempt in (hj.read, hj.load, hj.read_basins):
            with pytest.raises(hj.InputError, match=r"declares [\d.]+ GB"):
                attempt(tmp_path / name)


def test_a_packed_file_is_unpacked_only_up_to_the_limit(write, monkeypatch):
    monkeypatch.setattr("hydrojax.data.reading.sources.MAX_FILE_BYTES", 2**20)
    for content in (gzip.compress(b"0" * 2**22), zipped(a=b"0" * 2**22)):
        with pytest.raises(hj.InputError, match="larger than 1 MiB"):
            hj.read(write(content))


@pytest.mark.parametrize(
    "above",
    [
        "# PE: Penman, from radiation and wind\n# T: dry bulb temperature 2 m above ground\n",
        "# P: areal mean, quality checked\n# T: at 2 m height\n# Q: runoff height\n",
        "# P: precipitation, station number 12\n# Missing values in precipitation are filled with 0\n",
        "Station;Number\nAvon;7\n\nFrom date;To date;Height\n1961-01-01;2001-02-28;12.0\n\n".replace(";", ","),
    ],
)
def test_stray_words_above_the_table_change_nothing(write, above):
    table = with_value(TRUE, "flow", 3, 0.0).astype(float)
    assert same(hj.read(write(above + table.set_axis(["P", "PE", "T", "Q (mm)"], axis=1).to_csv())), table)


@pytest.mark.parametrize(
    ("above", "latitude"),
    [
        ("Latitude: 33.5 South", -33.5),
        ("Latitude (deg S): 33.5", -33.5),
        ("Lon/Lat: 10.5 / 47.2", 47.2),
        ("Lat/Lon: 45.25 10.5", 45.25),
        ("Latitude: -45.25 170", -45.25),
        ("Latitude: 45 30 10", None),
    ],
)
def test_the_latitude_and_the_area_above_the_table(write, above, latitude):
    data = hj.read(write(f"{above}\nReservoir surface area: 3.2 km2\nDrainage area: 250 km2\n{TRUE.to_csv()}"))
    assert (data.latitude, data.area_km2) == (latitude, 250)


def test_a_loggers_names_stand_above_two_more_rows(write):
    head = '"TOA5","site","CR1000"\n"TIMESTAMP","RECORD","Rain_Tot"\n"TS","RN","in"\n"","Smp","Tot"\n'
    data = hj.read(write(head + '"2001-01-01 01:00:00",1,1\n"2001-01-01 02:00:00",2,2\n'))
    assert data.precip.tolist() == [25.4, 50.8]


def test_a_dated_row_about_the_station_is_not_the_first_of_the_table(write):
    above = "Period from;Period to;Height\n1913-01-01;2023-01-01;388.0\n\nFrån Datum;Mängd;Kvalitet\n"
    data = hj.read(write(above + "2020-01-13;1.5;G\n2020-01-14;2.5;G\n"), columns={"precip": "Mängd"})
    assert data.precip.tolist() == [1.5, 2.5]
    remark = "2001-01-01,1,2\n# gauge moved on this date, see log, page 2\n2001-01-02,3,2\n"
    assert hj.read(write(remark), columns={"precip": 1}).precip.tolist() == [1, 3]


def test_rows_of_other_basins_quantities_or_years_are_not_taken_in_silence(write):
    spliced = TRUE.assign(NUM=["01034004"] * 30 + ["01089001"] * 29).reset_index()[["NUM", "date", *TRUE]]
    assert same(hj.read(write(spliced.to_csv(index=False)), basin="01034004"), TRUE[:30])
    water_years = "Water Year,Month,Day,rain\n2002,12,31,1\n2002,1,1,2\n"
    for source, options, message in (
        (TRUE.assign(station=111), {"basin": 222}, "No source has the basin 222"),
        (TRUE.assign(PARAM=[1] * 30 + [2] * 29), {}, "--where 'PARAM=1'"),
        (write(water_years), {}, "water years.*--first-date"),
    ):
        with pytest.raises(hj.InputError, match=message):
            hj.read(source, **options)
    counted = hj.read(write(water_years), columns={"date": None}, first_date="2001-12-31", step="1D")
    assert counted.time[1] == pd.Timestamp("2002-01-01")


def test_a_drifting_logger_has_gaps_and_a_running_total_is_doubted():
    time = pd.date_range("2001-01-01 00:10", periods=96, freq="h") + pd.to_timedelta(np.arange(96) % 3 * 7, "s")
    with pytest.raises(hj.InputError, match="missing on 2001-01-02"):
        hj.read(pd.DataFrame({"precip": 1.0}, time.delete(range(26, 45))), step="1D")
    with pytest.warns(hj.HydrojaxWarning, match="running total"):
        hj.read(TRUE[["precip"]].cumsum())


def test_a_state_keeps_its_options_of_reading_unless_the_file_has_another_layout(write):
    table = TRUE.assign(Pcorr=10 * TRUE["precip"], flow=TRUE["flow"].mask(TRUE.index.day == 2, 88.8))
    given = {"columns": {"precip": "Pcorr"}, "scale": {"precip": 0.1}, "missing": [88.8]}
    first, remembered = RememberedReading().read([write(table.to_csv())], given, None)
    with pytest.raises(hj.InputError, match="is missing on 2001-01-05"):
        remembered.read([write(with_value(table, "Pcorr", 4, "").to_csv())], {}, first)
    other = table.drop(columns="Pcorr").rename(columns={"precip": "rain (mm)"})
    with pytest.warns(hj.HydrojaxWarning, match="lacks the column that was named for precip"):
        assert same(remembered.read([write(other.to_csv())], {}, first)[0], first.to_pandas())
