"""The options of `read` that a forecast's state remembers, so that a daily job need not repeat them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.reading.catchments import read_ensemble, read_like, stated_units
from hydrojax.data.times import DAY, show_step
from hydrojax.errors import InputError

# These describe the river and the record, and hold for a file of any layout.
_OF_THE_RIVER = (
    "area_km2",
    "latitude",
    "pet",
    "step",
    "start",
    "timezone",
    "stamps",
    "scale",
    "offset",
    "fill",
    "basin",
)
_OF_CLOCKS = ("dayfirst", "timezone", "stamps", "step")


def _only(options: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _laid_over(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Tables such as the units are replaced variable by variable."""
    tables = {
        name: {**old[name], **new[name]} for name in old if all(isinstance(x.get(name), Mapping) for x in (old, new))
    }
    return {**old, **new, **tables}


@dataclass(frozen=True)
class Remembered:
    """The `options` of earlier runs, and the units that their files `stated` where the options gave one too."""

    options: dict[str, Any] = field(default_factory=dict)
    stated: dict[str, str] = field(default_factory=dict)

    def _read_with(
        self, old: Mapping[str, Any], files: Sequence[Path], given: Mapping[str, Any], record: Catchment | None
    ) -> tuple[Catchment, "Remembered"]:
        options, stated = _laid_over(old, given), dict(self.stated)
        used = dict(options)
        if "units" in options:
            now_stated = stated_units(files, options)
            stated = {name: x for name, x in stated.items() if name not in given.get("units", ())}
            stated |= _only(now_stated, list(given.get("units", ())))
            # A file that names a unit other than the one that the user once overruled is believed.
            used["units"] = {
                name: x for name, x in options["units"].items() if now_stated.get(name) in (None, stated.get(name))
            }
        for name in ("end", "first_date"):  # They hold for one file only.
            options.pop(name, None)
        return read_like(record, files, used), Remembered(options, stated)

    def read(
        self, files: Sequence[Path], given: Mapping[str, Any], record: Catchment | None
    ) -> tuple[Catchment, "Remembered"]:
        """The `files`, read with the `given` options laid over those remembered, and what to remember from now on.

        `record` is that of the state or of its calibration. It lends its area, latitude, PET formula and step.
        """
        old = dict(self.options)
        if record and record.area_km2 and (record.flow_unit or "mm").split("/")[0] != "mm":
            old.setdefault("area_km2", record.area_km2)
        if record and record.step != DAY:
            old.setdefault("step", show_step(record.step))
        try:
            return self._read_with(old, files, given, record)
        except InputError as error:
            if old == _only(old, _OF_THE_RIVER):
                raise
            try:  # Today's file may have another layout, but a flow that was given a unit must not lose it.
                return self._read_with(_only(old, (*_OF_THE_RIVER, "units")), files, given, record)
            except InputError:
                raise InputError(f"{error} (The state remembers these options of reading: {old}.)") from None

    def read_ensemble(self, file: Path, variable: str) -> pd.DataFrame:
        """Its dates are read as those of the record, unless they cannot be."""
        try:
            return read_ensemble(file, variable, **_only(self.options, (*_OF_CLOCKS, "date_format")))
        except InputError:
            return read_ensemble(file, variable, **_only(self.options, _OF_CLOCKS))
