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

# With less of the precipitation than this falling in frost, a snow routine costs time and gains nothing.
_LEAST_SNOW = 0.02


class Selection(NamedTuple):
    """The models, why they were chosen, and any doubts that the choice leaves."""

    models: list[Model]
    reasons: list[str]
    warnings: list[str]


def _without_pet(data: Catchment) -> Selection:
    if data.temp is not None:
        raise InputError("The record has no PET. Give the latitude (--latitude) to estimate it from the temperature.")
    reason = "The record has neither PET nor temperature, so a fixed share of the rain is routed by nash_cascade."
    warning = (
        "Without PET the model cannot follow the wetting and drying of the soil, and the prediction rests on a "
        "regression on season and recent rain. Add PET, or temperature and the latitude, for a better answer."
    )
    return Selection([NashCascade()], [reason], [warning])


def _snow_routines(data: Catchment, bands: tuple[Band, ...]) -> tuple[Snow | None, Snow | None, str]:
    """The routine in elevation layers, the plain one, and the reason. Both are None if snow does not matter."""
    if data.temp is None:
        if bands:
            raise InputError("Elevation bands serve the snow, and the record has no temperature. Add it.")
        return None, None, "The record has no temperature, so snow is not modelled and hbv cannot run."
    share = frozen_share(data.precip, data.temp)
    found = f"{share:.0%} of the precipitation falls below 0 °C"
    if bands:
        layers = CemaNeigeLayers(bands=bands)
        return layers, layers, f"{found}. Snow is modelled in five layers of the given elevation bands."
    if share < _LEAST_SNOW:
        return None, None, f"Only {found}, so no snow routine is added."
    return CemaNeigeLayers(n_bands=3), CemaNeige(), f"{found}, so every model has snow."


def select_models(data: Catchment, bands: tuple[Band, ...] = ()) -> Selection:
    """Up to three models that differ in structure, since their errors then partly cancel.

    Args:
        data: the record, of which the step, the variables and the share of snow decide.
        bands: the catchment's elevation bands, if they are known.
    """
    if data.pet is None:
        return _without_pet(data)
    layered, plain, about_snow = _snow_routines(data, bands)
    models: list[Model]
    if math.isclose(data.dt, 1):
        models = [GR4J(snow=layered), GR6J() if data.temp is None else HBV(), Hymod(snow=plain)]
        return Selection(models, ["The step is daily, which suits the GR models and hymod.", about_snow], [])
    if math.isclose(data.dt, 1 / 24):
        models, about_step = [GR4H(snow=layered), Hymod(snow=plain)], "The step is hourly, which suits gr4h and hymod."
    else:
        models = [Hymod(snow=layered)]
        about_step = f"The step is {show_step(data.step)}, which suits hymod. The GR models need days or hours."
    if data.temp is not None and data.dt < 1:
        models.append(HBV())
    return Selection(models, [about_step, about_snow], [])
