"""One self-contained HTML page of a verdict, tables and pictures. All text in it is escaped."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Literal, NamedTuple, TypeAlias

import jinja2
import numpy as np
import pandas as pd

from hydrojax._version import __version__
from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.internal import filled_steps
from hydrojax.data.times import show_step, show_time, step_in_words
from hydrojax.report import words, zoom
from hydrojax.report.canvas import Picture
from hydrojax.results.tables import show_number

# The text of an option is cut to so many characters.
_LONGEST_OPTION = 120


class Table(NamedTuple):
    """A table on a page, with its `title` above and any `caption` below. The `header` and the `rows` hold text."""

    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""

    @classmethod
    def of(cls, title: str, frame: pd.DataFrame, caption: str = "") -> "Table":
        """Make the table of the columns of a data frame, with its numbers rounded. Its index is left out."""
        header = [str(name) for name in frame.columns]
        rows = [[show_number(cell) for cell in row] for row in frame.itertuples(index=False)]
        return cls(title, header, rows, caption)


class Messages(NamedTuple):
    """Lists of sentences on a page. Unlike a table, they fit the screen of a phone.

    Attributes:
        title: the heading above them all.
        messages: the sentences, by the name of the run that they are about. An empty name gets no heading.
    """

    title: str
    messages: dict[str, list[str]]


# One section of a page.
Block: TypeAlias = Table | Picture | Messages
Grade: TypeAlias = Literal["good", "doubtful", "bad"]


class PageVerdict(NamedTuple):
    """The `sentence` that a page opens with, and the `grade` that colours it, the finding and the warnings."""

    grade: Grade
    sentence: str


NO_FAULT = PageVerdict("good", "None of the checks found a fault.")


def verdict_on(subject: str, warnings: Sequence[str]) -> PageVerdict:
    """Send the reader to the warnings about a `subject` such as "the forecast", or say that there is no fault."""
    if warnings:
        return PageVerdict("doubtful", f"Read these warnings before relying on {subject}.")
    return NO_FAULT


@dataclass(frozen=True, kw_only=True)
class Page:
    """All that a page shows, from top to bottom.

    Attributes:
        title: the main heading, which is usually the name of the river.
        subtitle: a line that says what was done.
        verdict: whether the result can be relied on.
        finding: the main result, in a sentence or two.
        warnings: the reasons for doubt.
        about: facts about the record, by their headings. An empty one is left out.
        blocks: the tables, pictures and messages. None stands for one that has nothing to show, and is left out.
        facts: the settings, by their headings. An empty one is left out.
    """

    title: str
    subtitle: str
    verdict: PageVerdict
    finding: str = ""
    warnings: Sequence[str] = ()
    about: Mapping[str, str] = field(default_factory=dict)
    blocks: Sequence[Block | None] = ()
    facts: Mapping[str, Json] = field(default_factory=dict)

    def html(self) -> str:
        """Fill in the template, once all the pictures have been drawn."""
        source = resources.files("hydrojax.report").joinpath("page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
        template = environment.from_string(source)
        blocks = [block for block in self.blocks if block is not None]
        pictures = [block for block in blocks if isinstance(block, Picture)]
        scripts = zoom.scripts() if any(picture.zoomable for picture in pictures) else []
        for picture in pictures:
            picture.image()  # If the template drew them, it would take some errors of drawing for a missing picture.
        return template.render(page=self, blocks=blocks, scripts=scripts, version=__version__)


def about_the_catchment(area_km2: float | None, files: Sequence[str]) -> dict[str, str]:
    """Give the first facts of a page, by their headings: the area, and the files that were read."""
    area = f"{area_km2:,.6g} km²" if area_km2 else "not given"
    return {"Area": area, "Files": ", ".join(files)}


def about_the_record(data: Catchment) -> dict[str, str]:
    """Give the facts of `about_the_catchment`, and then the record's dates, step and gaps."""
    step = step_in_words(show_step(data.step))
    record = f"{show_time(data.time[0])} to {show_time(data.time[-1])}, in steps of {step}"
    missing_flows = 0 if data.flow is None else np.isnan(data.flow).sum()
    if missing_flows:
        record += f"; no flow on {missing_flows:,} steps"
    if data.filled:
        record += f"; forcing filled in on {filled_steps(data).sum():,} steps"
    return about_the_catchment(data.area_km2, data.files) | {"Record": record}


def _show_option(value: Json) -> str:
    """Write the value of an option briefly. It may be a component itself, such as a model's snow routine."""
    if isinstance(value, float):
        return f"{value:.6g}"
    is_component = isinstance(value, dict) and "name" in value
    text = show_component(value, words.model) if is_component else str(value)
    if len(text) > _LONGEST_OPTION:
        return text[: _LONGEST_OPTION - len("...")] + "..."
    return text


def show_component(spec: Mapping[str, Json], in_words: Callable[[str], str] = str) -> str:
    """Write a model or a criterion with those of its options that are set, as in "HYMOD (n quick 3)".

    Args:
        spec: its `name` and any `options`, as the settings of a result hold them.
        in_words: gives the plain form of that name.
    """
    options = []
    for option, value in spec.get("options", {}).items():
        if value not in (None, []):
            options.append(f"{option.replace('_', ' ')} {_show_option(value)}")
    name = in_words(spec["name"])
    return f"{name} ({', '.join(options)})" if options else name
