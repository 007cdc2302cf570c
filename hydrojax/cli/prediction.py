"""The prediction from a saved calibration or region, which `hydrojax predict` and `hydrojax statistics` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from hydrojax.cli.options import Repeated, option
from hydrojax.cli.output import print_notes
from hydrojax.cli.parsing import Keywords, ensemble_files, parse_pairs
from hydrojax.errors import InputError, check_choice

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from hydrojax.data.catchment import Catchment

# A period with two open ends, which stands for all that follows the warm-up.
_WHOLE_RECORD = (None, None)


class AttributeFlags(NamedTuple):
    """The attributes of a basin that a region is to predict: a `table` of basins, and single `values` by name."""

    table: Path | None
    values: dict[str, str]


def attribute_flags(
    table: Annotated[
        Path | None,
        option(
            "--attributes",
            help="For a region, a CSV file of attributes with a row for each basin. If it has several rows, the one "
            "of --basin is taken, or else the one whose id is the record's name.",
            metavar="FILE",
        ),
    ] = None,
    attribute: Annotated[
        Repeated,
        option(
            help="For a region, one attribute of the basin, in the unit in which it was learnt. It overrules "
            "--attributes. Repeat it for more.",
            metavar="NAME=VALUE",
        ),
    ] = None,
) -> AttributeFlags:
    """Return the attributes that these flags give. They are a group for `with_options`."""
    return AttributeFlags(table, parse_pairs("--attribute", attribute, str))


def _attributes_of_basin(attributes: AttributeFlags, basin: str | None, record_name: str) -> Keywords:
    """Return the table's row for `basin`, or else for `record_name`, with the single values in place of its own."""
    from hydrojax.data.reading.attributes import read_attributes, rows_for

    if attributes.table is None:
        return attributes.values
    table = read_attributes(attributes.table)
    if len(table) != 1 or basin is not None:
        try:
            table = rows_for(table, [basin or record_name])
        except InputError as error:
            raise InputError(f"{error} --basin chooses the row.") from None
    return table.iloc[0].to_dict() | attributes.values


def _read_ungauged(files: list[Path], read_options: Keywords) -> "Catchment":
    """Read the forcing for a region. --basin also names the row of the attributes, so the files need not have it."""
    from hydrojax.data.reading.catchments import read_like
    from hydrojax.data.reading.sheet import NotInSource

    try:
        return read_like(None, files, read_options)
    except NotInSource as error:
        if error.option != "basin":
            raise
        return read_like(None, files, read_options | {"basin": None})


def _read_ensembles(ensemble: Repeated, read_options: Keywords) -> "dict[str, pd.DataFrame]":
    """Read the files of --ensemble by variable, with their dates taken as those of the record are."""
    from hydrojax.workflows.remembered import RememberedReading

    ensembles = {}
    for variable, file in ensemble_files(ensemble).items():
        check_choice("variable of an ensemble:", variable, ("precip", "temp", "pet"))
        ensembles[variable] = RememberedReading(read_options).read_ensemble(file, variable)
    return ensembles


def predict_from_flags(
    saved: Path,
    files: list[Path] | None,
    *,
    period: str | None,
    draws: int,
    seed: int | None,
    read_options: Keywords,
    attributes: AttributeFlags,
    ensemble: Repeated,
    whole_record: bool = False,
) -> "xr.Dataset":
    """Open a calibration or a region, and return the prediction that a command's flags of these names ask for.

    With `whole_record`, the default period is all that follows the warm-up, and not that of the calibration.
    """
    import hydrojax as hj
    from hydrojax.data.reading.catchments import read_like

    predictor = hj.load(saved)
    if not isinstance(predictor, hj.Result | hj.Fit | hj.Region):
        raise InputError(f"{saved} is the state of a forecast. Use `hydrojax forecast` with it.")

    if isinstance(predictor, hj.Region):
        if not files:
            raise InputError("A region holds no record. Name the file with the basin's forcing after it.")
        forcing = _read_ungauged(files, read_options)
        print_notes(forcing)
        if ensemble:
            raise InputError("A region takes no --ensemble. Predict each member from a file of its own.")
        basin_attributes = _attributes_of_basin(attributes, read_options.get("basin"), forcing.name)
        return predictor.predict(forcing, basin_attributes, period=period, draws=draws, seed=seed or 0)

    data = None
    if files:
        data = read_like(predictor.data, files, read_options)
        print_notes(data)
    if attributes.table or attributes.values:
        raise InputError(f"{saved} is a calibration, which takes no attributes. Leave them out, or give a region.")
    ensembles = _read_ensembles(ensemble, read_options)
    default_period = _WHOLE_RECORD if whole_record and not ensembles else None
    return predictor.predict(data, period or default_period, draws, seed or 0, **ensembles)
