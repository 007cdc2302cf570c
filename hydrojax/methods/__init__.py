"""Optimisers and samplers."""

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

create = _METHODS.create
names = _METHODS.names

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
