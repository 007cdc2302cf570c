import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import hypothesis
import numpy as np
import pandas as pd
import pytest

import hydrojax as hj
from hydrojax.engine.cache import keep_compilations
from hydrojax.engine.startup import collect_garbage_seldom

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
FORECAST_OPTIONS = {"particles": 128, "warmup": 30}

# Shrinking a failure can take many minutes.
_PHASES = [hypothesis.Phase.explicit, hypothesis.Phase.generate]
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, phases=_PHASES)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config):
    """Workers and the commands that they start share one cache of compiled programs, and not the user's."""
    if "HYDROJAX_CACHE" not in os.environ:
        cache = tempfile.TemporaryDirectory()
        config.add_cleanup(cache.cleanup)
        os.environ["HYDROJAX_CACHE"] = cache.name
    keep_compilations()
    collect_garbage_seldom()


def sampled_cases(cases, always, others="exhaustive"):
    """Parameters of a test, of which all but those in `always` get the mark `others`."""
    return [case if case in always else pytest.param(case, marks=getattr(pytest.mark, others)) for case in cases]


def need(present, reason):
    """Skip on a user's machine, but never in CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    need(SHARED.is_dir(), "the folder of reference numbers and real data, ../shared, is absent")
    return SHARED


@pytest.fixture(scope="session")
def catchment(shared):
    return lambda name: hj.read(shared / "data" / "catchments" / f"{name}.csv")


@pytest.fixture(scope="session")
def reference(shared):
    """The reference values by name, with the series `obs` and `sim`."""
    folder = shared / "reference" / "methods"
    series = pd.read_csv(folder / "series.csv")
    return json.loads((folder / "values.json").read_text()), series["obs"].to_numpy(), series["sim"].to_numpy()


@pytest.fixture(scope="session")
def river():
    return hj.datasets.synthetic(years=3)


@pytest.fixture(scope="session")
def river_csv(river, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "river.csv"
    river.to_pandas().to_csv(path)
    return path


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    """A function that puts text or bytes in a file, and gives its path."""
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="river.csv"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return write


@pytest.fixture(scope="session")
def sampled(river):
    """A posterior of HYMOD under the river's own error model, with one parameter fixed."""
    return hj.calibrate(hj.Problem("hymod", river, "btl", fixed={"bexp": 0.5}))


@pytest.fixture(scope="session")
def gauged(river):
    """A short record with gaps, whose last flow is observed."""
    data = river.isel(0, 330)
    return data.replace(flow=np.append(with_gaps(data.flow[:329], 0.1), 1.0))


@pytest.fixture(scope="session")
def whole(gauged):
    """The default forecast that has had all of that record at once."""
    return hj.forecast("hymod", gauged, **FORECAST_OPTIONS)


def command(*arguments):
    return [sys.executable, "-m", "hydrojax", *map(str, arguments)]


def cli(*arguments, status=0, **options):
    """Run the command line as a real process."""
    done = subprocess.run(command(*arguments), capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment, cwd=ROOT
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def record(precip, pet=None, temp=None, flow=None, step="1D", **more):
    time = pd.date_range("2001-01-01", periods=len(precip), freq=step)
    return hj.Catchment(time, precip, pet, temp, flow, **more)


def with_gaps(flow, share=0.1, seed=0):
    return np.where(np.random.default_rng(seed).random(len(flow)) < share, np.nan, flow)


def agrees(found, expected):
    """Whether what `inspect` found has all that an entry of an expected.json states."""
    if isinstance(expected, dict):
        keys = expected.keys() - {"note", "format", "source"}
        return all(agrees(found[key], expected[key]) for key in keys)
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(agrees, found, expected))
    return found == (pytest.approx(expected, rel=1e-7) if isinstance(expected, float) else expected)


def options_named_in(message, *names):
    """These options of `read`, with the first values that a refusal offers for them."""

    def table(flag, convert=str):
        pairs = re.findall(rf"--{flag} (?:'(\w+)=([^']+)'|(\w+)=(?!none)([-\w./]*\w))", message)
        return {a or c: convert(b or d) for a, b, c, d in reversed(pairs)}

    readers = {
        "units": lambda: table("unit"),
        "scale": lambda: table("scale", float),
        "columns": lambda: table("column", lambda text: text.split(" + ")),
        "where": lambda: table("where"),
        "fill": lambda: re.search(r"--fill (\d+)", message)[1],
        "basin": lambda: re.search(r"\(basin=\): (\w+)", message)[1],
    }
    return {name: readers[name]() for name in names}
