"""The record that a forecast has seen, and how new and revised rows join it."""

import numpy as np
import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.internal import as_rows_of, with_rows
from hydrojax.data.times import show_step, show_time
from hydrojax.data.window import steps_per_score
from hydrojax.errors import InputError, warn
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.models.assembly import bind, forcing_of
from hydrojax.models.base import Model


def needed_by(model: Model, data: Catchment) -> Catchment:
    """With only the forcing that the `model` needs."""
    bind(model, data)
    needed = {*forcing_of(model, data, 0, 0)}
    return data.replace(**{name: None for name in ("pet", "temp") if name not in needed})


def trimmed(setup: ForecastSetup, old: Catchment, data: Catchment) -> Catchment:
    """New rows on the clock of the `old`, with only the forcing that the model needs, and flows that suit it."""
    if isinstance(data, Catchment):
        steps_per_score(data, None)  # It refuses monthly flows.
        data = as_rows_of(data, old)
    data = needed_by(setup.model, data)
    if setup.errors.censor is None and data.flow is not None:
        setup.errors.transform.check(data.flow[~np.isnan(data.flow)])
    return data


def described_as(old: Catchment, new: Catchment) -> Catchment:
    """`old`, with the area, the latitude and the unit of flow of `new` where it has none of its own."""
    learnt = {name: getattr(new, name) for name in ("area_km2", "latitude", "flow_unit") if getattr(old, name) is None}
    return with_rows(old, old.time, {}, **learnt) if any(learnt.values()) else old


def totals_of(setup: ForecastSetup, series: np.ndarray) -> np.ndarray:
    """The total of each step, from the first row that is run. A last one that is not complete is left out."""
    count = max(len(series) - setup.offset, 0) // setup.group
    return series[setup.offset : setup.row_of(count)].reshape(-1, setup.group).sum(axis=1)


def usable_flows(setup: ForecastSetup, data: Catchment) -> np.ndarray:
    """The observed flow of each step, with those of the warm-up as gaps."""
    flow = totals_of(setup, data.flow)
    return np.where(np.arange(len(flow)) < setup.warmup, np.nan, flow)


def steps_with_flow(setup: ForecastSetup, data: Catchment) -> int:
    """The number of steps up to and including the last that has a flow."""
    return int(np.flatnonzero(~np.isnan(totals_of(setup, data.flow))).max(initial=-1)) + 1


def no_changes() -> pd.DataFrame:
    """The table of `changes` with no row."""
    types = {"time": "datetime64[s]", "variable": "object", "old": "float64", "new": "float64"}
    return pd.DataFrame({name: np.array([], kind) for name, kind in types.items()})


def _first_row(old: Catchment, new: Catchment) -> int:
    """The row of `old` at which `new` starts. It is negative if `new` starts earlier."""
    shift = (new.time[0] - old.time[0]) / old.step
    if new.step != old.step or shift != int(shift):
        raise InputError(
            f"The forecast runs at steps of {show_step(old.step)} from {show_time(old.time[0])}, and the new rows at "
            f"{show_step(new.step)} from {show_time(new.time[0])}. Give rows on the same steps."
        )
    if shift > len(old):
        raise InputError(
            f"There is a hole in the dates: the forecast's record ends on {show_time(old.time[-1])}, and the new rows "
            f"start on {show_time(new.time[0])}. Supply the forcing in between; its flow may be empty."
        )
    return int(shift)


def changes(old: Catchment, taken: int, new: Catchment) -> pd.DataFrame:
    """Each value in the first `taken` rows of `old` that `new` changes: its `time`, `variable`, `old` and `new`."""
    start, found = _first_row(old, new), []
    rows = np.arange(max(start, 0), min(start + len(new), taken))
    for name, series in new.series().items():
        before, after = getattr(old, name)[rows], series[rows - start]
        if (differs := ~np.isclose(after, before, rtol=1e-9, atol=0, equal_nan=True)).any():
            columns = {"time": old.time[rows[differs]], "variable": name, "old": before[differs], "new": after[differs]}
            found.append(pd.DataFrame(columns))
    return pd.concat(found).sort_values("time", kind="stable", ignore_index=True) if found else no_changes()


def show_change(time: pd.Timestamp, variable: str, old: float, new: float) -> str:
    """One row of `changes`, in words."""
    if np.isnan(old):
        return f"{variable} on {show_time(time)} was missing, and has been revised to {new:.10g}"
    replacement = "a gap" if np.isnan(new) else f"{new:.10g}"
    return f"{variable} on {show_time(time)} has been revised from {old:.10g} to {replacement}"


def refuse_changes(old: Catchment, taken: int, new: Catchment, remedy: str) -> None:
    """Raise if `new` changes one of the first `taken` rows of `old`."""
    if len(found := changes(old, taken, new)):
        others = f" (and {len(found) - 1} more values have changed)" if len(found) > 1 else ""
        raise InputError(
            f"{show_change(*found.iloc[0])}{others}, but that step is already taken in. {remedy}, or give only the "
            f"rows after {show_time(old.time[taken - 1])}."
        )


def with_changes(old: Catchment, found: pd.DataFrame) -> Catchment:
    """`old` with the new values of these `changes`."""
    series = {}
    for name, own in found.groupby("variable"):
        series[str(name)] = np.array(getattr(old, str(name)))
        series[str(name)][old.time.get_indexer(own["time"])] = own["new"]
    return with_rows(old, old.time, series) if series else old


def _filled(old: Catchment, new: Catchment) -> dict[str, pd.DatetimeIndex]:
    """The steps that were filled in, by variable. Where both records have a row, `new` speaks for it."""
    earlier = {name: steps.difference(new.time) for name, steps in old.filled.items()}
    return earlier | {name: steps.union(earlier.get(name, steps)) for name, steps in new.filled.items()}


def joined(old: Catchment, taken: int, new: Catchment) -> Catchment:
    """`old`, whose first `taken` rows stay, continued by `new`. Later rows of `old` give way to `new`."""
    start = _first_row(old, new)
    if start + len(new) <= taken:
        return with_rows(old, old.time, {}, filled=_filled(old, new)) if old.filled or new.filled else old
    kept = max(start, taken)
    if kept > taken:
        warn(
            f"The forcing from {show_time(old.time[taken])} to {show_time(old.time[kept - 1])} was given earlier "
            "without flow, and is used as it stood. If it was a weather forecast, give those rows again as measured."
        )
    added = {"flow": np.full(len(new), np.nan)} | new.series()
    series = {name: np.append(x[:kept], added[name][kept - start :]) for name, x in old.series().items()}
    return with_rows(old, old.time[:kept].append(new.time[kept - start :]), series, filled=_filled(old, new))
