"""One self-contained HTML page of a verdict, tables and pictures. All text in it is escaped."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from hydrojax._version import __version__
from hydrojax.report.canvas import Picture
from hydrojax.results.tables import show_number


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""

    @classmethod
    def of(cls, title: str, frame: pd.DataFrame, caption: str = "") -> "Table":
        rows = [[show_number(cell) for cell in row] for row in frame.itertuples(index=False)]
        return cls(title, [str(name) for name in frame.columns], rows, caption)


class Messages(NamedTuple):
    """Sentences by the run that they are about. Unlike a table, they fit a phone."""

    title: str
    messages: dict[str, list[str]]


@dataclass(frozen=True)
class Page:
    """`grade` is "good", "doubtful" or "bad", and colours the verdict."""

    title: str
    subtitle: str
    grade: str
    verdict: str
    warnings: Sequence[str] = ()
    blocks: Sequence[Table | Picture | Messages] = ()
    facts: dict[str, Any] = field(default_factory=dict)

    def html(self) -> str:
        source = resources.files("hydrojax.report").joinpath("page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
        template = environment.from_string(source)
        for block in self.blocks:
            if isinstance(block, Picture):
                block.image()  # The template would take some errors of drawing for a missing picture.
        return template.render(page=self, version=__version__)


def show_options(spec: dict[str, Any]) -> str:
    def short(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.6g}"
        text = show_options(value) if isinstance(value, dict) and "name" in value else str(value)
        return text if len(text) <= 120 else text[:117] + "..."

    options = ", ".join(f"{k} = {short(v)}" for k, v in spec.get("options", {}).items() if v is not None)
    return f"{spec['name']} ({options})" if options else spec["name"]
