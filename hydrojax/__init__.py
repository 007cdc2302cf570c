"""Calibrate rainfall-runoff models, and say how uncertain the result is.

The public interface is what `__all__` lists here and in `models`, `criteria`, `methods`, `datasets`,
`synthetic`, `signatures`, `pet` and `plot`. Every other module is private. Names load on first use, so that the
command line can answer `--help` without importing JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hydrojax._version import __version__
from hydrojax.engine.startup import configure as _configure
from hydrojax.errors import HydrojaxWarning, InputError

_configure()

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

_MODULES = {"pet": "data.pet", "signatures": "criteria.indices"}
_HOMES = {
    "Front": "results.front",
    "pareto": "workflows.pareto",
    "Scenario": "analysis.scenario",
    "scenario": "analysis.scenario",
    "Statistics": "analysis.statistics",
    "statistics": "analysis.statistics",
    "Basins": "data.basins",
    "Region": "regional.region",
    "regionalize": "regional.regionalize",
    "cross_validate": "regional.validation",
    "read_basins": "workflows.basins",
    "Catchment": "data.catchment",
    "Fit": "results.fit",
    "fit": "workflows.fitting",
    "Forecast": "forecasting.forecast",
    "forecast": "forecasting.start",
    "hindcast": "forecasting.hindcast",
    "Parameter": "parameters",
    "Problem": "problem",
    "Result": "results.result",
    "Comparison": "results.comparison",
    "batch": "workflows.batch",
    "compare": "results.comparison",
    "sensitivity": "workflows.sensitivity",
    "fit_replicates": "workflows.replicates",
    "calibrate": "workflows.calibration",
    "load": "workflows.loading",
    "inspect": "data.reading",
    "read": "data.reading",
    "read_flow": "data.reading",
    "simulate": "models.simulation",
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


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        value = getattr(importlib.import_module(f"hydrojax.{_HOMES[name]}"), name)
    elif name in __all__:
        value = importlib.import_module(f"hydrojax.{_MODULES.get(name, name)}")
    else:
        raise AttributeError(f"module 'hydrojax' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return list(__all__)
