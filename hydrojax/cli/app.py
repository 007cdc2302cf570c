"""The list of commands, and how the process ends."""

import gc
import sys
import warnings
from typing import Annotated, Any

import typer

from hydrojax._version import __version__
from hydrojax.cli import analysis, calibrate, catalogue, doctor, flows, forecast, inspection, region, studies
from hydrojax.cli.command import Command
from hydrojax.cli.output import say
from hydrojax.engine.startup import collect_seldom
from hydrojax.errors import HydrojaxWarning, InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name, _command, _summary in (
    ("demo", calibrate.demo, "Calibrate a sample river."),
    ("list", catalogue.list_all, "Show the models, criteria and methods."),
    ("inspect", inspection.inspect, "Show what is read from a file."),
    ("simulate", flows.simulate, "Run a model with given parameters."),
    ("calibrate", calibrate.calibrate, "Fit a model, and write its report."),
    ("predict", flows.predict, "Write predictive bands from a calibration or a region."),
    ("statistics", analysis.statistics, "Floods, low flows, the regime and the water balance."),
    ("scenario", analysis.scenario, "How those change in another climate."),
    ("forecast", forecast.forecast, "Take in new flows, and forecast the next."),
    ("hindcast", forecast.hindcast, "Score past forecasts at each lead."),
    ("regionalize", region.regionalize, "Learn from many basins to predict ungauged ones."),
    ("batch", studies.batch, "Calibrate many catchments."),
    ("compare", studies.compare, "Show several models or criteria side by side."),
    ("pareto", studies.pareto, "Find the trade-off between two or three criteria."),
    ("sensitivity", studies.sensitivity, "Find which parameters a criterion depends on."),
    ("report", flows.report, "Write the page of a saved result or forecast."),
    ("doctor", doctor.doctor, "Check the installation, and each device."),
):
    app.command(_name, short_help=_summary, cls=Command)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hydrojax {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Calibrate rainfall-runoff models, and say how uncertain the result is. Start with `hydrojax demo`."""


def main() -> None:
    show_warning = warnings.showwarning

    def show_plainly(message: Any, category: type[Warning], *where: Any) -> None:
        if issubclass(category, HydrojaxWarning):
            say(f"Warning: {message}")
        else:
            show_warning(message, category, *where)

    warnings.showwarning = show_plainly  # type: ignore[assignment]
    collect_seldom()
    try:
        app(prog_name="hydrojax")
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    finally:
        gc.freeze()
