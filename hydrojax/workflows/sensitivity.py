"""Which parameters a criterion depends on: Sobol indices.

Two independent samples of the priors are drawn, A and B. The criterion is evaluated on both, and for each parameter on
a mixed sample, which is A with that parameter's values taken from B.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count, check_number, warn
from hydrojax.limits import check_memory
from hydrojax.problem import Problem, parts_of

_MIN_SAMPLES = 16
_MAX_SAMPLES = 2**22
_BYTES_PER_SAMPLE_AND_PARAMETER = 160
_BOOTSTRAP_RESAMPLES = 1000
# A confidence interval of an index that is wider than this gets a warning.
_MAX_INTERVAL_WIDTH = 0.2
_ORDERS = ("first", "total")


def _designs(problem: Problem, samples: int, rng: np.random.Generator) -> list[dict[str, Float[np.ndarray, " sample"]]]:
    """Draw the samples A and B from a scrambled Sobol sequence, and return them followed by each mixed sample."""
    from scipy.stats import qmc

    priors = parts_of(problem).priors
    exponent = (samples - 1).bit_length()  # That of the first power of two that is at least `samples`.
    levels = qmc.Sobol(2 * len(priors), rng=rng).random_base2(exponent).T

    def sample_at(levels: Float[np.ndarray, "parameter sample"]) -> dict[str, Float[np.ndarray, " sample"]]:
        return {name: prior.quantile(row) for (name, prior), row in zip(priors.items(), levels, strict=True)}

    sample_a, sample_b = map(sample_at, np.split(levels, 2))
    mixed_samples = [sample_a | {name: sample_b[name]} for name in problem.names]
    return [sample_a, sample_b, *mixed_samples]


def _sobol_indices(
    on_a: Float[np.ndarray, " sample"],
    on_b: Float[np.ndarray, " sample"],
    on_mixed: Float[np.ndarray, "parameter sample"],
) -> Float[np.ndarray, "order parameter"]:
    """Estimate the indices from the criterion's values: the first order in one row, and the total in the next.

    The first order is by Saltelli et al. (2010), and the total by Jansen (1999).
    """
    on_both = np.concatenate([on_a, on_b])
    change = on_mixed - on_a
    first = ((on_b - on_both.mean()) * change).mean(axis=1)
    total = (change**2).mean(axis=1) / 2
    return np.stack([first, total]) / on_both.var()


def sensitivity(
    problem: Problem, samples: int = 8192, *, level: float = 0.95, seed: int = 0, precision: str = "float64"
) -> pd.DataFrame:
    """Find the share of the criterion's variance under the priors that each free parameter explains.

    These are Sobol indices: the first order by Saltelli et al. (2010), and the total by Jansen (1999). A parameter
    whose total index is near 0 hardly matters within its prior. A few very poor runs carry most of the variance of NSE,
    so the criterion "rmse" gives tighter intervals.

    Args:
        problem: the model, the record, the criterion and the priors.
        samples: the size of the base sample, which is rounded up to a power of two. The model is run
            samples × (parameters + 2) times. The default is 8,192.
        level: the probability that a bootstrap confidence interval is to cover. The default is 0.95.
        seed: the seed of the random numbers. The default is 0.
        precision: that of the model runs. The default is "float64"; "float32" suits GPUs.

    Returns:
        A row for each free parameter. The column `first` is the share of the variance that the parameter explains
        alone, and `total` includes its interactions with the others. The ends of their confidence intervals are
        `first_low`, `first_high`, `total_low` and `total_high`.

    Raises:
        InputError: if the criterion is constant over the priors, or nearly all the runs fail.

    Example:
        >>> indices = hj.sensitivity(hj.Problem("hymod", river, "rmse"), samples=2048)
        >>> indices["total"].idxmax()
        'kq'
    """
    if not isinstance(problem, Problem) or not problem.names:
        raise InputError("sensitivity takes a Problem with at least one free parameter. Give one.")
    check_count("samples", samples, _MIN_SAMPLES, _MAX_SAMPLES)
    check_number("level", level, 0, 1)
    rng = generator(raw_key(seed))
    needed_bytes = _BYTES_PER_SAMPLE_AND_PARAMETER * samples * len(problem.names)
    check_memory(f"Sensitivity with {samples:,} samples", needed_bytes, "Use fewer.")

    designs = _designs(problem, samples, rng)
    values = np.array([problem.evaluate(design, precision=precision, seed=seed) for design in designs], dtype=float)
    is_usable = np.isfinite(values).all(axis=0)
    usable_count = is_usable.sum()
    values = values[:, is_usable]
    if usable_count < _MIN_SAMPLES or values[:2].var() == 0:  # The first two rows are those of A and B.
        raise InputError(
            "The criterion is constant or not finite over these priors, so it has no variance to share. "
            "Check the priors."
        )
    if not is_usable.all():
        warn(
            f"{1 - is_usable.mean():.0%} of the samples had a failed run or broke a condition, and are left out. "
            "The indices are then only a guide."
        )

    on_a, on_b, on_mixed = values[0], values[1], values[2:]
    indices = _sobol_indices(on_a, on_b, on_mixed)
    resampled_indices = []
    for _ in range(_BOOTSTRAP_RESAMPLES):
        picked = rng.integers(usable_count, size=usable_count)
        resampled_indices.append(_sobol_indices(on_a[picked], on_b[picked], on_mixed[:, picked]))
    low, high = np.nanquantile(resampled_indices, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if (high - low).max() > _MAX_INTERVAL_WIDTH:
        warn(
            f"Some intervals are wider than {_MAX_INTERVAL_WIDTH}, since a few very poor runs carry the variance. "
            "Use more samples, narrower priors, or rmse."
        )

    columns = {}
    for row, order in enumerate(_ORDERS):
        columns[order] = indices[row]
        columns[f"{order}_low"] = low[row]
        columns[f"{order}_high"] = high[row]
    return pd.DataFrame(columns, pd.Index(problem.names, name="parameter"))
