"""The file format of a region. docs/formats.md describes it."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.annotations import Json
from hydrojax.engine.random import raw_key
from hydrojax.files import fingerprint, tree_bytes
from hydrojax.regional.attributes import KnownAttributes
from hydrojax.regional.bands import RegionalBands
from hydrojax.regional.network import Network
from hydrojax.residuals.predictive.encoding import as_plain, from_plain

FORMAT_VERSION = 1
# The arrays of a layer, in the order in which JAX lists them.
_LAYER_ARRAYS = ("weight", "bias")


class RegionFields(TypedDict):
    """The fields of a `Region` that its file holds. That class explains them."""

    scores: pd.DataFrame
    importance: pd.Series
    settings: dict[str, Json]
    warnings: list[str]
    _known: KnownAttributes
    _networks: tuple[Network, ...]
    _bands: RegionalBands
    _spreads: dict[str, float]


def _networks_group(networks: Sequence[Network]) -> xr.Dataset:
    """Stack the networks' arrays as `weight0`, `bias0` and so on. Layer 0 maps the axis `level0` to `level1`."""
    group = xr.Dataset()
    for number, layers in enumerate(zip(*(network.layers for network in networks), strict=True)):
        axes = ("network", f"level{number + 1}", f"level{number}")
        for name in _LAYER_ARRAYS:
            values = np.array([getattr(layer, name) for layer in layers])
            group[f"{name}{number}"] = (axes[: values.ndim], values)  # A bias lacks the last axis.
    return group


def _read_networks(group: xr.Dataset, settings: Mapping[str, Json]) -> tuple[Network, ...]:
    """Put the stored arrays into networks of the shape that the `settings` call for."""
    attributes = group.sizes["level0"]
    parameters = len(settings["priors"])
    template = eqx.filter_eval_shape(lambda: Network.untrained(attributes, parameters, settings["units"], raw_key(0)))
    stacks = [group[f"{name}{number}"].values for number in range(len(template.layers)) for name in _LAYER_ARRAYS]
    if [stack.shape[1:] for stack in stacks] != [leaf.shape for leaf in jax.tree.leaves(template)]:
        raise ValueError("its networks have the wrong shapes")
    structure = jax.tree.structure(template)
    return tuple(jax.tree.unflatten(structure, arrays) for arrays in zip(*stacks, strict=True))


def _checksum(header: Mapping[str, Json], groups: Mapping[str, xr.Dataset]) -> str:
    """Compute a checksum of what a prediction depends on: the networks, the attributes, the settings and the bands."""
    weights = {str(name): array.values for name, array in groups["networks"].items()}
    return fingerprint([weights, groups["basins"]["attributes"].values, header["settings"], header["bands"]])


def region_bytes(fields: RegionFields) -> bytes:
    """Make the netCDF file of a region."""
    attributes = fields["_known"].table
    scores = fields["scores"]
    basins = xr.Dataset(
        {
            "attributes": (("basin", "attribute"), attributes.to_numpy(float)),
            "scores": (("basin", "score"), scores.to_numpy(float)),
            "importance": ("attribute", fields["importance"][attributes.columns].to_numpy()),
        },
        coords={"basin": list(attributes.index), "attribute": list(attributes.columns), "score": list(scores.columns)},
    )
    groups = {"basins": basins, "networks": _networks_group(fields["_networks"])}
    header = {
        "settings": fields["settings"],
        "warnings": fields["warnings"],
        "derived": fields["_known"].derived,
        "bands": as_plain(fields["_bands"]),
        "spreads": fields["_spreads"],
    }
    header["checksum"] = _checksum(header, groups)
    return tree_bytes("region", FORMAT_VERSION, header, groups)


def region_fields(header: Mapping[str, Json], groups: Mapping[str, xr.Dataset]) -> RegionFields:
    """Read the arguments of `Region` from an opened file. A ValueError says how the file is damaged."""
    if _checksum(header, groups) != header["checksum"]:
        raise ValueError("its checksum is wrong")
    basins = groups["basins"]

    def labels_of(axis: str) -> list[str]:
        return [str(label) for label in basins[axis].values]

    ids = pd.Index(labels_of("basin"), name="basin")
    attributes = pd.DataFrame(basins["attributes"].values, ids, labels_of("attribute"))
    return RegionFields(
        scores=pd.DataFrame(basins["scores"].values, ids, labels_of("score")),
        importance=pd.Series(basins["importance"].values, labels_of("attribute")).sort_values(ascending=False),
        settings=header["settings"],
        warnings=header["warnings"],
        _known=KnownAttributes(attributes, tuple(header["derived"])),
        _networks=_read_networks(groups["networks"], header["settings"]),
        _bands=from_plain(RegionalBands, header["bands"]),
        _spreads=header["spreads"],
    )
