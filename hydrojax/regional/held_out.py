"""What the held-out basins show: each is run by the one network that has not learnt from it."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np
import pandas as pd

from hydrojax.engine.random import generator, raw_key
from hydrojax.regional.attributes import Inputs
from hydrojax.regional.bands import RegionalBands, Simulated
from hydrojax.regional.network import PREDICTOR, Network, units_of
from hydrojax.regional.peers import Logits
from hydrojax.regional.runs import BasinRuns, Rows, Units
from hydrojax.regional.training import Task

# The bands and the importance are taken from so many basins at most, and the bands from so many steps in all.
_MOST_BASINS, _MOST_STEPS = 320, 1_200_000


class HeldOut:
    """The `networks` that were trained on the folds of a `task`."""

    def __init__(self, task: Task, networks: Sequence[Network]) -> None:
        self._task, self._networks, self._all = task, networks, np.arange(len(task.folds))
        self._sample = generator(raw_key(task.seed, 3)).permutation(self._all)[:_MOST_BASINS]

    def _own(self, *by_network: np.ndarray) -> np.ndarray:
        """From what each network gives for all basins, what each basin's own network gives."""
        return np.array(by_network)[self._task.folds, self._all]

    def _units(self, inputs: Inputs) -> Units:
        return jax.tree.map(self._own, *(units_of(network, self._task.space, inputs) for network in self._networks))

    def plain_logits(self) -> Logits:
        return self._own(*(network.plain_logits(self._task.inputs) for network in self._networks))

    def _simulated(self, runs: BasinRuns, rows: Rows) -> Iterator[tuple[Simulated, np.ndarray]]:
        """Each run with its observed flow. Of a failed run, no flow counts as observed."""
        for row, flows in zip(rows, runs.flows(rows, self._units(self._task.inputs).of(rows)), strict=True):
            data, window, flow = runs.catchments[row], runs.windows[row], flows[PREDICTOR]
            if np.isfinite(flow).all():
                yield Simulated.of(flow, data, window), window.flow(data)
            else:
                yield Simulated.of(np.zeros(len(flow)), data, window), np.nan * window.flow(data)

    def bands(self) -> RegionalBands:
        """Fitted to the years of training."""

        def shortened(run: Simulated, observed: np.ndarray) -> tuple[Simulated, np.ndarray]:
            first = int(np.argmax(~np.isnan(observed)))
            kept = np.arange(first, min(first + _MOST_STEPS // len(self._sample), len(observed)))
            return run._replace(level=run.level[kept], columns=run.columns[kept]), observed[kept]

        runs = self._task.runs
        return RegionalBands.fit(
            (shortened(*pair) for pair in self._simulated(runs, self._sample)), runs.catchments[0].dt
        )

    def scores(self, runs: BasinRuns, bands: RegionalBands) -> dict[str, np.ndarray]:
        """Each basin's NSE and coverage in `runs`, which has the basins of training, but may have other years."""
        return {
            "network": 1 - runs.misfits(self._all, self._units(self._task.inputs))[:, PREDICTOR],
            "coverage": np.array([bands.coverage(*pair) for pair in self._simulated(runs, self._all)]),
        }

    def importance(self, names: Sequence[str]) -> pd.Series:
        """As `Region.importance`, for the attributes of these `names`. It is a geometric mean over the basins."""
        task, random = self._task, generator(raw_key(self._task.seed, 4))

        def log_misfits(inputs: Inputs) -> np.ndarray:
            misfits = task.runs.misfits(self._sample, self._units(inputs).of(self._sample))[:, PREDICTOR]
            return np.log(misfits.clip(1e-6, 1e6))

        unshuffled, growth = log_misfits(task.inputs), {}
        for column, name in enumerate(names):
            shuffled = task.inputs.copy()
            shuffled[:, column] = random.permutation(shuffled[:, column])
            growth[name] = np.expm1(np.mean(log_misfits(shuffled) - unshuffled))
        return pd.Series(growth).sort_values(ascending=False)
