"""Schaefli and Kavetski (2017): the Bayesian spectral likelihood, case studies 1 to 4."""

import numpy as np
from common import Study, dated, hj, panels
from scipy import signal, stats

study = Study(__doc__)
rng = np.random.default_rng(0)
REPLICATES = study.size(400, 16)


def periodograms():
    n = study.size(2**15, 2**10)
    processes = {
        "uniform": rng.uniform(-1, 1, n),
        "Laplace": rng.laplace(0, 2**-0.5, n),
        "bimodal": rng.normal(np.where(rng.random(n) < 0.2, 1, -1), 0.5),
        "AR(1)": hj.synthetic.farima(n, 0.0, ar=[0.8], sigma=0.015),
    }
    (figure, axes), rows, levels = panels(1, 2), {}, np.linspace(0.001, 0.999, 200)
    for name, x in processes.items():
        omega = 2 * np.pi * np.arange(1, n // 2) / n
        spectrum = 0.015**2 / (1.64 - 1.6 * np.cos(omega)) if name == "AR(1)" else x.var()
        scaled = 2 * np.abs(np.fft.rfft(x)[1:-1]) ** 2 / n / spectrum
        rows[name] = {"KS from Gaussian": stats.kstest(stats.zscore(x), "norm").statistic}
        rows[name]["periodogram's KS from chi2"] = stats.kstest(scaled, stats.chi2(2).cdf).statistic
        axes[0, 0].plot(stats.norm.ppf(levels), np.quantile(stats.zscore(x), levels), label=name)
        axes[0, 1].plot(stats.chi2.ppf(levels, 2), np.quantile(scaled, levels))
    axes[0, 0].set(xlabel="Gaussian quantile", ylabel="process")
    axes[0, 1].set(xlabel="χ²₂ quantile", ylabel="periodogram")
    axes[0, 0].legend()
    study.save(figure, "schaefli_kavetski_1")
    study.show("Case 1: periodograms", rows, "chi-squared with two degrees of freedom, whatever the process")


def pure_processes():
    """The paper counts frequency in ordinates for the exponential spectrum, so its B of 0.001 is B·N/2π here."""
    n, rows = study.size(2**13, 2**9), {}
    cases = {
        "exponential": {"error_amplitude": 100, "error_decay": 0.001 * n / (2 * np.pi)},
        "power_law": {"error_amplitude": 10.5, "error_exponent": 3},
    }
    figure, axes = panels(1, 4)
    slots = iter(axes[0])
    for spectrum, truth in cases.items():
        series = np.array([hj.synthetic.spectral_noise(n, spectrum, truth, seed=seed) for seed in range(REPLICATES)])
        problem = hj.Problem(None, series[0], hj.criteria.BSL("none", spectrum), priors={"error_amplitude": (1, 1000)})
        fits = hj.fit_replicates(problem, series, starts=1)
        for name, value in truth.items():
            rows[f"{spectrum} {name}"] = {
                "true": value,
                "mean": fits[name].mean(),
                "sd, %": 100 * fits[name].std() / value,
            }
            (slot := next(slots)).hist(fits[name], 25)
            slot.axvline(value, color="k")
            slot.set_xlabel(f"{spectrum}: {name[6:]}")
    study.save(figure, "schaefli_kavetski_2")
    study.show("Case 2: pure random processes", rows, "centred on the truth, with a spread under 5 %")


def synthetic_rivers():
    n, truth = study.size(2048, 512), {"k1": 0.1, "k2": 0.05, "lg": 1.32}
    data = dated(hj.synthetic.poisson_pulses(n))
    flow, shape = np.asarray(hj.simulate("two_reservoirs", truth, data)), (REPLICATES, n + 100)
    # The paper does not give the coefficients of its third autocorrelation; these have its lag-1 value of 0.8.
    slow = {"error_sigma": 0.025, "error_a": 0.01, "error_b": 0.21}
    errors = {
        "Gaussian AR(1)": signal.lfilter([0.015], [1, -0.8], rng.normal(size=shape))[:, 100:],
        "Laplace AR(1)": signal.lfilter([0.015], [1, -0.8], rng.laplace(0, 2**-0.5, shape))[:, 100:],
        "slow decay": np.array(
            [hj.synthetic.spectral_noise(2 * n, "root_exponential", slow, seed=s)[:n] for s in range(REPLICATES)]
        ),
    }
    btl, bsl, whittle = hj.criteria.BTL("none"), hj.criteria.BSL("none"), hj.criteria.Whittle("none", penalty="none")
    likelihoods = {
        "Gaussian AR(1)": {"BTL": btl, "BSL": bsl, "MTL": whittle},
        "Laplace AR(1)": {"BTL": btl, "BTL-Laplace": hj.criteria.BTL("none", innovations="laplace"), "BSL": bsl},
        "slow decay": {
            "BTL": btl,
            "BSL": bsl,
            "MTL": whittle,
            "BSL-nonAR1": hj.criteria.BSL("none", "root_exponential"),
        },
    }
    (figure, axes), rows = panels(3, 4), {}
    for row, (kind, noise) in zip(axes, list(errors.items())[-study.size(3, 1) :], strict=False):
        observed = flow + 1.25 + noise
        for label, criterion in list(likelihoods[kind].items())[: study.size(4, 1)]:
            priors = {"k1": (0.07, 0.3), "k2": (0.01, 0.07), "lg": (0.5, 3)} | (
                {} if label == "MTL" else {"error_mu": (0, 2.5)}
            )
            fits = hj.fit_replicates(
                hj.Problem("two_reservoirs", data.replace(flow=observed[0]), criterion, warmup=0, priors=priors),
                observed,
                starts=2,
            )
            rows[f"{kind}, {label}"] = {
                f"{k} {what}, %": 100 * x / v
                for k, v in truth.items()
                for what, x in (("bias", fits[k].mean() - v), ("sd", fits[k].std()))
            }
            for slot, name in zip(row, truth, strict=False):
                slot.hist(fits[name], 25, histtype="step", label=label)
                slot.set_xlabel(f"{name} ({kind})")
            row[3].plot(*two_way_qq(criterion, fits, data, observed), label=label)
        row[3].plot([0, 1], [0, 1], "k:")
        row[3].set(xlabel="nominal probability", ylabel="share of references below")
        row[3].legend()
    study.save(figure, "schaefli_kavetski_3")
    paper = (
        "BTL and BSL are alike and unbiased, also with Laplace errors; under slow decay BTL is wider than BSL; "
        "MTL is widest"
    )
    study.show("Case 3: two reservoirs", rows, paper)


def two_way_qq(criterion, fits, data, observed):
    """Every reference series is placed in the ensemble of every fit's prediction, step by step."""
    flows = np.asarray(hj.simulate("two_reservoirs", dict(fits.drop(columns=["value", "converged"])), data))
    predicted = criterion.sample(flows, dict(fits))
    if (fits["error_mu"] == 0).all():  # Whittle's likelihood is blind to the mean, so it is given the residuals'.
        predicted = predicted + (observed - flows).mean(axis=1, keepdims=True)
    levels = np.linspace(0.01, 0.99, 50)
    return levels, [np.mean(observed <= limit) for limit in np.quantile(predicted, levels, axis=0)]


def leaf_river():
    data, rows = study.read("leaf_river"), {}
    priors = {"cmax": (50, 800), "bexp": (0.05, 1.95), "alpha": (0.01, 1), "ks": (0.001, 0.2), "kq": (0.001, 0.95)}
    priors |= {"error_rho": (0, 0.99), "error_sigma": "jeffreys"}
    figure, axes = panels(2, 4)
    for name in ("btl", "bsl", "whittle")[: study.size(3, 1)]:
        own = priors | ({} if name == "whittle" else {"error_mu": (-2.5, 2.5)})
        criterion = hj.criteria.create(name, transform="log:1e-4")
        problem = hj.Problem(hj.models.Hymod(2), data, criterion, period="1948-12-05:1951-09-30", warmup=65, priors=own)
        result = hj.calibrate(problem, hj.methods.SMC(study.size(2048, 256)))
        scores = result.scores(period=study.size("1951-10-01:1969-12-31", "1952:1952"))
        rows[name] = result.best | {
            "NSE": result.scores()["nse"],
            "90 % band, validation": scores["coverage"],
            "converged": result.converged,
        }
        for slot, (key, draws) in zip(
            axes.flat, sorted(result.posterior.items(), key=lambda item: item[0] == "error_mu"), strict=False
        ):
            slot.hist(draws.values.ravel(), 30, histtype="step", density=True, label=name)
            slot.set(xlabel=key, yticks=[])
    axes[0, 0].legend()
    names = ("cmax", "bexp", "alpha", "ks", "kq", "error_rho", "error_sigma", "NSE")
    rows["paper, BTL"] = dict(zip(names, (149, 0.51, 0.11, 0.16, 0.01, 0.90, 0.19, 0.70), strict=True))
    rows["paper, BSL"] = dict(zip(names, (174, 0.38, 0.10, 0.15, 0.01, 0.89, 0.20, 0.68), strict=True))
    rows["paper, MTL"] = dict(zip(names, (173, 0.34, 0.08, 0.08, 0.84, 0.97, 0.21, 0.59), strict=True))
    study.save(figure, "schaefli_kavetski_4")
    study.show("Case 4: HYMOD on the Leaf River", rows)


periodograms()
pure_processes()
synthetic_rivers()
leaf_river()
