"""Which parameters a criterion depends on: Sobol indices."""

import numpy as np
import pandas as pd

from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count, check_number, warn
from hydrojax.limits import check_memory
from hydrojax.problem import Problem, parts_of

_RESAMPLES = 1000


def _indices(a: np.ndarray, b: np.ndarray, mixed: np.ndarray) -> np.ndarray:
    """First order by Saltelli et al. (2010), and total by Jansen (1999)."""
    both = np.concatenate([a, b])
    return np.stack([((b - both.mean()) * (mixed - a)).mean(axis=1), ((mixed - a) ** 2).mean(axis=1) / 2]) / both.var()


def sensitivity(
    problem: Problem, samples: int = 8192, *, level: float = 0.95, seed: int = 0, precision: str = "float64"
) -> pd.DataFrame:
    """The share of the criterion's variance under the priors that each free parameter explains.

    Args:
        samples: rounded up to a power of two. It takes samples × (parameters + 2) runs.
        level: of the bootstrap confidence intervals.

    Returns:
        A row for each parameter: `first` (alone) and `total` (with its interactions), each with `_low` and `_high`.
    """
    from scipy.stats import qmc

    if not isinstance(problem, Problem) or not problem.names:
        raise InputError("sensitivity takes a Problem with at least one free parameter. Give one.")
    check_count("samples", samples, 16, 2**22)
    check_number("level", level, 0, 1)
    dim, rng = len(problem.names), generator(raw_key(seed))
    check_memory(f"Sensitivity with {samples:,} samples", 160 * samples * dim, "Use fewer.")
    points = qmc.Sobol(2 * dim, rng=rng).random_base2((samples - 1).bit_length()).T
    a, b = (
        {name: prior.quantile(u) for (name, prior), u in zip(parts_of(problem).priors.items(), half, strict=True)}
        for half in np.split(points, 2)
    )
    designs = [a, b, *(a | {name: b[name]} for name in problem.names)]
    values = np.array([problem.evaluate(design, precision=precision, seed=seed) for design in designs], dtype=float)
    if (kept := np.isfinite(values).all(axis=0)).sum() < 16 or values[:2, kept].var() == 0:
        raise InputError(
            "The criterion is constant or not finite over these priors, so it has no variance to share. "
            "Check the priors."
        )
    if not kept.all():
        warn(
            f"{1 - kept.mean():.0%} of the samples had a failed run or broke a condition, and are left out. "
            "The indices are then only a guide."
        )
    values = values[:, kept]
    picks = (rng.integers(kept.sum(), size=kept.sum()) for _ in range(_RESAMPLES))
    resampled = [_indices(values[0, rows], values[1, rows], values[2:, rows]) for rows in picks]
    found = _indices(values[0], values[1], values[2:])
    low, high = np.nanquantile(resampled, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if (high - low).max() > 0.2:
        warn(
            "Some intervals are wider than 0.2, since a few very poor runs carry the variance. "
            "Use more samples, narrower priors, or rmse."
        )
    columns = {
        kind + end: x[k]
        for k, kind in enumerate(("first", "total"))
        for end, x in (("", found), ("_low", low), ("_high", high))
    }
    return pd.DataFrame(columns, pd.Index(problem.names, name="parameter"))
