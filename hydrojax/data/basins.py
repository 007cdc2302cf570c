"""Many catchments, with a table of their attributes."""

from collections.abc import Iterable, Iterator, Mapping

import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.reading.attributes import rows_for, with_numbers
from hydrojax.errors import InputError, unknown

# The names, in lower case, under which a table of attributes may give these.
_NAMES = {
    "latitude": ("latitude", "lat", "gauge_lat"),
    "longitude": ("longitude", "lon", "long", "gauge_lon"),
    "area_km2": ("area_km2",),
}


def column_of(attributes: Iterable[str], meaning: str) -> str | None:
    """The one of the `attributes` that is the "latitude", the "longitude" or the "area_km2", if any is."""
    return next((name for name in attributes if name.lower() in _NAMES[meaning]), None)


def places_in(attributes: pd.DataFrame) -> pd.DataFrame | None:
    """The `latitude` and the `longitude` of each basin, or None unless the `attributes` give them for all."""
    numbers = attributes.select_dtypes("number")
    columns = {meaning: column_of(numbers, meaning) for meaning in ("latitude", "longitude")}
    if None in columns.values():
        return None
    places = pd.DataFrame({meaning: numbers[name] for meaning, name in columns.items()})
    return None if places.isna().any(axis=None) else places


class Basins(Mapping[str, Catchment]):
    """Catchments by id. Their records may differ in length and in years. `read_basins` reads them from files.

    Args:
        catchments: by id.
        attributes: a row for each id, and a column for each property of soil, terrain or climate. It may have gaps,
            and rows of other basins. Columns of text are kept, but are not learnt from.

    Attributes:
        attributes: the rows of these catchments, in their order.
    """

    def __init__(self, catchments: Mapping[str, Catchment], attributes: pd.DataFrame | None = None) -> None:
        self._catchments = {str(name): data for name, data in catchments.items()}
        if not self._catchments or not all(isinstance(data, Catchment) for data in self._catchments.values()):
            raise InputError("Give a mapping from ids to Catchments, or read the basins with read_basins.")
        table = pd.DataFrame(index=list(self)) if attributes is None else attributes
        self.attributes = with_numbers(rows_for(table, list(self)))

    def __getitem__(self, basin: str) -> Catchment:
        return self._catchments[basin]

    def __iter__(self) -> Iterator[str]:
        return iter(self._catchments)

    def __len__(self) -> int:
        return len(self._catchments)

    def __repr__(self) -> str:
        return f"Basins({len(self)} catchments, {self.attributes.shape[1]} attributes)"

    def select(self, ids: Iterable[str]) -> "Basins":
        """The basins with these `ids`, in that order."""
        ids = list(ids)
        for basin in ids:
            if basin not in self:
                raise unknown("basin", basin, list(self)[:20])
        return Basins({basin: self[basin] for basin in ids}, self.attributes)
