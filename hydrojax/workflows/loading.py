"""Open a saved fit, result, forecast or region."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from hydrojax.annotations import Json
from hydrojax.criteria.base import Criterion
from hydrojax.criteria.catalogue import CRITERIA
from hydrojax.errors import InputError
from hydrojax.files import PathLike, mark_input, read_tree
from hydrojax.forecasting import storage as forecast_storage
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.internal import stored_forecast
from hydrojax.models.base import Model
from hydrojax.models.catalogue import matching_model
from hydrojax.regional import storage as region_storage
from hydrojax.regional.region import Region, stored_region
from hydrojax.registry import mentions_user_code, resolve_matching
from hydrojax.results import storage as result_storage
from hydrojax.results.fit import FORMAT_VERSION as FIT_FORMAT_VERSION
from hydrojax.results.fit import Fit, stored_fit, stored_results
from hydrojax.results.internal import with_components
from hydrojax.results.result import Result

# The kinds of file that `load` opens, each with the newest version of its format.
_FORMAT_VERSIONS = {
    "result": result_storage.FORMAT_VERSION,
    "fit": FIT_FORMAT_VERSION,
    "forecast": forecast_storage.FORMAT_VERSION,
    "region": region_storage.FORMAT_VERSION,
}


def _file_in(folder: Path) -> Path:
    """Return the file that `hydrojax calibrate`, or else `hydrojax regionalize`, has written in `folder`."""
    result = folder / "result.nc"
    region = folder / "region.nc"
    return region if region.exists() and not result.exists() else result


def _as_list(model: Model | Sequence[Model] | None) -> list[Model]:
    if isinstance(model, Sequence) and not isinstance(model, str):
        return list(model)
    return [model] if model else []


def _load_result(
    header: dict[str, Json], groups: dict[str, xr.Dataset], model: Model | None, criterion: Criterion | None
) -> Result:
    """Rebuild a result, with the user's own `model` and `criterion` if they match those that the file describes."""
    settings = header["settings"]
    return with_components(
        Result(**result_storage.result_fields(header, groups)),
        model=matching_model(model, settings["model"], header["parameters"]),
        criterion=None if criterion is None else resolve_matching(CRITERIA, criterion, settings["criterion"]),
    )


def _load_fit(header: dict[str, Json], groups: dict[str, xr.Dataset], user_models: Sequence[Model]) -> Fit:
    """Rebuild a fit. The `user_models` stand in, in their order, for those that the file cannot rebuild."""
    unused_models = iter(user_models)
    results = {}
    for label, (result_header, result_groups) in stored_results(header, groups).items():
        needs_user_model = mentions_user_code(result_header["settings"]["model"])
        model = next(unused_models, None) if needs_user_model else None
        results[label] = _load_result(result_header, result_groups, model, criterion=None)
    return stored_fit(header, results)


def load(
    path: PathLike, *, model: Model | Sequence[Model] | None = None, criterion: Criterion | None = None
) -> Fit | Result | Forecast | Region:
    """Read a saved fit, result, forecast or region. No code in the file is ever run.

    Files hold no code, so what was made with a model or a criterion of your own needs that again. Without it the file
    still opens, but cannot predict or go on.

    Args:
        path: a file that the method `save` wrote, or the folder of `hydrojax calibrate` or `hydrojax regionalize`.
        model: your own model, if the file was made with one. For a fit with several such models, give a list in their
            order. Built-in models are rebuilt from the file, and need not be given.
        criterion: your own criterion, if a result was made with one.

    Returns:
        What was saved: a `Fit`, a `Result`, a `Forecast` or a `Region`.

    Raises:
        InputError: if the file is missing, damaged or from a newer release, or was made with another model.

    Example:
        >>> hj.calibrate(hj.Problem("hymod", river, "nse")).save("hymod.nc")  # doctest: +SKIP
        >>> hj.load("hymod.nc").best  # doctest: +SKIP
    """
    path = Path(path)
    if path.is_dir():
        path = _file_in(path)
    user_models = _as_list(model)
    mark_input(path)
    with read_tree(path, _FORMAT_VERSIONS) as (kind, header, groups):
        if kind == "fit":
            return _load_fit(header, groups, user_models)
        if len(user_models) > 1:
            raise InputError(f"{path} was made with one model, and {len(user_models)} were given. Give that one.")
        user_model = user_models[0] if user_models else None
        if kind == "result":
            return _load_result(header, groups, user_model, criterion)
        settings = header["settings"]
        user_model = matching_model(user_model, settings["model"], [*settings["priors"], *settings["fixed"]])
        if kind == "region":
            return stored_region(header, groups, user_model)
        return stored_forecast(header, groups, user_model)
