"""One self-contained HTML page of a verdict, tables and pictures. All text in it is escaped."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from hydrojax._version import __version__
from hydrojax.data.catchment import Catchment
from hydrojax.data.internal import filled_steps
from hydrojax.data.times import show_step, show_time, step_in_words
from hydrojax.report import words, zoom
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
    """A whole page.

    Attributes:
        grade: "good", "doubtful" or "bad". It colours the `verdict`, the `finding` and the `warnings`.
        about: what the page is about, which stands before the `blocks`.
        facts: the settings, which stand after them.
    """

    title: str
    subtitle: str
    grade: str
    verdict: str
    warnings: Sequence[str] = ()
    blocks: Sequence[Table | Picture | Messages] = ()
    facts: dict[str, Any] = field(default_factory=dict)
    finding: str = ""
    about: Mapping[str, str] = field(default_factory=dict)

    def html(self) -> str:
        source = resources.files("hydrojax.report").joinpath("page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
        template = environment.from_string(source)
        pictures = [block for block in self.blocks if isinstance(block, Picture)]
        scripts = zoom.scripts() if any(picture.zoomable for picture in pictures) else []
        for picture in pictures:
            picture.image()  # The template would take some errors of drawing for a missing picture.
        return template.render(page=self, scripts=scripts, version=__version__)


def about_the_catchment(area_km2: float | None, files: Sequence[str]) -> dict[str, str]:
    """The first facts of a page."""
    return {"Area": f"{area_km2:,.6g} km²" if area_km2 else "not given", "Files": ", ".join(files)}


def about_the_record(data: Catchment) -> dict[str, str]:
    """Those of `about_the_catchment`, and what the record holds."""
    record = (
        f"{show_time(data.time[0])} to {show_time(data.time[-1])}, in steps of {step_in_words(show_step(data.step))}"
    )
    if data.flow is not None and (missing := np.isnan(data.flow).sum()):
        record += f"; no flow on {missing:,} steps"
    if data.filled:
        record += f"; forcing filled in on {filled_steps(data).sum():,} steps"
    return about_the_catchment(data.area_km2, data.files) | {"Record": record}


def show_options(spec: dict[str, Any], in_words: Callable[[str], str] = str) -> str:
    """A component with its options. `in_words` gives the plain form of its name."""

    def short(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.6g}"
        text = show_options(value, words.model) if isinstance(value, dict) and "name" in value else str(value)
        return text if len(text) <= 120 else text[:117] + "..."

    options = ", ".join(
        f"{k.replace('_', ' ')} {short(v)}" for k, v in spec.get("options", {}).items() if v not in (None, [])
    )
    return in_words(spec["name"]) + (f" ({options})" if options else "")
