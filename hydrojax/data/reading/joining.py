"""The variables of one or several sources, on one step and one clock."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from hydrojax.data.calendars import lacking
from hydrojax.data.checks import VARIABLES, RowError
from hydrojax.data.clocks import shift_between, show_offset
from hydrojax.data.reading.description import notes_of
from hydrojax.data.reading.filling import filled_in, short_gaps
from hydrojax.data.reading.options import ReadOptions
from hydrojax.data.reading.regular import Regular, on_step
from hydrojax.data.reading.series import Series
from hydrojax.data.reading.survey import Survey, check_columns_found, columns_of, survey_of
from hydrojax.data.times import DAY, NO_TIME, count_steps, duration, locate, show_step, show_time
from hydrojax.errors import InputError
from hydrojax.limits import MAX_STEPS


def _common_step(surveys: list[Survey], options: ReadOptions) -> pd.Timedelta:
    if options.step is not None:
        return duration("step", options.step)
    for survey in (survey for survey in surveys if not survey.monthly):
        if len(survey.time) == 1 and survey.time[0] != survey.time[0].normalize():
            raise InputError(f"{survey.source} has one row, so its step is unknown. Give --step (step=), such as 1h.")
        if survey.step is None and len(survey.time) > 1:
            jumps = pd.Series(np.diff(survey.time))
            row = int(np.argmax(jumps != jumps.mode()[0])) + 1
            raise InputError(
                f"{survey.source}, {survey.sheet.row_word} {survey.lines[row]}: the step is irregular; "
                f"{show_time(survey.time[row])} follows "
                f"{show_time(survey.time[row - 1])}. Correct the dates, or aggregate with --step (step=), such as 1D. "
                "If they are local midnights in UTC, give their --timezone (timezone=)."
            )
    steps = sorted({survey.step for survey in surveys if survey.step is not None})
    if len(steps) > 1:
        raise InputError(
            f"The files have steps of {' and '.join(map(show_step, steps))}. "
            f"Give --step {show_step(steps[-1])} to aggregate the finer."
        )
    return steps[0] if steps else DAY


def _has_finer(surveys: list[Survey], variable: str) -> bool:
    """Whether a source has the variable at steps shorter than months."""
    return any(variable in survey.variables and not survey.monthly for survey in surveys)


def _check_usable(surveys: list[Survey], needed: str) -> None:
    """Refuse sources that leave a question open, or that lack the variable `needed`."""
    for survey in surveys:
        if survey.choice.problems:
            raise InputError(f"{survey.source}: {' '.join(survey.choice.problems)}")
        if not survey.variables or not any(needed in own.variables for own in surveys):
            reasons = [f" {label!r} is passed over: {why}." for label, why in survey.choice.passed_over.items()]
            raise InputError(
                f"No column of {VARIABLES[needed] if survey.variables else 'a known variable'} was found. Name it with "
                f"--column {needed}=NAME (columns=), or add the file that holds it. {columns_of(surveys)}"
                + "".join(reasons[:3])
            )
        if survey.monthly and needed in survey.variables and not _has_finer(surveys, needed):
            raise InputError(
                f"{survey.source} has monthly {VARIABLES[needed]}. Models run on daily or finer precipitation, so give "
                "a file of that too. Monthly flows are then read beside it, and fitted by month."
            )


class Joined:
    """Every variable of the sources on one step and one clock, with what is to be said about them.

    Args:
        wanted: the variables to take. The first must be there.
        area_km2: is used if neither the options nor the sources give one.

    Attributes:
        series: in mm per step and °C, by variable.
        filled: the steps that were filled in, by variable.
    """

    def __init__(
        self, sources: tuple[object, ...], options: ReadOptions, wanted: tuple[str, ...], area_km2: float | None = None
    ) -> None:
        if not sources:
            raise InputError("No data file is named. Give one or more.")
        self.options, self.surveys = options, [survey_of(source, options, len(sources) == 1) for source in sources]
        check_columns_found(self.surveys, options)
        _check_usable(self.surveys, wanted[0])
        self.notes = [f"{Path(s.source).name}: {text}" for s in self.surveys for text in notes_of(s)]
        self.warnings = [text for survey in self.surveys for text in survey.choice.warnings]
        self.step = _common_step(self.surveys, options)
        self.area = options.area_km2 or self._stated_area() or area_km2
        self._longest_fill = count_steps("fill", options.fill or 0, self.step)
        self._set_clock()
        self.series: dict[str, pd.Series] = {}
        self.filled: dict[str, pd.DatetimeIndex] = {}
        held = [(survey, name) for survey in self.surveys for name in wanted if name in survey.variables]
        self._taken = [(s, name) for s, name in held if not (s.monthly and _has_finer(self.surveys, name))]
        self.warnings += [
            f"The monthly {VARIABLES[name]} of {survey.source} is not used, since another source has finer steps."
            for survey, name in held
            if survey.monthly and _has_finer(self.surveys, name)
        ]
        parts = [(survey, name, self._converted(survey, name)) for survey, name in self._taken]
        firsts = [part.values.index[0] for *_, part in parts]
        self._by_date = len({(first - firsts[0]) % self.step for first in firsts}) > 1
        if self._by_date:
            if self.step != DAY:
                raise InputError(
                    "The files' steps do not start at the same times. Aggregate them with a longer --step."
                )
            self.notes.append("The files stamp their days at different hours, and are joined by date.")
        for survey, name, part in parts:
            self._add(survey, name, part)
        for name in self.series.keys() - {"flow"}:
            self._fill(name)

    def _set_clock(self) -> None:
        """It is that of the coarsest source with a zone, whose days then stay whole."""
        zoned = [survey for survey in self.surveys if survey.utc_offset is not None and not survey.monthly]
        self._leader = max(zoned, key=lambda survey: survey.step or NO_TIME, default=None)
        self.utc_offset = self._leader and self._leader.utc_offset
        fine = [survey for survey in self.surveys if not survey.monthly and (survey.step or self.step) < DAY]
        if self.utc_offset is None:
            self.notes += ["The times name no zone, and are taken as they stand."] * bool(fine)
            return
        self.notes.append(f"The record's clock is {show_offset(self.utc_offset)}, with no summer time.")
        for survey in (survey for survey in fine if survey.utc_offset is None):
            self.warnings.append(
                f"{survey.source} names no time zone, and is taken to be in {show_offset(self.utc_offset)} like the "
                f"rest. If it is not, give --timezone {next(iter(survey.variables))}=ZONE (timezone=)."
            )

    def _shift(self, survey: Survey) -> pd.Timedelta:
        if self._leader is None or survey.monthly:
            return NO_TIME
        step = survey.step or (self.step if len(survey.time) == 1 else pd.Timedelta(seconds=1))
        return shift_between(step, (survey.time[0], survey.utc_offset), (self._leader.time[0], self.utc_offset))

    def _stated_area(self) -> float | None:
        areas = [survey.area_km2 for survey in self.surveys if survey.area_km2]
        if areas and max(areas) > 1.05 * min(areas):
            raise InputError(
                f"The files state areas of {min(areas):g} and {max(areas):g} km². Give the right one with --area."
            )
        self.notes += [f"The area is {area:g} km², as the file states." for area in areas[:1]]
        return areas[0] if areas else None

    def on_step(self, survey: Survey, series: Series) -> Regular:
        fill = NO_TIME if series.variable == "flow" else self._longest_fill * self.step
        try:
            part = on_step(survey, series, self.step, self.area, self._shift(survey), fill)
            if part.values.empty:
                raise InputError(f"It covers no whole step of {show_step(self.step)}. Give a shorter --step.")
        except InputError as error:
            raise InputError(f"{survey.source}: {error}") from None
        return part

    def _converted(self, survey: Survey, name: str) -> Regular:
        if survey.monthly:
            self.notes.append(f"Each month's {VARIABLES[name]} is spread evenly over its steps.")
        elif survey.step != self.step and len(survey.time) > 1:
            self.notes.append(f"{name} is aggregated to {show_step(self.step)}.")
        return self.on_step(survey, survey.variables[name])

    def _add(self, survey: Survey, name: str, regular: Regular) -> None:
        """Files may continue each other, but not contradict each other."""
        part, filled = regular
        if self._by_date:
            # A day whose start is known for sure gets the date that holds most of it.
            is_sure = survey.utc_offset is not None or survey.stamps(name) != "start"
            ahead = np.timedelta64((12 * 3600 - 1) * is_sure, "s")
            part, filled = part.set_axis((part.index + ahead).normalize()), (filled + ahead).normalize()
        if name in self.series:
            old, new = self.series[name].align(part)
            if (clash := (old - new).abs() > 1e-9 * old.abs()).any():
                raise InputError(
                    f"{survey.source} and an earlier file disagree about {VARIABLES[name]} on "
                    f"{show_time(clash.idxmax())}. Choose one column with --column {name}=NAME, or remove the other."
                )
            if (old.index[-1] - old.index[0]) // self.step >= MAX_STEPS:
                raise InputError(f"The files span more than {MAX_STEPS:,} steps. Check their dates.")
            part = old.fillna(new).asfreq(self.step)
        self.series[name], self.filled[name] = part, filled.union(self.filled.get(name, filled))

    def _fill(self, name: str) -> None:
        """Fill the short gaps that the user allows, and the days that a climate model's calendar does not have."""
        values = self.series[name]
        gaps = short_gaps(values, self._longest_fill) if self._longest_fill else np.zeros(len(values), bool)
        for survey in (survey for survey in self.surveys if name in survey.variables and survey.sheet.year_length):
            stamped = values.index + (survey.time[0] - survey.starts(name)[0])
            gaps = gaps | (values.isna().to_numpy() & lacking(stamped, survey.sheet.year_length))
        if gaps.any():
            self.series[name] = filled_in(values, name, gaps)
            self.filled[name] = self.filled[name].union(values.index[gaps])

    @property
    def monthly_flow(self) -> bool:
        return any(survey.monthly and name == "flow" for survey, name in self._taken)

    def flow_unit(self) -> str | None:
        """That of the first source with a flow. A total over one of its steps is named as a rate, if it can be."""
        survey = next((survey for survey in self.surveys if "flow" in survey.variables), None)
        unit = survey and survey.variables["flow"].unit
        return unit.show(survey.dt) if survey and unit else None

    def span(self, names: list[str]) -> pd.DatetimeIndex:
        """The steps that all of `names` cover, within the options `start` and `end`."""
        first, last = (max(self.series[n].index[0] for n in names), min(self.series[n].index[-1] for n in names))
        if first > last:
            raise InputError(
                f"The files of {' and '.join(names)} have no date in common. "
                "Check their periods with `hydrojax inspect`."
            )
        time = pd.date_range(first, last, freq=self.step, unit="s")
        if any(len(self.series[name]) > len(time) for name in names):
            self.notes.append(
                f"The record is cut to {show_time(first)} to {show_time(last)}, which all the forcing covers."
            )
        return time[slice(*locate(time, (self.options.start, self.options.end), self.utc_offset))]

    def _remedy(self, error: RowError, stamp: pd.Timestamp) -> str:
        name, cutting = error.variable, "cut the record with --start and --end (start=, end=)"
        if "negative" in str(error):
            trace = " or one for a trace with --trace," * (name == "precip")
            return f"Name a code for a missing value with --missing (missing=),{trace} or {cutting}."
        if "is missing" not in str(error):
            return f"Name a code with --missing (missing=), give --unit {name}=UNIT, or {cutting}."
        known = self.series[name].dropna().index
        if not len(known) or not known[0] < stamp < known[-1]:
            return f"Give the value, or {cutting}."
        longest = np.diff(known).max() // self.step - 1
        clocks = " If the clocks went forward then, give --timezone." * bool(self.step < DAY and 1 <= stamp.hour <= 3)
        return f"Fill every gap with --fill {longest} (fill=), or {cutting}.{clocks}"

    def traced(self, error: RowError, time: pd.DatetimeIndex) -> InputError:
        """The error with the source and the row that it comes from, and with the value as it stands there."""
        name, stamp = error.variable, time[error.row]
        holders = [survey for survey in self.surveys if name in survey.variables] or self.surveys
        starts = [survey.starts(name) + self._shift(survey) for survey in holders]
        place = next((i for i, own in enumerate(starts) if own[0] < stamp + self.step and stamp <= own[-1]), 0)
        survey, own = holders[place], starts[place]
        row = min(int(own.searchsorted(stamp)), len(own) - 1)
        where, fault = f"{survey.sheet.row_word} {survey.lines[row]}", str(error).split(". ")[0]
        if own[row] >= stamp + self.step:
            where = f"no row before {where}"
        elif name in survey.variables and survey.step == self.step and "is missing" not in fault:
            value = f"{survey.variables[name].values[row]:g}"
            fault = re.sub(r"(?<= is )(negative \()?[-+0-9.e]+", rf"\g<1>{value}", fault, count=1)
        return InputError(f"{survey.source}, {where}: {fault}. {self._remedy(error, stamp)}")
