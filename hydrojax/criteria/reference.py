"""Flows of another period, against which a river with no concurrent record is calibrated."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.catchment import Catchment
from hydrojax.data.dated import Dated
from hydrojax.data.times import DAY, duration, show_step
from hydrojax.errors import InputError


class Reference(eqx.Module):
    """Flow in mm per step, with NaN in its gaps; `rain` is the mean precipitation in mm/d, if it is known."""

    flow: np.ndarray
    start: str
    step: str
    rain: float | None = None

    @property
    def dt(self) -> float:
        return float(duration("step", self.step) / DAY)

    @property
    def time(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, periods=len(self.flow), freq=duration("step", self.step), unit="s")

    def __plain__(self) -> dict[str, Any]:
        flow = [None if np.isnan(value) else value for value in self.flow.tolist()]
        return {"start": self.start, "step": self.step, "rain": self.rain, "flow": flow}

    def climate_warnings(self, rain: float | None) -> list[str]:
        """`rain` is the mean of the forcing, in mm/d."""
        if not (rain and self.rain) or abs(change := rain / self.rain - 1) <= 0.1:
            return []
        return [
            f"The forcing has {abs(change):.0%} {'more' if change > 0 else 'less'} precipitation than the period "
            "of the reference flows. The method assumes one climate, so choose periods that are more alike."
        ]


def _on_a_grid(series: pd.Series | xr.DataArray) -> Catchment:
    """Dates that are left out become gaps."""
    if not (dated := Dated.of("The reference", series)) or len(series) < 2:
        raise InputError("The reference must be indexed by dates, each once. Give it a DatetimeIndex.")
    grid = dated.grid()
    if len(set(np.diff(grid))) > 1:
        raise InputError("The reference has an irregular step. Aggregate it to totals over a regular one.")
    return Catchment(grid, np.zeros(len(grid)), flow=series, utc_offset=dated.utc_offset)


def as_reference(given: Any) -> Reference | None:
    """From a `Catchment`, a pandas Series in mm per step, or the plain form in a saved file."""
    if given is None or isinstance(given, Reference):
        return given
    if isinstance(given, Mapping) and {"flow", "start", "step"} <= set(given):
        return Reference(np.array(given["flow"], dtype=float), given["start"], given["step"], given.get("rain"))
    record = _on_a_grid(given) if isinstance(given, pd.Series | xr.DataArray) else given
    if not isinstance(record, Catchment) or record.flow is None or np.isnan(record.flow).all():
        raise InputError(
            "The reference must be a Catchment with flow, or a pandas Series of flow in mm per step. On the "
            "command line, give its file as --reference."
        )
    if record.monthly_flow:
        raise InputError("A reference needs steps of one length, and this has monthly flows. Give daily or finer ones.")
    rain = float(record.precip[~np.isnan(record.flow)].mean() / record.dt) or None
    return Reference(record.flow, record.time[0].isoformat(), show_step(record.step), rain)


def whole_ratio(coarse: float, fine: float) -> int:
    ratio = coarse / fine
    if abs(ratio - round(ratio)) > 1e-6:
        raise InputError(
            f"Steps of {fine:.4g} and of {coarse:.4g} days cannot be compared, since one is no multiple of the "
            "other. Aggregate one of the records, or give a score_step."
        )
    return round(ratio)


def totals(series: Any, count: int) -> Any:
    """Sums of `count` steps; a remainder is dropped."""
    return series[: len(series) // count * count].reshape(-1, count).sum(axis=1) if count > 1 else series
