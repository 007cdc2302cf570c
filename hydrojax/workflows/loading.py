"""Open what was saved."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.errors import InputError
from hydrojax.files import PathLike, mark_input, read_tree
from hydrojax.forecasting import storage as state_storage
from hydrojax.forecasting.internal import stored_forecast
from hydrojax.models.base import Model
from hydrojax.models.catalogue import matching_model
from hydrojax.regional import storage as region_storage
from hydrojax.regional.region import stored_region
from hydrojax.registry import is_own, matching
from hydrojax.results import storage
from hydrojax.results.fit import FORMAT_VERSION as FIT_FORMAT_VERSION
from hydrojax.results.fit import Fit, stored_fit, stored_results
from hydrojax.results.internal import with_components
from hydrojax.results.result import Result


def _result(header: dict, groups: dict[str, xr.Dataset], model: Model | None, criterion: Criterion | None) -> Result:
    settings = header["settings"]
    return with_components(
        Result(**storage.result_fields(header, groups)),
        model=matching_model(model, settings["model"], header["parameters"]),
        criterion=None if criterion is None else matching(CRITERIA, criterion, settings["criterion"]),
    )


def _fit(header: dict, groups: dict[str, xr.Dataset], own_models: Sequence[Model]) -> Fit:
    """The user's models stand in, in their order, for those of the file that it cannot rebuild."""
    results, supply = {}, iter(own_models)
    for label, (own_header, own_groups) in stored_results(header, groups).items():
        model = next(supply, None) if is_own(own_header["settings"]["model"]) else None
        results[label] = _result(own_header, own_groups, model, None)
    return stored_fit(header, results)


def load(path: PathLike, *, model: Model | Sequence[Model] | None = None, criterion: Criterion | None = None) -> Any:
    """Read a saved fit, result, forecast or region, or the folder that a command wrote. No code in it is ever run.

    Args:
        model, criterion: the user's own, if the result was made with one. Files hold no code, so without it
            the result opens but cannot predict or go on. For a fit with several such models, give them as a list.
    """
    if (path := Path(path)).is_dir():
        path /= "region.nc" if (path / "region.nc").exists() and not (path / "result.nc").exists() else "result.nc"
    versions = {"result": storage.FORMAT_VERSION, "fit": FIT_FORMAT_VERSION, "forecast": state_storage.FORMAT_VERSION}
    versions["region"] = region_storage.FORMAT_VERSION
    models: list = (
        list(model) if isinstance(model, Sequence) and not isinstance(model, str) else [model] if model else []
    )
    mark_input(path)
    with read_tree(path, versions) as (kind, header, groups):
        if kind == "fit":
            return _fit(header, groups, models)
        if len(models) > 1:
            raise InputError(f"{path} was made with one model, and {len(models)} were given. Give that one.")
        single, settings = next(iter(models), None), header["settings"]
        if kind == "result":
            return _result(header, groups, single, criterion)
        own = matching_model(single, settings["model"], [*settings["priors"], *settings["fixed"]])
        if kind == "region":
            return stored_region(header, groups, own)
        return stored_forecast(header, groups, own)
