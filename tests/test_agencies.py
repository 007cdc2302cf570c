"""Public files of agencies and climate models, against values that were worked out without our reader."""

import json

import numpy as np
import pandas as pd
import pytest

import hydrojax as hj
from tests.conftest import agrees, cli, options_named_in

# What `read` should ask of each file, if anything.
QUESTIONS = {
    "Salmon-River-Near-Prince-George_meteo_daily.nc": "--area",
    "03287500_uv.txt": "--area",
    "vazoes_C_37340000.csv": "--area",
    "daymet_demo_data.csv": "--fill 1",
    "Bacup-rainfall-15min-Qualified.csv": "--fill 3",
    "test_caravan_file.nc": "--basin.*camels_01022500",
}
ANSWERS = {"--area": {"area_km2": 86.4}, "--basin": {"basin": "camels_01022500"}}
MM = {"mm": 1, "0.1mm": 0.1, "m": 1000, "in": 25.4, "kg m-2 s-1": 86400}


@pytest.fixture(scope="module")
def files(shared):
    folder = shared / "data" / "agencies"
    return {folder / name: expected for name, expected in json.loads((folder / "expected.json").read_text()).items()}


def test_inspect_gives_the_expected_values(files):
    assert len(files) == 11
    for path, expected in files.items():
        found = hj.inspect(path, **ANSWERS["--basin"] if "caravan" in path.name else {})
        assert agrees(found, expected) and set(found["variables"]) == set(expected["variables"]), path.name


@pytest.mark.filterwarnings("ignore:PET of 5,107 mm")
def test_each_is_read_unaided_or_with_the_option_that_the_first_message_names(files):
    for path, expected in files.items():
        variables, options = expected["variables"], {}
        read = hj.read if "precip" in variables else hj.read_flow
        if question := QUESTIONS.get(path.name):
            with pytest.raises(hj.InputError, match=question) as refusal:
                read(path)
            options = ANSWERS.get(question[:7].rstrip(".")) or options_named_in(str(refusal.value), "fill")
        found = read(path, **options)
        table = found.to_frame() if read is hj.read_flow else found.to_pandas()
        assert table.index[0] == pd.Timestamp(expected["first"]) and table.index[-1] == pd.Timestamp(expected["last"])
        for name in variables.keys() & {"precip", "pet"}:
            in_mm = abs(variables[name]["sum"]) * MM[variables[name]["unit"].split("/")[0]]
            assert table[name].sum() == pytest.approx(in_mm, rel=1e-4), path.name
        if variables.get("flow", {}).get("unit") == "m3/s":
            assert np.nansum(table["flow"]) == pytest.approx(variables["flow"]["sum"])


def test_the_command_says_what_it_passed_over_and_what_it_lacks(files):
    text = cli("inspect", next(path for path in files if path.name == "etmgeg_260.txt")).stdout
    assert "'Q' (the file describes it as something else)" in text and "Not found: flow" in text
