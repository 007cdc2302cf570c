"""Whether chains agree: rank-normalised R-hat and effective sample size (Vehtari et al. 2021).

NumPyro's estimators run in NumPy, so a chain that grows needs no new compilation at each check.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import RawKey
from hydrojax.methods.base import Outcome
from hydrojax.methods.optimisers.de import polish
from hydrojax.methods.search import Search

MOST_RHAT = 1.01
FEWEST_EFFECTIVE = 400


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Replace each parameter's draws by the normal quantiles of their ranks; ties share a rank."""
    columns = []
    for column in draws.reshape(-1, draws.shape[-1]).T:
        _, where, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks = np.cumsum(counts) - (counts - 1) / 2
        columns.append(ndtri((ranks - 3 / 8) / (len(column) + 1 / 4))[where])
    return np.stack(columns, axis=-1).reshape(draws.shape)


def _tail_ess(draws: np.ndarray) -> np.ndarray:
    """For each parameter, the effective number of draws behind the worse of its 5 % and 95 % quantiles."""
    from numpyro.diagnostics import effective_sample_size

    lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    sizes = [effective_sample_size(beyond.astype(float)) for beyond in (draws < lower, draws > upper)]
    # A tail that is tied on a bound has no draw beyond its quantile, and nothing to be unsure of.
    return np.nan_to_num(sizes, nan=draws[..., 0].size).min(axis=0)


class Agreement(NamedTuple):
    """For each parameter: R-hat, and the effective sample size of the bulk and of the tails.

    Chains that are too short or have not moved get R-hat ∞ and no effective draws.
    """

    rhat: np.ndarray
    ess: np.ndarray
    ess_tail: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray) -> "Agreement":
        """From draws of shape `(chain, draw, parameter)`."""
        from numpyro.diagnostics import effective_sample_size, gelman_rubin

        half, none = draws.shape[1] // 2, np.zeros(draws.shape[-1])
        if half < 4:
            return cls(none + np.inf, none, none)
        halves = np.concatenate([draws[:, :half], draws[:, -half:]])
        bulk = _normal_scores(halves)
        folded = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
        with np.errstate(all="ignore"):
            rhat = np.nan_to_num(np.maximum(gelman_rubin(bulk), gelman_rubin(folded)), nan=np.inf, posinf=np.inf)
            ess = np.nan_to_num(effective_sample_size(bulk)).clip(0)
            return cls(rhat, ess, np.where(ess > 0, _tail_ess(halves).clip(0), 0))

    @property
    def least_ess(self) -> np.ndarray:
        """For each parameter, the smaller of its two effective sample sizes."""
        return np.minimum(self.ess, self.ess_tail)

    @property
    def reached(self) -> bool:
        return bool(self.rhat.max() <= MOST_RHAT and self.least_ess.min() >= FEWEST_EFFECTIVE)

    def __str__(self) -> str:
        return f"R-hat {self.rhat.max():.3f}, ESS {self.least_ess.min():.0f}"

    def by_name(self, names: tuple[str, ...]) -> dict[str, dict[str, float]]:
        """The figures as a result's diagnostics hold them, for the parameters with these `names`."""
        return {key: dict(zip(names, values.tolist(), strict=True)) for key, values in self._asdict().items()}

    def faults(self, names: tuple[str, ...]) -> list[str]:
        faults = []
        if self.rhat.max() > MOST_RHAT:
            faults.append(
                f"The chains disagree: R-hat is {self.rhat.max():.3f} for {names[self.rhat.argmax()]}, and should "
                f"be at most {MOST_RHAT}. Run for longer, or narrow the priors if there are several modes."
            )
        if self.least_ess.min() < FEWEST_EFFECTIVE:
            worst = self.least_ess.argmin()
            part = "the tails of " if self.ess[worst] >= FEWEST_EFFECTIVE else ""
            faults.append(
                f"There are only {self.least_ess[worst]:.0f} effective draws of {part}{names[worst]}, and "
                f"there should be {FEWEST_EFFECTIVE}. Run for longer, or with more chains or particles."
            )
        return faults


def agreement_of(search: Search, draws: AnyArray) -> Agreement:
    """Of the parameters themselves, as ArviZ will judge them in the saved file."""
    return Agreement.of(search.space.matrix(np.asarray(draws)))


def sameness_warnings(values: np.ndarray, names: Sequence[str]) -> list[str]:
    """Warn if the particles' `values`, `(particle, parameter)`, hardly differ in one of the parameters `names`."""
    flat = np.ptp(values, axis=0) <= 1e-7 * np.abs(values).max(axis=0)
    text = f"The particles are nearly identical in {names[flat.argmax()]}. Fix it, or widen its prior."
    return [text] if flat.any() else []


def posterior_outcome(
    search: Search,
    draws: np.ndarray,
    log_likelihood: np.ndarray,
    key: RawKey,
    faults: list[str],
    stats: dict[str, np.ndarray] | None = None,
    warnings: list[str] | None = None,
    scouted: tuple[np.ndarray, np.ndarray] | None = None,
    **diagnostics: Any,
) -> Outcome:
    """A sampler's outcome, with the checks that all samplers share and the posterior's mode as its best.

    The mode is sought near the `draws`, and near the `scouted` points, which come with their log-likelihoods. A scout
    may give a high and narrow mode too little weight for its absence from the draws to stand out in any other way.
    """
    names, agreement = search.space.names, agreement_of(search, draws)
    points, density = draws.reshape(-1, search.dim), np.ravel(log_likelihood)
    drawn = len(points)
    if scouted is not None:
        points, density = np.concatenate([points, scouted[0]]), np.concatenate([density, scouted[1]])
    density = density + np.asarray(search.target.prior_shape(points))
    mode = polish(search, points, density, key)
    faults = [*faults, *agreement.faults(names)]
    assert mode.value is not None
    gain = mode.value + float(search.target.prior_shape(mode.best)) - density[:drawn].max()
    if gain > 5 + search.dim:
        faults.append(
            f"An optimiser found a point {gain:.0f} log units above every draw, so the sampler has missed the "
            "main mode. Run for longer, or narrow the priors around the best parameters."
        )
    diagnostics |= mode.diagnostics | agreement.by_name(names)
    stats = {"criterion": np.asarray(log_likelihood), **(stats or {})}
    return Outcome(mode.best, mode.value, draws, stats, faults, warnings or [], diagnostics)
