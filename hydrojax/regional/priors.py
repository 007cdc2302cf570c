"""Priors for one basin, whose widths come from how far locally calibrated parameters lay from the predicted ones."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from jax.typing import ArrayLike

from hydrojax.priors import Prior

PriorTable: TypeAlias = dict[str, str | float]

# No prior's standard deviation is less than this share of the parameter's range.
_NARROWEST = 0.05


def _on_line(prior: Prior, values: ArrayLike) -> np.ndarray:
    return np.log(np.asarray(values)) if prior.log_scale else np.asarray(values)


def spreads(
    free: Mapping[str, Prior], predicted: Mapping[str, ArrayLike], calibrated: Mapping[str, ArrayLike]
) -> dict[str, float]:
    """For each `free` parameter, the root mean square over basins of the difference, or of that of the logarithms."""
    found = {}
    for name, prior in free.items():
        differences = _on_line(prior, calibrated[name]) - _on_line(prior, predicted[name])
        least = _NARROWEST * (_on_line(prior, prior.high) - _on_line(prior, prior.low))
        found[name] = float(max(np.sqrt(np.mean(differences**2)), least))
    return found


def prior_table(bounds: Prior, centre: float, spread: float) -> PriorTable:
    """Lognormal for a parameter that is searched on a log scale, and otherwise normal between its `bounds`."""
    if bounds.log_scale:
        return {"distribution": "LogNormal", "loc": float(np.log(centre)), "scale": spread}
    return {"distribution": "TruncatedNormal", "loc": centre, "scale": spread, "low": bounds.low, "high": bounds.high}
