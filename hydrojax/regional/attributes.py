"""From the attributes of basins to the inputs of a network."""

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
from hydrojax.errors import InputError

Attributes: TypeAlias = Mapping[str, object] | pd.Series
Inputs = Float[np.ndarray, "basin attribute"]

_FARTHEST = 4.0
_FEWEST_YEARS_OF_CLIMATE = 3
# As CAMELS and Caravan name those of their attributes that are computed from the flow.
_OF_FLOW = re.compile(
    r"q_mean|q\d+|(high|low|zero)_q_\w+|runoff_ratio|slope_fdc|baseflow_index\w*|bfi|stream_elas|hfd_mean", re.I
)


class Known(NamedTuple):
    """The attributes of the basins that were learnt from.

    Attributes:
        table: by basin, with NaN in its gaps.
        derived: the columns that were computed from the forcing, since the user's table lacked them.
    """

    table: pd.DataFrame
    derived: tuple[str, ...]

    @classmethod
    def of(cls, basins: Basins) -> "Known":
        """Each attribute that is a number and differs between the `basins`."""
        given = basins.attributes.select_dtypes("number")
        climate = pd.DataFrame([climate_attributes(data) for data in basins.values()], given.index).dropna(axis=1)
        climate = climate.drop(columns=basins.attributes.columns, errors="ignore")
        table = pd.concat([given, climate], axis=1)
        table = table.loc[:, table.nunique() > 1]
        if table.columns.empty:
            raise InputError("No attribute differs between the basins. Give a table of attributes that do.")
        return cls(table, tuple(name for name in climate if name in table))

    def warnings(self) -> list[str]:
        """Doubts about the table itself."""
        if of_flow := [name for name in self.table if _OF_FLOW.fullmatch(name)]:
            return [
                f"The attributes {', '.join(of_flow)} seem to come from the flow, which an ungauged river lacks. They "
                "flatter the scores. Remove them from the table."
            ]
        return []

    def inputs(self, table: pd.DataFrame) -> Inputs:
        """The values in standard deviations from the mean of the known basins.

        A value beyond their range counts as the nearest within it, and a gap as their median.
        """
        known = self.table
        values = table[known.columns].fillna(known.median()).clip(known.min(), known.max(), axis=1)
        return ((values - known.mean()) / known.std()).clip(-_FARTHEST, _FARTHEST).to_numpy(float, copy=True)

    def row(self, attributes: Attributes, data: Catchment | None) -> pd.DataFrame:
        """A table of one new basin. Its record, if there is one, gives the attributes that are derived."""
        if not isinstance(attributes, Mapping | pd.Series):
            raise InputError(
                "Give the attributes of one basin, as a mapping or a Series, such as basins.attributes.loc[id]."
            )
        given = dict(attributes)
        if data is not None:
            given |= {name: x for name, x in climate_attributes(data).items() if name in self.derived}
        if missing := [name for name in self.table if name not in given]:
            remedy = "Give each a value, or NaN (an empty cell) if it is not known."
            if set(missing) <= set(self.derived):
                remedy = "They are computed from the forcing: give it as data, with the variables that training had."
            raise InputError(f"The basin lacks the attributes {', '.join(missing)}. {remedy}")
        columns = {name: pd.Series([given[name]], ["the basin"], object, name) for name in self.table}
        return pd.DataFrame({name: as_numbers(column) for name, column in columns.items()})

    def doubts(self, row: pd.DataFrame, data: Catchment | None) -> list[str]:
        """What is to be said about the basin that `row` describes."""
        values, low, high = row.iloc[0], self.table.min(), self.table.max()
        found = []
        if (outside := (values < low) | (values > high)).any():
            shown = listed([f"{x} = {values[x]:.4g} ({low[x]:.4g} to {high[x]:.4g})" for x in values.index[outside]])
            found.append(
                f"The basin lies outside the range of those that were learnt from: {shown}. Check the units. If they "
                "are right, the band may be too narrow."
            )
        if values.isna().any():
            found.append(f"The median of the known basins stands in for {listed(list(values.index[values.isna()]))}.")
        if self.derived and data is not None and len(data) * data.dt < 365 * _FEWEST_YEARS_OF_CLIMATE:
            found.append(
                f"The basin's climate is computed from only {len(data) * data.dt / 365.25:.1f} years of forcing. Give "
                "a longer record, and choose the period within it."
            )
        return found


def listed(items: Sequence[str], most: int = 8) -> str:
    """The first few `items` for a message, and the number of the others."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
