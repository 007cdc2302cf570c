"""The file format of a forecast's state. docs/formats.md describes it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.data.catchment import Catchment
from hydrojax.errors import InputError
from hydrojax.files import fingerprint, tree_bytes
from hydrojax.forecasting.correction.corrector import ParticleSample
from hydrojax.forecasting.history import unrevised
from hydrojax.forecasting.likelihoods import memory_type
from hydrojax.forecasting.logbook import Logbook
from hydrojax.forecasting.setup import Errors, ForecastSetup, Guide
from hydrojax.forecasting.swarm import Swarm
from hydrojax.forecasting.tracks import Anchor
from hydrojax.forecasting.walk import Moment
from hydrojax.methods.samplers.proposals import ProposalTuning
from hydrojax.models.base import Model
from hydrojax.models.catalogue import restore_model
from hydrojax.priors import Prior, parse_prior

if TYPE_CHECKING:
    from hydrojax.forecasting.forecast import Forecast

FORMAT_VERSION = 2

Counts = dict[str, Any]


def setup_from(settings: dict[str, Any], model: Model | None, priors: dict[str, Prior] | None) -> ForecastSetup:
    """`model` and `priors` are the objects themselves, if they are at hand."""
    model, errors = model or restore_model(settings["model"]), Errors(**settings["errors"])
    declared = {p.name: p for p in model.all_parameters + errors.parameters}
    priors = priors or {name: parse_prior(declared[name], given) for name, given in settings["priors"].items()}
    counts = {key: settings[key] for key in ("offset", "group", "chunk", "warmup", "moves", "seed")}
    # Version 1 has none of these, and goes on without them.
    counts |= {key: settings[key] for key in ("memory", "restart_warmup", "lead_in") if key in settings}
    guide = Guide(**{name: np.array(x) for name, x in settings["guide"].items()}) if settings.get("guide") else None
    return ForecastSetup(model, errors, priors, settings["fixed"], tuple(settings["quantiles"]), **counts, guide=guide)


def _checksum(particles: xr.Dataset, data: Catchment, *others: object) -> str:
    return fingerprint([_arrays(particles), data.series(), *others])


def _arrays(group: xr.Dataset) -> dict[str, np.ndarray]:
    return {str(name): x.values for name, x in group.items()}


def _stored_moment(moment: Moment) -> tuple[xr.Dataset, Counts]:
    swarm = moment.swarm
    arrays = {"values": swarm.values, "log_weights": swarm.log_weights}
    arrays |= {f"store_{name}": x for name, x in swarm.anchor.stores.items()}
    arrays |= {f"memory_{name}": x for name, x in swarm.anchor.memory._asdict().items()}
    group = xr.Dataset({name: (("particle", f"{name}_index")[: x.ndim], x) for name, x in arrays.items()})
    counts: Counts = {"chunk": swarm.chunk, "steps": swarm.steps, "renewals": swarm.renewals}
    counts["tuning"] = list(map(float, swarm.tuning))
    if moment.sample:
        group["sample"], counts["sample_step"] = (("member", "values_index"), moment.sample.values), moment.sample.step
    return group, counts


def _moment(group: xr.Dataset, counts: Counts, errors: Errors) -> Moment:
    """The inverse of `_stored_moment`."""
    arrays, memory = _arrays(group), memory_type(errors)
    stores = {name.removeprefix("store_"): x for name, x in arrays.items() if name.startswith("store_")}
    anchor = Anchor(stores, memory(*(arrays[f"memory_{name}"] for name in memory._fields)))
    tuning = ProposalTuning(*map(np.asarray, counts["tuning"]))
    swarm = Swarm(
        arrays["values"], arrays["log_weights"], anchor, counts["chunk"], counts["steps"], tuning, counts["renewals"]
    )
    return Moment(swarm, ParticleSample(arrays["sample"], counts["sample_step"]) if errors.is_robust else None)


def forecast_bytes(forecast: "Forecast") -> bytes:
    try:
        for name, prior in (forecast._given_priors or {}).items():
            parse_prior(prior.parameter, forecast.settings["priors"][name])
    except InputError as error:
        raise InputError(f"A state with this prior could not be continued, so it is not saved. {error}") from error
    (particles, counts), log = _stored_moment(forecast._moment), forecast._logbook
    groups = {"forecast": forecast.to_xarray(), "particles": particles, "constant_data": forecast.data.to_xarray()}
    snapshots = []
    for number, moment in enumerate(forecast._snapshots):
        groups[f"snapshot{number}"], own = _stored_moment(moment)
        snapshots.append({"swarm": own, "checksum": _checksum(groups[f"snapshot{number}"], forecast.data, own)})
    if forecast._ensemble is not None:
        groups["ensemble"] = forecast._ensemble
    if log.issued is not None:
        groups["issued"] = log.issued
    if len(log.revisions):
        groups["revisions"] = xr.Dataset({name: ("change", x.to_numpy()) for name, x in log.revisions.items()})
    header = {
        "settings": forecast.settings,
        "swarm": counts,
        "checksum": _checksum(particles, forecast.data, forecast.settings, counts),
        "snapshots": snapshots,
        "updates": log.updates,
        "reading": forecast._reading,
    }
    return tree_bytes("forecast", FORMAT_VERSION, header, groups)


def _logbook(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> Logbook:
    log = Logbook(header.get("updates", 1), groups.get("issued"))
    if "revisions" not in groups:
        return log
    return replace(log, revisions=pd.DataFrame(_arrays(groups["revisions"])).astype(log.revisions.dtypes))


def forecast_fields(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    """The arguments of `Forecast`, from an opened file of any version."""
    data, settings, counts = Catchment.from_xarray(groups["constant_data"]), header["settings"], header["swarm"]
    if _checksum(groups["particles"], data, settings, counts) != header["checksum"]:
        raise ValueError("its checksum is wrong")
    errors, snapshots = Errors(**settings["errors"]), []
    for number, entry in enumerate(header.get("snapshots", ())):
        if _checksum(groups[f"snapshot{number}"], data, entry["swarm"]) != entry["checksum"]:
            raise ValueError("the checksum of a snapshot is wrong")
        snapshots.append(_moment(groups[f"snapshot{number}"], entry["swarm"], errors))
    steps = groups["forecast"] if "recomputed" in groups["forecast"] else unrevised(groups["forecast"])
    taken = max(counts["steps"] - max(settings["warmup"], settings.get("lead_in", 0)), 0)
    return {
        "data": data,
        "settings": settings,
        "_moment": _moment(groups["particles"], counts, errors),
        "_snapshots": tuple(snapshots),
        "_history": steps.isel(time=slice(taken)),
        "_saved_outlook": steps.isel(time=slice(taken, None)),
        "_ensemble": groups.get("ensemble"),
        "_logbook": _logbook(header, groups),
        "_reading": header.get("reading", {}),
    }
