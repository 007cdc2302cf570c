"""The hydrograph that a browser can zoom. Plotly's script draws it, and the page holds a copy of that."""

import base64
import hashlib
from collections.abc import Mapping
from importlib import resources, util
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hydrojax.report import canvas
from hydrojax.report.figures.flows import HydrographBands, Labels

# A browser would take too long over more.
_MOST_STEPS = 200_000


class Script(NamedTuple):
    """The `code` of a script in a page."""

    code: str

    @property
    def permit(self) -> str:
        """What lets it run, in a page that forbids every other script."""
        return f"sha256-{base64.b64encode(hashlib.sha256(self.code.encode()).digest()).decode()}"


def scripts() -> list[Script]:
    """Plotly's and our own; none if Plotly is not installed. Importing it would only take time."""
    package = util.find_spec("plotly")
    library = Path(package.origin).parent / "package_data/plotly.min.js" if package and package.origin else None
    if library is None or not library.is_file():
        return []
    files = (library, resources.files("hydrojax.report").joinpath("zoom.js"))
    return [Script(file.read_text(encoding="utf-8")) for file in files]


def _numbers(series: np.ndarray) -> list[float | None]:
    """With four digits, and None in the gaps."""
    return [
        float(f"{value:.4g}") if known else None
        for value, known in zip(series.tolist(), np.isfinite(series), strict=True)
    ]


def series_of(periods: Mapping[str, HydrographBands], labels: Labels) -> dict[str, object] | None:
    """What zoom.js draws, in JSON's types; None if the `periods` have too many steps."""
    if sum(len(bands.time) for bands in periods.values()) > _MOST_STEPS:
        return None
    parts = []
    for name, bands in periods.items():
        series = {"observed": bands.observed, "line": bands.line, "rain": bands.rain}
        series |= {"low": bands.outer[0], "high": bands.outer[1]}
        time = np.datetime_as_string(bands.time, "auto").tolist()
        parts.append({"name": name, "time": time, **{key: _numbers(values) for key, values in series.items()}})
    colours = {"line": canvas.BLUE, "band": canvas.SKY, "observed": canvas.INK, "rain": canvas.RAIN}
    return {"periods": parts, "labels": labels._asdict(), "colours": colours}
