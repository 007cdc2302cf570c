import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hydrojax as hj
from tests.conftest import agrees, cli, record

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"precip": RNG.gamma(1, 5, 45), "pet": RNG.random(45), "temp": RNG.normal(2, 5, 45), "flow": RNG.gamma(1, 1, 45)},
    pd.date_range("2001-01-20", periods=45, name="date", unit="s"),
).round(2)
TABLE.iloc[[3, 44], 3] = np.nan
CLEAN = TABLE.to_csv()


def same(data, table=TABLE):
    pd.testing.assert_frame_equal(data.to_pandas(), table, check_freq=False, rtol=1e-12)
    return True


def test_inspect_agrees_with_every_agency_file(shared):
    folder = shared / "data" / "native"

    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        found = hj.inspect(folder / name)
        assert agrees(found, expected) and set(found["variables"]) == set(expected["variables"]), name
    assert json.loads(cli("inspect", folder / name, "--json").stdout) == found


def test_camels_forcing_and_flow_join_with_their_area_and_latitude(shared):
    data = hj.read(*sorted((shared / "data" / "native").glob("01022500*")))
    assert data.flow.sum() == pytest.approx(162674 * 0.3048**3 * 86.4 / 587.675987)
    np.testing.assert_allclose(data.pet, hj.pet.oudin(data.time, data.temp, 44.82))


HEADERS = [
    ["date", "precip", "pet", "temp", "flow"],
    ["DATE", "Rainfall (mm)", "PET [mm/d]", "Tmean (°C)", "Q (mm/day)"],
    ["Date", "Pluie", "ETP", "Température", "Débit (mm)"],
    ["Datum", "Niederschlag", "Verdunstung", "Lufttemperatur", "Abfluss [mm]"],
    ["Fecha", "Precipitación", "ETo", "Temperatura", "Caudal_mm"],
    ["DatesR", "P", "E", "T", "Qmm"],
]
DATES = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%Y%m%d",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%d/%m/%y",
    "%Y-%m-%dT00:00:00Z",
]


@settings(max_examples=150)
@given(
    header=st.sampled_from(HEADERS),
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    dates=st.sampled_from([*DATES, "split"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    missing=st.sampled_from(["NA", "nan", "-999", "-9999", "#N/A", ""]),
    above=st.sampled_from(["", "River Avon, daily data 2001\n\n", "# Station: 7\n# Exported 2020-01-02\n"]),
    below=st.sampled_from(["", "\n\nSource: the agency, 2020\n", ",,,,\n"]),
    order=st.permutations(range(4)),
    backwards=st.booleans(),
    blank=st.booleans(),
)
def test_every_ordinary_way_of_saving_gives_the_same_record(
    write, header, separator, decimal, dates, encoding, ending, missing, above, below, order, backwards, blank
):
    table = TABLE.set_axis(header[1:], axis=1).iloc[:: -1 if backwards else 1, list(order)]
    if dates == "split":
        table = pd.concat(
            [pd.DataFrame({k: getattr(table.index, k) for k in ("day", "month", "year")}, table.index), table], axis=1
        )
    else:
        table.insert(0, header[0], table.index.strftime(dates))
    lines = table.to_csv(
        sep=separator, decimal=decimal, na_rep=missing or ("NA" if separator == " " else ""), index=False
    ).split("\n")
    lines[10:10] = [""] * blank
    assert same(hj.read(write((above + "\n".join(lines) + below).replace("\n", ending).encode(encoding))))


@settings(max_examples=200)
@given(
    place=st.integers(0, len(CLEAN)),
    cut=st.integers(0, 3),
    junk=st.sampled_from(['"', ",", ";", "\n", "x", "-", ".", "\0", " ", "e9", "#", "\t", "é", ""]),
)
def test_damage_is_refused_or_changes_only_its_own_line(write, place, cut, junk):
    path = write(CLEAN[:place] + junk + CLEAN[place + cut :])
    try:
        hj.inspect(path)
        found = hj.read(path).to_pandas()
    except hj.InputError as error:
        assert "river.csv" in str(error)
        return
    assert len(found) >= len(TABLE) - 1 and found.compare(TABLE.reindex(found.index)[found.columns]).shape[0] <= 1


@given(st.binary(max_size=200) | st.text(alphabet='019-/,.;:\n\t "datePq', max_size=120).map(str.encode))
def test_noise_never_gives_a_traceback(write, content):
    for start in (b"", b"PK\x03\x04", b"\x89HDF", b"CDF\x01", b"date,precip\n2001-01-01,"):
        try:
            assert hj.inspect(write(start + content))["rows"] > 0
        except hj.InputError as error:
            assert "river.csv" in str(error)


def test_workbooks_netcdf_and_objects(write, tmp_path):
    TABLE.to_excel(book := io.BytesIO(), startrow=2)
    dataset = xr.Dataset(
        {"tp": TABLE["precip"] / 1000, "pet": TABLE["pet"], "t2m": TABLE["temp"] + 273.15, "flow": TABLE["flow"]}
    )
    dataset["tp"].attrs["units"], dataset["t2m"].attrs["units"] = "m", "K"
    dataset.expand_dims("station").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    dataset.to_netcdf(tmp_path / "b.nc", engine="scipy")
    for source in (
        write(book.getvalue(), "river.xlsx"),
        tmp_path / "a.nc",
        tmp_path / "b.nc",
        dataset,
        TABLE,
        TABLE.reset_index(),
    ):
        assert same(hj.read(source))
    assert same(hj.Catchment.from_pandas(TABLE)) and same(hj.read(hj.read(TABLE).to_xarray()))


@pytest.mark.parametrize(
    ("unit", "value"),
    [
        ("m³/s", 1),
        ("m3 s-1", 1),
        ("l/s", 1000),
        ("cfs", 35.3146667),
        ("ML/d", 86.4),
        ("mm/h", 1 / 24),
        ("l/s/km2", 1000 / 86.4),
    ],
)
def test_one_mm_a_day_on_86_km2_is_one_cumec(write, unit, value):
    text = f"date;rain;flow\n-;mm;{unit}\n2001-01-01;3;{value}\n2001-01-02;0;{value}\n"
    assert hj.read(write(text), area_km2=86.4).flow == pytest.approx([1, 1])
    assert hj.read(write("Catchment area (km²): 86.4\n" + text)).to_xarray()["flow"].attrs["units"] == "mm per step"
    if unit not in ("mm/h", "l/s/km2"):
        with pytest.raises(hj.InputError, match="--area"):
            hj.read(write(text))


@pytest.mark.parametrize(
    ("code", "above"),
    [("-999", ""), ("-99.9", ""), ("9999", ""), ("-1", "# Missing values are coded as -1\n"), ("1e36", "")],
)
def test_a_code_never_becomes_a_flow(write, code, above):
    data = hj.read(write(above + TABLE.to_csv(na_rep=code)))
    assert same(data) and any("taken as missing (2 values)" in note for note in data.notes)


def test_a_count_in_the_header_is_not_a_code(write):
    assert hj.read(write("# Missing days: 2\ndate,precip\n2001-01-01,2\n2001-01-02,0\n")).precip[0] == 2


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        ("date,precip\n03/04/2001,1\n04/04/2001,1\n", "--dayfirst", {"dayfirst": True}),
        (
            "date,precip,Q\n2001-01-01,1,50\n2001-01-02,1,60\n",
            "--unit flow=",
            {"units": {"flow": "l/s"}, "area_km2": 5},
        ),
        ("date,precip,flow (gpm)\n2001-01-01,1,5\n2001-01-02,1,6\n", "unit 'gpm'", {"columns": {"flow": None}}),
        (
            "date,precip,q (mm),flow (mm)\n2001-01-01,1,1,2\n2001-01-02,1,2,1\n",
            "disagree.*--column flow=",
            {"columns": {"flow": "q (mm)"}},
        ),
        ('date,precip,pet\n2001-01-01,"1,234",0.5\n2001-01-02,1,0.5\n', "--decimal", {"decimal": "."}),
        ("date,wet\n2001-01-01,1\n2001-01-02,1\n", "--column precip=NAME.*'wet'", {"columns": {"precip": "wet"}}),
        ("2001-01-01,1,2\n2001-01-02,1,2\n", "no header", {"columns": {"precip": 2}}),
        (
            "date,precip\n2001-01-01,1\n2001-01-02,1\n2001-01-03,\n",
            r"line 4: precipitation \(precip\) is missing on 2001-01-03",
            {"end": "2001-01-02"},
        ),
        (
            "date,precip\n2001-01-01,1\n2001-01-02,1\n2001-01-04,1\n",
            "no row before line 4.*2001-01-03",
            {"end": "2001-01-02"},
        ),
        ("date,precip\n2001-01-01,-2\n2001-01-02,1\n2001-01-03,1\n", "line 2.*negative", {"start": "2001-01-02"}),
        ("date,precip,flow\n2001-01-01,1,-1\n2001-01-02,1,1\n", "--missing", {"missing": -1}),
        ("date,precip\n2001-01-01,1\n2001-01-01 07:00,1\n2001-01-02 01:00,1\n", "irregular.*--step", {"step": "1D"}),
        ("date,precip\n2001-01-01,1\n2001-01-01,2\n", "line 3.*also at 2", None),
        ("date,precip\n2001-02-28,1\n2001-02-30,2\n", "line 3.*not a date", None),
        ("date,precip,pet\n2001-01-01,1,5,0,5\n2001-01-02,1,5,0,5\n", "more fields", None),
        ("date precip pet flow\n2001-01-01 1 2 3\n2001-01-02 1 3\n2001-01-03 1 2 3\n", "line 3 has 3 fields", None),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_remedy(write, text, message, remedy):
    with pytest.raises(hj.InputError, match=message):
        hj.read(write(text))
    assert remedy is None or len(hj.read(write(text), **remedy)) == 2


def test_the_implausible_gets_a_warning(river):
    table = river.to_pandas()
    for changed, message in (
        (table.assign(pet=15.3), "PET of 5,588 mm a year"),
        (table.assign(flow=table["flow"] * 20), "times the precipitation"),
    ):
        with pytest.warns(hj.HydrojaxWarning, match=message):
            assert message in hj.read(changed).warnings[0]


def test_files_join_and_finer_records_aggregate(write):
    hours = pd.date_range("2001-01-19 23:00", "2001-03-05 23:00", freq="1h")
    fine = (TABLE[["precip", "pet", "temp"]] / [24, 24, 1]).reindex(hours.normalize()).fillna(0).set_axis(hours)
    flow = write(TABLE[["flow"]].dropna().rename(columns={"flow": "flow (mm)"}).to_csv(), "flow.csv")
    assert same(hj.read(write(fine.to_csv()), flow, step="1D"))
    assert same(hj.read(TABLE[20:], TABLE[:25]))
    readings = (
        "time,Q (m3/s)\n2001-01-01 00:00,0\n2001-01-01 06:00,4\n2001-01-02 00:00,0\n2001-01-02 01:00,2\n2001-01-03 "
        "00:00,2\n"
    )
    assert hj.read_flow(write(readings), step="1D", area_km2=86.4).to_numpy() == pytest.approx([2, 47 / 24])


def test_a_gauge_that_opens_twenty_years_into_the_file_is_found(write):
    days = pd.date_range("1980", "2001", name="date")
    table = pd.DataFrame(np.random.default_rng(0).gamma(1, [3, 2, 1], (len(days), 3)), days, ["precip", "pet", "flow"])
    table.loc[:"1999", "flow"] = np.nan
    np.testing.assert_allclose(hj.read(write(table.to_csv())).flow, table.flow)


@pytest.mark.parametrize("read", [hj.read, hj.read_flow])
def test_a_warning_comes_once_and_points_at_the_users_line(read):
    table = TABLE.rename(columns={"flow": "flow (m3/s)"})
    with pytest.warns(hj.HydrojaxWarning, match="says m3/s, but is read as") as caught:
        read(table, units={"flow": "mm"})
    assert [warning.filename for warning in caught] == [__file__]


def test_summer_time_does_not_break_the_step(write):
    for step in ("1h", "1D"):
        table = pd.DataFrame({"precip": 1.0}, pd.date_range("2001-03-24", periods=60, freq=step, tz="Europe/Paris"))
        for source in (table, write(table.to_csv())):
            assert len(data := hj.read(source)) == 60 and data.time[0] == pd.Timestamp("2001-03-24")


def test_flow_alone_is_inspected_in_its_own_unit(write):
    found = hj.inspect(
        write("# Unit of measure: m³/s\nYYYY-MM-DD;hh:mm;Value\n2001-01-01;--:--;2.5\n2001-01-02;--:--;-999.0\n")
    )
    assert (
        found["variables"] == {"flow": {"column": "Value", "unit": "m3/s", "missing": 1, "sum": 2.5}}
        and found["area_km2"] is None
    )


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**31)
    with pytest.raises(hj.InputError, match="larger than 1,024 MiB"):
        hj.read(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: record([1, np.nan]), "missing on 2001-01-02"),
        (lambda: record([1, 1], temp=[280, 281]), "°C"),
        (lambda: record([1, 1], pet=[1]), "one value for each"),
        (lambda: hj.Catchment(["2001-01-01", "2001-01-02", "2001-01-04"], [1, 1, 1]), "2001-01-04 follows 2001-01-02"),
        (lambda: hj.Catchment([1, 2], [1, 1]), "does not hold dates"),
    ],
)
def test_a_catchment_is_checked_when_built(attempt, message):
    with pytest.raises(hj.InputError, match=message):
        attempt()
