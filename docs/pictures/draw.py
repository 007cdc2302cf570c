"""Draw the manual's pictures again: python docs/pictures/draw.py. It needs the extra `data`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal, stats

import hydrojax as hj

DAYS_LATE = 3
plt.rcParams |= {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}


def demo(river):
    fit = hj.fit(river, period=("1953-10", "1959-09"))
    figure, axes = plt.subplots(figsize=(10, 3.6), layout="constrained")
    hj.plot.hydrograph(fit.predict(period=("1960-10", "1961-09")), ax=axes, unit="m3/s")
    return figure


def timing(river):
    flow = river.flow[DAYS_LATE:]
    late = river.flow[:-DAYS_LATE]
    figure, (in_time, by_frequency, by_rank) = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
    for series, label, style in ((flow, "river", "k-"), (late, f"{DAYS_LATE} days late", "C1--")):
        in_time.plot(series[200:300], style, label=label)
        frequency, power = signal.welch(series, nperseg=256)
        by_frequency.loglog(frequency[1:], power[1:], style)
        by_rank.semilogy(np.linspace(0, 100, len(series)), np.sort(series)[::-1], style)
    in_time.set(title=f"Flow: NSE {hj.criteria.NSE()(flow, late):.2f}", xlabel="day", ylabel="mm per day")
    in_time.legend()
    by_frequency.set(title="Periodogram, smoothed", xlabel="cycles per day", ylabel="power")
    by_rank.set(title="Flow duration curve", xlabel="% of the time exceeded", ylabel="mm per day")
    return figure


def wavelet(river):
    part = river.sel("1955-10", "1960-09")
    transform = hj.criteria.wavelet_transform(part.flow)
    power = np.where(transform.valid, transform.power, np.nan)
    figure, (above, below) = plt.subplots(2, figsize=(10, 4), sharex=True, height_ratios=(1, 2), layout="constrained")
    above.plot(part.time, part.flow, "k", linewidth=0.7)
    above.set(ylabel="flow, mm per day")
    mesh = below.pcolormesh(part.time, transform.period, power, norm="log", vmin=0.01, vmax=300)
    below.set(yscale="log", ylabel="period, days", ylim=(2, 700))
    figure.colorbar(mesh, label="power")
    return figure


def tempering(river):
    """A made-up likelihood with two modes; the river plays no part."""
    parameter = np.linspace(0, 1, 1000)
    likelihood = 0.7 * stats.norm.pdf(parameter, 0.3, 0.025) + 0.3 * stats.norm.pdf(parameter, 0.7, 0.025)
    figure, panels = plt.subplots(1, 4, figsize=(10, 2.2), sharey=True, layout="constrained")
    for axes, beta in zip(panels, (0, 0.02, 0.15, 1), strict=True):
        density = likelihood**beta
        axes.fill_between(parameter, density / density.mean())
        axes.set(title=f"β = {beta}", xlabel="parameter")
    panels[0].set(ylabel="density")
    return figure


if __name__ == "__main__":
    leaf_river = hj.datasets.leaf_river()
    for draw in (timing, wavelet, tempering, demo):
        draw(leaf_river).savefig(Path(__file__).with_name(f"{draw.__name__}.png"), dpi=100)
