"""Priors for one basin, whose widths come from how far locally calibrated parameters lay from the predicted ones."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from hydrojax.annotations import AnyArray
from hydrojax.priors.prior import Prior

# A prior as `Problem` takes it: the name of a NumPyro `distribution`, and that distribution's arguments.
PriorTable: TypeAlias = dict[str, str | float]

# No prior's standard deviation is less than this share of the parameter's range.
_LEAST_SHARE_OF_RANGE = 0.05


def _on_search_scale(prior: Prior, values: AnyArray | float) -> np.ndarray:
    """Take the logarithm of the values if their parameter is searched on a log scale."""
    return np.log(np.asarray(values)) if prior.log_scale else np.asarray(values)


def spreads(
    free: Mapping[str, Prior],
    predicted: Mapping[str, Float[AnyArray, " basin"]],
    calibrated: Mapping[str, Float[AnyArray, " basin"]],
) -> dict[str, float]:
    """Find the standard deviation of each free parameter's prior, on the scale on which it is searched.

    It is the root mean square, over the basins, of the difference between the `calibrated` and the `predicted` value.
    """
    by_name = {}
    for name, prior in free.items():
        differences = _on_search_scale(prior, calibrated[name]) - _on_search_scale(prior, predicted[name])
        whole_range = _on_search_scale(prior, prior.high) - _on_search_scale(prior, prior.low)
        by_name[name] = float(max(np.sqrt(np.mean(differences**2)), _LEAST_SHARE_OF_RANGE * whole_range))
    return by_name


def prior_table(bounds: Prior, centre: float, spread: float) -> PriorTable:
    """Describe a lognormal prior for a parameter on a log scale, and otherwise a normal one between its `bounds`."""
    if bounds.log_scale:
        return {"distribution": "LogNormal", "loc": float(np.log(centre)), "scale": spread}
    return {"distribution": "TruncatedNormal", "loc": centre, "scale": spread, "low": bounds.low, "high": bounds.high}
