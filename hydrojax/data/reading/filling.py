"""Filling short gaps in the forcing: no precipitation, and PET and temperature on a straight line."""

import numpy as np
import pandas as pd

from hydrojax.data.checks import VARIABLES
from hydrojax.data.times import show_time

_MOST_GAPS_LISTED = 20


def short_gaps(values: pd.Series, longest: int) -> np.ndarray:
    """Whether each step lies in a gap of at most `longest` steps, with a value on either side."""
    missing = values.isna()
    lengths = missing.groupby((~missing).cumsum()).transform("sum")
    return (missing & (lengths <= longest) & values.ffill().notna() & values.bfill().notna()).to_numpy()


def filled_in(values: pd.Series, variable: str, steps: np.ndarray) -> pd.Series:
    """`values`, at a regular step, with those `steps` filled."""
    return values.mask(steps, 0.0 if variable == "precip" else values.interpolate(limit_direction="both"))


def filling_note(variable: str, steps: pd.DatetimeIndex, step: pd.Timedelta) -> str:
    """Which `steps` of a record with this `step` were filled, and how."""
    gaps = np.split(steps.to_numpy(), np.flatnonzero(np.diff(steps) > step) + 1)
    shown = [show_time(gap[0]) + f" to {show_time(gap[-1])}" * (len(gap) > 1) for gap in gaps[:_MOST_GAPS_LISTED]]
    more = f", and {len(gaps) - len(shown)} more gaps" * (len(gaps) > len(shown))
    rule = "with 0" if variable == "precip" else "on a straight line"
    return f"Filled {VARIABLES[variable]} {rule} in {len(steps)} steps: {', '.join(shown)}{more}."
