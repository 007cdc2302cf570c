"""What was learnt from many basins, and what it says of one more."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.times import Period, show_step
from hydrojax.data.window import Window, select
from hydrojax.engine.random import generator, raw_key
from hydrojax.errors import InputError, check_count, warn
from hydrojax.files import PathLike, write_file
from hydrojax.limits import MAX_DRAWS
from hydrojax.models.base import Model
from hydrojax.models.catalogue import restore_model
from hydrojax.priors import Prior, Space
from hydrojax.problem import split_parameters
from hydrojax.regional import presenting, storage
from hydrojax.regional.attributes import Attributes, Inputs, Known
from hydrojax.regional.bands import RegionalBands, Simulated
from hydrojax.regional.network import PREDICTOR, Network, units_of, values_at
from hydrojax.regional.priors import PriorTable, prior_table
from hydrojax.regional.runs import BasinRuns
from hydrojax.results.dataset import PredictedFlows, check_size, prediction_of


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """What `regionalize` returns and `load` reads back.

    Attributes:
        scores: for each basin that was learnt from, the NSE of the `network` that held it out and the `coverage` of its
            90 % band; and the NSE of `one_set` for all, of its five nearest `neighbours`' sets, and of its own `local`
            set. They are for `validate` if that was given, and otherwise for the period of training.
        importance: for each attribute, the share by which the held-out basins' squared error grows when its values are
            shuffled among the basins.
        settings: all that was settled at the start, as plain data.
        warnings: doubts about the training.
    """

    scores: pd.DataFrame
    importance: pd.Series
    settings: dict[str, Any]
    warnings: list[str]
    _known: Known
    _networks: tuple[Network, ...]
    _bands: RegionalBands
    _spreads: dict[str, float]
    _given_model: Model | None = None

    def __repr__(self) -> str:
        return f"Region({presenting.headline(self)})"

    @property
    def attributes(self) -> pd.DataFrame:
        """Those of the basins that were learnt from. A new basin needs each, but for those that its forcing gives."""
        return self._known.table.copy()

    @cached_property
    def model(self) -> Model:
        """The plain model, which `priors` is for."""
        return self._given_model or restore_model(self.settings["model"])

    @cached_property
    def _free(self) -> dict[str, Prior]:
        return split_parameters(self.model.all_parameters, self.settings["priors"], self.settings["fixed"])[0]

    def _inputs(self, attributes: Attributes, data: Catchment | None) -> tuple[Inputs, list[str]]:
        """Those of one basin, and the doubts about it."""
        if data is not None and not isinstance(data, Catchment):
            raise InputError(f"data is a {type(data).__name__}, not a Catchment. Pass it through hydrojax.read.")
        row = self._known.row(attributes, data)
        return self._known.inputs(row), self._known.doubts(row, data)

    def _flows(self, data: Catchment, window: Window, inputs: Inputs) -> np.ndarray:
        """Each network's, from the start of the warm-up."""
        space, count = Space.of(self._free), len(self._networks)
        units = jax.tree.map(lambda *x: np.concatenate(x), *(units_of(x, space, inputs) for x in self._networks))
        runs = BasinRuns(self.model, self.settings["fixed"], [data] * count, [window] * count)
        flows = np.array([own[PREDICTOR] for own in runs.flows(np.arange(count), units)])
        if not np.isfinite(flows).all():
            raise InputError("The model gives no finite flow for this basin. Check the units of its forcing.")
        return flows

    def predict(
        self, data: Catchment, attributes: Attributes, *, period: Period | None = None, draws: int = 500, seed: int = 0
    ) -> xr.Dataset:
        """The flow of a river that needs no gauge, with the errors that were made on basins not learnt from.

        Args:
            data: its forcing, at the step of training. Its flow, if it has any, is only copied to `observed`.
            attributes: its own, by name, in the units of training. NaN stands for a value that is not known.
            period: `(start, end)`, both included. The default is all that follows the warm-up.
            draws: how many series are drawn.
            seed: of the random numbers.

        Returns:
            flow: `draw` × `time`, in mm per step: series that a gauge might show.
            model_flow: the runs of the networks, in turn. They differ far less than the real error.
            best_flow: their mean.
            observed: if the record has flow. The attribute `warnings` repeats what was said of the basin.
        """
        check_count("draws", draws, 1, MAX_DRAWS)
        if not isinstance(data, Catchment) or show_step(data.step) != self.settings["step"]:
            raise InputError(
                f"The region holds for steps of {self.settings['step']}. Give data as a Catchment with that step."
            )
        window = select(data, period, self.settings["warmup"])
        check_size(draws, window)
        inputs, doubts = self._inputs(attributes, data)
        flows = self._flows(data, window, inputs)
        for text in (*window.warnings, *doubts):
            warn(text)
        noisy = self._bands.draw(Simulated.of(flows.mean(axis=0), data, window), draws, generator(raw_key(seed)))
        scored = flows[:, window.skip :]
        found = PredictedFlows(noisy, scored[np.arange(draws) % len(scored)], scored.mean(axis=0))
        return prediction_of(found, data, window).assign_attrs(warnings="\n".join(doubts))

    def priors(self, attributes: Attributes, data: Catchment | None = None) -> dict[str, PriorTable]:
        """Priors of the plain `model` for one basin, as `priors=` of `Problem` and of `forecast` takes them.

        Each is centred on the networks' value. It is as wide as locally calibrated values lay from that, on basins that
        were held out.

        Args:
            attributes: as in `predict`.
            data: the basin's forcing. It is needed if the attributes of climate were computed from that in training.
        """
        inputs, doubts = self._inputs(attributes, data)
        for text in doubts:
            warn(text)
        logits = np.mean([network.plain_logits(inputs)[0] for network in self._networks], axis=0)
        centres = values_at(Space.of(self._free), logits)
        return {name: prior_table(x, float(centres[name]), self._spreads[name]) for name, x in self._free.items()}

    def summary(self) -> str:
        """The scores beside those of the peers, the attributes that matter most, and the warnings, as text."""
        return presenting.summary(self)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a netCDF file that `load` opens. It holds no code."""
        write_file(path, storage.region_bytes(self), overwrite)


def stored_region(header: dict[str, Json], groups: dict[str, xr.Dataset], model: Model | None) -> Region:
    """The region that an opened file holds. `model` is the user's own, if it was made with one."""
    return Region(**storage.region_fields(header, groups), _given_model=model)
