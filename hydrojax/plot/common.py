"""Check what a user has given, and turn a page's picture of it into a figure."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydrojax.analysis.statistics import is_prediction
from hydrojax.errors import InputError
from hydrojax.report import canvas
from hydrojax.report.canvas import Picture
from hydrojax.report.shown import ShownPredictions
from hydrojax.results.assessment import Assessment
from hydrojax.results.fit import Fit
from hydrojax.results.result import Result

# What `calibrate`, `fit` or `predict` returns.
Predicted: TypeAlias = Result | Fit | xr.Dataset
Kind = TypeVar("Kind")

NO_STEPS_YET = "There is nothing to draw: no step has been forecast yet. Update it with more rows."


def figure_of(make_picture: Callable[[], Picture | None], ax: Axes | None, why_none: str = "") -> Figure:
    """Make one of a page's pictures, and return its figure.

    Args:
        make_picture: gives the picture, or None if there is nothing to draw. It is a function because some pictures
            are drawn as they are made, which must wait until `ax` has been set as the place to draw.
        ax: the user's axes, or None for a new figure.
        why_none: the reason and the remedy that the user is told if there is nothing to draw.
    """
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes.")
    with canvas.drawing_on(ax):
        picture = make_picture()
        if picture is None:
            raise InputError(f"There is nothing to draw: {why_none}")
        return picture.draw()


def checked(given: object, kind: type[Kind], made_by: str) -> Kind:
    """Return `given` if it is of this `kind`. Otherwise refuse it, and name the function that such are `made_by`."""
    if isinstance(given, kind):
        return given
    message = f"This figure is of what {made_by} returns, and not of a {type(given).__name__}."
    if kind is Result and isinstance(given, Fit):
        message += " For one model of a fit, give fit.results[label]."
    raise InputError(message)


def shown_predictions(given: Predicted, unit: str | None) -> ShownPredictions:
    """Predict the periods of a fit or a result as its page does, or take a prediction as it is."""
    if isinstance(given, Result | Fit):
        return ShownPredictions.of_assessment(Assessment.of(given), unit)
    if not is_prediction(given):
        raise InputError(
            f"This figure is of what fit, calibrate or predict returns, and not of a {type(given).__name__}."
        )
    return ShownPredictions.of_prediction(given, unit)
