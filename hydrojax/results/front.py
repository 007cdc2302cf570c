"""The parameter sets among which one criterion can gain only at the cost of another."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.results.tables import bullets, show_number


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """What `pareto` returns; `write_report` makes a page of it.

    Attributes:
        table: a row for each parameter set, from the best to the worst by the first criterion. It has a column for
            each free parameter and each criterion, and `validation_NAME` for each criterion if a period was given.
        maximize: for each criterion by its label, whether more is better.
        fixed: the parameters that were not calibrated.
        converged: whether the front had stopped advancing.
        warnings: doubts about it, in plain words.
        model: the name of the model.
        period: the scored period, as text.
        evaluations: how many runs of the model it took.
        data: the whole record.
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
    _bounds: dict[str, tuple[float, float]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Front({self.model}: {len(self.table)} sets between {' and '.join(self.maximize)})"

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """Every parameter of every set, in the form that `simulate` and `Problem.evaluate` take."""
        fixed = {name: np.full(len(self.table), value) for name, value in self.fixed.items()}
        return {name: self.table[name].to_numpy() for name in self._bounds} | fixed

    def _gains(self) -> pd.DataFrame:
        """The criteria, with their signs turned where less is better."""
        return pd.DataFrame({label: self.table[label] * (1 if more else -1) for label, more in self.maximize.items()})

    @property
    def balanced(self) -> int:
        """The row of the compromise: that nearest to the best of every criterion, each scaled by its range."""
        gains = self._gains()
        shortfalls = (gains.max() - gains) / (gains.max() - gains.min())
        return int((shortfalls**2).sum(axis=1).idxmin())

    def highlights(self) -> pd.DataFrame:
        """The rows of `table` that are best by each criterion, and the `balanced` one, by name."""
        rows = {f"best {label}": row for label, row in self._gains().idxmax().items()} | {"balanced": self.balanced}
        return self.table.loc[list(rows.values())].set_axis(list(rows))

    def summary(self) -> str:
        """The `highlights` and the warnings, as text."""
        lines = [
            f"{self.model}: {len(self.table)} parameter sets on the front",
            f"{self.period}, {self.evaluations:,} model runs",
        ]
        return "\n".join([*lines, "", self.highlights().map(show_number).to_string(), *bullets(self.warnings)])
