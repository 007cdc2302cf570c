"""The errors to expect on an ungauged river, learnt from basins that the network had not seen.

As for a gauged river, they are modelled on a square-root scale, with a size, a shape and a persistence. Here the
scale is relative to the basin's simulated mean flow, and a part of the error lasts for as long as the record.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from hydrojax.data.catchment import Catchment
from hydrojax.data.window import Window
from hydrojax.residuals.predictive.errors import Draws, Scale
from hydrojax.residuals.predictive.persistence import Persistence
from hydrojax.residuals.predictive.predictors import Conditions
from hydrojax.residuals.predictive.regression import Columns, Scaling, Series, log_linear_size
from hydrojax.residuals.predictive.shape import Shape

_LEAST_MEAN_MM_PER_DAY = 1e-3
_SMALL = 0.03
_STEPS_FOR_PERSISTENCE = 100_000


class Simulated(NamedTuple):
    """A basin's run on the `scale` of its errors: its `level` at each scored step, and what their size depends on."""

    scale: Scale
    level: Series
    columns: Columns

    @classmethod
    def of(cls, flow: Series, data: Catchment, window: Window) -> "Simulated":
        """From the `flow` since the start of the warm-up."""
        rows, least = slice(window.start, window.stop), _LEAST_MEAN_MM_PER_DAY * data.dt
        precip, day_of_year = data.precip[rows], data.time[rows].day_of_year.to_numpy()
        scale = Scale(np.maximum(flow.mean(), least), np.maximum(precip.mean(), least), np.ones(1))
        predictors = scale.predictors(Conditions(flow[None], precip, day_of_year, data.dt, window.skip))
        level = predictors.flow[window.skip :]
        of_basin = np.log([scale.mean_flow / scale.mean_precip, scale.mean_flow / data.dt, level.std() + _SMALL])
        columns = np.column_stack([predictors.of_spread(level, _SMALL), np.tile(of_basin, (len(level), 1))])
        return cls(scale, level, columns)


class RegionalBands(NamedTuple):
    """`coefficients` give the log of the error's size, and `lasting` is the share of its variance that never fades."""

    scaling: Scaling
    coefficients: np.ndarray
    shape: Shape
    persistence: Persistence
    lasting: np.ndarray

    @classmethod
    def fit(cls, basins: Iterable[tuple[Simulated, Series]], dt: float) -> "RegionalBands":
        """From the run and the observed flow of each of the `basins`, at steps of `dt` days."""
        parts = [(run.level, run.columns, run.scale.forward(flow) - run.level) for run, flow in basins]
        basin = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
        level, columns, residuals = map(np.concatenate, zip(*parts, strict=True))
        seen = ~np.isnan(residuals)
        scaling = Scaling.of(columns[seen])
        columns = scaling.standardised(columns)
        coefficients = log_linear_size(columns[seen], np.abs(residuals[seen]) + _SMALL / 20)
        errors = residuals / np.exp(columns @ coefficients)

        scores = ndtri((pd.Series(errors).rank() - 0.5) / seen.sum())
        of_basin, first = scores.groupby(basin).transform("mean"), slice(_STEPS_FOR_PERSISTENCE)
        persistence = Persistence.fit(columns[first], (scores - of_basin).to_numpy()[first], dt)
        lasting = np.asarray(of_basin[seen].var() / scores.var())
        return cls(scaling, coefficients, Shape.fit(level[seen], errors[seen]), persistence, lasting)

    def _flows(self, run: Simulated, columns: Columns, scores: Draws) -> Draws:
        return run.scale.inverse(run.level + np.exp(columns @ self.coefficients) * self.shape.errors(run.level, scores))

    def draw(self, run: Simulated, draws: int, generator: np.random.Generator) -> Draws:
        """So many series that a gauge might show."""
        columns = self.scaling.standardised(run.columns)
        lasting = np.sqrt(self.lasting) * generator.standard_normal((draws, 1))
        fading = np.sqrt(1 - self.lasting) * self.persistence.draw(columns, draws, generator)
        return self._flows(run, columns, lasting + fading)

    def quantiles(self, run: Simulated, levels: tuple[float, ...]) -> Float[np.ndarray, "level time"]:
        """Those of the draws at each step."""
        return self._flows(run, self.scaling.standardised(run.columns), ndtri(np.array(levels))[:, None])

    def coverage(self, run: Simulated, observed: Series) -> float:
        """The share of the `observed` flows that the 90 % band holds."""
        (low, high), seen = self.quantiles(run, (0.05, 0.95)), ~np.isnan(observed)
        return float(np.mean(((low <= observed) & (observed <= high))[seen])) if seen.any() else np.nan
