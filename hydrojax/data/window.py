"""Which rows of a record are run, which are scored, and at what step.

Flow is scored in *totals*. A total is the sum over one scored step, which is a row, several rows or a calendar month.
"""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import (
    DAY,
    MONTH,
    MONTHLY,
    Duration,
    Months,
    PeriodEnds,
    Periods,
    count_steps,
    is_month,
    locate,
    months_in,
    periods_in,
    reaches_beyond,
    show_step,
    show_time,
)
from hydrojax.data.totals import group_edges, month_edges, steps_per_score
from hydrojax.errors import InputError

# Consecutive rows of a record, as the first of them and the row after the last.
RowRange: TypeAlias = tuple[int, int]


@dataclass(frozen=True)
class Window:
    """The rows `start:stop` over which a model runs, of which the rows `first:stop` are scored.

    Attributes:
        start: the row at which the run and its warm-up begin.
        first: the first row that is scored.
        stop: the row after the last that is run and scored.
        group: the number of rows in a total. It is 1 if the totals are calendar months.
        warnings: where the window falls short of the period or the warm-up that was asked for.
        edges: if the totals are calendar months, the rows of the record at which one begins. Otherwise it is empty.
        holes: the rows that lie between several periods. They are run, but not scored.
        unscored: the rows whose observed flow does not count: the holes, and the dates and months that are left out.
    """

    start: int
    first: int
    stop: int
    group: int = 1
    warnings: tuple[str, ...] = ()
    edges: tuple[int, ...] = ()
    holes: tuple[RowRange, ...] = ()
    unscored: tuple[RowRange, ...] = ()

    def _starts_of_totals(self, first: int, stop: int) -> Int[np.ndarray, " total"]:
        """Those of the rows `first:stop` at which a total begins."""
        if self.edges:
            return np.array([row for row in self.edges if first <= row < stop])
        return np.arange(first, stop, self.group)

    @property
    def _rows_of_periods(self) -> list[RowRange]:
        """The rows `first:stop`, divided at the holes."""
        firsts = [self.first, *(hole_stop for _, hole_stop in self.holes)]
        stops = [*(hole_first for hole_first, _ in self.holes), self.stop]
        return list(zip(firsts, stops, strict=True))

    @property
    def skip(self) -> int:
        """The number of totals that the warm-up takes."""
        return len(self._starts_of_totals(self.start, self.first))

    @property
    def first_rows(self) -> Int[np.ndarray, " total"]:
        """The row at which each scored total begins."""
        return self._starts_of_totals(self.first, self.stop)

    def with_warmup(self) -> "Window":
        """The same run with all of its rows scored, those of the warm-up too."""
        return Window(self.start, self.start, self.stop, self.group, edges=self.edges)

    def continuing(self, earlier: "Window") -> "Window":
        """The same scored rows, in a run that starts where that of an `earlier` window does.

        This window is returned as it is if it begins before the other, or if their totals are out of step.
        """
        out_of_step = (self.first - earlier.start) % self.group != 0
        if self.first < earlier.first or out_of_step:
            return self
        return replace(self, start=earlier.start)

    def dt(self, data: Catchment) -> float:
        """The length of a total in days. For calendar months it is that of a mean month."""
        return MONTH / DAY if self.edges else data.dt * self.group

    def step(self, data: Catchment) -> str:
        """The length of a total as the text that `score_step` takes, such as "1D" or "month"."""
        return MONTHLY if self.edges else show_step(data.step * self.group)

    def time(self, data: Catchment) -> pd.DatetimeIndex:
        """The time at which each scored total begins."""
        return data.time[self.first_rows]

    def totals(self, values: Float[np.ndarray, " time"]) -> Float[np.ndarray, " total"]:
        """Sum a series of the whole record over each scored total. A total with any step missing is missing."""
        if self.edges:
            return np.add.reduceat(values[: self.stop], self.first_rows)
        return values[self.first : self.stop].reshape(-1, self.group).sum(axis=1)

    def scored(self, run: Float[np.ndarray, "*member step"]) -> Float[np.ndarray, "*member total"]:
        """Cut the scored totals out of simulated flows.

        Args:
            run: flows from the row `start` on, already summed over `group` rows. Any beyond `stop` are dropped.
        """
        run = run[..., : (self.stop - self.start) // self.group]
        if self.edges:
            return np.add.reduceat(run, self.first_rows - self.start, axis=-1)
        return run[..., self.skip :]

    def flow(self, data: Catchment) -> Float[np.ndarray, " total"]:
        """The observed flow of each scored total in mm, with NaN in those that are missing or do not count."""
        flow = np.full(len(data), np.nan) if data.flow is None else data.flow.copy()
        for first, stop in self.unscored:
            flow[first:stop] = np.nan
        return self.totals(flow)

    def totals_by_period(self) -> list[slice]:
        """For each period, the slice of the scored totals that begin in it. A period with none is left out."""
        slices = []
        for rows in self._rows_of_periods:
            first_total, stop_total = np.searchsorted(self.first_rows, rows).tolist()
            if first_total < stop_total:
                slices.append(slice(first_total, stop_total))
        return slices

    def overlaps(self, other: "Window") -> bool:
        """Whether any row lies in the periods of both windows."""
        return any(
            max(first, other_first) < min(stop, other_stop)
            for first, stop in self._rows_of_periods
            for other_first, other_stop in other._rows_of_periods
        )

    def span(self, data: Catchment) -> tuple[str, str]:
        """The dates of the first and the last scored row."""
        return _period_of(data, (self.first, self.stop))

    def period(self, data: Catchment) -> tuple[str, str] | list[tuple[str, str]]:
        """The period that selects these rows again, or the list of periods if there are holes."""
        periods = [_period_of(data, rows) for rows in self._rows_of_periods]
        return periods if self.holes else periods[0]


def _period_of(data: Catchment, rows: RowRange) -> tuple[str, str]:
    """The dates of the first and the last of the `rows`, as text."""
    first, stop = rows
    start, end = data.time[first], data.time[stop - 1]
    if data.step >= DAY:
        return show_time(start), show_time(end)
    # Midnight keeps its clock time, since a date alone would stand for the whole day.
    return start.isoformat(), end.isoformat()


def _ranges_of(flags: Bool[np.ndarray, " time"]) -> tuple[RowRange, ...]:
    """The ranges of consecutive rows in which `flags` is true."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return tuple(zip(changes[::2], changes[1::2], strict=True))


def excluded_rows(data: Catchment, exclude: Periods | None) -> Bool[np.ndarray, " time"]:
    """Whether each row lies in a period of `exclude`. In text, a date such as "1995-03" stands for all it covers."""
    excluded = np.zeros(len(data), bool)
    if isinstance(exclude, str):
        exclude = [part if ":" in part else (part, part) for part in exclude.split(",")]
    if exclude:
        for period in periods_in(exclude):
            first, stop = locate(data.time, period, data._offset_of_stamps)
            excluded[first:stop] = True
    return excluded


def excluded_periods(data: Catchment, exclude: Periods | None) -> list[tuple[str, str]]:
    """The periods of `exclude` in the record's own dates, sorted, and joined where they meet."""
    return [_period_of(data, rows) for rows in _ranges_of(excluded_rows(data, exclude))]


def _rows_in_periods(data: Catchment, periods: list[PeriodEnds], warmup_rows: int) -> Bool[np.ndarray, " time"]:
    """Whether each row lies in one of the `periods`. A period without a start begins after the warm-up."""
    in_periods = np.zeros(len(data), bool)
    for start, end in periods:
        first, stop = locate(data.time, (start, end), data._offset_of_stamps)
        if start is None:
            first = warmup_rows
        in_periods[first:stop] = True
    return in_periods


def select(
    data: Catchment,
    period: Periods | None,
    warmup: int | Duration,
    score_step: Duration | None = None,
    exclude: Periods | None = None,
    months: Months | None = None,
) -> Window:
    """Find the window that scores a period after a warm-up.

    Args:
        data: the record.
        period: the period or periods to score. None scores all that follows the warm-up.
        warmup: how long the model runs before the first scored row, in rows or as a duration.
        score_step: the length of a total, or "month". None is the step at which the record knows its flow.
        exclude: periods whose flow does not count.
        months: the only months of the year whose flow counts. None counts all.
    """
    by_month = is_month(score_step) or (data.monthly_flow and score_step is None)
    group = 1 if by_month else steps_per_score(data, score_step)
    warmup_rows = count_steps("warmup", warmup, data.step)
    warnings = []

    # The rows that were asked for.
    periods = periods_in((None, None) if period is None else period)
    in_periods = _rows_in_periods(data, periods, warmup_rows)
    first = int(in_periods.argmax())
    stop = len(data) - int(in_periods[::-1].argmax())
    if any(reaches_beyond(data.time, ends, data._offset_of_stamps) for ends in periods):
        warnings.append(
            f"The period reaches beyond the record, so only {show_time(data.time[first])} to "
            f"{show_time(data.time[stop - 1])} is used."
        )

    # Only whole totals are scored.
    edges = month_edges(data) if by_month else group_edges(data, first, group)
    scored_edges = edges[(edges >= first) & (edges <= stop)]
    if not in_periods.any() or len(scored_edges) < 2:
        raise InputError(
            f"Nothing is left to score: the warm-up takes {warmup_rows} steps, and the record has {len(data)} "
            f"({show_time(data.time[0])} to {show_time(data.time[-1])}). Shorten the warm-up (--warmup), "
            "or give a longer record or period."
        )
    first, stop = int(scored_edges[0]), int(scored_edges[-1])

    # The run starts with the last total that leaves room for the warm-up, or else with the record's first.
    start = int(edges[edges <= first - warmup_rows].max(initial=edges[0]))
    if warmup_rows > first:
        warnings.append(
            f"The warm-up is {first} steps, not the {warmup_rows} asked for, because the record starts on "
            f"{show_time(data.time[0])}. Start the period later, or give a longer record."
        )

    # The rows that are run, but whose flow does not count.
    holes = [
        (gap_first, gap_stop) for gap_first, gap_stop in _ranges_of(~in_periods) if first < gap_first < gap_stop < stop
    ]
    unscored = excluded_rows(data, exclude)
    if months is not None:
        unscored |= ~data.time.month.isin(months_in(months))
    if not (in_periods & ~unscored)[first:stop].any():
        raise InputError(
            "Nothing is left to score, since exclude and months hold for every period. To keep some years for "
            "validation, give the periods before and after them instead of excluding them."
        )
    if len(periods) > 1:
        unscored |= ~in_periods

    return Window(
        start=start,
        first=first,
        stop=stop,
        group=group,
        warnings=tuple(warnings),
        edges=tuple(edges.tolist()) if by_month else (),
        holes=tuple(holes),
        unscored=_ranges_of(unscored),
    )
