"""Which models suit a record. docs/skill.md has the evidence for the choice."""

import math
from typing import NamedTuple

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_step
from hydrojax.errors import InputError
from hydrojax.models.bands import Band
from hydrojax.models.base import Model
from hydrojax.models.gr import GR4H, GR4J, GR6J
from hydrojax.models.hbv import HBV
from hydrojax.models.hymod import Hymod
from hydrojax.models.linear import NashCascade
from hydrojax.models.snow import CemaNeige, CemaNeigeLayers, Snow, frozen_share

# With a smaller share of the precipitation than this falling in frost, a snow routine costs time and gains nothing.
_MIN_FROZEN_SHARE = 0.02
_SNOW_LAYERS_WITHOUT_BANDS = 3
_HOUR_IN_DAYS = 1 / 24


class ModelSelection(NamedTuple):
    """The chosen `models`, the `reasons` for the choice in plain words, and `warnings` of any doubts that it leaves."""

    models: list[Model]
    reasons: list[str]
    warnings: list[str]


class _SnowSelection(NamedTuple):
    """The snow routines for a record. Both are None if snow does not matter.

    Attributes:
        first: the routine of the first model, which works in elevation layers.
        others: that of any other model without snow of its own. It has layers only if elevation bands are given.
        reason: why, in plain words.
    """

    first: Snow | None
    others: Snow | None
    reason: str


def _select_without_pet(data: Catchment) -> ModelSelection:
    """Choose a model that needs only rain. A record with temperature is refused, since its PET could be estimated."""
    if data.temp is not None:
        raise InputError("The record has no PET. Give the latitude (--latitude) to estimate it from the temperature.")
    reason = "The record has neither PET nor temperature, so a fixed share of the rain is routed by nash_cascade."
    warning = (
        "Without PET the model cannot follow the wetting and drying of the soil, and the prediction rests on a "
        "regression on season and recent rain. Add PET, or temperature and the latitude, for a better answer."
    )
    return ModelSelection([NashCascade()], [reason], [warning])


def _select_snow(data: Catchment, bands: tuple[Band, ...]) -> _SnowSelection:
    if data.temp is None:
        if bands:
            raise InputError("Elevation bands serve the snow, and the record has no temperature. Add it.")
        return _SnowSelection(None, None, "The record has no temperature, so snow is not modelled and hbv cannot run.")
    share = frozen_share(data.precip, data.temp)
    finding = f"{share:.0%} of the precipitation falls below 0 °C"
    if bands:
        layers = CemaNeigeLayers(bands=bands)
        reason = f"{finding}. Snow is modelled in five layers of the given elevation bands."
        return _SnowSelection(layers, layers, reason)
    if share < _MIN_FROZEN_SHARE:
        return _SnowSelection(None, None, f"Only {finding}, so no snow routine is added.")
    layers = CemaNeigeLayers(n_bands=_SNOW_LAYERS_WITHOUT_BANDS)
    return _SnowSelection(layers, CemaNeige(), f"{finding}, so every model has snow.")


def select_models(data: Catchment, bands: tuple[Band, ...] = ()) -> ModelSelection:
    """Choose up to three models that differ in structure, since their errors then partly cancel.

    Args:
        data: the record, whose step, variables and share of snow decide.
        bands: the catchment's elevation bands, if they are known.
    """
    if data.pet is None:
        return _select_without_pet(data)
    snow = _select_snow(data, bands)
    has_temperature = data.temp is not None  # HBV needs it, for a snow routine of its own.

    models: list[Model]
    if math.isclose(data.dt, 1):
        models = [GR4J(snow=snow.first), HBV() if has_temperature else GR6J(), Hymod(snow=snow.others)]
        step_reason = "The step is daily, which suits the GR models and hymod."
        return ModelSelection(models, [step_reason, snow.reason], warnings=[])

    if math.isclose(data.dt, _HOUR_IN_DAYS):
        models = [GR4H(snow=snow.first), Hymod(snow=snow.others)]
        step_reason = "The step is hourly, which suits gr4h and hymod."
    else:
        models = [Hymod(snow=snow.first)]
        step_reason = f"The step is {show_step(data.step)}, which suits hymod. The GR models need days or hours."
    if has_temperature and data.dt < 1:
        models.append(HBV())
    return ModelSelection(models, [step_reason, snow.reason], warnings=[])
