"""The types of the arguments that several workflows share."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypedDict

from hydrojax.annotations import Json
from hydrojax.criteria.base import Criterion
from hydrojax.criteria.custom import ScoreFunction
from hydrojax.data.times import Duration, Months, Periods
from hydrojax.methods.base import Method
from hydrojax.models.base import Model

# A model, a criterion or a method as a settings file has it: its `name`, and its options beside that.
ComponentTable: TypeAlias = Mapping[str, Json]

ModelChoice: TypeAlias = Model | str | ComponentTable
CriterionChoice: TypeAlias = Criterion | ScoreFunction | str | ComponentTable
MethodChoice: TypeAlias = Method | str | ComponentTable

# One, a list, or a mapping from the user's own labels.
ModelChoices: TypeAlias = ModelChoice | Sequence[ModelChoice] | Mapping[str, ModelChoice]
CriterionChoices: TypeAlias = CriterionChoice | Sequence[CriterionChoice] | Mapping[str, CriterionChoice]


class ScoringOptions(TypedDict):
    """The arguments of `Problem` that say which steps are scored. `Problem` explains them."""

    period: Periods | None
    warmup: int | Duration
    score_step: Duration | None
    exclude: Periods | None
    months: Months | None
