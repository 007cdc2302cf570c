"""Rainfall-runoff models, and what is needed to write another."""

from hydrojax.engine.maths import log, power, sqrt
from hydrojax.models.adm import ADM
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS as _MODELS
from hydrojax.models.gr import GR4H, GR4J, GR5J, GR6J
from hydrojax.models.gsm_socont import GsmSocont
from hydrojax.models.hbv import HBV
from hydrojax.models.hymod import Hymod
from hydrojax.models.hymod_smooth import HymodSmooth
from hydrojax.models.linear import ARMAX, NashCascade, TwoReservoirs
from hydrojax.models.nonlinear_reservoir import NonlinearReservoir
from hydrojax.models.sacsma import SacSma
from hydrojax.models.simulation import Simulation
from hydrojax.models.snow import CemaNeige, CemaNeigeLayers, DegreeDay

create = _MODELS.create
names = _MODELS.names

__all__ = [
    "ADM",
    "ARMAX",
    "GR4H",
    "GR4J",
    "GR5J",
    "GR6J",
    "HBV",
    "CemaNeige",
    "CemaNeigeLayers",
    "DegreeDay",
    "GsmSocont",
    "Hymod",
    "HymodSmooth",
    "Model",
    "NashCascade",
    "NonlinearReservoir",
    "SacSma",
    "Simulation",
    "TwoReservoirs",
    "create",
    "log",
    "names",
    "power",
    "sqrt",
]
