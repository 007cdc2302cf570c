"""The xarray Dataset that every `predict` returns, put together from arrays of flows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.data.internal import filled_steps
from hydrojax.data.window import Window
from hydrojax.limits import check_memory

# The memory that a prediction takes while it is made, for each step of each draw.
_BYTES_PER_VALUE = 80


class PredictedFlows(NamedTuple):
    """The series of a prediction over its scored steps, in mm per step.

    Attributes:
        noisy: the draws with the noise of the residuals, or None if there is no model of those.
        model: the same draws without that noise.
        best: the best single estimate.
    """

    noisy: Float[np.ndarray, "draw time"] | None
    model: Float[np.ndarray, "draw time"]
    best: Float[np.ndarray, " time"]


def check_size(draws: int, window: Window) -> None:
    """Refuse a prediction that would not fit in memory."""
    size = _BYTES_PER_VALUE * draws * (window.stop - window.start) / window.group
    check_memory(f"Predicting {draws:,} draws", size, "Use fewer draws or a shorter period.")


def prediction_of(flows: PredictedFlows, data: Catchment, window: Window) -> xr.Dataset:
    """Make the Dataset that `predict` describes, from the `flows` and the forcing and observations of their window."""
    in_mm = {"units": DEPTH_UNIT}
    variables = {
        "flow": (("draw", "time"), flows.model if flows.noisy is None else flows.noisy, in_mm),
        "model_flow": (("draw", "time"), flows.model, in_mm),
        "best_flow": (("time",), flows.best, in_mm),
        "precip": (("time",), window.totals(data.precip), in_mm),
    }
    if data.pet is not None:
        variables["pet"] = (("time",), window.totals(data.pet), in_mm)
    if data.flow is not None:
        variables["observed"] = (("time",), window.flow(data), in_mm)
    if data.filled:
        variables["filled"] = (("time",), window.totals(filled_steps(data)) > 0, {})

    about_record = {
        "area_km2": data.area_km2,
        "flow_unit": data.flow_unit,
        "name": data.name,
        "files": "\n".join(data.files),
    }
    attrs = {"step": window.step(data), "residual_noise": int(flows.noisy is not None)}
    attrs |= {name: value for name, value in about_record.items() if value}
    coords = {"draw": np.arange(len(flows.model)), "time": window.time(data)}
    return xr.Dataset(variables, coords=coords, attrs=attrs)


def pooled(predictions: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join the predictions under the members of a weather ensemble, which have equally many draws, into one.

    The coordinate `member` says whose a draw is, the forcing gets an axis of draws, and `best_flow` is the mean of all.
    """
    first = predictions[0]
    varying = [name for name in ("flow", "model_flow", "precip", "pet") if name in first]
    joined = xr.concat(predictions, "draw", data_vars=varying, coords="minimal", compat="override")
    draws = np.arange(joined.sizes["draw"])
    joined = joined.assign_coords(draw=draws, member=("draw", draws // first.sizes["draw"]))
    mean_best_flow = np.mean([prediction["best_flow"].values for prediction in predictions], axis=0)
    return joined.assign(best_flow=joined["best_flow"].copy(data=mean_best_flow))
