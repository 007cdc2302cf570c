"""The file format of a forecast's state. docs/formats.md describes it.

The format has its own words for some things. "swarm" holds the counters of a filter state, "memory_NAME" is a field of
the particles' error sums, and the setting "guide" is the prior from a calibration.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Shaped

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.errors import InputError
from hydrojax.files import fingerprint, tree_bytes
from hydrojax.forecasting.correction.sample import ParticleSample
from hydrojax.forecasting.filtering import FilterState
from hydrojax.forecasting.likelihoods import error_sums_type
from hydrojax.forecasting.particles import ForecastParticles
from hydrojax.forecasting.runs import ParticleRunState
from hydrojax.forecasting.setup import CalibrationPrior, ForecastErrors, ForecastSetup
from hydrojax.forecasting.step_dataset import marked_unrevised
from hydrojax.forecasting.update_log import UpdateLog
from hydrojax.methods.samplers.proposals import ProposalTuning
from hydrojax.models.base import Model
from hydrojax.models.catalogue import restore_model
from hydrojax.priors.prior import Prior, parse_prior

FORMAT_VERSION = 2


class ForecastFileContents(NamedTuple):
    """All that a state file holds.

    Attributes:
        data: the record so far.
        settings: all that was settled at the start, as plain data.
        state: the filter's state after the last observed flow.
        snapshots: earlier states, to which a revision can go back.
        steps: the history followed by the outlook.
        ensemble: the ensemble of the weather to come, if there is one.
        log: the log of the updates.
        reading: how the command line read the files.
    """

    data: Catchment
    settings: dict[str, Json]
    state: FilterState
    snapshots: tuple[FilterState, ...]
    steps: xr.Dataset
    ensemble: xr.Dataset | None
    log: UpdateLog
    reading: dict[str, Json]

    @property
    def history_length(self) -> int:
        """How many of the `steps` are taken in. The others are the outlook."""
        first_reported = max(self.settings["warmup"], self.settings.get("lead_in", 0))
        return max(self.state.steps - first_reported, 0)


class _FilterCounters(TypedDict):
    """The part of a filter state that is stored in the header. Only the robust likelihood has a `sample_step`."""

    chunk: int
    steps: int
    renewals: int
    tuning: list[float]
    sample_step: NotRequired[int]


def setup_from(settings: Mapping[str, Json], model: Model | None, priors: dict[str, Prior] | None) -> ForecastSetup:
    """Build the set-up that a forecast's `settings` describe.

    `model` and `priors` are the objects themselves if they are at hand, since plain data cannot rebuild a user's own.
    """
    model = model or restore_model(settings["model"])
    errors = ForecastErrors(**settings["errors"])
    if not priors:
        declared = {parameter.name: parameter for parameter in model.all_parameters + errors.parameters}
        priors = {name: parse_prior(declared[name], given) for name, given in settings["priors"].items()}
    calibration_prior = None
    if settings.get("guide"):
        calibration_prior = CalibrationPrior(**{name: np.array(values) for name, values in settings["guide"].items()})
    return ForecastSetup(
        model=model,
        errors=errors,
        priors=priors,
        fixed=settings["fixed"],
        quantiles=tuple(settings["quantiles"]),
        offset=settings["offset"],
        group=settings["group"],
        chunk=settings["chunk"],
        warmup=settings["warmup"],
        moves=settings["moves"],
        seed=settings["seed"],
        # Version 1 has none of the following, and goes on without them.
        memory=settings.get("memory"),
        restart_warmup=settings.get("restart_warmup", 0),
        lead_in=settings.get("lead_in", 0),
        calibration_prior=calibration_prior,
    )


def check_priors_can_be_restored(settings: Mapping[str, Json], priors: Mapping[str, Prior]) -> None:
    """Raise an `InputError` if one of the `priors` could not be rebuilt from its plain form in the `settings`."""
    try:
        for name, prior in priors.items():
            parse_prior(prior.parameter, settings["priors"][name])
    except InputError as error:
        raise InputError(f"A state with this prior could not be continued, so it is not saved. {error}") from error


def _arrays(group: xr.Dataset) -> dict[str, Shaped[np.ndarray, "..."]]:
    return {str(name): variable.values for name, variable in group.items()}


def _checksum(group: xr.Dataset, data: Catchment, *header_entries: Json) -> str:
    """A checksum that ties a stored filter state to its record and to its entries in the header."""
    return fingerprint([_arrays(group), data.series(), *header_entries])


def _encode_state(state: FilterState) -> tuple[xr.Dataset, _FilterCounters]:
    """Split a filter state into a group of arrays, and counters for the header."""
    particles = state.particles
    arrays = {
        "values": particles.values,
        "log_weights": particles.log_weights,
        **{f"store_{name}": values for name, values in particles.chunk_start.stores.items()},
        **{f"memory_{name}": values for name, values in particles.chunk_start.error_sums._asdict().items()},
    }
    # An array with several values for each particle gets a second axis of its own.
    group = xr.Dataset({name: (("particle", f"{name}_index")[: array.ndim], array) for name, array in arrays.items()})
    counters = _FilterCounters(
        chunk=particles.chunk,
        steps=particles.steps,
        renewals=particles.renewals,
        tuning=[float(value) for value in particles.tuning],
    )
    if state.sample is not None:
        group["sample"] = (("member", "values_index"), state.sample.values)
        counters["sample_step"] = state.sample.step
    return group, counters


def _decode_state(group: xr.Dataset, counters: _FilterCounters, errors: ForecastErrors) -> FilterState:
    """The inverse of `_encode_state`."""
    arrays = _arrays(group)
    stores = {name.removeprefix("store_"): values for name, values in arrays.items() if name.startswith("store_")}
    sums_type = error_sums_type(errors)
    error_sums = sums_type(*(arrays[f"memory_{name}"] for name in sums_type._fields))
    particles = ForecastParticles(
        values=arrays["values"],
        log_weights=arrays["log_weights"],
        chunk_start=ParticleRunState(stores, error_sums),
        chunk=counters["chunk"],
        steps=counters["steps"],
        tuning=ProposalTuning(*map(np.asarray, counters["tuning"])),
        renewals=counters["renewals"],
    )
    sample = ParticleSample(arrays["sample"], counters["sample_step"]) if errors.is_robust else None
    return FilterState(particles, sample)


def encode(contents: ForecastFileContents) -> bytes:
    """Make the netCDF file that holds these `contents`."""
    data = contents.data
    particles, counters = _encode_state(contents.state)
    groups = {"forecast": contents.steps, "particles": particles, "constant_data": data.to_xarray()}

    snapshot_entries = []
    for number, snapshot in enumerate(contents.snapshots):
        group, snapshot_counters = _encode_state(snapshot)
        groups[f"snapshot{number}"] = group
        snapshot_entries.append({"swarm": snapshot_counters, "checksum": _checksum(group, data, snapshot_counters)})

    if contents.ensemble is not None:
        groups["ensemble"] = contents.ensemble
    if contents.log.issued is not None:
        groups["issued"] = contents.log.issued
    revisions = contents.log.revisions
    if len(revisions):
        groups["revisions"] = xr.Dataset({name: ("change", column.to_numpy()) for name, column in revisions.items()})

    header = {
        "settings": contents.settings,
        "swarm": counters,
        "checksum": _checksum(particles, data, contents.settings, counters),
        "snapshots": snapshot_entries,
        "updates": contents.log.updates,
        "reading": contents.reading,
    }
    return tree_bytes("forecast", FORMAT_VERSION, header, groups)


def _decode_log(header: Mapping[str, Json], groups: Mapping[str, xr.Dataset]) -> UpdateLog:
    log = UpdateLog(header.get("updates", 1), groups.get("issued"))
    if "revisions" not in groups:
        return log
    revisions = pd.DataFrame(_arrays(groups["revisions"])).astype(log.revisions.dtypes)
    return replace(log, revisions=revisions)


def decode(header: Mapping[str, Json], groups: Mapping[str, xr.Dataset]) -> ForecastFileContents:
    """Read the contents of an opened state file of any version. A wrong checksum raises a `ValueError`."""
    data = Catchment.from_xarray(groups["constant_data"])
    settings = header["settings"]
    counters = header["swarm"]
    if _checksum(groups["particles"], data, settings, counters) != header["checksum"]:
        raise ValueError("its checksum is wrong")
    errors = ForecastErrors(**settings["errors"])

    snapshots = []
    for number, entry in enumerate(header.get("snapshots", ())):
        group = groups[f"snapshot{number}"]
        if _checksum(group, data, entry["swarm"]) != entry["checksum"]:
            raise ValueError("the checksum of a snapshot is wrong")
        snapshots.append(_decode_state(group, entry["swarm"], errors))

    steps = groups["forecast"]
    if "recomputed" not in steps:  # Version 1 had no revisions.
        steps = marked_unrevised(steps)
    return ForecastFileContents(
        data=data,
        settings=settings,
        state=_decode_state(groups["particles"], counters, errors),
        snapshots=tuple(snapshots),
        steps=steps,
        ensemble=groups.get("ensemble"),
        log=_decode_log(header, groups),
        reading=header.get("reading", {}),
    )
