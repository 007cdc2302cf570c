"""The record that a forecast has seen, and how new rows join it."""

import numpy as np

from hydrojax.data.catchment import Catchment
from hydrojax.data.times import show_step, show_time
from hydrojax.errors import InputError, warn
from hydrojax.forecasting.setup import Setup
from hydrojax.models.assembly import bind, forcing_of


def trimmed(setup: Setup, data: Catchment) -> Catchment:
    """With only what the model needs, and with a flow, be it all gaps."""
    bind(setup.model, data)
    unused = {name: None for name in ("pet", "temp") if name not in forcing_of(setup.model, data, 0, 0)}
    flow = np.full(len(data), np.nan) if data.flow is None else data.flow
    if setup.errors.censor is None:
        setup.errors.transform.check(flow[~np.isnan(flow)])
    return data.replace(flow=flow, **unused)


def flow_totals(setup: Setup, data: Catchment) -> np.ndarray:
    """From the first row that is run; a last total that is not complete is left out."""
    count = max(len(data) - setup.offset, 0) // setup.group
    return data.flow[setup.offset : setup.offset + count * setup.group].reshape(-1, setup.group).sum(axis=1)


def joined(old: Catchment, taken: int, new: Catchment) -> Catchment:
    """`old`, whose first `taken` rows are final, continued by `new`. Later rows of `old` give way to `new`."""
    shift = (new.time[0] - old.time[0]) / old.step
    if new.step != old.step or shift != int(shift):
        raise InputError(
            f"The forecast runs at steps of {show_step(old.step)} from {show_time(old.time[0])}, and the new rows at "
            f"{show_step(new.step)} from {show_time(new.time[0])}. Give rows on the same steps."
        )
    start, stop = int(shift), int(shift) + len(new)
    if start > len(old):
        raise InputError(
            f"There is a hole in the dates: the forecast's record ends on {show_time(old.time[-1])}, and the new rows "
            f"start on {show_time(new.time[0])}. Supply the forcing in between; its flow may be empty."
        )
    shared = np.arange(max(start, 0), min(stop, taken))
    for name, before in old.series().items():
        after = getattr(new, name)[shared - start]
        if (changed := ~np.isclose(after, before[shared], rtol=1e-9, atol=0, equal_nan=True)).any():
            row, at = shared[changed][0], np.argmax(changed)
            raise InputError(
                f"{name} on {show_time(old.time[row])} has been revised from {before[row]:.10g} to {after[at]:.10g}, "
                "but that step is already taken in. Restore it, give only the rows after "
                f"{show_time(old.time[taken - 1])}, or start a new state from the revised record."
            )
    if stop <= taken:
        return old
    kept = max(start, taken)
    if kept > taken:
        warn(
            f"The forcing from {show_time(old.time[taken])} to {show_time(old.time[kept - 1])} was given earlier "
            "without flow, and is used as it stood. If it was a weather forecast, give those rows again as measured."
        )
    series = {name: np.append(x[:kept], getattr(new, name)[kept - start :]) for name, x in old.series().items()}
    return old.replace(time=old.time[:kept].append(new.time[kept - start :]), step=old.step, **series)
