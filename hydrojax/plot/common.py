"""From a page's picture to a figure for the user."""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.analysis.statistics import is_prediction
from hydrojax.errors import InputError
from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.flows import Shown
from hydrojax.results.assessment import Assessment
from hydrojax.results.fit import Fit
from hydrojax.results.result import Result

Predicted: TypeAlias = Result | Fit | xr.Dataset
Kind = TypeVar("Kind")


def drawn(make: Callable[[], Picture | Sequence[Picture]], ax: Axes | None, lacking: str = "") -> Figure:
    """The figure of the picture that `make` gives, on any `ax`. If it gives none, `lacking` says why."""
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes.")
    with canvas.drawing_on(ax):
        if not (found := make()):
            raise InputError(f"There is nothing to draw: {lacking}")
        return (found if isinstance(found, Picture) else found[0]).draw()


def expected(given: object, kind: type[Kind], source: str) -> Kind:
    """`given`, if it is of the `kind` that the function `source` returns."""
    if not isinstance(given, kind):
        hint = " For one model of a fit, give fit.results[label]." * (isinstance(given, Fit) and kind is Result)
        raise InputError(f"This figure is of what {source} returns, and not of a {type(given).__name__}.{hint}")
    return given


def shown_of(given: Predicted, unit: str | None) -> Shown:
    """The periods of a fit or a result as its page has them, or a prediction as it is."""
    if isinstance(given, Result | Fit):
        return Shown.of(Assessment.of(given), unit)
    if not is_prediction(given):
        raise InputError(
            f"This figure is of what fit, calibrate or predict returns, and not of a {type(given).__name__}."
        )
    return Shown.of_prediction(given, unit)
