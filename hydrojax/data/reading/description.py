"""Say what was read, what was assumed, and what is implausible."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydrojax.data.checks import VARIABLES
from hydrojax.data.clocks import show_offset
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.series import DAYS_TO_JUDGE, Series
from hydrojax.data.reading.survey import Survey, check_columns_found, columns_of, survey_of
from hydrojax.data.times import MONTHLY, show_step

# A season can be far from the year's mean, but no mean of so many days passes these rates, in mm a day.
_MOST_ON_SHORT_RECORDS = {"precip": (30, 150), "pet": (1, 20)}
_MOST_COLUMNS_LISTED = 12


def _is_cumulative(precip: np.ndarray) -> bool:
    """Real rain falls about as often as it rises."""
    changes = np.diff(precip)
    return bool(np.sum(changes > 0) > 10 + 6 * np.sum(changes < 0))


def implausible(series: Mapping[str, np.ndarray], dt: float) -> list[str]:
    """From series in mm per step and °C, which may have gaps."""
    known = {name: x for name, x in series.items() if not np.isnan(x).all()}
    yearly = {
        name: float(np.nanmean(x)) * 365.25 / dt
        for name, x in known.items()
        if np.sum(~np.isnan(x)) * dt >= DAYS_TO_JUDGE
    }
    found = []
    for name, (low, high) in {"precip": (80, 12000), "pet": (100, 3000)}.items():
        if name in yearly and not low <= yearly[name] <= high:
            remedy = ", or estimate it from temperature (--pet oudin)" if name == "pet" else ""
            found.append(
                f"{VARIABLES[name]} of {yearly[name]:,.0f} mm a year is implausible. "
                f"Check its unit (--unit {name}=...){remedy}."
            )
    for name, (days, most) in _MOST_ON_SHORT_RECORDS.items():
        if name in known.keys() - yearly and len(known[name]) * dt >= days and np.nanmean(known[name]) / dt > most:
            found.append(
                f"{VARIABLES[name]} of {np.nanmean(known[name]) / dt:,.0f} mm a day is implausible. "
                f"Check its unit (--unit {name}=...)."
            )
    if "precip" in known and np.nanmax(known["precip"]) > (most := 1000 * max(dt, 1 / 1440) ** 0.475):
        found.append(
            f"Precipitation reaches {np.nanmax(known['precip']):g} mm in one step, where {most:.0f} would be near a "
            "record. Check for a missing-value code (--missing)."
        )
    if "precip" in known and _is_cumulative(known["precip"]):
        found.append(
            "Precipitation seldom falls from one step to the next, so it may be a running total. If it is, pass its "
            "differences to read as a pandas table."
        )
    if "flow" in known and "precip" in known:
        both = ~np.isnan(known["flow"] + known["precip"])
        rain, long = known["precip"][both].sum(), both.sum() * dt >= DAYS_TO_JUDGE
        ratio = known["flow"][both].sum() / rain if rain else 1.0
        if ratio > (1.3 if long else 5) or (long and 0 < ratio < 0.003):
            found.append(
                f"Flow is {ratio:.3g} times the precipitation, which is implausible. "
                "Check its unit (--unit flow=...) and the area."
            )
    if "temp" in known and np.nanmean(known["temp"]) > (33 if "temp" in yearly else 42):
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
    notes = [f"Read {'; '.join(parts) or 'no known variable'}.", *survey.sheet.notes]
    reasons = [f"{label!r} ({why})" for label, why in survey.choice.passed_over.items()]
    if unused := reasons + [repr(label) for label in survey.choice.unused if label not in survey.choice.passed_over]:
        more = f" and {len(unused) - _MOST_COLUMNS_LISTED} more" * (len(unused) > _MOST_COLUMNS_LISTED)
        notes.append(f"Passed over: {', '.join(unused[:_MOST_COLUMNS_LISTED])}{more}.")
    for place in {survey.stamps(name) for name in survey.variables} - {"start"}:
        own = [name for name in survey.variables if survey.stamps(name) == place]
        notes.append(f"The times of {', '.join(own)} mark the {place} of a step, and are moved to its start.")
    if survey.sheet.stamps == "bounds":
        notes.append("Each step starts at its lower time bound.")
    if length := survey.sheet.year_length:
        notes.append(f"Its years have {length} days, which are put in the real calendar.")
    return notes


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
        first, last, rows, step: the step is "month" for calendar months, and "irregular" if there is none.
        area_km2, latitude: if the file or an option states them.
        variables, other_columns: each one's column, unit, number missing, and the sum of the rest.
        time_zone: that of `first` and `last`, if it is known.
        not_found, passed_over: the variables that it lacks, and the columns of numbers that give none.
        notes, warnings: what was assumed; and what is implausible or would make `read` refuse the file.
    """
    given = ReadOptions.of(options)
    survey = survey_of(source, given)
    check_columns_found([survey], given)
    area, latitude = (given.area_km2 or survey.area_km2, survey.latitude if given.latitude is None else given.latitude)
    warnings = [*survey.choice.problems, *survey.choice.warnings]
    if not survey.variables:
        warnings.append(
            f"No column is known by its name. Name them with --column, such as flow=NAME. {columns_of([survey])}"
        )
    if dt := survey.dt:
        usable = {name: s for name, s in survey.variables.items() if s.unit and (area or not s.unit.is_volume)}
        converted = {name: s.unit.convert(s.sign * s.values, dt, area) for name, s in usable.items() if s.unit}
        warnings += implausible(converted, dt)
    if survey.step and (absent := (survey.time[-1] - survey.time[0]) // survey.step + 1 - len(survey.time)):
        warnings.append(f"{absent} steps have no row.")
    for name, s in survey.variables.items():
        if name in ("precip", "flow") and (negative := s.values[s.values < 0]).size:
            warnings.append(
                f"{VARIABLES[name]} has {negative.size} negative values, down to {negative.min():g}. "
                "If that is a code, give --missing."
            )
    derived = "temp" in survey.variables and isinstance(survey.variables["temp"].label, list)
    others = survey.others + survey.extremes * derived
    time = survey.starts(next(iter(survey.variables), None))
    whole_days = bool((time == time.normalize()).all())
    first, last = (stamp.date().isoformat() if whole_days else stamp.isoformat() for stamp in time[[0, -1]])
    return {
        **survey.sheet.facts,
        "first": first,
        "last": last,
        **({} if survey.utc_offset is None else {"time_zone": show_offset(survey.utc_offset)}),
        "step": MONTHLY if survey.monthly else "irregular" if survey.step is None else show_step(survey.step),
        "rows": len(survey.time),
        "area_km2": area,
        **({} if latitude is None else {"latitude": latitude}),
        "variables": {name: _entry(survey, series) for name, series in survey.variables.items()},
        "other_columns": [{"variable": series.variable, **_entry(survey, series)} for series in others],
        "not_found": [name for name in VARIABLES if name not in survey.variables],
        "passed_over": survey.choice.unused,
        "notes": notes_of(survey),
        "warnings": warnings,
    }
