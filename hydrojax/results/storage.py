"""The file format of a result: a JSON header, and groups of arrays under ArviZ's names. docs/formats.md describes it.

The file of a fit holds the same header and groups for each of its models.
"""

from collections.abc import Mapping
from typing import TypedDict

import xarray as xr

from hydrojax.annotations import Json
from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.data.window import Window
from hydrojax.files import tree_bytes
from hydrojax.registry import to_plain
from hydrojax.residuals.predictive.errors import PredictiveErrors
from hydrojax.results.prediction import StandInErrors
from hydrojax.results.presenting import ParameterDescriptions

FORMAT_VERSION = 2


class ResultFields(TypedDict):
    """The fields of a `Result` that its file holds. That class explains them."""

    best: dict[str, float]
    best_value: float
    converged: bool
    warnings: list[str]
    posterior: xr.Dataset | None
    sample_stats: xr.Dataset | None
    prior: xr.Dataset
    diagnostics: dict[str, Json]
    settings: dict[str, Json]
    data: Catchment
    version: str
    _parameters: ParameterDescriptions
    _stand_in: StandInErrors | None
    _errors: PredictiveErrors | None


def data_groups(data: Catchment, window: Window) -> dict[str, xr.Dataset]:
    """Make the groups of the data: the flows that `window` scores, and the whole record."""
    scored_flow = ("time", window.flow(data), {"units": DEPTH_UNIT})
    return {
        "observed_data": xr.Dataset({"flow": scored_flow}, coords={"time": window.time(data)}),
        "constant_data": data.to_xarray(),
    }


def draw_groups(fields: ResultFields) -> dict[str, xr.Dataset]:
    """Collect the groups of draws that a result has. After an optimiser there is only the prior."""
    groups = {"posterior": fields["posterior"], "sample_stats": fields["sample_stats"], "prior": fields["prior"]}
    return {name: group for name, group in groups.items() if group is not None}


def result_header(fields: ResultFields) -> dict[str, Json]:
    """Collect all that a result's file holds beside its groups, in JSON types."""
    return {
        "best": fields["best"],
        "best_value": fields["best_value"],
        "converged": fields["converged"],
        "warnings": fields["warnings"],
        "diagnostics": fields["diagnostics"],
        "settings": fields["settings"],
        "seed": fields["settings"]["seed"],
        "made_by": fields["version"],
        "parameters": fields["_parameters"],
        "stand_in": fields["_stand_in"],
        "predictive_errors": to_plain(fields["_errors"]),
    }


def result_bytes(fields: ResultFields, window: Window) -> bytes:
    """Make the netCDF file of a result that was calibrated on this `window` of its record."""
    groups = draw_groups(fields) | data_groups(fields["data"], window)
    return tree_bytes("result", FORMAT_VERSION, result_header(fields), groups)


def result_fields(header: Mapping[str, Json], groups: Mapping[str, xr.Dataset]) -> ResultFields:
    """Read the arguments of `Result` from an opened file."""
    errors = header.get("predictive_errors")  # Version 1 has none.
    return ResultFields(
        best=header["best"],
        best_value=header["best_value"],
        converged=header["converged"],
        warnings=header["warnings"],
        diagnostics=header["diagnostics"],
        settings=header["settings"],
        posterior=groups.get("posterior"),
        sample_stats=groups.get("sample_stats"),
        prior=groups["prior"],
        data=Catchment.from_xarray(groups["constant_data"]),
        version=header["made_by"],
        _parameters=header["parameters"],
        _stand_in=header["stand_in"],
        _errors=None if errors is None else PredictiveErrors.from_plain(errors),
    )
