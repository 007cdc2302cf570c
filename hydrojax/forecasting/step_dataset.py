"""The dataset of forecasts by step, which is the form of both the history and the outlook.

`Forecast.to_xarray` says what each variable means.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from jaxtyping import Float

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.forecasting.setup import ForecastSetup

# Each variable, with the axes that it has after time.
_AXES = {
    "flow": ("quantile",),
    "model_flow": ("quantile",),
    "most_likely": (),
    "observed": (),
    "lead": (),
    "crps": (),
    "pit": (),
    "ess": (),
    "distinct": (),
    "parameters": ("parameter", "quantile"),
    "best_parameters": ("parameter",),
}
_FORECAST_FLOWS = ("flow", "model_flow", "most_likely")
_IN_MM_PER_STEP = (*_FORECAST_FLOWS, "observed", "crps")


def _labels(setup: ForecastSetup) -> dict[str, list[float] | list[str]]:
    """The labels along the axes other than time."""
    return {"quantile": list(setup.quantiles), "parameter": [*setup.priors, *setup.derived_parameters]}


def blank_variables(setup: ForecastSetup, steps: int) -> dict[str, Float[np.ndarray, "step ..."]]:
    """An array of NaN for each variable, with room for so many `steps`."""
    sizes = {axis: len(labels) for axis, labels in _labels(setup).items()}
    return {name: np.full((steps, *(sizes[axis] for axis in axes)), np.nan) for name, axes in _AXES.items()}


def from_variables(
    setup: ForecastSetup, data: Catchment, first_step: int, arrays: Mapping[str, Float[np.ndarray, "step ..."]]
) -> xr.Dataset:
    """Label the `arrays` of the steps from `first_step` on. Negative forecasts become 0, unless flow may be signed."""
    steps = first_step + np.arange(len(arrays["flow"]))
    coords = {"time": data.time[setup.row_of(steps)], **_labels(setup)}
    variables = {}
    for name, axes in _AXES.items():
        values = arrays[name]
        if name in _FORECAST_FLOWS and not data.signed_flow:
            values = np.maximum(values, 0)
        attrs = {"units": DEPTH_UNIT} if name in _IN_MM_PER_STEP else {}
        variables[name] = (("time", *axes), values, attrs)
    return marked_unrevised(xr.Dataset(variables, coords))


def empty(setup: ForecastSetup, data: Catchment) -> xr.Dataset:
    """A dataset that has every variable, and no step."""
    return from_variables(setup, data, 0, blank_variables(setup, 0))


def marked_unrevised(steps: xr.Dataset) -> xr.Dataset:
    """Add `first_flow` and `recomputed` to the `steps`, as for forecasts that no revision has touched."""
    return steps.assign(first_flow=steps["flow"], recomputed=("time", np.zeros(steps.sizes["time"], bool)))


def joined(old: xr.Dataset, new: xr.Dataset, first_revised: np.datetime64 | None = None) -> xr.Dataset:
    """The `old` steps up to where the `new` ones start, and then the `new`.

    A step that is in both keeps its old `first_flow`. It is marked as `recomputed` if it already was, or if it lies at
    or after the time `first_revised`.
    """
    if not new.sizes["time"]:
        return old
    if not old.sizes["time"]:
        return new
    kept = int(np.searchsorted(old["time"].values, new["time"].values[0]))
    replaced = old.isel(time=slice(kept, kept + new.sizes["time"]))
    overlap = replaced.sizes["time"]
    if overlap:
        first_flow = new["first_flow"].copy()
        first_flow[:overlap] = replaced["first_flow"].values
        recomputed = new["recomputed"].copy()
        recomputed[:overlap] = replaced["recomputed"].values | (replaced["time"].values >= first_revised)
        new = new.assign(first_flow=first_flow, recomputed=recomputed)
    return xr.concat([old.isel(time=slice(kept)), new], "time")
