"""From the flows of one or several models to the flows that a gauge may show.

On a square-root scale, flow = centre + spread × error. The centre is the weighted mean of the models with a
correction, the spread is log-linear in its predictors, and the errors have the shape and the persistence that the
residuals had. The lowest ranks of the error are dry steps, as often as the river had them. docs/skill.md
gives the reasons.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from hydrojax.residuals.predictive import regression
from hydrojax.residuals.predictive.dryness import Dryness
from hydrojax.residuals.predictive.encoding import as_plain, from_plain
from hydrojax.residuals.predictive.persistence import Persistence
from hydrojax.residuals.predictive.predictors import Conditions, ErrorPredictors
from hydrojax.residuals.predictive.regression import Columns, Scaling, Series
from hydrojax.residuals.predictive.shape import SCORES, Shape

Draws = Float[np.ndarray, "draw time"]

# This share of the mean flow is added under the root, so that the last trickle before a dry spell counts for little.
_OFFSET = 0.01
# The correction has its own coefficients at low, middle and high flow.
_CORRECTION_LEVELS = (0.0, 0.6, 1.0)
# The candidates for the penalty of the correction. Each is divided by the years of record.
_PENALTIES = (1.0, 3.0, 10.0, 30.0, 1000.0)
_FEWEST_BLOCKS = 6
# In a flood beyond those of calibration the spread grows up to this share of the centre: about 20 % of the flow.
_LARGEST_RELATIVE_SPREAD = 0.1
# After one year of record, the error of the fitted centre is taken to have this variance, in squared spreads.
_CENTRE_VARIANCE = 1.0


class Scale(NamedTuple):
    """The scale on which errors are modelled, from the means of calibration, and the weight of each model."""

    mean_flow: np.ndarray
    mean_precip: np.ndarray
    weights: np.ndarray

    def forward(self, flow: np.ndarray) -> np.ndarray:
        """Zero flow stays zero."""
        return np.sqrt(np.maximum(flow, 0.0) / self.mean_flow + _OFFSET) - np.sqrt(_OFFSET)

    def inverse(self, level: np.ndarray) -> np.ndarray:
        """A level at or below zero is a dry river."""
        level = np.maximum(level, 0.0)
        return self.mean_flow * level * (level + 2 * np.sqrt(_OFFSET))

    def predictors(self, conditions: Conditions) -> ErrorPredictors:
        models = self.forward(conditions.flows)
        return ErrorPredictors(models, self.weights @ models, np.sqrt(conditions.precip / self.mean_precip), conditions)


class MeanCorrection(NamedTuple):
    """What is added to the mean of the models: a regression whose coefficients change with the class of flow."""

    scaling: Scaling
    centres: np.ndarray
    coefficients: np.ndarray

    def columns(self, predictors: ErrorPredictors) -> Columns:
        """The classes, then each predictor times each class."""
        classes = regression.memberships(predictors.flow[predictors.conditions.warmup :], self.centres)
        terms = np.column_stack([np.ones(len(classes)), self.scaling.held(predictors.of_mean())])
        return (terms[:, :, None] * classes[:, None, :]).reshape(len(classes), -1)

    @classmethod
    def fit(cls, predictors: ErrorPredictors, observed: Series, years: float) -> tuple["MeanCorrection", Series]:
        """The correction, and the centre of each step as it is predicted without the year that the step lies in."""
        seen, flow = ~np.isnan(observed), predictors.flow[predictors.conditions.warmup :]
        centres = regression.class_centres(flow[seen], _CORRECTION_LEVELS)
        correction = cls(Scaling.of(predictors.of_mean()[seen]), centres, np.empty(0))
        columns = correction.columns(predictors)
        relative = np.ones(columns.shape[1])
        relative[: len(centres)] = 0.2  # The mean error of a class is the best known of all.
        penalties = [relative * penalty / years for penalty in _PENALTIES]
        blocks = max(round(years), _FEWEST_BLOCKS)
        coefficients, held_out = regression.cross_validated_ridge(
            columns[seen], (observed - flow)[seen], blocks, penalties
        )
        added = columns @ coefficients
        added[seen] = held_out
        return correction._replace(coefficients=coefficients), np.maximum(flow + added, 0.0)

    def centre(self, predictors: ErrorPredictors) -> Series:
        flow = predictors.flow[predictors.conditions.warmup :]
        return np.maximum(flow + self.columns(predictors) @ self.coefficients, 0.0)


class Spread(NamedTuple):
    """The expected size of the error.

    Attributes:
        small: a size that is next to nothing on this river.
        largest: the largest spread that calibration supports.
        highest: the highest centre of calibration. Above it, the spread grows in proportion to the centre.
    """

    scaling: Scaling
    coefficients: np.ndarray
    small: np.ndarray
    largest: np.ndarray
    highest: np.ndarray

    @classmethod
    def fit(cls, predictors: ErrorPredictors, centre: Series, residuals: Series) -> "Spread":
        seen = ~np.isnan(residuals)
        small = 0.05 * np.nanstd(centre + residuals)
        columns = predictors.of_spread(centre, small)[seen]
        scaling = Scaling.of(columns)
        standardised = scaling.standardised(columns)
        coefficients = regression.log_linear_size(standardised, np.abs(residuals[seen]) + small / 20)
        largest = np.quantile(np.exp(standardised @ coefficients), 0.999)
        return cls(scaling, coefficients, small, largest, np.maximum(centre[seen].max(), small))

    def at(self, predictors: ErrorPredictors, centre: Series) -> tuple[Series, Columns]:
        """The spread of each step, and the standardised predictors that gave it."""
        columns = self.scaling.standardised(predictors.of_spread(centre, float(self.small)))
        spread = np.minimum(np.exp(columns @ self.coefficients), self.largest)
        in_proportion = np.minimum(spread * centre / self.highest, _LARGEST_RELATIVE_SPREAD * centre)
        return np.maximum(spread, in_proportion), columns


def _class_level(centre: Series, spread: Series) -> Series:
    """What sorts steps into classes of shape. With the spread in it, a calm day's outlier is not lent to a storm."""
    return centre + 3 * spread


class PredictiveErrors(NamedTuple):
    """The whole model of the errors.

    Attributes:
        years: the length of the observed record that it was fitted to.
        lowest: the lowest flow above zero in that record, on the scale of the errors.
    """

    scale: Scale
    correction: MeanCorrection
    spread: Spread
    dryness: Dryness
    shape: Shape
    persistence: Persistence
    years: np.ndarray
    lowest: np.ndarray

    @classmethod
    def fit(cls, conditions: Conditions, flow: Series) -> "PredictiveErrors":
        """Learn from the observed `flow` of the scored steps, which has NaN in its gaps."""
        seen, warmup = ~np.isnan(flow), conditions.warmup
        years = seen.sum() * conditions.dt / 365.25
        scale = Scale(flow[seen].mean(), np.maximum(conditions.precip[warmup:].mean(), 1e-9), np.empty(0))
        observed = scale.forward(flow)
        simulated = scale.forward(conditions.flows[:, warmup:])
        scale = scale._replace(weights=regression.model_weights(simulated[:, seen], observed[seen], years))
        predictors = scale.predictors(conditions)
        correction, centre = MeanCorrection.fit(predictors, observed, years)
        spread = Spread.fit(predictors, centre, observed - centre)
        size, columns = spread.at(predictors, centre)
        errors, wet = (observed - centre) / size, flow > 0
        dryness = Dryness.fit(centre[seen], ~wet[seen])
        shape = Shape.fit(_class_level(centre, size)[wet], errors[wet])
        persistence = Persistence.fit(columns, np.where(wet, errors, np.nan), conditions.dt)
        return cls(scale, correction, spread, dryness, shape, persistence, years, observed[wet].min())

    def _flows(self, centre: Series, size: Series, scores: Draws, departures: Draws | float) -> Draws:
        """The flows whose errors have the ranks of the standard normal `scores`, moved by `departures`."""
        dry_chance, flowing = self.dryness.chance(centre), np.ones(1, bool)
        if dry_chance.any():
            rank_when_flowing = (ndtr(scores) - dry_chance) / np.maximum(1 - dry_chance, 1e-12)
            flowing, scores = rank_when_flowing > 0, ndtri(rank_when_flowing.clip(0, 1))
        level = centre + size * self.shape.errors(_class_level(centre, size), scores) + departures
        # Only `dry_chance`, or a centre of zero, may stop the river.
        level = np.maximum(level, np.minimum(self.lowest, centre) / 2)
        return flowing * self.scale.inverse(level)

    def expected(self, conditions: Conditions) -> Series:
        """The mean flow of each scored step over the distribution of its error."""
        predictors = self.scale.predictors(conditions)
        centre = self.correction.centre(predictors)
        size, _ = self.spread.at(predictors, centre)
        chances = np.diff(ndtr((SCORES[1:] + SCORES[:-1]) / 2), prepend=0.0, append=1.0)
        return chances @ self._flows(centre, size, SCORES[:, None], 0.0)

    def draw(self, conditions: Conditions, members: Draws, generator: np.random.Generator) -> Draws:
        """A possible series of observed flow for each of the `members`.

        Args:
            conditions: with each model's mean flow over its posterior.
            members: for each draw of the parameters, the weighted mean of the models over the scored steps.
            generator: of the random numbers.
        """
        predictors = self.scale.predictors(conditions)
        centre = self.correction.centre(predictors)
        size, columns = self.spread.at(predictors, centre)
        mean_of_members = self.scale.weights @ conditions.flows[:, conditions.warmup :]
        of_parameters = self.scale.forward(members) - self.scale.forward(mean_of_members)
        of_centre = size * generator.normal(0, np.sqrt(_CENTRE_VARIANCE / self.years), (len(members), 1))
        scores = self.persistence.draw(columns, len(members), generator)
        return self._flows(centre, size, scores, of_parameters + of_centre)

    def __plain__(self) -> dict[str, object]:
        return as_plain(self)

    @classmethod
    def from_plain(cls, plain: Mapping[str, object]) -> "PredictiveErrors":
        """The inverse of `registry.to_plain`."""
        return from_plain(cls, plain)
