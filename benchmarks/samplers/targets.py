"""Posteriors with known answers, each posed both as a likelihood and as a problem for ABC.

A target observes a few values, each with standard normal noise, and its `misfit` says how far the parameters put them
from what was seen. So the likelihood is exp(−Σ misfit²/2), and the values themselves are sufficient signatures.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import stats
from scipy.stats import qmc

import hydrojax as hj

# The flows lie far from zero, where the noise of ABC would be cut off.
BASE_FLOW = 1000.0


@dataclass(frozen=True)
class Target:
    """A posterior.

    Attributes:
        misfit: from the parameters by name to a list of misfits, in units of the noise.
        priors: for each parameter, its prior as hydrojax takes it, and the same law from SciPy.
        easy: whether every sampler must converge on it.
        solve: from draws of the misfits to draws of the parameters, where the misfit is linear and the priors flat.
    """

    misfit: Callable
    priors: dict
    easy: bool = False
    solve: Callable | None = None


def _flat(low, high):
    return (low, high), stats.uniform(low, high - low)


def _long_tailed(x):
    """The misfit whose likelihood is 1/(1 + x²), so that a narrow mode can be felt from afar."""
    return x * jnp.sqrt(2 * jnp.log1p(x * x + 1e-12) / (x * x + 1e-12))


def _wide_and_narrow(a):
    """Two modes of equal mass, of which one is 3,000 times as wide."""
    wide, narrow = 0.9, 3e-4
    handicap = np.sqrt(2 * np.log(wide * np.sqrt(2 * np.pi) / (narrow * np.pi)))
    return [jnp.where(a < 1.5, (a + 2) / wide, _long_tailed((a - 3) / narrow)), handicap * (a < 1.5)]


_SIX = ("a", "b", "c", "d", "e", "f")
_WHITENING = np.linalg.inv(np.linalg.cholesky(0.09 * 0.8 ** np.abs(np.subtract.outer(range(6), range(6)))))
_IDLE = {
    "normal": (dist.Normal(0, 1), stats.norm()),
    "gamma": (dist.Gamma(2, 1), stats.gamma(2)),
    "beta": (dist.Beta(2, 5), stats.beta(2, 5)),
    "log_uniform": (dist.LogUniform(1, 1000), stats.loguniform(1, 1000)),
}

TARGETS = {
    "normal": Target(lambda a, b: [(a - 1) / 0.3, (b + 2) / 0.5], {"a": _flat(-5, 5), "b": _flat(-5, 5)}, easy=True),
    "informative prior": Target(lambda a: [(a - 1) / 0.5], {"a": (dist.Normal(0, 0.4), stats.norm(0, 0.4))}, easy=True),
    "skewed prior": Target(lambda a: [(a - 2) / 2], {"a": (dist.LogNormal(0, 1), stats.lognorm(1))}, easy=True),
    "on a bound": Target(lambda a, b: [a / 0.5, (b - 1) / 0.5], {"a": _flat(0.3, 5), "b": _flat(0, 1)}, easy=True),
    "idle parameters": Target(lambda a, **idle: [(a - 1) / 0.3], {"a": _flat(-5, 5)} | _IDLE, easy=True),
    "far in the prior's tail": Target(lambda a: [(a - 40) / 0.5], {"a": (dist.Cauchy(0, 1), stats.cauchy())}),
    "six correlated": Target(
        lambda **p: list(_WHITENING @ jnp.stack([p[name] for name in _SIX])),
        {name: _flat(-3, 3) for name in _SIX},
        solve=lambda misfits: np.linalg.solve(_WHITENING, misfits),
    ),
    "curved ridge": Target(lambda a, b: [a, (b - a * a) / 0.1], {"a": _flat(-4, 4), "b": _flat(-1, 16)}),
    "modes of 60 and 40 %": Target(lambda a: [(jnp.abs(a) * (2 + (a < 0)) - 6) / 0.04], {"a": _flat(-5, 5)}),
    "modes of 90 and 10 %": Target(
        lambda a, b: [jnp.where(a < 0, (a + 3) / 0.02, (a - 2) / 0.18), (b - jnp.sign(a)) / 0.2],
        {"a": _flat(-5, 5), "b": _flat(-5, 5)},
    ),
    "wide and narrow modes": Target(_wide_and_narrow, {"a": _flat(-5, 5)}),
}


def _misfits(target, values):
    """Signatures need two flows, so a lone misfit is followed by a zero."""
    return jnp.stack(jnp.broadcast_arrays(*target.misfit(**values), 0.0))


@cache
def problem_of(name, abc):
    """The target called `name`: for ABC if `abc`, and otherwise with its likelihood."""
    target = TARGETS[name]
    count = len(target.misfit(**dict.fromkeys(target.priors, 1.0)))

    class Misfits(hj.models.Model):
        """The flow of step k is the kth misfit. The precipitation counts the steps."""

        needs = ()
        parameters = tuple(hj.Parameter(key, 0, 1, limits=(-np.inf, np.inf)) for key in target.priors)

        def initial_state(self, p):
            return {}

        def step(self, p, state, now):
            misfits = _misfits(target, {key: getattr(p, key) for key in target.priors})
            return {}, {"flow": BASE_FLOW + misfits[now.precip.astype(int)]}

    steps = np.arange(count + 1)
    # The last flow, which no parameter changes, is set apart so that the record is not constant.
    data = hj.Catchment(pd.date_range("2001-01-01", periods=count + 1), steps, flow=BASE_FLOW + (steps == count))
    if abc:
        criterion = hj.criteria.Signatures([_flow_at(step) for step in range(count)], transform="none")
    else:
        criterion = hj.criteria.BTL("none", order=0)
    priors = {key: given for key, (given, _) in target.priors.items()}
    fixed = {"error_sigma": 1} | ({"error_rho": 0} if abc else {})
    return hj.Problem(Misfits(), data, criterion, warmup=0, priors=priors, fixed=fixed)


def _flow_at(step):
    def signature(flow):
        return flow[step]

    signature.__name__ = f"flow_{step}"
    return signature


@cache
def true_quantiles(name, levels, tolerances=()):
    """The posterior's quantiles at `levels` for each parameter, with no sampler.

    They come from quadrature over a Sobol sequence of the prior, or from the closed form of a linear target. With
    `tolerances`, one for each misfit, they are those of the ABC posterior that accepts noisy misfits up to those sizes.
    """
    target = TARGETS[name]
    count = 2**21 if len(target.priors) <= 2 else 2**17  # Only the small targets have narrow features.
    points = qmc.Sobol(len(target.priors), seed=0).random(count).T
    tolerance = np.reshape(tolerances or 0.0, (-1, 1))
    if target.solve:
        slack = tolerance * np.random.default_rng(0).uniform(-1, 1, points.shape)
        draws = target.solve(stats.norm.ppf(points.clip(1e-12)) + slack)
        return {key: np.quantile(x, levels) for key, x in zip(target.priors, draws, strict=True)}
    values = {key: law.ppf(u.clip(1e-12)) for (key, (_, law)), u in zip(target.priors.items(), points, strict=True)}
    misfits = np.abs(_misfits(target, values))[:-1]
    if tolerances:
        weights = np.prod(stats.norm.cdf(tolerance - misfits) - stats.norm.cdf(-tolerance - misfits), axis=0)
    else:
        weights = np.prod(stats.norm.pdf(misfits), axis=0)
    return {key: np.quantile(x, levels, weights=weights, method="inverted_cdf") for key, x in values.items()}
