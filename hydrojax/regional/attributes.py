"""Turn the attributes of basins into the inputs of a network, and check those of a new basin."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.data.basins import Basins
from hydrojax.data.catchment import Catchment
from hydrojax.data.climate import climate_attributes
from hydrojax.data.reading.attributes import as_numbers
from hydrojax.data.times import DAYS_PER_YEAR
from hydrojax.errors import InputError

# The attributes of one basin by name, as a user gives them.
Attributes: TypeAlias = Mapping[str, object] | pd.Series
# The standardised attributes that a network takes.
Inputs = Float[np.ndarray, "basin attribute"]

# No input lies more standard deviations than this from the mean.
_LARGEST_INPUT = 4.0
_FEWEST_YEARS_OF_CLIMATE = 3
# As CAMELS and Caravan name those of their attributes that are computed from the flow.
_FLOW_ATTRIBUTE = re.compile(
    r"q_mean|q\d+|(high|low|zero)_q_\w+|runoff_ratio|slope_fdc|baseflow_index\w*|bfi|stream_elas|hfd_mean", re.I
)


def listed(items: Sequence[str], most: int = 8) -> str:
    """Write the first `most` of the items for a message, and the number of any others."""
    shown = ", ".join(items[:most])
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown


class KnownAttributes(NamedTuple):
    """The attributes of the basins that were learnt from. They set the scale for those of any other basin.

    Attributes:
        table: a row for each basin and a column for each attribute, with NaN in its gaps.
        derived: the columns that were computed from the forcing, since the user's table lacked them.
    """

    table: pd.DataFrame
    derived: tuple[str, ...]

    @classmethod
    def of(cls, basins: Basins) -> "KnownAttributes":
        """Take each attribute that is a number and differs between the basins, and add those of their climate."""
        given = basins.attributes.select_dtypes("number")
        climate = pd.DataFrame([climate_attributes(data) for data in basins.values()], given.index)
        climate = climate.dropna(axis=1).drop(columns=basins.attributes.columns, errors="ignore")
        table = pd.concat([given, climate], axis=1)
        table = table.loc[:, table.nunique() > 1]
        if table.columns.empty:
            raise InputError("No attribute differs between the basins. Give a table of attributes that do.")
        return cls(table, derived=tuple(name for name in climate if name in table))

    def warnings(self) -> list[str]:
        """Warn of attributes whose names suggest that they were computed from the flow."""
        from_flow = [name for name in self.table if _FLOW_ATTRIBUTE.fullmatch(name)]
        if not from_flow:
            return []
        return [
            f"The attributes {', '.join(from_flow)} seem to come from the flow, which an ungauged river lacks. They "
            "flatter the scores. Remove them from the table."
        ]

    def inputs(self, table: pd.DataFrame) -> Inputs:
        """Express a table of attributes in standard deviations from the mean of the known basins.

        A value beyond the range of the known basins counts as the nearest within it, and a gap as their median.
        """
        known = self.table
        filled = table[known.columns].fillna(known.median())
        within_range = filled.clip(known.min(), known.max(), axis=1)
        standardised = (within_range - known.mean()) / known.std()
        return standardised.clip(-_LARGEST_INPUT, _LARGEST_INPUT).to_numpy(float, copy=True)

    def row_of_new_basin(self, attributes: Attributes, data: Catchment | None) -> pd.DataFrame:
        """Make a table of one row with the known columns. The basin's record, if given, supplies the derived ones."""
        if not isinstance(attributes, Mapping | pd.Series):
            raise InputError(
                "Give the attributes of one basin, as a mapping or a Series, such as basins.attributes.loc[id]."
            )
        given = dict(attributes)
        if data is not None:
            given |= {name: value for name, value in climate_attributes(data).items() if name in self.derived}
        missing = [name for name in self.table if name not in given]
        if missing:
            if set(missing) <= set(self.derived):
                remedy = "They are computed from the forcing: give it as data, with the variables that training had."
            else:
                remedy = "Give each a value, or NaN (an empty cell) if it is not known."
            raise InputError(f"The basin lacks the attributes {', '.join(missing)}. {remedy}")
        columns = {}
        for name in self.table:
            # The index and the name are for the message about a value that is not a number.
            columns[name] = as_numbers(pd.Series([given[name]], index=["the basin"], dtype=object, name=name))
        return pd.DataFrame(columns)

    def warnings_of_new_basin(self, row: pd.DataFrame, data: Catchment | None) -> list[str]:
        """Warn of attributes that are out of range or unknown, and of a record too short to give the climate."""
        values = row.iloc[0]
        low, high = self.table.min(), self.table.max()
        warnings = []
        outside = values.index[(values < low) | (values > high)]
        if len(outside):
            shown = listed([f"{name} = {values[name]:.4g} ({low[name]:.4g} to {high[name]:.4g})" for name in outside])
            warnings.append(
                f"The basin lies outside the range of those that were learnt from: {shown}. Check the units. If they "
                "are right, the band may be too narrow."
            )
        unknown = list(values.index[values.isna()])
        if unknown:
            warnings.append(f"The median of the known basins stands in for {listed(unknown)}.")
        if self.derived and data is not None:
            days = len(data) * data.dt
            if days < 365 * _FEWEST_YEARS_OF_CLIMATE:
                warnings.append(
                    f"The basin's climate is computed from only {days / DAYS_PER_YEAR:.1f} years of forcing. Give "
                    "a longer record, and choose the period within it."
                )
        return warnings
