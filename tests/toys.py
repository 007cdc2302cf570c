"""Tiny models whose posteriors are known without any sampler."""

import jax.numpy as jnp
import numpy as np
from scipy import integrate, stats
from scipy.signal import lfilter

import hydrojax as hj
from tests.conftest import record


class Level(hj.models.Model):
    """Flow is one constant."""

    needs = ()
    parameters = (hj.Parameter("level", -5, 5, limits=(-np.inf, np.inf)),)

    def initial_state(self, p):
        return {}

    def step(self, p, state, now):
        return {}, {"flow": p.level}


class Scaled(Level):
    """Flow is a multiple of the precipitation."""

    parameters = (hj.Parameter("factor", 0.5, 2),)

    def step(self, p, state, now):
        return {}, {"flow": p.factor * now.precip}


class Fragile(Level):
    """It fails above a level of 3."""

    def step(self, p, state, now):
        return {}, {"flow": jnp.where(p.level > 3, jnp.nan, p.level)}


def values_record(values):
    return record(np.ones(len(values)), flow=values, signed_flow=True)


ROOT_RHO, ROOT_SIGMA = 0.8, 0.1


def with_errors_in_roots(steps):
    """A record whose √flow is that of `Scaled` at a factor of 1, plus AR(1) errors. Returns it and the errors."""
    rng = np.random.default_rng(0)
    rain, errors = rng.uniform(4, 9, steps), lfilter([ROOT_SIGMA], [1, -ROOT_RHO], rng.standard_normal(steps))
    return record(rain, flow=(np.sqrt(rain) + errors) ** 2), errors


WHITE = hj.criteria.BTL("none", order=0)
SIX_VALUES = np.array([0.9, -1.1, 0.4, 1.9, -0.3, 0.2])


def skewed_problem():
    """The mean piles up on its lower bound, and the sd, which is searched on a log scale, has a long tail."""
    return hj.Problem(
        Level(), values_record(SIX_VALUES), WHITE, warmup=0, priors={"level": (0.5, 3), "error_sigma": (0.1, 4)}
    )


def posterior_on_grid(values, means, sds):
    """The means, sds and skewnesses of a normal sample's mean and sd under flat priors, and the log evidence."""
    mean, sd = np.meshgrid(np.linspace(*means, 801), np.linspace(*sds, 801), indexing="ij")
    density = np.exp(sum(stats.norm.logpdf(x, mean, sd) for x in values))

    def integral(f):
        return integrate.simpson(integrate.simpson(f * density, x=sd[0]), x=mean[:, 0])

    moments = []
    for x in (mean, sd):
        centre = integral(x) / integral(1)
        spread = np.sqrt(integral((x - centre) ** 2) / integral(1))
        moments.append((centre, spread, integral(((x - centre) / spread) ** 3) / integral(1)))
    return moments, np.log(integral(1) / np.ptp(means) / np.ptp(sds))
