"""The single flags and arguments that several commands share, as annotations for their parameters.

A help text says what its flag means, in which unit, and what holds without it. Most flags default to None, so that
the default of the library, or the value in a settings file, applies. Typer therefore shows no defaults of its own.
"""

from pathlib import Path
from typing import Annotated

import typer
from typer.models import ArgumentInfo, OptionInfo


def option(*names: str, help: str, metavar: str | None = None) -> OptionInfo:
    """Describe a flag. Without `names` it is named after its parameter; `metavar` stands for its value in the help."""
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


def argument(*, help: str) -> ArgumentInfo:
    """Describe an argument that is given by its position."""
    return typer.Argument(help=help, show_default=False)


# The texts of a flag that may be given several times, or None if it is not given at all.
Repeated = list[str] | None

DataFiles = Annotated[
    list[Path], argument(help="The files of the record: text, xlsx or netCDF. Several are joined on their dates.")
]
SavedCalibrationPath = Annotated[
    Path, argument(help="The folder that `hydrojax calibrate` wrote, or the file of a saved fit or result.")
]
SavedPredictorPath = Annotated[
    Path,
    argument(
        help="The folder that `hydrojax calibrate` or `hydrojax regionalize` wrote, or the file of a saved fit, result "
        "or region."
    ),
]
OtherForcing = Annotated[
    list[Path] | None,
    argument(help="Files of other forcing to run on, which a region always needs. Default: the calibration's record."),
]
Ensembles = Annotated[
    Repeated,
    option(
        help="An ensemble of the weather: a file with dates and a column for each member. It holds precipitation in "
        "mm per step. Repeat the flag as temp=FILE for temperature in °C, or pet=FILE for PET in mm per step.",
        metavar="FILE",
    ),
]

ModelName = Annotated[str, option(help="The model, such as gr4j. `hydrojax list models` shows them all.")]
Period = Annotated[
    str | None,
    option(
        help="The period that is scored, with both ends included, such as 1990:1999. Default: all after the warm-up.",
        metavar="A:B",
    ),
]
Warmup = Annotated[
    str | None,
    option(
        help="How long the model runs before its flow is scored: a number of steps, or a duration such as 90D or 6mo. "
        "Default: 365D.",
        metavar="SPAN",
    ),
]
Draws = Annotated[
    int, option(help="How many series of flow are drawn to show the uncertainty. Default: 500.", metavar="N")
]
Seed = Annotated[int | None, option(help="The seed of the random numbers. Default: 0.", metavar="N")]

OutFolder = Annotated[Path, option(help="The folder to write the outputs in.", metavar="DIR")]
TableFile = Annotated[Path | None, option(help="Also write the table to this CSV file.", metavar="FILE")]
ReportFile = Annotated[Path | None, option(help="Also write a page with figures to this HTML file.", metavar="FILE")]
Force = Annotated[bool, option("--force", help="Replace outputs that already exist.")]
AsJson = Annotated[bool, option("--json", help="Print the summary as JSON, for a script to read.")]
Quiet = Annotated[bool, option("--quiet", help="Show no progress bar.")]
