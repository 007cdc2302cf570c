"""Scores, bands and the importance of attributes, from running each basin by the one network that has not seen it."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.annotations import AnyArray
from hydrojax.engine.random import generator, raw_key
from hydrojax.regional import streams
from hydrojax.regional.attributes import Inputs
from hydrojax.regional.bands import GaugedRun, RegionalBands, ScaledRun
from hydrojax.regional.kernels import BasinRows, ModelUnits
from hydrojax.regional.network import PREDICTING_MIXTURE, Network, units_of
from hydrojax.regional.runs import BasinRuns
from hydrojax.regional.training import TrainingTask

# The bands and the importance are taken from so many basins at most, and the bands from so many steps in all.
_MOST_SAMPLED_BASINS = 320
_MOST_STEPS_FOR_BANDS = 1_200_000
# For the importance, misfits are kept in this range, so that a perfect or a failed run has a finite logarithm.
_MISFIT_RANGE = (1e-6, 1e6)


def _shortened(gauged: GaugedRun, most_steps: int) -> GaugedRun:
    """Keep at most so many steps of a run, from its first observed one on."""
    run, observed = gauged
    first = int(np.argmax(~np.isnan(observed)))
    kept = np.arange(first, min(first + most_steps, len(observed)))
    return GaugedRun(run._replace(level=run.level[kept], columns=run.columns[kept]), observed[kept])


class HeldOut:
    """Runs the basins of a training as if they were ungauged.

    Args:
        task: what the networks were trained on.
        networks: the trained network of each fold, in the order of the folds.
    """

    def __init__(self, task: TrainingTask, networks: Sequence[Network]) -> None:
        self._task = task
        self._networks = networks
        self._all_rows = np.arange(len(task.folds))
        rng = generator(raw_key(task.seed, streams.SAMPLE_OF_BASINS))
        self._sampled_rows = rng.permutation(self._all_rows)[:_MOST_SAMPLED_BASINS]

    def plain_logits(self) -> Float[np.ndarray, "basin parameter"]:
        """Predict the logits of the plain model's parameters for each basin."""
        return self._from_own_network(*(network.plain_logits(self._task.inputs) for network in self._networks))

    def bands(self) -> RegionalBands:
        """Fit the model of the errors to a sample of the basins, over the period of training."""
        runs = self._task.runs
        steps_per_basin = _MOST_STEPS_FOR_BANDS // len(self._sampled_rows)
        shortened = (_shortened(gauged, steps_per_basin) for gauged in self._gauged_runs(runs, self._sampled_rows))
        return RegionalBands.fit(shortened, runs.catchments[0].dt)

    def scores(self, runs: BasinRuns, bands: RegionalBands) -> dict[str, Float[np.ndarray, " basin"]]:
        """Give each basin's NSE as `network`, and the `coverage` of its 90 % band.

        `runs` has the basins of the training, but may have other years.
        """
        misfits = runs.misfits(self._all_rows, self._units(self._task.inputs))
        coverages = [bands.coverage(run, observed) for run, observed in self._gauged_runs(runs, self._all_rows)]
        return {"network": 1 - misfits[:, PREDICTING_MIXTURE], "coverage": np.array(coverages)}

    def importance(self, names: Sequence[str]) -> pd.Series:
        """Find the share by which the squared error grows when each attribute is shuffled among the basins.

        The growth is a geometric mean over a sample of the basins. `names` are those of the columns of the inputs, and
        the most important comes first in the result.
        """
        inputs = self._task.inputs
        rng = generator(raw_key(self._task.seed, streams.SHUFFLED_ATTRIBUTES))
        unshuffled_log_misfits = self._log_misfits_of_sample(inputs)
        growth = {}
        for column, name in enumerate(names):
            shuffled = inputs.copy()
            shuffled[:, column] = rng.permutation(shuffled[:, column])
            growth[name] = np.expm1(np.mean(self._log_misfits_of_sample(shuffled) - unshuffled_log_misfits))
        return pd.Series(growth).sort_values(ascending=False)

    def _from_own_network(self, *by_network: Float[AnyArray, "basin ..."]) -> Float[np.ndarray, "basin ..."]:
        """Take each network's array for all basins, and keep for each basin that of the network that held it out."""
        return np.array(by_network)[self._task.folds, self._all_rows]

    def _units(self, inputs: Inputs) -> ModelUnits:
        """Predict the units of all the basins from these `inputs`."""
        by_network = [units_of(network, self._task.space, inputs) for network in self._networks]
        return jax.tree.map(self._from_own_network, *by_network)

    def _log_misfits_of_sample(self, inputs: Inputs) -> Float[np.ndarray, " basin"]:
        rows = self._sampled_rows
        misfits = self._task.runs.misfits(rows, self._units(inputs).of(rows))
        return np.log(misfits[:, PREDICTING_MIXTURE].clip(*_MISFIT_RANGE))

    def _gauged_runs(self, runs: BasinRuns, rows: BasinRows) -> Iterator[GaugedRun]:
        """Yield each basin's predicted run beside its observed flow. In a failed run no flow counts as observed."""
        units = self._units(self._task.inputs).of(rows)
        for row, flows in zip(rows, runs.flows(rows, units), strict=True):
            data = runs.catchments[row]
            window = runs.windows[row]
            flow = flows[PREDICTING_MIXTURE]
            observed = window.flow(data)
            if not np.isfinite(flow).all():
                flow = np.zeros(len(flow))
                observed = np.full(len(observed), np.nan)
            yield GaugedRun(ScaledRun.of(flow, data, window), observed)
