"""The built-in models, by name."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx

from hydrojax.errors import InputError
from hydrojax.models.adm import ADM
from hydrojax.models.bare import NoModel
from hydrojax.models.base import Model
from hydrojax.models.gr import GR4H, GR4J, GR5J, GR6J
from hydrojax.models.gsm_socont import GsmSocont
from hydrojax.models.hbv import HBV
from hydrojax.models.hymod import Hymod
from hydrojax.models.hymod_smooth import HymodSmooth
from hydrojax.models.linear import ARMAX, NashCascade, TwoReservoirs
from hydrojax.models.nonlinear_reservoir import NonlinearReservoir
from hydrojax.models.sacsma import SacSma
from hydrojax.models.snow import resolve_snow
from hydrojax.registry import Registry, matching, restore, to_plain

MODELS: Registry[Model] = Registry(
    "model",
    Model,
    [
        Hymod,
        HymodSmooth,
        NonlinearReservoir,
        TwoReservoirs,
        NashCascade,
        ARMAX,
        SacSma,
        GsmSocont,
        ADM,
        GR4J,
        GR4H,
        GR5J,
        GR6J,
        HBV,
    ],
)


def restore_model(spec: dict[str, Any]) -> Model:
    return NoModel() if spec == to_plain(NoModel()) else restore(MODELS, spec)


def matching_model(given: Any, spec: dict[str, Any], names: Iterable[str]) -> Model | None:
    """The user's model, if there is one and it is the one that a file with the parameters `names` describes."""
    if given is None:
        return None
    model = MODELS.resolve(given)
    if model.snow and (snow := spec["options"].get("snow")) and snow["name"] == model.snow.name:
        # With the snowfall that it took from its record.
        model = eqx.tree_at(lambda m: m.snow, model, resolve_snow(snow))
    saved = {name for name in names if not name.startswith("error_")}
    declared = {p.name for p in model.all_parameters}
    if saved != declared:
        raise InputError(
            f"The file has the parameters {sorted(saved)}, and this model {sorted(declared)}. Pass the same model."
        )
    return matching(MODELS, model, spec)
