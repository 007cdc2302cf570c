"""From the flows of one or several models to the flows that a gauge may show.

On a square-root scale, which is called the scale of the errors::

    flow = centre + spread × error

The centre is the weighted mean of the models with a correction, and the spread is log-linear in its predictors. The
errors have the shape and the persistence that the residuals had. Their lowest ranks are dry steps, as often as the
river had them. A value on the scale of the errors is called a level. docs/skill.md gives the reasons.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from hydrojax.annotations import Json
from hydrojax.data.times import DAYS_PER_YEAR
from hydrojax.residuals.predictive import regression
from hydrojax.residuals.predictive.dryness import Dryness
from hydrojax.residuals.predictive.encoding import as_plain, from_plain
from hydrojax.residuals.predictive.persistence import Persistence
from hydrojax.residuals.predictive.predictors import Conditions, ErrorPredictors
from hydrojax.residuals.predictive.regression import Columns, PerColumn, Scaling, Series
from hydrojax.residuals.predictive.shape import SCORES, Shape

Draws: TypeAlias = Float[np.ndarray, "draw time"]
# A single number, which is held as an array like everything else that a file stores.
_Number: TypeAlias = Float[np.ndarray, ""]

# This share of the mean flow is added under the root, so that the last trickle before a dry spell counts for little.
_OFFSET = 0.01

# The correction has its own coefficients at these quantiles of the flow: low, middle and high.
_CORRECTION_QUANTILES = (0.0, 0.6, 1.0)
# The candidates for the penalty of the correction. Each is divided by the years of record.
_PENALTIES = (1.0, 3.0, 10.0, 30.0, 1000.0)
# The mean error of a class is the best known of all coefficients, so it gets only this share of the penalty.
_RELATIVE_PENALTY_OF_MEANS = 0.2
# Cross-validation leaves out a year at a time. A record of fewer years than this is cut into this many blocks.
_FEWEST_BLOCKS = 6

# A size is next to nothing if it is this share of the standard deviation of the observed levels.
_SMALL_SHARE = 0.05
# The spread is capped at this quantile of its values in calibration.
_LARGEST_SPREAD_QUANTILE = 0.999
# In a flood beyond those of calibration the spread grows up to this share of the centre: about 20 % of the flow.
_LARGEST_RELATIVE_SPREAD = 0.1

# After one year of record, the error of the fitted centre is taken to have this variance, in squared spreads.
_CENTRE_VARIANCE = 1.0


class Scale(NamedTuple):
    """The scale on which errors are modelled, and the weights with which the models are averaged on it.

    Attributes:
        mean_flow: the mean flow of calibration, in mm per step.
        mean_precip: the mean precipitation of calibration, in mm per step.
        weights: the weight of each model. They sum to 1.
    """

    mean_flow: _Number
    mean_precip: _Number
    weights: Float[np.ndarray, " model"]

    def forward(self, flow: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        """The level of a `flow` in mm per step: √(flow/mean flow + offset) − √offset. Zero flow has the level 0."""
        return np.sqrt(np.maximum(flow, 0.0) / self.mean_flow + _OFFSET) - np.sqrt(_OFFSET)

    def inverse(self, level: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        """The flow in mm per step that has this `level`. A level at or below zero is a dry river."""
        level = np.maximum(level, 0.0)
        return self.mean_flow * level * (level + 2 * np.sqrt(_OFFSET))

    def predictors(self, conditions: Conditions) -> ErrorPredictors:
        """The simulations and the weather of `conditions`, brought to this scale."""
        models = self.forward(conditions.flows)
        rain = np.sqrt(conditions.precip / self.mean_precip)
        return ErrorPredictors(models, self.weights @ models, rain, conditions)


class MeanCorrection(NamedTuple):
    """What is added to the mean of the models: a regression whose coefficients change with the class of flow.

    Attributes:
        scaling: the range that each predictor had in calibration.
        centres: the level at the centre of each class of flow.
        coefficients: the coefficient of each of the `columns`.
    """

    scaling: Scaling
    centres: Float[np.ndarray, " class"]
    coefficients: PerColumn

    def columns(self, predictors: ErrorPredictors) -> Columns:
        """The columns of the regression: each step's membership of each class, then each predictor times those."""
        classes = regression.memberships(predictors.scored_flow, self.centres)
        terms = np.column_stack([np.ones(len(classes)), self.scaling.held(predictors.of_mean())])
        return (terms[:, :, None] * classes[:, None, :]).reshape(len(classes), -1)

    @classmethod
    def fit(cls, predictors: ErrorPredictors, observed: Series, years: float) -> tuple["MeanCorrection", Series]:
        """Learn the correction.

        Args:
            predictors: the simulations and the weather of calibration.
            observed: the observed level of each scored step, with NaN in the gaps.
            years: the length of the record without its gaps.

        Returns:
            The correction, and the centre of each step as it is predicted without the year that the step lies in. So
            the residuals from that centre are as large as those of new years will be.
        """
        seen = ~np.isnan(observed)
        flow = predictors.scored_flow
        centres = regression.class_centres(flow[seen], _CORRECTION_QUANTILES)
        unfitted = cls(Scaling.of(predictors.of_mean()[seen]), centres, coefficients=np.empty(0))
        columns = unfitted.columns(predictors)

        relative_penalty = np.ones(columns.shape[1])
        relative_penalty[: len(centres)] = _RELATIVE_PENALTY_OF_MEANS
        penalties = [relative_penalty * penalty / years for penalty in _PENALTIES]
        blocks = max(round(years), _FEWEST_BLOCKS)
        coefficients, held_out = regression.cross_validated_ridge(
            columns[seen], (observed - flow)[seen], blocks, penalties
        )

        added = columns @ coefficients
        added[seen] = held_out
        return unfitted._replace(coefficients=coefficients), np.maximum(flow + added, 0.0)

    def centre(self, predictors: ErrorPredictors) -> Series:
        """The corrected level of each scored step, which is never negative."""
        return np.maximum(predictors.scored_flow + self.columns(predictors) @ self.coefficients, 0.0)


class Spread(NamedTuple):
    """The expected absolute error, on the scale of the errors.

    Attributes:
        scaling: the range, the mean and the standard deviation that each predictor had in calibration.
        coefficients: those of the log of the spread, for a constant and each standardised predictor.
        small: a size that is next to nothing on this river.
        largest: the largest spread that calibration supports.
        highest: the highest centre of calibration. Above it, the spread grows in proportion to the centre.
    """

    scaling: Scaling
    coefficients: PerColumn
    small: _Number
    largest: _Number
    highest: _Number

    @classmethod
    def fit(cls, predictors: ErrorPredictors, centre: Series, residuals: Series) -> "Spread":
        """Learn from the `residuals`, which are the observed level less the `centre`, with NaN in the gaps."""
        seen = ~np.isnan(residuals)
        small = _SMALL_SHARE * np.nanstd(centre + residuals)
        columns = predictors.of_spread(centre, small)[seen]
        scaling = Scaling.of(columns)
        standardised = scaling.standardised(columns)
        positive_sizes = np.abs(residuals[seen]) + small / 20
        coefficients = regression.log_linear_size(standardised, positive_sizes)
        largest = np.quantile(np.exp(standardised @ coefficients), _LARGEST_SPREAD_QUANTILE)
        highest = np.maximum(centre[seen].max(), small)
        return cls(scaling, coefficients, small, largest, highest)

    def at(self, predictors: ErrorPredictors, centre: Series) -> tuple[Series, Columns]:
        """The spread of each scored step, and the standardised predictors that gave it."""
        columns = self.scaling.standardised(predictors.of_spread(centre, float(self.small)))
        spread = np.minimum(np.exp(columns @ self.coefficients), self.largest)
        in_proportion = np.minimum(spread * centre / self.highest, _LARGEST_RELATIVE_SPREAD * centre)
        return np.maximum(spread, in_proportion), columns


def _level_for_shape(centre: Series, spread: Series) -> Series:
    """The level by which steps are sorted into classes of shape.

    It includes the spread, so that an outlier on a calm day is not taken for an error that a storm may have.
    """
    return centre + 3 * spread


class PredictiveErrors(NamedTuple):
    """The whole model of the errors. Build one with `PredictiveErrors.fit`.

    Attributes:
        scale: the scale of the errors, and the weights of the models.
        correction: gives the centre.
        spread: gives the expected size of the error.
        dryness: gives the chance of a dry step.
        shape: the distribution of the error over its spread, while the river flows.
        persistence: the correlation of the errors in time.
        years: the length of the observed record that it was fitted to.
        lowest: the level of the lowest flow above zero in that record.
    """

    scale: Scale
    correction: MeanCorrection
    spread: Spread
    dryness: Dryness
    shape: Shape
    persistence: Persistence
    years: _Number
    lowest: _Number

    @classmethod
    def fit(cls, conditions: Conditions, flow: Series) -> "PredictiveErrors":
        """Learn from the observed `flow` of the scored steps, in mm per step, which has NaN in its gaps."""
        seen = ~np.isnan(flow)
        flowing = flow > 0
        years = seen.sum() * conditions.dt / DAYS_PER_YEAR

        mean_precip = np.maximum(conditions.precip[conditions.warmup :].mean(), 1e-9)
        scale = Scale(flow[seen].mean(), mean_precip, weights=np.empty(0))
        observed = scale.forward(flow)
        simulated = scale.forward(conditions.flows[:, conditions.warmup :])
        scale = scale._replace(weights=regression.model_weights(simulated[:, seen], observed[seen], years))

        predictors = scale.predictors(conditions)
        correction, centre = MeanCorrection.fit(predictors, observed, years)
        residuals = observed - centre
        spread = Spread.fit(predictors, centre, residuals)
        size, columns = spread.at(predictors, centre)

        errors = residuals / size
        dryness = Dryness.fit(centre[seen], ~flowing[seen])
        shape = Shape.fit(_level_for_shape(centre, size)[flowing], errors[flowing])
        persistence = Persistence.fit(columns, np.where(flowing, errors, np.nan), conditions.dt)
        return cls(scale, correction, spread, dryness, shape, persistence, years, lowest=observed[flowing].min())

    def _flows(self, centre: Series, size: Series, scores: Draws, departures: Draws | float) -> Draws:
        """Turn normal scores into flows in mm per step.

        Args:
            centre: the corrected level of each step.
            size: the spread of each step.
            scores: standard normal values, which give the ranks of the errors.
            departures: what is added to the level besides the error.
        """
        dry_chance = self.dryness.chance(centre)
        flowing = np.ones(1, bool)
        if dry_chance.any():  # The lowest ranks are dry, and the others are stretched over the errors of a wet river.
            rank_when_flowing = (ndtr(scores) - dry_chance) / np.maximum(1 - dry_chance, 1e-12)
            flowing = rank_when_flowing > 0
            scores = ndtri(rank_when_flowing.clip(0, 1))
        level = centre + size * self.shape.errors(_level_for_shape(centre, size), scores) + departures
        # Only `dry_chance`, or a centre of zero, may stop the river.
        level = np.maximum(level, np.minimum(self.lowest, centre) / 2)
        return flowing * self.scale.inverse(level)

    def expected(self, conditions: Conditions) -> Series:
        """The mean flow of each scored step over the distribution of its error, in mm per step."""
        predictors = self.scale.predictors(conditions)
        centre = self.correction.centre(predictors)
        size, _ = self.spread.at(predictors, centre)
        # Each tabulated score stands for all that lie nearer to it than to its neighbours.
        midpoints = (SCORES[1:] + SCORES[:-1]) / 2
        probabilities = np.diff(ndtr(midpoints), prepend=0.0, append=1.0)
        return probabilities @ self._flows(centre, size, SCORES[:, None], 0.0)

    def draw(self, conditions: Conditions, members: Draws, generator: np.random.Generator) -> Draws:
        """Draw a possible series of observed flow for each of the `members`, in mm per step.

        Args:
            conditions: the weather, and each model's mean flow over its posterior.
            members: for each draw of the parameters, the weighted mean flow of the models at the scored steps.
            generator: the source of the random numbers.
        """
        predictors = self.scale.predictors(conditions)
        centre = self.correction.centre(predictors)
        size, columns = self.spread.at(predictors, centre)
        mean_of_members = self.scale.weights @ conditions.flows[:, conditions.warmup :]
        from_parameters = self.scale.forward(members) - self.scale.forward(mean_of_members)
        # The fitted centre has an error of its own, which lasts through a whole series.
        from_centre = size * generator.normal(0, np.sqrt(_CENTRE_VARIANCE / self.years), (len(members), 1))
        scores = self.persistence.draw(columns, len(members), generator)
        return self._flows(centre, size, scores, from_parameters + from_centre)

    def __plain__(self) -> dict[str, Json]:
        """The form in which a file stores the model, which `registry.to_plain` asks for."""
        return as_plain(self)

    @classmethod
    def from_plain(cls, plain: Mapping[str, Json]) -> "PredictiveErrors":
        """Rebuild the model from what `registry.to_plain` made of it."""
        return from_plain(cls, plain)
