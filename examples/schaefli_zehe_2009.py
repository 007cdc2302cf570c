"""Schaefli and Zehe (2009): the wavelet criterion R_W, experiments 1 to 3 and the Rhone at Gletsch.

The paper's weather stations are not available. Surrogates of the precipitation at Gletsch stand in for them,
with its temperature raised by 7 °C for the lowland of experiments 2 and 3.
"""

import numpy as np
from common import Study, hj, panels

study = Study(__doc__)
gletsch, rng = study.read("gletsch"), np.random.default_rng(0)
METHOD = hj.methods.DE(32, islands=1, tolerance=1e-4, max_evaluations=study.size(3200, 64))
WAVELET = hj.criteria.Wavelet(dj=study.size(1 / 12, 1))


def weather(days):
    """Two halves with the statistics of two different decades."""
    halves = [hj.synthetic.iaaft(gletsch.precip[start : start + days // 2], seed=start) for start in (0, 10_000)]
    first = gletsch.isel(0, days // 2 * 2)
    return first.replace(precip=np.concatenate(halves), temp=first.temp + 7, flow=None, signed_flow=True)


def calibrations(model, data, period=None, warmup="365D", **options):
    """Under each criterion: the parameters, and both criteria and the bias in calibration and after it."""
    rows, flows = {}, {}
    for label, criterion in {"R_W": WAVELET, "NSE": "nse"}.items():
        problem = hj.Problem(model, data, criterion, period=period, warmup=warmup, **options)
        result = hj.calibrate(problem, METHOD)
        rows[label] = {name: result.best[name] for name in problem.names}
        for suffix, span in {"": None, " later": period and (f"{int(period[1]) + 1}", None)}.items():
            if span or not suffix:
                flows[label] = run = result.predict(period=span, draws=1)
                obs, sim = run["observed"].values, run["best_flow"].values
                rows[label] |= {
                    f"R_W{suffix}": float(WAVELET(obs, sim)),
                    f"NSE{suffix}": float(hj.criteria.NSE()(obs, sim)),
                    f"bias{suffix}": sim.sum() / obs.sum() - 1,
                }
    return rows, flows


def with_noise(model, truth, data):
    flow = np.asarray(hj.simulate(model, truth, data))
    return data.replace(flow=flow + rng.normal(0, 0.25 * flow.std(), len(flow)))


truth = {"a": -0.85, "b1": 0.08, "b2": 0.018, "b3": 0.029}
rows, _ = calibrations("armax", with_noise("armax", truth, weather(500)), warmup=0)
rows |= {"true": truth, "paper, R_W": {"a": -0.847, "b1": 0.134, "b2": -0.04, "b3": 0.032, "R_W": 0.12, "NSE": 0.92}}
study.show(
    "Experiment 1: ARMAX",
    rows | {"paper, NSE": {"a": -0.851, "b1": 0.084, "b2": 0.013, "b3": 0.028, "R_W": 0.14, "NSE": 0.95}},
)

if not study.quick:
    bands = [{"elevation": z, "area_km2": 8, "glacier": False} for z in (2200, 2450, 2700, 2950, 3200)]
    model, lowland = hj.models.GsmSocont(bands), weather(3652)
    truth = {"a_snow": 2.2, "capacity": 550, "lk": -9.1, "beta": 4500}
    rows, _ = calibrations(model, with_noise(model, truth, lowland), ("1982", "1985"))
    paper = {"paper, R_W": (2.2, 691, -9.6, 4748, 0.14, 0.93), "paper, NSE": (2.2, 544, -9.1, 4546, 0.15, 0.94)}
    study.show(
        "Experiment 2: GSM-SOCONT with noise",
        rows | {"true": truth} | {k: dict(zip([*truth, "R_W", "NSE"], v, strict=True)) for k, v in paper.items()},
    )

    # The melt factor follows the sun here; the paper's own monthly values were not at hand.
    seasonal = hj.models.GsmSocont(bands, monthly_melt=1 - 0.6 * np.cos(2 * np.pi * (np.arange(12) + 0.5) / 12))
    rows, _ = calibrations(model, lowland.replace(flow=hj.simulate(seasonal, truth, lowland)), ("1982", "1985"))
    paper = {"paper, R_W": (2.2, 584, -9.5, 4180, 0.08, 0.88), "paper, NSE": (2.4, 438, -8.7, 4731, 0.09, 0.90)}
    study.show(
        "Experiment 3: a melt factor that varies by month",
        rows | {k: dict(zip([*truth, "R_W", "NSE"], v, strict=True)) for k, v in paper.items()},
    )

model = hj.models.GsmSocont(study.folder / "gletsch_bands.csv", n_bands=study.size(5, 1), z_ref=2702)
record, period = gletsch.sel("1981", study.size("1999", "1983")), ("1982", study.size("1990", "1982"))
rows, flows = calibrations(model, record, period)
names = ("a_ice", "a_snow", "k_ice", "k_snow", "capacity", "lk", "beta", "R_W", "NSE", "bias", "R_W later", "NSE later")
rows["paper, R_W"] = dict(
    zip(names, (8.5, 6.8, 1.5, 37, 539, -8.8, 6279, 0.086, 0.91, -0.06, 0.087, 0.91), strict=True)
)
rows["paper, NSE"] = dict(
    zip(names, (7.8, 8.2, 2.1, 26, 1014, -9.7, 274, 0.088, 0.94, -0.05, 0.090, 0.93), strict=True)
)
study.show("The Rhone at Gletsch", rows)

criteria = {"NSE": "nse", "R_W": WAVELET}
front = hj.pareto(
    model, record, criteria, period=period, size=study.size(64, 32), max_evaluations=study.size(20_000, 64)
)
ends = {"best NSE": front.table.iloc[0], "balanced": front.table.loc[front.balanced], "best R_W": front.table.iloc[-1]}
study.show("The trade-off between NSE and R_W at Gletsch", {label: row.to_dict() for label, row in ends.items()})
study.save(hj.plot.front(front), "schaefli_zehe_front")

figure, axes = panels(2, 3)
series = {"observed": flows["NSE"]["observed"]} | {
    f"fitted on {label}": run["best_flow"] for label, run in flows.items()
}
for column, (label, flow) in zip(axes.T, series.items(), strict=True):
    w = hj.criteria.wavelet_transform(flow.values, dj=0.25)
    column[0].plot(series["observed"][-250:], "k", lw=0.6)
    column[0].plot(flow[-250:], lw=0.9)
    column[0].set(title=label, xlabel="day", ylabel="flow, mm/d")
    column[1].pcolormesh(np.arange(len(flow)), w.period, np.where(w.valid, np.log10(w.power), np.nan), vmin=-2, vmax=4)
    column[1].set(yscale="log", xlabel="day", ylabel="period, days")
study.save(figure, "schaefli_zehe")
