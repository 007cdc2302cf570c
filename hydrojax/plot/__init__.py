"""Each figure of the reports as a matplotlib `Figure`, to change or to save with its `savefig`.

Every function takes what is to be drawn as `x`, and returns the figure. With `ax`, it draws on those axes and returns
their figure; a figure of several panels takes their place in the grid. `unit` is that of the flows, such as "m3/s". The
default is that in which the record was read.

A function raises `InputError` if `x` is of another kind than it takes, or has nothing to draw.

Example:
    >>> import matplotlib.pyplot as plt  # doctest: +SKIP
    >>> result = hj.calibrate(hj.Problem("gr4j", river, "kge"))  # doctest: +SKIP
    >>> figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4))  # doctest: +SKIP
    >>> hj.plot.hydrograph(result, ax=left)  # doctest: +SKIP
    >>> hj.plot.duration_curve(result, ax=right)  # doctest: +SKIP
    >>> figure.savefig("flows.pdf")  # doctest: +SKIP
"""

from hydrojax.plot.diagnostics import (
    correlations,
    posteriors,
    residual_autocorrelation,
    residual_spectrum,
    signatures,
    time_scales,
    wavelet_power,
)
from hydrojax.plot.flows import (
    changes,
    duration_curve,
    floods,
    hydrograph,
    low_flows,
    regime,
    reliability,
    return_levels,
)
from hydrojax.plot.forecasts import (
    chance_reliability,
    forecast,
    parameters_over_time,
    running_coverage,
    running_error,
    sample_size,
    skill_by_lead,
)
from hydrojax.plot.studies import (
    attribute_importance,
    batch_scores,
    best_runs,
    front,
    front_parameters,
    region_map,
    region_scores,
)

__all__ = [
    "attribute_importance",
    "batch_scores",
    "best_runs",
    "chance_reliability",
    "changes",
    "correlations",
    "duration_curve",
    "floods",
    "forecast",
    "front",
    "front_parameters",
    "hydrograph",
    "low_flows",
    "parameters_over_time",
    "posteriors",
    "regime",
    "region_map",
    "region_scores",
    "reliability",
    "residual_autocorrelation",
    "residual_spectrum",
    "return_levels",
    "running_coverage",
    "running_error",
    "sample_size",
    "signatures",
    "skill_by_lead",
    "time_scales",
    "wavelet_power",
]
