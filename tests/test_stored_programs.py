"""Compiled programs that outlast their process, and the helpers that draw a command's figures."""

import json
import os
import subprocess
import sys

import jax
import numpyro.distributions as dist
import psutil
import pytest
from scipy import stats

from hydrojax.engine import compiled
from tests import toys
from tests.conftest import ROOT, python

# It prints the values, and how many programs it had to trace. The second program calls LAPACK.
JOB = """
import json, jax, numpy as np, hydrojax as hj
from hydrojax.engine.cache import keep_compilations
from hydrojax.engine.members import run_one
keep_compilations()
problem, traced = hj.Problem("two_reservoirs", hj.datasets.synthetic(2), "nse"), []
sets = problem.sample_prior(40)
jax.monitoring.register_event_duration_secs_listener(lambda event, _, **about: traced.append(about.get("fun_name", "")))
values = [*problem.evaluate(sets), *run_one(jax.scipy.linalg.solve, np.diag([2.0, 4.0]), np.ones(2)).tolist()]
print(json.dumps([values, len({name for name in traced if name.startswith("stored_")})]))
"""


@pytest.mark.slow
def test_a_second_process_traces_nothing_and_damage_only_costs_a_compilation(tmp_path):
    def run():
        return json.loads(python(JOB, HYDROJAX_CACHE=str(tmp_path)))

    values, traced = run()
    assert values[-2:] == [0.5, 0.25] and traced == 2
    assert run() == [values, 0]
    for entry in tmp_path.rglob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run() == [values, 2]


def test_a_program_with_a_users_code_is_not_stored():
    """Its name would stay the same when the user edits the code."""
    assert compiled._name_of((compiled.Compiled, 1)) not in (None, compiled._name_of((compiled.Compiled, 2)))
    assert compiled._name_of((toys.Scaled(), 1)) is None
    assert compiled._name_of((toys.posterior_on_grid, 1)) is None


WITH_PRIORS = """
import json, numpy as np, hydrojax as hj, numpyro.distributions as dist
from hydrojax.engine.cache import keep_compilations
from hydrojax.engine.members import run_one
from hydrojax.priors.distributions import plain_prior
keep_compilations()
prior = dist.Gamma(np.float64(9), np.float64(2))
density = float(run_one(dist.Gamma.log_prob, prior, np.float64(7)))
print(json.dumps([prior.gather_pytree_data_fields()[0], density, plain_prior(dist.Gumbel(3, 1))["numbers"]]))
"""


@pytest.mark.slow
def test_a_prior_is_the_same_in_processes_that_order_its_arguments_differently(tmp_path):
    """NumPyro's order follows Python's hashes of the names."""
    first_arguments = set()
    for seed in range(20):
        output = python(WITH_PRIORS, HYDROJAX_CACHE=str(tmp_path), PYTHONHASHSEED=str(seed))
        first_argument, density, numbers = json.loads(output)
        assert density == pytest.approx(stats.gamma(9, scale=1 / 2).logpdf(7))
        assert numbers == [3, 1]
        first_arguments.add(first_argument)
        if len(first_arguments) == 2:
            break
    assert first_arguments == {"concentration", "rate"}


def test_a_program_with_a_numpyro_prior_is_not_stored():
    assert compiled._name_of(jax.tree.structure({"a": 1.0})) is not None
    assert compiled._name_of(jax.tree.structure({"a": dist.Normal(10.0, 2.0)})) is None


needs_helpers = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="helpers need Linux and a second core"
)
PAINTING = """
import multiprocessing, os, sys
from functools import partial
import numpy as np
from hydrojax.report import canvas, painters
from hydrojax.report.figures import flows

def image():
    return canvas.picture(partial(flows.pqq, {"river": np.linspace(0, 1, 50) ** 2}), "", "").source

with painters.helping():
    by_a_helper = image()
    assert "matplotlib" not in sys.modules and "jax" not in sys.modules
    for helper in multiprocessing.active_children():
        helper.kill()
    assert image() == by_a_helper and "matplotlib" in sys.modules
print(by_a_helper[:22])
"""


@needs_helpers
def test_a_helper_draws_the_same_image_and_its_death_loses_nothing():
    assert python(PAINTING).strip() == "data:image/png;base64,"


def test_a_python_without_locks_does_the_helpers_jobs_itself():
    code = """import _multiprocessing, os
del _multiprocessing.SemLock
from hydrojax.report import painters
with painters.helping():
    print(painters.submit(os.getpid)() == os.getpid())"""
    assert python(code).strip() == "True"


@needs_helpers
def test_helpers_end_with_a_killed_command():
    code = "from hydrojax.report import painters\nwith painters.helping():\n    print(flush=True)\n    input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT) as run:
        run.stdout.readline()
        assert psutil.Process(run.pid).children()
        run.kill()
        assert run.communicate(timeout=120)[0] == b""  # A helper that lived on would hold the pipe open.
