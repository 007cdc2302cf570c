"""A result in ArviZ's groups, with predicted flows and a pointwise log-likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from jax import Array

from hydrojax.criteria.internal import error_model_of
from hydrojax.criteria.likelihoods import BTL, Generalized
from hydrojax.data.catchment import DEPTH_UNIT
from hydrojax.engine.members import ceil_div, map_members
from hydrojax.errors import InputError, check_count
from hydrojax.limits import MAX_DRAWS
from hydrojax.residuals.base import Params
from hydrojax.residuals.observed import Observed
from hydrojax.results.prediction import member_flows
from hydrojax.results.predictor import check_size

if TYPE_CHECKING:
    from arviz import InferenceData

    from hydrojax.results.result import Result


def _step_densities(shared: tuple[BTL | Generalized, Observed, Params], member: tuple[Params, Array]) -> Array:
    (criterion, observed, fixed), (own, flow) = shared, member
    error_model: Any = error_model_of(criterion)
    return error_model.step_densities({**fixed, **own}, observed, flow)


def tree_of(result: "Result", draws: int, seed: int) -> xr.DataTree:
    """The groups that `Result.to_arviz` describes."""
    check_count("draws", draws, 1, MAX_DRAWS)
    if result.posterior is None or result.sample_stats is None:
        raise InputError(
            "An optimiser gives no posterior for ArviZ. Calibrate on a likelihood with a sampler, such as smc."
        )
    chains, length = result.posterior.sizes["chain"], result.posterior.sizes["draw"]
    count = min(ceil_div(draws, chains), length)
    kept = {"draw": np.arange(count) * length // count}
    posterior, data, window = result.posterior.isel(kept), result.data, result._window()
    check_size(chains * count, window)
    members = {str(name): values.values.ravel() for name, values in posterior.items()}
    flows = member_flows(result.model, data, window, result.best, members)
    noisy = result._with_noise(data, window, members, flows, seed)
    observed = Observed.of(window.flow(data), window.dt(data))

    def group(values: np.ndarray, steps: np.ndarray, **attrs: str) -> xr.Dataset:
        variable = ("chain", "draw", "time"), values[:, steps].reshape(chains, count, -1), attrs
        return xr.Dataset({"flow": variable}, {**posterior.coords, "time": window.time(data)[steps]})

    groups = {"posterior": posterior, "sample_stats": result.sample_stats.isel(kept), "prior": result.prior}
    shown = observed.mask if observed.mask.any() else ~observed.mask
    groups["posterior_predictive"] = group(flows if noisy is None else noisy, shown, units=DEPTH_UNIT)
    if observed.mask.any():
        flow = "time", observed.values, {"units": DEPTH_UNIT}
        groups["observed_data"] = xr.Dataset({"flow": flow}, {"time": window.time(data)[observed.mask]})
    if isinstance(result.criterion, BTL | Generalized):
        fixed = {name: np.asarray(value) for name, value in result.settings["fixed"].items()}
        densities = map_members(_step_densities, (result.criterion, observed, fixed), (members, flows), 100 * len(data))
        groups["log_likelihood"] = group(densities, densities.any(axis=0))
    return xr.DataTree.from_dict(groups)


def for_arviz(tree: xr.DataTree) -> "InferenceData | xr.DataTree":
    """The `tree` in the form that the installed ArviZ takes."""
    try:
        import arviz
    except ImportError:
        raise InputError("ArviZ is not installed. Run `pip install arviz`.") from None
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
