"""What the rest of hydrojax may ask of a `Forecast` beyond its public interface."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from hydrojax.annotations import Json
from hydrojax.data.catchment import Catchment
from hydrojax.data.ensembles import Ensembles
from hydrojax.data.flow_units import FlowUnit, Thresholds
from hydrojax.data.times import Period
from hydrojax.forecasting import presenting, storage
from hydrojax.forecasting.forecast import Forecast
from hydrojax.forecasting.setup import ForecastSetup
from hydrojax.forecasting.swarm import Swarm
from hydrojax.models.base import Model


def stored_forecast(header: dict[str, Json], groups: dict[str, xr.Dataset], model: Model | None) -> Forecast:
    """The forecast that an opened state file holds. `model` is the user's own, if it was made with one."""
    return Forecast(**storage.forecast_fields(header, groups), _given_model=model)


def setup_of(forecast: Forecast) -> ForecastSetup:
    """All that was settled when the forecast was started."""
    return forecast._setup


def particles_of(forecast: Forecast) -> Swarm:
    """The particles as they stand after the last observed flow."""
    return forecast._swarm


def past_steps(forecast: Forecast) -> xr.Dataset:
    """The part of `to_xarray` whose flows have been taken in."""
    return forecast._history


def steps_ahead(forecast: Forecast) -> xr.Dataset:
    """The part of `to_xarray` after the last observed flow."""
    return forecast._outlook


def weather_ensemble(forecast: Forecast) -> xr.Dataset | None:
    """The ensemble of the weather to come, or None if the forecast has none."""
    return forecast._ensemble


def records_by_member(forecast: Forecast) -> list[Catchment]:
    """The record under each member of the weather's ensemble, or the record alone."""
    return forecast._records


def flow_unit_of(forecast: Forecast, given: str | None = None, thresholds: Thresholds = ()) -> FlowUnit:
    """The unit in which to show flows: the `given` one, or one that all `thresholds` name, or else the record's."""
    return forecast._unit(given, thresholds)


def members_for_summary(
    forecast: Forecast, thresholds: Thresholds = (), period: Period | None = None, unit: str | None = None
) -> xr.Dataset | None:
    """`Forecast.members`. Without thresholds or a period, it is None if no step or too many lie ahead."""
    return forecast._members_if_any(thresholds, period, unit)


def summary_in(forecast: Forecast, unit: FlowUnit) -> str:
    """`Forecast.summary`, with its flows in `unit`."""
    return presenting.summary(forecast, unit)


def latest_changes(forecast: Forecast) -> pd.DataFrame:
    """The rows of `Forecast.revisions` that the latest update added."""
    return forecast._logbook.latest_changes


def reading_options(forecast: Forecast) -> dict[str, Json]:
    """How the command line read the forecast's files."""
    return forecast._reading


def with_inputs(forecast: Forecast, reading: dict[str, Json], ensembles: Ensembles) -> Forecast:
    """The same forecast with these `reading_options`, under these `ensembles` in place of any earlier ones."""
    return replace(forecast, _reading=reading)._under(ensembles)


def is_as_saved(forecast: Forecast) -> bool:
    """Whether the forecast is just what a state file held, with no update or new weather since."""
    return forecast._saved_outlook is not None
