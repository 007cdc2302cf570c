"""The hydrograph that a browser can zoom. Plotly's script draws it, and the page holds a copy of that script."""

import base64
import hashlib
from collections.abc import Mapping
from importlib import resources, util
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.annotations import Json
from hydrojax.report import canvas
from hydrojax.report.figures.flows import HydrographBands, HydrographLabels

# A browser would take too long to draw more steps than this.
_MOST_STEPS = 200_000


class PageScript(NamedTuple):
    """The JavaScript `code` of one script in a page."""

    code: str

    @property
    def checksum(self) -> str:
        """The hash by which the page's Content Security Policy lets this script run, while it forbids every other."""
        digest = hashlib.sha256(self.code.encode()).digest()
        return f"sha256-{base64.b64encode(digest).decode()}"


def scripts() -> list[PageScript]:
    """Read Plotly's script and then zoom.js. There are none if Plotly is not installed.

    Plotly's file is found without importing the package, which would only take time.
    """
    package = util.find_spec("plotly")
    if package is None or not package.origin:
        return []
    plotly_file = Path(package.origin).parent / "package_data/plotly.min.js"
    if not plotly_file.is_file():
        return []
    own_file = resources.files("hydrojax.report").joinpath("zoom.js")
    return [PageScript(file.read_text(encoding="utf-8")) for file in (plotly_file, own_file)]


def _json_numbers(series: Float[np.ndarray, " time"]) -> list[float | None]:
    """Round a series to four significant digits, with None in its gaps, since JSON has no NaN."""
    pairs = zip(series.tolist(), np.isfinite(series), strict=True)
    return [float(f"{value:.4g}") if is_finite else None for value, is_finite in pairs]


def _json_period(name: str, bands: HydrographBands) -> dict[str, Json]:
    low, high = bands.outer
    return {
        "name": name,
        "time": np.datetime_as_string(bands.time, "auto").tolist(),
        "observed": _json_numbers(bands.observed),
        "line": _json_numbers(bands.line),
        "rain": _json_numbers(bands.rain),
        "low": _json_numbers(low),
        "high": _json_numbers(high),
    }


def series_of(periods: Mapping[str, HydrographBands], labels: HydrographLabels) -> dict[str, Json] | None:
    """Gather what zoom.js draws, in the types of JSON. Return None if the `periods` have too many steps."""
    if sum(len(bands.time) for bands in periods.values()) > _MOST_STEPS:
        return None
    return {
        "periods": [_json_period(name, bands) for name, bands in periods.items()],
        "labels": labels._asdict(),
        "colours": {"line": canvas.BLUE, "band": canvas.SKY, "observed": canvas.INK, "rain": canvas.RAIN},
    }
