"""Montanari and Toth (2007): direct and indirect calibration with Whittle's likelihood, Tables 1 and 2.

The Secchia and the Reno are not available. Table 1 uses hourly rain generated at five gauges, with the
ADM-type model as the truth. Table 2 uses the hourly record of the Hupsel Brook, whose first 16 months
serve as the old flows.
"""

import numpy as np
import pandas as pd
from common import Study, hj, panels

study = Study(__doc__)
QUICK = hj.methods.DE(64, islands=1, tolerance=1e-4, max_evaluations=study.size(6000, 128))
# On the real river Whittle's likelihood has several optima, and the widest is not the highest.
THOROUGH = hj.methods.DE(384, islands=24, tolerance=1e-5, max_evaluations=40_000)
# At an hourly step the tanks release within hours, which takes daily shares very near 1.
PRIORS = {"kq": (0.1, 0.99999), "ks": (0.001, 0.5)}
# The paper gives neither the places of its gauges, here in km, nor their weights.
GAUGES = [(0, 0), (18, 6), (9, 20), (30, 18), (22, 34)]
THIESSEN = np.array([0.15, 0.25, 0.2, 0.25, 0.15])


def efficiencies(data, indirect, warmup, method):
    """The NSE on the flows of `data` after each kind of calibration."""
    direct = {"NSE": "nse", "Whittle direct": hj.criteria.Whittle("none", "residuals")}
    judge, found, flows = hj.Problem("hymod", data, "nse", warmup=warmup, priors=PRIORS), {}, {}
    for label, criterion in (direct | indirect).items():
        record = data if label in direct else data.replace(flow=None)
        best = hj.calibrate(hj.Problem("hymod", record, criterion, warmup=warmup, priors=PRIORS), method).best
        found[label], flows[label] = float(judge.evaluate(best)), hj.simulate("hymod", best, data)
    return found | {"random": float(np.median(judge.evaluate(judge.sample_prior(512))))}, flows


def draw(axes, data, flows, title):
    peak = int(np.nanargmax(data.flow[len(data) // 2 :])) + len(data) // 2
    part = slice(max(peak - 200, 0), peak + 300)
    axes.plot(data.flow[part], "k", lw=2, label="observed")
    for label, flow in flows.items():
        axes.plot(flow[part], lw=0.9, label=label)
    axes.set(title=title, xlabel="hour", ylabel="flow, mm/h")
    axes.legend()


def synthetic_river(years):
    time = pd.date_range("2001-01-01", periods=years * 8760, freq="1h")
    storms = {"rate": 0.25, "cells": 6, "delay": 0.3, "duration": 0.06, "intensity": 35, "radius": 10}
    at_gauges = hj.synthetic.neyman_scott_gauges(len(time), GAUGES, **storms, dt=1 / 24)
    rain = THIESSEN @ at_gauges
    # As in the paper, the calibrated model sees rain whose weights are off by up to 20 % at each step.
    weights = THIESSEN[:, None] * np.random.default_rng(0).uniform(0.8, 1.2, at_gauges.shape)
    corrupted = (weights * at_gauges).sum(axis=0) / weights.sum(axis=0)
    print(f"R² of the corrupted rain: {np.corrcoef(rain, corrupted)[0, 1] ** 2:.3f} (the paper: 0.76)")
    anomaly = 1.5 * np.repeat(hj.synthetic.farima(years * 365, 0.2, ar=[0.5]), 24)
    temp = 11 - 10 * np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 15) / 365) + anomaly
    weather = hj.Catchment(time, rain, hj.pet.doorenbos(time, temp, 44.5, b=0.8))
    truth = {
        "wm": 180,
        "b": 0.4,
        "d1": 40,
        "d2": 6,
        "p1": 6,
        "p2": 4,
        "kb": 40,
        "c_hill": 0.2,
        "d_hill": 50,
        "c_chan": 1.2,
        "d_chan": 3000,
    }
    return weather.replace(precip=corrupted, flow=hj.simulate("adm", truth, weather))


figure, axes = panels(1, 2)
span, count = study.size(5, 1), study.size(10, 1)
river = synthetic_river(2 * span * count)
old, rows = hj.criteria.WhittleIndirect(reference=river.isel(0, len(river) // 2)), {}
for k in range(count, 2 * count):
    part = river.isel(k * span * 8760 - 2160, (k + 1) * span * 8760)
    rows[f"years {k * span + 1}-{(k + 1) * span}"], flows = efficiencies(part, {"Whittle indirect": old}, 2160, QUICK)
draw(axes[0, 0], part, flows, "generated river")
rows["mean"] = pd.DataFrame(rows).mean(axis=1).to_dict()
rows["paper's mean"] = dict(zip(rows["mean"], (0.79, 0.71, 0.55, -1.28), strict=True))
study.show("Table 1: NSE on a generated river", rows)

if not study.quick:
    hupsel = study.read("hupsel_hourly")
    past = hupsel.sel(None, "2012-04-30").to_pandas()["flow"].resample("1D").sum(min_count=24)
    recent = hupsel.sel("2012-03-01")
    indirect = {
        "indirect, old flows": hj.criteria.WhittleIndirect(reference=past),
        "indirect, statistics": hj.criteria.WhittleIndirect(
            mean=past.mean(), sd=past.std(), lag1=past.autocorr(), step="1D"
        ),
    }
    ours, flows = efficiencies(recent, indirect, "61D", THOROUGH)
    draw(axes[0, 1], recent, flows, "Hupsel Brook")
    study.show(
        "Table 2: NSE on a real river",
        {"Hupsel Brook": ours, "paper, Reno": dict(zip(ours, (0.77, 0.73, 0.48, 0.51, -0.66), strict=True))},
    )
study.save(figure, "montanari_toth")
