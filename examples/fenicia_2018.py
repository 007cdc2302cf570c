"""Fenicia et al. (2018): calibration on signatures by ABC, Experiments 1.1 to 1.4 and 2.

The Lacmalac catchment is not available, so the Leaf River gives the climate of Experiment 1 and the record of
Experiment 2. Experiment 1 anneals to the end by SABC, as the paper does. Experiment 2 takes the default, SMC-ABC,
which converges there in a fraction of the runs.
"""

import time

import numpy as np
import numpyro.distributions as dist
from common import Study, hj, panels

study = Study(__doc__)
leaf = study.read("leaf_river")
QUANTILES = ["q10", "q50", "q75", "q95"]
TRUTH = {"k": 1e-3 / 28, "ce": 1.0, "error_sigma": 2.0}
PRIORS = {"k": dist.LogUniform(1e-4 / 28, 0.1 / 28), "error_sigma": (1e-6, 6)}
IN_TIME = hj.criteria.BTL("boxcox:0.5", truncated=True)
WARMUP, YEAR = 26, 365.25 / 28

forcing = hj.synthetic.seasonal_forcing(leaf, round(study.size(502, 102) * YEAR))
river = forcing.replace(
    flow=IN_TIME.sample(hj.simulate("nonlinear_reservoir", TRUTH, forcing), TRUTH | {"error_rho": 0.5})
)


def fit(signatures=None, years=50, data=river, runs=500_000, distance="max"):
    """Without signatures, in the time domain."""
    criterion = hj.criteria.Signatures(signatures, distance, "boxcox:0.5") if signatures else IN_TIME
    problem = hj.Problem(
        "nonlinear_reservoir",
        data.isel(0, WARMUP + round(years * YEAR)),
        criterion,
        warmup=WARMUP,
        priors=PRIORS,
        fixed={"error_rho": 0.5},
    )
    size = study.size(1024, 256)
    return hj.calibrate(
        problem,
        hj.methods.SABC(size, settle=False, max_evaluations=study.size(runs, 20_000))
        if signatures
        else hj.methods.SMC(size),
    )


def draws(result):
    values = {name: result.posterior[name].values.ravel() for name in TRUTH}
    return values | {"k": np.log10(28 * values["k"])}


def moments(result, beside=None):
    found = {}
    for name, x in draws(result).items():
        true = np.log10(28 * TRUTH[name]) if name == "k" else TRUTH[name]
        found |= {
            name: x.mean(),
            f"{name} sd": x.std(),
            f"{name} held": bool(np.quantile(x, 0.005) < true < np.quantile(x, 0.995)),
        }
        found |= {f"{name} wider": x.std() / draws(beside)[name].std()} if beside else {}
    return found


def histograms(axes, results):
    for label, result in results.items():
        for slot, (name, x) in zip(axes, draws(result).items(), strict=True):
            slot.hist(x, 30, density=True, histtype="step", label=label)
            slot.set(xlabel="log10 k" if name == "k" else name, yticks=[])
    axes[0].legend()


def experiment_1():
    figure, axes = panels(3, 3)
    sets = {
        "q50": ["q50"],
        "4 quantiles": QUANTILES,
        "+ flashiness": [*QUANTILES, "flashiness"],
        "+ baseflow": [*QUANTILES, "baseflow_index"],
    }
    usual, base = sets["+ flashiness"], fit()
    results = {label: fit(chosen) for label, chosen in sets.items() if not study.quick or chosen == usual}
    rows = {"time domain": moments(base)} | {label: moments(result, base) for label, result in results.items()}
    histograms(axes[0], {"time domain": base} | {label: result for label, result in results.items() if label != "q50"})
    study.show(
        "Experiment 1.1: the signatures (true log10 k = -3, ce = 1, sigma = 2)",
        rows,
        "3-5 times wider than in the time domain; 30-100 with q50 alone",
    )
    if study.quick:
        return study.save(figure, "fenicia_1")

    lengths, rows = (25, 50, 100, 500), {}
    for label, chosen in (("signatures", usual), ("time domain", None)):
        fits = [fit(chosen, years, runs=250_000) for years in lengths]
        for slot, name in zip(axes[1], TRUTH, strict=True):
            sds = [draws(result)[name].std() for result in fits]
            rows.setdefault(label, {})[name] = np.polyfit(np.log(lengths), np.log(sds), 1)[0]
            slot.loglog(lengths, sds, "o-", label=label)
            slot.set(xlabel="years", ylabel=f"sd of {name}")
            slot.set_xticks(lengths, map(str, lengths))
            slot.set_xticks([], minor=True)
    axes[1, 0].legend()
    study.show("Experiment 1.2: the slope of ln sd against ln length", rows, "-0.5 for both")

    late = river.replace(flow=np.roll(river.flow, 2))
    shifted = {
        "signatures": results["+ flashiness"],
        "signatures, shifted": fit(usual, data=late),
        "time domain": base,
        "time domain, shifted": fit(data=late),
    }
    histograms(axes[2], shifted)
    study.save(figure, "fenicia_1")
    study.show(
        "Experiment 1.3: flows two steps late",
        {label: moments(result) for label, result in shifted.items()},
        "signatures are unmoved; in the time domain k falls 60-fold and sigma doubles",
    )

    runs = {f"{n:,} runs": fit(usual, runs=n) for n in (25_000, 100_000)} | {"500,000 runs": results["+ flashiness"]}
    runs |= {"2,000,000 runs": fit(usual, runs=2_000_000), "mean distance": fit(usual, distance="mean")}
    rows = {
        label: {k: v for k, v in moments(r).items() if "sd" in k}
        | {"median distance": float(r.sample_stats["criterion"].median())}
        for label, r in runs.items()
    }
    return study.show(
        "Experiment 1.4: convergence",
        rows,
        "stable after a million runs, at a median distance of 0.075; max and mean agree",
    )


def paper_prediction(problem, result, period):
    """The observed flows of `period`, and 500 series with the paper's error model in place of the learnt errors."""
    posterior = {name: result.posterior[name].values.ravel() for name in problem.names}
    params = problem.fixed | {name: x[np.arange(500) * len(x) // 500] for name, x in posterior.items()}
    inside = (leaf.time >= period[0]) & (leaf.time <= period[1])
    simulated = np.asarray(hj.simulate(problem.model, params, leaf))[:, inside]
    return leaf.flow[inside], problem.criterion.sample(simulated, params)


def experiment_2():
    sets = {"FDC": ["fdc"], "FDC + flashiness": ["fdc", "flashiness"], "time domain": None}
    validation = ("1959-10-01", "1963-09-30")
    (figure, axes), rows = panels(2, 3, sharey="row"), {}
    for column, (label, chosen) in zip(axes.T, list(sets.items())[: study.size(3, 1)], strict=False):
        criterion = hj.criteria.Signatures(chosen) if chosen else hj.criteria.BTL(truncated=True)
        problem = hj.Problem(
            "hymod_smooth",
            leaf,
            criterion,
            period="1953-10-01:1957-09-30",
            priors={"error_sigma": (1e-6, 2)},
            fixed={"error_rho": 0.8},
        )
        start = time.perf_counter()
        result = hj.calibrate(problem, study.size(None, hj.methods.SMCABC(128, max_evaluations=2000)))
        rows[label] = {
            "seconds": time.perf_counter() - start,
            "runs": result.diagnostics["evaluations"],
            "sigma": float(result.posterior["error_sigma"].mean()),
            "converged": result.converged,
        }
        observed, flows = paper_prediction(problem, result, validation)
        by_paper, by_default = hj.verify(observed, flows), result.scores(period=validation)
        rows[label] |= {name: by_paper[name] for name in ("width", "coverage", "reliability", "crps")}
        rows[label] |= {f"default {name}": by_default[name] for name in ("width", "coverage")}
        column[0].fill_between(range(365), *np.quantile(flows[:, -365:], [0.05, 0.95], axis=0), alpha=0.4)
        column[0].semilogy(observed[-365:], "k", lw=0.7)
        column[0].set(title=label, xlabel="day", ylim=(0.01, 50))
        exceeded = np.linspace(100, 0, len(observed))
        column[1].fill_between(exceeded, *np.quantile(np.sort(flows, axis=1), [0.05, 0.95], axis=0), alpha=0.4)
        column[1].semilogy(exceeded, np.sort(observed), "k")
        column[1].set(xlabel="time exceeded, %", ylim=(0.01, 100))
    for row in axes:
        row[0].set_ylabel("flow, mm/d")
    study.save(figure, "fenicia_2")
    study.show(
        "Experiment 2: the 90 % band in validation",
        rows,
        "the FDC alone gives a much wider band; flashiness narrows it",
    )


experiment_1()
experiment_2()
