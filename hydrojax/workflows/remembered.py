"""The options of `read` that a forecast's state remembers, so that a daily job need not repeat them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from hydrojax.data.catchment import Catchment
from hydrojax.data.reading.catchments import read_ensemble, read_like, stated_by
from hydrojax.data.reading.sheet import NotInSource
from hydrojax.data.times import DAY, show_step
from hydrojax.errors import InputError, warn

# A file that cannot be read with these is read without them, since what they leave open is then refused.
_OF_SPELLING = ("dayfirst", "date_format", "decimal", "separator", "encoding", "sheet", "entry")
# These overrule a file's unit.
_CONVERSIONS = ("units", "scale", "offset")
_OF_CLOCKS = ("dayfirst", "timezone", "stamps", "step")


def _only(options: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _laid_over(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Tables such as the units are replaced variable by variable."""
    tables = {
        name: {**old[name], **new[name]} for name in old if all(isinstance(x.get(name), Mapping) for x in (old, new))
    }
    return {**old, **new, **tables}


def _without(options: Mapping[str, Any], name: str, key: str | None) -> dict[str, Any]:
    """Without that option, or that entry of it."""
    kept = {other: value for other, value in options.items() if other != name}
    return kept if key is None else kept | {name: {x: value for x, value in options[name].items() if x != key}}


def _fitting_better(old: Mapping[str, Any], error: InputError) -> dict[str, Any]:
    """The `old` options, without those that may have caused this `error` in a file of another layout."""
    if isinstance(error, NotInSource) and error.option in old:
        return _without(old, error.option, error.key)
    return {name: value for name, value in old.items() if name not in _OF_SPELLING}


@dataclass(frozen=True)
class Remembered:
    """The `options` of earlier runs, and the units that their files `stated` where the options converted them."""

    options: dict[str, Any] = field(default_factory=dict)
    stated: dict[str, str] = field(default_factory=dict)

    def _read_with(
        self, old: Mapping[str, Any], files: Sequence[Path], given: Mapping[str, Any], record: Catchment | None
    ) -> tuple[Catchment, "Remembered"]:
        for name, unit in given.get("units", {}).items():  # An old scale belongs to the old unit.
            for option in ("scale", "offset") if unit != old.get("units", {}).get(name) else ():
                old = _without(old, option, name) if option in old else old
        options, stated = _laid_over(old, given), dict(self.stated)
        used, converted = dict(options), _only(options, _CONVERSIONS)
        may_end_steps = "stamps" not in options and (record is None or record.step < DAY)
        if converted or may_end_steps:
            now = stated_by(files, options)
            options |= {"stamps": now.stamps} if may_end_steps and now.stamps else {}
            anew = [name for table in _only(given, _CONVERSIONS).values() for name in table]
            stated = {name: x for name, x in stated.items() if name not in anew} | _only(now.units, anew)
            # A file that names a unit other than the one that the user once overruled is believed.
            believed = [name for name, unit in now.units.items() if unit != stated.get(name)]
            for option, table in converted.items():
                used[option] = {name: value for name, value in table.items() if name not in believed}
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
        remembered, first_error = dict(old), None
        while True:  # Today's file may have another layout. Only what does not fit it is given up.
            try:
                found = self._read_with(old, files, given, record)
                break
            except InputError as error:
                first_error, fewer = first_error or error, _fitting_better(old, error)
                if fewer == old:
                    about = f" (The state remembers these options of reading: {remembered}.)" if remembered else ""
                    raise InputError(f"{first_error}{about}") from None
                old = fewer
        if lost := sorted(remembered.get("columns", {}).keys() - old.get("columns", {}).keys()):
            warn(f"The file lacks the column that was named for {' and '.join(lost)}. See the notes.")
        return found

    def read_ensemble(self, file: Path, variable: str) -> pd.DataFrame:
        """Its dates are read as those of the record, unless they cannot be."""
        try:
            return read_ensemble(file, variable, **_only(self.options, (*_OF_CLOCKS, "date_format")))
        except InputError:
            return read_ensemble(file, variable, **_only(self.options, _OF_CLOCKS))
