"""Simulation-based calibration (Talts et al. 2018) of the Bayesian path.

Rivers are drawn from the prior and calibrated. If model, likelihood, noise and sampler all agree, the rank of
each true parameter among its posterior draws is uniform. It needs no data, so any folder will do.
"""

from common import Study, hj, panels
from scipy import stats

study = Study(__doc__)
RIVERS, BINS = study.size(200, 24), study.size(10, 3)
# Noise of this size keeps the flows above zero, where the Gaussian model and its samples are the same.
PRIORS = {
    "cmax": (20, 150),
    "bexp": (0.5, 2),
    "alpha": (0.2, 0.7),
    "ks": (0.01, 0.05),
    "error_rho": (0, 0.8),
    "error_sigma": (0.05, 0.3),
}
weather = hj.datasets.synthetic(1).isel(0, 240)
(figure, axes), rows = panels(2, 7), {}
for row, name in zip(axes, ("btl", "bsl"), strict=True):
    criterion = hj.criteria.create(name, transform="log:0")
    truths = hj.Problem("hymod", weather, criterion, warmup=40, priors=PRIORS).sample_prior(RIVERS)
    flows = criterion.sample(hj.simulate("hymod", truths, weather), truths)
    ranks = {key: [] for key in truths}
    converged = 0
    for i, flow in enumerate(flows):
        problem = hj.Problem("hymod", weather.replace(flow=flow), criterion, warmup=40, priors=PRIORS)
        result = hj.calibrate(problem, hj.methods.SMC(512), seed=i)
        converged += result.converged
        for key, found in ranks.items():
            found.append(float((result.posterior[key] < truths[key][i]).mean()))
    for slot, (key, found) in zip(row, ranks.items(), strict=True):
        counts = slot.hist(found, BINS, range=(0, 1))[0]
        slot.set_xlabel(f"{name}: {key}")
        rows.setdefault(name, {})[key] = stats.chisquare(counts).pvalue
    rows[name]["share converged"] = converged / RIVERS
study.save(figure, "simulation_based_calibration")
study.show(f"p-values of uniform ranks, over {RIVERS} rivers", rows)
raise SystemExit(int(min(p for row in rows.values() for key, p in row.items() if key in truths) < 0.01 / 14))
