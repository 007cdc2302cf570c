"""The errors to expect on an ungauged river, learnt from basins that the network had not seen.

As for a gauged river, they are modelled on a square-root scale, with a size, a shape and a persistence. Here the
scale is relative to the basin's simulated mean flow, and a part of the error lasts for as long as the record.

The fields of `RegionalBands` are keys of a region's file, and its coefficients refer to the columns of `ScaledRun` by
position. A change of either needs a new version of that format.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from hydrojax.data.catchment import Catchment
from hydrojax.data.window import Window
from hydrojax.residuals.predictive.errors import Scale
from hydrojax.residuals.predictive.persistence import Persistence
from hydrojax.residuals.predictive.predictors import Conditions
from hydrojax.residuals.predictive.regression import Scaling, log_linear_size
from hydrojax.residuals.predictive.shape import Shape

# The scale divides by the mean flow and the mean precipitation, so neither is taken to be less than this.
_LEAST_MEAN_MM_PER_DAY = 1e-3
# A size that is next to nothing on the scale of the errors. It keeps logarithms finite.
_NEGLIGIBLE = 0.03
_STEPS_FOR_PERSISTENCE = 100_000


class ScaledRun(NamedTuple):
    """A basin's simulated flow on the scale of its errors, over the scored steps.

    Attributes:
        scale: the transform between flows and that scale.
        level: the transformed flow.
        columns: what the size of the error depends on. Those of a gauged river are followed by three that describe the
            basin: the logarithms of its runoff ratio, of its mean flow in mm a day, and of the variation of `level`.
    """

    scale: Scale
    level: Float[np.ndarray, " time"]
    columns: Float[np.ndarray, "time column"]

    @classmethod
    def of(cls, flow: Float[np.ndarray, " time"], data: Catchment, window: Window) -> "ScaledRun":
        """Transform a `flow` in mm per step that runs from the start of the window's warm-up."""
        rows = slice(window.start, window.stop)
        precip = data.precip[rows]
        day_of_year = data.time[rows].day_of_year.to_numpy()
        least_mean = _LEAST_MEAN_MM_PER_DAY * data.dt
        scale = Scale(
            mean_flow=np.maximum(flow.mean(), least_mean),
            mean_precip=np.maximum(precip.mean(), least_mean),
            weights=np.ones(1),
        )
        predictors = scale.predictors(Conditions(flow[None], precip, day_of_year, data.dt, window.skip))
        level = predictors.flow[window.skip :]
        runoff_ratio = scale.mean_flow / scale.mean_precip
        basin_columns = np.log([runoff_ratio, scale.mean_flow / data.dt, level.std() + _NEGLIGIBLE])
        columns = np.column_stack([predictors.of_spread(level, _NEGLIGIBLE), np.tile(basin_columns, (len(level), 1))])
        return cls(scale, level, columns)


class GaugedRun(NamedTuple):
    """A basin's `run` beside the `observed` flow of the same steps, which is in mm per step and NaN in its gaps."""

    run: ScaledRun
    observed: Float[np.ndarray, " time"]


class RegionalBands(NamedTuple):
    """The model of the errors, which all basins share.

    An error is its size times a standardised error. The rank of that is given by a standard normal score, which is the
    sum of a part that is constant in a basin and a part that fades.

    Attributes:
        scaling: standardises the columns of a `ScaledRun`.
        coefficients: those of the standardised columns in the logarithm of the error's size.
        shape: the distribution of the standardised errors.
        persistence: how the fading part is correlated in time.
        lasting: the share of the scores' variance that never fades.
    """

    scaling: Scaling
    coefficients: Float[np.ndarray, " column"]
    shape: Shape
    persistence: Persistence
    lasting: Float[np.ndarray, ""]

    @classmethod
    def fit(cls, gauged_runs: Iterable[GaugedRun], dt: float) -> "RegionalBands":
        """Learn from the residuals of many basins, at steps of `dt` days. Their steps are put one after another."""
        basins = list(gauged_runs)
        basin_of_step = np.repeat(np.arange(len(basins)), [len(basin.observed) for basin in basins])
        level = np.concatenate([basin.run.level for basin in basins])
        residuals = np.concatenate([basin.run.scale.forward(basin.observed) for basin in basins]) - level
        is_observed = ~np.isnan(residuals)

        columns = np.concatenate([basin.run.columns for basin in basins])
        scaling = Scaling.of(columns[is_observed])
        columns = scaling.standardised(columns)
        coefficients = log_linear_size(columns[is_observed], np.abs(residuals[is_observed]) + _NEGLIGIBLE / 20)
        errors = residuals / np.exp(columns @ coefficients)

        scores = ndtri((pd.Series(errors).rank() - 0.5) / is_observed.sum())
        lasting_scores = scores.groupby(basin_of_step).transform("mean")
        fading_scores = (scores - lasting_scores).to_numpy()
        persistence = Persistence.fit(columns[:_STEPS_FOR_PERSISTENCE], fading_scores[:_STEPS_FOR_PERSISTENCE], dt)
        lasting = np.asarray(lasting_scores[is_observed].var() / scores.var())
        return cls(scaling, coefficients, Shape.fit(level[is_observed], errors[is_observed]), persistence, lasting)

    def _flows(
        self, run: ScaledRun, standardised: Float[np.ndarray, "time column"], scores: Float[np.ndarray, "draw #time"]
    ) -> Float[np.ndarray, "draw time"]:
        """Compute the flows whose errors have these normal `scores`. `standardised` holds the run's columns."""
        size = np.exp(standardised @ self.coefficients)
        return run.scale.inverse(run.level + size * self.shape.errors(run.level, scores))

    def draw(self, run: ScaledRun, draws: int, rng: np.random.Generator) -> Float[np.ndarray, "draw time"]:
        """Draw so many series that a gauge might show, in mm per step."""
        standardised = self.scaling.standardised(run.columns)
        lasting_scores = np.sqrt(self.lasting) * rng.standard_normal((draws, 1))
        fading_scores = np.sqrt(1 - self.lasting) * self.persistence.draw(standardised, draws, rng)
        return self._flows(run, standardised, lasting_scores + fading_scores)

    def quantiles(self, run: ScaledRun, probabilities: tuple[float, ...]) -> Float[np.ndarray, "probability time"]:
        """Compute the quantiles that the draws have at each step, without drawing any."""
        scores = ndtri(np.array(probabilities))[:, None]
        return self._flows(run, self.scaling.standardised(run.columns), scores)

    def coverage(self, run: ScaledRun, observed: Float[np.ndarray, " time"]) -> float:
        """Find the share of the `observed` flows that the 90 % band holds. It is NaN if there are none."""
        low, high = self.quantiles(run, (0.05, 0.95))
        is_held = (low <= observed) & (observed <= high)
        is_observed = ~np.isnan(observed)
        return float(np.mean(is_held[is_observed])) if is_observed.any() else np.nan
