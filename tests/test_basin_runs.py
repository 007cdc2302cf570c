"""Basins side by side, each with its own forcing, against one plain run after another."""

from dataclasses import replace

import numpy as np
import pytest

import hydrojax as hj
from hydrojax.data.window import select
from hydrojax.engine import hardware
from hydrojax.regional.kernels import ModelUnits
from hydrojax.regional.runs import BATCH, BasinRuns

MODEL = hj.models.GR4J(snow="cemaneige")
FIXED = {"snow_ctg": 0.3, "snow_kf": 4.0, "x2": -0.5}


@pytest.fixture(scope="module")
def unequal(river):
    """More than a batch, of different years, lengths, snowfall and gaps."""
    rng, parts = np.random.default_rng(0), []
    for _ in range(BATCH + 3):
        part = river.isel(start := rng.integers(600), start + rng.integers(100, 400))
        flow = np.where(rng.random(len(part)) < 0.3, np.nan, part.flow)
        parts.append(part.replace(flow=flow, temp=part.temp - rng.uniform(5, 15)))
    return parts


def runs_of(parts):
    return BasinRuns(MODEL, FIXED, parts, [select(part, None, 30) for part in parts])


def random_units(count):
    rng, shape = np.random.default_rng(1), (count, 2)
    values = {"x1": rng.uniform(100, 900, shape), "x3": rng.uniform(20, 200, shape), "x4": rng.uniform(1, 4, shape)}
    return ModelUnits(values, {"precip": rng.uniform(0.7, 1.3, shape)}, rng.dirichlet([1, 1], (count, 1)))


def plain_misfit(data, units):
    """Of one basin, by `simulate`. The mean snowfall is that of its uncorrected record."""
    model, flow = hj.Problem(MODEL, data, "nse", warmup=30).model, 0
    for unit, share in enumerate(units.shares[0]):
        values = FIXED | {name: x[unit] for name, x in units.values.items()}
        flow += share * hj.simulate(model, values, data.replace(precip=data.precip * units.factors["precip"][unit]))
    return np.nanmean((flow - data.flow)[30:] ** 2) / np.nanvar(data.flow[30:])


@pytest.mark.slow
def test_misfits_and_slopes_are_those_of_plain_runs(unequal):
    rows, units = np.arange(len(unequal))[::-1], random_units(len(unequal))
    losses, slopes = runs_of(unequal).slopes(rows, units)
    for place in (0, BATCH + 2):
        data, own = unequal[rows[place]], units.of(place)
        assert losses[place] == pytest.approx(np.log(0.2 + plain_misfit(data, own)), rel=1e-9)
        for series, slope in [
            (own.values["x4"], slopes.values["x4"]),
            (own.factors["precip"], slopes.factors["precip"]),
            (own.shares[0], slopes.shares[:, 0]),
        ]:
            series[1] += 1e-6
            moved = np.log(0.2 + plain_misfit(data, own))
            series[1] -= 1e-6
            assert slope[place, 1] == pytest.approx((moved - losses[place]) / 1e-6, rel=1e-3)


@pytest.mark.slow
def test_a_gpus_arrangement_gives_the_same(unequal):
    runs, rows, units = runs_of(unequal[:3]), np.arange(3), random_units(3)
    with hardware.tuned(replace(hardware.ACCELERATOR, unroll=2, long_unroll=2)):
        found = runs.misfits(rows, units)
    np.testing.assert_allclose(found[:, 0], [plain_misfit(unequal[row], units.of(row)) for row in rows], rtol=1e-9)


def test_a_failed_run_spoils_only_itself(unequal):
    runs, rows, units = runs_of(unequal), np.arange(len(unequal)), random_units(len(unequal))
    before = runs.slopes(rows, units)[0]
    units.values["x1"][5] = np.nan
    losses, slopes = runs.slopes(rows, units)
    assert losses[5] == np.inf and not slopes.values["x3"][5].any()
    np.testing.assert_array_equal(np.delete(losses, 5), np.delete(before, 5))
