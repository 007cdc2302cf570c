"""Rainfall-runoff models, and what is needed to write another."""

from hydrojax.engine.maths import log, power, sqrt
from hydrojax.models.base import Model
from hydrojax.models.catalogue import MODELS as _MODELS
from hydrojax.models.hymod import Hymod
from hydrojax.models.simulation import Simulation
from hydrojax.models.snow import CemaNeige, DegreeDay

create = _MODELS.create
names = _MODELS.names

__all__ = ["CemaNeige", "DegreeDay", "Hymod", "Model", "Simulation", "create", "log", "names", "power", "sqrt"]
