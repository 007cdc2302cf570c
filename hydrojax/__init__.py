"""Calibrate rainfall-runoff models, and say how uncertain the result is.

The public interface is what `__all__` lists here and in `models`, `criteria`, `methods`, `datasets`,
`synthetic`, `signatures`, `pet` and `plot`. Every other module is private. Names load on first use, so that the
command line can answer `--help` without importing JAX.
"""

import importlib
from typing import TYPE_CHECKING

from hydrojax._version import __version__
from hydrojax.engine.startup import configure as _configure
from hydrojax.errors import HydrojaxWarning, InputError

_configure()

# Editors and type checkers see the names here. At run time `__getattr__` imports each one when it is first used.
if TYPE_CHECKING:
    from hydrojax import criteria, datasets, methods, models, plot, synthetic
    from hydrojax.analysis.scenario import Scenario, scenario
    from hydrojax.analysis.statistics import Statistics, statistics
    from hydrojax.criteria import indices as signatures
    from hydrojax.data import pet
    from hydrojax.data.basins import Basins
    from hydrojax.data.catchment import Catchment
    from hydrojax.data.reading import inspect, read, read_flow
    from hydrojax.engine.hardware import use_device
    from hydrojax.forecasting.forecast import Forecast
    from hydrojax.forecasting.hindcast import hindcast
    from hydrojax.forecasting.start import forecast
    from hydrojax.models.simulation import simulate
    from hydrojax.parameters import Parameter
    from hydrojax.problem import Problem
    from hydrojax.regional.region import Region
    from hydrojax.regional.regionalize import regionalize
    from hydrojax.regional.validation import cross_validate
    from hydrojax.report.page import write_report
    from hydrojax.results.comparison import Comparison, compare
    from hydrojax.results.fit import Fit
    from hydrojax.results.front import Front
    from hydrojax.results.result import Result
    from hydrojax.results.verification import verify
    from hydrojax.workflows.basins import read_basins
    from hydrojax.workflows.batch import batch
    from hydrojax.workflows.calibration import calibrate
    from hydrojax.workflows.fitting import fit
    from hydrojax.workflows.loading import load
    from hydrojax.workflows.pareto import pareto
    from hydrojax.workflows.replicates import fit_replicates
    from hydrojax.workflows.sensitivity import sensitivity

# The public modules that have another name inside the package.
_RENAMED_MODULES = {"pet": "data.pet", "signatures": "criteria.indices"}
# The module that defines each public class and function.
_DEFINED_IN = {
    "Basins": "data.basins",
    "Catchment": "data.catchment",
    "Comparison": "results.comparison",
    "Fit": "results.fit",
    "Forecast": "forecasting.forecast",
    "Front": "results.front",
    "Parameter": "parameters",
    "Problem": "problem",
    "Region": "regional.region",
    "Result": "results.result",
    "Scenario": "analysis.scenario",
    "Statistics": "analysis.statistics",
    "batch": "workflows.batch",
    "calibrate": "workflows.calibration",
    "compare": "results.comparison",
    "cross_validate": "regional.validation",
    "fit": "workflows.fitting",
    "fit_replicates": "workflows.replicates",
    "forecast": "forecasting.start",
    "hindcast": "forecasting.hindcast",
    "inspect": "data.reading",
    "load": "workflows.loading",
    "pareto": "workflows.pareto",
    "read": "data.reading",
    "read_basins": "workflows.basins",
    "read_flow": "data.reading",
    "regionalize": "regional.regionalize",
    "scenario": "analysis.scenario",
    "sensitivity": "workflows.sensitivity",
    "simulate": "models.simulation",
    "statistics": "analysis.statistics",
    "use_device": "engine.hardware",
    "verify": "results.verification",
    "write_report": "report.page",
}

__all__ = [
    "Basins",
    "Catchment",
    "Comparison",
    "Fit",
    "Forecast",
    "Front",
    "HydrojaxWarning",
    "InputError",
    "Parameter",
    "Problem",
    "Region",
    "Result",
    "Scenario",
    "Statistics",
    "__version__",
    "batch",
    "calibrate",
    "compare",
    "criteria",
    "cross_validate",
    "datasets",
    "fit",
    "fit_replicates",
    "forecast",
    "hindcast",
    "inspect",
    "load",
    "methods",
    "models",
    "pareto",
    "pet",
    "plot",
    "read",
    "read_basins",
    "read_flow",
    "regionalize",
    "scenario",
    "sensitivity",
    "signatures",
    "simulate",
    "statistics",
    "synthetic",
    "use_device",
    "verify",
    "write_report",
]


def __getattr__(name: str) -> object:
    """Import a public name on its first use, and keep it so that this is not called for it again."""
    if name in _DEFINED_IN:
        module = importlib.import_module(f"hydrojax.{_DEFINED_IN[name]}")
        value = getattr(module, name)
    elif name in __all__:
        value = importlib.import_module(f"hydrojax.{_RENAMED_MODULES.get(name, name)}")
    else:
        raise AttributeError(f"module 'hydrojax' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    """List the public names, with those that have not been imported yet."""
    return list(__all__)
