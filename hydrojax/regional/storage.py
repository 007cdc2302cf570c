"""The file format of a region. docs/formats.md describes it."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.engine.random import raw_key
from hydrojax.files import fingerprint, tree_bytes
from hydrojax.regional.attributes import Known
from hydrojax.regional.bands import RegionalBands
from hydrojax.regional.network import Network
from hydrojax.residuals.predictive.encoding import as_plain, from_plain

if TYPE_CHECKING:
    from hydrojax.regional.region import Region

FORMAT_VERSION = 1
_PARTS = ("weight", "bias")


def _stacked(networks: tuple[Network, ...]) -> xr.Dataset:
    group = xr.Dataset()
    for place, layers in enumerate(zip(*(network.layers for network in networks), strict=True)):
        axes = ("network", f"level{place + 1}", f"level{place}")
        for part in _PARTS:
            values = np.array([getattr(layer, part) for layer in layers])
            group[f"{part}{place}"] = (axes[: values.ndim], values)
    return group


def _networks(group: xr.Dataset, settings: dict[str, Any]) -> tuple[Network, ...]:
    sizes = group.sizes["level0"], len(settings["priors"]), settings["units"]
    blank = eqx.filter_eval_shape(lambda: Network.untrained(*sizes, raw_key(0)))
    arrays = [group[f"{part}{place}"].values for place in range(len(blank.layers)) for part in _PARTS]
    if [x.shape[1:] for x in arrays] != [x.shape for x in jax.tree.leaves(blank)]:
        raise ValueError("its networks have the wrong shapes")
    return tuple(jax.tree.unflatten(jax.tree.structure(blank), own) for own in zip(*arrays, strict=True))


def _checksum(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> str:
    weights = {str(name): x.values for name, x in groups["networks"].items()}
    return fingerprint([weights, groups["basins"]["attributes"].values, header["settings"], header["bands"]])


def region_bytes(region: "Region") -> bytes:
    table, scores = region._known.table, region.scores
    basins = xr.Dataset(
        {
            "attributes": (("basin", "attribute"), table.to_numpy(float)),
            "scores": (("basin", "score"), scores.to_numpy(float)),
            "importance": ("attribute", region.importance[table.columns].to_numpy()),
        },
        {"basin": list(table.index), "attribute": list(table.columns), "score": list(scores.columns)},
    )
    groups = {"basins": basins, "networks": _stacked(region._networks)}
    header = {"settings": region.settings, "warnings": region.warnings, "derived": region._known.derived}
    header |= {"bands": as_plain(region._bands), "spreads": region._spreads}
    return tree_bytes("region", FORMAT_VERSION, header | {"checksum": _checksum(header, groups)}, groups)


def region_fields(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    """The arguments of `Region`, from an opened file."""
    if _checksum(header, groups) != header["checksum"]:
        raise ValueError("its checksum is wrong")
    basins = groups["basins"]
    ids, names, scores = (list(map(str, basins[axis].values)) for axis in ("basin", "attribute", "score"))
    index = pd.Index(ids, name="basin")
    return {
        "scores": pd.DataFrame(basins["scores"].values, index, scores),
        "importance": pd.Series(basins["importance"].values, names).sort_values(ascending=False),
        "settings": header["settings"],
        "warnings": header["warnings"],
        "_known": Known(pd.DataFrame(basins["attributes"].values, index, names), tuple(header["derived"])),
        "_networks": _networks(groups["networks"], header["settings"]),
        "_bands": from_plain(RegionalBands, header["bands"]),
        "_spreads": header["spreads"],
    }
