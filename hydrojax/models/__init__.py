"""Rainfall-runoff models and snow routines, and what is needed to write another model.

Wherever a model is asked for, its name will do, as in `hydrojax.simulate("gr4j", ...)`. Use its class to set options,
as in `GR4J(snow="cemaneige")`. The command `hydrojax list` shows each model's parameters, with their bounds and units.

A model of your own is a subclass of `Model`, and may use `power`, `log` and `sqrt` in its equations.
"""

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


def names() -> list[str]:
    """Return the names of the built-in models, which `create` accepts."""
    return _MODELS.names()


def create(name: str, /, **options: object) -> Model:
    """Return the built-in model of a given name.

    Args:
        name: one of `names()`, such as `"hymod"`.
        **options: the options that the model's class takes, such as `snow="cemaneige"`.

    Raises:
        InputError: if the name or an option is unknown, or an option's value is impossible.

    Example:
        >>> hj.models.create("hymod", n_quick=2).n_quick
        2
    """
    return _MODELS.create(name, **options)
