"""The file format of a forecast's state. docs/formats.md describes it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hydrojax.data.catchment import Catchment
from hydrojax.errors import InputError
from hydrojax.files import fingerprint, tree_bytes
from hydrojax.forecasting.setup import Errors, Setup
from hydrojax.forecasting.swarm import Swarm
from hydrojax.forecasting.tracks import Anchor, Memory
from hydrojax.methods.samplers.proposals import Tuning
from hydrojax.models.base import Model
from hydrojax.models.catalogue import restore_model
from hydrojax.priors import Prior, parse_prior

if TYPE_CHECKING:
    from hydrojax.forecasting.forecast import Forecast

FORMAT_VERSION = 1


def setup_from(settings: dict[str, Any], model: Model | None, priors: dict[str, Prior] | None) -> Setup:
    """`model` and `priors` are the objects themselves, if they are at hand."""
    model, errors = model or restore_model(settings["model"]), Errors(**settings["errors"])
    declared = {p.name: p for p in model.all_parameters + errors.parameters}
    priors = priors or {name: parse_prior(declared[name], given) for name, given in settings["priors"].items()}
    counts = {key: settings[key] for key in ("offset", "group", "chunk", "warmup", "moves", "seed")}
    return Setup(model, errors, priors, settings["fixed"], tuple(settings["quantiles"]), **counts)


def _checksum(arrays: dict[str, np.ndarray], data: Catchment, *plain: Any) -> str:
    return fingerprint([arrays, data.series(), *plain])


def forecast_bytes(forecast: "Forecast") -> bytes:
    try:
        for name, prior in (forecast._given_priors or {}).items():
            parse_prior(prior.parameter, forecast.settings["priors"][name])
    except InputError as error:
        raise InputError(f"A state with this prior could not be continued, so it is not saved. {error}") from error
    swarm = forecast._swarm
    arrays = {"values": swarm.values, "log_weights": swarm.log_weights}
    arrays |= {f"store_{name}": x for name, x in swarm.anchor.stores.items()}
    arrays |= {f"memory_{name}": x for name, x in swarm.anchor.memory._asdict().items()}
    variables = {name: (("particle", f"{name}_index")[: x.ndim], x) for name, x in arrays.items()}
    counts = {
        "chunk": swarm.chunk,
        "steps": swarm.steps,
        "renewals": swarm.renewals,
        "tuning": list(map(float, swarm.tuning)),
    }
    header = {"settings": forecast.settings, "swarm": counts}
    header["checksum"] = _checksum(arrays, forecast.data, forecast.settings, counts)  # type: ignore[assignment]
    groups = {
        "forecast": forecast.to_xarray(),
        "particles": xr.Dataset(variables),
        "constant_data": forecast.data.to_xarray(),
    }
    return tree_bytes("forecast", FORMAT_VERSION, header, groups)


def forecast_fields(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    """The arguments of `Forecast`, from an opened file."""
    arrays, counts = {str(name): x.values for name, x in groups["particles"].items()}, header["swarm"]
    data, settings = Catchment.from_xarray(groups["constant_data"]), header["settings"]
    if _checksum(arrays, data, settings, counts) != header["checksum"]:
        raise ValueError("its checksum is wrong")
    stores = {name.removeprefix("store_"): x for name, x in arrays.items() if name.startswith("store_")}
    anchor = Anchor(stores, Memory(*(arrays[f"memory_{name}"] for name in Memory._fields)))
    tuning = Tuning(*map(np.asarray, counts["tuning"]))
    taken = max(counts["steps"] - settings["warmup"], 0)
    return {
        "data": data,
        "settings": settings,
        "_swarm": Swarm(
            arrays["values"],
            arrays["log_weights"],
            anchor,
            counts["chunk"],
            counts["steps"],
            tuning,
            counts["renewals"],
        ),
        "_history": groups["forecast"].isel(time=slice(taken)),
        "_saved_outlook": groups["forecast"].isel(time=slice(taken, None)),
    }
