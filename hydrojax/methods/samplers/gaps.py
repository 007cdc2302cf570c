"""Where two samples of one parameter differ most."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydrojax.engine.members import namespace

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
    xp = namespace(first, second)
    both = xp.concatenate([first, second])
    edges = xp.concatenate([both.min()[None], xp.quantile(first, _LEVELS), both.max()[None]])
    lower, upper = np.triu_indices(len(edges), 1)

    def shares(sample: np.ndarray) -> np.ndarray:
        below = xp.append(0, xp.cumsum(xp.histogram(sample, edges)[0]))
        return (below[upper] - below[lower]) / len(sample)

    of_first, of_second = shares(first), shares(second)
    sizes = 2 * xp.abs(xp.arcsin(xp.sqrt(of_first)) - xp.arcsin(xp.sqrt(of_second)))
    worst = sizes.argmax()
    return Gap(edges[lower][worst], edges[upper][worst], of_first[worst], of_second[worst], sizes[worst])


def drift(before: Float[np.ndarray, "particle column"], now: Float[np.ndarray, "particle column"]) -> float:
    """The widest gap in any column between particles as they were `before` and as they are `now`.

    Its unit is the standard error of a share of so many independent particles.
    """
    xp = namespace(before, now)
    sizes = [widest_gap(later, earlier).size for later, earlier in zip(now.T, before.T, strict=True)]
    return xp.stack(sizes).max() * np.sqrt(len(now))
