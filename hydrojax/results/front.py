"""A Pareto front: the parameter sets among which one criterion can gain only at the cost of another."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float

from hydrojax.data.catchment import Catchment
from hydrojax.results.tables import bullets, show_number


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """The parameter sets of a model of which none is better than another by every criterion.

    `pareto` returns it, and `write_report` makes a page of it. It shows what a good fit by one criterion, such as that
    of the floods, costs by another, such as that of the low flows.

    Attributes:
        table: a row for each parameter set, from the best to the worst by the first criterion. It has a column for
            each free parameter and each criterion, and `validation_NAME` for each criterion if a period was given.
        maximize: for each criterion by its label, whether more is better.
        fixed: the values of the parameters that were not calibrated, by name.
        converged: whether the front had stopped advancing.
        warnings: doubts about the front, in plain words.
        model: the name of the model.
        period: the scored period, as text.
        evaluations: how many runs of the model the search took.
        data: the whole record, with the warm-up and any steps that were not scored.

    Example:
        >>> front = hj.pareto("gr4j", river, ["nse", "kge"])  # doctest: +SKIP
        >>> compromise = front.table.loc[front.balanced]  # doctest: +SKIP
        >>> flows = hj.simulate("gr4j", front.parameters, river)  # doctest: +SKIP
    """

    table: pd.DataFrame
    maximize: dict[str, bool]
    fixed: dict[str, float]
    converged: bool
    warnings: list[str]
    model: str
    period: str
    evaluations: int
    data: Catchment
    # The range within which each free parameter was searched.
    _bounds: dict[str, tuple[float, float]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Front({self.model}: {len(self.table)} sets between {' and '.join(self.maximize)})"

    @property
    def parameters(self) -> dict[str, Float[np.ndarray, " member"]]:
        """Every parameter by name, with a value for each row of `table`, as `simulate` and `Problem.evaluate` take."""
        free = {name: self.table[name].to_numpy() for name in self._bounds}
        fixed = {name: np.full(len(self.table), value) for name, value in self.fixed.items()}
        return free | fixed

    def _maximized_criteria(self) -> pd.DataFrame:
        """Take the criteria from the table, and negate those of which less is better."""
        signs = {label: 1 if is_maximized else -1 for label, is_maximized in self.maximize.items()}
        return pd.DataFrame({label: self.table[label] * sign for label, sign in signs.items()})

    @property
    def balanced(self) -> int:
        """The row of `table` that is the best compromise.

        It lies nearest to the ideal point at which every criterion has its best value, when each criterion is scaled by
        its range on the front.
        """
        criteria = self._maximized_criteria()
        shortfalls = (criteria.max() - criteria) / (criteria.max() - criteria.min())
        return int((shortfalls**2).sum(axis=1).idxmin())

    def highlights(self) -> pd.DataFrame:
        """Pick out the ends of the front and the compromise between them.

        Returns:
            The row of `table` that is best by each criterion, labelled "best NAME", and the one labelled "balanced".
        """
        rows = {f"best {label}": row for label, row in self._maximized_criteria().idxmax().items()}
        rows["balanced"] = self.balanced
        return self.table.loc[list(rows.values())].set_axis(list(rows))

    def summary(self) -> str:
        """Describe the front by its `highlights` and its warnings.

        Returns:
            Several lines of text, to be printed.
        """
        lines = [
            f"{self.model}: {len(self.table)} parameter sets on the front",
            f"{self.period}, {self.evaluations:,} model runs",
            "",
            self.highlights().map(show_number).to_string(),
            *bullets(self.warnings),
        ]
        return "\n".join(lines)
