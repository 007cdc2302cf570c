"""Reading a catchment from a file."""

from pathlib import Path

import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.errors import InputError
from hydrojax.files import PathLike


def read(path: PathLike, *, area_km2: float | None = None) -> Catchment:
    """Read a CSV file with the columns date, precip, pet, temp and flow."""
    try:
        return Catchment.from_pandas(pd.read_csv(path), area_km2, name=Path(path).stem)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
