"""Many catchments, with a table of their attributes."""

from collections.abc import Iterable, Iterator, Mapping

import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.reading.attributes import rows_for, with_numbers
from hydrojax.errors import InputError, unknown_name_error

# The names, in lower case, under which a table of attributes may give a basin's place and area.
_COLUMN_NAMES = {
    "latitude": ("latitude", "lat", "gauge_lat"),
    "longitude": ("longitude", "lon", "long", "gauge_lon"),
    "area_km2": ("area_km2",),
}
# The error for an unknown basin lists at most so many of the known ones.
_MOST_IDS_SHOWN = 20


def column_of(attributes: Iterable[str], meaning: str) -> str | None:
    """Find the name of the attribute that has a certain meaning, or return None.

    Args:
        attributes: the names of the columns of a table of attributes.
        meaning: "latitude", "longitude" or "area_km2".
    """
    return next((name for name in attributes if name.lower() in _COLUMN_NAMES[meaning]), None)


def places_in(attributes: pd.DataFrame) -> pd.DataFrame | None:
    """A table of the `latitude` and the `longitude` of each basin, or None if the `attributes` lack any of them."""
    numbers = attributes.select_dtypes("number")
    columns = {meaning: column_of(numbers, meaning) for meaning in ("latitude", "longitude")}
    if None in columns.values():
        return None
    places = pd.DataFrame({meaning: numbers[name] for meaning, name in columns.items()})
    return None if places.isna().any(axis=None) else places


class Basins(Mapping[str, Catchment]):
    """Many catchments by id, with a table of their attributes.

    `regionalize` learns from these how a model's parameters depend on the attributes. It is used like a dict that
    cannot be changed. The records may differ in length and in years. `read_basins` reads them from files.

    Args:
        catchments: a mapping from each basin's id to its `Catchment`. The ids are turned into text.
        attributes: a table with a row for each id, and a column for each property of soil, terrain or climate. It may
            have gaps, and rows of other basins. Columns of text are kept, but are not learnt from. The default is a
            table with no columns.

    Attributes:
        attributes: the rows of that table for these catchments, in their order.

    Example:
        >>> attributes = pd.DataFrame({"slope": [12.0, 3.5]}, index=["upper", "lower"])
        >>> basins = hj.Basins({"upper": river, "lower": river}, attributes)
        >>> basins.select(["lower"])
        Basins(1 catchments, 1 attributes)
    """

    def __init__(self, catchments: Mapping[str, Catchment], attributes: pd.DataFrame | None = None) -> None:
        self._catchments = {str(name): data for name, data in catchments.items()}
        if not self._catchments or not all(isinstance(data, Catchment) for data in self._catchments.values()):
            raise InputError("Give a mapping from ids to Catchments, or read the basins with read_basins.")
        ids = list(self._catchments)
        table = pd.DataFrame(index=ids) if attributes is None else attributes
        self.attributes = with_numbers(rows_for(table, ids))

    def __getitem__(self, basin: str) -> Catchment:
        return self._catchments[basin]

    def __iter__(self) -> Iterator[str]:
        return iter(self._catchments)

    def __len__(self) -> int:
        return len(self._catchments)

    def __repr__(self) -> str:
        return f"Basins({len(self)} catchments, {self.attributes.shape[1]} attributes)"

    def select(self, ids: Iterable[str]) -> "Basins":
        """Return some of the basins, with their attributes.

        Args:
            ids: the ids of the basins to keep, in the order in which they are wanted.
        """
        ids = list(ids)
        for basin in ids:
            if basin not in self:
                raise unknown_name_error("basin", basin, list(self)[:_MOST_IDS_SHOWN])
        return Basins({basin: self[basin] for basin in ids}, self.attributes)
