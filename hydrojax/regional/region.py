"""What was learnt from many basins, and what it predicts for one more."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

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
from hydrojax.priors.prior import Prior, split_parameters
from hydrojax.priors.space import Space
from hydrojax.regional import presenting, storage
from hydrojax.regional.attributes import Attributes, Inputs, KnownAttributes
from hydrojax.regional.bands import RegionalBands, ScaledRun
from hydrojax.regional.network import PREDICTING_MIXTURE, Network, units_of, values_at
from hydrojax.regional.priors import PriorTable, prior_table
from hydrojax.regional.runs import BasinRuns
from hydrojax.results.dataset import PredictedFlows, check_size, prediction_of


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """Networks that have learnt from many gauged basins how a model's parameters follow a basin's attributes.

    `regionalize` returns it, and `load` reads it back. Use `predict` for a river without a gauge, and `priors` to
    calibrate or forecast one whose record is short. `write_report` makes a page of it.

    Attributes:
        scores: a row for each basin that was learnt from. `network` is the NSE of the network that held the basin out,
            and `coverage` the share of the flows that its 90 % band holds. For comparison there is the NSE of `one_set`
            of parameters for all basins, of the mean flow from the sets of its five nearest `neighbours`, and of its
            own `local` set. They are for `validate` if that was given, and otherwise for the period of training.
        importance: for each attribute, the share by which the held-out basins' squared error grows when its values are
            shuffled among the basins. The most important comes first.
        settings: the model, its bounds and fixed values, the step, the periods and the options of the training, as
            plain data.
        warnings: doubts about the training, in plain words.

    Example:
        >>> basins = hj.datasets.synthetic_basins()  # doctest: +SKIP
        >>> region = hj.regionalize(basins.select(list(basins)[1:]), "hymod")  # doctest: +SKIP
        >>> prediction = region.predict(basins["basin001"], basins.attributes.loc["basin001"])  # doctest: +SKIP
    """

    scores: pd.DataFrame
    importance: pd.Series
    settings: dict[str, Json]
    warnings: list[str]
    _known: KnownAttributes
    _networks: tuple[Network, ...]
    _bands: RegionalBands
    # The standard deviation of each free parameter's prior, on the scale on which it is searched.
    _spreads: dict[str, float]
    # The model itself, if it is at hand. Otherwise it is rebuilt from `settings`.
    _given_model: Model | None = None

    def __repr__(self) -> str:
        return f"Region({presenting.headline(self)})"

    @property
    def attributes(self) -> pd.DataFrame:
        """The attributes that were learnt from, with a row for each basin.

        A new basin needs each of them, except those that were computed from the forcing.
        """
        return self._known.table.copy()

    @cached_property
    def model(self) -> Model:
        """The model whose parameters were learnt. `priors` is for one copy of it, with unchanged forcing."""
        return self._given_model or restore_model(self.settings["model"])

    def predict(
        self, data: Catchment, attributes: Attributes, *, period: Period | None = None, draws: int = 500, seed: int = 0
    ) -> xr.Dataset:
        """Predict the flow of a river without a gauge, with the errors that were made on basins not learnt from.

        Args:
            data: the river's forcing, at the step of training. Its flow, if it has any, is only copied to `observed`.
            attributes: the river's attributes by name, as a mapping or a Series, in the units of training. NaN stands
                for a value that is not known.
            period: the steps to predict, as `(start, end)` with both included. The default is all that follows the
                warm-up.
            draws: how many series are drawn. The default is 500.
            seed: the seed of the random numbers. The default is 0.

        Returns:
            A Dataset like that of `Result.predict`, in mm per step. Its attribute `warnings` repeats what was said of
            the basin.

            - `flow`: `draw` × `time`, series that a gauge might show.
            - `model_flow`: the runs of the networks, in turn. They differ far less than the real error.
            - `best_flow`: the mean of those runs.
            - `observed`: the gauged flow, if the record has any.

        Raises:
            InputError: if the record has another step than that of training, or an attribute is missing.
        """
        check_count("draws", draws, 1, MAX_DRAWS)
        if not isinstance(data, Catchment) or show_step(data.step) != self.settings["step"]:
            raise InputError(
                f"The region holds for steps of {self.settings['step']}. Give data as a Catchment with that step."
            )
        window = select(data, period, self.settings["warmup"])
        check_size(draws, window)
        inputs, basin_warnings = self._inputs_and_warnings(attributes, data)
        network_flows = self._network_flows(data, window, inputs)
        for text in (*window.warnings, *basin_warnings):
            warn(text)

        mean_run = ScaledRun.of(network_flows.mean(axis=0), data, window)
        after_warmup = network_flows[:, window.skip :]
        flows = PredictedFlows(
            noisy=self._bands.draw(mean_run, draws, generator(raw_key(seed))),
            model=after_warmup[np.arange(draws) % len(self._networks)],
            best=after_warmup.mean(axis=0),
        )
        return prediction_of(flows, data, window).assign_attrs(warnings="\n".join(basin_warnings))

    def priors(self, attributes: Attributes, data: Catchment | None = None) -> dict[str, PriorTable]:
        """Predict priors of the parameters of `model` for one basin.

        Each is centred on the networks' value. It is as wide as locally calibrated values lay from that, on basins that
        were held out.

        Args:
            attributes: the basin's attributes by name, as a mapping or a Series, in the units of training. NaN stands
                for a value that is not known.
            data: the basin's forcing. It may be left out, unless the attributes of climate were computed from the
                forcing in training.

        Returns:
            A prior for each free parameter, as `priors=` of `Problem` and of `forecast` takes them. It is lognormal for
            a parameter that is searched on a log scale, and otherwise normal between the parameter's bounds.
        """
        inputs, basin_warnings = self._inputs_and_warnings(attributes, data)
        for text in basin_warnings:
            warn(text)
        mean_logits = np.mean([network.plain_logits(inputs)[0] for network in self._networks], axis=0)
        centres = values_at(Space.of(self._free), mean_logits)
        return {
            name: prior_table(bounds, float(centres[name]), self._spreads[name]) for name, bounds in self._free.items()
        }

    def summary(self) -> str:
        """Describe the scores beside those of simpler methods, the attributes that matter most, and any warnings.

        Returns:
            Several lines of text, to be printed.
        """
        return presenting.summary(self)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a netCDF file that `load` opens. It holds neither code nor the basins' records.

        Args:
            path: the file to write, such as "region.nc".
            overwrite: whether a file that exists may be replaced. By default it is refused.
        """
        fields = storage.RegionFields(
            scores=self.scores,
            importance=self.importance,
            settings=self.settings,
            warnings=self.warnings,
            _known=self._known,
            _networks=self._networks,
            _bands=self._bands,
            _spreads=self._spreads,
        )
        write_file(path, storage.region_bytes(fields), overwrite)

    @cached_property
    def _free(self) -> dict[str, Prior]:
        """The bounds of each parameter that was learnt."""
        free, _ = split_parameters(self.model.all_parameters, self.settings["priors"], self.settings["fixed"])
        return free

    def _inputs_and_warnings(self, attributes: Attributes, data: Catchment | None) -> tuple[Inputs, list[str]]:
        """Turn one basin's attributes into the networks' inputs, and give any warnings about them."""
        if data is not None and not isinstance(data, Catchment):
            raise InputError(f"data is a {type(data).__name__}, not a Catchment. Pass it through hydrojax.read.")
        row = self._known.row_of_new_basin(attributes, data)
        return self._known.inputs(row), self._known.warnings_of_new_basin(row, data)

    def _network_flows(self, data: Catchment, window: Window, inputs: Inputs) -> Float[np.ndarray, "network time"]:
        """Run one basin as each network predicts it, from the start of the warm-up."""
        # The networks run side by side, as if each had a basin of its own with the same record.
        count = len(self._networks)
        space = Space.of(self._free)
        units_by_network = [units_of(network, space, inputs) for network in self._networks]
        units = jax.tree.map(lambda *arrays: np.concatenate(arrays), *units_by_network)
        runs = BasinRuns(self.model, self.settings["fixed"], [data] * count, [window] * count)
        flows = np.array([mixtures[PREDICTING_MIXTURE] for mixtures in runs.flows(np.arange(count), units)])
        if not np.isfinite(flows).all():
            raise InputError("The model gives no finite flow for this basin. Check the units of its forcing.")
        return flows


def stored_region(header: Mapping[str, Json], groups: Mapping[str, xr.Dataset], model: Model | None) -> Region:
    """Rebuild the region that an opened file holds. `model` is the user's own, if it was made with one."""
    return Region(**storage.region_fields(header, groups), _given_model=model)
