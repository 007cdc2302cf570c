"""The list of commands, and how the process shows warnings and ends."""

import gc
import sys
import warnings
from typing import Annotated, TextIO

import typer

from hydrojax._version import __version__
from hydrojax.cli import analysis, batch, calibrate, catalogue, doctor, flows, forecast, inspection, region, studies
from hydrojax.cli.command import GuardedCommand
from hydrojax.cli.output import print_message
from hydrojax.engine.startup import collect_garbage_seldom, use_one_blas_thread
from hydrojax.errors import HydrojaxWarning, InputError

_EXIT_BAD_INPUT = 2

# The name of each command, its function, and its line in `hydrojax --help`.
_COMMANDS = (
    ("demo", calibrate.demo, "Calibrate a sample river."),
    ("list", catalogue.list_all, "Show the models, criteria and methods."),
    ("inspect", inspection.inspect, "Show what is read from a file."),
    ("simulate", flows.simulate, "Run a model with given parameters."),
    ("calibrate", calibrate.calibrate, "Fit models to a river, and write the report."),
    ("predict", flows.predict, "Write predictive bands from a calibration or a region."),
    ("statistics", analysis.statistics, "Estimate floods, low flows and the water balance."),
    ("scenario", analysis.scenario, "Show how floods and low flows change with the climate."),
    ("forecast", forecast.forecast, "Take in new flows, and forecast the next."),
    ("hindcast", forecast.hindcast, "Score past forecasts at each lead."),
    ("regionalize", region.regionalize, "Learn from many basins to predict ungauged ones."),
    ("batch", batch.batch, "Calibrate many catchments."),
    ("compare", batch.compare, "Show several models or criteria side by side."),
    ("pareto", studies.pareto, "Find the trade-off between two or three criteria."),
    ("sensitivity", studies.sensitivity, "Find which parameters a criterion depends on."),
    ("report", flows.report, "Write the page of a saved result or forecast."),
    ("doctor", doctor.doctor, "Check the installation, and each device."),
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name, _function, _summary in _COMMANDS:
    app.command(_name, short_help=_summary, cls=GuardedCommand)(_function)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hydrojax {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Calibrate rainfall-runoff models, and say how uncertain the result is. Start with `hydrojax demo`."""


def _show_own_warnings_plainly() -> None:
    """Print hydrojax's warnings without the file and the line of code. Other warnings are shown as before."""
    show_as_usual = warnings.showwarning

    def show_warning(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, HydrojaxWarning):
            print_message(f"Warning: {message}")
        else:
            show_as_usual(message, category, filename, lineno, file, line)

    warnings.showwarning = show_warning


def main() -> None:
    """Run the command that the process's arguments name. Bad input ends it with one message and exit status 2."""
    _show_own_warnings_plainly()
    collect_garbage_seldom()
    use_one_blas_thread()
    try:
        app(prog_name="hydrojax")
    except InputError as error:
        print_message(f"Error: {error}")
        sys.exit(_EXIT_BAD_INPUT)
    finally:
        gc.freeze()  # It spares Python a search of all its objects for garbage as it exits.
