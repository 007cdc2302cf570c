"""Open what was saved."""

from pathlib import Path
from typing import Any

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.files import PathLike, read_tree
from hydrojax.forecasting import storage as state_storage
from hydrojax.forecasting.forecast import Forecast
from hydrojax.models.base import Model
from hydrojax.models.catalogue import matching_model
from hydrojax.registry import matching
from hydrojax.results import storage
from hydrojax.results.result import Result


def load(path: PathLike, *, model: Model | None = None, criterion: Criterion | None = None) -> Any:
    """Read a saved forecast or result (or the folder that holds `result.nc`). No code in the file is ever run.

    Args:
        model, criterion: the user's own, if the result was made with one. Files hold no code, so without it
            the result opens but cannot predict or go on.
    """
    path = Path(path) / "result.nc" if Path(path).is_dir() else Path(path)
    versions = {"result": storage.FORMAT_VERSION, "forecast": state_storage.FORMAT_VERSION}
    with read_tree(path, versions) as (kind, header, groups):
        settings = header["settings"]
        if kind == "forecast":
            own = matching_model(model, settings["model"], [*settings["priors"], *settings["fixed"]])
            return Forecast(**state_storage.forecast_fields(header, groups), _given_model=own)
        return Result(
            **storage.result_fields(header, groups),
            _model=matching_model(model, settings["model"], header["parameters"]),
            _criterion=None if criterion is None else matching(CRITERIA, criterion, settings["criterion"]),
        )
