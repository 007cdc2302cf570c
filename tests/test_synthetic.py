import math

import numpy as np
import pytest

import hydrojax as hj
from hydrojax import synthetic


def test_neyman_scott_has_its_mean_and_variance():
    rate, cells, b, eta, x, h = 0.3, 5, 4.0, 20.0, 40.0, 0.25
    rain = synthetic.neyman_scott(2_000_000, rate=rate, cells=cells, delay=1 / b, duration=1 / eta, intensity=x, dt=h)
    g, pairs = (lambda r: r * h - 1 + math.exp(-r * h)), 2 * cells * (cells - 1)
    variance = (
        rate
        * x**2
        * (g(eta) / eta**3 * (4 * cells + pairs * b**2 / (b**2 - eta**2)) - pairs * g(b) / (b * (b**2 - eta**2)))
    )
    assert (rain.mean(), rain.var()) == pytest.approx((rate * cells * x * h / eta, variance), rel=0.03)


def test_poisson_pulses_have_their_mean_and_dry_days():
    rain = synthetic.poisson_pulses(400_000)
    assert (rain.mean(), np.mean(rain == 0)) == pytest.approx((0.5 * 0.8 * 3.3, math.exp(-0.5 * 1.8)), rel=0.02)


def test_farima_has_its_variance_and_correlation():
    runs = np.array([synthetic.farima(500, 0.3, seed=seed) for seed in range(400)])
    assert np.mean(runs**2) == pytest.approx(math.gamma(0.4) / math.gamma(0.7) ** 2, rel=0.03)
    assert np.mean(runs[:, 1:] * runs[:, :-1]) / np.mean(runs**2) == pytest.approx(0.3 / 0.7, abs=0.02)
    assert synthetic.farima(200_000, 0.0, ar=[0.5], ma=[0.4]).var() == pytest.approx((1 + 0.4 + 0.16) / 0.75, rel=0.03)


def test_iaaft_keeps_the_values_and_the_spectrum():
    series = np.exp(0.3 * synthetic.farima(1024, 0.0, ar=[0.8]))
    surrogate = synthetic.iaaft(series)
    np.testing.assert_array_equal(np.sort(surrogate), np.sort(series))
    old, new = (np.abs(np.fft.rfft(x))[1:] for x in (series, surrogate))
    assert np.linalg.norm(new - old) < 0.05 * np.linalg.norm(old) and abs(np.corrcoef(series, surrogate)[0, 1]) < 0.3


def test_seasonal_forcing_keeps_the_means_and_the_seasons():
    daily = hj.datasets.synthetic(30)
    monthly = synthetic.seasonal_forcing(daily, 2000)
    assert monthly.dt == 28 and monthly.precip.min() > 0
    assert (monthly.precip.mean(), monthly.pet.mean()) == pytest.approx(
        (28 * daily.precip.mean(), 28 * daily.pet.mean()), rel=0.04
    )
    assert monthly.pet[monthly.time.month == 7].mean() > 4 * monthly.pet[monthly.time.month == 1].mean()


def test_rain_at_several_gauges_has_the_moments_of_its_model():
    rate, cells, delay, duration, intensity, radius = 0.5, 4.0, 0.5, 0.1, 20.0, 10.0
    storms = {"rate": rate, "cells": cells, "delay": delay, "duration": duration, "intensity": intensity}
    apart = np.array([0.0, 8.0, 25.0])
    rain = hj.synthetic.neyman_scott_gauges(150_000, np.c_[apart, 0 * apart], **storms, radius=radius, scale=[1, 1, 2])
    rain[2] /= 2
    beta, eta, x = 1 / delay, 1 / duration, np.minimum(apart / (2 * radius), 1)
    shared = 2 / np.pi * (np.arccos(x) - x * np.sqrt(1 - x * x))  # The overlap of two discs.
    of_cell, of_storm = ((r - 1 + np.exp(-r)) / r**3 for r in (eta, beta))
    of_other_cells = cells**2 * beta**2 * (of_cell - of_storm) / (beta**2 - eta**2)
    covariance = rate * intensity**2 * (4 * cells * shared * of_cell + of_other_cells)
    np.testing.assert_allclose(rain.mean(axis=1), rate * cells * intensity * duration, rtol=0.02)
    np.testing.assert_allclose(np.cov(rain)[0], covariance, rtol=0.04)
