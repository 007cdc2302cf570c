"""The file format of a result. docs/formats.md describes it."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.data.window import Window
from hydrojax.files import tree_bytes
from hydrojax.registry import to_plain
from hydrojax.residuals.predictive.errors import PredictiveErrors

if TYPE_CHECKING:
    from hydrojax.results.result import Result

FORMAT_VERSION = 2
_FIELDS = ("best", "best_value", "converged", "warnings", "diagnostics", "settings")


def data_groups(data: Catchment, window: Window) -> dict[str, xr.Dataset]:
    """The scored flows and the whole record, under ArviZ's names."""
    flow = {"flow": ("time", window.flow(data), {"units": DEPTH_UNIT})}
    return {"observed_data": xr.Dataset(flow, coords={"time": window.time(data)}), "constant_data": data.to_xarray()}


def draw_groups(result: "Result") -> dict[str, xr.Dataset]:
    groups = {"posterior": result.posterior, "sample_stats": result.sample_stats, "prior": result.prior}
    return {name: group for name, group in groups.items() if group is not None}


def result_header(result: "Result") -> dict[str, Any]:
    header = {name: getattr(result, name) for name in _FIELDS}
    header |= {"seed": result.settings["seed"], "made_by": result.version}
    header |= {"parameters": result._parameters, "stand_in": result._stand_in}
    return header | {"predictive_errors": to_plain(result._errors)}


def result_bytes(result: "Result") -> bytes:
    groups = draw_groups(result) | data_groups(result.data, result._window())
    return tree_bytes("result", FORMAT_VERSION, result_header(result), groups)


def result_fields(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    """The arguments of `Result`, from an opened file."""
    errors = header.get("predictive_errors")  # Version 1 has none.
    return {name: header[name] for name in _FIELDS} | {
        "posterior": groups.get("posterior"),
        "sample_stats": groups.get("sample_stats"),
        "prior": groups["prior"],
        "data": Catchment.from_xarray(groups["constant_data"]),
        "version": header["made_by"],
        "_parameters": header["parameters"],
        "_stand_in": header["stand_in"],
        "_errors": None if errors is None else PredictiveErrors.from_plain(errors),
    }
