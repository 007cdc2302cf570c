"""hydrojax as a guest: it keeps to its limits, leaves the environment alone, and spares its inputs."""

import errno
import os
import stat
import sys
from unittest import mock

import pytest

import hydrojax as hj
from hydrojax import files, machine
from hydrojax.engine import startup
from hydrojax.workflows import operation
from tests.conftest import cli, python

HYMOD = [word for pair in ("cmax=300", "bexp=1", "alpha=0.5", "ks=0.02", "kq=0.4") for word in ("--param", pair)]


@pytest.mark.parametrize("imports", ["import hydrojax, jax", "import jax, hydrojax"])
def test_xla_gets_its_flags_and_a_child_process_does_not(imports):
    code = f"""import os; before = dict(os.environ); {imports}; jax.devices()
from jaxlib.xla_client import CompileOptions
print(b"small_while_loop" in CompileOptions().SerializeAsString(), os.environ["XLA_FLAGS"] == before["XLA_FLAGS"])
print([name for name in os.environ.keys() - before.keys() if name.startswith(("JAX", "XLA"))])"""
    assert python(code, XLA_FLAGS="--xla_cpu_enable_fast_math=false").split() == ["True", "True", "[]"]


def test_single_precision_that_is_chosen_after_the_import_stays():
    code = "import hydrojax as hj, jax; jax.config.update('jax_enable_x64', False); hj.Problem"
    assert python(f"{code}; print(jax.numpy.ones(1).dtype)").strip() == "float32"


@pytest.mark.parametrize(
    ("chosen", "expected"), [({}, "1"), ({"OPENBLAS_NUM_THREADS": "3"}, "3"), ({"OMP_NUM_THREADS": "3"}, None)]
)
def test_a_command_takes_one_thread_for_matrices_unless_the_user_has_chosen(chosen, expected):
    with mock.patch.dict(os.environ, chosen, clear=True):
        startup.use_one_blas_thread()
        assert os.environ.get("OPENBLAS_NUM_THREADS") == expected


def test_an_unknown_jaxlib_is_warned_of(monkeypatch):
    monkeypatch.setattr(startup, "_NEWEST_KNOWN", (0, 1))
    monkeypatch.setattr(startup, "flags_in_use", "")
    with pytest.warns(hj.HydrojaxWarning, match="newer than hydrojax knows"):
        startup._give_xla_its_flags("")


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        (
            "0::/slurm/job_7/step_0",
            {"slurm/job_7/cpu.max": "150000 100000", "slurm/job_7/memory.max": "{}", "cpu.max": "max 100000"},
        ),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job/step",
            {
                "cpu/job/cpu.cfs_quota_us": "200000",
                "cpu/job/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "{}",
            },
        ),
    ],
)
def test_the_limits_of_a_job_or_a_container_hold(tmp_path, monkeypatch, membership, limits):
    import psutil

    for name, text in (limits | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.format(psutil.Process().memory_info().rss + 10**8))
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.usable_cores() == 2 and machine.available_memory() == pytest.approx(10**8, rel=0.2)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_limit_on_the_address_space_holds():
    code = """import resource; from hydrojax.machine import available_memory
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)); print(available_memory())"""
    assert 0 < int(python(code)) < 10**9


def test_the_folder_is_flushed_after_the_rename(tmp_path):
    flushed = []
    with mock.patch(
        "os.fsync", lambda x: flushed.append((stat.S_ISDIR(os.fstat(x).st_mode), (tmp_path / "a").exists()))
    ):
        files.write_file(tmp_path / "a", "text")
    assert flushed == [(False, False), (True, True)]


@pytest.mark.parametrize(("code", "advice"), [(errno.EACCES, "Close it"), (errno.ENOSPC, "Free some space")])
def test_the_advice_suits_the_failure(tmp_path, code, advice):
    (tmp_path / "a").write_text("old")
    with (
        mock.patch("os.replace", side_effect=OSError(code, os.strerror(code))),
        pytest.raises(hj.InputError, match=advice),
    ):
        files.write_file(tmp_path / "a", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no flock")
def test_no_lock_is_taken_that_would_outlive_a_kill(tmp_path):
    no_locks = mock.patch("fcntl.flock", side_effect=OSError(errno.ENOSYS, "not implemented"))
    with no_locks, pytest.raises(hj.InputError, match="local disk"), operation._locked(tmp_path / "state.nc"):
        pass


@pytest.mark.slow
def test_no_command_writes_over_its_input(river_csv, tmp_path):
    (tmp_path / "d").mkdir()
    inputs = {"r.csv": river_csv.read_text(), "d/flows.csv": river_csv.read_text(), "d/table.csv": "file\n../r.csv\n"}
    inputs["run.toml"] = 'files = ["d/flows.csv"]\nmodel = "hymod"\n'
    for name, text in inputs.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "link.csv").symlink_to("r.csv")
    for words in (
        ("simulate", "r.csv", "--model", "hymod", *HYMOD, "--out", "link.csv"),
        ("calibrate", "--config", "run.toml", "--out", "d"),
        ("batch", "d/table.csv", "--out", "d"),
        ("forecast", "r.csv", "--model", "hymod", "--state", "state.nc", "--out", "r.csv"),
    ):
        assert "is an input" in cli(*words, "--force", status=2, cwd=tmp_path).stderr
    assert {name: (tmp_path / name).read_text() for name in inputs} == inputs


def test_an_option_with_one_value_is_refused_twice(river_csv):
    for words in (("--area", 5, "--area-km2", 6), ("--dayfirst", "--monthfirst")):
        assert "given 2 times" in cli("inspect", river_csv, *words, status=2).stderr
