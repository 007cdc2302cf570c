"""Join the variables of one or several sources, on one step and one clock."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydrojax.data.calendars import missing_from_calendar
from hydrojax.data.checks import VARIABLES
from hydrojax.data.clocks import shift_between, show_offset
from hydrojax.data.reading.filling import fill_steps, in_short_gap
from hydrojax.data.reading.notes import survey_notes
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.regular import RegularSeries, regular_series
from hydrojax.data.reading.series import SourceSeries
from hydrojax.data.reading.sources import Source
from hydrojax.data.reading.survey import Survey, check_options_matched, describe_columns, survey_of
from hydrojax.data.times import DAY, NO_TIME, count_steps, duration, locate, show_step, show_time
from hydrojax.errors import InputError
from hydrojax.limits import MAX_STEPS

# The largest area that the sources state may be this many times the smallest.
_HIGHEST_AREA_RATIO = 1.05
# Two sources may differ by this share in a value that both have.
_OVERLAP_TOLERANCE = 1e-9
_MOST_REASONS_LISTED = 3
_ALMOST_HALF_A_DAY = np.timedelta64(12 * 3600 - 1, "s")


class _Contribution(NamedTuple):
    """One `variable` of one source, whose `survey` this is, as a `regular` series at the common step."""

    survey: Survey
    variable: str
    regular: RegularSeries


def _check_step_is_known(survey: Survey) -> None:
    """Refuse a source whose rows do not tell their step. One row with no time of day is taken for a day."""
    time = survey.time
    if len(time) == 1 and time[0] != time[0].normalize():
        raise InputError(f"{survey.source} has one row, so its step is unknown. Give --step (step=), such as 1h.")
    if survey.step is None and len(time) > 1:
        intervals = pd.Series(np.diff(time))
        row = int(np.argmax(intervals != intervals.mode()[0])) + 1
        raise InputError(
            f"{survey.source}, {survey.sheet.row_word} {survey.lines[row]}: the step is irregular; "
            f"{show_time(time[row])} follows {show_time(time[row - 1])}. "
            "Correct the dates, or aggregate with --step (step=), such as 1D. "
            "If they are local midnights in UTC, give their --timezone (timezone=)."
        )


def _common_step(surveys: list[Survey], options: ReadOptions) -> pd.Timedelta:
    """Return the step that the user gives, or else the one that all the sources have, apart from monthly ones."""
    if options.step is not None:
        return duration("step", options.step)
    for survey in surveys:
        if not survey.monthly:
            _check_step_is_known(survey)
    steps = sorted({survey.step for survey in surveys if survey.step is not None})
    if len(steps) > 1:
        raise InputError(
            f"The files have steps of {' and '.join(map(show_step, steps))}. "
            f"Give --step {show_step(steps[-1])} to aggregate the finer."
        )
    return steps[0] if steps else DAY


def _has_finer_than_months(surveys: list[Survey], variable: str) -> bool:
    """Tell whether some source has the variable at steps shorter than months."""
    return any(variable in survey.variables and not survey.monthly for survey in surveys)


def _check_usable(surveys: list[Survey], required: str) -> None:
    """Refuse sources that leave a question open, or that lack the `required` variable at steps shorter than months."""
    has_required = any(required in survey.variables for survey in surveys)
    for survey in surveys:
        if survey.choice.problems:
            raise InputError(f"{survey.source}: {' '.join(survey.choice.problems)}")
        if not survey.variables or not has_required:
            absent = VARIABLES[required] if survey.variables else "a known variable"
            reasons = [f" {label!r} is passed over: {reason}." for label, reason in survey.choice.passed_over.items()]
            raise InputError(
                f"No column of {absent} was found. Name it with --column {required}=NAME (columns=), or add the file "
                f"that holds it. {describe_columns(surveys)}{''.join(reasons[:_MOST_REASONS_LISTED])}"
            )
        if survey.monthly and required in survey.variables and not _has_finer_than_months(surveys, required):
            raise InputError(
                f"{survey.source} has monthly {VARIABLES[required]}. Models run on daily or finer precipitation, so "
                "give a file of that too. Monthly flows are then read beside it, and fitted by month."
            )


def _on_dates(contribution: _Contribution) -> _Contribution:
    """Move days that start at some hour to a midnight.

    A day whose start is known for sure gets the date that holds most of it. Any other keeps the date that it shows.
    """
    survey, variable, (values, filled) = contribution
    start_is_sure = survey.utc_offset is not None or survey.stamp_place(variable) != "start"
    ahead = _ALMOST_HALF_A_DAY if start_is_sure else np.timedelta64(0, "s")
    on_dates = RegularSeries(values.set_axis((values.index + ahead).normalize()), (filled + ahead).normalize())
    return contribution._replace(regular=on_dates)


class JoinedSources:
    """The variables of all the sources on one step and one clock. The sources are read when this is built.

    Args:
        sources: the files or objects to read.
        options: the options of `read`.
        wanted: the variables to take. The first must be there.
        default_area_km2: the area to use if neither the options nor the sources give one.

    Attributes:
        options: the options of `read`.
        surveys: the survey of each source.
        step: the common step.
        utc_offset: how far the common clock is ahead of UTC, or None if no source names a zone.
        area_km2: the catchment's area, or None if it is not known.
        series: by variable, its values in mm per step or °C. Each has its own period, and may still have gaps.
        filled: by variable, the steps that were filled in.
        monthly_flow: whether the flow comes from monthly values.
        notes: what was assumed.
        warnings: what was taken, but may be wrong.
    """

    def __init__(
        self,
        sources: tuple[Source, ...],
        options: ReadOptions,
        wanted: tuple[str, ...],
        default_area_km2: float | None = None,
    ) -> None:
        if not sources:
            raise InputError("No data file is named. Give one or more.")
        self.options = options
        self.surveys = [survey_of(source, options, is_only_source=len(sources) == 1) for source in sources]
        check_options_matched(self.surveys, options)
        _check_usable(self.surveys, required=wanted[0])
        self.notes = [f"{Path(survey.source).name}: {note}" for survey in self.surveys for note in survey_notes(survey)]
        self.warnings = list(dict.fromkeys(warning for survey in self.surveys for warning in survey.choice.warnings))

        self.step = _common_step(self.surveys, options)
        self.area_km2 = options.area_km2 or self._stated_area() or default_area_km2
        self._most_steps_filled = count_steps("fill", options.fill or 0, self.step)

        # The clock is that of the coarsest source with a zone, whose days then stay whole.
        zoned = [survey for survey in self.surveys if survey.utc_offset is not None and not survey.monthly]
        self._clock_survey = max(zoned, key=lambda survey: survey.step or NO_TIME, default=None)
        self.utc_offset = self._clock_survey.utc_offset if self._clock_survey else None
        self._report_clock()

        contributions = self._aligned(self._contributions(wanted))
        self.monthly_flow = any(survey.monthly and variable == "flow" for survey, variable, _ in contributions)
        self.series: dict[str, pd.Series] = {}
        self.filled: dict[str, pd.DatetimeIndex] = {}
        for contribution in contributions:
            self._merge(contribution)
        for variable in self.series.keys() - {"flow"}:
            self._fill_gaps(variable)

    def clock_shift(self, survey: Survey) -> pd.Timedelta:
        """Return what must be added to the times of a source to put them on the common clock."""
        if self._clock_survey is None or survey.monthly:
            return NO_TIME
        # Only steps of whole days are treated apart, so a second can stand for an irregular step.
        step = survey.step or (self.step if len(survey.time) == 1 else pd.Timedelta(seconds=1))
        return shift_between(step, (survey.time[0], survey.utc_offset), (self._clock_survey.time[0], self.utc_offset))

    def on_common_step(self, survey: Survey, series: SourceSeries) -> RegularSeries:
        """Convert one series of a source to the common step and clock, in mm per step or °C."""
        longest_fill = NO_TIME if series.variable == "flow" else self._most_steps_filled * self.step
        try:
            regular = regular_series(survey, series, self.step, self.area_km2, self.clock_shift(survey), longest_fill)
            if regular.values.empty:
                raise InputError(f"It covers no whole step of {show_step(self.step)}. Give a shorter --step.")
        except InputError as error:
            raise InputError(f"{survey.source}: {error}") from None
        return regular

    def flow_unit(self) -> str | None:
        """Return the unit of the first source with a flow. A total over its step is named as a rate, if it can be."""
        for survey in self.surveys:
            if "flow" in survey.variables:
                unit = survey.variables["flow"].unit
                return unit.show(survey.dt) if unit else None
        return None

    def common_time(self, variables: list[str]) -> pd.DatetimeIndex:
        """Return the steps that all these variables cover, within the options `start` and `end`."""
        first = max(self.series[variable].index[0] for variable in variables)
        last = min(self.series[variable].index[-1] for variable in variables)
        if first > last:
            raise InputError(
                f"The files of {' and '.join(variables)} have no date in common. "
                "Check their periods with `hydrojax inspect`."
            )
        time = pd.date_range(first, last, freq=self.step, unit="s")
        if any(len(self.series[variable]) > len(time) for variable in variables):
            self.notes.append(
                f"The record is cut to {show_time(first)} to {show_time(last)}, which all the forcing covers."
            )
        start, stop = locate(time, (self.options.start, self.options.end), self.utc_offset)
        return time[start:stop]

    def _stated_area(self) -> float | None:
        """Return the first area that a source states, and refuse the sources if they state different ones."""
        areas = [survey.area_km2 for survey in self.surveys if survey.area_km2]
        if not areas:
            return None
        if max(areas) > _HIGHEST_AREA_RATIO * min(areas):
            raise InputError(
                f"The files state areas of {min(areas):g} and {max(areas):g} km². Give the right one with --area."
            )
        self.notes.append(f"The area is {areas[0]:g} km², as the file states.")
        return areas[0]

    def _report_clock(self) -> None:
        """Note the common clock, and warn of each source with steps shorter than a day that is only assumed on it."""
        subdaily = [survey for survey in self.surveys if not survey.monthly and (survey.step or self.step) < DAY]
        if self.utc_offset is None:
            if subdaily:
                self.notes.append("The times name no zone, and are taken as they stand.")
            return
        clock = show_offset(self.utc_offset)
        self.notes.append(f"The record's clock is {clock}, with no summer time.")
        for survey in subdaily:
            if survey.utc_offset is None:
                first_variable = next(iter(survey.variables))
                self.warnings.append(
                    f"{survey.source} names no time zone, and is taken to be in {clock} like the rest. If it is not, "
                    f"give --timezone {first_variable}=ZONE (timezone=)."
                )

    def _contributions(self, wanted: tuple[str, ...]) -> list[_Contribution]:
        """Convert each wanted variable of each source. Monthly values are used only where there are no finer ones."""
        contributions = []
        for survey in self.surveys:
            for variable in wanted:
                if variable not in survey.variables:
                    continue
                if survey.monthly and _has_finer_than_months(self.surveys, variable):
                    self.warnings.append(
                        f"The monthly {VARIABLES[variable]} of {survey.source} is not used, since another source has "
                        "finer steps."
                    )
                    continue
                if survey.monthly:
                    self.notes.append(f"Each month's {VARIABLES[variable]} is spread evenly over its steps.")
                elif survey.step != self.step and len(survey.time) > 1:
                    self.notes.append(f"{variable} is aggregated to {show_step(self.step)}.")
                regular = self.on_common_step(survey, survey.variables[variable])
                contributions.append(_Contribution(survey, variable, regular))
        return contributions

    def _aligned(self, contributions: list[_Contribution]) -> list[_Contribution]:
        """Make the steps of all contributions start at the same times. Only days can be moved for that."""
        first_times = [contribution.regular.values.index[0] for contribution in contributions]
        phases = {(first_time - first_times[0]) % self.step for first_time in first_times}
        if len(phases) <= 1:
            return contributions
        if self.step != DAY:
            raise InputError("The files' steps do not start at the same times. Aggregate them with a longer --step.")
        self.notes.append("The files stamp their days at different hours, and are joined by date.")
        return [_on_dates(contribution) for contribution in contributions]

    def _merge(self, contribution: _Contribution) -> None:
        """Add a contribution to its variable's series. Sources may continue each other, but not contradict."""
        survey, variable, (values, filled) = contribution
        if variable in self.series:
            earlier, added = self.series[variable].align(values)
            differs = (earlier - added).abs() > _OVERLAP_TOLERANCE * earlier.abs()
            if differs.any():
                raise InputError(
                    f"{survey.source} and an earlier file disagree about {VARIABLES[variable]} on "
                    f"{show_time(differs.idxmax())}. Choose one column with --column {variable}=NAME, or remove the "
                    "other."
                )
            if (earlier.index[-1] - earlier.index[0]) // self.step >= MAX_STEPS:
                raise InputError(f"The files span more than {MAX_STEPS:,} steps. Check their dates.")
            values = earlier.fillna(added).asfreq(self.step)
        self.series[variable] = values
        self.filled[variable] = filled.union(self.filled.get(variable, filled))

    def _fill_gaps(self, variable: str) -> None:
        """Fill the short gaps that the user allows, and the days that a climate model's calendar does not have."""
        values = self.series[variable]
        to_fill = np.zeros(len(values), bool)
        if self._most_steps_filled:
            to_fill = in_short_gap(values, self._most_steps_filled)
        for survey in self.surveys:
            if variable in survey.variables and survey.sheet.year_length:
                # A calendar lacks the days that the stamps would show, which need not be those of the steps' starts.
                stamps = values.index + (survey.time[0] - survey.starts(variable)[0])
                to_fill = to_fill | (values.isna().to_numpy() & missing_from_calendar(stamps, survey.sheet.year_length))
        if to_fill.any():
            self.series[variable] = fill_steps(values, variable, to_fill)
            self.filled[variable] = self.filled[variable].union(values.index[to_fill])
