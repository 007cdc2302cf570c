"""Trace a value that a `Catchment` refuses back to the line of the source that holds it.

The checks of a record know only its steps and its converted values. The user needs the place in the file, the value as
it stands there, and the option of `read` that helps.
"""

import re

import numpy as np
import pandas as pd

from hydrojax.data.checks import RowError
from hydrojax.data.reading.joining import JoinedSources
from hydrojax.data.reading.survey import LATEST_HOUR_OF_CLOCK_CHANGE, Survey
from hydrojax.data.times import DAY
from hydrojax.errors import InputError

# Matches the value in a fault: "75" in "temperature (temp) is 75 on ...", or "negative (-2" in "pet is negative (-2)".
_VALUE_IN_FAULT = re.compile(r"(?<= is )(?P<before>negative \()?[-+0-9.e]+")


def _remedy(joined: JoinedSources, error: RowError, step_start: pd.Timestamp) -> str:
    """Name the options that would deal with a value that is negative, impossible or missing."""
    variable = error.variable
    cut = "cut the record with --start and --end (start=, end=)"
    if "negative" in str(error):
        trace = " or one for a trace with --trace," if variable == "precip" else ""
        return f"Name a code for a missing value with --missing (missing=),{trace} or {cut}."
    if "is missing" not in str(error):
        return f"Name a code with --missing (missing=), give --unit {variable}=UNIT, or {cut}."
    known_times = joined.series[variable].dropna().index
    can_be_filled = len(known_times) > 0 and known_times[0] < step_start < known_times[-1]
    if not can_be_filled:
        return f"Give the value, or {cut}."
    longest_gap = np.diff(known_times).max() // joined.step - 1
    remedy = f"Fill every gap with --fill {longest_gap} (fill=), or {cut}."
    if joined.step < DAY and 1 <= step_start.hour <= LATEST_HOUR_OF_CLOCK_CHANGE:
        remedy += " If the clocks went forward then, give --timezone."
    return remedy


def _row_starts(joined: JoinedSources, survey: Survey, variable: str) -> pd.DatetimeIndex:
    """Return the start of each row of a source, on the common clock."""
    return survey.starts(variable) + joined.clock_shift(survey)


def _survey_covering(joined: JoinedSources, variable: str, step_start: pd.Timestamp) -> Survey:
    """Return the first source of a variable whose period reaches into a step, or else just the first."""
    surveys = [survey for survey in joined.surveys if variable in survey.variables] or joined.surveys
    for survey in surveys:
        starts = _row_starts(joined, survey, variable)
        if starts[0] < step_start + joined.step and step_start <= starts[-1]:
            return survey
    return surveys[0]


def traced_error(joined: JoinedSources, error: RowError, time: pd.DatetimeIndex) -> InputError:
    """Rewrite an error at one of the steps `time`, with its source, its row there, and the value as it stands there."""
    variable = error.variable
    step_start = time[error.row]
    survey = _survey_covering(joined, variable, step_start)
    starts = _row_starts(joined, survey, variable)
    row = min(int(starts.searchsorted(step_start)), len(starts) - 1)
    place = f"{survey.sheet.row_word} {survey.lines[row]}"
    fault = str(error).split(". ")[0]  # The first sentence is the fault, and the rest a remedy for arrays.
    if starts[row] >= step_start + joined.step:
        place = f"no row before {place}"
    elif variable in survey.variables and survey.step == joined.step and "is missing" not in fault:
        source_value = survey.variables[variable].values[row]
        fault = _VALUE_IN_FAULT.sub(rf"\g<before>{source_value:g}", fault, count=1)
    return InputError(f"{survey.source}, {place}: {fault}. {_remedy(joined, error, step_start)}")
