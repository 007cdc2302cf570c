"""BaRE as in the paper, against a Numba program that does the same work."""

import math

import numpy as np
from numba import njit, prange
from scipy.special import ndtri

import hydrojax as hj
from benchmarks import scalar
from benchmarks.common import Row, race
from benchmarks.models import forcing

PARTICLES, WARMUP, MEMBERS = 10_000, 65, 512
LEVELS = np.array([0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975])
# Even quantiles of the normal law, shuffled, from which a forecast's members are made.
LATTICE = np.random.default_rng(0).permutation(ndtri((np.arange(MEMBERS) + 0.5) / MEMBERS))


@njit(parallel=True, error_model="numpy")
def _filtered(rows, rain, pet, temp, dt, obs):
    """Each particle's forecast of transformed flow, its scale and its log weight, before each day."""
    out = np.empty((3, len(rows), len(obs) - WARMUP))
    for i in prange(len(rows)):
        flow, squares, log_weight = scalar.sacsma(rows[i], rain, pet, temp, dt), 1.0, 0.0
        for t in range(out.shape[2]):
            z = 2 * (math.sqrt(max(flow[4 * (t + WARMUP) : 4 * (t + WARMUP + 1)].sum(), 0)) - 1)
            out[0, i, t], out[1, i, t], out[2, i, t] = z, math.sqrt(squares / (t + 1)), log_weight
            square = (2 * (math.sqrt(obs[t + WARMUP]) - 1) - z) ** 2
            squares += square
            log_weight -= 0.5 * (square * (t + 2) / squares + math.log(squares / (t + 2)))
    return out


@njit
def _flow(z):
    return np.maximum(1 + z / 2, 0) ** 2


@njit
def _weighted_quantiles(values, weights):
    order = np.argsort(values)
    return values[order[np.searchsorted(np.cumsum(weights[order]), LEVELS)]]


@njit(error_model="numpy")
def _mixture_quantile(level, z, centre, scale, weights):
    """By Newton's method from `z`."""
    for _ in range(50):
        cdf = density = 0.0
        for i in range(len(weights)):
            a = (z - centre[i]) / scale[i]
            cdf += weights[i] * 0.5 * math.erfc(-a / math.sqrt(2))
            density += weights[i] * math.exp(-a * a / 2) / (scale[i] * math.sqrt(2 * math.pi))
        step = (cdf - level) / density
        z -= step
        if abs(step) < 1e-5 * scale[0]:
            break
    return z


@njit(parallel=True, error_model="numpy")
def _history(filtered, values, obs):
    """For each day, the quantiles of the forecast, of the model's flow and of each parameter; and the CRPS.

    Like hydrojax, it leaves out the particles whose weight is under 1e-14 of the largest.
    """
    days = filtered.shape[2]
    quantiles, crps = np.empty((days, 2 + values.shape[1], len(LEVELS))), np.empty(days)
    for t in prange(days):
        log_weights = filtered[2, :, t] - filtered[2, :, t].max()
        rows = np.flatnonzero(log_weights >= math.log(1e-14))
        centre, scale, weights = filtered[0, :, t][rows], filtered[1, :, t][rows], np.exp(log_weights[rows])
        weights /= weights.sum()
        picks = np.searchsorted(np.cumsum(weights), (np.arange(MEMBERS) + 0.5) / MEMBERS)
        members = np.sort(centre[picks] + scale[picks] * LATTICE)
        for k, level in enumerate(LEVELS):
            quantiles[t, 0, k] = _flow(_mixture_quantile(level, members[int(level * MEMBERS)], centre, scale, weights))
        quantiles[t, 1] = _weighted_quantiles(_flow(centre), weights)
        for k in range(values.shape[1]):
            quantiles[t, 2 + k] = _weighted_quantiles(values[:, k][rows], weights)
        spread = np.sum((2 * np.arange(MEMBERS) + 1 - MEMBERS) * _flow(members)) / MEMBERS**2
        crps[t] = np.abs(_flow(members) - obs[t + WARMUP]).mean() - spread
    return quantiles, crps


def fixed_particles(folder):
    data, model = hj.read(folder / "leaf_river_6h.csv"), hj.models.SacSma()
    problem = hj.Problem(model, data, "nse")
    sets, obs = problem.sample_prior(PARTICLES), data.flow.reshape(-1, 4).sum(axis=1)
    rows = np.column_stack([np.broadcast_to((problem.fixed | sets)[p.name], PARTICLES) for p in model.all_parameters])
    options = {"transform": "boxcox:0.5", "rejuvenate": False, "warmup": "65D", "score_step": "1D", "sigma0": 1.0}

    def ours():
        steps = hj.forecast(model, data, start=sets, **options).to_xarray()
        flows = [steps[name].values[:, None] for name in ("flow", "model_flow")]
        return np.concatenate([*flows, steps["parameters"].values], axis=1), steps["crps"].values

    def peer():
        return _history(_filtered(rows, *forcing(data), obs), np.column_stack(list(sets.values())), obs)

    (found, expected), (our_time, their_time), compiles = race(ours, peer, rounds=2)
    # On the first day all weights are equal, and rounding decides between two neighbours.
    np.testing.assert_allclose(found[0][1:], expected[0][1:], rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(found[1].mean(), expected[1].mean(), rtol=1e-3)
    work = f"BaRE, sacsma, {PARTICLES:,} fixed particles, ten years"
    yield Row(work, f"{our_time:.1f} s", f"Numba {their_time:.1f} s", their_time / our_time, 4, compiles[0])
