"""Where two samples of one parameter differ most."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# The ranges that are compared run between every two of these quantiles of the first sample.
_LEVELS = np.linspace(0, 1, 51)[1:-1]


class Gap(NamedTuple):
    """A range of a parameter from `low` to `high`, and the shares of the `first` and the `second` sample in it.

    `size` is the difference of the shares as 2·arcsin √share, whose variance is 1/n for n draws whatever the share.
    So a small mode that one sample lacks altogether stands out.
    """

    low: float
    high: float
    first: float
    second: float
    size: float


def widest_gap(first: Float[np.ndarray, " draw"], second: Float[np.ndarray, " other_draw"]) -> Gap:
    """The range in which the `first` and the `second` sample differ most."""
    both = np.concatenate([first, second])
    edges = np.array([both.min(), *np.quantile(first, _LEVELS), both.max()])
    lower, upper = np.triu_indices(len(edges), 1)

    def shares(sample: np.ndarray) -> np.ndarray:
        below = np.append(0, np.cumsum(np.histogram(sample, edges)[0]))
        return (below[upper] - below[lower]) / len(sample)

    of_first, of_second = shares(first), shares(second)
    sizes = 2 * np.abs(np.arcsin(np.sqrt(of_first)) - np.arcsin(np.sqrt(of_second)))
    worst = sizes.argmax()
    return Gap(edges[lower[worst]], edges[upper[worst]], of_first[worst], of_second[worst], sizes[worst])
