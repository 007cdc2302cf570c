"""The record that a forecast has seen, and how new and revised rows join it.

Throughout, `old` is the forecast's own record, `new` holds the rows that an update brings, and `rows_taken` is the
number of rows at the start of `old` that are already taken in.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.data.catchment import Catchment
from hydrojax.data.internal import as_rows_of, with_rows
from hydrojax.data.times import show_step, show_time
from hydrojax.data.totals import steps_per_score
from hydrojax.errors import InputError, warn
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.models.assembly import bind, forcing_of
from hydrojax.models.base import Model


def with_needed_forcing(model: Model, data: Catchment) -> Catchment:
    """Check that `model` can run on `data`, and drop the PET or the temperature if it does not need them."""
    bind(model, data)
    needed = forcing_of(model, data, 0, 0).keys()
    return data.replace(**{name: None for name in ("pet", "temp") if name not in needed})


def checked_rows(setup: ForecastSetup, old: Catchment, new: Catchment) -> Catchment:
    """Put `new` on the clock of `old`, keep only the forcing that is needed, and check its flows for the transform."""
    if isinstance(new, Catchment):  # Anything else is refused below, with a message.
        steps_per_score(new, None)  # It refuses monthly flows.
        new = as_rows_of(new, old)
    new = with_needed_forcing(setup.model, new)
    if setup.errors.censor is None and new.flow is not None:
        setup.errors.transform.check(new.flow[~np.isnan(new.flow)])
    return new


def with_metadata_from(data: Catchment, other: Catchment) -> Catchment:
    """Give `data` the area, the latitude and the unit of flow of `other`, where it has none of its own."""
    lacking = [name for name in ("area_km2", "latitude", "flow_unit") if getattr(data, name) is None]
    metadata = {name: getattr(other, name) for name in lacking}
    return with_rows(data, data.time, {}, **metadata) if any(metadata.values()) else data


def flow_of(data: Catchment) -> Float[np.ndarray, " row"]:
    """The observed flow of a forecast's or a calibration's record. These always have one, though it may be all NaN."""
    assert data.flow is not None
    return data.flow


def totals_of(setup: ForecastSetup, series: Float[np.ndarray, " row"]) -> Float[np.ndarray, " step"]:
    """Sum a series of the record over each step. A last step that is not complete is left out."""
    steps = max(len(series) - setup.offset, 0) // setup.group
    return series[setup.offset : setup.row_of(steps)].reshape(-1, setup.group).sum(axis=1)


def usable_flows(setup: ForecastSetup, data: Catchment) -> Float[np.ndarray, " step"]:
    """The observed flow of each step, in mm, with NaN in gaps and throughout the warm-up."""
    flow = totals_of(setup, flow_of(data))
    return np.where(np.arange(len(flow)) < setup.warmup, np.nan, flow)


def steps_with_flow(setup: ForecastSetup, data: Catchment) -> int:
    """The number of steps up to and including the last that has a flow."""
    observed_steps = np.flatnonzero(~np.isnan(totals_of(setup, flow_of(data))))
    return int(observed_steps.max(initial=-1)) + 1


def no_changes() -> pd.DataFrame:
    """A table with the columns of `find_changes`, and no row."""
    dtypes = {"time": "datetime64[s]", "variable": "object", "old": "float64", "new": "float64"}
    return pd.DataFrame({name: np.array([], dtype) for name, dtype in dtypes.items()})


def _first_row(old: Catchment, new: Catchment) -> int:
    """The row of `old` at which `new` starts, which is negative if `new` starts earlier.

    Rows on other steps are refused, and so are rows that would leave a hole in the dates.
    """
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


def find_changes(old: Catchment, rows_taken: int, new: Catchment) -> pd.DataFrame:
    """List each value that is taken in and that `new` changes, by its `time`, `variable`, `old` and `new` value.

    The table is in the order of time. A difference that could come from rounding is not a change.
    """
    start = _first_row(old, new)
    shared_rows = np.arange(max(start, 0), min(start + len(new), rows_taken))
    by_variable = []
    for name, series in new.series().items():
        before = getattr(old, name)[shared_rows]
        after = series[shared_rows - start]
        differs = ~np.isclose(after, before, rtol=1e-9, atol=0, equal_nan=True)
        if differs.any():
            time = old.time[shared_rows[differs]]
            columns = {"time": time, "variable": name, "old": before[differs], "new": after[differs]}
            by_variable.append(pd.DataFrame(columns))
    if not by_variable:
        return no_changes()
    return pd.concat(by_variable).sort_values("time", kind="stable", ignore_index=True)


def show_change(time: pd.Timestamp, variable: str, old: float, new: float) -> str:
    """Put one row of `find_changes` into words."""
    if np.isnan(old):
        return f"{variable} on {show_time(time)} was missing, and has been revised to {new:.10g}"
    replacement = "a gap" if np.isnan(new) else f"{new:.10g}"
    return f"{variable} on {show_time(time)} has been revised from {old:.10g} to {replacement}"


def refuse_changes(old: Catchment, rows_taken: int, new: Catchment, remedy: str) -> None:
    """Raise an `InputError` that names the `remedy` if `new` changes a value that is already taken in."""
    changes = find_changes(old, rows_taken, new)
    if len(changes):
        others = f" (and {len(changes) - 1} more values have changed)" if len(changes) > 1 else ""
        raise InputError(
            f"{show_change(*changes.iloc[0])}{others}, but that step is already taken in. {remedy}, or give only the "
            f"rows after {show_time(old.time[rows_taken - 1])}."
        )


def with_changes(old: Catchment, changes: pd.DataFrame) -> Catchment:
    """Write the new values of `changes`, a table from `find_changes`, into a copy of `old`."""
    revised = {}
    for name, of_variable in changes.groupby("variable"):
        series = np.array(getattr(old, str(name)))
        series[old.time.get_indexer(of_variable["time"])] = of_variable["new"]
        revised[str(name)] = series
    return with_rows(old, old.time, revised) if revised else old


def _filled_times(old: Catchment, new: Catchment) -> dict[str, pd.DatetimeIndex]:
    """The times whose values the reader filled in, by variable. Where both records have a row, `new` decides."""
    filled = {name: times.difference(new.time) for name, times in old.filled.items()}
    for name, times in new.filled.items():
        filled[name] = times.union(filled.get(name, times))
    return filled


def joined(old: Catchment, rows_taken: int, new: Catchment) -> Catchment:
    """Continue `old` by `new`. The rows that are taken in stay as they are, and later ones give way to `new`."""
    start = _first_row(old, new)
    if start + len(new) <= rows_taken:
        if not old.filled and not new.filled:
            return old
        return with_rows(old, old.time, {}, filled=_filled_times(old, new))

    rows_kept = max(start, rows_taken)
    if rows_kept > rows_taken:
        warn(
            f"The forcing from {show_time(old.time[rows_taken])} to {show_time(old.time[rows_kept - 1])} was given "
            "earlier without flow, and is used as it stood. If it was a weather forecast, give those rows again as "
            "measured."
        )
    first_added = rows_kept - start
    added = {"flow": np.full(len(new), np.nan)} | new.series()
    series = {name: np.append(values[:rows_kept], added[name][first_added:]) for name, values in old.series().items()}
    time = old.time[:rows_kept].append(new.time[first_added:])
    return with_rows(old, time, series, filled=_filled_times(old, new))
