"""Whether chains agree: rank-normalised R-hat and effective sample size, ESS (Vehtari et al. 2021).

NumPyro's estimators run in NumPy, so a chain that grows needs no new compilation at each check.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from hydrojax.annotations import AnyArray
from hydrojax.methods.search import Search

_Chains: TypeAlias = Float[np.ndarray, "chain draw parameter"]

# Chains have converged if every parameter keeps these two limits.
MAX_RHAT = 1.01
MIN_ESS = 400
# Each half of a chain needs this many draws to be judged at all.
_FEWEST_DRAWS = 4
# Particles count as identical in a parameter if their range is no more than this share of its size.
_NEGLIGIBLE_RANGE = 1e-7


def _normal_scores(draws: _Chains) -> _Chains:
    """Replace each parameter's draws by the normal quantiles of their ranks. Ties share their mean rank."""
    columns = []
    for column in draws.reshape(-1, draws.shape[-1]).T:
        _, index_of_value, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks = np.cumsum(counts) - (counts - 1) / 2
        scores = ndtri((ranks - 3 / 8) / (len(column) + 1 / 4))
        columns.append(scores[index_of_value])
    return np.stack(columns, axis=-1).reshape(draws.shape)


def _tail_ess(draws: _Chains) -> Float[np.ndarray, " parameter"]:
    """Return for each parameter the effective number of draws behind the worse of its 5 % and 95 % quantiles."""
    from numpyro.diagnostics import effective_sample_size

    lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    sizes = [effective_sample_size(in_tail.astype(float)) for in_tail in (draws < lower, draws > upper)]
    # A tail that is tied on a bound has no draw beyond its quantile, and nothing to be unsure of.
    draw_count = draws[..., 0].size
    return np.nan_to_num(sizes, nan=draw_count).min(axis=0)


class Agreement(NamedTuple):
    """How well several chains agree, for each parameter. A result's diagnostics have these fields' names as keys.

    Chains that are too short, or have not moved, get an R-hat of ∞ and no effective draws.

    Attributes:
        rhat: R-hat, which falls to 1 as the halves of all chains come to agree in both location and spread.
        ess: the effective sample size of the bulk of the distribution.
        ess_tail: the effective sample size of the worse of its two tails.
    """

    rhat: Float[np.ndarray, " parameter"]
    ess: Float[np.ndarray, " parameter"]
    ess_tail: Float[np.ndarray, " parameter"]

    @classmethod
    def of(cls, draws: _Chains) -> "Agreement":
        """Judge the `draws` of several chains."""
        from numpyro.diagnostics import effective_sample_size, gelman_rubin

        _, length, dim = draws.shape
        half = length // 2
        if half < _FEWEST_DRAWS:
            return cls(rhat=np.full(dim, np.inf), ess=np.zeros(dim), ess_tail=np.zeros(dim))
        halves = np.concatenate([draws[:, :half], draws[:, -half:]])
        bulk = _normal_scores(halves)
        folded = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
        with np.errstate(all="ignore"):
            rhat = np.nan_to_num(np.maximum(gelman_rubin(bulk), gelman_rubin(folded)), nan=np.inf, posinf=np.inf)
            ess = np.nan_to_num(effective_sample_size(bulk)).clip(0)
            ess_tail = np.where(ess > 0, _tail_ess(halves).clip(0), 0)
        return cls(rhat, ess, ess_tail)

    @property
    def least_ess(self) -> Float[np.ndarray, " parameter"]:
        """For each parameter, the smaller of its two effective sample sizes."""
        return np.minimum(self.ess, self.ess_tail)

    @property
    def reached(self) -> bool:
        """Whether every parameter keeps the limits on R-hat and on the effective sample sizes."""
        return bool(self.rhat.max() <= MAX_RHAT and self.least_ess.min() >= MIN_ESS)

    def __str__(self) -> str:
        return f"R-hat {self.rhat.max():.3f}, ESS {self.least_ess.min():.0f}"

    def by_name(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """Return the figures as a result's diagnostics hold them: by figure, and then by the parameters' `names`."""
        return {figure: dict(zip(names, values.tolist(), strict=True)) for figure, values in self._asdict().items()}

    def faults(self, names: Sequence[str]) -> list[str]:
        """Return a message for each limit that is broken, which gives the worst of the parameters' `names`."""
        faults = []
        if self.rhat.max() > MAX_RHAT:
            worst = int(self.rhat.argmax())
            faults.append(
                f"The chains disagree: R-hat is {self.rhat.max():.3f} for {names[worst]}, and should "
                f"be at most {MAX_RHAT}. Run for longer, or narrow the priors if there are several modes."
            )
        if self.least_ess.min() < MIN_ESS:
            worst = int(self.least_ess.argmin())
            part = "the tails of " if self.ess[worst] >= MIN_ESS else ""
            faults.append(
                f"There are only {self.least_ess[worst]:.0f} effective draws of {part}{names[worst]}, and "
                f"there should be {MIN_ESS}. Run for longer, or with more chains or particles."
            )
        return faults


def agreement_of(search: Search, z: Float[AnyArray, "chain draw parameter"]) -> Agreement:
    """Judge chains in search coordinates `z` by their parameter values, as ArviZ will judge them in the saved file."""
    return Agreement.of(search.space.matrix(np.asarray(z)))


def sameness_warnings(values: Float[np.ndarray, "particle parameter"], names: Sequence[str]) -> list[str]:
    """Return a warning if the particles' `values` hardly differ in one of the parameters, which have these `names`."""
    is_constant = np.ptp(values, axis=0) <= _NEGLIGIBLE_RANGE * np.abs(values).max(axis=0)
    if not is_constant.any():
        return []
    return [f"The particles are nearly identical in {names[is_constant.argmax()]}. Fix it, or widen its prior."]
