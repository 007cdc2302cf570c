"""Fill short gaps in the forcing: precipitation with 0, and PET and temperature on a straight line."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from hydrojax.data.checks import VARIABLES
from hydrojax.data.times import show_time

_MOST_GAPS_LISTED = 20


def in_short_gap(values: pd.Series, longest: int) -> Bool[np.ndarray, " time"]:
    """Tell for each step whether it lies in a gap of at most `longest` steps, with a value on either side."""
    is_missing = values.isna()
    # The count of values so far stays the same throughout a gap, so it numbers the gaps.
    gap_number = (~is_missing).cumsum()
    gap_length = is_missing.groupby(gap_number).transform("sum")
    is_between_values = values.ffill().notna() & values.bfill().notna()
    return (is_missing & (gap_length <= longest) & is_between_values).to_numpy()


def fill_steps(values: pd.Series, variable: str, to_fill: Bool[np.ndarray, " time"]) -> pd.Series:
    """Return the values of a variable, which are at a regular step, with the steps `to_fill` filled in."""
    filling = 0.0 if variable == "precip" else values.interpolate(limit_direction="both")
    return values.mask(to_fill, filling)


def filling_note(variable: str, filled: pd.DatetimeIndex, step: pd.Timedelta) -> str:
    """Say which steps of a variable were `filled`, and how. Times that are one `step` apart are listed as one gap."""
    gap_starts = np.flatnonzero(np.diff(filled) > step) + 1
    gaps = np.split(filled.to_numpy(), gap_starts)
    listed = [
        f"{show_time(gap[0])} to {show_time(gap[-1])}" if len(gap) > 1 else show_time(gap[0])
        for gap in gaps[:_MOST_GAPS_LISTED]
    ]
    more = f", and {len(gaps) - len(listed)} more gaps" if len(gaps) > len(listed) else ""
    rule = "with 0" if variable == "precip" else "on a straight line"
    return f"Filled {VARIABLES[variable]} {rule} in {len(filled)} steps: {', '.join(listed)}{more}."
