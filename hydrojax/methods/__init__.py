"""Optimisers and samplers."""

from hydrojax.methods.adam import Adam
from hydrojax.methods.catalogue import METHODS as _METHODS
from hydrojax.methods.de import DE
from hydrojax.methods.dream import DREAM
from hydrojax.methods.glue import GLUE
from hydrojax.methods.lbfgs import LBFGS
from hydrojax.methods.metropolis import Metropolis
from hydrojax.methods.nelder_mead import NelderMead
from hydrojax.methods.nuts import NUTS
from hydrojax.methods.sabc import SABC
from hydrojax.methods.sce import SCE
from hydrojax.methods.smc import SMC
from hydrojax.methods.smc_abc import SMCABC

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
    "Metropolis",
    "NelderMead",
    "create",
    "names",
]
