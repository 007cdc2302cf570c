"""Which rows of a record are run, which are scored, and at what step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import DAY, count_steps, duration, locate, overhangs, show_step, show_time, split_period
from hydrojax.errors import InputError


@dataclass(frozen=True)
class Window:
    """The model runs over rows `start:stop`, and rows `first:stop` are scored in totals of `group`."""

    start: int
    first: int
    stop: int
    group: int = 1
    warnings: tuple[str, ...] = ()

    @property
    def skip(self) -> int:
        """The number of totals that the warm-up takes."""
        return (self.first - self.start) // self.group

    def with_warmup(self) -> "Window":
        """The same run, with its warm-up scored too."""
        return Window(self.start, self.start, self.stop, self.group)

    def time(self, data: Catchment) -> pd.DatetimeIndex:
        return data.time[self.first : self.stop : self.group]

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The scored part of a series. A total with any step missing is missing."""
        return values[self.first : self.stop].reshape(-1, self.group).sum(axis=1)

    def flow(self, data: Catchment) -> np.ndarray:
        return self.totals(np.full(len(data), np.nan) if data.flow is None else data.flow)

    def period(self, data: Catchment) -> tuple[str, str]:
        """The period that selects these rows again."""
        first, last = data.time[self.first], data.time[self.stop - 1]
        if data.step >= DAY:
            return show_time(first), show_time(last)
        return first.isoformat(), last.isoformat()


def steps_per_score(data: Catchment, score_step: Any) -> int:
    if score_step is None:
        return 1
    ratio = duration("score_step", score_step) / data.step
    if ratio < 1 or ratio != int(ratio):
        raise InputError(
            f"score_step is {score_step}, and the record's step is {show_step(data.step)}. "
            "Give a whole multiple of the record's step."
        )
    return int(ratio)


def rows_to_boundary(data: Catchment, row: int, group: int) -> int:
    """The rows to pass over so that totals start at midnight, or at an even division of the day."""
    unit = min(data.step * group, DAY)
    late = (data.time[row] - data.time[row].normalize()) % unit
    return int(np.ceil(((unit - late) % unit) / data.step)) % group


def select(data: Catchment, period: Any, warmup: Any, score_step: Any = None) -> Window:
    """The window that scores `period` after `warmup`; without a period, all that follows the warm-up."""
    group = steps_per_score(data, score_step)
    lead = count_steps("warmup", warmup, data.step)
    first, stop = (0, len(data)) if period is None else locate(data.time, period)
    warnings = []
    if period is None or split_period(period)[0] is None:
        first = lead
    if period is not None and first < stop and overhangs(data.time, period):
        warnings.append(
            f"The period reaches beyond the record, so only {show_time(data.time[first])} to "
            f"{show_time(data.time[stop - 1])} is used."
        )
    if first < stop:
        first += rows_to_boundary(data, first, group)
    stop -= (stop - first) % group
    if stop <= first:
        raise InputError(
            f"Nothing is left to score: the warm-up takes {lead} steps, and the record has {len(data)} "
            f"({show_time(data.time[0])} to {show_time(data.time[-1])}). Shorten the warm-up (--warmup), "
            "or give a longer record or period."
        )
    totals = min(-(-lead // group), first // group)
    if lead > first:
        warnings.append(
            f"The warm-up is {first} steps, not the {lead} asked for, because the record starts on "
            f"{show_time(data.time[0])}. Start the period later, or give a longer record."
        )
    return Window(first - totals * group, first, stop, group, tuple(warnings))
