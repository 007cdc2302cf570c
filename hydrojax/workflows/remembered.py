"""The options of `read` that a forecast's state remembers, so that a daily job need not repeat them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import pandas as pd

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.reading.catchments import read_ensemble, read_like, stated_by
from hydrojax.data.reading.sheet import NotInSource
from hydrojax.data.times import DAY, show_step
from hydrojax.errors import InputError, warn

Value = TypeVar("Value")

# A file that cannot be read with these options is read without them. That is safe, since the reader then refuses
# whatever is left ambiguous.
_LAYOUT_OPTIONS = ("dayfirst", "date_format", "decimal", "separator", "encoding", "sheet", "entry")
# These overrule the unit that a file states. Each is a table by variable.
_CONVERSION_OPTIONS = ("units", "scale", "offset")
# These say what a file's dates mean, and hold for the files of ensembles too.
_TIME_OPTIONS = ("dayfirst", "timezone", "stamps", "step")
# These hold for one file only, and are never remembered.
_ONE_FILE_OPTIONS = ("end", "first_date")


def _only(table: Mapping[str, Value], keys: Sequence[str]) -> dict[str, Value]:
    return {key: table[key] for key in keys if key in table}


def _without(table: Mapping[str, Value], keys: Collection[str]) -> dict[str, Value]:
    return {key: value for key, value in table.items() if key not in keys}


def _without_entry(options: Mapping[str, Json], option: str, key: str) -> dict[str, Json]:
    """Return the `options` without one entry of the table `option`, such as the scale of one variable."""
    return _without(options, [option]) | {option: _without(options[option], [key])}


def _merged(old: Mapping[str, Json], new: Mapping[str, Json]) -> dict[str, Json]:
    """Overrule the `old` options by the `new`. Tables such as the units are replaced variable by variable."""
    merged = {**old, **new}
    for name, old_value in old.items():
        if isinstance(old_value, Mapping) and isinstance(new.get(name), Mapping):
            merged[name] = {**old_value, **new[name]}
    return merged


def _without_stale_scales(old: Mapping[str, Json], given: Mapping[str, Json]) -> Mapping[str, Json]:
    """Drop the `old` scale and offset of each variable that is `given` another unit. They belong to the old unit."""
    for variable, unit in given.get("units", {}).items():
        if unit == old.get("units", {}).get(variable):
            continue
        for option in ("scale", "offset"):
            if option in old:
                old = _without_entry(old, option, variable)
    return old


def _without_causes_of(error: InputError, options: Mapping[str, Json]) -> dict[str, Json]:
    """Drop the `options` that may have caused this `error` in a file of another layout."""
    if not (isinstance(error, NotInSource) and error.option in options):
        return _without(options, _LAYOUT_OPTIONS)
    if error.key is None:
        return _without(options, [error.option])
    return _without_entry(options, error.option, error.key)


@dataclass(frozen=True)
class RememberedReading:
    """How the earlier runs of a forecast read their files. A state file stores the two fields under their names.

    Attributes:
        options: the options of `read` that those runs were given.
        stated: for each variable whose unit, scale or offset the user gave, the unit that the file of that run stated.
            The user's conversion corrects that statement, so it is not applied to a file that states another unit.
    """

    options: dict[str, Json] = field(default_factory=dict)
    stated: dict[str, str] = field(default_factory=dict)

    def _read_once(
        self, old: Mapping[str, Json], files: Sequence[Path], given: Mapping[str, Json], record: Catchment | None
    ) -> tuple[Catchment, "RememberedReading"]:
        """Make one attempt at `read`, with the `old` options in place of all that are remembered."""
        options = _merged(_without_stale_scales(old, given), given)
        options_now = dict(options)
        stated_units = dict(self.stated)
        conversions = _only(options, _CONVERSION_OPTIONS)
        # A whole file may show that its times mark the ends of steps, which a few new rows cannot show.
        may_learn_stamps = "stamps" not in options and (record is None or record.step < DAY)

        if conversions or may_learn_stamps:
            in_files = stated_by(files, options)
            if may_learn_stamps and in_files.stamps:
                options["stamps"] = in_files.stamps
            newly_converted = [variable for table in _only(given, _CONVERSION_OPTIONS).values() for variable in table]
            stated_units = _without(stated_units, newly_converted) | _only(in_files.units, newly_converted)
            # A file that names a unit other than the one that the user once overruled is believed.
            believed = [variable for variable, unit in in_files.units.items() if unit != stated_units.get(variable)]
            for option, table in conversions.items():
                options_now[option] = _without(table, believed)

        data = read_like(record, files, options_now)
        return data, RememberedReading(_without(options, _ONE_FILE_OPTIONS), stated_units)

    def read(
        self, files: Sequence[Path], given: Mapping[str, Json], record: Catchment | None
    ) -> tuple[Catchment, "RememberedReading"]:
        """Read today's files with the remembered options, and return the record and what to remember from now on.

        Today's files may have another layout than the earlier ones. The remembered options that do not fit them are
        then given up one after another, and the others are kept.

        Args:
            files: the files to read and join.
            given: this run's options of `read`, which overrule the remembered ones.
            record: that of the state or of its calibration. It lends its area, latitude, PET formula and step.
        """
        remembered = dict(self.options)
        if record:
            was_read_as_depth = (record.flow_unit or "mm").split("/")[0] == "mm"
            if record.area_km2 and not was_read_as_depth:
                remembered.setdefault("area_km2", record.area_km2)
            if record.step != DAY:
                remembered.setdefault("step", show_step(record.step))

        kept = remembered
        first_error = None
        while True:
            try:
                data, to_remember = self._read_once(kept, files, given, record)
                break
            except InputError as error:
                first_error = first_error or error
                fewer = _without_causes_of(error, kept)
                if fewer == kept:
                    hint = f" (The state remembers these options of reading: {remembered}.)" if remembered else ""
                    raise InputError(f"{first_error}{hint}") from None
                kept = fewer

        lost_columns = sorted(remembered.get("columns", {}).keys() - kept.get("columns", {}).keys())
        if lost_columns:
            warn(f"The file lacks the column that was named for {' and '.join(lost_columns)}. See the notes.")
        return data, to_remember

    def read_ensemble(self, file: Path, variable: str) -> pd.DataFrame:
        """Read the ensemble of one `variable`. Its dates are read as the record's, but may be in another format."""
        try:
            return read_ensemble(file, variable, **_only(self.options, (*_TIME_OPTIONS, "date_format")))
        except InputError:
            return read_ensemble(file, variable, **_only(self.options, _TIME_OPTIONS))
