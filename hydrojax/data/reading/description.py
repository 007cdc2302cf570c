"""Say what was read, what was assumed, and what is implausible."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydrojax.data.catchment import VARIABLES
from hydrojax.data.reading.sheet import Options
from hydrojax.data.reading.survey import Series, Survey, check_columns_found, columns_of, survey_of
from hydrojax.data.times import DAY, show_step

# Yearly totals are judged only from this many days on, since a season can be far from the year's mean.
_DAYS_TO_JUDGE = 300


def implausible(series: Mapping[str, np.ndarray], dt: float) -> list[str]:
    """From series in mm per step and °C, which may have gaps."""
    known = {name: x for name, x in series.items() if not np.isnan(x).all()}
    yearly = {
        name: float(np.nanmean(x)) * 365.25 / dt
        for name, x in known.items()
        if np.sum(~np.isnan(x)) * dt >= _DAYS_TO_JUDGE
    }
    found = []
    for name, (low, high) in {"precip": (80, 12000), "pet": (100, 3000)}.items():
        if name in yearly and not low <= yearly[name] <= high:
            remedy = ", or estimate it from temperature (--pet oudin)" if name == "pet" else ""
            found.append(
                f"{VARIABLES[name]} of {yearly[name]:,.0f} mm a year is implausible. "
                f"Check its unit (--unit {name}=...){remedy}."
            )
    if "precip" in known and np.nanmax(known["precip"]) > (most := 1000 * max(dt, 1 / 1440) ** 0.475):
        found.append(
            f"Precipitation reaches {np.nanmax(known['precip']):g} mm in one step, where {most:.0f} would be near a "
            "record. Check for a missing-value code (--missing)."
        )
    if "flow" in known and "precip" in known:
        both = ~np.isnan(known["flow"] + known["precip"])
        rain, long = known["precip"][both].sum(), both.sum() * dt >= _DAYS_TO_JUDGE
        ratio = known["flow"][both].sum() / rain if rain else 1.0
        if ratio > (1.3 if long else 5) or (long and 0 < ratio < 0.003):
            found.append(
                f"Flow is {ratio:.3g} times the precipitation, which is implausible. "
                "Check its unit (--unit flow=...) and the area."
            )
    if "temp" in yearly and np.nanmean(known["temp"]) > 33:
        found.append(
            f"The mean temperature is {np.nanmean(known['temp']):.0f} °C. "
            "If it is in Fahrenheit, give --unit temp=degF."
        )
    return found


def notes_of(survey: Survey) -> list[str]:
    parts = [
        f"{name} from {'columns' if isinstance(s.label, list) else 'column'} {s.label!r} in "
        f"{s.unit.show(survey.dt) if s.unit else 'an unknown unit'}{' (assumed)' * s.assumed}"
        for name, s in survey.variables.items()
    ]
    return [f"Read {'; '.join(parts) or 'no known variable'}.", *survey.sheet.notes]


def _entry(survey: Survey, series: Series) -> dict[str, Any]:
    unit = series.unit and series.unit.show(survey.dt)
    return {
        "column": series.label,
        "unit": unit,
        "missing": int(np.isnan(series.values).sum()),
        "sum": float(np.nansum(series.values)),
    }


def inspect(source: Any, **options: Any) -> dict[str, Any]:
    """What a file holds, in its own units. It need not be a whole catchment, and takes the options of `read`.

    Returns:
        first, last, rows, step: the step is "irregular" if there is none.
        area_km2, latitude: if the file or an option states them.
        variables, other_columns: each one's column, unit, number missing, and the sum of the rest.
        notes, warnings: what was assumed; and what is implausible or would make `read` refuse the file.
    """
    given = Options.of(options)
    survey = survey_of(source, given)
    check_columns_found([survey], given)
    area, latitude = (given.area_km2 or survey.area_km2, survey.latitude if given.latitude is None else given.latitude)
    warnings = [*survey.problems, *survey.warnings]
    if not survey.variables:
        warnings.append(
            f"No column is known by its name. Name them with --column, such as flow=NAME. {columns_of([survey])}"
        )
    if survey.step is not None:
        usable = {name: s for name, s in survey.variables.items() if s.unit and (area or not s.unit.is_volume)}
        dt = survey.step / DAY
        warnings += implausible({name: s.unit.convert(s.values, dt, area) for name, s in usable.items() if s.unit}, dt)
        if absent := (survey.time[-1] - survey.time[0]) // survey.step + 1 - len(survey.time):
            warnings.append(f"{absent} steps have no row.")
    for name, s in survey.variables.items():
        if name in ("precip", "flow") and (negative := s.values[s.values < 0]).size:
            warnings.append(
                f"{VARIABLES[name]} has {negative.size} negative values, down to {negative.min():g}. "
                "If that is a code, give --missing."
            )
    derived = "temp" in survey.variables and isinstance(survey.variables["temp"].label, list)
    others = survey.others + survey.extremes * derived
    whole_days = bool((survey.time == survey.time.normalize()).all())
    first, last = (stamp.date().isoformat() if whole_days else stamp.isoformat() for stamp in survey.time[[0, -1]])
    return {
        **survey.sheet.facts,
        "first": first,
        "last": last,
        "step": "irregular" if survey.step is None else show_step(survey.step),
        "rows": len(survey.time),
        "area_km2": area,
        **({} if latitude is None else {"latitude": latitude}),
        "variables": {name: _entry(survey, series) for name, series in survey.variables.items()},
        "other_columns": [{"variable": series.variable, **_entry(survey, series)} for series in others],
        "notes": notes_of(survey),
        "warnings": warnings,
    }
