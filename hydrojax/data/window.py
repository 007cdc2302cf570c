"""Which rows of a record are run, which are scored, and at what step."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import (
    DAY,
    MONTH,
    MONTHLY,
    Periods,
    count_steps,
    duration,
    is_month,
    locate,
    overhangs,
    periods_in,
    show_step,
    show_time,
)
from hydrojax.errors import InputError

Months = int | str | Sequence[int | str]
Rows = tuple[int, int]


@dataclass(frozen=True)
class Window:
    """The model runs over rows `start:stop`, and rows `first:stop` are scored in totals of `group`.

    Attributes:
        edges: if the totals are calendar months, the rows of the record at which one begins. `group` is then 1.
        holes: the rows between several periods, each as a first row and the row after its last.
        unscored: all rows whose flow does not count, in the same form.
    """

    start: int
    first: int
    stop: int
    group: int = 1
    warnings: tuple[str, ...] = ()
    edges: tuple[int, ...] = ()
    holes: tuple[Rows, ...] = ()
    unscored: tuple[Rows, ...] = ()

    def _rows_between(self, first: int, stop: int) -> np.ndarray:
        """Those at which a total begins."""
        if self.edges:
            return np.array([row for row in self.edges if first <= row < stop])
        return np.arange(first, stop, self.group)

    @property
    def skip(self) -> int:
        """The number of totals that the warm-up takes."""
        return len(self._rows_between(self.start, self.first))

    @property
    def first_rows(self) -> np.ndarray:
        """The row at which each scored total begins."""
        return self._rows_between(self.first, self.stop)

    def with_warmup(self) -> "Window":
        """The same run, with its warm-up scored too."""
        return Window(self.start, self.start, self.stop, self.group, edges=self.edges)

    def continuing(self, earlier: "Window") -> "Window":
        """The same scored rows in a run that starts with that of an `earlier` window, if their totals are in step."""
        if self.first < earlier.first or (self.first - earlier.start) % self.group:
            return self
        return replace(self, start=earlier.start)

    def dt(self, data: Catchment) -> float:
        """The days in a total, or in a mean month."""
        return MONTH / DAY if self.edges else data.dt * self.group

    def step(self, data: Catchment) -> str:
        """The length of a total, as `score_step` takes it."""
        return MONTHLY if self.edges else show_step(data.step * self.group)

    def time(self, data: Catchment) -> pd.DatetimeIndex:
        return data.time[self.first_rows]

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The scored part of a series. A total with any step missing is missing."""
        if self.edges:
            return np.add.reduceat(values[: self.stop], self.first_rows)
        return values[self.first : self.stop].reshape(-1, self.group).sum(axis=1)

    def scored(self, run: np.ndarray) -> np.ndarray:
        """The scored totals of flows that a run gave from `start` on, in totals of `group` along their last axis."""
        run = run[..., : (self.stop - self.start) // self.group]
        return np.add.reduceat(run, self.first_rows - self.start, axis=-1) if self.edges else run[..., self.skip :]

    def flow(self, data: Catchment) -> np.ndarray:
        """The observed totals, with NaN in those that do not count."""
        flow = np.full(len(data), np.nan) if data.flow is None else data.flow.copy()
        for first, stop in self.unscored:
            flow[first:stop] = np.nan
        return self.totals(flow)

    def totals_by_period(self) -> list[slice]:
        """For each period, the scored totals that begin in it."""
        parts = [slice(*np.searchsorted(self.first_rows, part).tolist()) for part in self._parts]
        return [part for part in parts if part.start < part.stop]

    def overlaps(self, other: "Window") -> bool:
        """Whether a row lies in the periods of both."""
        return any(max(a[0], b[0]) < min(a[1], b[1]) for a in self._parts for b in other._parts)

    @property
    def _parts(self) -> list[Rows]:
        ends = [self.first, *(row for hole in self.holes for row in hole), self.stop]
        return list(zip(ends[::2], ends[1::2], strict=True))

    def span(self, data: Catchment) -> tuple[str, str]:
        """The first and the last scored step."""
        return _period_of(data, (self.first, self.stop))

    def period(self, data: Catchment) -> tuple[str, str] | list[tuple[str, str]]:
        """The period, or the list of them, that selects these rows again."""
        parts = [_period_of(data, rows) for rows in self._parts]
        return parts if self.holes else parts[0]


def _period_of(data: Catchment, rows: Rows) -> tuple[str, str]:
    first, last = data.time[rows[0]], data.time[rows[1] - 1]
    return (show_time(first), show_time(last)) if data.step >= DAY else (first.isoformat(), last.isoformat())


def _runs_of(flags: np.ndarray) -> tuple[Rows, ...]:
    """The first row of each run of true `flags`, and the row after its last."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return tuple(zip(changes[::2], changes[1::2], strict=True))


def steps_per_score(data: Catchment, score_step: Any) -> int:
    """The rows in a total of fixed length."""
    if data.monthly_flow or is_month(score_step):
        raise InputError(
            "Monthly flows can be fitted and predicted with score_step='month', and at no other step. Forecasts and "
            "regions need steps of one length, and flows at those steps."
        )
    if score_step is None:
        return 1
    ratio = duration("score_step", score_step) / data.step
    if ratio < 1 or ratio != int(ratio):
        raise InputError(
            f"score_step is {score_step}, and the record's step is {show_step(data.step)}. "
            "Give a whole multiple of the record's step, or 'month'."
        )
    return int(ratio)


def rows_to_boundary(data: Catchment, row: int, group: int) -> int:
    """The rows to pass over so that totals start at midnight, or at an even division of the day."""
    unit = min(data.step * group, DAY)
    late = (data.time[row] - data.time[row].normalize()) % unit
    return int(np.ceil(((unit - late) % unit) / data.step)) % group


def _month_edges(data: Catchment) -> np.ndarray:
    """The rows at which a calendar month begins. The row after the last is among them if the record ends with one."""
    if DAY % data.step:
        raise InputError(f"Steps of {show_step(data.step)} do not fill calendar months. Give daily or finer forcing.")
    time = pd.date_range(data.time[0] - data.step, periods=len(data) + 2, freq=data.step, unit="s")
    return np.flatnonzero(np.diff(time.month))


def months_in(given: Months) -> list[int]:
    """Numbers from 1 to 12, from numbers or English names. Text may list them, or give a range such as "nov-mar"."""
    if not isinstance(given, str) and np.iterable(given):
        given = ",".join(map(str, given))
    known = {str(month): month for month in range(1, 13)}
    for month, name in enumerate(calendar.month_name[1:], 1):
        known |= dict.fromkeys((f"{month:02}", name.lower(), name.lower()[:3]), month)
    found = set()
    for part in str(given).lower().replace(" ", "").split(","):
        ends = part.replace(":", "-").split("-")
        if len(ends) > 2 or not set(ends) <= set(known):
            raise InputError(f"months is {given!r}. Give months from 1 to 12, such as 6,7,8 or 11-3.")
        first, last = known[ends[0]], known[ends[-1]]
        found |= {(first + later - 1) % 12 + 1 for later in range((last - first) % 12 + 1)}
    return sorted(found)


def excluded_rows(data: Catchment, exclude: Periods | None) -> np.ndarray:
    """Whether each row lies in a period of `exclude`."""
    flags = np.zeros(len(data), bool)
    if isinstance(exclude, str):  # A date alone, such as "1995-03", stands for all that it covers.
        exclude = [part if ":" in part else (part, part) for part in exclude.split(",")]
    for period in periods_in(exclude) if exclude else ():
        flags[slice(*locate(data.time, period, data._offset_of_stamps))] = True
    return flags


def excluded_periods(data: Catchment, exclude: Periods | None) -> list[tuple[str, str]]:
    """`exclude` in the record's own dates."""
    return [_period_of(data, rows) for rows in _runs_of(excluded_rows(data, exclude))]


def select(
    data: Catchment,
    period: Periods | None,
    warmup: Any,
    score_step: Any = None,
    exclude: Periods | None = None,
    months: Months | None = None,
) -> Window:
    """The window that scores `period` after `warmup`; without a period, all that follows the warm-up.

    `Problem` explains the arguments.
    """
    by_month = is_month(score_step) or (data.monthly_flow and score_step is None)
    group = 1 if by_month else steps_per_score(data, score_step)
    lead = count_steps("warmup", warmup, data.step)
    periods = [(None, None)] if period is None else periods_in(period)
    wanted = np.zeros(len(data), bool)
    for part in periods:
        first, stop = locate(data.time, part, data._offset_of_stamps)
        wanted[lead if part[0] is None else first : stop] = True
    first, stop = int(wanted.argmax()), len(data) - int(wanted[::-1].argmax())
    warnings = []
    if any(overhangs(data.time, part, data._offset_of_stamps) for part in periods):
        warnings.append(
            f"The period reaches beyond the record, so only {show_time(data.time[first])} to "
            f"{show_time(data.time[stop - 1])} is used."
        )
    if by_month:
        edges = _month_edges(data)
    else:
        edges = np.arange((first + rows_to_boundary(data, first, group)) % group, len(data) + 1, group)
    scored = edges[(edges >= first) & (edges <= stop)]
    if not wanted.any() or len(scored) < 2:
        raise InputError(
            f"Nothing is left to score: the warm-up takes {lead} steps, and the record has {len(data)} "
            f"({show_time(data.time[0])} to {show_time(data.time[-1])}). Shorten the warm-up (--warmup), "
            "or give a longer record or period."
        )
    first, stop = int(scored[0]), int(scored[-1])
    start = int(edges[edges <= first - lead].max(initial=edges[0]))
    if lead > first:
        warnings.append(
            f"The warm-up is {first} steps, not the {lead} asked for, because the record starts on "
            f"{show_time(data.time[0])}. Start the period later, or give a longer record."
        )
    holes = tuple(rows for rows in _runs_of(~wanted) if first < rows[0] and rows[1] < stop)
    unscored = excluded_rows(data, exclude) | (False if months is None else ~data.time.month.isin(months_in(months)))
    if not (wanted & ~unscored)[first:stop].any():
        raise InputError(
            "Nothing is left to score, since exclude and months hold for every period. To keep some years for "
            "validation, give the periods before and after them instead of excluding them."
        )
    unscored |= ~wanted if len(periods) > 1 else False
    kept_edges = tuple(edges.tolist()) if by_month else ()
    return Window(start, first, stop, group, tuple(warnings), kept_edges, holes, _runs_of(unscored))
