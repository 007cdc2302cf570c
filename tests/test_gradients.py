"""The quick part of `benchmarks.gradients`: slopes against finite differences, where only a shown kink excuses one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hydrojax as hj
from benchmarks import gradients
from tests import toys
from tests.conftest import sampled_cases

# One criterion for several transforms compiles once. The logarithm of zero is left to the benchmark.
EVERY_TRANSFORM = hj.criteria.Weighted([(hj.criteria.NSE(name), 1) for name in gradients.TRANSFORMS if name != "log:0"])
QUICK = [name for name in gradients.VARIANTS if name not in ("hbv, 6h", "sacsma, 1h", "adm, 6 ordinates")]
# No routing, a root finder, sub-increments, snow, and routing in the loop, by sums and by FFT.
EACH_KIND = ("hymod", "hymod_smooth", "sacsma", "hymod with layers", "gr4j", "gr4h", "nash_cascade, 100 ordinates")


@pytest.mark.slow
@pytest.mark.parametrize("variant", sampled_cases(QUICK, EACH_KIND))
def test_gradients_match_finite_differences_on_a_wet_and_a_dry_river(variant):
    criterion = "nse" if variant == "armax" else EVERY_TRANSFORM  # Its flows can be negative.
    for climate in ("wet", "dry"):
        verdicts = gradients.check(*gradients.VARIANTS[variant], criterion, climate)
        assert len(verdicts) >= gradients.POINTS / 2 and not (verdicts == "wrong").any(axis=None), verdicts
        assert (verdicts == "right").mean(axis=None) > 0.95


class Misleading(toys.Scaled):
    """Its slope is 1 % too steep."""

    def step(self, p, state, now):
        return {}, {"flow": (1.01 * p.factor - 0.01 * jax.lax.stop_gradient(p.factor)) * now.precip}


class Kinked(toys.Scaled):
    def step(self, p, state, now):
        return {}, {"flow": jnp.maximum(p.factor, 1) * now.precip}


def test_the_check_finds_a_wrong_slope_and_excuses_a_kink():
    assert (gradients.check(Misleading(), "1D", "nse", "wet") == "wrong").all(axis=None)
    verdicts = gradients.check(Kinked(), "1D", "nse", "wet", {"factor": np.array([1.0, 1.5])})
    assert list(verdicts["factor"]) == ["kink", "right"]
