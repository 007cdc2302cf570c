"""The built-in models, by name, and the way back from a stored spec to a model."""

from collections.abc import Iterable

import equinox as eqx

from hydrojax.annotations import Json
from hydrojax.errors import InputError
from hydrojax.models.bare import NoModel
from hydrojax.models.base import Model
from hydrojax.models.snow import resolve_snow
from hydrojax.registry import Registry, resolve_matching, restore_from_spec, to_plain

# Users see the names in this order.
_BUILT_IN = [
    "hydrojax.models.hymod:Hymod",
    "hydrojax.models.hymod_smooth:HymodSmooth",
    "hydrojax.models.nonlinear_reservoir:NonlinearReservoir",
    "hydrojax.models.linear:TwoReservoirs",
    "hydrojax.models.linear:NashCascade",
    "hydrojax.models.linear:ARMAX",
    "hydrojax.models.sacsma:SacSma",
    "hydrojax.models.gsm_socont:GsmSocont",
    "hydrojax.models.adm:ADM",
    "hydrojax.models.gr:GR4J",
    "hydrojax.models.gr:GR4H",
    "hydrojax.models.gr:GR5J",
    "hydrojax.models.gr:GR6J",
    "hydrojax.models.hbv:HBV",
]
MODELS: Registry[Model] = Registry("model", Model, _BUILT_IN)


def restore_model(spec: Json) -> Model:
    """Rebuild the model that a stored spec describes. A user's own is refused, since files hold no code."""
    if spec == to_plain(NoModel()):  # It is not in the catalogue.
        return NoModel()
    return restore_from_spec(MODELS, spec)


def matching_model(given: Model | str | None, spec: Json, names: Iterable[str]) -> Model | None:
    """Check that the model which a user passes with a file is the one that made the file, and return it.

    Args:
        given: the user's model. With None there is nothing to check, and None is returned.
        spec: the model's spec as the file holds it.
        names: the names of the file's parameters, which may include those of an error model.
    """
    if given is None:
        return None
    model = MODELS.resolve(given)
    if model.snow:
        stored_snow = spec["options"].get("snow")
        if stored_snow and stored_snow["name"] == model.snow.name:
            # The stored routine has the mean snowfall that it took from its record, which the user's lacks.
            model = eqx.tree_at(lambda model: model.snow, model, resolve_snow(stored_snow))
    stored = {name for name in names if not name.startswith("error_")}
    declared = {parameter.name for parameter in model.all_parameters}
    if stored != declared:
        raise InputError(
            f"The file has the parameters {sorted(stored)}, and this model {sorted(declared)}. Pass the same model."
        )
    return resolve_matching(MODELS, model, spec)
