"""Write the notes that tell the user what was read from a source, and what was assumed."""

from hydrojax.data.reading.series import SourceSeries
from hydrojax.data.reading.survey import Survey

_MOST_COLUMNS_LISTED = 12


def _origin(series: SourceSeries, dt: float | None) -> str:
    """Say where a series comes from, as in "precip from column 'rain' in mm/day (assumed)"."""
    noun = "columns" if isinstance(series.label, list) else "column"
    unit = series.unit.show(dt) if series.unit else "an unknown unit"
    assumed = " (assumed)" if series.unit_is_assumed else ""
    return f"{series.variable} from {noun} {series.label!r} in {unit}{assumed}"


def _passed_over_note(survey: Survey) -> str | None:
    """List the columns that were not used, first those for which there is a reason."""
    reasons = survey.choice.passed_over
    entries = [f"{label!r} ({reason})" for label, reason in reasons.items()]
    entries += [repr(label) for label in survey.choice.unused if label not in reasons]
    if not entries:
        return None
    unlisted_count = len(entries) - _MOST_COLUMNS_LISTED
    more = f" and {unlisted_count} more" if unlisted_count > 0 else ""
    return f"Passed over: {', '.join(entries[:_MOST_COLUMNS_LISTED])}{more}."


def survey_notes(survey: Survey) -> list[str]:
    """Return the notes on one source: what was read, what each stage assumed, and what was passed over."""
    origins = [_origin(series, survey.dt) for series in survey.variables.values()]
    notes = [f"Read {'; '.join(origins) or 'no known variable'}.", *survey.sheet.notes]
    if passed_over := _passed_over_note(survey):
        notes.append(passed_over)
    for place in sorted({survey.stamp_place(variable) for variable in survey.variables} - {"start"}):
        moved = [variable for variable in survey.variables if survey.stamp_place(variable) == place]
        notes.append(f"The times of {', '.join(moved)} mark the {place} of a step, and are moved to its start.")
    if survey.sheet.stated_stamp_place == "bounds":
        notes.append("Each step starts at its lower time bound.")
    if survey.sheet.year_length:
        notes.append(f"Its years have {survey.sheet.year_length} days, which are put in the real calendar.")
    return notes
