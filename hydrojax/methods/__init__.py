"""The methods of calibration: optimisers, samplers of a posterior, and approximate Bayesian computation (ABC).

`hydrojax.calibrate` takes a method by its name, or as an object of one of these classes if you want to set its options.
`names` lists the names, and `create` makes an object from a name and options.

- Optimisers find the best parameters for a score, or the mode of a posterior: `DENewton`, `DE`, `SCE`, `NelderMead`,
  `LBFGS` and `Adam`.
- `GLUE` keeps the random parameter sets that have an acceptable score.
- Samplers draw from the posterior of a likelihood: `SMC`, `DREAM`, `NUTS` and `Metropolis`.
- ABC draws the parameter sets whose simulations match signatures: `SMCABC` and `SABC`.

Example:
    >>> hj.methods.create("de", population=128).population
    128
"""

from hydrojax.methods.abc.sabc import SABC
from hydrojax.methods.abc.smc_abc import SMCABC
from hydrojax.methods.catalogue import METHODS as _METHODS
from hydrojax.methods.optimisers.adam import Adam
from hydrojax.methods.optimisers.de import DE
from hydrojax.methods.optimisers.de_newton import DENewton
from hydrojax.methods.optimisers.glue import GLUE
from hydrojax.methods.optimisers.lbfgs import LBFGS
from hydrojax.methods.optimisers.nelder_mead import NelderMead
from hydrojax.methods.optimisers.sce import SCE
from hydrojax.methods.samplers.dream import DREAM
from hydrojax.methods.samplers.metropolis import Metropolis
from hydrojax.methods.samplers.nuts import NUTS
from hydrojax.methods.samplers.smc import SMC

__all__ = [
    "DE",
    "DREAM",
    "GLUE",
    "LBFGS",
    "NUTS",
    "SABC",
    "SCE",
    "SMC",
    "SMCABC",
    "Adam",
    "DENewton",
    "Metropolis",
    "NelderMead",
    "create",
    "names",
]

create = _METHODS.create
names = _METHODS.names
