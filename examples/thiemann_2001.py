"""Thiemann et al. (2001): Bayesian recursive estimation, both case studies and Table 1."""

import numpy as np
from common import Study, hj, panels

study = Study(__doc__)
leaf = study.read("leaf_river_6h")
DAILY = {"warmup": "65D", "score_step": "1D"}
CUMECS = 22.5  # 1 mm/d over 1944 km².


def draw_bands(axes, steps, scale=1.0):
    for name, alpha in (("flow", 0.25), ("model_flow", 0.7)):
        axes.fill_between(
            steps["time"], *scale * steps[name].sel(quantile=[0.025, 0.975]).T, color="C0", alpha=alpha, lw=0
        )
    axes.plot(steps["time"], scale * steps["observed"], "k.", ms=2)
    axes.tick_params(axis="x", labelrotation=30)


def settling_day(steps):
    """The day from which the most probable particle stays the same."""
    best = steps["best_parameters"].values
    return int(np.flatnonzero((best != best[-1]).any(axis=1)).max(initial=-1)) + 2


def nash_cascade():
    """k is in 6-hour steps. The noise has the paper's variance, 20 % of the mean flow, in mm/d."""
    data, model = leaf.sel(None, study.size("1953-09-30", "1952-12-31")), hj.models.NashCascade()
    true = np.asarray(hj.simulate(model, {"n": 2, "k": 25}, data))
    noise = np.repeat(np.random.default_rng(0).normal(0, np.sqrt(0.2 * 4 * true.mean()), len(true) // 4), 4) / 4
    perfect, noisy = (data.replace(flow=true + x, signed_flow=True) for x in (0, noise))
    paper = {"transform": "none", "rejuvenate": False, **DAILY}
    runs = {
        "21 x 21 grid, perfect data": (perfect, {"start": "grid", "particles": 441, "n0": 0}, "exact after 3 steps"),
        "21 x 21 grid": (noisy, {"start": "grid", "particles": 441}, "the truth, after about 75 days"),
        "20 x 20 grid": (noisy, {"start": "grid", "particles": 400}, "a neighbour, after 100-125 days"),
        "441 at random": (noisy, {"particles": 441}, "comparable to the grid"),
        "25 at random": (noisy, {"particles": 25}, "jumps until about day 220"),
        "rejuvenated": (noisy, {"rejuvenate": True, "forgetting": 1, "autoregressive": False}, "not in the paper"),
    }
    (figure, axes), rows = panels(3, 3), {}
    for label, (record, options, said) in list(runs.items())[: study.size(6, 2)]:
        forecast = hj.forecast(model, record, **paper | options)
        steps = forecast.to_xarray()
        rows[label] = dict(zip("nk", steps["best_parameters"].values[-1], strict=True))
        rows[label] |= {
            "settled on day": settling_day(steps),
            "final ESS": float(steps["ess"][-1]),
            "95 % band": forecast.scores()["coverage"],
            "paper": said,
        }
        if label in (shown := ["21 x 21 grid", "20 x 20 grid", "rejuvenated"]):
            for slot, name in zip(axes[shown.index(label)], "nk", strict=False):
                slot.fill_between(
                    range(steps.sizes["time"]),
                    *steps["parameters"].sel(parameter=name, quantile=[0.025, 0.975]).T,
                    alpha=0.4,
                )
                slot.plot(steps["best_parameters"].sel(parameter=name), "k", lw=0.7)
                slot.set(xlabel="day", ylabel=name, title=label)
            draw_bands(axes[shown.index(label), 2], steps)
    study.save(figure, "thiemann_1")
    study.show("Case I: Nash cascade with n = 2, k = 25", rows, "the 95 % band holds about 90 %")


def sacramento():
    """The paper's unit hydrograph is not published, so a gamma one stands in. The record ends a year sooner."""
    data, routing = leaf.sel(None, study.size(None, "1952-11-30")), {"uh_shape": 3.5, "uh_scale": 0.74}
    forecast = hj.forecast(
        "sacsma",
        data,
        transform="boxcox:0.5",
        rejuvenate=False,
        particles=study.size(10_000, 64),
        fixed=routing,
        **DAILY,
    )
    steps, problem = forecast.to_xarray(), hj.Problem("sacsma", data, "rmse", fixed=routing, **DAILY)
    names = (
        "uztwm",
        "uzfwm",
        "uzk",
        "pctim",
        "adimp",
        "zperc",
        "rexp",
        "lztwm",
        "lzfsm",
        "lzfpm",
        "lzsk",
        "lzpk",
        "pfree",
    )
    printed = {
        "Brazil": ((9, 39.8, 0.2, 0.003, 0.25, 250, 4.27, 240, 40, 120, 0.2, 0.006, 0.024), 20.3),
        "SCE-UA": ((14.089, 63.825, 0.1, 0, 0.363, 249.972, 2.459, 237.779, 3.191, 99.826, 0.019, 0.021, 0.001), 18.2),
        "BaRE": ((33.61, 76.12, 0.332, 0.016, 0.266, 117.3, 4.948, 235.6, 131.9, 123.5, 0.089, 0.015, 0.146), 21.8),
    }
    sets = {f"the paper's {label} set": dict(zip(names, values, strict=True)) for label, (values, _) in printed.items()}
    sets["our BaRE set"] = steps["best_parameters"][-1].to_series().to_dict()
    sets["our SCE-UA set"] = hj.calibrate(problem, hj.methods.SCE(16, max_evaluations=study.size(150_000, 500))).best
    errors = CUMECS * problem.evaluate(
        {name: np.resize([values[name] for values in sets.values()], 16) for name in names}
    )
    rows = {label: {"RMSE, m3/s": float(error)} for label, error in zip(sets, errors, strict=False)}
    for label, (_, error) in printed.items():
        rows[f"the paper's {label} set"]["paper"] = error
    scores = forecast.scores()
    rows["our BaRE, on line"] = {
        "RMSE, m3/s": CUMECS * scores["rmse"],
        "95 % band": scores["coverage"],
        "collapsed on day": int(np.argmax(steps["ess"].values < 1.05)) + 1,
    }
    figure, axes = panels(2, 3)
    first_year = steps.isel(time=slice(365))
    draw_bands(axes[0, 0], first_year, CUMECS)
    axes[0, 0].set_ylabel("flow, m³/s")
    axes[0, 1].semilogy(first_year["ess"])
    axes[0, 1].set(xlabel="day", ylabel="effective sample size")
    for slot, name in zip(axes.flat[2:], ("uzfwm", "uzk", "lzfpm", "lzpk"), strict=True):
        slot.fill_between(
            range(first_year.sizes["time"]),
            *first_year["parameters"].sel(parameter=name, quantile=[0.025, 0.975]).T,
            alpha=0.4,
        )
        slot.plot(first_year["best_parameters"].sel(parameter=name), "k", lw=0.7)
        slot.set(xlabel="day", ylabel=name)
    study.save(figure, "thiemann_2")
    study.show("Case II and Table 1: SAC-SMA on the Leaf River", rows, "the particles collapse at about day 200")


nash_cascade()
sacramento()
