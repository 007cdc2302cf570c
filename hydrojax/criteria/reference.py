"""Flows of another period, against which a river with no concurrent record is calibrated."""

from collections.abc import Mapping
from typing import TypeAlias, TypeVar

import equinox as eqx
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from jaxtyping import Float

from hydrojax.annotations import Converted, Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.dated import Dated
from hydrojax.data.times import DAY, duration, show_step
from hydrojax.errors import InputError

# Two periods count as having one climate if their mean precipitation differs by no more than this share.
_LARGEST_CHANGE_OF_RAIN = 0.1

_Series = TypeVar("_Series", Array, np.ndarray)


class Reference(eqx.Module):
    """A record of flow from another period than the forcing's.

    Attributes:
        flow: the flow in mm per step, with NaN in its gaps.
        start: the time of the first step, in ISO format.
        step: the length of a step, such as "1D".
        rain: the mean precipitation of the observed steps in mm/d, or None if it is unknown.
    """

    flow: Float[np.ndarray, " time"]
    start: str
    step: str
    rain: float | None = None

    @property
    def dt(self) -> float:
        """The length of a step in days."""
        return float(duration("step", self.step) / DAY)

    @property
    def time(self) -> pd.DatetimeIndex:
        """The date of each step."""
        return pd.date_range(self.start, periods=len(self.flow), freq=duration("step", self.step), unit="s")

    def __plain__(self) -> dict[str, Json]:
        """The form in which a file stores the reference. JSON has no NaN, so a gap is None."""
        flow = [None if np.isnan(value) else value for value in self.flow.tolist()]
        return {"start": self.start, "step": self.step, "rain": self.rain, "flow": flow}

    def climate_warnings(self, rain: float | None) -> list[str]:
        """Warn if the mean precipitation of the forcing, `rain` in mm/d, differs much from that of the reference."""
        if not rain or not self.rain:
            return []
        change = rain / self.rain - 1
        if abs(change) <= _LARGEST_CHANGE_OF_RAIN:
            return []
        return [
            f"The forcing has {abs(change):.0%} {'more' if change > 0 else 'less'} precipitation than the period "
            "of the reference flows. The method assumes one climate, so choose periods that are more alike."
        ]


# The mapping is the form in which a file stores a reference.
GivenReference: TypeAlias = Reference | Catchment | pd.Series | xr.DataArray | Mapping[str, Json] | None
ReferenceField: TypeAlias = Converted[GivenReference, Reference | None]


def _as_catchment(series: pd.Series | xr.DataArray) -> Catchment:
    """A catchment with this flow and no precipitation. Dates that the `series` leaves out become gaps."""
    dated = Dated.of("The reference", series)
    if not dated or len(series) < 2:
        raise InputError("The reference must be indexed by dates, each once. Give it a DatetimeIndex.")
    grid = dated.grid()
    if len(set(np.diff(grid))) > 1:
        raise InputError("The reference has an irregular step. Aggregate it to totals over a regular one.")
    return Catchment(grid, np.zeros(len(grid)), flow=series, utc_offset=dated.utc_offset)


def as_reference(given: GivenReference) -> Reference | None:
    """Check and convert a reference: a `Catchment`, a dated series in mm per step, or the form that a file stores."""
    if given is None or isinstance(given, Reference):
        return given
    if isinstance(given, Mapping) and {"flow", "start", "step"} <= set(given):
        return Reference(np.array(given["flow"], dtype=float), given["start"], given["step"], given.get("rain"))
    record = _as_catchment(given) if isinstance(given, pd.Series | xr.DataArray) else given
    if not isinstance(record, Catchment) or record.flow is None or np.isnan(record.flow).all():
        raise InputError(
            "The reference must be a Catchment with flow, or a pandas Series of flow in mm per step. On the "
            "command line, give its file as --reference."
        )
    if record.monthly_flow:
        raise InputError("A reference needs steps of one length, and this has monthly flows. Give daily or finer ones.")
    rain = float(record.precip[~np.isnan(record.flow)].mean() / record.dt)
    # A record with no rain at all was made from flows alone.
    return Reference(record.flow, record.time[0].isoformat(), show_step(record.step), rain or None)


def whole_ratio(coarse: float, fine: float) -> int:
    """How many steps of `fine` days make one of `coarse` days. Raise `InputError` if that is not a whole number."""
    ratio = coarse / fine
    if abs(ratio - round(ratio)) > 1e-6:
        raise InputError(
            f"Steps of {fine:.4g} and of {coarse:.4g} days cannot be compared, since one is no multiple of the "
            "other. Aggregate one of the records, or give a score_step."
        )
    return round(ratio)


def totals(series: _Series, count: int) -> _Series:
    """The sums of each `count` successive steps of a `series`. Steps that are left over at its end are dropped."""
    if count <= 1:
        return series
    whole_steps = len(series) // count * count
    return series[:whole_steps].reshape(-1, count).sum(axis=1)
