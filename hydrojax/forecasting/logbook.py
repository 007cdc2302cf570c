"""What a forecast's updates did: the forecasts that each issued, and the values that each revised."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.forecasting.record import no_changes

# Of a longer outlook, such as that of a record with no flow yet, only the last so many steps are logged.
_MOST_STEPS_LOGGED = 400


def _numbered(changes: pd.DataFrame, update: int) -> pd.DataFrame:
    return changes.assign(update=update)[["update", *changes.columns]]


@dataclass(frozen=True)
class Logbook:
    """The log up to the update numbered `updates`. That one's own outlook joins `issued` only at the next."""

    updates: int = 0
    issued: xr.Dataset | None = None
    revisions: pd.DataFrame = field(default_factory=lambda: _numbered(no_changes(), 0))

    def _issued_and(self, outlook: xr.Dataset) -> xr.Dataset:
        outlook = outlook.isel(time=slice(-_MOST_STEPS_LOGGED, None))
        entries = xr.Dataset(
            {"flow": (("entry", "quantile"), outlook["flow"].values, outlook["flow"].attrs)},
            {
                "quantile": outlook["quantile"].values,
                "update": ("entry", np.full(outlook.sizes["time"], self.updates)),
                "time": ("entry", outlook["time"].values.astype("datetime64[s]")),
                "lead": ("entry", outlook["lead"].values.astype(int)),
            },
        )
        return entries if self.issued is None else xr.concat([self.issued, entries], "entry")

    def turned(self, outlook: xr.Dataset, changes: pd.DataFrame) -> "Logbook":
        """The log once the next update has made these `changes`, and so replaced the present `outlook`."""
        update, revisions = self.updates + 1, self.revisions
        if len(changes):
            added = _numbered(changes, update)
            revisions = pd.concat([revisions, added], ignore_index=True) if len(revisions) else added
        return Logbook(update, self._issued_and(outlook) if outlook.sizes["time"] else self.issued, revisions)

    def issued_with(self, outlook: xr.Dataset, history: xr.Dataset) -> xr.Dataset:
        """All that was issued, the present `outlook` included, beside the flows that `history` has observed."""
        issued = self._issued_and(outlook)
        return issued.assign(observed=("entry", history["observed"].to_series().reindex(issued["time"].values).values))

    @property
    def latest_changes(self) -> pd.DataFrame:
        """The revisions of the last update."""
        return self.revisions[self.revisions["update"] == self.updates].drop(columns="update")
