"""Runs that a release stopped part-way go on to the answer that it would have given."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import hydrojax as hj
from hydrojax.methods.checkpoint import Checkpoint
from hydrojax.methods.migration import version_1_of
from tests.conftest import ROOT
from tests.formats.stopped import RUNS, run_of
from tests.test_methods import interrupted

FOLDER = ROOT / "tests/formats/stopped_v1"
ABC = ("sabc", "smc_abc")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in RUNS if name not in ABC])
def test_a_checkpoint_of_version_1_goes_on(name, tmp_path):
    expected = EXPECTED[name]
    result = hj.calibrate(*run_of(name), checkpoint=shutil.copy(FOLDER / f"{name}.nc", tmp_path))
    assert result.best_value == pytest.approx(expected["best_value"], abs=0.05)
    if result.posterior is not None:
        assert float(result.posterior["k1"].mean()) == pytest.approx(expected["mean"], abs=0.5 * expected["sd"])
        assert float(result.posterior["k1"].std()) == pytest.approx(expected["sd"], rel=0.35)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*defaults were different")
@pytest.mark.parametrize("name", ABC)
def test_abc_goes_on_from_the_particles_of_version_1(name, tmp_path, monkeypatch):
    """These runs are far too short to agree with an unbroken one."""
    path = shutil.copy(FOLDER / f"{name}.nc", tmp_path)
    before = xr.load_dataset(path, group="state", engine="h5netcdf")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupted(patch, 0)
        hj.calibrate(*run_of(name), checkpoint=path)
    after = xr.load_dataset(path, group="state", engine="h5netcdf")
    assert 0 < after["sample.tally.simulations"] - before["tally.simulations"] <= 4 * 256
    assert np.isin(after["sample.z"], before["z"]).mean() > 0.4
    result = hj.calibrate(*run_of(name), checkpoint=path)
    assert result.sample_stats["criterion"].median() < np.median(before["distances"].values.max(axis=1))


def test_a_run_that_was_begun_by_the_former_default_goes_on_with_it(tmp_path):
    problem, former = run_of("sabc")
    today = hj.methods.SMCABC(former.particles, max_evaluations=former.max_evaluations)
    with pytest.warns(hj.HydrojaxWarning, match="goes on with those, by sabc"):
        result = hj.calibrate(problem, today, checkpoint=shutil.copy(FOLDER / "sabc.nc", tmp_path))
    assert result.settings["method"]["name"] == "sabc"


def test_version_1_may_hold_the_numbers_of_a_prior_in_any_order(tmp_path, monkeypatch):
    def checkpoint(numbers):
        priors = {"a": [0.0, 1.0], "b": {"distribution": "Gumbel", "numbers": numbers}}
        upgrade = version_1_of(hj.methods.DE(), priors)
        return Checkpoint(tmp_path / "old.nc", {"method": upgrade.method_spec, "priors": priors}, upgrade)

    with monkeypatch.context() as patch:
        patch.setattr("hydrojax.methods.checkpoint.FORMAT_VERSION", 1)
        checkpoint([1.0, 3.0]).save({"x": np.zeros(2)}, steps=5)
    assert checkpoint([3.0, 1.0]).load().steps == 5
    with pytest.raises(hj.InputError, match="the priors changed"):
        checkpoint([3.0, 2.0]).load()
