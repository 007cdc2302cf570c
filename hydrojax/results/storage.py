"""The file format of a result. docs/formats.md describes it."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from hydrojax.data.catchment import DEPTH_UNIT, Catchment
from hydrojax.files import tree_bytes

if TYPE_CHECKING:
    from hydrojax.results.result import Result

FORMAT_VERSION = 1
_FIELDS = ("best", "best_value", "converged", "warnings", "diagnostics", "settings")


def result_bytes(result: "Result") -> bytes:
    window = result._window()
    flow = {"flow": ("time", window.flow(result.data), {"units": DEPTH_UNIT})}
    groups = {
        "posterior": result.posterior,
        "sample_stats": result.sample_stats,
        "prior": result.prior,
        "observed_data": xr.Dataset(flow, coords={"time": window.time(result.data)}),
        "constant_data": result.data.to_xarray(),
    }
    header = {name: getattr(result, name) for name in _FIELDS}
    header |= {"seed": result.settings["seed"], "made_by": result.version}
    header |= {"parameters": result._parameters, "stand_in": result._stand_in}
    present = {name: group for name, group in groups.items() if group is not None}
    return tree_bytes("result", FORMAT_VERSION, header, present)


def result_fields(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    """The arguments of `Result`, from an opened file."""
    return {name: header[name] for name in _FIELDS} | {
        "posterior": groups.get("posterior"),
        "sample_stats": groups.get("sample_stats"),
        "prior": groups["prior"],
        "data": Catchment.from_xarray(groups["constant_data"]),
        "version": header["made_by"],
        "_parameters": header["parameters"],
        "_stand_in": header["stand_in"],
    }
