"""Build a `Catchment` of the joined sources, and estimate its PET if they have none."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.data import pet as pet_formulas
from hydrojax.data.catchment import Catchment
from hydrojax.data.checks import VARIABLES, RowError
from hydrojax.data.reading.filling import filling_note
from hydrojax.data.reading.joining import JoinedSources
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.plausibility import plausibility_warnings
from hydrojax.data.reading.sources import Source, stem_of
from hydrojax.data.reading.tracing import traced_error
from hydrojax.data.times import DAY
from hydrojax.errors import InputError

# Reanalyses count dew as negative PET. Up to this much, in mm/d, it is set to 0; more is refused as a fault.
_MOST_DEW = 1.0


def _without_dew(joined: JoinedSources, pet: Float[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
    """Set slightly negative PET to 0, and note that."""
    is_dew = (pet < 0) & (pet > -_MOST_DEW * (joined.step / DAY))
    if not is_dew.any():
        return pet
    joined.notes.append(f"{is_dew.sum()} slightly negative values of PET are set to 0.")
    return np.where(is_dew, 0.0, pet)


def _latitude(joined: JoinedSources, known: Catchment | None) -> float | None:
    """Return the latitude from the first that has one: the options, the sources, and the `known` record."""
    latitudes = [joined.options.latitude, *(survey.latitude for survey in joined.surveys)]
    if known:
        latitudes.append(known.latitude)
    return next((latitude for latitude in latitudes if isinstance(latitude, int | float | np.number)), None)


def _temperature_range(joined: JoinedSources, time: pd.DatetimeIndex) -> Float[np.ndarray, " time"]:
    """Return the maximum less the minimum temperature at each step, in °C.

    Gaps are filled on a straight line, and steps beyond the period of the extremes take the nearest step's range.
    """
    extremes = {
        series.variable: joined.on_common_step(survey, series).values
        for survey in joined.surveys
        for series in survey.extremes
        if series.unit
    }
    if len(extremes) < 2:
        raise InputError(
            "The PET formula hargreaves needs columns of maximum and minimum temperature. Add them, or use oudin."
        )
    temperature_range = (extremes["tmax"] - extremes["tmin"]).interpolate(limit_area="inside")
    return temperature_range.reindex(time, method="nearest").to_numpy()


def _with_estimated_pet(joined: JoinedSources, data: Catchment, formula: str | None) -> Catchment:
    """Estimate PET from temperature, if the record has none and its latitude is known. The default formula is Oudin's.

    Where it cannot be estimated, that is an error only if the user asked for a formula.
    """
    if data.pet is not None:
        return data
    if data.temp is None or data.latitude is None:
        if joined.options.pet:
            raise InputError(
                f"The PET formula {formula} needs temperature and the latitude. "
                f"Give {'a temperature column' if data.temp is None else '--latitude'}."
            )
        return data
    formula = formula or "oudin"
    temperature_range = _temperature_range(joined, data.time) if formula == "hargreaves" else None
    note = f"PET is estimated from temperature by the formula {formula}, at latitude {data.latitude:g}."
    pet = pet_formulas.by_formula(formula, data.time, data.step, data.temp, data.latitude, temperature_range)
    return replace(data, pet=pet, pet_formula=formula, notes=(*data.notes, note))


def _with_closing_remarks(joined: JoinedSources, data: Catchment) -> Catchment:
    """Add the notes on what was filled in and what was not found, and all the warnings."""
    notes = [filling_note(variable, steps, data.step) for variable, steps in data.filled.items()]
    absent = [label for variable, label in VARIABLES.items() if variable not in data.series()]
    if absent:
        notes.append(f"Not found: {', '.join(absent)}.")
    warnings = (*joined.warnings, *plausibility_warnings(data.series(), data.dt))
    return replace(data, notes=(*data.notes, *notes), warnings=warnings)


def build_catchment(sources: tuple[Source, ...], options: ReadOptions, known: Catchment | None = None) -> Catchment:
    """Read sources as one catchment, over the period that all its forcing covers. Its warnings are not yet issued.

    Args:
        sources: the files or objects to read.
        options: the options of `read`.
        known: an earlier record of the river. It lends its area, its latitude and its PET formula where neither the
            options nor the sources give them.
    """
    wanted = tuple(variable for variable in VARIABLES if not (variable == "pet" and options.pet))
    joined = JoinedSources(sources, options, wanted, default_area_km2=known.area_km2 if known else None)
    time = joined.common_time([variable for variable in joined.series if variable != "flow"])
    series = {variable: values.reindex(time).to_numpy() for variable, values in joined.series.items()}
    if "flow" in series and len(sources) > 1 and not joined.series["flow"].index.isin(time).any():
        raise InputError(
            "The flow and the forcing have no date in common. To calibrate on flows of another period, give their "
            "file as --reference, with the criterion whittle_indirect or signatures."
        )
    if "pet" in series:
        series["pet"] = _without_dew(joined, series["pet"])
    default_name = stem_of(sources[0]) if isinstance(sources[0], str | os.PathLike) else ""
    try:
        data = Catchment(
            time,
            precip=series["precip"],
            pet=series.get("pet"),
            temp=series.get("temp"),
            flow=series.get("flow"),
            area_km2=joined.area_km2,
            name=options.name or default_name,
            files=tuple(os.path.basename(source) for source in sources if isinstance(source, str | os.PathLike)),
            step=joined.step,
            flow_unit=None if joined.monthly_flow else joined.flow_unit(),
            notes=tuple(joined.notes),
            latitude=_latitude(joined, known),
            utc_offset=joined.utc_offset,
            monthly_flow=joined.monthly_flow,
            filled=joined.filled,
        )
    except RowError as error:
        raise traced_error(joined, error, time) from None
    formula = options.pet or (known.pet_formula if known else None)
    return _with_closing_remarks(joined, _with_estimated_pet(joined, data, formula))
