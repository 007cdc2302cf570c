"""What the rest of hydrojax may ask of a `Catchment` beyond its public interface."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hydrojax.data.catchment import Catchment, Weather


def offset_of_stamps(data: Catchment) -> pd.Timedelta | None:
    """How far the record's clock is ahead of UTC. It is None for steps of whole days, which go by their dates."""
    return data._offset_of_stamps


def filled_steps(data: Catchment) -> np.ndarray:
    """1 for each step with any value that the reader filled in, and 0 for the others."""
    return data._is_filled


def climate_of(data: Catchment) -> Weather:
    """The weather of the whole record of which `data` is a part, so that all parts have the same long-term means."""
    return data._climate


def is_part_of_a_record(data: Catchment) -> bool:
    """Whether `data` was cut from a longer record, whose climate it keeps."""
    return data._cut_from is not None


def with_own_climate(data: Catchment) -> Catchment:
    """`data` as a record of its own, which has forgotten any longer one that it was cut from."""
    return replace(data, _cut_from=None)


def with_rows(
    data: Catchment, time: pd.DatetimeIndex, series: Mapping[str, np.ndarray], **changes: object
) -> Catchment:
    """The same river over other steps, or with other values. All that describes it stays, but for `changes`."""
    return data._with_rows(time, series, **changes)


def as_rows_of(data: Catchment, known: Catchment) -> Catchment:
    """`data` as more rows of the river `known`: on its clock, and with its area, latitude and PET where lacking."""
    return data._like(known)
