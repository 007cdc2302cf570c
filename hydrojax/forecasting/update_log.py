"""What a forecast's updates did: the forecasts that each issued, and the values that each revised."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from hydrojax.forecasting.record import no_changes

# Of a longer outlook, such as that of a record with no flow yet, only the last so many steps are logged.
_MAX_STEPS_LOGGED = 400


def _with_update_number(changes: pd.DataFrame, update: int) -> pd.DataFrame:
    return changes.assign(update=update)[["update", *changes.columns]]


@dataclass(frozen=True)
class UpdateLog:
    """The log of a forecast's updates.

    Attributes:
        updates: how many there have been, which is also the number of the latest. The start counts as the first.
        issued: the outlooks of all updates before the latest, or None if they had none. The latest outlook joins them
            only when it is replaced.
        revisions: each value that an update has changed, with the number of that update.
    """

    updates: int = 0
    issued: xr.Dataset | None = None
    revisions: pd.DataFrame = field(default_factory=lambda: _with_update_number(no_changes(), 0))

    def _issued_including(self, outlook: xr.Dataset) -> xr.Dataset:
        """`issued`, followed by the latest update's `outlook`."""
        outlook = outlook.isel(time=slice(-_MAX_STEPS_LOGGED, None))
        entries = xr.Dataset(
            {"flow": (("entry", "quantile"), outlook["flow"].values, outlook["flow"].attrs)},
            coords={
                "quantile": outlook["quantile"].values,
                "update": ("entry", np.full(outlook.sizes["time"], self.updates)),
                "time": ("entry", outlook["time"].values.astype("datetime64[s]")),
                "lead": ("entry", outlook["lead"].values.astype(int)),
            },
        )
        return entries if self.issued is None else xr.concat([self.issued, entries], "entry")

    def after_update(self, old_outlook: xr.Dataset, changes: pd.DataFrame) -> "UpdateLog":
        """The log after one more update, which has made these `changes` and has replaced `old_outlook`."""
        update = self.updates + 1
        revisions = self.revisions
        if len(changes):
            added = _with_update_number(changes, update)
            revisions = pd.concat([revisions, added], ignore_index=True) if len(revisions) else added
        issued = self._issued_including(old_outlook) if old_outlook.sizes["time"] else self.issued
        return UpdateLog(update, issued, revisions)

    def issued_and_observed(self, outlook: xr.Dataset, history: xr.Dataset) -> xr.Dataset:
        """All that was issued, the latest `outlook` included, beside the flows that `history` has observed."""
        issued = self._issued_including(outlook)
        observed = history["observed"].to_series().reindex(issued["time"].values)
        return issued.assign(observed=("entry", observed.values))

    @property
    def latest_changes(self) -> pd.DataFrame:
        """The revisions of the latest update, without the column of its number."""
        return self.revisions[self.revisions["update"] == self.updates].drop(columns="update")
