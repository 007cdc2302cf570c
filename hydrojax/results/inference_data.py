"""The groups that ArviZ needs beside a posterior: predicted flows, observed flows and a pointwise log-likelihood."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from jax import Array
from jaxtyping import Bool, Float

from hydrojax.annotations import AnyArray
from hydrojax.criteria.base import Criterion
from hydrojax.criteria.internal import error_model_of
from hydrojax.criteria.likelihoods import BTL, Generalized
from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.data.window import Window
from hydrojax.engine.lengths import ceil_div
from hydrojax.engine.members import map_members
from hydrojax.errors import InputError
from hydrojax.residuals.autoregressive import Autoregressive
from hydrojax.residuals.generalized import GeneralizedErrors
from hydrojax.residuals.observed import Observed
from hydrojax.results.prediction import joined_chains

if TYPE_CHECKING:
    from arviz import InferenceData

# The working memory of one member's densities, for each step of the record.
_BYTES_PER_STEP = 100


def thinning(posterior: xr.Dataset, draws: int) -> dict[str, np.ndarray]:
    """Choose about so many `draws` in all, evenly along each chain. The result is an indexer for `Dataset.isel`."""
    chain_length = posterior.sizes["draw"]
    per_chain = min(ceil_div(draws, posterior.sizes["chain"]), chain_length)
    return {"draw": np.arange(per_chain) * chain_length // per_chain}


def has_pointwise_likelihood(criterion: Criterion) -> bool:
    """Tell whether the criterion is a sum of the log densities of single flows, each given the earlier ones."""
    return isinstance(criterion, BTL | Generalized)


def _step_densities(
    shared: tuple[Criterion, Observed, Mapping[str, AnyArray]],
    member: tuple[Mapping[str, AnyArray], Float[Array, " time"]],
) -> Float[Array, " time"]:
    """Compute the log density of each observed flow for one member. It is 0 at a step that does not count."""
    criterion, observed, fixed_values = shared
    free_values, flow = member
    error_model = error_model_of(criterion)
    assert isinstance(error_model, Autoregressive | GeneralizedErrors)
    return error_model.step_densities({**fixed_values, **free_values}, observed, flow)


class FlowGroups(NamedTuple):
    """Makes ArviZ's groups of flows for one calibration.

    Attributes:
        posterior: the draws that are kept. An array of flows has a member for each, chain after chain.
        data: the record.
        window: the steps that were calibrated.
    """

    posterior: xr.Dataset
    data: Catchment
    window: Window

    def _observed(self) -> Observed:
        return Observed.of(self.window.flow(self.data), self.window.dt(self.data))

    def _by_chain(
        self, values: Float[np.ndarray, "member time"], steps: Bool[np.ndarray, " time"], attrs: dict[str, str]
    ) -> xr.Dataset:
        """Make a group whose `flow` has the `values` of the chosen `steps`, with the axes of the posterior."""
        by_chain = values[:, steps].reshape(self.posterior.sizes["chain"], self.posterior.sizes["draw"], -1)
        coords = {**self.posterior.coords, "time": self.window.time(self.data)[steps]}
        return xr.Dataset({"flow": (("chain", "draw", "time"), by_chain, attrs)}, coords)

    def predicted_and_observed(self, flows: Float[np.ndarray, "member time"]) -> dict[str, xr.Dataset]:
        """Make `posterior_predictive` and `observed_data`, on the observed steps.

        If no step is observed there is only the first, and it has all steps.
        """
        observed = self._observed()
        is_observed = np.asarray(observed.mask)
        if not is_observed.any():
            return {"posterior_predictive": self._by_chain(flows, np.ones_like(is_observed), {"units": DEPTH_UNIT})}
        observed_flow = ("time", observed.values, {"units": DEPTH_UNIT})
        return {
            "posterior_predictive": self._by_chain(flows, is_observed, {"units": DEPTH_UNIT}),
            "observed_data": xr.Dataset({"flow": observed_flow}, {"time": self.window.time(self.data)[is_observed]}),
        }

    def log_likelihood(
        self, criterion: Criterion, fixed: Mapping[str, float], flows: Float[np.ndarray, "member time"]
    ) -> xr.Dataset:
        """Make the group of the log density of each flow given the earlier ones, on the steps that count.

        Args:
            criterion: one for which `has_pointwise_likelihood` is true.
            fixed: the values of the parameters that the posterior lacks.
            flows: each member's simulated flow, without noise.
        """
        fixed_values = {name: np.asarray(value) for name, value in fixed.items()}
        shared = (criterion, self._observed(), fixed_values)
        members = (joined_chains(self.posterior), flows)
        densities = np.asarray(map_members(_step_densities, shared, members, _BYTES_PER_STEP * len(self.data)))
        return self._by_chain(densities, np.any(densities, axis=0), {})


def for_arviz(groups: Mapping[str, xr.Dataset]) -> "InferenceData | xr.DataTree":
    """Put the groups in the container that the installed ArviZ takes, which is a DataTree from its version 1.0 on."""
    tree = xr.DataTree.from_dict(groups)
    try:
        import arviz
    except ImportError:
        raise InputError("ArviZ is not installed. Run `pip install arviz`.") from None
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
