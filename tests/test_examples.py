"""Each script of examples/ as a process; those of the papers in their quick mode."""

import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
pytestmark = pytest.mark.slow


def run(script, *arguments):
    done = subprocess.run([sys.executable, EXAMPLES / f"{script}.py", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "script", ["schaefli_kavetski_2017", "thiemann_2001", "montanari_toth_2007", "fenicia_2018", "schaefli_zehe_2009"]
)
def test_a_paper(script, shared, tmp_path):
    assert "paper" in run(script, shared / "data" / "catchments", "--quick", "--out", tmp_path)
    assert list(tmp_path.glob("*.png"))


@pytest.mark.exhaustive
def test_ranks_of_the_true_parameters_are_uniform(tmp_path):
    assert "p-values" in run("simulation_based_calibration", tmp_path, "--quick", "--out", tmp_path)


@pytest.mark.parametrize(("script", "printed"), [("own_model", "band holds"), ("numpyro_model", "kq_1 = 0.")])
def test_a_way_to_extend(script, printed):
    assert printed in run(script)
