"""A `Problem` as the likelihood inside a NumPyro model: two rivers that share their error scale."""

import hydrojax as hj  # isort: skip (it sets JAX up, so it comes first)
import jax
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

KNOWN = {name: value for name, value in hj.datasets.SYNTHETIC_TRUTH.items() if name not in ("kq", "error_sigma")}


def two_rivers(problems):
    sigma = numpyro.sample("error_sigma", dist.HalfNormal(1.0))
    for index, problem in enumerate(problems):
        kq = numpyro.sample(f"kq_{index}", problem.priors["kq"])
        numpyro.factor(f"river_{index}", problem.evaluate({"kq": kq, "error_sigma": sigma}))


def main():
    problems = [hj.Problem("hymod", hj.datasets.synthetic(2, seed), "btl", fixed=KNOWN) for seed in (1, 2)]
    mcmc = MCMC(NUTS(two_rivers), num_warmup=200, num_samples=300, progress_bar=False)
    mcmc.run(jax.random.key(0), problems)
    for name, draws in mcmc.get_samples().items():
        print(f"{name} = {draws.mean():.3f} ± {draws.std():.3f}")


if __name__ == "__main__":
    main()
