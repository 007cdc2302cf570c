"""Open what was saved."""

from pathlib import Path
from typing import Any

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.files import PathLike, read_tree
from hydrojax.models.base import Model
from hydrojax.models.catalogue import matching_model
from hydrojax.registry import matching
from hydrojax.results import storage
from hydrojax.results.result import Result


def load(path: PathLike, *, model: Model | None = None, criterion: Criterion | None = None) -> Any:
    """Read a saved result (or the folder that holds `result.nc`). No code in the file is ever run.

    Args:
        model, criterion: the user's own, if the result was made with one. Files hold no code, so without it
            the result opens but cannot predict.
    """
    path = Path(path) / "result.nc" if Path(path).is_dir() else Path(path)
    with read_tree(path, {"result": storage.FORMAT_VERSION}) as (_, header, groups):
        settings = header["settings"]
        return Result(
            **storage.result_fields(header, groups),
            _model=matching_model(model, settings["model"], header["parameters"]),
            _criterion=None if criterion is None else matching(CRITERIA, criterion, settings["criterion"]),
        )
