"""The manual's code runs, its links lead somewhere, and the package is laid out as it says."""

import ast
import re
import shlex
from pathlib import Path

import pytest

from tests.conftest import cli

ROOT = Path(__file__).parents[1]
LAYERS = [
    re.findall(r"`(\w+)`", row)
    for row in re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.M)
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("README.md", "report.html"),
        ("docs/tutorial.md", "forecast.html"),
        ("docs/extending.md", "tank.nc"),
        ("docs/models.md", ""),
        ("docs/forecasting.md", "state.nc"),
        ("docs/ungauged.md", "region.nc"),
    ],
)
def test_the_code_of_a_page_runs(page, made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```(python|sh)\n(.*?)```", (ROOT / page).read_text(), re.S), {"__name__": "page"}
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        for line in code.splitlines():
            if language == "sh" and line.startswith("hydrojax "):
                cli(*shlex.split(line, comments=True)[1:])
    assert "hj" in names and (tmp_path / made).exists()


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def imports(node):
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom) and child.module.startswith("hydrojax."):
            yield child.module.split(".")[1]
        elif not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from imports(child)


def test_imports_run_one_way():
    depth = {name: k for k, names in enumerate(LAYERS) for name in names}
    for path in ROOT.glob("hydrojax/**/*.py"):
        own = path.relative_to(ROOT / "hydrojax").with_suffix("").parts[0]
        upward = {name for name in imports(ast.parse(path.read_text())) if depth.get(name, 99) < depth.get(own, -1)}
        assert not upward, f"{path} imports {upward}"
